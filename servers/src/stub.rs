//! Answers that take the model's place for chosen requests, and expectations on those requests.

use std::fmt;
use std::ops::{Bound, RangeBounds};
use std::panic::Location;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use crate::engine::stubs::{Answer, Responder, Stub, Tally};
use crate::model::Model;
use crate::serving::fail_test;
use crate::{Matcher, Server};

impl<M: Model> Server<M> {
    /// Begins a stub for the requests that `matcher` picks out. All others go to the model.
    ///
    /// The newest stub that matches answers, and the model never sees that request.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("vcl.use").reply((300, "not now"));
    /// let mut client = varnishd.client()?;
    /// assert_eq!(client.call(["vcl.use", "boot"])?.status, 300);
    /// assert_eq!(client.call(["vcl.list"])?.status, 200);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn stub(&self, matcher: impl Into<Matcher<M::Request>>) -> StubBuilder<'_, M> {
        StubBuilder { server: self, stub: Stub::new(matcher.into(), Location::caller()) }
    }

    /// Fails the test, on drop, unless exactly `count` requests match from now on.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.expect("vcl.list", 2);
    /// varnishd.client()?.run(["vcl.list"])?;
    /// assert!(varnishd.verify().is_err());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[track_caller]
    pub fn expect(&self, matcher: impl Into<Matcher<M::Request>>, count: u64) {
        self.stub(matcher).expect(count).pass_through();
    }
}

/// A stub being described. Choosing its answer mounts it; see [`Server::stub`].
#[must_use = "a stub does nothing until it has an answer, such as `reply` or `pass_through`"]
pub struct StubBuilder<'a, M: Model> {
    server: &'a Server<M>,
    stub: Stub<M>,
}

impl<'a, M: Model> StubBuilder<'a, M> {
    /// Only requests whose argument `key` is `value`.
    ///
    /// ```
    /// # #[cfg(feature = "vici")] {
    /// use wiredouble::vici::{Charon, Message, message};
    ///
    /// let charon = Charon::start()?;
    /// charon.stub("load-conn").with("gw.version", "1").reply(Message::failure("IKEv1 is off"));
    /// let mut client = charon.client()?;
    /// assert!(client.call("load-conn", message! { gw { version = 1 } }).is_err());
    /// assert!(client.call("load-conn", message! { gw { version = 2 } }).is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with(mut self, key: impl Into<String>, value: impl AsRef<[u8]>) -> Self {
        self.stub.matcher = self.stub.matcher.with(key, value);
        self
    }

    /// Only requests for which `predicate` holds.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("ban").when(|ban| ban.arguments().len() > 3).reply((106, "too long"));
    /// assert_eq!(varnishd.client()?.call(["ban", "req.url", "~", "/"])?.status, 200);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn when(mut self, predicate: impl Fn(&M::Request) -> bool + Send + Sync + 'static) -> Self {
        self.stub.matcher = self.stub.matcher.when(predicate);
        self
    }

    /// Answers one request; later ones go to older stubs or the model.
    pub fn once(self) -> Self {
        self.times(1)
    }

    /// Answers `count` requests; later ones go to older stubs or the model.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("status").times(2).reply("busy");
    /// let mut client = varnishd.client()?;
    /// assert_eq!(client.run(["status"])?, "busy");
    /// assert_eq!(client.run(["status"])?, "busy");
    /// assert_eq!(client.run(["status"])?, "Child in state running");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn times(mut self, count: u64) -> Self {
        self.stub.answers_left = Some(count);
        self
    }

    /// Fails the test, when the emulator or the scope ends, unless exactly `count` requests matched.
    pub fn expect(self, count: u64) -> Self {
        self.expect_range(count..=count)
    }

    /// Like [`expect`](Self::expect), for a range such as `1..`.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("ping").expect_range(1..).pass_through();
    /// varnishd.client()?.run(["ping"])?;
    /// assert!(varnishd.verify().is_ok());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn expect_range(mut self, counts: impl RangeBounds<u64>) -> Self {
        let least = match counts.start_bound() {
            Bound::Included(&n) => n,
            Bound::Excluded(&n) => n.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let most = match counts.end_bound() {
            Bound::Included(&n) => n,
            Bound::Excluded(&n) => n.saturating_sub(1),
            Bound::Unbounded => u64::MAX,
        };
        self.stub.expected = least..=most;
        self
    }

    /// Answers with `reply`.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::{Status, Varnishd};
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("stop").reply((Status::CANT, "not now"));
    /// assert_eq!(varnishd.client()?.call(["stop"])?.text(), "not now");
    /// assert!(varnishd.is_child_running());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reply(self, reply: impl Into<M::Reply>) -> Mounted<'a, M> {
        self.reply_all([reply])
    }

    /// Answers each request with all of `messages`, such as a stream of events and its response.
    ///
    /// ```
    /// # #[cfg(feature = "vici")] {
    /// use wiredouble::vici::{Charon, Message, Packet, message};
    ///
    /// let charon = Charon::start()?;
    /// let event = Packet::event("list-sa", message! { gw { state = "CONNECTING" } });
    /// charon.stub("list-sas").reply_all([event, Message::new().into()]);
    /// let listed = charon.client()?.call_streamed("list-sas", "list-sa", Message::new())?;
    /// assert_eq!(listed.events.len(), 1);
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reply_all(
        self,
        messages: impl IntoIterator<Item = impl Into<M::Reply>>,
    ) -> Mounted<'a, M> {
        let messages: Vec<_> = messages.into_iter().map(Into::into).collect();
        self.mount(Some(Box::new(move |_| Some(Answer::Messages(messages.clone())))))
    }

    /// Answers successive requests with successive `replies`, then steps aside.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("status").reply_in_turn(["first", "second"]);
    /// let mut client = varnishd.client()?;
    /// assert_eq!(client.run(["status"])?, "first");
    /// assert_eq!(client.run(["status"])?, "second");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reply_in_turn(
        self,
        replies: impl IntoIterator<Item = impl Into<M::Reply>>,
    ) -> Mounted<'a, M> {
        let mut replies = replies.into_iter().map(Into::into).collect::<Vec<_>>().into_iter();
        self.mount(Some(Box::new(move |_| Some(Answer::Messages(vec![replies.next()?])))))
    }

    /// Answers with what `respond` returns. It runs on the emulator's thread, under its lock, so
    /// it must not call the emulator.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("ban").reply_with(|ban| format!("{} words", ban.arguments().len()));
    /// assert_eq!(varnishd.client()?.run(["ban", "req.url", "~", "/"])?, "3 words");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reply_with<R: Into<M::Reply>>(
        self,
        mut respond: impl FnMut(&M::Request) -> R + Send + 'static,
    ) -> Mounted<'a, M> {
        self.mount(Some(Box::new(move |request| {
            Some(Answer::Messages(vec![respond(request).into()]))
        })))
    }

    /// Answers with `bytes` as they are, whether or not they make a valid reply.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// varnishd.stub("ping").reply_raw("HTTP/1.1 400 Bad Request\r\n");
    /// assert!(varnishd.client()?.call(["ping"]).is_err());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn reply_raw(self, bytes: impl AsRef<[u8]>) -> Mounted<'a, M> {
        let bytes = Bytes::copy_from_slice(bytes.as_ref());
        self.mount(Some(Box::new(move |_| Some(Answer::Raw(bytes.clone())))))
    }

    /// Only counts, and leaves the answer to other stubs or the model.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// let stops = varnishd.stub("stop").pass_through();
    /// varnishd.client()?.run(["stop"])?;
    /// assert_eq!(stops.hits(), 1);
    /// assert!(!varnishd.is_child_running());
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn pass_through(self) -> Mounted<'a, M> {
        self.mount(None)
    }

    fn mount(mut self, responder: Option<Responder<M>>) -> Mounted<'a, M> {
        self.stub.responder = responder;
        let tally = Arc::clone(&self.stub.tally);
        self.server.engine(|engine| engine.stubs.mount(self.stub, &engine.recorder.journal));
        Mounted { server: self.server, tally }
    }
}

