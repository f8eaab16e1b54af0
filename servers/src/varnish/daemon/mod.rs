//! The model: connections and their gates. What commands act on is in [`state`].

pub(crate) mod bans;
pub(crate) mod health;
mod output;
pub(crate) mod state;
pub(crate) mod vcls;

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::BytesMut;

pub(crate) use self::output::{Output, Refusal, syntax_message};
use self::state::{Secret, State};
use super::commands::{self, Access, Finding};
use super::wire::{Challenge, Problem, Reply, Request, RequestDecoder, Status, WireError};
use crate::model::{ConnectionId, Context, Model, Origin};

/// varnishd as a state machine. [`Varnishd`](super::Varnishd) serves one.
#[derive(Debug)]
pub struct VarnishdModel {
    pub(crate) state: State,
    /// What a restart goes back to.
    pub(crate) initial: State,
    sessions: BTreeMap<ConnectionId, Session>,
    pub(crate) fixed_challenge: Option<Challenge>,
    pub(crate) next_compile_takes: Option<Duration>,
    compilation: Option<Compilation>,
    /// Only the console is served yet.
    is_booting: bool,
    /// Connections that wait for their greeting.
    newcomers: Vec<(ConnectionId, Origin)>,
}

#[derive(Debug)]
struct Session {
    decoder: RequestDecoder,
    access: Access,
}

/// A slow compilation. The manager has one thread, so nobody is served meanwhile.
#[derive(Debug)]
struct Compilation {
    until: Duration,
    connection: ConnectionId,
    request: Request,
}

impl VarnishdModel {
    pub(crate) fn new(state: State, fixed_challenge: Option<Challenge>, is_booting: bool) -> Self {
        Self {
            initial: state.clone(),
            state,
            sessions: BTreeMap::new(),
            fixed_challenge,
            next_compile_takes: None,
            compilation: None,
            is_booting,
            newcomers: Vec::new(),
        }
    }

    pub(crate) fn finish_booting(&mut self, cx: &mut Context<Self>) {
        self.is_booting = false;
        self.resume(cx);
    }

    pub(crate) fn report_assumptions(&mut self, cx: &mut Context<Self>) {
        for what in std::mem::take(&mut self.state.assumptions) {
            cx.assume(what);
        }
    }

    /// Serves those who were kept waiting, unless they have to wait on.
    fn resume(&mut self, cx: &mut Context<Self>) {
        if self.compilation.is_none() {
            for (connection, origin) in std::mem::take(&mut self.newcomers) {
                self.connect(cx, connection, origin);
            }
            for open in self.sessions.keys() {
                cx.release(*open);
            }
        }
    }

    fn carry_out(&mut self, cx: &mut Context<Self>, connection: ConnectionId, request: &Request) {
        let mut access = self.sessions.get(&connection).map_or(Access::Granted, |open| open.access);
        let (reply, findings) = commands::run(&mut self.state, cx.now(), &mut access, request);
        if let Some(session) = self.sessions.get_mut(&connection) {
            session.access = access;
            session.decoder.set_authenticated(access == Access::Granted);
        }
        self.report_assumptions(cx);
        for finding in findings {
            match finding {
                Finding::Violation(what) => cx.violation(connection, what),
                Finding::Misuse(what) => cx.misuse(connection, what),
                Finding::Unsupported(what) => cx.unsupported(connection, what),
                Finding::ManagerDied => return cx.exit(),
            }
        }
        answer(cx, connection, access, reply);
    }

    fn refuse_line(&self, cx: &mut Context<Self>, to: ConnectionId, error: WireError) {
        let mut out = Output::new(self.state.params.cli_limit());
        out.put(self.state.release.syntax_error_prefix);
        let text = match error.problem {
            Problem::Empty => "Empty CLI command.\n".into(),
            problem => format!("Syntax Error: {}\n", syntax_message(problem)),
        };
        match error.problem {
            Problem::RequestTooLong | Problem::TooManyWords => {
                cx.unsupported(to, error.to_string())
            }
            _ => cx.violation(to, format!("a line was refused: {error}")),
        }
        let access = self.sessions.get(&to).map_or(Access::Granted, |session| session.access);
        answer(cx, to, access, out.finish(Err(Refusal::new(Status::SYNTAX, text))));
        if error.problem == Problem::RequestTooLong {
            cx.close(to);
        }
    }
}

