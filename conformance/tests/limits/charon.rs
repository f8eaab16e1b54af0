//! charon's limits.

use std::io::{Read, Write};
use std::process::Command;

use wiredouble::vici::{self, Message};

use crate::{Served, assert_names};

#[test]
fn vici_nesting_lists_and_registrations() {
    let served = Served::start("vici");
    let mut stream = served.connect();
    let nested = [&b"\0\x09load-conn"[..], &b"\x01\x01a".repeat(130_000), &[2; 130_000]].concat();
    stream.write_all(&[&(nested.len() as u32).to_be_bytes(), &nested[..]].concat()).unwrap();
    let mut answer = [0; 5];
    stream.read_exact(&mut answer).unwrap();
    assert_eq!(answer[4], 1);

    let addresses = Message::new().list("local_addrs", vec!["a"; 40_960]);
    assert_names(served.vici().call("load-conn", Message::new().section("gw", addresses)), "limit");

    let mut stream = served.connect();
    let register = |_| {
        stream
            .write_all(b"\0\0\0\x05\x03\x03log")
            .and_then(|()| stream.read_exact(&mut answer))
            .map(|()| answer[4])
    };
    assert_eq!((0..640).map(register).filter(|kind| *kind.as_ref().unwrap() == 5).count(), 64);
    served.assert_well();
}

#[test]
fn files_that_never_end() {
    let served = Served::start("vici");
    let authority = Message::new().section("ca", Message::new().value("file", "/dev/zero"));
    assert_names(served.vici().call("load-authority", authority), "refused");
    served.assert_well();

    for line in ["serve varnish --secret /dev/zero", "check --known-failing /dev/zero"] {
        let output =
            Command::new(env!("CARGO_BIN_EXE_wiredouble")).args(line.split(' ')).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert_names(String::from_utf8(output.stderr), "/dev/zero");
    }
}

#[test]
fn the_ike_sas() {
    let charon = vici::Charon::start().unwrap();
    assert_names(charon.seed_tunnels("gw", 10_000_000), "1000000");
    assert_eq!(charon.seed_tunnels("gw", 1).unwrap().len(), 1);
}

#[test]
fn the_events_that_a_client_holds() {
    let charon = vici::Charon::start().unwrap();
    let event = vici::Packet::event("log", Message::new().value("msg", [7; 64_000]));
    charon.stub("version").reply_all(vec![event; 256].into_iter().chain([Message::new().into()]));
    let mut client = charon.client().unwrap();
    client.subscribe("log").unwrap();
    let outcomes: Vec<_> = (0..160).map(|_| client.call("version", Message::new())).collect();
    assert!(outcomes[..16].iter().all(Result::is_ok) && outcomes[16..].iter().all(Result::is_err));
    assert!(matches!(outcomes[16], Err(vici::ClientError::TooManyEvents(_))));
}

#[test]
fn a_regular_expression_that_would_grow_large() {
    let served = Served::with_flags("vici", "--profile 6.1");
    let connection = r#"gw { remote { id = "fqdn:^(a{200}){200}$" } }"#.parse().unwrap();
    assert_names(served.vici().call("load-conn", connection), "cannot read the regular expression");
    served.assert_well();
}
