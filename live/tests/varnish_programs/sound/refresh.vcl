vcl 4.1;

import std;
import math;
import cookie;
import directors;
import purge;

probe ready {
    .url = "/ready";
    .interval = 30s;
    .initial = 3;
}

backend web1 { .host = "127.0.0.1"; .port = "8081"; .first_byte_timeout = 20s; }
backend web2 { .host = "127.0.0.1"; .port = "8082"; .max_connections = 200; }
backend spare none;
unused spare;
unused ready;

acl office +fold(-report) {
    "192.0.2.0"/25;
    "192.0.2.128"/25;
    ! "192.0.2.7";
    "2001:db8::"/48;
}

acl monitors -pedantic +log {
    "198.51.100.9"/29;
    "198.51.100.0"/24;
}

sub strip_cookies {
    cookie.parse(req.http.Cookie);
    cookie.keep("session,language");
    set req.http.Cookie = cookie.get_string();
    if (req.http.Cookie == "") {
        unset req.http.Cookie;
    }
}

sub vcl_init {
    new web = directors.round_robin();
    web.add_backend(web1);
    web.add_backend(web2);
}

sub vcl_recv {
    set req.backend_hint = web.backend();
    if (req.method == "PURGE") {
        if (client.ip !~ office) {
            return (synth(403, "Not from the office"));
        }
        return (hash);
    }
    if (req.method == "BAN" && client.ip ~ office) {
        if (std.ban("obj.last_hit > 1h")) {
            return (synth(200));
        }
        return (synth(400, std.ban_error()));
    }
    if (client.ip ~ monitors) {
        set req.max_age = 5s;
    }
    set req.url = std.querysort(regsub(req.url, "#.*$", ""));
    call strip_cookies;
}

sub vcl_hit {
    if (req.method == "PURGE") {
        set req.http.gone = purge.soft(0s, 30s);
        return (synth(200));
    }
}

sub vcl_backend_fetch {
    set bereq.retry_connect = bereq.retries == 0;
    set bereq.http.X-Patience = param.first_byte_timeout;
}

sub vcl_backend_refresh {
    if (obj_stale.http.ETag && obj_stale.status == 200) {
        set beresp.http.X-Refreshed = obj_stale.hits;
        return (merge);
    }
    if (beresp.http.X-Keep) {
        return (obj_stale);
    }
}

sub vcl_backend_response {
    if (beresp.status >= 500 && bereq.retries < param.max_retries) {
        return (retry);
    }
    set beresp.grace = param.default_grace * 6;
    set beresp.http.X-Weight = math.sqrt(std.real(beresp.http.Content-Length, 1.0));
    if (beresp.http.Set-Cookie) {
        set beresp.ttl = param.uncacheable_ttl;
        set beresp.uncacheable = true;
    }
}

sub vcl_deliver {
    set resp.http.X-Hits = math.floor(1.5 * obj.hits);
    unset resp.http.X-Weight;
}
