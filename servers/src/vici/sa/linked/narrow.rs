//! Which child a responder takes for an offer, and what is left of the offered selectors.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use crate::vici::config::{ChildConfig, LOCAL, Mode, REMOTE};
use crate::vici::sa::{ChildSa, IkeSa};
use crate::vici::value::{Selector, with_bits, without_redundant};

/// To drop the redundant ones takes time that grows with the square of their number.
pub(super) const MOST_OVERLAPS: usize = 4096;

/// Pairs of selectors hold the local side first, as the daemon that has them sees it.
pub(super) type Selectors = [Vec<Selector>; 2];

/// The same pair as the other daemon sees it.
pub(super) fn mirrored<T>([local, remote]: [T; 2]) -> [T; 2] {
    [remote, local]
}

/// A request for a child, as its responder sees it.
pub(super) struct Offer<'a> {
    /// The initiator's, for its proposals, its mode and its wish for compression.
    pub(super) config: &'a ChildConfig,
    pub(super) selectors: Selectors,
    pub(super) with_key_exchange: bool,
    /// The initiator's end of the child that it replaces.
    pub(super) replaces: Option<&'a ChildSa>,
}

impl Offer<'_> {
    /// The responder's end of the child that it replaces. IKEv1 cannot name one.
    pub(super) fn rekeyed_in<'a>(&self, responder: &'a IkeSa) -> Option<&'a ChildSa> {
        responder.twin_of(self.replaces.filter(|_| responder.version == 2)?)
    }
}

impl IkeSa {
    /// The addresses that `dynamic` stands for on one side.
    fn dynamic_hosts(&self, side: usize, is_offer: bool) -> Vec<IpAddr> {
        let (host, is_owed) =
            (self.hosts[side].ip(), side == REMOTE && self.config.pools().next().is_some());
        match &self.virtual_ips[side][..] {
            // A peer that should have a virtual IP and has none is offered any of IPv4, and granted none.
            [] if is_owed => Vec::from_iter(is_offer.then_some(Ipv4Addr::UNSPECIFIED.into())),
            [] => vec![host],
            addresses => addresses.to_vec(),
        }
    }

    fn own_selectors(&self, config: &ChildConfig, is_offer: bool) -> Selectors {
        [LOCAL, REMOTE].map(|side| {
            config.derive_selectors(side, &self.dynamic_hosts(side, is_offer), is_offer)
        })
    }

    /// A child's configuration with only the selectors that it got. Its own addresses may change.
    pub(in crate::vici::sa) fn narrowed_config(&self, child: &ChildSa) -> ChildConfig {
        let mut config = ChildConfig::clone(&child.config);
        config.selectors = [LOCAL, REMOTE].map(|side| {
            let hosts = self.dynamic_hosts(side, false);
            let widen = |one: &Selector| match hosts.iter().any(|it| one.narrowed_to(*it) == *one) {
                true => one.dynamic(),
                false => *one,
            };
            child.key.selectors[side].iter().map(widen).collect()
        });
        config
    }

