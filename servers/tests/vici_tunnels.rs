//! Tunnels as the clock moves and the peer acts.

#![cfg(feature = "vici")]

use std::time::Duration;

use rstest::rstest;
use wiredouble::journal::Event;
use wiredouble::vici::{Charon, Client, Message, Packet, Peer, Profile, Traffic};

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn message(text: &str) -> Message {
    text.replace("; ", "\n").parse().unwrap()
}

/// A frozen daemon with the connection `gw` and its child `net`, and a client that takes all events.
fn start_with(profile: Profile, seed: u64, ike: &str, child: &str) -> (Charon, Client) {
    let charon = Charon::builder().profile(profile).seed(seed).frozen().start().unwrap();
    let rounds = "local {; auth = psk; id = a; }; remote {; auth = psk; id = b; }";
    let config = format!(
        "gw {{; remote_addrs [; 192.0.2.2; ]; {rounds}; {ike}; children {{; net {{; {child}; }}; }}; }}"
    );
    charon.command("load-shared", message("type = ike; data = x")).unwrap();
    charon.command("load-conn", message(&config)).unwrap();
    let mut client = charon.client().unwrap();
    for event in ["ike-updown", "child-updown", "ike-rekey", "child-rekey", "ike-update"] {
        client.subscribe(event).unwrap();
    }
    (charon, client)
}

fn up(ike: &str, child: &str) -> (Charon, Client) {
    let (charon, client) = start_with(Profile::default(), 1, ike, child);
    charon.command("initiate", message("child = net")).unwrap();
    assert_eq!(events(&charon), "ike-updown+ child-updown+");
    (charon, client)
}

/// The events since the last call, with `+` for those that say `up`.
fn events(charon: &Charon) -> String {
    let journal = charon.journal();
    charon.clear_journal();
    let names = journal.replies().filter_map(|packet| match packet {
        Packet::Event(name, message) => {
            Some(format!("{name}{}", message.get("up").map_or("", |_| "+")))
        }
        _ => None,
    });
    names.collect::<Vec<_>>().join(" ")
}

fn listed(charon: &Charon) -> String {
    charon.command("list-sas", Message::new()).unwrap().events[0].to_string()
}

#[test]
fn a_listed_sa_ages_with_the_clock() {
    let (charon, _client) = up("rand_time = 0", "rand_time = 0");
    charon.advance(seconds(10));
    charon.add_traffic(1, Traffic::new().received(1500, 1)).unwrap();
    charon.advance(seconds(5));
    insta::assert_snapshot!(listed(&charon));
}

#[rstest]
fn a_child_rekeys_on_time_and_lingers(#[values(Profile::V5_9, Profile::V6_0)] profile: Profile) {
    let (charon, _client) = start_with(profile, 1, "", "rekey_time = 100; rand_time = 0");
    charon.peer_connects("gw").unwrap();
    charon.advance(seconds(99));
    assert_eq!(events(&charon), "ike-update ike-updown+ child-updown+");
    let states =
        || charon.sas()[0].children.iter().map(|child| child.state.clone()).collect::<Vec<_>>();

    charon.advance(seconds(1));
    assert_eq!(events(&charon), "child-rekey");
    assert_eq!(states(), ["DELETED", "INSTALLED"]);

    charon.advance(seconds(5));
    assert_eq!(states(), ["INSTALLED"]);
}

#[rstest]
#[case("rekey_time = 100", "", "ike-rekey")]
#[case("reauth_time = 100", "", "ike-updown+ child-updown+ ike-updown child-updown")]
#[case("", "rekey_time = 0; life_time = 100", "child-updown child-updown+")]
#[case("", "inactivity = 100", "child-updown")]
#[case("dpd_delay = 10", "", "")]
fn time_alone_causes(#[case] ike: &str, #[case] child: &str, #[case] expected: &str) {
    let (charon, _client) = up(ike, child);
    charon.advance(seconds(80));
    assert_eq!(events(&charon), "");
    charon.advance(seconds(20));
    assert_eq!(events(&charon), expected);
    assert_eq!(charon.sas().len(), 1);
}

#[rstest]
#[case("version = 1")]
#[case("version = 2")]
#[case("version = 2; reauth_time = 3h; rekey_time = 1h; dpd_delay = 10m")]
fn a_tunnel_stays_up_for_a_month(
    #[case] ike: &str,
    #[values(Profile::V5_9, Profile::V6_0)] profile: Profile,
) {
    let (charon, client) = start_with(profile, 2, ike, "");
    drop(client);
    charon.command("initiate", message("child = net")).unwrap();
    charon.advance(seconds(30 * 86_400));
    let children: Vec<_> = charon.sas().into_iter().flat_map(|sa| sa.children).collect();
    assert_eq!(
        children.iter().filter(|child| child.state == "INSTALLED").count(),
        1,
        "{children:?}"
    );
    assert!(children.len() <= 2 && children[0].id > 700, "{children:?}");
}

