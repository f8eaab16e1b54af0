//! The agent's side of the native guest.

use std::collections::BTreeMap;
use std::io::{self, IoSlice, Read, Write};
use std::mem::MaybeUninit;
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, OnceLock, mpsc};
use std::time::Duration;

use bytes::BytesMut;
use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags};

use super::{Launch, SUBCOMMAND, sandbox};
use crate::Error;
use crate::agent::AgentModel;
use crate::agent::guest::{self, Guest, MAIN, Party, Report};
use crate::agent::wire::{Answer, Request, WorkerKind};
use crate::model::Rng;
use crate::serving::Remote;
use crate::text::Printable;
use crate::transport::lock;

/// How long the guest may take to start, or to take in a request.
const PATIENCE: Duration = Duration::from_secs(30);

type Agent = Arc<OnceLock<Remote<AgentModel>>>;

pub(super) struct Native {
    pub(super) agent: Agent,
    launch: Launch,
    process: Child,
    links: BTreeMap<Party, UnixStream>,
    reports: Arc<Mutex<Vec<Report>>>,
}

impl Native {
    pub(super) fn boot(launch: Launch, agent: Agent) -> Result<Self, Error> {
        let (link, far_end) = UnixStream::pair().map_err(Error::System)?;
        let reports = Arc::<Mutex<_>>::default();
        let relay = Relay::new(MAIN, &link, &reports, &agent).map_err(Error::System)?;
        let (started, outcome) = mpsc::channel();
        let settings = launch.clone();
        // The sandbox dies with the thread that started it, so that must be one which lasts.
        let run = move || {
            let _ = started.send(spawn(&settings, far_end, &relay.link));
            relay.run();
        };
        std::thread::Builder::new().spawn(run).map_err(Error::System)?;
        let process = outcome.recv().map_err(|error| Error::System(io::Error::other(error)))??;
        Ok(Self { agent, launch, process, links: [(MAIN, link)].into(), reports })
    }

    /// `descriptor` goes with the frame's first byte.
    fn send(&mut self, to: Party, request: &Request, descriptor: Option<UnixStream>) {
        let Some(mut link) = self.links.get(&to) else { return };
        let mut frame = BytesMut::new();
        let sent = request.encode(&mut frame).map_err(io::Error::other).and_then(|()| {
            let passed = Vec::from_iter(descriptor.as_ref().map(AsFd::as_fd));
            let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
            let mut control = SendAncillaryBuffer::new(&mut space);
            control.push(SendAncillaryMessage::ScmRights(&passed));
            rustix::net::sendmsg(
                link,
                &[IoSlice::new(&frame[..1])],
                &mut control,
                SendFlags::NOSIGNAL,
            )?;
            link.write_all(&frame[1..])
        });
        if sent.is_err() {
            lock(&self.reports).push(Report::Died(to));
        }
    }
}

fn spawn(launch: &Launch, far_end: UnixStream, mut link: &UnixStream) -> Result<Child, Error> {
    let failure = |cause: &dyn std::fmt::Display| {
        let advice = if !launch.is_confined {
            ""
        } else if cause.to_string().contains("in setuid mode") {
            "; this bubblewrap is setuid, so it lets only root limit the guest's files and keep \
             capabilities. Run as root, or allow user namespaces and put a bwrap that is not \
             setuid first in PATH"
        } else {
            "; it needs bubblewrap, or --unconfined inside a throwaway VM"
        };
        Error::Invalid(format!("cannot start the native guest: {cause}{advice}"))
    };
    let mut command = Command::new(&launch.program);
    command.arg(SUBCOMMAND).stdout(Stdio::null());
    if launch.is_confined {
        command = sandbox::command(&launch.program).map_err(Error::System)?;
    }
    command.stdin(OwnedFd::from(far_end)).stderr(Stdio::piped()).process_group(0);
    command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    let name = command.get_program().to_owned();
    let mut process =
        command.spawn().map_err(|cause| failure(&format!("{}: {cause}", name.display())))?;
    // It holds the guest's end of the link, which would hide the guest's death from the read.
    drop(command);
    // The frame of `Answer::Ready`.
    let mut ready = [0; 5];
    let greeted = link.set_read_timeout(Some(PATIENCE)).and_then(|()| link.read_exact(&mut ready));
    if let Err(cause) = greeted.and_then(|()| link.set_read_timeout(None)) {
        let _ = process.kill();
        let said = process.wait_with_output().map(|output| output.stderr).unwrap_or_default();
        let said = said.split(|byte| *byte == b'\n').next().filter(|line| !line.is_empty());
        return Err(said.map_or_else(|| failure(&cause), |line| failure(&Printable(line))));
    }
    process.stderr = None;
    Ok(process)
}

/// Carries one party's answers from the guest to the agent.
struct Relay {
    party: Party,
    link: UnixStream,
    reports: Arc<Mutex<Vec<Report>>>,
    agent: Agent,
}

impl Relay {
    fn new(
        party: Party,
        link: &UnixStream,
        reports: &Arc<Mutex<Vec<Report>>>,
        agent: &Agent,
    ) -> io::Result<Self> {
        link.set_write_timeout(Some(PATIENCE))?;
        Ok(Self {
            party,
            link: link.try_clone()?,
            reports: Arc::clone(reports),
            agent: Arc::clone(agent),
        })
    }

    fn run(mut self) {
        let (mut input, mut chunk) = (BytesMut::new(), vec![0; 64 << 10]);
        loop {
            match Answer::decode(&mut input) {
                Ok(Some(answer)) => self.report(Report::Answer(self.party, answer)),
                Ok(None) if let Ok(count @ 1..) = self.link.read(&mut chunk) => {
                    input.extend_from_slice(&chunk[..count]);
                }
                _ => return self.report(Report::Died(self.party)),
            }
        }
    }

    fn report(&self, report: Report) {
        lock(&self.reports).push(report);
        if let Some(agent) = self.agent.get() {
            agent.with(AgentModel::collect);
        }
    }
}

impl Guest for Native {
    fn submit(&mut self, from: Party, request: &Request) {
        self.send(from, request, None);
    }

    fn spawn(&mut self, from: Party, kind: WorkerKind, worker: Party) {
        let linked = UnixStream::pair().and_then(|(link, far_end)| {
            let relay = Relay::new(worker, &link, &self.reports, &self.agent)?;
            std::thread::Builder::new().spawn(|| relay.run())?;
            self.links.insert(worker, link);
            Ok(far_end)
        });
        match linked {
            Ok(far_end) => self.send(from, &Request::SpawnWorker(kind), Some(far_end)),
            Err(cause) => {
                lock(&self.reports).push(Report::Answer(from, guest::cannot_start_worker(cause)))
            }
        }
    }

    fn end_worker(&mut self, worker: Party) {
        // The relay holds a copy, so dropping the link would not close it.
        if let Some(link) = self.links.remove(&worker) {
            let _ = link.shutdown(Shutdown::Both);
        }
    }

    fn reboot(&mut self, _: &mut Rng) {
        match Self::boot(self.launch.clone(), Arc::clone(&self.agent)) {
            Ok(new) => *self = new,
            Err(_) => lock(&self.reports).push(Report::Died(MAIN)),
        }
    }

    fn reports(&mut self) -> Vec<Report> {
        std::mem::take(&mut lock(&self.reports))
    }
}

impl Drop for Native {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
        for link in self.links.values() {
            let _ = link.shutdown(Shutdown::Both);
        }
    }
}
