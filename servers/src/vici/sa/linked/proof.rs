//! The rounds of authentication: what one side shows, and what the other makes of it.

use std::sync::Arc;

use super::trust::Chain;
use crate::vici::config::{AuthClass, CertificatePolicy, IkeConfig, LOCAL, REMOTE, Round};
use crate::vici::model::Daemon;
use crate::vici::pki::{Certificate, CertificateType};
use crate::vici::sa::IkeSa;
use crate::vici::sa::alert::Alert;
use crate::vici::state::{SecretDigest, SecretKind};
use crate::vici::value::Identity;

/// What one side shows in one round.
pub(super) struct Proof {
    pub(super) identity: Identity,
    pub(super) means: Means,
}

pub(super) enum Means {
    Secret(SecretDigest),
    Signature {
        signer: Arc<Certificate>,
        sent: Vec<Arc<Certificate>>,
    },
    /// It waits to be asked.
    Eap(Box<Round>),
}

/// What a round has established about the other side.
pub(super) struct Finding {
    pub(super) identity: Identity,
    class: AuthClass,
    chain: Chain,
    /// The EAP method, and the name under which the password was checked.
    pub(super) login: Option<(String, Identity)>,
}

/// What a second look at the other side's certificates raises alerts about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::vici) struct Review {
    without_issuer: usize,
    revocable: usize,
}

impl Review {
    pub(super) fn of(findings: &[Finding]) -> Self {
        let ends = findings.iter().filter_map(|it| it.chain.last());
        Self {
            without_issuer: ends
                .filter(|it| it.kind == CertificateType::X509 && !it.is_root())
                .count(),
            revocable: findings.iter().map(Finding::issued).sum(),
        }
    }
}

/// Why a round failed.
pub(super) enum Failure {
    /// The alert that a responder raises, and the line that charon logs.
    Refused(Alert, String),
    Unsupported(&'static str),
}

impl From<String> for Failure {
    fn from(line: String) -> Self {
        Self::Refused(Alert::PeerAuthFailed, line)
    }
}

impl Proof {
    /// Such as `RSA`, if it is a signature.
    pub(super) fn key_kind(&self) -> Option<&'static str> {
        let Means::Signature { signer, .. } = &self.means else { return None };
        signer.key.as_ref().map(|key| key.algorithm)
    }

    pub(super) fn is_eap(&self) -> bool {
        matches!(self.means, Means::Eap(_))
    }

    /// The round that is to follow this first one. charon leaves out one that says nothing new.
    pub(super) fn next_round<'a>(&self, sa: &'a IkeSa) -> Result<Option<&'a Round>, Failure> {
        let (class, chain) = match &self.means {
            Means::Secret(_) => (AuthClass::SharedKey, Chain::new()),
            Means::Signature { signer, .. } => (AuthClass::PublicKey, vec![Arc::clone(signer)]),
            Means::Eap(_) => (AuthClass::Eap, Chain::new()),
        };
        let done = Finding { identity: self.identity.clone(), class, chain, login: None };
        match &sa.config.rounds[LOCAL][..] {
            [_, _, _, ..] => Err(Failure::Unsupported("more than two rounds")),
            [_, next] if next.class == AuthClass::Xauth => Err(Failure::Unsupported("XAuth")),
            [_, next] if next.class == AuthClass::Eap && self.is_eap() => {
                Err(Failure::Unsupported("two rounds of EAP"))
            }
            [_, next] if sa.version == 2 && !done.meets(next) => Ok(Some(next)),
            _ => Ok(None),
        }
    }
}

impl Finding {
    pub(super) fn of_login(identity: Identity, method: &str, user: Identity) -> Self {
        let login = Some((method.into(), user));
        Self { identity, class: AuthClass::Eap, chain: Chain::new(), login }
    }

    /// How many certificates of its chain have an issuer in it.
    fn issued(&self) -> usize {
        self.chain.len().saturating_sub(1)
    }

