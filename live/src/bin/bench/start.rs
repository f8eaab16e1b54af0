//! What it costs to start an emulator, and to keep one.

use std::net::TcpListener;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use wiredouble::Endpoint;
use wiredouble::agent::{self, Agent};
use wiredouble::varnish::{self, Varnishd};
use wiredouble::vici::{Charon, Message};
use wiredouble_live::varnish::program;
use wiredouble_live::wiredouble;

use crate::{VARNISH, medians, memory};

const ROUNDS: usize = 11;
const STARTS_PER_ROUND: usize = 21;
const IDLE_EMULATORS: usize = 200;

/// Starts an emulator and has a first reply from it.
type Start = fn() -> Result<Box<dyn Send>>;

const EMULATORS: [(&str, Start); 3] = [
    ("varnishd", || {
        let varnishd = Varnishd::start()?;
        varnishd.client()?.run(["ping"])?;
        Ok(Box::new(varnishd))
    }),
    ("charon", || {
        let charon = Charon::start()?;
        charon.client()?.call("version", Message::new())?;
        Ok(Box::new(charon))
    }),
    ("agent", || {
        let agent = Agent::start()?;
        agent::Client::connect(agent.endpoint())?.read_file("/etc/hostname")?;
        Ok(Box::new(agent))
    }),
];

fn in_process(start: Start) -> Result<f64> {
    let once = || {
        let clock = Instant::now();
        start().map(|_kept_until_timed| [clock.elapsed().as_secs_f64()])
    };
    medians(STARTS_PER_ROUND, once).map(|[seconds]| seconds)
}

/// From the launch of `varnishd` to its answer to an authenticated ping.
fn as_process(mut varnishd: Command) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    let (secret, address) =
        (folder.path().join("secret"), TcpListener::bind("127.0.0.1:0")?.local_addr()?);
    std::fs::write(&secret, "foo\n")?;
    varnishd.args([
        "-F",
        "-j",
        "none",
        "-a",
        "127.0.0.1:0",
        "-b",
        "127.0.0.1:8080",
        "-s",
        "malloc,10m",
    ]);
    varnishd
        .arg("-T")
        .arg(address.to_string())
        .arg("-S")
        .arg(secret)
        .arg("-n")
        .arg(folder.path().join("work"));
    let endpoint: Endpoint = format!("tcp://{address}").parse()?;
    let clock = Instant::now();
    let mut process = varnishd.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    while varnish::Client::connect(&endpoint, b"foo\n")
        .and_then(|mut client| client.run(["ping"]))
        .is_err()
    {
        ensure!(process.try_wait()?.is_none(), "varnishd ended");
        std::thread::sleep(Duration::from_micros(200));
    }
    let seconds = clock.elapsed().as_secs_f64();
    kill_process(Pid::from_child(&process), Signal::TERM)?;
    process.wait().map(|_| Ok(seconds))?
}

/// From `Varnishd()` in Python, which is what the fixture calls, to a first answer.
fn as_fixture() -> Result<f64> {
    let mut python = Command::new("python3");
    python.args(["-c", include_str!("fixture.py")]);
    python.env("PYTHONPATH", concat!(env!("CARGO_MANIFEST_DIR"), "/../python"));
    let output = python.env("WIREDOUBLE_BINARY", wiredouble().get_program()).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().parse()?)
}

pub(crate) fn run() -> Result<()> {
    let [real, drop_in, fixture, emulators @ ..] = medians(ROUNDS, || {
        let mut drop_in = wiredouble();
        drop_in.arg("varnishd");
        let [varnishd, charon, agent] = EMULATORS.map(|(_, start)| in_process(start));
        Ok([
            as_process(program(VARNISH, "varnishd"))?,
            as_process(drop_in)?,
            as_fixture()?,
            varnishd?,
            charon?,
            agent?,
        ])
    })?;
    println!("start, real varnishd: {:.0} ms", real * 1e3);
    let in_process = EMULATORS.iter().zip(emulators);
    let in_process = in_process.map(|((name, _), time)| (format!("{name} in process"), time, 500));
    let processes =
        [("wiredouble varnishd".into(), drop_in, 50), ("a pytest fixture".into(), fixture, 30)];
    for (name, seconds, goal) in in_process.chain(processes) {
        let (milliseconds, ratio) = (seconds * 1e3, real / seconds);
        println!("start, {name}: {milliseconds:.2} ms, {ratio:.0} times faster (goal {goal})");
    }
    Ok(())
}

pub(crate) fn idle() -> Result<()> {
    // All are kept to the end, so that none reuses the memory of another.
    let mut kept = Vec::new();
    for (name, start) in EMULATORS {
        let before = memory("VmRSS")?;
        kept.push((0..IDLE_EMULATORS).map(|_| start()).collect::<Result<Vec<_>>>()?);
        println!(
            "idle {name}: {:.0} kB (goal 1,024)",
            (memory("VmRSS")? - before) / IDLE_EMULATORS as f64
        );
    }
    Ok(())
}
