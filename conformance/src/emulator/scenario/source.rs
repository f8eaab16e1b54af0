//! A scenario as TOML, with what it takes to name the line of a mistake.

use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use serde::de::{DeserializeOwned, IntoDeserializer};
use toml_edit::de::Error;
use toml_edit::visit_mut::{self, VisitMut};
use toml_edit::{InlineTable, Item, Table, TableLike, Value};
use wiredouble::text::nearest;

use super::json;
use crate::support::causes::explain;
use crate::support::input::{mistake, parse_document, read_bytes, with_suggestion};
use crate::wire::{Dialect, named};

/// How much the files that one scenario names may hold in all.
const INCLUDED_LIMIT: usize = 64 << 20;

pub(super) type Span = Option<Range<usize>>;

/// A scenario's TOML, before a protocol has read it.
pub struct Source<'a> {
    name: &'a str,
    text: &'a str,
    pub(super) root: Table,
    /// Where each line but the first begins.
    line_starts: Vec<usize>,
}

impl<'a> Source<'a> {
    /// `folder` is where `$file` looks. With none, `$file` is refused.
    pub(crate) fn parse(name: &'a str, text: &'a str, folder: Option<&Path>) -> Result<Self> {
        Self::with_root(name, text, parse_document(name, text)?.into_table(), folder)
    }

    /// A scenario that says nothing.
    pub fn blank(protocol: &str) -> Self {
        let root = Table::from_iter([("format", Value::from(1)), ("protocol", protocol.into())]);
        Self { name: "", text: "", root, line_starts: Vec::new() }
    }

    /// A JSON object. It has no lines, so its errors name the key instead.
    pub(super) fn of_json(json: &[u8], folder: Option<&Path>) -> Result<Self> {
        Self::with_root("", "", json::table(json)?.into_table(), folder)
    }

    /// Sets `strict = true`.
    pub(crate) fn make_strict(&mut self) {
        self.root.insert("strict", true.into());
    }

    /// Puts the keys of a JSON object into `[options]`, over those that are there.
    pub fn add_options(&mut self, json: &str, folder: Option<&Path>) -> Result<()> {
        let added = Self::of_json(json.as_bytes(), folder)?.root;
        let options = self.root.entry("options").or_insert(Table::new().into());
        // Anything but a table is refused when the scenario is read.
        if let Some(options) = options.as_table_like_mut() {
            for (key, value) in added {
                options.insert(&key, value);
            }
        }
        Ok(())
    }

    fn with_root(
        name: &'a str,
        text: &'a str,
        mut root: Table,
        folder: Option<&Path>,
    ) -> Result<Self> {
        let mut includer = Includer { folder, included: 0, failure: None };
        includer.visit_table_mut(&mut root);
        let line_starts = text.match_indices('\n').map(|(at, _)| at + 1).collect();
        let source = Self { name, text, root, line_starts };
        match includer.failure {
            Some((span, error)) => Err(source.mistake(span, &explain(&error))),
            None => Ok(source),
        }
    }

