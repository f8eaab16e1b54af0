//! An action, as a scenario or a line of the control channel names it.

use std::path::Path;

use anyhow::Result;
use serde::Deserialize;
use serde::de::IntoDeserializer;
use toml_edit::{InlineTable, Value};
use wiredouble::model::{Model, Request};
use wiredouble::{Fault, Matcher};

use super::entries::{Kind, Secrets};
use super::source::Span;
use super::value::{Arguments, Count};
use super::{Data, Parsed, Source, Time, Vocabulary};

pub(super) type RequestOf<V> = <<V as Vocabulary>::Model as Model>::Request;

pub(super) struct Step<V: Vocabulary> {
    /// `FILE:LINE`
    pub(super) place: Option<String>,
    pub(super) action: Action<V::Action, V::Reply>,
}

#[derive(Clone)]
pub(super) enum Action<A, R> {
    Shared(SharedAction<R>),
    Own(A),
}

/// The values of `do` that every protocol has, named as the methods of `Server` are.
#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(super) enum SharedAction<R> {
    Advance { by: Time },
    SkipWait {},
    Freeze {},
    Thaw {},
    Now {},
    Fault { spec: Parsed<Fault> },
    ClearFaults {},
    DropConnections {},
    StopAccepting {},
    ResumeAccepting {},
    Hang {},
    Resume {},
    Restart {},
    RestartKeepingState {},
    Stop {},
    Stub(Stub<R>),
    Expect(Expectation),
    Hits { name: String },
    RemoveStub { name: String },
    WaitFor(Awaited),
    WaitForEntry { kind: Kind, connection: Option<u64>, timeout: Option<Time> },
    WaitForExit { timeout: Option<Time> },
    Journal(Selection),
    JournalText {},
    ClearJournal {},
    Assumptions {},
    Verify {},
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Stub<R> {
    /// What `hits` and `remove_stub` call it.
    pub(super) name: Option<String>,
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

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Expectation {
    pub(super) name: Option<String>,
    pub(super) request: Option<String>,
    #[serde(default)]
    pub(super) with: Arguments,
    #[serde(default)]
    pub(super) verbatim: bool,
    pub(super) count: Option<Count>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Awaited {
    pub(super) request: Option<String>,
    #[serde(default)]
    pub(super) with: Arguments,
    #[serde(default)]
    pub(super) verbatim: bool,
    pub(super) timeout: Option<Time>,
    #[serde(default)]
    pub(super) secrets: Secrets,
}

/// Which entries of the journal are wanted.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Selection {
    pub(super) kind: Option<Kind>,
    pub(super) connection: Option<u64>,
    #[serde(default)]
    pub(super) secrets: Secrets,
}

impl<V: Vocabulary> Step<V> {
    /// Refuses what could never act in this protocol.
    pub(super) fn shared(
        source: &Source<'_>,
        span: &Span,
        action: SharedAction<V::Reply>,
    ) -> Result<Self> {
        match &action {
            SharedAction::Fault { spec } => possible(source, span, spec.0.check::<RequestOf<V>>())?,
            SharedAction::Stub(Stub { request, with, verbatim, .. })
            | SharedAction::Expect(Expectation { request, with, verbatim, .. })
            | SharedAction::WaitFor(Awaited { request, with, verbatim, .. }) => {
                possible(source, span, matcher::<RequestOf<V>>(request, with, *verbatim).check())?;
            }
            _ => {}
        }
        if matches!(&action, SharedAction::Stub(stub) if stub.answers() != 1) {
            let wanted = "a stub has exactly one of reply, reply_all, reply_in_turn and reply_raw";
            return Err(source.mistake(span.clone(), wanted));
        }
        Ok(Self { place: source.place(span), action: Action::Shared(action) })
    }

    /// Reads a line of the control channel. `folder` is where `$file` looks.
    pub(super) fn of_line(line: &[u8], folder: Option<&Path>) -> Result<Self> {
        let mut source = Source::of_json(line, folder)?;
        let table = std::mem::take(&mut source.root).into_inline_table();
        read_step(&source, table, None, &[])
    }
}

impl<R> Stub<R> {
    fn answers(&self) -> usize {
        let lists = [&self.reply_all, &self.reply_in_turn].into_iter().flatten().count();
        lists + usize::from(self.reply.is_some()) + usize::from(self.reply_raw.is_some())
    }
}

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
pub(super) fn possible(
    source: &Source<'_>,
    span: &Span,
    check: Result<(), wiredouble::Error>,
) -> Result<()> {
    check.map_err(|error| source.mistake(span.clone(), &error.to_string()))
}

/// Reads `do` as the name of a variant and the other keys as its fields. Serde's own tagged enums
/// would lose the lines. `other_keys` are valid here too, but have been taken out.
pub(super) fn read_step<V: Vocabulary>(
    source: &Source<'_>,
    mut table: InlineTable,
    span: Span,
    other_keys: &[&str],
) -> Result<Step<V>> {
    let Some(name) = table.remove("do") else {
        let missing = || source.mistake(span, "this needs the key `do`, which names an action");
        return Err(source.misspelling(&table, "do").unwrap_or_else(missing));
    };
    let span = name.span();
    let Some(name) = name.as_str() else {
        return Err(source.mistake(span, "`do` takes the name of an action, as a string"));
    };
    let variant = || Value::from_iter([(name, Value::from(table.clone()))]).into_deserializer();
    let is_unknown = |error: &toml_edit::de::Error| {
        error.message().starts_with(&format!("unknown variant `{name}`"))
            && error.to_string().trim_end() == error.message()
    };
    let refuse = |error| source.refusal(&error, &span, &with_keys(error.message(), other_keys));
    match SharedAction::deserialize(variant()) {
        Err(shared) if is_unknown(&shared) => match V::Action::deserialize(variant()) {
            Err(own) if is_unknown(&own) => {
                let names = shared.message().rsplit(" one of ").next().unwrap_or_default();
                Err(source.mistake(span, &format!("{}, {names}", own.message())))
            }
            own => {
                Ok(Step { place: source.place(&span), action: Action::Own(own.map_err(refuse)?) })
            }
        },
        shared => Step::shared(source, &span, shared.map_err(refuse)?),
    }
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
