//! What the compiler can know of host names.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, ToSocketAddrs};

use crate::varnish::format::{readable, strerror, widen};

const UNKNOWN_NAME: &str = "Name or service not known";

/// The names that a test has listed, and whether the system is asked for the others.
#[derive(Clone, Debug, Default)]
pub(crate) struct Hosts {
    /// By name in lower case. Without a list, nobody has said which names exist.
    listed: Option<BTreeMap<String, Vec<IpAddr>>>,
    pub(crate) asks_system: bool,
}

pub(super) enum Lookup {
    Found(Vec<IpAddr>),
    /// `localhost`, which has `::1` too on some machines.
    Loopback,
    /// Some name server might know it.
    Assumed,
}

impl Lookup {
    pub(super) fn addresses(&self) -> &[IpAddr] {
        match self {
            Self::Found(addresses) => addresses,
            Self::Loopback => &[IpAddr::V4(Ipv4Addr::LOCALHOST)],
            Self::Assumed => &[],
        }
    }
}

impl Hosts {
    pub(crate) fn list(&mut self, names: impl Iterator<Item = (String, Vec<IpAddr>)>) {
        let listed = self.listed.get_or_insert_default();
        for (name, addresses) in names {
            listed.entry(widen(name).to_ascii_lowercase()).or_default().extend(addresses);
        }
    }

    /// As in a hosts file, case does not count and a dot at the end does.
    pub(super) fn look_up(&self, name: &str) -> Result<Lookup, String> {
        let key = name.to_ascii_lowercase();
        match self.listed.as_ref().and_then(|listed| listed.get(&key)) {
            Some(addresses) if addresses.is_empty() => Err(UNKNOWN_NAME.into()),
            Some(addresses) => Ok(Lookup::Found(addresses.clone())),
            None if self.asks_system => ask_system(name).map(Lookup::Found),
            None if key == "localhost" => Ok(Lookup::Loopback),
            None if self.listed.is_none() && could_exist(&key) => Ok(Lookup::Assumed),
            None => Err(UNKNOWN_NAME.into()),
        }
    }
}

fn ask_system(name: &str) -> Result<Vec<IpAddr>, String> {
    match (readable(name), 0).to_socket_addrs() {
        Ok(found) => Ok(found.map(|address| address.ip()).collect()),
        // Rust puts words of its own before those of the C library.
        Err(error) => Err(strerror(&error).rsplit(": ").next().unwrap_or_default().into()),
    }
}

fn could_exist(name: &str) -> bool {
    let name = name.strip_suffix('.').unwrap_or(name);
    let is_label = |label: &str| {
        (1..64).contains(&label.len())
            && label.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c))
    };
    let top = name.rsplit('.').next().unwrap_or_default();
    name.split('.').all(is_label)
        && top != "invalid"
        && !top.bytes().all(|byte| byte.is_ascii_digit())
}
