//! Single things that `vcl_init` may do, for which the message must be the real one too.

use anyhow::Result;
use rstest::rstest;

use crate::bench::{Bench, MODULES, Verdicts};

const BODIES: [&str; 39] = [
    "if (false) { new r = directors.round_robin(); } r.add_backend(b);",
    "std.log(1 / 0);",
    "return (fail(\"100%\"));",
    "return (fail(\"\"));",
    "new r = directors.round_robin(); r.add_backend(n);",
    "new r = directors.hash(); r.remove_backend(n);",
    "new r = directors.random(); r.add_backend(directors.lookup(\"B\"), 1);",
    "new s = directors.shard(); s.add_backend(n);",
    "new s = directors.shard(); s.remove_backend();",
    "new s = directors.shard(); s.add_backend(b); s.add_backend(b); s.add_backend(b, \"two\");",
    "new s = directors.shard(); s.add_backend(b); s.clear(); s.add_backend(b, \"x\"); s.reconfigure();",
    "new s = directors.shard(); s.add_backend(b, weight = 100); s.reconfigure(1000);",
    "new s = directors.shard(); s.add_backend(b, weight = -1); s.reconfigure(0);",
    "new s = directors.shard(); s.add_backend(b); s.reconfigure(-1); s.set_warmup(2);",
    "new s = directors.shard(); s.reconfigure(); s.debug(-1); std.log(s.key(\"a\"));",
    "new h = directors.hash(); h.add_backend(b, 0); std.log(h.backend(\"a\"));",
    "new p = directors.shard_param(); p.set(by = KEY);",
    "new p = directors.shard_param(); p.set(by = KEY, key = -1);",
    "new p = directors.shard_param(); p.set(key = 1);",
    "new p = directors.shard_param(); p.set(warmup = 1.5);",
    "if (false) { new r = directors.round_robin(); }",
    "return (ok); new r = directors.round_robin();",
    "new k = blob.blob(HEX, \"xyz\");",
    "new k = blob.blob(BASE64, \"abcde\");",
    "new k = blob.blob(BASE64, \"abcd=\");",
    "new k = blob.blob(BASE64CF, \"a-~_\");",
    "new k = blob.blob(URL, \"100%\");",
    "std.log(blob.transcode(HEX, BASE64, UPPER, encoded = \"00\"));",
    "std.log(blob.length(blob.decode(BASE64URLNOPAD, encoded = \"ab==\")));",
    "if (!std.getenv(\"MISSING\")) { return (fail(\"x\" + 7 / 2 + 1.5 + true + b + 1m)); }",
    "if (std.getenv(\"EMPTY\") && std.getenv(\"MISSING\") != \"\") { return (fail); }",
    "if (std.getenv(\"MISSING\") == std.getenv(\"MISSING\") || 0s) { return (fail); }",
    "if (std.file_exists(\"/etc\") && !std.fileread(\"/nothing\")) { return (fail(\"A\".lower())); }",
    "if (std.getenv(\"SITE\") ~ \"^sh|x\" && \"a\" < \"b\" && b != n) { return (fail); }",
    "std.log(std.integer(std.getenv(\"SITE\")));",
    "std.log(std.integer(std.getenv(\"MISSING\")));",
    "std.log(std.duration(\"5\"));",
    "std.log(std.real(fallback = 1.0));",
    "std.log(std.bytes(\"1k\", integer = 1));",
];

#[rstest]
#[ignore = "needs root, varnishd and varnish-modules"]
fn vcl_init_ends_as_the_real_one_does(#[values("7.1", "7.7", "9.0")] profile: &str) -> Result<()> {
    let mut bench = Bench::start(profile)?;
    for body in BODIES {
        let Verdicts { real, emulated, assumptions } = bench.load(&format!(
            "vcl 4.1; import std; import blob; import directors;\n\
             backend b {{ .host = \"127.0.0.1\"; }} backend n none;\n\
             sub vcl_recv {{ set req.backend_hint = n; }}\nsub vcl_init {{ {body} }}"
        ))?;
        // The C compiler's words are its own.
        let gist = |(status, text): (u16, String)| match text.contains("from C-compiler") {
            true => (status, text.lines().last().map(Into::into)),
            false => (status, Some(text)),
        };
        assert_eq!((gist(emulated), assumptions), (gist(real), Vec::new()), "{body}");
    }
    Ok(())
}

/// A vmod's file holds its signatures as JSON, which the real compiler goes by.
fn functions_in(profile: &str, vmod: &str) -> Result<Vec<serde_json::Value>> {
    let folder = format!("usr/lib/{}-linux-gnu/varnish/vmods", std::env::consts::ARCH);
    let root = wiredouble_live::varnish::root(profile);
    let bytes = std::fs::read(root.join(folder).join(format!("libvmod_{vmod}.so")))?;
    let start = regex::bytes::Regex::new(r#"\[\s*\[\s*"\$VMOD""#)?.find(&bytes).unwrap().start();
    let end = start + bytes[start..].iter().position(|byte| *byte < 4).unwrap();
    let text = String::from_utf8_lossy(&bytes[start..end]).replace(['\t', '\n'], " ");
    let all: Vec<serde_json::Value> = serde_json::from_str(&text)?;
    Ok(all.into_iter().filter(|entry| entry[0] == "$FUNC").collect())
}

/// The compiler's complaints name each argument that is missing, and the type of a wrong one.
#[rstest]
#[ignore = "needs root, varnishd and varnish-modules"]
fn each_function_of_varnish_modules_has_its_signature(
    #[values("7.1", "7.7")] profile: &str,
) -> Result<()> {
    let sample = |kind: &str| match kind {
        "STRING" | "STRANDS" | "REGEX" => "\"a\"",
        "HEADER" => "req.http.a",
        "HTTP" => "req",
        "DURATION" => "1s",
        "IP" => "client.ip",
        "BACKEND" => "b",
        "BOOL" => "true",
        _ => "1",
    };
    let (mut bench, mut compared) = (Bench::start(profile)?, 0);
    for vmod in MODULES {
        for function in functions_in(profile, vmod)? {
            let types = function[2].as_array().unwrap()[3..].iter().filter_map(|it| it[0].as_str());
            let values = Vec::from_iter(types.filter(|it| !it.starts_with("PRIV_")).map(sample));
            // Each program is refused, at the latest for its result's type, so no C is compiled.
            let starts = (0..=values.len()).map(|count| values[..count].join(", "));
            let wrong =
                (0..values.len()).map(|at| [&values[..at], &[":AAAA: + 1 *"]].concat().join(", "));
            for arguments in starts.chain(wrong) {
                let call = format!("{vmod}.{}({arguments})", function[1].as_str().unwrap());
                let uses = if function[2][0][0] == "VOID" {
                    format!("{call};;")
                } else {
                    format!("set req.storage = {call};")
                };
                let program =
                    format!("vcl 4.1; import {vmod}; backend b none;\nsub vcl_recv {{ {uses} }}");
                let Verdicts { real, emulated, .. } = bench.load(&program)?;
                let gist = |text: &str| {
                    let is_gist =
                        |line: &&str| line.contains("rgument") || line.contains("has type");
                    Vec::from_iter(text.lines().filter(is_gist).map(str::to_owned))
                };
                assert_eq!((emulated.0, gist(&emulated.1)), (real.0, gist(&real.1)), "{call}");
                compared += 1;
            }
        }
    }
    assert!(compared > 150, "{compared}");
    Ok(())
}
