//! The state that the scheduler and the running processes share.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::time::Duration;

use super::kernel::{Ino, Kernel, Pid};
use super::signal::Signals;
use super::status::{Status, Stop, limit};
use crate::agent::wire::Output;

/// How many steps a process takes before the next has its turn.
const TURN: usize = 200;

pub(super) type Boxed<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

/// What a test has said that a command does.
#[derive(Clone)]
pub(in crate::agent) struct Script {
    pub(in crate::agent) duration: Duration,
    pub(in crate::agent) output: Output,
}

pub(super) type RunId = u64;

/// What a suspended process waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wait {
    Turn,
    Change,
    Time(Duration),
    /// A change in the kernel, or else this time.
    ChangeUntil(Duration),
    Nothing,
}

pub(super) struct Task {
    pub(super) run: RunId,
    pub(super) future: Boxed<'static, Status>,
    pub(super) wait: Wait,
    /// [`Kernel::changes`] after its last turn. While the two are equal, it has no news to wake for.
    pub(super) seen: u64,
}

impl Task {
    pub(super) fn new(run: RunId, future: Boxed<'static, Status>) -> Self {
        Self { run, future, wait: Wait::Turn, seen: 0 }
    }
}

/// One command line, with every process that it starts.
#[derive(Default)]
pub(super) struct Run {
    pub(super) steps: usize,
    /// It takes no further turn once it has made this many steps.
    pub(super) allowance: usize,
    /// Kept until its result is collected.
    pub(super) capture: Option<Capture>,
    pub(super) status: Option<i32>,
    pub(super) failure: Option<String>,
}

/// Where the result of a command line comes from.
#[derive(Clone, Copy)]
pub(super) struct Capture {
    /// Its first process, whose status is the command's.
    pub(super) leader: Pid,
    /// Standard output and standard error.
    pub(super) pipes: [Ino; 2],
}

/// What the scheduler shares with the processes.
pub(super) struct World {
    pub(super) kernel: Kernel,
    pub(super) signals: Signals,
    pub(super) scripts: BTreeMap<Vec<u8>, Script>,
    /// Processes started in this turn, which the scheduler takes over after it.
    pub(super) newborn: Vec<(Pid, Task)>,
    /// Set by the process that is being polled.
    pub(super) waiting: Wait,
    pub(super) runs: BTreeMap<RunId, Run>,
    pub(super) steps_in_turn: usize,
    /// How many steps one command line may take, with all that it starts.
    pub(super) step_limit: usize,
}

impl World {
    pub(super) fn new(kernel: Kernel, step_limit: usize) -> Self {
        Self {
            kernel,
            signals: Signals::default(),
            scripts: BTreeMap::new(),
            newborn: Vec::new(),
            waiting: Wait::Turn,
            runs: BTreeMap::new(),
            steps_in_turn: 0,
            step_limit,
        }
    }

    pub(super) fn charge(&mut self, run: RunId, steps: usize) -> Result<(), Stop> {
        self.steps_in_turn = self.steps_in_turn.saturating_add(steps);
        let run = self.runs.get_mut(&run).ok_or(Stop::Exhausted)?;
        run.steps = run.steps.saturating_add(steps);
        if run.steps > self.step_limit { Err(Stop::Exhausted) } else { Ok(()) }
    }

    pub(super) fn out_of_steps(&self) -> String {
        limit(self.step_limit, "steps for one command")
    }

    pub(super) fn is_turn_over(&self) -> bool {
        self.steps_in_turn >= TURN
    }
}
