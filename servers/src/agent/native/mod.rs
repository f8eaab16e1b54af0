//! The native guest: a separate process that really does what it is sent.
//!
//! The agent keeps the sockets that clients reach. Each party has a socket pair into the guest, over
//! which requests and answers pass in their wire form.

mod command;
mod host;
mod memory;
mod private;
mod sandbox;
mod serve;

use std::path::PathBuf;

use self::host::Native;
pub use self::sandbox::shares;
pub use self::serve::main;
use super::{AgentModel, Options};
use crate::settings::Address;
use crate::{Builder, Endpoint, Error, Server};

/// The first argument with which the `wiredouble` binary is the guest.
pub const SUBCOMMAND: &str = "native-guest";

#[derive(Clone, Debug)]
pub(super) struct Launch {
    pub(super) program: PathBuf,
    pub(super) is_confined: bool,
}

pub(super) fn start(
    builder: Builder<Options>,
    launch: Launch,
) -> Result<Server<AgentModel>, Error> {
    let refuse = |why: &str| Err(Error::Invalid(format!("a native guest {why}")));
    if let Address::At(Endpoint::Tcp { .. }) = builder.settings.address {
        return refuse("never listens on TCP, as the protocol has no authentication");
    }
    if !cfg!(target_arch = "x86_64") {
        return refuse("needs an x86-64 kernel, whose syscall numbers the protocol uses");
    }
    let guest = Native::boot(launch, Default::default())?;
    let agent = guest.agent.clone();
    let server = builder.launch(|_, _| Ok(AgentModel::new(Box::new(guest))))?;
    // Collects what the guest reported before there was an agent to tell.
    agent.get_or_init(|| server.remote()).with(AgentModel::collect);
    Ok(server)
}
