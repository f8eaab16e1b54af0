//! The options that all protocols share: set by a builder, read by the engine and the server.

use std::fs::OpenOptions;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::time::Duration;

use crate::{Endpoint, Error, Fault};

/// Where an emulator listens.
#[derive(Clone, Debug)]
pub(crate) enum Address {
    At(Endpoint),
    /// A unix socket of this name in a private folder.
    PrivateSocket(&'static str),
}

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) address: Address,
    /// The permissions of a socket file.
    pub(crate) socket_mode: u32,
    /// The real daemon's listen backlog, which the emulator keeps to only while it hangs.
    pub(crate) backlog: u16,
    pub(crate) seed: Option<u64>,
    pub(crate) frozen_at: Option<Duration>,
    pub(crate) is_strict: bool,
    pub(crate) forbids_assumptions: bool,
    pub(crate) is_isolated: bool,
    pub(crate) is_quiet: bool,
    pub(crate) holds_clients: bool,
    pub(crate) faults: Vec<Fault>,
    pub(crate) journal_limit: usize,
    pub(crate) journal_file: Option<JournalFile>,
    pub(crate) connection_limit: usize,
}

/// Where the journal is written as it happens.
#[derive(Clone, Debug)]
pub(crate) enum JournalFile {
    At(PathBuf),
    Stderr,
}

impl Settings {
    pub(crate) fn open_journal_file(&self) -> Result<Option<Box<dyn Write + Send>>, Error> {
        let path = match &self.journal_file {
            Some(JournalFile::At(path)) => path,
            // Opening /dev/stderr instead would fail on a socket, and overwrite a file.
            Some(JournalFile::Stderr) => return Ok(Some(Box::new(std::io::stderr()))),
            None => return Ok(None),
        };
        match OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path) {
            Ok(file) => Ok(Some(Box::new(file))),
            Err(cause) => Err(Error::file("write the journal", path, cause)),
        }
    }
}
