//! X.509 certificates, revocation lists, attribute certificates and bare public keys.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use der::asn1::{AnyRef, GeneralizedTime, UtcTime};
use der::{Encode, Tag, Tagged};
use sha1::{Digest, Sha1};

use super::{PublicKey, children, sequence, to_der};
use crate::vici::value::{Identity, Kind};

/// The most that is read of a file that a request names.
const MAX_FILE: u64 = 1 << 20;

const SUBJECT_KEY_ID: &[u8] = b"\x55\x1d\x0e";
const ALTERNATIVE_NAMES: &[u8] = b"\x55\x1d\x11";
const BASIC_CONSTRAINTS: &[u8] = b"\x55\x1d\x13";
const CRL_NUMBER: &[u8] = b"\x55\x1d\x14";
const DELTA_CRL: &[u8] = b"\x55\x1d\x1b";
const AUTHORITY_KEY_ID: &[u8] = b"\x55\x1d\x23";
const EXTENDED_KEY_USAGE: &[u8] = b"\x55\x1d\x25";
const OCSP_SIGNING: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x03\x09";
/// The last arcs of the standard extensions that charon accepts as critical.
const UNDERSTOOD: &[u8] = b"\x0e\x0f\x11\x13\x1e\x1f\x20\x21\x23\x24\x25\x36";
const PRIVATE_EXTENSIONS: &[u8] = b"\x2b\x06\x01\x05\x05\x07\x01";

/// In the order in which `list-certs` goes through them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum CertificateType {
    PublicKey,
    X509,
    Attribute,
    RevocationList,
}

/// What an X.509 certificate may be used for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Flags(u8);

impl Flags {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const CA: Self = Self(1);
    pub(crate) const AA: Self = Self(2);
    pub(crate) const OCSP: Self = Self(4);
    pub(crate) const ANY: Self = Self(7);

    pub(crate) fn insert(&mut self, other: Self) {
        self.0 |= other.0;
    }

    pub(crate) fn is_ca(self) -> bool {
        self.0 & Self::CA.0 != 0
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Certificate {
    pub(crate) kind: CertificateType,
    pub(crate) der: Vec<u8>,
    /// For a revocation list, its issuer.
    pub(crate) subject: Identity,
    /// Alternative names, and the key ids and serial number that also stand for the subject.
    pub(crate) aliases: Vec<Identity>,
    pub(crate) key: Option<PublicKey>,
    pub(crate) flags: Flags,
    pub(crate) edition: Edition,
    pub(crate) issuer: Identity,
    pub(crate) issuer_key: Option<Identity>,
    /// Since 1970.
    pub(crate) validity: RangeInclusive<Duration>,
}

/// Orders the revocation lists of one issuer, the latest last.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Edition {
    pub(crate) is_delta: bool,
    /// The bytes in its number, or 0 without one. A longer number is a larger one.
    number_length: usize,
    number_or_date: Vec<u8>,
}

struct Extension<'a> {
    oid: &'a [u8],
    is_critical: bool,
    value: AnyRef<'a>,
}

/// The fields of what a signature covers.
fn signed_fields(der: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    let [signed, algorithm, signature] = sequence(der)?[..] else { return None };
    let is_signed = algorithm.tag() == Tag::Sequence && signature.tag() == Tag::BitString;
    children(signed, Tag::Sequence).filter(|_| is_signed)
}

fn context(value: AnyRef) -> Option<u8> {
    value.tag().is_context_specific().then(|| value.tag().number().value())
}

fn extensions<'a>(fields: &[AnyRef<'a>], number: u8) -> Option<Vec<Extension<'a>>> {
    let Some(wrapper) = fields.iter().find(|&&field| context(field) == Some(number)) else {
        return Some(Vec::new());
    };
    let read = |extension| {
        let parts = children(extension, Tag::Sequence)?;
        let [oid, critical @ .., value] = &parts[..] else { return None };
        let is_critical = critical.iter().any(|flag| flag.value() != [0]);
        let value = AnyRef::try_from(value.value()).unwrap_or(AnyRef::NULL);
        Some(Extension { oid: oid.value(), is_critical, value })
    };
    sequence(wrapper.value())?.into_iter().map(read).collect()
}

