//! The VCL front end. It judges a program as the compiler does, and runs only `vcl_init`.

mod acl;
mod address;
mod backend;
mod call;
mod code;
mod expression;
mod hosts;
mod init;
mod language;
mod lexer;
mod networks;
mod parser;
mod report;
mod source;
mod statement;
mod symbols;
mod term;
mod usage;
mod vcc;
mod vmod;

use std::net::IpAddr;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

pub(crate) use self::hosts::Hosts;
pub(crate) use self::init::{Disk, World};
pub(crate) use self::source::{Files, Input, Source};
pub(crate) use self::vcc::Vcc;
pub(crate) use self::vmod::Interface;
use super::params::Params;
use super::profile::Release;

/// The deepest nesting of blocks and parentheses, of includes, and of calls.
const DEEPEST_NESTING: usize = 100;

/// Those of one program past this many are dropped.
const MOST_ASSUMPTIONS: usize = 100;

/// What a compilation may know of the daemon and the machine.
pub(crate) struct Environment<'a> {
    pub(crate) release: &'static Release,
    pub(crate) params: &'a Params,
    pub(crate) files: &'a Files,
    pub(crate) hosts: &'a Hosts,
    pub(crate) labels: Vec<&'a str>,
    pub(crate) storages: Vec<&'a str>,
    /// Installed vmods beyond those that come with the daemon.
    pub(crate) vmods: &'a [String],
    pub(crate) interfaces: &'a [Interface],
    pub(crate) world: &'a World,
}

/// What the daemon keeps of a valid program.
#[derive(Clone, Debug, Default)]
pub(crate) struct Program {
    pub(crate) sources: Vec<Source>,
    pub(crate) warnings: String,
    /// The backends, then the directors.
    pub(crate) backends: Vec<Backend>,
    /// The labels that it switches to.
    pub(crate) labels: Vec<String>,
    /// What was taken on trust, each with the option that would decide it.
    pub(crate) assumptions: Vec<String>,
    /// What the C compiler refuses, although the VCL compiler has let it pass.
    pub(crate) c_error: Option<String>,
    pub(crate) has_imports: bool,
    pub(crate) is_of_4_0: bool,
    pub(crate) init_failure: Option<InitFailure>,
}

#[derive(Clone, Debug)]
pub(crate) enum InitFailure {
    /// With its message.
    Refusal(String),
    /// The child panics, for this reason.
    Crash(String),
}

#[derive(Clone, Debug)]
pub(crate) struct Backend {
    pub(crate) name: String,
    pub(crate) kind: BackendKind,
}

impl Backend {
    pub(crate) fn has_probe(&self) -> bool {
        matches!(self.kind, BackendKind::Server { probe: Some(_), .. })
    }
}

#[derive(Clone, Debug)]
pub(crate) enum BackendKind {
    Server { addresses: Vec<IpAddr>, probe: Option<Probe> },
    Director(Director),
}

#[derive(Clone, Debug)]
pub(crate) struct Director {
    /// As `backend.list -j` names it.
    pub(crate) class: String,
    pub(crate) is_sticky: bool,
    pub(crate) members: Vec<Membership>,
}

#[derive(Clone, Debug)]
pub(crate) struct Membership {
    /// An index into the program's backends.
    pub(crate) backend: usize,
    pub(crate) weight: f64,
    /// What a shard director knows it by, if not by its name.
    pub(crate) ident: Option<String>,
}

impl Director {
    /// A hash director only picks backends, and is never sick by itself.
    pub(crate) fn reports_health(&self) -> bool {
        self.class != "hash"
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Probe {
    pub(crate) interval: Duration,
    pub(crate) window: u32,
    pub(crate) threshold: u32,
    pub(crate) initial: u32,
}

/// The compiler's complaint.
#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) text: String,
    /// The limit of ours that was passed, where the real compiler might have gone on.
    pub(crate) limit: Option<String>,
}

impl Failure {
    fn past_limit(what: &str, limit: usize) -> Self {
        let why = format!("the emulator's limit on {what} in VCL is {limit}");
        Self { text: format!("Not compiled: {why}\n"), limit: Some(why) }
    }

    fn followed_by(mut self, more: impl AsRef<str>) -> Self {
        self.text.push_str(more.as_ref());
        self
    }
}

impl From<String> for Failure {
    fn from(text: String) -> Self {
        Self { text, limit: None }
    }
}

type Parsed<T = ()> = Result<T, Failure>;

/// The VCL that a daemon starts with, unless it is given another.
const USUAL: [&str; 2] =
    ["<-b argument>", "vcl 4.1;\nbackend default {\n    .host = \"127.0.0.1:8080\";\n}\n"];

pub(crate) fn compile(environment: &Environment, input: Input) -> Result<Program, Failure> {
    // No setting changes what becomes of that one, so each release compiles it only once.
    static COMPILED: Mutex<Vec<(&Release, Program)>> = Mutex::new(Vec::new());
    let is_usual = matches!(&input, Input::Text(it) if [&*it.name, &*it.text] == USUAL);
    let mut compiled = is_usual.then(|| COMPILED.lock().unwrap_or_else(PoisonError::into_inner));
    let mut known = compiled.iter().flat_map(|all| all.iter());
    if let Some((_, program)) = known.find(|(of, _)| std::ptr::eq(*of, environment.release)) {
        return Ok(program.clone());
    }
    let tokens = source::read(environment, input)?;
    let mut program = parser::parse(environment, &tokens)?;
    program.sources = tokens.sources;
    if let Some(all) = &mut compiled {
        all.push((environment.release, program.clone()));
    }
    Ok(program)
}
