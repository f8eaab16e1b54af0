//! `wiredouble varnishd`: the emulator behind varnishd's own command line.

mod addresses;
mod background;
mod boot;
mod child;
mod console;
mod flags;
mod http;
mod jail;
mod management;
mod manager;
mod names;
mod options;
mod scenario;
mod storage;
mod values;
mod vcl;
mod workdir;

use std::ffi::OsString;
use std::fmt;
use std::io::Write;
use std::process::ExitCode;

use anyhow::Result;
use wiredouble::text::Printable;
use wiredouble::varnish::Profile;

use self::boot::Plan;
use self::flags::Wish;
use crate::support::causes::explain;

const FAILED: u8 = 2;
const USAGE_HINT: &str = "(-? gives usage)";

/// A failure that varnishd tells in just these words, with no hint at its usage.
#[derive(Debug)]
struct Verbatim(String);

impl fmt::Display for Verbatim {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Verbatim {}

pub(crate) fn as_varnishd(arguments: Vec<OsString>) -> ExitCode {
    main("varnishd", None, &arguments)
}

pub(crate) fn as_vinyld(arguments: Vec<OsString>) -> ExitCode {
    main("vinyld", Some(Profile::V9_0), &arguments)
}

/// The program's name may imply a profile, which only a scenario outranks.
fn main(name: &str, implied: Option<Profile>, arguments: &[OsString]) -> ExitCode {
    run(name, implied, arguments).unwrap_or_else(|error| {
        match error.downcast_ref::<Verbatim>() {
            Some(words) => tell(words.0.trim_end()),
            None => tell(format!("Error: {}\n{USAGE_HINT}", describe(&error))),
        }
        if background::is_entered() { background::FAILED } else { FAILED }.into()
    })
}

/// Writes a line to stderr in one piece, so that no other thread's gets into it.
fn tell(line: impl AsRef<[u8]>) {
    let _ = std::io::stderr().write_all(format!("{}\n", Printable(line.as_ref())).as_bytes());
}

fn print(text: &str) {
    let _ = std::io::stdout().write_all(text.as_bytes());
}

/// The error as C's `strerror` would end it, without Rust's number.
fn describe(error: &anyhow::Error) -> String {
    let text = explain(error);
    let parts = text.split_once(" (os error ");
    match parts.and_then(|(before, rest)| Some((before, rest.split_once(')')?.1))) {
        Some((before, after)) => format!("{before}{after}"),
        None => text.trim_end().into(),
    }
}

fn run(name: &str, implied: Option<Profile>, arguments: &[OsString]) -> Result<ExitCode> {
    if arguments == ["--help"] {
        print(&flags::usage());
        return Ok(ExitCode::SUCCESS);
    }
    let script =
        scenario::load().map_err(|error| Verbatim(format!("Error: {}", describe(&error))))?;
    let given = scenario::options(&script, implied)?;
    let profile = given.profile.map_or(Ok(Profile::default()), str::parse)?;
    let flags = match flags::read(arguments, profile)? {
        Wish::Run(flags) => flags,
        Wish::Usage(mistake) => {
            if let Some(mistake) = mistake {
                tell(mistake);
            }
            print(&flags::usage());
            return Ok(FAILED.into());
        }
        Wish::Version => {
            tell(format!("{} ({})", names::of(profile).program, profile.version()));
            tell(concat!("Emulated by wiredouble ", env!("CARGO_PKG_VERSION")));
            return Ok(ExitCode::SUCCESS);
        }
        Wish::Optstring => {
            print(&format!("{}\n", flags::optstring(profile)));
            return Ok(ExitCode::SUCCESS);
        }
    };
    if flags.goes_into_background() && !background::is_entered() {
        return background::enter(name, arguments);
    }
    let (builder, scenario) =
        script.with_options(&given, |shared, own| Ok((own.builder(shared)?, own.boot())))?;
    let plan = Plan::read(&flags, profile, scenario, builder)?;
    if flags.has('C') {
        let daemon = plan.compile()?;
        tell("/* wiredouble found no fault in the VCL. It generates no C. */");
        return Ok(manager::close(&*daemon.0, 0).into());
    }
    manager::run(&flags, profile, plan.boot()?, &script, scenario)
}
