//! In-process emulators of charon's VICI socket, varnishd's CLI and a vsock guest agent.

#[cfg(feature = "agent")]
pub mod agent;
#[cfg(feature = "varnish")]
pub mod varnish;
#[cfg(feature = "vici")]
pub mod vici;

pub mod model;
mod rng;
pub mod text;
