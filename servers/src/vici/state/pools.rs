//! Pools of virtual IPs and their leases.

use std::net::IpAddr;

use super::ordered::Ordered;
use crate::vici::profile::Release;
use crate::vici::value::{Identity, address_bits, address_width, range, subnet, with_bits};

/// charon cuts a larger subnet down to this many host bits.
const MAX_HOST_BITS: u32 = 31;

pub(crate) type Pools = Ordered<String, Pool>;

#[derive(Debug)]
struct Holder {
    identity: Identity,
    online: Vec<IpAddr>,
    offline: Vec<IpAddr>,
}

#[derive(Debug)]
pub(crate) struct Pool {
    pub(crate) name: String,
    pub(crate) base: IpAddr,
    pub(crate) size: u32,
    pub(crate) online: u32,
    pub(crate) offline: u32,
    /// How many online leases repeat the address of another.
    shared: u32,
    first: IpAddr,
    holders: Ordered<Identity, Holder>,
}

fn offset(address: IpAddr, by: u32) -> IpAddr {
    with_bits(address, address_bits(address).wrapping_add(by.into()))
}

/// The first usable address of a subnet from `start` on, and how many there are.
fn usable(start: IpAddr, prefix: i32) -> (IpAddr, u32) {
    let (bits, width) = (address_bits(start), address_width(start));
    let size = 1_u32 << width.saturating_sub(prefix.max(0) as u32).min(MAX_HOST_BITS);
    let place_in_subnet = bits as u32 % size;
    // A subnet's first and last addresses are left out, unless it has no others.
    match place_in_subnet {
        skipped if size <= 2 => (start, size - skipped),
        0 => (offset(start, 1), size - 2),
        skipped => (start, size - skipped - 1),
    }
}

impl Pool {
    /// Reads a range or a subnet.
    pub(crate) fn new(name: &str, addresses: &str, release: &Release) -> Option<Self> {
        let of_range = range(addresses).and_then(|(from, to)| {
            let (low, high) = (address_bits(from), address_bits(to));
            let size = (high.checked_sub(low)? as u32).wrapping_add(1);
            // The ends of an IPv6 range may differ only in their last four bytes.
            (low >> 32 == high >> 32).then_some((from, from, size))
        });
        let (base, first, size) = of_range.or_else(|| {
            let (start, prefix) = subnet(addresses, release)?;
            let (first, size) = usable(start, prefix);
            match release.pool_base_is_first_address {
                true => (size > 0).then_some((first, first, size)),
                false => Some((start, first, size)),
            }
        })?;
        let holders = Ordered::default();
        Some(Self {
            name: name.into(),
            base,
            size,
            online: 0,
            offline: 0,
            shared: 0,
            first,
            holders,
        })
    }

    /// Each lease's holder and address, and whether it is online.
    pub(crate) fn leases(&self) -> impl Iterator<Item = (&Identity, IpAddr, bool)> {
        self.holders.values().flat_map(|Holder { identity, online, offline }| {
            let online = online.iter().map(move |&address| (identity, address, true));
            online.chain(offline.iter().map(move |&address| (identity, address, false)))
        })
    }

    /// Gives `identity` back an address that it had.
    pub(crate) fn renew(&mut self, identity: &Identity) -> Option<IpAddr> {
        let address = self.take_offline(identity)?;
        self.lease(identity, address)
    }

    /// Lets a second SA of the same peer share an address that `identity` is using.
    pub(crate) fn share(&mut self, identity: &Identity, address: IpAddr) -> Option<IpAddr> {
        self.holders.get(identity).filter(|holder| holder.online.contains(&address))?;
        self.shared += 1;
        self.lease(identity, address)
    }

    /// Gives `identity` an address that nobody has had.
    pub(crate) fn lease_new(&mut self, identity: &Identity) -> Option<IpAddr> {
        let used =
            Some(self.online + self.offline - self.shared).filter(|&used| used < self.size)?;
        self.lease(identity, offset(self.first, used))
    }

    /// Gives `identity` an address that someone else no longer uses.
    pub(crate) fn reassign(&mut self, identity: &Identity) -> Option<IpAddr> {
        if self.offline == 0 {
            return None;
        }
        let absent =
            self.holders.values().find(|holder| !holder.offline.is_empty())?.identity.clone();
        let address = self.take_offline(&absent)?;
        if self.holders.get(&absent).is_some_and(|it| it.online.is_empty() && it.offline.is_empty())
        {
            self.holders.remove(&absent);
        }
        self.lease(identity, address)
    }

    fn take_offline(&mut self, identity: &Identity) -> Option<IpAddr> {
        let holder = self.holders.get_mut(identity).filter(|holder| !holder.offline.is_empty())?;
        self.offline -= 1;
        Some(holder.offline.remove(0))
    }

    fn lease(&mut self, identity: &Identity, address: IpAddr) -> Option<IpAddr> {
        if self.holders.get(identity).is_none() {
            let holder =
                Holder { identity: identity.clone(), online: Vec::new(), offline: Vec::new() };
            self.holders.insert(identity.clone(), holder, 0).ok()?;
        }
        self.holders.get_mut(identity)?.online.push(address);
        self.online += 1;
        Some(address)
    }

    /// Gives whether the lease was this pool's.
    pub(crate) fn release(&mut self, identity: &Identity, address: IpAddr) -> bool {
        let Some(holder) = self.holders.get_mut(identity) else { return false };
        let Some(at) = holder.online.iter().position(|&held| held == address) else { return false };
        holder.online.remove(at);
        self.online -= 1;
        if holder.online.contains(&address) {
            self.shared -= 1;
        } else {
            holder.offline.push(address);
            self.offline += 1;
        }
        true
    }
}

/// The expected values are the answers of charon 5.9.8 and 6.0.1.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::vici::Profile;

    fn listed(addresses: &str, profile: Profile) -> Option<String> {
        let pool = Pool::new("pool", addresses, profile.release())?;
        Some(format!("{} {}", pool.base, pool.size))
    }

    /// As `get-pools` shows them, or `None` if `load-pool` refuses the addresses.
    #[test]
    fn a_pool_has_the_base_and_size_that_charon_gives_it() {
        for (addresses, older, newer) in [
            ("10.3.0.0/24", Some("10.3.0.0 254"), Some("10.3.0.1 254")),
            ("10.3.0.10/24", Some("10.3.0.10 245"), Some("10.3.0.10 245")),
            ("10.3.0.255/24", Some("10.3.0.255 0"), None),
            ("10.3.0.0/31", Some("10.3.0.0 2"), Some("10.3.0.0 2")),
            ("10.3.0.1", Some("10.3.0.1 1"), Some("10.3.0.1 1")),
            ("10.0.0.0/0", Some("10.0.0.0 1979711487"), Some("10.0.0.0 1979711487")),
            ("10.3.0.5-10.3.0.9", Some("10.3.0.5 5"), Some("10.3.0.5 5")),
            ("10.3.0.9-10.3.0.5", None, None),
            ("fd00::/64", Some("fd00:: 2147483646"), Some("fd00::1 2147483646")),
            ("fd00::1-fd00::1:0:1", None, None),
        ] {
            assert_eq!(listed(addresses, Profile::V5_9).as_deref(), older, "{addresses}");
            assert_eq!(listed(addresses, Profile::V6_0).as_deref(), newer, "{addresses}");
        }
    }
}
