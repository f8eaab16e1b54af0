//! The vsock guest agent: run commands, move files and make syscalls in a guest.
//!
//! ```
//! use wiredouble::agent::Agent;
//!
//! let agent = Agent::start()?;
//! agent.write_file("/etc/motd", "hello\n")?;
//! let mut client = agent.client()?;
//! assert_eq!(client.exec("tr a-z A-Z < /etc/motd")?.stdout, "HELLO\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod sysno;
mod tree;
pub mod wire;

mod builder;
mod client;
mod errno;
#[cfg(feature = "arbitrary")]
mod fuzz;
mod guest;
mod handle;
mod layout;
mod lexicon;
mod model;
#[cfg(all(feature = "native", target_os = "linux"))]
#[doc(hidden)]
pub mod native;
mod simulated;

pub use self::builder::{DEFAULT_PORT, Options, vsock_loopback};
pub use self::client::{Client, ClientError, Job, Returned};
pub use self::errno::Errno;
pub use self::handle::Agent;
pub use self::model::AgentModel;
pub use self::simulated::Call;
pub use self::wire::{
    Answer, Buffer, Error as WireError, IoctlBuf, Output, Pointee, Pointer, Request, Syscall,
    WorkerKind,
};
