//! Starts a user's command, telling it where the server is.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::process::Command;

use anyhow::{Context, Result};

use crate::support::signals::Relay;
use crate::support::subprocess::{cannot_run, exit_code};
use crate::wire::Target;

/// What a command can be told of `daemon`, by name.
pub(crate) fn placeholders(target: &Target) -> [(&'static str, Option<OsString>); 5] {
    let endpoint = &target.endpoint;
    [
        ("uri", Some(endpoint.to_string().into())),
        ("path", endpoint.path().map(Into::into)),
        ("host", endpoint.host().map(Into::into)),
        ("port", endpoint.port().map(|port| port.to_string().into())),
        ("secret", target.secret.clone().map(Into::into)),
    ]
}

/// `words` as a command, with `{uri}` and its like replaced and also put in the environment.
pub(crate) fn command(words: &[OsString], target: &Target) -> Result<Command> {
    let (endpoint, values) = (&target.endpoint, placeholders(target));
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

/// Runs a command on this process's terminal, passing signals on to it, and gives its exit code.
pub(crate) fn run_in_foreground(mut command: Command) -> Result<u8> {
    let program = command.get_program().to_owned();
    let (mut relay, mut child) =
        Relay::around(|| command.spawn().with_context(|| cannot_run(&program)))?;
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(exit_code(status));
        }
        relay.attend(&child)?;
    }
}
