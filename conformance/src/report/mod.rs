//! The results of a run, for a terminal and for other programs.

mod html;
mod json;
mod junit;
mod terminal;

use std::path::PathBuf;
use std::str::FromStr;
use std::{fmt, fs};

use anyhow::{Context, Error, Result, bail};

pub(crate) use self::terminal::{Terminal, shell_words};
use crate::suite::{Finished, Verdict};

/// Every case of one implementation.
pub(crate) struct Run {
    pub(crate) subject: String,
    pub(crate) cases: Vec<Finished>,
}

#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub(crate) struct Counts {
    pub(crate) passed: usize,
    pub(crate) failed: usize,
    /// All that neither passed nor fails the run.
    pub(crate) skipped: usize,
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} passed, {} failed, {} skipped", self.passed, self.failed, self.skipped)
    }
}

impl Run {
    fn verdicts(&self) -> impl Iterator<Item = Verdict> {
        self.cases.iter().map(|case| case.outcome.verdict)
    }

    pub(crate) fn counts(&self) -> Counts {
        let passed = self.verdicts().filter(|verdict| *verdict == Verdict::Pass).count();
        let failed = self.verdicts().filter(|verdict| verdict.is_failure()).count();
        Counts { passed, failed, skipped: self.cases.len() - passed - failed }
    }

    /// Whether any case was really run.
    pub(crate) fn has_judged(&self) -> bool {
        self.verdicts().any(|verdict| !matches!(verdict, Verdict::Skip | Verdict::Unsupported))
    }
}

/// A `--report FORMAT=FILE`.
#[derive(Clone, Debug)]
pub(crate) struct ReportFile {
    render: fn(&Run) -> Result<String>,
    path: PathBuf,
}

impl ReportFile {
    /// Finds a path that cannot be written before the run rather than after it.
    pub(crate) fn check_writable(&self) -> Result<()> {
        let opened = fs::File::options().append(true).create(true).open(&self.path);
        opened.map(drop).with_context(|| self.failure())
    }

    pub(crate) fn write(&self, run: &Run) -> Result<()> {
        fs::write(&self.path, (self.render)(run)?).with_context(|| self.failure())
    }

    fn failure(&self) -> String {
        format!("cannot write the report {}", self.path.display())
    }
}

impl FromStr for ReportFile {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (format, path) = text.split_once('=').unwrap_or((text, ""));
        let render: fn(&Run) -> Result<String> = match format {
            _ if path.is_empty() => bail!("write junit=FILE, json=FILE or html=FILE"),
            "junit" => junit::render,
            "json" => |run| Ok(serde_json::to_string_pretty(&json::Report::of(run))? + "\n"),
            "html" => |run| html::render(&[json::Report::of(run)]),
            _ => bail!("the formats are junit, json and html"),
        };
        Ok(Self { render, path: path.into() })
    }
}

/// One HTML page that sets the implementations of several JSON reports side by side.
pub(crate) fn compare(files: &[PathBuf]) -> Result<String> {
    html::render(&files.iter().map(|file| json::Report::read(file)).collect::<Result<Vec<_>>>()?)
}

/// Text that is inert inside an XML or HTML element or attribute.
struct Markup<'a>(&'a str);

impl fmt::Display for Markup<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let printable = wiredouble::text::Printable(self.0.as_bytes()).to_string();
        printable.chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            _ => fmt::Write::write_char(f, character),
        })
    }
}
