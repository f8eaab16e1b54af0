//! The mounted stubs, as the engine consults them.

use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::doubts::{Doubts, Failure, Place};
use crate::journal::Journal;
use crate::model::{Model, Request};
use crate::{Fault, Matcher};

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
    pub(crate) place: Place,
    doubts: Doubts,
}

impl<M: Model> Stub<M> {
    pub(crate) fn new(matcher: Matcher<M::Request>, place: Place) -> Self {
        let (tally, doubts) = Default::default();
        Self {
            matcher,
            responder: None,
            answers_left: None,
            expected: ANY_COUNT,
            tally,
            place,
            doubts,
        }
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

    /// Gives each only once.
    pub(crate) fn take_failures(&mut self, journal: &Journal<M>) -> Vec<Failure> {
        let unmet =
            self.unmet_expectation(journal).map(|text| Failure { text, place: Some(self.place) });
        if unmet.is_some() {
            self.expected = ANY_COUNT;
        }
        unmet.into_iter().chain(self.doubts.take_failures()).collect()
    }

    fn unmet_expectation(&self, journal: &Journal<M>) -> Option<String> {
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

pub(crate) struct StubTable<M: Model> {
    stubs: Vec<Stub<M>>,
    /// They outlast their faults, since a fault that is cleared has still not acted.
    doubts_of_faults: Doubts,
}

impl<M: Model> StubTable<M> {
    pub(crate) fn new() -> Self {
        Self { stubs: Vec::new(), doubts_of_faults: Doubts::default() }
    }

    pub(crate) fn mount(&mut self, mut stub: Stub<M>, past: &Journal<M>) {
        stub.doubts.add(stub.matcher.slips(), Some(stub.place), past);
        self.stubs.push(stub);
    }

    pub(crate) fn doubt_fault(&mut self, fault: &Fault, place: Option<Place>, past: &Journal<M>) {
        self.doubts_of_faults.add(fault.slips(&M::Request::lexicon()), place, past);
    }

    pub(crate) fn unmount(&mut self, tally: &Arc<Tally>) -> Option<Stub<M>> {
        let place = self.stubs.iter().position(|stub| Arc::ptr_eq(&stub.tally, tally))?;
        Some(self.stubs.remove(place))
    }

    /// Counts `request` for the stubs that only watch and, if `may_answer`, gives the answer of
    /// the newest stub that has one.
    pub(crate) fn consult(&mut self, request: &M::Request, may_answer: bool) -> Option<Answer<M>> {
        self.doubts_of_faults.hear(request);
        for stub in &mut self.stubs {
            stub.doubts.hear(request);
            if stub.responder.is_none() && stub.matcher.matches(request) {
                stub.tally.fetch_add(1, Relaxed);
            }
        }
        let mut answering =
            self.stubs.iter_mut().rev().filter(|stub| may_answer && stub.responder.is_some());
        answering.find_map(|stub| stub.answer(request))
    }

    pub(crate) fn take_failures(&mut self, journal: &Journal<M>) -> Vec<Failure> {
        let of_stubs = self.stubs.iter_mut().flat_map(|stub| stub.take_failures(journal));
        of_stubs.chain(self.doubts_of_faults.take_failures()).collect()
    }

    /// Drops every expectation, once it has been reported.
    pub(crate) fn forget_expectations(&mut self) {
        for stub in &mut self.stubs {
            stub.expected = ANY_COUNT;
        }
    }
}
