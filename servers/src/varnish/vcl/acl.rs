//! `acl` declarations.

use std::net::{IpAddr, Ipv4Addr};

use super::hosts::Lookup;
use super::language::Type;
use super::lexer::Kind;
use super::networks::{Conflict, Fold, Network, Table, width};
use super::parser::Parser;
use super::{Parsed, address};
use crate::varnish::profile::{Folding, Release};

struct Entry<'a> {
    is_negated: bool,
    /// In parentheses, so that a name may fail to resolve.
    is_optional: bool,
    host: &'a str,
    place: usize,
    /// The mask's length, and its token.
    mask: Option<(u32, usize)>,
}

/// Reads one to four decimal bytes, as in `10.1`, with the mask that they imply.
fn short_network(host: &str) -> Option<(IpAddr, u32)> {
    let given: Vec<u8> =
        host.splitn(4, '.').map(|part| part.trim_start().parse().ok()).collect::<Option<_>>()?;
    let octets: [u8; 4] = std::array::from_fn(|index| given.get(index).copied().unwrap_or(0));
    Some((octets.into(), 8 * given.len() as u32))
}

/// What the flags after an ACL's name say.
struct Flags {
    is_pedantic: bool,
    folds: bool,
    reports_folds: bool,
}

impl<'a> Parser<'a> {
    pub(super) fn read_acl(&mut self) -> Parsed {
        self.step();
        self.declare("ACL", Type::Acl)?;
        let flags = self.read_acl_flags()?;
        self.expect("{")?;
        let release = self.environment.release;
        let mut table = Table::new(flags.folds, release.misses_odd_acl_conflicts);
        while !self.eat("}") {
            let entry = self.read_acl_entry()?;
            for (address, implied) in self.resolve_acl_entry(&entry)? {
                let (network, mask) = self.check_mask(&entry, address, implied)?;
                let outcome = table.add(network, entry.is_negated, entry.place);
                if network.first != address && flags.is_pedantic {
                    let why = format!(
                        "Non-zero bits in masked part, (maybe use {}/{mask} ?)\n",
                        network.first
                    );
                    // The warning about a fold makes the compiler forget this error.
                    if table.folds.is_empty() || !flags.reports_folds {
                        return self.fail_at(entry.place, why);
                    }
                    self.program.warnings += &(why + &self.point(entry.place));
                }
                for fold in table.folds.drain(..).filter(|_| flags.reports_folds) {
                    self.warn_with(|parser| parser.describe(fold));
                }
                if let Err(Conflict { first, second }) = outcome {
                    let why = format!("Conflicting ACL entries:\n{}vs:\n", self.point(first));
                    return self.fail_at(second, why);
                }
            }
            self.expect(";")?;
        }
        Ok(())
    }

    fn read_acl_flags(&mut self) -> Parsed<Flags> {
        let Release { folding, acl_flag_refusals: [unknown, hint], .. } = *self.environment.release;
        let folds = folding == Folding::ByDefault;
        let mut flags = Flags { is_pedantic: true, folds, reports_folds: true };
        while let Some(is_on) =
            self.take_flag_sign().map_err(|failure| failure.followed_by(hint))?
        {
            let flag = self.text();
            match flag {
                "pedantic" => flags.is_pedantic = is_on,
                "log" | "table" => {}
                "fold" if folding != Folding::Never => {
                    (flags.folds, flags.reports_folds) = (is_on, true);
                }
                _ => return self.fail(unknown),
            }
            self.step();
            if flag == "fold" && folding == Folding::ByDefault && self.text() == "(" {
                flags.reports_folds = self.read_report_flag(is_on)?;
            }
        }
        Ok(flags)
    }

    /// Reads `(-report)`.
    fn read_report_flag(&mut self, folds: bool) -> Parsed<bool> {
        if !folds {
            return self.fail("-fold(...) is invalid, use -fold:\n");
        }
        self.step();
        let hint = "The only ACL fold sub-flag is `report`:\n";
        // With no sign, the compiler goes on as if the parenthesis had been closed.
        let Some(is_on) = self.take_flag_sign().map_err(|failure| failure.followed_by(hint))?
        else {
            return Ok(true);
        };
        if !self.eat("report") {
            return self.fail(hint);
        }
        self.expect(")").map(|()| is_on)
    }

