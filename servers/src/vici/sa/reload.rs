//! What becomes of SAs when the start action that brought them up is taken back.

use std::collections::BTreeSet;

use super::{ChildSa, ChildState, IkeSa, IkeState, Target, Task};
use crate::vici::model::Daemon;

const RACE: &str = "a changed connection closes its IKE SAs in turn, though in charon they race; \
    terminating them first would decide that";

impl IkeSa {
    /// Whether charon would be at this task by now. It starts one at once if nothing comes before
    /// it, and IKEv1's deletions wait for no answer.
    fn has_begun(&self, task: &Task) -> bool {
        match self.version {
            1 => self.work.queued.contains(task),
            _ => self.work.flight.is_none() && self.work.queued.front() == Some(task),
        }
    }

    fn keeps(&self, child: &ChildSa) -> bool {
        !matches!(child.state, ChildState::Deleting | ChildState::Deleted)
            && !self.has_begun(&Task::DeleteChild(child.id))
    }
}

impl Daemon<'_> {
    /// Closes the children with these names in the IKE SAs `ids`. An IKE SA that has no other
    /// child goes as a whole, unless it `is_needed`.
    pub(crate) fn close_started(&mut self, ids: &[u32], names: &BTreeSet<&str>, is_needed: bool) {
        let release = self.state.release;
        let is_named = |child: &&ChildSa| names.contains(&*child.config.name);
        let (mut children, mut spent) = (Vec::new(), Vec::new());
        for &id in ids {
            self.with_sa(id, |daemon, sa| {
                let has_others = sa.children.iter().any(|it| sa.keeps(it) && !is_named(&it));
                let is_spent = if release.undoes_starts_together {
                    daemon.drop_pending(sa, names);
                    !is_needed && !has_others && !sa.has_queued_children()
                } else {
                    sa.children.is_empty()
                        || !has_others && sa.children.iter().any(|it| sa.keeps(it))
                };
                if is_spent {
                    spent.push(id);
                } else {
                    // 5.9 also closes a child that only lingers.
                    let is_due = |it: &&ChildSa| !release.undoes_starts_together || sa.keeps(it);
                    let named = sa.children.iter().filter(is_named).filter(is_due);
                    children.extend(named.map(|child| (id, child.id, child.config.name.clone())));
                }
            });
        }
        self.note_race_among(children.iter().map(|(id, ..)| *id).chain(spent.clone()), RACE);
        self.note_restart_race(&Vec::from_iter(children.iter().map(|it| Target::Child(it.1))));
        for (id, child, name) in children {
            let noun = if release.has_newer_log { "CHILD_SA " } else { "" };
            self.note_action(format_args!("closing {noun}'{name}' #{child}"));
            self.with_sa(id, |daemon, sa| {
                daemon.queue(sa, Task::DeleteChild(child));
                // IKEv1 waits for no answer, so the child is gone before anything else is closed.
                if sa.version == 1 {
                    daemon.drive(sa);
                }
            });
        }
        for id in spent {
            self.with_sa(id, Self::close_spent);
        }
    }

    fn close_spent(&mut self, sa: &mut IkeSa) {
        let is_newer = self.state.release.has_newer_log;
        let label = if is_newer { format!("'{}' ", sa.name()) } else { String::new() };
        self.note_action(format_args!("closing IKE_SA {label}#{}", sa.id));
        self.close(sa, false);
        // A start action that follows must not take up an SA whose deletion has begun.
        if sa.state == IkeState::Established && sa.has_begun(&Task::DeleteIke) {
            match sa.version {
                1 => self.drive(sa),
                _ => sa.state = IkeState::Deleting,
            }
        }
    }

    /// Gives up the children with these names that are still to be made.
    fn drop_pending(&mut self, sa: &mut IkeSa, names: &BTreeSet<&str>) {
        let queued = sa.work.queued.iter().filter_map(Task::plan).map(|plan| ("removing", plan));
        let pending = sa.work.first_child.iter().map(|plan| ("aborting", plan)).chain(queued);
        let pending: Vec<_> =
            pending.map(|(verb, plan)| (verb, plan.config.name.clone())).collect();
        let task = if sa.version == 1 { "QUICK_MODE" } else { "CHILD_CREATE" };
        for (verb, name) in pending.iter().filter(|(_, name)| names.contains(&**name)) {
            self.note_action(format_args!("{verb} {task} task for CHILD_SA '{name}'"));
            sa.drop_queued_children(name);
        }
    }
}
