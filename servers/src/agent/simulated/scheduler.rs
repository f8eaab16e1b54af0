//! Runs the guest's processes in turns, in an order that depends on nothing but the requests.

use std::collections::BTreeMap;
use std::sync::MutexGuard;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use super::kernel::{AT_CWD, Pid, SIGKILL, flags};
use super::process::{Process, Programs};
use super::signal;
use super::status::{SIGNALLED, Status, Stop, exit_code};
use super::world::{Boxed, Capture, Run, RunId, Task, Wait, World};
use crate::agent::Errno;
use crate::agent::wire::{MAX_PAYLOAD, Output};

/// How many steps a command that nobody waits for takes at a time, and how often. A debug
/// build must get through them in that time, or it would never catch up with the clock.
const BACKGROUND_STEPS: usize = 2_000;
const BACKGROUND_PAUSE: Duration = Duration::from_millis(200);

const STACK_SIZE: usize = 32 << 20;

pub(super) struct Scheduler {
    tasks: BTreeMap<Pid, Task>,
    /// The model of each command's first process.
    ancestor: Process,
    last_run: RunId,
}

impl Scheduler {
    pub(super) fn new(world: World, programs: &'static Programs) -> Self {
        Self { tasks: BTreeMap::new(), ancestor: Process::first(world, programs), last_run: 0 }
    }

