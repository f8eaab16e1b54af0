//! The releases of charon that can be emulated, and all that differs between them.

use std::fmt;
use std::str::FromStr;
use std::sync::OnceLock;

use super::plugin::Algorithm;
use crate::Error;
use crate::text::Quoted;

/// A section of `get-algorithms`, with its algorithms and their plugins.
pub(super) type Section = (&'static str, Vec<(&'static str, &'static str)>);

/// One real release of charon.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// strongSwan 5.9.8, as in Debian bookworm.
    V5_9,
    /// strongSwan 6.0.1, as in Debian trixie.
    #[default]
    V6_0,
    /// strongSwan 6.1.0, as in Debian forky.
    V6_1,
}

impl Profile {
    /// Every profile, oldest first.
    pub const ALL: &[Self] = &[Self::V5_9, Self::V6_0, Self::V6_1];

    /// The release, as the `version` command gives it.
    pub fn version(self) -> &'static str {
        self.release().version
    }

    pub(super) fn release(self) -> &'static Release {
        match self {
            Self::V5_9 => &V5_9,
            Self::V6_0 => &V6_0,
            Self::V6_1 => &V6_1,
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.release().name)
    }
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.iter().copied().find(|profile| profile.release().name == name).ok_or_else(|| {
            let known: Vec<_> = Self::ALL.iter().map(Self::to_string).collect();
            let (name, known) = (Quoted(name.as_bytes()), known.join(", "));
            Error::Invalid(format!("vici has no profile {name}; it has {known}"))
        })
    }
}

/// The events of all releases, with the newest last.
pub(super) const EVENTS: [&str; 13] = [
    "log",
    "control-log",
    "list-sa",
    "list-policy",
    "list-conn",
    "list-cert",
    "list-authority",
    "ike-updown",
    "ike-rekey",
    "ike-update",
    "child-updown",
    "child-rekey",
    "alert",
];

