//! Sets an emulator up as a scenario says, and keeps its events going.

use std::path::Path;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::Value;
use wiredouble::Server;
use wiredouble::model::Model;

use super::action::{Action, SharedAction, Step, matcher};
use super::file::{Script, Trigger};
use super::stage::Stage;
use super::timeline::{Scheduler, Timeline};
use super::{Scenario, Vocabulary};
use crate::emulator::{Emulator, EmulatorOptions, Running, Transcript};
use crate::support::causes::explain;
use crate::support::lock;
use crate::wire::Target;

impl<V: Vocabulary> Scenario for Script<V> {
    fn profile(&self) -> Option<&'static str> {
        self.profile
    }

    fn start(&self, given: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        self.play(Arc::new(self.with_options(given, V::start)?))
    }

    fn check_request(&self, line: &[u8]) -> Result<()> {
        Step::<V>::of_line(line, None).map(drop)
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
        let copy = |(_, step): &(_, Step<V>)| Step {
            place: step.place.clone(),
            action: step.action.clone(),
        };
        let steps: Vec<Step<V>> = self.events.iter().map(copy).collect();
        let stage = Arc::new(Stage::<V>::new(running));
        let theirs = Arc::clone(&stage);
        let timeline = Timeline::start(move |event| {
            let failure = theirs.perform(&steps[event]).err();
            lock(&theirs.failures).extend(failure.as_ref().map(explain));
        })?;
        let scheduler = timeline.scheduler.clone();
        let playing = Playing { stage, timeline: Mutex::new(Some(timeline)) };
        self.set_up(&playing.stage, &scheduler)?;
        Ok(Box::new(playing))
    }

    fn set_up(&self, stage: &Stage<V>, scheduler: &Scheduler) -> Result<()> {
        let handle = stage.server();
        for stub in &self.stubs {
            stage.perform(stub)?;
        }
        let (awaited, timed): (Vec<_>, Vec<_>) =
            (self.events.iter().map(|(trigger, _)| trigger).zip(0..))
                .partition(|(trigger, _)| trigger.on.is_some());
        for (trigger, event) in awaited {
            await_request(handle, trigger, scheduler.clone(), event);
        }
        for step in &self.setup {
            stage.perform(step)?;
        }
        // A setup that stops accepting decides for itself when clients are let in.
        let shuts =
            |step: &Step<V>| matches!(step.action, Action::Shared(SharedAction::StopAccepting {}));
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

struct Playing<V: Vocabulary> {
    stage: Arc<Stage<V>>,
    timeline: Mutex<Option<Timeline>>,
}

impl<V: Vocabulary> Emulator for Playing<V> {
    fn target(&self) -> &Target {
        self.stage.running.target()
    }

    fn wait_for_exit(&self, timeout: Duration) -> bool {
        self.stage.running.wait_for_exit(timeout)
    }

    /// This ends the scenario, so that nothing can fail afterwards.
    fn verify(&self) -> Result<()> {
        self.stage.is_over.store(true, Relaxed);
        if lock(&self.timeline).take().is_some_and(|timeline| timeline.finish().is_err()) {
            lock(&self.stage.failures).push("an event of the scenario panicked".into());
        }
        self.stage.judge(self.stage.server().stop())
    }

    fn control(&self, line: &[u8]) -> Result<Value> {
        self.stage.perform(&Step::of_line(line, Some(Path::new("")))?)
    }

    fn skip_wait(&self) -> bool {
        self.stage.running.skip_wait()
    }

    fn transcript(&self) -> Transcript {
        self.stage.running.transcript()
    }

    fn assumptions(&self) -> Vec<String> {
        self.stage.running.assumptions()
    }
}

impl<V: Vocabulary> Drop for Playing<V> {
    /// A caller that did not ask for the verdict gets no panic in its place.
    fn drop(&mut self) {
        let _ = self.verify();
    }
}
