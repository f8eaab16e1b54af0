//! The scenario that `WIREDOUBLE_SCENARIO` names.

use std::path::PathBuf;

use anyhow::{Context, Result};
use wiredouble::varnish::Profile;

use crate::emulator::EmulatorOptions;
use crate::emulator::scenario::{Scenario, Script, Source, read_script};
use crate::protocols::varnish::Varnish;
use crate::protocols::{PROTOCOLS, chosen_profile};
use crate::support::input::read_text;

fn path_in(variable: &str) -> Option<PathBuf> {
    std::env::var_os(variable).filter(|path| !path.is_empty()).map(Into::into)
}

/// Without the variable, this is a scenario that says nothing.
pub(super) fn load() -> Result<Script<Varnish>> {
    let Some(path) = path_in("WIREDOUBLE_SCENARIO") else {
        return read_script(&Varnish, Source::blank("varnish"));
    };
    let (name, text) =
        (path.display().to_string(), read_text(&path).context("WIREDOUBLE_SCENARIO")?);
    let source = Source::parse(&name, &text, path.parent())?;
    source.protocol(PROTOCOLS, Some("varnish"))?;
    read_script(&Varnish, source)
}

/// What the environment adds to `script`.
pub(super) fn options(
    script: &Script<Varnish>,
    implied: Option<Profile>,
) -> Result<EmulatorOptions> {
    Ok(EmulatorOptions {
        profile: chosen_profile(&Varnish, script.profile().or(implied.map(Profile::name)))?,
        journal: path_in("WIREDOUBLE_JOURNAL"),
        ..EmulatorOptions::default()
    })
}