fn name(value: AnyRef) -> Option<Identity> {
    children(value, Tag::Sequence)?;
    Some(Identity::new(Kind::NAME, value.to_der().ok()?))
}

fn general_name(value: AnyRef) -> Option<Identity> {
    // The numbers are the tags of X.509's GeneralName.
    let kind = match (context(value)?, value.value().len()) {
        (1, _) => Kind::EMAIL,
        (2, _) => Kind::FQDN,
        (4, _) => Kind::NAME,
        (6, _) => Kind::URI,
        (7, 4) => Kind::IPV4,
        (7, 16) => Kind::IPV6,
        _ => return None,
    };
    Some(Identity::new(kind, value.value()))
}

fn is_time(value: AnyRef) -> bool {
    matches!(value.tag(), Tag::UtcTime | Tag::GeneralizedTime)
}

/// A time before 1970 counts as 1970.
fn since_epoch(time: AnyRef) -> Duration {
    let short = UtcTime::try_from(time).map(|it| it.to_unix_duration());
    short.or(GeneralizedTime::try_from(time).map(|it| it.to_unix_duration())).unwrap_or_default()
}

/// The key identifier in an authority key identifier's parts.
fn issuer_key(parts: &[AnyRef]) -> Option<Identity> {
    let id = parts.iter().find(|&&part| context(part) == Some(0))?;
    Some(Identity::new(Kind::KEY_ID, id.value()))
}

/// A bare key also goes by the name that it was given.
impl PartialEq for Certificate {
    fn eq(&self, other: &Self) -> bool {
        (&self.der, &self.subject) == (&other.der, &other.subject)
    }
}

impl Certificate {
    /// Reads PEM or DER.
    pub(crate) fn parse(kind: CertificateType, data: &[u8]) -> Option<Self> {
        let der = to_der(data)?;
        let mut certificate = Self {
            kind,
            der: der.to_vec(),
            subject: Identity::default(),
            aliases: Vec::new(),
            key: None,
            flags: Flags::NONE,
            edition: Default::default(),
            issuer: Identity::default(),
            issuer_key: None,
            validity: Duration::ZERO..=Duration::MAX,
        };
        match kind {
            CertificateType::PublicKey => certificate.read_public_key(&der),
            CertificateType::X509 => certificate.read_x509(&signed_fields(&der)?),
            CertificateType::Attribute => certificate.read_attribute(&signed_fields(&der)?),
            CertificateType::RevocationList => certificate.read_revocations(&signed_fields(&der)?),
        }?;
        Some(certificate)
    }

    /// Reads an X.509 certificate from a regular file.
    pub(crate) fn from_file(path: &str) -> Option<Self> {
        if !Path::new(path).is_file() {
            return None;
        }
        let mut data = Vec::new();
        std::fs::File::open(path).ok()?.take(MAX_FILE).read_to_end(&mut data).ok()?;
        Self::parse(CertificateType::X509, &data)
    }

    fn read_public_key(&mut self, der: &[u8]) -> Option<()> {
        let key = PublicKey::from_der(der)?;
        self.subject = Identity::new(Kind::KEY_ID, key.info_id());
        self.der.clone_from(&key.info);
        self.key = Some(key);
        Some(())
    }

