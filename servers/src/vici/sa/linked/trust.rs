//! Whether a daemon trusts a certificate: by names, key identifiers and dates, not by signatures.

use std::sync::Arc;
use std::time::Duration;

use crate::vici::pki::{Certificate, CertificateType};
use crate::vici::sa::alert::Alert;
use crate::vici::state::Credentials;
use crate::vici::value::Identity;

/// charon follows no longer chain.
const LONGEST_CHAIN: usize = 8;

/// A certificate, and then its issuers as far as they are known.
pub(super) type Chain = Vec<Arc<Certificate>>;

impl Credentials {
    /// `untrusted` are the certificates that came from a peer.
    pub(super) fn chain_of(
        &self,
        certificate: &Arc<Certificate>,
        untrusted: &[Arc<Certificate>],
    ) -> Chain {
        let mut chain = vec![Arc::clone(certificate)];
        while let Some(last) =
            chain.last().filter(|it| !it.is_root() && chain.len() < LONGEST_CHAIN)
        {
            let mut known = self.loaded().chain(untrusted);
            let Some(issuer) = known.find(|it| last.is_issued_by(it)) else { break };
            chain.push(Arc::clone(issuer));
        }
        chain
    }

    /// The chain by which the key of `signer` is trusted to be that of `identity`, and the alerts
    /// about the certificates that were tried.
    pub(super) fn trust(
        &self,
        identity: &Identity,
        signer: &Certificate,
        sent: &[Arc<Certificate>],
        now: Duration,
    ) -> (Option<Chain>, Vec<Alert>) {
        let untrusted: Vec<_> = sent.iter().chain(self.cached()).cloned().collect();
        let is_loaded = |one: &Arc<Certificate>| self.loaded().any(|own| own.der == one.der);
        let may_be_it = |one: &&Arc<Certificate>| {
            let has_key =
                one.key.as_ref().map(|key| key.id) == signer.key.as_ref().map(|key| key.id);
            one.kind <= CertificateType::X509 && has_key && one.is_of(identity)
        };
        let (mut tried, mut alerts) = (Vec::new(), Vec::new());
        for candidate in self.loaded().chain(&untrusted).filter(may_be_it) {
            if tried.contains(&&candidate.der) {
                continue;
            }
            tried.push(&candidate.der);
            let chain = self.chain_of(candidate, &untrusted);
            // Dates are looked at link by link, so those of a lone certificate never are.
            let is_current =
                chain.len() == 1 || chain.iter().all(|one| one.validity.contains(&now));
            let last = chain.last().unwrap_or(candidate);
            let flaw = match last.is_root() || last.kind != CertificateType::X509 {
                _ if !is_current => Some(Alert::CertExpired),
                true => (!is_loaded(last)).then_some(Alert::CertUntrustedRoot),
                false => Some(Alert::CertNoIssuer),
            };
            alerts.extend(flaw);
            if flaw.is_none() || is_current && is_loaded(candidate) {
                return (Some(chain), alerts);
            }
        }
        (None, alerts)
    }
}
