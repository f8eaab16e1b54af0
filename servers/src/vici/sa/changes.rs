//! What the peer does to an SA that is up: it deletes, rekeys or moves it.

use std::net::SocketAddr;

use super::child::Terms;
use super::exchange::{At, Datagram};
use super::renew::rekey_datagram;
use super::{ChildSa, ChildState, IkeSa, IkeState, Plan, Task};
use crate::vici::config::{LOCAL, Proposal, REMOTE};
use crate::vici::model::Daemon;

const SWAPS_ONCE_IN: usize = 10;

impl Daemon<'_> {
    /// An IKEv1 peer deletes each child before the SA, but charon's threads may swap the two.
    pub(super) fn is_overtaken(&mut self) -> bool {
        self.cx.rng().chance(1, SWAPS_ONCE_IN)
    }

    /// The peer deletes an IKE SA.
    pub(crate) fn take_deletion(&mut self, sa: &mut IkeSa, follows_up: bool) {
        // A configured peer has sent the deletions of its children by itself.
        if sa.version == 1 && sa.twin.is_none() && !sa.children.is_empty() && !self.is_overtaken() {
            for child in sa.children.iter().map(|child| child.id).collect::<Vec<_>>() {
                self.take_child_deletion(sa, child);
            }
        }
        sa.work.listed[REMOTE] = if sa.version == 1 { "INFORMATIONAL" } else { "IKE_DELETE" };
        self.take_request(sa, &sa.deletion());
        self.detail(sa, format_args!("received DELETE for IKE_SA {sa}"));
        self.log_deleting(sa);
        self.headline(sa, "IKE_SA deleted");
        if sa.state != IkeState::Rekeyed {
            self.announce(sa, false);
        }
        self.send_response(sa, &Datagram::informational(""));
        match follows_up && !sa.is_reauthenticating {
            true => self.end_and_follow_up(sa, |child| child.close_action),
            false => self.destroy(sa),
        }
    }

    /// The peer deletes a child.
    pub(crate) fn take_child_deletion(&mut self, sa: &mut IkeSa, id: u32) {
        let Some(child) = sa.child(id).cloned() else { return };
        let hands_over = self.state.release.hands_over_rekeyed_children;
        sa.work.listed[REMOTE] = if sa.version == 1 { "INFORMATIONAL" } else { "CHILD_DELETE" };
        self.take_request(sa, &sa.deletion());
        self.log_peers_deletion(sa, &child);
        self.log_closing(sa, &child);
        let successor =
            child.wear.successor.filter(|_| child.state != ChildState::Deleted && sa.version == 2);
        // 6.0 hands over to the successor before it closes the old child, and 5.9 after.
        if let Some(new) = successor.filter(|_| hands_over) {
            sa.set_child_state(id, ChildState::Deleted);
            self.log_handover(sa, id, new);
            self.announce_child_rekey(sa, id, new);
        }
        // 6.0 and IKEv1 hold on to the request id until the close action is done, so a trap cannot
        // take it.
        let is_held = self.state.release.holds_reqids || sa.version == 1;
        if is_held {
            self.state.reqids.acquire(&child.config, &child.key, child.reqid, &[child.reqid]);
        }
        self.bury_child(sa, &child);
        if let Some(new) = successor.filter(|_| !hands_over) {
            self.log_handover(sa, id, new);
        }
        self.send_response(sa, &sa.deletion());
        let action = Some(child.config.close_action)
            .filter(|_| !sa.is_redundant(&child))
            .unwrap_or_default();
        if action.traps {
            self.install_unwatched(&sa.config, &child.config);
        }
        if is_held {
            self.state.reqids.release(&child.config, &child.key, Some(child.reqid));
        }
        if action.starts && self.has_room_to_restart(sa, &child.config) {
            self.queue(sa, Task::CreateChild(self.plan_again(sa, &child)));
        }
    }

    /// The peer rekeys a child. Gives the new one's id.
    pub(crate) fn take_child_rekey(&mut self, sa: &mut IkeSa, id: u32) -> Option<u32> {
        let old = sa.child(id).filter(|child| child.state == ChildState::Installed)?.clone();
        let terms = self.obliging_terms(sa, &old.config, true).ok()?;
        let plan = self.plan_answer(&old.config, Some(&old));
        self.take_request(sa, &sa.child_datagram(&old.config, "N(REKEY_SA) "));
        self.answer_child_rekey(sa, &old, &plan, terms);
        self.send_response(sa, &sa.child_datagram(&old.config, ""));
        self.take_child_deletion(sa, id);
        Some(plan.id)
    }

    pub(super) fn answer_child_rekey(
        &mut self,
        sa: &mut IkeSa,
        old: &ChildSa,
        plan: &Plan,
        terms: Terms,
    ) {
        sa.work.listed[REMOTE] = Task::RekeyChild(old.id).name(sa.version);
        self.replace_child(sa, old, plan, terms);
        let state = if sa.version == 1 { ChildState::Rekeying } else { ChildState::Rekeyed };
        sa.set_child_state(old.id, state);
        if sa.version == 1 || !self.state.release.hands_over_rekeyed_children {
            self.announce_child_rekey(sa, old.id, plan.id);
        }
        sa.set_child_state(old.id, ChildState::Rekeyed);
    }

    /// The peer rekeys an IKEv2 SA. Gives the new one's id.
    pub(crate) fn take_rekey(&mut self, sa: &mut IkeSa) -> Option<u32> {
        let new = self.answer_rekey(sa, self.ike_proposal(sa)?, None)?;
        self.take_deletion(sa, false);
        Some(new)
    }

    pub(super) fn answer_rekey(
        &mut self,
        sa: &mut IkeSa,
        proposal: Proposal,
        twin: Option<u32>,
    ) -> Option<u32> {
        if sa.state != IkeState::Established || sa.version != 2 || sa.work.flight.is_some() {
            return None;
        }
        sa.work.listed[REMOTE] = Task::RekeyIke.name(sa.version);
        sa.next_ike = self.state.sas.next_ike_id();
        self.take_request(sa, &rekey_datagram());
        self.log_opening(sa, sa.next_ike);
        if self.state.release.hands_over_rekeyed_children {
            sa.state = IkeState::Rekeying;
        }
        self.replace_sa(sa, proposal, false, twin);
        self.send_response(sa, &rekey_datagram());
        Some(sa.next_ike)
    }

    /// Moves an SA, with an event if that changes anything.
    pub(super) fn update_hosts(&mut self, sa: &mut IkeSa, hosts: [SocketAddr; 2]) {
        let now = self.cx.now();
        if hosts != sa.hosts {
            self.emit("ike-update", || sa.update_event(hosts, now));
            sa.hosts = hosts;
        }
    }

    /// The peer writes from another address.
    pub(crate) fn take_move(&mut self, sa: &mut IkeSa, to: SocketAddr) {
        let from = sa.hosts[REMOTE];
        let mut hosts = [sa.hosts[LOCAL], to];
        hosts[LOCAL].set_ip(self.state.local_address(&sa.config, to.ip()));
        if hosts == sa.hosts {
            return;
        }
        self.update_hosts(sa, hosts);
        self.at_twin(sa, |_, twin| twin.hosts = [hosts[REMOTE], hosts[LOCAL]]);
        self.take_request(
            sa,
            &Datagram::informational("N(UPD_SA_ADDR) N(NATD_S_IP) N(NATD_D_IP) N(COOKIE2)"),
        );
        self.detail(sa, format_args!("remote endpoint changed from {} to {}", At(from), At(to)));
        self.send_response(sa, &Datagram::informational("N(NATD_S_IP) N(NATD_D_IP) N(COOKIE2)"));
    }
}
