//! Deleting child SAs.

use super::exchange::Datagram;
use super::table::Job;
use super::{ChildSa, ChildState, IkeSa, Plan, Task};
use crate::vici::Traffic;
use crate::vici::config::REMOTE;
use crate::vici::model::Daemon;

/// How long a replaced child stays for packets that are late.
const LINGER_SECONDS: u64 = 5;

impl Daemon<'_> {
    pub(super) fn log_closing(&mut self, sa: &IkeSa, child: &ChildSa) {
        let ([inbound, outbound], selectors) = (child.spis, child.selectors());
        let Traffic { bytes_in, bytes_out, .. } = child.wear.traffic;
        let what = match child.wear.has_expired {
            true => format!("expired CHILD_SA {child} with {}", child.spi_pair()),
            false => format!(
                "CHILD_SA {child} with SPIs {inbound:08x}_i ({bytes_in} bytes) {outbound:08x}_o ({bytes_out} bytes)"
            ),
        };
        self.headline(sa, format_args!("closing {what} and {selectors}"));
        self.detail(
            sa,
            format_args!(
                "sending DELETE for {} CHILD_SA with SPI {inbound:08x}",
                child.proposal.protocol
            ),
        );
    }

    pub(super) fn log_peers_deletion(&mut self, sa: &IkeSa, child: &ChildSa) {
        let (protocol, spi) = (child.proposal.protocol, child.spis[REMOTE]);
        self.detail(sa, format_args!("received DELETE for {protocol} CHILD_SA with SPI {spi:08x}"));
    }

    pub(super) fn request_child_deletion(&mut self, sa: &mut IkeSa, id: u32) -> Option<Datagram> {
        let child = sa.child(id)?.clone();
        if child.state == ChildState::Deleted {
            self.remove_child(sa, id);
            return None;
        }
        self.log_closing(sa, &child);
        if child.wear.has_expired && child.is_live() && sa.version == 2 {
            self.detail(sa, "scheduling CHILD_SA recreate after hard expire");
            let plan = Plan { reqid: 0, ..self.plan_again(sa, &child) };
            sa.work.queued.push_back(Task::CreateChild(plan));
        }
        sa.set_child_state(id, ChildState::Deleting);
        Some(sa.deletion())
    }

    pub(super) fn conclude_child_deletion(&mut self, sa: &mut IkeSa, id: u32) {
        let Some(child) = sa.child(id).cloned() else { return };
        self.send_child_deletion(sa, &child);
        // A peer that makes the child anew sends that request beside its response, and they race.
        let is_restarted = self.at_twin(sa, |_, twin| twin.has_queued_children()) == Some(true);
        if sa.version == 2 && is_restarted && self.cx.rng().chance(1, 2) {
            return self.state.sas.after_peer.push(Job::EndChild(id));
        }
        self.end_child(sa, id);
    }

    pub(super) fn end_child(&mut self, sa: &mut IkeSa, id: u32) {
        let Some(child) = sa.child(id).cloned() else { return };
        if sa.version == 2 {
            self.take_response(sa, &sa.deletion());
            self.log_peers_deletion(sa, &child);
        }
        self.bury_child(sa, &child);
    }

    /// Ends a child once both sides have deleted it.
    pub(super) fn bury_child(&mut self, sa: &mut IkeSa, child: &ChildSa) {
        let lingers = !child.is_live() && sa.version == 2;
        match (self.state.release.hands_over_rekeyed_children, lingers) {
            _ if sa.version == 1 => {}
            (false, _) => self.detail(sa, "CHILD_SA closed"),
            (true, false) => self.detail(sa, format_args!("CHILD_SA {child} closed")),
            (true, true) => {
                self.detail(
                    sa,
                    format_args!("delay closing of inbound CHILD_SA {child} for {LINGER_SECONDS}s"),
                );
            }
        }
        sa.set_child_state(child.id, ChildState::Deleted);
        if !sa.is_redundant(child) {
            self.announce_child(sa, child.id, false);
        }
        let until = self.after(LINGER_SECONDS);
        match sa.child_mut(child.id).filter(|_| lingers) {
            Some(child) => child.wear.lingers_until = until,
            None => {
                self.remove_child(sa, child.id);
            }
        }
    }
}
