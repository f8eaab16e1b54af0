//! IKE identities: how charon guesses their type, prints them and matches them.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use super::address::{Plain, address_bits, address_width, host_mask, with_bits};
use super::number::integer;
use super::regex::{self, Flaw};
use super::{TEXT_LENGTH, leading_integer, name, strip_prefix};
use crate::vici::profile::Release;
use crate::vici::wire::printable;

/// The number of an identity's type in IKE.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Kind(i32);

impl Kind {
    pub(crate) const ANY: Self = Self(0);
    pub(crate) const IPV4: Self = Self(1);
    pub(crate) const FQDN: Self = Self(2);
    pub(crate) const EMAIL: Self = Self(3);
    const IPV4_SUBNET: Self = Self(4);
    pub(crate) const IPV6: Self = Self(5);
    const IPV6_SUBNET: Self = Self(6);
    const IPV4_RANGE: Self = Self(7);
    const IPV6_RANGE: Self = Self(8);
    pub(crate) const NAME: Self = Self(9);
    const GENERAL_NAME: Self = Self(10);
    pub(crate) const KEY_ID: Self = Self(11);
    pub(crate) const URI: Self = Self(201);
}

const PREFIXES: &[(&str, Kind)] = &[
    ("ipv4:", Kind::IPV4),
    ("ipv6:", Kind::IPV6),
    ("ipv4net:", Kind::IPV4_SUBNET),
    ("ipv6net:", Kind::IPV6_SUBNET),
    ("ipv4range:", Kind::IPV4_RANGE),
    ("ipv6range:", Kind::IPV6_RANGE),
    ("rfc822:", Kind::EMAIL),
    ("email:", Kind::EMAIL),
    ("userfqdn:", Kind::EMAIL),
    ("fqdn:", Kind::FQDN),
    ("dns:", Kind::FQDN),
    ("asn1dn:", Kind::NAME),
    ("asn1gn:", Kind::GENERAL_NAME),
    ("xmppaddr:", Kind::GENERAL_NAME),
    ("keyid:", Kind::KEY_ID),
    ("uri:", Kind::URI),
];

/// The types that hold addresses: their name, bytes in an address, and addresses.
const ADDRESS_KINDS: &[(Kind, &str, usize, usize)] = &[
    (Kind::IPV4, "ID_IPV4_ADDR", 4, 1),
    (Kind::IPV4_SUBNET, "ID_IPV4_ADDR_SUBNET", 4, 2),
    (Kind::IPV4_RANGE, "ID_IPV4_ADDR_RANGE", 4, 2),
    (Kind::IPV6, "ID_IPV6_ADDR", 16, 1),
    (Kind::IPV6_SUBNET, "ID_IPV6_ADDR_SUBNET", 16, 2),
    (Kind::IPV6_RANGE, "ID_IPV6_ADDR_RANGE", 16, 2),
];

/// The default is `%any`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Identity {
    pub(crate) kind: Kind,
    pub(crate) bytes: Arc<[u8]>,
    /// Whether the bytes are a regular expression for identities of this kind.
    pub(crate) is_regex: bool,
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

fn from_octets(bytes: &[u8]) -> Option<IpAddr> {
    let v4 = <[u8; 4]>::try_from(bytes).map(|bytes| Ipv4Addr::from(bytes).into());
    v4.or(<[u8; 16]>::try_from(bytes).map(|bytes| Ipv6Addr::from(bytes).into())).ok()
}

impl From<IpAddr> for Identity {
    fn from(address: IpAddr) -> Self {
        Self::new(if address.is_ipv4() { Kind::IPV4 } else { Kind::IPV6 }, octets(address))
    }
}

impl Identity {
    pub(crate) fn new(kind: Kind, bytes: impl Into<Vec<u8>>) -> Self {
        Self { kind, bytes: bytes.into().into(), is_regex: false }
    }

    /// Any text is an identity of some type.
    pub(crate) fn parse(text: &str, release: &Release) -> Self {
        if let Some((kind, rest)) = stated_kind(text, release) {
            // After a stated type the text is taken as raw bytes, so `ipv4:abcd` is 97.98.99.100.
            return Self::new(kind, rest.strip_prefix('#').map_or(rest.into(), lenient_hex));
        }
        if text.contains('=') {
            let name = name::encode(text).map(|der| Self::new(Kind::NAME, der));
            // Text with a `=` that is no distinguished name becomes a key id.
            return name.unwrap_or(Self::new(Kind::KEY_ID, text));
        }
        match text.as_bytes() {
            [b'@', b'#', ..] => Self::new(Kind::KEY_ID, lenient_hex(&text[2..])),
            [b'@', b'@', rest @ ..] => Self::new(Kind::EMAIL, rest),
            [b'@', rest @ ..] => Self::new(Kind::FQDN, rest),
            b"" | b"%any" | b"%any6" | b"0.0.0.0" | b"*" | b"::" | b"0::0" => Self::default(),
            _ if text.contains('@') => Self::new(Kind::EMAIL, text),
            _ if text.contains(':') => {
                of_addresses(text, true).unwrap_or(Self::new(Kind::KEY_ID, text))
            }
            _ => of_addresses(text, false).unwrap_or(Self::new(Kind::FQDN, text)),
        }
    }

