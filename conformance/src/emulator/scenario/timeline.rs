//! Carries out a scenario's events, each at its time, on a thread of their own.

use std::collections::BTreeSet;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Result;

enum Order {
    /// The event with this index falls due then.
    Schedule(Instant, usize),
    Stop,
}

/// Puts events on a [`Timeline`]. It never blocks, so it may be used under the emulator's lock.
#[derive(Clone)]
pub(super) struct Scheduler(Sender<Order>);

impl Scheduler {
    pub(super) fn schedule(&self, due: Instant, event: usize) {
        let _ = self.0.send(Order::Schedule(due, event));
    }
}

pub(super) struct Timeline {
    pub(super) scheduler: Scheduler,
    thread: JoinHandle<()>,
}

impl Timeline {
    pub(super) fn start(perform: impl Fn(usize) + Send + 'static) -> Result<Self> {
        let (sender, orders) = mpsc::channel();
        let thread = std::thread::Builder::new().spawn(move || run(&orders, perform))?;
        Ok(Self { scheduler: Scheduler(sender), thread })
    }

    /// Carries out what is due, and drops the rest. It fails if an event has panicked.
    pub(super) fn finish(self) -> std::thread::Result<()> {
        let _ = self.scheduler.0.send(Order::Stop);
        self.thread.join()
    }
}

fn run(orders: &Receiver<Order>, perform: impl Fn(usize)) {
    let mut pending = BTreeSet::<(Instant, usize)>::new();
    loop {
        let left = |(due, _): &(Instant, _)| due.saturating_duration_since(Instant::now());
        let order = orders.recv_timeout(pending.first().map_or(Duration::MAX, left));
        if let Ok(Order::Schedule(due, event)) = order {
            pending.insert((due, event));
            continue;
        }
        while let Some((_, event)) = pending.first().copied().filter(|next| left(next).is_zero()) {
            pending.pop_first();
            perform(event);
        }
        if !matches!(order, Err(RecvTimeoutError::Timeout)) {
            return;
        }
    }
}
