//! The traits that a protocol implements, beyond its [`Dialect`].

mod adapter;
mod counterpart;
mod release;
mod steward;

use anyhow::Result;

pub use self::adapter::{Adapter, Failure, bytes_of};
pub(crate) use self::adapter::{VERSION, connect, respond};
pub use self::counterpart::{Counterpart, Habit};
pub(crate) use self::counterpart::{Dissector, Field};
pub use self::release::Release;
pub(crate) use self::steward::Holdings;
pub use self::steward::{Change, Plan, Steward, Thing};
use crate::emulator::scenario::{Scenario, Source};
use crate::emulator::{Emulator, EmulatorOptions};
use crate::vector::Vector;
use crate::wire::{Dialect, Target};

/// All that the runner knows about a protocol.
pub trait Protocol: Dialect {
    /// Asks a daemon, without changing it, which release it is.
    fn identify(&self, target: &Target) -> Result<Release>;

    /// What it takes to leave someone's daemon as it was.
    fn steward(&self) -> &'static dyn Steward;

    /// Starts the emulator.
    fn start(&self, options: &EmulatorOptions) -> Result<Box<dyn Emulator>>;

    /// Starts the emulator as `vector` needs it: with its `setup`, and a peer if it needs one.
    fn start_for(&self, _vector: &Vector, options: &EmulatorOptions) -> Result<Box<dyn Emulator>> {
        self.start(options)
    }

    /// Fails if the fault could never act in this protocol.
    fn check_fault(&self, fault: &wiredouble::Fault) -> Result<()>;

    /// Reads a scenario in the protocol's words.
    fn read_scenario(&self, source: Source<'_>) -> Result<Box<dyn Scenario>>;

    /// What it takes to face the protocol's clients.
    fn counterpart(&self) -> &'static dyn Counterpart;
}