    /// The same where a regular expression may stand, such as `fqdn:^.*\.example$`.
    pub(crate) fn parse_pattern(text: &str, release: &Release) -> Result<Self, Flaw> {
        let stated = stated_kind(text, release).filter(|_| !text.starts_with('{'));
        match stated.filter(|_| release.has_regex_identities) {
            Some((kind @ (Kind::FQDN | Kind::EMAIL | Kind::NAME), rest))
                if rest.starts_with('^') && rest.ends_with('$') =>
            {
                regex::compile(rest).map(|_| Self { is_regex: true, ..Self::new(kind, rest) })
            }
            _ => Ok(Self::parse(text, release)),
        }
    }

    /// Its bytes, read as if they were its text.
    pub(crate) fn reread(&self, release: &Release) -> Self {
        let up_to_nul = self.bytes.split(|&byte| byte == 0).next().unwrap_or_default();
        str::from_utf8(up_to_nul)
            .map_or(Self::new(Kind::FQDN, up_to_nul), |it| Self::parse(it, release))
    }

    /// What a server makes of it as a name in EAP, which carries its bytes but not its type.
    pub(crate) fn as_login_name(&self, release: &Release) -> Self {
        let is_binary = self.bytes.iter().any(|byte| !(b' '..=b'~').contains(byte));
        match self.kind {
            Kind::NAME => self.clone(),
            _ if is_binary && release.keeps_binary_names => Self::new(Kind::KEY_ID, &*self.bytes),
            _ => self.reread(release),
        }
    }

    pub(crate) fn is_any(&self) -> bool {
        self.kind == Kind::ANY
    }

    /// The one spelling of an identity whose case does not count.
    pub(crate) fn folded(mut self) -> Self {
        if matches!(self.kind, Kind::FQDN | Kind::EMAIL) && !self.is_regex {
            Arc::make_mut(&mut self.bytes).make_ascii_lowercase();
        }
        self
    }

    /// Whether it can only be a pattern, never someone's identity.
    pub(crate) fn is_pattern(&self) -> bool {
        match self.kind {
            _ if self.is_regex => true,
            Kind::ANY | Kind::IPV4_SUBNET | Kind::IPV6_SUBNET => true,
            Kind::IPV4_RANGE | Kind::IPV6_RANGE => true,
            Kind::FQDN | Kind::EMAIL => self.bytes.contains(&b'*'),
            Kind::NAME => name::has_wildcard(&self.bytes),
            _ => false,
        }
    }

    /// One identity that this pattern matches, told from others by `label` and `address`.
    pub(crate) fn instance(&self, label: &str, address: IpAddr, release: &Release) -> Self {
        match self.kind {
            _ if !self.is_pattern() => self.clone(),
            _ if self.is_regex => address.into(),
            Kind::FQDN | Kind::EMAIL => Self::new(self.kind, self.to_string().replace('*', label)),
            Kind::NAME => {
                Self::parse(&self.to_string().replace("=*", &format!("={label}")), release)
            }
            _ => address.into(),
        }
    }

    pub(crate) fn matches(&self, pattern: &Self) -> bool {
        let (ours, theirs) = (&self.bytes[..], &pattern.bytes[..]);
        // A range holds its two ends, and a subnet its network and its mask.
        let (first, second) = theirs.split_at(theirs.len() / 2);
        match (self.kind, pattern.kind) {
            (_, Kind::ANY) => true,
            (Kind::IPV4, Kind::IPV4_RANGE) | (Kind::IPV6, Kind::IPV6_RANGE) => {
                (first..=second).contains(&ours)
            }
            (Kind::IPV4, Kind::IPV4_SUBNET) | (Kind::IPV6, Kind::IPV6_SUBNET) => {
                ours.iter().zip(second).map(|(byte, mask)| byte & mask).eq(first.iter().copied())
            }
            (kind, other) if kind != other => false,
            _ if self.is_regex => false,
            _ if pattern.is_regex => regex::compile(&pattern.to_string())
                .is_ok_and(|regex| !ours.is_empty() && regex.is_match(&self.to_string())),
            (Kind::NAME, _) => name::matches(ours, theirs),
            (Kind::FQDN | Kind::EMAIL, _) => match theirs {
                // A star counts only at the start, and stands for at least one character.
                [b'*', suffix @ ..] if ours.len() > suffix.len() => {
                    ours[ours.len() - suffix.len()..].eq_ignore_ascii_case(suffix)
                }
                _ => ours.eq_ignore_ascii_case(theirs),
            },
            _ => ours == theirs,
        }
    }