    pub(super) fn meets(&self, round: &Round) -> bool {
        let issuers = self.chain.get(1..).unwrap_or_default();
        let is_among = |wanted: &[Arc<Certificate>], found: &Arc<Certificate>| {
            wanted.iter().any(|it| it.der == found.der)
        };
        // `cacerts` and `ca_id` are one list, of which any one will do.
        let is_wanted_authority = |issuer: &Arc<Certificate>| {
            is_among(&round.authorities, issuer)
                || round.authority_names.iter().any(|name| issuer.is_of(name))
        };
        let (method, user) = self.login.as_ref().map(|(method, user)| (method, user)).unzip();
        [AuthClass::Any, self.class].contains(&round.class)
            // Only an attribute certificate or a RADIUS server could put the peer into a group.
            && round.groups.is_empty()
            && round.id.as_ref().is_none_or(|id| self.identity.matches(id))
            && round.eap_method().is_none_or(|wanted| method.is_some_and(|it| it == wanted))
            && round
                .user
                .as_ref()
                .is_none_or(|it| user.is_some_and(|user| user.matches(it)))
            && (round.certificates.is_empty()
                || self.chain.first().is_some_and(|own| is_among(&round.certificates, own)))
            && (round.authorities.is_empty() && round.authority_names.is_empty()
                || issuers.iter().any(is_wanted_authority))
    }
}

/// Whether the rounds so far meet those that `config` asks of its peer. Further ones do no harm.
pub(super) fn fits_so_far(findings: &[Finding], config: &IkeConfig) -> bool {
    findings.iter().zip(config.rounds[REMOTE].iter()).all(|(finding, round)| finding.meets(round))
}

/// IKEv1 looks only at the first round.
pub(super) fn fits(findings: &[Finding], config: &IkeConfig, version: u32) -> bool {
    (version == 1 || findings.len() >= config.rounds[REMOTE].len()) && fits_so_far(findings, config)
}

impl IkeSa {
    /// The other side's name changes with each round, but its user only once that round is over.
    pub(super) fn name_next_round(&mut self, identity: Identity) {
        let before = std::mem::replace(&mut self.identities[REMOTE], identity);
        self.user.get_or_insert_with(|| before.into());
    }

    /// Once the other side has used EAP, its user is whoever passed the last round.
    pub(super) fn name_user(&mut self, findings: &[Finding]) {
        let has_logged_in = findings.iter().any(|it| it.login.is_some());
        let last = findings.last().filter(|_| has_logged_in);
        let user = last.map(|it| it.login.as_ref().map_or(&it.identity, |(_, user)| user));
        self.user = user.map(|user| user.clone().into());
    }
}

