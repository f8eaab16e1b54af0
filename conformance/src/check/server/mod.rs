//! `check server`: plays the vectors that a running daemon can take, and leaves it as it was.

mod plan;
mod restore;
mod visit;

use std::sync::{Arc, Mutex};

use anyhow::{Context, Result, bail};

use self::visit::Visit;
use crate::check::suite::{Case, Suite};
use crate::format::Basis;
use crate::play::{Outcome, Verdict};
use crate::protocol::{Protocol, Release};
use crate::support::causes::explain;
use crate::support::say;
use crate::vector::{Need, Vector};
use crate::wire::{NoAccess, Target};

/// A daemon, and what its owner has said about it.
pub(crate) struct Subject {
    pub(crate) protocol: &'static dyn Protocol,
    pub(crate) target: Target,
    /// The profile that the user named, under which every recorded difference fails.
    pub(crate) chosen_profile: Option<&'static str>,
    pub(crate) allows_changes: bool,
    pub(crate) assumed: Vec<Need>,
    pub(crate) is_strict: bool,
}

/// What the cases of one run share.
struct Run {
    subject: Subject,
    release: Release,
    profile: Option<&'static str>,
    /// The label of the latest vector that was sent.
    latest: Mutex<Option<String>>,
}

pub(crate) fn suite(subject: Subject, vectors: &[Vector]) -> Result<Suite<'_>> {
    let protocol = subject.protocol;
    let release = identify(&subject)?;
    let default = protocol.profiles().first().copied();
    let profile = subject.chosen_profile.or(release.profile).or(default);
    if let Some(profile) = profile.filter(|_| subject.chosen_profile.is_none())
        && !release.is_recorded
    {
        say(format!(
            "{} is not a recorded release, so the nearest profile, {profile}, is run. A difference \
             from a recorded vector is only a note; --profile {profile} makes it a failure",
            release.name
        ));
    }
    let is_selected = |vector: &&Vector| {
        vector.dialect.name() == protocol.name()
            && vector.is_conversation()
            && profile.is_none_or(|profile| vector.holds_under(profile))
    };
    let mut selected: Vec<_> = vectors.iter().filter(is_selected).collect();
    // Those that assume an untouched server go first.
    selected.sort_by_key(|vector| vector.needs.contains(&Need::Changes));

    let name = format!("{} at {}", release.name, subject.target.endpoint);
    let run = Arc::new(Run { subject, release, profile, latest: Mutex::default() });
    let case = |vector| {
        let run = Arc::clone(&run);
        Case::of(vector, profile, move || run.check(vector))
    };
    Ok(Suite { subject: name, cases: selected.into_iter().map(case).collect(), workers: 1 })
}

/// A server that cannot be reached, is silent or refuses the secret cannot be checked. One that
/// answers wrongly can: the vectors will say how.
fn identify(Subject { protocol, target, .. }: &Subject) -> Result<Release> {
    if target.secret.is_some() {
        target.read_secret()?;
    }
    match protocol.identify(target) {
        Ok(release) => Ok(release),
        Err(error) if error.is::<wiredouble::Error>() => Err(error),
        Err(error) if error.is::<NoAccess>() => {
            Err(error).with_context(|| format!("cannot check {}", target.endpoint))
        }
        Err(_) if let Some(why) = visit::silence(*protocol, target) => {
            bail!("cannot check {}: it does not answer: {}", target.endpoint, explain(&why))
        }
        Err(error) => {
            say(format!("the server does not say which release it is: {}", explain(&error)));
            Ok(Release::unidentified())
        }
    }
}

impl Run {
    fn check(&self, vector: &Vector) -> Outcome {
        if let Some(reason) = self.unmet_need(vector) {
            return Outcome::new(Verdict::Skip, reason);
        }
        let mut outcome = Visit::new(self, vector).play();
        let is_binding = match vector.basis {
            Basis::Recorded => self.subject.chosen_profile.is_some() || self.was_recorded(vector),
            Basis::Advised => self.subject.is_strict,
            _ => true,
        };
        if outcome.verdict == Verdict::Fail && !is_binding {
            outcome.verdict = Verdict::Note;
        }
        outcome
    }

    /// Whether the vector's answers are known for this very release. A user's recording names the
    /// release that it was made from in its `source`.
    fn was_recorded(&self, vector: &Vector) -> bool {
        let is_of_profile = self.release.is_recorded && self.release.profile == self.profile;
        is_of_profile
            || self.profile.is_none()
            || vector.source.as_ref() == Some(&self.release.name)
    }

    fn assumes(&self, need: Need) -> bool {
        self.subject.assumed.contains(&need)
    }

    fn unmet_need(&self, vector: &Vector) -> Option<&'static str> {
        let needs = |need| vector.needs.contains(&need);
        Some(if !vector.knows(self.profile) {
            "has no answers for this profile"
        } else if needs(Need::Peer) && !self.assumes(Need::Peer) {
            "needs an IKE peer; say --assume peer if one is there"
        } else if !vector.setup.is_empty() || (needs(Need::Changes) && needs(Need::Fresh)) {
            "needs a daemon started for it alone"
        } else if needs(Need::Fresh) && !self.assumes(Need::Fresh) {
            "needs a daemon with nothing loaded; say --assume fresh if this is one"
        } else if needs(Need::Changes) && !self.subject.allows_changes {
            "changes the daemon; allow that with --allow-changes"
        } else {
            return None;
        })
    }
}
