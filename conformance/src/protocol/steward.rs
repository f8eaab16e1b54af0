//! What the runner knows about a daemon that belongs to someone: how to read its state, which
//! requests would harm it, and how to put things back.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::Result;

use crate::wire::Inspector;

/// The side of a [`Protocol`](super::Protocol) that looks after a running daemon. Nothing here changes it.
pub trait Steward: Sync {
    /// Requests that any living daemon answers somehow.
    fn probes(&self) -> &'static [&'static str];

    /// How `plan` could harm the daemon's owner, as in "stops the child".
    fn hazard(&self, plan: &Plan, daemon: &mut Inspector<'_>) -> Result<Option<String>>;

    /// The present state of all that `plan` could change.
    fn holdings(&self, _plan: &Plan, _daemon: &mut Inspector<'_>) -> Result<Holdings> {
        Ok(Holdings::new())
    }

    /// The request that takes a thing back to what it was, if there is one.
    fn undo(&self, _change: &Change) -> Option<Vec<u8>> {
        None
    }

    /// The setting of the owner's, if any, that explains all that `answer` has otherwise than
    /// `expected`. Both are text forms.
    fn excuse(
        &self,
        _expected: &str,
        _answer: &str,
        _daemon: &mut Inspector<'_>,
    ) -> Result<Option<String>> {
        Ok(None)
    }
}

/// What a vector is about to send.
pub struct Plan {
    /// Runs of bytes, each of which may begin with a request. A request may be in several.
    pub(crate) streams: Vec<Vec<u8>>,
    /// Whether the vector says that it changes the daemon. If not, it expects refusals.
    pub(crate) means_to_change: bool,
    /// Whether the daemon is a release that is known to refuse what the vector expects it to.
    pub(crate) is_recorded_release: bool,
}

/// A part of a daemon's state.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Thing {
    /// Such as `parameter`.
    pub(crate) kind: &'static str,
    /// Empty where there is only one of the kind.
    pub(crate) name: String,
}

impl Thing {
    pub(crate) fn new(kind: &'static str, name: impl Into<String>) -> Self {
        Self { kind, name: name.into() }
    }
}

impl fmt::Display for Thing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(format!("the {} {}", self.kind, self.name).trim_end())
    }
}

/// The value of each thing. `None` is for one that is absent, and that the vector may make.
pub(crate) type Holdings = BTreeMap<Thing, Option<String>>;

/// A thing that is not as it was. `None` is absent.
pub struct Change {
    pub(crate) thing: Thing,
    pub(crate) was: Option<String>,
    pub(crate) is: Option<String>,
}
