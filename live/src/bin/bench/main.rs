//! Measures the emulators beside the real daemons and a bare echo, in one run. It needs root.
//!
//! `cargo build --release --workspace && target/release/bench [idle] [round-trips] [start] [scale] [build] [fuzz]`

mod build;
mod round_trips;
mod scale;
mod start;

use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The profiles of the real daemons, which are the ones that need no `chroot`.
const VARNISH: &str = "7.1";
const VICI: &str = "5.9";

fn main() -> Result<()> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    if let [flag, kind, count] = &arguments[..]
        && flag == scale::CHILD
    {
        return scale::child(kind, count.parse()?);
    }
    let parts: [(_, fn() -> _); 6] = [
        ("idle", start::idle),
        ("round-trips", round_trips::run),
        ("start", start::run),
        ("scale", scale::run),
        ("build", build::run),
        ("fuzz", fuzz),
    ];
    let is_wanted =
        |name: &str| arguments.is_empty() || arguments.iter().any(|given| given == name);
    parts.into_iter().filter(|part| is_wanted(part.0)).try_for_each(|(_, run)| run())
}

fn fuzz() -> Result<()> {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../fuzz/speed");
    ensure!(Command::new(script).status()?.success(), "{script} failed");
    Ok(())
}

/// The median of each of the `N` figures that `measure` gives in a round.
fn medians<const N: usize>(
    rounds: usize,
    mut measure: impl FnMut() -> Result<[f64; N]>,
) -> Result<[f64; N]> {
    let rounds = (0..rounds).map(|_| measure()).collect::<Result<Vec<_>>>()?;
    Ok(std::array::from_fn(|figure| {
        let mut all: Vec<_> = rounds.iter().map(|round| round[figure]).collect();
        all.sort_by(f64::total_cmp);
        all[all.len() / 2]
    }))
}

/// A line of this process's status, in kB.
fn memory(key: &str) -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let value = status.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().nth(1));
    Ok(value.context("the kernel does not report it")?.parse()?)
}
