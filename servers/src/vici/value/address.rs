//! Addresses, subnets and ranges.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::number::{decimal, leading_integer};
use crate::vici::profile::Release;

/// An address, or one of the `%any` words.
pub(crate) fn host(text: &str) -> Option<IpAddr> {
    match text {
        "%any" | "%any4" => Some(Ipv4Addr::UNSPECIFIED.into()),
        "%any6" => Some(Ipv6Addr::UNSPECIFIED.into()),
        // charon takes anything with a dot for IPv4, so it refuses `::ffff:192.0.2.1`.
        _ if text.contains('.') => text.parse::<Ipv4Addr>().ok().map(IpAddr::from),
        _ => text.parse().ok(),
    }
}

/// An address with its prefix length, which only newer releases check.
pub(crate) fn subnet(text: &str, release: &Release) -> Option<(IpAddr, i32)> {
    let Some((address, bits)) = text.split_once('/') else {
        return host(text).map(|address| (address, address_width(address) as i32));
    };
    let address = host(address)?;
    let fits = decimal(bits).is_some_and(|it| (0..=address_width(address).into()).contains(&it));
    (fits || !release.checks_prefixes).then(|| (address, leading_integer(bits)))
}

/// Two addresses of one family around a hyphen, in any order.
pub(crate) fn range(text: &str) -> Option<(IpAddr, IpAddr)> {
    let (from, to) = text.split_once('-')?;
    let to = host(to.trim_start_matches(' '))?;
    let from = match from.trim_end_matches(' ') {
        // Here `%any` takes the family of the other end.
        "%any" => with_bits(to, 0),
        from if to.is_ipv6() => host(from).or(from.parse().ok())?,
        from => host(from)?,
    };
    (from.is_ipv4() == to.is_ipv4()).then_some((from, to))
}

/// An address as a number.
pub(crate) fn address_bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// How many bits the addresses of its family have.
pub(crate) fn address_width(address: IpAddr) -> u32 {
    if address.is_ipv4() { Ipv4Addr::BITS } else { Ipv6Addr::BITS }
}

/// The address with these bits in the family of `like`.
pub(crate) fn with_bits(like: IpAddr, bits: u128) -> IpAddr {
    match like {
        IpAddr::V4(_) => Ipv4Addr::from_bits(bits as u32).into(),
        IpAddr::V6(_) => Ipv6Addr::from_bits(bits).into(),
    }
}

/// The bits past a prefix of `prefix` in an address of `width`.
pub(super) fn host_mask(width: u32, prefix: u32) -> u128 {
    (u128::MAX >> (128 - width)).checked_shr(prefix).unwrap_or(0)
}

/// Shows an address as the C library does.
pub(super) struct Plain(pub(super) IpAddr);

impl fmt::Display for Plain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            // The C library writes `::c000:201` as `::192.0.2.1`, which Rust does not.
            IpAddr::V6(address) if (0x1_0000..=0xffff_ffff).contains(&address.to_bits()) => {
                write!(f, "::{}", Ipv4Addr::from_bits(address.to_bits() as u32))
            }
            address => address.fmt(f),
        }
    }
}

/// Shows an address, and the unspecified one as `%any`.
pub(crate) struct Host(pub(crate) IpAddr);

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => f.write_str("%any"),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => f.write_str("%any6"),
            address => Plain(address).fmt(f),
        }
    }
}

/// The expected values are the answers of charon 5.9.8 and 6.0.1.
#[cfg(test)]
mod tests {
    use super::*;

    /// As `get-pools` shows the base of a pool of one address, or `None` if `load-pool` refuses it.
    #[test]
    fn an_address_is_read_and_shown_as_charon_does() {
        for (text, shown) in [
            ("192.0.2.1", Some("192.0.2.1")),
            ("%any", Some("%any")),
            ("%any4", Some("%any")),
            ("%any6", Some("%any6")),
            ("0.0.0.0", Some("%any")),
            ("2001:DB8:0:0::1", Some("2001:db8::1")),
            ("::c000:201", Some("::192.0.2.1")),
            ("::ffff:c000:201", Some("::ffff:192.0.2.1")),
            ("::ffff:192.0.2.1", None),
            ("::1", Some("::1")),
            ("192.0.2", None),
            ("192.0.2.01", None),
            ("gw.example", None),
        ] {
            let address = host(text).map(|address| Host(address).to_string());
            assert_eq!(address.as_deref(), shown, "{text}");
        }
    }
}
