//! The `wiredouble` command, as a user runs it.
#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixListener;
use std::process::{Command, Stdio};

use rstest::{fixture, rstest};
use serde_json::Value;
use tempfile::TempDir;
use wiredouble::Fault;
use wiredouble::vici::Charon;

const BINARY: &str = env!("CARGO_BIN_EXE_wiredouble");

struct Desk(TempDir);

#[fixture]
fn desk() -> Desk {
    Desk(tempfile::tempdir().unwrap())
}

impl Desk {
    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .args(line.split(' '))
            .current_dir(&self.0)
            .env("WD", BINARY)
            .env_remove("WIREDOUBLE_PROFILE");
        command
    }

    /// All that it prints, having ended with `code`.
    fn run(&self, line: &str, code: i32) -> String {
        let output = self.command(line).output().unwrap();
        let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert_eq!(output.status.code(), Some(code), "{text}");
        text
    }

    /// A client program, `sh client`, that makes one call through the built-in adapter.
    fn client(&self, opening: &str, call: &str, ending: &str) {
        let opening = format!(r#"{{"op":"{opening}","uri":"%s","secret":{{"$hex":"%s"}}}}"#);
        let secret = r#"$(od -An -v -tx1 "${WIREDOUBLE_SECRET:-/dev/null}" | tr -d ' \n')"#;
        let protocol = if opening.contains("authenticate") { "varnish" } else { "vici" };
        let requests = format!(r#"printf '{opening}\n%s\n' "$WIREDOUBLE_URI" "{secret}" '{call}'"#);
        self.write(
            "client",
            &format!("said=$({requests} | \"$WD\" adapter {protocol})\necho \"$said\"\n{ending}\n"),
        );
    }
}

const FAILS_ON_ERROR: &str = "case $said in *error*) exit 1; esac";
const STATUS: &str = r#"{"op":"call","words":["status"]}"#;

#[rstest]
fn what_cannot_run_is_one_line_and_exit_2(desk: Desk) {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let stale = desk.0.path().join("stale");
    drop(UnixListener::bind(&stale).unwrap());
    for (line, cause) in [
        (format!("serve varnish --listen tcp://{}", taken.local_addr().unwrap()), "already in use"),
        (format!("serve vici --listen unix://{}", stale.display()), "stale socket"),
        (format!("serve vici --listen unix:///tmp/{}", "a".repeat(200)), "bytes"),
        ("serve varnish --secret absent".into(), "absent: No such file"),
        (format!("check server vici --connect unix://{}", stale.display()), "refused"),
        (format!("record vici -o r.toml --connect unix://{}", stale.display()), "refused"),
        ("check --filter nothing".into(), "no vector was selected"),
        ("check client vici -- ./absent".into(), "cannot run ./absent"),
        ("check client vici -- true".into(), "is not an adapter"),
        ("check command vici -- true".into(), "never connected"),
    ] {
        let said = desk.run(&line, 2);
        assert!(said.contains(cause) && said.lines().count() == 1, "{line}: {said}");
    }
}

#[rstest]
fn serve_prints_its_uri_and_tidies_up_on_sigterm(desk: Desk) {
    let mut server = desk.command("serve vici").stdout(Stdio::piped()).spawn().unwrap();
    let uri = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    desk.run(&format!("check server vici --connect {uri} --filter vici/status/*"), 0);
    rustix::process::kill_process(
        rustix::process::Pid::from_child(&server),
        rustix::process::Signal::TERM,
    )
    .unwrap();
    assert!(server.wait().unwrap().success());
    assert!(!std::path::Path::new(&uri["unix://".len()..]).parent().unwrap().exists());
}

#[rstest]
fn a_server_that_is_wrong_by_one_byte_fails_with_the_byte_marked(desk: Desk) {
    let charon = Charon::builder().fault(Fault::corrupt_at(16).on("version")).start().unwrap();
    let said = desk.run(
        &format!("check server vici --connect {} --filter vici/status/*", charon.endpoint()),
        1,
    );
    for part in [
        "FAIL vici/status/",
        "step 1 of",
        "the first differing byte is at offset 16",
        "^^",
        "rerun: ",
    ] {
        assert!(said.contains(part), "{part} is not in {said}");
    }
}

#[rstest]
fn check_command_passes_a_sound_client_and_names_a_careless_one(desk: Desk) {
    desk.client("authenticate", STATUS, FAILS_ON_ERROR);
    assert!(desk.run("check command varnish -- sh client", 0).contains(" 0 failed"));
    desk.client("authenticate", STATUS, "");
    let said = desk.run("check command varnish --filter */status --filter */split -- sh client", 1);
    assert!(
        said.contains("FAIL varnish/command/cut/status")
            && said.contains("\n1 passed, 2 failed, 0 skipped\n"),
        "{said}"
    );
    desk.client("authenticate", STATUS, "case $said in *error*) sleep 60; esac");
    assert!(
        desk.run("check command varnish --timeout 1 --filter */cut/status -- sh client", 1)
            .contains("TIMEOUT")
    );
}

#[rstest]
fn check_command_says_what_it_cannot_compare_or_run(desk: Desk) {
    desk.client("authenticate", STATUS, "echo $$");
    let said = desk.run("check command varnish --filter */s*t -- sh client", 0);
    assert!(said.contains("standard output differs between two plain runs"), "{said}");
    desk.write("client", "echo no luck >&2; exit 3");
    assert!(desk.run("check command varnish -- sh client", 2).contains("no luck"));
}

#[rstest]
fn check_command_lints_what_the_daemon_tolerates(desk: Desk) {
    desk.write("client", r#"exec 3<> "/dev/tcp/$WIREDOUBLE_HOST/$WIREDOUBLE_PORT"; read -u 3; printf 'ping\0x\n' >&3; cat <&3 & sleep 0.2"#);
    assert!(desk.run("check command varnish --filter */lint -- bash client", 1).contains("NUL"));
}

#[rstest]
fn check_command_only_notes_an_unknown_command(desk: Desk) {
    desk.client("authenticate", r#"{"op":"call","words":["vcl.lst"]}"#, FAILS_ON_ERROR);
    let said = desk.run("check command varnish --filter */lint --filter */advice -- sh client", 0);
    assert!(
        said.contains("NOTE varnish/command/advice") && said.contains("is not a command"),
        "{said}"
    );
}

#[rstest]
fn verdicts_are_kept_apart_in_every_report(desk: Desk) {
    desk.write(
        "adapter",
        r#"read l; echo '{"version":1,"name":"<b>\u001b[2J","capabilities":["decode"]}'; read -r l
        case $l in
        *03016b0003*) echo '{"result":{"k":{"$hex":"FF0080"}}}' ;;
        *key1*) echo '{"result":"<script>"}' ;;
        *'0005a"'*) exit 9 ;;
        *'a\t"'*) sleep 60 ;;
        *) echo '{"unsupported":"no"}'
        esac"#,
    );
    let reports = "--report json=r.json --report junit=r.xml --report html=r.html";
    let said = desk.run(
        &format!("check client vici --timeout 2 --filter */decode-* {reports} -- sh adapter"),
        1,
    );
    let report: Value = serde_json::from_str(&desk.read("r.json")).unwrap();
    let verdicts: Vec<_> = report["cases"]
        .as_array()
        .unwrap()
        .iter()
        .map(|case| case["verdict"].as_str().unwrap())
        .collect();
    assert_eq!(verdicts, ["fail", "pass", "crash", "timeout", "unsupported"]);
    for text in [desk.read("r.xml"), desk.read("r.html"), desk.run("compare r.json r.json", 0)] {
        assert!(
            text.contains("&#60;script&#62;")
                && !text.contains("<script>")
                && !text.contains('\x1b')
        );
    }
    assert!(!said.contains('\x1b'));
}

