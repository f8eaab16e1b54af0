//! Traffic selectors.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use super::address::{Plain, address_bits, address_width, host_mask, range, subnet, with_bits};
use super::number::integer;
use super::{TEXT_LENGTH, Value, services};
use crate::vici::profile::Release;

/// A range of ports. For ICMP, each end has a type in its high byte and a code in its low one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Ports {
    from: u16,
    to: u16,
}

const ANY_PORT: Ports = Ports { from: 0, to: u16::MAX };
/// IKEv2 writes "the ports cannot be seen" as the whole range reversed.
const OPAQUE: Ports = Ports { from: u16::MAX, to: 0 };
/// The protocol numbers of ICMP and ICMPv6.
const ICMP: [u8; 2] = [1, 58];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Selector {
    /// `None` stands for the tunnel's own address.
    addresses: Option<(IpAddr, IpAddr)>,
    protocol: u8,
    ports: Ports,
}

impl Selector {
    pub(crate) const DYNAMIC: Self = Self { addresses: None, protocol: 0, ports: ANY_PORT };

    /// A range, a subnet or an address, with any protocol.
    pub(crate) fn of_addresses(text: &str, release: &Release) -> Option<Self> {
        let addresses = range(text).or_else(|| {
            let (address, prefix) = subnet(text, release)?;
            let (bits, width) = (address_bits(address), address_width(address));
            // charon keeps only the low byte of a prefix length, so `/264` is `/8`.
            let mask = host_mask(width, (prefix as u8).into());
            Some((with_bits(address, bits & !mask), with_bits(address, bits | mask)))
        })?;
        Some(Self { addresses: Some(addresses), ..Self::DYNAMIC })
    }

    /// The same protocol and ports for the tunnel's own address.
    pub(crate) fn dynamic(self) -> Self {
        Self { addresses: None, ..self }
    }

    /// What arrives of it in IKEv1, which sends only the first port and takes 0 for any.
    pub(crate) fn in_ikev1(self) -> Self {
        let port = self.ports.from;
        Self { ports: if port == 0 { ANY_PORT } else { Ports { from: port, to: port } }, ..self }
    }

    pub(crate) fn is_dynamic(self) -> bool {
        self.addresses.is_none()
    }

    pub(crate) fn includes(self, address: IpAddr) -> bool {
        self.addresses.is_some_and(|(from, to)| (from..=to).contains(&address))
    }

    /// The same protocol and ports for one address, or for all if it is unspecified.
    pub(crate) fn narrowed_to(self, address: IpAddr) -> Self {
        let to = if address.is_unspecified() { with_bits(address, u128::MAX) } else { address };
        Self { addresses: Some((address, to)), ..self }
    }

    /// The number of leading bits that its first and last addresses share.
    pub(crate) fn prefix_length(self) -> u32 {
        let Some((from, to)) = self.addresses else { return 0 };
        (address_bits(from) ^ address_bits(to)).leading_zeros() - (128 - address_width(from))
    }

    /// The traffic that both select.
    pub(crate) fn shared_with(self, other: Self) -> Option<Self> {
        let (ours, theirs) = (self.addresses?, other.addresses?);
        // All IPv4 addresses sort before all IPv6 ones, so two families never overlap.
        let (from, to) = (ours.0.max(theirs.0), ours.1.min(theirs.1));
        let protocol = match (self.protocol, other.protocol) {
            (0, one) | (one, 0) => one,
            (one, other) => (one == other).then_some(one)?,
        };
        let ports = match (self.ports, other.ports) {
            (OPAQUE, OPAQUE | ANY_PORT) | (ANY_PORT, OPAQUE) => OPAQUE,
            (a, b) => Some(Ports { from: a.from.max(b.from), to: a.to.min(b.to) })
                .filter(|shared| shared.from <= shared.to)?,
        };
        (from <= to).then_some(Self { addresses: Some((from, to)), protocol, ports })
    }

    /// Whether one packet can come from this and go to `other`. Only such a pair makes a policy.
    pub(crate) fn pairs_with(self, other: Self) -> bool {
        let width = |one: Self| one.addresses.map(|(from, _)| address_width(from));
        let is_open = self.protocol == 0 || other.protocol == 0;
        width(self) == width(other) && (is_open || self.protocol == other.protocol)
    }

    fn is_within(self, other: Self) -> bool {
        let Some((from, to)) = self.addresses else { return false };
        let ports = match self.ports {
            OPAQUE => matches!(other.ports, OPAQUE | ANY_PORT),
            own => other.ports.from <= own.from && own.from <= own.to && own.to <= other.ports.to,
        };
        let protocol = other.protocol == 0 || other.protocol == self.protocol;
        ports && protocol && from <= to && other.includes(from) && other.includes(to)
    }