    pub(super) fn world(&self) -> MutexGuard<'_, World> {
        self.ancestor.world()
    }

    /// Starts a child of `parent` that runs what `program` makes of it, and captures its output.
    pub(super) fn start(
        &mut self,
        parent: Pid,
        program: impl FnOnce(Process) -> Boxed<'static, Status>,
    ) -> Result<(RunId, Pid), Errno> {
        let world = &mut *self.ancestor.world();
        let pid = world.kernel.sys(parent).fork()?;
        let mut sys = world.kernel.sys(pid);
        sys.close_for_exec();
        // One byte more than an answer holds, so that too much output can be told from enough.
        let pipes = [1, 2].map(|fd| sys.capture(fd, MAX_PAYLOAD + 1));
        let _ = sys.close(0);
        // The guest's own commands may have removed it.
        let _ = sys.open(AT_CWD, b"/dev/null", flags::READ_ONLY, 0);
        self.last_run += 1;
        let run = Run { capture: Some(Capture { leader: pid, pipes }), ..Run::default() };
        world.runs.insert(self.last_run, run);
        let process = self.ancestor.relative(self.last_run, pid);
        self.tasks.insert(pid, Task::new(self.last_run, program(process)));
        Ok((self.last_run, pid))
    }

    /// Gives each command its share of steps: all that it has left if it is `awaited`.
    pub(super) fn allot(&mut self, awaited: impl Fn(RunId) -> bool) {
        for (id, run) in &mut self.world().runs {
            run.allowance = if awaited(*id) { usize::MAX } else { run.steps + BACKGROUND_STEPS };
        }
    }

    /// Runs until every process waits or is out of steps. Gives the processes that got a fatal
    /// signal but run no program here, such as the agent's workers, for the caller to end.
    pub(super) fn run(&mut self) -> Vec<Pid> {
        // The deepest script needs more stack than a test's thread has, but not than a fuzzer's.
        if cfg!(fuzzing) || self.is_idle() {
            return self.take_turns();
        }
        let finished = std::thread::scope(|scope| {
            let roomy = std::thread::Builder::new().stack_size(STACK_SIZE);
            roomy.spawn_scoped(scope, || self.take_turns()).map(|thread| thread.join())
        });
        match finished {
            Ok(outcome) => outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            Err(_) => self.take_turns(),
        }
    }

    fn is_idle(&self) -> bool {
        let world = self.world();
        world.kernel.sent.is_empty() && !self.tasks.values().any(|task| is_ready(task, &world))
    }

    fn take_turns(&mut self) -> Vec<Pid> {
        let mut undelivered = Vec::new();
        let mut last = 0;
        loop {
            self.deliver_signals(&mut undelivered);
            let world = self.ancestor.world();
            // Round robin by pid, from after the process that ran last.
            let in_turn = self.tasks.range(last + 1..).chain(self.tasks.range(..=last));
            let mut ready = in_turn.filter(|(_, task)| is_ready(task, &world));
            let has_steps = |run: &Run| run.steps < run.allowance;
            let next = ready.find(|(_, task)| world.runs.get(&task.run).is_some_and(has_steps));
            let Some((&pid, _)) = next else { break };
            drop(world);
            self.poll(pid);
            last = pid;
        }
        let is_in_use = |id: &RunId| self.tasks.values().any(|task| task.run == *id);
        self.world().runs.retain(|id, run| run.capture.is_some() || is_in_use(id));
        undelivered
    }

    fn poll(&mut self, pid: Pid) {
        let Some(task) = self.tasks.get_mut(&pid) else { return };
        self.ancestor.world().steps_in_turn = 0;
        // Nothing needs waking: a task leaves what it waits for in the world.
        let poll = task.future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        let (run, mut world) = (task.run, self.ancestor.world());
        (task.wait, task.seen) = (world.waiting, world.kernel.changes);
        self.tasks.extend(world.newborn.drain(..));
        drop(world);
        let Poll::Ready(outcome) = poll else { return };
        match outcome {
            Err(Stop::Exhausted) => self.freeze(run),
            Err(Stop::Unsupported(what)) => {
                self.world().kernel.files.notes.add(what.clone());
                if let Some(run) = self.world().runs.get_mut(&run) {
                    run.failure = Some(what);
                }
                self.kill(run);
            }
            Err(Stop::Signal(signal)) => self.end(pid, SIGNALLED + signal),
            Err(Stop::Break(_) | Stop::Continue(_)) => self.end(pid, 0),
            Ok(status) | Err(Stop::Exit(status) | Stop::Failed(status) | Stop::Return(status)) => {
                self.end(pid, exit_code(status));
            }
        }
    }

    /// To the host, a job that loops for ever is one that still runs.
    fn freeze(&mut self, run: RunId) {
        for task in self.tasks.values_mut().filter(|task| task.run == run) {
            task.wait = Wait::Nothing;
        }
        let world = self.world();
        world.kernel.files.notes.add(world.out_of_steps());
    }

    fn deliver_signals(&mut self, undelivered: &mut Vec<Pid>) {
        let sent = std::mem::take(&mut self.world().kernel.sent);
        for (pid, signal) in sent {
            let mut world = self.world();
            world.signals.raise(pid, signal);
            // This wakes a process that waits, so that it finds a signal which it catches.
            world.kernel.changes += 1;
            if !world.signals.is_fatal(pid, signal) {
                continue;
            } else if signal::stops(signal) {
                world.kernel.files.notes.lacks("stopped processes");
            } else if self.tasks.contains_key(&pid) {
                drop(world);
                self.end(pid, SIGNALLED + signal);
            } else if !undelivered.contains(&pid) {
                undelivered.push(pid);
            }
        }
    }

    fn end(&mut self, pid: Pid, status: i32) {
        let Some(task) = self.tasks.remove(&pid) else { return };
        let world = &mut *self.world();
        world.kernel.exit(pid, status);
        world.signals.forget(pid);
        if let Some(run) = world.runs.get_mut(&task.run)
            && run.capture.is_some_and(|capture| capture.leader == pid)
        {
            world.kernel.reap(pid);
            run.status = Some(exit_code(status));
        }
    }

    pub(super) fn kill(&mut self, run: RunId) {
        let doomed = self.tasks.iter().filter(|(_, task)| task.run == run);
        for pid in doomed.map(|(pid, _)| *pid).collect::<Vec<_>>() {
            self.end(pid, SIGNALLED + SIGKILL);
        }
    }

    /// Ends a command whose result nobody will ask for, and drops its output.
    pub(super) fn discard(&mut self, run: RunId) {
        self.kill(run);
        let world = &mut *self.world();
        if let Some(capture) = world.runs.get_mut(&run).and_then(|run| run.capture.take()) {
            for pipe in capture.pipes {
                world.kernel.end_capture(pipe);
            }
        }
    }

    /// Makes a command that has run out of steps fail, where it would otherwise seem to run on.
    pub(super) fn fail_if_exhausted(&mut self, run: RunId) {
        let world = &mut *self.world();
        if world.runs.get(&run).is_some_and(|run| run.steps > world.step_limit) {
            let why = world.out_of_steps();
            world.runs.entry(run).or_default().failure.get_or_insert(why);
        }
    }

    /// Collects the result once the first process has ended and nothing can write more output.
    pub(super) fn result(&mut self, id: RunId) -> Option<Result<Output, String>> {
        let mut world = self.world();
        let World { runs, kernel, .. } = &mut *world;
        let run = runs.get_mut(&id)?;
        let pipes = run.capture?.pipes;
        let [out, err] = pipes.map(|pipe| kernel.captured(pipe));
        if out.bytes + err.bytes > MAX_PAYLOAD {
            run.failure = Some(crate::agent::guest::too_much_output());
        }
        let exit_code = run.status.filter(|_| !out.may_grow && !err.may_grow);
        let outcome = run.failure.take().map(Err).or(exit_code.map(Ok))?;
        run.capture = None;
        let [stdout, stderr] = pipes.map(|pipe| kernel.end_capture(pipe).into());
        drop(world);
        if outcome.is_err() {
            self.kill(id);
        }
        Some(outcome.map(|exit_code| Output { exit_code, stdout, stderr }))
    }

    pub(super) fn next_deadline(&self) -> Option<Duration> {
        let world = self.world();
        let due = |task: &Task| match task.wait {
            _ if is_ready(task, &world) => Some(world.kernel.now + BACKGROUND_PAUSE),
            Wait::Time(time) | Wait::ChangeUntil(time) => Some(time),
            _ => None,
        };
        self.tasks.values().filter_map(due).min()
    }
}

fn is_ready(task: &Task, world: &World) -> bool {
    let (has_changed, now) = (task.seen != world.kernel.changes, world.kernel.now);
    match task.wait {
        Wait::Turn => true,
        Wait::Change => has_changed,
        Wait::Time(time) => time <= now,
        Wait::ChangeUntil(time) => has_changed || time <= now,
        Wait::Nothing => false,
    }
}
