//! The responder's half of authentication, up to an SA that is established.

use std::sync::Arc;

use super::choose::{by_address, by_identity};
use super::narrow::mirrored;
use super::proof::{Failure, Finding, Means, Proof, fits, fits_so_far};
use crate::vici::config::{AuthClass, IkeConfig, LOCAL, REMOTE, Round, Unique};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::sa::IkeSa;
use crate::vici::sa::child::{NO_ADDRESS, NO_SELECTORS, Notify};
use crate::vici::sa::exchange::Datagram;
use crate::vici::state::{Exchange, SecretDigest, SecretKind};
use crate::vici::value::Identity;

/// Unlike the other refusals of a child, it ends the IKE SA.
pub(super) const NOT_CHILDLESS: Notify = Notify { payload: "N(INVAL_SYN)", name: "INVALID_SYNTAX" };
const ADDRESS_REQUIRED: Notify = Notify { payload: "N(FAIL_CP_REQ)", name: "FAILED_CP_REQUIRED" };

/// What the initiator says of itself.
pub(super) struct Claim<'a> {
    pub(super) proofs: &'a [Proof],
    /// The PPK's name and value, and whether the initiator would do without it.
    pub(super) ppk: Option<(&'a Identity, SecretDigest, bool)>,
    pub(super) is_first_contact: bool,
    pub(super) asks_for_certificate: bool,
}

impl Claim<'_> {
    /// With EAP or several rounds, the responder shows who it is before it is satisfied.
    pub(super) fn takes_turns(&self) -> bool {
        self.proofs.len() > 1 || matches!(self.proofs[0].means, Means::Eap(_))
    }
}

/// How far the responder has come with a claim.
pub(super) struct Hearing {
    /// The connections that still fit, with the present one first.
    candidates: Vec<Arc<IkeConfig>>,
    findings: Vec<Finding>,
    /// What the responder shows of itself.
    pub(super) proofs: Vec<Proof>,
    /// Whether EAP has failed, which the initiator confirms with a request of its own.
    pub(super) has_failed_login: bool,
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

    /// Picks a connection, checks the first round unless it is EAP, and proves who we are.
    pub(super) fn begin_hearing(
        &mut self,
        sa: &mut IkeSa,
        initiator: &IkeSa,
        claim: &Claim<'_>,
    ) -> Result<Hearing, Failure> {
        let hosts = mirrored(initiator.hosts);
        self.update_hosts(sa, hosts);
        self.take_request(sa, &Datagram::new(Exchange::Auth, "IDi AUTH"));
        // IKEv1 cannot say whom it wants to reach, and nobody can ask for a pattern.
        let wanted =
            Some(&initiator.identities[REMOTE]).filter(|it| sa.version == 2 && !it.is_pattern());
        if !matches!(claim.proofs[0].means, Means::Eap(_)) && claim.proofs.len() == 1 {
            sa.see_initiators_proof();
        }
        sa.identities = [wanted.cloned().unwrap_or_default(), claim.proofs[0].identity.clone()];
        self.say(sa, "CFG", 1, format_args!("looking for peer configs matching {}", sa.ends()));
        let mut candidates =
            by_identity(self.state, sa.version, hosts.map(|it| it.ip()), &sa.identities);
        let (selection, agreed) =
            (self.selection(sa.version, true), Vec::from_iter(sa.proposal.clone()));
        candidates.retain(|config| match sa.version {
            1 => {
                config.is_aggressive == initiator.config.is_aggressive
                    && config.ikev1_method() == initiator.config.ikev1_method()
            }
            _ => selection.choose(&config.proposals, &agreed).is_some(),
        });
        let mut hearing = Hearing {
            candidates,
            findings: Vec::new(),
            proofs: Vec::new(),
            has_failed_login: false,
        };
        self.keep_candidates(sa, &mut hearing, |_, _| true)?;
        match &claim.proofs[0].means {
            Means::Eap(_) => self.keep_those_with_eap(sa, &mut hearing)?,
            _ => {
                // The PPK is looked up before the first proof, and is then part of it.
                self.named_ppk(sa, claim)?;
                self.hear(sa, &mut hearing, &claim.proofs[0])?;
                if let Err(failure) = self.takes_ppk(sa, claim) {
                    self.try_cached_copy(sa, &hearing.findings);
                    return Err(failure);
                }
            }
        }
        self.check_modelled(&sa.config, None)?;
        if !claim.takes_turns() {
            self.keep_candidates(sa, &mut hearing, fits)?;
        }
        if sa.identities[LOCAL].is_any() {
            let configured = sa.config.rounds[LOCAL][0].id.clone().filter(|id| !id.is_pattern());
            sa.identities[LOCAL] = configured.unwrap_or(hosts[LOCAL].ip().into());
        }
        hearing.proofs = self.proofs(sa, claim.asks_for_certificate)?;
        let kinds = [&claim.proofs[0], &hearing.proofs[0]].map(Proof::key_kind);
        // IKEv1 has one method for both ends, and that names the kind of key.
        if sa.version == 1 && kinds[0] != kinds[1] {
            let (kind, us) = (kinds[0].unwrap_or_default(), &sa.identities[LOCAL]);
            return Err(format!("no {kind} private key found for '{us}'").into());
        }
        Ok(hearing)
    }