    /// Orders as charon does in an SA: by first address, and the wider first.
    pub(crate) fn sort_key(&self) -> impl Ord + use<> {
        use std::cmp::Reverse;
        let (from, to) = self.addresses.unzip();
        (from, Reverse(to), self.protocol, self.ports.from, Reverse(self.ports.to))
    }

    fn write_port(self, f: &mut fmt::Formatter<'_>, port: u16) -> fmt::Result {
        match port.to_be_bytes() {
            _ if !ICMP.contains(&self.protocol) => write!(f, "{port}"),
            [kind, 0] => write!(f, "{kind}"),
            [kind, code] => write!(f, "{kind}({code})"),
        }
    }
}

/// Leaves out each selector that another covers. Of equal ones the first stays.
pub(crate) fn without_redundant(all: &[Selector]) -> Vec<Selector> {
    // Every pair is compared, so most are told apart first by the cheapest test.
    let bits = |one: &Selector| {
        one.addresses.map_or((0, 0), |(from, to)| (address_bits(from), address_bits(to)))
    };
    let spans: Vec<_> = all.iter().map(bits).collect();
    let is_covered = |index: usize, one: Selector| {
        let (low, high) = spans[index];
        let mut around =
            spans.iter().enumerate().filter(|&(_, &(from, to))| from <= low && high <= to);
        around.any(|(at, _)| one.is_within(all[at]) && (at < index || one != all[at]))
    };
    // Each child SA keeps the result, and `collect` would leave room for at least four.
    let mut kept = Vec::with_capacity(all.len());
    kept.extend(all.iter().enumerate().filter(|&(at, &one)| !is_covered(at, one)).map(|(_, &s)| s));
    kept
}

fn protocol(text: &str, release: &Release) -> Option<u8> {
    services::protocol_number(text).or_else(|| match integer(text, release) {
        _ if text == "any" => Some(0),
        (number, "") => number.try_into().ok(),
        _ => None,
    })
}

fn ports(text: &str, release: &Release) -> Option<Ports> {
    match text {
        "" | "any" => return Some(ANY_PORT),
        "opaque" => return Some(OPAQUE),
        _ => {}
    }
    if let Some(port) = services::port_number(text) {
        return Some(Ports { from: port, to: port });
    }
    let (from, rest) = integer(text, release);
    let (to, rest) = rest.strip_prefix('-').map_or((from, rest), |to| integer(to, release));
    rest.is_empty().then_some(Ports { from: from.try_into().ok()?, to: to.try_into().ok()? })
}

impl Value<'_> {
    pub(crate) fn selector(self) -> Option<Selector> {
        let text = self.text_within(TEXT_LENGTH)?;
        let (addresses, detail) = match text.split_once('[') {
            // Whatever follows the last `]` is ignored.
            Some((addresses, rest)) => (addresses, rest.rsplit_once(']')?.0),
            None => (text, ""),
        };
        let (protocol_text, ports_text) = detail.split_once('/').unwrap_or((detail, ""));
        let protocol = protocol(protocol_text, self.release)?;
        let Ports { from, to } = ports(ports_text, self.release)?;
        // For ICMP, a number that fits one byte is a type, with the code 0.
        let widen = |port| if ICMP.contains(&protocol) && port < 256 { port << 8 } else { port };
        let addresses = match addresses {
            "dynamic" => None,
            text if text.contains('-') => Some(range(text)?),
            text => Selector::of_addresses(text, self.release)?.addresses,
        };
        Some(Selector { addresses, protocol, ports: Ports { from: widen(from), to: widen(to) } })
    }
}

impl fmt::Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unspecified = IpAddr::from(Ipv4Addr::UNSPECIFIED);
        let (from, to) = self.addresses.unwrap_or((unspecified, unspecified));
        let (low, high, width) = (address_bits(from), address_bits(to), address_width(from));
        let prefix = self.prefix_length();
        // charon does not look at the first bit that differs, so some reversed ranges pass.
        let rest = host_mask(width, prefix + 1);
        match self.addresses {
            None => f.write_str("dynamic"),
            _ if low & rest == 0 && high & rest == rest => write!(f, "{}/{prefix}", Plain(from)),
            _ => write!(f, "{}..{}", Plain(from), Plain(to)),
        }?;
        if (self.protocol, self.ports) == (0, ANY_PORT) {
            return Ok(());
        }
        let name = services::protocol_name(self.protocol);
        match name {
            Some(name) => write!(f, "[{name}"),
            None => write!(f, "[{}", self.protocol),
        }?;
        match self.ports {
            ANY_PORT => {}
            OPAQUE => f.write_str("/OPAQUE")?,
            Ports { from, to } => {
                f.write_str("/")?;
                match (from == to).then(|| services::port_name(from, name)).flatten() {
                    Some(service) => f.write_str(service)?,
                    None => self.write_port(f, from)?,
                }
                if from != to {
                    f.write_str("-")?;
                    self.write_port(f, to)?;
                }
            }
        }
        f.write_str("]")
    }
}

