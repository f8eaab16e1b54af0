//! Reads a charon's state.

use anyhow::{Context, Result, bail, ensure};
use wiredouble::vici::Message;
use wiredouble::vici::wire::Packet;

use super::super::Vici;
use crate::wire::{Inspector, Link};

/// What is loaded under a name of its own, and how that is listed and unloaded.
pub(super) struct Table {
    pub(super) kind: &'static str,
    pub(super) load: &'static str,
    pub(super) unload: &'static str,
    /// The argument of `unload` that takes the name.
    pub(super) key: &'static str,
    get: &'static str,
    /// The list in the response to `get`. Without one, each name is a section.
    list: Option<&'static str>,
}

const fn table(words: [&'static str; 5], list: Option<&'static str>) -> Table {
    let [kind, load, unload, key, get] = words;
    Table { kind, load, unload, key, get, list }
}

pub(super) const TABLES: [Table; 5] = [
    table(["connection", "load-conn", "unload-conn", "name", "get-conns"], Some("conns")),
    table(["pool", "load-pool", "unload-pool", "name", "get-pools"], None),
    table(["shared secret", "load-shared", "unload-shared", "id", "get-shared"], Some("keys")),
    table(["private key", "load-key", "unload-key", "id", "get-keys"], Some("keys")),
    table(
        ["authority", "load-authority", "unload-authority", "name", "get-authorities"],
        Some("authorities"),
    ),
];

/// Lists are read no further than this, so that a large gateway is not held up.
pub(super) const MOST_LISTED: usize = 100;

fn packet(text: &[u8]) -> Result<Packet> {
    Ok(Packet::from_exact_text(str::from_utf8(text)?)?)
}

pub(super) fn call(daemon: &mut Inspector<'_>, command: &str) -> Result<Message> {
    let response = daemon.ask(format!("CMD_REQUEST {command}").as_bytes());
    match response.and_then(|text| packet(&text)).with_context(|| format!("`{command}`"))? {
        Packet::CmdResponse(message) if message.get_str("success") != Some("no") => Ok(message),
        other => bail!("`{command}` got {:.100}", other.to_string().replace('\n', ", ")),
    }
}

fn list(message: &Message, name: &str) -> Result<Vec<String>> {
    let items = message.get_list(name).with_context(|| format!("a response lacks `{name}`"))?;
    Ok(items.into_iter().map(|item| String::from_utf8_lossy(item).into()).collect())
}

fn sections(message: &Message) -> impl Iterator<Item = String> {
    message.root().sections().map(|(name, _)| name.into())
}

impl Table {
    pub(super) fn names(&self, daemon: &mut Inspector<'_>) -> Result<Vec<String>> {
        let response = call(daemon, self.get)?;
        self.list.map_or_else(|| Ok(sections(&response).collect()), |name| list(&response, name))
    }
}

pub(super) fn plugins(daemon: &mut Inspector<'_>) -> Result<Vec<String>> {
    list(&call(daemon, "stats")?, "plugins")
}

/// The name in each event of a listing, up to one more than [`MOST_LISTED`].
fn streamed(daemon: &Inspector<'_>, event: &str, request: &str) -> Result<Vec<String>> {
    // A connection of its own can be left in the middle of the listing.
    let mut link = Link::open(&Vici, daemon.target)?;
    let confirmation = link.call(format!("EVENT_REGISTER {event}").as_bytes())?;
    ensure!(confirmation == [b"EVENT_CONFIRM"], "it does not know the event {event}");
    link.send(format!("CMD_REQUEST {request}").as_bytes())?;
    let mut names = Vec::new();
    while names.len() <= MOST_LISTED {
        match packet(&link.next_text()?)? {
            Packet::Event(_, message) => names.push(sections(&message).next().unwrap_or_default()),
            Packet::CmdResponse(message) if message.get_str("success") != Some("no") => break,
            other => {
                bail!("a request for {event} got {:.100}", other.to_string().replace('\n', ", "))
            }
        }
    }
    Ok(names)
}

/// The connection of each IKE SA.
pub(super) fn sas(daemon: &Inspector<'_>) -> Result<Vec<String>> {
    streamed(daemon, "list-sa", "list-sas")
}

/// Each installed policy, as `connection/child`.
pub(super) fn policies(daemon: &Inspector<'_>) -> Result<Vec<String>> {
    streamed(daemon, "list-policy", "list-policies\ntrap = yes\npass = yes\ndrop = yes")
}

/// The first thing that shows the daemon to be in use, as in "the connection gw".
pub(super) fn first_possession(daemon: &mut Inspector<'_>) -> Result<Option<String>> {
    for table in &TABLES {
        if let Some(name) = table.names(daemon)?.first() {
            return Ok(Some(format!("the {} {name}", table.kind)));
        }
    }
    if let Some(name) = sas(daemon)?.first() {
        return Ok(Some(format!("an SA of {name}")));
    }
    Ok(policies(daemon)?.first().map(|name| format!("the policy {name}")))
}
