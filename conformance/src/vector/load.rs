//! Reads vector files and refuses those that could not be run.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use serde::Deserialize;
use serde_spanned::Spanned;

use super::{Body, Item, Need, Step, Vector, profiles};
use crate::format::{ELAPSED, Template};
use crate::support::input::{line_at, parse_toml, read_text};
use crate::wire::{Dialect, named, premise};

const DEEPEST_FOLDER: usize = 16;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "format")]
    _format: u32,
    protocol: Spanned<String>,
    area: Spanned<String>,
    /// The `source` of the vectors that name none.
    source: Option<String>,
    /// What all its vectors presume, beside their own.
    #[serde(default)]
    presumes: Vec<String>,
    #[serde(default)]
    vector: Vec<Spanned<Body>>,
}

/// The embedded vectors of the protocols in `known`.
pub(crate) fn built_in(known: &[&'static dyn Dialect]) -> Result<Vec<Vector>> {
    let is_known =
        |name: &str| name.split('/').next().is_some_and(|name| named(known, name).is_ok());
    let files = wiredouble_vectors::FILES.iter().filter(|(name, _)| is_known(name));
    let files: Vec<_> =
        files.map(|(name, text)| parse_file(known, name, text)).collect::<Result<_>>()?;
    Ok(files.into_iter().flatten().map(|it| Vector { is_built_in: true, ..it }).collect())
}

/// `vectors`, and those in or below each of `paths`.
pub fn load(
    known: &[&'static dyn Dialect],
    mut vectors: Vec<Vector>,
    paths: &[PathBuf],
) -> Result<Vec<Vector>> {
    for path in paths {
        let mut files = Vec::new();
        find_files(path, 0, &mut files)?;
        ensure!(!files.is_empty(), "there is no .toml file in {}", path.display());
        for file in files {
            vectors.extend(parse_file(known, &file.display().to_string(), &read_text(&file)?)?);
        }
    }
    let mut places = BTreeMap::new();
    for vector in &vectors {
        if let Some(first) = places.insert(&vector.id, &vector.place) {
            bail!("{}: the id {} is already taken by {first}", vector.place, vector.id);
        }
    }
    Ok(vectors)
}

fn find_files(path: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        let is_toml = path.extension().is_some_and(|end| end.eq_ignore_ascii_case("toml"));
        // A file that the user names is taken whatever it is called.
        if depth == 0 || is_toml {
            found.push(path.to_owned());
        }
        return Ok(());
    }
    ensure!(depth < DEEPEST_FOLDER, "{} is nested too deep", path.display());
    let list = || path.read_dir()?.map(|entry| Ok(entry?.path())).collect::<std::io::Result<_>>();
    let mut entries: Vec<_> = list().with_context(|| format!("cannot read {}", path.display()))?;
    entries.retain(|entry| entry.file_name().is_none_or(|n| n.as_encoded_bytes()[0] != b'.'));
    entries.sort();
    entries.iter().try_for_each(|entry| find_files(entry, depth + 1, found))
}

/// The vectors in `text`, which errors call `name`.
pub(crate) fn parse_file(
    known: &[&'static dyn Dialect],
    name: &str,
    text: &str,
) -> Result<Vec<Vector>> {
    let file: File = parse_toml(name, text)?;
    let place = |span: Range<usize>| format!("{name}:{}", line_at(text.as_bytes(), span.start));
    let dialect =
        named(known, file.protocol.get_ref()).with_context(|| place(file.protocol.span()))?;
    check_name(file.area.get_ref()).with_context(|| place(file.area.span()))?;

    // Each vector keeps its own text, from its heading to the next one.
    let mut bounds: Vec<_> = file.vector.iter().map(|body| body.span().start).collect();
    bounds.push(text.len());
    let header = &text[..bounds[0]];
    let mut line = line_at(text.as_bytes(), bounds[0]);
    let mut vectors = Vec::new();
    for (body, bounds) in file.vector.into_iter().zip(bounds.windows(2)) {
        let mut body = body.into_inner();
        body.source = body.source.or_else(|| file.source.clone());
        body.presumes.splice(..0, file.presumes.iter().cloned());
        let own_text = text.get(bounds[0]..bounds[1]).unwrap_or_default();
        let vector = Vector {
            id: format!("{}/{}/{}", dialect.name(), file.area.get_ref(), body.name),
            dialect,
            place: format!("{name}:{line}"),
            toml: format!("{header}{}\n", own_text.trim_end()),
            is_built_in: false,
            body,
        };
        check(&vector).with_context(|| format!("{}: {}", vector.place, vector.id))?;
        line += own_text.matches('\n').count();
        vectors.push(vector);
    }
    Ok(vectors)
}

pub(crate) fn check_name(name: &str) -> Result<()> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    ensure!(
        name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(is_allowed),
        "{name:?} is not a name: use letters, digits, `-`, `_` and `.`"
    );
    Ok(())
}

fn check(vector: &Vector) -> Result<()> {
    check_name(&vector.name)?;
    let dialect = vector.dialect;
    let kinds = [
        vector.is_conversation() || vector.is_for_clients(),
        vector.codec.is_some(),
        vector.derive.is_some(),
    ];
    ensure!(
        kinds.iter().filter(|is| **is).count() == 1,
        "a vector has exactly one of `codec`, `derive`, and `step` or `operation`"
    );
    ensure!(vector.source.is_some(), "`source` must say where the expected bytes come from");
    ensure!(
        vector.cleanup.0.is_empty() || vector.needs.contains(&Need::Changes),
        "a vector with `cleanup` needs \"changes\""
    );
    vector.profiles.iter().try_for_each(|range| profiles::check(dialect, range))?;
    vector.presumes.iter().try_for_each(|text| premise(dialect, text).map(drop))?;
    vector.ignore.parse(dialect).context("ignore")?;
    vector.cleanup.parse(dialect).context("cleanup")?;
    if let Some(codec) = &vector.codec {
        ensure!(codec.bytes.is_some() || codec.text.is_some(), "`codec` needs `bytes` or `text`");
        codec.bytes.as_deref().map(Template::parse_bytes).transpose().context("codec.bytes")?;
        codec.text.as_deref().map(Template::parse).transpose().context("codec.text")?;
    }
    for (number, operation) in (1..).zip(&vector.operations) {
        let place = || format!("operation {number}");
        operation.ask["op"].as_str().context("`ask` needs an `op`").with_context(place)?;
        let values = [&operation.ask].into_iter().chain(&operation.result).chain(&operation.one_of);
        values.map(crate::format::expand).collect::<Result<Vec<_>>>().with_context(place)?;
    }
    let measures = dialect.measures().iter().map(|measure| measure.name);
    let mut known = measures.chain([ELAPSED]).map(String::from).collect();
    (1..).zip(&vector.steps).try_for_each(|(number, step): (usize, _)| {
        check_step(step, vector, &mut known).with_context(|| format!("step {number}"))
    })
}

/// `known` has the names that holes have captured so far, and those that the runner supplies.
fn check_step(step: &Step, vector: &Vector, known: &mut BTreeSet<String>) -> Result<()> {
    let (dialect, is_for_clients) = (vector.dialect, vector.is_for_clients());
    ensure!(
        !step.peer || vector.setup.contains_key("peer"),
        "a step for the peer needs `setup.peer`"
    );
    for item in step.send.parse(dialect).context("send")? {
        match item {
            Item::Silence => bail!("(silence) can only be expected"),
            Item::Frame(template) | Item::Bytes(template) if template.has_holes() => {
                bail!("`send` cannot have a hole; {{{{name}}}} sends what one captured")
            }
            _ => {}
        }
    }
    step.expect_in.keys().try_for_each(|range| profiles::check(dialect, range))?;
    for profile in dialect.profiles() {
        let count = step.expect_in.keys().filter(|range| profiles::covers(range, profile)).count();
        ensure!(count < 2, "`expect_in` has {count} answers for {profile}");
    }
    for expectation in step.expect.iter().chain(step.expect_in.values()) {
        ensure!(!expectation.outcomes().is_empty(), "`one_of` needs an outcome");
        for outcome in expectation.outcomes() {
            let is_action = |item: &Item| matches!(item, Item::Eof | Item::Pause(_));
            let items = outcome.parse(dialect).context("expect")?;
            ensure!(
                is_for_clients || !items.iter().any(is_action),
                "(eof) and (pause) can only be sent"
            );
            check_constraints(&items, known)?;
        }
    }
    Ok(())
}

/// A misspelt name after `!=` would make a constraint that nothing can break.
fn check_constraints(items: &[Item], known: &mut BTreeSet<String>) -> Result<()> {
    let templates = || items.iter().filter_map(Item::template);
    known.extend(templates().flat_map(Template::captures).map(String::from));
    for name in templates().flat_map(Template::compared_names) {
        let is_known = match name.strip_suffix('*') {
            Some(family) => known.iter().any(|known| known.starts_with(family)),
            None => known.contains(name),
        };
        ensure!(is_known, "a constraint names `{name}`, which no hole has captured by then");
    }
    Ok(())
}
