//! The addresses between which a connection is initiated.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::IkeSa;
use super::alert::Alert;
use crate::vici::config::{IkeConfig, LOCAL, REMOTE};
use crate::vici::model::Daemon;
use crate::vici::value::{Host, host, range};

/// Where every host name leads, unless the peer has an address.
const NAMED_HOSTS: [IpAddr; 2] = [
    IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1)),
    IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0x100, 0, 0, 0, 0, 1)),
];
pub(super) const WILDCARDS: [IpAddr; 2] =
    [IpAddr::V4(Ipv4Addr::UNSPECIFIED), IpAddr::V6(Ipv6Addr::UNSPECIFIED)];

/// A connection whose own addresses are all of one family looks for its peer only in that.
fn own_family(config: &IkeConfig) -> Option<IpAddr> {
    let mut own = config.addresses(LOCAL).filter(|text| *text != "%any").filter_map(host);
    own.next().filter(|first| own.all(|it| it.is_ipv4() == first.is_ipv4()))
}

impl Daemon<'_> {
    /// The first of `remote_addrs` that leads to an address, of the same family as `like` if that
    /// is given. It is a wildcard if the connection names no host.
    pub(crate) fn look_up_remote(
        &self,
        config: &IkeConfig,
        like: Option<IpAddr>,
    ) -> Option<IpAddr> {
        let fits = |ip: &IpAddr| like.is_none_or(|like| like.is_ipv4() == ip.is_ipv4());
        let (peer, wildcard) =
            (self.state.peers.of(&config.name).address, WILDCARDS.into_iter().find(fits));
        let resolve = |text: &str| match host(text) {
            _ if text == "%any" => wildcard,
            Some(address) => Some(address).filter(fits),
            None if text.ends_with(".invalid") || text.contains(['%', ':', ' ']) => None,
            None => peer.or(NAMED_HOSTS.into_iter().find(fits)).filter(fits),
        };
        let is_one_host = |text: &&str| !text.contains('/') && range(text).is_none();
        let mut hosts = config.addresses(REMOTE).filter(is_one_host).peekable();
        if hosts.peek().is_none() { wildcard } else { hosts.find_map(resolve) }
    }

    /// The address to which a connection is initiated, if it has one.
    pub(super) fn resolve_remote(&self, config: &IkeConfig) -> Option<IpAddr> {
        self.look_up_remote(config, own_family(config)).filter(|ip| !ip.is_unspecified())
    }

    /// Gives an initiator its two addresses, or ends it if it finds none for its peer.
    pub(super) fn resolve_hosts(&mut self, sa: &mut IkeSa) -> Option<IpAddr> {
        let known = Some(sa.hosts[REMOTE].ip()).filter(|ip| !ip.is_unspecified());
        // A renewal starts where the SA before it is, but a further try looks anew.
        if known.is_some() && !sa.hosts[LOCAL].ip().is_unspecified() && sa.attempts == 0 {
            return known;
        }
        let Some(remote) = self.resolve_remote(&sa.config).or(known) else {
            self.fail_to_resolve(sa);
            return None;
        };
        if self.state.peers.of(&sa.config.name).address.is_none()
            && known.is_none()
            && !sa.config.addresses(REMOTE).any(|text| host(text) == Some(remote))
        {
            let remote = Host(remote);
            self.cx.assume(format!("host names lead to {remote}; `Peer::at` would decide that"));
        }
        sa.hosts[LOCAL].set_ip(self.state.local_address(&sa.config, remote));
        sa.hosts[REMOTE].set_ip(remote);
        Some(remote)
    }

    fn fail_to_resolve(&mut self, sa: &mut IkeSa) {
        let names = sa.config.addresses(REMOTE).collect::<Vec<_>>().join(",");
        self.detail(sa, format_args!("unable to resolve {names}, initiate aborted"));
        (sa.spis[0], sa.work.listed[LOCAL]) = (self.cx.rng().next_u64().max(1), "");
        let own = sa.config.addresses(LOCAL).find_map(host);
        let remote = self.look_up_remote(&sa.config, own_family(&sa.config));
        for (end, address) in sa.hosts.iter_mut().zip([own, remote]) {
            end.set_ip(address.unwrap_or(end.ip()));
        }
        if remote.is_none() {
            sa.hosts[REMOTE].set_port(0);
        }
        self.alert(sa, Alert::PeerAddrFailed);
        self.destroy(sa);
    }
}