    /// Whether the two differ at most in letters whose case does not count.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self == other || self.matches(other) && other.matches(self)
    }

    /// How well it fits a pattern, on charon's scale: 0 is not at all, 1 is by `%any`, and 20 is
    /// exactly. Each wildcard takes off one.
    pub(crate) fn closeness(&self, pattern: &Self) -> u32 {
        const EXACT: u32 = 20;
        match pattern.kind {
            _ if !self.matches(pattern) => 0,
            Kind::ANY => 1,
            _ if pattern.is_regex => 2,
            _ if self == pattern || !pattern.is_pattern() => EXACT,
            Kind::NAME => EXACT - pattern.to_string().matches("=*").count().clamp(1, 18) as u32,
            _ => EXACT - 1,
        }
    }

    fn show_addresses(&self, name: &str, width: usize, count: usize) -> String {
        let parts: Vec<_> = self.bytes.chunks_exact(width).filter_map(from_octets).collect();
        match (parts.get(..count), self.kind) {
            (Some(&[address]), _) => Plain(address).to_string(),
            (Some(&[from, to]), Kind::IPV4_RANGE | Kind::IPV6_RANGE) => {
                format!("{}-{}", Plain(from), Plain(to))
            }
            (Some(&[network, mask]), _) => {
                let mask = octets(mask).into_iter().take_while(|&byte| byte != 0);
                format!("{}/{}", Plain(network), mask.map(u8::leading_ones).sum::<u32>())
            }
            _ => format!("(invalid {name})"),
        }
    }
}

/// The type that a prefix such as `fqdn:` or `{2}:` states, and the rest.
fn stated_kind<'a>(text: &'a str, release: &Release) -> Option<(Kind, &'a str)> {
    let mut known =
        PREFIXES.iter().filter(|(_, kind)| *kind != Kind::URI || release.has_uri_identities);
    known.find_map(|&(prefix, kind)| Some((kind, strip_prefix(text, prefix)?))).or_else(|| {
        let (number, rest) = integer(text.strip_prefix('{')?, release);
        Some((Kind(number as i32), rest.strip_prefix("}:")?))
    })
}

fn of_addresses(text: &str, is_v6: bool) -> Option<Identity> {
    let parse =
        |text: &str| text.parse::<IpAddr>().ok().filter(|address| address.is_ipv6() == is_v6);
    let pair = |v4, v6, first, second| {
        Identity::new(if is_v6 { v6 } else { v4 }, [octets(first), octets(second)].concat())
    };
    if let Some((network, prefix)) = text.split_once('/') {
        let network = parse(network)?;
        let (bits, width) = (address_bits(network), address_width(network));
        let prefix =
            u32::try_from(leading_integer(prefix)).ok().filter(|&prefix| prefix <= width)?;
        let mask = !host_mask(width, prefix);
        let (network, mask) = (with_bits(network, bits & mask), with_bits(network, mask));
        Some(pair(Kind::IPV4_SUBNET, Kind::IPV6_SUBNET, network, mask))
    } else if let Some((from, to)) = text.split_once('-') {
        let (from, to) = (parse(from)?, parse(to)?);
        (from <= to).then(|| pair(Kind::IPV4_RANGE, Kind::IPV6_RANGE, from, to))
    } else {
        parse(text).map(Identity::from)
    }
}

/// Hex digits, perhaps after `0x` and between colons. Any other character counts as 0.
pub(crate) fn lenient_hex(text: &str) -> Vec<u8> {
    let text = text.strip_prefix("0x").unwrap_or(text);
    let digits = text.chars().filter(|&c| c != ':').count();
    let value = |c: Option<char>| c.and_then(|c| c.to_digit(16)).unwrap_or(0) as u8;
    // charon reads from the end, and steps over one colon between two bytes. Any other colon takes
    // the place of a digit, so that `1:2:3:4` is `03:04`.
    let mut backwards = text.chars().rev().peekable();
    let mut bytes = Vec::new();
    for digits_left in (1..=digits).rev().step_by(2) {
        backwards.next_if_eq(&':');
        let low = value(backwards.next());
        let high = if digits_left > 1 { value(backwards.next()) } else { 0 };
        bytes.push(high << 4 | low);
    }
    bytes.reverse();
    bytes
}

/// Shows bytes as `01:ab`.
pub(super) struct Colons<'a>(pub(super) &'a [u8]);

impl fmt::Display for Colons<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, byte) in self.0.iter().enumerate() {
            write!(f, "{}{byte:02x}", if at == 0 { "" } else { ":" })?;
        }
        Ok(())
    }
}