#[rstest]
#[case("clear", "ike-updown child-updown", 0)]
#[case("restart", "ike-updown child-updown ike-updown+ child-updown+", 1)]
fn a_dead_peer_is_found_out(#[case] action: &str, #[case] expected: &str, #[case] left: usize) {
    let (charon, _client) = up("dpd_delay = 30", &format!("dpd_action = {action}"));
    charon.peer_dies(1).unwrap();
    charon.advance(seconds(30 + 165));
    assert_eq!(events(&charon), "");
    charon.advance(seconds(1));
    assert_eq!((events(&charon).as_str(), charon.sas().len()), (expected, left));
}

#[test]
fn a_closed_child_leaves_a_trap_that_brings_it_back() {
    let (charon, _client) = up("", "close_action = trap");
    assert!(charon.trigger_trap("gw", "net").is_err());
    charon.peer_deletes_child(1).unwrap();
    charon.trigger_trap("gw", "net").unwrap();
    assert_eq!(events(&charon), "child-updown child-updown+");
}

#[rstest]
#[case(Peer::silent(), false)]
#[case(Peer::accepting(), true)]
fn initiate_waits_for_a_silent_peer(#[case] later: Peer, #[case] succeeds: bool) {
    let (charon, mut client) = start_with(Profile::default(), 1, "", "");
    charon.set_peer(Peer::silent());
    let waiting = std::thread::spawn(move || client.call("initiate", message("child = net")));
    charon.wait_for("initiate", seconds(10)).unwrap();
    assert_eq!(charon.sas()[0].state, "CONNECTING");

    charon.set_peer(later);
    charon.advance(seconds(166));

    assert_eq!(waiting.join().unwrap().is_ok(), succeeds);
    assert_eq!(charon.sas().len(), usize::from(succeeds));
}

#[test]
fn traffic_rekeys_a_child() {
    let (charon, _client) = up("", "rekey_bytes = 1000; rand_bytes = 0");
    charon.add_traffic(1, Traffic::new().sent(999, 1)).unwrap();
    assert_eq!(events(&charon), "");
    charon.add_traffic(1, Traffic::new().sent(1, 1)).unwrap();
    assert_eq!(events(&charon), "child-rekey");
}

#[test]
fn a_move_is_announced_with_the_new_address() {
    let (charon, mut client) = up("", "");
    let address = "198.51.100.7:4501".parse().unwrap();
    charon.peer_moves(1, address).unwrap();
    let update = std::iter::repeat_with(|| client.next_event().unwrap()).nth(2).unwrap().message;
    assert_eq!(update.get_str("remote-host"), Some("198.51.100.7"));
    assert_eq!(update.get_section("gw").unwrap().get_str("remote-host"), Some("192.0.2.2"));
    assert_eq!(charon.sa(1).unwrap().remote, address);
}

#[test]
fn the_seed_decides_the_race_and_the_spis() {
    let run = |seed| {
        let (charon, mut client) = start_with(Profile::default(), seed, "", "");
        client.call("initiate", message("child = net")).unwrap();
        let journal = charon.journal();
        let last = journal.entries().next_back().map(|entry| &entry.event);
        (matches!(last, Some(Event::Reply(Packet::CmdResponse(_)))), listed(&charon))
    };
    let runs: Vec<_> = (0..40).map(run).collect();
    assert!(runs.iter().any(|run| run.0) && runs.iter().any(|run| !run.0));
    assert_ne!(runs[0].1, runs[1].1);
    assert_eq!(run(7), runs[7]);
}

#[test]
fn seeded_tunnels_are_distinct_and_silent() {
    let (charon, _client) = start_with(Profile::default(), 1, "", "");
    charon.set_peer(Peer::rejecting_proposal());
    assert_eq!(charon.seed_tunnels("staff", 3).unwrap(), [1, 2, 3]);
    let ends: Vec<_> = charon
        .sas()
        .iter()
        .map(|sa| format!("{} {}", sa.remote_id, sa.children[0].remote_ts[0]))
        .collect();
    assert_eq!(
        ends[1..],
        ["peer2.peers.example 100.64.0.2/32", "peer3.peers.example 100.64.0.3/32"]
    );
    assert_eq!(events(&charon), "");
    assert_eq!(charon.connections(), ["gw", "staff"]);
}

