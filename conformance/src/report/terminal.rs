//! Progress on stderr while a run lasts, then the summary on stdout.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{IsTerminal, Write, stderr, stdout};

use wiredouble::text::Printable;

use super::Run;
use crate::suite::{Finished, Verdict};

/// Options that make no sense when one case is run again.
const NOT_FOR_A_RERUN: [&str; 4] = ["--filter", "--shard", "--report", "--known-failing"];

pub(crate) struct Terminal {
    total: usize,
    done: usize,
    failed: usize,
    shows_progress: bool,
    has_colour: bool,
}

impl Terminal {
    pub(crate) fn new(subject: &str, total: usize) -> Self {
        let is_capable = std::env::var_os("TERM").is_none_or(|name| name != "dumb");
        let no_colour = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
        let _ = writeln!(stdout(), "checking {}: {total} cases", Printable(subject.as_bytes()));
        Self {
            total,
            done: 0,
            failed: 0,
            shows_progress: is_capable && stderr().is_terminal(),
            has_colour: is_capable && stdout().is_terminal() && !no_colour,
        }
    }

    pub(crate) fn progress(&mut self, finished: &Finished) {
        self.done += 1;
        self.failed += usize::from(finished.outcome.verdict.is_failure());
        if self.shows_progress {
            let _ = write!(stderr(), "\r{}/{}, {} failed", self.done, self.total, self.failed);
        }
    }

    pub(crate) fn finish(&self, run: &Run) {
        if self.shows_progress {
            let _ = write!(stderr(), "\r{:40}\r", "");
        }
        let mut text = String::new();
        let mut unjudged: BTreeMap<String, usize> = BTreeMap::new();
        for case in &run.cases {
            let (verdict, detail) = (case.outcome.verdict, &case.outcome.detail);
            match verdict {
                Verdict::Pass => {}
                Verdict::Skip | Verdict::Unsupported => {
                    *unjudged.entry(format!("{verdict}: {detail}")).or_default() += 1;
                }
                Verdict::KnownFailure => *unjudged.entry(verdict.to_string()).or_default() += 1,
                _ => _ = self.write_case(&mut text, case),
            }
        }
        for (reason, count) in unjudged {
            text += &format!("{count:5} {}\n", Printable(reason.as_bytes()));
        }
        // A closed pipe must not turn the verdict into a panic.
        let _ = writeln!(stdout(), "{text}{}", run.counts());
    }

    fn write_case(&self, text: &mut String, case: &Finished) -> std::fmt::Result {
        let Finished { about, outcome, .. } = case;
        let mut verdict = outcome.verdict.to_string().to_uppercase();
        if self.has_colour {
            let colour = if outcome.verdict.is_failure() { 31 } else { 33 };
            verdict = format!("\x1b[1;{colour}m{verdict}\x1b[0m");
        }
        let label = about.label();
        writeln!(text, "\n{verdict} {} ({})", Printable(label.as_bytes()), about.basis)?;
        for line in about.checks.lines().chain(outcome.detail.lines()) {
            writeln!(text, "  {}", Printable(line.as_bytes()))?;
        }
        if !about.id.starts_with("known-failing/") {
            let arguments = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
            writeln!(text, "  rerun: {}", Printable(rerun(arguments, &label).as_bytes()))?;
        }
        writeln!(text)
    }
}

/// This run's command line, narrowed to one case and quoted for a shell.
fn rerun(mut arguments: impl Iterator<Item = String>, label: &str) -> String {
    let mut words = Vec::new();
    let mut command = Vec::new();
    while let Some(word) = arguments.next() {
        let (option, has_value) = word.split_once('=').map_or((&*word, false), |(o, _)| (o, true));
        if word == "--" {
            command.push(word);
            command.extend(&mut arguments);
        } else if !NOT_FOR_A_RERUN.contains(&option) {
            words.push(word);
        } else if !has_value {
            arguments.next();
        }
    }
    words.extend(["--filter".into(), label.into()]);
    shell_words(words.iter().chain(&command))
}

pub(crate) fn shell_words(words: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./:=@,+".contains(c);
    let quote = |word: &str| match !word.is_empty() && word.chars().all(is_plain) {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    };
    words.into_iter().map(|word| quote(word.as_ref())).collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_rerun_keeps_the_command_and_drops_the_selection() {
        let line = "wd check client vici --filter a* --shard=1/2 --timeout 3 -- it's --filter $x";
        assert_eq!(
            super::rerun(line.split(' ').map(String::from), "vici/a/b"),
            r"wd check client vici --timeout 3 --filter vici/a/b -- 'it'\''s' --filter '$x'"
        );
    }
}
