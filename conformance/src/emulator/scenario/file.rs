//! What a scenario file holds.

use std::num::NonZeroU64;

use anyhow::Result;
use serde::Deserialize;
use serde::de::{IgnoredAny, IntoDeserializer};
use toml_edit::{InlineTable, Value};
use wiredouble::model::{Model, Request};
use wiredouble::{Fault, Matcher};

use super::source::Span;
use super::value::{Arguments, Count};
use super::{Data, Parsed, Scenario, Source, Time, Vocabulary};
use crate::wire::Dialect;

pub(crate) struct Script<V: Vocabulary> {
    pub(super) profile: Option<&'static str>,
    /// Where `[options]` stands, if it does.
    pub(super) options_place: Option<String>,
    pub(super) head: Head<V::Options>,
    pub(super) setup: Vec<Step<V::Action>>,
    pub(super) stubs: Vec<Stub<V::Reply>>,
    pub(super) expectations: Vec<Expectation>,
    pub(super) events: Vec<(Trigger, Step<V::Action>)>,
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Stub<R> {
    pub(super) request: Option<String>,
    #[serde(default)]
    pub(super) with: Arguments,
    #[serde(default)]
    pub(super) verbatim: bool,
    pub(super) times: Option<u64>,
    pub(super) expect: Option<Count>,
    pub(super) reply: Option<R>,
    pub(super) reply_all: Option<Vec<R>>,
    pub(super) reply_in_turn: Option<Vec<R>>,
    pub(super) reply_raw: Option<Data>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Expectation {
    pub(super) request: Option<String>,
    #[serde(default)]
    pub(super) with: Arguments,
    #[serde(default)]
    pub(super) verbatim: bool,
    pub(super) count: Option<Count>,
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

#[derive(Clone)]
pub(super) struct Step<A> {
    /// `FILE:LINE`
    pub(super) place: String,
    pub(super) action: Action<A>,
}

#[derive(Clone)]
pub(super) enum Action<A> {
    Shared(SharedAction),
    Own(A),
}

/// The values of `do` that every protocol has, named as the methods of `Server` are.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum SharedAction {
    Advance { by: Time },
    Freeze {},
    Thaw {},
    Fault { spec: Parsed<Fault> },
    ClearFaults {},
    DropConnections {},
    StopAccepting {},
    ResumeAccepting {},
    Hang {},
    Resume {},
    Restart {},
    RestartKeepingState {},
}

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
    let options_place = source.root.key("options").map(|key| source.place(&key.span()));
    let root = std::mem::take(&mut source.root).into_inline_table();
    let head: Head<V::Options> = source.read(root.into(), &None)?;
    let profile = (head.profile.as_deref().map(|name| dialect.profile(name)).transpose())
        .map_err(|error| source.mistake(profile_span, &error.to_string()))?;
    for Parsed(fault) in &head.faults {
        possible(&source, &faults_span, fault.check::<RequestOf<V>>())?;
    }
    let setup = setup?.into_iter().map(|(table, span)| read_step::<V>(&source, table, span, &[]));
    let stubs = stubs?.into_iter().map(|(table, span)| read_stub::<V>(&source, table, span));
    let expectations = expectations?.into_iter().map(|(table, span)| {
        let it: Expectation = source.read(table.into(), &span)?;
        possible(
            &source,
            &span,
            matcher::<RequestOf<V>>(&it.request, &it.with, it.verbatim).check(),
        )?;
        Ok(it)
    });
    let events = events?.into_iter().map(|(table, span)| read_event::<V>(&source, table, span));
    Ok(Script {
        profile,
        options_place,
        head,
        setup: setup.collect::<Result<_>>()?,
        stubs: stubs.collect::<Result<_>>()?,
        expectations: expectations.collect::<Result<_>>()?,
        events: events.collect::<Result<_>>()?,
    })
}

type RequestOf<V> = <<V as Vocabulary>::Model as Model>::Request;

pub(super) fn matcher<R: Request>(
    name: &Option<String>,
    arguments: &Arguments,
    is_verbatim: bool,
) -> Matcher<R> {
    let named = name.as_ref().map_or_else(Matcher::any, Matcher::named);
    let named = if is_verbatim { named.verbatim() } else { named };
    arguments.0.iter().fold(named, |matcher, (key, value)| matcher.with(key, value))
}

/// Gives the line of a key or a fault that the protocol cannot have.
fn possible(source: &Source<'_>, span: &Span, check: Result<(), wiredouble::Error>) -> Result<()> {
    check.map_err(|error| source.mistake(span.clone(), &error.to_string()))
}

fn read_stub<V: Vocabulary>(
    source: &Source<'_>,
    table: InlineTable,
    span: Span,
) -> Result<Stub<V::Reply>> {
    let answers = table.iter().filter(|(key, _)| key.starts_with("reply")).count();
    let stub: Stub<_> = source.read(table.into(), &span)?;
    possible(
        source,
        &span,
        matcher::<RequestOf<V>>(&stub.request, &stub.with, stub.verbatim).check(),
    )?;
    let wanted = "a stub has exactly one of reply, reply_all, reply_in_turn and reply_raw";
    if answers == 1 { Ok(stub) } else { Err(source.mistake(span, wanted)) }
}

fn read_event<V: Vocabulary>(
    source: &Source<'_>,
    mut table: InlineTable,
    span: Span,
) -> Result<(Trigger, Step<V::Action>)> {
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

/// Reads `do` as the name of a variant and the other keys as its fields. Serde's own tagged enums
/// would lose the lines. `other_keys` are valid here too, but have been taken out.
fn read_step<V: Vocabulary>(
    source: &Source<'_>,
    mut table: InlineTable,
    span: Span,
    other_keys: &[&str],
) -> Result<Step<V::Action>> {
    let Some(name) = table.remove("do") else {
        let missing = || source.mistake(span, "this needs a line such as `do = \"restart\"`");
        return Err(source.misspelling(&table, "do").unwrap_or_else(missing));
    };
    let span = name.span();
    let name: String = source.read(name, &span)?;
    let variant = || Value::from_iter([(&name, Value::from(table.clone()))]).into_deserializer();
    let is_unknown = |error: &toml_edit::de::Error| {
        error.message().starts_with(&format!("unknown variant `{name}`")) && error.span().is_none()
    };
    let refuse = |error: toml_edit::de::Error| {
        source.mistake(error.span().or(span.clone()), &with_keys(error.message(), other_keys))
    };
    let action = match SharedAction::deserialize(variant()) {
        Err(shared) if is_unknown(&shared) => match V::Action::deserialize(variant()) {
            Err(own) if is_unknown(&own) => {
                let names = shared.message().rsplit(" one of ").next().unwrap_or_default();
                return Err(source.mistake(span, &format!("{}, {names}", own.message())));
            }
            own => Action::Own(own.map_err(refuse)?),
        },
        shared => Action::Shared(shared.map_err(refuse)?),
    };
    if let Action::Shared(SharedAction::Fault { spec }) = &action {
        possible(source, &span, spec.0.check::<RequestOf<V>>())?;
    }
    Ok(Step { place: source.place(&span), action })
}

/// Words toml_edit's complaint about a variant's keys as serde would, with `others` valid too.
fn with_keys(message: &str, others: &[&str]) -> String {
    let lists = message.strip_prefix("unexpected keys in table: ");
    let Some((unknown, valid)) = lists.and_then(|lists| lists.rsplit_once(", available keys: "))
    else {
        return message.into();
    };
    let valid = valid.split_terminator(", ").chain(others.iter().copied()).chain(["do"]);
    let first = unknown.split(", ").next().unwrap_or_default();
    valid.fold(format!("unknown field `{first}`"), |message, key| format!("{message}, `{key}`"))
}
