//! What SIGSTOP and SIGCONT do to a daemon.

use super::Server;
use crate::Error;
use crate::model::Model;
use crate::transport::lock;

impl<M: Model> Server<M> {
    /// Stops the daemon as SIGSTOP does, until [`resume`](Self::resume) or a restart.
    ///
    /// Nothing is accepted, read or written, and no timer fires, though the clock goes on. Clients
    /// can connect until the real daemon's listen backlog is full. The handle's own calls still work.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use std::time::Duration;
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = varnishd.client()?;
    /// varnishd.hang()?;
    /// client.set_timeout(Duration::from_millis(10));
    /// assert!(client.call(["ping"]).is_err());
    /// varnishd.resume()?;
    /// assert!(varnishd.client().is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn hang(&self) -> Result<(), Error> {
        self.shared.catch_up_and(|core| {
            core.engine.hang();
            lock(&self.shared.listeners).set_hung(core.engine.is_hung())
        })
    }

    /// Lets a hung daemon go on, as SIGCONT does. Overdue timers have fired when this returns, and
    /// what clients sent meanwhile is answered next.
    pub fn resume(&self) -> Result<(), Error> {
        self.shared.catch_up_and(|core| {
            core.engine.resume();
            core.admit_latecomers();
            lock(&self.shared.listeners).set_hung(false)
        })
    }
}
