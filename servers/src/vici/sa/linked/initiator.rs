//! The initiator's half of authentication.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::hearing::{Claim, Greeting, Hearing};
use super::proof::{Failure, Finding, Means, Proof, Review};
use super::ruling::NOT_CHILDLESS;
use super::turns::{TURNED_AWAY, check_constraints};
use crate::vici::config::{LOCAL, REMOTE, Round, Unique};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::pki::Certificate;
use crate::vici::sa::alert::Alert;
use crate::vici::sa::exchange::Datagram;
use crate::vici::sa::reception::{Accepted, Setback};
use crate::vici::sa::{IkeSa, IkeState};
use crate::vici::state::{Exchange, SecretDigest, SecretKind};
use crate::vici::value::Host;

impl Daemon<'_> {
    /// The PPK that an initiator uses.
    pub(in crate::vici::sa) fn own_ppk(
        &self,
        sa: &IkeSa,
    ) -> Result<Option<SecretDigest>, &'static str> {
        let name = sa.config.ppk_id.as_ref().filter(|name| sa.is_offered_ppk && !name.is_pattern());
        let ppk =
            name.and_then(|name| self.state.credentials.best_secret(SecretKind::Ppk, name, None));
        match ppk {
            _ if sa.version == 1 => Ok(None),
            None if sa.config.requires_ppk => Err("PPK required but none is available"),
            ppk => Ok(ppk),
        }
    }

    /// Whether the initiator tells the peer that it holds no other SA with it.
    pub(in crate::vici::sa) fn is_first_contact(&self, sa: &IkeSa) -> bool {
        // The SAs of an obliging peer are not searched, as there may be very many.
        let has_contact = match sa.twin {
            Some(_) => !self.duplicates_of(sa).is_empty(),
            None => sa.predecessor.is_some(),
        };
        sa.config.unique != Unique::Never && !sa.identities[REMOTE].is_pattern() && !has_contact
    }

    /// A responder does not yet know its connection, so it names all of its authorities.
    pub(super) fn responders_requests(&self, sa: &IkeSa) -> Vec<Arc<Certificate>> {
        let asking = self.other.iter().filter(|_| sa.is_asked_for_certificate);
        asking.flat_map(|other| other.credentials.anchors()).cloned().collect()
    }

    /// Our first round, and the one that is to follow it.
    fn first_claim(&self, sa: &IkeSa) -> Result<(Claim, Option<Round>), Failure> {
        let proof = self.prove(sa, &sa.config.rounds[LOCAL][0], &self.responders_requests(sa))?;
        let next = proof.next_round(sa)?.cloned();
        // IKEv1 cannot say whom it wants to reach.
        let addressee = Some(sa.identities[REMOTE].clone()).filter(|_| sa.version == 2);
        Ok((
            Claim { proof, addressee: addressee.unwrap_or_default(), is_last: next.is_none() },
            next,
        ))
    }

    /// The secret with which an IKEv1 responder encrypts. Without one, it gives up.
    pub(in crate::vici::sa) fn responders_secret(&mut self, sa: &IkeSa) -> Option<SecretDigest> {
        self.at_twin(sa, |other, twin| {
            let secret = other.main_mode_secret(twin);
            if secret.is_none() {
                twin.prepare_refusal();
                other.announce(twin, false);
                other.destroy(twin);
            }
            secret
        })?
    }

    /// `IKE_AUTH`, or the end of IKEv1's first phase, with all the rounds that it may take.
    pub(in crate::vici::sa) fn authenticate_link(
        &mut self,
        sa: &mut IkeSa,
    ) -> Result<Accepted, Setback> {
        let (claim, next) = self.first_claim(sa).map_err(|why| self.cannot_prove(sa, why))?;
        if self.answer_of(sa) == Answer::RejectsKey {
            self.at_twin(sa, |other, twin| other.destroy(twin));
            return Err(TURNED_AWAY);
        }
        if let (1, Means::Secret(secret)) = (sa.version, &claim.proof.means) {
            let Some(theirs) = self.responders_secret(sa) else {
                sa.unfloat();
                return Err(TURNED_AWAY);
            };
            // Neither end can read what the other has encrypted.
            if theirs != *secret {
                return Err(Setback::Unanswered);
            }
        }
        let (config, ppk) = (&sa.config, self.own_ppk(sa).ok().flatten());
        let is_first_contact = self.is_first_contact(sa);
        let greeting = Greeting {
            ppk: config
                .ppk_id
                .clone()
                .zip(ppk)
                .map(|(name, ppk)| (name, ppk, !config.requires_ppk)),
            requests: self.wanted_authorities(sa),
        };
        let mut hearing =
            self.ask_twin(sa, |other, twin| other.begin_hearing(twin, sa, greeting, &claim))?;
        let is_over = claim.is_last && !claim.proof.is_eap() && hearing.owed.is_none();
        let findings = match is_over {
            true => Vec::new(),
            false => self.take_turns(sa, &mut hearing, &claim, next.as_ref())?,
        };
        let refusal =
            self.ask_twin(sa, |other, twin| other.end_hearing(twin, sa, is_first_contact))?;
        if !hearing.proofs[0].is_eap() {
            sa.see_responders_proof();
        }
        if refusal == Some(NOT_CHILDLESS) {
            let why = String::from("peer did not initiate a childless IKE_SA");
            self.at_twin(sa, |other, twin| other.turn_away(twin, why.into()));
            return Err(Setback::Refused(NOT_CHILDLESS));
        }
        let offered = sa.offered_child();
        let child = offered.map(|plan| match refusal {
            Some(notify) => Err(notify),
            None => self.make_offer(sa, &sa.offer(plan.asked(), None)),
        });
        let virtual_ips = self.at_twin(sa, |other, twin| {
            other.send_response(twin, &Datagram::new(Exchange::Auth, "IDr AUTH"));
            twin.virtual_ips[REMOTE].clone()
        });
        let Hearing { proofs, .. } = hearing;
        Ok(Accepted {
            shows_certificate: matches!(&proofs[0].means, Means::Signature { sent, .. } if !sent.is_empty()),
            proofs: Some(ResponderProofs { proofs, findings }),
            child,
            virtual_ips: virtual_ips.unwrap_or_default(),
        })
    }

    /// Names the responder, and holds it to the connection's constraints.
    pub(in crate::vici::sa) fn meet_responder(
        &mut self,
        sa: &mut IkeSa,
        shown: ResponderProofs,
    ) -> Result<Review, String> {
        let ResponderProofs { proofs, mut findings } = shown;
        let (name, wanted) = (&proofs[0].identity, sa.configured_identity(REMOTE));
        if sa.version == 1 && !name.matches(&wanted) {
            return Err(format!("IDir '{name}' does not match to '{wanted}'"));
        }
        if findings.is_empty() {
            findings = self.believe_first(sa, &proofs[0])?;
            self.take_ppk(sa);
        }
        if let Some(second) = proofs.get(1) {
            sa.name_next_round(second.identity.clone());
            findings.push(self.believe(sa, second)?);
            sa.name_user(&findings);
        }
        check_constraints(sa, &findings)?;
        // Only in IKEv1 does `unique` bind the initiator too.
        if sa.version == 1 {
            self.settle_duplicates(sa, false).map_err(|failure| self.explain(sa, failure))?;
        }
        Ok(Review::of(&findings))
    }

    pub(super) fn explain(&mut self, sa: &IkeSa, failure: Failure) -> String {
        match failure {
            Failure::Refused(_, line) => line,
            Failure::Unsupported(what) => {
                self.cannot_negotiate(sa, what);
                format!("the emulator cannot negotiate {what}")
            }
        }
    }

    /// Tells the other end that it has failed to prove who it is.
    pub(in crate::vici::sa) fn send_distrust(&mut self, sa: &IkeSa) {
        self.at_twin(sa, |other, twin| {
            // A responder that is still connecting ignores it, and stays half open.
            if twin.state == IkeState::Established {
                other.take_request(twin, &Datagram::informational("N(AUTH_FAILED)"));
                other.alert(twin, Alert::LocalAuthFailed);
                other.log_deleting(twin);
                other.announce(twin, false);
                other.end_and_follow_up(twin, |child| child.close_action);
            }
        });
    }

    /// A responder that cannot start anew tells the initiator by when it must.
    pub(in crate::vici::sa) fn take_auth_lifetime(&mut self, sa: &mut IkeSa) {
        let limit = self.at_twin(sa, |_, twin| twin.reauth_at.filter(|_| !twin.can_start_anew()));
        if let Some(limit) = limit.flatten().filter(|_| sa.version == 2) {
            let margin = Duration::from_secs(sa.config.over_time.into());
            let due = limit.saturating_sub(margin).max(self.cx.now() + Duration::from_secs(1));
            sa.reauth_at = Some(sa.reauth_at.map_or(due, |own| own.min(due)));
        }
    }

    /// Installs what the other end has handed out.
    pub(in crate::vici::sa) fn take_virtual_ips(&mut self, sa: &mut IkeSa, addresses: &[IpAddr]) {
        sa.virtual_ips[LOCAL].clear();
        for &address in addresses {
            if !sa.virtual_ips[LOCAL].contains(&address) {
                self.detail(sa, format_args!("installing new virtual IP {}", Host(address)));
                sa.virtual_ips[LOCAL].push(address);
            }
        }
    }
}

/// What the other daemon has shown of itself.
pub(in crate::vici::sa) struct ResponderProofs {
    proofs: Vec<Proof>,
    /// What those come to that have been verified on the way.
    findings: Vec<Finding>,
}
