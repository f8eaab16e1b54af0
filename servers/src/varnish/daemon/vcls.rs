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
        if std::mem::replace(&mut self.is_warm, is_warm) != is_warm {
            for condition in &mut self.conditions {
                condition.probed_since = is_warm.then_some(now);
            }
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Vcls {
    list: Vec<Loaded>,
    pub(crate) active: Option<String>,
    /// The earliest `cools_at`, so that most commands need not look.
    next_cooling: Option<Duration>,
}

impl Vcls {
    /// In order of loading.
    pub(crate) fn all(&self) -> &[Loaded] {
        &self.list
    }

    pub(crate) fn all_mut(&mut self) -> &mut [Loaded] {
        &mut self.list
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
        vcl.rank_in_child = self.list.iter().map(|old| old.rank_in_child + 1).max().unwrap_or(0);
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
        self.list.retain(|vcl| !names.contains(&vcl.name));
        for vcl in &mut self.list {
            vcl.users.retain(|user| !names.contains(user));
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
