//! Whether a daemon trusts a certificate: by names, key identifiers and dates, not by signatures.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::vici::pki::{Certificate, CertificateType};
use crate::vici::profile::Release;
use crate::vici::sa::alert::Alert;
use crate::vici::state::Credentials;
use crate::vici::value::Identity;

/// charon follows no longer chain.
const LONGEST_CHAIN: usize = 8;

/// A certificate, and then its issuers as far as they are known.
pub(super) type Chain = Vec<Arc<Certificate>>;

impl Credentials {
    /// `untrusted` are the certificates that came from a peer.
    fn chain_of(&self, certificate: &Arc<Certificate>, untrusted: &[Arc<Certificate>]) -> Chain {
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

    /// `own`, and those of its issuers that are sent with it to a peer that `trusts` these.
    pub(super) fn chain_to_send(
        &self,
        own: &Arc<Certificate>,
        trusts: &[Arc<Certificate>],
        release: &Release,
    ) -> Chain {
        let is_trusted = |one: &Arc<Certificate>| trusts.iter().any(|it| it.der == one.der);
        let mut chain = self.chain_of(own, &Vec::from_iter(self.cached().cloned()));
        // A request for an authority that is not loaded here counts for nothing.
        let is_astray = self.loaded().any(is_trusted) && !chain.iter().any(is_trusted);
        let is_sent = |one: &&Arc<Certificate>| {
            !one.is_root() && !is_trusted(one) && (release.sends_unwanted_issuers || !is_astray)
        };
        chain.truncate(1 + chain[1..].iter().take_while(is_sent).count());
        chain
    }

    /// The chain by which the key of `signer` is trusted to be that of `identity`, and the alerts
    /// about the certificates that were tried. Each whose issuer is found stays in the cache.
    pub(super) fn trust(
        &mut self,
        identity: &Identity,
        signer: &Certificate,
        sent: &[Arc<Certificate>],
        now: Duration,
    ) -> (Option<Chain>, Vec<Alert>) {
        let untrusted: Vec<_> = sent.iter().chain(self.cached()).cloned().collect();
        let kind_of = |one: &Certificate| one.key.as_ref().map(|key| key.algorithm);
        let key_of = |one: &Certificate| one.key.as_ref().map(|key| key.id);
        let may_be_it = |one: &&Arc<Certificate>| {
            one.kind <= CertificateType::X509
                && kind_of(one) == kind_of(signer)
                && one.is_of(identity)
        };
        // The newest that is loaded is tried first, and then what has come from peers.
        let pinned = self.loaded().find(may_be_it).cloned();
        let all = pinned.iter().chain(untrusted.iter().chain(self.loaded()).filter(may_be_it));
        let candidates: Vec<_> = all.cloned().collect();
        let (mut tried, mut alerts) = (BTreeSet::new(), Vec::new());
        for candidate in candidates.iter().filter(|it| tried.insert(&it.der)) {
            let chain = self.chain_of(candidate, &untrusted);
            // Dates are looked at link by link, so those of a lone certificate never are.
            let is_outdated =
                |link: &[Arc<Certificate>]| link.iter().any(|it| !it.validity.contains(&now));
            let outdated = chain.windows(2).position(is_outdated);
            let last = chain.last().unwrap_or(candidate);
            let issued = chain.len() - usize::from(!last.is_root());
            self.cache(&chain[..outdated.map_or(issued, |link| link + 1)]);
            let flaw = match last.is_root() || last.kind != CertificateType::X509 {
                _ if outdated.is_some() => Some(Alert::CertExpired),
                true => (!self.is_loaded(last)).then_some(Alert::CertUntrustedRoot),
                false => Some(Alert::CertNoIssuer),
            };
            alerts.extend(flaw);
            if flaw.is_none() || outdated.is_none() && self.is_loaded(candidate) {
                if key_of(candidate) == key_of(signer) {
                    return (Some(chain), alerts);
                }
                alerts.extend(chain[1..].iter().map(|_| Alert::CertValidationFailed));
            }
        }
        (None, alerts)
    }
}
