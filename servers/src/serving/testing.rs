//! What a test does with a running emulator: disturb, wait and verify.

use std::future::{Future, poll_fn};
use std::panic::Location;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use super::Server;
use crate::engine::Engine;
use crate::journal::{Entry, Event, Journal};
use crate::model::Model;
use crate::transport::block_on;
use crate::{Error, Fault, Matcher};

impl<M: Model> Server<M> {
    /// Adds a fault, which acts on open connections too.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::{Fault, varnish::Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.fault(Fault::close().on("ping"));
    /// assert!(varnishd.client()?.call(["ping"]).is_err());
    /// varnishd.clear_faults();
    /// assert!(varnishd.client()?.call(["ping"]).is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn fault(&self, fault: Fault) {
        let place = Location::caller();
        self.engine(|engine| {
            engine.stubs.doubt_fault(&fault, Some(place), &engine.recorder.journal);
            engine.fault(fault);
        });
    }

    /// Removes every fault, and lets stalled and withheld output go.
    pub fn clear_faults(&self) {
        self.engine(Engine::clear_faults);
    }

    /// A copy of the journal as it stands.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.client()?.run(["vcl.use", "boot"])?;
    /// let journal = varnishd.journal();
    /// assert_eq!(journal.requests().last().unwrap().to_string(), "vcl.use boot");
    /// assert_eq!(journal.violations().count(), 0);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn journal(&self) -> Journal<M> {
        self.engine(|engine| engine.journal().clone())
    }

    /// The journal's [assumptions](Journal::assumptions), without a copy of its entries.
    pub fn assumptions(&self) -> Vec<String> {
        self.engine(|engine| engine.journal().assumptions.all().to_vec())
    }

    /// Empties the journal, so that waits and strict mode see only what follows.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = varnishd.client()?;
    /// varnishd.clear_journal();
    /// client.run(["ping"])?;
    /// assert_eq!(varnishd.journal().requests().count(), 1);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn clear_journal(&self) {
        self.engine(|engine| engine.recorder.clear());
    }

    /// Gives the first request in the journal that matches, waiting up to `timeout` for one.
    ///
    /// The request has been carried out when this returns. The error names the nearest request.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use std::time::Duration;
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = varnishd.client()?;
    /// std::thread::spawn(move || client.call(["vcl.use", "boot"]));
    /// let request = varnishd.wait_for("vcl.use", Duration::from_secs(30))?;
    /// assert_eq!(request.arguments(), ["boot"]);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_for(
        &self,
        matcher: impl Into<Matcher<M::Request>>,
        timeout: Duration,
    ) -> Result<M::Request, Error> {
        let matcher = matcher.into();
        block_on(self.first(|entry| matching_request(&matcher, entry)), Some(timeout))
            .ok_or_else(|| self.missed(&matcher, timeout))
    }

    /// [`wait_for`](Self::wait_for) without blocking, under any executor.
    pub async fn wait_for_async(
        &self,
        matcher: impl Into<Matcher<M::Request>>,
        timeout: Duration,
    ) -> Result<M::Request, Error> {
        let matcher = matcher.into();
        let found = self.first(|entry| matching_request(&matcher, entry));
        self.within(timeout, found).await.ok_or_else(|| self.missed(&matcher, timeout))
    }

    /// Gives the first entry of any kind for which `predicate` holds, waiting up to `timeout`.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use std::time::Duration;
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// drop(varnishd.client()?);
    /// let closed = varnishd.wait_for_entry(
    ///     |entry| matches!(entry.event, wiredouble::journal::Event::Closed),
    ///     Duration::from_secs(30),
    /// )?;
    /// assert_eq!(closed.connection, 1);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn wait_for_entry(
        &self,
        mut predicate: impl FnMut(&Entry<M>) -> bool,
        timeout: Duration,
    ) -> Result<Entry<M>, Error> {
        block_on(self.first(|entry| predicate(entry).then(|| entry.clone())), Some(timeout))
            .ok_or_else(|| self.no_such_entry(timeout))
    }

    /// [`wait_for_entry`](Self::wait_for_entry) without blocking, under any executor.
    pub async fn wait_for_entry_async(
        &self,
        mut predicate: impl FnMut(&Entry<M>) -> bool,
        timeout: Duration,
    ) -> Result<Entry<M>, Error> {
        let found = self.first(|entry| predicate(entry).then(|| entry.clone()));
        self.within(timeout, found).await.ok_or_else(|| self.no_such_entry(timeout))
    }

    /// Waits up to `timeout` for the daemon to end by its own doing, as after the agent's
    /// shutdown, and says whether it has.
    pub fn wait_for_exit(&self, timeout: Duration) -> bool {
        self.shared.wait_for_exit(timeout)
    }

    /// Checks now what dropping the emulator would check. What fails here does not fail again.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::builder().strict().start()?;
    /// varnishd.client()?.call(["vcl.use"])?;
    /// assert!(varnishd.verify().unwrap_err().to_string().contains("too few arguments"));
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn verify(&self) -> Result<(), Error> {
        self.catch_up();
        self.verdict()
    }

    /// Stops serving as the daemon does on SIGTERM, and gives as an error what dropping the
    /// emulator would panic with. [`restart`](Self::restart) brings it back.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stop()?;
    /// varnishd.restart()?;
    /// assert!(varnishd.client().is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn stop(&self) -> Result<(), Error> {
        self.catch_up();
        self.shared.update_guarded(|core| core.engine.stop());
        self.verdict()
    }

    async fn first<T>(&self, mut pick: impl FnMut(&Entry<M>) -> Option<T>) -> T {
        let mut cursor = 0;
        poll_fn(|cx| {
            self.engine(|engine| engine.recorder.watch(&mut cursor, cx.waker()).find_map(&mut pick))
                .map_or(Poll::Pending, Poll::Ready)
        })
        .await
    }

    /// The timer is the emulator's own, so the caller's executor needs none and may be paused.
    async fn within<T>(&self, timeout: Duration, future: impl Future<Output = T>) -> Option<T> {
        let timer = self.shared.runtime.spawn(async move { tokio::time::sleep(timeout).await });
        let stop_timer = timer.abort_handle();
        let (mut future, mut timer) = (pin!(future), pin!(timer));
        let outcome = poll_fn(|cx| match future.as_mut().poll(cx) {
            Poll::Ready(found) => Poll::Ready(Some(found)),
            Poll::Pending => timer.as_mut().poll(cx).map(|_| None),
        })
        .await;
        stop_timer.abort();
        outcome
    }

    fn missed(&self, matcher: &Matcher<M::Request>, timeout: Duration) -> Error {
        let nearest = self.engine(|engine| matcher.explain_miss(engine.journal()));
        self.unmet(format!("waited {timeout:?} for {matcher} in vain; {nearest}"))
    }

    fn no_such_entry(&self, timeout: Duration) -> Error {
        self.unmet(format!(
            "waited {timeout:?} in vain for a journal entry that the closure accepts"
        ))
    }

    fn unmet(&self, failure: String) -> Error {
        self.failure(vec![failure.into()])
    }
}

fn matching_request<M: Model>(
    wanted: &Matcher<M::Request>,
    entry: &Entry<M>,
) -> Option<M::Request> {
    match &entry.event {
        Event::Request(request) if wanted.matches(request) => Some(request.clone()),
        _ => None,
    }
}
