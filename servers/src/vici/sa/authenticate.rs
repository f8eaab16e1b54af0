//! Who the two ends are, and whether the daemon holds what it needs to prove and check that.
//!
//! With a peer that has no configuration, only the presence of credentials counts.

use std::sync::Arc;

use super::IkeSa;
use crate::vici::config::{AuthClass, LOCAL, REMOTE, Round};
use crate::vici::model::Daemon;
use crate::vici::pki::Certificate;
use crate::vici::state::SecretKind;
use crate::vici::value::{Host, Identity, Kind};

const OBLIGING: &str =
    "the peer agrees to whatever is asked of it; `peer_command` would decide that";

impl IkeSa {
    /// The configured identity, or else the address.
    pub(super) fn own_identity(&self) -> Identity {
        Some(self.configured_identity(LOCAL))
            .filter(|id| !id.is_any())
            .unwrap_or(self.hosts[LOCAL].ip().into())
    }

    pub(super) fn configured_identity(&self, side: usize) -> Identity {
        self.config.rounds[side].first().and_then(|round| round.id.clone()).unwrap_or_default()
    }
}

impl Daemon<'_> {
    /// Sets the identities as far as the configuration gives them.
    pub(super) fn name_ends(&mut self, sa: &mut IkeSa) {
        sa.identities = [LOCAL, REMOTE].map(|side| sa.configured_identity(side));
        // An IKEv1 initiator looks for its secret even by a pattern.
        if sa.identities[REMOTE].is_pattern() && !(sa.version == 1 && sa.is_initiator) {
            sa.identities[REMOTE] = Identity::default();
        }
        if sa.identities[LOCAL].is_any() {
            let address = sa.hosts[LOCAL].ip();
            sa.identities[LOCAL] = address.into();
            match (sa.is_initiator && sa.version == 2, self.state.release.has_newer_log) {
                (false, _) => {}
                (_, true) => {
                    self.say(
                        sa,
                        "CFG",
                        1,
                        format_args!("no IDi configured, default to IP address {}", Host(address)),
                    );
                }
                (_, false) => self.say(sa, "CFG", 1, "no IDi configured, fall back on IP address"),
            }
        }
    }

    /// Gives the peer the identity that the test chose, or one that fits the configuration.
    pub(super) fn name_peer(&mut self, sa: &mut IkeSa) {
        let (release, address) = (self.state.release, sa.hosts[REMOTE].ip());
        let label = if sa.is_initiator { "peer".into() } else { format!("peer{}", sa.id) };
        let chosen = self.state.peers.of(&sa.config.name).identity.as_ref();
        sa.identities[REMOTE] = match chosen {
            Some(text) => Identity::parse(text, release),
            None => sa.configured_identity(REMOTE).instance(&label, address, release),
        };
        let user = sa.config.rounds[REMOTE].iter().rev().find_map(|round| round.user.as_ref());
        sa.user = user.map(|user| match user.is_any() {
            true => Identity::parse(&label, release).into(),
            false => user.instance(&label, address, release).into(),
        });
    }

    fn has_secret(&self, kind: SecretKind, sa: &IkeSa, user: Option<&Identity>) -> bool {
        // IKEv1 falls back on the two addresses.
        let addresses = sa.hosts.map(|host| Identity::from(host.ip()));
        let addresses = addresses.iter().filter(|_| sa.version == 1);
        sa.identities
            .iter()
            .chain(user)
            .chain(addresses)
            .any(|party| self.state.credentials.has_secret(kind, party))
    }

    pub(super) fn own_certificate(
        &self,
        sa: &IkeSa,
        round: &Round,
        identity: &Identity,
    ) -> Option<Arc<Certificate>> {
        let credentials = &self.state.credentials;
        let fitting = credentials.certificates().filter(|one| one.is_of(identity));
        round
            .certificates
            .iter()
            // IKEv1 looks for its key by name alone.
            .filter(|one| sa.version == 2 || one.is_of(identity))
            .chain(fitting)
            .find(|one| credentials.has_private_key(one))
            .cloned()
    }

    /// The authorities that the daemon asks a certificate from.
    pub(super) fn wanted_authorities(&self, sa: &IkeSa) -> Vec<Arc<Certificate>> {
        let named = sa.config.rounds[REMOTE].iter().flat_map(|round| &round.authorities);
        let mut authorities: Vec<_> = named.cloned().collect();
        if authorities.is_empty() {
            authorities.extend(self.state.credentials.anchors().cloned());
        }
        authorities.retain(|_| sa.config.requests_certificates);
        authorities
    }

    /// Logs them, and gives whether there are any.
    pub(super) fn request_certificates(&mut self, sa: &IkeSa) -> bool {
        let authorities = self.wanted_authorities(sa);
        for authority in &authorities {
            self.detail(sa, format_args!("sending cert request for \"{}\"", authority.subject));
        }
        !authorities.is_empty()
    }

    /// Logs how the daemon checks the peer's certificate against the one that it trusts.
    pub(super) fn log_trust(
        &mut self,
        sa: &IkeSa,
        subject: Option<&Identity>,
        trusted: &Certificate,
    ) {
        let (peer, authority) = (subject.unwrap_or(&sa.identities[REMOTE]), &trusted.subject);
        if !trusted.flags.is_ca() {
            return self.say(
                sa,
                "CFG",
                1,
                format_args!("  using trusted certificate \"{authority}\""),
            );
        }
        let subject =
            if peer.kind == Kind::NAME { format!("\"{peer}\"") } else { format!("\"CN={peer}\"") };
        self.detail(sa, format_args!("received end entity cert {subject}"));
        for line in [
            format!("  using certificate {subject}"),
            format!("  using trusted ca certificate \"{authority}\""),
            "  reached self-signed root ca with a path length of 0".into(),
            format!("checking certificate status of {subject}"),
            "certificate status is not available".into(),
        ] {
            self.say(sa, "CFG", 1, line);
        }
    }

    /// The error is the line that charon logs.
    pub(super) fn prove_self(&mut self, sa: &IkeSa) -> Result<(), String> {
        let [us, them] = &sa.identities;
        // A configured peer gets one round after the other.
        let count = if sa.twin.is_some() { 1 } else { usize::MAX };
        for round in sa.config.rounds[LOCAL].iter().take(count) {
            match round.class {
                AuthClass::SharedKey => {
                    if sa.version == 2 {
                        self.detail(
                            sa,
                            format_args!("authentication of '{us}' (myself) with pre-shared key"),
                        );
                    }
                    if !self.has_secret(SecretKind::Ike, sa, None) {
                        return Err(format!("no shared key found for '{us}' - '{them}'"));
                    }
                }
                AuthClass::PublicKey | AuthClass::Any => {
                    let certificate = self.own_certificate(sa, round, us);
                    let certificate =
                        certificate.ok_or_else(|| format!("no private key found for '{us}'"))?;
                    let scheme = certificate.key.as_ref().map_or("", |key| key.scheme());
                    self.detail(
                        sa,
                        format_args!("authentication of '{us}' (myself) with {scheme} successful"),
                    );
                }
                // The password is looked up only when a peer asks for it.
                AuthClass::Eap if sa.twin.is_some() => {}
                AuthClass::Eap | AuthClass::Xauth => {
                    let user = round.user.as_ref().unwrap_or(us);
                    if !self.has_secret(SecretKind::Eap, sa, Some(user))
                        && self.own_certificate(sa, round, us).is_none()
                    {
                        return Err(format!("no EAP key found for hosts '{them}' - '{user}'"));
                    }
                    self.detail(sa, format_args!("authentication of '{us}' (myself) with EAP"));
                }
            }
        }
        Ok(())
    }

    /// A peer with no configuration is assumed to accept the daemon's proof, unless no peer would.
    pub(super) fn oblige(&mut self, sa: &IkeSa) -> Result<(), String> {
        let (round, us) = (&sa.config.rounds[LOCAL][0], &sa.identities[LOCAL]);
        if round.signs() && self.own_certificate(sa, round, us).is_some_and(|own| !own.is_of(us)) {
            return Err(format!("the certificate for '{us}' names someone else"));
        }
        self.cx.assume(OBLIGING);
        Ok(())
    }

    /// Whether a responder holds a PPK that its connection lets an obliging peer name. Such a peer
    /// names none if the connection says nothing of PPKs.
    pub(super) fn has_ppk_for_peer(&self, sa: &IkeSa) -> bool {
        let any = sa.config.requires_ppk.then(Identity::default);
        let wanted = sa.config.ppk_id.as_ref().or(any.as_ref()).filter(|_| sa.version == 2);
        wanted.is_some_and(|name| self.state.credentials.has_secret_among(SecretKind::Ppk, name))
    }

    /// The error is the line that charon logs.
    pub(super) fn verify_peer(&mut self, sa: &IkeSa) -> Result<(), String> {
        let ([us, them], wanted) = (&sa.identities, sa.configured_identity(REMOTE));
        if !them.matches(&wanted) {
            return Err(format!("constraint check failed: identity '{wanted}' required"));
        }
        for round in sa.config.rounds[REMOTE].iter() {
            let credentials = &self.state.credentials;
            // Only the plugins acert, eap-radius and eap-tnc put a peer into a group, and a tunnel
            // that calls on one of them does not get here.
            if !round.groups.is_empty() {
                return Err("constraint check failed: group membership required".into());
            }
            if round.user.is_some()
                && matches!(round.class, AuthClass::SharedKey | AuthClass::PublicKey)
            {
                return Err("constraint check failed: EAP identity required".into());
            }
            let own = || credentials.certificates().find(|one| one.is_of(them));
            let trusted = || {
                round
                    .certificates
                    .first()
                    .or_else(own)
                    .or(round.authorities.first())
                    .or(credentials.anchors().next())
            };
            let has_secret = self.has_secret(SecretKind::Ike, sa, None);
            let method = match round.class {
                AuthClass::SharedKey | AuthClass::Any if has_secret => "pre-shared key",
                AuthClass::SharedKey => {
                    return Err(format!("no shared key found for '{us}' - '{them}'"));
                }
                AuthClass::PublicKey | AuthClass::Any => {
                    let trusted = trusted()
                        .cloned()
                        .ok_or_else(|| format!("no trusted RSA public key found for '{them}'"))?;
                    self.log_trust(sa, None, &trusted);
                    self.check_revocation(sa, trusted.flags.is_ca().into());
                    trusted.key.as_ref().map_or("", |key| key.scheme())
                }
                AuthClass::Eap | AuthClass::Xauth => "EAP",
            };
            if sa.version == 2 {
                self.detail(
                    sa,
                    format_args!("authentication of '{them}' with {method} successful"),
                );
            }
        }
        Ok(())
    }
}