fn answer(cx: &mut Context<VarnishdModel>, to: ConnectionId, access: Access, reply: Reply) {
    // Before authentication, any status but 200 closes the connection.
    let is_last =
        reply.status == Status::CLOSE || access != Access::Granted && reply.status != Status::OK;
    cx.send(to, reply);
    if is_last {
        cx.close(to);
    }
}

impl Model for VarnishdModel {
    type Request = Request;
    type Reply = Reply;

    fn connect(&mut self, cx: &mut Context<Self>, connection: ConnectionId, origin: Origin) {
        if self.compilation.is_some() || self.is_booting && origin != Origin::Console {
            self.newcomers.push((connection, origin));
            return cx.hold(connection);
        }
        // Where no authentication is asked for, the banner is the greeting.
        let access = if origin == Origin::Console || matches!(self.state.setup.secret, Secret::None)
        {
            let banner = Request::new(["banner"]);
            let (banner, _) =
                commands::run(&mut self.state, cx.now(), &mut Access::Granted, &banner);
            cx.send(connection, banner);
            Access::Granted
        } else {
            let challenge = self.fixed_challenge.unwrap_or_else(|| Challenge::random(cx.rng()));
            cx.send(connection, challenge.greeting());
            Access::Challenged(challenge)
        };
        let mut decoder = RequestDecoder::for_profile(self.state.setup.profile);
        decoder.set_authenticated(access == Access::Granted);
        self.sessions.insert(connection, Session { decoder, access });
    }

    fn decode(
        &mut self,
        cx: &mut Context<Self>,
        connection: ConnectionId,
        input: &mut BytesMut,
    ) -> Option<Request> {
        let decoder = &mut self.sessions.get_mut(&connection)?.decoder;
        let decoded = decoder.decode(input);
        if let Some(oddity) = decoder.take_oddity() {
            cx.violation(connection, oddity);
        }
        decoded.unwrap_or_else(|error| {
            self.refuse_line(cx, connection, error);
            None
        })
    }

    fn handle(&mut self, cx: &mut Context<Self>, connection: ConnectionId, request: &Request) {
        let compiles = matches!(request.command(), b"vcl.load" | b"vcl.inline")
            && self.may_stub(connection, request);
        let Some(delay) = self.next_compile_takes.take_if(|_| compiles) else {
            return self.carry_out(cx, connection, request);
        };
        for open in self.sessions.keys() {
            cx.hold(*open);
        }
        let (until, request) = (cx.now().saturating_add(delay), request.clone());
        self.compilation = Some(Compilation { until, connection, request });
    }

    fn disconnect(&mut self, cx: &mut Context<Self>, connection: ConnectionId, unread: &[u8]) {
        self.newcomers.retain(|(newcomer, _)| *newcomer != connection);
        let Some(session) = self.sessions.remove(&connection) else { return };
        if session.decoder.is_in_document() {
            cx.violation(connection, "the connection ended inside a here-document");
        } else if !unread.trim_ascii().is_empty() && !unread.contains(&b'\n') {
            cx.violation(connection, "the last line has no LF, so it was not carried out");
        }
    }

    fn reset(&mut self, cx: &mut Context<Self>) {
        self.compilation = None;
        self.state.stop_child();
        self.state = self.initial.clone();
        self.report_assumptions(cx);
        if self.state.child.take().is_some() {
            // A failed launch leaves the child stopped, which `status` shows.
            let _ = self.state.launch_child(cx.now());
        }
    }

    fn next_deadline(&self) -> Option<Duration> {
        self.compilation.as_ref().map(|compilation| compilation.until)
    }

    fn wake(&mut self, cx: &mut Context<Self>) {
        let Some(done) = self.compilation.take_if(|slow| slow.until <= cx.now()) else { return };
        self.carry_out(cx, done.connection, &done.request);
        self.resume(cx);
    }

    fn may_stub(&self, connection: ConnectionId, request: &Request) -> bool {
        commands::is_open_to_all(request.command())
            || self.sessions.get(&connection).is_some_and(|open| open.access == Access::Granted)
    }
}
