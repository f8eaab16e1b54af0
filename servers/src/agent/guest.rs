//! What the agent asks of a guest, simulated or native.

use std::time::Duration;

use super::wire::{Answer, Request, WorkerKind};
use crate::model::Rng;

/// How many jobs may be running or unclaimed at once.
pub(super) const JOB_LIMIT: usize = 64;

/// The longest argument that Linux lets `sh -c` have.
pub(super) const LONGEST_COMMAND: usize = 128 * 1024 - 1;

/// One of the guest's threads that take requests: a worker by its port, or the agent itself.
pub(super) type Party = u32;

pub(super) const MAIN: Party = 0;

pub(super) enum Report {
    /// The answer to the party's request.
    Answer(Party, Answer),
    /// The simulated guest was asked for something that it lacks.
    Unsupported(Party, String),
    /// The simulated guest has put in order what a real one leaves to a race.
    Raced,
    /// The party's process is gone.
    Died(Party),
}

/// Each party has at most one request under way, whose answer comes as a [`Report`].
pub(super) trait Guest: std::any::Any + Send {
    /// Begins any request but a shutdown or the start of a worker.
    fn submit(&mut self, from: Party, request: &Request);

    /// Begins to start `worker`. The answer's port is for the caller to fill in.
    fn spawn(&mut self, from: Party, kind: WorkerKind, worker: Party);

    fn end_worker(&mut self, worker: Party);

    /// Powers off and on again: files, processes and descriptors are lost.
    fn reboot(&mut self, rng: &mut Rng);

    /// Tells the time, before anything else is asked.
    fn set_time(&mut self, _now: Duration) {}

    fn next_deadline(&self) -> Option<Duration> {
        None
    }

    /// Does what can be done now, and gives all that has come of it.
    fn reports(&mut self) -> Vec<Report>;
}

pub(super) fn no_such_job(job: u32) -> Answer {
    Answer::error(format_args!("there is no job {job}"))
}

pub(super) fn too_many_jobs() -> Answer {
    Answer::error(format_args!("the limit is {JOB_LIMIT} jobs; wait for one or kill one"))
}

pub(super) fn cannot(action: &str, path: &[u8], cause: impl std::fmt::Display) -> Answer {
    let path = crate::text::Quoted(&path[..path.len().min(4096)]);
    Answer::error(format_args!("cannot {action} {path}: {cause}"))
}

pub(super) fn too_much_output() -> String {
    format!("the output is over the limit of {} bytes", super::wire::MAX_PAYLOAD)
}

pub(super) fn cannot_start_worker(cause: impl std::fmt::Display) -> Answer {
    Answer::error(format_args!("cannot start a worker: {cause}"))
}

/// What every command starts with.
pub(super) const ENVIRONMENT: [(&str, &str); 2] =
    [("HOME", "/root"), ("PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin")];
