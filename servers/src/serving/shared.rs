//! The state that a handle and its tasks share.

use std::any::Any;
use std::ops::{Deref, DerefMut};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use tokio::runtime::Handle;

use super::bell::Queue;
use super::clock::Clock;
use super::links::Links;
use super::listeners::Listeners;
use crate::Endpoint;
use crate::engine::Engine;
use crate::model::Model;
use crate::transport::lock;
use crate::transport::reentry::{Inside, is_inside};

/// How many panics of closures are kept for the test's failure message.
const KEPT_PANICS: usize = 10;

/// How often a thread goes through the queue of links before it leaves them to the supervisor.
const ROUNDS: usize = 2;

pub(super) struct Core<M: Model> {
    pub(super) engine: Engine<M>,
    pub(super) clock: Clock,
    pub(super) links: Links<M>,
    /// Set when the handle is dropped: nothing may wait for a client any longer.
    pub(super) is_stopping: bool,
    /// When the supervisor will next wake by itself.
    pub(super) alarm: Option<Instant>,
    /// The runtime of the clients on sockets, if its clock may be paused.
    pub(super) followed: Option<Handle>,
    /// Grows whenever bytes move.
    pub(super) transfers: u64,
    /// Messages of closures that panicked while a client was served.
    pub(super) panics: Vec<String>,
    /// What every connection reads into, so that an idle one holds no buffer.
    pub(super) buffer: Vec<u8>,
}

impl<M: Model> Core<M> {
    pub(super) fn new(engine: Engine<M>, clock: Clock) -> Self {
        Self {
            engine,
            clock,
            links: Links::new(),
            is_stopping: false,
            alarm: None,
            followed: None,
            transfers: 0,
            panics: Vec::new(),
            buffer: Vec::new(),
        }
    }

    pub(super) fn next_alarm(&self) -> Option<Instant> {
        let deadline = self.engine.next_deadline().and_then(|due| self.clock.instant_of(due));
        deadline.into_iter().chain(self.links.next_alarm()).min()
    }

    fn is_over(&self) -> bool {
        self.engine.has_exited() && self.engine.connection_count() == 0
    }

    pub(super) fn keep(&mut self, panic: &(dyn Any + Send)) {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        if self.panics.len() < KEPT_PANICS {
            self.panics.push(format!("a panic on the emulator's thread: {text}"));
        }
    }
}

pub(super) struct Shared<M: Model> {
    core: Mutex<Core<M>>,
    /// Held while waiting for `core`, so that a thread that is always busy cannot keep it.
    turnstile: Mutex<()>,
    /// Locked after `core`, never before it.
    pub(super) listeners: Arc<Mutex<Listeners>>,
    /// Nothing else is locked while this is.
    pub(super) queue: Mutex<Queue>,
    pub(super) runtime: Handle,
    pub(super) itself: Weak<Self>,
    identity: Arc<Endpoint>,
    exited: Condvar,
}

impl<M: Model> Shared<M> {
    pub(super) fn new(
        core: Core<M>,
        listeners: Arc<Mutex<Listeners>>,
        runtime: Handle,
    ) -> Arc<Self> {
        let identity = Arc::new(lock(&listeners).main.clone());
        Arc::new_cyclic(|itself| Self {
            core: Mutex::new(core),
            turnstile: Mutex::new(()),
            listeners,
            queue: Mutex::default(),
            runtime,
            itself: itself.clone(),
            identity,
            exited: Condvar::new(),
        })
    }

