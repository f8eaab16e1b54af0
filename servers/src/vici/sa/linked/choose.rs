//! Which of its connections a responder tries for a peer, and in which order.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;

use crate::vici::config::{IkeConfig, LOCAL, REMOTE};
use crate::vici::model::CharonModel;
use crate::vici::profile::Release;
use crate::vici::value::{Identity, Selector, host};

/// How well an address fits one side of a connection: 0 is not at all, and 1 is by `%any`.
fn address_fit(config: &IkeConfig, side: usize, address: IpAddr, release: &Release) -> u32 {
    const EXACT: u32 = 255;
    let fit = |text: &str| match (host(text), Selector::of_addresses(text, release)) {
        _ if text == "%any" => 1,
        (Some(own), _) if own == address => EXACT,
        (Some(own), _) => (own.is_unspecified() && own.is_ipv4() == address.is_ipv4()).into(),
        (None, Some(span)) if span.includes(address) => span.prefix_length() + 1,
        _ => 0,
    };
    config.addresses(side).map(fit).max().unwrap_or(0)
}

/// The peer's address counts for more than our own, and both for more than a fixed version.
fn ike_fit(config: &IkeConfig, version: u32, hosts: [IpAddr; 2], release: &Release) -> Option<u32> {
    let [local, remote] =
        [LOCAL, REMOTE].map(|side| address_fit(config, side, hosts[side], release));
    let fits = local > 0 && remote > 0 && [0, version].contains(&config.version);
    fits.then_some(4 * local + 8 * remote + 2 * u32::from(config.version != 0))
}

/// The connections that take this version between these addresses, the best first.
pub(super) fn by_address(
    daemon: &CharonModel,
    version: u32,
    hosts: [IpAddr; 2],
) -> Vec<Arc<IkeConfig>> {
    let fitting = daemon
        .connections
        .named_or_all(None)
        .filter_map(|it| Some((ike_fit(&it.ike, version, hosts, daemon.release)?, &it.ike)));
    let mut fitting: Vec<_> = fitting.collect();
    fitting.sort_by_key(|(fit, _)| Reverse(*fit));
    fitting.into_iter().map(|(_, config)| Arc::clone(config)).collect()
}

/// A peer that names nobody, and a connection that names nobody, fit least.
fn identity_fit(config: &IkeConfig, side: usize, claimed: &Identity) -> u32 {
    match config.rounds[side].first().and_then(|round| round.id.as_ref()) {
        Some(own) if !claimed.is_any() => claimed.closeness(own).max(own.closeness(claimed)),
        _ => 1,
    }
}

/// Those that also take these identities. One goes before another only if it is better in its
/// addresses or its identities, and worse in neither.
pub(super) fn by_identity(
    daemon: &CharonModel,
    version: u32,
    hosts: [IpAddr; 2],
    identities: &[Identity; 2],
) -> Vec<Arc<IkeConfig>> {
    let mut sorted: Vec<([u32; 2], &Arc<IkeConfig>)> = Vec::new();
    for config in daemon.connections.named_or_all(None).map(|connection| &connection.ike) {
        let [local, remote] =
            [LOCAL, REMOTE].map(|side| identity_fit(config, side, &identities[side]));
        let Some(addresses) =
            ike_fit(config, version, hosts, daemon.release).filter(|_| local > 0 && remote > 0)
        else {
            continue;
        };
        let fit = [addresses, local + remote];
        let is_worse = |other: &[u32; 2]| *other != fit && other[0] <= fit[0] && other[1] <= fit[1];
        let place = sorted.iter().position(|(other, _)| is_worse(other));
        sorted.insert(place.unwrap_or(sorted.len()), (fit, config));
    }
    sorted.into_iter().map(|(_, config)| Arc::clone(config)).collect()
}
