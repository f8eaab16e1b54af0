//! How a responder chooses among the proposals of two configurations.

use std::collections::HashSet;
use std::sync::Arc;

use super::algorithms::{NO_KEY_EXCHANGE, Slot, Transform, implemented};
use super::{Proposal, Protocol};
use crate::vici::profile::Release;
use crate::vici::wire::Message;

/// What a default IKE proposal takes from the daemon's algorithms, by section of `get-algorithms`.
/// Each row comes before the next, and within a row the daemon's own order counts.
const CLASSIC: &[(Slot, &[&str])] = &[
    (Slot::Encryption, &["AES_CBC", "AES_CTR", "CAMELLIA_CBC", "CAMELLIA_CTR"]),
    (Slot::Encryption, &["3DES_CBC"]),
    (Slot::Integrity, &["HMAC_SHA2_256_128", "HMAC_SHA2_384_192", "HMAC_SHA2_512_256"]),
    (Slot::Integrity, &["HMAC_SHA1_96", "AES_XCBC_96", "AES_CMAC_96"]),
];
const COMBINED: &[(Slot, &[&str])] = &[
    (Slot::Encryption, &["AES_GCM_16", "AES_CCM_16", "CAMELLIA_CCM_16", "CHACHA20_POLY1305"]),
    (
        Slot::Encryption,
        &[
            "AES_GCM_12",
            "AES_GCM_8",
            "AES_CCM_12",
            "AES_CCM_8",
            "CAMELLIA_CCM_12",
            "CAMELLIA_CCM_8",
        ],
    ),
];
const KEYING: &[(Slot, &[&str])] = &[
    (Slot::Prf, &["PRF_HMAC_SHA2_256", "PRF_HMAC_SHA2_384", "PRF_HMAC_SHA2_512"]),
    (Slot::Prf, &["PRF_AES128_XCBC", "PRF_AES128_CMAC"]),
    (Slot::Prf, &["PRF_HMAC_SHA1"]),
    (
        Slot::KeyExchange,
        &[
            "ECP_256",
            "ECP_384",
            "ECP_521",
            "ECP_256_BP",
            "ECP_384_BP",
            "ECP_512_BP",
            "CURVE_25519",
            "CURVE_448",
        ],
    ),
    (Slot::KeyExchange, &["MODP_3072", "MODP_4096", "MODP_6144", "MODP_8192"]),
    (Slot::KeyExchange, &["MODP_2048"]),
];

/// Proposals are numbered with one byte.
const MOST_OFFERED: usize = 255;

/// A child's defaults do not depend on plugins, since the kernel runs them.
const CHILD_INTEGRITY: [&str; 5] =
    ["HMAC_SHA2_256_128", "HMAC_SHA2_384_192", "HMAC_SHA2_512_256", "HMAC_SHA1_96", "AES_XCBC_96"];

fn with_key_sizes(slot: Slot, name: &'static str) -> impl Iterator<Item = Transform> {
    let is_sized = slot == Slot::Encryption && (name.starts_with("AES") || name.starts_with("CAM"));
    let sizes: &[u16] = if is_sized { &[128, 192, 256] } else { &[0] };
    sizes.iter().map(move |&bits| Transform { slot, name, bits })
}

fn is_key_exchange(slot: Slot) -> bool {
    matches!(slot, Slot::KeyExchange | Slot::AdditionalKeyExchange(_))
}

const NOT_IN_IKEV1: [&str; 4] =
    ["CHACHA20_POLY1305", "AES_CMAC_96", "HMAC_MD5_128", "HMAC_SHA1_160"];

impl Proposal {
    fn of(protocol: Protocol, transforms: impl IntoIterator<Item = Transform>) -> Self {
        Self { protocol, transforms: Arc::new(Vec::from_iter(transforms)), is_default: false }
    }

