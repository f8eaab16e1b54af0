//! The simulated guest: a world of its own, which reaches no file, process or syscall of the host.

mod held;
mod integer;
mod kernel;
mod pattern;
mod process;
mod scheduler;
mod shell;
mod signal;
mod status;
mod syscall;
mod utility;
mod world;

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::time::Duration;

use self::kernel::{Image, Kernel, Pid, Sys};
use self::process::Programs;
use self::scheduler::Scheduler;
pub use self::syscall::Call;
use self::syscall::{Handlers, Invocation};
pub(super) use self::world::Script;
use self::world::{RunId, World};
use super::Errno;
use super::guest::{self, Guest, JOB_LIMIT, MAIN, Party, Report};
use super::layout::Layout;
use super::wire::{Answer, MAX_PAYLOAD, Output, Request, WorkerKind};
use crate::model::Rng;

/// The most memory of all calls under way, past which only small ones are taken.
const CALL_MEMORY_LIMIT: usize = 64 << 20;
const SMALL_CALL: usize = 64 << 10;

pub(super) struct Simulated {
    pub(super) handlers: Handlers,
    scheduler: Scheduler,
    quota: usize,
    parties: BTreeMap<Party, Seat>,
    jobs: BTreeMap<JobKey, RunId>,
    last_job: u32,
    reports: Vec<Report>,
}

/// Only the threads of the process that started a job can name it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct JobKey {
    owner: Pid,
    id: u32,
}

/// A party's thread, and the request that it is waiting in.
struct Seat {
    tid: Pid,
    pending: Option<Pending>,
}

enum Pending {
    Exec(RunId),
    Job { job: JobKey, run: RunId, until: Duration },
    Syscall(Box<Invocation>),
}

impl Simulated {
    pub(super) fn new(quota: usize, step_limit: usize, now: Duration, rng: Rng) -> Self {
        // Every guest starts alike, so this is done once and copied.
        static IMAGE: LazyLock<(Programs, Image)> = LazyLock::new(|| {
            let mut programs: Programs = utility::ALL.iter().copied().collect();
            programs.insert("sh", |process, args| Box::pin(shell::sh(process, args)));
            let image = Image::with(programs.keys().copied());
            (programs, image)
        });
        let (programs, image) = &*IMAGE;
        let world = World::new(Kernel::boot(image, quota, now, rng), step_limit);
        Self {
            handlers: Handlers::default(),
            scheduler: Scheduler::new(world, programs),
            quota,
            parties: [(MAIN, Seat { tid: Kernel::AGENT, pending: None })].into(),
            jobs: BTreeMap::new(),
            last_job: 0,
            reports: Vec::new(),
        }
    }

