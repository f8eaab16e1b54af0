//! What would set a plugin to work that the emulator only lists.

use crate::vici::config::{AuthClass, ChildConfig, IkeConfig, REMOTE, Round};
use crate::vici::profile::Release;
use crate::vici::wire::Message;

/// The plugins that may take part in a round. `is_remote` says that the daemon judges it.
fn of_round(round: &Round, is_remote: bool) -> &'static [&'static str] {
    let listed = |key| round.listed.iter().find(|(known, _)| *known == key).map(|(_, it)| &**it);
    match round.class {
        AuthClass::Eap => match round.eap_method() {
            Some("EAP_AKA") => &["eap-aka"],
            Some("EAP_GTC") => &["eap-gtc"],
            Some("EAP_RADIUS") => &["eap-radius"],
            Some("EAP_TLS") => &["eap-tls"],
            Some("EAP_TNC" | "EAP_PT_EAP") => &["eap-tnc"],
            Some("EAP_TTLS") => &["eap-ttls"],
            _ => &[],
        },
        AuthClass::Xauth if is_remote && listed("xauth") != Some("generic") => {
            &["eap-radius", "xauth-eap", "xauth-pam"]
        }
        AuthClass::PublicKey if is_remote => &["addrblock", "curl", "ldap"],
        _ => &[],
    }
}

impl Release {
    /// The first loaded plugin that this tunnel would set to work.
    pub(crate) fn dormant_plugin(
        &self,
        ike: &IkeConfig,
        child: Option<&ChildConfig>,
    ) -> Option<&'static str> {
        let mut involved = Vec::new();
        for (side, rounds) in ike.rounds.iter().enumerate() {
            involved.extend(rounds.iter().flat_map(|round| of_round(round, side == REMOTE)));
        }
        let by_option = [
            ("constraints", ike.rounds[REMOTE].iter().any(|round| !round.policies.is_empty())),
            ("dhcp", ike.pools().any(|pool| pool == "dhcp")),
            ("eap-radius", ike.pools().any(|pool| pool == "radius")),
            ("updown", child.is_some_and(ChildConfig::has_updown_script)),
        ];
        involved.extend(by_option.iter().filter(|(_, is_used)| *is_used).map(|(name, _)| *name));
        involved.into_iter().find(|plugin| self.has_plugin(plugin))
    }

    /// Why a certificate or key that the emulator could not read is unsupported, if it is.
    pub(crate) fn unmodelled_credential(&self, command: &str, request: &Message) -> Option<String> {
        if !matches!(command, "load-cert" | "load-key") || !self.has_plugin("pgp") {
            return None;
        }
        let data = request.get("data")?;
        // An OpenPGP packet has its first bit set, which neither DER nor PEM has.
        let is_pgp = data.first()? & 0x80 != 0 || data.windows(9).any(|it| it == b"BEGIN PGP");
        is_pgp.then(|| "OpenPGP data, which the plugin pgp reads".into())
    }
}
