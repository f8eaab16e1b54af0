//! A peer with a configuration of its own, and what fails with any peer. The live test
//! `vici_pairs` holds the negotiation itself to real daemons.

#![cfg(feature = "vici")]

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use rstest::rstest;
use wiredouble::vici::{Charon, Message, Peer};

/// One side's connection `gw`, with further lines for it, for its remote round and for its child.
fn connection(side: u8, [own, remote, child]: [&str; 3]) -> Message {
    let other = 3 - side;
    let text = format!(
        "gw {{\n remote_addrs [\n 192.0.2.{other}\n ]\n {own}\n\
         local {{\n auth = psk\n id = side{side}\n }}\n remote {{\n auth = psk\n {remote}\n }}\n\
         children {{\n net {{\n local_ts [\n 10.{side}.0.0/16\n ]\n remote_ts [\n 10.0.0.0/8\n ]\n\
         {child}\n }}\n }}\n }}"
    );
    text.parse().unwrap()
}

fn secret() -> Message {
    Message::new().value("type", "IKE").value("data", "shared")
}

fn alone(charon: Charon, lines: [&str; 3]) -> Charon {
    charon.command("load-conn", connection(1, lines)).unwrap();
    charon.command("load-shared", secret()).unwrap();
    charon
}

fn frozen() -> Charon {
    Charon::builder().frozen().start().unwrap()
}

fn paired(charon: Charon, ours: [&str; 3], peers: [&str; 3]) -> Charon {
    charon.peer_command("load-conn", connection(2, peers)).unwrap();
    charon.peer_command("load-shared", secret()).unwrap();
    alone(charon, ours)
}

fn net() -> Message {
    Message::new().value("child", "net")
}

const PLAIN: [&str; 3] = [""; 3];

#[test]
fn only_a_peer_without_a_configuration_is_an_assumption() {
    let obliged = alone(frozen(), PLAIN);
    obliged.peer_command("version", Message::new()).unwrap();
    obliged.peer_command("load-conn", "gw {\n nonsense = 1\n}".parse().unwrap()).unwrap_err();
    obliged.command("initiate", net()).unwrap();
    assert!(obliged.journal().assumptions().any(|text| text.contains("peer_command")));
    assert_eq!(obliged.sas()[0].children[0].remote_ts, ["10.0.0.0/8"]);

    let charon = paired(frozen(), PLAIN, PLAIN);
    charon.set_peer(Peer::accepting().at([192, 0, 2, 2].into()));
    charon.command("initiate", net()).unwrap();
    assert_eq!(charon.journal().assumptions().count(), 0);
    assert_eq!(charon.sas()[0].children[0].remote_ts, ["10.2.0.0/16"]);
}

#[rstest]
#[case(["ppk_id = k1\n ppk_required = yes", "", ""])]
#[case(["", "groups [\n staff\n ]", ""])]
#[case(["", "auth = eap-md5\n groups [\n staff\n ]", ""])]
#[case(["version = 1", "auth = eap", ""])]
#[case(["", "auth = psk\n eap_id = %any", ""])]
#[case(["version = 1\n proposals [\n aes128-md5_128-modp2048\n ]", "", ""])]
fn what_no_peer_could_make_work_fails(#[case] lines: [&str; 3]) {
    let charon = alone(frozen(), lines);
    charon.command("initiate", net()).unwrap_err();
    charon.peer_connects("gw").unwrap_err();
    assert_eq!((charon.sas().len(), charon.journal().unsupported().count()), (0, 0));
}

