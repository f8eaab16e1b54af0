//! The protocols that this build knows, and the reading of files that may be for any of them.

#[cfg(feature = "agent")]
pub(crate) mod agent;
#[cfg(feature = "varnish")]
pub(crate) mod varnish;
#[cfg(feature = "vici")]
pub(crate) mod vici;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::emulator::scenario::{Scenario, Source};
use crate::protocol::Protocol;
use crate::support::input::read_text;
use crate::vector::{self, Vector};
use crate::wire::{Dialect, named};

/// Every protocol that this build knows.
pub static PROTOCOLS: &[&dyn Protocol] = &[
    #[cfg(feature = "agent")]
    &agent::Agent,
    #[cfg(feature = "varnish")]
    &varnish::Varnish,
    #[cfg(feature = "vici")]
    &vici::Vici,
];

/// The protocol called `name`.
pub fn protocol(name: &str) -> Result<&'static dyn Protocol> {
    named(PROTOCOLS, name)
}

/// The protocol of a vector that was read by this module.
///
/// # Panics
/// If it is of another.
pub fn protocol_of(vector: &Vector) -> &'static dyn Protocol {
    protocol(vector.dialect.name()).expect("the loader was handed only these protocols")
}

/// [`PROTOCOLS`], as the loader of vectors takes them.
pub fn dialects() -> Vec<&'static dyn Dialect> {
    PROTOCOLS.iter().map(|protocol| *protocol as &dyn Dialect).collect()
}

/// The embedded vectors.
pub fn built_in() -> Result<Vec<Vector>> {
    vector::built_in(&dialects())
}

/// The embedded vectors, and those in or below each of `paths`.
pub(crate) fn load(paths: &[PathBuf]) -> Result<Vec<Vector>> {
    vector::load(&dialects(), built_in()?, paths)
}

/// The vectors in `text`, which errors call `name`.
pub fn parse_file(name: &str, text: &str) -> Result<Vec<Vector>> {
    vector::parse_file(&dialects(), name, text)
}

/// Reads the scenario file at `path`, which must be for `wanted`.
pub fn load_scenario(wanted: &dyn Dialect, path: &Path) -> Result<Box<dyn Scenario>> {
    load_amended_scenario(protocol(wanted.name())?, Some(path), |_| Ok(()))
}

/// The same with what `amend` makes of it. With no `path`, it begins as one that says nothing.
pub(crate) fn load_amended_scenario(
    wanted: &dyn Protocol,
    path: Option<&Path>,
    amend: impl FnOnce(&mut Source<'_>) -> Result<()>,
) -> Result<Box<dyn Scenario>> {
    let name = path.map(|path| path.display().to_string()).unwrap_or_default();
    let text = path.map(read_text).transpose()?.unwrap_or_default();
    let mut source = match path {
        Some(path) => Source::parse(&name, &text, path.parent())?,
        None => Source::blank(wanted.name()),
    };
    source.protocol(PROTOCOLS, Some(wanted.name()))?;
    amend(&mut source)?;
    wanted.read_scenario(source)
}

/// Reads a scenario for any protocol from `text`, which errors call `name`. No file is opened.
pub fn parse_scenario(name: &str, text: &str) -> Result<Box<dyn Scenario>> {
    let source = Source::parse(name, text, None)?;
    source.protocol(PROTOCOLS, None)?.read_scenario(source)
}

pub(crate) fn profile_in_environment() -> Option<String> {
    std::env::var("WIREDOUBLE_PROFILE").ok().filter(|name| !name.is_empty())
}

/// The profile named by `--profile`, or else by the environment.
///
/// The environment is shared by every protocol, so another protocol's profile there is passed over.
pub(crate) fn chosen_profile(
    dialect: &dyn Dialect,
    flag: Option<&str>,
) -> Result<Option<&'static str>> {
    let is_for_another = |name: &String| {
        let has_it = |dialect: &dyn Dialect| dialect.profiles().contains(&name.as_str());
        !has_it(dialect) && PROTOCOLS.iter().any(|other| has_it(*other))
    };
    match (flag, profile_in_environment().filter(|name| !is_for_another(name))) {
        (Some(name), _) => dialect.profile(name).map(Some),
        (None, Some(name)) => dialect.profile(&name).map(Some).context("WIREDOUBLE_PROFILE"),
        (None, None) => Ok(None),
    }
}
