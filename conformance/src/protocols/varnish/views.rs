//! What a test sees of varnishd, as JSON. The keys are named as the fields in Rust are.

use serde_json::{Map, Value, json};
use wiredouble::model::Request as _;
use wiredouble::varnish::{Backend, Ban, Reply, Request, Status, Vcl};

use crate::emulator::scenario::{Secrets, keys_of, seconds_out};

pub(super) fn arguments(request: &Request, secrets: Secrets) -> Value {
    let fields = request.fields();
    fields.iter().map(|(key, word)| secrets.value(word, request.is_secret(key))).collect()
}

pub(super) fn reply(reply: &Reply, secrets: Secrets) -> Map<String, Value> {
    let body = secrets.value(&reply.body, reply.status == Status::AUTH);
    keys_of(json!({ "status": reply.status.0, "body": body }))
}

pub(super) fn vcl(vcl: &Vcl) -> Value {
    json!({
        "name": vcl.name,
        "is_active": vcl.is_active,
        "state": format!("{:?}", vcl.state).to_lowercase(),
        "is_warm": vcl.is_warm,
        "busy": vcl.busy,
        "is_discarded": vcl.is_discarded,
        "target": vcl.target,
        "source": vcl.source,
    })
}

pub(super) fn ban(ban: &Ban) -> Value {
    json!({
        "expression": ban.expression,
        "time": seconds_out(ban.time),
        "is_completed": ban.is_completed,
        "is_listed": ban.is_listed,
    })
}

pub(super) fn backend(backend: &Backend) -> Value {
    let admin = backend.admin.map(|health| health.to_string());
    json!({ "name": backend.name, "admin": admin, "health": backend.health.to_string() })
}
