//! The vector format, as `docs/vectors.md` and `vectors/schema.json` describe it.

mod item;
mod load;
mod profiles;
mod samples;

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::Value;

pub use self::item::Item;
pub(crate) use self::item::{Expectation, Items};
pub use self::load::load;
pub(crate) use self::load::{built_in, check_name, parse_file};
pub(crate) use self::profiles::age;
use crate::format::Basis;
use crate::wire::{Dialect, Side};

/// What a vector needs of a daemon, beyond being able to read from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Need {
    /// Leave to change it, under names of the vector's own, and to undo that.
    #[value(skip)]
    Changes,
    /// It was just started, has nothing loaded, and nobody depends on it: it may be restarted.
    Fresh,
    /// The IKE peer that docs/vici.md describes is there.
    Peer,
}

/// One check, with its expected bytes.
#[derive(Clone, Debug)]
pub struct Vector {
    /// `<protocol>/<area>/<name>`
    pub id: String,
    /// Its protocol.
    pub dialect: &'static dyn Dialect,
    /// The file and line that it was read from.
    pub place: String,
    /// Its TOML, as a file of its own.
    pub(crate) toml: String,
    /// Whether it comes with the runner.
    pub(crate) is_built_in: bool,
    body: Body,
}

impl std::ops::Deref for Vector {
    type Target = Body;

    fn deref(&self) -> &Body {
        &self.body
    }
}

/// A `[[vector]]` table.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Body {
    name: String,
    /// One sentence on what it checks.
    pub checks: String,
    /// Where its expected bytes come from.
    pub basis: Basis,
    /// The document or the releases behind `basis`.
    pub source: Option<String>,
    /// The profiles under which it holds; all if empty.
    #[serde(default)]
    pub profiles: Vec<String>,
    /// What it needs of a daemon.
    #[serde(default)]
    pub needs: Vec<Need>,
    /// What must be true of a running daemon for it to answer so, in its protocol's words.
    #[serde(default)]
    pub presumes: Vec<String>,
    /// How the daemon must have been started, in words that the protocol's launchers know.
    #[serde(default)]
    pub setup: BTreeMap<String, String>,
    /// Frames that may arrive at any time and are passed over.
    #[serde(default)]
    pub(crate) ignore: Items,
    #[serde(default, rename = "step")]
    pub(crate) steps: Vec<Step>,
    /// Frames that undo the changes. They are sent whatever happened, and their answers unchecked.
    #[serde(default)]
    pub(crate) cleanup: Items,
    /// What a client is asked to do while the steps play its server.
    #[serde(default, rename = "operation")]
    pub(crate) operations: Vec<Operation>,
    /// What a client's adapter must declare, beyond its operations.
    #[serde(default)]
    pub(crate) capabilities: Vec<String>,
    pub(crate) codec: Option<Codec>,
    pub(crate) derive: Option<Derivation>,
}

/// A `[[vector.step]]` table: send, then expect, on one connection.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Step {
    /// The connection's name. It is opened when first named, and again after a close.
    #[serde(default)]
    pub(crate) on: String,
    /// Opens the connection on this other port of the daemon.
    pub(crate) port: Option<String>,
    /// Opens the connection to the daemon's peer instead.
    #[serde(default)]
    pub(crate) peer: bool,
    /// Opens the connection without taking the greeting or authenticating.
    #[serde(default)]
    pub(crate) raw: bool,
    #[serde(default)]
    pub(crate) send: Items,
    pub(crate) expect: Option<Expectation>,
    /// Takes the place of `expect` under the profiles that it names.
    #[serde(default)]
    pub(crate) expect_in: BTreeMap<String, Expectation>,
    /// Repeats the step until it passes, for state that settles by itself.
    #[serde(default)]
    pub(crate) retry: bool,
    /// How long a recorder waits for further frames.
    pub(crate) settle_ms: Option<u16>,
    /// What the holes of `expect` held, in order, for playing the server.
    #[serde(default)]
    pub(crate) samples: Vec<String>,
    /// A client may leave this step out.
    #[serde(default)]
    pub(crate) optional: bool,
}

/// A `[[vector.operation]]` table: one request to a client's adapter, and what may come of it.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Operation {
    pub(crate) ask: Value,
    /// How long to wait before asking.
    #[serde(default)]
    pub(crate) after_ms: u16,
    /// The right result. Without this and `one_of`, any will do.
    pub(crate) result: Option<Value>,
    #[serde(default)]
    pub(crate) one_of: Vec<Value>,
    pub(crate) error: Option<Erring>,
}

/// Whether an operation must end in an error, or only may.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Erring {
    Required,
    Allowed,
    /// Required of a client that has reported one where it was allowed. No other can be judged.
    #[serde(rename = "as-before")]
    AsBefore,
}

impl Step {
    pub(crate) fn expectation(&self, profile: Option<&str>) -> Option<&Expectation> {
        let is_for_it = |range: &str| profile.is_some_and(|it| profiles::covers(range, it));
        let own = self.expect_in.iter().find(|(range, _)| is_for_it(range));
        own.map(|(_, expectation)| expectation).or(self.expect.as_ref())
    }
}

/// A frame in both forms. With only one of them, it must be refused.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Codec {
    pub(crate) from: Side,
    pub(crate) bytes: Option<String>,
    pub(crate) text: Option<String>,
}

/// A value that follows from others, such as the answer to a challenge.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Derivation {
    pub(crate) variable: String,
    pub(crate) given: BTreeMap<String, String>,
    pub(crate) secret: String,
    pub(crate) expect: String,
}

impl Vector {
    /// Whether it is a conversation with a server, as opposed to a check of a client or a codec.
    pub fn is_conversation(&self) -> bool {
        !self.steps.is_empty() && !self.is_for_clients()
    }

    /// Whether it checks a client, with the runner as its server.
    pub fn is_for_clients(&self) -> bool {
        !self.operations.is_empty()
    }

    /// The profiles to run it under: a single `None` where the protocol has none, or it needs none.
    pub fn runs(&self) -> Vec<Option<&'static str>> {
        match self.dialect.profiles() {
            all if all.is_empty() || !self.is_conversation() => vec![None],
            all => all.iter().copied().filter(|p| self.holds_under(p)).map(Some).collect(),
        }
    }

    pub(crate) fn holds_under(&self, profile: &str) -> bool {
        self.profiles.is_empty() || self.profiles.iter().any(|own| profiles::covers(own, profile))
    }

    /// Whether it has answers for this profile, as one that was recorded before it came has not.
    pub(crate) fn knows(&self, profile: Option<&str>) -> bool {
        self.steps
            .iter()
            .all(|step| step.expect_in.is_empty() || step.expectation(profile).is_some())
    }

    /// The name of one run: the id, with `@profile` if there is one.
    pub fn label(&self, profile: Option<&str>) -> String {
        profile.map_or_else(|| self.id.clone(), |profile| format!("{}@{profile}", self.id))
    }
}
