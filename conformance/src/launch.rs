//! Starts a user's command, telling it where the server is.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};

use anyhow::{Context, Result};

use crate::replay::Daemon;

/// `words` as a command, with `{uri}` and its like replaced and also put in the environment.
pub(crate) fn command(words: &[OsString], daemon: &Daemon) -> Result<Command> {
    let endpoint = &daemon.endpoint;
    let values: [(&str, Option<OsString>); 5] = [
        ("uri", Some(endpoint.to_string().into())),
        ("path", endpoint.path().map(Into::into)),
        ("host", endpoint.host().map(Into::into)),
        ("port", endpoint.port().map(|port| port.to_string().into())),
        ("secret", daemon.secret.clone().map(Into::into)),
    ];
    let replace = |word: &OsString| {
        substitute(word, &values).with_context(|| format!("the server is at {endpoint}"))
    };
    let (program, arguments) = words.split_first().context("the command is missing")?;
    let mut command = Command::new(replace(program)?);
    command.args(arguments.iter().map(replace).collect::<Result<Vec<_>>>()?);
    for (name, value) in &values {
        let variable = format!("WIREDOUBLE_{}", name.to_uppercase());
        match value {
            Some(value) => command.env(variable, value),
            None => command.env_remove(variable),
        };
    }
    Ok(command)
}

/// Replaces in one pass, so that a value which looks like a placeholder stays as it is.
fn substitute(word: &OsStr, values: &[(&str, Option<OsString>)]) -> Result<OsString> {
    let mut replaced = Vec::new();
    let mut rest = word.as_bytes();
    'bytes: while let Some((first, after)) = rest.split_first() {
        for (name, value) in values {
            if let Some(after) = rest.strip_prefix(format!("{{{name}}}").as_bytes()) {
                let value = value.as_ref().with_context(|| format!("it has no {{{name}}}"))?;
                replaced.extend(value.as_bytes());
                rest = after;
                continue 'bytes;
            }
        }
        replaced.push(*first);
        rest = after;
    }
    Ok(OsString::from_vec(replaced))
}

/// The exit code that a shell would report.
pub(crate) fn exit_code(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(255) as u8
}