    pub(super) fn as_root<T>(&mut self, call: impl FnOnce(&mut Sys<'_>) -> T) -> T {
        self.scheduler.world().kernel.sys(Kernel::INIT).unnoted(|sys| call(sys))
    }

    pub(super) fn seed_file(&mut self, path: &[u8], contents: &[u8]) -> Result<(), Errno> {
        let folder = path.iter().rposition(|byte| *byte == b'/').filter(|slash| *slash > 0);
        self.as_root(|sys| {
            if let Some(end) = folder {
                sys.make_folders(&path[..end])?;
            }
            sys.write_file(path, contents, 0o644)
        })
    }

    pub(super) fn script(&mut self, command: &[u8], script: Script) {
        self.scheduler.world().scripts.insert(command.to_vec(), script);
    }

    fn report_notes(&mut self, party: Party) {
        let notes = self.scheduler.world().kernel.files.notes.take();
        self.reports.extend(notes.into_iter().map(|what| Report::Unsupported(party, what)));
    }

    /// Starts `sh -c command` as a child of `parent`.
    fn start_shell(&mut self, parent: Pid, command: &[u8]) -> Result<(RunId, Pid), Answer> {
        let program = |process| shell::run_command_line(process, command.to_vec());
        let started = self.scheduler.start(parent, program);
        started.map_err(|errno| Answer::error(format_args!("cannot start the shell: {errno}")))
    }

    /// What the answer must wait for. An answer that is ready, good or bad, comes as `Err`.
    fn begin(&mut self, party: Party, tid: Pid, request: &Request) -> Result<Pending, Answer> {
        let pid = self.scheduler.world().kernel.pid_of(tid).unwrap_or(tid);
        match request {
            Request::Exec(command) => {
                let (run, _) = self.start_shell(tid, command)?;
                Ok(Pending::Exec(run))
            }
            Request::ExecAsync(_) if self.jobs.len() >= JOB_LIMIT => Err(guest::too_many_jobs()),
            Request::ExecAsync(command) => {
                let (run, shell) = self.start_shell(tid, command)?;
                self.last_job = self.last_job.wrapping_add(1);
                self.jobs.insert(JobKey { owner: pid, id: self.last_job }, run);
                Err(Answer::JobStarted { job: self.last_job, pid: shell })
            }
            Request::JobWait { job, .. } | Request::JobKill(job) => {
                let job = JobKey { owner: pid, id: *job };
                let run = *self.jobs.get(&job).ok_or_else(|| guest::no_such_job(job.id))?;
                let mut until = self.scheduler.world().kernel.now;
                match request {
                    Request::JobWait { timeout_seconds, .. } => {
                        until += Duration::from_secs((*timeout_seconds).into());
                    }
                    _ => self.scheduler.kill(run),
                }
                Ok(Pending::Job { job, run, until })
            }
            Request::WriteFile { path, data } => {
                let written = self.scheduler.world().kernel.sys(tid).write_file(path, data, 0o644);
                written.map_err(|errno| guest::cannot("write", path, errno))?;
                Err(Answer::FileData(Default::default()))
            }
            Request::ReadFile(path) => {
                let read = self.scheduler.world().kernel.sys(tid).read_file(path, MAX_PAYLOAD);
                Err(Answer::FileData(read.map_err(|e| guest::cannot("read", path, e))?.into()))
            }
            _ => match Layout::of(request) {
                Some(Ok(layout)) => self.begin_call(party, layout),
                Some(Err(problem)) => Err(Answer::error(problem)),
                None => Err(Answer::error("this request is not for the guest")),
            },
        }
    }

    fn begin_call(&mut self, party: Party, layout: Layout) -> Result<Pending, Answer> {
        let blocked = self.parties.values().map(|seat| match &seat.pending {
            Some(Pending::Syscall(call)) => call.size(),
            _ => 0,
        });
        if layout.size() > SMALL_CALL && layout.size() + blocked.sum::<usize>() > CALL_MEMORY_LIMIT
        {
            let why = status::limit(CALL_MEMORY_LIMIT, "bytes in calls under way");
            self.reports.push(Report::Unsupported(party, why.clone()));
            return Err(Answer::error(why));
        }
        Ok(Pending::Syscall(Box::new(Invocation::new(layout))))
    }

    fn keep_waiting(&mut self, party: Party, tid: Pid, pending: Pending) {
        self.parties.insert(party, Seat { tid, pending: Some(pending) });
    }

    /// The answer, if what `pending` waits for has come.
    fn attempt(&mut self, tid: Pid, pending: &mut Pending) -> Option<Answer> {
        match pending {
            Pending::Exec(run) => {
                self.scheduler.fail_if_exhausted(*run);
                Some(self.scheduler.result(*run)?.map_or_else(Answer::error, Answer::ExecResult))
            }
            // Another thread has collected it meanwhile.
            Pending::Job { job, .. } if !self.jobs.contains_key(job) => {
                Some(guest::no_such_job(job.id))
            }
            Pending::Job { job, run, until } => {
                let Some(result) = self.scheduler.result(*run) else {
                    let is_over = *until <= self.scheduler.world().kernel.now;
                    return is_over
                        .then(|| Answer::JobResult(Output::failure(Output::STILL_RUNNING, "")));
                };
                self.jobs.remove(job);
                Some(result.map_or_else(Answer::error, Answer::JobResult))
            }
            Pending::Syscall(call) => {
                call.attempt(self.scheduler.world().kernel.sys(tid), &mut self.handlers)
            }
        }
    }

    /// Ends every party of the process that `pid` names, which a fatal signal has reached.
    fn strike(&mut self, pid: Pid) {
        let world = self.scheduler.world();
        let process = world.kernel.pid_of(pid);
        if process == Some(Kernel::AGENT) {
            return world.kernel.files.notes.lacks("way for a signal to end its agent");
        }
        let struck =
            self.parties.iter().filter(|(_, seat)| world.kernel.pid_of(seat.tid) == process);
        let struck: Vec<_> = struck.map(|(party, _)| *party).collect();
        drop(world);
        for party in struck {
            self.end_worker(party);
            self.reports.push(Report::Died(party));
        }
    }

    fn awaited(&self) -> Vec<(Party, RunId)> {
        let now = self.scheduler.world().kernel.now;
        let awaited = |(party, seat): (&Party, &Seat)| match seat.pending {
            Some(Pending::Exec(run)) => Some((*party, run)),
            Some(Pending::Job { run, until, .. }) if until > now => Some((*party, run)),
            _ => None,
        };
        self.parties.iter().filter_map(awaited).collect()
    }
}

impl Guest for Simulated {
    fn submit(&mut self, from: Party, request: &Request) {
        let Some(tid) = self.parties.get(&from).map(|seat| seat.tid) else { return };
        match self.begin(from, tid, request) {
            Ok(pending) => self.keep_waiting(from, tid, pending),
            Err(answer) => self.reports.push(Report::Answer(from, answer)),
        }
    }

