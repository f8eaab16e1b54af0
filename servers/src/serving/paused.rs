//! Keeping step with a client whose tokio clock is paused, and so leaps whenever it is idle.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::task::Waker;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep, sleep_until};

use super::Server;
use super::shared::Shared;
use crate::model::Model;

const SHORTEST_STEP: Duration = Duration::from_millis(1);
const LONGEST_STEP: Duration = Duration::from_millis(100);

/// A step is this part of the silence so far, so that a long sleep takes few of them.
const STEPS_PER_SILENCE: u32 = 1000;

impl<M: Model> Server<M> {
    /// Keeps the paused clock of the current tokio runtime from leaping past a socket's answer.
    ///
    /// From now on that clock moves in steps of 1 to 100 ms, and clients are served after each. A
    /// timeout around a healthy call then holds, and one around a stalled call still fires. The
    /// pauses of faults pass on that clock too. In-memory streams need none of this.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn follow_paused_time(&self) {
        let runtime = Handle::current();
        runtime.spawn(keep_step(Arc::downgrade(&self.shared)));
        self.shared.catch_up_and(|core| core.followed = Some(runtime));
    }
}

/// A paused clock leaps no further than the next timer, so this always has one that is near.
async fn keep_step<M: Model>(shared: Weak<Shared<M>>) {
    let (mut transfers, mut silent_since) = (0, Instant::now());
    while let Some(shared) = shared.upgrade() {
        shared.catch_up();
        let so_far = shared.lock().transfers;
        drop(shared);
        if std::mem::replace(&mut transfers, so_far) != so_far {
            silent_since = Instant::now();
        }
        let step = silent_since.elapsed() / STEPS_PER_SILENCE;
        // Timers round up to a whole millisecond.
        let step = Duration::from_millis(step.as_millis() as u64);
        sleep(step.clamp(SHORTEST_STEP, LONGEST_STEP)).await;
    }
}

/// A timer on a client's paused clock.
pub(super) struct PausedTimer {
    task: JoinHandle<()>,
    has_fired: Arc<AtomicBool>,
}

impl PausedTimer {
    /// Gives `None` if the runtime's clock runs, since the emulator's own timers then do.
    pub(super) fn start(runtime: &Handle, time: Duration, waker: &Waker) -> Option<Self> {
        let due = paused_now(runtime)?.checked_add(time)?;
        let has_fired = Arc::new(AtomicBool::new(false));
        let (flag, waker) = (Arc::clone(&has_fired), waker.clone());
        let task = runtime.spawn(async move {
            sleep_until(due).await;
            flag.store(true, SeqCst);
            waker.wake();
        });
        Some(Self { task, has_fired })
    }

    pub(super) fn has_fired(&self) -> bool {
        self.has_fired.load(SeqCst)
    }
}

impl Drop for PausedTimer {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// tokio does not say whether its clock is paused, but then it stands while the real one moves.
fn paused_now(runtime: &Handle) -> Option<Instant> {
    let _runtime = runtime.enter();
    let stands_still = |_| {
        let (before, real) = (Instant::now(), std::time::Instant::now());
        while real.elapsed().is_zero() {}
        (Instant::now() == before).then_some(before)
    };
    // The runtime's own thread may make it leap during one look.
    (0..3).find_map(stands_still)
}
