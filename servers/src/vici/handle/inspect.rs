//! Typed views of what the daemon holds. [`Charon::command`] reaches all the rest.

use std::net::{IpAddr, SocketAddr};

use super::Charon;
use crate::vici::Traffic;
use crate::vici::config::{LOCAL, REMOTE};
use crate::vici::sa::{ChildSa, IkeSa, state_name};

/// An IKE SA at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IkeSaInfo {
    /// Its `uniqueid`.
    pub id: u32,
    /// The name of its connection.
    pub name: String,
    /// Such as `CONNECTING` or `ESTABLISHED`.
    pub state: String,
    /// Whether the daemon started it.
    pub is_initiator: bool,
    /// The daemon's address.
    pub local: SocketAddr,
    /// The peer's address.
    pub remote: SocketAddr,
    /// The daemon's identity.
    pub local_id: String,
    /// The peer's identity.
    pub remote_id: String,
    /// The virtual IPs that the peer gave the daemon.
    pub local_vips: Vec<IpAddr>,
    /// The virtual IPs that the daemon gave the peer.
    pub remote_vips: Vec<IpAddr>,
    /// Its children, oldest first.
    pub children: Vec<ChildSaInfo>,
}

/// A child SA at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChildSaInfo {
    /// Its `uniqueid`.
    pub id: u32,
    /// The name of its configuration.
    pub name: String,
    /// Such as `INSTALLED`, or `DELETED` for five seconds after a rekeying.
    pub state: String,
    /// Its request id.
    pub reqid: u32,
    /// The daemon's traffic selectors.
    pub local_ts: Vec<String>,
    /// The peer's traffic selectors.
    pub remote_ts: Vec<String>,
    /// What has passed through it.
    pub traffic: Traffic,
}

fn child_info(child: &ChildSa) -> ChildSaInfo {
    let [local_ts, remote_ts] =
        child.key.selectors.each_ref().map(|all| all.iter().map(ToString::to_string).collect());
    ChildSaInfo {
        id: child.id,
        name: child.config.name.to_string(),
        state: state_name(child.state),
        reqid: child.reqid,
        local_ts,
        remote_ts,
        traffic: child.wear.traffic,
    }
}

fn ike_info(sa: &IkeSa) -> IkeSaInfo {
    IkeSaInfo {
        id: sa.id,
        name: sa.name().into(),
        state: state_name(sa.state),
        is_initiator: sa.is_initiator,
        local: sa.hosts[LOCAL],
        remote: sa.hosts[REMOTE],
        local_id: sa.identities[LOCAL].to_string(),
        remote_id: sa.identities[REMOTE].to_string(),
        local_vips: sa.virtual_ips[LOCAL].clone(),
        remote_vips: sa.virtual_ips[REMOTE].clone(),
        children: sa.children.iter().map(child_info).collect(),
    }
}

impl Charon {
    /// All IKE SAs, oldest first.
    pub fn sas(&self) -> Vec<IkeSaInfo> {
        self.act(|daemon| daemon.state.sas.all().map(ike_info).collect())
    }

    /// The IKE SA with this `uniqueid`.
    pub fn sa(&self, id: u32) -> Option<IkeSaInfo> {
        self.act(|daemon| daemon.state.sas.get(id).map(ike_info))
    }

    /// The names of the loaded connections, oldest first.
    ///
    /// ```
    /// use wiredouble::vici::{Charon, message};
    ///
    /// let charon = Charon::start()?;
    /// charon.client()?.call("load-conn", message! { gw { version = 2 } })?;
    /// assert_eq!(charon.connections(), ["gw"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn connections(&self) -> Vec<String> {
        self.act(|daemon| {
            daemon
                .state
                .connections
                .named_or_all(None)
                .map(|one| one.ike.name.to_string())
                .collect()
        })
    }
}