#[rstest]
#[case::passes("agent/frame/ready")]
#[case::matches_nothing("agent/frame/absent")]
fn a_known_failure_that_is_none_fails_the_run(desk: Desk, #[case] entry: &str) {
    desk.write("known", entry);
    assert!(desk.run("check --filter agent/frame/ready --known-failing known", 1).contains(entry));
}

#[rstest]
fn a_recording_has_no_secret_and_replays_to_both_sides(desk: Desk) {
    let charon = Charon::start().unwrap();
    desk.client(
        "connect",
        r#"{"op":"call","command":"load-shared","message":{"type":"IKE","data":"hunter2"}}"#,
        FAILS_ON_ERROR,
    );
    let heard = desk
        .run(&format!("record vici --connect {} -o mine.toml -- sh client", charon.endpoint()), 0);
    assert!(!desk.read("mine.toml").contains("hunter2"));
    assert!(heard.starts_with(&desk.run("run vici --replay mine.toml -- sh client", 0)));
    desk.run("check --vectors mine.toml --filter vici/recorded/mine", 0);

    desk.client("connect", r#"{"op":"call","command":"version"}"#, "");
    assert!(desk.run("run vici --replay mine.toml -- sh client", 1).contains("left the recording"));
    assert!(
        desk.run(&format!("record vici --connect {} -o mine.toml", charon.endpoint()), 2)
            .contains("exists")
    );
}

#[rstest]
fn a_replay_begins_anew_for_a_client_that_follows_one_which_left_early(desk: Desk) {
    let step =
        |name| format!("[[vector.step]]\nsend = '{name}'\nexpect = \"200\\nit was {name}\"\n");
    let heading = "format = 1\nprotocol = 'varnish'\narea = 'a'\nsource = 's'\n";
    let vector = "[[vector]]\nname = 'n'\nchecks = 'c'\nbasis = 'inferred'\n";
    desk.write("r.toml", &[heading, vector, &step("status"), &step("ping")].concat());
    desk.client("authenticate", STATUS, FAILS_ON_ERROR);
    desk.write("twice", "sh client && sh client");
    assert_eq!(
        desk.run("run varnish --replay r.toml -- sh twice", 0).matches("it was status").count(),
        2
    );
}

#[rstest]
#[case::vici("vici", b"0000000c 01 03 01 6b 0001 61 09 00000000", 1)]
#[case::varnish("varnish", b"200 2       \nhi\nban a \"b c\"\n", 0)]
#[case::agent("agent", b"\x02\x07\0\0\0\x02\0\0\0/a\x1b\x81\x01\0", 1)]
fn decode_explains_each_field(
    desk: Desk,
    #[case] protocol: &str,
    #[case] input: &[u8],
    #[case] code: i32,
) {
    let mut command = desk.command(&format!("decode {protocol}"));
    let mut decoder = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    decoder.stdin.take().unwrap().write_all(input).unwrap();
    let output = decoder.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(code));
    insta::assert_snapshot!(
        protocol,
        String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
    );
}

