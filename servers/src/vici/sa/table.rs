//! All IKE SAs, and the work that waits to be done on them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use super::linked::Review;
use super::{IkeSa, IkeState, Task};
use crate::model::ConnectionId;
use crate::vici::config::{IkeConfig, REMOTE};
use crate::vici::model::{Daemon, TEST};
use crate::vici::state::ReqidKey;
use crate::vici::value::{Host, Mark, UNIQUE, UNIQUE_PER_DIRECTION};

/// How often the two daemons may set each other off, with no time passing.
const MOST_TURNS: u32 = 100;

/// An SA by its unique id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Ike(u32),
    Child(u32),
}

/// Work that waits until the SA being worked on is back in the table, so that nothing recurses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Job {
    Drive(u32),
    Close(u32),
    EndChild(u32),
    /// A reauthentication looks at its peer's certificates again once it is up.
    Review(u32, Review),
    TerminateNext(ConnectionId),
}

#[derive(Debug, Default)]
pub(crate) struct Sas {
    all: BTreeMap<u32, Box<IkeSa>>,
    /// The digest of each SA's configuration and its id, to find the SAs of one configuration.
    by_config: BTreeSet<(u64, u32)>,
    /// Each child's IKE SA.
    pub(super) parents: BTreeMap<u32, u32>,
    /// When each SA next has something to do, and its id.
    alarms: BTreeSet<(Duration, u32)>,
    pub(super) jobs: VecDeque<Job>,
    /// Jobs that wait until the other daemon has had its turn.
    pub(super) after_peer: Vec<Job>,
    last_ike_id: u32,
    last_child_id: u32,
    pub(super) last_mark: u32,
    pub(super) last_interface_id: u32,
}

/// Replaces `%unique` and `%unique-dir` in a pair with numbers that follow `last`.
pub(super) fn allot(pair: [u32; 2], last: &mut u32) -> [u32; 2] {
    let per_direction = pair.contains(&UNIQUE_PER_DIRECTION);
    let mut shared = None;
    pair.map(|value| match shared {
        _ if ![UNIQUE, UNIQUE_PER_DIRECTION].contains(&value) => value,
        Some(number) if !per_direction => number,
        _ => {
            *last = last.wrapping_add(1);
            *shared.insert(*last)
        }
    })
}

impl Sas {
    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &IkeSa> {
        self.with_id_or_all(None)
    }

    pub(crate) fn get(&self, id: u32) -> Option<&IkeSa> {
        self.all.get(&id).map(|sa| &**sa)
    }

    pub(crate) fn has(&self, target: Target) -> bool {
        match target {
            Target::Ike(id) => self.all.contains_key(&id),
            Target::Child(id) => self.parents.contains_key(&id),
        }
    }

    /// The id that the next SA of this kind will get.
    pub(crate) fn coming_id(&self, like: Target) -> u32 {
        match like {
            Target::Ike(_) => self.last_ike_id.wrapping_add(1),
            Target::Child(_) => self.last_child_id.wrapping_add(1),
        }
    }

    pub(crate) fn with_id_or_all(
        &self,
        id: Option<u32>,
    ) -> impl DoubleEndedIterator<Item = &IkeSa> {
        self.all.range(id.map_or(0..=u32::MAX, |id| id..=id)).map(|(_, sa)| &**sa)
    }

    /// Those whose configuration charon takes for the same as `config`.
    pub(crate) fn like(
        &self,
        config: &IkeConfig,
    ) -> impl DoubleEndedIterator<Item = &IkeSa> + use<'_> {
        let ids = self.by_config.range((config.digest, 0)..=(config.digest, u32::MAX));
        ids.filter_map(|(_, id)| self.all.get(id)).map(|sa| &**sa)
    }

    pub(crate) fn next_alarm(&self) -> Option<Duration> {
        self.alarms.first().map(|&(time, _)| time)
    }

    pub(super) fn due(&self, now: Duration) -> Option<u32> {
        self.alarms.first().filter(|&&(time, _)| time <= now).map(|&(_, id)| id)
    }

    pub(crate) fn alarm_count(&self) -> usize {
        self.alarms.len()
    }

    /// A new SA, which is in the table once it has been put back.
    pub(super) fn create(&mut self, config: &Arc<IkeConfig>, is_initiator: bool) -> Box<IkeSa> {
        let mut sa = Box::new(IkeSa::new(self.next_ike_id(), config, is_initiator));
        sa.is_named = false;
        if is_initiator {
            self.name(&mut sa, config);
        }
        sa
    }

    /// Has a responder go by another connection's addresses and proposals.
    pub(super) fn reconfigure(&mut self, sa: &mut IkeSa, config: &Arc<IkeConfig>) {
        if !Arc::ptr_eq(&sa.config, config) {
            self.by_config.remove(&(sa.config.digest, sa.id));
            (sa.config, sa.is_named) = (Arc::clone(config), false);
        }
    }

    /// Has an SA serve a connection, which gives it a name and its interface ids.
    pub(super) fn name(&mut self, sa: &mut IkeSa, config: &Arc<IkeConfig>) {
        self.reconfigure(sa, config);
        if !sa.is_named {
            sa.is_named = true;
            sa.interface_ids = allot(config.interface_ids, &mut self.last_interface_id);
        }
    }

    /// A trap is a child SA to charon, so it uses up an id and any unique numbers that it asks for.
    pub(crate) fn number_trap(&mut self, key: &mut ReqidKey) {
        self.next_child_id();
        let values = allot(key.marks.map(|mark| mark.value), &mut self.last_mark);
        key.marks = [0, 1].map(|side| Mark { value: values[side], ..key.marks[side] });
        key.interface_ids = allot(key.interface_ids, &mut self.last_interface_id);
    }

    pub(super) fn skip_ids(&mut self, last: u32) {
        (self.last_ike_id, self.last_child_id) = (last, last);
    }

    pub(super) fn next_ike_id(&mut self) -> u32 {
        self.last_ike_id = self.last_ike_id.wrapping_add(1);
        self.last_ike_id
    }

    pub(super) fn next_child_id(&mut self) -> u32 {
        self.last_child_id = self.last_child_id.wrapping_add(1);
        self.last_child_id
    }

    pub(super) fn put_back(&mut self, mut sa: Box<IkeSa>) {
        if let Some(time) = sa.alarm.take() {
            self.alarms.remove(&(time, sa.id));
        }
        if sa.is_gone() {
            self.by_config.remove(&(sa.config.digest, sa.id));
            return;
        }
        sa.free_blank_parts();
        sa.alarm = sa.next_alarm();
        if let Some(time) = sa.alarm {
            self.alarms.insert((time, sa.id));
        }
        self.by_config.insert((sa.config.digest, sa.id));
        self.all.insert(sa.id, sa);
    }
}

