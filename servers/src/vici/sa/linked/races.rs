//! Where two real daemons race. The emulated ones take turns, and journal that as an assumption.

use crate::vici::model::Daemon;
use crate::vici::sa::table::Job;
use crate::vici::sa::{ChildSa, IkeSa, IkeState, Target};

const OPENING: &str = "IKE SAs that are opened at the same moment come up one after the other, though in \
    charon they race; opening one at a time would decide that";

const RESTART: &str = "the peer's restart of one SA and the deletion of the next take turns, though in \
    charon they race; terminating one at a time would decide that";

impl Daemon<'_> {
    /// Real daemons open such SAs side by side, and which is done first decides what stays.
    pub(super) fn note_race(&mut self, sa: &IkeSa) {
        let is_opening = |it: &IkeSa| it.state == IkeState::Created;
        let is_there_too = self.other.as_deref().is_some_and(|other| {
            other.sas.jobs.iter().any(
                |job| matches!(job, Job::Drive(id) if other.sas.get(*id).is_some_and(is_opening)),
            )
        });
        if is_there_too || self.state.sas.like(&sa.config).any(is_opening) {
            self.cx.assume(OPENING);
        }
    }

    /// Journals a `race` if one command sends requests to the other daemon in several IKE SAs.
    pub(crate) fn note_race_among(&mut self, ids: impl Iterator<Item = u32>, race: &str) {
        let mut linked =
            ids.filter(|&id| self.state.sas.get(id).is_some_and(|sa| sa.twin.is_some()));
        if linked.next().is_some_and(|first| linked.any(|id| id != first)) {
            self.cx.assume(race);
        }
    }

    /// The same if it deletes several SAs, of which the other daemon restarts any.
    pub(crate) fn note_restart_race(&mut self, targets: &[Target]) {
        if targets.len() > 1 && targets.iter().any(|&target| self.is_restarted_by_twin(target)) {
            self.cx.assume(RESTART);
        }
    }

    /// Whether the other end makes a child anew once `target` is deleted here.
    fn is_restarted_by_twin(&mut self, target: Target) -> bool {
        let is_restarted = |daemon: &mut Self, sa: &mut IkeSa| {
            let is_meant =
                |child: &&ChildSa| [Target::Ike(sa.id), Target::Child(child.id)].contains(&target);
            daemon.at_twin(sa, |_, twin| {
                let mut ends =
                    sa.children.iter().filter(is_meant).filter_map(|it| twin.twin_of(it));
                ends.any(|end| end.config.close_action.starts)
            })
        };
        self.other.is_some() && self.with_target(target, is_restarted) == Some(Some(true))
    }
}
