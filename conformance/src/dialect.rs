//! All that the runner knows about a protocol.

use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;
use serde::Deserialize;

use crate::counterpart::Counterpart;
use crate::emulator::{Emulator, EmulatorOptions};
use crate::replay::{Daemon, Link};
use crate::scenario::{Scenario, Source};
use crate::template::{Span, Variables};
use crate::vector::Vector;

/// Who sends a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// The client.
    Client,
    /// The daemon.
    Server,
}

/// What a running daemon says that it is.
#[derive(Clone, Debug)]
pub struct Release {
    /// Its name and version, such as `varnishd 7.1.1`.
    pub name: String,
    /// The profile for that release, if there is one.
    pub profile: Option<&'static str>,
}

/// A program that the `wiredouble` binary can stand in for. It gets the arguments after its name.
pub(crate) type DropIn = (&'static str, fn(Vec<OsString>) -> ExitCode);

/// Puts back what a daemon had when this was made.
pub(crate) type Restorer = Box<dyn FnOnce() -> Result<()>>;

/// One protocol's framing, its text form, and its emulator.
///
/// The text form is lossless: `to_frame` gives back the very bytes that `to_text` was given,
/// except that padding, which may hold anything, comes back as zeros.
pub trait Dialect: Sync {
    /// `PROTO` on the command line, and the first part of its vectors' ids.
    fn name(&self) -> &'static str;

    /// Its profiles, with the default first. Empty if it has none.
    fn profiles(&self) -> &'static [&'static str];

    /// The length of the frame that `bytes` begin with, once all of it is there.
    ///
    /// An error means that no frame can begin so.
    fn frame_length(&self, from: Side, bytes: &[u8]) -> Result<Option<usize>>;

    /// The text form of one whole frame.
    fn to_text(&self, from: Side, frame: &[u8]) -> Result<Vec<u8>>;

    /// The frame for a text form.
    fn to_frame(&self, from: Side, text: &[u8]) -> Result<Vec<u8>>;

    /// Whether a final LF in a text form means nothing, so that `'''` may stand on its own line.
    fn ignores_final_newline(&self) -> bool {
        true
    }

    /// Whether the server's frame with this text form leaves a request unanswered.
    fn is_event(&self, _text: &[u8]) -> bool {
        false
    }

    /// Takes a new connection to where requests can be sent: past the greeting and authentication.
    ///
    /// A refused secret is the error `NoAccess`.
    fn open(&self, _link: &mut Link, _daemon: &Daemon) -> Result<()> {
        Ok(())
    }

    /// A variable that follows from others and the secret file's contents, such as `{{auth}}`.
    fn derive(&self, _name: &str, _known: &Variables, _secret: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// What varies from run to run, or is upstream's prose, in an answer to `request`. Both are
    /// text forms; `request` is empty for a greeting.
    fn mask(&self, request: &[u8], answer: &[u8]) -> Vec<Span>;

    /// Asks a daemon, without changing it, which release it is.
    fn identify(&self, daemon: &Daemon) -> Result<Release>;

    /// Notes the settings of a daemon in use that a vector's own cleanup cannot know.
    fn restorer(&self, _daemon: &Daemon) -> Result<Restorer> {
        Ok(Box::new(|| Ok(())))
    }

    /// Starts the emulator.
    fn start(&self, options: &EmulatorOptions) -> Result<Box<dyn Emulator>>;

    /// Starts the emulator as `vector` needs it: with its `setup`, and a peer if it needs one.
    fn start_for(&self, _vector: &Vector, options: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        self.start(options)
    }

    /// Reads a scenario in the protocol's words.
    fn read_scenario(&self, source: Source<'_>) -> Result<Box<dyn Scenario>>;

    /// What it takes to face the protocol's clients.
    fn counterpart(&self) -> &'static dyn Counterpart;

    /// The program, if any, that the binary acts as when that is its name or first argument.
    fn drop_in(&self) -> Option<DropIn> {
        None
    }
}

impl std::fmt::Debug for dyn Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}
