//! The control channel: JSON lines through which a test in any language drives an emulator.

mod schema;
mod socket;

use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Map, Value, json};

pub(crate) use self::schema::schema;
pub(crate) use self::socket::Socket;
use super::Emulator;
use super::scenario::LONGEST_LINE;
use crate::support::causes::explain;
use crate::wire::Target;

const VERSION: u32 = 1;

/// Where a channel is offered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Stdio,
    Socket(PathBuf),
}

impl FromStr for Place {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.strip_prefix("unix://") {
            None if text == "stdio" => Ok(Self::Stdio),
            Some(path) if !path.is_empty() => Ok(Self::Socket(path.into())),
            _ => Err("write `stdio` or `unix:///PATH`; the channel is never on a network"),
        }
    }
}

/// An emulator that any number of channels may drive. Dropping this stops it.
pub(crate) struct Controlled {
    pub(crate) channel: Channel,
    target: Target,
}

/// What a thread needs to serve one client.
#[derive(Clone)]
pub(crate) struct Channel {
    /// It is locked only during a request, so no idle client keeps the emulator's files alive.
    emulator: Arc<RwLock<Option<Box<dyn Emulator>>>>,
    greeting: Value,
}

impl Controlled {
    pub(crate) fn new(emulator: Box<dyn Emulator>, protocol: &str, profile: Option<&str>) -> Self {
        let target = emulator.target().clone();
        let greeting = greeting(&target, protocol, profile);
        let emulator = Arc::new(RwLock::new(Some(emulator)));
        Self { channel: Channel { emulator, greeting }, target }
    }

    pub(crate) fn target(&self) -> &Target {
        &self.target
    }

    pub(crate) fn wait_for_exit(&self, timeout: Duration) -> bool {
        self.channel.with(|emulator| emulator.wait_for_exit(timeout)).unwrap_or(true)
    }

    /// Gives the exit status that `close` makes of the emulator.
    pub(crate) fn end(self, close: impl FnOnce(&dyn Emulator) -> u8) -> u8 {
        self.channel.with(close).unwrap_or_default()
    }
}

impl Drop for Controlled {
    fn drop(&mut self) {
        // A verdict cuts short the requests that wait, which would hold the lock.
        self.channel.with(|emulator| emulator.verify());
        *self.channel.emulator.write().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

impl Channel {
    /// `None` once the emulator has ended.
    fn with<T>(&self, call: impl FnOnce(&dyn Emulator) -> T) -> Option<T> {
        self.emulator.read().unwrap_or_else(PoisonError::into_inner).as_deref().map(call)
    }

    /// Greets, and answers each line until the input ends.
    pub(crate) fn converse(
        &self,
        mut input: impl BufRead,
        mut output: impl Write,
    ) -> io::Result<()> {
        write_line(&mut output, &self.greeting)?;
        while let Some(line) = read_line(&mut input)? {
            if line.trim_ascii().is_empty() && line.len() <= LONGEST_LINE {
                continue;
            }
            let outcome = self.with(|emulator| emulator.control(&line));
            match outcome.context("the emulator has ended").flatten() {
                Ok(result) => write_line(&mut output, &json!({ "result": result }))?,
                Err(error) => write_line(&mut output, &json!({ "error": explain(&error) }))?,
            }
        }
        Ok(())
    }
}

fn greeting(target: &Target, protocol: &str, profile: Option<&str>) -> Value {
    let endpoint = &target.endpoint;
    let path = |path: &std::path::Path| json!(path.to_string_lossy());
    let keys = [
        ("version", Some(json!(VERSION))),
        ("protocol", Some(json!(protocol))),
        ("profile", Some(json!(profile))),
        ("uri", Some(json!(endpoint.to_string()))),
        ("path", endpoint.path().map(path)),
        ("host", endpoint.host().map(|host| json!(host))),
        ("port", endpoint.port().map(|port| json!(port))),
        ("secret_file", target.secret.as_deref().map(path)),
    ];
    Map::from_iter(keys.into_iter().filter_map(|(key, value)| Some((key.into(), value?)))).into()
}

/// Of a line over the limit, it keeps only enough to tell that it is.
fn read_line(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    if input.take(LONGEST_LINE as u64 + 1).read_until(b'\n', &mut line)? == 0 {
        return Ok(None);
    }
    if line.pop_if(|last| *last == b'\n').is_none() && line.len() > LONGEST_LINE {
        input.skip_until(b'\n')?;
    }
    Ok(Some(line))
}

fn write_line(output: &mut impl Write, value: &Value) -> io::Result<()> {
    output.write_all(format!("{value}\n").as_bytes())?;
    output.flush()
}
