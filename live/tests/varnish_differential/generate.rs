//! Commands, valid and mistyped. None has an empty VCL name, on which the real daemon aborts, or a
//! host name, which it would look up.

use wiredouble::model::Rng;

const NAMES: &str = "a b c l m boot";
const PATTERNS: &str = "* *.* a.* ?.x x y boot.default default b.[xy] *.d [!x] l.* none";

const PLAIN: &[&str] = &[
    "ping",
    "ping -j",
    "status",
    "status -j",
    "pid",
    "pid -j",
    "banner",
    "help",
    "help -j",
    "help -a",
    "help -d",
    "help ban",
    "help vcl.use",
    "storage.list",
    "storage.list -j",
    "panic.show",
    "panic.show -j",
    "panic.clear",
    "panic.clear -z",
    "vcl.list",
    "vcl.list",
    "vcl.list -j",
    "vcl.deps",
    "vcl.deps -j",
    "vcl.show",
    "ban.list",
    "ban.list -j",
    "backend.list",
    "param.show changed",
    "param.show -j changed",
    "debug.xid",
    "debug.xid 7 3",
    "debug.srandom",
    "debug.listen_address",
];

const SETTINGS: &[&str] = &[
    "ban_dups off",
    "ban_dups on",
    "max_vcl 3",
    "max_vcl 100",
    "max_vcl_handling 0",
    "max_vcl_handling 1",
    "max_vcl_handling 2",
    "vcc_err_unref off",
    "vcc_err_unref on",
    "listen_depth 64",
    "default_ttl 5",
];

const DECLARATIONS: &[&str] = &[
    "backend x none;",
    r#"backend x { .host = "127.0.0.1:1"; }"#,
    r#"backend x { .host = "::1"; .port = "1"; .probe = { .interval = 1h; .initial = 3; } }"#,
    r#"import directors; backend x { .host = "127.0.0.1"; } backend y { .host = "127.0.0.2"; }
       sub vcl_init { new d = directors.fallback(); d.add_backend(x); d.add_backend(y); }"#,
    "backend x none; sub unused {}",
    "backend x none; sub vcl_recv { return (vcl(l)); }",
    "backend x none; sub vcl_recv { return (vcl(m)); }",
    r#"backend x { .hots = "127.0.0.1"; }"#,
    "backend x none; backend X none;",
    "",
];

const STATEMENTS: &[&str] = &[
    r#"set req.url = "/";"#,
    "set beresp.ttl = 1m;",
    "unset resp.http.a;",
    "return (pass);",
    "return (deliver);",
    "return (synth(404));",
    "set req.ttl = 1;",
    r#"if (req.url ~ "(") {}"#,
    "call nothing;",
    "set req.htp.a = 1;",
    "hash_data(req.url);",
    "return (lookup)",
];

const REGEX_PARTS: &str = r"a b / . ^ $ * + ? | ( ( ) ) [ ] [a-z] [^/] {2} {2,1} {,3} \\d \\. \\1 \\ (?i) (?= (?<= (?<! (?: (?<n> \\x4 -";

const VALUES: &str = "0 1 2 7 10 100 255 4096 65536 1000000 4294967295 4294967296 -1 +1 0x20 010 \
    0.5 1.0005 .5 5. 1e3 1s 90m 2h 1ms 1k 64K 1.5M 2g 1kb 3b 10% on off Yes true enable never \
    unlimited default none all x \"\" \"\\x201\" 1,2,3 5,1,1 1,2 +http2 -http2 +lurker,-lurker \
    none,+witness +err_unref -Hash +Debug +x Transient s0 999999999999999 0.0001";

fn word<'a>(rng: &mut Rng, words: &'a str) -> &'a str {
    let words: Vec<_> = words.split_whitespace().collect();
    words[rng.below(words.len())]
}

fn vcl(rng: &mut Rng) -> String {
    let mut text =
        format!("vcl {}; {}", word(rng, "4.1 4.1 4.1 4.0 4.0 5.0"), rng.pick(DECLARATIONS));
    if rng.chance(1, 2) {
        let sub = word(rng, "recv hash deliver backend_response");
        text += &format!("\nsub vcl_{sub} {{\n\t{}\n}}", rng.pick(STATEMENTS));
    }
    // One word, since a syntax error in a line of many words can crash the real daemon.
    format!("{text:?}").replace(' ', r"\040")
}

