//! What a scenario file holds.

use std::num::NonZeroU64;

use anyhow::Result;
use serde::Deserialize;
use serde::de::IgnoredAny;
use toml_edit::InlineTable;
use wiredouble::Fault;

use super::action::{RequestOf, SharedAction, Step, matcher, possible, read_step};
use super::source::Span;
use super::value::Arguments;
use super::{Parsed, Scenario, Source, Time, Vocabulary};
use crate::wire::Dialect;

pub(crate) struct Script<V: Vocabulary> {
    pub(super) profile: Option<&'static str>,
    /// Where `[options]` stands, if it does.
    pub(super) options_place: Option<String>,
    pub(super) head: Head<V::Options>,
    pub(super) setup: Vec<Step<V>>,
    /// The stubs and the expectations.
    pub(super) stubs: Vec<Step<V>>,
    pub(super) events: Vec<(Trigger, Step<V>)>,
}

/// The keys at the top. Those that are read elsewhere stay here to be suggested for a slip.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Head<O: Default> {
    #[serde(rename = "format")]
    _format: u32,
    #[serde(rename = "protocol")]
    _protocol: String,
    profile: Option<String>,
    pub(super) seed: Option<u64>,
    #[serde(default)]
    pub(super) frozen: bool,
    #[serde(default)]
    pub(super) strict: bool,
    #[serde(default)]
    pub(super) no_assumptions: bool,
    #[serde(default)]
    pub(super) isolated: bool,
    #[serde(default)]
    pub(super) faults: Vec<Parsed<Fault>>,
    #[serde(default)]
    pub(super) options: O,
    #[serde(rename = "setup")]
    _setup: Option<IgnoredAny>,
    #[serde(rename = "stub")]
    _stub: Option<IgnoredAny>,
    #[serde(rename = "expect")]
    _expect: Option<IgnoredAny>,
    #[serde(rename = "event")]
    _event: Option<IgnoredAny>,
}

/// When an event happens: `after` the start, or `after` the `nth` request that matches.
#[derive(Deserialize)]
pub(super) struct Trigger {
    #[serde(default)]
    pub(super) after: Time,
    pub(super) on: Option<String>,
    #[serde(default)]
    pub(super) with: Arguments,
    #[serde(default)]
    pub(super) verbatim: bool,
    pub(super) nth: Option<NonZeroU64>,
}

const TRIGGER_KEYS: [&str; 5] = ["after", "on", "with", "verbatim", "nth"];

/// Reads `source` with the words of one protocol.
pub(crate) fn read<V: Vocabulary>(
    dialect: &dyn Dialect,
    source: Source<'_>,
) -> Result<Box<dyn Scenario>> {
    Ok(Box::new(read_script::<V>(dialect, source)?))
}

/// The same, for a caller that starts the emulator itself.
pub(crate) fn read_script<V: Vocabulary>(
    dialect: &dyn Dialect,
    mut source: Source<'_>,
) -> Result<Script<V>> {
    let [setup, stubs, expectations, events] =
        ["setup", "stub", "expect", "event"].map(|key| source.take_tables(key));
    let faults_span = source.root.get("faults").and_then(toml_edit::Item::span);
    let profile_span = source.root.get("profile").and_then(toml_edit::Item::span);
    let options_place = source.root.key("options").and_then(|key| source.place(&key.span()));
    let root = std::mem::take(&mut source.root).into_inline_table();
    let head: Head<V::Options> = source.read(root.into(), &None)?;
    let profile = (head.profile.as_deref().map(|name| dialect.profile(name)).transpose())
        .map_err(|error| source.mistake(profile_span, &error.to_string()))?;
    for Parsed(fault) in &head.faults {
        possible(&source, &faults_span, fault.check::<RequestOf<V>>())?;
    }
    let setup = setup?.into_iter().map(|(table, span)| read_step::<V>(&source, table, span, &[]));
    let stubs = stubs?.into_iter().map(|(table, span)| {
        Step::shared(&source, &span, SharedAction::Stub(source.read(table.into(), &span)?))
    });
    let expectations = expectations?.into_iter().map(|(table, span)| {
        Step::shared(&source, &span, SharedAction::Expect(source.read(table.into(), &span)?))
    });
    let events = events?.into_iter().map(|(table, span)| read_event::<V>(&source, table, span));
    Ok(Script {
        profile,
        options_place,
        head,
        setup: setup.collect::<Result<_>>()?,
        stubs: stubs.chain(expectations).collect::<Result<_>>()?,
        events: events.collect::<Result<_>>()?,
    })
}

fn read_event<V: Vocabulary>(
    source: &Source<'_>,
    mut table: InlineTable,
    span: Span,
) -> Result<(Trigger, Step<V>)> {
    let when: InlineTable = TRIGGER_KEYS.iter().filter_map(|key| table.remove_entry(key)).collect();
    let step = read_step::<V>(source, table, span.clone(), &TRIGGER_KEYS)?;
    let has = |key| when.contains_key(key);
    match (has("on"), has("after"), has("with") || has("nth")) {
        (false, false, _) => Err(source.mistake(span, "an event needs `after`, `on` or both")),
        (false, _, true) => Err(source.mistake(span, "`with` and `nth` need `on`")),
        _ => {
            let it: Trigger = source.read(when.into(), &span)?;
            possible(
                source,
                &span,
                matcher::<RequestOf<V>>(&it.on, &it.with, it.verbatim).check(),
            )?;
            Ok((it, step))
        }
    }
}
