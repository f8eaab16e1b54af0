//! In-process emulators of charon's VICI socket, varnishd's CLI and a vsock guest agent.

// Parts of the shared layers serve one protocol only.
#![cfg_attr(not(all(feature = "agent", feature = "varnish", feature = "vici")), allow(dead_code))]

#[cfg(feature = "agent")]
pub mod agent;
#[cfg(feature = "varnish")]
pub mod varnish;
#[cfg(feature = "vici")]
pub mod vici;

pub mod engine;
pub mod journal;
pub mod model;
pub mod stub;
pub mod text;

mod builder;
mod error;
mod fault;
mod matcher;
mod rng;
mod serving;
mod transport;

pub use builder::Builder;
pub use error::Error;
pub use fault::Fault;
pub use matcher::Matcher;
pub use serving::Server;
pub use transport::{Endpoint, Listener, Stream};