    /// Panics if this thread holds the lock already, as in a closure that calls back.
    pub(super) fn lock(&self) -> Locked<'_, M> {
        let inside = Inside::enter(&self.identity);
        let _turn = lock(&self.turnstile);
        Locked { core: lock(&self.core), shared: self, _inside: inside }
    }

    pub(super) fn is_entered(&self) -> bool {
        is_inside(&self.identity)
    }

    /// Like `update`, after taking in all that clients have sent. The handle's calls come this way.
    pub(super) fn catch_up_and<T>(&self, call: impl FnOnce(&mut Core<M>) -> T) -> T {
        self.update(|core| {
            core.catch_up(self);
            core.engine.run_until(core.engine.now());
            call(core)
        })
    }

    /// Takes in all that clients have sent, unless this thread is in the middle of that.
    pub(super) fn catch_up(&self) {
        if !self.is_entered() {
            self.update_guarded(|core| core.catch_up(self));
        }
    }

    /// Brings the engine up to the present, runs `call`, and acts on what that changed.
    fn update<T>(&self, call: impl FnOnce(&mut Core<M>) -> T) -> T {
        let core = &mut *self.lock();
        core.engine.run_until(core.clock.now());
        let result = call(core);
        for round in 0..=ROUNDS {
            // What falls due this instant has no alarm under a frozen clock.
            core.engine.run_until(core.engine.now());
            self.close_ports(core);
            if round == ROUNDS || lock(&self.queue).keys.is_empty() {
                break;
            }
            core.serve_queue(self);
        }
        let is_sooner = |due| core.alarm.is_none_or(|alarm| due < alarm);
        if core.is_stopping || core.next_alarm().is_some_and(is_sooner) {
            self.wake_supervisor();
        }
        if core.is_over() {
            self.exited.notify_all();
        }
        result
    }

    /// Like `update`, on behalf of a client or a timer: a panic is kept for the verdict.
    pub(super) fn update_guarded<T>(&self, call: impl FnOnce(&mut Core<M>) -> T) -> Option<T> {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.update(call)));
        outcome.map_err(|panic| self.lock().keep(&*panic)).ok()
    }

    pub(super) fn wake_supervisor(&self) {
        let supervisor = lock(&self.queue).supervisor.take();
        if let Some(supervisor) = supervisor {
            supervisor.wake();
        }
    }

    /// Has the emulator's thread close every connection and end.
    pub(super) fn shut_down(&self) {
        let core = &mut *self.lock();
        core.is_stopping = true;
        core.engine.wake_connections();
        self.wake_supervisor();
    }

    pub(super) fn wait_for_exit(&self, timeout: Duration) -> bool {
        // A wait leaves the serving to the emulator's thread. Were a program that polls here to take
        // turns with it, the allocator would keep the largest request's memory for each of them.
        if timeout.is_zero() || self.is_entered() {
            self.catch_up_and(|_| ());
        }
        let core = lock(&self.core);
        let waited = self.exited.wait_timeout_while(core, timeout, |core| !core.is_over());
        waited.unwrap_or_else(PoisonError::into_inner).0.is_over()
    }

    /// Closes the listeners that the model is done with, before any client can learn of it.
    pub(super) fn close_ports(&self, core: &mut Core<M>) {
        for port in core.engine.closed_ports.drain(..) {
            lock(&self.listeners).close_port(port);
        }
        if core.engine.has_exited() {
            core.links.drop_latecomers();
            lock(&self.listeners).release();
        }
    }
}

/// The emulator's lock. Links that still wait when it is given up go to the supervisor.
pub(super) struct Locked<'a, M: Model> {
    core: MutexGuard<'a, Core<M>>,
    shared: &'a Shared<M>,
    _inside: Inside,
}

impl<M: Model> Deref for Locked<'_, M> {
    type Target = Core<M>;

    fn deref(&self) -> &Core<M> {
        &self.core
    }
}

impl<M: Model> DerefMut for Locked<'_, M> {
    fn deref_mut(&mut self) -> &mut Core<M> {
        &mut self.core
    }
}

impl<M: Model> Drop for Locked<'_, M> {
    fn drop(&mut self) {
        let is_anyone_waiting = !lock(&self.shared.queue).keys.is_empty();
        if is_anyone_waiting {
            self.shared.wake_supervisor();
        }
    }
}
