//! Runs shell commands in the native guest, in the foreground or as jobs.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io;
use std::os::fd::OwnedFd;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};
use rustix::process::{Pid, Signal};

use super::private::keep_private;
use crate::agent::guest::{self, ENVIRONMENT, JOB_LIMIT};
use crate::agent::wire::{Answer, MAX_PAYLOAD, Output};
use crate::transport::lock;

/// How soon a killed job ends even if something outside its process group keeps its output open.
const KILL_CHECK: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

struct Running {
    shell: Child,
    /// Standard output and error, each until its end.
    pipes: [Option<OwnedFd>; 2],
}

/// What `nohup` or a shell's `&` has made the guest ignore must not reach its commands.
#[allow(unsafe_code)]
fn heed_all_signals(command: &mut Command) {
    // SAFETY: between fork and exec this only calls signal(2), which is async-signal-safe.
    unsafe {
        command.pre_exec(|| {
            for signal in 1..=libc::SIGSYS {
                libc::signal(signal, libc::SIG_DFL);
            }
            Ok(())
        });
    }
}

impl Running {
    fn start(command: &[u8]) -> io::Result<Self> {
        let ((out, out_end), (err, err_end)) = (io::pipe()?, io::pipe()?);
        let pipes = [Some(keep_private(out)?), Some(keep_private(err)?)];
        let mut sh = Command::new("/bin/sh");
        sh.arg0("sh").arg("-c").arg(OsStr::from_bytes(command)).env_clear().envs(ENVIRONMENT);
        heed_all_signals(&mut sh);
        // A process group of its own lets a kill reach all that it starts.
        let shell =
            sh.stdin(Stdio::null()).stdout(out_end).stderr(err_end).process_group(0).spawn()?;
        Ok(Self { shell, pipes })
    }

    fn finish(mut self, is_killed: &AtomicBool) -> io::Result<Output> {
        let (mut outputs, mut chunk) = ([Vec::new(), Vec::new()], vec![0; 64 << 10]);
        while self.pipes.iter().any(Option::is_some) {
            let mut polled: Vec<_> =
                self.pipes.iter().flatten().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
            let count =
                rustix::io::retry_on_intr(|| rustix::event::poll(&mut polled, Some(&KILL_CHECK)))?;
            let are_ready: Vec<_> = polled.iter().map(|fd| !fd.revents().is_empty()).collect();
            let open = self.pipes.iter_mut().zip(&mut outputs).filter(|(pipe, _)| pipe.is_some());
            for ((pipe, output), is_ready) in open.zip(are_ready) {
                if !is_ready {
                    continue;
                }
                match pipe.as_ref().map(|fd| rustix::io::read(fd, &mut chunk[..])) {
                    Some(Ok(count @ 1..)) => output.extend_from_slice(&chunk[..count]),
                    _ => *pipe = None,
                }
            }
            if outputs[0].len() + outputs[1].len() > MAX_PAYLOAD {
                kill_group(Pid::from_child(&self.shell));
                return self.shell.wait().and(Err(io::Error::other(guest::too_much_output())));
            } else if count == 0 && is_killed.load(Relaxed) {
                break;
            }
        }
        let status = self.shell.wait()?;
        // After a signal, the status that a shell would give.
        let exit_code = status.code().unwrap_or(128 + status.signal().unwrap_or_default());
        let [stdout, stderr] = outputs.map(Into::into);
        Ok(Output { exit_code, stdout, stderr })
    }
}

fn kill_group(leader: Pid) {
    let _ = rustix::process::kill_process_group(leader, Signal::KILL);
}

fn cannot_start(cause: io::Error) -> Answer {
    Answer::error(format_args!("cannot start the shell: {cause}"))
}

struct Job {
    shell: Pid,
    is_killed: AtomicBool,
    result: Mutex<Option<Answer>>,
    ended: Condvar,
}

impl Job {
    fn kill(&self) {
        self.is_killed.store(true, Relaxed);
        // Once the shell has been reaped, its id may be another process's.
        if lock(&self.result).is_none() {
            kill_group(self.shell);
        }
    }
}

/// The jobs of one process, which its threads share.
#[derive(Default)]
pub(super) struct Jobs {
    all: Mutex<BTreeMap<u32, Arc<Job>>>,
    last: AtomicU32,
}

impl Jobs {
    pub(super) fn exec(command: &[u8]) -> Answer {
        Running::start(command).map_or_else(cannot_start, |running| {
            running.finish(&AtomicBool::new(false)).map_or_else(Answer::error, Answer::ExecResult)
        })
    }

    pub(super) fn start(&self, command: &[u8]) -> Answer {
        if lock(&self.all).len() >= JOB_LIMIT {
            return guest::too_many_jobs();
        }
        let started = Running::start(command).and_then(|running| {
            let shell = Pid::from_child(&running.shell);
            let job = Arc::new(Job {
                shell,
                is_killed: false.into(),
                result: None.into(),
                ended: Condvar::new(),
            });
            let watched = Arc::clone(&job);
            std::thread::Builder::new().spawn(move || {
                let result = running.finish(&watched.is_killed);
                *lock(&watched.result) = Some(result.map_or_else(Answer::error, Answer::JobResult));
                watched.ended.notify_all();
            })?;
            let id = self.last.fetch_add(1, Relaxed).wrapping_add(1);
            lock(&self.all).insert(id, job);
            Ok(Answer::JobStarted { job: id, pid: shell.as_raw_nonzero().get() })
        });
        started.unwrap_or_else(cannot_start)
    }

    pub(super) fn wait(&self, id: u32, timeout_seconds: u32) -> Answer {
        let Some(job) = lock(&self.all).get(&id).cloned() else { return guest::no_such_job(id) };
        let timeout = Duration::from_secs(timeout_seconds.into());
        let waited =
            job.ended.wait_timeout_while(lock(&job.result), timeout, |result| result.is_none());
        let result = {
            let (result, _) = waited.unwrap_or_else(PoisonError::into_inner);
            result.clone()
        };
        match result {
            Some(result) => {
                // Of several threads that wait, only the first gets the result.
                lock(&self.all).remove(&id).map_or_else(|| guest::no_such_job(id), |_| result)
            }
            None => Answer::JobResult(Output::failure(Output::STILL_RUNNING, "")),
        }
    }

    pub(super) fn kill(&self, id: u32) -> Answer {
        const PATIENCE_SECONDS: u32 = 10;
        if let Some(job) = lock(&self.all).get(&id) {
            job.kill();
        }
        self.wait(id, PATIENCE_SECONDS)
    }

    pub(super) fn kill_all(&self) {
        for job in lock(&self.all).values() {
            job.kill();
        }
    }
}