    /// What goes on the wire for it. `default` stands for two proposals, with and without AEAD.
    fn spelt_out(&self, release: &'static Release) -> Vec<Self> {
        if !self.is_default {
            return vec![self.clone()];
        }
        let integrity = CHILD_INTEGRITY.map(|name| Transform::new(Slot::Integrity, name));
        let mut rest = Vec::new();
        if release.child_default_has_key_exchange {
            rest.extend(Self::of_daemon(&[], release).all(Slot::KeyExchange));
            rest.push(Transform::new(Slot::KeyExchange, NO_KEY_EXCHANGE));
        }
        rest.push(Transform::new(Slot::SequenceNumbers, "NO_EXT_SEQ"));
        let rest = || rest.iter().copied();
        let cipher = |name| with_key_sizes(Slot::Encryption, name);
        let (classic, combined) = match self.protocol {
            Protocol::Ah => {
                return vec![Self::of(Protocol::Ah, integrity.into_iter().chain(rest()))];
            }
            Protocol::Esp => (
                Self::of(Protocol::Esp, cipher("AES_CBC").chain(integrity).chain(rest())),
                Self::of(Protocol::Esp, cipher("AES_GCM_16").chain(rest())),
            ),
            Protocol::Ike => {
                (Self::of_daemon(CLASSIC, release), Self::of_daemon(COMBINED, release))
            }
        };
        match self.get(Slot::Encryption).is_some_and(Transform::is_aead) {
            true => vec![combined, classic],
            false => vec![classic, combined],
        }
    }

    /// The sections `0`, `1` and so on by which `list-conns` shows those of one protocol.
    pub(crate) fn listing(all: &[Self], protocol: Protocol, release: &'static Release) -> Message {
        let describe = |one: &Self| {
            let mut transforms = Vec::clone(&one.transforms);
            transforms.sort_by_key(|it| (it.slot == Slot::SequenceNumbers, it.slot));
            transforms.chunk_by(|a, b| a.slot == b.slot).fold(Message::new(), |message, alike| {
                let name = |it: &Transform| match it.name {
                    NO_KEY_EXCHANGE => "KE_NONE".into(),
                    _ => it.to_string(),
                };
                message.list(&alike[0].slot.listed_name(), alike.iter().map(name))
            })
        };
        let of_protocol = all.iter().filter(|one| one.protocol == protocol);
        // A child shows each proposal once.
        let mut seen = HashSet::new();
        let is_shown = |one: &Self| protocol == Protocol::Ike || seen.insert(one.clone());
        let numbered =
            of_protocol.flat_map(|one| one.spelt_out(release)).filter(is_shown).enumerate();
        numbered.fold(Message::new(), |all, (at, one)| all.section(&at.to_string(), describe(&one)))
    }

    fn of_daemon(rows: &[(Slot, &[&str])], release: &'static Release) -> Self {
        let mut transforms = Vec::new();
        for &(slot, wanted) in rows.iter().chain(KEYING) {
            let own = implemented(release).iter().flat_map(|(_, all)| all);
            for (name, _) in own.filter(|(name, _)| wanted.contains(name)) {
                transforms.extend(with_key_sizes(slot, name));
            }
        }
        Self::of(Protocol::Ike, transforms)
    }

    /// IKEv1 has no numbers for some algorithms, and in an IKE SA none for the combined and
    /// counter modes.
    pub(crate) fn suits(&self, version: u32) -> bool {
        let is_unnumbered = |one: Transform| {
            let is_newer_mode = one.is_aead() || one.name.ends_with("_CTR");
            NOT_IN_IKEV1.contains(&one.name) || self.protocol == Protocol::Ike && is_newer_mode
        };
        let mut sent =
            [Slot::Encryption, Slot::Integrity].into_iter().filter_map(|it| self.get(it));
        version != 1 || !sent.any(is_unnumbered)
    }

    pub(crate) fn needs_further_key_exchange(&self) -> bool {
        let mut slots = (1..=7).map(Slot::AdditionalKeyExchange);
        slots.any(|slot| {
            self.get(slot).is_some() && self.all(slot).all(|it| it.name != NO_KEY_EXCHANGE)
        })
    }

