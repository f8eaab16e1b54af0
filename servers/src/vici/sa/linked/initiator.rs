//! The initiator's half of authentication.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::hearing::{Claim, Hearing, NOT_CHILDLESS};
use super::proof::{Failure, Finding, Means, Proof, fits};
use crate::vici::config::{AuthClass, LOCAL, REMOTE, Unique};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::sa::alert::Alert;
use crate::vici::sa::exchange::Datagram;
use crate::vici::sa::reception::{Accepted, NOT_AUTHENTIC, Reception};
use crate::vici::sa::{IkeSa, IkeState};
use crate::vici::state::{Exchange, SecretDigest, SecretKind};
use crate::vici::value::{Host, Identity};

fn unacceptable(sa: &IkeSa) -> String {
    format!("selected peer config '{}' unacceptable: constraint checking failed", sa.name())
}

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
        let is_contact = |other: &IkeSa| {
            other.state == IkeState::Established && other.identities == sa.identities
        };
        sa.config.unique != Unique::Never
            && sa.predecessor.is_none()
            && !sa.identities[REMOTE].is_pattern()
            && !(sa.twin.is_some() && self.state.sas.all().any(is_contact))
    }

    /// `IKE_AUTH`, or the end of IKEv1's first phase, with all the rounds that it may take.
    pub(in crate::vici::sa) fn authenticate_link(&mut self, sa: &mut IkeSa) -> Reception {
        let mut proofs = match self.proofs(sa, sa.is_asked_for_certificate) {
            Ok(proofs) => proofs,
            Err(failure) => {
                return Reception::Distrusted(Alert::LocalAuthFailed, self.explain(sa, failure));
            }
        };
        if self.answer_of(sa) == Answer::RejectsKey {
            self.at_twin(sa, |other, twin| other.destroy(twin));
            return Reception::Refused(NOT_AUTHENTIC);
        }
        if let (1, Means::Secret(secret)) = (sa.version, &proofs[0].means) {
            match self.at_twin(sa, |other, twin| other.main_mode_secret(twin)).flatten() {
                Some(theirs) if theirs == *secret => {}
                // Neither end can read what the other has encrypted.
                Some(_) => return Reception::Unanswered,
                None => {
                    self.at_twin(sa, |other, twin| {
                        other.announce(twin, false);
                        other.destroy(twin);
                    });
                    sa.unfloat();
                    return Reception::Refused(NOT_AUTHENTIC);
                }
            }
        }
        let (config, ppk) = (Arc::clone(&sa.config), self.own_ppk(sa).ok().flatten());
        let claim = Claim {
            proofs: &proofs,
            ppk: config
                .ppk_id
                .as_ref()
                .zip(ppk)
                .map(|(name, ppk)| (name, ppk, !config.requires_ppk)),
            is_first_contact: self.is_first_contact(sa),
            asks_for_certificate: !self.wanted_authorities(sa).is_empty(),
        };
        let reception = match self.ask_twin(sa, |other, twin| other.begin_hearing(twin, sa, &claim))
        {
            Some(hearing) => {
                let responder = hearing.proofs[0].identity.clone();
                let has_proof = !matches!(hearing.proofs[0].means, Means::Eap(_));
                let takes_turns = claim.takes_turns();
                if takes_turns {
                    sa.identities[REMOTE] = responder;
                }
                let reception = self.be_heard(sa, &claim, hearing);
                if has_proof
                    && (takes_turns || !matches!(reception, Reception::Refused(NOT_AUTHENTIC)))
                {
                    sa.see_responders_proof();
                }
                reception
            }
            None => Reception::Refused(NOT_AUTHENTIC),
        };
        sa.has_ppk = self.at_twin(sa, |_, twin| twin.has_ppk).unwrap_or(false);
        if let Some(last) = proofs.pop() {
            sa.identities[LOCAL] = last.identity;
        }
        reception
    }

    fn be_heard(&mut self, sa: &IkeSa, claim: &Claim<'_>, mut hearing: Hearing) -> Reception {
        let takes_turns = claim.takes_turns();
        let findings = match takes_turns.then(|| self.verify_all(sa, &hearing.proofs)).transpose() {
            Ok(findings) => findings,
            Err(why) => return Reception::Distrusted(Alert::PeerAuthFailed, why),
        };
        let names = [&claim.proofs[0].identity, &hearing.proofs[0].identity];
        if let Means::Eap(round) = &claim.proofs[0].means
            && let Err(failure) = self.try_login(sa, round, names)
        {
            return Reception::Distrusted(Alert::LocalAuthFailed, self.explain(sa, failure));
        }
        let ending =
            |other: &mut Daemon, twin: &mut IkeSa| other.end_hearing(twin, sa, claim, &mut hearing);
        let Some(refusal) = self.ask_twin(sa, ending) else {
            if hearing.has_failed_login {
                self.there(|other| other.alert_of_stray_message());
            }
            return Reception::Refused(NOT_AUTHENTIC);
        };
        if refusal == Some(NOT_CHILDLESS) {
            let why = String::from("peer did not initiate a childless IKE_SA");
            self.at_twin(sa, |other, twin| other.turn_away(twin, why.into()));
            return Reception::Refused(NOT_CHILDLESS);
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
        Reception::Accepted(Accepted {
            shows_certificate: matches!(&proofs[0].means, Means::Signature { sent, .. } if !sent.is_empty()),
            proofs: Some(ResponderProofs { proofs, findings }),
            child,
            virtual_ips: virtual_ips.unwrap_or_default(),
        })
    }

    /// `None` if the other end has turned us away.
    fn ask_twin<T>(
        &mut self,
        sa: &IkeSa,
        work: impl FnOnce(&mut Daemon, &mut IkeSa) -> Result<T, Failure>,
    ) -> Option<T> {
        self.at_twin(sa, |other, twin| {
            work(other, twin).map_err(|why| other.turn_away(twin, why)).ok()
        })?
    }

    /// The error is the line that charon logs.
    fn verify_all(&mut self, sa: &IkeSa, proofs: &[Proof]) -> Result<Vec<Finding>, String> {
        let findings: Result<_, _> = proofs.iter().map(|proof| self.verify(sa, proof)).collect();
        let findings: Vec<_> = findings.map_err(|failure| self.explain(sa, failure))?;
        // An initiator that has signed looks at the constraints last, and any other at once.
        let has_signed = sa.config.rounds[LOCAL][0].signs();
        if has_signed || fits(&findings, &sa.config) { Ok(findings) } else { Err(unacceptable(sa)) }
    }

    /// Names the responder, and holds it to the connection's constraints. Gives the number of its
    /// certificates that could be revoked.
    pub(in crate::vici::sa) fn meet_responder(
        &mut self,
        sa: &mut IkeSa,
        shown: ResponderProofs,
    ) -> Result<usize, String> {
        let ResponderProofs { proofs, findings } = shown;
        let name = proofs.last().map_or_else(Identity::default, |it| it.identity.clone());
        let wanted = sa.configured_identity(REMOTE);
        if sa.version == 1 && !name.matches(&wanted) {
            return Err(format!("IDir '{name}' does not match to '{wanted}'"));
        }
        sa.identities[REMOTE] = name;
        // The PPK comes into use only once the responder's rounds have been verified.
        let has_ppk = sa.has_ppk;
        let [ours, theirs] = sa.config.rounds.each_ref().map(|rounds| &rounds[0]);
        // Only one that has signed gets that far with a responder that relies on EAP alone.
        sa.has_ppk &= matches!(proofs[0].means, Means::Eap(_))
            && (matches!(theirs.class, AuthClass::Eap | AuthClass::Any)
                || !self.state.release.distrusts_eap_alone_early)
            && ours.signs();
        let findings = findings.map_or_else(|| self.verify_all(sa, &proofs), Ok)?;
        sa.has_ppk = has_ppk;
        if !fits(&findings, &sa.config) {
            return Err(unacceptable(sa));
        }
        // Only in IKEv1 does `unique` bind the initiator too.
        if sa.version == 1 {
            self.settle_duplicates(sa, false).map_err(|failure| self.explain(sa, failure))?;
        }
        Ok(findings.iter().map(Finding::issued).sum())
    }

    fn explain(&mut self, sa: &IkeSa, failure: Failure) -> String {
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
    /// What they come to, if they have been verified on the way.
    findings: Option<Vec<Finding>>,
}
