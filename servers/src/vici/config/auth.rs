//! The `local` and `remote` sections: one round of authentication each.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Gaps, Item, Loader, Rejection, digest, push, valid};
use crate::vici::pki::{Certificate, CertificateType};
use crate::vici::request::Refusal;
use crate::vici::value::{Flaw, Identity, TEXT_LENGTH, Value, strip_prefix, tokens};

const AUTH_LENGTH: usize = 63;
const FIRST_UNASSIGNED_VENDOR: u64 = 0xff_fffe;

/// Each EAP method's keyword, if it has one, number and name.
const EAP_METHODS: &[(&str, u32, &str)] = &[
    ("identity", 1, "IDENTITY"),
    ("", 2, "NOTIFICATION"),
    ("", 3, "NAK"),
    ("md5", 4, "MD5"),
    ("otp", 5, "OTP"),
    ("gtc", 6, "GTC"),
    ("tls", 13, "TLS"),
    ("sim", 18, "SIM"),
    ("ttls", 21, "TTLS"),
    ("aka", 23, "AKA"),
    ("peap", 25, "PEAP"),
    ("mschapv2", 26, "MSCHAPV2"),
    ("", 33, "MSTLV"),
    ("tnc", 38, "TNC"),
    ("pt", 54, "PT_EAP"),
    ("", 254, "EXPANDED"),
    ("", 255, "EXPERIMENTAL"),
    ("radius", 256, "RADIUS"),
    ("dynamic", 257, "DYNAMIC"),
];

