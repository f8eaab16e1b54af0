//! Whether a test has failed, and what it is then shown.
//!
//! The error or the panic has the reasons alone, so that a test can compare it. Where they come from
//! and what was said on the wire go to standard error, which `cargo test` shows for a failed test.

use std::fmt::{self, Write};
use std::sync::atomic::Ordering::Relaxed;

use super::Server;
use crate::Error;
use crate::engine::doubts::Failure;
use crate::model::Model;

/// Panics, unless that would abort a test that is already failing.
pub(crate) fn fail_test(failure: &dyn fmt::Display) {
    if std::thread::panicking() {
        eprintln!("wiredouble: {failure}");
    } else {
        panic!("wiredouble: {failure}");
    }
}

impl<M: Model> Server<M> {
    pub(super) fn verdict(&self) -> Result<(), Error> {
        self.judge(self.take_failures())
    }

    fn take_failures(&self) -> Vec<Failure> {
        let core = &mut *self.shared.lock();
        let (stubs, recorder) = (&mut core.engine.stubs, &mut core.engine.recorder);
        let mut failures = Vec::from_iter(core.panics.drain(..).map(Failure::from));
        failures.extend(stubs.take_failures(&recorder.journal));
        let mut add = |text: String| failures.push(text.into());
        if self.is_strict {
            for finding in recorder.findings.drain(..) {
                add(format!("strict mode: {finding}"));
            }
        }
        if self.forbids_assumptions && recorder.journal.assumptions.take_news() {
            add("no assumptions are allowed, but the emulator had to make some".into());
        }
        if let Some(cause) = recorder.file_failure.take() {
            add(format!("the journal file is incomplete: {cause}"));
        }
        if !failures.is_empty() {
            stubs.forget_expectations();
        }
        failures
    }

    pub(crate) fn judge(&self, failures: Vec<Failure>) -> Result<(), Error> {
        if failures.is_empty() { Ok(()) } else { Err(self.failure(failures)) }
    }

    pub(super) fn failure(&self, failures: Vec<Failure>) -> Error {
        self.show_cause(&failures);
        let reasons = Vec::from_iter(failures.into_iter().map(|failure| failure.text)).join("\n");
        Error::Unmet(self.shared.lock().engine.journal().with_assumptions(reasons))
    }

    /// Prints the end of the journal, unless nothing has happened since it was last printed.
    pub(super) fn show_cause(&self, failures: &[Failure]) {
        if self.is_quiet {
            return;
        }
        let mut report = String::new();
        let (recorded, excerpt) = {
            let recorder = &self.shared.lock().engine.recorder;
            (recorder.recorded, recorder.journal.excerpt())
        };
        if self.shown_up_to.swap(recorded, Relaxed) != recorded {
            let _ = write!(report, "wiredouble: the journal of {}:\n{excerpt}", self.endpoint);
        }
        for Failure { text, place } in failures {
            if let Some(place) = place {
                let headline = text.lines().next().unwrap_or_default();
                let headline = headline.split("; the nearest").next().unwrap_or_default();
                let _ = writeln!(report, "wiredouble: at {place}: {headline}");
            }
        }
        eprint!("{report}");
    }
}
