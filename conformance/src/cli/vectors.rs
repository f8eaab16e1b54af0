//! `vectors list`, `show` and `export`.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use wiredouble::text::{Printable, nearest};

use super::print;
use crate::check::suite::matches_glob;
use crate::protocols::load;
use crate::report::About;

/// List, show or export the vectors
#[derive(clap::Subcommand)]
#[command(after_help = "\
Examples:
  wiredouble vectors list 'varnish/auth/*'
  wiredouble vectors show agent/frame/ready
  wiredouble vectors export ./vectors")]
pub(super) enum Vectors {
    /// Print each vector's id, basis and purpose
    List {
        /// Only the vectors whose id matches
        #[arg(value_name = "GLOB")]
        globs: Vec<String>,
        /// The same, as `check` takes it
        #[arg(long, value_name = "GLOB")]
        filter: Vec<String>,
        #[command(flatten)]
        own: Own,
    },
    /// Print one vector as a TOML file
    Show {
        /// The vector's id
        id: String,
        #[command(flatten)]
        own: Own,
    },
    /// Write the built-in vector files and the JSON Schemas of vectors, scenarios and the control channel into a folder
    Export {
        /// The folder, which is made if need be
        #[arg(value_name = "DIR")]
        folder: PathBuf,
    },
}

#[derive(clap::Args)]
pub(super) struct Own {
    /// Add your own vectors from a folder or a file (repeatable)
    #[arg(long, value_name = "DIR")]
    vectors: Vec<PathBuf>,
}

impl Vectors {
    pub(super) fn run(self) -> Result<ExitCode> {
        match self {
            Self::List { globs, filter, own } => print(list(&[globs, filter].concat(), &own)?),
            Self::Show { id, own } => print(show(&id, &own)?),
            Self::Export { folder } => export(&folder).map(|()| ExitCode::SUCCESS),
        }
    }
}

fn list(globs: &[String], own: &Own) -> Result<String> {
    let mut text = String::new();
    for about in load(&own.vectors)?.iter().map(|vector| About::of(vector, None)) {
        if globs.is_empty() || globs.iter().any(|glob| matches_glob(glob, &about)) {
            let checks = about.checks.replace('\n', " ");
            let basis = about.basis.to_string();
            writeln!(text, "{:55} {basis:10} {}", about.id, Printable(checks.as_bytes()))?;
        }
    }
    ensure!(!text.is_empty(), "no vector matches {}", globs.join(" or "));
    Ok(text)
}

fn show(label: &str, own: &Own) -> Result<String> {
    let id = label.split('@').next().unwrap_or(label);
    let vectors = load(&own.vectors)?;
    let Some(vector) = vectors.iter().find(|vector| vector.id == id) else {
        let guess = nearest(id, vectors.iter().map(|vector| vector.id.as_str()));
        bail!("there is no vector {id}; did you mean {}?", guess.unwrap_or_default());
    };
    Ok(Printable(vector.toml.as_bytes()).to_string())
}

fn export(folder: &Path) -> Result<()> {
    let control = crate::emulator::control::schema()?;
    let schemas = [
        ("control.schema.json", &*control),
        ("schema.json", wiredouble_vectors::SCHEMA),
        ("scenario.schema.json", crate::emulator::scenario::SCHEMA),
    ];
    let files = wiredouble_vectors::FILES.iter().chain(&schemas);
    let files: Vec<_> = files.map(|(name, text)| (folder.join(name), *text)).collect();
    for (path, text) in &files {
        let is_different = fs::read(path).is_ok_and(|old| old != text.as_bytes());
        ensure!(!is_different, "{} exists and differs; export into a new folder", path.display());
    }
    files.iter().try_for_each(|(path, text)| {
        (fs::create_dir_all(path.parent().unwrap_or(folder)).and_then(|()| fs::write(path, text)))
            .with_context(|| format!("cannot write {}", path.display()))
    })
}
