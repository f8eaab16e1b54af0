//! The responder's half of authentication: which connection fits, round by round.

use std::collections::VecDeque;
use std::sync::Arc;

use super::choose::{by_address, by_identity};
use super::narrow::mirrored;
use super::proof::{Failure, Finding, Means, Proof, fits, fits_so_far};
use crate::vici::config::{AuthClass, IkeConfig, LOCAL, REMOTE, Round};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::pki::Certificate;
use crate::vici::sa::IkeSa;
use crate::vici::sa::exchange::Datagram;
use crate::vici::state::{Exchange, SecretDigest, SecretKind};
use crate::vici::value::Identity;

const NO_CONNECTION: &str = "no matching peer config found";

/// What the initiator says of itself in one round.
pub(super) struct Claim {
    pub(super) proof: Proof,
    /// Whom it wants to reach, which may be anyone.
    pub(super) addressee: Identity,
    pub(super) is_last: bool,
}

/// What it says only in its first request.
pub(super) struct Greeting {
    /// The PPK's name and value, and whether the initiator would do without it.
    pub(super) ppk: Option<(Identity, SecretDigest, bool)>,
    /// The authorities from which it asks for a certificate.
    pub(super) requests: Vec<Arc<Certificate>>,
}

/// How far the responder has come with an initiator.
pub(super) struct Hearing {
    greeting: Greeting,
    /// The connections that it has not yet ruled out, with the present one first.
    candidates: VecDeque<Arc<IkeConfig>>,
    findings: Vec<Finding>,
    /// What the responder has shown of itself.
    pub(super) proofs: Vec<Proof>,
    /// The round that it has announced, and is yet to show.
    pub(super) owed: Option<Round>,
    /// Whether EAP has failed, which the initiator confirms with a request of its own.
    pub(super) has_failed_login: bool,
}

/// The next round that `config` asks of its peer, if that is EAP.
fn eap_round<'a>(so_far: &[Finding], config: &'a IkeConfig) -> Option<&'a Round> {
    config.rounds[REMOTE].get(so_far.len()).filter(|round| round.class == AuthClass::Eap)
}

