//! Who is registered for which event, and how events reach them.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use super::model::{Daemon, TEST};
use super::wire::{Message, Packet};
use crate::model::{Audience, ConnectionId};
use crate::text::Quoted;

/// Each registration delivers one more copy of the event.
const MAX_REGISTRATIONS: usize = 64;
/// The worker thread that all log lines are said to come from.
const THREAD: u32 = 7;

/// For each event, how often each client has registered.
#[derive(Debug, Default)]
pub(super) struct Registrations(BTreeMap<&'static str, Arc<Audience>>);

impl Registrations {
    pub(super) fn count(&self, event: &str, client: ConnectionId) -> usize {
        self.0.get(event).and_then(|clients| clients.get(&client)).copied().unwrap_or(0)
    }

    pub(super) fn forget(&mut self, client: ConnectionId) {
        for clients in self.0.values_mut() {
            Arc::make_mut(clients).remove(&client);
        }
    }

    fn set(&mut self, event: &'static str, client: ConnectionId, count: usize) {
        let clients = Arc::make_mut(self.0.entry(event).or_default());
        if count == 0 {
            clients.remove(&client);
        } else {
            clients.insert(client, count);
        }
    }
}

/// A line of the log.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub(super) group: &'a str,
    pub(super) level: i32,
    /// The name and id of the IKE SA that it is about.
    pub(super) sa: Option<(&'a str, u32)>,
    pub(super) text: &'a dyn Display,
}

impl<'a> Line<'a> {
    pub(super) fn general(group: &'a str, level: i32, text: &'a dyn Display) -> Self {
        Self { group, level, sa: None, text }
    }

    pub(super) fn message(self, with_thread: bool) -> Message {
        const LONGEST: usize = 8191;
        let mut text = self.text.to_string();
        text.truncate(text.floor_char_boundary(LONGEST));
        Message::new()
            .value("group", self.group)
            .show("level", self.level)
            .show_some("thread", with_thread.then_some(THREAD))
            .show_some("ikesa-name", self.sa.map(|(name, _)| name))
            .show_some("ikesa-uniqueid", self.sa.map(|(_, id)| id))
            .value("msg", text)
    }
}

impl Daemon<'_> {
    pub(super) fn register(&mut self, client: ConnectionId, name: &str) -> Packet {
        let Some(event) = self.state.release.events.iter().find(|&&event| event == name) else {
            self.misuse(client, format!("there is no event {}", Quoted(name.as_bytes())));
            return Packet::EventUnknown;
        };
        let count = self.state.registrations.count(event, client);
        if count >= MAX_REGISTRATIONS {
            let what = format!("more than {MAX_REGISTRATIONS} registrations for {event}");
            self.unsupported(client, what);
            return Packet::EventUnknown;
        }
        if count > 0 {
            self.violation(client, format!("registered again for {event}, which doubles it"));
        }
        self.state.registrations.set(event, client, count + 1);
        Packet::EventConfirm
    }

    pub(super) fn unregister(&mut self, client: ConnectionId, name: &str) -> Packet {
        let count = self.state.registrations.count(name, client);
        let mut events = self.state.release.events.iter();
        let Some(event) = events.find(|&&event| event == name && count > 0) else {
            self.misuse(client, format!("not registered for {}", Quoted(name.as_bytes())));
            return Packet::EventUnknown;
        };
        self.state.registrations.set(event, client, count - 1);
        Packet::EventConfirm
    }

    /// Sends an event to all who are registered. The message is made only if there are any.
    pub(super) fn emit(&mut self, event: &str, message: impl FnOnce() -> Message) {
        let clients = self.state.registrations.0.get(event).filter(|clients| !clients.is_empty());
        let Some(clients) = clients else { return };
        self.cx.broadcast(Arc::clone(clients), Packet::event(event, message()));
    }

    pub(super) fn has_listeners(&self, event: &str) -> bool {
        self.state.registrations.0.get(event).is_some_and(|clients| !clients.is_empty())
    }

    /// Sends an event to one client, if it is registered.
    pub(super) fn emit_to(&mut self, client: ConnectionId, event: &str, message: Message) {
        let count = if client == TEST { 1 } else { self.state.registrations.count(event, client) };
        let packet = Packet::event(event, message);
        match count {
            0 => {}
            1 => self.send(client, packet),
            _ => self.cx.broadcast(Arc::new([(client, count)].into()), packet),
        }
    }

    pub(super) fn log(&mut self, line: Line) {
        self.emit("log", || line.message(true));
    }

    /// Logs a line about the configuration.
    pub(super) fn note(&mut self, text: impl Display) {
        self.log(Line::general("CFG", 1, &text));
    }

    /// An event that `client` has asked for and that says nothing about the daemon's own SAs.
    pub(super) fn stray_event(&mut self, client: ConnectionId) -> Option<Packet> {
        let is_wanted = |event: &&str| self.state.registrations.count(event, client) > 0;
        let unprompted = [
            "log",
            "ike-updown",
            "child-updown",
            "ike-rekey",
            "child-rekey",
            "ike-update",
            "alert",
        ];
        let wanted: Vec<_> = unprompted.into_iter().filter(is_wanted).collect();
        let event = *wanted.get(self.cx.rng().below(wanted.len()))?;
        let message = match event {
            "log" => Line::general("KNL", 1, &"interface eth1 activated").message(true),
            _ => self.sample_event(event)?,
        };
        Some(Packet::event(event, message))
    }
}