#[rstest]
#[case("6.0 6.1", "\nget-algorithms\n", "+   ML_KEM_768 = openssl")]
#[case("6.1 6.0", "\nEVENT_REGISTER\n", "+ EVENT_UNKNOWN")]
#[case("7.7 9.0", "\nbanner\n", "+ Vinyl Cache CLI 1.0")]
fn profiles_diff_groups_the_changes_by_command(
    desk: Desk,
    #[case] pair: &str,
    #[case] heading: &str,
    #[case] change: &str,
) {
    let text = desk.run(&format!("profiles diff {pair}"), 0);
    let group = text.split_once(heading).expect(&text).1.split("\n\n").next().unwrap();
    assert!(group.contains(change), "{group}");
}

#[rstest]
fn profiles_diff_needs_two_of_one_protocol(desk: Desk) {
    assert!(desk.run("profiles diff 7.7 7.7", 0).contains("\n0 commands differ"));
    assert!(desk.run("profiles diff 7.7 6.1", 2).contains("6.1"));
}

#[rstest]
fn run_gives_a_line_for_each_profile(desk: Desk) {
    desk.write("client", r#"[ "$WIREDOUBLE_PROFILE" != 6.0 ] || exit 3"#);
    let results = "wiredouble: profile 5.9: passed\nwiredouble: profile 6.0: failed with status 3\n\
        wiredouble: profile 6.1: passed\n";
    assert!(desk.run("run vici --profile all -- sh client", 3).ends_with(results));
    assert!(!desk.run("run vici --profile 6.1,5.9 -- sh client", 0).contains("6.0"));
    desk.run("serve vici --profile 6.1,5.9", 2);
}
