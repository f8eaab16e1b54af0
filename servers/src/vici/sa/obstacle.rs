//! Whether the emulator can bring a tunnel up as charon would.

use crate::vici::config::{ChildConfig, IkeConfig, Proposal, REMOTE};
use crate::vici::model::{Daemon, TEST};
use crate::vici::request::Refusal;

/// IKE counts proposals in one byte, and `default` stands for two.
const MOST_PROPOSALS: usize = 127;

/// IKEv2 counts the selectors of a side in one byte.
const MOST_SELECTORS: usize = 255;

/// A list that may be too long for a request to carry.
fn overlong_list(ike: &IkeConfig, child: Option<&ChildConfig>) -> Option<String> {
    let proposals = ike.proposals.len().max(child.map_or(0, |child| child.proposals.len()));
    if proposals > MOST_PROPOSALS {
        return Some(format!("more than {MOST_PROPOSALS} proposals"));
    }
    let has_too_many = child?.selectors.iter().any(|side| side.len() > MOST_SELECTORS);
    has_too_many.then(|| format!("more than {MOST_SELECTORS} selectors"))
}

/// What only a configured peer makes a difference to.
fn beyond_negotiation(ike: &IkeConfig, child: Option<&ChildConfig>) -> Option<String> {
    let mut proposals = ike.proposals.iter().chain(child.into_iter().flat_map(|it| &it.proposals));
    if ike.version == 1 && proposals.any(Proposal::needs_further_key_exchange) {
        return Some("a further key exchange in IKEv1".into());
    }
    let of_ipv4 = ike.virtual_ips.iter().filter(|it| it.is_ipv4()).count();
    if of_ipv4.max(ike.virtual_ips.len() - of_ipv4) > 1 {
        return Some("several virtual IPs of one family".into());
    }
    overlong_list(ike, child)
}

impl Daemon<'_> {
    /// The first option, list or plugin that the tunnel depends on, and whose effect is not modelled.
    fn obstacle(&self, ike: &IkeConfig, child: Option<&ChildConfig>) -> Option<String> {
        let is_peer_configured = self.other.is_some();
        let of_child = || child?.gaps.option(is_peer_configured);
        let option = ike.gaps.option(is_peer_configured).or_else(of_child);
        // A peer with no configuration makes up a name that fits, but not for these.
        let names = ike.rounds[REMOTE].iter().flat_map(|round| [&round.id, &round.user]).flatten();
        let is_named = is_peer_configured || self.state.peers.of(&ike.name).identity.is_some();
        let needs_name = !is_named && names.into_iter().any(|name| name.is_regex);
        let option =
            option.or(needs_name.then_some("a regular expression for a peer with no name"));
        let plugin = || self.state.release.dormant_plugin(ike, child);
        let list = || is_peer_configured.then(|| beyond_negotiation(ike, child))?;
        option.map(String::from).or_else(list).or_else(|| Some(format!("the plugin {}", plugin()?)))
    }

    /// For a request, whose refusal goes into the journal.
    pub(super) fn refuse_unmodelled(
        &self,
        ike: &IkeConfig,
        child: Option<&ChildConfig>,
    ) -> Result<(), Refusal> {
        let Some(obstacle) = self.obstacle(ike, child) else { return Ok(()) };
        let what = format!("a tunnel of '{}' that depends on {obstacle}", ike.name);
        let refusal = Refusal::from(format!("the emulator cannot bring up {what}"));
        Err(refusal.because_unsupported(what))
    }

    /// For what a peer or a packet asks for. The error has been journalled.
    pub(crate) fn check_modelled(
        &mut self,
        ike: &IkeConfig,
        child: Option<&ChildConfig>,
    ) -> Result<(), String> {
        let Err(Refusal { errmsg, unsupported, .. }) = self.refuse_unmodelled(ike, child) else {
            return Ok(());
        };
        let whose = if self.state.is_peer { "in the peer, " } else { "" };
        self.unsupported(TEST, format!("{whose}{}", unsupported.unwrap_or_default()));
        Err(errmsg)
    }
}
