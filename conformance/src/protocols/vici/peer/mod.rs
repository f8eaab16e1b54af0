//! The peer that vectors assume. The real one and the emulator's load the same commands.

mod pair;

use anyhow::Result;
use wiredouble::vici::Message;

pub(super) use self::pair::Pair;

/// The commands that set it up. Its key is a throwaway one, which protects nothing.
pub fn vici_peer() -> Result<[(&'static str, Message); 6]> {
    let load = |kind, data: &str| Message::new().value("type", kind).value("data", data);
    Ok([
        ("load-conn", include_str!("connections.txt").parse()?),
        ("load-pool", "wd-peer {\naddrs = 10.3.0.1/32\n}".parse()?),
        ("load-shared", load("IKE", "wd-secret")),
        ("load-key", load("any", include_str!("ecdsa.key"))),
        ("load-cert", load("x509", include_str!("ecdsa.crt"))),
        ("load-cert", load("x509", include_str!("ed25519.crt"))),
    ])
}