    fn describe(&self, fold: Fold) -> String {
        match fold {
            Fold::Covered { inner, outer } => {
                let [inner, outer] = [inner, outer].map(|place| self.point(place));
                format!("ACL entry:\n{outer}supersedes / removes:\n{inner}")
            }
            Fold::Joined { left, right, mask } => {
                let [left, right] = [left, right].map(|place| self.point(place));
                format!(
                    "ACL entry:\n{left}left of:\n{right}\
                     removing the latter and expanding mask of the former by one to /{mask}\n"
                )
            }
        }
    }

    fn read_acl_entry(&mut self) -> Parsed<Entry<'a>> {
        let is_negated = self.eat("!");
        let is_optional = self.eat("(");
        // The `!` may stand before or inside the parenthesis.
        let is_negated = is_negated || self.eat("!");
        let place = self.at;
        let text = self.take(Kind::Text)?;
        let (host, mask) = match text.split_once('/') {
            None if self.eat("/") => (text, Some((self.take_count()?, self.at - 1))),
            None => (text, None),
            Some((_, digits)) if !digits.trim_start().bytes().all(|byte| byte.is_ascii_digit()) => {
                return self.fail_at(place, ".../mask is not numeric.\n");
            }
            Some(_) if self.text() == "/" => return self.fail("/mask only allowed once.\n"),
            Some((host, "")) => (host, Some((0, place))),
            Some((host, digits)) => {
                (host, Some((digits.trim_start().parse().unwrap_or(u32::MAX), place)))
            }
        };
        if is_optional {
            self.expect(")")?;
        }
        Ok(Entry { is_negated, is_optional, host, place, mask })
    }

    /// Gives the entry's addresses that are known, each with the mask that it implies.
    fn resolve_acl_entry(&mut self, entry: &Entry) -> Parsed<Vec<(IpAddr, u32)>> {
        let Entry { host, place, .. } = *entry;
        if let Some(network) = short_network(host) {
            return Ok(vec![network]);
        }
        let lookup = match address::resolve(self.environment.hosts, host) {
            Ok(lookup) => lookup,
            Err(why) if entry.is_optional => {
                self.program.warnings += &format!("Warning: {host} ignored\n  -- {why}\n");
                return Ok(Vec::new());
            }
            Err(why) => return self.fail_at(place, format!("DNS lookup({host}): {why}\n")),
        };
        let found = lookup.addresses();
        let is_mixed = found.iter().any(IpAddr::is_ipv4) && found.iter().any(IpAddr::is_ipv6);
        match (&lookup, entry.mask) {
            (_, Some((mask, place))) if is_mixed => {
                let why = "but string resolves to both IPv4 and IPv6 addresses";
                return self.fail_at(place, format!("Mask (/{mask}) specified, {why}.\n"));
            }
            // No address fits such a mask, so it does not matter which the name has.
            (Lookup::Assumed, Some((129.., _))) if !entry.is_optional => {
                return Ok(vec![(Ipv4Addr::UNSPECIFIED.into(), 32)]);
            }
            (Lookup::Assumed | Lookup::Loopback, Some((mask, _))) => {
                let what = format!("resolves to addresses of one family that fit the mask /{mask}");
                self.assume_of_host(host, &what);
            }
            (Lookup::Assumed, None) => self.assume_of_host(host, "resolves"),
            _ => {}
        }
        Ok(found.iter().map(|address| (*address, width(*address))).collect())
    }

    /// Gives the network and mask that the entry makes of one of its addresses.
    fn check_mask(&self, entry: &Entry, address: IpAddr, implied: u32) -> Parsed<(Network, u32)> {
        let place = entry.place;
        let (mask, mask_place) = entry.mask.unwrap_or((implied, place));
        if mask > width(address) {
            let family = if address.is_ipv4() { "IPv4" } else { "IPv6" };
            return self
                .fail_at(mask_place, format!("Too wide mask (/{mask}) for {family} address\n"));
        }
        Ok((Network::of(address, mask), mask))
    }
}
