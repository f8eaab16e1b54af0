//! The simulated other end of every tunnel.

use std::net::IpAddr;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Answer {
    #[default]
    Accepts,
    Silent,
    RejectsKey,
    RejectsProposal,
    RejectsChildProposal,
    RejectsSelectors,
}

/// How the other end of a tunnel behaves. By default it accepts all, with no NAT on the way.
///
/// ```
/// use wiredouble::vici::{Charon, Peer};
///
/// let charon = Charon::builder().peer(Peer::accepting().behind_nat()).start()?;
/// charon.set_peer_of("branch", Peer::silent());
/// # Ok::<(), wiredouble::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Peer {
    pub(super) answer: Answer,
    pub(super) is_behind_nat: bool,
    pub(super) address: Option<IpAddr>,
    pub(super) identity: Option<String>,
    pub(super) virtual_ips: Vec<IpAddr>,
}

impl Peer {
    fn that(answer: Answer) -> Self {
        Self { answer, ..Self::default() }
    }

    /// It agrees to the first proposal that the daemon can run, and to all selectors.
    pub fn accepting() -> Self {
        Self::default()
    }

    /// It answers nothing, so the daemon retransmits and gives up after 165 seconds.
    pub fn silent() -> Self {
        Self::that(Answer::Silent)
    }

    /// It answers `AUTHENTICATION_FAILED`.
    pub fn rejecting_key() -> Self {
        Self::that(Answer::RejectsKey)
    }

    /// It answers the IKE proposal with `NO_PROPOSAL_CHOSEN`.
    pub fn rejecting_proposal() -> Self {
        Self::that(Answer::RejectsProposal)
    }

    /// It accepts the IKE SA, and answers a child's proposal with `NO_PROPOSAL_CHOSEN`.
    pub fn rejecting_child_proposal() -> Self {
        Self::that(Answer::RejectsChildProposal)
    }

    /// It accepts the IKE SA, and answers a child's selectors with `TS_UNACCEPTABLE`.
    pub fn rejecting_selectors() -> Self {
        Self::that(Answer::RejectsSelectors)
    }

    /// Puts it behind NAT, so that its SAs have `nat-remote`, `nat-any` and `encap`.
    pub fn behind_nat(mut self) -> Self {
        self.is_behind_nat = true;
        self
    }

    /// Gives its address, for connections that name a host or accept any address.
    pub fn at(mut self, address: IpAddr) -> Self {
        self.address = Some(address);
        self
    }

    /// Gives its IKE identity, instead of one that fits the connection's `remote.id`.
    pub fn identified_as(mut self, identity: impl Into<String>) -> Self {
        self.identity = Some(identity.into());
        self
    }

    /// Gives a virtual IP that it hands to a connection with `vips` of that family.
    pub fn assigning(mut self, address: IpAddr) -> Self {
        self.virtual_ips.push(address);
        self
    }
}

/// Bytes and packets through a child SA.
///
/// ```
/// let traffic = wiredouble::vici::Traffic::new().received(1500, 1).sent(120, 2);
/// assert_eq!((traffic.bytes_in, traffic.packets_out), (1500, 2));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Traffic {
    /// Bytes received.
    pub bytes_in: u64,
    /// Packets received.
    pub packets_in: u64,
    /// Bytes sent.
    pub bytes_out: u64,
    /// Packets sent.
    pub packets_out: u64,
}

impl Traffic {
    /// No traffic.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds traffic from the peer.
    pub fn received(mut self, bytes: u64, packets: u64) -> Self {
        self.bytes_in = self.bytes_in.saturating_add(bytes);
        self.packets_in = self.packets_in.saturating_add(packets);
        self
    }

    /// Adds traffic to the peer.
    pub fn sent(mut self, bytes: u64, packets: u64) -> Self {
        self.bytes_out = self.bytes_out.saturating_add(bytes);
        self.packets_out = self.packets_out.saturating_add(packets);
        self
    }
}
