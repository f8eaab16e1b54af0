//! The notations that the values of several flags share.

use std::net::SocketAddr;

use anyhow::{Error, Result, anyhow, ensure};
use dns_lookup::{AddrInfoHints, SockType, getaddrinfo};
use wiredouble::varnish::{Profile, process};

/// `AI_PASSIVE`: no host means every address.
const FOR_BINDING: i32 = 1;

pub(super) fn sub_arguments(profile: Profile, value: &str) -> Result<Vec<String>> {
    process::sub_arguments(profile, value).map_err(Error::msg)
}

/// Reads `[NAME=]WORD,...`. One without a name gets `flag` and the next of `numbers`.
pub(super) fn named(
    profile: Profile,
    flag: char,
    value: &str,
    numbers: &mut std::ops::RangeFrom<usize>,
) -> Result<(String, Vec<String>)> {
    let Some((name, rest)) = value.split_once('=').filter(|(name, _)| !name.contains(',')) else {
        let name = format!("{flag}{}", numbers.next().unwrap_or_default());
        return Ok((name, sub_arguments(profile, value)?));
    };
    let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-".contains(c));
    ensure!(is_name, "invalid -{flag} name \"{name}\"=[...]");
    ensure!(!rest.is_empty(), "Empty named -{flag} argument \"{value}\"");
    Ok((name.into(), sub_arguments(profile, rest)?))
}

/// Splits `host:port`, `host port`, `[v6]:port`, `:port` or `host`.
pub(super) fn host_and_port(text: &str) -> Result<(Option<&str>, Option<&str>)> {
    if let Some(rest) = text.strip_prefix('[') {
        let (host, rest) = rest.split_once(']').ok_or(anyhow!("IPv6 address lacks ']'"))?;
        let port = rest.strip_prefix([':', ' ']);
        ensure!(rest.is_empty() || port.is_some(), "IPv6 address has wrong port separator");
        return Ok((Some(host), port));
    }
    let by_colon = || text.split_once(':').filter(|(_, port)| !port.contains(':'));
    Ok(match text.split_once(' ').or_else(by_colon) {
        Some((host, port)) => (Some(host).filter(|host| !host.is_empty()), Some(port)),
        None => (Some(text), None),
    })
}

/// Asks the C library, as varnishd does, so that names of services and odd numbers mean the same.
pub(super) fn resolve(host: Option<&str>, port: Option<&str>) -> Result<Vec<SocketAddr>> {
    let hints =
        AddrInfoHints { flags: FOR_BINDING, socktype: SockType::Stream.into(), ..<_>::default() };
    let found = getaddrinfo(host, port, Some(hints)).map_err(|error| {
        anyhow!(
            "{}",
            error.to_string().trim_start_matches("failed to lookup address information: ")
        )
    })?;
    found.map(|entry| Ok(entry?.sockaddr)).collect()
}
