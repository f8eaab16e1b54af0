//! What varies from run to run, or is upstream's prose, in varnishd's replies.

use std::sync::LazyLock;

use crate::format::Masks;

const ANY: &str = "";
const BACKENDS: &str = r"backend\.list";
const COMPILES: &str = r"vcl\.(?:inline|load)";

/// A Unix time since 2001, with three decimals and with six.
const MILLISECONDS: &str = "time:number 14 1000000000..9999999999";
const MICROSECONDS: &str = "time:number 17 1000000000..9999999999";

pub(super) static MASKS: LazyLock<Masks> = LazyLock::new(|| {
    Masks::new(&[
        (ANY, r"\A107\n([a-z]{32})\n", "challenge:letters 32"),
        (ANY, r"^(?:Varnish|Vinyl) Cache CLI 1\.0\n-+\n(.*)", "platform:line"),
        (ANY, r"\A200\nPONG (\d+)", "time:digits 1000000000..9999999999"),
        (ANY, r#"\[ \d, \[".*"\], (\d{10}\.\d{3})\b"#, MILLISECONDS),
        (ANY, r#"^ +"last_change": (\d{10}\.\d{3})\b"#, MILLISECONDS),
        (ANY, r#"^ +"time": (\d{10}\.\d{6})\b"#, MICROSECONDS),
        (r"ban\.list", r"^(\d{10}\.\d{6}) +\d+ [-C]", MICROSECONDS),
        (BACKENDS, r"(\w{3}), \d\d \w{3} \d{4} [\d:]{8} GMT", "weekday:word 3"),
        (BACKENDS, r", (\d\d) \w{3} \d{4} [\d:]{8} GMT", "day:digits 2 1..31"),
        (BACKENDS, r", \d\d (\w{3}) \d{4} [\d:]{8} GMT", "month:word 3"),
        (BACKENDS, r" (\d{4}) [\d:]{8} GMT", "year:digits 4 2001.."),
        (BACKENDS, r" ([\d:]{8}) GMT", "clock:word 8"),
        (r"pid", r"^Master: ([ \d]{10})$", "master:line 10 1.. same"),
        (r"pid", r"^Worker: ([ \d]{10})$", "worker:line 10 1.. != master"),
        (r"pid", r#""master": (\d+)"#, "master:digits 1.. same"),
        (r"pid", r#""worker": (\d+)"#, "worker:digits 1.. != master"),
        (ANY, r#"^(?:  ")?Child \((\d+)\) "#, "pid:digits 1.."),
        (r"debug\.listen_address", r"^a0 127\.0\.0\.1 (\d+)$", "port:digits 1..65535"),
        (r"panic\.show", r"Panic at: ((?s:.*?))\n(?:\]\n)?\z", "panic:text"),
        (r#"help"? +"?[a-z]"#, r"\A200\n[a-z].*\n((?s:.*))\n\z", "prose:text"),
        (ANY, r#"^    "(?:help|description)": "(.*)",$"#, "prose:line"),
        (
            r"param\.show",
            r"^ {8}(?:\w+ (?:is|of): .*|Not available)\n\n((?:\n| {8}.*\n)+)",
            "prose:text",
        ),
        (ANY, r"^// VCL\.SHOW \d+ (\d+) <builtin>$", "length:digits"),
        (ANY, r"^// VCL\.SHOW \d+ \d+ <builtin>\n((?s:.*?))(?:^// VCL\.SHOW|\z)", "builtin:text"),
        (COMPILES, r"^Assert error in VCC_MkSym\(\), ((?s:.*?))\nRunning", "assertion:text"),
        (COMPILES, r"^\(program line (\d+)\), at$", "compiler_line:digits"),
        (COMPILES, r"\('<builtin>' (Line (?s:.*?))\n\n", "builtin:text"),
        (r"vcl\.", r"(/tmp/[^ '\n]+)/wd_\w+\.vcl", "folder:word"),
    ])
});
