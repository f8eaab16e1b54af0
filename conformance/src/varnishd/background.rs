//! Going into the background, by starting this program once more.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result};

/// Set in the second process.
const MARKER: &str = "WIREDOUBLE_IN_BACKGROUND";
const READY: &[u8] = b"ready";

/// What varnishd exits with when its second process gives up before it has tried a child.
pub(super) const FAILED: u8 = 255;

pub(super) fn is_entered() -> bool {
    std::env::var_os(MARKER).is_some()
}

/// Starts the second process, passes on what it says, and returns once it is ready or has failed.
pub(super) fn enter(name: &str, arguments: &[OsString]) -> Result<ExitCode> {
    // In a chroot without /proc, the program is found again as it was found before.
    let as_called = |error| std::env::args_os().next().map(Into::into).ok_or(error);
    let mut command = Command::new(std::env::current_exe().or_else(as_called)?);
    command.arg0(name).args(arguments).env(MARKER, "1");
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut target = command.spawn().context("Cannot go into the background")?;
    if let Some(messages) = &mut target.stderr {
        io::copy(messages, &mut io::stderr())?;
    }
    let mut word = Vec::new();
    target.stdout.take().map(|mut pipe| pipe.read_to_end(&mut word)).transpose()?;
    if word == READY {
        return Ok(ExitCode::SUCCESS);
    }
    Ok(ExitCode::from(target.wait()?.code().map_or(FAILED, |code| code as u8)))
}

/// Lets the first process go, and lets go of its terminal and its pipes.
pub(super) fn report_ready() -> Result<()> {
    rustix::process::setsid()?;
    io::stdout().write_all(READY).and_then(|()| io::stdout().flush())?;
    let nowhere = File::options().write(true).open("/dev/null")?;
    rustix::stdio::dup2_stdout(&nowhere)?;
    Ok(rustix::stdio::dup2_stderr(&nowhere)?)
}
