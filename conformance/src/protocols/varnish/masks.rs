//! What varies from run to run, or is upstream's prose, in varnishd's replies.

use std::sync::LazyLock;

use crate::template::Masks;

const ANY: &str = "";
const COMPILES: &str = r"vcl\.(?:inline|load)";

pub(super) static MASKS: LazyLock<Masks> = LazyLock::new(|| {
    Masks::new(&[
        (ANY, r"\A107\n([a-z]{32})\n", "challenge:letters 32"),
        (ANY, r"^Varnish Cache CLI 1\.0\n-+\n(.*)", "platform:line"),
        (ANY, r"\A200\nPONG (\d+)", "time:digits"),
        (ANY, r#"\[ \d, \[".*"\], (\d+\.\d+)"#, "time:number"),
        (ANY, r#"^ +"(?:time|last_change)": (\d+\.?\d*)"#, "time:number"),
        (r"ban\.list", r"^(\d+\.\d{6}) +\d+ [-C]", "time:number"),
        (r"backend\.list", r"(\w{3}, \d\d \w{3} \d{4} [\d:]{8}) GMT", "date:line 25"),
        (r"pid", r"^(?:Master|Worker): ([ \d]{10})$", "pid:line 10"),
        (r"pid", r#""(?:master|worker)": (\d+)"#, "pid:digits"),
        (ANY, r#"^(?:  ")?Child \((\d+)\) "#, "pid:digits"),
        (r"debug\.listen_address", r"^a0 127\.0\.0\.1 (\d+)$", "port:digits"),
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
