use std::io;

use super::simulated::Simulated;
use super::{Agent, AgentModel};
use crate::engine::Engine;
use crate::model::Context;
use crate::settings::Address;
use crate::transport::BoundSocket;
use crate::{Builder, Endpoint, Error};

/// The vsock port on which a real agent listens.
pub const DEFAULT_PORT: u32 = 5123;

const LOOPBACK_CID: u32 = 1;

/// The protocol names no listen backlog, so this is a common one.
const BACKLOG: u16 = 128;

const PRIVATE_SOCKET: &str = "agent.sock";

/// The agent's own options in a [`Builder`].
#[derive(Clone, Debug)]
pub struct Options {
    quota: usize,
    step_limit: usize,
    #[cfg(all(feature = "native", target_os = "linux"))]
    native: Option<super::native::Launch>,
}

/// `port` on vsock loopback, or why this machine has no such thing.
///
/// It finds out by binding, which sends nothing. A connection could leave the machine.
pub fn vsock_loopback(port: u32) -> io::Result<Endpoint> {
    match BoundSocket::bind(&Endpoint::Vsock { cid: LOOPBACK_CID, port: 0 }, 0) {
        Ok(_) => Ok(Endpoint::Vsock { cid: LOOPBACK_CID, port }),
        Err(Error::Listen { cause, .. }) => Err(cause),
        Err(other) => Err(io::Error::other(other)),
    }
}

impl Agent {
    /// Starts an agent with a simulated guest: on a free port of vsock loopback where the kernel
    /// has that, and otherwise on a unix socket in a private folder.
    pub fn start() -> Result<Self, Error> {
        Self::builder().start()
    }

    /// The options for an agent.
    pub fn builder() -> Builder<Options> {
        let options = Options {
            quota: 64 << 20,
            step_limit: 1_000_000,
            #[cfg(all(feature = "native", target_os = "linux"))]
            native: None,
        };
        Builder::new(options, Address::PrivateSocket(PRIVATE_SOCKET), BACKLOG)
    }
}

impl Builder<Options> {
    /// Lets the simulated guest's files take `bytes` in all, instead of 64 MiB.
    pub fn quota(mut self, bytes: usize) -> Self {
        self.options.quota = bytes;
        self
    }

    /// Lets one command of the simulated guest take so many steps, instead of a million. A fuzzer
    /// wants few, so that a loop without end costs it little.
    ///
    /// ```
    /// let agent = wiredouble::agent::Agent::builder().step_limit(100).start()?;
    /// assert!(agent.client()?.exec("while :; do :; done").is_err());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn step_limit(mut self, steps: usize) -> Self {
        self.options.step_limit = steps;
        self
    }

    /// Really runs what it is sent, inside bubblewrap. `program` is the `wiredouble` binary.
    #[cfg(all(feature = "native", target_os = "linux"))]
    pub fn native(mut self, program: impl Into<std::path::PathBuf>) -> Self {
        let launch = super::native::Launch { program: program.into(), is_confined: true };
        self.options.native = Some(launch);
        self
    }

    /// Like [`native`](Self::native) with no sandbox: whoever can connect can do anything that
    /// this process can. Only for the inside of a throwaway VM.
    #[cfg(all(feature = "native", target_os = "linux"))]
    pub fn native_unconfined(mut self, program: impl Into<std::path::PathBuf>) -> Self {
        let launch = super::native::Launch { program: program.into(), is_confined: false };
        self.options.native = Some(launch);
        self
    }

    /// Starts the agent, which is listening when this returns.
    pub fn start(mut self) -> Result<Agent, Error> {
        #[cfg(all(feature = "native", target_os = "linux"))]
        if let Some(launch) = self.options.native.take() {
            // It stays on a private socket unless told otherwise: any user can reach vsock loopback.
            return super::native::start(self, launch).map(Agent);
        }
        if let Address::PrivateSocket(_) = self.settings.address
            && let Ok(endpoint) = vsock_loopback(0)
        {
            self = self.listen(endpoint);
        }
        self.launch(simulated).map(Agent)
    }

    /// The agent, with a simulated guest, and with no socket, thread or clock around it.
    pub fn engine(self) -> Result<Engine<AgentModel>, Error> {
        self.build_engine(simulated)
    }
}

fn simulated(options: Options, cx: &mut Context<AgentModel>) -> Result<AgentModel, Error> {
    let guest = Simulated::new(options.quota, options.step_limit, cx.now(), cx.rng().fork());
    Ok(AgentModel::new(Box::new(guest)))
}
