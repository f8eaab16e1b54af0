//! What a protocol gives the serving layer: its messages, and a state machine with no I/O.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::fmt::{Debug, Display};
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};

#[doc(hidden)]
pub use crate::lexicon::Lexicon;
#[doc(hidden)]
pub use crate::rng::Rng;

/// Numbers an emulator's connections from 1, in order of arrival.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub(crate) u64);

crate::newtype::impl_number!(ConnectionId, u64);

impl ConnectionId {
    /// Where the journal puts what happens while no client is connected.
    pub const NONE: Self = Self(0);

    /// The number that the journal's text shows after `#`.
    ///
    /// ```
    /// assert_eq!(wiredouble::model::ConnectionId::NONE.number(), 0);
    /// ```
    pub fn number(self) -> u64 {
        self.0
    }
}

impl Display for ConnectionId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "#{}", self.0)
    }
}

/// How a connection came to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Origin {
    /// A client connected to the emulator's address, or in memory.
    Listener,
    /// A client connected to a further port that the model opened.
    Port(u32),
    /// The emulator dialled out.
    Dialled,
    /// The process's own standard input and output, or a start-up script.
    Console,
}

/// A message from a client. `Display` is the journal's form, so it hides secrets.
pub trait Request: Clone + Debug + Display + Send + Sync + 'static {
    /// What stubs and faults aim at, such as `vcl.list`, `load-conn` or `exec`.
    fn name(&self) -> Cow<'_, str>;

    /// The arguments in order, each under the key that stubs match it by.
    fn fields(&self) -> Vec<(String, Bytes)>;

    /// Whether the value under `key` must stay out of journals and failure messages.
    fn is_secret(&self, _key: &str) -> bool {
        false
    }

    /// What stubs and faults can aim at.
    #[doc(hidden)]
    fn lexicon() -> Lexicon {
        Lexicon::OPEN
    }

    /// About how much memory it takes beyond its size on the wire, for the journal's limit.
    #[doc(hidden)]
    fn overhead(&self) -> usize {
        0
    }
}

/// A message from the emulator. `Display` is the journal's form, so it hides secrets.
pub trait Reply: Clone + Debug + Display + Send + Sync + 'static {
    /// Appends the wire form, or leaves `out` alone and says why the message does not fit.
    fn write_to(&self, out: &mut BytesMut) -> Result<(), Box<dyn std::error::Error + Send + Sync>>;

    /// True for a message that does not end a request.
    fn is_event(&self) -> bool {
        false
    }

    /// True for a message that says that a request has failed.
    fn is_refusal(&self) -> bool {
        false
    }

    /// The protocol's own way of saying that this reply was cut short, if it has one.
    fn truncated(&self) -> Option<Self> {
        None
    }
}

/// One daemon's behaviour. It names the daemon's requests and replies; only the engine calls it.
pub trait Model: Send + Sized + 'static {
    /// What clients send.
    type Request: Request;
    /// What the daemon sends, events included.
    type Reply: Reply;

    /// A client arrived.
    #[doc(hidden)]
    fn connect(&mut self, cx: &mut Context<Self>, connection: ConnectionId, origin: Origin);

    /// Takes the next request off the front of `input`. `None` waits for more bytes.
    ///
    /// Bytes that make no request are consumed here, with any answer or close that they earn.
    #[doc(hidden)]
    fn decode(
        &mut self,
        cx: &mut Context<Self>,
        connection: ConnectionId,
        input: &mut BytesMut,
    ) -> Option<Self::Request>;

    /// Carries out a request that no stub answered.
    #[doc(hidden)]
    fn handle(&mut self, cx: &mut Context<Self>, connection: ConnectionId, request: &Self::Request);

    /// The connection is gone, whichever side ended it. `unread` is what `decode` left behind.
    #[doc(hidden)]
    fn disconnect(&mut self, cx: &mut Context<Self>, connection: ConnectionId, unread: &[u8]);

    /// Forgets what the real daemon loses in a restart. No connection is open.
    #[doc(hidden)]
    fn reset(&mut self, cx: &mut Context<Self>);

    /// When [`wake`](Self::wake) is next due, as time since the Unix epoch. Asked after every call.
    #[doc(hidden)]
    fn next_deadline(&self) -> Option<Duration> {
        None
    }

    /// Does all that is due at [`Context::now`].
    #[doc(hidden)]
    fn wake(&mut self, _cx: &mut Context<Self>) {}

    /// The emulator is about to stop: the last chance to send.
    #[doc(hidden)]
    fn stopping(&mut self, _cx: &mut Context<Self>) {}

    /// The daemon has been started anew with its state kept. No connection is open.
    #[doc(hidden)]
    fn restarted(&mut self, _cx: &mut Context<Self>) {}

    /// Whether the daemon can take no request now, from any client. Asked before each.
    #[doc(hidden)]
    fn is_busy(&self) -> bool {
        false
    }

    /// Whether a stub may answer. A daemon's gates, such as authentication, come before stubs.
    #[doc(hidden)]
    fn may_stub(&self, _connection: ConnectionId, _request: &Self::Request) -> bool {
        true
    }

    /// An event that could legally reach this connection now, for faults that interleave events.
    #[doc(hidden)]
    fn stray_event(&mut self, _cx: &mut Context<Self>, _to: ConnectionId) -> Option<Self::Reply> {
        None
    }
}

