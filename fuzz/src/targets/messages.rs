//! What a user does with a decoded message: prints it, looks into it, and builds it again.

use std::fmt::Display;

use bytes::BytesMut;
use wiredouble::agent::wire as agent;
use wiredouble::model::{Reply, Request};
use wiredouble::varnish::wire::{self as varnish, Challenge};
use wiredouble::vici::wire::{Entry, Message, Packet, Section};

/// Deeper sections are copied whole, as each level reads all that is below it.
const DEEPEST_REBUILT: usize = 4;

/// A peer's bytes never reach a terminal as commands.
pub(super) fn is_printable(shown: &dyn Display) {
    let text = shown.to_string();
    assert!(!text.contains(|it: char| it.is_ascii_control() && it != '\n'), "{text:?}");
}

fn request(request: &impl Request) {
    is_printable(request);
    assert!(request.fields().iter().all(|(key, _)| !key.is_empty()), "{request}");
}

pub(super) fn agent_request(it: &agent::Request) {
    request(it);
    if let agent::Request::Syscall(call) = it
        && call.buffers.is_empty()
    {
        let built = call.args.iter().fold(agent::Syscall::new(call.number), |to, it| to.arg(*it));
        assert_eq!(agent::Request::from(built), *it);
    }
}

pub(super) fn agent_answer(answer: &agent::Answer) {
    is_printable(answer);
}

pub(super) fn varnish_request(it: &varnish::Request) {
    request(it);
    assert_eq!(varnish::Request::new(it.words()), *it);
    assert_eq!(it.fields().len(), it.arguments().len());
    assert_eq!(it.argument(1).is_none(), it.arguments().is_empty());
    if it.is_secret("1") {
        assert_eq!(it.to_string().replace(" <hidden>", ""), it.name());
    }
}

pub(super) fn varnish_reply(reply: &varnish::Reply) {
    is_printable(reply);
    assert!(reply.truncated().is_none_or(|cut| reply.body.starts_with(&cut.body)));
    let Some(challenge) = Challenge::in_greeting(reply) else { return };
    assert_eq!(Challenge::in_greeting(&challenge.greeting()), Some(challenge));
    // What follows the challenge serves as the secret.
    let secret = &reply.body[32..];
    let answer = challenge.answer(secret);
    assert!(challenge.accepts(secret, answer.as_bytes()));
    assert_eq!(challenge.near_miss(secret, answer.as_bytes()), None);
    let marked = challenge.answer(&[b"\xef\xbb\xbf", secret].concat());
    assert!(!challenge.accepts(secret, marked.as_bytes()));
    assert!(challenge.near_miss(secret, marked.as_bytes()).is_none_or(|it| it.contains("BOM")));
}

pub(super) fn vici_packet(packet: &Packet) {
    is_printable(packet);
    assert_eq!(packet.to_string().parse().as_ref(), Ok(packet));
    let (Packet::CmdRequest(_, message) | Packet::CmdResponse(message)) = packet else { return };
    assert_eq!(rebuilt(message.root(), 0), *message);
    assert_eq!(Message::from_elements(message.elements()).as_ref(), Ok(message));
    let mut body = BytesMut::new();
    message.encode(&mut body).unwrap();
    assert_eq!(Message::decode(&body).as_ref(), Ok(message));
    match message.entries().next() {
        Some((key, Entry::Value(value))) => {
            assert_eq!(message.get(key), Some(value));
            assert_eq!(message.get_str(key), str::from_utf8(value).ok());
        }
        Some((name, Entry::List(items))) => assert_eq!(message.get_list(name), Some(items)),
        Some((name, Entry::Section(it))) => assert_eq!(message.get_section(name), Some(it)),
        None => assert!(message.is_empty()),
    }
}

fn rebuilt(section: Section<'_>, depth: usize) -> Message {
    if depth == DEEPEST_REBUILT {
        return section.into();
    }
    section.entries().fold(Message::new(), |message, (name, entry)| match entry {
        Entry::Value(value) => message.value(name, value),
        Entry::List(items) => message.list(name, items),
        Entry::Section(inner) => message.section(name, rebuilt(inner, depth + 1)),
    })
}

/// The text form that users write in their tests, with several elements on a line.
pub(super) fn vici_text(text: &str) {
    match text.parse::<Message>() {
        Ok(message) => assert_eq!(message.to_string().parse(), Ok(message)),
        Err(error) => is_printable(&error),
    }
}