pub(super) fn sanitized(bytes: &[u8]) -> String {
    bytes
        .iter()
        .map(|&byte| if matches!(byte, b' '..=b'~') { char::from(byte) } else { '?' })
        .collect()
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHA1_LENGTH: usize = 20;
        let text = match self.kind {
            _ if self.is_regex => sanitized(&self.bytes),
            Kind::ANY => "%any".to_owned(),
            Kind::FQDN | Kind::EMAIL | Kind::URI => sanitized(&self.bytes),
            Kind::NAME => name::show(&self.bytes),
            Kind::GENERAL_NAME => "(ASN.1 general name)".to_owned(),
            Kind::KEY_ID => match printable(&self.bytes) {
                // A key id as long as a SHA-1 hash is shown in hex even if it is printable.
                Some(text) if text.len() != SHA1_LENGTH => text.to_owned(),
                _ => Colons(&self.bytes).to_string(),
            },
            kind => match ADDRESS_KINDS.iter().find(|(known, ..)| *known == kind) {
                Some(&(_, name, width, count)) => self.show_addresses(name, width, count),
                None => format!("(unknown ID type: {})", kind.0),
            },
        };
        f.write_str(&text[..text.len().min(TEXT_LENGTH)])
    }
}

/// The expected values are the answers of charon 5.9.8 and 6.0.1.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::vici::value::Value;

    fn identity(text: &str) -> Identity {
        Value::of(text).identity().unwrap()
    }

    /// As `list-conns` shows a round's `id`.
    #[test]
    fn an_identity_is_listed_as_charon_lists_it() {
        for (text, listed) in [
            ("gw.example", "gw.example"),
            ("@gw.example", "gw.example"),
            ("@@carol", "carol"),
            ("*", "%any"),
            ("0.0.0.0", "%any"),
            ("192.0.2.1", "192.0.2.1"),
            ("2001:DB8:0::1", "2001:db8::1"),
            ("10.1.2.3/16", "10.1.0.0/16"),
            ("10.0.0.1-10.0.0.9", "10.0.0.1-10.0.0.9"),
            ("10.0.0.9-10.0.0.1", "10.0.0.9-10.0.0.1"),
            ("@#0102ff", "01:02:ff"),
            ("@#414243", "ABC"),
            ("@#0x01:zz:0f", "01:00:0f"),
            ("@#f01", "0f:01"),
            ("@#0x1:zz:f", "00:0f"),
            ("@#1:2:3:4", "03:04"),
            ("@#01:02:f", "01:02:0f"),
            ("@#1:02:ff", "01:02:ff"),
            ("@#01::02", "10:02"),
            ("@#01:::02", "00:02"),
            ("@#01:02:", "01:02"),
            ("@#81::", "10"),
            ("keyid:abc", "abc"),
            ("fqdn:#6777", "gw"),
            ("ipv4:abcd", "97.98.99.100"),
            ("ipv4:abc", "(invalid ID_IPV4_ADDR)"),
            ("{2}:gw", "gw"),
            ("{77}:gw", "(unknown ID type: 77)"),
            ("asn1gn:x", "(ASN.1 general name)"),
            ("uri:http://gw", "http://gw"),
            ("/C=CH/CN=gw", "C=CH, CN=gw"),
            ("c=CH,  cn = gw", "C=CH, CN=gw"),
            ("emailAddress=a@b", "E=a@b"),
            ("X=y", "X=y"),
        ] {
            assert_eq!(identity(text).to_string(), listed, "{text}");
        }
    }

    /// Whether `list-certs` finds a public key of that identity by that `subject`.
    #[test]
    fn a_pattern_matches_what_it_does_in_charon() {
        for (text, pattern, is_found) in [
            ("gw.example", "%any", true),
            ("gw.example", "GW.Example", true),
            ("gw.example", "*.example", true),
            ("gw.example", "*gw.example", false),
            ("gw.example", "gw.*", false),
            ("gw.example", "keyid:gw.example", false),
            ("carol@example", "*@example", true),
            ("carol@example", "*example", false),
            ("10.1.2.3", "10.1.0.0/16", true),
            ("10.2.2.3", "10.1.0.0/16", false),
            ("10.0.0.9", "10.0.0.1-10.0.0.9", true),
            ("10.0.0.10", "10.0.0.1-10.0.0.9", false),
            ("C=CH, CN=gw", "C=ch, CN=GW", true),
            ("C=CH, CN=gw", "C=CH, CN=*", true),
            ("C=CH, CN=gw", "CN=gw, C=CH", false),
            ("C=CH, CN=gw", "CN=gw", false),
            ("CN=a_b", "CN=A_B", false),
        ] {
            assert_eq!(identity(text).matches(&identity(pattern)), is_found, "{text} by {pattern}");
        }
    }
}
