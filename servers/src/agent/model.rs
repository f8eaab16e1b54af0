//! The agent itself: who is being served, and what every guest refuses alike.

use std::borrow::Cow;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::{Bytes, BytesMut};

use super::guest::{Guest, LONGEST_COMMAND, MAIN, Party, Report};
use super::layout::Layout;
use super::wire::{self, Answer, Request, WorkerKind};
use crate::model::{self, ConnectionId, Context, Model, Origin};

const RACE: &str = "a job and its shell, or commands of a pipeline that share a file, take turns in a \
    fixed order, though in a real guest they race; a `wait`, a `sleep` or a `;` would decide that";

/// How many workers may exist at once.
const WORKER_LIMIT: usize = 64;

/// The agent's state machine.
pub struct AgentModel {
    pub(super) guest: Box<dyn Guest>,
    parties: BTreeMap<Party, Desk>,
    connections: BTreeMap<ConnectionId, Party>,
}

/// The connections of the agent or of one worker, which serves them one at a time.
#[derive(Default)]
struct Desk {
    /// The connection being served, then those that wait for their turn.
    queue: VecDeque<ConnectionId>,
    /// The first in the queue has had its READY.
    is_greeted: bool,
    /// The connection, possibly gone by now, whose request the guest is working on.
    busy_for: Option<ConnectionId>,
    /// The worker that the request under way is starting.
    starting: Option<Party>,
}

impl AgentModel {
    pub(super) fn new(guest: Box<dyn Guest>) -> Self {
        Self { guest, parties: [(MAIN, Desk::default())].into(), connections: BTreeMap::new() }
    }

    /// Acts on all that the guest has to report.
    pub(super) fn collect(&mut self, cx: &mut Context<Self>) {
        self.guest.set_time(cx.now());
        for report in self.guest.reports() {
            match report {
                Report::Answer(party, answer) => self.answer(cx, party, answer),
                Report::Unsupported(party, what) => {
                    let desk = self.parties.get(&party);
                    let connection = desk.and_then(|desk| desk.queue.front().copied());
                    cx.unsupported(connection.unwrap_or(ConnectionId::NONE), what);
                }
                Report::Raced => cx.assume(RACE),
                Report::Died(MAIN) => cx.exit(),
                Report::Died(worker) => self.end_worker(cx, worker),
            }
        }
    }

    fn answer(&mut self, cx: &mut Context<Self>, party: Party, mut answer: Answer) {
        let Some(desk) = self.parties.get_mut(&party) else { return };
        let Some(connection) = desk.busy_for.take() else { return };
        match (desk.starting.take(), &mut answer) {
            (Some(worker), Answer::WorkerStarted { port, .. }) => *port = worker,
            // The guest could not start it, so its port is given back.
            (Some(worker), _) => self.end_worker(cx, worker),
            (None, _) => {}
        }
        cx.send(connection, answer.or_too_large());
        cx.release(connection);
        self.greet_next(cx, party);
    }

    fn greet_next(&mut self, cx: &mut Context<Self>, party: Party) {
        if let Some(desk) = self.parties.get_mut(&party)
            && let Some(&next) = desk.queue.front()
            && !desk.is_greeted
            && desk.busy_for.is_none()
        {
            desk.is_greeted = true;
            cx.send(next, Answer::Ready);
            cx.release(next);
        }
    }

    fn start_worker(
        &mut self,
        cx: &mut Context<Self>,
        from: Party,
        kind: WorkerKind,
    ) -> Result<Party, String> {
        // One of the parties is the agent itself.
        if self.parties.len() > WORKER_LIMIT {
            return Err(format!("the limit is {WORKER_LIMIT} workers"));
        }
        let worker = cx.open_port().map_err(|cause| cause.to_string())?;
        self.parties.insert(worker, Desk::default());
        self.guest.spawn(from, kind, worker);
        Ok(worker)
    }

    fn end_worker(&mut self, cx: &mut Context<Self>, worker: Party) {
        let Some(desk) = self.parties.remove(&worker) else { return };
        for connection in desk.queue {
            cx.close(connection);
        }
        if let Some(unborn) = desk.starting {
            self.end_worker(cx, unborn);
        }
        cx.close_port(worker);
        self.guest.end_worker(worker);
    }

    /// Hands `request` to the guest. The error is the text of an ERROR.
    fn begin(
        &mut self,
        cx: &mut Context<Self>,
        connection: ConnectionId,
        request: &Request,
    ) -> Result<(), String> {
        let party = self.connections.get(&connection).copied().unwrap_or(MAIN);
        check(request).inspect_err(|problem| cx.violation(connection, problem))?;
        if let Request::Exec(text) | Request::ExecAsync(text) | Request::ReadFile(text) = request
            && str::from_utf8(text).is_err()
        {
            cx.violation(connection, "a command or a path to read is not UTF-8");
        }
        self.guest.set_time(cx.now());
        let mut starting = None;
        match request {
            Request::SpawnWorker(kind) => starting = Some(self.start_worker(cx, party, *kind)?),
            _ => self.guest.submit(party, request),
        }
        if let Some(desk) = self.parties.get_mut(&party) {
            (desk.busy_for, desk.starting) = (Some(connection), starting);
        }
        cx.hold(connection);
        Ok(())
    }
}