    /// IKEv1 can offer only one transform of each kind in a proposal. It has no PRF of its own, and
    /// no further key exchange.
    fn for_ikev1(mut self) -> Self {
        self.transforms_mut().retain(|it| !matches!(it.slot, Slot::AdditionalKeyExchange(_)));
        self.transforms_mut().dedup_by_key(|transform| transform.slot);
        if let Some(prf) = self.get(Slot::Integrity).and_then(Transform::matching_prf) {
            for transform in self.transforms_mut().iter_mut().filter(|it| it.slot == Slot::Prf) {
                *transform = prf;
            }
        }
        self
    }

    /// Quick mode starts one key exchange, and drops the proposals that lack it. That is the IKE
    /// SA's if any has it, and otherwise the first. `None` if none has any.
    pub(crate) fn for_quick_mode(all: &[Self], ike: &Self) -> Option<Vec<Self>> {
        let first = all.iter().find_map(|one| one.get(Slot::KeyExchange))?;
        let is_offered = |method: &Transform| all.iter().any(|one| one.transforms.contains(method));
        let preferred = ike.get(Slot::KeyExchange).filter(|_| first.name != NO_KEY_EXCHANGE);
        let method = preferred.filter(is_offered).unwrap_or(first);
        let with_it_alone = |one: &Self| {
            let kept =
                one.transforms.iter().filter(|it| it.slot != Slot::KeyExchange || **it == method);
            Self::of(one.protocol, kept.copied())
        };
        Some(all.iter().filter(|one| one.transforms.contains(&method)).map(with_it_alone).collect())
    }

    /// The first transform of each kind that both have, in this one's order.
    fn shared_with(&self, offer: &Self, with_key_exchange: bool) -> Option<Self> {
        if self.protocol != offer.protocol {
            return None;
        }
        let mut slots: Vec<_> =
            self.transforms.iter().chain(&*offer.transforms).map(|it| it.slot).collect();
        slots.sort();
        slots.dedup();
        let mut picked: Vec<Transform> = Vec::new();
        for slot in slots.into_iter().filter(|slot| with_key_exchange || !is_key_exchange(*slot)) {
            // To name no key exchange is to name `none`.
            let of_slot = |proposal: &Self| match Vec::from_iter(proposal.all(slot)) {
                all if all.is_empty() && is_key_exchange(slot) => {
                    vec![Transform::new(slot, NO_KEY_EXCHANGE)]
                }
                all => all,
            };
            let offered = of_slot(offer);
            let is_free = |one: &Transform| picked.iter().all(|taken| taken.name != one.name);
            let shared =
                of_slot(self).into_iter().find(|one| offered.contains(one) && is_free(one))?;
            if shared.name != NO_KEY_EXCHANGE {
                picked.push(shared);
            }
        }
        Some(Self::of(self.protocol, picked))
    }

    /// Whether the daemon can run what has been selected. A child's ciphers are the kernel's.
    pub(crate) fn can_run(&self, release: &'static Release) -> bool {
        let is_ours =
            |one: &&Transform| self.protocol == Protocol::Ike || is_key_exchange(one.slot);
        self.transforms.iter().filter(is_ours).all(|one| one.is_implemented(release))
    }
}

/// The terms of one negotiation.
#[derive(Clone, Copy)]
pub(crate) struct Selection {
    pub(crate) release: &'static Release,
    pub(crate) version: u32,
    /// False for the child in `IKE_AUTH`, which takes its keys from the IKE SA.
    pub(crate) with_key_exchange: bool,
}

impl Selection {
    /// The responder's own order counts, among proposals and within them.
    pub(crate) fn choose(self, own: &[Proposal], offered: &[Proposal]) -> Option<Proposal> {
        let spell_out = |all: &[Proposal]| -> Vec<_> {
            all.iter().flat_map(|one| one.spelt_out(self.release)).collect()
        };
        let mut offered = spell_out(offered);
        offered.truncate(MOST_OFFERED);
        if self.version == 1 {
            offered =
                offered.into_iter().filter(|one| one.suits(1)).map(Proposal::for_ikev1).collect();
        }
        spell_out(own).iter().find_map(|own| {
            offered.iter().find_map(|offer| own.shared_with(offer, self.with_key_exchange))
        })
    }
}
