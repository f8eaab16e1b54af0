//! The exchange in which an initiator and its peer prove who they are.

use super::alert::Alert;
use super::child::{Notify, Verdict};
use super::exchange::Datagram;
use super::linked::{ResponderProofs, Review};
use super::table::Job;
use super::tasks::OPENING;
use super::{IkeSa, Task};
use crate::vici::config::{AuthClass, LOCAL, REMOTE};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::state::Exchange;
use crate::vici::value::Identity;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

const LATE_CHECK: &str = "the seed says whether a reauthentication raises `cert-validation-failed` \
    before or after the old SA ends; in charon they race";

const VIRTUAL_IPV4: Ipv4Addr = Ipv4Addr::new(10, 3, 0, 1);
const VIRTUAL_IPV6: Ipv6Addr = Ipv6Addr::new(0xfd00, 3, 0, 0, 0, 0, 0, 1);

pub(super) const NOT_AUTHENTIC: Notify =
    Notify { payload: "N(AUTH_FAILED)", name: "AUTHENTICATION_FAILED" };

/// Why the initiator's proof leads to no SA.
pub(super) enum Setback {
    Refused(Notify),
    Unanswered,
    /// The initiator gives up on the way, with this alert and this line in its log.
    Distrusted(Alert, String),
    /// The initiator cannot make its next request, and says nothing to the responder.
    Unproven(String),
}

pub(super) struct Accepted {
    pub(super) shows_certificate: bool,
    /// `None` from a peer with no configuration.
    pub(super) proofs: Option<ResponderProofs>,
    pub(super) child: Option<Verdict>,
    pub(super) virtual_ips: Vec<IpAddr>,
}

