//! The initiator's further requests, for EAP and for a second round of either end.

use super::hearing::{Claim, Hearing};
use super::proof::{Failure, Finding, Means, Proof, fits};
use crate::vici::config::{AuthClass, LOCAL, REMOTE, Round};
use crate::vici::model::Daemon;
use crate::vici::sa::IkeSa;
use crate::vici::sa::alert::Alert;
use crate::vici::sa::reception::{NOT_AUTHENTIC, Setback};

pub(super) const TURNED_AWAY: Setback = Setback::Refused(NOT_AUTHENTIC);

/// The error is the line that charon logs.
pub(super) fn check_constraints(sa: &IkeSa, findings: &[Finding]) -> Result<(), String> {
    if fits(findings, &sa.config, sa.version) {
        return Ok(());
    }
    Err(format!("selected peer config '{}' unacceptable: constraint checking failed", sa.name()))
}

fn distrusted(why: String) -> Setback {
    Setback::Distrusted(Alert::PeerAuthFailed, why)
}

impl Daemon<'_> {
    /// Goes on from the first response up to the last request. Gives what the responder has proven
    /// on the way.
    pub(super) fn take_turns(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        first: &Claim,
        next: Option<&Round>,
    ) -> Result<Vec<Finding>, Setback> {
        if !hearing.proofs[0].is_eap() && hearing.owed.is_none() {
            sa.see_responders_proof();
        }
        let findings = self.believe_first(sa, &hearing.proofs[0]).map_err(distrusted)?;
        let uses_eap = first.proof.is_eap() || next.is_some_and(|it| it.class == AuthClass::Eap);
        if uses_eap && hearing.owed.is_some() {
            let overlap = Failure::Unsupported("a responder's second round during EAP");
            return Err(distrusted(self.explain(sa, overlap)));
        }
        self.log_in(sa, hearing, first, 0)?;
        self.take_ppk(sa);
        let second = next.map(|round| self.second_claim(sa, round, &findings)).transpose()?;
        self.ask_twin(sa, |other, twin| other.go_on_hearing(twin, hearing, second.as_ref()))?;
        if let Some(claim) = second.filter(|claim| claim.proof.is_eap()) {
            check_constraints(sa, &findings).map_err(distrusted)?;
            self.log_in(sa, hearing, &claim, 1)?;
        }
        Ok(findings)
    }

    fn second_claim(
        &mut self,
        sa: &mut IkeSa,
        round: &Round,
        findings: &[Finding],
    ) -> Result<Claim, Setback> {
        // It asks for whoever is to meet the first constraint that is still open.
        let open = sa.config.rounds[REMOTE].iter().find(|it| !findings[0].meets(it));
        let addressee = open.and_then(|it| it.id.clone()).filter(|id| !id.is_pattern());
        if let Some(addressee) = &addressee {
            sa.name_next_round(addressee.clone());
        }
        let own = round.id.clone().filter(|id| !id.is_any());
        sa.identities[LOCAL] = own.unwrap_or(sa.hosts[LOCAL].ip().into());
        let proof = self.prove(sa, round, &self.responders_requests(sa));
        let proof = proof.map_err(|why| Setback::Unproven(self.explain(sa, why)))?;
        Ok(Claim { proof, addressee: addressee.unwrap_or_default(), is_last: true })
    }

    /// Runs EAP as its client, if the round of that `number` is one of EAP.
    fn log_in(
        &mut self,
        sa: &IkeSa,
        hearing: &mut Hearing,
        claim: &Claim,
        number: usize,
    ) -> Result<(), Setback> {
        let Means::Eap(round) = &claim.proof.means else { return Ok(()) };
        self.try_login(sa, number, claim, round).map_err(|why| self.cannot_prove(sa, why))?;
        let outcome = self.ask_twin(sa, |other, twin| other.hear_login(twin, hearing, claim));
        if hearing.has_failed_login {
            self.there(|other| other.alert_of_stray_message());
        }
        outcome
    }

    /// Verifies a round of the responder's. The error is the line that charon logs.
    pub(super) fn believe(&mut self, sa: &IkeSa, proof: &Proof) -> Result<Finding, String> {
        self.verify(sa, proof).map_err(|why| self.explain(sa, why))
    }

    /// An initiator that has signed looks at the constraints last, and any other at once.
    pub(super) fn believe_first(
        &mut self,
        sa: &mut IkeSa,
        proof: &Proof,
    ) -> Result<Vec<Finding>, String> {
        sa.identities[REMOTE] = proof.identity.clone();
        // The PPK comes into use only after this, but before a responder is refused for relying on
        // EAP alone. Only an initiator that has signed gets that far.
        let [ours, theirs] = sa.config.rounds.each_ref().map(|rounds| &rounds[0]);
        let is_refused_late = matches!(theirs.class, AuthClass::Eap | AuthClass::Any)
            || !self.state.release.distrusts_eap_alone_early;
        if proof.is_eap() && ours.signs() && is_refused_late {
            self.take_ppk(sa);
        }
        let findings = vec![self.believe(sa, proof)?];
        if !sa.config.rounds[LOCAL][0].signs() {
            check_constraints(sa, &findings)?;
        }
        Ok(findings)
    }

    /// The responder has decided whether there is a PPK.
    pub(super) fn take_ppk(&mut self, sa: &mut IkeSa) {
        sa.has_ppk = self.at_twin(sa, |_, twin| twin.has_ppk).unwrap_or(false);
    }

    pub(super) fn cannot_prove(&mut self, sa: &IkeSa, why: Failure) -> Setback {
        Setback::Distrusted(Alert::LocalAuthFailed, self.explain(sa, why))
    }

    /// Makes a request, for which the other end may turn us away.
    pub(super) fn ask_twin<T>(
        &mut self,
        sa: &IkeSa,
        work: impl FnOnce(&mut Daemon, &mut IkeSa) -> Result<T, Failure>,
    ) -> Result<T, Setback> {
        let answer = self
            .at_twin(sa, |other, twin| work(other, twin).map_err(|why| other.turn_away(twin, why)));
        answer.and_then(Result::ok).ok_or(TURNED_AWAY)
    }
}
