//! How a protocol is spoken and written down.

use anyhow::{Result, bail};
use serde::Deserialize;

use super::{Link, Measure, Premise, Target};
use crate::format::{Relations, Span, Variables};

/// Who sends a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, serde::Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    /// The client.
    Client,
    /// The daemon.
    Server,
}

/// One protocol's framing and text form, and what its vectors may say.
///
/// The text form is lossless: `to_frame` gives back the very bytes that `to_text` was given,
/// except that padding, which may hold anything, comes back as zeros.
pub trait Dialect: Sync {
    /// `PROTO` on the command line, and the first part of its vectors' ids.
    fn name(&self) -> &'static str;

    /// Its profiles, with the default first. Empty if it has none.
    fn profiles(&self) -> &'static [&'static str];

    /// The profile called `name`.
    fn profile(&self, name: &str) -> Result<&'static str> {
        match self.profiles() {
            all if let Some(profile) = all.iter().find(|profile| **profile == name) => Ok(profile),
            [] => bail!("{} has no profiles, so it cannot take {name:?}", self.name()),
            [others @ .., last] => {
                bail!(
                    "{} has no profile {name:?}; it has {} and {last}",
                    self.name(),
                    others.join(", ")
                )
            }
        }
    }

    /// The command in the first line of a request's text form.
    fn command_in<'a>(&self, line: &'a str) -> Option<&'a str> {
        line.split_whitespace().next().map(|word| word.trim_matches('"'))
    }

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
    fn open(&self, _link: &mut Link, _daemon: &Target) -> Result<()> {
        Ok(())
    }

    /// A variable that follows from others and the secret file's contents, such as `{{auth}}`.
    fn derive(&self, _name: &str, _known: &Variables, _secret: &[u8]) -> Option<Vec<u8>> {
        None
    }

    /// What varies from run to run, or is upstream's prose, in an answer to `request`. Both are
    /// text forms; `request` is empty for a greeting.
    fn mask(&self, request: &[u8], answer: &[u8]) -> Vec<Span>;

    /// How what varies in one answer follows from earlier ones, if it does.
    fn relations(&self) -> Option<Box<dyn Relations>> {
        None
    }

    /// What its vectors may presume.
    fn premises(&self) -> &'static [Premise];

    /// The values, such as `$sas`, that a hole may be held to.
    fn measures(&self) -> &'static [Measure] {
        &[]
    }
}

/// The one of `known` that is called `name`.
pub(crate) fn named<'a, D: Dialect + ?Sized>(known: &[&'a D], name: &str) -> Result<&'a D> {
    match known.iter().find(|dialect| dialect.name() == name) {
        Some(dialect) => Ok(*dialect),
        None => {
            let names: Vec<_> = known.iter().map(|dialect| dialect.name()).collect();
            bail!("{name:?} is not a protocol; the protocols are {}", names.join(", "))
        }
    }
}

impl std::fmt::Debug for dyn Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

/// Finds the holes in the answers of one conversation, which it must be shown in order.
pub struct Masker {
    dialect: &'static dyn Dialect,
    relations: Option<Box<dyn Relations>>,
}

impl Masker {
    /// At the beginning of a conversation.
    pub fn new(dialect: &'static dyn Dialect) -> Self {
        Self { dialect, relations: dialect.relations() }
    }

    /// As [`Dialect::mask`], with the constraints that follow from earlier answers.
    pub fn spans(&mut self, request: &[u8], answer: &[u8]) -> Vec<Span> {
        let mut spans = self.dialect.mask(request, answer);
        if let Some(relations) = &mut self.relations {
            relations.constrain(request, answer, &mut spans);
        }
        spans
    }
}
