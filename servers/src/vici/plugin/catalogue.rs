//! Every plugin of charon, and its standing in the emulator.

/// What naming a plugin does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// It adds algorithms, log lines or a method of authentication.
    Modelled,
    /// It adds algorithms, but Debian does not package it, so no test holds it to a real daemon.
    Assumed,
    /// Beside the usual plugins and with its default settings, only `stats` shows it.
    Unseen,
    /// It is unseen until something calls on it, and that is then unsupported.
    Dormant,
    /// The emulator does not start with it.
    Unsupported,
}

pub(super) const STANDINGS: &[(Standing, &str)] = &[
    (
        Standing::Modelled,
        "aesni attr ccm chapoly cmac drbg eap-identity eap-md5 eap-mschapv2 fips-prf gcrypt kdf mgf1 \
        rc2 xauth-generic xcbc",
    ),
    (Standing::Assumed, "ml"),
    (
        Standing::Unseen,
        "aes agent blowfish certexpire connmark ctr curve25519 des dnskey error-notify farp \
        forecast gcm gmp hmac led lookip md4 md5 pkcs7 pkcs11 pkcs12 rdrand resolve sha1 sha2 \
        sha3 sshkey stroke test-vectors tnc-tnccs unity",
    ),
    (
        Standing::Dormant,
        "addrblock constraints curl dhcp eap-aka eap-gtc eap-radius eap-tls eap-tnc eap-ttls ldap \
        pgp updown xauth-eap xauth-pam",
    ),
    (
        Standing::Unsupported,
        "acert af-alg android-dns android-log attr-sql bliss botan bypass-lan coupling dnscert \
        duplicheck eap-aka-3gpp eap-aka-3gpp2 eap-dynamic eap-peap eap-sim eap-sim-file \
        eap-sim-pcsc eap-simaka-pseudonym eap-simaka-reauth eap-simaka-sql ext-auth files ha \
        ipseckey kernel-iph kernel-pfkey kernel-pfroute kernel-wfp keychain load-tester medcli \
        medsrv mysql newhope ntru osx-attr p-cscf padlock radattr save-keys selinux smp \
        socket-dynamic socket-win soup sql sqlite systime-fix tnc-ifmap tnc-imc tnc-imv tnc-pdp \
        tnccs-11 tnccs-20 tnccs-dynamic tpm uci unbound whitelist winhttp wolfssl xauth-noauth",
    ),
];

/// A plugin, and another without which charon does not load it.
pub(super) const NEEDS: &[(&str, &str)] =
    &[("eap-ttls", "eap-identity"), ("eap-tnc", "eap-ttls"), ("eap-tnc", "tnc-tnccs")];

/// A plugin, and another that is loaded with it. Debian ships them in one package, and the first's
/// PRFs are of no use without the second.
pub(super) const COMPANIONS: &[(&str, &str)] = &[("xcbc", "kdf"), ("cmac", "kdf")];

/// What plugins log when the settings are reloaded.
pub(super) const RELOAD_LINES: &[(&str, &str)] = &[
    ("attr", "loaded 0 entries for attr plugin configuration"),
    ("eap-radius", "loaded 0 RADIUS server configurations"),
];
