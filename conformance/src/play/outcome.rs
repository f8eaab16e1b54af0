//! How one case ended.

use serde::Serialize;

use super::mismatch::Mismatch;
use crate::support::causes::explain;
use crate::wire::Trace;

/// What a case has shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    /// It conforms.
    Pass,
    /// It gave a wrong result.
    Fail,
    /// Its process died.
    Crash,
    /// It did not end in time.
    Timeout,
    /// It says that it cannot do what the case needs.
    Unsupported,
    /// The case was not run.
    Skip,
    /// It differs from a vector that does not bind it, such as an `inferred` one.
    Note,
    /// It failed, as the known-failing list says that it does.
    KnownFailure,
}

impl Verdict {
    /// Whether this fails the run.
    pub fn is_failure(self) -> bool {
        matches!(self, Self::Fail | Self::Crash | Self::Timeout)
    }
}

impl std::fmt::Display for Verdict {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// A verdict with its evidence.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// The verdict.
    pub verdict: Verdict,
    /// Why, unless it passed.
    pub detail: String,
    pub(crate) trace: Trace,
    /// The answer that a server has failed with, if one did.
    pub(crate) mismatch: Option<Box<Mismatch>>,
    pub(crate) trouble: Option<Trouble>,
}

/// Why the runner could not do its work. This is never held against the subject.
#[derive(Clone, Debug)]
pub(crate) enum Trouble {
    /// This case has no verdict, for the reason in its detail. The others still run.
    WithCase,
    /// The run cannot go on, for this reason.
    EndsRun(String),
}

impl Outcome {
    pub(crate) fn new(verdict: Verdict, detail: impl Into<String>) -> Self {
        Self {
            verdict,
            detail: detail.into(),
            trace: Trace::default(),
            mismatch: None,
            trouble: None,
        }
    }

    pub(crate) fn of(result: anyhow::Result<()>) -> Self {
        match result {
            Ok(()) => Self::new(Verdict::Pass, ""),
            Err(error) => Self::new(Verdict::Fail, explain(&error)),
        }
    }

    /// The runner itself could not carry the case out.
    pub(crate) fn trouble(error: anyhow::Error) -> Self {
        Self { trouble: Some(Trouble::WithCase), ..Self::new(Verdict::Skip, explain(&error)) }
    }

    /// The last case of a run. Only a pass stands, as what ended the run may explain a failure.
    pub(crate) fn ending_run(mut self, why: String) -> Self {
        if self.verdict != Verdict::Pass {
            (self.verdict, self.detail) = (Verdict::Skip, why.lines().take(1).collect());
        }
        Self { trouble: Some(Trouble::EndsRun(why)), ..self }
    }
}