    /// Drops the connections that no longer fit, and turns to the first of the rest.
    fn keep_candidates(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        still_fits: impl Fn(&[Finding], &IkeConfig) -> bool,
    ) -> Result<(), Failure> {
        // A refused SA goes by the last connection that was tried.
        let last = hearing.candidates.last().cloned();
        hearing.candidates.retain(|config| still_fits(&hearing.findings, config));
        if let Some(config) = hearing.candidates.first().or(last.as_ref()) {
            self.state.sas.reconfigure(sa, config);
            sa.is_named = true;
        }
        if hearing.candidates.is_empty() {
            return Err(String::from("no matching peer config found").into());
        }
        Ok(())
    }

    fn keep_those_with_eap(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
    ) -> Result<(), Failure> {
        self.keep_candidates(sa, hearing, |findings, config| {
            config.rounds[REMOTE].get(findings.len()).is_some_and(|it| it.class == AuthClass::Eap)
        })
    }

    /// A name that the present connection does not take makes it try the others that ask for one.
    fn keep_those_that_take_name(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        offered: &Round,
        client: &Identity,
    ) -> Result<(), Failure> {
        let number = hearing.findings.len();
        if self.takes_name(&sa.config.rounds[REMOTE][number], offered, client) {
            return Ok(());
        }
        self.keep_candidates(sa, hearing, |_, config| {
            let wanted = config.rounds[REMOTE][number].user.as_ref();
            wanted.is_some_and(|wanted| offered.eap_name(client).matches(wanted))
        })
    }

    fn hear(
        &mut self,
        sa: &mut IkeSa,
        hearing: &mut Hearing,
        proof: &Proof,
    ) -> Result<(), Failure> {
        sa.identities[REMOTE] = proof.identity.clone();
        if self.attitude(sa) == Answer::RejectsKey {
            return Err(format!("authentication of '{}' failed", proof.identity).into());
        }
        let finding = match &proof.means {
            Means::Eap(offered) => {
                self.keep_those_with_eap(sa, hearing)?;
                self.keep_those_that_take_name(sa, hearing, offered, &proof.identity)?;
                let config = Arc::clone(&sa.config);
                self.run_eap(
                    sa,
                    &config.rounds[REMOTE][hearing.findings.len()],
                    &proof.identity,
                    offered,
                )
                .inspect_err(|_| hearing.has_failed_login = true)?
            }
            _ => self.verify(sa, proof)?,
        };
        if let Some((_, user)) = &finding.login {
            sa.user = Some(user.clone().into());
        }
        hearing.findings.push(finding);
        self.keep_candidates(sa, hearing, fits_so_far)
    }

