//! What a running program can do. Each is a future that the scheduler polls.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;
use std::time::Duration;

use super::held::{Held, Pool};
use super::kernel::{Fd, Kernel, Pid, Sys};
use super::signal::SIGPIPE;
use super::status::{Status, Stop};
use super::world::{Boxed, RunId, Task, Wait, World};
use crate::agent::Errno;
use crate::transport::lock;

/// How many bytes of work count as one step.
const BYTES_PER_STEP: usize = 256;

pub(super) const CHUNK: usize = 32 << 10;

/// How deep commands, functions and programs may nest within one process.
const DEPTH_LIMIT: usize = 128;

pub(super) type Args<'a> = &'a [&'a [u8]];

/// The code of a program that is built into the guest.
pub(super) type Main = for<'a> fn(&'a mut Process, Args<'a>) -> Boxed<'a, Status>;

/// The built-in programs by name. One program starts another through this, and so need not know it.
pub(super) type Programs = BTreeMap<&'static str, Main>;

pub(super) type Environment = BTreeMap<Arc<str>, Arc<Held>>;

#[derive(Clone)]
pub(super) struct Process {
    world: Arc<Mutex<World>>,
    run: RunId,
    pub(super) pid: Pid,
    pub(super) pool: Pool,
    pub(super) programs: &'static Programs,
    /// What its complaints begin with.
    pub(super) name: String,
    pub(super) environment: Arc<Environment>,
    /// Whether it has complained of something that it went on after.
    pub(super) has_failed: bool,
    /// Whether it is the shell, running a command of its own.
    pub(super) is_builtin: bool,
    depth: usize,
    unflushed: Vec<u8>,
}

impl Process {
    pub(super) fn first(world: World, programs: &'static Programs) -> Self {
        Self {
            world: Arc::new(Mutex::new(world)),
            run: 0,
            pid: Kernel::INIT,
            pool: Pool::default(),
            programs,
            name: "sh".into(),
            environment: Arc::default(),
            has_failed: false,
            is_builtin: false,
            depth: 0,
            unflushed: Vec::new(),
        }
    }

    /// Another process, with a copy of this one's name and environment.
    pub(super) fn relative(&self, run: RunId, pid: Pid) -> Self {
        Self { run, pid, depth: 0, ..self.continuation() }
    }

    /// The same process, for a program that takes it over.
    pub(super) fn continuation(&self) -> Self {
        Self { has_failed: false, is_builtin: false, unflushed: Vec::new(), ..self.clone() }
    }

    pub(super) fn world(&self) -> MutexGuard<'_, World> {
        lock(&self.world)
    }

    pub(super) fn sys<T>(&self, call: impl FnOnce(&mut Sys<'_>) -> T) -> T {
        call(&mut self.world().kernel.sys(self.pid))
    }

    /// Counts one step, and more for `bytes` of work.
    pub(super) fn charge(&self, bytes: usize) -> Result<(), Stop> {
        self.world().charge(self.run, 1 + bytes / BYTES_PER_STEP)
    }

    /// Like [`charge`](Self::charge), and lets the others have their turn if one is due.
    pub(super) async fn step(&self, bytes: usize) -> Result<(), Stop> {
        self.charge(bytes)?;
        if self.world().is_turn_over() {
            self.suspend(Wait::Turn).await;
        }
        Ok(())
    }

    pub(super) fn descend(&mut self) -> Result<(), Stop> {
        self.depth += 1;
        if self.depth > DEPTH_LIMIT {
            return Err(Stop::limit(DEPTH_LIMIT, "levels of nested commands"));
        }
        Ok(())
    }

    pub(super) fn ascend(&mut self) {
        self.depth -= 1;
    }

    pub(super) async fn suspend(&self, until: Wait) {
        let mut until = Some(until);
        poll_fn(|_| {
            // The first poll gives the turn back; the scheduler polls again once the wait is over.
            let Some(until) = until.take() else { return Poll::Ready(()) };
            self.world().waiting = until;
            Poll::Pending
        })
        .await;
    }

    async fn blocking<T>(
        &self,
        mut call: impl FnMut(&mut Sys<'_>) -> Result<T, Errno>,
    ) -> Result<T, Errno> {
        loop {
            match self.sys(&mut call) {
                Err(Errno::WOULD_BLOCK) => {}
                outcome => return outcome,
            }
            self.suspend(Wait::Change).await;
        }
    }

    pub(super) async fn sleep(&self, time: Duration) {
        let end = self.world().kernel.now.saturating_add(time);
        self.suspend(Wait::Time(end)).await;
    }

    /// Starts a child that runs what `program` makes of it.
    pub(super) fn spawn(
        &self,
        program: impl FnOnce(Self) -> Boxed<'static, Status>,
    ) -> Result<Pid, Errno> {
        let pid = self.sys(|sys| sys.fork())?;
        let task = Task::new(self.run, program(self.relative(self.run, pid)));
        let world = &mut *self.world();
        world.signals.inherit(self.pid, pid);
        world.newborn.push((pid, task));
        Ok(pid)
    }

    /// Waits for a child to end.
    pub(super) async fn wait(&self, child: Pid) -> i32 {
        let reaped = self.blocking(|sys| sys.kernel.reap(child).ok_or(Errno::WOULD_BLOCK));
        reaped.await.unwrap_or_default()
    }

    /// Reads up to `count` bytes. The inner error is the kernel's.
    pub(super) async fn read(
        &mut self,
        fd: Fd,
        count: usize,
    ) -> Result<Result<Vec<u8>, Errno>, Stop> {
        // The read may block, and another process may be waiting for this output.
        self.flush().await?;
        let data = self.blocking(|sys| sys.read(fd, count, None)).await;
        self.step(data.as_ref().map_or(0, Vec::len)).await?;
        Ok(data)
    }

    /// Writes all of `data`. The inner error is the kernel's.
    pub(super) async fn write(&self, fd: Fd, mut data: &[u8]) -> Result<Result<(), Errno>, Stop> {
        self.step(data.len()).await?;
        while !data.is_empty() {
            match self.blocking(|sys| sys.write(fd, data, None)).await {
                Ok(count) => data = &data[count..],
                // Only a process that ignores or catches SIGPIPE gets to see EPIPE.
                Err(Errno::EPIPE) if self.world().signals.is_fatal(self.pid, SIGPIPE) => {
                    return Err(Stop::Signal(SIGPIPE));
                }
                Err(Errno::ENOMEM) => return Err(Stop::lacks("room for more unread output")),
                Err(errno) => return Ok(Err(errno)),
            }
        }
        Ok(Ok(()))
    }

    /// Writes to standard output, by the next read or complaint at the latest.
    pub(super) async fn print(&mut self, data: impl AsRef<[u8]>) -> Result<(), Stop> {
        for piece in data.as_ref().chunks(CHUNK) {
            self.unflushed.extend_from_slice(piece);
            if self.unflushed.len() >= CHUNK {
                self.flush().await?;
            }
        }
        Ok(())
    }

    pub(super) async fn print_line(&mut self, data: impl AsRef<[u8]>) -> Result<(), Stop> {
        self.print(data).await?;
        self.print(b"\n").await
    }

    pub(super) async fn flush(&mut self) -> Result<(), Stop> {
        let data = std::mem::take(&mut self.unflushed);
        if !data.is_empty()
            && let Err(errno) = self.write(1, &data).await?
        {
            let complaint = match self.name.rsplit_once(' ').filter(|_| self.is_builtin) {
                Some((_, builtin)) => format!("{}: {builtin}: I/O error\n", self.name),
                None => format!("{}: write error: {errno}\n", self.name),
            };
            self.print_error(complaint).await?;
            return Err(Stop::Failed(1));
        }
        Ok(())
    }

    /// Writes to standard error. If the kernel refuses, there is nowhere left to say so.
    pub(super) async fn print_error(&self, data: impl AsRef<[u8]>) -> Result<(), Stop> {
        let _ = self.write(2, data.as_ref()).await?;
        Ok(())
    }

    /// Says `what` on standard error, after the program's name.
    pub(super) async fn complain(&mut self, what: String) -> Result<(), Stop> {
        // dash writes a builtin's output only at its end.
        if !self.is_builtin {
            self.flush().await?;
        }
        self.has_failed = true;
        self.print_error(format!("{}: {what}\n", self.name)).await
    }

    /// Complains, and ends the utility with `status`.
    pub(super) async fn fail<T>(&mut self, status: i32, what: String) -> Result<T, Stop> {
        self.complain(what).await?;
        Err(Stop::Failed(status))
    }

    /// Ends a utility or a builtin: its output is written, and its failure becomes its status.
    pub(super) async fn conclude(&mut self, outcome: Status) -> Status {
        match self.flush().await.and(outcome) {
            Err(Stop::Failed(status)) => Ok(status),
            other => other,
        }
    }

    /// 1 if it has complained, else 0.
    pub(super) fn verdict(&self) -> Status {
        Ok(self.has_failed.into())
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::task::{Context, Waker};

    use super::*;
    use crate::agent::simulated::kernel::Image;
    use crate::agent::simulated::world::Run;
    use crate::model::Rng;

    /// The only running process of a new guest without programs.
    pub(in crate::agent) fn lone_process() -> Process {
        static NONE: Programs = Programs::new();
        let kernel = Kernel::boot(&Image::with([].into_iter()), 0, Duration::ZERO, Rng::seeded(0));
        let mut world = World::new(kernel, usize::MAX);
        world.runs.insert(0, Run::default());
        Process::first(world, &NONE)
    }

    /// The standard output and the status of a program that ends within one turn.
    pub(in crate::agent) fn output_of(main: Main, args: &[&str]) -> (String, i32) {
        let mut process = lone_process();
        let pipe = process.sys(|sys| sys.capture(1, CHUNK));
        let args: Vec<_> = args.iter().map(|arg| arg.as_bytes()).collect();
        let poll = std::pin::pin!(async {
            let outcome = main(&mut process, &args).await;
            process.conclude(outcome).await
        })
        .poll(&mut Context::from_waker(Waker::noop()));
        let Poll::Ready(Ok(status)) = poll else { panic!("it did not end: {poll:?}") };
        let output = process.world().kernel.end_capture(pipe);
        (String::from_utf8(output).unwrap(), status)
    }
}
