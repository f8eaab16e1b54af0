use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use crate::engine::Engine;
use crate::model::{Context, Model};
use crate::serving::FIRST_EXTRA_PORT;
use crate::settings::{Address, JournalFile, Settings};
use crate::{Endpoint, Error, Fault, Server};

/// Where a frozen clock stands unless told otherwise: 2025-01-01 00:00:00 UTC.
const FROZEN_START: Duration = Duration::from_secs(1_735_689_600);

/// The options of an emulator: those that all share, and those of its protocol, `O`.
///
/// Each emulator's `builder()` makes one, and `start()` ends it.
#[derive(Clone, Debug)]
#[must_use = "a builder does nothing until `start` is called"]
pub struct Builder<O> {
    pub(crate) settings: Settings,
    pub(crate) options: O,
}

impl<O> Builder<O> {
    pub(crate) fn new(options: O, default_address: Address, backlog: u16) -> Self {
        let settings = Settings {
            address: default_address,
            socket_mode: 0o600,
            backlog,
            seed: None,
            frozen_at: None,
            is_strict: false,
            forbids_assumptions: false,
            is_isolated: false,
            is_quiet: false,
            holds_clients: false,
            faults: Vec::new(),
            journal_limit: 10_000,
            journal_file: None,
            connection_limit: 4096,
        };
        Self { settings, options }
    }

    /// Listens here instead of on a private address.
    pub fn listen(mut self, endpoint: Endpoint) -> Self {
        self.settings.address = Address::At(endpoint);
        self
    }

    /// Makes all that is left to chance repeatable: challenges, SPIs, races and faults.
    pub fn seed(mut self, seed: u64) -> Self {
        self.settings.seed = Some(seed);
        self
    }

    /// Stops the clock at 2025-01-01 00:00:00 UTC. Only [`Server::advance`] moves it.
    pub fn frozen(self) -> Self {
        self.frozen_at(SystemTime::UNIX_EPOCH + FROZEN_START)
    }

    /// Stops the clock at `time`. Only [`Server::advance`] moves it.
    pub fn frozen_at(mut self, time: SystemTime) -> Self {
        self.settings.frozen_at =
            Some(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default());
        self
    }

    /// Fails the test, when the emulator is dropped, if a client broke the protocol or asked for
    /// something unsupported.
    pub fn strict(mut self) -> Self {
        self.settings.is_strict = true;
        self
    }

    /// Fails the test, when the emulator is dropped, if an answer rested on one of the
    /// [assumptions](crate::journal::Journal::assumptions).
    pub fn no_assumptions(mut self) -> Self {
        self.settings.forbids_assumptions = true;
        self
    }

    /// Shuts out what the emulator would read of this machine, so that a test gets the same answers
    /// on any other.
    ///
    /// varnishd then finds nothing in its default `vmod_path` and `vcl_path`, no `/etc/services`
    /// and no backend's socket. charon finds no certificate file. The secret file, VCL files named
    /// by an absolute path and search paths that the test sets stay usable.
    pub fn isolated(mut self) -> Self {
        self.settings.is_isolated = true;
        self
    }

    /// Prints nothing when a test fails. Otherwise the end of the journal goes to standard error.
    pub fn quiet(mut self) -> Self {
        self.settings.is_quiet = true;
        self
    }

    /// Leaves clients waiting until [`Server::resume_accepting`], so that one which already knows
    /// the address cannot come before the emulator is seeded.
    pub fn holding_clients(mut self) -> Self {
        self.settings.holds_clients = true;
        self
    }

    /// Starts with `fault` in force.
    pub fn fault(mut self, fault: Fault) -> Self {
        self.settings.faults.push(fault);
        self
    }

    /// Keeps the latest `entries` entries in the journal, instead of 10,000.
    pub fn journal_limit(mut self, entries: usize) -> Self {
        self.settings.journal_limit = entries;
        self
    }

    /// Also writes each entry of the journal to this file, as it happens.
    pub fn journal_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.settings.journal_file = Some(JournalFile::At(path.into()));
        self
    }

    /// As [`journal_file`](Self::journal_file), to the process's standard error.
    pub fn journal_to_stderr(mut self) -> Self {
        self.settings.journal_file = Some(JournalFile::Stderr);
        self
    }

    /// Closes new connections while `count` are open, instead of 4,096.
    pub fn connection_limit(mut self, count: usize) -> Self {
        self.settings.connection_limit = count;
        self
    }

    /// Binds, makes the model and starts to serve it.
    pub(crate) fn launch<M: Model>(
        self,
        make_model: impl FnOnce(O, &mut Context<M>) -> Result<M, Error>,
    ) -> Result<Server<M>, Error> {
        Server::launch(&self.settings, |cx| make_model(self.options, cx))
    }

    /// Makes the model with nothing around it. Its time moves only when told to.
    pub(crate) fn build_engine<M: Model>(
        self,
        make_model: impl FnOnce(O, &mut Context<M>) -> Result<M, Error>,
    ) -> Result<Engine<M>, Error> {
        let mut ports = FIRST_EXTRA_PORT..;
        let open_port = Box::new(move || Ok(ports.next().unwrap_or_default()));
        let now = self.settings.frozen_at.unwrap_or(FROZEN_START);
        Engine::new(&self.settings, now, open_port, |cx| make_model(self.options, cx))
    }
}
