//! The manager and its child.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use super::Refusal;
use super::bans::Bans;
use super::vcls::{Loaded, Vcls};
use crate::varnish::Profile;
use crate::varnish::format::{http_date, readable, widen};
use crate::varnish::params::Params;
use crate::varnish::process::{ChildEvent, ChildObserver};
use crate::varnish::profile::Release;
use crate::varnish::vcl::{Files, Hosts, InitFailure, Interface, World};

/// Above every pid that Linux gives out, so that a tool which signals it hits nothing.
pub(crate) const UNUSED_PID: u32 = 1 << 22;

const LONGEST_SECRET: u64 = 1 << 20;
const FIRST_XID_CHUNK: u32 = 32_768;

#[derive(Clone)]
pub(crate) enum Secret {
    None,
    Bytes(Vec<u8>),
    File(PathBuf),
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}

pub(crate) fn read_secret(path: &Path) -> io::Result<Vec<u8>> {
    // Opening a pipe would wait for a writer.
    if !path.metadata()?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    let mut secret = Vec::new();
    std::fs::File::open(path)?.take(LONGEST_SECRET + 1).read_to_end(&mut secret)?;
    match secret.len() as u64 {
        ..=LONGEST_SECRET => Ok(secret),
        _ => Err(io::Error::other(format!("it is longer than {LONGEST_SECRET} bytes"))),
    }
}

/// What the command line fixes for the life of the daemon.
#[derive(Debug)]
pub(crate) struct Setup {
    pub(crate) profile: Profile,
    pub(crate) secret: Secret,
    pub(crate) platform: String,
    pub(crate) pid: u32,
    /// Each storage's name and kind.
    pub(crate) storages: Vec<(String, String)>,
    /// The lines of `debug.listen_address`.
    pub(crate) http_addresses: Vec<String>,
    pub(crate) vmods: Vec<String>,
    pub(crate) interfaces: Vec<Interface>,
    pub(crate) world: World,
    pub(crate) files: Files,
    pub(crate) hosts: Hosts,
    pub(crate) keeps_bans: bool,
    pub(crate) observer: Option<ChildObserver>,
}

#[derive(Clone, Debug)]
pub(crate) struct Child {
    pub(crate) pid: u32,
    pub(crate) bans: Bans,
    pub(crate) xid: u64,
    pub(crate) xid_chunk: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct State {
    pub(crate) setup: Arc<Setup>,
    pub(crate) release: &'static Release,
    pub(crate) params: Params,
    pub(crate) vcls: Vcls,
    pub(crate) child: Option<Child>,
    pub(crate) panic: Option<String>,
    pub(crate) next_compile_failure: Option<String>,
    /// What was taken for granted, until the journal has been told.
    pub(crate) assumptions: Vec<String>,
    latest_pid: u32,
}

impl State {
    pub(crate) fn new(setup: Setup) -> Self {
        Self {
            release: setup.profile.release(),
            params: Params::new(setup.profile),
            setup: Arc::new(setup),
            vcls: Vcls::default(),
            child: None,
            panic: None,
            next_compile_failure: None,
            assumptions: Vec::new(),
            latest_pid: UNUSED_PID,
        }
    }

    /// Does what the daemon's timers would have done by `now`.
    pub(crate) fn catch_up(&mut self, now: Duration) {
        self.vcls.cool_down(now);
        if let Some(child) = &mut self.child {
            child.bans.catch_up(now, &self.params);
        }
    }

    pub(crate) fn child_state(&self) -> &'static str {
        if self.child.is_some() { "running" } else { "stopped" }
    }

    /// Why the child would not take a VCL that has compiled.
    pub(crate) fn childs_refusal(&self, vcl: &Loaded) -> Option<Refusal> {
        let program = vcl.program.as_ref()?;
        // A unix socket has no port, which `debug.listen_address` shows as `-`.
        let has_unix_listener = self.setup.http_addresses.iter().any(|line| line.ends_with(" -"));
        if program.is_of_4_0 && has_unix_listener {
            return Some(Refusal::param("Compiled VCL version (4.0) not supported.\n"));
        }
        let (InitFailure::Refusal(message) | InitFailure::Crash(message)) =
            program.init_failure.as_ref()?;
        let name = &vcl.name;
        Some(Refusal::cant(format!(
            "VCL \"{name}\" Failed initialization\nMessage:\n\t{message}\n"
        )))
    }

    pub(crate) fn first_refusal(&self) -> Option<Refusal> {
        self.vcls.all().iter().find_map(|vcl| self.childs_refusal(vcl))
    }

    pub(crate) fn start_child(&mut self, now: Duration) -> Result<(), Refusal> {
        if self.vcls.all().is_empty() {
            return Err(Refusal::cant("No VCL loaded"));
        }
        if self.vcls.active.is_none() {
            return Err(Refusal::cant("No active VCL"));
        }
        let Some(Refusal { text: why, .. }) = self.first_refusal() else {
            return self.launch_child(now);
        };
        let pid = self.next_pid();
        self.tell_observer(pid, ChildEvent::VclFailed(&readable(&why)))?;
        let why = format!("Child ({pid}) Pushing vcls failed:\n{why}");
        Err(Refusal::cant(if self.release.explains_failed_start { why } else { String::new() }))
    }

    fn next_pid(&mut self) -> u32 {
        self.latest_pid = self.latest_pid.checked_add(1).unwrap_or(UNUSED_PID);
        self.latest_pid
    }

    pub(crate) fn launch_child(&mut self, now: Duration) -> Result<(), Refusal> {
        let (pid, bans) = (self.next_pid(), Bans::new(now, self.setup.keeps_bans));
        self.tell_observer(pid, ChildEvent::Starting)?;
        let (xid, xid_chunk) = (self.release.first_xid, FIRST_XID_CHUNK);
        self.child = Some(Child { pid, bans, xid, xid_chunk });
        self.vcls.hand_to_child(now);
        Ok(())
    }

    /// However the child ends, its requests end with it.
    fn take_child(&mut self) -> Option<Child> {
        let child = self.child.take()?;
        self.vcls.release_all();
        Some(child)
    }

    pub(crate) fn stop_child(&mut self) -> Option<Child> {
        let child = self.take_child()?;
        let _ = self.tell_observer(child.pid, ChildEvent::Stopped);
        Some(child)
    }

    fn tell_observer(&self, pid: u32, event: ChildEvent<'_>) -> Result<(), Refusal> {
        let Some(ChildObserver(observer)) = &self.setup.observer else { return Ok(()) };
        observer(pid, event).map_err(|reply| Refusal::new(reply.status, widen(&reply.body)))
    }

    pub(crate) fn panic_child(&mut self, now: Duration, message: &str) {
        let Some(child) = self.take_child() else { return };
        let who = match self.release.panic_names_pid {
            true => format!("Child ({}) ", child.pid),
            false => String::new(),
        };
        let (date, version, platform) =
            (http_date(now), self.release.version, &self.setup.platform);
        let report =
            format!("Panic at: {date}\n{message}\nversion = {version}\nident = {platform}\n");
        let _ = self.tell_observer(child.pid, ChildEvent::Panicked(&readable(&report)));
        self.panic = Some(format!("{who}{report}\n"));
        if self.params.is_on("auto_restart") {
            // A failed restart leaves the child stopped, which `status` shows.
            let _ = self.start_child(now);
        }
    }
}
