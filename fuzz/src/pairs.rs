//! Configurations for charon and its peer that mostly agree, and what the two then do.

use std::sync::LazyLock;
use std::time::Duration;

use bytes::BytesMut;
use wiredouble::engine::Engine;
use wiredouble::model::ConnectionId;
use wiredouble::vici::{CharonModel, Message, Packet};

use crate::grammar::Grammar;

static STORIES: LazyLock<Grammar> =
    LazyLock::new(|| Grammar::read(&[include_str!("../grammars/pairs.txt")]));

const CREDENTIALS: [(&str, &str); 5] = [
    ("<ca.crt>", include_str!("../../live/src/vici/pki/ca.crt")),
    ("<rsa.crt>", include_str!("../../live/src/vici/pki/rsa.crt")),
    ("<rsa.key>", include_str!("../../live/src/vici/pki/rsa.key")),
    ("<ecdsa.crt>", include_str!("../../live/src/vici/pki/ecdsa.crt")),
    ("<ecdsa.key>", include_str!("../../live/src/vici/pki/ecdsa.key")),
];

pub(crate) fn tell(engine: &mut Engine<CharonModel>, client: ConnectionId, choices: &[u8]) {
    for line in STORIES.draw_from("story", choices).lines() {
        let mut words = line.splitn(3, ' ');
        let [who, command, text] = [(); 3].map(|()| words.next().unwrap_or_default());
        match who {
            "wait" => engine.advance(Duration::from_secs(command.parse().unwrap())),
            // A refusal is as good as a success.
            "peer" => drop(engine.peer_command(command, message(text))),
            _ => {
                let mut wire = BytesMut::new();
                Packet::request(command, message(text)).encode(&mut wire).unwrap();
                engine.receive(client, &wire);
            }
        }
    }
}

fn message(text: &str) -> Message {
    let mut text = text.to_owned();
    for (name, pem) in CREDENTIALS {
        if text.contains(name) {
            text = text.replace(name, &format!("\"{}\"", pem.replace('\n', "\\n")));
        }
    }
    // Only within braces may several keys share a line.
    let outer: Message = format!("all {{ {text} }}").parse().expect(&text);
    outer.get_section("all").unwrap().into()
}