fn pattern(value: Value) -> Result<Identity, Rejection> {
    let text = valid(value.text_within(TEXT_LENGTH))?;
    Identity::parse_pattern(text, value.release).map_err(|flaw| match flaw {
        Flaw::Invalid => Rejection::Invalid,
        Flaw::Unsupported => Refusal::of_regex(text).into(),
    })
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum AuthClass {
    #[default]
    Any,
    PublicKey,
    SharedKey,
    Eap,
    Xauth,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Round {
    pub(super) number: u32,
    pub(crate) class: AuthClass,
    pub(crate) id: Option<Identity>,
    /// The identity for EAP or XAuth.
    pub(crate) user: Option<Identity>,
    /// The keys of `list-conns`, in its order.
    pub(crate) listed: Vec<(&'static str, String)>,
    pub(crate) groups: Vec<String>,
    pub(crate) policies: Vec<String>,
    pub(crate) certificates: Vec<Arc<Certificate>>,
    pub(crate) authorities: Vec<Arc<Certificate>>,
    /// Patterns, of which one must name an authority in the chain.
    pub(crate) authority_names: Vec<Identity>,
    pub(super) constraints: String,
    pub(super) gaps: Gaps,
}

impl Round {
    /// Whether the daemon proves itself with a private key in this round.
    pub(crate) fn signs(&self) -> bool {
        matches!(self.class, AuthClass::PublicKey | AuthClass::Any)
    }

    /// The name under which an EAP client with this identity looks for its password.
    pub(crate) fn eap_name<'a>(&'a self, identity: &'a Identity) -> &'a Identity {
        self.user.as_ref().filter(|user| !user.is_any()).unwrap_or(identity)
    }

    /// Such as `EAP_MD5`, if the round names one.
    pub(crate) fn eap_method(&self) -> Option<&str> {
        self.listed.iter().find(|(key, _)| *key == "eap-type").map(|(_, name)| name.as_str())
    }

    /// charon lists the keys that hold one value last first, before all others.
    fn set(&mut self, key: &'static str, value: impl ToString) {
        self.listed.retain(|(known, _)| *known != key);
        self.listed.insert(0, (key, value.to_string()));
    }

    fn set_class(&mut self, class: AuthClass, name: &str) {
        self.class = class;
        self.set("class", name);
    }

    fn set_id(&mut self, id: Identity) {
        self.set("id", &id);
        self.id = Some(id);
    }

    fn set_user(&mut self, key: &'static str, id: Identity) {
        self.set(key, &id);
        self.user = Some(id);
    }

    fn set_auth(&mut self, value: Value) -> Option<()> {
        let text = value.text_within(AUTH_LENGTH)?;
        if value.release.public_key_auth.iter().any(|start| text.starts_with(start)) {
            self.set_class(AuthClass::PublicKey, "public key");
            self.constraints = if text.contains('-') { text.into() } else { String::new() };
        } else if text.eq_ignore_ascii_case("psk") {
            self.set_class(AuthClass::SharedKey, "pre-shared key");
        } else if strip_prefix(text, "xauth").is_some() {
            if let Some((_, backend)) = text.split_once('-') {
                self.set("xauth", backend);
            }
            self.set_class(AuthClass::Xauth, "XAuth");
        } else {
            strip_prefix(text, "eap")?;
            self.set_class(AuthClass::Eap, "EAP");
            let (method, constraints) = text.split_once(':').unwrap_or((text, ""));
            self.constraints = constraints.into();
            self.set_eap_method(method, value);
        }
        Some(())
    }

    /// Reads `eap-NAME` or `eap-NUMBER-VENDOR`. What it cannot read leaves the method open.
    fn set_eap_method(&mut self, text: &str, like: Value) -> Option<()> {
        let number = |word: &str| Value { bytes: word.as_bytes(), ..like }.count();
        let mut words = tokens(text, '-');
        let method = loop {
            let word = words.find(|&word| word != "eap")?;
            let named = EAP_METHODS.iter().find(|(keyword, ..)| keyword.eq_ignore_ascii_case(word));
            match (named.filter(|_| !word.is_empty()), number(word).map(|it| it as u32)) {
                (Some(&(_, method, _)), _) => break method,
                (None, None) => {
                    // The digits before what is no digit still count, but nothing after it.
                    words.by_ref().for_each(drop);
                    let leading = Value { bytes: word.as_bytes(), ..like }.leading_count()? as u32;
                    break (leading != 0).then_some(leading)?;
                }
                (None, Some(0)) => {}
                (None, Some(method)) => break method,
            }
        };
        let vendor =
            words.next().map_or(Some(0), number).filter(|&n| n < FIRST_UNASSIGNED_VENDOR)?;
        match EAP_METHODS.iter().find(|(_, number, _)| *number == method) {
            Some((.., name)) => self.set("eap-type", format_args!("EAP_{name}")),
            None => self.set("eap-type", format_args!("({})", method as i32)),
        }
        if vendor != 0 {
            self.set("eap-vendor", vendor);
        }
        Some(())
    }

    fn option(&mut self, key: &str, value: Value) -> Result<(), Rejection> {
        match key {
            "auth" => valid(self.set_auth(value))?,
            "id" => self.set_id(pattern(value)?),
            "ca_id" => {
                let name = pattern(value)?;
                push(&mut self.listed, ("ca_id", name.to_string()))?;
                self.authority_names.push(name);
            }
            "aaa_id" => self.set("aaa_id", pattern(value)?),
            "eap_id" => self.set_user("eap_id", pattern(value)?),
            "xauth_id" => self.set_user("xauth_id", pattern(value)?),
            "round" => self.number = valid(value.count32())?,
            "revocation" => {
                let levels =
                    [("strict", Some("GOOD")), ("ifuri", Some("SKIPPED")), ("relaxed", None)];
                if let Some(level) = valid(value.look_up(&levels))? {
                    push(&mut self.listed, ("revocation", level.into()))?;
                }
            }
            _ => return Err(Rejection::Unknown),
        }
        Ok(())
    }

    /// The same for rounds that differ only in the order or repetition of their keys and items.
    pub(super) fn digest(&self) -> u64 {
        let listed: BTreeSet<_> = self.listed.iter().collect();
        let names = [&self.groups, &self.policies].map(BTreeSet::from_iter);
        let certificates = [&self.certificates, &self.authorities];
        let certificates =
            certificates.map(|all| all.iter().map(|one| &one.der).collect::<BTreeSet<_>>());
        digest((listed, &self.id, names, certificates, &self.constraints))
    }
}

impl Loader<'_, '_> {
    pub(super) fn round(&mut self) -> Result<Round, Refusal> {
        let mut round = Round::default();
        let mut deferred = Vec::new();
        while let Some(item) = self.reader.next()? {
            round.gaps.note(&item);
            let (key, outcome) = match item {
                Item::Value(key, value) => (key, round.option(key, value)),
                Item::Listed(key @ "pubkeys", value) if self.release.defers_public_keys => {
                    (key, push(&mut deferred, value))
                }
                Item::Listed(key, value) => (key, self.round_item(&mut round, key, value)),
                Item::Section(name) => (name, self.certificate_section(&mut round, name)),
            };
            outcome.map_err(|rejection| rejection.of(key, "config"))?;
        }
        let id = round.id.clone().filter(|id| !id.is_any());
        for value in deferred {
            let key = Certificate::parse(CertificateType::PublicKey, value.bytes);
            let key = key.ok_or_else(Refusal::malformed)?;
            let subject = id.clone().unwrap_or(key.subject);
            round.certificates.push(self.credentials.add(Certificate { subject, ..key })?);
        }
        // A bare public key has no subject of its own, so it takes the round's identity.
        if let Some(id) = id {
            let is_key = |one: &&mut Arc<Certificate>| one.kind == CertificateType::PublicKey;
            for key in round.certificates.iter_mut().filter(is_key) {
                *key = self.credentials.rename(key, id.clone())?;
            }
        }
        if let (None, Some(first)) = (&round.id, round.certificates.first()) {
            let subject = first.subject.clone();
            self.notes.push(format!("  id not specified, defaulting to cert subject '{subject}'"));
            round.set_id(subject);
        }
        Ok(round)
    }

    fn round_item(&mut self, round: &mut Round, list: &str, value: Value) -> Result<(), Rejection> {
        let parse = |kind| valid(Certificate::parse(kind, value.bytes));
        match list {
            "groups" => push(&mut round.groups, pattern(value)?.to_string()),
            "cert_policy" => {
                push(&mut round.policies, valid(value.text_within(TEXT_LENGTH))?.into())
            }
            "certs" => self.keep(round, parse(CertificateType::X509)?, false),
            "cacerts" => self.keep(round, parse(CertificateType::X509)?, true),
            "pubkeys" => self.keep(round, parse(CertificateType::PublicKey)?, false),
            _ => Err(Rejection::Unknown),
        }
    }

    fn keep(&mut self, round: &mut Round, one: Certificate, is_ca: bool) -> Result<(), Rejection> {
        match is_ca {
            true => push(&mut round.authorities, self.credentials.add_ca(one)?),
            false => push(&mut round.certificates, self.credentials.add(one)?),
        }
    }

    /// A `cert` or `cacert` section, which names a file or a token.
    fn certificate_section(&mut self, round: &mut Round, name: &str) -> Result<(), Rejection> {
        let refuse = |why: &str| Refusal::from(format!("{why}: {name}"));
        // Only the start of the name counts, so that there can be `cert-1` and `cert-2`.
        let is_ca = strip_prefix(name, "cacert").is_some();
        if !is_ca && strip_prefix(name, "cert").is_none() {
            return Err(refuse("invalid section").into());
        }
        let (mut handle, mut file) = (None, None);
        while let Some(item) = self.reader.next_option()? {
            let Item::Value(key, value) = item else { continue };
            let invalid = || Rejection::Invalid.of(key, "config");
            match key {
                "handle" => handle = Some(value.text().ok_or_else(invalid)?),
                "file" => file = Some(value.text().ok_or_else(invalid)?),
                "module" if value.text().is_some() => {}
                "slot" if value.count32().is_some() => {}
                "module" | "slot" => return Err(invalid().into()),
                _ => return Err(Rejection::Unknown.of(key, "config").into()),
            }
        }
        let certificate = match (handle, file) {
            (None, None) => Err(refuse("handle or file path missing")),
            (Some(_), Some(_)) => Err(refuse("handle and file path given")),
            (_, file) => file
                .and_then(|path| self.reader.certificate_in(path))
                .ok_or(refuse("unable to load certificate")),
        }?;
        self.keep(round, certificate, is_ca)
    }
}
