//! Carries out actions on a running emulator.

use std::collections::BTreeMap;
use std::pin::pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::task::{Context as Task, Poll, Wake, Waker};
use std::thread::Thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use wiredouble::Server;
use wiredouble::journal::Entry;
use wiredouble::model::Model;
use wiredouble::stub::{Detached, Mounted};

use super::action::{Action, Expectation, Selection, SharedAction, Step, Stub, matcher};
use super::entries::{self, Kind, Secrets};
use super::{Time, Vocabulary, seconds_out};
use crate::emulator::Running;
use crate::support::lock;

/// How long a wait lasts if it names no `timeout`.
const PATIENCE: Duration = Duration::from_secs(5);

/// How soon a wait notices that the emulator is to end.
const END_CHECK: Duration = Duration::from_millis(50);

pub(super) struct Stage<V: Vocabulary> {
    pub(super) running: Arc<Running<V::Handle>>,
    /// The timed events that have failed since the last verdict.
    pub(super) failures: Mutex<Vec<String>>,
    pub(super) is_over: AtomicBool,
    named_stubs: Mutex<BTreeMap<String, Detached>>,
}

impl<V: Vocabulary> Stage<V> {
    pub(super) fn new(running: Arc<Running<V::Handle>>) -> Self {
        let (failures, is_over, named_stubs) = Default::default();
        Self { running, failures, is_over, named_stubs }
    }

    pub(super) fn server(&self) -> &Server<V::Model> {
        self.running.handle()
    }

    pub(super) fn perform(&self, step: &Step<V>) -> Result<Value> {
        let done = match step.action.clone() {
            Action::Shared(action) => self.perform_shared(action),
            Action::Own(action) => V::perform(self.running.handle(), action),
        };
        step.place.iter().fold(done, |done, place| done.with_context(|| place.clone()))
    }

    /// Adds the events that have failed to the emulator's own verdict.
    pub(super) fn judge(&self, verdict: Result<(), wiredouble::Error>) -> Result<()> {
        let mut failures = std::mem::take(&mut *lock(&self.failures));
        failures.extend(verdict.err().map(|unmet| unmet.to_string()));
        ensure!(failures.is_empty(), "{}", failures.join("\n"));
        Ok(())
    }

    #[expect(clippy::unit_arg, reason = "an action without a result answers null")]
    fn perform_shared(&self, action: SharedAction<V::Reply>) -> Result<Value> {
        let server = self.server();
        let patience = |timeout: Option<Time>| timeout.map_or(PATIENCE, |time| time.0);
        Ok(match action {
            SharedAction::Advance { by } => server.advance(by.0).into(),
            SharedAction::SkipWait {} => server.skip_wait().into(),
            SharedAction::Freeze {} => server.freeze().into(),
            SharedAction::Thaw {} => server.thaw().into(),
            SharedAction::Now {} => seconds_out(server.now()),
            SharedAction::Fault { spec } => server.fault(spec.0).into(),
            SharedAction::ClearFaults {} => server.clear_faults().into(),
            SharedAction::DropConnections {} => server.drop_connections().into(),
            SharedAction::StopAccepting {} => server.stop_accepting()?.into(),
            SharedAction::ResumeAccepting {} => server.resume_accepting()?.into(),
            SharedAction::Hang {} => server.hang()?.into(),
            SharedAction::Resume {} => server.resume()?.into(),
            SharedAction::Restart {} => server.restart()?.into(),
            SharedAction::RestartKeepingState {} => server.restart_keeping_state()?.into(),
            SharedAction::Stop {} => self.judge(server.stop())?.into(),
            SharedAction::Stub(it) => self.name(it.name.clone(), || stub(server, it))?.into(),
            SharedAction::Expect(it) => self.name(it.name.clone(), || expect(server, it))?.into(),
            SharedAction::Hits { name } => self.named(&name)?.hits().into(),
            SharedAction::RemoveStub { name } => {
                let stub = self.named(&name)?;
                lock(&self.named_stubs).remove(&name);
                stub.remove()?.into()
            }
            SharedAction::WaitFor(it) => {
                let matcher = matcher(&it.request, &it.with, it.verbatim);
                let request = self.wait(server.wait_for_async(matcher, patience(it.timeout)))??;
                entries::request::<V>(&request, it.secrets)
            }
            SharedAction::WaitForEntry { kind, connection, timeout } => {
                let wanted =
                    Selection { kind: Some(kind), connection, secrets: Secrets::default() };
                let timeout = patience(timeout);
                let found = self.wait(server.wait_for_entry_async(|it| wanted.has(it), timeout))?;
                let missed = || format!("waited {timeout:?} in vain for a {} entry", json!(kind));
                entries::entry::<V>(&found.ok().with_context(missed)?, wanted.secrets)
            }
            SharedAction::WaitForExit { timeout } => self.wait_for_exit(patience(timeout)).into(),
            SharedAction::Journal(wanted) => self.journal(&wanted),
            SharedAction::JournalText {} => server.journal().to_string().into(),
            SharedAction::ClearJournal {} => server.clear_journal().into(),
            SharedAction::Assumptions {} => server.assumptions().into(),
            SharedAction::Verify {} => self.judge(server.verify())?.into(),
        })
    }

