//! The keywords of proposals, and the algorithms that the daemon has.

use std::fmt;

use crate::vici::profile::{Release, Section};

/// A proposal's kinds of transform, in the order in which charon prints them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Slot {
    Encryption,
    Integrity,
    Prf,
    KeyExchange,
    SequenceNumbers,
    /// Numbered from 1 to 7.
    AdditionalKeyExchange(u8),
}

impl Slot {
    pub(super) fn listed_name(self) -> String {
        match self {
            Self::Encryption => "encr".into(),
            Self::Integrity => "integ".into(),
            Self::Prf => "prf".into(),
            Self::KeyExchange => "ke".into(),
            Self::SequenceNumbers => "sn".into(),
            Self::AdditionalKeyExchange(round) => format!("ake{round}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Transform {
    pub(crate) slot: Slot,
    pub(crate) name: &'static str,
    /// The key's size, or 0 where it is fixed.
    pub(crate) bits: u16,
}

pub(super) const NO_KEY_EXCHANGE: &str = "NONE";
/// The end of a name whose start depends on the release.
pub(super) const GMAC: &str = "_AES_GMAC";

/// Ciphers whose keyword may hold a key size: its start, the modes that may follow, the name.
const SIZED_CIPHERS: &[(&str, &[&str], &str)] = &[
    ("aes", &[""], "AES_CBC"),
    ("aes", &["ctr"], "AES_CTR"),
    ("aes", &["ccm8", "ccm64"], "AES_CCM_8"),
    ("aes", &["ccm12", "ccm96"], "AES_CCM_12"),
    ("aes", &["ccm16", "ccm128", "ccm"], "AES_CCM_16"),
    ("aes", &["gcm8", "gcm64"], "AES_GCM_8"),
    ("aes", &["gcm12", "gcm96"], "AES_GCM_12"),
    ("aes", &["gcm16", "gcm128", "gcm"], "AES_GCM_16"),
    ("aes", &["gmac"], GMAC),
    ("camellia", &[""], "CAMELLIA_CBC"),
    ("camellia", &["ctr"], "CAMELLIA_CTR"),
    ("camellia", &["ccm8", "ccm64"], "CAMELLIA_CCM_8"),
    ("camellia", &["ccm12", "ccm96"], "CAMELLIA_CCM_12"),
    ("camellia", &["ccm16", "ccm128"], "CAMELLIA_CCM_16"),
    ("blowfish", &[""], "BLOWFISH_CBC"),
    ("serpent", &[""], "SERPENT_CBC"),
    ("twofish", &[""], "TWOFISH_CBC"),
];

const OTHER_CIPHERS: &[(&str, &str, u16)] = &[
    ("null", "NULL", 0),
    ("des", "DES_CBC", 0),
    ("3des", "3DES_CBC", 0),
    ("cast128", "CAST_CBC", 128),
    ("chacha20poly1305", "CHACHA20_POLY1305", 0),
    ("chacha20poly1305compat", "CHACHA20_POLY1305", 256),
];

/// The keywords, the name, and the keyword of the PRF that goes with it.
const INTEGRITY: &[(&[&str], &str, &str)] = &[
    (&["sha", "sha1"], "HMAC_SHA1_96", "prfsha1"),
    (&["sha1_160"], "HMAC_SHA1_160", "prfsha1"),
    (&["sha256", "sha2_256"], "HMAC_SHA2_256_128", "prfsha256"),
    (&["sha256_96", "sha2_256_96"], "HMAC_SHA2_256_96", ""),
    (&["sha384", "sha2_384"], "HMAC_SHA2_384_192", "prfsha384"),
    (&["sha512", "sha2_512"], "HMAC_SHA2_512_256", "prfsha512"),
    (&["md5"], "HMAC_MD5_96", "prfmd5"),
    (&["md5_128"], "HMAC_MD5_128", "prfmd5"),
    (&["aesxcbc"], "AES_XCBC_96", "prfaesxcbc"),
    (&["camelliaxcbc"], "CAMELLIA_XCBC_96", "prfcamelliaxcbc"),
    (&["aescmac"], "AES_CMAC_96", "prfaescmac"),
];

const PRFS: &[(&str, &str)] = &[
    ("prfsha1", "PRF_HMAC_SHA1"),
    ("prfsha256", "PRF_HMAC_SHA2_256"),
    ("prfsha384", "PRF_HMAC_SHA2_384"),
    ("prfsha512", "PRF_HMAC_SHA2_512"),
    ("prfmd5", "PRF_HMAC_MD5"),
    ("prfaesxcbc", "PRF_AES128_XCBC"),
    ("prfcamelliaxcbc", "PRF_CAMELLIA128_XCBC"),
    ("prfaescmac", "PRF_AES128_CMAC"),
];

const KEY_EXCHANGES: &[(&str, &str)] = &[
    ("none", NO_KEY_EXCHANGE),
    ("modpnone", NO_KEY_EXCHANGE),
    ("modpnull", "MODP_NULL"),
    ("modp768", "MODP_768"),
    ("modp1024", "MODP_1024"),
    ("modp1536", "MODP_1536"),
    ("modp2048", "MODP_2048"),
    ("modp3072", "MODP_3072"),
    ("modp4096", "MODP_4096"),
    ("modp6144", "MODP_6144"),
    ("modp8192", "MODP_8192"),
    ("modp1024s160", "MODP_1024_160"),
    ("modp2048s224", "MODP_2048_224"),
    ("modp2048s256", "MODP_2048_256"),
    ("ecp192", "ECP_192"),
    ("ecp224", "ECP_224"),
    ("ecp256", "ECP_256"),
    ("ecp384", "ECP_384"),
    ("ecp521", "ECP_521"),
    ("ecp224bp", "ECP_224_BP"),
    ("ecp256bp", "ECP_256_BP"),
    ("ecp384bp", "ECP_384_BP"),
    ("ecp512bp", "ECP_512_BP"),
    ("curve25519", "CURVE_25519"),
    ("x25519", "CURVE_25519"),
    ("curve448", "CURVE_448"),
    ("x448", "CURVE_448"),
];

/// These have no number from IANA. charon agrees to them only with a peer that sends strongSwan's
/// vendor id, which by default none does.
const PRIVATE_USE: &[&str] =
    &["SERPENT_CBC", "TWOFISH_CBC", "CAMELLIA_XCBC_96", "PRF_CAMELLIA128_XCBC"];

const SEQUENCE_NUMBERS: &[(&str, &str)] = &[("noesn", "NO_EXT_SEQ"), ("esn", "EXT_SEQ")];

fn find(table: &[(&str, &'static str)], slot: Slot, word: &str) -> Option<Transform> {
    table.iter().find(|(known, _)| *known == word).map(|&(_, name)| Transform::new(slot, name))
}

fn cipher(word: &str, release: &Release) -> Option<Transform> {
    let sized = SIZED_CIPHERS.iter().find_map(|&(start, modes, name)| {
        let (size, mode) = match word.strip_prefix(start)? {
            // A bare cipher, such as `aes`, has a key of 128 bits.
            "" => ("128", ""),
            rest => rest.split_at_checked(3)?,
        };
        let is_known = ["128", "192", "256"].contains(&size) && modes.contains(&mode);
        is_known.then_some((name, size.parse().ok()?))
    });
    let other = OTHER_CIPHERS.iter().find(|(known, ..)| *known == word);
    let (name, bits) = sized.or(other.map(|&(_, name, bits)| (name, bits)))?;
    let name = if name == GMAC { release.gmac } else { name };
    Some(Transform { slot: Slot::Encryption, name, bits })
}

impl Transform {
    pub(super) fn new(slot: Slot, name: &'static str) -> Self {
        Self { slot, name, bits: 0 }
    }

    pub(super) fn of_keyword(word: &str, release: &Release) -> Option<Self> {
        let (slot, method) = match word.as_bytes() {
            [b'k', b'e', round @ b'1'..=b'7', b'_', ..] if release.has_additional_key_exchanges => {
                (Slot::AdditionalKeyExchange(round - b'0'), &word[4..])
            }
            _ => (Slot::KeyExchange, word),
        };
        let integrity = INTEGRITY.iter().find(|(keywords, ..)| keywords.contains(&word));
        cipher(word, release)
            .or(integrity.map(|&(_, name, _)| Self::new(Slot::Integrity, name)))
            .or_else(|| find(PRFS, Slot::Prf, word))
            .or_else(|| find(KEY_EXCHANGES, slot, method))
            .or_else(|| find(release.key_exchange_keywords, slot, method))
            .or_else(|| find(SEQUENCE_NUMBERS, Slot::SequenceNumbers, word))
    }

    pub(super) fn matching_prf(self) -> Option<Self> {
        let (_, _, prf) = INTEGRITY.iter().find(|(_, name, _)| *name == self.name)?;
        find(PRFS, Slot::Prf, prf)
    }

    pub(super) fn is_aead(self) -> bool {
        ["_GCM_", "_CCM_", "POLY1305", GMAC].iter().any(|mark| self.name.contains(mark))
    }

    /// Whether the daemon itself can run it, as it must for IKE and for any key exchange.
    pub(super) fn is_implemented(self, release: &'static Release) -> bool {
        if PRIVATE_USE.contains(&self.name) {
            return false;
        }
        // OpenSSL derives keys only with HMAC.
        if self.slot == Slot::Prf && !self.name.contains("HMAC") && !release.has_plugin("kdf") {
            return false;
        }
        let mut all = implemented(release).iter().flat_map(|(_, names)| names);
        self.name == NO_KEY_EXCHANGE || all.any(|(name, _)| *name == self.name)
    }
}

/// As the log shows it, such as `AES_CBC_128`.
impl fmt::Display for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.bits {
            0 => f.write_str(self.name),
            bits => write!(f, "{}_{bits}", self.name),
        }
    }
}

pub(crate) fn implemented(release: &'static Release) -> &'static [Section] {
    release.algorithms.get_or_init(|| sections(release))
}

fn sections(release: &'static Release) -> Vec<Section> {
    let openssl = |names: &'static str| names.split(' ').map(|name| (name, "openssl"));
    let of = |names| openssl(names).collect();
    let groups = "MODP_3072 MODP_4096 MODP_6144 MODP_8192 MODP_2048 MODP_2048_224 MODP_2048_256 \
        MODP_1536 MODP_1024 MODP_1024_160 MODP_768 MODP_CUSTOM";
    let ciphers = "AES_CBC AES_CTR AES_ECB AES_CFB CAMELLIA_CBC CAMELLIA_CTR CAST_CBC \
        BLOWFISH_CBC 3DES_CBC DES_CBC DES_ECB NULL";
    let signers = "HMAC_MD5_96 HMAC_MD5_128 HMAC_SHA1_96 HMAC_SHA1_128 HMAC_SHA1_160 \
        HMAC_SHA2_256_128 HMAC_SHA2_256_256 HMAC_SHA2_384_192 HMAC_SHA2_384_384 \
        HMAC_SHA2_512_256 HMAC_SHA2_512_512";
    let aead = "AES_GCM_16 AES_GCM_12 AES_GCM_8 AES_CCM_16 AES_CCM_12 AES_CCM_8 CHACHA20_POLY1305";
    let hashers = "HASH_SHA1 HASH_MD4 HASH_MD5 HASH_SHA2_224 HASH_SHA2_256 HASH_SHA2_384 \
        HASH_SHA2_512 HASH_SHA3_224 HASH_SHA3_256 HASH_SHA3_384 HASH_SHA3_512 HASH_IDENTITY";
    let prfs = "PRF_KEYED_SHA1 PRF_HMAC_MD5 PRF_HMAC_SHA1 PRF_HMAC_SHA2_256 PRF_HMAC_SHA2_384 \
        PRF_HMAC_SHA2_512";
    let encapsulations = release.key_encapsulations.iter().copied().flat_map(openssl);
    let exchanges = openssl(groups).chain(encapsulations).chain(openssl(release.curves));
    let mut sections = vec![
        ("encryption", of(ciphers)),
        ("integrity", of(signers)),
        ("aead", of(aead)),
        ("hasher", of(hashers)),
        ("prf", of(prfs)),
        ("xof", of("XOF_SHAKE128 XOF_SHAKE256")),
        ("kdf", of("KDF_PRF KDF_PRF_PLUS")),
        ("drbg", Vec::new()),
        (release.key_exchange_section, exchanges.collect()),
        ("rng", vec![("RNG_WEAK", "openssl"), ("RNG_STRONG", "random"), ("RNG_TRUE", "random")]),
        ("nonce-gen", vec![("NONCE_GEN", "nonce")]),
    ];
    for (section, algorithms) in &mut sections {
        let added = release.added_algorithms.iter().filter(|added| added.section == *section);
        for added in added {
            if algorithms.iter().all(|(known, _)| *known != added.name) {
                algorithms.push((added.name, added.plugin));
            }
        }
    }
    sections
}
