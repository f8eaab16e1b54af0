//! The names and passwords of EAP.

use std::sync::Arc;

use super::hearing::Claim;
use super::proof::{Failure, Finding};
use crate::vici::config::{LOCAL, REMOTE, Round};
use crate::vici::model::{CharonModel, Daemon};
use crate::vici::sa::IkeSa;
use crate::vici::state::{SecretDigest, SecretKind};
use crate::vici::value::Identity;

const MSCHAPV2: &str = "EAP_MSCHAPV2";
/// The EAP methods that are modelled, with their plugins. Both compare a password.
const PASSWORD_METHODS: [(&str, &str); 2] = [("EAP_MD5", "eap-md5"), (MSCHAPV2, "eap-mschapv2")];

impl Daemon<'_> {
    /// The name that a client logs in with. It uses its `eap_id` only if it is asked for its name.
    fn login_name<'a>(
        &self,
        asked: &Round,
        offered: &'a Round,
        client: &'a Identity,
    ) -> &'a Identity {
        if self.asks_for_name(asked) { offered.eap_name(client) } else { client }
    }

    /// The user that a server takes the client for, and the password that it has for that user.
    fn account(
        &self,
        server: (&CharonModel, &Identity),
        asked: &Round,
        number: usize,
        claim: &Claim,
        offered: &Round,
    ) -> (Identity, Option<SecretDigest>) {
        let ((daemon, name), release) = (server, self.state.release);
        let (is_asked, is_mschapv2) =
            (self.asks_for_name(asked), asked.eap_method() == Some(MSCHAPV2));
        let sent = self.login_name(asked, offered, &claim.proof.identity);
        // MSCHAPv2 carries the client's name. With MD5, the server goes by any that it was given.
        let user = match asked.user.as_ref().filter(|it| !it.is_any()) {
            _ if is_mschapv2 => sent.reread(release),
            _ if is_asked => sent.as_login_name(release),
            given => given.unwrap_or(sent).clone(),
        };
        // A method that starts with the first request does so before the server has named itself.
        let name = if number == 0 && !is_asked { &claim.addressee } else { name };
        let password = daemon.credentials.best_secret(SecretKind::Eap, name, Some(&user));
        // The name is part of MSCHAPv2's hash, so one that is read otherwise fits no password.
        let is_garbled = is_mschapv2 && user.bytes != sent.bytes;
        (user, password.filter(|_| !is_garbled))
    }

    fn asks_for_name(&self, asked: &Round) -> bool {
        let release = self.state.release;
        asked.user.as_ref().is_some_and(|user| user.is_any() || release.matches_eap_identity)
            && release.has_plugin("eap-identity")
    }

    /// Whether a server that has asked for the client's name goes on with this round.
    pub(super) fn takes_name(&self, asked: &Round, offered: &Round, client: &Identity) -> bool {
        let wanted = asked.user.as_ref().filter(|_| self.asks_for_name(asked));
        wanted.is_none_or(|wanted| {
            offered.eap_name(client).as_login_name(self.state.release).matches(wanted)
        })
    }

    /// MSCHAPv2 prefers the hash of a password to the password, and the two cannot be compared here.
    fn check_no_hashes(&self) -> Result<(), Failure> {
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
        claim: &Claim,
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
            other.and_then(|it| self.account((it, server), asked, number, claim, offered).1);
        if is_mschapv2 && expected != given && self.state.release.offers_another_login {
            return Err(format!("{MSCHAPV2} method failed").into());
        }
        Ok(())
    }

    /// Runs EAP as its server, in the round of that `number`. `offered` is the peer's own round.
    pub(super) fn run_eap(
        &self,
        sa: &IkeSa,
        number: usize,
        claim: &Claim,
        offered: &Round,
    ) -> Result<Finding, Failure> {
        let (release, asked) = (self.state.release, &sa.config.rounds[REMOTE][number]);
        let (server, client) = (&sa.identities[LOCAL], &claim.proof.identity);
        let known = PASSWORD_METHODS.iter().find(|(name, _)| asked.eap_method() == Some(name));
        let &(method, plugin) =
            known.ok_or(Failure::Unsupported("EAP methods but MD5 and MSCHAPv2"))?;
        if release.matches_eap_identity && asked.user.is_some() && !self.asks_for_name(asked) {
            return Err(String::from("EAP-Identity request configured, but not supported").into());
        }
        if !release.has_plugin(plugin) {
            return Err(format!("loading {method} method failed").into());
        }
        if offered.eap_method().is_some_and(|own| own != method) {
            return Err(format!("EAP method {method} failed for peer {client}").into());
        }
        if method == MSCHAPV2 {
            self.check_no_hashes()?;
        }
        let own_name = self.login_name(asked, offered, client);
        let (user, expected) = self.account((self.state, server), asked, number, claim, offered);
        let given = self.other.as_deref().and_then(|other| {
            other.credentials.best_secret(SecretKind::Eap, own_name, Some(server))
        });
        if expected.is_none() || expected != given {
            return Err(format!("EAP method {method} failed for peer {user}").into());
        }
        Ok(Finding::of_login(client.clone(), method, user))
    }
}
