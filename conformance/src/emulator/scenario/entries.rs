//! The journal as data.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use wiredouble::journal::{Entry, Event};
use wiredouble::model::{Model, Reply, Request};

use super::action::RequestOf;
use super::{Vocabulary, bytes_out};

/// Whether secrets are shown.
#[derive(Clone, Copy, Default, Deserialize)]
pub(crate) struct Secrets(bool);

impl Secrets {
    pub(crate) fn value(self, bytes: &[u8], is_secret: bool) -> Value {
        if is_secret && !self.0 { "<hidden>".into() } else { bytes_out(bytes) }
    }
}

#[derive(Clone, Copy, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    Connected,
    Request,
    Reply,
    Event,
    RawReply,
    Fault,
    Violation,
    Unsupported,
    Closed,
}

impl Kind {
    pub(super) fn of<M: Model>(entry: &Entry<M>) -> Self {
        match &entry.event {
            Event::Connected => Self::Connected,
            Event::Request(_) => Self::Request,
            Event::Reply(reply) if reply.is_event() => Self::Event,
            Event::Reply(_) => Self::Reply,
            Event::RawReply(_) => Self::RawReply,
            Event::Fault(_) => Self::Fault,
            Event::Violation(_) => Self::Violation,
            Event::Unsupported(_) => Self::Unsupported,
            _ => Self::Closed,
        }
    }
}

/// The keys of a JSON object.
pub(crate) fn keys_of(object: Value) -> Map<String, Value> {
    if let Value::Object(keys) = object { keys } else { Map::new() }
}

pub(super) fn request<V: Vocabulary>(request: &RequestOf<V>, secrets: Secrets) -> Value {
    let (arguments, text) = (V::arguments(request, secrets), request.to_string());
    json!({ "name": request.name(), "arguments": arguments, "text": text })
}

pub(super) fn entry<V: Vocabulary>(entry: &Entry<V::Model>, secrets: Secrets) -> Value {
    let mut keys =
        keys_of(json!({ "connection": entry.connection.number(), "kind": Kind::of(entry) }));
    match &entry.event {
        Event::Request(it) => keys.extend(keys_of(request::<V>(it, secrets))),
        Event::Reply(it) => {
            keys.extend(V::reply(it, secrets));
            keys.extend(keys_of(json!({ "is_refusal": it.is_refusal(), "text": it.to_string() })));
        }
        Event::RawReply(bytes) => drop(keys.insert("bytes".into(), bytes_out(bytes))),
        Event::Fault(text) | Event::Violation(text) | Event::Unsupported(text) => {
            keys.insert("text".into(), text.as_str().into());
        }
        _ => {}
    }
    keys.insert("time".into(), entry.time.as_secs_f64().into());
    keys.into()
}
