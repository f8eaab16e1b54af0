//! What the serving layer sees of VICI: requests for stubs and journals, and packets as replies.

use std::borrow::Cow;
use std::fmt;

use bytes::{Bytes, BytesMut};

use super::wire::{
    DecodeError, DecodeErrorKind, Element, Flaw, Message, Packet, PacketType, StructureError,
};
use crate::model;

/// A dotted path is cut to this many bytes, so that deep nesting cannot square a request's size.
const MAX_PATH: usize = 1024;

static NO_MESSAGE: Message = Message::new();

/// A command, registration or unregistration from a client.
///
/// Stubs and faults know a command by its name, and the other two as `EVENT_REGISTER` and
/// `EVENT_UNREGISTER` with the field `event`. A command's fields are dotted paths, such as
/// `gw.children.net.mode`, with one field for each item of a list.
#[derive(Clone, PartialEq, Eq)]
pub struct Request {
    packet: Packet,
    fault: Option<Flaw>,
}

impl Request {
    pub(super) fn new(kind: PacketType, name: &str, body: &[u8]) -> Self {
        let (message, fault) = match kind {
            PacketType::CmdRequest => Message::salvage(body),
            _ => (Message::new(), None),
        };
        Self { packet: Packet::from_parts(kind, name.to_owned(), message), fault }
    }

    pub(super) fn command(name: &str, message: Message) -> Self {
        Self { packet: Packet::request(name, message), fault: None }
    }

    /// The packet. Of a malformed message it holds what precedes the fault.
    pub fn packet(&self) -> &Packet {
        &self.packet
    }

    /// The command's arguments.
    pub fn message(&self) -> &Message {
        self.packet.message().unwrap_or(&NO_MESSAGE)
    }

    /// What is wrong with the message, if anything. The offset counts from its start.
    pub fn fault(&self) -> Option<&DecodeError> {
        self.fault.as_ref().map(|flaw| &flaw.error)
    }

    /// How many elements charon reads before it gives up, if it does.
    pub(super) fn readable_elements(&self) -> Option<usize> {
        use StructureError::{UnclosedList, UnclosedSection};
        let Flaw { elements_before, error } = self.fault.as_ref()?;
        // charon takes the end of the message for the end of all that is open.
        let is_tolerated =
            matches!(error.kind, DecodeErrorKind::Structure(UnclosedList | UnclosedSection));
        (!is_tolerated).then_some(*elements_before)
    }
}

impl model::Request for Request {
    fn name(&self) -> Cow<'_, str> {
        match &self.packet {
            Packet::CmdRequest(command, _) => command.into(),
            other => other.packet_type().to_string().into(),
        }
    }

    fn fields(&self) -> Vec<(String, Bytes)> {
        if let Packet::EventRegister(event) | Packet::EventUnregister(event) = &self.packet {
            return vec![("event".into(), event.clone().into())];
        }
        // `lengths` has the length of the path outside each open section, list or key.
        let (mut fields, mut path, mut lengths) = (Vec::new(), String::new(), Vec::new());
        for element in self.message().elements() {
            if let Some(name) = element.name() {
                lengths.push(path.len());
                path.extend([if lengths.len() > 1 { "." } else { "" }, name]);
                path.truncate(path.floor_char_boundary(MAX_PATH));
            }
            if let Some(value) = element.value() {
                fields.push((path.clone(), Bytes::copy_from_slice(value)));
            }
            if let Element::KeyValue(..) | Element::ListEnd | Element::SectionEnd = element {
                path.truncate(lengths.pop().unwrap_or_default());
            }
        }
        fields
    }

    fn lexicon() -> model::Lexicon {
        super::command::LEXICON
    }

    fn is_secret(&self, key: &str) -> bool {
        // At any depth, since a secret that a client misplaces is still a secret.
        let last = key.rsplit('.').next().unwrap_or_default();
        matches!(
            (self.packet.name(), last),
            (Some("load-key" | "load-shared"), "data" | "secret") | (Some("load-token"), "pin")
        )
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const HIDDEN: &[u8] = b"<hidden>";
        let Packet::CmdRequest(command, message) = &self.packet else { return self.packet.fmt(f) };
        let mut is_secret = false;
        let shown = message.elements().map(|element| {
            if let Some(name) = element.name() {
                is_secret = model::Request::is_secret(self, name);
            }
            match element {
                Element::KeyValue(key, _) if is_secret => Element::KeyValue(key, HIDDEN),
                Element::ListItem(_) if is_secret => Element::ListItem(HIDDEN),
                other => other,
            }
        });
        let shown = Message::from_elements(shown).unwrap_or_default();
        f.write_str(&Packet::request(command, shown).to_exact_text())
    }
}

impl fmt::Debug for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Request({self})")
    }
}

impl model::Reply for Packet {
    fn write_to(&self, out: &mut BytesMut) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.encode(out)?)
    }

    fn is_event(&self) -> bool {
        matches!(self, Self::Event(..))
    }

    fn is_refusal(&self) -> bool {
        match self {
            Self::CmdResponse(message) => message.get_str("success") == Some("no"),
            other => matches!(other, Self::CmdUnknown | Self::EventUnknown),
        }
    }
}

/// A message on its own is a command's response, which is what a stub most often gives.
impl From<Message> for Packet {
    fn from(message: Message) -> Self {
        Self::CmdResponse(message)
    }
}

/// Why a command answers `success = no`.
#[derive(Debug)]
pub(super) struct Refusal {
    pub(super) errmsg: String,
    /// What charon would have done instead, if the refusal is the emulator's own.
    pub(super) unsupported: Option<String>,
}

impl Refusal {
    pub(super) fn malformed() -> Self {
        "parsing request failed".into()
    }

    pub(super) fn of_regex(text: &str) -> Self {
        let what = format!("the regular expression {}", crate::text::Quoted(text.as_bytes()));
        Self::from(format!("the emulator cannot read {what}")).because_unsupported(what)
    }

    pub(super) fn over_limit(what: impl fmt::Display) -> Self {
        let errmsg = format!("over the emulator's limit of {what}");
        Self { unsupported: Some(errmsg.clone()), errmsg }
    }

    /// Whether the request is wrong in itself, whatever the daemon holds.
    pub(super) fn blames_request(&self) -> bool {
        let starts =
            ["invalid", "unknown", "missing", "parsing", "multiple", "unload: missing", "handle"];
        starts.iter().any(|start| self.errmsg.starts_with(start))
            || self.errmsg.ends_with(" missing")
    }

    pub(super) fn because_unsupported(self, what: impl Into<String>) -> Self {
        Self { unsupported: Some(what.into()), ..self }
    }
}

impl<T: Into<String>> From<T> for Refusal {
    fn from(errmsg: T) -> Self {
        Self { errmsg: errmsg.into(), unsupported: None }
    }
}