    /// Checks the remaining rounds, and brings the SA up. Gives the refusal that any child would get.
    pub(super) fn end_hearing(
        &mut self,
        sa: &mut IkeSa,
        initiator: &IkeSa,
        claim: &Claim<'_>,
        hearing: &mut Hearing,
    ) -> Result<Option<Notify>, Failure> {
        for proof in &claim.proofs[hearing.findings.len()..] {
            self.hear(sa, hearing, proof)?;
        }
        sa.see_initiators_proof();
        self.keep_candidates(sa, hearing, fits)?;
        self.check_modelled(&sa.config, None)?;
        // The user is known only once the last message of EAP, which has the PPK, is accepted.
        sa.has_ppk = self.takes_ppk(sa, claim).inspect_err(|_| sa.user = None)?;
        if let Some(last) = hearing.proofs.last() {
            sa.identities[LOCAL] = last.identity.clone();
        }
        if sa.version == 1 {
            if !claim.is_first_contact || sa.config.unique == Unique::Keep {
                self.settle_duplicates(sa, false)?;
            }
            sa.accept_proof(false);
            self.establish(sa);
            // IKEv1 drops what the peer has forgotten only once the SA is up.
            if claim.is_first_contact {
                self.settle_duplicates(sa, true)?;
            }
            self.take_over_from_replaced(sa);
            return Ok(None);
        }
        self.settle_duplicates(sa, claim.is_first_contact)?;
        let wishes = initiator.wished_addresses();
        self.lease_addresses(sa, wishes);
        let has_child = initiator.offered_child().is_some();
        let refusal = match (wishes.is_empty(), sa.config.pools().next()) {
            (true, Some(_)) => Some(ADDRESS_REQUIRED),
            (false, _) if sa.virtual_ips[REMOTE].is_empty() => Some(NO_ADDRESS),
            _ => None,
        };
        let is_child_unwanted = sa.config.insists_on_childless && has_child;
        self.finish_as_responder(sa, has_child, refusal.is_some());
        if let Some((plan, notify)) = initiator.offered_child().zip(refusal) {
            // A child is looked for first. Only for a peer that asks is any address assumed.
            let children = self.state.connections.children_of(&sa.config);
            let offer = initiator.offer(plan.asked(), None);
            let fits = !wishes.is_empty() || sa.best_child(children, &offer.selectors).is_some();
            let notify = if fits { notify } else { NO_SELECTORS };
            self.do_without_child(sa, notify);
        }
        Ok(if is_child_unwanted { Some(NOT_CHILDLESS) } else { refusal })
    }

    /// Our PPK of the name that the initiator gives.
    fn named_ppk(&self, sa: &IkeSa, claim: &Claim<'_>) -> Result<Option<SecretDigest>, Failure> {
        let name = claim.ppk.map(|(name, ..)| name);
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

    fn takes_ppk(&self, sa: &IkeSa, claim: &Claim<'_>) -> Result<bool, Failure> {
        match (self.named_ppk(sa, claim)?, claim.ppk) {
            (Some(own), Some((_, theirs, _))) if own == theirs => Ok(true),
            (None, None | Some((.., true))) => Ok(false),
            _ => Err(String::from("no PPK fits").into()),
        }
    }

    /// Ends an SA whose peer is turned away.
    pub(super) fn turn_away(&mut self, sa: &mut IkeSa, failure: Failure) {
        match failure {
            Failure::Refused(alert, line) => {
                self.detail(sa, line);
                // What is refused once the SA is up is no failure of authentication.
                if sa.is_connecting() {
                    self.alert(sa, alert);
                }
            }
            Failure::Unsupported(what) => self.cannot_negotiate(sa, what),
        }
        self.announce(sa, false);
        self.send_response(sa, &Datagram::new(Exchange::Auth, "N(AUTH_FAILED)"));
        self.destroy(sa);
    }
}
