//! Proposals: which are valid, and what a peer picks from them.

use std::fmt;
use std::sync::Arc;

use super::algorithms::{GMAC, NO_KEY_EXCHANGE, Slot, Transform};
use super::{Loader, Rejection, push, valid};
use crate::vici::profile::Release;
use crate::vici::value::{Value, tokens};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Protocol {
    Ike,
    Esp,
    Ah,
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ike => "IKE",
            Self::Esp => "ESP",
            Self::Ah => "AH",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Proposal {
    pub(crate) protocol: Protocol,
    /// Shared with each SA that picks all of them.
    pub(super) transforms: Arc<Vec<Transform>>,
    /// A default proposal holds only what a peer picks from it.
    pub(super) is_default: bool,
}

impl Proposal {
    pub(super) fn default_for(protocol: Protocol, prefers_aead: bool, release: &Release) -> Self {
        let cipher = |name| Transform { slot: Slot::Encryption, name, bits: 128 };
        let sha2 = Transform::new(Slot::Integrity, "HMAC_SHA2_256_128");
        let prf = Transform::new(Slot::Prf, "PRF_HMAC_SHA2_256");
        let curve = release.curves.split(' ').next().unwrap_or_default();
        let curve = Transform::new(Slot::KeyExchange, curve);
        let no_esn = Transform::new(Slot::SequenceNumbers, "NO_EXT_SEQ");
        let mut transforms = match protocol {
            Protocol::Ike => vec![cipher("AES_CBC"), sha2, prf, curve],
            Protocol::Esp if prefers_aead => vec![cipher("AES_GCM_16"), no_esn],
            Protocol::Esp => vec![cipher("AES_CBC"), sha2, no_esn],
            Protocol::Ah => vec![sha2, no_esn],
        };
        if protocol != Protocol::Ike && release.child_default_has_key_exchange {
            transforms.insert(transforms.len() - 1, curve);
        }
        Self { protocol, transforms: Arc::new(transforms), is_default: true }
    }

    pub(super) fn transforms_mut(&mut self) -> &mut Vec<Transform> {
        Arc::make_mut(&mut self.transforms)
    }

    /// The error is the line that charon logs, which may be empty.
    fn parse(protocol: Protocol, text: &str, release: &Release) -> Result<Self, String> {
        let read = |word| {
            Transform::of_keyword(word, release).ok_or(format!("algorithm '{word}' not recognized"))
        };
        let transforms = tokens(text, '-').map(read).collect::<Result<_, _>>()?;
        let mut proposal = Self { protocol, transforms: Arc::new(transforms), is_default: false };
        match protocol {
            _ if proposal.transforms.is_empty() => return Err(String::new()),
            Protocol::Ike => proposal.complete_ike()?,
            Protocol::Esp => proposal.check_encryption()?,
            Protocol::Ah => proposal.complete_ah()?,
        }
        if protocol != Protocol::Ike {
            proposal.transforms_mut().retain(|transform| transform.slot != Slot::Prf);
            if proposal.get(Slot::SequenceNumbers).is_none() {
                proposal.transforms_mut().push(Transform::new(Slot::SequenceNumbers, "NO_EXT_SEQ"));
            }
        }
        proposal.transforms_mut().sort_by_key(|transform| transform.slot);
        Ok(proposal)
    }

    fn complete_ike(&mut self) -> Result<(), String> {
        // Without a PRF, each integrity algorithm brings its own.
        if self.get(Slot::Prf).is_none() {
            let prfs: Vec<_> =
                self.all(Slot::Integrity).filter_map(Transform::matching_prf).collect();
            self.transforms_mut().extend(prfs);
        }
        self.get(Slot::Prf).ok_or("a PRF algorithm is mandatory in IKE proposals")?;
        self.transforms_mut()
            .retain(|&one| one != Transform::new(Slot::KeyExchange, NO_KEY_EXCHANGE));
        self.get(Slot::KeyExchange).ok_or("a DH group is mandatory in IKE proposals")?;
        self.check_encryption()
    }

    fn check_encryption(&mut self) -> Result<(), String> {
        let protocol = self.protocol;
        let has = |aead| self.all(Slot::Encryption).any(|cipher| cipher.is_aead() == aead);
        match (has(true), has(false)) {
            (false, false) => {
                Err(format!("an encryption algorithm is mandatory in {protocol} proposals"))
            }
            (true, true) => Err(format!(
                "classic and combined-mode (AEAD) encryption algorithms can't be contained in the \
                 same {protocol} proposal"
            )),
            (true, false) => {
                // Beside AEAD ciphers, charon silently drops the integrity algorithms.
                self.transforms_mut().retain(|transform| transform.slot != Slot::Integrity);
                Ok(())
            }
            _ if protocol == Protocol::Ike && self.get(Slot::Integrity).is_none() => Err(format!(
                "an integrity algorithm is mandatory in {protocol} proposals with classic \
                 (non-AEAD) encryption algorithms"
            )),
            _ => Ok(()),
        }
    }

    fn complete_ah(&mut self) -> Result<(), String> {
        // GMAC's keywords name ciphers, which for AH become integrity algorithms.
        for transform in
            self.transforms_mut().iter_mut().filter(|transform| transform.name.ends_with(GMAC))
        {
            let name = match transform.bits {
                128 => "AES_128_GMAC",
                192 => "AES_192_GMAC",
                _ => "AES_256_GMAC",
            };
            *transform = Transform::new(Slot::Integrity, name);
        }
        self.transforms_mut().retain(|transform| transform.slot != Slot::Encryption);
        self.get(Slot::Integrity).ok_or("an integrity algorithm is mandatory in AH proposals")?;
        Ok(())
    }

    pub(super) fn weight(&self) -> usize {
        2 * size_of::<Self>() + self.transforms.capacity() * size_of::<Transform>()
    }

    pub(super) fn all(&self, slot: Slot) -> impl Iterator<Item = Transform> {
        self.transforms.iter().copied().filter(move |transform| transform.slot == slot)
    }

    /// The first transform of a kind.
    pub(crate) fn get(&self, slot: Slot) -> Option<Transform> {
        self.all(slot).next()
    }

    /// The first key exchange, unless that is none.
    pub(crate) fn key_exchange(&self) -> Option<&'static str> {
        self.get(Slot::KeyExchange).map(|it| it.name).filter(|name| *name != NO_KEY_EXCHANGE)
    }

    /// The key exchange that an initiator starts with, if the daemon lacks it.
    pub(crate) fn missing_key_exchange(&self, release: &'static Release) -> Option<&'static str> {
        let first = self.get(Slot::KeyExchange)?;
        (!first.is_implemented(release)).then_some(first.name)
    }

    /// What a peer with the same configuration picks: the first usable transform of each kind.
    pub(crate) fn pick(&self, with_key_exchange: bool, release: &'static Release) -> Option<Self> {
        let mut transforms: Vec<Transform> = Vec::new();
        for offered in self.transforms.chunk_by(|one, other| one.slot == other.slot) {
            let slot = offered.first()?.slot;
            let is_exchange = matches!(slot, Slot::KeyExchange | Slot::AdditionalKeyExchange(_));
            if is_exchange && !with_key_exchange {
                continue;
            }
            // A child's ciphers run in the kernel, which is taken to have them all.
            let is_ours =
                is_exchange || self.protocol == Protocol::Ike && slot != Slot::SequenceNumbers;
            let is_usable = |one: &&Transform| {
                let is_taken = transforms.iter().any(|taken| taken.name == one.name);
                !is_taken && (self.is_default || !is_ours || one.is_implemented(release))
            };
            let picked = *offered.iter().find(is_usable)?;
            if picked.name != NO_KEY_EXCHANGE {
                transforms.push(picked);
            }
        }
        let is_whole = transforms == *self.transforms;
        Some(if is_whole {
            self.clone()
        } else {
            Self { transforms: Arc::new(transforms), ..*self }
        })
    }
}

impl fmt::Display for Proposal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.protocol)?;
        for (index, transform) in self.transforms.iter().enumerate() {
            f.write_str(if index == 0 { ":" } else { "/" })?;
            if let Slot::AdditionalKeyExchange(round) = transform.slot {
                write!(f, "KE{round}_")?;
            }
            transform.fmt(f)?;
        }
        Ok(())
    }
}

impl Loader<'_, '_> {
    pub(super) fn proposal(
        &mut self,
        list: &mut Vec<Proposal>,
        protocol: Protocol,
        value: Value,
    ) -> Result<(), Rejection> {
        let release = self.release;
        let text = valid(value.text_within(release.proposal_length))?;
        if text.eq_ignore_ascii_case("default") {
            let prefers_aead = release.default_keyword_prefers_aead;
            return push(list, Proposal::default_for(protocol, prefers_aead, release));
        }
        match Proposal::parse(protocol, text, release) {
            Ok(proposal) => push(list, proposal),
            Err(note) => {
                if !note.is_empty() {
                    self.notes.push(note);
                }
                Err(Rejection::Invalid)
            }
        }
    }
}