fn check(request: &Request) -> Result<(), String> {
    match request {
        Request::Exec(text) | Request::ExecAsync(text) if text.len() > LONGEST_COMMAND => {
            Err(format!("a command has at most {LONGEST_COMMAND} bytes"))
        }
        Request::Exec(text)
        | Request::ExecAsync(text)
        | Request::ReadFile(text)
        | Request::WriteFile { path: text, .. }
            if text.contains(&0) =>
        {
            Err("a command or a path cannot hold a NUL".into())
        }
        _ => match Layout::of(request) {
            Some(Err(problem)) => Err(problem),
            _ => Ok(()),
        },
    }
}

impl Model for AgentModel {
    type Request = Request;
    type Reply = Answer;

    fn connect(&mut self, cx: &mut Context<Self>, connection: ConnectionId, origin: Origin) {
        let party = if let Origin::Port(port) = origin { port } else { MAIN };
        let Some(desk) = self.parties.get_mut(&party) else { return cx.close(connection) };
        desk.queue.push_back(connection);
        self.connections.insert(connection, party);
        cx.hold(connection);
        self.greet_next(cx, party);
    }

    fn decode(
        &mut self,
        cx: &mut Context<Self>,
        connection: ConnectionId,
        input: &mut BytesMut,
    ) -> Option<Request> {
        Request::decode(input).unwrap_or_else(|error| {
            cx.violation(connection, error.to_string());
            cx.send(connection, Answer::error(&error));
            // After any other error the frame has been consumed, and the connection goes on.
            if matches!(error, wire::Error::TooLarge(_)) {
                input.clear();
                cx.close(connection);
            }
            None
        })
    }

    fn handle(&mut self, cx: &mut Context<Self>, connection: ConnectionId, request: &Request) {
        if *request == Request::Shutdown {
            // The protocol has no answer of its own for a shutdown.
            cx.send(connection, Answer::Ready);
            return cx.exit();
        }
        match self.begin(cx, connection, request) {
            Ok(()) => self.collect(cx),
            Err(problem) => cx.send(connection, Answer::error(problem)),
        }
    }

    fn disconnect(&mut self, cx: &mut Context<Self>, connection: ConnectionId, unread: &[u8]) {
        if matches!(wire::frame_length(unread), Ok(None)) && !unread.is_empty() {
            cx.violation(connection, "the connection ended inside a frame");
        }
        let Some(party) = self.connections.remove(&connection) else { return };
        let Some(desk) = self.parties.get_mut(&party) else { return };
        let was_served = desk.queue.front() == Some(&connection);
        desk.queue.retain(|other| *other != connection);
        if was_served {
            desk.is_greeted = false;
        }
        // A worker exits when its client leaves, while the agent goes on to the next.
        if was_served && party != MAIN {
            self.end_worker(cx, party);
            self.collect(cx);
        }
        self.greet_next(cx, party);
    }

    fn reset(&mut self, cx: &mut Context<Self>) {
        let before = std::mem::replace(&mut self.parties, [(MAIN, Desk::default())].into());
        for port in before.into_keys().filter(|party| *party != MAIN) {
            cx.close_port(port);
        }
        self.guest.reboot(cx.rng());
    }

    fn next_deadline(&self) -> Option<Duration> {
        self.guest.next_deadline()
    }

    fn wake(&mut self, cx: &mut Context<Self>) {
        self.collect(cx);
    }
}

impl std::fmt::Debug for AgentModel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("AgentModel").finish_non_exhaustive()
    }
}

/// The name is the type in lower case, such as `write_file`; the fields are the text form's.
impl model::Request for Request {
    fn name(&self) -> Cow<'_, str> {
        self.lower_case_name().into()
    }

    fn fields(&self) -> Vec<(String, Bytes)> {
        self.field_values()
    }

    fn lexicon() -> model::Lexicon {
        super::lexicon::LEXICON
    }

    fn overhead(&self) -> usize {
        match self {
            Self::Syscall(call) | Self::SyscallPtr(call) => {
                size_of_val(&call.args[..])
                    + size_of_val(&call.buffers[..])
                    + size_of_val(&call.pointers[..])
            }
            Self::IoctlBuf(call) => size_of_val(&call.pointers[..]),
            _ => 0,
        }
    }
}

impl model::Reply for Answer {
    fn write_to(&self, out: &mut BytesMut) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.encode(out)?)
    }

    fn is_refusal(&self) -> bool {
        matches!(self, Self::Error(_))
    }
}
