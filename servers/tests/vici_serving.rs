//! The socket, the journal and the limits.

#![cfg(feature = "vici")]

use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use rstest::rstest;
use wiredouble::vici::{Charon, ClientError, Message};
use wiredouble::{Endpoint, Matcher};

fn message(text: &str) -> Message {
    text.replace("; ", "\n").parse().unwrap()
}

#[test]
fn the_socket_has_charons_mode_and_says_goodbye() {
    let charon = Charon::start().unwrap();
    let Endpoint::Unix(path) = charon.endpoint().clone() else { panic!("not a unix socket") };
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o770);
    let mut client = charon.client().unwrap();
    client.subscribe("log").unwrap();

    drop(charon);

    assert_eq!(
        client.next_event().unwrap().message.get_str("msg"),
        Some("SIGTERM received, shutting down")
    );
    assert!(matches!(client.next_event(), Err(ClientError::Closed)));
    assert!(!path.exists());
}

#[rstest]
#[case("terminate", "ike_id = 1", "terminate ignores \"ike_id\": it takes no such argument")]
#[case("initiate", "child = x; timeout = 5s", "initiate ignores \"timeout\": it is no number")]
#[case(
    "load-shared",
    "type = ike; data = x; owners = a",
    "load-shared ignores \"owners\": it must be a list"
)]
#[case("load-conn", "version = 2", "load-conn ignores \"version\": it takes no such argument")]
#[case("list-sas", "", "list-sas lists nothing without a registration for list-sa")]
#[case("load-conn", "a {; b = c; }", "load-conn is refused: unknown option: b, config discarded")]
#[case("unload-conn", "name = absent", "")]
fn mistakes_are_journalled(#[case] command: &str, #[case] arguments: &str, #[case] expected: &str) {
    let charon = Charon::start().unwrap();
    let _ = charon.client().unwrap().call(command, message(arguments));
    assert_eq!(charon.journal().violations().collect::<String>(), expected);
}

#[test]
fn requests_are_matched_by_path_and_keep_their_secrets() {
    let charon = Charon::start().unwrap();
    let mut client = charon.client().unwrap();
    client.call("load-shared", message("type = ike; data = hunter2")).unwrap();
    client.call("load-conn", message("gw {; children {; net {; mode = drop; }; }; }")).unwrap();

    let matcher = Matcher::named("load-conn").with("gw.children.net.mode", "drop");
    assert!(
        charon.wait_for(matcher, Duration::ZERO).unwrap().message().get_section("gw").is_some()
    );
    let journal = charon.journal().to_string();
    assert!(journal.contains("data = <hidden>") && !journal.contains("hunter2"), "{journal}");
}

#[test]
fn what_cannot_be_emulated_is_refused_and_journalled() {
    let charon = Charon::start().unwrap();
    let mut client = charon.client().unwrap();
    let many = Message::new().section("gw", Message::new().list("pools", vec!["p"; 4097]));
    assert!(client.call("load-token", message("handle = 01")).is_err());
    assert!(client.call("load-conn", many).is_err());
    assert_eq!(
        charon.journal().unsupported().collect::<Vec<_>>(),
        [
            "load-token: a key on a token",
            "load-conn: over the emulator's limit of 4096 items in a list"
        ]
    );
}

#[test]
fn the_deepest_nesting_is_answered() {
    let charon = Charon::start().unwrap();
    let text = format!("gw {{\nchildren {{\n{}{}", "a {\n".repeat(130_000), "}\n".repeat(130_002));
    assert_eq!(
        charon.client().unwrap().call("load-conn", text.parse().unwrap()).unwrap(),
        Message::success()
    );
}

#[test]
fn a_client_that_stops_reading_stalls_no_other() {
    let charon = Charon::builder().journal_limit(10).start().unwrap();
    let [mut deaf, mut awake] = [(); 2].map(|()| charon.client().unwrap());
    deaf.subscribe("log").unwrap();
    awake.subscribe("log").unwrap();
    let line = Message::new().value("msg", "x".repeat(60_000));
    for _ in 0..700 {
        charon.emit("log", line.clone()).unwrap();
        assert_eq!(awake.next_event().unwrap().message, line);
    }
    let received = std::iter::from_fn(|| deaf.next_event().ok()).count();
    assert!(received < 700, "it was not dropped");
}

#[test]
fn a_restart_loses_what_was_loaded() {
    let charon = Charon::start().unwrap();
    charon.seed_tunnels("gw", 1).unwrap();
    charon.restart().unwrap();
    assert!(charon.sas().is_empty() && charon.connections().is_empty());
}

#[test]
fn neither_an_engine_nor_an_isolated_charon_reads_a_file_that_a_request_names() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../live/src/vici/pki/ca.crt");
    let authority = Message::new().section("ca", Message::new().value("file", path));
    Charon::start().unwrap().client().unwrap().call("load-authority", authority.clone()).unwrap();
    let isolated = Charon::builder().isolated().start().unwrap();
    isolated.client().unwrap().call("load-authority", authority.clone()).unwrap_err();

    let mut engine = Charon::builder().engine().unwrap();
    let (client, mut frame) =
        (engine.connect(wiredouble::model::Origin::Listener), Default::default());
    wiredouble::vici::Packet::request("load-authority", authority).encode(&mut frame).unwrap();
    engine.receive(client, &frame);
    let answer = engine.journal().replies().last().unwrap();
    assert_eq!(answer.message().unwrap().get_str("success"), Some("no"));
}
