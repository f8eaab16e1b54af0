//! An emulator with no socket, thread or clock: bytes and the time go in, bytes come out.
//!
//! [`Server`](crate::Server) drives an [`Engine`] from tokio. Fuzzers drive one directly.

mod connection;
mod dispatch;
pub(crate) mod doubts;
mod hang;
mod limits;
mod outbox;
pub(crate) mod stubs;

use std::collections::{BTreeMap, VecDeque};
use std::task::Waker;
use std::time::Duration;

use bytes::BytesMut;

use self::connection::Connection;
pub use self::outbox::Output;
use self::stubs::StubTable;
use crate::fault::{FaultTable, Step};
use crate::journal::{Entry, Event, Journal, Recorder};
use crate::model::{ConnectionId, Context, Model, Origin, PortOpener, Rng};
use crate::settings::Settings;
use crate::{Error, Fault};

/// A model with its connections, journal, stubs and faults. Each protocol's builder makes one.
pub struct Engine<M: Model> {
    model: M,
    cx: Context<M>,
    connections: BTreeMap<ConnectionId, Connection>,
    last_connection: u64,
    connection_limit: usize,
    /// Connections that may have requests waiting.
    runnable: VecDeque<ConnectionId>,
    /// Those whose turn came while the daemon took no requests.
    put_off: VecDeque<ConnectionId>,
    /// The connection whose request is being carried out.
    asking: Option<ConnectionId>,
    /// The sum of every connection's `unsolicited`.
    unsolicited: usize,
    /// The sum of what every connection has yet to read.
    unread: usize,
    /// The buffer that replies are encoded in, kept to save an allocation for each.
    scratch: BytesMut,
    faults: FaultTable,
    has_exited: bool,
    is_hung: bool,
    pub(crate) recorder: Recorder<M>,
    pub(crate) stubs: StubTable<M>,
    /// Ports that the model has given up and whose listeners are still to be closed.
    pub(crate) closed_ports: Vec<u32>,
}

impl<M: Model> Engine<M> {
    pub(crate) fn new(
        settings: &Settings,
        now: Duration,
        open_port: PortOpener,
        make_model: impl FnOnce(&mut Context<M>) -> Result<M, Error>,
    ) -> Result<Self, Error> {
        let mut rng = match settings.seed {
            Some(seed) => Rng::seeded(seed),
            None => Rng::unpredictable().map_err(Error::System)?,
        };
        let mut faults = FaultTable::new(rng.fork());
        for fault in &settings.faults {
            faults.add(fault.clone());
        }
        let mut cx = Context { now, rng, effects: VecDeque::new(), open_port };
        let mut engine = Self {
            model: make_model(&mut cx)?,
            cx,
            connections: BTreeMap::new(),
            last_connection: 0,
            connection_limit: settings.connection_limit,
            runnable: VecDeque::new(),
            put_off: VecDeque::new(),
            asking: None,
            unsolicited: 0,
            unread: 0,
            scratch: BytesMut::new(),
            faults,
            has_exited: false,
            is_hung: false,
            recorder: Recorder::new(settings.journal_limit, settings.open_journal_file()?),
            stubs: StubTable::new(),
            closed_ports: Vec::new(),
        };
        for fault in &settings.faults {
            engine.stubs.doubt_fault(fault, None, &engine.recorder.journal);
        }
        engine.settle();
        Ok(engine)
    }

    /// Lets a client in. Past the limit on connections, its only output is [`Output::Close`].
    pub fn connect(&mut self, origin: Origin) -> ConnectionId {
        self.last_connection += 1;
        let id = ConnectionId(self.last_connection);
        if self.has_exited {
            return id;
        }
        if self.connections.len() >= self.connection_limit {
            let what = format!("refused: the limit is {} connections", self.connection_limit);
            self.record(id, Event::Unsupported(what), 0);
            return id;
        }
        self.connections.insert(id, Connection::default());
        self.record(id, Event::Connected, 0);
        self.aim_faults(id, None);
        self.with(|model, cx| model.connect(cx, id, origin));
        id
    }

    /// Takes bytes from a client and carries out the requests that they complete.
    pub fn receive(&mut self, from: ConnectionId, bytes: &[u8]) {
        if let Some(connection) = self.connections.get_mut(&from).filter(|c| !c.is_closing) {
            connection.input.extend_from_slice(bytes);
            self.runnable.push_back(from);
            self.settle();
            self.limit_unfinished(from);
        }
    }

    /// The client has finished writing. What it already sent is still answered, unless the daemon
    /// is too busy to take any request: charon then mostly forgets what a departed client sent.
    pub fn end_input(&mut self, from: ConnectionId) {
        if self.model.is_busy() {
            self.disconnect(from);
        } else if let Some(connection) = self.connections.get_mut(&from) {
            connection.input_ended = true;
            self.runnable.push_back(from);
            self.settle();
        }
    }

    /// Ends a connection at once, dropping what is queued for it.
    pub fn disconnect(&mut self, id: ConnectionId) {
        self.abort(id);
        self.settle();
    }

