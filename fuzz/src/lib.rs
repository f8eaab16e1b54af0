//! The fuzz targets as plain functions, which libFuzzer and `cargo test` both call.
//!
//! `docs/fuzzing.md` says how to run them.

pub mod grammar;
#[cfg(any(fuzzing, feature = "libfuzzer"))]
#[doc(hidden)]
pub mod libfuzzer;
#[cfg(any(fuzzing, feature = "libfuzzer"))]
mod mutate;
mod pairs;
mod script;
mod seeds;
mod syscalls;
#[doc(hidden)]
pub mod targets;

use wiredouble_conformance::internal::Vector;

/// One thing to fuzz. Its inputs are in `corpus/NAME`.
#[derive(Debug)]
pub struct Target {
    /// What `fuzz/run` calls it.
    pub name: &'static str,
    /// Panics if the input breaks something.
    pub run: fn(&[u8]),
    /// The first inputs, made from one vector.
    pub seeds: fn(&Vector) -> Vec<Vec<u8>>,
}

/// Draws from a grammar with these choices, runs that, and says whether it succeeded.
pub type Generator = fn(&[u8]) -> bool;

/// Those for tunnels, VCLs and scripts.
pub const GENERATORS: [(&str, Generator); 3] = [
    ("charon", targets::charon::run_drawn),
    ("vcl", targets::vcl::run_drawn),
    ("shell", targets::shell::run_drawn),
];

/// The program of one target. Unless cargo-fuzz builds it, it only says how to get that.
#[cfg(not(any(fuzzing, feature = "libfuzzer")))]
#[macro_export]
macro_rules! program {
    ($name:ident) => {
        fn main() -> std::process::ExitCode {
            eprintln!("run: cargo fuzz run -s none {}", stringify!($name));
            2.into()
        }
    };
}

/// Every target.
pub static TARGETS: [Target; 8] = [
    Target { name: "wire", run: targets::wire::run, seeds: seeds::wire },
    Target { name: "charon", run: targets::charon::run, seeds: seeds::charon },
    Target { name: "varnishd", run: targets::varnishd::run, seeds: seeds::varnishd },
    Target { name: "vcl", run: targets::vcl::run, seeds: seeds::vcl },
    Target { name: "agent", run: targets::agent::run, seeds: seeds::agent },
    Target { name: "shell", run: targets::shell::run, seeds: seeds::shell },
    Target { name: "readers", run: targets::readers::run, seeds: seeds::readers },
    Target { name: "control", run: targets::control::run, seeds: |_| Vec::new() },
];
