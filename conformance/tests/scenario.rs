//! Scenario files, as a user of another language meets them.
#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

use std::path::Path;
use std::process::Command;

use rstest::rstest;
use serde_json::Value;
use wiredouble::agent::wire::{Output, Syscall};
use wiredouble::vici::Message;
use wiredouble::{agent, varnish, vici};
use wiredouble_conformance::internal::{Emulator, EmulatorOptions, load_scenario, parse_scenario};

const BINARY: &str = env!("CARGO_BIN_EXE_wiredouble");

fn sample(protocol: &str) -> Box<dyn Emulator> {
    let dialect = wiredouble_conformance::internal::protocol(protocol).unwrap();
    let path = format!("tests/scenarios/{protocol}.toml");
    load_scenario(dialect, Path::new(&path)).unwrap().start(&EmulatorOptions::default()).unwrap()
}

fn text(protocol: &str, body: &str) -> String {
    format!("format = 1\nprotocol = '{protocol}'\n{body}")
}

/// The exit status of `wiredouble LINE`, and all that it printed. `s.toml` holds `scenario`.
fn run(scenario: impl AsRef<[u8]>, line: &str, script: &str) -> (i32, String) {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("s.toml"), scenario).unwrap();
    let mut command = Command::new(BINARY);
    command.args(line.split(' ')).args(["--scenario", "s.toml", "--", "sh", "-c", script]);
    let output = command.current_dir(&folder).env("WD", BINARY).output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    (output.status.code().unwrap(), said)
}