    fn read_x509(&mut self, fields: &[AnyRef]) -> Option<()> {
        let has_version = context(*fields.first()?) == Some(0);
        let [serial, _, issuer, validity, subject, key, ref rest @ ..] =
            fields[has_version.into()..]
        else {
            return None;
        };
        let [not_before, not_after] = children(validity, Tag::Sequence)?[..] else { return None };
        if serial.tag() != Tag::Integer || !is_time(not_before) || !is_time(not_after) {
            return None;
        }
        self.issuer = name(issuer)?;
        self.validity = since_epoch(not_before)..=since_epoch(not_after);
        self.subject = name(subject)?;
        self.key = Some(PublicKey::from_der(&key.to_der().ok()?)?);
        self.aliases.push(Identity::new(Kind::KEY_ID, serial.value()));
        self.aliases.push(Identity::new(Kind::KEY_ID, Sha1::digest(&self.der).to_vec()));
        for Extension { oid, is_critical, value } in extensions(rest, 3)? {
            let items = children(value, Tag::Sequence).unwrap_or_default();
            let holds = |tag, test: fn(&[u8]) -> bool| {
                items.iter().any(|item| item.tag() == tag && test(item.value()))
            };
            match oid {
                SUBJECT_KEY_ID => self.aliases.push(Identity::new(Kind::KEY_ID, value.value())),
                AUTHORITY_KEY_ID => self.issuer_key = issuer_key(&items),
                ALTERNATIVE_NAMES => {
                    self.aliases.extend(items.into_iter().filter_map(general_name))
                }
                BASIC_CONSTRAINTS if holds(Tag::Boolean, |flag| flag != [0]) => {
                    self.flags.insert(Flags::CA);
                }
                EXTENDED_KEY_USAGE
                    if holds(Tag::ObjectIdentifier, |usage| usage == OCSP_SIGNING) =>
                {
                    self.flags.insert(Flags::OCSP);
                }
                [0x55, 0x1d, arc] if UNDERSTOOD.contains(arc) => {}
                [start @ .., 1 | 7] if start == PRIVATE_EXTENSIONS => {}
                // charon refuses a certificate with a critical extension that it does not know.
                _ if is_critical => return None,
                _ => {}
            }
        }
        Some(())
    }

    fn read_attribute(&mut self, fields: &[AnyRef]) -> Option<()> {
        let [version, holder, issuer, _, _, _, _, ..] = *fields else { return None };
        if version.value() != [1] || context(issuer) != Some(0) {
            return None;
        }
        let holder = children(holder, Tag::Sequence)?;
        let entity = holder.into_iter().find(|&part| context(part) == Some(1));
        let names = entity.and_then(|entity| children(entity, entity.tag())).unwrap_or_default();
        self.subject = names.into_iter().find_map(general_name).unwrap_or_default();
        Some(())
    }

    fn read_revocations(&mut self, fields: &[AnyRef]) -> Option<()> {
        let has_version = fields.first()?.tag() == Tag::Integer;
        let [_, issuer, issued, ref rest @ ..] = fields[has_version.into()..] else { return None };
        self.subject = name(issuer).filter(|_| is_time(issued))?;
        self.edition.number_or_date = issued.value().to_vec();
        for Extension { oid, value, .. } in extensions(rest, 0)? {
            match oid {
                DELTA_CRL => self.edition.is_delta = true,
                CRL_NUMBER => {
                    self.edition.number_length = value.value().len();
                    self.edition.number_or_date = value.value().to_vec();
                }
                AUTHORITY_KEY_ID => {
                    self.aliases.extend(issuer_key(&children(value, Tag::Sequence)?))
                }
                _ => {}
            }
        }
        Some(())
    }

    /// Whether its issuer's name and key identifier are those of `other`.
    fn names_as_issuer(&self, other: &Self) -> bool {
        other.kind == CertificateType::X509
            && other.subject.matches(&self.issuer)
            && self.issuer_key.as_ref().is_none_or(|key| other.is_of(key))
    }

    pub(crate) fn is_issued_by(&self, other: &Self) -> bool {
        self.kind == CertificateType::X509 && other.flags.is_ca() && self.names_as_issuer(other)
    }

    /// Whether a chain ends with it.
    pub(crate) fn is_root(&self) -> bool {
        self.kind != CertificateType::X509 || self.names_as_issuer(self)
    }

    /// Whether `pattern` names its subject or its key.
    pub(crate) fn is_of(&self, pattern: &Identity) -> bool {
        self.key.as_ref().is_some_and(|key| key.has_id(&pattern.bytes))
            || self.subject.matches(pattern)
            || self.aliases.iter().any(|alias| alias.matches(pattern))
    }
}
