//! The limits of a negotiation with a configured peer.

use std::time::Duration;

use rstest::rstest;
use wiredouble::vici::{Charon, Message};

/// Further lines for a side's connection, and for its child.
type Lines<'a> = [&'a str; 2];

fn paired(profile: &str, ours: Lines, peers: Lines) -> Charon {
    let connection = |remote: u8, [own, child]: Lines| -> Message {
        let rounds = "local { auth = psk } remote { auth = psk }";
        let rest = format!("{own} {rounds} children {{ net {{ {child} }} }}");
        format!("gw {{ remote_addrs = [192.0.2.{remote}] {rest} }}").parse().unwrap()
    };
    let secret = Message::new().value("type", "IKE").value("data", "shared");
    let builder = Charon::builder().frozen().seed(1).profile(profile.parse().unwrap());
    let charon = builder.start().unwrap();
    charon.peer_command("load-conn", connection(1, peers)).unwrap();
    charon.peer_command("load-shared", secret.clone()).unwrap();
    charon.command("load-conn", connection(2, ours)).unwrap();
    charon.command("load-shared", secret).unwrap();
    charon
}

fn comes_up(charon: &Charon) -> bool {
    charon.command("initiate", Message::new().value("child", "net")).is_ok()
}

fn list(key: &str, count: usize, item: impl Fn(usize) -> String) -> String {
    format!("{key} = [{}]", Vec::from_iter((0..count).map(item)).join(", "))
}

fn subnet(number: usize) -> String {
    format!("10.{}.{}.0/24", number / 256, number % 256)
}

#[track_caller]
fn assert_unsupported(charon: &Charon, cause: &str) {
    let journal = charon.journal();
    let all = Vec::from_iter(journal.unsupported());
    assert!(all.iter().any(|what| what.contains(cause)), "{all:?}");
}

#[rstest]
#[case("proposals", 127)]
#[case("esp_proposals", 127)]
#[case("local_ts", 255)]
fn ten_times_a_list(#[case] key: &str, #[case] most: usize) {
    let with = |count| {
        let proposal = |_| "aes128-sha256-modp2048".to_owned();
        let own =
            if key == "local_ts" { list(key, count, subnet) } else { list(key, count, proposal) };
        let ours = if key == "proposals" { [&*own, ""] } else { ["", &*own] };
        paired("6.0", ours, ["", "remote_ts = [0.0.0.0/0]"])
    };
    assert!(comes_up(&with(most)));
    for count in [most + 1, 10 * most] {
        let charon = with(count);
        assert!(!comes_up(&charon));
        assert_unsupported(&charon, &format!("more than {most} "));
    }
}

/// Each of our subnets overlaps with each of the peer's ports.
#[test]
fn ten_times_the_overlaps() {
    let ports = list("remote_ts", 203, |port| format!("\"0.0.0.0/0[tcp/{}]\"", port + 1));
    let charon = paired("6.0", ["", &list("local_ts", 203, subnet)], ["", &ports]);
    assert!(!comes_up(&charon));
    assert_unsupported(&charon, "more than 4096 overlaps");
}

/// The peer keeps one tunnel for our name, and we want one from each of two addresses.
#[test]
fn sides_that_keep_closing_each_others_tunnel() {
    let charon = paired("6.0", ["", ""], ["", ""]);
    let load = |text: String| text.parse::<Message>().unwrap();
    let rounds = "local { auth = psk id = a.example } remote { auth = psk }";
    let gateway = format!("gw {{ unique = replace {rounds} children {{ net {{ }} }} }}");
    charon.peer_command("load-conn", load(gateway.replace("a.example", "b.example"))).unwrap();
    for host in [1, 3] {
        let hosts = format!("local_addrs = [192.0.2.{host}] remote_addrs = [192.0.2.2]");
        let children = format!("children {{ net{host} {{ close_action = start }} }}");
        let connection = format!("gw{host} {{ {hosts} {rounds} {children} }}");
        charon.command("load-conn", load(connection)).unwrap();
        charon.command("initiate", load(format!("child = net{host}"))).unwrap();
    }
    assert_unsupported(&charon, "keep closing");
    assert!(charon.sas().len() <= 2);
}

/// The peer replaces what it deletes, and so does our close action. Without `%unique`, one IKE SA
/// would take no second copy of a child.
#[rstest]
#[case::reauthentication(["reauth_time = 100", ""])]
#[case::hard_expiry(["", "rekey_time = 0 life_time = 100 mark_in = %unique"])]
#[case::both(["reauth_time = 300", "rekey_time = 0 life_time = 100 mark_in = %unique"])]
fn tunnels_that_double_with_each_lifetime(
    #[case] peers: Lines,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) {
    let charon = paired(profile, ["", "close_action = start mark_in = %unique"], peers);
    assert!(comes_up(&charon));
    charon.advance(Duration::from_secs(2000));
    let children = charon.sas().into_iter().flat_map(|sa| sa.children).count();
    assert!((32..=256).contains(&children), "{children}");
    assert_unsupported(&charon, "64 copies of the child net");
}