#[test]
fn the_handle_says_why_it_cannot() {
    let (charon, _client) = start_with(Profile::default(), 1, "pools [; p; ]", "");
    charon.command("load-pool", message("p {; addrs = 10.3.0.1; }")).unwrap();
    charon.command("clear-creds", Message::new()).unwrap();
    let errors = [
        charon.peer_connects("none").unwrap_err(),
        charon.peer_connects("gw").unwrap_err(),
        charon.seed_tunnels("gw", 2).unwrap_err(),
        charon.seed_tunnels("gw", usize::MAX).unwrap_err(),
        charon.peer_deletes(9).unwrap_err(),
        charon.command("load-conn", message("x {; version = two; }")).unwrap_err(),
        charon.emit("alert", Message::new()).unwrap_err(),
    ];
    insta::assert_snapshot!(errors.map(|error| error.to_string()).join("\n"));
}

#[rstest]
fn no_order_of_events_leaks_a_lease_or_an_sa(
    #[values("version = 1", "version = 2", "version = 2; reauth_time = 70; pools [; p; ]")]
    ike: &str,
    #[values(Profile::V5_9, Profile::V6_0)] profile: Profile,
) {
    let child =
        "rekey_time = 40; rekey_bytes = 500; dpd_action = restart; close_action = trap|start";
    let (charon, client) =
        start_with(profile, 3, &format!("{ike}; rekey_time = 90; dpd_delay = 20"), child);
    drop(client);
    charon.command("load-pool", message("p {; addrs = 10.3.0.0/29; }")).unwrap();
    let peers = [
        Peer::silent(),
        Peer::rejecting_key(),
        Peer::rejecting_proposal(),
        Peer::rejecting_selectors(),
    ];
    let commands = [
        ("initiate", "child = net; timeout = 9"),
        ("terminate", "child = net"),
        ("terminate", "ike = gw; timeout = 9"),
        ("terminate", "ike = gw; force = yes"),
        ("rekey", "child = net"),
        ("rekey", "ike = gw"),
        ("rekey", "ike = gw; reauth = yes"),
        ("redirect", "ike = gw; gateway = 192.0.2.9"),
    ];
    let mut rng = wiredouble::model::Rng::seeded(5);
    for _ in 0..3000 {
        let sas = charon.sas();
        let sa = sas.get(rng.below(sas.len()));
        let (id, child) =
            sa.map_or((0, 0), |sa| (sa.id, sa.children.first().map_or(0, |child| child.id)));
        match rng.below(16) {
            0 => charon.set_peer(rng.pick(&peers).clone()),
            1 | 2 => charon.set_peer(Peer::accepting()),
            3..=5 => charon.advance(seconds(rng.below(100) as u64)),
            6 => drop(charon.peer_connects("gw")),
            7 => drop(charon.peer_deletes(id)),
            8 => drop(charon.peer_deletes_child(child)),
            9 => drop(charon.peer_rekeys(id).and(charon.peer_rekeys_child(child))),
            10 => drop(charon.add_traffic(child, Traffic::new().sent(300, 1))),
            11 => drop(charon.peer_dies(id)),
            _ => {
                let (command, arguments) = rng.pick(&commands);
                drop(charon.command(command, message(arguments)));
            }
        }
        let held: usize = charon.sas().iter().map(|sa| sa.remote_vips.len()).sum();
        let pools = charon.command("get-pools", Message::new()).unwrap().response;
        assert_eq!(pools.get_section("p").unwrap().get_str("online"), Some(&*held.to_string()));
    }
    let _ = charon.command("terminate", message("ike = gw; force = yes"));
    assert_eq!(charon.sas(), []);
}

#[test]
fn the_race_for_a_last_response_goes_both_ways_and_is_an_assumption() {
    let raises_alert = |seed| {
        let (charon, mut client) = start_with(Profile::V6_1, seed, "", "");
        client.subscribe("alert").unwrap();
        charon.command("initiate", message("child = net")).unwrap();
        charon.command("terminate", message("ike = gw; force = yes")).unwrap();
        assert!(charon.journal().assumptions().any(|what| what.contains("they race")));
        charon.journal().to_string().contains("invalid-ike-spi")
    };
    let raised = (0..20).filter(|seed| raises_alert(*seed)).count();
    assert!((1..20).contains(&raised), "{raised}");
}
