//! About how much memory a connection takes beyond the bytes that it was loaded from.

use super::{ChildConfig, Connection, IkeConfig, Proposal, Round};

/// A child or a round with lists of the usual length.
const PART: usize = 512;
const USUAL_LISTS: usize = 256;

/// A string of its own, however short.
pub(crate) const STRING: usize = 64;

/// An entry of a map, with its share of the empty places.
const MAP_ENTRY: usize = 128;

fn excess(lists: usize) -> usize {
    lists.saturating_sub(USUAL_LISTS)
}

fn of_proposals(all: &[Proposal]) -> usize {
    all.iter().map(Proposal::weight).sum()
}

fn of_round(round: &Round) -> usize {
    PART + excess((round.listed.len() + round.groups.len() + round.policies.len()) * STRING)
}

impl ChildConfig {
    pub(crate) fn weight(&self) -> usize {
        let selectors: usize = self.selectors.iter().map(|side| size_of_val(&side[..])).sum();
        PART + excess(of_proposals(&self.proposals) + selectors + self.hidden.0.len() * MAP_ENTRY)
    }
}

impl IkeConfig {
    pub(crate) fn weight(&self) -> usize {
        let lists = of_proposals(&self.proposals)
            + size_of_val(&self.virtual_ips[..])
            + self.pools.len() * STRING;
        excess(lists) + self.rounds.iter().flat_map(|all| all.iter()).map(of_round).sum::<usize>()
    }
}

impl Connection {
    pub(crate) fn weight(&self) -> usize {
        self.ike.weight() + self.children.iter().map(|child| child.weight()).sum::<usize>()
    }
}
