//! The names and passwords of EAP.

use std::sync::Arc;

use super::proof::Failure;
use crate::vici::config::{REMOTE, Round};
use crate::vici::model::{CharonModel, Daemon};
use crate::vici::sa::IkeSa;
use crate::vici::state::SecretKind;
use crate::vici::value::Identity;

pub(super) const MSCHAPV2: &str = "EAP_MSCHAPV2";

impl Daemon<'_> {
    /// The name that a client logs in with. It uses its `eap_id` only if it is asked for its name.
    pub(super) fn login_name<'a>(
        &self,
        asked: &Round,
        offered: &'a Round,
        client: &'a Identity,
    ) -> &'a Identity {
        if self.asks_for_name(asked) { offered.eap_name(client) } else { client }
    }

    pub(super) fn asks_for_name(&self, asked: &Round) -> bool {
        let release = self.state.release;
        asked.user.as_ref().is_some_and(|user| user.is_any() || release.matches_eap_identity)
            && release.has_plugin("eap-identity")
    }

    /// Whether a server that has asked for the client's name goes on with this round.
    pub(super) fn takes_name(&self, asked: &Round, offered: &Round, client: &Identity) -> bool {
        let wanted = asked.user.as_ref().filter(|_| self.asks_for_name(asked));
        wanted.is_none_or(|wanted| offered.eap_name(client).matches(wanted))
    }

    /// MSCHAPv2 prefers the hash of a password to the password, and the two cannot be compared here.
    pub(super) fn check_no_hashes(&self) -> Result<(), Failure> {
        let has_hash = |it: &CharonModel| it.credentials.has_any_secret(SecretKind::Ntlm);
        if has_hash(self.state) || self.other.as_deref().is_some_and(has_hash) {
            return Err(Failure::Unsupported("EAP-MSCHAPv2 with NTLM secrets"));
        }
        Ok(())
    }

    /// The failures on which the client gives up by itself, and leaves its server half open.
    pub(super) fn try_login(
        &mut self,
        sa: &IkeSa,
        number: usize,
        offered: &Round,
    ) -> Result<(), Failure> {
        let [client, server] = &sa.identities;
        let config = self.at_twin(sa, |_, twin| Arc::clone(&twin.config));
        let Some(asked) = config.as_ref().and_then(|it| it.rounds[REMOTE].get(number)) else {
            return Ok(());
        };
        let is_refused = asked.user.is_some()
            && self.state.release.matches_eap_identity
            && !self.asks_for_name(asked);
        if is_refused || !self.takes_name(asked, offered, client) {
            return Ok(());
        }
        let is_mschapv2 = asked.eap_method() == Some(MSCHAPV2)
            && offered.eap_method().is_none_or(|own| own == MSCHAPV2)
            && self.state.release.has_plugin("eap-mschapv2");
        if is_mschapv2 {
            self.check_no_hashes()?;
        }
        let user = self.login_name(asked, offered, client);
        let given = self.state.credentials.best_secret(SecretKind::Eap, user, Some(server));
        if given.is_none() {
            return Err(format!("no EAP key found for hosts '{server}' - '{user}'").into());
        }
        // An MSCHAPv2 server offers another try, which charon does not take.
        let other = self.other.as_deref();
        let expected =
            other.and_then(|it| it.credentials.best_secret(SecretKind::Eap, server, Some(user)));
        if is_mschapv2 && expected != given && self.state.release.offers_another_login {
            return Err(format!("{MSCHAPV2} method failed").into());
        }
        Ok(())
    }
}
