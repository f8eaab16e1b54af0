//! Rekeying, reauthenticating, redirecting and deleting IKE SAs.

use std::sync::Arc;

use super::alert::Alert;
use super::child::{NO_PROPOSAL, Notify};
use super::describe::state_name;
use super::exchange::Datagram;
use super::table::allot;
use super::{ChildSa, ChildState, IkeSa, IkeState, Plan, Task};
use crate::vici::config::{Action, ChildConfig, LOCAL, Proposal, REMOTE};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::state::{Counter, Exchange};
use crate::vici::value::{Host, Identity};

/// How long an SA stays beside one that looks like its renewal.
const OVERLAP_SECONDS: u64 = 10;

const NO_CHILD: &str = "unable to reauthenticate IKE_SA, no CHILD_SA to recreate";

pub(super) fn rekey_datagram() -> Datagram {
    Datagram::new(Exchange::CreateChild, "SA No KE")
}

impl IkeSa {
    /// A responder cannot with a peer that uses EAP or has a virtual IP.
    pub(super) fn can_start_anew(&self) -> bool {
        self.is_first_initiator || self.user.is_none() && self.virtual_ips[REMOTE].is_empty()
    }
}

impl Daemon<'_> {
    /// The children that an SA has or was about to make. Only beside the old SA do they keep
    /// their marks.
    fn plans(&self, sa: &IkeSa, keep_marks: bool) -> Vec<Plan> {
        let again = |child: &ChildSa| {
            let mut plan = self.plan_again(sa, child);
            if keep_marks {
                plan.inherited.marks = child.tags().marks;
            }
            plan
        };
        let live = sa.children.iter().filter(|child| child.is_live());
        live.map(again).chain(sa.work.queued.iter().filter_map(Task::plan).cloned()).collect()
    }

    /// 5 to 15 seconds.
    pub(super) fn retry_delay(&mut self) -> u64 {
        5 + self.cx.rng().below(11) as u64
    }

    pub(crate) fn renew(&mut self, sa: &mut IkeSa, reauthenticates: bool) {
        // IKEv1 cannot rekey an IKE SA, so it always makes a new one.
        if !reauthenticates && sa.version == 2 {
            return self.queue(sa, Task::RekeyIke);
        }
        let may_rekey = sa.version == 1 && sa.state == IkeState::Rekeying;
        match reauthenticates {
            false if sa.is_reauthenticating => return,
            false if may_rekey || sa.state == IkeState::Established => return self.start_anew(sa),
            _ if sa.state != IkeState::Established => return,
            _ => {}
        }
        let is_busy = |state| ![ChildState::Installed, ChildState::Rekeyed].contains(&state);
        if let Some(child) = sa.children.iter().find(|child| is_busy(child.state)) {
            let (state, delay) = (state_name(child.state), self.retry_delay());
            self.detail(
                sa,
                format_args!(
                    "unable to reauthenticate in CHILD_SA {state} state, delaying for {delay}s"
                ),
            );
            sa.work.retry_reauth_at = self.after(delay);
            return;
        }
        if !sa.can_start_anew() {
            return self.detail(sa, "initiator did not reauthenticate as requested");
        }
        self.headline(sa, format_args!("reauthenticating IKE_SA {sa}"));
        if sa.version == 2 && !self.state.release.makes_before_break {
            return self.queue(sa, Task::Reauthenticate);
        }
        sa.is_reauthenticating = true;
        self.start_anew(sa);
    }

    /// Opens the SA that is to replace this one.
    fn start_anew(&mut self, sa: &mut IkeSa) {
        let is_renewed =
            self.state.sas.get(sa.next_ike).is_some_and(|other| other.predecessor == Some(sa.id));
        if sa.version == 2 && self.plans(sa, true).is_empty() {
            // The SA that is not made still uses up an id.
            self.state.sas.next_ike_id();
            return self.detail(sa, NO_CHILD);
        }
        // Room for two, since this SA is out of the table while it is worked on.
        if !is_renewed && self.state.sas.check_room(2).is_ok() {
            sa.next_ike = self.open(
                &sa.config,
                if sa.version == 1 { Vec::new() } else { self.plans(sa, true) },
                Some(sa),
            );
            // IKEv1 hands over its children at once, so they are lost if the new SA fails.
            if sa.version == 1 {
                self.with_sa(sa.next_ike, |daemon, new| daemon.move_children(sa, new));
                sa.state = IkeState::Rekeying;
            }
        }
    }

    /// An IKEv1 SA whose renewal could not even be sent is not being rekeyed. Its children are lost.
    pub(super) fn call_off_renewal(&mut self, new: &IkeSa) {
        let is_first_try = new.attempts <= 1;
        let Some(old) = new.predecessor.filter(|_| new.version == 1 && is_first_try) else {
            return;
        };
        self.with_sa(old, |_, old| {
            if old.state == IkeState::Rekeying {
                old.state = IkeState::Established;
            }
        });
    }

    fn move_children(&mut self, old: &mut IkeSa, new: &mut IkeSa) {
        self.state.sas.parents.extend(old.children.iter().map(|child| (child.id, new.id)));
        new.children.append(&mut old.children);
    }

    /// Has `old` go soon. In IKEv1, `new` takes its children and the addresses that it has given.
    pub(super) fn supersede(&mut self, old: &mut IkeSa, new: &mut IkeSa) {
        if new.version == 1 {
            self.move_children(old, new);
            new.virtual_ips[REMOTE].append(&mut old.virtual_ips[REMOTE]);
        }
        old.work.superseded_at = old.work.superseded_at.or(self.after(OVERLAP_SECONDS));
    }

    pub(super) fn request_rekey(&mut self, sa: &mut IkeSa) -> Option<Datagram> {
        if sa.state != IkeState::Established || sa.is_reauthenticating {
            return None;
        }
        sa.state = IkeState::Rekeying;
        sa.next_ike = self.state.sas.next_ike_id();
        let (name, id, remote) = (sa.name(), sa.next_ike, Host(sa.hosts[REMOTE].ip()));
        self.headline(sa, format_args!("initiating IKE_SA {name}[{id}] to {remote}"));
        Some(rekey_datagram())
    }

    /// Hands all that `old` has to a new SA with the id `old.next_ike`.
    pub(super) fn replace_sa(
        &mut self,
        old: &mut IkeSa,
        proposal: Proposal,
        is_ours: bool,
        twin: Option<u32>,
    ) {
        self.say(old, "CFG", 1, format_args!("selected proposal: {proposal}"));
        let mut new = Box::new(IkeSa {
            hosts: old.hosts,
            identities: old.identities.clone(),
            user: old.user.clone(),
            twin,
            is_first_initiator: old.is_first_initiator,
            has_ppk: old.has_ppk,
            spis: [0; 2].map(|_| self.cx.rng().next_u64().max(1)),
            is_peer_behind_nat: old.is_peer_behind_nat,
            fakes_nat: old.fakes_nat,
            interface_ids: old.interface_ids,
            proposal: Some(proposal),
            reauth_at: old.reauth_at,
            ..IkeSa::new(old.next_ike, &old.config, is_ours)
        });
        // It draws interface ids of its own before it inherits the old ones.
        allot(old.config.interface_ids, &mut self.state.sas.last_interface_id);
        new.work.retry_reauth_at = old.work.retry_reauth_at.take();
        self.start_lifetime(&mut new);
        self.log_lifetime(old, &new);
        self.headline(old, format_args!("IKE_SA {new} rekeyed between {}", new.ends()));
        new.virtual_ips = std::mem::take(&mut old.virtual_ips);
        let now = self.cx.now();
        self.emit("ike-rekey", || old.rekey_event(&new, now));
        self.count(old, Counter::IkeRekey { is_ours });
        self.move_children(old, &mut new);
        new.work.queued = std::mem::take(&mut old.work.queued);
        self.state.waits.follow(old.id, new.id);
        old.state = IkeState::Rekeyed;
        self.drive_later(&new);
        self.state.sas.put_back(new);
    }

    pub(super) fn conclude_rekey(&mut self, sa: &mut IkeSa) {
        let agreed = match sa.twin {
            Some(_) => self.ask_for_rekeying(sa).map(|(proposal, twin)| (proposal, Some(twin))),
            None => self.ike_proposal(sa).map(|proposal| (proposal, None)).ok_or(NO_PROPOSAL),
        };
        let (proposal, twin) = match agreed {
            Ok(agreed) => agreed,
            Err(notify) => return self.put_off_rekeying(sa, notify),
        };
        self.take_response(sa, &rekey_datagram());
        self.replace_sa(sa, proposal, true, twin);
        sa.work.queued.push_back(Task::DeleteIke);
    }

    fn put_off_rekeying(&mut self, sa: &mut IkeSa, notify: Notify) {
        self.take_response(sa, &Datagram::new(Exchange::CreateChild, notify.payload));
        self.detail(sa, format_args!("received {} notify error", notify.name));
        if notify == NO_PROPOSAL {
            self.alert(sa, Alert::ProposalMismatchIke);
        }
        let delay = self.retry_delay();
        self.detail(sa, format_args!("IKE_SA rekeying failed, trying again in {delay} seconds"));
        (sa.state, sa.work.retry_rekey_at) = (IkeState::Established, self.after(delay));
    }

    /// Deletes an SA: in agreement with the peer, or by `force` without waiting for it.
    pub(crate) fn close(&mut self, sa: &mut IkeSa, forces: bool) {
        if sa.is_connecting() || sa.state == IkeState::Deleting {
            let state = state_name(sa.state);
            self.detail(
                sa,
                format_args!("destroying IKE_SA in state {state} without notification"),
            );
            if sa.state == IkeState::Deleting {
                self.announce(sa, false);
            }
            return self.destroy(sa);
        }
        // charon takes an SA without a lifetime for one whose lifetime is over.
        if sa.expires_at.is_none_or(|end| end <= self.cx.now()) {
            self.alert(sa, Alert::IkeSaExpired);
        }
        if sa.version == 1 {
            sa.work.flight = None;
            sa.work.queued = sa.children.iter().map(|child| Task::DeleteChild(child.id)).collect();
            self.queue(sa, Task::DeleteIke);
        } else if !forces {
            self.queue(sa, Task::DeleteIke);
        } else {
            let is_answered = sa.work.flight.is_none() && self.answer_of(sa) != Answer::Silent;
            if sa.work.flight.is_none() {
                sa.work.listed[LOCAL] = Task::DeleteIke.name(sa.version);
                let request = self.request_deletion(sa);
                self.send_request(sa, &request);
                self.send_deletion(sa);
            }
            self.announce(sa, false);
            self.destroy(sa);
            if is_answered {
                self.miss_last_response();
            }
        }
    }

    pub(super) fn log_deleting(&mut self, sa: &mut IkeSa) {
        self.headline(sa, format_args!("deleting IKE_SA {sa} between {}", sa.ends()));
        if sa.state != IkeState::Rekeyed {
            sa.state = IkeState::Deleting;
        }
    }

    pub(super) fn request_deletion(&mut self, sa: &mut IkeSa) -> Datagram {
        self.log_deleting(sa);
        self.detail(sa, format_args!("sending DELETE for IKE_SA {sa}"));
        sa.deletion()
    }

    pub(super) fn conclude_deletion(&mut self, sa: &mut IkeSa, starts_anew: bool) {
        self.send_deletion(sa);
        if sa.version == 2 {
            self.take_response(sa, &Datagram::informational(""));
            self.headline(sa, "IKE_SA deleted");
        }
        if sa.state != IkeState::Rekeyed {
            self.announce(sa, false);
        }
        if starts_anew && sa.children.is_empty() {
            self.detail(sa, NO_CHILD);
            // charon reports the failure as the SA going down once more.
            self.announce(sa, false);
        } else if starts_anew {
            let plans = self.plans(sa, false);
            self.log_restarts(sa, &plans);
            self.open(&sa.config, plans, Some(sa));
        }
        self.destroy(sa);
    }

    fn log_restarts(&mut self, sa: &IkeSa, plans: &[Plan]) {
        for plan in plans {
            self.detail(sa, format_args!("restarting CHILD_SA {}", plan.config.name));
        }
    }

    /// Ends an SA that was lost, and does what each child's `action` asks for.
    pub(super) fn end_and_follow_up(&mut self, sa: &mut IkeSa, action: fn(&ChildConfig) -> Action) {
        let (mut plans, config) = (self.plans(sa, false), Arc::clone(&sa.config));
        for plan in plans.iter().filter(|plan| action(&plan.config).traps) {
            self.install_unwatched(&config, &plan.config);
        }
        // An IKEv1 peer has deleted the children first, and the daemon has begun to make them anew.
        if sa.version == 1
            && sa.state == IkeState::Deleting
            && sa.has_queued_children()
            && sa.next_task().is_some()
        {
            self.state.sas.next_child_id();
        }
        // Children that were yet to be made are not given up, whatever their action.
        let waiting = plans.split_off(sa.children.iter().filter(|child| child.is_live()).count());
        plans.retain(|plan| {
            action(&plan.config).starts && self.has_room_to_restart(sa, &plan.config)
        });
        plans.extend(waiting);
        if !plans.is_empty() && !sa.can_start_anew() {
            self.detail(sa, "unable to reestablish IKE_SA due to asymmetric setup");
            plans.clear();
        }
        self.log_restarts(sa, &plans);
        self.destroy(sa);
        if !plans.is_empty() {
            self.open(&config, plans, Some(sa));
        }
    }

    pub(crate) fn redirect(&mut self, sa: &mut IkeSa, gateway: &Identity) {
        match sa.state {
            _ if sa.is_initiator => self.detail(sa, "unable to redirect IKE_SA as initiator"),
            IkeState::Established => {
                self.detail(sa, format_args!("redirecting peer to {gateway}"));
                self.queue(sa, Task::Redirect);
            }
            state => self.detail(
                sa,
                format_args!("unable to redirect IKE_SA in state {}", state_name(state)),
            ),
        }
    }
}
