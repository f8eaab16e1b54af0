//! The command line.

mod check;
mod decode;
mod fuzz;
mod profiles;
mod record;
mod serve;
mod vectors;

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{CommandFactory, Parser};

use crate::protocol::Protocol;
use crate::protocols::{PROTOCOLS, protocol};
use crate::support::causes::explain;
use crate::support::say;

const COULD_NOT_RUN: u8 = 2;

/// A program's `main`, which gets the arguments after the program's name.
type Program = fn(Vec<OsString>) -> ExitCode;

/// What the binary acts as when that is its name or its first argument.
const OTHER_PROGRAMS: &[(&str, Program)] = &[
    #[cfg(all(feature = "agent", target_os = "linux"))]
    (wiredouble::agent::native::SUBCOMMAND, |_| {
        let served = wiredouble::agent::native::main().inspect_err(|error| say(error.to_string()));
        served.map_or(COULD_NOT_RUN, |()| 0).into()
    }),
    #[cfg(feature = "varnish")]
    ("varnishd", crate::varnishd::as_varnishd),
    #[cfg(feature = "varnish")]
    ("vinyld", crate::varnishd::as_vinyld),
];

/// Emulators of charon's VICI socket, varnishd's CLI and a vsock guest agent, and a conformance
/// runner for their clients and servers
#[derive(Parser)]
#[command(
    name = "wiredouble",
    version,
    after_help = "\
Examples:
  wiredouble serve varnish --listen tcp://127.0.0.1:6082 --secret ./secret
  wiredouble run vici -- swanctl --list-conns --uri {uri}
  wiredouble check
  wiredouble check server vici --connect unix:///run/charon.vici

Exit status: 0 conforms or succeeded, 1 does not conform, 2 could not run."
)]
enum Command {
    Serve(serve::Serve),
    Run(serve::Run),
    /// The drop-in: stand in for varnishd, taking that daemon's own flags
    #[cfg(feature = "varnish")]
    Varnishd,
    /// The drop-in as vinyld, which is varnishd under the profile 9.0
    #[cfg(feature = "varnish")]
    Vinyld,
    Check(check::Check),
    Record(record::Record),
    Decode(decode::Decode),
    Fuzz(fuzz::Fuzz),
    /// Put wiredouble's own client behind the adapter protocol, on standard input and output
    #[command(after_help = "Example:\n  wiredouble check client vici -- wiredouble adapter vici")]
    Adapter {
        #[arg(value_name = "PROTO", value_parser = protocol_parser())]
        protocol: &'static dyn Protocol,
    },
    #[command(subcommand)]
    Profiles(profiles::Profiles),
    #[command(subcommand)]
    Vectors(vectors::Vectors),
    /// Set the implementations of several JSON reports side by side on one HTML page
    #[command(after_help = "Example:\n  wiredouble compare ours.json theirs.json > clients.html")]
    Compare {
        /// Files written by `--report json=FILE`
        #[arg(required = true)]
        reports: Vec<PathBuf>,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(wiredouble completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
    /// Write a man page for each command into a folder
    #[command(after_help = "Example:\n  wiredouble man ~/.local/share/man/man1")]
    Man {
        folder: PathBuf,
    },
}

/// Runs the `wiredouble` command with this process's arguments.
pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().collect();
    for (name, run) in OTHER_PROGRAMS {
        let is_it = |word: &OsString| Path::new(word).file_name().is_some_and(|file| file == *name);
        if let Some(place) = arguments.iter().take(2).position(is_it) {
            return run(arguments[place + 1..].to_vec());
        }
    }
    run(Command::parse_from(arguments)).unwrap_or_else(|error| {
        say(explain(&error));
        COULD_NOT_RUN.into()
    })
}

fn run(command: Command) -> Result<ExitCode> {
    match command {
        Command::Serve(serve) => serve.run(),
        Command::Run(run) => run.run(),
        #[cfg(feature = "varnish")]
        Command::Varnishd | Command::Vinyld => anyhow::bail!("its name must be the first argument"),
        Command::Check(check) => check.run().map(|conforms| u8::from(!conforms).into()),
        Command::Record(record) => record.run(),
        Command::Decode(decode) => decode.run(),
        Command::Fuzz(fuzz) => fuzz.run(),
        Command::Adapter { protocol } => {
            crate::adapter::serve(&mut *protocol.counterpart().adapter())?;
            Ok(ExitCode::SUCCESS)
        }
        Command::Profiles(profiles) => profiles.run(),
        Command::Vectors(vectors) => vectors.run(),
        Command::Compare { reports } => print(crate::report::compare(&reports)?),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "wiredouble", &mut script);
            print(script)
        }
        Command::Man { folder } => {
            std::fs::create_dir_all(&folder)
                .and_then(|()| clap_mangen::generate_to(Command::command(), &folder))
                .with_context(|| format!("cannot write into {}", folder.display()))?;
            Ok(ExitCode::SUCCESS)
        }
    }
}

/// Writes to stdout. A reader that has seen enough, such as `head`, is no error.
fn print(text: impl AsRef<[u8]>) -> Result<ExitCode> {
    let mut stdout = std::io::stdout();
    match stdout.write_all(text.as_ref()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(error).context("cannot write to standard output")
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

fn protocol_parser() -> impl TypedValueParser<Value = &'static dyn Protocol> {
    PossibleValuesParser::new(PROTOCOLS.iter().map(|protocol| protocol.name()))
        .try_map(|name| protocol(&name))
}
