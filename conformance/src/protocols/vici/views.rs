//! What a test sees of charon, as JSON. The keys are named as the fields in Rust are.

use serde_json::{Map, Value, json};
use wiredouble::model::Request as _;
use wiredouble::vici::wire::Element;
use wiredouble::vici::{ChildSaInfo, IkeSaInfo, Message, Packet, Request, Streamed};

use crate::emulator::scenario::{Secrets, bytes_out, keys_of};

/// A client may nest sections far deeper than a reader of JSON could follow.
const DEEPEST: usize = 50;

/// A message as a table, or null if it is nested too deep. `show` gets each key with its value.
fn table(message: &Message, show: impl Fn(&str, &[u8]) -> Value) -> Value {
    let (mut open, mut outer, mut list) = (Map::new(), Vec::new(), ("", Vec::new()));
    for element in message.elements() {
        let (key, value) = match element {
            Element::SectionStart(_) if outer.len() == DEEPEST => return Value::Null,
            Element::SectionStart(name) => {
                outer.push((name, std::mem::take(&mut open)));
                continue;
            }
            Element::SectionEnd => {
                let (name, parent) = outer.pop().unwrap_or_default();
                (name, std::mem::replace(&mut open, parent).into())
            }
            Element::KeyValue(key, value) => (key, show(key, value)),
            Element::ListStart(name) => {
                list.0 = name;
                continue;
            }
            Element::ListItem(item) => {
                list.1.push(show(list.0, item));
                continue;
            }
            Element::ListEnd => (list.0, std::mem::take(&mut list.1).into()),
        };
        open.entry(key).or_insert(value);
    }
    open.into()
}

fn message(message: &Message) -> Value {
    table(message, |_, value| bytes_out(value))
}

pub(super) fn arguments(request: &Request, secrets: Secrets) -> Value {
    match request.packet() {
        Packet::EventRegister(event) | Packet::EventUnregister(event) => json!({ "event": event }),
        _ => table(request.message(), |key, value| secrets.value(value, request.is_secret(key))),
    }
}

pub(super) fn reply(packet: &Packet) -> Map<String, Value> {
    let mut keys = keys_of(json!({ "type": packet.packet_type().to_string() }));
    keys.extend(packet.name().map(|name| ("name".into(), name.into())));
    keys.extend(packet.message().map(|it| ("message".into(), message(it))));
    keys
}

pub(super) fn streamed(answer: &Streamed) -> Value {
    let events: Value = answer.events.iter().map(message).collect();
    json!({ "events": events, "response": message(&answer.response) })
}

pub(super) fn ike_sa(sa: &IkeSaInfo) -> Value {
    json!({
        "id": sa.id,
        "name": sa.name,
        "state": sa.state,
        "is_initiator": sa.is_initiator,
        "local": sa.local,
        "remote": sa.remote,
        "local_id": sa.local_id,
        "remote_id": sa.remote_id,
        "local_vips": sa.local_vips,
        "remote_vips": sa.remote_vips,
        "children": Value::from_iter(sa.children.iter().map(child_sa)),
    })
}

fn child_sa(sa: &ChildSaInfo) -> Value {
    json!({
        "id": sa.id,
        "name": sa.name,
        "state": sa.state,
        "reqid": sa.reqid,
        "local_ts": sa.local_ts,
        "remote_ts": sa.remote_ts,
        "traffic": {
            "bytes_in": sa.traffic.bytes_in,
            "packets_in": sa.traffic.packets_in,
            "bytes_out": sa.traffic.bytes_out,
            "packets_out": sa.traffic.packets_out,
        },
    })
}