#[rstest]
#[case("rekey", "child = net", "none", true)]
#[case("rekey", "ike = gw", "none", false)]
#[case("rekey", "child-id = 1", "none", false)]
#[case("terminate", "child = net", "start", true)]
#[case("terminate", "child = net", "none", false)]
#[case("terminate", "child-id = 1", "start", false)]
fn renewing_several_sas_at_once_is_a_race(
    #[case] command: &str,
    #[case] selector: &str,
    #[case] peers_action: &str,
    #[case] races: bool,
) {
    let charon = paired(frozen(), PLAIN, ["", "", &format!("close_action = {peers_action}")]);
    charon.command("initiate", net()).unwrap();
    let other = connection(1, PLAIN).to_string().replace("gw", "other").replace("side1", "other");
    charon.command("load-conn", other.parse::<Message>().unwrap()).unwrap();
    charon.command("initiate", net().value("ike", "other")).unwrap();
    assert_eq!(charon.sas().len(), 2);
    charon.command(command, selector.parse::<Message>().unwrap()).unwrap();
    assert_eq!(charon.journal().assumptions().any(|text| text.contains("they race")), races);
}

#[rstest]
#[case("start", true)]
#[case("trap", false)]
fn terminating_two_restarted_children_of_one_sa_is_a_race(
    #[case] peers_action: &str,
    #[case] races: bool,
) {
    let charon = paired(frozen(), PLAIN, ["", "", &format!("close_action = {peers_action}")]);
    charon.command("initiate", net()).unwrap();
    charon.peer_command("rekey", net()).unwrap();
    assert_eq!(charon.sas()[0].children.len(), 2);
    charon.command("terminate", net()).unwrap();
    assert_eq!(charon.journal().assumptions().any(|text| text.contains("they race")), races);
}

#[test]
fn a_peer_that_connects_is_an_assumption_and_a_seeded_one_is_not() {
    let charon = alone(frozen(), PLAIN);
    charon.seed_tunnels("gw", 1).unwrap();
    assert_eq!(charon.journal().assumptions().count(), 0);
    charon.peer_connects("gw").unwrap();
    assert!(charon.journal().assumptions().any(|text| text.contains("peer_command")));
}

#[rstest]
#[case("ppk_id = k1.test", "k1.test", true)]
#[case("ppk_id = k1.test", "k2.test", false)]
#[case("ppk_id = k1.test", "*.test", true)]
#[case("ppk_id = *.test", "k1.test", true)]
#[case("ppk_id = *.test", "k1.example", false)]
#[case("ppk_required = yes", "k1.test", true)]
fn a_peer_that_connects_uses_only_a_ppk_that_the_connection_names(
    #[case] line: &str,
    #[case] owner: &str,
    #[case] fits: bool,
) {
    let connect = |line: &str| {
        let charon = alone(frozen(), [line, "", ""]);
        let ppk = Message::new().value("type", "PPK").value("data", "k").list("owners", [owner]);
        charon.command("load-shared", ppk).unwrap();
        charon.peer_connects("gw").ok()?;
        let listed = charon.command("list-sas", Message::new()).unwrap().events;
        Some(listed[0].to_string().contains("ppk = yes"))
    };
    assert_eq!(connect(line), Some(fits));
    assert_eq!(connect(&format!("{line}\n ppk_required = yes")), fits.then_some(true));
}

#[rstest]
#[case::with_any_peer(["mediated_by = broker\n mediation_peer = x", "", ""], false, "mediated_by")]
#[case::with_a_configured_one(["", "", "mode = beet"], true, "mode")]
#[case::two_addresses(["vips [\n 0.0.0.0\n 10.3.0.9\n ]", "", ""], true, "virtual IPs of one family")]
#[case::two_key_exchanges(
    ["version = 1", "", "esp_proposals [\n aes128gcm16-ecp256-ke1_x25519\n ]"],
    true,
    "a further key exchange in IKEv1"
)]
#[case::a_shunt(["version = 1", "", "mode = drop"], true, "as a child of IKEv1")]
#[case::in_a_round(["", "revocation = strict", ""], true, "revocation")]
fn an_option_that_is_not_modelled_loads_and_is_unsupported(
    #[case] lines: [&str; 3],
    #[case] has_peer: bool,
    #[case] option: &str,
) {
    let charon = if has_peer { paired(frozen(), lines, PLAIN) } else { alone(frozen(), lines) };
    assert_eq!(charon.journal().unsupported().count(), 0);
    charon.command("initiate", net()).unwrap_err();
    assert!(charon.journal().unsupported().any(|text| text.ends_with(option)));
}