    fn spawn(&mut self, from: Party, kind: WorkerKind, worker: Party) {
        let Some(parent) = self.parties.get(&from) else { return };
        let started = match kind {
            WorkerKind::Fork => self.scheduler.world().kernel.sys(parent.tid).fork(),
            WorkerKind::Thread => self.scheduler.world().kernel.sys(parent.tid).start_thread(),
        };
        let answer = match started {
            Ok(tid) => {
                self.parties.insert(worker, Seat { tid, pending: None });
                Answer::WorkerStarted { port: 0, pid: tid }
            }
            Err(errno) => guest::cannot_start_worker(errno),
        };
        self.reports.push(Report::Answer(from, answer));
    }

    fn end_worker(&mut self, worker: Party) {
        let Some(Seat { tid, pending }) = self.parties.remove(&worker) else { return };
        let mut orphans = Vec::new();
        {
            let kernel = &mut self.scheduler.world().kernel;
            let pid = kernel.pid_of(tid).unwrap_or(tid);
            kernel.exit(tid, 0);
            kernel.reap(pid);
            // A process's jobs end with its last thread.
            if self.parties.values().all(|seat| kernel.pid_of(seat.tid) != Some(pid)) {
                orphans.extend(
                    self.jobs.extract_if(.., |job, _| job.owner == pid).map(|(_, run)| run),
                );
            }
        }
        if let Some(Pending::Exec(run)) = pending {
            orphans.push(run);
        }
        for run in orphans {
            self.scheduler.discard(run);
        }
    }

    fn reboot(&mut self, rng: &mut Rng) {
        let World { kernel: Kernel { now, .. }, step_limit, .. } = *self.scheduler.world();
        let old = std::mem::replace(self, Self::new(self.quota, step_limit, now, rng.fork()));
        // What the test has set up outlasts the guest.
        self.scheduler.world().scripts = std::mem::take(&mut old.scheduler.world().scripts);
        self.handlers = old.handlers;
    }

    fn set_time(&mut self, now: Duration) {
        self.scheduler.world().kernel.now = now;
    }

    fn next_deadline(&self) -> Option<Duration> {
        let deadline = |seat: &Seat| match seat.pending.as_ref()? {
            Pending::Job { until, .. } => Some(*until),
            Pending::Syscall(call) => call.deadline,
            Pending::Exec(_) => None,
        };
        self.parties.values().filter_map(deadline).chain(self.scheduler.next_deadline()).min()
    }

    fn reports(&mut self) -> Vec<Report> {
        let awaited = self.awaited();
        self.scheduler.allot(|run| awaited.iter().any(|(_, other)| *other == run));
        loop {
            for pid in self.scheduler.run() {
                self.strike(pid);
            }
            let changes = self.scheduler.world().kernel.changes;
            // A note does not say whose command it came from, so the first who waits gets it.
            self.report_notes(awaited.first().map_or(MAIN, |(party, _)| *party));
            let waiting = self.parties.iter_mut();
            let waiting =
                waiting.filter_map(|(party, seat)| Some((*party, seat.tid, seat.pending.take()?)));
            for (party, tid, mut pending) in waiting.collect::<Vec<_>>() {
                let answer = self.attempt(tid, &mut pending);
                self.report_notes(party);
                match answer {
                    Some(answer) => self.reports.push(Report::Answer(party, answer)),
                    None => self.keep_waiting(party, tid, pending),
                }
            }
            let kernel = &mut self.scheduler.world().kernel;
            // A call that went on may have unblocked another, so go round until nothing changes.
            if kernel.changes == changes && kernel.sent.is_empty() {
                self.reports.extend(std::mem::take(&mut kernel.has_raced).then_some(Report::Raced));
                return std::mem::take(&mut self.reports);
            }
        }
    }
}