impl Daemon<'_> {
    pub(super) fn request_auth(&mut self, sa: &mut IkeSa) -> Option<Datagram> {
        sa.work_from(OPENING, "IKE_CERT_PRE");
        let asks = if self.request_certificates(sa) { "CERTREQ " } else { "" };
        let proven = self.own_ppk(sa).map_err(String::from).and_then(|_| {
            self.name_ends(sa);
            self.prove_self(sa)
        });
        if let Err(why) = proven {
            if sa.version == 1 {
                // The responder has looked for its own secret before we do.
                if sa.config.ikev1_method() == Some(AuthClass::SharedKey) {
                    self.responders_secret(sa);
                }
                sa.unfloat();
                (sa.work.listed[LOCAL], sa.identities[REMOTE]) = ("", Identity::default());
                self.announce(sa, false);
            }
            self.alert(sa, Alert::LocalAuthFailed);
            return self.abort(sa, why);
        }
        let is_first = self.is_first_contact(sa);
        if sa.version == 1 {
            let contact = if is_first { " N(INITIAL_CONTACT)" } else { "" };
            return Some(Datagram::new(Exchange::Auth, format!("ID HASH{contact}")));
        }
        let offers_child = sa.offered_child().is_some();
        if let Some(mut plan) = sa.work.first_child.take_if(|_| offers_child) {
            self.number_child(sa, &mut plan);
            sa.work.first_child = Some(plan);
        }
        let contact = if is_first { "N(INIT_CONTACT) " } else { "" };
        let responder = if sa.identities[REMOTE].is_pattern() { "" } else { "IDr " };
        let rest = sa.auth_payloads(true, if offers_child { "SA TSi TSr" } else { "" });
        Some(Datagram::new(Exchange::Auth, format!("IDi {contact}{asks}{responder}{rest}")))
    }

    /// What a peer with no configuration answers.
    fn be_obliged(&mut self, sa: &mut IkeSa) -> Result<Accepted, Setback> {
        if self.answer_of(sa) == Answer::RejectsKey || self.oblige(sa).is_err() {
            return Err(Setback::Refused(NOT_AUTHENTIC));
        }
        sa.has_ppk = self.own_ppk(sa).is_ok_and(|ppk| ppk.is_some());
        let offers = &self.state.peers.of(&sa.config.name).virtual_ips;
        let grant = |&wish: &IpAddr| {
            let offer = offers.iter().copied().find(|offer| offer.is_ipv4() == wish.is_ipv4());
            let usual = if wish.is_ipv4() { VIRTUAL_IPV4.into() } else { VIRTUAL_IPV6.into() };
            offer.unwrap_or(if wish.is_unspecified() { usual } else { wish })
        };
        let offered = sa.offered_child();
        Ok(Accepted {
            shows_certificate: sa.config.rounds[REMOTE]
                .iter()
                .any(|it| it.class == AuthClass::PublicKey),
            proofs: None,
            child: offered.map(|plan| self.obliging_terms(sa, &plan.config, false)),
            virtual_ips: sa.config.virtual_ips.iter().map(grant).collect(),
        })
    }

    /// False if no answer comes.
    pub(super) fn conclude_auth(&mut self, sa: &mut IkeSa) -> bool {
        sa.await_authentication();
        let reception =
            if sa.twin.is_some() { self.authenticate_link(sa) } else { self.be_obliged(sa) };
        if sa.version == 1 {
            // IKEv1 knows the peer's name only once the peer has said it.
            sa.identities[REMOTE] = Identity::default();
        }
        match reception {
            Err(Setback::Unanswered) => {
                sa.is_peer_dead = true;
                return false;
            }
            Ok(accepted) => self.take_acceptance(sa, accepted),
            Err(Setback::Distrusted(alert, why)) => self.distrust(sa, alert, why),
            Err(Setback::Unproven(why)) => {
                self.alert(sa, Alert::LocalAuthFailed);
                self.abort::<()>(sa, why);
            }
            Err(Setback::Refused(notify)) => {
                let response = Datagram::new(Exchange::Auth, notify.payload);
                self.refused(sa, response, notify.name);
            }
        }
        true
    }

    fn distrust(&mut self, sa: &mut IkeSa, alert: Alert, why: String) {
        self.detail(sa, why);
        self.alert(sa, alert);
        if sa.version == 1 {
            // IKEv1 has no word for it, and simply deletes the SA.
            sa.work.queued = [Task::DeleteIke].into();
            return;
        }
        self.send_request(sa, &Datagram::informational("N(AUTH_FAILED)"));
        let is_answered = self.answer_of(sa) != Answer::Silent;
        self.send_distrust(sa);
        self.announce(sa, false);
        self.destroy(sa);
        if is_answered {
            self.miss_last_response();
        }
    }

    fn take_acceptance(&mut self, sa: &mut IkeSa, accepted: Accepted) {
        let Accepted { shows_certificate, proofs, child: verdict, virtual_ips } = accepted;
        let child = verdict.as_ref().map_or("", |verdict| {
            verdict.as_ref().map_or_else(|notify| notify.payload, |_| "SA TSi TSr")
        });
        let certificate = if shows_certificate { "CERT " } else { "" };
        let payloads = if sa.version == 1 {
            "ID HASH".into()
        } else {
            format!("IDr {certificate}{}", sa.auth_payloads(false, child))
        };
        self.take_response(sa, &Datagram::new(Exchange::Auth, payloads));
        let trust = match proofs {
            Some(proofs) => self.meet_responder(sa, proofs),
            None => {
                sa.see_responders_proof();
                self.name_peer(sa);
                self.verify_peer(sa).map(|()| Review::default())
            }
        };
        let review = match trust {
            Ok(review) => review,
            Err(why) => return self.distrust(sa, Alert::PeerAuthFailed, why),
        };
        if sa.version == 2 {
            self.take_virtual_ips(sa, &virtual_ips);
            if sa.config.has_mobike {
                self.detail(sa, "peer supports MOBIKE");
            }
        }
        sa.work_from(OPENING, "IKE_ESTABLISH");
        if sa.version == 1 {
            sa.work.listed[LOCAL] =
                if sa.config.is_aggressive { "AGGRESSIVE_MODE" } else { "MAIN_MODE" };
        }
        self.establish(sa);
        match (sa.version, sa.twin) {
            (1, Some(_)) => self.configure_modes(sa),
            (1, None) => self.take_virtual_ips(sa, &virtual_ips),
            _ => {}
        }
        match (sa.work.first_child.take(), verdict) {
            (Some(plan), Some(verdict)) => {
                sa.work.listed[LOCAL] = "CHILD_CREATE";
                // The selectors depend on the virtual IPs, which have only now come.
                let verdict = match sa.twin {
                    Some(_) => self.narrow_again(sa, plan.asked(), verdict),
                    None => self.obliging_terms(sa, &plan.config, false),
                };
                self.settle_child(sa, plan, verdict);
            }
            (Some(plan), None) => sa.work.queued.push_front(Task::CreateChild(plan)),
            (None, _) => {}
        }
        match sa.predecessor.take() {
            // In IKEv1 it is the responder that deletes the old SA, a little later.
            Some(_) if sa.version == 1 && sa.twin.is_some() => {}
            Some(old) if sa.version == 1 => {
                self.with_sa(old, |daemon, old| daemon.supersede(old, sa));
            }
            Some(old) => {
                self.detail(sa, "peer certificate successfully verified");
                let [check, close] = [Job::Review(sa.id, review), Job::Close(old)];
                let is_late = review != Review::default() && self.is_alert_late(LATE_CHECK);
                self.state.sas.jobs.push_back(close);
                match is_late {
                    true => self.state.sas.after_peer.push(check),
                    false => self.state.sas.jobs.push_back(check),
                }
            }
            None => {}
        }
    }
}