fn condition(rng: &mut Rng) -> String {
    let field =
        word(rng, "req.url req.url req.http.a obj.http.b obj.status obj.ttl obj.keep req.urls obj");
    let operator = word(rng, "== == != ~ ~ !~ > <= =");
    let operand = match operator.ends_with('~') {
        true => (0..=rng.below(5)).map(|_| word(rng, REGEX_PARTS)).collect(),
        false => word(rng, r"/a /b 200 1s 90m 1.5d 0.25s 7 a\tb \xe9").to_owned(),
    };
    format!("{field} {operator} {operand}")
}

fn valid(rng: &mut Rng) -> String {
    let (name, other) = (word(rng, NAMES), word(rng, NAMES));
    match rng.below(100) {
        0..25 => (*rng.pick(PLAIN)).into(),
        25..35 => {
            format!("vcl.inline {name} {}{}", vcl(rng), rng.pick(&["", "", " cold", " warm"]))
        }
        35..40 => format!("vcl.use {name}"),
        40..46 => format!("vcl.label {} {other}", word(rng, "l l m m a")),
        46..51 => format!("vcl.state {name} {}", word(rng, "auto cold warm")),
        51..56 => format!("vcl.discard {}", rng.pick(&[name, name, "[lm]", "?", "l a"])),
        56..59 => format!("vcl.show {}{name}", rng.pick(&["", "-v "])),
        59..72 => format!("ban {}", condition(rng)),
        72..75 => format!("ban {} && {}", condition(rng), condition(rng)),
        75..85 => {
            format!("backend.list {}{}", rng.pick(&["", "-p ", "-j ", "-pj "]), word(rng, PATTERNS))
        }
        85..91 => {
            format!("backend.set_health {} {}", word(rng, PATTERNS), word(rng, "sick healthy auto"))
        }
        91..96 => format!("param.set {}", rng.pick(SETTINGS)),
        96 => word(rng, "stop stop debug.panic.worker").into(),
        _ => "start".into(),
    }
}

fn mistype(rng: &mut Rng, command: &str) -> String {
    let mut words: Vec<String> = command.split(' ').map(String::from).collect();
    let at = rng.below(words.len());
    match rng.below(8) {
        0 if words.len() > 1 => drop(words.remove(at)),
        1 => words.push(word(rng, "x -j -v 1").into()),
        2 => words.insert(1, word(rng, "-j -x -l").into()),
        3 => words[at] = words[at].to_uppercase(),
        4 => words[at].push_str(word(rng, r#"s . \" " \q \x80"#)),
        5 if words[at].len() > 1 && !words[at].contains('"') => drop(words[at].pop()),
        6 if !command.contains('"') => {
            words.iter_mut().for_each(|word| *word = format!("\"{word}\""))
        }
        _ => words[0].insert(0, '-'),
    }
    words.join(" ")
}

pub(crate) fn session(rng: &mut Rng) -> Vec<String> {
    if rng.chance(1, 50) {
        let limit = format!("param.set cli_limit {}", 128 + rng.below(100));
        let long = word(rng, "help vcl.list vcl.show vcl.deps param.show");
        return vec![limit, long.into(), "param.reset cli_limit".into()];
    }
    let command = valid(rng);
    vec![if rng.chance(1, 5) { mistype(rng, &command) } else { command }]
}

pub(crate) fn parameter(rng: &mut Rng, names: &[&str]) -> Vec<String> {
    let name = rng.pick(names);
    let mut commands: Vec<_> = (0..3)
        .map(|_| format!("param.set {}{name} {}", rng.pick(&["", "", "-j "]), word(rng, VALUES)))
        .collect();
    commands.push(format!("param.show {}{name}", rng.pick(&["", "-j "])));
    commands.extend(rng.chance(1, 2).then(|| format!("param.reset {name}")));
    commands.extend(rng.chance(1, 20).then(|| "param.show changed".into()));
    commands
}
