//! The loaded VCLs and labels, and what depends on what.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use super::Refusal;
use super::health::Condition;
use crate::varnish::VclState;
use crate::varnish::vcl::{Backend, Program};

#[derive(Clone, Debug)]
pub(crate) struct Loaded {
    pub(crate) name: String,
    pub(crate) state: VclState,
    pub(crate) is_warm: bool,
    /// A label has none.
    pub(crate) program: Option<Arc<Program>>,
    /// One for each backend of the program.
    pub(crate) conditions: Vec<Condition>,
    /// A label's VCL, or the labels that a VCL switches to.
    pub(crate) uses: Vec<String>,
    /// The labels and VCLs that depend on this one, oldest dependency first.
    pub(crate) users: Vec<String>,
    /// Its place in the child's own list.
    pub(crate) rank_in_child: u64,
    /// For each request that is in it, the name of the VCL or label that led there.
    pub(crate) holds: Vec<String>,
    /// Only the child still has it, for the sake of its holds.
    pub(crate) is_discarded: bool,
    cools_at: Option<Duration>,
}

impl Loaded {
    pub(crate) fn new(
        name: &str,
        state: VclState,
        program: Option<Program>,
        now: Duration,
    ) -> Self {
        let is_warm = state != VclState::Cold;
        let count = program.as_ref().map_or(0, |program| program.backends.len());
        Self {
            name: name.into(),
            state,
            is_warm,
            program: program.map(Arc::new),
            conditions: vec![Condition::new(now, is_warm); count],
            uses: Vec::new(),
            users: Vec::new(),
            rank_in_child: 0,
            holds: Vec::new(),
            is_discarded: false,
            cools_at: None,
        }
    }

    pub(crate) fn is_label(&self) -> bool {
        self.state == VclState::Label
    }

    pub(crate) fn target(&self) -> Option<&str> {
        self.uses.first().filter(|_| self.is_label()).map(String::as_str)
    }

    pub(crate) fn backends(&self) -> &[Backend] {
        self.program.as_ref().map_or(&[], |program| &program.backends)
    }

    /// The bytes of its sources.
    pub(crate) fn size(&self) -> usize {
        let sources = self.program.iter().flat_map(|program| &program.sources);
        self.name.len() + sources.map(|source| source.text.len()).sum::<usize>()
    }

    pub(crate) fn set_warm(&mut self, is_warm: bool, now: Duration) {
        self.cools_at = None;
        self.is_warm = is_warm;
        self.switch_probes(now);
    }

