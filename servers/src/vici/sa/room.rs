//! The limits on IKE SAs and their children.

use std::collections::BTreeSet;

use super::{IkeSa, Sas, Target, Task};
use crate::vici::config::ChildConfig;
use crate::vici::model::{Daemon, TEST};
use crate::vici::request::Refusal;

const MAX_IKE_SAS: usize = 1_000_000;

/// The most children, present and queued, of one IKE SA.
const MAX_CHILDREN: usize = 8192;

/// A child has its own copy of its selectors, and this many count as one more child.
const SELECTORS_PER_CHILD: usize = 32;

/// So many copies of a child keep a close action or a DPD action from making another.
const MAX_COPIES: usize = 64;

fn places(child: &ChildConfig) -> usize {
    1 + child.selectors.iter().map(Vec::len).sum::<usize>() / SELECTORS_PER_CHILD
}

impl IkeSa {
    /// Whether its children, and `more` places besides, stay within `limit`.
    fn check_places(&self, more: usize, limit: usize) -> Result<(), Refusal> {
        let queued = self.work.queued.iter().map(|task| match task {
            Task::CreateChild(plan) => places(&plan.config),
            _ => 0,
        });
        let taken = self.children.iter().map(|child| places(&child.config)).chain(queued);
        if taken.sum::<usize>() + more > limit {
            return Err(Refusal::over_limit(format_args!("{limit} children in an IKE SA")));
        }
        Ok(())
    }

    pub(super) fn check_room_for(&self, child: &ChildConfig) -> Result<(), Refusal> {
        self.check_places(places(child), MAX_CHILDREN)
    }
}

impl Sas {
    /// Counts those of `sa` too, which is out of the table.
    fn copies(&self, sa: &IkeSa, child: &ChildConfig) -> usize {
        let children = self.like(&sa.config).chain([sa]).flat_map(|sa| &sa.children);
        children.filter(|other| other.is_live() && other.config.name == child.name).count()
    }

    pub(crate) fn check_room(&self, more: usize) -> Result<(), Refusal> {
        match self.len().saturating_add(more) {
            ..=MAX_IKE_SAS => Ok(()),
            _ => Err(Refusal::over_limit(format_args!("{MAX_IKE_SAS} IKE SAs"))),
        }
    }

    /// A child that is rekeyed stays for a while beside its successor, so a full SA gets twice the room.
    pub(crate) fn check_room_to_rekey(&self, targets: &[Target]) -> Result<(), Refusal> {
        let parent = |target: &Target| match target {
            Target::Child(id) => self.parents.get(id).copied(),
            Target::Ike(_) => None,
        };
        let parents: BTreeSet<_> = targets.iter().filter_map(parent).collect();
        for sa in parents.into_iter().filter_map(|id| self.get(id)) {
            sa.check_places(1, 2 * MAX_CHILDREN)?;
        }
        Ok(())
    }
}

impl Daemon<'_> {
    /// Whether a child that `sa` has lost may be made anew. A configured peer may make it anew as
    /// well, and then the copies double with each lifetime, which no `advance` could keep up with.
    pub(super) fn has_room_to_restart(&mut self, sa: &IkeSa, child: &ChildConfig) -> bool {
        let has_room = sa.twin.is_none() || self.state.sas.copies(sa, child) < MAX_COPIES;
        if !has_room {
            let what = format!("more than {MAX_COPIES} copies of the child {}", child.name);
            self.unsupported(TEST, what);
        }
        has_room
    }
}
