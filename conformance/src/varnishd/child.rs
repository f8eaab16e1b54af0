//! What varnishd does and says as its child comes and goes.

use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use wiredouble::varnish::process::ChildEvent;
use wiredouble::varnish::{Profile, Reply, Status};

use super::addresses::Listener;
use super::storage::{self, Storage};
use super::{USAGE_HINT, background, describe, tell};
use crate::support::lock;

/// The bits that a child's end leaves in the manager's exit status.
const EXITED_BADLY: u8 = 0x20;
const DIED_OF_A_SIGNAL: u8 = 0x40;

pub(super) struct Children {
    pub(super) profile: Profile,
    pub(super) listeners: Mutex<Vec<Listener>>,
    /// Those that each child has to open.
    pub(super) storages: Vec<Storage>,
    pub(super) workdir: PathBuf,
    /// Told whether a child runs.
    pub(super) keep_log: Box<dyn Fn(bool) + Send + Sync>,
    pub(super) exit_status: AtomicU8,
}

/// In the background, these lines go only to syslog.
pub(super) fn debug(line: impl std::fmt::Display) {
    if !background::is_entered() {
        tell(format!("Debug: {line}"));
    }
}

impl Children {
    pub(super) fn observe(&self, pid: u32, event: ChildEvent<'_>) -> Result<(), Reply> {
        match event {
            ChildEvent::Starting => return self.start(pid),
            ChildEvent::VclFailed(why) => {
                self.launch(pid)?;
                self.abandon(pid, &format!("Child ({pid}) Pushing vcls failed:\n{why}"));
            }
            ChildEvent::Stopped => self.stop(pid, &[]),
            ChildEvent::Panicked(report) => {
                self.exit_status.fetch_or(DIED_OF_A_SIGNAL, Relaxed);
                tell(format!("Error: Child ({pid}) died signal=6"));
                tell(format!("Error: Child ({pid}) {report}"));
                self.clean_up();
            }
        }
        Ok(())
    }

    fn start(&self, pid: u32) -> Result<(), Reply> {
        self.launch(pid)?;
        let listening = lock(&self.listeners).iter_mut().try_for_each(Listener::listen);
        if let Err(error) = listening {
            let why = format!("Child ({pid}) Acceptor start failed:\n{}", describe(&error));
            self.abandon(pid, &why);
            let body = if self.profile == Profile::V7_1 { String::new() } else { why };
            return Err(Reply::new(Status::CANT, body));
        }
        (self.keep_log)(true);
        // varnishd passes this on only when it has let go of its terminal.
        if !background::is_entered() {
            tell(format!("Info: Child ({pid}) said Child starts"));
        }
        Ok(())
    }

    fn launch(&self, pid: u32) -> Result<(), Reply> {
        const FAILURE: &str = "Child failed on launch ";
        debug(format!("Child ({pid}) Started"));
        let Err(error) = storage::open_all(&self.storages, self.profile, &self.workdir) else {
            tell("Child launched OK");
            return Ok(());
        };
        self.exit_status.fetch_or(EXITED_BADLY, Relaxed);
        tell(format!("Error: {FAILURE}"));
        for line in ["Child starts", &format!("Error: {}", describe(&error)), USAGE_HINT] {
            tell(format!("Error: Child ({pid}) said {line}"));
        }
        tell(format!("Error: Child ({pid}) died status=2"));
        self.clean_up();
        Err(Reply::new(Status::COMMS, FAILURE))
    }

    fn abandon(&self, pid: u32, why: &str) {
        tell(format!("Error: {why}"));
        self.stop(pid, &["said Child starts"]);
    }

    /// `unheard` is what the child said that has not been passed on yet.
    fn stop(&self, pid: u32, unheard: &[&str]) {
        debug("Stopping Child");
        let mut news = [unheard, &["said Child dies"]].concat();
        news.insert(if self.profile == Profile::V7_1 { 0 } else { news.len() }, "ended");
        for line in news {
            tell(format!("Info: Child ({pid}) {line}"));
        }
        self.clean_up();
    }

    fn clean_up(&self) {
        (self.keep_log)(false);
        for listener in lock(&self.listeners).iter_mut() {
            listener.stop_listening();
        }
        debug("Child cleanup complete");
    }
}