    fn journal(&self, wanted: &Selection) -> Value {
        let journal = self.server().journal();
        let overflow = json!({ "connection": 0, "kind": "overflow", "dropped": journal.dropped() });
        let selected = journal.entries().filter(|entry| wanted.has(entry));
        let selected = selected.map(|entry| entries::entry::<V>(entry, wanted.secrets));
        (journal.dropped() > 0).then_some(overflow).into_iter().chain(selected).collect()
    }

    /// Mounts a stub, and keeps it under its name if it has one.
    fn name<'a>(
        &self,
        name: Option<String>,
        mount: impl FnOnce() -> Mounted<'a, V::Model>,
    ) -> Result<()> {
        let mut named = lock(&self.named_stubs);
        match name {
            Some(name) if named.contains_key(&name) => bail!("a stub is called {name:?} already"),
            Some(name) => drop(named.insert(name, mount().detach())),
            None => drop(mount()),
        }
        Ok(())
    }

    fn named(&self, name: &str) -> Result<Mounted<'_, V::Model>> {
        let named = lock(&self.named_stubs);
        let Some(stub) = named.get(name) else {
            let guess = wiredouble::text::nearest(name, named.keys().map(String::as_str));
            let guess = guess.map(|it| format!("; did you mean {it:?}?")).unwrap_or_default();
            bail!("no stub has the `name` {name:?}{guess}");
        };
        Ok(stub.clone().on(self.server()))
    }

    /// Waits for `future`, but does not hold up the emulator's end.
    fn wait<T>(&self, future: impl Future<Output = T>) -> Result<T> {
        let (mut future, waker) = (pin!(future), Waker::from(Arc::new(Sleeper::this_thread())));
        loop {
            if let Poll::Ready(outcome) = future.as_mut().poll(&mut Task::from_waker(&waker)) {
                return Ok(outcome);
            }
            ensure!(!self.is_over.load(Relaxed), "the emulator ended during the wait");
            std::thread::park_timeout(END_CHECK);
        }
    }

    fn wait_for_exit(&self, timeout: Duration) -> bool {
        let start = Instant::now();
        loop {
            let left = timeout.saturating_sub(start.elapsed());
            let has_ended = self.server().wait_for_exit(left.min(END_CHECK));
            if has_ended || left <= END_CHECK || self.is_over.load(Relaxed) {
                return has_ended;
            }
        }
    }
}

impl Selection {
    fn has<M: Model>(&self, entry: &Entry<M>) -> bool {
        self.kind.is_none_or(|kind| kind == Kind::of(entry))
            && self.connection.is_none_or(|number| number == entry.connection.number())
    }
}

fn stub<M: Model, R: Into<M::Reply>>(server: &Server<M>, it: Stub<R>) -> Mounted<'_, M> {
    let builder = server
        .stub(matcher(&it.request, &it.with, it.verbatim))
        .expect_range(it.expect.map_or(0..=u64::MAX, |count| count.0))
        .times(it.times.unwrap_or(u64::MAX));
    match (it.reply_raw, it.reply_in_turn) {
        (Some(bytes), _) => builder.reply_raw(bytes.0),
        (_, Some(replies)) => builder.reply_in_turn(replies),
        _ => builder.reply_all(it.reply.into_iter().chain(it.reply_all.into_iter().flatten())),
    }
}

fn expect<M: Model>(server: &Server<M>, it: Expectation) -> Mounted<'_, M> {
    let counts = it.count.map_or(1..=u64::MAX, |count| count.0);
    server.stub(matcher(&it.request, &it.with, it.verbatim)).expect_range(counts).pass_through()
}

struct Sleeper(Thread);

impl Sleeper {
    fn this_thread() -> Self {
        Self(std::thread::current())
    }
}

impl Wake for Sleeper {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}
