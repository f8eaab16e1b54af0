//! The charon model under a script. The first byte picks the profile and the peer.
//!
//! A generated step gives both sides a configuration, and has them act.

use std::collections::BTreeSet;

use bytes::BytesMut;
use wiredouble::engine::Engine;
use wiredouble::model::Origin;
use wiredouble::vici::{Charon, CharonModel, Message, Packet, Peer, Profile};
use wiredouble_conformance::internal::Vici;

use crate::pairs;
use crate::script::{Clients, Step, assert_all_was_sent, replies, steps};

const PEERS: [fn() -> Peer; 7] = [
    Peer::accepting,
    || Peer::accepting().behind_nat().assigning([10, 9, 0, 1].into()),
    Peer::silent,
    Peer::rejecting_key,
    Peer::rejecting_proposal,
    Peer::rejecting_child_proposal,
    Peer::rejecting_selectors,
];

/// Each `rekey` can double the SAs of IKEv1. The emulator allows more than a campaign has memory for.
const MOST_SAS: usize = 200;

pub fn run(input: &[u8]) {
    if let [options, script @ ..] = input {
        play(*options, &steps(script, &Vici));
    }
}

pub(crate) fn run_drawn(choices: &[u8]) -> bool {
    play(0, &[Step::Generate(choices)])
}

/// Says whether an SA is up at the end.
fn play(options: u8, steps: &[Step<'_>]) -> bool {
    let profile = [Profile::V6_0, Profile::V5_9, Profile::V6_1][usize::from(options % 3)];
    let peer = PEERS[usize::from(options / 3) % PEERS.len()]();
    // However many commands a script leaves waiting, the listings must still be answered.
    let builder = Charon::builder().threads(usize::MAX).seed(1).profile(profile).peer(peer);
    let has_pair = steps.iter().any(|step| matches!(step, Step::Generate(_)));
    let plugins = ["eap-identity", "eap-md5", "eap-mschapv2"].into_iter().filter(|_| has_pair);
    let engine = &mut builder.plugins(plugins).engine().unwrap();
    let mut clients = Clients::connect(engine);
    for step in steps {
        if may_rekey(step) && count_sas(engine) > MOST_SAS {
            break;
        }
        clients.take(engine, step);
        if let Step::Generate(choices) = step {
            pairs::tell(engine, clients.current(), choices);
        }
        for client in clients.all {
            for packet in replies(engine, client, Packet::decode) {
                assert!(!packet.packet_type().is_from_client(), "the daemon sent {packet}");
            }
        }
    }
    let is_up = check_listings(engine);
    assert_all_was_sent(engine);
    is_up
}

fn may_rekey(step: &Step<'_>) -> bool {
    match step {
        Step::Send(bytes) => bytes.windows(6).any(|name| name == b"\x05rekey"),
        step => matches!(step, Step::Generate(_)),
    }
}

fn count_sas(engine: &mut Engine<CharonModel>) -> usize {
    let (_, stats) = ask(engine, "stats", "list-sa");
    stats.get_section("ikesas").and_then(|counts| counts.get_str("total")).unwrap().parse().unwrap()
}

/// The commands that count or name things agree with those that list them. Says whether an SA is up.
fn check_listings(engine: &mut Engine<CharonModel>) -> bool {
    let (_, named) = ask(engine, "get-conns", "list-conn");
    let (listed, _) = ask(engine, "list-conns", "list-conn");
    let listed = listed.iter().flat_map(Message::entries).map(|(name, _)| name.as_bytes());
    assert_eq!(named.get_list("conns").unwrap(), Vec::from_iter(listed));

    let (sas, _) = ask(engine, "list-sas", "list-sa");
    let sas = || sas.iter().flat_map(|sa| sa.root().sections());
    let ids: Vec<_> = sas().map(|(_, sa)| sa.get("uniqueid").unwrap()).collect();
    assert_eq!(count_sas(engine), ids.len());
    assert_eq!(BTreeSet::from_iter(&ids).len(), ids.len(), "two IKE SAs share an id");

    ask(engine, "list-policies", "list-policy");
    ask(engine, "list-certs", "list-cert");
    sas().any(|(_, sa)| sa.get_str("state") == Some("ESTABLISHED"))
}

/// The events and the response that a new client gets.
fn ask(engine: &mut Engine<CharonModel>, command: &str, event: &str) -> (Vec<Message>, Message) {
    let client = engine.connect(Origin::Listener);
    for packet in [Packet::EventRegister(event.into()), Packet::request(command, Message::new())] {
        let mut wire = BytesMut::new();
        packet.encode(&mut wire).unwrap();
        engine.receive(client, &wire);
    }
    let packets = replies(engine, client, Packet::decode);
    engine.disconnect(client);
    let [Packet::EventConfirm, events @ .., Packet::CmdResponse(response)] = &packets[..] else {
        panic!("{command} was answered with {packets:?}");
    };
    (events.iter().filter_map(Packet::message).cloned().collect(), response.clone())
}
