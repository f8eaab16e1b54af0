//! Turns SIGINT and SIGTERM into a request to wind up.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use signal_hook::flag;

/// Notes the first signal, so that files and daemons can be tidied. A second ends the process.
pub(crate) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub(crate) fn catch() -> Result<Self> {
        let has_come = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, Arc::clone(&has_come))?;
            flag::register(signal, Arc::clone(&has_come))?;
        }
        Ok(Self(has_come))
    }

    /// For a process that passes its signals on, and so must outlive any number of them.
    pub(crate) fn note() -> Result<Self> {
        let has_come = Arc::default();
        for signal in [SIGINT, SIGQUIT, SIGTERM] {
            flag::register(signal, Arc::clone(&has_come))?;
        }
        Ok(Self(has_come))
    }

    /// Takes a terminal's hangup for such a request too.
    pub(crate) fn also_on_hangup(&self) -> Result<()> {
        Ok(flag::register(SIGHUP, Arc::clone(&self.0)).map(drop)?)
    }

    pub(crate) fn has_come(&self) -> bool {
        self.0.load(Relaxed)
    }
}
