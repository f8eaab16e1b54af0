//! The networks of one ACL, and what becomes of those that overlap or adjoin.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Bound::{Excluded, Unbounded};

pub(super) fn width(address: IpAddr) -> u32 {
    if address.is_ipv4() { 32 } else { 128 }
}

/// Networks are ordered by their last addresses, so each comes after all that it contains.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Network {
    last: IpAddr,
    mask: Reverse<u32>,
    pub(super) first: IpAddr,
}

impl Network {
    pub(super) fn of(address: IpAddr, mask: u32) -> Self {
        let kept = u128::MAX.unbounded_shl(width(address) - mask);
        let [first, last] = [0, !kept].map(|rest| match address {
            IpAddr::V4(it) => Ipv4Addr::from(it.to_bits() & kept as u32 | rest as u32).into(),
            IpAddr::V6(it) => Ipv6Addr::from(it.to_bits() & kept | rest).into(),
        });
        Self { last, mask: Reverse(mask), first }
    }

    /// The network of which it is a half.
    fn parent(self) -> Option<Self> {
        self.mask.0.checked_sub(1).map(|mask| Self::of(self.first, mask))
    }

    fn is_upper_half(self) -> bool {
        self.parent().is_some_and(|parent| parent.first != self.first)
    }

    fn contains(self, other: Self) -> bool {
        self.first <= other.first && other.last <= self.last
    }
}

/// Entries are named by their tokens.
#[derive(Clone, Copy)]
pub(super) enum Fold {
    Covered { inner: usize, outer: usize },
    Joined { left: usize, right: usize, mask: u32 },
}

/// Two entries of which one includes a network and the other excludes it.
pub(super) struct Conflict {
    pub(super) first: usize,
    pub(super) second: usize,
}

pub(super) struct Table {
    /// Whether each is negated, and its token.
    entries: BTreeMap<Network, (bool, usize)>,
    is_folding: bool,
    /// The compiler takes an upper half that is given twice for both halves.
    mistakes_upper_halves: bool,
    /// What has been folded since this was last emptied.
    pub(super) folds: Vec<Fold>,
}

impl Table {
    pub(super) fn new(is_folding: bool, mistakes_upper_halves: bool) -> Self {
        Self { entries: BTreeMap::new(), is_folding, mistakes_upper_halves, folds: Vec::new() }
    }

    pub(super) fn add(
        &mut self,
        new: Network,
        is_negated: bool,
        at: usize,
    ) -> Result<(), Conflict> {
        let folds = self.is_folding && !is_negated;
        match self.entries.get(&new).copied() {
            Some((was_negated, first)) if self.mistakes_upper_halves && new.is_upper_half() => {
                if folds && !was_negated {
                    return self.join((new, at), (new, first));
                }
            }
            Some((was_negated, first)) if was_negated != is_negated => {
                return Err(Conflict { first, second: at });
            }
            Some(_) => {}
            None => {
                self.entries.insert(new, (is_negated, at));
                if folds
                    && self.absorb((new, at))?
                    && let Some(next) =
                        self.foldable(self.entries.range((Excluded(new), Unbounded)).next())
                {
                    self.absorb(next)?;
                }
            }
        }
        Ok(())
    }

    fn foldable(&self, entry: Option<(&Network, &(bool, usize))>) -> Option<(Network, usize)> {
        entry.filter(|(_, (is_negated, _))| !is_negated).map(|(network, (_, at))| (*network, *at))
    }

    /// Folds the entries just before this one into it. Says whether it is still there.
    fn absorb(&mut self, (network, at): (Network, usize)) -> Result<bool, Conflict> {
        while let Some((before, place)) = self.foldable(self.entries.range(..network).next_back()) {
            if network.contains(before) {
                self.entries.remove(&before);
                self.folds.push(Fold::Covered { inner: place, outer: at });
            } else if before.parent().is_some() && before.parent() == network.parent() {
                return self.join((before, place), (network, at)).map(|()| false);
            } else {
                break;
            }
        }
        Ok(true)
    }

    fn join(&mut self, left: (Network, usize), right: (Network, usize)) -> Result<(), Conflict> {
        let whole = left.0.parent().unwrap_or(left.0);
        self.entries.remove(&left.0);
        self.entries.remove(&right.0);
        self.folds.push(Fold::Joined { left: left.1, right: right.1, mask: whole.mask.0 });
        self.add(whole, false, left.1)
    }
}