/// The expected values are the answers of charon 5.9.8 and 6.0.1.
#[cfg(test)]
mod tests {
    use super::*;

    /// As `list-conns` shows a child's `local_ts`, or `None` if `load-conn` refuses it.
    #[test]
    fn a_selector_is_listed_as_charon_lists_it() {
        for (text, listed) in [
            ("dynamic", Some("dynamic")),
            ("10.1.2.3", Some("10.1.2.3/32")),
            ("10.1.2.3/16", Some("10.1.0.0/16")),
            ("10.1.2.3/33", Some("10.1.2.3/32")),
            ("10.1.2.3/x", Some("0.0.0.0/0")),
            ("10.1.2.3/264", Some("10.0.0.0/8")),
            ("%any", Some("0.0.0.0/32")),
            ("10.0.0.0-10.0.0.255", Some("10.0.0.0/24")),
            ("10.0.0.1-10.0.0.9", Some("10.0.0.1..10.0.0.9")),
            ("10.0.0.128-10.0.0.127", Some("10.0.0.128/24")),
            ("10.0.0.1-::1", None),
            ("2001:db8::1/32", Some("2001:db8::/32")),
            ("::ffff:192.0.2.1", None),
            ("10.1", None),
            ("dynamic[tcp/80]", Some("dynamic[tcp/http]")),
            ("dynamic[17/0x35]", Some("dynamic[udp/domain]")),
            ("dynamic[udp/80]", Some("dynamic[udp/80]")),
            ("dynamic[/443]", Some("dynamic[0/https]")),
            ("dynamic[tcp/1024-2048]", Some("dynamic[tcp/1024-2048]")),
            ("dynamic[tcp/opaque]", Some("dynamic[tcp/OPAQUE]")),
            ("dynamic[icmp/8]", Some("dynamic[icmp/8]")),
            ("dynamic[icmp/0x0301]", Some("dynamic[icmp/3(1)]")),
            ("dynamic[any/any]", Some("dynamic")),
            ("dynamic[253]", Some("dynamic[253]")),
            ("dynamic[256]", None),
            ("dynamic[tcp/65536]", None),
            ("dynamic[tcp", None),
            ("dynamic[tcp]rest", Some("dynamic[tcp]")),
            ("10.0.0.1 - 10.0.0.9", Some("10.0.0.1..10.0.0.9")),
            ("10.0.0.9-10.0.0.1", Some("10.0.0.9..10.0.0.1")),
            ("%any-10.0.0.9", Some("0.0.0.0..10.0.0.9")),
            ("%any-::9", Some("::..::9")),
            ("10.0.0.1-::9", None),
            ("10.0.0.1-", None),
        ] {
            let selector = Value::of(text).selector().map(|selector| selector.to_string());
            assert_eq!(selector.as_deref(), listed, "{text}");
        }
    }

    /// The same for several.
    #[test]
    fn a_selector_that_another_covers_is_dropped() {
        for (given, listed) in [
            ("10.1.0.0/16 10.0.0.0/8", "10.0.0.0/8"),
            ("10.0.0.0/8 10.2.0.0/16 11.0.0.0/8", "10.0.0.0/8 11.0.0.0/8"),
            ("10.0.0.0/8 11.0.0.0/8 10.0.0.0/8", "10.0.0.0/8 11.0.0.0/8"),
            ("10.0.0.0/8[tcp] 10.1.0.0/16", "10.0.0.0/8[tcp] 10.1.0.0/16"),
            ("10.0.0.0/8[tcp/80] 10.0.0.0/8[tcp]", "10.0.0.0/8[tcp]"),
            ("10.0.0.0/8[tcp/opaque] 10.0.0.0/8", "10.0.0.0/8"),
            ("0.0.0.0/0 ::/0", "0.0.0.0/0 ::/0"),
            ("dynamic dynamic", "dynamic dynamic"),
        ] {
            let all: Vec<_> =
                given.split(' ').map(|text| Value::of(text).selector().unwrap()).collect();
            let kept: Vec<_> = without_redundant(&all).iter().map(Selector::to_string).collect();
            assert_eq!(kept.join(" "), listed, "{given}");
        }
    }
}
