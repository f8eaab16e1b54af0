//! Trap, pass and drop policies, and the request ids that tie policies to SAs.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::ordered::Ordered;
use crate::vici::config::{ChildConfig, IkeConfig};
use crate::vici::value::{Mark, Selector};

/// SAs and traps that agree in their selectors, marks and interface ids share a request id.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ReqidKey {
    pub(crate) selectors: [Vec<Selector>; 2],
    pub(crate) marks: [Mark; 2],
    pub(crate) interface_ids: [u32; 2],
}

#[derive(Debug)]
pub(crate) struct Policy {
    pub(crate) ike: Arc<IkeConfig>,
    pub(crate) child: Arc<ChildConfig>,
    pub(crate) key: Arc<ReqidKey>,
    /// Only a trap has one.
    pub(crate) reqid: Option<u32>,
}

/// By the names of the child and of its connection.
type Table = Ordered<(Arc<str>, Arc<str>), Policy>;

#[derive(Debug, Default)]
pub(crate) struct Policies {
    pub(crate) traps: Table,
    pub(crate) shunts: Table,
}

impl Policies {
    /// Without a connection's name, it takes the oldest shunt or the newest trap.
    pub(crate) fn remove(
        &mut self,
        is_shunt: bool,
        connection: Option<&str>,
        child: &str,
    ) -> Option<Policy> {
        let table = if is_shunt { &mut self.shunts } else { &mut self.traps };
        let key = (child.into(), connection.unwrap_or_default().into());
        if connection.is_some() {
            return table.remove(&key);
        }
        let candidates = table.keys_from(key).take_while(|((name, _), _)| **name == *child);
        let (key, _) = if is_shunt {
            candidates.min_by_key(|&(_, position)| position)?
        } else {
            candidates.max_by_key(|&(_, position)| position)?
        };
        table.remove(&key.clone())
    }
}

#[derive(Debug)]
struct Reqid {
    id: u32,
    users: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Reqids {
    in_use: BTreeMap<Arc<ReqidKey>, Reqid>,
    /// In the order in which they were given back, each with its last key.
    free: VecDeque<(u32, Arc<ReqidKey>)>,
    highest: u32,
}

impl Reqids {
    /// A fixed id in `child` needs no bookkeeping. `wish` is granted if it goes with the same marks
    /// and interface ids, and is in use, as by a trap with wider selectors, or is `held`. Any other
    /// new key gets the longest free id that is not held.
    pub(crate) fn acquire(
        &mut self,
        child: &ChildConfig,
        key: &Arc<ReqidKey>,
        wish: u32,
        held: &[u32],
    ) -> u32 {
        if child.reqid != 0 {
            return child.reqid;
        }
        let suits = |other: &Arc<ReqidKey>| {
            (other.marks, other.interface_ids) == (key.marks, key.interface_ids)
        };
        let wished =
            (wish != 0).then(|| self.free.iter().position(|(id, _)| *id == wish)).flatten();
        let shared = (wish != 0 && wished.is_none()).then(|| self.key_of(key, wish)).flatten();
        let mut kept = wished.filter(|_| held.contains(&wish)).and_then(|at| self.free.remove(at));
        let entry = self.in_use.entry(shared.filter(suits).unwrap_or(Arc::clone(key)));
        let Reqid { id, users } = entry.or_insert_with(|| {
            let taken = kept.take_if(|(_, last)| suits(last)).or_else(|| {
                self.free.remove(self.free.iter().position(|(id, _)| !held.contains(id))?)
            });
            let id = taken.map_or(self.highest + 1, |(id, _)| id);
            self.highest = self.highest.max(id);
            Reqid { id, users: 0 }
        });
        // One that was held in vain is given back only now.
        self.free.extend(kept);
        *users += 1;
        *id
    }

    /// A free id that was held for a child in vain is given back only now.
    pub(crate) fn let_go(&mut self, id: u32) {
        let held = self.free.iter().position(|(free, _)| *free == id);
        let held = held.and_then(|at| self.free.remove(at));
        self.free.extend(held);
    }

    /// The key under which an id is in use, which is mostly the `likely` one.
    fn key_of(&self, likely: &ReqidKey, id: u32) -> Option<Arc<ReqidKey>> {
        let mut candidates = self.in_use.get_key_value(likely).into_iter().chain(&self.in_use);
        candidates.find(|(_, reqid)| reqid.id == id).map(|(key, _)| Arc::clone(key))
    }

    /// `id` is what `acquire` gave, if there was a wish.
    pub(crate) fn release(&mut self, child: &ChildConfig, key: &Arc<ReqidKey>, id: Option<u32>) {
        if child.reqid != 0 {
            return;
        }
        let key = id.and_then(|id| self.key_of(key, id)).unwrap_or(Arc::clone(key));
        match self.in_use.get_mut(&key) {
            Some(Reqid { users: users @ 2.., .. }) => *users -= 1,
            Some(Reqid { id, .. }) => {
                self.free.push_back((*id, Arc::clone(&key)));
                self.in_use.remove(&key);
            }
            None => {}
        }
    }
}
