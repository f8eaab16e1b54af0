//! An emulator of any protocol, as the runner sees it.

pub(crate) mod control;
pub(crate) mod launch;
pub(crate) mod scenario;
mod transcript;

use std::ops::Deref;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use wiredouble::model::Model;
use wiredouble::{Builder, Endpoint, Fault, Server};

pub(crate) use self::transcript::Exchange;
pub use self::transcript::Transcript;
use crate::support::say;
use crate::wire::Target;

/// How to start an emulator.
#[derive(Clone, Debug, Default)]
pub struct EmulatorOptions {
    /// Where to listen, instead of on a private address.
    pub listen: Option<Endpoint>,
    /// One of the dialect's profiles, instead of its default.
    pub profile: Option<&'static str>,
    /// The secret file, instead of a random one.
    pub secret: Option<PathBuf>,
    /// The seed.
    pub seed: Option<u64>,
    /// Whether the clock stands still.
    pub frozen: bool,
    /// Whether violations and unsupported requests fail [`Emulator::verify`].
    pub is_strict: bool,
    /// Whether assumptions fail [`Emulator::verify`].
    pub forbids_assumptions: bool,
    /// Whether the emulator reads nothing of this machine but what it is told to.
    pub is_isolated: bool,
    /// Whether clients wait until the emulator is told to accept them.
    pub holds_clients: bool,
    /// Faults in force from the start.
    pub faults: Vec<Fault>,
    /// A file for the journal, or `-` for standard error.
    pub journal: Option<PathBuf>,
    /// Whether to prefer the protocol's well-known address to a private one.
    pub is_public: bool,
    /// What carries out an agent's requests.
    pub guest: Guest,
}

/// What carries out an agent's requests.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Guest {
    /// The simulation.
    #[default]
    Simulated,
    /// A process of its own.
    Native {
        /// The `wiredouble` binary.
        program: PathBuf,
        /// Whether it runs inside bubblewrap.
        is_confined: bool,
    },
}

impl EmulatorOptions {
    /// Applies all but `profile` and `secret`, which mean something different to each protocol.
    pub(crate) fn apply<O>(&self, builder: Builder<O>) -> Builder<O> {
        // The runner words its own failures, and `--journal` gives the journal.
        let mut builder = builder.quiet();
        if let Some(endpoint) = &self.listen {
            builder = builder.listen(endpoint.clone());
        }
        if let Some(seed) = self.seed {
            builder = builder.seed(seed);
        }
        if self.frozen {
            builder = builder.frozen();
        }
        if self.is_strict {
            builder = builder.strict();
        }
        if self.forbids_assumptions {
            builder = builder.no_assumptions();
        }
        if self.is_isolated {
            builder = builder.isolated();
        }
        if self.holds_clients {
            builder = builder.holding_clients();
        }
        if let Some(path) = &self.journal {
            builder = match path.as_os_str() == "-" {
                true => builder.journal_to_stderr(),
                false => builder.journal_file(path),
            };
        }
        self.faults.iter().cloned().fold(builder, Builder::fault)
    }
}

/// A running emulator. Dropping it stops it.
pub trait Emulator: Send + Sync {
    /// How to reach it.
    fn target(&self) -> &Target;

    /// Waits up to `timeout` for it to end by its own doing, and says whether it has.
    fn wait_for_exit(&self, timeout: Duration) -> bool;

    /// Reports what would otherwise fail its drop.
    fn verify(&self) -> Result<()>;

    /// Under a frozen clock, lets time pass for a client that waits for it.
    fn skip_wait(&self) -> bool;

    /// What its clients have done so far.
    fn transcript(&self) -> Transcript;

    /// What it has taken for granted so far.
    fn assumptions(&self) -> Vec<String> {
        Vec::new()
    }

    /// Carries out a line of the control channel, and gives its result.
    fn control(&self, _line: &[u8]) -> Result<serde_json::Value> {
        anyhow::bail!("only an emulator that plays a scenario can be controlled")
    }
}

/// Says the closing lines. Gives `code`, or 1 if that is 0 and an expectation of the emulator's is unmet.
pub(crate) fn verified(emulator: &dyn Emulator, code: u8) -> u8 {
    let unmet = emulator.verify().err().map(|unmet| unmet.to_string()).inspect(|text| say(text));
    for line in emulator.assumptions().iter().map(|what| format!("assumed: {what}")) {
        // The emulator's own failures end with these lines, but a failed event does not.
        if !unmet.as_ref().is_some_and(|said| said.contains(&line)) {
            say(line);
        }
    }
    code.max(unmet.is_some().into())
}

/// A protocol's handle, such as `Varnishd`, as an [`Emulator`].
pub(crate) struct Running<H> {
    handle: H,
    target: Target,
}

impl<M: Model, H: Deref<Target = Server<M>> + Send + Sync> Running<H> {
    pub(crate) fn new(handle: H) -> Self {
        let target = Target::at(handle.endpoint().clone());
        Self { handle, target }
    }

    pub(crate) fn handle(&self) -> &H {
        &self.handle
    }

    #[cfg(feature = "vici")]
    pub(crate) fn with_peer(mut self, peer: Endpoint) -> Self {
        self.target.peer = Some(peer);
        self
    }

    pub(crate) fn with_secret(mut self, secret: Option<PathBuf>) -> Self {
        self.target.secret = secret;
        self
    }
}

impl<M: Model, H: Deref<Target = Server<M>> + Send + Sync> Emulator for Running<H> {
    fn target(&self) -> &Target {
        &self.target
    }

    fn wait_for_exit(&self, timeout: Duration) -> bool {
        self.handle.wait_for_exit(timeout)
    }

    fn verify(&self) -> Result<()> {
        Ok(self.handle.verify()?)
    }

    fn skip_wait(&self) -> bool {
        self.handle.skip_wait()
    }

    fn transcript(&self) -> Transcript {
        Transcript::of(&self.handle.journal())
    }

    fn assumptions(&self) -> Vec<String> {
        self.handle.assumptions()
    }
}
