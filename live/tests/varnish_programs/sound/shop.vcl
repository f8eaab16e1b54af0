# A shop behind two application servers, which purges by tags and limits its visitors.
vcl 4.1;

import std;
import directors;
import xkey;
import vsthrottle;
import header;
import cookie;

backend app1 { .host = "127.0.0.1"; .port = "8081"; .first_byte_timeout = 30s; }
backend app2 { .host = "127.0.0.1"; .port = "8082"; .max_connections = 200; }
backend nowhere none;

acl purgers {
    "127.0.0.1";
    "10.0.0.0"/8;
    ! "10.9.9.9";
}

sub vcl_init {
    if (!std.getenv("SITE")) {
        return (fail("SITE is not set"));
    }
    new pool = directors.round_robin();
    pool.add_backend(app1);
    if (std.getenv("SITE") == "shop" && !std.file_exists("/etc/one-server")) {
        pool.add_backend(app2);
    } elseif (std.getenv("EMPTY") != "") {
        return (fail);
    }
    new weighted = directors.random();
    weighted.add_backend(app1, 2.0);
    weighted.add_backend(app2, std.real(std.getenv("WEIGHT")));
    return (ok);
}

sub purge_by_tag {
    if (client.ip !~ purgers) {
        return (synth(403, "Forbidden"));
    }
    if (req.http.Soft-Purge) {
        set req.http.n-gone = xkey.softpurge(req.http.xkey);
    } else {
        set req.http.n-gone = xkey.purge(req.http.xkey);
    }
    return (synth(200, "Purged " + req.http.n-gone));
}

sub vcl_recv {
    set req.backend_hint = pool.backend();
    if (req.method == "PURGE") {
        call purge_by_tag;
    }
    if (vsthrottle.is_denied(client.identity, 15, 10s, 30s)) {
        return (synth(429, "Too Many Requests"));
    }
    if (req.url ~ "^/closed") {
        set req.backend_hint = nowhere;
    }
    cookie.parse(req.http.Cookie);
    cookie.keep("cart,currency");
    set req.http.Cookie = cookie.get_string();
    set req.url = std.querysort(regsuball(req.url, "[?&]utm_[a-z]+=[^&]*", ""));
}

sub vcl_backend_response {
    header.remove(beresp.http.Set-Cookie, "^tracking=");
    set beresp.ttl = std.duration(beresp.http.X-TTL, 2m) * 2;
    set beresp.grace = 6h;
}

sub vcl_deliver {
    set resp.http.X-Left = vsthrottle.remaining(client.identity, 15, 10s, 30s);
    header.append(resp.http.Set-Cookie, "seen=" + obj.hits / 2);
    unset resp.http.xkey;
}
