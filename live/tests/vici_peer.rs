//! What a real peer sets off in the real charon, the handle's calls set off in the emulator.

#![cfg(feature = "vici")]

use std::time::Duration;

use anyhow::{Context, Result};
use rstest::rstest;
use wiredouble::vici::{Charon, Client, ClientError, Event, Message, Packet, Peer};
use wiredouble_live::comparison::Comparison;
use wiredouble_live::vici::{RealCharon, SECRET};

const QUIET: Duration = Duration::from_millis(150);
/// Long enough for a retransmission.
const PATIENCE: Duration = Duration::from_secs(15);

/// It has no jitter, so that lifetimes can be compared.
fn connection(version: &str, ends: [&str; 2], own: Message, child: Message) -> Message {
    let round = |id| Message::new().value("auth", "psk").value("id", id);
    let child = child.value("rand_time", "0");
    let own = own
        .value("version", version)
        .value("rand_time", "0")
        .section("local", round(ends[0]))
        .section("remote", round(ends[1]));
    Message::new().section("gw", own.section("children", Message::new().section("net", child)))
}

/// The real daemon first, then the emulator.
struct Stage {
    clients: [Client; 2],
    comparison: Comparison,
    peer: Client,
    emulator: Charon,
    real: RealCharon,
}

impl Stage {
    fn start(profile: &str, version: &str) -> Result<Self> {
        let real = RealCharon::start(profile, true)?;
        let simulated = Peer::accepting().behind_nat().at("192.0.2.2".parse()?);
        let emulator = Charon::builder().profile(profile.parse()?).peer(simulated).start()?;
        let mut peer = real.peer().context("no peer")?.client()?;
        let own = Message::new().list("remote_addrs", ["192.0.2.1"]).list("vips", ["0.0.0.0"]);
        let child = Message::new().list("remote_ts", ["10.1.0.0/16"]);
        peer.call("load-conn", connection(version, ["wd-carol", "wd-gw"], own, child))?;
        let mut clients = [real.client()?, emulator.client()?];
        let child = Message::new().list("local_ts", ["10.1.0.0/16"]);
        let own = Message::new().list("pools", ["p"]);
        let ours = connection(version, ["wd-gw", "wd-carol"], own, child);
        let mut comparison = Comparison::new("vici")?;
        comparison.difference(&Packet::request("load-conn", ours.clone()).to_string(), "", "")?;
        for client in &mut clients {
            client.call("load-conn", ours.clone())?;
            client.call("load-pool", "p {\naddrs = 10.4.0.0/24\n}".parse()?)?;
            client
                .call("load-shared", Message::new().value("type", "IKE").value("data", SECRET))?;
            for event in ["ike-updown", "child-updown", "ike-rekey", "child-rekey", "ike-update"] {
                client.subscribe(event)?;
            }
        }
        Ok(Self { clients, comparison, peer, emulator, real })
    }

    /// The next `count` events of each, and any that follow at once.
    fn events(&mut self, count: usize) -> [Vec<Event>; 2] {
        self.clients.each_mut().map(|client| {
            let events = (0..).map_while(|seen| {
                client.set_timeout(if seen < count { PATIENCE } else { QUIET });
                client.next_event().ok()
            });
            events.collect()
        })
    }

    /// Checks that both send these events and no more, with the same content.
    fn expect(&mut self, names: &[&str]) {
        let both = self.events(names.len());
        for events in &both {
            assert_eq!(events.iter().map(|event| &event.name).collect::<Vec<_>>(), names);
        }
        self.compare(both);
    }

    fn compare(&mut self, both: [Vec<Event>; 2]) {
        let text = |event: &Event| event.message.to_string();
        let [real, emulated] =
            both.map(|events| events.iter().map(text).collect::<Vec<_>>().join("\n"));
        if let Some(difference) = self.comparison.difference("", &real, &emulated).unwrap() {
            panic!("{difference}");
        }
    }

    /// Checks that both give the same response, and gives it.
    fn call(&mut self, command: &str, arguments: &str) -> String {
        let [real, emulated] = self.clients.each_mut().map(|client| {
            client.set_timeout(PATIENCE);
            match client.call(command, arguments.parse().unwrap()) {
                Ok(response) | Err(ClientError::Refused { response, .. }) => response.to_string(),
                Err(error) => panic!("{command}: {error}"),
            }
        });
        assert_eq!(real, emulated);
        emulated
    }

    fn connect(&mut self) -> Result<u32> {
        self.peer.call("initiate", "ike = gw\nchild = net".parse()?)?;
        let id = self.emulator.peer_connects("gw")?;
        self.expect(&["ike-update", "ike-updown", "child-updown"]);
        Ok(id)
    }
}

