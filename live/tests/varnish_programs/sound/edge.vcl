# An edge cache that signs its requests, picks a language and falls back to another origin.
vcl 4.1;

import accept;
import blob;
import bodyaccess;
import directors;
import std;
import str;
import tcp;
import var;

backend origin { .host = "127.0.0.1:8081"; .connect_timeout = 500ms; }
backend spare { .host = "127.0.0.1:8082"; .host_header = "spare"; }
backend nowhere none;

sub vcl_init {
    call check_settings;
    new key = blob.blob(HEX, "0badc0de");
    new salt = blob.blob(BASE64, "c2FsdA==");
    new path = blob.blob(encoded = "a%20b", decoding = URL);
    std.log(blob.encode(HEX, UPPER, blob.decode(BASE64URLNOPAD, encoded = "c2FsdA")));
    var.global_set("site", std.toupper(std.getenv("SITE")));
    if (var.global_get("site") ~ "^SHOP$|^BLOG$") {
        new languages = accept.rule("en");
        languages.add("de");
    }
    new chain = directors.fallback(sticky = true);
    chain.add_backend(origin);
    chain.add_backend(spare);
    if (std.duration("90s") > 1m) {
        chain.remove_backend(spare);
    }
}

sub check_settings {
    if (std.integer(std.getenv("WEIGHT"), 0) < 1 + 1) {
        return (fail("WEIGHT is " + "too low"));
    }
    if (std.file_exists("/etc/passwd")) {
        return;
    }
    return (fail("no users"));
}

sub vcl_recv {
    set req.backend_hint = chain.backend();
    set req.http.Accept-Language = languages.filter(req.http.Accept-Language);
    var.set_int("depth", str.count(req.url));
    if (str.startswith(req.url, "/video/") || var.get_int("depth") > 200) {
        tcp.set_socket_pace(1000);
        set req.backend_hint = nowhere;
    }
    if (req.method == "POST" && std.cache_req_body(64KB)) {
        set req.http.X-Length = bodyaccess.len_req_body();
        if (bodyaccess.rematch_req_body("query") == 1) {
            return (hash);
        }
    }
}

sub vcl_hash {
    bodyaccess.hash_req_body();
    hash_data(str.take(req.url, 100, offset = 1));
}

sub vcl_backend_fetch {
    set bereq.http.X-Key = key.encode(BASE64);
    set bereq.http.X-Site = var.global_get("site");
}
