//! How far the effect of each option of `load-conn` is modelled. Every option loads as in charon.

use self::Standing::{Modelled, NeedsPeer, Unseen, Unsupported};
use super::Item;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    Modelled,
    /// It acts on packets or in the kernel, where no client sees it.
    Unseen,
    /// With any value but these, the outcome depends on the peer in a way that is not modelled. A
    /// peer with no configuration is assumed to oblige.
    NeedsPeer(&'static str),
    /// With any value but these, the emulator cannot bring the tunnel up at all.
    Unsupported(&'static str),
}

const NO: &str = "no false disabled 0";
const YES: &str = "yes true enabled 1";

/// The options of connections, of their rounds and of their children. No name is in two of them
/// with different standings.
const OPTIONS: &[(Standing, &str)] = &[
    // Connections.
    (Modelled, "version aggressive local_addrs remote_addrs proposals vips pools unique encap"),
    (Modelled, "mobike send_certreq send_cert ppk_id ppk_required keyingtries if_id_in if_id_out"),
    (Modelled, "dpd_delay dpd_timeout rekey_time reauth_time over_time rand_time"),
    (Unseen, "dscp fragmentation mediation_peer"),
    (NeedsPeer("500"), "local_port remote_port"),
    (NeedsPeer("allow prefer force"), "childless"),
    (NeedsPeer("reply never"), "ocsp"),
    (NeedsPeer(YES), "pull"),
    (Unsupported(NO), "mediation"),
    (Unsupported(""), "mediated_by"),
    // Rounds.
    (Modelled, "auth id ca_id eap_id round groups certs cacerts pubkeys"),
    (NeedsPeer("relaxed"), "revocation"),
    (NeedsPeer(""), "aaa_id xauth_id cert_policy"),
    // Children.
    (Modelled, "esp_proposals ah_proposals local_ts remote_ts reqid mark_in mark_out inactivity"),
    (Modelled, "start_action dpd_action close_action ipcomp life_time"),
    (Modelled, "rekey_bytes life_bytes rand_bytes rekey_packets life_packets rand_packets"),
    (NeedsPeer("tunnel transport pass drop"), "mode"),
    (NeedsPeer(""), "label"),
    (NeedsPeer(NO), "sha256_96"),
    (
        Unseen,
        "priority interface label_mode hostaccess policies policies_fwd_out mark_in_sa updown",
    ),
    (Unseen, "copy_df copy_ecn copy_dscp replay_window set_mark_in set_mark_out tfc_padding"),
    (Unseen, "hw_offload icmp"),
    (Unsupported(NO), "per_cpu_sas"),
];

pub(crate) fn option_names() -> impl Iterator<Item = &'static str> {
    OPTIONS.iter().flat_map(|(_, names)| names.split(' '))
}

/// The first options of a connection or a child whose effect is not modelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Gaps {
    with_any_peer: Option<&'static str>,
    with_configured_peer: Option<&'static str>,
}

impl Gaps {
    /// An option that is in no row is unsupported.
    pub(super) fn note(&mut self, item: &Item) {
        let (&Item::Value(key, value) | &Item::Listed(key, value)) = item else { return };
        let row = OPTIONS.iter().find_map(|&(standing, names)| {
            Some((standing, names.split(' ').find(|name| *name == key)?))
        });
        let (standing, name) = row.unwrap_or((Unsupported(""), "an option of unknown standing"));
        let (gap, harmless) = match standing {
            Modelled | Unseen => return,
            NeedsPeer(harmless) => (&mut self.with_configured_peer, harmless),
            Unsupported(harmless) => (&mut self.with_any_peer, harmless),
        };
        if !harmless.split_whitespace().any(|it| it.as_bytes().eq_ignore_ascii_case(value.bytes)) {
            gap.get_or_insert(name);
        }
    }

    /// Takes in those of one of its rounds. No choice of signature schemes is modelled.
    pub(super) fn absorb(&mut self, round: Self, chooses_schemes: bool) {
        let schemes = chooses_schemes.then_some("a choice of signature schemes in auth");
        self.with_any_peer = self.with_any_peer.or(round.with_any_peer);
        self.with_configured_peer =
            self.with_configured_peer.or(round.with_configured_peer).or(schemes);
    }

    /// The option that stands in the way of a tunnel, if any.
    pub(crate) fn option(self, is_peer_configured: bool) -> Option<&'static str> {
        self.with_any_peer.or(self.with_configured_peer.filter(|_| is_peer_configured))
    }
}