impl Daemon<'_> {
    /// Shows in `round` that we are who the SA now says. The peer `requests` a certificate from
    /// any of these authorities.
    pub(super) fn prove(
        &self,
        sa: &IkeSa,
        round: &Round,
        requests: &[Arc<Certificate>],
    ) -> Result<Proof, Failure> {
        let (credentials, [us, them]) = (&self.state.credentials, &sa.identities);
        let unproven = |line| Failure::Refused(Alert::LocalAuthFailed, line);
        let means = match round.class {
            AuthClass::SharedKey => {
                let secret = credentials.best_secret(SecretKind::Ike, us, Some(them));
                let [here, there] = sa.hosts.map(|host| Identity::from(host.ip()));
                let by_address = || credentials.best_secret(SecretKind::Ike, &here, Some(&there));
                let secret = secret.or_else(|| by_address().filter(|_| sa.version == 1));
                let missing = || unproven(format!("no shared key found for '{us}' - '{them}'"));
                Means::Secret(secret.ok_or_else(missing)?)
            }
            AuthClass::PublicKey | AuthClass::Any => {
                let signer = self.own_certificate(sa, round, us);
                let signer =
                    signer.ok_or_else(|| unproven(format!("no private key found for '{us}'")))?;
                if sa.version == 1
                    && signer.key.as_ref().is_some_and(|key| key.algorithm.starts_with("ED"))
                {
                    return Err(Failure::Unsupported("an EdDSA key in IKEv1"));
                }
                let trusts = [requests, &round.authorities].concat();
                let mut sent = credentials.chain_to_send(&signer, &trusts, self.state.release);
                let sends = match sa.config.sends_certificate {
                    CertificatePolicy::Always => true,
                    CertificatePolicy::IfAsked => !requests.is_empty(),
                    CertificatePolicy::Never => false,
                };
                sent.retain(|one| sends && one.kind == CertificateType::X509);
                Means::Signature { signer, sent }
            }
            AuthClass::Eap => Means::Eap(Box::new(round.clone())),
            AuthClass::Xauth => return Err(Failure::Unsupported("XAuth")),
        };
        Ok(Proof { identity: us.clone(), means })
    }

    /// Checks a secret or a signature.
    pub(super) fn verify(&mut self, sa: &IkeSa, proof: &Proof) -> Result<Finding, Failure> {
        let (us, them) = (&sa.identities[LOCAL], &proof.identity);
        let (class, chain, method) = match &proof.means {
            Means::Secret(secret) => {
                let mut own =
                    self.state.credentials.secrets_between(SecretKind::Ike, us, Some(them));
                // IKEv1 has agreed on its one secret before it gets here.
                if sa.version == 2 && !own.any(|(_, own)| own == *secret) {
                    return Err(format!("no shared key fits for '{us}' - '{them}'").into());
                }
                (AuthClass::SharedKey, Chain::new(), "pre-shared key")
            }
            Means::Signature { signer, sent } => {
                if self.state.credentials.has_revocations_or_attributes() {
                    return Err(Failure::Unsupported(
                        "revocation lists and attribute certificates",
                    ));
                }
                let (chain, alerts) =
                    self.state.credentials.trust(them, signer, sent, self.cx.now());
                // A reauthentication puts off the question of revocation until the new SA is up.
                let asks_online = sa.predecessor.is_none();
                let is_due = |it: &Alert| asks_online || !matches!(it, Alert::CertValidationFailed);
                for alert in alerts.into_iter().filter(is_due) {
                    self.alert(sa, alert);
                }
                let chain =
                    chain.ok_or_else(|| format!("no trusted public key found for '{them}'"))?;
                self.log_trust(sa, Some(&signer.subject), chain.last().unwrap_or(signer));
                if asks_online {
                    self.check_revocation(sa, chain.len() - 1);
                }
                (AuthClass::PublicKey, chain, signer.key.as_ref().map_or("", |key| key.scheme()))
            }
            Means::Eap(_)
                if sa.is_initiator && sa.config.rounds[LOCAL][0].class != AuthClass::Eap =>
            {
                return Err(String::from("do not allow non-mutual EAP-only authentication").into());
            }
            Means::Eap(_) => return Err(Failure::Unsupported("two ends that both use EAP alone")),
        };
        if sa.version == 2 {
            self.detail(sa, format_args!("authentication of '{them}' with {method} successful"));
        }
        Ok(Finding { identity: them.clone(), class, chain, login: None })
    }

    pub(in crate::vici::sa) fn review(&mut self, sa: &mut IkeSa, review: Review) {
        let listed = std::mem::replace(&mut sa.work.listed[LOCAL], "IKE_VERIFY_PEER_CERT");
        for _ in 0..review.without_issuer {
            self.alert(sa, Alert::CertNoIssuer);
        }
        self.check_revocation(sa, review.revocable);
        sa.work.listed[LOCAL] = listed;
    }

    /// Nothing says whether a certificate has been revoked, which is an alert for each of them.
    pub(in crate::vici::sa) fn check_revocation(&mut self, sa: &IkeSa, certificates: usize) {
        for _ in 0..certificates {
            self.alert(sa, Alert::CertValidationFailed);
        }
    }

    /// A wrong PPK spoils a signature, so the copy of a certificate that was just cached is tried too.
    pub(super) fn try_cached_copy(&mut self, sa: &IkeSa, finding: &Finding) {
        if !finding.chain.first().is_some_and(|own| self.state.credentials.is_loaded(own)) {
            self.check_revocation(sa, finding.issued());
        }
    }
}
