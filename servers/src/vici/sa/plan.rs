//! A child that is yet to be negotiated, and the numbers that it gets.

use std::sync::Arc;

use super::ChildSa;
use super::table::{Sas, allot};
use crate::vici::config::ChildConfig;
use crate::vici::model::Daemon;

/// What tells children with the same selectors apart. In each pair, 0 is none.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Tags {
    pub(super) marks: [u32; 2],
    pub(super) interface_ids: [u32; 2],
}

/// `first`, but `second` on a side where that has none.
pub(in crate::vici) fn either(first: [u32; 2], second: [u32; 2]) -> [u32; 2] {
    [0, 1].map(|side| if first[side] == 0 { second[side] } else { first[side] })
}

impl ChildSa {
    pub(super) fn tags(&self) -> Tags {
        Tags { marks: self.key.marks.map(|mark| mark.value), interface_ids: self.key.interface_ids }
    }
}

impl Daemon<'_> {
    /// Gives up a child that was never installed.
    pub(super) fn abandon(&mut self, plan: &Plan) {
        if self.state.release.holds_reqids && plan.reqid != 0 {
            self.state.reqids.let_go(plan.reqid);
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::vici) struct Plan {
    pub(super) config: Arc<ChildConfig>,
    /// What it asks a configured peer for, if that is less than `config` allows.
    pub(super) narrowed: Option<Arc<ChildConfig>>,
    /// The key exchange that it tries first, if not the first of `config`.
    pub(super) guess: Option<&'static str>,
    /// Whether that key exchange has been refused.
    pub(super) is_retry: bool,
    /// The request id of the SA or trap that it follows, or 0.
    pub(super) reqid: u32,
    /// Those of the SA that it follows, as far as they go before the ones in `config`.
    pub(super) inherited: Tags,
    /// These two are given by [`Self::number`].
    pub(super) id: u32,
    pub(super) tags: Tags,
}

impl Plan {
    pub(super) fn new(config: &Arc<ChildConfig>, reqid: u32) -> Self {
        let (config, [inherited, tags]) = (Arc::clone(config), Default::default());
        Self { config, narrowed: None, guess: None, is_retry: false, reqid, inherited, id: 0, tags }
    }

    /// For a child that takes the place of `old`, or else for a new one.
    pub(super) fn replacing(config: &Arc<ChildConfig>, old: Option<&ChildSa>) -> Self {
        let (reqid, inherited) = old.map(|old| (old.reqid, old.tags())).unwrap_or_default();
        Self { inherited, ..Self::new(config, reqid) }
    }

    pub(super) fn asked(&self) -> &ChildConfig {
        self.narrowed.as_ref().unwrap_or(&self.config)
    }

    /// Each try uses up an id and the `%unique` numbers that it asks for, even one that fails.
    pub(super) fn number(&mut self, sas: &mut Sas) {
        let marks = either(self.inherited.marks, self.config.marks.map(|mark| mark.value));
        let interface_ids = either(self.inherited.interface_ids, self.config.interface_ids);
        self.id = sas.next_child_id();
        self.tags = Tags {
            marks: allot(marks, &mut sas.last_mark),
            interface_ids: allot(interface_ids, &mut sas.last_interface_id),
        };
    }
}
