//! `profiles`: the releases that can be emulated, and what differs between two of them.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::process::ExitCode;
use std::sync::LazyLock;

use anyhow::{Context, Result};
use regex::Regex;
use similar::{DiffTag, TextDiff};

use super::print;
use crate::protocols::{PROTOCOLS, built_in};
use crate::vector::{Step, Vector, age};

/// Show the releases that can be emulated, or what an upgrade changes for a client
#[derive(clap::Subcommand)]
pub(super) enum Profiles {
    /// List each protocol's profiles
    List,
    /// Show what a client would see differently, by command, from the recorded vectors
    #[command(after_help = "Example:\n  wiredouble profiles diff 7.7 9.0")]
    Diff {
        /// The profile before the upgrade
        old: String,
        /// The profile after it
        new: String,
    },
}

impl Profiles {
    pub(super) fn run(self) -> Result<ExitCode> {
        print(match self {
            Self::List => list(),
            Self::Diff { old, new } => diff(&old, &new)?,
        })
    }
}

fn list() -> String {
    let mut text = String::new();
    for protocol in PROTOCOLS {
        let mut all = protocol.profiles().to_vec();
        all.sort_by_key(|profile| age(profile));
        for profile in all {
            let mark = if profile == protocol.profiles()[0] { " (default)" } else { "" };
            let _ = writeln!(text, "{} {profile}{mark}", protocol.name());
        }
    }
    text
}

/// Lines of an answer that have changed together, and where that was seen.
struct Change {
    lines: String,
    request: String,
    vector: String,
    times: usize,
}

fn diff(old: &str, new: &str) -> Result<String> {
    let protocol = PROTOCOLS.iter().find(|protocol| protocol.profiles().contains(&old));
    let protocol =
        protocol.with_context(|| format!("{old:?} is not a profile; there are\n{}", list()))?;
    let pair = [protocol.profile(old)?, protocol.profile(new)?];
    let mut vectors = built_in()?;
    vectors.retain(|it| it.dialect.name() == protocol.name() && it.is_conversation());

    let mut by_command = BTreeMap::new();
    let mut one_sided = String::new();
    for vector in &vectors {
        match pair.map(|profile| vector.holds_under(profile)) {
            [true, true] => compare(vector, pair, &mut by_command),
            [false, false] => {}
            [is_old, _] => {
                let only = if is_old { old } else { new };
                writeln!(one_sided, "  only {only}: {} ({})", vector.checks, vector.id)?;
            }
        }
    }
    let mut text = format!("{}: - {old}, + {new}\n", protocol.name());
    for (command, changes) in &by_command {
        writeln!(text, "\n{command}")?;
        for Change { lines, request, vector, times } in changes {
            let more = if *times > 1 { format!(", and {} more", times - 1) } else { String::new() };
            write!(text, "  after `{request}` in {vector}{more}:\n{lines}")?;
        }
    }
    if !one_sided.is_empty() {
        write!(text, "\nrecorded under one of them\n{one_sided}")?;
    }
    let (commands, compared) = (by_command.len(), vectors.len());
    writeln!(
        text,
        "\n{commands} commands differ in {compared} vectors. What no vector asks is not shown."
    )?;
    Ok(wiredouble::text::Printable(text.as_bytes()).to_string())
}

fn compare(vector: &Vector, pair: [&str; 2], by_command: &mut BTreeMap<String, Vec<Change>>) {
    let (mut request, mut command) = (String::new(), String::from("(greeting)"));
    for step in &vector.steps {
        // A step that sends nothing hears what the one before it has caused.
        if let Some(sent) = step.send.0.iter().rfind(|item| !item.starts_with('(')) {
            request = sent.lines().next().unwrap_or_default().chars().take(70).collect();
            command = vector.dialect.command_in(&request).unwrap_or("(no command)").into();
        }
        let [old, new] = pair.map(|profile| answer(step, profile));
        for lines in changed_lines(&old, &new) {
            let known = by_command.entry(command.clone()).or_default();
            match known.iter_mut().find(|change| change.lines == lines) {
                Some(change) => change.times += 1,
                None => {
                    let (request, vector) = (request.clone(), vector.id.clone());
                    known.push(Change { lines, request, vector, times: 1 });
                }
            }
        }
    }
}

/// What the step expects, with each hole reduced to its name.
fn answer(step: &Step, profile: &str) -> String {
    static HOLE: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"\{\{([a-z_]+)[^{}]*\}\}").expect("it is a valid pattern"));
    let outcomes = step.expectation(Some(profile)).map_or(&[][..], |it| it.outcomes());
    let items = outcomes.iter().flat_map(|items| &items.0);
    items.map(|item| HOLE.replace_all(item.trim_end(), "<$1>").into_owned() + "\n").collect()
}

/// Each run of lines that differ, as `diff` shows it.
fn changed_lines(old: &str, new: &str) -> Vec<String> {
    let diff = TextDiff::from_lines(old, new);
    let runs = diff.ops().iter().filter(|run| run.tag() != DiffTag::Equal);
    let show = |line: similar::Change<&str>| format!("    {} {}", line.tag(), line.value());
    runs.map(|run| diff.iter_changes(run).map(show).collect()).collect()
}
