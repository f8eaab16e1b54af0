//! Host names, in a namespace where only a hosts file of our own resolves them.

use std::net::IpAddr;
use std::process::Command;

use rstest::rstest;
use wiredouble_live::varnish::root;

use crate::{ask, builder, start_real};

const INSIDE: &str = "WIREDOUBLE_INSIDE_NAMESPACE";

/// A name's addresses are in the order that the C library sorts them into.
const HOSTS: &[(&str, &[&str])] = &[
    ("localhost", &["::1", "127.0.0.1"]),
    ("one", &["10.0.0.1"]),
    ("net", &["10.1.0.0"]),
    ("two", &["10.0.0.2", "10.0.0.3"]),
    ("twice", &["10.0.0.5", "10.0.0.5"]),
    ("thrice", &["10.0.0.5", "10.0.0.5", "10.0.0.5"]),
    ("six", &["fd00::6"]),
    ("sixes", &["fd00::6", "fd00::8"]),
    ("dual", &["fd00::4", "10.0.0.4"]),
    ("many", &["fd00::7", "10.0.0.9", "10.0.0.8"]),
    ("dot.", &["10.0.0.6"]),
    ("Mixed.invalid", &["10.0.0.7"]),
];

const BACKENDS: &str = "one ONE one. dot dot. mixed.INVALID nope localhost localhost. a.localhost \
    two two:8080 two:70000 two: twice thrice six sixes dual [dual]:81 many nope:nope 1.2.3.4.5";
const CONSTANTS: &str = "one six dual two twice localhost nope two:81";
const ACLS: &[&str] = &[
    r#"{ "one"; "two"; "dual"; "twice"; "localhost"; "net"/16; "six"/128; "one/32"; }"#,
    r#"{ "nope"; }"#,
    r#"{ ("nope"); !("one."/8); ("one"); }"#,
    r#"{ "one"/24; }"#,
    r#"{ ("one"/24); }"#,
    r#"{ "two"/31; }"#,
    r#"-pedantic { "two"/24; "six"/64; }"#,
    r#"-pedantic { "dual"/24; }"#,
    r#"{ "dual/32"; }"#,
    r#"{ "localhost"/8; }"#,
    r#"{ "one"/33; }"#,
    r#"{ "six"/129; }"#,
    r#"{ "sixes"/64; }"#,
    r#"{ "one"; !"10.0.0.1"; }"#,
    r#"{ "10.0.0.2"; !"two"; }"#,
    r#"{ "10.0.0.3"; !"two"; }"#,
    r#"{ !"dual"; "fd00::4"; }"#,
    r#"{ "six"; !"sixes"; }"#,
];

fn sources() -> Vec<String> {
    let backends = BACKENDS.split(' ').map(|host| format!("backend b {{ .host = \"{host}\"; }}"));
    let test =
        |what: &str| format!("backend b none; sub vcl_recv {{ if (client.ip {what}) {{}} }}");
    let constants = CONSTANTS.split(' ').map(|host| test(&format!("== \"{host}\"")));
    let acls = ACLS.iter().map(|body| format!("acl a {body}\n{}", test("~ a")));
    backends.chain(constants).chain(acls).map(|body| format!("vcl 4.1;\n{body}\n")).collect()
}

fn succeed(command: &mut Command) {
    assert!(command.status().unwrap().success(), "{command:?}");
}

/// Puts our files over those of the resolver, for this process and for the real daemon.
fn replace_resolver(profile: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let lines =
        HOSTS.iter().flat_map(|(name, all)| all.iter().map(move |ip| format!("{ip} {name}\n")));
    let hosts: String = lines.collect();
    for (name, text) in
        [("hosts", &*hosts), ("nsswitch.conf", "hosts: files\n"), ("host.conf", "multi on\n")]
    {
        let file = folder.path().join(name);
        std::fs::write(&file, text).unwrap();
        for root in ["/".into(), root(profile)] {
            succeed(
                Command::new("mount").arg("--bind").arg(&file).arg(root.join("etc").join(name)),
            );
        }
    }
    succeed(Command::new("ip").args(["link", "set", "lo", "up"]));
    folder
}

#[rstest]
#[ignore = "needs root and the real varnishd"]
fn names_resolve_alike(#[values("7.1", "7.7", "9.0")] profile: &str) {
    if std::env::var_os(INSIDE).is_none() {
        let test = std::thread::current().name().unwrap().to_owned();
        let mut again = Command::new("unshare");
        again.args(["--mount", "--net"]).arg(std::env::current_exe().unwrap());
        let output = again.args(["--ignored", "--exact", &test]).env(INSIDE, "1").output().unwrap();
        let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        return assert!(said.contains("test result: ok. 1 passed"), "{said}");
    }
    let _files = replace_resolver(profile);
    let (_real, mut real) = start_real(profile);
    let address = |text: &&str| text.parse::<IpAddr>().unwrap();
    let listed = HOSTS.iter().map(|(name, all)| (*name, all.iter().map(address)));
    let emulators = [builder(profile).hosts(listed), builder(profile).system_resolver()]
        .map(|builder| builder.no_assumptions().start().unwrap());
    let mut differences = Vec::new();
    for (number, source) in sources().iter().enumerate() {
        let (name, pattern) = (format!("v{number}"), format!("v{number}.*"));
        for words in [&["vcl.inline", &name, source][..], &["backend.list", "-j", "-p", &pattern]] {
            let wanted = ask(&mut real, words);
            for emulator in &emulators {
                let ours = ask(&mut emulator.client().unwrap(), words);
                if ours != wanted {
                    differences.push(format!("{source}real {wanted}\nours {ours}"));
                }
            }
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}
