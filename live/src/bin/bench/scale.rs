//! Loads and lists many things. Each run is a process of its own, so that its peak memory is too.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use wiredouble::varnish::Varnishd;
use wiredouble::vici::{Charon, Message};

use crate::{medians, memory};

pub(crate) const CHILD: &str = "--scale-child";

const ROUNDS: usize = 3;

/// The bytes that the first release keeps for each, as [`child`] measures them. The goal is half.
const KINDS: [(&str, Option<f64>); 3] =
    [("SAs", Some(1871.0)), ("connections", Some(2036.0)), ("bans", None)];

/// Gives how many were listed. `on_loaded` is called before the listing.
fn load_and_list(kind: &str, count: usize, on_loaded: impl FnOnce()) -> Result<usize> {
    if kind == "bans" {
        let builder = Varnishd::builder().journal_limit(1).keep_bans();
        let varnishd = builder.param("cli_limit", "64m").start()?;
        let mut client = varnishd.client()?;
        for n in 0..count {
            client.run(["ban", "req.url", "==", &format!("/{n}")])?;
        }
        on_loaded();
        let list = client.run(["ban.list"])?;
        return Ok(list.lines().filter(|line| line.contains("req.url")).count());
    }
    let charon = Charon::builder().journal_limit(1).start()?;
    let mut client = charon.client()?;
    if kind == "SAs" {
        charon.seed_tunnels("gw", count)?;
        on_loaded();
        return Ok(client.call_streamed("list-sas", "list-sa", Message::new())?.events.len());
    }
    let settings: Message =
        "version = 2\nlocal {\nauth = psk\n}\nchildren {\nnet {\n}\n}".parse()?;
    for n in 0..count {
        client.call("load-conn", Message::new().section(&format!("gw{n}"), settings.clone()))?;
    }
    on_loaded();
    Ok(client.call_streamed("list-conns", "list-conn", Message::new())?.events.len())
}

/// Prints the seconds that it took, the kB at its peak, and the kB that the emulator kept.
pub(crate) fn child(kind: &str, count: usize) -> Result<()> {
    let (before, clock, mut loaded) = (memory("VmRSS")?, Instant::now(), Ok(0.0));
    let listed = load_and_list(kind, count, || loaded = memory("VmRSS"))?;
    ensure!(listed == count, "{listed} of {count} {kind} were listed");
    println!(
        "{} {} {}",
        clock.elapsed().as_secs_f64(),
        memory("VmHWM")? - before,
        loaded? - before
    );
    Ok(())
}

fn measure(kind: &str, count: usize) -> Result<[f64; 3]> {
    let output =
        Command::new(std::env::current_exe()?).args([CHILD, kind, &count.to_string()]).output()?;
    let said = String::from_utf8(output.stdout)?;
    let figures: Vec<f64> = said.split_whitespace().flat_map(str::parse).collect();
    figures.try_into().ok().with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())
}

pub(crate) fn run() -> Result<()> {
    for (kind, released) in KINDS {
        let [seconds, peak, own, by_time, by_memory] = medians(ROUNDS, || {
            let (few, many) = (measure(kind, 10_000)?, measure(kind, 100_000)?);
            Ok([many[0], many[1], many[2], many[0] / few[0], many[1] / few[1]])
        })?;
        let each = own * 1024.0 / 100_000.0;
        let share =
            released.map(|bytes| format!(", {:.2} of the first release (goal 0.5)", each / bytes));
        println!(
            "100,000 {kind}: {seconds:.2} s and {:.0} MB, {by_time:.1} and {by_memory:.1} times \
             those of 10,000 (goal 12); the emulator keeps {each:.0} bytes for each{}",
            peak / 1024.0,
            share.unwrap_or_default()
        );
    }
    Ok(())
}
