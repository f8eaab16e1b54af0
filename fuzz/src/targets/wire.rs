//! The six decoders and their text forms. The first byte picks one, and the second a split.

use std::fmt::{Debug, Display};

use bytes::BytesMut;
use wiredouble::agent::wire as agent;
use wiredouble::varnish::wire as varnish;
use wiredouble::vici::wire::Packet;
use wiredouble_conformance::internal::{Agent, Counterpart, Dialect, Side, Varnish, Vici};

use super::messages;

pub fn run(input: &[u8]) {
    let [codec, piece, bytes @ ..] = input else { return };
    let protocol = ["agent", "varnish", "vici"][usize::from(codec / 2 % 3)];
    let from = if codec % 2 == 0 { Side::Client } else { Side::Server };
    let wire = Wire { bytes, piece: usize::from(*piece) + 1 };
    match (protocol, from) {
        ("agent", Side::Client) => {
            wire.check(agent::Request::decode, agent::Request::encode, messages::agent_request)
        }
        ("agent", Side::Server) => {
            wire.check(agent::Answer::decode, agent::Answer::encode, messages::agent_answer)
        }
        ("varnish", Side::Client) => {
            let mut decoder = varnish::RequestDecoder::new();
            // A here-document can hold what no single line can say.
            let encode = |request: &varnish::Request, out: &mut BytesMut| {
                request.encode(out).or_else(|_| request.encode_with_document(&marker(request), out))
            };
            wire.check(move |input| decoder.decode(input), encode, messages::varnish_request);
        }
        ("varnish", Side::Server) => {
            wire.check(varnish::Reply::decode, varnish::Reply::encode, messages::varnish_reply)
        }
        _ => {
            wire.check(Packet::decode, Packet::encode, messages::vici_packet);
            str::from_utf8(bytes).into_iter().for_each(messages::vici_text);
        }
    }
    match protocol {
        "agent" => check_text_form(&Agent, from, bytes),
        "varnish" => check_text_form(&Varnish, from, bytes),
        _ => check_text_form(&Vici, from, bytes),
    }
}

/// A marker for the last word: a run of one letter that the word neither holds nor ends in a part of.
fn marker(request: &varnish::Request) -> Vec<u8> {
    let text = request.words().last().map_or(&[][..], |word| word);
    let letter = if text.ends_with(b"x") { b'y' } else { b'x' };
    vec![letter; 1 + text.iter().filter(|byte| **byte == letter).count()]
}

struct Wire<'a> {
    bytes: &'a [u8],
    piece: usize,
}

impl Wire<'_> {
    /// Any split gives the same messages and the same error, and each message survives a round trip.
    fn check<T: Debug + PartialEq, E: Debug + Display + PartialEq, F: Debug>(
        &self,
        decoder: impl FnMut(&mut BytesMut) -> Result<Option<T>, E> + Clone,
        encode: impl Fn(&T, &mut BytesMut) -> Result<(), F>,
        inspect: fn(&T),
    ) {
        let whole = decode(self.bytes, usize::MAX, decoder.clone());
        assert_eq!(whole, decode(self.bytes, self.piece, decoder.clone()), "the split matters");
        whole.1.iter().for_each(|error| messages::is_printable(error));
        for message in whole.0 {
            inspect(&message);
            let mut again = BytesMut::new();
            encode(&message, &mut again).expect("what was decoded cannot be encoded");
            assert_eq!(decode(&again, usize::MAX, decoder.clone()), (vec![message], None));
        }
    }
}

fn decode<T, E>(
    bytes: &[u8],
    piece: usize,
    mut decoder: impl FnMut(&mut BytesMut) -> Result<Option<T>, E>,
) -> (Vec<T>, Option<E>) {
    let (mut input, mut messages) = (BytesMut::new(), Vec::new());
    for chunk in bytes.chunks(piece) {
        input.extend_from_slice(chunk);
        while let Some(decoded) = decoder(&mut input).transpose() {
            match decoded {
                Ok(message) => messages.push(message),
                Err(error) => return (messages, Some(error)),
            }
        }
    }
    (messages, None)
}

/// Takes `bytes` as a frame and as a text. Neither may lose anything on the way to the other.
fn check_text_form(dialect: &(impl Dialect + Counterpart), from: Side, bytes: &[u8]) {
    if let Ok(Some(length)) = dialect.frame_length(from, bytes) {
        dialect.fields(from, &bytes[..length]);
        if let Ok(text) = dialect.to_text(from, &bytes[..length]) {
            let again = dialect.to_frame(from, &text).unwrap();
            // The padding in an agent's pointers is all that may be lost.
            let request = |frame: &[u8]| agent::Request::decode(&mut frame.into()).ok();
            let is_padded = dialect.name() == "agent" && matches!(bytes[0], 0x0a | 0x0c);
            assert!(again == bytes[..length] || is_padded && request(&again) == request(bytes));
        }
    }
    if let Ok(frame) = dialect.to_frame(from, bytes) {
        let text = dialect.to_text(from, &frame).expect("a frame from text has no text");
        assert_eq!(dialect.to_frame(from, &text).unwrap(), frame);
    }
}