    /// A VCL that is to be cold stays `busy` until its last request has ended.
    pub(crate) fn temperature(&self) -> &'static str {
        match (self.is_warm, self.holds.is_empty()) {
            (true, _) => "warm",
            (false, false) => "busy",
            (false, true) => "cold",
        }
    }

    fn switch_probes(&mut self, now: Duration) {
        let are_on = self.is_warm || !self.holds.is_empty();
        for condition in &mut self.conditions {
            condition.probed_since = are_on.then(|| condition.probed_since.unwrap_or(now));
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Vcls {
    list: Vec<Loaded>,
    /// Discarded VCLs that are still held. Their names are free again.
    lingering: Vec<Loaded>,
    pub(crate) active: Option<String>,
    /// The earliest `cools_at`, so that most commands need not look.
    next_cooling: Option<Duration>,
}

impl Vcls {
    /// In order of loading.
    pub(crate) fn all(&self) -> &[Loaded] {
        &self.list
    }

    /// [`all`](Self::all), and then the discarded ones that linger.
    pub(crate) fn with_discarded(&self) -> impl Iterator<Item = &Loaded> {
        self.list.iter().chain(&self.lingering)
    }

    /// By its place in [`with_discarded`](Self::with_discarded).
    pub(crate) fn at(&self, place: usize) -> &Loaded {
        self.list.get(place).unwrap_or_else(|| &self.lingering[place - self.list.len()])
    }

    pub(crate) fn at_mut(&mut self, place: usize) -> &mut Loaded {
        let count = self.list.len();
        self.list.get_mut(place).unwrap_or_else(|| &mut self.lingering[place - count])
    }

    /// Whether it is the active one, and not a discarded one of the same name.
    pub(crate) fn serves(&self, vcl: &Loaded) -> bool {
        !vcl.is_discarded && self.is_active(&vcl.name)
    }

    /// How many depend on it, as the child counts: a VCL keeps its labels while it lingers.
    pub(crate) fn count_users(&self, vcl: &Loaded) -> usize {
        let lingering = self.lingering.iter().filter(|old| old.uses.contains(&vcl.name));
        vcl.users.len() + if vcl.is_label() { lingering.count() } else { 0 }
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Loaded> {
        self.list.iter().find(|vcl| vcl.name == name)
    }

    pub(crate) fn require(&mut self, name: &str) -> Result<&mut Loaded, Refusal> {
        (self.list.iter_mut().find(|vcl| vcl.name == name))
            .ok_or_else(|| Refusal::param(format!("No VCL named {name} known\n")))
    }

    /// The program of that name, or the one behind that label.
    pub(crate) fn program(&self, name: &str) -> Option<&Program> {
        self.get(self.get(name)?.target().unwrap_or(name))?.program.as_deref()
    }

    pub(crate) fn is_active(&self, name: &str) -> bool {
        self.active.as_deref() == Some(name)
    }

    pub(crate) fn add(&mut self, mut vcl: Loaded) {
        vcl.rank_in_child =
            self.with_discarded().map(|old| old.rank_in_child + 1).max().unwrap_or(0);
        self.list.push(vcl);
    }

    /// Replaces what `user` depends on.
    pub(crate) fn link(&mut self, user: &str, uses: Vec<String>) {
        for vcl in &mut self.list {
            vcl.users.retain(|other| other != user);
            if uses.contains(&vcl.name) {
                vcl.users.push(user.into());
            }
        }
        if let Ok(vcl) = self.require(user) {
            vcl.uses = uses;
        }
    }

    pub(crate) fn remove(&mut self, names: &BTreeSet<String>) {
        let removed = self.list.extract_if(.., |vcl| names.contains(&vcl.name));
        for vcl in removed.filter(|vcl| !vcl.holds.is_empty()) {
            let (state, users) = (VclState::Cold, Vec::new());
            self.lingering.push(Loaded { state, users, is_warm: false, is_discarded: true, ..vcl });
        }
        for vcl in &mut self.list {
            vcl.users.retain(|user| !names.contains(user));
        }
        for vcl in &mut self.lingering {
            vcl.uses.retain(|used| !names.contains(used));
        }
    }

    /// Lets a request into the VCL of that name, or the one behind that label.
    pub(crate) fn hold(&mut self, name: &str) -> Result<(), Refusal> {
        let target = self.require(name)?.target().unwrap_or(name).to_owned();
        let vcl = self.require(&target)?;
        if !vcl.is_warm {
            return Err(Refusal::cant(format!("no request can enter '{name}', as it is not warm")));
        }
        vcl.holds.push(name.into());
        Ok(())
    }

    /// Ends a hold that was taken by that name or on a VCL of that name, in the oldest such VCL.
    /// Gives `None` if there is none.
    pub(crate) fn release(&mut self, name: &str, now: Duration) -> Option<()> {
        let hold = |vcl: &Loaded| {
            let by_label = (vcl.name == name && !vcl.holds.is_empty()).then_some(0);
            vcl.holds.iter().position(|held| held == name).or(by_label)
        };
        let all = self.list.iter_mut().chain(&mut self.lingering);
        let (hold, vcl) = (all.filter_map(|vcl| Some((hold(vcl)?, vcl))))
            .min_by_key(|(_, vcl)| vcl.rank_in_child)?;
        vcl.holds.remove(hold);
        vcl.switch_probes(now);
        self.lingering.retain(|vcl| !vcl.holds.is_empty());
        Some(())
    }

    /// Requests end with their child.
    pub(crate) fn release_all(&mut self) {
        self.lingering.clear();
        for vcl in &mut self.list {
            vcl.holds.clear();
        }
    }

    /// Starts the countdown of each `auto` VCL that nothing needs, and stops that of the others.
    pub(crate) fn plan_cooling(&mut self, at: Duration) {
        for vcl in &mut self.list {
            let is_needed = self.active.as_ref() == Some(&vcl.name)
                || !vcl.users.is_empty()
                || !vcl.uses.is_empty();
            let may_cool = vcl.state == VclState::Auto && vcl.is_warm && !is_needed;
            vcl.cools_at = may_cool.then(|| vcl.cools_at.unwrap_or(at));
        }
        self.next_cooling = self.list.iter().filter_map(|vcl| vcl.cools_at).min();
    }

    pub(crate) fn cool_down(&mut self, now: Duration) {
        let is_due = |time: Option<Duration>| time.is_some_and(|time| time <= now);
        if is_due(self.next_cooling) {
            let due = self.list.iter_mut().filter(|vcl| is_due(vcl.cools_at));
            for vcl in due {
                vcl.set_warm(false, now);
            }
            self.next_cooling = self.list.iter().filter_map(|vcl| vcl.cools_at).min();
        }
    }

    /// A new child knows nothing of health. It gets the VCLs in rounds, each after what it uses.
    pub(crate) fn hand_to_child(&mut self, now: Duration) {
        let mut handed = BTreeSet::new();
        let mut waiting: Vec<_> = self.list.iter_mut().collect();
        while !waiting.is_empty() {
            waiting.retain_mut(|vcl| {
                let is_ready = vcl.uses.iter().all(|used| handed.contains(used));
                if is_ready {
                    vcl.rank_in_child = handed.len() as u64;
                    for one in &mut vcl.conditions {
                        one.renew(now, vcl.is_warm);
                    }
                    handed.insert(vcl.name.clone());
                }
                !is_ready
            });
        }
    }
}