impl<M: Model> fmt::Debug for StubBuilder<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StubBuilder").field("matcher", &self.stub.matcher).finish_non_exhaustive()
    }
}

/// A stub at work. Dropping this leaves it in place for the emulator's lifetime.
pub struct Mounted<'a, M: Model> {
    server: &'a Server<M>,
    tally: Arc<Tally>,
}

impl<'a, M: Model> Mounted<'a, M> {
    /// How many requests have matched.
    pub fn hits(&self) -> u64 {
        self.server.catch_up();
        self.tally.load(Relaxed)
    }

    /// Ties the stub to a guard: dropping that removes the stub and verifies its expectation.
    ///
    /// ```
    /// # #[cfg(feature = "varnish")] {
    /// use wiredouble::varnish::Varnishd;
    ///
    /// let varnishd = Varnishd::start()?;
    /// let mut client = varnishd.client()?;
    /// let guard = varnishd.stub("status").expect(1).reply("busy").scoped();
    /// assert_eq!(client.run(["status"])?, "busy");
    /// drop(guard);
    /// assert_eq!(client.run(["status"])?, "Child in state running");
    /// # }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn scoped(self) -> Scoped<'a, M> {
        Scoped(self)
    }
}

impl<M: Model> fmt::Debug for Mounted<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mounted").field("hits", &self.tally).finish_non_exhaustive()
    }
}

impl<M: Model> fmt::Debug for Scoped<'_, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Scoped").field(&self.0).finish()
    }
}

/// A stub that lasts as long as this guard.
#[must_use = "the stub is removed as soon as this guard is dropped"]
pub struct Scoped<'a, M: Model>(Mounted<'a, M>);

impl<M: Model> Scoped<'_, M> {
    /// How many requests have matched.
    pub fn hits(&self) -> u64 {
        self.0.hits()
    }
}

impl<M: Model> Drop for Scoped<'_, M> {
    fn drop(&mut self) {
        if let Err(failure) = self.0.remove() {
            fail_test(&failure);
        }
    }
}

/// A stub that is not tied to a borrow of its emulator. It is for the runner's control channel.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Detached(Arc<Tally>);

impl Detached {
    pub fn on<M: Model>(self, server: &Server<M>) -> Mounted<'_, M> {
        Mounted { server, tally: self.0 }
    }
}

#[doc(hidden)]
impl<M: Model> Mounted<'_, M> {
    pub fn detach(self) -> Detached {
        Detached(self.tally)
    }

    /// Removes the stub, and verifies it.
    pub fn remove(&self) -> Result<(), crate::Error> {
        let failures = self.server.engine(|engine| {
            engine.stubs.unmount(&self.tally).map(|mut stub| stub.take_failures(engine.journal()))
        });
        self.server.judge(failures.unwrap_or_default())
    }
}
