# A tier of caches that spreads objects over shards.
vcl 4.1;

import directors;
import directors as d;
import std;

backend cache1 { .host = "127.0.0.1"; .port = "6081"; }
backend cache2 { .host = "127.0.0.2"; .port = "6081"; }
backend cache3 { .host = "::1"; .port = "6081"; .proxy_header = 2; }
backend nowhere none;

sub vcl_init {
    new rule = d.shard_param();
    rule.set(by = KEY, key = 7, alt = 0, warmup = 0.5, healthy = ALL);
    new ring = d.shard();
    call add_members;
    ring.associate(rule.use());
    ring.reconfigure(replicas = 67);
    new sticky = d.hash();
    sticky.add_backend(cache1, 1);
    sticky.add_backend(d.lookup("cache2"), 1.5);
    new outer = d.fallback();
    outer.add_backend(ring.backend(resolve = LAZY));
    outer.add_backend(default);
}

sub add_members {
    ring.add_backend(cache1);
    ring.add_backend(cache1);
    ring.add_backend(cache2, ident = "second", weight = 2.0);
    ring.add_backend(cache2, "third");
    ring.add_backend(backend = cache3);
    ring.remove_backend(ident = "third");
}

sub vcl_recv {
    if (req.restarts % 2 == 1 && !std.healthy(ring.backend(by = URL))) {
        set req.backend_hint = nowhere;
    }
    if (req.http.Session) {
        set req.backend_hint = sticky.backend(req.http.Session);
    }
}

sub vcl_backend_fetch {
    rule.set(by = KEY, key = ring.key(bereq.url), alt = bereq.retries);
    set bereq.backend = ring.backend(resolve = LAZY, param = rule.use());
}

sub vcl_backend_error {
    if (bereq.retries < 2) {
        return (retry);
    }
    set beresp.body = "No shard is up at " + now;
    return (deliver);
}