#[derive(Clone, Debug)]
pub(super) struct Release {
    name: &'static str,
    pub(super) version: &'static str,
    /// The names of the loaded plugins, in order and separated by spaces.
    pub(super) plugins: &'static str,
    /// What the loaded plugins have beyond the usual ones.
    pub(super) added_algorithms: &'static [Algorithm],
    /// All its algorithms, once they have been asked for.
    pub(super) algorithms: OnceLock<Vec<Section>>,
    /// What Debian's packages load beyond the usual plugins, in charon's order.
    pub(super) stock_plugins: &'static str,
    /// The plugins that only other releases have.
    pub(super) lacks_plugins: &'static [&'static str],
    /// Algorithms that plugins offer only in this release: the plugin, the section, the names.
    pub(super) plugin_offers: &'static [(&'static str, &'static str, &'static str)],
    /// The section of `get-algorithms` that lists key exchanges.
    pub(super) key_exchange_section: &'static str,
    /// The elliptic curves, best first. The first is that of the default IKE proposal.
    pub(super) curves: &'static str,
    /// Proposal keywords that only this release knows, with their names.
    pub(super) key_exchange_keywords: &'static [(&'static str, &'static str)],
    /// Whether proposals may hold `ke1_` to `ke7_`.
    pub(super) has_additional_key_exchanges: bool,
    /// The longest proposal that is read whole.
    pub(super) proposal_length: usize,
    /// Whether the ESP proposal `default` puts AES-GCM first.
    pub(super) default_keyword_prefers_aead: bool,
    pub(super) childless: &'static [&'static str],
    /// An initiator gives up at once on a responder that relies on EAP alone, unless it expects that.
    pub(super) distrusts_eap_alone_early: bool,
    pub(super) hw_offload: &'static [&'static str],
    /// The values of the option `ocsp`, if there is one.
    pub(super) ocsp: Option<&'static [&'static str]>,
    /// How a value of `auth` that asks for a public key may start.
    pub(super) public_key_auth: &'static [&'static str],
    pub(super) key_types: &'static [&'static str],
    /// Whether its C library reads `0b101` as a number.
    pub(super) reads_binary_numbers: bool,
    pub(super) has_uri_identities: bool,
    /// Whether a child's default rekey limit follows a configured hard limit.
    pub(super) derives_rekey_from_life: bool,
    /// Whether chance is taken even off a child's `rekey_time` of 0, which is then listed as past.
    pub(super) jitters_no_rekeying: bool,
    /// Whether `pubkeys` are parsed only once the round's `id` is known.
    pub(super) defers_public_keys: bool,
    /// Whether mediation mistakes have an `errmsg` of their own.
    pub(super) explains_mediation: bool,
    /// Whether a pool lists its first address as its base, and may not be empty.
    pub(super) pool_base_is_first_address: bool,
    pub(super) makes_before_break: bool,
    /// Whether a child that is to be made again keeps its request id in the meantime.
    pub(super) holds_reqids: bool,
    /// Whether a responder gives a child its id before it looks at the proposals.
    pub(super) numbers_child_early: bool,
    /// It decides in which order request ids are used again.
    pub(super) destroys_oldest_child_first: bool,
    /// Whether a connection's start actions are undone all at once, with the children that are
    /// still being set up, instead of one child after the other.
    pub(super) undoes_starts_together: bool,
    /// Whether a certificate's issuers are sent even if they lead to no authority that was asked for.
    pub(super) sends_unwanted_issuers: bool,
    /// Whether `initiate` of an IKE SA that is up succeeds, instead of waiting in vain.
    pub(super) confirms_established_sa: bool,
    /// Whether a rekeyed child is handed over to its successor as the old one is deleted, with
    /// the log lines and states that go with that.
    pub(super) hands_over_rekeyed_children: bool,
    /// Whether the log has the wording of 6.0 for commands, start actions and default identities.
    pub(super) has_newer_log: bool,
    /// What the log calls a key exchange method.
    pub(super) key_exchange_noun: &'static str,
    /// The key exchanges that OpenSSL has beyond its groups and curves.
    pub(super) key_encapsulations: &'static [&'static str],
    /// The IKE version of a connection that names none. 0 is any.
    pub(super) default_ike_version: u32,
    /// The values of `version` with which an SA can come up.
    pub(super) ike_versions: &'static [u32],
    pub(super) events: &'static [&'static str],
    /// Whether `list-conns` shows ports and proposals, and `list-policies` a trap's request id.
    pub(super) lists_more: bool,
    /// Whether `ppk_required = yes` holds against a later `no`.
    pub(super) keeps_ppk_required: bool,
    /// Whether a child's default proposals offer a key exchange.
    pub(super) child_default_has_key_exchange: bool,
    /// Whether there are `icmp`, `per_cpu_sas`, the mode `iptfs` and a pool's `p_cscf`.
    pub(super) has_newer_options: bool,
    pub(super) has_regex_identities: bool,
    /// Whether the length of a prefix must be a number that fits its address.
    pub(super) checks_prefixes: bool,
    /// How many characters of a size or of a count of packets it reads.
    pub(super) size_digits: usize,
    /// Whether a size that overflows to less than its number becomes the largest one.
    pub(super) saturates_sizes: bool,
    /// Whether an authority's `cacert` must be a CA certificate.
    pub(super) checks_authorities: bool,
    /// Whether a server asks for the client's name and holds it to `eap_id`, whatever that is.
    pub(super) matches_eap_identity: bool,
    /// Whether a name in EAP that is not printable counts as a key id, instead of as text.
    pub(super) keeps_binary_names: bool,
    /// Whether a child that is rekeyed or made again asks only for the selectors that it had.
    pub(super) reuses_selectors: bool,
    /// Whether `initiate` waits on when a child fails that was asked for with a second key exchange.
    pub(super) overlooks_failed_retry: bool,
    /// Whether libipsec takes a policy in transport mode.
    pub(super) traps_transport: bool,
    /// Whether an MSCHAPv2 server offers another try after a wrong password.
    pub(super) offers_another_login: bool,
    /// Whether a responder's first line names its new SA.
    pub(super) names_opened_sa: bool,
    /// What it calls AES-GMAC as a cipher.
    pub(super) gmac: &'static str,
}

static V5_9: Release = Release {
    name: "5.9",
    algorithms: OnceLock::new(),
    version: "5.9.8",
    plugins: "charon random nonce openssl aes sha1 sha2 hmac kdf pem pkcs1 pkcs8 x509 pubkey \
        revocation kernel-libipsec kernel-netlink socket-default vici counters",
    added_algorithms: &[],
    stock_plugins: "aesni rc2 md5 mgf1 constraints pkcs7 pkcs12 pgp dnskey sshkey fips-prf gmp \
        agent xcbc gcm drbg attr resolve connmark stroke updown eap-mschapv2 xauth-generic",
    lacks_plugins: &["ml"],
    plugin_offers: &[],
    key_exchange_section: "dh",
    curves: "CURVE_25519 CURVE_448 ECP_256 ECP_384 ECP_521 ECP_224 ECP_192 ECP_256_BP ECP_384_BP \
        ECP_512_BP ECP_224_BP",
    key_exchange_keywords: &[
        ("ntru112", "NTRU_112"),
        ("ntru128", "NTRU_128"),
        ("ntru192", "NTRU_192"),
        ("ntru256", "NTRU_256"),
        ("newhope128", "NEWHOPE_128"),
    ],
    has_additional_key_exchanges: false,
    proposal_length: 511,
    default_keyword_prefers_aead: false,
    childless: &["allow", "never", "force"],
    distrusts_eap_alone_early: true,
    hw_offload: &["no", "yes", "auto"],
    ocsp: None,
    public_key_auth: &["ike:", "pubkey", "rsa", "ecdsa", "bliss"],
    key_types: &["ANY", "RSA", "ECDSA", "DSA", "ED25519", "ED448", "BLISS"],
    reads_binary_numbers: false,
    has_uri_identities: false,
    derives_rekey_from_life: false,
    jitters_no_rekeying: true,
    defers_public_keys: false,
    explains_mediation: false,
    pool_base_is_first_address: false,
    makes_before_break: false,
    holds_reqids: false,
    numbers_child_early: true,
    destroys_oldest_child_first: false,
    undoes_starts_together: false,
    sends_unwanted_issuers: false,
    confirms_established_sa: false,
    hands_over_rekeyed_children: false,
    has_newer_log: false,
    key_exchange_noun: "DH group",
    key_encapsulations: &[],
    default_ike_version: 0,
    ike_versions: &[0, 1, 2],
    events: EVENTS.split_at(EVENTS.len() - 1).0,
    lists_more: false,
    keeps_ppk_required: false,
    child_default_has_key_exchange: false,
    has_newer_options: false,
    has_regex_identities: false,
    checks_prefixes: false,
    size_digits: 15,
    saturates_sizes: false,
    checks_authorities: false,
    matches_eap_identity: false,
    keeps_binary_names: false,
    reuses_selectors: false,
    overlooks_failed_retry: true,
    traps_transport: true,
    offers_another_login: true,
    names_opened_sa: false,
    gmac: "NULL_AUTH_AES_GMAC",
};

