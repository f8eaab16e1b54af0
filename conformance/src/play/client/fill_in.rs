//! Fills in the expectations of `recorded` vectors from real daemons.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use toml_edit::{Array, DocumentMut, InlineTable, Table, Value};

use super::session::Session;
use crate::format::{Basis, Template};
use crate::play::judge::Arrivals;
use crate::vector::{Expectation, Item, Items, Step, Vector, age, parse_file};
use crate::wire::{Dialect, Masker, Received, Target};

/// How long to wait for frames after the response.
const SETTLE: Duration = Duration::from_millis(5);

/// The same where it is not known how many responses will come.
const SETTLE_BLIND: Duration = Duration::from_millis(400);

const MOST_FRAMES: usize = 100_000;

/// The file `text` with new expectations in those `recorded` vectors that `is_wanted` picks.
///
/// An expectation that the daemon meets is kept as it is. `launch` gives the real daemon of a
/// profile, ready for a vector.
pub fn fill_in(
    known: &[&'static dyn Dialect],
    name: &str,
    text: &str,
    is_wanted: &dyn Fn(&Vector) -> bool,
    launch: &mut dyn FnMut(&Vector, Option<&'static str>) -> Result<Target>,
) -> Result<String> {
    let vectors = parse_file(known, name, text)?;
    let mut document: DocumentMut = text.parse()?;
    for (place, vector) in vectors.iter().enumerate() {
        if vector.basis != Basis::Recorded || !vector.is_conversation() || !is_wanted(vector) {
            continue;
        }
        let mut runs = Vec::new();
        let mut profiles = vector.runs();
        profiles.sort_by_key(|profile| profile.map(age));
        for profile in profiles {
            // A new profile keeps what it can of the one before, such as holes added by hand.
            let before = runs.last().map_or(profile, |(before, _)| *before);
            let known = if vector.knows(profile) { profile } else { before };
            let recorded = launch(vector, profile).and_then(|real| record(vector, known, &real));
            runs.push((profile, recorded.with_context(|| vector.label(profile))?));
        }
        let steps = document["vector"][place]["step"].as_array_of_tables_mut();
        let steps = steps.context("write each step as a [[vector.step]] table")?;
        for (number, (table, step)) in steps.iter_mut().zip(&vector.steps).enumerate() {
            let all: Vec<_> = runs.iter().map(|(profile, run)| (*profile, &run[number])).collect();
            if all.iter().any(|(profile, new)| step.expectation(*profile) != Some(new)) {
                write_expectations(table, &all);
            }
        }
    }
    Ok(document.to_string())
}

fn record(vector: &Vector, profile: Option<&str>, target: &Target) -> Result<Vec<Expectation>> {
    let mut session = Session::new(vector, target)?;
    let mut masker = Masker::new(vector.dialect);
    let record_one = |(number, step): (usize, _)| {
        let recorded = record_step(&mut session, &mut masker, vector, step, profile);
        recorded.with_context(|| format!("step {number}"))
    };
    let expectations = (1..).zip(&vector.steps).map(record_one).collect::<Result<_>>();
    let cleaned = session.clean_up();
    expectations.and_then(|expectations| cleaned.map(|()| expectations))
}

fn record_step(
    session: &mut Session<'_>,
    masker: &mut Masker,
    vector: &Vector,
    step: &Step,
    profile: Option<&str>,
) -> Result<Expectation> {
    let old = step.expectation(profile);
    // These say "go on at once", whatever is on its way.
    let is_silent = |item: &String| item == "(silence)";
    if let Some(old @ Expectation::InOrder(Items(items))) = old
        && items.iter().all(is_silent)
    {
        session.send(step)?;
        if let (_, Some(mismatch)) = session.expect(&step.on, old)? {
            bail!("{mismatch}");
        }
        return Ok(old.clone());
    }
    if step.retry {
        std::thread::sleep(SETTLE_BLIND);
    }
    old.iter().try_for_each(|old| session.measure(old))?;
    session.send(step)?;
    let arrived = gather(session, vector, step)?;
    // The masker must see every answer, also one whose expectation is kept.
    let write = |received| write_item(masker, &session.request, vector, received);
    let new = Expectation::InOrder(Items(arrived.iter().map(write).collect::<Result<_>>()?));
    if let Some(old) = old
        && meets(session, old, &arrived)?
    {
        return Ok(old.clone());
    }
    ensure!(meets(session, &new, &arrived)?, "a mask does not match what it masks:\n{new:?}");
    Ok(new)
}

/// All that the daemon sends in answer to a step.
fn gather(session: &mut Session<'_>, vector: &Vector, step: &Step) -> Result<Vec<Received>> {
    let sent = step.send.parse(vector.dialect)?;
    if sent.contains(&Item::Close) {
        return Ok(Vec::new());
    }
    let mut unanswered = sent.iter().filter(|item| matches!(item, Item::Frame(_))).count();
    let settle = if unanswered > 0 && unanswered == sent.len() { SETTLE } else { SETTLE_BLIND };
    let settle = step.settle_ms.map_or(settle, |ms| Duration::from_millis(ms.into()));
    let mut arrived = Vec::new();
    while arrived.last() != Some(&Received::Closed) {
        ensure!(arrived.len() < MOST_FRAMES, "the daemon never stops sending");
        match session.receive(&step.on, (unanswered == 0).then_some(settle)) {
            Received::Nothing => break,
            received => {
                unanswered = unanswered.saturating_sub(session.is_final(&received).into());
                arrived.push(received);
            }
        }
    }
    Ok(arrived)
}

fn meets(session: &mut Session<'_>, expected: &Expectation, arrived: &[Received]) -> Result<bool> {
    let mut nothing = |_| Received::Nothing;
    let mut arrivals = Arrivals::new(&mut nothing);
    arrivals.seen = arrived.to_vec();
    Ok(session.judge.judge(expected, &mut arrivals, &mut session.variables)?.is_none())
}

fn write_item(
    masker: &mut Masker,
    request: &[u8],
    vector: &Vector,
    received: &Received,
) -> Result<String> {
    Ok(match received {
        Received::Frame { text, .. } => {
            let template = Template::masked(text, masker.spans(request, text))?;
            Item::write_frame(&template, vector.dialect)
        }
        Received::Broken { bytes, .. } => Item::write_bytes(bytes),
        Received::Closed => "(close)".into(),
        Received::Nothing => "(silence)".into(),
    })
}

fn write_expectations(step: &mut Table, all: &[(Option<&str>, &Expectation)]) {
    step.remove("expect");
    step.remove("expect_in");
    let (_, first) = all[0];
    if all.iter().all(|(_, expectation)| *expectation == first) {
        step.insert("expect", to_toml(first).into());
        return;
    }
    let mut by_profile = Table::new();
    by_profile.set_dotted(true);
    for alike in all.chunk_by(|(_, one), (_, next)| one == next) {
        let [first, last] = [0, alike.len() - 1].map(|end| alike[end].0.unwrap_or_default());
        let range = if first == last { first.into() } else { format!("{first}..{last}") };
        by_profile.insert(&range, to_toml(alike[0].1).into());
    }
    step.insert("expect_in", by_profile.into());
}

fn to_toml(expectation: &Expectation) -> Value {
    let (key, value) = match expectation {
        Expectation::InOrder(items) => return items.to_toml(),
        Expectation::AnyOrder(items) => ("any_order", items.to_toml()),
        Expectation::OneOf(all) => ("one_of", all.iter().map(Items::to_toml).collect()),
    };
    InlineTable::from_iter([(key, value)]).into()
}

impl Items {
    pub(crate) fn to_toml(&self) -> Value {
        match self.0.as_slice() {
            [one] => one.into(),
            many => Array::from_iter(many).into(),
        }
    }
}
