//! Answers that take the model's place for chosen requests, and expectations on those requests.

use std::ops::{Bound, RangeBounds};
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
    pub fn stub(&self, matcher: impl Into<Matcher<M::Request>>) -> StubBuilder<'_, M> {
        StubBuilder { server: self, stub: Stub::new(matcher.into()) }
    }

    /// Fails the test, on drop, unless exactly `count` requests match from now on.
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
    pub fn with(mut self, key: impl Into<String>, value: impl AsRef<[u8]>) -> Self {
        self.stub.matcher = self.stub.matcher.with(key, value);
        self
    }

    /// Only requests for which `predicate` holds.
    pub fn when(mut self, predicate: impl Fn(&M::Request) -> bool + Send + Sync + 'static) -> Self {
        self.stub.matcher = self.stub.matcher.when(predicate);
        self
    }

    /// Answers one request; later ones go to older stubs or the model.
    pub fn once(self) -> Self {
        self.times(1)
    }

    /// Answers `count` requests; later ones go to older stubs or the model.
    pub fn times(mut self, count: u64) -> Self {
        self.stub.answers_left = Some(count);
        self
    }

    /// Fails the test, when the emulator or the scope ends, unless exactly `count` requests matched.
    pub fn expect(self, count: u64) -> Self {
        self.expect_range(count..=count)
    }

    /// Like [`expect`](Self::expect), for a range such as `1..`.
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
    pub fn reply(self, reply: impl Into<M::Reply>) -> Mounted<'a, M> {
        self.reply_all([reply])
    }

    /// Answers each request with all of `messages`, such as a stream of events and its response.
    pub fn reply_all(
        self,
        messages: impl IntoIterator<Item = impl Into<M::Reply>>,
    ) -> Mounted<'a, M> {
        let messages: Vec<_> = messages.into_iter().map(Into::into).collect();
        self.mount(Some(Box::new(move |_| Some(Answer::Messages(messages.clone())))))
    }

    /// Answers successive requests with successive `replies`, then steps aside.
    pub fn reply_in_turn(
        self,
        replies: impl IntoIterator<Item = impl Into<M::Reply>>,
    ) -> Mounted<'a, M> {
        let mut replies = replies.into_iter().map(Into::into).collect::<Vec<_>>().into_iter();
        self.mount(Some(Box::new(move |_| Some(Answer::Messages(vec![replies.next()?])))))
    }

    /// Answers with what `respond` returns. It runs on the emulator's thread, under its lock, so
    /// it must not call the emulator.
    pub fn reply_with<R: Into<M::Reply>>(
        self,
        mut respond: impl FnMut(&M::Request) -> R + Send + 'static,
    ) -> Mounted<'a, M> {
        self.mount(Some(Box::new(move |request| {
            Some(Answer::Messages(vec![respond(request).into()]))
        })))
    }

    /// Answers with `bytes` as they are, whether or not they make a valid reply.
    pub fn reply_raw(self, bytes: impl AsRef<[u8]>) -> Mounted<'a, M> {
        let bytes = Bytes::copy_from_slice(bytes.as_ref());
        self.mount(Some(Box::new(move |_| Some(Answer::Raw(bytes.clone())))))
    }

    /// Only counts, and leaves the answer to other stubs or the model.
    pub fn pass_through(self) -> Mounted<'a, M> {
        self.mount(None)
    }

    fn mount(mut self, responder: Option<Responder<M>>) -> Mounted<'a, M> {
        self.stub.responder = responder;
        let tally = Arc::clone(&self.stub.tally);
        self.server.engine(|engine| engine.stubs.mount(self.stub));
        Mounted { server: self.server, tally }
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
    pub fn scoped(self) -> Scoped<'a, M> {
        Scoped(self)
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
        let failure = self.0.server.engine(|engine| {
            let unmet = engine.stubs.unmount(&self.0.tally)?.unmet_expectation(engine.journal())?;
            Some(engine.journal().with_assumptions(unmet))
        });
        if let Some(failure) = failure {
            fail_test(&failure);
        }
    }
}
