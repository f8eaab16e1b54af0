//! The limits on stored state. Filling it is accepted input, so what must stay small here is the
//! growth from the first refusal on.

use rstest::rstest;
use wiredouble::vici::Message;

use super::charon::{connection, subnets};
use crate::{MIB, Served, assert_names};

/// The journal may have yet to fill.
const GROWTH_KB: usize = 64_000;
const TABLE_IS_FULL: &str = "512 MiB in a table";

/// Offers items until one is refused for `cause`, then nine times as many again.
fn overfill<T, E: std::fmt::Debug>(
    served: &Served,
    cause: &str,
    mut offer: impl FnMut(usize) -> Result<T, E>,
) {
    let fitted = (0..).find(|number| offer(*number).is_err()).unwrap();
    let when_full = served.peak_kb();
    for number in fitted..=10 * fitted {
        assert_names(offer(number).map(drop), cause);
    }
    // Linux counts pages in batches, so a later reading of the peak can be a little lower.
    let growth = served.peak_kb().saturating_sub(when_full);
    println!("{fitted} fitted in {when_full} kB, and the refused ones took {growth} kB more");
    assert!(fitted > 0 && growth < GROWTH_KB);
    served.assert_answers();
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn the_ban_list() {
    // In time the lurker would make room.
    let served = Served::with_flags("varnish", "--frozen");
    let (mut client, long) = (served.varnish(), "a".repeat(MIB));
    overfill(&served, "ban list", |n| client.run(["ban", "req.url", "==", &format!("{n}{long}")]));
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn the_sources_of_vcls() {
    let served = Served::start("varnish");
    let path = served.folder.path().join("long.vcl");
    std::fs::write(&path, format!("vcl 4.1; backend b none; #{}\n", "a".repeat(7 * MIB))).unwrap();
    let (mut client, path) = (served.varnish(), path.to_str().unwrap());
    overfill(&served, "bytes of VCL", |n| client.run(["vcl.load", &format!("v{n}"), path]));
}

fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let length = match (content.len() as u16).to_be_bytes() {
        [0, short @ ..128] => vec![short],
        [0, low] => vec![0x81, low],
        [high, low] => vec![0x82, high, low],
    };
    [vec![tag], length, content].concat()
}

fn certificate(number: usize) -> Message {
    let ed25519 = der(0x30, &[&der(6, &[b"\x2b\x65\x70"])]);
    let name = |text: &str| {
        let common_name = der(0x30, &[&der(6, &[b"\x55\x04\x03"]), &der(12, &[text.as_bytes()])]);
        der(0x30, &[&der(0x31, &[&common_name])])
    };
    let time = der(0x17, &[b"200101000000Z"]);
    let (validity, key) =
        (der(0x30, &[&time, &time]), der(0x30, &[&ed25519, &der(3, &[&[0; 33]])]));
    let (issuer, subject) = (name("ca"), name(&format!("{number}{}", "a".repeat(60_000))));
    let signed = der(0x30, &[&der(2, &[&[1]]), &ed25519, &issuer, &validity, &subject, &key]);
    let whole = der(0x30, &[&signed, &ed25519, &der(3, &[&[0; 65]])]);
    Message::new().value("type", "X509").value("data", whole)
}

/// An RSA key with a long modulus. Its other numbers are not looked at.
fn key(number: usize) -> Message {
    let modulus = der(2, &[&[1], &number.to_be_bytes(), &[7; 60_000]]);
    let key = der(0x30, &[&der(2, &[&[0]]), &modulus, &der(2, &[&[3]]).repeat(7)]);
    Message::new().value("type", "rsa").value("data", key)
}

fn authority(number: usize) -> Message {
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/src/protocols/vici/peer/ecdsa.crt");
    let uris = vec!["a".repeat(60_000); 8];
    let content = Message::new().value("file", file).list("crl_uris", uris);
    Message::new().section(&number.to_string(), content)
}

fn secret(number: usize) -> Message {
    let owners = (0..500).map(|owner| format!("{number}.{owner}.{}", "a".repeat(200)));
    let id = number.to_string();
    Message::new().value("id", id).value("type", "ike").value("data", "k").list("owners", owners)
}

fn pools(number: usize) -> Message {
    let pool = Message::new().value("addrs", "10.0.0.0/24");
    (0..1000).fold(Message::new(), |all, n| all.section(&format!("{number}.{n}"), pool.clone()))
}

fn empty_connections(number: usize) -> Message {
    (0..1000).fold(Message::new(), |all, n| all.section(&format!("{number}.{n}"), Message::new()))
}

/// The word `default` stands for a long proposal.
fn long_proposals(number: usize) -> Message {
    let child = Message::new().list("esp_proposals", ["default"; 4000]);
    connection(&number.to_string(), "2", child)
}

#[rstest]
#[case::certificates("load-cert", certificate)]
#[case::keys("load-key", key)]
#[case::authorities("load-authority", authority)]
#[case::secrets("load-shared", secret)]
#[case::pools("load-pool", pools)]
#[case::connections("load-conn", empty_connections)]
#[case::proposals("load-conn", long_proposals)]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn a_table_of_charon(#[case] command: &str, #[case] item: fn(usize) -> Message) {
    let served = Served::start("vici");
    let mut client = served.vici();
    overfill(&served, TABLE_IS_FULL, |number| client.call(command, item(number)));
}

/// A policy outlives its connection.
#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn the_policies() {
    let served = Served::start("vici");
    let (mut client, mut is_full) = (served.vici(), false);
    let pass = Message::new().value("mode", "pass").list("local_ts", subnets(1000));
    overfill(&served, TABLE_IS_FULL, |number| {
        let name = number.to_string();
        if !is_full {
            client.call("load-conn", connection(&name, "2", pass.clone())).unwrap();
        }
        let outcome = client.call("install", Message::new().value("child", "net"));
        is_full = outcome.is_err();
        if !is_full {
            client.call("unload-conn", Message::new().value("name", name)).unwrap();
        }
        outcome
    });
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn a_replacement_that_does_not_fit_leaves_the_old_entry_in_its_place() {
    let served = Served::start("vici");
    let mut client = served.vici();
    let small = Message::new().value("id", "x").value("type", "ike").value("data", "k");
    client.call("load-shared", small.clone()).unwrap();
    let refusal = (0..).find_map(|number| client.call("load-shared", secret(number)).err());
    assert_names(refusal, TABLE_IS_FULL);
    let before = client.call("get-shared", Message::new()).unwrap();
    let large = small.list("owners", vec!["a".repeat(200); 2000]);
    assert_names(client.call("load-shared", large), TABLE_IS_FULL);
    assert!(before == client.call("get-shared", Message::new()).unwrap());
}