    /// What this SA asks for when it initiates a child, or one that `replaces` another.
    pub(super) fn offer<'a>(
        &self,
        config: &'a ChildConfig,
        replaces: Option<&'a ChildSa>,
    ) -> Offer<'a> {
        let mut selectors = self.own_selectors(config, true);
        if self.version == 2 && replaces.is_none() && !self.config.virtual_ips.is_empty() {
            // Any address of the virtual IP's family is asked for, even once that has come.
            let anywhere = self.config.virtual_ips.iter().map(|wish| with_bits(*wish, 0));
            selectors[LOCAL] = config.derive_selectors(LOCAL, &Vec::from_iter(anywhere), true);
        }
        Offer { config, selectors: self.send(selectors), with_key_exchange: false, replaces }
    }

    /// Selectors as they arrive at the other end. IKEv1 has room for one on each side.
    pub(super) fn send(&self, selectors: Selectors) -> Selectors {
        mirrored(selectors).map(|side| match self.version {
            1 => side.into_iter().take(1).map(Selector::in_ikev1).collect(),
            _ => side,
        })
    }

    /// On how many sides `supplied` leaves less than `config` allows, or leaves it in another order.
    pub(super) fn count_narrowed(&self, config: &ChildConfig, supplied: &Selectors) -> usize {
        let own = self.own_selectors(config, false);
        let is_narrowed = |&side: &usize| {
            let shared = own[side]
                .iter()
                .flat_map(|a| supplied[side].iter().filter_map(|b| a.shared_with(*b)));
            own[side].is_empty() || !shared.take(own[side].len()).eq(own[side].iter().copied())
        };
        [LOCAL, REMOTE].into_iter().filter(is_narrowed).count()
    }

    /// What both `config` and `supplied` allow, which may be nothing. `None` if they have more than
    /// [`MOST_OVERLAPS`].
    pub(super) fn narrow(&self, config: &ChildConfig, supplied: &Selectors) -> Option<Selectors> {
        let own = self.own_selectors(config, false);
        let [local, remote] = [LOCAL, REMOTE].map(|side| {
            let pairs = supplied[side].iter().flat_map(|a| own[side].iter().map(move |b| (*a, *b)));
            let shared = pairs.filter_map(|(a, b)| a.shared_with(b));
            let shared = Vec::from_iter(shared.take(MOST_OVERLAPS + 1));
            if shared.len() > MOST_OVERLAPS {
                return None;
            }
            let mut shared = without_redundant(&shared);
            if self.version == 1 {
                shared.truncate(1);
            }
            shared.sort_by_key(Selector::sort_key);
            Some(shared)
        });
        Some([local?, remote?])
    }

    /// The child whose selectors fit best. Of equals it is the first.
    pub(super) fn best_child<'a>(
        &self,
        children: &'a [Arc<ChildConfig>],
        supplied: &Selectors,
    ) -> Option<&'a Arc<ChildConfig>> {
        let score = |config: &ChildConfig| {
            let [local, remote] = [LOCAL, REMOTE].map(|side| {
                // Each child is rated by what it would offer, which in transport mode is the hosts.
                let [own, mut own_or_any] = [false, true].map(|or_any| {
                    config.derive_selectors(side, &self.dynamic_hosts(side, or_any), true)
                });
                // Where the virtual IP is missing, `dynamic` fits only a request for any address.
                own_or_any.retain(|one| own.contains(one) || supplied[side].contains(one));
                fit(&own_or_any, &supplied[side])
            });
            (local > 0 && remote > 0).then_some(local + remote)
        };
        let scored = children.iter().filter_map(|child| Some((score(child)?, child)));
        scored.rev().max_by_key(|(score, _)| *score).map(|(_, child)| child)
    }

    /// Transport mode takes both sides' wish, and selectors that are the two hosts alone.
    pub(super) fn agreed_mode(
        &self,
        own: &ChildConfig,
        offer: &Offer<'_>,
        selectors: &Selectors,
    ) -> Mode {
        let is_host = |side: usize| {
            selectors[side].iter().all(|one| *one == one.narrowed_to(self.hosts[side].ip()))
        };
        let is_wanted = own.mode == Mode::Transport && offer.config.mode == Mode::Transport;
        if is_wanted && is_host(LOCAL) && is_host(REMOTE) { Mode::Transport } else { Mode::Tunnel }
    }
}

/// An earlier selector of the initiator's counts for more, and an equal one five times as much as
/// one that merely overlaps.
fn fit(own: &[Selector], supplied: &[Selector]) -> usize {
    let weighed = supplied.iter().zip((1..=supplied.len()).rev());
    let of_one = |(theirs, weight): (&Selector, usize)| {
        let points = |ours: &Selector| match ours {
            _ if ours == theirs => 5,
            _ => usize::from(ours.shared_with(*theirs).is_some()),
        };
        weight * own.iter().map(points).sum::<usize>()
    };
    weighed.map(of_one).sum()
}