impl Daemon<'_> {
    /// Takes an SA out of the table for the length of `work`.
    pub(crate) fn with_sa<T>(
        &mut self,
        id: u32,
        work: impl FnOnce(&mut Self, &mut IkeSa) -> T,
    ) -> Option<T> {
        let mut sa = self.state.sas.all.remove(&id)?;
        let outcome = work(self, &mut sa);
        self.state.sas.put_back(sa);
        Some(outcome)
    }

    /// The same for an IKE SA or for the one that has a child.
    pub(crate) fn with_target<T>(
        &mut self,
        target: Target,
        work: impl FnOnce(&mut Self, &mut IkeSa) -> T,
    ) -> Option<T> {
        match target {
            Target::Ike(id) => self.with_sa(id, work),
            Target::Child(id) => self.with_sa(*self.state.sas.parents.get(&id)?, work),
        }
    }

    /// Runs the jobs of both daemons, in turns.
    pub(crate) fn run_jobs(&mut self) {
        for turn in 0.. {
            if turn == MOST_TURNS {
                let what = "a daemon and a peer that keep closing and restarting a tunnel";
                self.unsupported(TEST, what.into());
            }
            let goes_on = turn < MOST_TURNS;
            self.run_own_jobs(goes_on);
            self.there(|other| other.run_own_jobs(goes_on));
            let is_idle = |sas: &Sas| sas.jobs.is_empty() && sas.after_peer.is_empty();
            if is_idle(&self.state.sas) && self.other.as_ref().is_none_or(|it| is_idle(&it.sas)) {
                return;
            }
        }
    }

    fn run_own_jobs(&mut self, drives: bool) {
        let Sas { jobs, after_peer, .. } = &mut self.state.sas;
        jobs.extend(after_peer.drain(..));
        while let Some(job) = self.state.sas.jobs.pop_front() {
            match job {
                Job::Drive(_) if !drives => {}
                Job::Drive(id) => {
                    self.with_sa(id, Self::drive);
                }
                Job::Close(id) => {
                    self.with_sa(id, |daemon, sa| daemon.close(sa, false));
                }
                Job::EndChild(id) => {
                    self.with_target(Target::Child(id), |daemon, sa| daemon.end_child(sa, id));
                }
                Job::Review(id, review) => {
                    self.with_sa(id, |daemon, sa| daemon.review(sa, review));
                }
                Job::TerminateNext(client) => self.terminate_next(client),
            }
        }
    }

    pub(crate) fn destroy_all(&mut self) {
        for id in Vec::from_iter(self.state.sas.all.keys().copied()) {
            self.with_sa(id, Self::destroy);
        }
    }

    /// Ends an SA with all that it holds, and with no event.
    pub(crate) fn destroy(&mut self, sa: &mut IkeSa) {
        sa.state = IkeState::Destroying;
        for plan in sa.work.queued.iter().filter_map(Task::plan).chain(&sa.work.first_child) {
            self.abandon(plan);
        }
        if self.state.release.destroys_oldest_child_first {
            sa.children.reverse();
        }
        while let Some(child) = sa.children.pop() {
            self.forget_child(&child);
        }
        let leased = std::mem::take(&mut sa.virtual_ips[REMOTE]);
        self.release_leases(sa, leased);
        self.report_end(sa.id);
    }

    pub(super) fn release_leases(&mut self, sa: &IkeSa, addresses: Vec<IpAddr>) {
        for address in addresses {
            let pools = &mut self.state.pools;
            let mut names = sa.config.pools();
            if names.any(|name| {
                pools.get_mut(name).is_some_and(|pool| pool.release(sa.user(), address))
            }) {
                self.say(
                    sa,
                    "CFG",
                    1,
                    format_args!("lease {} by '{}' went offline", Host(address), sa.user()),
                );
            }
        }
    }
}
