//! Replays golden vectors against any implementation of wiredouble's protocols.
//!
//! This is the library behind the `wiredouble` command. Its stable surface is what this page
//! lists.

#![cfg_attr(
    not(all(feature = "agent", feature = "varnish", feature = "vici")),
    allow(dead_code, unused_imports)
)]

pub mod adapter;

mod check;
mod cli;
mod emulator;
mod format;
mod play;
mod protocol;
mod protocols;
mod report;
mod support;
#[cfg(feature = "varnish")]
mod varnishd;
mod vector;
mod wire;

/// What the project's own live tests and fuzz targets share with the runner. It is not a stable
/// interface.
#[doc(hidden)]
pub mod internal {
    pub use crate::check::built_in::against_emulator;
    pub use crate::check::client::check_adapter;
    pub use crate::check::suite::trial;
    pub use crate::cli::main;
    pub use crate::emulator::scenario::{Scenario, Source};
    pub use crate::emulator::{Emulator, EmulatorOptions, Guest, Transcript};
    pub use crate::format::{Basis, ELAPSED, Masks, Relations, Span, Template, Variables};
    pub use crate::play::{Outcome, Verdict, fill_in, play_client};
    pub use crate::protocol::{
        Change, Counterpart, Habit, Plan, Protocol, Release, Steward, Thing,
    };
    #[cfg(feature = "agent")]
    pub use crate::protocols::agent::Agent;
    #[cfg(feature = "varnish")]
    pub use crate::protocols::varnish::Varnish;
    #[cfg(feature = "vici")]
    pub use crate::protocols::vici::{Vici, peer::vici_peer};
    pub use crate::protocols::{
        PROTOCOLS, built_in, dialects, load_scenario, parse_file, parse_scenario, protocol,
        protocol_of,
    };
    pub use crate::vector::{Item, Need, Vector, load};
    pub use crate::wire::{
        Dialect, Inspector, Link, Masker, Measure, Premise, Received, Side, Target,
    };
}