impl Daemon<'_> {
    /// The secret that an IKEv1 responder takes before it can read who the peer is.
    pub(super) fn main_mode_secret(&self, sa: &IkeSa) -> Option<SecretDigest> {
        let hosts = sa.hosts.map(|host| host.ip());
        let [us, them] = hosts.map(Identity::from);
        let look_up = |us: &Identity, them: Option<&Identity>| {
            self.state.credentials.best_secret(SecretKind::Ike, us, them)
        };
        let configs = by_address(self.state, 1, hosts);
        let by_configured_names = configs.iter().find_map(|config| {
            let [local, remote] = config.rounds.each_ref().map(|rounds| rounds[0].id.as_ref());
            look_up(local?, Some(remote.unwrap_or(&Identity::default())))
        });
        by_configured_names.or_else(|| look_up(&us, Some(&them)))
    }

    /// Picks a connection, and answers the first round.
    pub(super) fn begin_hearing(
        &mut self,
        sa: &mut IkeSa,
        initiator: &IkeSa,
        greeting: Greeting,
        claim: &Claim,
    ) -> Result<Hearing, Failure> {
        let hosts = mirrored(initiator.hosts);
        self.update_hosts(sa, hosts);
        self.take_request(sa, &Datagram::new(Exchange::Auth, "IDi AUTH"));
        if !claim.proof.is_eap() && claim.is_last {
            sa.see_initiators_proof();
        }
        sa.identities = [claim.addressee.clone(), claim.proof.identity.clone()];
        self.say(sa, "CFG", 1, format_args!("looking for peer configs matching {}", sa.ends()));
        let mut candidates =
            by_identity(self.state, sa.version, hosts.map(|it| it.ip()), &sa.identities);
        let (selection, agreed) =
            (self.selection(sa.version, true), Vec::from_iter(sa.proposal.clone()));
        candidates.retain(|config| match sa.version {
            1 => {
                config.is_aggressive == initiator.config.is_aggressive
                    && config.ikev1_method() == initiator.config.ikev1_method()
                    && config.xauth_ends() == mirrored(initiator.config.xauth_ends())
            }
            _ => selection.choose(&config.proposals, &agreed).is_some(),
        });
        let mut hearing = Hearing {
            greeting,
            candidates: candidates.into(),
            findings: Vec::new(),
            proofs: Vec::new(),
            owed: None,
            has_failed_login: false,
        };
        self.state.sas.name(sa, hearing.candidates.front().ok_or(NO_CONNECTION.to_owned())?);
        self.begin_round(sa, &mut hearing, claim)?;
        let config = Arc::clone(&sa.config);
        let proof = self.answer_in(sa, &hearing, &config.rounds[LOCAL][0])?;
        let kinds = [&claim.proof, &proof].map(Proof::key_kind);
        // IKEv1 has one method for both ends, and that names the kind of key.
        if sa.version == 1 && kinds[0] != kinds[1] {
            let (kind, us) = (kinds[0].unwrap_or_default(), &sa.identities[LOCAL]);
            return Err(format!("no {kind} private key found for '{us}'").into());
        }
        hearing.owed = proof.next_round(sa)?.cloned();
        hearing.proofs.push(proof);
        if !claim.proof.is_eap() {
            sa.has_ppk = self.takes_ppk(sa, &hearing.greeting)?;
        }
        Ok(hearing)
    }

    /// Answers the request after the first round, which has a `claim` if the initiator has another.
    pub(super) fn go_on_hearing(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        claim: Option<&Claim>,
    ) -> Result<(), Failure> {
        if hearing.owed.is_some() {
            sa.identities[LOCAL] = claim.map(|it| it.addressee.clone()).unwrap_or_default();
        }
        if let Some(claim) = claim {
            sa.name_next_round(claim.proof.identity.clone());
            if !claim.proof.is_eap() {
                sa.see_initiators_proof();
            }
            self.begin_round(sa, hearing, claim)?;
        }
        if let Some(round) = hearing.owed.take() {
            let proof = self.answer_in(sa, hearing, &round)?;
            hearing.proofs.push(proof);
        }
        Ok(())
    }

    /// Proves who we are: the one whom the initiator asks for, or else whom `round` names.
    fn answer_in(
        &mut self,
        sa: &mut IkeSa,
        hearing: &Hearing,
        round: &Round,
    ) -> Result<Proof, Failure> {
        let us = &mut sa.identities[LOCAL];
        match &round.id {
            own if us.is_any() => {
                let own = own.clone().filter(|id| !id.is_pattern());
                *us = own.unwrap_or(sa.hosts[LOCAL].ip().into());
            }
            Some(own) if !us.matches(own) => {
                return Err(format!("received IDr {us}, but require {own}").into());
            }
            _ => {}
        }
        self.prove(sa, round, &hearing.greeting.requests)
    }

    /// Turns to the first connection that still fits. A refused SA goes by the last that was tried.
    fn turn_to(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        still_fits: impl Fn(&[Finding], &IkeConfig) -> bool,
    ) -> Result<(), Failure> {
        while let Some(config) = hearing.candidates.front() {
            self.state.sas.name(sa, config);
            self.check_modelled(config, None)?;
            if still_fits(&hearing.findings, config) {
                return Ok(());
            }
            hearing.candidates.pop_front();
        }
        Err(NO_CONNECTION.to_owned().into())
    }

    /// A secret or a signature is checked at once. EAP first needs a connection that asks for it.
    fn begin_round(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        claim: &Claim,
    ) -> Result<(), Failure> {
        if !claim.proof.is_eap() {
            return self.hear(sa, hearing, claim);
        }
        self.turn_to(sa, hearing, |so_far, it| eap_round(so_far, it).is_some())
    }

    /// Runs the round of EAP that was begun.
    pub(super) fn hear_login(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        claim: &Claim,
    ) -> Result<(), Failure> {
        self.hear(sa, hearing, claim)?;
        sa.has_ppk = self.takes_ppk(sa, &hearing.greeting)?;
        Ok(())
    }

    /// A name that the present connection does not take makes it try the others that ask for one.
    fn check_login(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        offered: &Round,
        claim: &Claim,
    ) -> Result<Finding, Failure> {
        let (number, client) = (hearing.findings.len(), &claim.proof.identity);
        if !self.takes_name(&sa.config.rounds[REMOTE][number], offered, client) {
            let name = offered.eap_name(client).as_login_name(self.state.release);
            self.turn_to(sa, hearing, |so_far, config| {
                let wanted = eap_round(so_far, config).and_then(|round| round.user.as_ref());
                wanted.is_some_and(|wanted| name.matches(wanted))
            })?;
        }
        self.run_eap(sa, number, claim, offered).inspect_err(|_| hearing.has_failed_login = true)
    }

    fn hear(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        claim: &Claim,
    ) -> Result<(), Failure> {
        let (proof, is_first) = (&claim.proof, hearing.findings.is_empty());
        if self.attitude(sa) == Answer::RejectsKey {
            return Err(format!("authentication of '{}' failed", proof.identity).into());
        }
        let finding = match &proof.means {
            Means::Eap(offered) => self.check_login(sa, hearing, offered, claim)?,
            _ => {
                // The PPK is looked up before the first proof, and is then part of it.
                if is_first {
                    self.named_ppk(sa, &hearing.greeting)?;
                }
                let finding = self.verify(sa, proof);
                if finding.is_err() && sa.version == 1 {
                    // IKEv1 tries the same proof with each of the other connections.
                    let _ = self.turn_to(sa, hearing, |_, _| false);
                }
                finding?
            }
        };
        if claim.is_last {
            sa.see_initiators_proof();
        }
        if is_first && let Err(failure) = self.takes_ppk(sa, &hearing.greeting) {
            self.try_cached_copy(sa, &finding);
            return Err(failure);
        }
        hearing.findings.push(finding);
        sa.name_user(&hearing.findings);
        // Unlike an initiator, a responder takes no round that it has not asked for.
        self.turn_to(sa, hearing, |so_far, config| {
            so_far.len() <= config.rounds[REMOTE].len() && fits_so_far(so_far, config)
        })?;
        if claim.is_last {
            let version = sa.version;
            self.turn_to(sa, hearing, |findings, config| fits(findings, config, version))?;
        }
        Ok(())
    }

    /// Our PPK of the name that the initiator gives.
    fn named_ppk(&self, sa: &IkeSa, greeting: &Greeting) -> Result<Option<SecretDigest>, Failure> {
        let name = greeting.ppk.as_ref().map(|(name, ..)| name);
        if let Some((name, wanted)) = name.zip(sa.config.ppk_id.as_ref())
            && !name.matches(wanted)
        {
            return Err(format!("received PPK_ID '{name}', but require '{wanted}'").into());
        }
        let own =
            name.and_then(|name| self.state.credentials.best_secret(SecretKind::Ppk, name, None));
        if own.is_none() && sa.config.requires_ppk && sa.version == 2 {
            return Err(String::from("PPK required but peer does not support PPK").into());
        }
        Ok(own)
    }

    fn takes_ppk(&self, sa: &IkeSa, greeting: &Greeting) -> Result<bool, Failure> {
        match (self.named_ppk(sa, greeting)?, &greeting.ppk) {
            (Some(own), Some((_, theirs, _))) if own == *theirs => Ok(true),
            (None, None | Some((.., true))) => Ok(false),
            _ => Err(String::from("no PPK fits").into()),
        }
    }
}
