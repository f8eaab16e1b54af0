//! Judges the hosts and ports of backends, ACLs and IP constants.

use std::net::{IpAddr, Ipv4Addr};

use super::Parsed;
use super::hosts::{Hosts, Lookup};
use super::parser::Parser;
use crate::varnish::format::{number, readable};

/// More than the journal keeps, so that it can tell that some were left out.
const MOST_ASSUMED: usize = 128;

/// What an address is written for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// It may have one address of each family.
    Backend,
    Constant,
}

/// An address in any form that the C library reads, such as `127.1`.
fn numeric(host: &str) -> Option<IpAddr> {
    if host.contains(':') {
        return host.split('%').next()?.parse().ok();
    }
    let read = |part: &str| match number::leading_unsigned(part) {
        (value, "") if part.starts_with(|c: char| c.is_ascii_digit()) => Some(value),
        _ => None,
    };
    let parts: Vec<u64> = host.splitn(4, '.').map(read).collect::<Option<_>>()?;
    let (last, octets) = parts.split_last()?;
    // The last part fills all the bytes that the others leave.
    let bits_left = 32 - 8 * octets.len();
    let fits = octets.iter().all(|octet| *octet < 256) && *last < 1 << bits_left;
    let high = octets.iter().zip([24, 16, 8]).map(|(octet, shift)| octet << shift);
    fits.then(|| Ipv4Addr::from((high.sum::<u64>() + last) as u32).into())
}

pub(super) fn resolve(hosts: &Hosts, host: &str) -> Result<Lookup, String> {
    numeric(host).map_or_else(|| hosts.look_up(host), |address| Ok(Lookup::Found(vec![address])))
}

fn split_port(text: &str) -> Result<(&str, &str), &'static str> {
    const DEFAULT_PORT: &str = "80";
    if let Some(bracketed) = text.strip_prefix('[') {
        return match bracketed.split_once(']').ok_or("IPv6 address lacks ']'")? {
            (host, "") => Ok((host, DEFAULT_PORT)),
            (host, port) => Ok((
                host,
                port.strip_prefix([' ', ':']).ok_or("IPv6 address has wrong port separator")?,
            )),
        };
    }
    // Text with more than one colon is a bare IPv6 address.
    let by_colon = text.split_once(':').filter(|(_, port)| !port.contains(':'));
    match text.split_once(' ').or(by_colon) {
        Some(("", port)) => Ok(("0.0.0.0", port)),
        parts => Ok(parts.unwrap_or((text, DEFAULT_PORT))),
    }
}

/// The TCP port of that name in the text of a services file.
fn listed_port(services: &str, name: &str) -> Option<u16> {
    services.lines().find_map(|line| {
        let mut words = line.split('#').next()?.split_whitespace();
        let (first, port) = (words.next()?, words.next()?.strip_suffix("/tcp")?);
        (first == name || words.any(|alias| alias == name)).then(|| port.parse().ok())?
    })
}

impl Parser<'_> {
    /// Checks `host` or `host:port`, which the token at `index` gave.
    ///
    /// Gives the addresses that are known, IPv4 first.
    pub(super) fn check_endpoint(
        &mut self,
        text: &str,
        index: usize,
        purpose: Purpose,
    ) -> Parsed<Vec<IpAddr>> {
        let token = self.text_at(index);
        let (what, most, allowed) = match purpose {
            Purpose::Backend => ("Backend host", 2, "and one"),
            Purpose::Constant => ("IP constant", 1, "or"),
        };
        let (host, lookup, port) = self.resolve_endpoint(text).or_else(|why| {
            let headline = format!("{what} '{token}' could not be resolved to an IP address:");
            self.fail_at(
                index,
                format!("{headline}\n\t{why}\n(Sorry if that error message is gibberish.)\n"),
            )
        })?;
        match (&lookup, purpose) {
            (Lookup::Assumed, Purpose::Backend) => self.assume_of_host(host, "resolves"),
            (Lookup::Assumed | Lookup::Loopback, Purpose::Constant) => {
                self.assume_of_host(host, "resolves to just one address");
            }
            _ => {}
        }
        let found = lookup.addresses();
        let mut distinct = found.to_vec();
        distinct.sort();
        distinct.dedup();
        let has_rivals = distinct.windows(2).any(|pair| pair[0].is_ipv4() == pair[1].is_ipv4());
        if has_rivals || found.len() > most {
            let list: String = found.iter().map(|one| format!("\t{one}:{port}\n")).collect();
            let why = format!(
                "{what} {token}: resolves to too many addresses.\n\
                 Only one IPv4 {allowed} IPv6 are allowed.\n\
                 Please specify which exact address you want to use, we found all of these:\n"
            );
            return self.fail_at(index, why + &list);
        }
        Ok(distinct)
    }

    fn resolve_endpoint<'t>(&self, text: &'t str) -> Result<(&'t str, Lookup, u16), String> {
        let (host, port) = split_port(text)?;
        let port = self.port_number(port).ok_or("Servname not supported for ai_socktype")?;
        Ok((host, resolve(self.environment.hosts, host)?, port))
    }

    fn port_number(&self, port: &str) -> Option<u16> {
        match port.trim_start() {
            // The C library keeps the low 16 bits.
            digits if digits.bytes().all(|byte| byte.is_ascii_digit()) => {
                Some(digits.parse::<u64>().unwrap_or_default() as u16)
            }
            _ if port == "http" => Some(80),
            _ if port == "https" => Some(443),
            _ => listed_port(&self.environment.files.of_host().read("/etc/services").ok()?, port),
        }
    }

    pub(super) fn assume_of_host(&mut self, host: &str, what: &str) {
        let assumptions = &mut self.program.assumptions;
        if assumptions.len() < MOST_ASSUMED {
            let host = readable(host);
            let text = format!("the host name {host:?} {what}; the option `hosts` would decide it");
            if !assumptions.contains(&text) {
                assumptions.push(text);
            }
        }
    }
}

pub(super) fn is_numeric_endpoint(text: &str) -> bool {
    split_port(text).is_ok_and(|(host, _)| numeric(host).is_some())
}

/// The expected values are the answers of varnishd 7.7.0.
#[cfg(test)]
mod tests {
    use super::*;

    /// As `backend.list -j -p` shows a backend's `.host`, or `None` if the VCL is refused.
    #[test]
    fn a_host_is_read_as_the_c_library_reads_it() {
        for (text, shown) in [
            ("127.1", Some("127.0.0.1")),
            ("10.1.258", Some("10.1.1.2")),
            ("0x7f.010.0.1", Some("127.8.0.1")),
            ("2130706433", Some("127.0.0.1")),
            ("10.0.0.1:8080", Some("10.0.0.1")),
            ("10.0.0.1 8080", Some("10.0.0.1")),
            ("[::1]:80", Some("::1")),
            (":80", Some("0.0.0.0")),
            ("10.256.1", None),
            ("10.1.65536", None),
            ("1.2.3.4.5", None),
            ("08.0.0.1", None),
            ("[::1", None),
            ("[::1]80", None),
        ] {
            let host = split_port(text).ok().map(|(host, _)| host);
            let found = host.and_then(|host| resolve(&Hosts::default(), host).ok());
            let address = found.map(|found| found.addresses()[0].to_string());
            assert_eq!(address.as_deref(), shown, "{text}");
        }
    }
}
