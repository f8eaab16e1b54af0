//! The JSON report, from which the HTML page is made too.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::{Counts, Run};
use crate::replay::Trace;
use crate::suite::Verdict;
use crate::vector::Basis;

#[derive(Serialize, Deserialize)]
pub(super) struct Report {
    format: u32,
    pub(super) subject: String,
    #[serde(flatten)]
    pub(super) counts: Counts,
    pub(super) cases: Vec<Case>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Case {
    pub(super) id: String,
    pub(super) profile: Option<String>,
    pub(super) checks: String,
    pub(super) basis: Basis,
    pub(super) verdict: Verdict,
    pub(super) detail: String,
    seconds: f64,
    pub(super) trace: Trace,
}

impl Report {
    pub(super) fn of(run: &Run) -> Self {
        let cases = run.cases.iter().cloned().map(|case| Case {
            id: case.about.id,
            profile: case.about.profile.map(String::from),
            checks: case.about.checks,
            basis: case.about.basis,
            verdict: case.outcome.verdict,
            detail: case.outcome.detail,
            seconds: case.time.as_secs_f64(),
            trace: case.outcome.trace,
        });
        let (subject, counts) = (run.subject.clone(), run.counts());
        Self { format: 1, subject, counts, cases: cases.collect() }
    }

    pub(super) fn read(path: &Path) -> Result<Self> {
        let report: Self = serde_json::from_str(&crate::input::read_text(path)?)
            .with_context(|| format!("{} is not a JSON report", path.display()))?;
        ensure!(report.format == 1, "{}: this release reads only format 1", path.display());
        Ok(report)
    }
}
