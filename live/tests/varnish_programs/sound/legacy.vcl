# A site in the older syntax, which sets failing servers aside for a while.
vcl 4.0;

import directors;
import saintmode;
import std;
import var;

probe alive {
    .url = "/health";
    .interval = 1h;
    .window = 5;
    .threshold = 3;
}

backend web1 { .host = "127.0.0.1"; .port = "8081"; }
backend web2 { .host = "127.0.0.1"; .port = "8082"; }
backend watched { .host = "127.0.0.1"; .port = "8083"; .probe = alive; }
backend nowhere none;

sub vcl_init {
    new first = saintmode.saintmode(web1, 10);
    new second = saintmode.saintmode(web2, threshold = 10);
    new both = directors.random();
    both.add_backend(first.backend(), 1);
    both.add_backend(second.backend(), std.real(std.getenv("WEIGHT"), 1) * 2);
}

sub vcl_recv {
    if (req.method == "BAN") {
        ban("obj.http.x-url ~ " + req.url);
        return (synth(200));
    }
    if (req.url ~ "(?i)\.(png|gif|jpg)$") {
        unset req.http.Cookie;
        set req.backend_hint = watched;
    } elsif (req.esi_level > 3) {
        set req.backend_hint = nowhere;
    }
    var.set_duration("patience", 10s);
}

sub vcl_backend_fetch {
    set bereq.backend = both.backend();
}

sub vcl_backend_response {
    if (beresp.status >= 500) {
        saintmode.blacklist(20s);
        return (retry);
    }
    set beresp.http.x-url = bereq.url;
    set beresp.do_esi = true;
}

sub vcl_synth {
    synthetic(saintmode.status() + first.is_healthy());
    return (deliver);
}
