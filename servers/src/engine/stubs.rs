//! The mounted stubs, as the engine consults them.

use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use crate::Matcher;
use crate::journal::Journal;
use crate::model::Model;

/// What a stub with no expectation expects.
const ANY_COUNT: RangeInclusive<u64> = 0..=u64::MAX;

/// Counts a stub's matches. The stub's guard shares it, and finds the stub again by that pointer.
pub(crate) type Tally = AtomicU64;

/// Gives `None` once it has run out of answers.
pub(crate) type Responder<M> = Box<dyn FnMut(&<M as Model>::Request) -> Option<Answer<M>> + Send>;

pub(crate) enum Answer<M: Model> {
    Messages(Vec<M::Reply>),
    Raw(Bytes),
}

pub(crate) struct Stub<M: Model> {
    pub(crate) matcher: Matcher<M::Request>,
    pub(crate) responder: Option<Responder<M>>,
    pub(crate) answers_left: Option<u64>,
    pub(crate) expected: RangeInclusive<u64>,
    pub(crate) tally: Arc<Tally>,
}

impl<M: Model> Stub<M> {
    pub(crate) fn new(matcher: Matcher<M::Request>) -> Self {
        let tally = Arc::default();
        Self { matcher, responder: None, answers_left: None, expected: ANY_COUNT, tally }
    }

    fn answer(&mut self, request: &M::Request) -> Option<Answer<M>> {
        if self.answers_left == Some(0) || !self.matcher.matches(request) {
            return None;
        }
        let answer = self.responder.as_mut()?(request)?;
        self.answers_left = self.answers_left.map(|left| left - 1);
        self.tally.fetch_add(1, Relaxed);
        Some(answer)
    }

    pub(crate) fn unmet_expectation(&self, journal: &Journal<M>) -> Option<String> {
        let hits = self.tally.load(Relaxed);
        if self.expected.contains(&hits) {
            return None;
        }
        let wanted = match (*self.expected.start(), *self.expected.end()) {
            (least, most) if least == most => format!("exactly {least}"),
            (least, u64::MAX) => format!("at least {least}"),
            (least, most) => format!("{least} to {most}"),
        };
        let mut text = format!("expected {wanted} of {}, and {hits} arrived", self.matcher);
        if hits < *self.expected.start() {
            // This runs a test's closure in a drop, where a panic could abort the process.
            let explained =
                catch_unwind(AssertUnwindSafe(|| self.explain_shortfall(hits, journal)));
            text += &explained.unwrap_or_else(|_| "; its closure panicked".into());
        }
        Some(text)
    }

    fn explain_shortfall(&self, hits: u64, journal: &Journal<M>) -> String {
        let matching = journal.requests().filter(|request| self.matcher.matches(request));
        let nearest = self.matcher.explain_miss(journal);
        match (matching.count() as u64).saturating_sub(hits) {
            0 => format!("; {nearest}"),
            more => {
                format!("; {more} more arrived before the stub, or were not its to take; {nearest}")
            }
        }
    }
}

pub(crate) struct StubTable<M: Model>(Vec<Stub<M>>);

impl<M: Model> StubTable<M> {
    pub(crate) fn new() -> Self {
        Self(Vec::new())
    }

    pub(crate) fn mount(&mut self, stub: Stub<M>) {
        self.0.push(stub);
    }

    pub(crate) fn unmount(&mut self, tally: &Arc<Tally>) -> Option<Stub<M>> {
        let place = self.0.iter().position(|stub| Arc::ptr_eq(&stub.tally, tally))?;
        Some(self.0.remove(place))
    }

    /// Counts `request` for the stubs that only watch and, if `may_answer`, gives the answer of
    /// the newest stub that has one.
    pub(crate) fn consult(&mut self, request: &M::Request, may_answer: bool) -> Option<Answer<M>> {
        for watcher in self.0.iter().filter(|stub| stub.responder.is_none()) {
            if watcher.matcher.matches(request) {
                watcher.tally.fetch_add(1, Relaxed);
            }
        }
        let mut answering =
            self.0.iter_mut().rev().filter(|stub| may_answer && stub.responder.is_some());
        answering.find_map(|stub| stub.answer(request))
    }

    pub(crate) fn unmet_expectations(&self, journal: &Journal<M>) -> Vec<String> {
        self.0.iter().filter_map(|stub| stub.unmet_expectation(journal)).collect()
    }

    /// Drops every expectation, once it has been reported.
    pub(crate) fn forget_expectations(&mut self) {
        for stub in &mut self.0 {
            stub.expected = ANY_COUNT;
        }
    }
}
