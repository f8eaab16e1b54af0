//! Scenario files: seeding, stubs, faults and timed events for an emulator, without Rust.

mod action;
mod entries;
mod file;
mod json;
mod play;
mod source;
mod stage;
mod timeline;
mod value;

use std::ops::Deref;

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use wiredouble::Server;
use wiredouble::model::Model;

pub(crate) use self::entries::{Secrets, keys_of};
pub(crate) use self::file::read;
#[cfg(feature = "varnish")]
pub(crate) use self::file::{Script, read_script};
pub(crate) use self::json::LONGEST_LINE;
pub use self::source::Source;
pub(crate) use self::value::{Data, Parsed, Time, bytes_in, bytes_out, seconds_out};
use crate::emulator::{Emulator, EmulatorOptions, Running};

/// The JSON Schema of a scenario file.
pub(crate) const SCHEMA: &str = include_str!("schema.json");

/// A scenario that has been read. It can be played any number of times.
pub trait Scenario: Send + Sync {
    /// The profile that it names.
    fn profile(&self) -> Option<&'static str>;

    /// Starts an emulator that plays it. Where both name a setting, `options` wins.
    fn start(&self, options: &EmulatorOptions) -> Result<Box<dyn Emulator>>;

    /// Reads a line of the control channel in its protocol's words, but does not carry it out.
    fn check_request(&self, line: &[u8]) -> Result<()>;
}

/// What a protocol adds to the scenario format.
pub(crate) trait Vocabulary: 'static {
    type Model: Model;
    type Handle: Deref<Target = Server<Self::Model>> + Send + Sync;
    /// The `[options]` table.
    type Options: DeserializeOwned + Default + Send + Sync;
    /// An enum of struct variants, with one for each value of `do`.
    type Action: DeserializeOwned + Clone + Send + Sync;
    /// One message in a stub's answer.
    type Reply: DeserializeOwned + Clone + Into<<Self::Model as Model>::Reply> + Send + Sync;

    fn start(options: &EmulatorOptions, own: &Self::Options) -> Result<Running<Self::Handle>>;

    /// Gives what the Rust method of the action's name returns.
    fn perform(handle: &Self::Handle, action: Self::Action) -> Result<Value>;

    /// The `arguments` of a request in the journal.
    fn arguments(request: &<Self::Model as Model>::Request, secrets: Secrets) -> Value;

    /// The keys of a reply in the journal.
    fn reply(reply: &<Self::Model as Model>::Reply, secrets: Secrets) -> Map<String, Value>;
}
