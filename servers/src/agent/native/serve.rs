//! The guest's process: takes requests from its link to the agent, and carries them out.

use std::ffi::OsStr;
use std::fs::{File, OpenOptions};
use std::io::{self, IoSliceMut, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, mpsc};

use bytes::BytesMut;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags};
use rustix::process::{Pid, Resource, Rlimit, WaitOptions};

use super::command::Jobs;
use super::private::{FIRST_PRIVATE, keep_private};
use super::{memory, sandbox};
use crate::agent::guest;
use crate::agent::layout::Layout;
use crate::agent::wire::{Answer, MAX_PAYLOAD, Request, WorkerKind};

const DESCRIPTOR_LIMIT: u64 = 1024;

/// Serves the link on standard input until the agent closes it.
pub fn main() -> io::Result<()> {
    close_inherited();
    let link = UnixStream::from(keep_private(io::stdin())?);
    link.peer_addr().map_err(|_| io::Error::other("only `serve --guest native` can start this"))?;
    rustix::process::umask(rustix::fs::Mode::from_raw_mode(0o022));
    sandbox::finish_inside()?;
    {
        let null = OpenOptions::new().read(true).write(true).open("/dev/null")?;
        rustix::stdio::dup2_stdin(&null)?;
        rustix::stdio::dup2_stdout(&null)?;
        rustix::stdio::dup2_stderr(&null)?;
    }
    let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
    rustix::process::setrlimit(
        Resource::Nofile,
        Rlimit { current: Some(DESCRIPTOR_LIMIT), maximum },
    )?;
    std::env::set_current_dir("/")?;
    reply(&link, &Answer::Ready)?;
    serve(&link, &Arc::default())
}

/// What the agent's own parent left open would lead out of the sandbox.
#[allow(unsafe_code)]
fn close_inherited() {
    // SAFETY: this process has just begun, so nothing in it owns a descriptor above 2.
    unsafe { libc::syscall(libc::SYS_close_range, 3, u32::MAX, 0) };
}

fn reply(mut link: &UnixStream, answer: &Answer) -> io::Result<()> {
    let mut frame = BytesMut::new();
    answer.encode(&mut frame).map_err(io::Error::other)?;
    link.write_all(&frame)
}

fn serve(link: &UnixStream, jobs: &Arc<Jobs>) -> io::Result<()> {
    while let Some((request, worker_link)) = receive(link)? {
        let answer = match (&request, worker_link) {
            (Request::Exec(command), _) => Jobs::exec(command),
            (Request::ExecAsync(command), _) => jobs.start(command),
            (Request::JobWait { job, timeout_seconds }, _) => jobs.wait(*job, *timeout_seconds),
            (Request::JobKill(job), _) => jobs.kill(*job),
            (Request::WriteFile { path, data }, _) => {
                file_answer("write", path, write_file(path, data))
            }
            (Request::ReadFile(path), _) => file_answer("read", path, read_file(path)),
            (Request::SpawnWorker(kind), Some(link)) => {
                match start_worker(*kind, link.into(), jobs) {
                    Ok(pid) => Answer::WorkerStarted { port: 0, pid },
                    Err(cause) => guest::cannot_start_worker(cause),
                }
            }
            _ => match Layout::of(&request) {
                Some(Ok(layout)) => memory::make_syscall(&layout).unwrap_or_else(Answer::error),
                _ => Answer::error("this request is not for the guest"),
            },
        };
        reply(link, &answer.or_too_large())?;
    }
    Ok(())
}

/// The next request, with the link of the worker that it starts.
fn receive(link: &UnixStream) -> io::Result<Option<(Request, Option<OwnedFd>)>> {
    let (mut input, mut chunk, mut passed) = (BytesMut::new(), vec![0; 64 << 10], None);
    loop {
        if let Some(request) = Request::decode(&mut input).map_err(io::Error::other)? {
            return Ok(Some((request, passed)));
        }
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        let read = rustix::io::retry_on_intr(|| {
            rustix::net::recvmsg(
                link,
                &mut [IoSliceMut::new(&mut chunk)],
                &mut control,
                RecvFlags::CMSG_CLOEXEC,
            )
        })?;
        if read.bytes == 0 {
            return Ok(None);
        }
        input.extend_from_slice(&chunk[..read.bytes]);
        if let Some(RecvAncillaryMessage::ScmRights(mut descriptors)) = control.drain().next() {
            passed = descriptors.next().map(keep_private).transpose()?;
        }
    }
}

fn file_answer(action: &str, path: &[u8], outcome: io::Result<Vec<u8>>) -> Answer {
    match outcome {
        Ok(data) => Answer::FileData(data.into()),
        // Only the text of strerror(3), as the simulated guest gives it.
        Err(cause) => guest::cannot(
            action,
            path,
            cause.to_string().split(" (os error").next().unwrap_or_default(),
        ),
    }
}

/// Does not wait for the other end of a named pipe.
fn open(path: &[u8], options: &mut OpenOptions) -> io::Result<File> {
    options.custom_flags(libc::O_NONBLOCK).mode(0o644).open(OsStr::from_bytes(path))
}

fn write_file(path: &[u8], data: &[u8]) -> io::Result<Vec<u8>> {
    open(path, OpenOptions::new().write(true).create(true).truncate(true))?
        .write_all(data)
        .map(|()| Vec::new())
}

fn read_file(path: &[u8]) -> io::Result<Vec<u8>> {
    let mut data = Vec::new();
    open(path, OpenOptions::new().read(true))?
        .take(MAX_PAYLOAD as u64 + 1)
        .read_to_end(&mut data)?;
    if data.len() > MAX_PAYLOAD { Err(io::Error::from_raw_os_error(libc::EFBIG)) } else { Ok(data) }
}

/// Gives the worker's process id, or its thread's.
fn start_worker(kind: WorkerKind, link: UnixStream, jobs: &Arc<Jobs>) -> io::Result<i32> {
    let thread = std::thread::Builder::new();
    if kind == WorkerKind::Fork {
        let child = fork_worker(link)?;
        // Reaps the worker when it ends.
        thread
            .spawn(move || rustix::process::waitpid(Pid::from_raw(child), WaitOptions::empty()))?;
        return Ok(child);
    }
    let (jobs, (started, id)) = (Arc::clone(jobs), mpsc::channel());
    thread.spawn(move || {
        let _ = started.send(rustix::thread::gettid().as_raw_nonzero().get());
        serve(&link, &jobs)
    })?;
    id.recv().map_err(io::Error::other)
}

#[allow(unsafe_code)]
fn fork_worker(link: UnixStream) -> io::Result<i32> {
    // SAFETY: the child has only this thread, so it must take no lock that another held. It uses
    // jobs of its own and no standard stream, and the C library makes its allocator safe to fork.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()),
        0 => {
            for other in
                (FIRST_PRIVATE..DESCRIPTOR_LIMIT as i32).filter(|fd| *fd != link.as_raw_fd())
            {
                // SAFETY: their owners are other threads or callers, to which this never returns.
                unsafe { libc::close(other) };
            }
            let jobs = Arc::<Jobs>::default();
            let _ = serve(&link, &jobs);
            jobs.kill_all();
            memory::exit_at_once()
        }
        child => Ok(child),
    }
}