static V6_0: Release = Release {
    name: "6.0",
    algorithms: OnceLock::new(),
    version: "6.0.1",
    plugins: "charon random nonce openssl pem pkcs1 pkcs8 x509 pubkey revocation kernel-libipsec \
        kernel-netlink socket-default vici counters",
    stock_plugins: "aesni constraints pkcs7 dnskey sshkey agent gcm drbg attr resolve connmark \
        stroke updown eap-mschapv2 xauth-generic",
    lacks_plugins: &["bliss", "newhope", "ntru"],
    plugin_offers: &[
        ("mgf1", "xof", "XOF_MGF1_SHA3_224 XOF_MGF1_SHA3_256 XOF_MGF1_SHA3_384 XOF_MGF1_SHA3_512"),
        ("ml", "ke", "ML_KEM_512 ML_KEM_768 ML_KEM_1024"),
    ],
    key_exchange_section: "ke",
    curves: "ECP_256 ECP_384 ECP_521 ECP_224 ECP_192 ECP_256_BP ECP_384_BP ECP_512_BP ECP_224_BP \
        CURVE_25519 CURVE_448",
    key_exchange_keywords: &[
        ("gost256", "GOST3410_256"),
        ("gost512", "GOST3410_512"),
        ("mlkem512", "ML_KEM_512"),
        ("mlkem768", "ML_KEM_768"),
        ("mlkem1024", "ML_KEM_1024"),
    ],
    has_additional_key_exchanges: true,
    proposal_length: 2047,
    default_keyword_prefers_aead: true,
    childless: &["allow", "prefer", "never", "force"],
    distrusts_eap_alone_early: false,
    hw_offload: &["no", "yes", "crypto", "packet", "auto"],
    ocsp: Some(&["reply", "both", "request", "never"]),
    public_key_auth: &["ike:", "pubkey", "rsa", "ecdsa"],
    key_types: &["ANY", "RSA", "ECDSA", "DSA", "ED25519", "ED448"],
    reads_binary_numbers: true,
    has_uri_identities: true,
    derives_rekey_from_life: true,
    jitters_no_rekeying: false,
    defers_public_keys: true,
    explains_mediation: true,
    pool_base_is_first_address: true,
    makes_before_break: true,
    holds_reqids: true,
    numbers_child_early: false,
    destroys_oldest_child_first: true,
    undoes_starts_together: true,
    sends_unwanted_issuers: true,
    confirms_established_sa: true,
    hands_over_rekeyed_children: true,
    has_newer_log: true,
    key_exchange_noun: "key exchange method",
    ..V5_9
};

static V6_1: Release = Release {
    name: "6.1",
    algorithms: OnceLock::new(),
    version: "6.1.0",
    key_encapsulations: &["ML_KEM_512", "ML_KEM_768", "ML_KEM_1024"],
    default_ike_version: 2,
    ike_versions: &[0, 2],
    events: &EVENTS,
    lists_more: true,
    keeps_ppk_required: true,
    child_default_has_key_exchange: true,
    has_newer_options: true,
    has_regex_identities: true,
    checks_prefixes: true,
    size_digits: 31,
    saturates_sizes: true,
    checks_authorities: true,
    matches_eap_identity: true,
    keeps_binary_names: true,
    reuses_selectors: true,
    overlooks_failed_retry: false,
    traps_transport: false,
    offers_another_login: false,
    names_opened_sa: true,
    gmac: "NULL_AES_GMAC",
    stock_plugins: "aesni constraints pkcs7 dnskey sshkey agent gcm drbg attr resolve connmark \
        stroke updown eap-mschapv2",
    lacks_plugins: &["bliss", "led", "newhope", "ntru", "xauth-generic"],
    ..V6_0
};