    /// The one of `known` that it names, which must be called `wanted` if that is given.
    pub(crate) fn protocol<'p, P: Dialect + ?Sized>(
        &self,
        known: &[&'p P],
        wanted: Option<&str>,
    ) -> Result<&'p P> {
        let item = self.root.get("protocol");
        let find = || {
            let name = item.and_then(Item::as_str);
            let name = name.context("a scenario needs a line such as `protocol = \"vici\"`")?;
            let (found, wanted) = (named(known, name)?, wanted.unwrap_or(name));
            ensure!(name == wanted, "this scenario is for {name}, not for {wanted}");
            Ok(found)
        };
        find().map_err(|error| match self.misspelling(&self.root, "protocol") {
            Some(misspelling) if item.is_none() => misspelling,
            _ => self.mistake(item.and_then(Item::span), &error.to_string()),
        })
    }

    /// The error for a key of `table` that looks like a slip for `wanted`.
    pub(super) fn misspelling(&self, table: &dyn TableLike, wanted: &str) -> Option<anyhow::Error> {
        let key = nearest(wanted, table.iter().map(|(key, _)| key))?;
        let edits = wiredouble::text::edit_distance(key.as_bytes(), wanted.as_bytes());
        let message = format!("unknown key `{key}`; did you mean `{wanted}`?");
        let is_slip = edits <= wanted.len() / 4 || key.eq_ignore_ascii_case(wanted);
        is_slip.then(|| self.mistake(table.key(key).and_then(|key| key.span()), &message))
    }

    /// `FILE:LINE`, if it is a file.
    pub(super) fn place(&self, span: &Span) -> Option<String> {
        let offset = span.as_ref().map_or(0, |span| span.start);
        let line = 1 + self.line_starts.partition_point(|start| *start <= offset);
        self.is_file().then(|| format!("{}:{line}", self.name))
    }

    fn is_file(&self) -> bool {
        !self.text.is_empty()
    }

    /// `message` is what to say of `error`. `span` stands in if the error has none of its own.
    pub(super) fn refusal(&self, error: &Error, span: &Span, message: &str) -> anyhow::Error {
        // Only the error's text has the path of keys that leads to the value.
        let text = error.to_string();
        let key = text.lines().last().filter(|line| line.starts_with("in `") && !self.is_file());
        let mistake = self.mistake(error.span().or(span.clone()), message);
        key.map_or_else(|| anyhow!("{mistake}"), |key| anyhow!("{key}: {mistake}"))
    }

    pub(super) fn mistake(&self, span: Span, message: &str) -> anyhow::Error {
        match self.is_file() {
            true => mistake(self.name, self.text, span, message),
            false => anyhow!("{}", with_suggestion(message)),
        }
    }

    /// `span` stands in for an error that has none of its own.
    pub(super) fn read<T: DeserializeOwned>(&self, value: Value, span: &Span) -> Result<T> {
        T::deserialize(value.into_deserializer())
            .map_err(|error| self.refusal(&error, span, error.message()))
    }

    /// Takes the `[[key]]` tables out of the root, each with its place.
    pub(super) fn take_tables(&mut self, key: &str) -> Result<Vec<(InlineTable, Span)>> {
        let Some(item) = self.root.remove(key) else { return Ok(Vec::new()) };
        let refuse = |span| self.mistake(span, &format!("write each as a table: [[{key}]]"));
        match item {
            Item::ArrayOfTables(tables) => Ok(tables
                .into_iter()
                .map(|table| (table.span(), table.into_inline_table()))
                .map(|(span, table)| (table, span))
                .collect()),
            Item::Value(Value::Array(values)) => (values.into_iter())
                .map(|value| match (value.span(), value) {
                    (span, Value::InlineTable(table)) => Ok((table, span)),
                    (span, _) => Err(refuse(span)),
                })
                .collect(),
            other => Err(refuse(other.span())),
        }
    }
}

/// Turns each `{ "$file" = PATH }` into `{ "$hex" = CONTENTS }`, so that nothing later needs I/O.
struct Includer<'a> {
    folder: Option<&'a Path>,
    included: usize,
    failure: Option<(Span, anyhow::Error)>,
}

impl Includer<'_> {
    fn read(&mut self, path: &Item) -> Result<Vec<u8>> {
        let path = path.as_str().context("`$file` takes a path")?;
        let folder = self.folder.ok_or_else(|| anyhow!("`$file` works only in a file"))?;
        let bytes = read_bytes(&folder.join(path))?;
        self.included += bytes.len();
        let limit = INCLUDED_LIMIT >> 20;
        ensure!(self.included <= INCLUDED_LIMIT, "a scenario's files may hold {limit} MiB in all");
        Ok(bytes)
    }
}

impl VisitMut for Includer<'_> {
    fn visit_table_like_mut(&mut self, table: &mut dyn TableLike) {
        if self.failure.is_some() {
            return;
        }
        match table.remove("$file").map(|path| (path.span(), self.read(&path))) {
            Some((_, Ok(bytes))) => {
                drop(table.insert("$hex", toml_edit::value(hex::encode(bytes))))
            }
            Some((span, Err(error))) => self.failure = Some((span, error)),
            None => visit_mut::visit_table_like_mut(self, table),
        }
    }
}