/// A script that sends one VICI command, and fails if that gives an error.
fn call(command: &str, message: &str) -> String {
    let connect = r#"{"op":"connect","uri":"%s"}"#;
    let call = format!(r#"{{"op":"call","command":"{command}","message":{message}}}"#);
    let said = format!(r#"$(printf '{connect}\n{call}\n' "$WIREDOUBLE_URI" | "$WD" adapter vici)"#);
    format!(r#"said={said}; echo "$said"; case $said in *error*) exit 9; esac"#)
}

#[test]
fn every_vici_action_has_its_effect() {
    let emulator = sample("vici");
    let mut client = vici::Client::connect(&emulator.target().endpoint).unwrap();
    let version = client.call("version", Message::new()).unwrap();
    assert_eq!(version.get_str("version"), Some("5.9.8"));
    let sas = client.call_streamed("list-sas", "list-sa", Message::new()).unwrap().events;
    let sas: Vec<_> = sas.iter().rev().map(|sa| sa.get_section("gw").unwrap()).collect();
    let of_each = |key| sas.iter().map(|sa| sa.get_str(key).unwrap()).collect::<Vec<_>>();
    assert_eq!(of_each("uniqueid"), ["2", "3", "5", "6"]);
    assert_eq!(of_each("established"), ["42"; 4]);
    assert_eq!(of_each("remote-host")[..2], ["198.51.100.7", "203.0.113.9"]);
    assert_eq!(of_each("nat-remote")[0], "yes");
    let child = |at: usize| sas[at].get_section("child-sas").unwrap().sections().next();
    assert!(child(0).is_none());
    assert_eq!(child(1).unwrap().1.get_str("bytes-in"), Some("1234"));
    assert_eq!(child(2).unwrap().0, "net-5");

    let mut initiate = || client.call("initiate", Message::new().value("child", "café"));
    assert!(initiate().unwrap_err().to_string().contains("out of beans"));
    assert!(!initiate().unwrap_err().to_string().contains("out of beans"));
    let listed = client.call_streamed("list-conns", "list-conn", Message::new()).unwrap();
    assert!(listed.events[0].get_section("stubbed").is_some());

    client.subscribe("log").unwrap();
    client.call("get-conns", Message::new()).unwrap();
    let mut lines = std::iter::repeat_with(|| client.next_event().unwrap().message.to_string());
    lines.find(|line| line.contains("initiating IKE_SA trapped"));
    emulator.verify().unwrap();
}

#[test]
fn a_scenario_gives_charon_further_plugins() {
    let with = |name| text("vici", &format!("[options]\nplugins = ['debian', '{name}']"));
    let (status, said) = run(with("ml"), "run vici", &call("get-algorithms", "{}"));
    assert!(status == 0 && said.contains("ML_KEM_768") && said.contains("aesni"), "{said}");
    let (status, said) = run(with("xcbd"), "run vici", "true");
    assert!(status == 2 && said.contains("did you mean xcbc?"), "{said}");
}

#[test]
fn every_varnish_action_has_its_effect() {
    let emulator = sample("varnish");
    let mut client = varnish::Client::connect(&emulator.target().endpoint, b"\xff\0\n").unwrap();
    let mut ask = |line: &str| {
        let reply = client.call(line.split(' ')).unwrap();
        let words: Vec<_> = reply.text().split_whitespace().map(String::from).collect();
        format!("{} {}", reply.status, words.join(" "))
    };
    for (line, part) in [
        ("ping", "200 first"),
        ("ping", "300 second"),
        ("ping", "200 PONG"),
        ("pid -j", "200 raw"),
        ("vcl.list", "200 active auto warm 1 blue <- (1 label) available label warm 0 live"),
        ("panic.show", "out of beans"),
        ("ban.list", "req.url ~ ^/news/"),
        ("backend.list", "blue.origin probe 8/8 healthy"),
        ("backend.list", "blue.spare sick"),
        ("param.show default_ttl", "30.000"),
        ("param.show default_grace", "5.000"),
        ("param.set default_grace 1", "107"),
        ("vcl.inline green x", "no compiler today"),
    ] {
        let reply = ask(line);
        assert!(reply.contains(part), "{line}: {reply}");
    }
}

#[test]
fn every_agent_action_has_its_effect() {
    let emulator = sample("agent");
    let mut client = agent::Client::connect(&emulator.target().endpoint).unwrap();
    let seeded = client.exec("cat /etc/motd; stat -c '%a %u' /srv/www; fsck -n; echo $?").unwrap();
    assert_eq!(seeded, Output::success("hello\n750 33\ndirty\n4\n"));
    assert_ne!(client.exec("head -c 2000000 /dev/zero > /tmp/big").unwrap().exit_code, 0);
    assert_eq!(client.syscall(Syscall::new(1000)).unwrap().value, -1);
    let open = Syscall::new(agent::sysno::OPEN).path("/etc/motd");
    let fd = client.syscall(open).unwrap().value as i32;
    assert_eq!(client.ioctl(fd, 0x8002_5701, [0; 2]).unwrap().buffers[0], "ok");
    assert_eq!(client.exec("uptime").unwrap().stdout, "up 3 days\n");
    assert!(client.read_file("/etc/shadow").unwrap_err().to_string().contains("not today"));
}

#[test]
fn events_wait_for_their_request_and_keep_their_order() {
    let event = |when, word| {
        format!("[[event]]\n{when}\ndo = 'emit'\nevent = 'log'\nmessage.msg = '{word}'\n")
    };
    let events = [
        event("after = '1h'", "never"),
        event("on = 'get-pools'\nwith.name = 'b'\nafter = '50ms'", "third"),
        event("on = 'get-pools'\nnth = 2", "first"),
        event("on = 'get-pools'\nwith.name = 'b'", "second"),
    ];
    let scenario = parse_scenario("s", &text("vici", &events.concat())).unwrap();
    let emulator = scenario.start(&EmulatorOptions::default()).unwrap();
    let mut client = vici::Client::connect(&emulator.target().endpoint).unwrap();
    client.subscribe("log").unwrap();
    for name in ["a", "a", "b"] {
        client.call("get-pools", Message::new().value("name", name)).unwrap();
    }
    for word in ["first", "second", "third"] {
        assert_eq!(client.next_event().unwrap().message.get_str("msg"), Some(word));
    }
}

#[test]
fn a_daemon_can_come_up_late() {
    let down = "[[setup]]\ndo = 'stop_accepting'\n";
    assert_eq!(run(text("vici", down), "run vici", &call("version", "{}")).0, 9);
    let late = format!("{down}[[event]]\nafter = '100ms'\ndo = 'resume_accepting'");
    let retry = format!(
        "for _ in $(seq 500); do ({}) && exit; sleep .01; done; exit 9",
        call("version", "{}")
    );
    assert_eq!(run(text("vici", &late), "run vici", &retry).0, 0);
}

#[rstest]
#[case::met("[[expect]]\nrequest = 'get-pools'\nwith.name = 'a'\ncount = 1", 0, "")]
#[case::differs("[[expect]]\nrequest = 'get-pools'\nwith.name = 'b'", 1, r#"is "a", not "b""#)]
#[case::forbidden("[[expect]]\ncount = { at_most = 0 }", 1, "expected exactly 0 of any request")]
#[case::unused_stub("[[stub]]\nrequest = 'stats'\nreply = {}\nexpect = 1", 1, "of `stats`")]
#[case::strict("strict = true", 1, "strict mode: #1 violation")]
#[case::fault("faults = ['close']", 9, "closed")]
#[case::event("[[event]]\nafter = '0s'\ndo = 'peer_dies'\nike_sa = 5", 1, "s.toml:5: there is no")]
#[case::setup("[[expect]]\n[[setup]]\ndo = 'peer_dies'\nike_sa = 5", 2, "s.toml:5: there is no")]
fn run_ends_with_the_verdict(#[case] body: &str, #[case] code: i32, #[case] part: &str) {
    let script = call("get-pools", r#"{"name":"a","leeses":"yes"}"#);
    let (status, said) = run(text("vici", body), "run vici", &script);
    assert!(status == code && said.contains(part), "{status}: {said}");
}

#[test]
fn the_command_line_outranks_the_file() {
    let (scenario, script) = (text("vici", "profile = '5.9'"), call("version", "{}"));
    assert!(run(&scenario, "run vici", &script).1.contains("5.9.8"));
    assert!(run(&scenario, "run vici --profile 6.0", &script).1.contains("6.0.1"));
    let refusal = "wiredouble: s.toml:2: this scenario is for vici, not for agent\n";
    assert_eq!(run(&scenario, "run agent", "true"), (2, refusal.into()));
}

#[test]
fn check_command_plays_it_in_every_run() {
    let body =
        "[[setup]]\ndo = 'seed_tunnels'\nconnection = 'gw'\n[[expect]]\nrequest = 'get-conns'";
    let script = call("get-conns", "{}") + "; case $said in *gw*) ;; *) exit 9; esac";
    let (status, said) = run(text("vici", body), "check command vici", &script);
    assert_eq!(status, 0, "{said}");
    let (status, said) = run(text("vici", body), "check command vici", &call("version", "{}"));
    assert!(status == 1 && said.contains("expected at least 1 of `get-conns`"), "{said}");
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let scenario = text("vici", "[[stub]]\nreply = '''\nword = \"café\"\nlast = yes\n'''\n");
    let saved = format!("\u{feff}{}", scenario.replace('\n', "\r\n"));
    let utf16: Vec<_> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [saved.into_bytes(), utf16] {
        let (_, said) = run(bytes, "run vici", &call("version", "{}"));
        assert!(said.contains(r#"{"word":"café","last":"yes"}"#), "{said}");
    }
}

#[test]
fn a_mistake_names_its_line_and_the_nearest_key() {
    let mistakes = [
        ("vici", "stritc = true"),
        ("vici", "[[stubs]]\nreply = {}"),
        ("vici", "[stub]\nreply = {}"),
        ("vici", "profile = '7.1'"),
        ("vici", "faults = [\n'split',\n'dealy=1s']"),
        ("vici", "[[setup]]\nconnection = 'gw'\ndo = 'seed_tunels'"),
        ("agent", "[[setup]]\ndo = 'restrat'"),
        ("vici", "[[setup]]\ndo = 'seed_tunnels'\nconection = 'gw'"),
        ("vici", "[[setup]]\ndo = 'seed_tunnels'"),
        ("vici", "[[setup]]\naction = 'restart'"),
        ("vici", "[[setup]]\ndo = 'set_peer'\npeer = 'silnt'"),
        ("vici", "[[setup]]\ndo = 'peer_dies'\nike_sa = -1"),
        ("vici", "[[event]]\ndo = 'restart'\natfer = '1s'"),
        ("vici", "[[event]]\ndo = 'restart'\nafter = 5"),
        ("vici", "[[event]]\ndo = 'restart'"),
        ("vici", "[[event]]\ndo = 'restart'\nafter = '1s'\nnth = 2"),
        ("vici", "[[stub]]\nrequest = 'version'"),
        ("vici", "[[stub]]\nrequest = 'version'\nreplay = {}"),
        ("vici", "[[stub]]\nreply = 'a {'"),
        ("vici", "[[stub]]\nreply_raw = { '$hex' = 'f' }"),
        ("vici", "[[stub]]\nreply_raw = { '$file' = 'x' }"),
        ("vici", "[[expect]]\ncount = { at_lest = 1 }"),
        ("varnish", "[options]\nkeep_ban = true"),
        ("varnish", "[options]\nno_vcl = true\nbackend = 'none'"),
        ("varnish", "[options.hosts]\nweb = ['192.0.2.1', 'api']"),
        ("varnish", "[options.hosts]\nweb.example = '192.0.2.1'"),
        ("varnish", "[options]\nhosts = {}\nbackend = 'web'"),
        ("varnish", "[[setup]]\ndo = 'release_vcl'\nname = 'boot'"),
        ("varnish", "[[stub]]\nreply = { staus = 300 }"),
        ("varnish", "[[stub]]\nreply = { status = 3000 }"),
        ("varnish", "[[stub]]\nreply = 300"),
        ("agent", "[[setup]]\ndo = 'set_access'\npath = '/'\nmode = 644"),
        ("agent", "[[stub]]\nreply = 'EROR'"),
        ("varnsh", ""),
    ];
    let error = |text: &str| {
        let started = parse_scenario("s.toml", text).and_then(|s| s.start(&Default::default()));
        format!("{:#}\n", started.err().unwrap())
    };
    let errors = mistakes.map(|(protocol, body)| error(&text(protocol, body))).concat();
    let heads =
        ["", "format = 2", "format = 1", "format = 1\nprotocl = 'vici'"].map(error).concat();
    insta::assert_snapshot!(errors + &heads);
}

#[rstest]
fn the_schema_has_the_actions_that_the_reader_has(
    #[values("agent", "varnish", "vici")] protocol: &str,
) {
    let schema: Value =
        serde_json::from_str(include_str!("../src/emulator/scenario/schema.json")).unwrap();
    let actions = |of| schema["$defs"][format!("{of}-action")]["oneOf"].as_array().unwrap();
    let all = actions(protocol).iter().chain(actions("shared"));
    let names: Vec<_> =
        all.filter_map(|action| action["properties"]["do"]["const"].as_str()).collect();
    let error = parse_scenario("s", &text(protocol, "[[setup]]\ndo = '?'")).err().unwrap();
    assert_eq!(error.to_string().split_once("Valid here: ").unwrap().1, names.join(", "));
}

#[rstest]
#[case::told("", "run varnish", 0)]
#[case::not_by_strict_mode("strict = true", "run varnish", 0)]
#[case::by_the_key("no_assumptions = true", "run varnish", 1)]
#[case::by_the_flag("", "run varnish --no-assumptions", 1)]
#[case::beside_another_failure("expect = [{ request = 'ping' }]", "run varnish", 1)]
fn an_assumption_is_in_the_closing_lines_and_fails_on_request(
    #[case] key: &str,
    #[case] line: &str,
    #[case] status: i32,
) {
    let (code, said) = run(text("varnish", &format!("{key}\noptions.backend = 'web'")), line, ":");
    assert_eq!(code, status, "{said}");
    assert_eq!(said.matches("assumed: the host name \"web\"").count(), 1, "{said}");
}

#[rstest]
#[case::not_asked("", "run varnish", 2)]
#[case::by_the_key("isolated = true", "run varnish", 0)]
#[case::by_the_flag("", "run varnish --isolated", 0)]
fn isolation_hides_that_a_backends_path_is_no_socket(
    #[case] key: &str,
    #[case] line: &str,
    #[case] status: i32,
) {
    let (code, said) = run(text("varnish", &format!("{key}\noptions.backend = '/'")), line, ":");
    assert_eq!((code, said.contains("Not a socket")), (status, status != 0), "{said}");
}

#[test]
fn a_daemon_can_start_hung_and_with_other_threads() {
    let start = |events: &str| {
        let body = format!("options.threads = 20\nsetup = [{{ do = 'hang' }}]\n{events}");
        let emulator = parse_scenario("s", &text("vici", &body)).unwrap();
        let emulator = emulator.start(&EmulatorOptions::default()).unwrap();
        (vici::Client::connect(&emulator.target().endpoint).unwrap(), emulator)
    };
    let (mut client, hung) = start("");
    client.set_timeout(std::time::Duration::from_millis(100));
    client.call("stats", Message::new()).unwrap_err();
    hung.verify().unwrap();

    let (mut client, _resumed) = start("event = [{ after = '100ms', do = 'resume' }]");
    let stats = client.call("stats", Message::new()).unwrap();
    assert_eq!(stats.get_section("workers").unwrap().get_str("total"), Some("20"));
}

#[rstest]
#[case("run varnish --fault flood", "", 2, "has no events")]
#[case("run vici", "faults = ['truncate']", 2, "s.toml:3: the fault")]
#[case(
    "run vici",
    "[[event]]\nafter = '1h'\ndo = 'fault'\nspec = 'truncate'",
    2,
    "s.toml:5: the fault"
)]
#[case(
    "run varnish",
    "[[stub]]\nwith = { name = 'a' }\nreply = 'x'",
    2,
    "s.toml:3: a request has no argument"
)]
#[case(
    "run agent",
    "[[expect]]\nrequest = 'exec'\nwith = { cmd = 'a' }",
    2,
    "s.toml:3: `exec` has no"
)]
#[case("run varnish --fault close,on=vcl_use", "", 1, "did you mean `vcl.use`?")]
#[case("run varnish", "[[stub]]\nrequest = 'vcl.sue'\nreply = 'x'", 1, "did you mean `vcl.use`?")]
#[case("run varnish", "[[event]]\non = 'pnig'\ndo = 'restart'", 1, "did you mean `ping`?")]
#[case(
    "run varnish --fault close,on=vcl_use,verbatim",
    "[[stub]]\nrequest = 'vcl.sue'\nverbatim = true\nreply = 'x'",
    0,
    ""
)]
fn what_can_never_act_is_a_mistake(
    #[case] line: &str,
    #[case] body: &str,
    #[case] status: i32,
    #[case] cause: &str,
) {
    let (code, said) = run(text(line.split(' ').nth(1).unwrap(), body), line, "true");
    assert!(code == status && said.contains(cause), "{code}: {said}");
}
