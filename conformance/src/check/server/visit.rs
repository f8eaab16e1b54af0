//! One vector on someone's daemon: look first, play, then put things back.

use anyhow::{Error, Result, anyhow};

use super::restore::{describe, describe_blindly, restore};
use super::{Run, plan};
use crate::play::{Outcome, Verdict, play_client};
use crate::protocol::{Holdings, Plan, Protocol, Steward};
use crate::support::causes::explain;
use crate::support::lock;
use crate::vector::{Need, Vector};
use crate::wire::{Inspector, Link, NoAccess, Target, Unanswered, premise};

pub(super) struct Visit<'a> {
    run: &'a Run,
    vector: &'a Vector,
    steward: &'static dyn Steward,
    plan: Plan,
}

/// What a look at the daemon has shown.
enum Prospect {
    Skip(String),
    Play { before: Holdings },
}

impl<'a> Visit<'a> {
    pub(super) fn new(run: &'a Run, vector: &'a Vector) -> Self {
        let plan = Plan {
            streams: plan::streams(vector),
            means_to_change: vector.needs.contains(&Need::Changes),
            is_recorded_release: run.was_recorded(vector),
        };
        Self { run, vector, steward: run.subject.protocol.steward(), plan }
    }

    pub(super) fn play(&self) -> Outcome {
        let before = match self.look() {
            Ok(Prospect::Play { before }) => before,
            Ok(Prospect::Skip(reason)) => return Outcome::new(Verdict::Skip, reason),
            Err(error) => return self.without_a_look(error),
        };
        let label = self.vector.label(self.run.profile);
        *lock(&self.run.latest) = Some(label.clone());
        let outcome = play_client(self.vector, self.run.profile, self.target());

        let blindly = || describe_blindly(self.steward, &before);
        if outcome.verdict != Verdict::Pass
            && let Some(why) = self.silence()
        {
            let ending = format!("the server stopped answering during {label}: {}", explain(&why));
            return outcome.ending_run(format!("{ending}\n{}", blindly()));
        }
        let ending = match restore(self.steward, &self.plan, &before, &mut self.inspector()) {
            Ok(left) if left.is_empty() => return self.excused(outcome),
            Ok(left) => {
                format!(
                    "cannot restore the daemon after {label}; {}",
                    describe(self.steward, &left)
                )
            }
            Err(_) if let Some(why) = self.silence() => {
                format!(
                    "the server stopped answering after {label}: {}\n{}",
                    explain(&why),
                    blindly()
                )
            }
            Err(error) => {
                format!(
                    "cannot read the daemon's state after {label}: {}\n{}",
                    explain(&error),
                    blindly()
                )
            }
        };
        outcome.ending_run(ending)
    }

    fn look(&self) -> Result<Prospect> {
        let target = &mut self.inspector();
        for text in &self.vector.presumes {
            let (premise, argument) = premise(self.vector.dialect, text)?;
            if let Some(truth) = (premise.contradiction)(target, argument)? {
                return Ok(Prospect::Skip(format!("presumes `{text}`, but {truth}")));
            }
        }
        if !self.run.assumes(Need::Fresh)
            && let Some(hazard) = self.steward.hazard(&self.plan, target)?
        {
            let advice = "say --assume fresh if nobody depends on this daemon";
            return Ok(Prospect::Skip(format!("{hazard}; {advice}")));
        }
        Ok(Prospect::Play { before: self.steward.holdings(&self.plan, target)? })
    }

    /// The vector is not sent. A run that only reads goes on, as other vectors may show the fault.
    fn without_a_look(&self, error: Error) -> Outcome {
        let skipped = Outcome::new(Verdict::Skip, "");
        if let Some(why) = self.silence() {
            let latest = lock(&self.run.latest).clone();
            let when = latest.map_or("before the first vector".into(), |it| format!("after {it}"));
            return skipped
                .ending_run(format!("the server stopped answering {when}: {}", explain(&why)));
        }
        let is_hopeless = error.is::<Unanswered>() || error.is::<NoAccess>();
        let error = error.context("cannot read the daemon's state");
        if self.run.subject.allows_changes || is_hopeless {
            let label = self.vector.label(self.run.profile);
            return skipped.ending_run(format!(
                "{}\n{label} was not sent; nothing is left changed",
                explain(&error)
            ));
        }
        Outcome::trouble(error)
    }

    /// A failure that comes of the owner's settings is a premise that failed late.
    fn excused(&self, outcome: Outcome) -> Outcome {
        let excuse = outcome.mismatch.as_ref().map(|mismatch| {
            let [expected, answer] = [&mismatch.expected_text, &mismatch.actual_text]
                .map(|it| String::from_utf8_lossy(it));
            self.steward.excuse(&expected, &answer, &mut self.inspector())
        });
        match excuse {
            Some(Ok(Some(detail))) => Outcome { verdict: Verdict::Skip, detail, ..outcome },
            _ => outcome,
        }
    }

    fn target(&self) -> &'a Target {
        &self.run.subject.target
    }

    /// A new one each time, since an agent serves nobody else while it is connected.
    fn inspector(&self) -> Inspector<'a> {
        Inspector::new(self.vector.dialect, self.target())
    }

    fn silence(&self) -> Option<Error> {
        silence(self.run.subject.protocol, self.target())
    }
}

/// What shows that the server no longer answers. A wrong answer is a sign of life.
pub(super) fn silence(protocol: &'static dyn Protocol, target: &Target) -> Option<Error> {
    let is_silence = |error: &Error| error.is::<Unanswered>() || error.is::<wiredouble::Error>();
    let mut latest = anyhow!("it has no probe");
    for probe in protocol.steward().probes() {
        let mut link = match Link::open(protocol, target) {
            Ok(link) => link,
            Err(error) => return Some(error).filter(is_silence),
        };
        latest = link.call(probe.as_bytes()).err().filter(is_silence)?;
    }
    Some(latest)
}
