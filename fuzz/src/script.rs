//! Reads an input as what several clients do to one emulator.
//!
//! Steps are separated by [`SEPARATOR`], and a step's first byte says what it is. Requests are in
//! their text form, where a mutation does not have to mend a length.

use std::fmt::Debug;
use std::time::Duration;

use bytes::BytesMut;
use wiredouble::engine::Engine;
use wiredouble::model::{ConnectionId, Model, Origin};
use wiredouble_conformance::internal::{Dialect, Side};

pub(crate) const SEPARATOR: u8 = 0x1e;

const MOST_STEPS: usize = 64;

pub(crate) const CLIENTS: usize = 3;

pub(crate) enum Step<'a> {
    /// A text form, or after `#` the very bytes.
    Send(Vec<u8>),
    /// `*`: bytes for the target's own generator.
    Generate(&'a [u8]),
    /// `+`: the square of the next byte in tenths of a second, so less than two hours.
    Advance(Duration),
    /// `@`: another client goes on, with a new connection if it has lost its own.
    Switch(usize),
    /// `!`
    EndInput,
    /// `.`
    Disconnect,
}

pub(crate) fn steps<'a>(script: &'a [u8], dialect: &impl Dialect) -> Vec<Step<'a>> {
    let read = |step: &'a [u8]| match step {
        [b'#', bytes @ ..] => Step::Send(bytes.into()),
        [b'*', bytes @ ..] => Step::Generate(bytes),
        [b'+', root] => Step::Advance(Duration::from_millis(100) * u32::from(*root).pow(2)),
        [b'@', client] => Step::Switch(usize::from(*client) % CLIENTS),
        [b'!'] => Step::EndInput,
        [b'.'] => Step::Disconnect,
        text => Step::Send(dialect.to_frame(Side::Client, text).unwrap_or_default()),
    };
    script.split(|byte| *byte == SEPARATOR).take(MOST_STEPS).map(read).collect()
}

/// The clients' connections, and whose turn it is.
pub(crate) struct Clients {
    pub(crate) all: [ConnectionId; CLIENTS],
    pub(crate) turn: usize,
}

impl Clients {
    pub(crate) fn connect<M: Model>(engine: &mut Engine<M>) -> Self {
        Self { all: std::array::from_fn(|_| engine.connect(Origin::Listener)), turn: 0 }
    }

    pub(crate) fn current(&self) -> ConnectionId {
        self.all[self.turn]
    }

    pub(crate) fn take<M: Model>(&mut self, engine: &mut Engine<M>, step: &Step<'_>) {
        match step {
            Step::Send(bytes) => engine.receive(self.current(), bytes),
            Step::Generate(_) => {}
            Step::Advance(time) => engine.advance(*time),
            Step::Switch(turn) => {
                self.turn = *turn;
                if !engine.is_open(self.current()) {
                    self.all[*turn] = engine.connect(Origin::Listener);
                }
            }
            Step::EndInput => engine.end_input(self.current()),
            Step::Disconnect => engine.disconnect(self.current()),
        }
    }
}

/// All that has come for a client, which must decode to the last byte.
pub(crate) fn replies<M: Model, E: Debug>(
    engine: &mut Engine<M>,
    client: ConnectionId,
    decode: fn(&mut BytesMut) -> Result<Option<M::Reply>, E>,
) -> Vec<M::Reply> {
    let mut wire = BytesMut::from(&engine.drain(client)[..]);
    let all = std::iter::from_fn(|| decode(&mut wire).expect("a reply is malformed")).collect();
    assert!(wire.is_empty(), "a reply is cut short: {wire:?}");
    all
}

/// No reply may have been dropped because the protocol could not carry it.
pub(crate) fn assert_all_was_sent<M: Model>(engine: &Engine<M>) {
    assert_eq!(engine.journal().unsupported().find(|what| what.starts_with("not sent")), None);
}
