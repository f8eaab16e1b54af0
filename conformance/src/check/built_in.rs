//! `check` alone: every vector against the built-in emulators, clients and codecs.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::client::check_adapter;
use super::suite::{Case, Suite, WORKERS};
use crate::emulator::EmulatorOptions;
use crate::play::{Outcome, check_codec, play_client};
use crate::protocol::Protocol;
use crate::vector::{Vector, age};
use crate::wire::{Dialect, named};

/// With `only`, a protocol that has that profile is run under no other.
pub(crate) fn suite<'a>(
    protocols: &[&'static dyn Protocol],
    vectors: &'a [Vector],
    only: Option<String>,
    timeout: Option<Duration>,
) -> Result<Suite<'a>> {
    let has_it =
        |dialect: &dyn Dialect| dialect.profiles().iter().any(|p| only.as_deref() == Some(p));
    if let Some(name) = &only {
        ensure!(protocols.iter().any(|protocol| has_it(*protocol)), "{name:?} is not a profile");
    }
    let mut cases = Vec::new();
    for vector in vectors {
        let protocol = named(protocols, vector.dialect.name())?;
        for profile in vector.runs() {
            let is_chosen = match profile {
                Some(name) if has_it(vector.dialect) => only.as_deref() == Some(name),
                Some(name) => !predates(vector, name),
                None => true,
            };
            if is_chosen {
                let run = move || against_emulator(protocol, vector, profile, timeout);
                cases.push(Case::of(vector, profile, run));
            }
        }
    }
    Ok(Suite {
        subject: "the built-in emulators, clients and codecs".into(),
        cases,
        workers: WORKERS,
    })
}

/// Whether a user's vector may have been written before there was this profile. It must not begin
/// to fail because the runner has learnt a release.
fn predates(vector: &Vector, profile: &str) -> bool {
    let is_newer = age(profile) > age(vector.dialect.profiles()[0]);
    is_newer && !vector.is_built_in && vector.profiles.is_empty()
}

/// Runs a vector against a new emulator, or against the built-in client or codec.
pub fn against_emulator(
    protocol: &'static dyn Protocol,
    vector: &Vector,
    profile: Option<&'static str>,
    timeout: Option<Duration>,
) -> Outcome {
    if vector.is_for_clients() {
        return check_adapter(protocol, vector, protocol.counterpart().adapter(), timeout);
    } else if !vector.is_conversation() {
        return Outcome::of(check_codec(vector));
    }
    let options = EmulatorOptions { profile, is_isolated: true, ..EmulatorOptions::default() };
    let emulator = match protocol.start_for(vector, &options) {
        Ok(emulator) => emulator,
        Err(error) => return Outcome::trouble(error),
    };
    let mut target = emulator.target().clone();
    target.timeout = timeout.unwrap_or(target.timeout);
    let outcome = play_client(vector, profile, &target);
    emulator.verify().map_or_else(|error| Outcome::of(Err(error)), |()| outcome)
}
