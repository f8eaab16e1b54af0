//! What the drop-in needs to make a process of the emulator. None of this is a stable interface.

use std::fmt;
use std::sync::Arc;

use super::commands::{self, Call};
use super::daemon::syntax_message;
use super::format::{number, widen};
use super::vcl::{Input, Source};
use super::wire::words::{self, Syntax};
use super::{Profile, Reply, Varnishd};
use crate::model::ConnectionId;

/// What becomes of a child.
#[derive(Clone, Copy, Debug)]
pub enum ChildEvent<'a> {
    /// It is about to run.
    Starting,
    /// It will not run, since `vcl_init` fails with this message.
    VclFailed(&'a str),
    /// It was stopped.
    Stopped,
    /// It died with this report.
    Panicked(&'a str),
}

type Observe = dyn Fn(u32, ChildEvent<'_>) -> Result<(), Reply> + Send + Sync;

/// Told the pid of a child and what becomes of it.
#[derive(Clone)]
pub(crate) struct ChildObserver(pub(crate) Arc<Observe>);

impl fmt::Debug for ChildObserver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ChildObserver")
    }
}

/// Splits the value of a flag such as `-s` at its commas and blanks.
pub fn sub_arguments(profile: Profile, value: &str) -> Result<Vec<String>, &'static str> {
    let syntax = Syntax { commas: true, ..profile.release().syntax };
    let words = words::split(value.as_bytes(), syntax);
    let words = words.map_err(|error| syntax_message(error.problem))?;
    Ok(words.iter().map(|word| String::from_utf8_lossy(word).into()).collect())
}

/// Reads a size such as `1.5G`.
pub fn size(text: &str) -> Result<u64, &'static str> {
    number::bytes(text)
}

impl Varnishd {
    /// Loads the VCL of a `-f`, which has been read from `path`.
    #[doc(hidden)]
    pub fn load_boot_file(&self, name: &str, path: &[u8], text: &[u8]) -> Reply {
        let input = Input::Text(Source { name: widen(path), text: widen(text) });
        self.with(|daemon, cx| {
            let load = |call: &mut Call<'_>| commands::load(call, name, input, "auto");
            let reply = commands::directly(&mut daemon.state, cx.now(), load);
            daemon.report_assumptions(cx);
            reply
        })
    }

    /// Makes the present state the one that `restart` goes back to.
    #[doc(hidden)]
    pub fn restart_from_here(&self) {
        self.with(|daemon, _| daemon.initial = daemon.state.clone());
    }

    /// Journals as unsupported something that did not come through the CLI.
    #[doc(hidden)]
    pub fn note_unsupported(&self, what: String) {
        self.with(|_, cx| cx.unsupported(ConnectionId::NONE, what));
    }
}