#[rstest]
#[case(["local2 { auth = eap }\n local3 { auth = eap }", ""], "more than two rounds")]
#[case(["local2 { auth = eap }", "local2 { auth = psk, id = second }"], "second round during EAP")]
fn some_orders_of_rounds_are_unsupported(#[case] further: [&str; 2], #[case] what: &str) {
    // `round` puts the further ones after the first.
    let [ours, peers] = further.map(|it| it.replace("{ auth", "{ round = 2, auth"));
    let charon = paired(frozen(), [&ours, "", ""], [&peers, "", ""]);
    charon.command("initiate", net()).unwrap_err();
    assert!(charon.journal().unsupported().any(|text| text.ends_with(what)));
}

#[rstest]
#[case::of_the_sa(["rekey_time = 100\n rand_time = 0\n over_time = 100", "", ""])]
#[case::of_the_child(["", "", "rekey_time = 100\n rand_time = 0\n life_time = 200"])]
fn a_refused_rekeying_is_tried_again_within_15_seconds(#[case] lines: [&str; 3]) {
    let charon = paired(frozen(), lines, PLAIN);
    charon.command("initiate", net()).unwrap();
    let ids = || Vec::from_iter(charon.sas().iter().map(|sa| (sa.id, sa.children[0].id)));
    charon.set_peer(match lines[0] {
        "" => Peer::rejecting_child_proposal(),
        _ => Peer::rejecting_proposal(),
    });
    charon.advance(Duration::from_secs(130));
    assert_eq!(ids(), [(1, 1)]);
    charon.set_peer(Peer::accepting());
    charon.advance(Duration::from_secs(15 + 5));
    assert!(matches!(ids()[..], [renewed] if renewed != (1, 1)), "{:?}", ids());
}

#[test]
fn mschapv2_with_the_hash_of_a_password_is_unsupported() {
    let charon = Charon::builder().plugins(["eap-mschapv2"]).start().unwrap();
    let charon = paired(charon, ["", "auth = eap-mschapv2", ""], PLAIN);
    let client = connection(2, PLAIN).to_string().replacen("auth = psk", "auth = eap", 1);
    charon.peer_command("load-conn", client.parse().unwrap()).unwrap();
    charon.peer_command("load-shared", "type = EAP\ndata = secret".parse().unwrap()).unwrap();
    charon.command("load-shared", "type = NTLM\ndata = 0123456789abcdef".parse().unwrap()).unwrap();
    charon.peer_command("initiate", net()).unwrap_err();
    assert!(charon.journal().unsupported().any(|text| text.contains("NTLM")));
}

#[test]
fn a_responders_updown_script_is_unsupported_with_its_plugin() {
    let charon = Charon::builder().plugins(["updown"]).start().unwrap();
    let charon = paired(charon, ["", "", "updown = /bin/true"], PLAIN);
    charon.peer_command("initiate", net()).unwrap_err();
    assert!(charon.journal().unsupported().any(|text| text.ends_with("the plugin updown")));
}

#[rstest]
#[case(Peer::silent(), 1)]
#[case(Peer::rejecting_key(), 0)]
#[case(Peer::rejecting_proposal(), 0)]
#[case(Peer::rejecting_selectors(), 1)]
#[case(Peer::accepting().at([192, 0, 2, 7].into()), 1)]
fn the_peers_behaviour_applies_on_top(#[case] peer: Peer, #[case] sas_left: usize) {
    let charon = paired(frozen(), PLAIN, PLAIN);
    charon.set_peer(peer);
    charon.command("initiate", net()).unwrap_err();
    assert_eq!(charon.sas().len(), sas_left);
    assert!(charon.sas().iter().all(|sa| sa.children.is_empty()));
}

#[rstest]
#[case("192.0.2.1", true)]
#[case("192.0.2.7", false)]
fn the_host_sends_only_from_its_own_addresses(#[case] own: &str, #[case] comes_up: bool) {
    let charon = Charon::builder().frozen().addresses([own.parse().unwrap()]).start().unwrap();
    let charon = alone(charon, ["local_addrs [\n 192.0.2.1\n ]", "", ""]);
    assert_eq!(charon.command("initiate", net()).is_ok(), comes_up);
    assert_eq!(charon.peer_connects("gw").is_ok(), comes_up);
}

