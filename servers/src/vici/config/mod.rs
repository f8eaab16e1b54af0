//! What `load-conn` takes: every option of swanctl.conf, checked in the order in which it comes.

mod algorithms;
mod auth;
mod child;
mod connection;
mod proposal;
mod reader;
mod selection;
mod standing;
mod weight;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

pub(super) use algorithms::{Slot, implemented};
pub(super) use auth::{AuthClass, Round};
pub(super) use child::{Action, ChildConfig, Mode};
pub(super) use connection::{CertificatePolicy, Connection, IkeConfig, Unique};
pub(super) use proposal::{Proposal, Protocol};
pub(super) use reader::{Item, Reader};
pub(super) use selection::Selection;
use standing::Gaps;
pub(super) use standing::option_names;
pub(super) use weight::STRING;

use super::profile::Release;
use super::request::Refusal;
use super::state::Credentials;

/// The most items in one list of a connection. Comparing selectors takes the square of it.
const MAX_LIST: usize = 4096;

/// The two ends of a tunnel, as indexes into pairs.
pub(super) const LOCAL: usize = 0;
pub(super) const REMOTE: usize = 1;

/// Reads connections. As in charon, a certificate stays loaded even if its connection is refused.
pub(super) struct Loader<'a, 'r> {
    pub(super) reader: &'a mut Reader<'r>,
    pub(super) release: &'static Release,
    pub(super) credentials: &'a mut Credentials,
    /// Lines for the log.
    pub(super) notes: &'a mut Vec<String>,
}

/// Why one option was not taken.
pub(super) enum Rejection {
    Invalid,
    Unknown,
    Refused(Refusal),
}

impl From<Refusal> for Rejection {
    fn from(refusal: Refusal) -> Self {
        Self::Refused(refusal)
    }
}

impl Rejection {
    /// `what` is the kind of thing that is being loaded.
    pub(super) fn of(self, key: &str, what: &str) -> Refusal {
        match self {
            Self::Invalid => format!("invalid value for: {key}, {what} discarded").into(),
            Self::Unknown => format!("unknown option: {key}, {what} discarded").into(),
            Self::Refused(refusal) => refusal,
        }
    }
}

pub(super) fn valid<T>(value: Option<T>) -> Result<T, Rejection> {
    value.ok_or(Rejection::Invalid)
}

fn push<T>(list: &mut Vec<T>, item: T) -> Result<(), Rejection> {
    if list.len() >= MAX_LIST {
        return Err(Refusal::over_limit(format_args!("{MAX_LIST} items in a list")).into());
    }
    list.push(item);
    Ok(())
}

/// A limit or a time, where all bits set mean that none was given.
fn given(value: Option<u64>) -> Result<Option<u64>, Rejection> {
    valid(value).map(|value| Some(value).filter(|&value| value != u64::MAX))
}

fn digest(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Options that change nothing that VICI shows, but tell one configuration from another.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Hidden(BTreeMap<String, u64>);

impl Hidden {
    fn set<T: Hash + PartialEq>(&mut self, key: &str, value: T, default: T) {
        match value == default {
            true => self.0.remove(key),
            false => self.0.insert(key.to_owned(), digest(value)),
        };
    }
}
