//! Certificates, authorities, private keys and shared secrets. Of a secret, only a hash is kept.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sha1::{Digest, Sha1};

use super::ordered::Ordered;
use crate::vici::config::STRING;
use crate::vici::pki::{Certificate, CertificateType, KeyId, PublicKey};
use crate::vici::request::Refusal;
use crate::vici::value::Identity;

/// What tells certificates apart. One bare key may be there under several subjects.
type Fingerprint = (CertificateType, Identity, [u8; 20]);

fn fingerprint(certificate: &Certificate) -> Fingerprint {
    (certificate.kind, certificate.subject.clone(), Sha1::digest(&certificate.der).into())
}

/// About how much memory it takes. The subject counts twice, as the fingerprint has a copy.
fn weight(Certificate { der, subject, aliases, key, .. }: &Certificate) -> usize {
    let names = [subject, subject].into_iter().chain(aliases).map(|name| STRING + name.bytes.len());
    der.len() + names.sum::<usize>() + key.as_ref().map_or(0, |key| key.info.len())
}

#[derive(Debug)]
struct Anchor {
    certificate: Arc<Certificate>,
    authorities: usize,
    /// Whether it also came by itself, and so stays until `clear-creds`.
    is_loaded: bool,
}

#[derive(Debug)]
pub(crate) struct Authority {
    pub(crate) name: String,
    pub(crate) certificate: Arc<Certificate>,
    pub(crate) crl_uris: Vec<String>,
    pub(crate) ocsp_uris: Vec<String>,
    pub(crate) uri_base: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum SecretKind {
    Ike,
    Eap,
    Ntlm,
    Ppk,
}

/// Tells whether two daemons hold the same secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SecretDigest([u8; 20]);

impl SecretDigest {
    pub(crate) fn of(data: &[u8]) -> Self {
        Self(Sha1::digest(data).into())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Secret {
    pub(crate) digest: SecretDigest,
    pub(crate) id: Option<String>,
    pub(crate) kind: SecretKind,
    pub(crate) owners: Vec<Identity>,
}

/// What a new secret must share with a loaded one to replace it.
#[derive(PartialEq, Eq, PartialOrd, Ord, Debug)]
pub(crate) enum SecretKey {
    Id(String),
    Content(Secret),
}

#[derive(Debug, Default)]
pub(crate) struct Credentials {
    certificates: Ordered<Fingerprint, Arc<Certificate>>,
    anchors: Ordered<Fingerprint, Anchor>,
    /// Those of peers, once their issuers have been found.
    cached: Ordered<Fingerprint, Arc<Certificate>>,
    pub(crate) authorities: Ordered<String, Authority>,
    pub(crate) keys: Ordered<KeyId, PublicKey>,
    secrets: Ordered<SecretKey, Secret>,
    /// How many secrets each owner has. The first map holds exact identities, which are looked up,
    /// and the second patterns, which must be tried in turn.
    owners: [BTreeMap<(SecretKind, Identity), usize>; 2],
}

impl Credentials {
    /// Gives the one that is there already, if it is the same.
    pub(crate) fn add(&mut self, certificate: Certificate) -> Result<Arc<Certificate>, Refusal> {
        let key = fingerprint(&certificate);
        if let Some(known) = self.certificates.get(&key) {
            return Ok(Arc::clone(known));
        }
        let certificate = Arc::new(certificate);
        self.certificates.insert(key, Arc::clone(&certificate), weight(&certificate))?;
        Ok(certificate)
    }

    pub(crate) fn rename(
        &mut self,
        key: &Arc<Certificate>,
        subject: Identity,
    ) -> Result<Arc<Certificate>, Refusal> {
        if key.subject == subject {
            return Ok(Arc::clone(key));
        }
        self.certificates.remove(&fingerprint(key));
        let renamed = Certificate { subject, ..Certificate::clone(key) };
        // It is the newest, even if it was there under that name before.
        self.certificates.remove(&fingerprint(&renamed));
        self.add(renamed)
    }

    /// Keeps only the latest list of each issuer. Gives whether this one is it.
    pub(crate) fn add_revocations(&mut self, list: Certificate) -> Result<bool, Refusal> {
        // In place of a hash, the key tells only a delta from a full list, so each replaces its
        // like.
        let key = (list.kind, list.subject.clone(), [list.edition.is_delta.into(); 20]);
        let is_new = self.certificates.get(&key).is_none_or(|known| known.edition < list.edition);
        if is_new {
            let bytes = weight(&list);
            self.certificates.push(key, Arc::new(list), bytes)?;
        }
        Ok(is_new)
    }

    fn anchor(&mut self, certificate: Arc<Certificate>) -> Result<&mut Anchor, Refusal> {
        let key = fingerprint(&certificate);
        if self.anchors.get(&key).is_none() {
            let bytes = weight(&certificate);
            let anchor = Anchor { certificate, authorities: 0, is_loaded: false };
            self.anchors.insert(key.clone(), anchor, bytes)?;
        }
        self.anchors.get_mut(&key).ok_or_else(Refusal::malformed)
    }

    pub(crate) fn add_ca(&mut self, certificate: Certificate) -> Result<Arc<Certificate>, Refusal> {
        let anchor = self.anchor(Arc::new(certificate))?;
        anchor.is_loaded = true;
        Ok(Arc::clone(&anchor.certificate))
    }

    pub(crate) fn add_authority(
        &mut self,
        authority: Authority,
        bytes: usize,
    ) -> Result<(), Refusal> {
        let bytes = bytes + (authority.crl_uris.len() + authority.ocsp_uris.len()) * STRING;
        self.authorities.check_room(&authority.name, bytes)?;
        self.anchor(Arc::clone(&authority.certificate))?.authorities += 1;
        self.remove_authority(&authority.name);
        self.authorities.push(authority.name.clone(), authority, bytes)
    }

    pub(crate) fn remove_authority(&mut self, name: &str) -> bool {
        let Some(authority) = self.authorities.remove(name) else { return false };
        self.release_anchor(&authority.certificate);
        true
    }

    fn release_anchor(&mut self, certificate: &Certificate) {
        let key = fingerprint(certificate);
        let Some(anchor) = self.anchors.get_mut(&key) else { return };
        anchor.authorities -= 1;
        if anchor.authorities == 0 && !anchor.is_loaded {
            self.anchors.remove(&key);
        }
    }

    /// Forgets all but the authorities and their certificates.
    pub(crate) fn clear(&mut self) {
        let old = std::mem::take(self);
        for anchor in old.anchors.values().filter(|anchor| anchor.authorities > 0) {
            if let Ok(kept) = self.anchor(Arc::clone(&anchor.certificate)) {
                kept.authorities = anchor.authorities;
            }
        }
        self.authorities = old.authorities;
    }

    /// Newest first.
    pub(crate) fn anchors(&self) -> impl Iterator<Item = &Arc<Certificate>> {
        self.anchors.values().rev().map(|anchor| &anchor.certificate)
    }

    /// Those that a client has loaded, which are trusted.
    pub(crate) fn loaded(&self) -> impl Iterator<Item = &Arc<Certificate>> {
        self.certificates.values().rev().chain(self.anchors())
    }

    pub(crate) fn is_loaded(&self, certificate: &Certificate) -> bool {
        self.loaded().any(|own| own.der == certificate.der)
    }

    pub(crate) fn cached(&self) -> impl Iterator<Item = &Arc<Certificate>> {
        self.cached.values()
    }

    /// Keeps what a peer has sent, for as long as there is room.
    pub(crate) fn cache(&mut self, chain: &[Arc<Certificate>]) {
        for one in chain {
            if !self.is_loaded(one) {
                let _ = self.cached.insert(fingerprint(one), Arc::clone(one), weight(one));
            }
        }
    }

    pub(crate) fn flush_cache(&mut self) {
        self.cached = Ordered::default();
    }

    /// In charon's order, each once.
    pub(crate) fn certificates(&self) -> impl Iterator<Item = &Arc<Certificate>> {
        let mut seen = BTreeSet::new();
        let all = self.cached().chain(self.loaded());
        all.filter(move |one| seen.insert((one.kind, &one.subject, &one.der)))
    }

    pub(crate) fn has_revocations_or_attributes(&self) -> bool {
        self.certificates.values().any(|one| one.kind > CertificateType::X509)
    }

    pub(crate) fn has_private_key(&self, certificate: &Certificate) -> bool {
        certificate.key.as_ref().is_some_and(|key| self.keys.get(&key.id).is_some())
    }

    pub(crate) fn add_secret(&mut self, secret: Secret, bytes: usize) -> Result<(), Refusal> {
        let key = match &secret.id {
            Some(id) => SecretKey::Id(id.clone()),
            None => SecretKey::Content(secret.clone()),
        };
        // An owner is kept with the secret, in the index, and in the key if there is no id.
        let bytes =
            (bytes + secret.owners.len() * STRING) * if secret.id.is_some() { 2 } else { 3 };
        self.secrets.check_room(&key, bytes)?;
        self.remove_secret(&key);
        self.secrets.push(key, secret.clone(), bytes)?;
        for owner in secret.owners {
            let owners = &mut self.owners[usize::from(owner.is_pattern())];
            *owners.entry((secret.kind, owner.folded())).or_default() += 1;
        }
        Ok(())
    }

    pub(crate) fn remove_secret(&mut self, key: &SecretKey) {
        let Some(secret) = self.secrets.remove(key) else { return };
        for owner in secret.owners {
            let owners = &mut self.owners[usize::from(owner.is_pattern())];
            let key = (secret.kind, owner.folded());
            if let Some(count @ 2..) = owners.remove(&key) {
                owners.insert(key, count - 1);
            }
        }
    }

    /// Newest first.
    pub(crate) fn secret_ids(&self) -> impl Iterator<Item = &str> {
        self.secrets.values().rev().filter_map(|secret| secret.id.as_deref())
    }

    /// The secrets that either party owns, newest first, with how closely each names them and us.
    pub(crate) fn secrets_between(
        &self,
        kind: SecretKind,
        us: &Identity,
        them: Option<&Identity>,
    ) -> impl Iterator<Item = ([u32; 2], SecretDigest)> {
        let of_kind = self.secrets.values().rev().filter(move |secret| secret.kind == kind);
        let rated = of_kind.map(move |Secret { owners, digest, .. }| {
            let closeness = |party: &Identity| owners.iter().map(|it| party.closeness(it)).max();
            ([them.and_then(closeness), closeness(us)].map(Option::unwrap_or_default), *digest)
        });
        rated.filter(|(closeness, _)| *closeness != [0; 2])
    }

    /// The one that charon uses: the other party's name counts first, and of equals the newest.
    pub(crate) fn best_secret(
        &self,
        kind: SecretKind,
        us: &Identity,
        them: Option<&Identity>,
    ) -> Option<SecretDigest> {
        let all = self.secrets_between(kind, us, them);
        all.min_by_key(|(closeness, _)| Reverse(*closeness)).map(|(_, digest)| digest)
    }

    pub(crate) fn has_any_secret(&self, kind: SecretKind) -> bool {
        self.secrets.values().any(|secret| secret.kind == kind)
    }

    /// Whether any of those whom `pattern` stands for has a secret of this kind.
    pub(crate) fn has_secret_among(&self, kind: SecretKind, pattern: &Identity) -> bool {
        let mut owners = self.owners.iter().flat_map(BTreeMap::keys);
        self.has_secret(kind, pattern)
            || owners.any(|(of, owner)| *of == kind && owner.matches(pattern))
    }

    /// Whether a secret of this kind has `party` among its owners.
    pub(crate) fn has_secret(&self, kind: SecretKind, party: &Identity) -> bool {
        let [exact, patterns] = &self.owners;
        exact.contains_key(&(kind, party.clone().folded()))
            || patterns.keys().any(|(of, owner)| *of == kind && party.matches(owner))
    }
}