#[test]
fn the_calls_that_play_the_peer_reach_its_own_sas() {
    let charon = paired(frozen(), PLAIN, PLAIN);
    let at_peer = || charon.peer_command("list-sas", Message::new()).unwrap().events.len();
    charon.peer_connects("gw").unwrap_err();
    charon.peer_command("initiate", net()).unwrap();
    let ike = charon.peer_rekeys(charon.sas()[0].id).unwrap();
    let child = charon.peer_rekeys_child(charon.sas()[0].children[0].id).unwrap();
    charon.peer_deletes_child(child).unwrap();
    assert!(charon.sa(ike).unwrap().children.iter().all(|child| child.state == "DELETED"));
    assert_eq!(at_peer(), 1);
    charon.peer_deletes(ike).unwrap();
    assert_eq!((charon.sas().len(), at_peer()), (0, 0));
}

#[rstest]
fn a_tunnel_outlasts_days_of_both_sides_timers(
    #[values("version = 1", "version = 2", "reauth_time = 3h")] own: &str,
    #[values("5.9", "6.0", "6.1")] profile: &str,
) {
    let charon = Charon::builder().frozen().seed(1).profile(profile.parse().unwrap()).start();
    let charon = paired(charon.unwrap(), [own, "", ""], [own, "", ""]);
    if (own, profile) == ("version = 1", "6.1") {
        // That build has no IKEv1.
        return assert!(charon.command("initiate", net()).is_err());
    }
    charon.command("initiate", net()).unwrap();
    charon.advance(Duration::from_secs(3 * 24 * 3600));
    let children: Vec<_> = charon.sas().into_iter().flat_map(|sa| sa.children).collect();
    let installed: Vec<_> = children.iter().filter(|child| child.state == "INSTALLED").collect();
    assert!(installed.len() == 1 && installed[0].id > 72, "{children:#?}");
}

#[rstest]
#[case::before(49, false)]
#[case::during(55, true)]
#[case::after(80, false)]
fn a_certificate_is_valid_on_the_emulators_clock(#[case] years: u64, #[case] comes_up: bool) {
    let now = SystemTime::UNIX_EPOCH + Duration::from_secs(years * 366 * 24 * 3600);
    let charon = Charon::builder().frozen_at(now).start().unwrap();
    let charon = paired(charon, ["", "auth = pubkey", ""], PLAIN);
    let load = |kind, file: &str| {
        let path = format!("{}/../live/src/vici/pki/{file}", env!("CARGO_MANIFEST_DIR"));
        Message::new().value("type", kind).value("data", std::fs::read(path).unwrap())
    };
    let text = connection(2, PLAIN).to_string().replacen("psk", "pubkey", 1);
    charon
        .peer_command("load-conn", text.replace("side2", "wd-rsa.example").parse().unwrap())
        .unwrap();
    charon.peer_command("load-key", load("any", "rsa.key")).unwrap();
    charon.peer_command("load-cert", load("x509", "rsa.crt")).unwrap();
    charon.command("load-cert", load("x509", "ca.crt")).unwrap();
    assert_eq!(charon.command("initiate", net()).is_ok(), comes_up);
}

#[test]
fn the_seed_decides_which_of_an_ikev1_peers_deletions_comes_first() {
    let first_event = |seed| {
        let charon = Charon::builder().frozen().seed(seed).start().unwrap();
        let charon = alone(charon, ["version = 1", "", ""]);
        let (id, mut client) = (charon.peer_connects("gw").unwrap(), charon.client().unwrap());
        client.subscribe("ike-updown").unwrap();
        client.subscribe("child-updown").unwrap();
        charon.peer_deletes(id).unwrap();
        client.next_event().unwrap().name
    };
    assert_eq!(BTreeSet::from_iter((0..100).map(first_event)).len(), 2);
}