    /// What to do next on a connection, or `None` while there is nothing.
    pub fn next_output(&mut self, id: ConnectionId) -> Option<Output> {
        self.note_written(id);
        let Some(connection) = self.connections.get_mut(&id) else { return Some(Output::Close) };
        let mut output = connection.outbox.pop(&mut self.faults.rng);
        if let Some(Output::Write(bytes)) = &output {
            connection.writing = bytes.len();
        }
        // A client that has finished writing is not kept waiting behind a fault.
        if connection.input_ended && connection.outbox.is_barred() && output.is_none() {
            output = Some(Output::Close);
        }
        // No more can be unsolicited than is still queued.
        let drained = connection.unsolicited.saturating_sub(connection.outbox.queued_bytes());
        connection.unsolicited -= drained;
        self.unsolicited -= drained;
        if matches!(output, Some(Output::Close | Output::Reset)) {
            self.disconnect(id);
        }
        output
    }

    /// Counts the output handed out last as written, since its owner has come back for more.
    /// Requests that waited for the client to read can then go on.
    fn note_written(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id).filter(|c| c.writing > 0) else {
            return;
        };
        let may_have_waited = connection.unread() > limits::SMALL;
        self.unread -= std::mem::take(&mut connection.writing);
        connection.unread_since = self.recorder.recorded;
        if may_have_waited {
            self.runnable.push_back(id);
            self.settle();
        }
    }

    /// All the bytes that are ready for a client, skipping pauses.
    pub fn drain(&mut self, id: ConnectionId) -> Vec<u8> {
        let mut drained = Vec::new();
        loop {
            match self.next_output(id) {
                Some(Output::Write(bytes)) => drained.extend_from_slice(&bytes),
                Some(Output::Pause(_)) => {}
                Some(Output::Close | Output::Reset) | None => return drained,
            }
        }
    }

    /// Whether the connection has yet to give its [`Output::Close`].
    pub fn is_open(&self, id: ConnectionId) -> bool {
        self.connections.contains_key(&id)
    }

    /// The emulator's time since the Unix epoch.
    pub fn now(&self) -> Duration {
        self.cx.now
    }

    /// Moves the time on. All that falls due happens in order, each at its own time.
    pub fn advance(&mut self, by: Duration) {
        self.run_until(self.cx.now.saturating_add(by.min(crate::text::LONGEST_DURATION)));
    }

    /// What has happened so far.
    pub fn journal(&self) -> &Journal<M> {
        &self.recorder.journal
    }

    /// Adds a fault.
    pub fn fault(&mut self, fault: Fault) {
        self.faults.add(fault);
    }

    /// Removes every fault, and lets stalled and withheld output go.
    pub fn clear_faults(&mut self) {
        self.faults.clear();
        for connection in self.connections.values_mut() {
            connection.outbox.lift(&Step::Stall);
            connection.outbox.lift(&Step::AwaitRequest);
            connection.wake();
        }
    }

    /// Whether the daemon has ended by its own doing, as after the agent's shutdown.
    pub fn has_exited(&self) -> bool {
        self.has_exited
    }

    /// Calls into the model, then carries out what it asked for.
    pub(crate) fn with<T>(&mut self, call: impl FnOnce(&mut M, &mut Context<M>) -> T) -> T {
        let result = call(&mut self.model, &mut self.cx);
        self.settle();
        result
    }

    pub(crate) fn run_until(&mut self, time: Duration) {
        while let Some(due) = self.next_deadline().filter(|due| *due <= time) {
            // A deadline that has already passed must not turn the clock back.
            self.cx.now = self.cx.now.max(due);
            self.with(M::wake);
        }
        self.cx.now = self.cx.now.max(time);
    }

    pub(crate) fn next_deadline(&self) -> Option<Duration> {
        self.model.next_deadline().filter(|_| !self.has_exited && !self.is_hung)
    }

    /// The time until the model's next deadline, if a client is waiting for an answer.
    pub(crate) fn awaited_time(&self) -> Option<Duration> {
        let due = self.next_deadline().filter(|_| self.connections.values().any(|c| c.is_held))?;
        Some(due.saturating_sub(self.cx.now))
    }

    pub(crate) fn connection_count(&self) -> usize {
        self.connections.len()
    }

    pub(crate) fn wants_input(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|own| own.wants_input(self.is_crowded()))
    }

    /// Whether the client waits for an answer that takes time.
    pub(crate) fn is_held(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|own| own.is_held)
    }

    /// Whether a fault withholds the client's output for no set time.
    pub(crate) fn is_barred(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|own| own.outbox.is_barred())
    }

    /// Wakes `waker` once when the connection has news.
    pub(crate) fn watch(&mut self, id: ConnectionId, waker: Option<&Waker>) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.waker = waker.cloned();
        }
    }

    pub(crate) fn wake_connections(&mut self) {
        for connection in self.connections.values_mut() {
            connection.wake();
        }
    }

    pub(crate) fn disconnect_all(&mut self) {
        while let Some((&id, _)) = self.connections.last_key_value() {
            self.disconnect(id);
        }
    }

    /// Lets the model say its last words, and closes every connection behind them.
    pub(crate) fn stop(&mut self) {
        if !self.has_exited {
            self.with(|model, cx| {
                model.stopping(cx);
                cx.exit();
            });
            // Those that were closing already may have slept through a hang.
            self.wake_connections();
        }
    }

    pub(crate) fn restart(&mut self, keep_state: bool) {
        self.disconnect_all();
        self.has_exited = false;
        self.is_hung = false;
        self.with(if keep_state { M::restarted } else { M::reset });
    }

    fn record(&mut self, connection: ConnectionId, event: Event<M>, size: usize) {
        self.recorder.record(Entry {
            connection,
            time: self.cx.now,
            event,
            size,
            is_misuse: false,
        });
    }
}

impl<M: Model> std::fmt::Debug for Engine<M> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("now", &self.cx.now).finish_non_exhaustive()
    }
}
