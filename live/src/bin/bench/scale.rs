//! Loads and lists many things. Each run is a process of its own, so that its peak memory is too.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use wiredouble::varnish::Varnishd;
use wiredouble::vici::{Charon, Message};

use crate::{medians, memory};

pub(crate) const CHILD: &str = "--scale-child";

const ROUNDS: usize = 5;

fn load_and_list(kind: &str, count: usize) -> Result<usize> {
    if kind == "bans" {
        let varnishd = Varnishd::builder().keep_bans().param("cli_limit", "64m").start()?;
        let mut client = varnishd.client()?;
        (0..count)
            .try_for_each(|n| client.run(["ban", "req.url", "==", &format!("/{n}")]).map(drop))?;
        return Ok(client
            .run(["ban.list"])?
            .lines()
            .filter(|line| line.contains("req.url"))
            .count());
    }
    let charon = Charon::start()?;
    let mut client = charon.client()?;
    if kind == "SAs" {
        charon.seed_tunnels("gw", count)?;
        return Ok(client.call_streamed("list-sas", "list-sa", Message::new())?.events.len());
    }
    let settings: Message =
        "version = 2\nlocal {\nauth = psk\n}\nchildren {\nnet {\n}\n}".parse()?;
    for n in 0..count {
        client.call("load-conn", Message::new().section(&format!("gw{n}"), settings.clone()))?;
    }
    Ok(client.call_streamed("list-conns", "list-conn", Message::new())?.events.len())
}

/// Prints the seconds and the kB that it took.
pub(crate) fn child(kind: &str, count: usize) -> Result<()> {
    let (before, clock) = (memory("VmRSS")?, Instant::now());
    let listed = load_and_list(kind, count)?;
    ensure!(listed == count, "{listed} of {count} {kind} were listed");
    println!("{} {}", clock.elapsed().as_secs_f64(), memory("VmHWM")? - before);
    Ok(())
}

fn measure(kind: &str, count: usize) -> Result<(f64, f64)> {
    let output =
        Command::new(std::env::current_exe()?).args([CHILD, kind, &count.to_string()]).output()?;
    let said = String::from_utf8(output.stdout)?;
    let (seconds, kb) = said
        .trim()
        .split_once(' ')
        .with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())?;
    Ok((seconds.parse()?, kb.parse()?))
}

pub(crate) fn run() -> Result<()> {
    for kind in ["SAs", "connections", "bans"] {
        let [seconds, kb, by_time, by_memory] = medians(ROUNDS, || {
            let (few, many) = (measure(kind, 10_000)?, measure(kind, 100_000)?);
            Ok([many.0, many.1, many.0 / few.0, many.1 / few.1])
        })?;
        let megabytes = kb / 1024.0;
        println!(
            "100,000 {kind}: {seconds:.2} s and {megabytes:.0} MB, {by_time:.1} and {by_memory:.1} times those of 10,000"
        );
    }
    Ok(())
}