#[rstest]
#[ignore = "needs root and charon"]
fn the_peer_connects_rekeys_and_leaves(#[values("5.9", "6.0", "6.1")] profile: &str) -> Result<()> {
    let mut stage = Stage::start(profile, "2")?;
    let ike = stage.connect()?;
    assert!(stage.call("get-pools", "leases = yes").contains("status = online"));
    assert!(stage.call("unload-pool", "name = p").contains("online leases"));
    assert!(stage.call("load-pool", "p {\naddrs = 10.5.0.0/24\n}").contains("online leases"));

    stage.peer.call("rekey", "ike = gw".parse()?)?;
    let ike = stage.emulator.peer_rekeys(ike)?;
    stage.expect(&["ike-rekey"]);

    stage.peer.call("rekey", "child = net".parse()?)?;
    let child = stage.emulator.peer_rekeys_child(stage.emulator.sas()[0].children[0].id)?;
    stage.expect(&["child-rekey"]);
    assert!(stage.call("get-counters", "").contains("ike-rekey-resp = 1"));
    stage.call("get-counters", "name = gw");

    stage.peer.call("terminate", "child = net".parse()?)?;
    stage.emulator.peer_deletes_child(child)?;
    stage.expect(&["child-updown"]);

    stage.peer.call("terminate", "ike = gw".parse()?)?;
    stage.emulator.peer_deletes(ike)?;
    stage.expect(&["ike-updown"]);
    assert!(stage.call("get-pools", "leases = yes").contains("status = offline"));

    stage.connect()?;
    assert!(stage.call("get-pools", "leases = yes").contains("offline = 0"));
    Ok(())
}

#[rstest]
#[ignore = "needs root and charon"]
fn a_redirected_peer_leaves(#[values("5.9", "6.0", "6.1")] profile: &str) -> Result<()> {
    let mut stage = Stage::start(profile, "2")?;
    stage.connect()?;
    // The peer leaves once the other gateway answers, so it stands in for that one too.
    let own = Message::new().list("local_addrs", ["10.2.0.1"]).list("pools", ["wd-peer"]);
    let other = connection("2", ["wd-gw", "wd-carol"], own, Message::new())
        .to_string()
        .replacen("gw", "other", 1);
    stage.peer.call("load-conn", other.parse()?)?;
    assert!(stage.call("redirect", "ike = gw\ngateway = 10.2.0.1").contains("matches = 1"));
    stage.expect(&["ike-updown", "child-updown"]);
    Ok(())
}

#[rstest]
#[ignore = "needs root and charon"]
fn terminate_gives_up_on_a_dead_peer(#[values("5.9", "6.0", "6.1")] profile: &str) -> Result<()> {
    let mut stage = Stage::start(profile, "2")?;
    let ike = stage.connect()?;
    stage.real.ip("neighbour replace 192.0.2.2 lladdr 02:00:00:00:00:09 dev wd1 nud permanent")?;
    stage.emulator.peer_dies(ike)?;

    assert!(stage.call("terminate", "ike = gw\ntimeout = 100").contains("terminating SA failed"));
    stage.expect(&[]);
    stage.call("terminate", "ike = gw\ntimeout = 100\nforce = yes");
    stage.expect(&["ike-updown", "child-updown"]);
    Ok(())
}

#[rstest]
#[ignore = "needs root and charon"]
fn a_peer_with_the_wrong_key_is_turned_away(
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let mut stage = Stage::start(profile, "2")?;
    stage.call("clear-creds", "");
    assert!(stage.peer.call("initiate", "ike = gw\nchild = net".parse()?).is_err());
    assert!(stage.emulator.peer_connects("gw").is_err());
    stage.expect(&["ike-update", "ike-updown"]);
    Ok(())
}

#[rstest]
#[ignore = "needs root and charon"]
fn an_ikev1_peer_connects_and_leaves(#[values("5.9", "6.0")] profile: &str) -> Result<()> {
    // Threads decide the order in charon, and the seed in the emulator. Once the two have chosen
    // alike, their events must be the same.
    for _ in 0..20 {
        let mut stage = Stage::start(profile, "1")?;
        let ike = stage.connect()?;
        stage.peer.call("terminate", "ike = gw".parse()?)?;
        stage.emulator.peer_deletes(ike)?;
        let [real, emulated] = stage.events(2);
        for events in [&real, &emulated] {
            let mut names: Vec<_> = events.iter().map(|event| &event.name).collect();
            names.sort();
            assert_eq!(names, ["child-updown", "ike-updown"]);
        }
        if real[0].name == emulated[0].name {
            stage.compare([real, emulated]);
            return Ok(());
        }
    }
    anyhow::bail!("the two never chose the same order")
}
