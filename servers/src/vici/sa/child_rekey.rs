//! Rekeying child SAs.

use std::sync::Arc;

use super::child::Terms;
use super::exchange::Datagram;
use super::{ChildSa, ChildState, IkeSa, Plan, Task};
use crate::vici::config::ChildConfig;
use crate::vici::model::Daemon;
use crate::vici::state::{Counter, Exchange};

impl Daemon<'_> {
    /// Quick mode asks for the very selectors that it had, even with another virtual IP. So does a
    /// release that reuses selectors.
    pub(super) fn plan_rekeying(&self, sa: &IkeSa, old: &ChildSa) -> Plan {
        let mut plan = Plan { inherited: old.tags(), tags: old.tags(), ..self.plan_again(sa, old) };
        if (sa.version == 1 || self.state.release.reuses_selectors) && sa.twin.is_some() {
            let mut asked = ChildConfig::clone(&old.config);
            asked.selectors.clone_from(&old.key.selectors);
            plan.narrowed = Some(Arc::new(asked));
        }
        plan
    }

    /// IKEv1 decides at once whether a child is to be rekeyed, and gives the task that does it.
    pub(super) fn prepare_quick_rekeying(&mut self, sa: &mut IkeSa, id: u32) -> Option<Task> {
        let child = sa.child(id).filter(|child| child.state == ChildState::Installed)?;
        let is_newer =
            |it: &ChildSa| it.id > id && it.state == ChildState::Installed && it.key == child.key;
        if sa.children.iter().any(is_newer) {
            self.detail(sa, format_args!("detected redundant CHILD_SA {child}"));
            sa.set_child_state(id, ChildState::Rekeyed);
            return None;
        }
        if !sa.holds_back(&Task::RekeyChild(id)) {
            return Some(Task::RekeyChild(id));
        }
        // What has to wait is a quick mode like any other.
        let plan = self.plan_rekeying(sa, child);
        sa.set_child_state(id, ChildState::Rekeying);
        Some(Task::CreateChild(plan))
    }

    pub(super) fn request_child_rekey(&mut self, sa: &mut IkeSa, id: u32) -> Option<Datagram> {
        let child = sa.child(id).filter(|child| child.state == ChildState::Installed)?;
        let mut plan = Plan::replacing(&child.config, Some(child));
        self.number_child(sa, &mut plan);
        sa.set_child_state(id, ChildState::Rekeying);
        sa.next_child = plan.id;
        Some(sa.child_datagram(&plan.config, "N(REKEY_SA) "))
    }

    /// Installs the child of `plan` in the place of `old`.
    pub(super) fn replace_child(
        &mut self,
        sa: &mut IkeSa,
        old: &ChildSa,
        plan: &Plan,
        terms: Terms,
    ) {
        let new = plan.id;
        self.install_child(sa, plan, terms, Some(old));
        if let Some(old) = sa.child_mut(old.id) {
            old.wear.successor = Some(new);
        }
        self.count(sa, Counter::ChildRekey);
        self.log_installed(sa, new, if sa.version == 1 { "" } else { "inbound " });
    }

    pub(super) fn log_handover(&mut self, sa: &IkeSa, old: u32, new: u32) {
        self.log_installed(sa, new, "outbound ");
        if let (Some(old), Some(new), true) =
            (sa.child(old), sa.child(new), self.state.release.hands_over_rekeyed_children)
        {
            let (before, after) = (old.spi_pair(), new.spi_pair());
            self.headline(
                sa,
                format_args!("rekeyed CHILD_SA {old} with {before} with {new} with {after}"),
            );
        }
    }

    pub(super) fn conclude_child_rekey(&mut self, sa: &mut IkeSa, id: u32) {
        let Some(old) = sa.child(id).cloned() else { return };
        let mut plan = Plan { id: sa.next_child, ..self.plan_rekeying(sa, &old) };
        let verdict = self.take_verdict(sa, &mut plan, Some(&old));
        let new = plan.id;
        match verdict {
            Ok(terms) => self.replace_child(sa, &old, &plan, terms),
            Err(notify) => {
                self.log_refusal(sa, notify);
                // IKEv1 does not try again, and leaves the child as it is until it expires.
                if sa.version == 1 {
                    return;
                }
                let delay = self.retry_delay();
                self.detail(
                    sa,
                    format_args!("CHILD_SA rekeying failed, trying again in {delay} seconds"),
                );
                let retry_at = self.after(delay);
                if let Some(child) = sa.child_mut(id) {
                    child.wear.retry_rekey_at = retry_at;
                }
                return sa.set_child_state(id, ChildState::Installed);
            }
        }
        if sa.version == 2 {
            if !self.state.release.hands_over_rekeyed_children {
                sa.set_child_state(id, ChildState::Rekeyed);
            }
            self.log_handover(sa, id, new);
        }
        self.announce_child_rekey(sa, id, new);
        sa.set_child_state(id, ChildState::Rekeyed);
        match sa.version {
            // IKEv1 leaves the old SA until it expires.
            1 => self.send_request(sa, &Datagram::new(Exchange::CreateChild, "HASH")),
            _ => sa.work.queued.push_front(Task::DeleteChild(id)),
        }
    }
}