/// Who gets an event, and how many copies.
pub(crate) type Audience = BTreeMap<ConnectionId, usize>;

pub(crate) enum Effect<R> {
    Send(ConnectionId, R),
    Broadcast(Arc<Audience>, R),
    Close(ConnectionId),
    Hold(ConnectionId),
    Release(ConnectionId),
    Violation(ConnectionId, String),
    Misuse(ConnectionId, String),
    Unsupported(ConnectionId, String),
    Assume(String),
    ClosePort(u32),
    Exit,
}

/// Opens a further port for a model and gives its number.
pub(crate) type PortOpener = Box<dyn FnMut() -> std::io::Result<u32> + Send>;

/// A model's whole view of the world: the time, chance, and its connections.
#[doc(hidden)]
pub struct Context<M: Model> {
    pub(crate) now: Duration,
    pub(crate) rng: Rng,
    pub(crate) effects: VecDeque<Effect<M::Reply>>,
    pub(crate) open_port: PortOpener,
}

impl<M: Model> Debug for Context<M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Context").field("now", &self.now).finish_non_exhaustive()
    }
}

impl<M: Model> Context<M> {
    /// The emulator's time since the Unix epoch. It never goes back.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// The emulator's generator.
    pub fn rng(&mut self) -> &mut Rng {
        &mut self.rng
    }

    /// Queues a message. One for a connection that is gone is dropped.
    pub fn send(&mut self, to: ConnectionId, reply: M::Reply) {
        self.effects.push_back(Effect::Send(to, reply));
    }

    /// Queues an event, whose copies are made only as far as the limits on output let them through.
    #[cfg_attr(not(feature = "vici"), allow(dead_code))]
    pub(crate) fn broadcast(&mut self, to: Arc<Audience>, event: M::Reply) {
        self.effects.push_back(Effect::Broadcast(to, event));
    }

    /// Closes the connection once what is queued has been written.
    pub fn close(&mut self, connection: ConnectionId) {
        self.effects.push_back(Effect::Close(connection));
    }

    /// Takes no further request from this connection until [`release`](Self::release).
    pub fn hold(&mut self, connection: ConnectionId) {
        self.effects.push_back(Effect::Hold(connection));
    }

    /// Undoes [`hold`](Self::hold).
    pub fn release(&mut self, connection: ConnectionId) {
        self.effects.push_back(Effect::Release(connection));
    }

    /// Journals that the client broke the protocol, whether or not the daemon tolerates it.
    pub fn violation(&mut self, connection: ConnectionId, what: impl Into<String>) {
        self.effects.push_back(Effect::Violation(connection, what.into()));
    }

    /// Journals a violation that keeps to the protocol's letter, such as an unknown command.
    pub fn misuse(&mut self, connection: ConnectionId, what: impl Into<String>) {
        self.effects.push_back(Effect::Misuse(connection, what.into()));
    }

    /// Journals that the real daemon would have done something the emulator cannot.
    pub fn unsupported(&mut self, connection: ConnectionId, what: impl Into<String>) {
        self.effects.push_back(Effect::Unsupported(connection, what.into()));
    }

    /// Notes that an answer depends on a world that the test has not described. The text says what
    /// is assumed and which option would decide it. The same text is kept once.
    pub fn assume(&mut self, what: impl Into<String>) {
        self.effects.push_back(Effect::Assume(what.into()));
    }

    /// Listens on a fresh port, whose clients arrive as [`Origin::Port`].
    pub fn open_port(&mut self) -> std::io::Result<u32> {
        (self.open_port)()
    }

    /// Stops listening on a port from [`open_port`](Self::open_port).
    pub fn close_port(&mut self, port: u32) {
        self.effects.push_back(Effect::ClosePort(port));
    }

    /// Ends the emulator as if its process had exited, once what is queued has been written.
    pub fn exit(&mut self) {
        self.effects.push_back(Effect::Exit);
    }
}
