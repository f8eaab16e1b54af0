//! Sets an emulator up as a scenario says, and keeps its events going.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use wiredouble::Server;
use wiredouble::model::Model;

use super::file::{Action, Script, SharedAction, Step, Stub, Trigger, matcher};
use super::timeline::{Scheduler, Timeline};
use super::{Scenario, Vocabulary};
use crate::emulator::{Emulator, EmulatorOptions, Running, Transcript};
use crate::wire::Target;

impl<V: Vocabulary> Scenario for Script<V> {
    fn profile(&self) -> Option<&'static str> {
        self.profile
    }

    fn start(&self, given: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        self.play(Arc::new(self.with_options(given, V::start)?))
    }
}

impl<V: Vocabulary> Script<V> {
    /// Calls `make` with the shared options, in which `given` wins, and with `[options]`.
    pub(crate) fn with_options<T>(
        &self,
        given: &EmulatorOptions,
        make: impl FnOnce(&EmulatorOptions, &V::Options) -> Result<T>,
    ) -> Result<T> {
        let own_faults = self.head.faults.iter().map(|fault| &fault.0);
        let options = EmulatorOptions {
            profile: given.profile.or(self.profile),
            seed: given.seed.or(self.head.seed),
            frozen: given.frozen || self.head.frozen,
            faults: own_faults.chain(&given.faults).cloned().collect(),
            is_strict: self.head.strict,
            forbids_assumptions: given.forbids_assumptions || self.head.no_assumptions,
            is_isolated: given.is_isolated || self.head.isolated,
            // No client may see the emulator before its setup is done.
            holds_clients: true,
            ..given.clone()
        };
        make(&options, &self.head.options).map_err(|error| match &self.options_place {
            Some(place) => error.context(format!("{place}: cannot start with these options")),
            None => error,
        })
    }

    /// Does the setup, lets clients in and starts the events.
    pub(crate) fn play(&self, running: Arc<Running<V::Handle>>) -> Result<Box<dyn Emulator>> {
        let steps: Vec<_> = self.events.iter().map(|(_, step)| step.clone()).collect();
        let target = Arc::clone(&running);
        let timeline = Timeline::start(move |event| perform::<V>(target.handle(), &steps[event]))?;
        let scheduler = timeline.scheduler.clone();
        let playing = Playing::<V> { running, timeline: Mutex::new(Some(timeline)) };
        self.set_up(playing.running.handle(), &scheduler)?;
        Ok(Box::new(playing))
    }

    fn set_up(&self, handle: &V::Handle, scheduler: &Scheduler) -> Result<()> {
        for stub in &self.stubs {
            mount(handle, stub);
        }
        for expectation in &self.expectations {
            let counts = expectation.count.clone().map_or(1..=u64::MAX, |count| count.0);
            let matcher = matcher(&expectation.request, &expectation.with, expectation.verbatim);
            handle.stub(matcher).expect_range(counts).pass_through();
        }
        let (awaited, timed): (Vec<_>, Vec<_>) =
            (self.events.iter().map(|(trigger, _)| trigger).zip(0..))
                .partition(|(trigger, _)| trigger.on.is_some());
        for (trigger, event) in awaited {
            await_request(handle, trigger, scheduler.clone(), event);
        }
        self.setup.iter().try_for_each(|step| perform::<V>(handle, step))?;
        // A setup that stops accepting decides for itself when clients are let in.
        let shuts =
            |step: &Step<_>| matches!(step.action, Action::Shared(SharedAction::StopAccepting {}));
        if !self.setup.iter().any(shuts) {
            handle.resume_accepting()?;
        }
        let start = Instant::now();
        for (trigger, event) in timed {
            scheduler.schedule(start + trigger.after.0, event);
        }
        Ok(())
    }
}

fn mount<M: Model, R: Clone + Into<M::Reply>>(server: &Server<M>, stub: &Stub<R>) {
    let counts = stub.expect.clone().map_or(0..=u64::MAX, |count| count.0);
    let builder =
        server.stub(matcher(&stub.request, &stub.with, stub.verbatim)).expect_range(counts);
    let builder = builder.times(stub.times.unwrap_or(u64::MAX));
    match (&stub.reply_raw, &stub.reply_in_turn) {
        (Some(bytes), _) => builder.reply_raw(&bytes.0),
        (_, Some(replies)) => builder.reply_in_turn(replies.clone()),
        _ => builder.reply_all(stub.reply.iter().chain(stub.reply_all.iter().flatten()).cloned()),
    };
}

fn await_request<M: Model>(server: &Server<M>, trigger: &Trigger, to: Scheduler, event: usize) {
    let (seen, nth, after) = (AtomicU64::new(0), trigger.nth.map_or(1, u64::from), trigger.after.0);
    let count = move |_: &M::Request| {
        if seen.fetch_add(1, Relaxed) + 1 == nth {
            to.schedule(Instant::now() + after, event);
        }
        true
    };
    server.stub(matcher(&trigger.on, &trigger.with, trigger.verbatim)).when(count).pass_through();
}

fn perform<V: Vocabulary>(handle: &V::Handle, step: &Step<V::Action>) -> Result<()> {
    let done = match step.action.clone() {
        Action::Shared(action) => perform_shared(handle, action),
        Action::Own(action) => V::perform(handle, action),
    };
    done.with_context(|| step.place.clone())
}

fn perform_shared<M: Model>(server: &Server<M>, action: SharedAction) -> Result<()> {
    match action {
        SharedAction::Advance { by } => server.advance(by.0),
        SharedAction::Freeze {} => server.freeze(),
        SharedAction::Thaw {} => server.thaw(),
        SharedAction::Fault { spec } => server.fault(spec.0),
        SharedAction::ClearFaults {} => server.clear_faults(),
        SharedAction::DropConnections {} => server.drop_connections(),
        SharedAction::StopAccepting {} => server.stop_accepting()?,
        SharedAction::ResumeAccepting {} => server.resume_accepting()?,
        SharedAction::Hang {} => server.hang()?,
        SharedAction::Resume {} => server.resume()?,
        SharedAction::Restart {} => server.restart()?,
        SharedAction::RestartKeepingState {} => server.restart_keeping_state()?,
    }
    Ok(())
}

struct Playing<V: Vocabulary> {
    running: Arc<Running<V::Handle>>,
    timeline: Mutex<Option<Timeline>>,
}

impl<V: Vocabulary> Emulator for Playing<V> {
    fn target(&self) -> &Target {
        self.running.target()
    }

    fn wait_for_exit(&self, timeout: Duration) -> bool {
        self.running.wait_for_exit(timeout)
    }

    /// This ends the scenario, so that nothing can fail afterwards.
    fn verify(&self) -> Result<()> {
        let timeline = self.timeline.lock().ok().and_then(|mut timeline| timeline.take());
        let mut failures = timeline.map(Timeline::finish).unwrap_or_default();
        failures.extend(self.running.handle().stop().err().map(|unmet| unmet.to_string()));
        ensure!(failures.is_empty(), "{}", failures.join("\n"));
        Ok(())
    }

    fn skip_wait(&self) -> bool {
        self.running.skip_wait()
    }

    fn transcript(&self) -> Transcript {
        self.running.transcript()
    }

    fn assumptions(&self) -> Vec<String> {
        self.running.assumptions()
    }
}

impl<V: Vocabulary> Drop for Playing<V> {
    /// A caller that did not ask for the verdict gets no panic in its place.
    fn drop(&mut self) {
        let _ = self.verify();
    }
}
