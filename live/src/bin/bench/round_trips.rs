//! One request in flight, from the same client to each server in turn.

use std::io::{Read, Write};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::thread::{CpuSet, sched_getaffinity, sched_getcpu, sched_setaffinity};
use wiredouble::agent::Agent;
use wiredouble::varnish::Varnishd;
use wiredouble::vici::Charon;
use wiredouble::{Endpoint, Listener, Stream};
use wiredouble_conformance::internal::{Dialect, Side, protocol};
use wiredouble_live::RealDaemon;
use wiredouble_live::varnish::RealVarnishd;
use wiredouble_live::vici::RealCharon;

use crate::{VARNISH, VICI, medians};

const ROUNDS: usize = 11;
const ROUND: Duration = Duration::from_millis(100);

struct Caller {
    dialect: &'static dyn Dialect,
    stream: Stream,
    request: Vec<u8>,
    reply: Vec<u8>,
}

impl Caller {
    fn new(name: &str, stream: Stream, request: &str) -> Result<Self> {
        let dialect = protocol(name)?;
        let request = dialect.to_frame(Side::Client, request.as_bytes())?;
        let mut caller = Self { dialect, stream, request, reply: Vec::new() };
        // Only charon sends no greeting.
        if name != "vici" {
            caller.receive()?;
        }
        Ok(caller)
    }

    fn receive(&mut self) -> Result<()> {
        let mut chunk = [0; 1024];
        self.reply.clear();
        while self.dialect.frame_length(Side::Server, &self.reply)?.is_none() {
            let count = Some(self.stream.read(&mut chunk)?).filter(|count| *count > 0);
            self.reply.extend(&chunk[..count.context("the server closed")?]);
        }
        Ok(())
    }

    fn per_second(&mut self) -> Result<f64> {
        let (start, mut count) = (Instant::now(), 0.0);
        while start.elapsed() < ROUND {
            self.stream.write_all(&self.request)?;
            self.receive()?;
            count += 1.0;
        }
        Ok(count / start.elapsed().as_secs_f64())
    }

    /// The same requests, to a thread that does nothing but read and write the same reply.
    fn echo(&mut self, address: &Endpoint) -> Result<Self> {
        self.per_second()?;
        let listener = Listener::bind(address)?;
        let stream = Stream::connect(listener.endpoint())?;
        let mut served = listener.accept(Duration::from_secs(1))?.context("nobody connected")?;
        let reply = self.reply.clone();
        std::thread::spawn(move || {
            let mut chunk = [0; 1024];
            while matches!(served.read(&mut chunk), Ok(1..)) && served.write_all(&reply).is_ok() {}
        });
        Ok(Self { stream, request: self.request.clone(), reply: Vec::new(), ..*self })
    }
}

/// The streams to one protocol's servers.
struct Field {
    socket: Stream,
    memory: Stream,
    real: Option<Endpoint>,
    /// Where an echo of the same kind of socket can listen.
    like: Endpoint,
}

fn compare(name: &str, request: &str, field: Field, unix: &Endpoint) -> Result<()> {
    let caller = |stream| Caller::new(name, stream, request);
    let (mut emulator, mut memory) = (caller(field.socket)?, caller(field.memory)?);
    let real = field.real.as_ref().map(|endpoint| caller(Stream::connect(endpoint)?));
    let mut real = real.transpose()?;
    let (mut echo, mut unix_echo) = (emulator.echo(&field.like)?, emulator.echo(unix)?);
    let [ours, to_echo, to_real, inside, to_unix] = medians(ROUNDS, || {
        let (ours, bare) = (emulator.per_second()?, echo.per_second()?);
        let theirs = real.as_mut().map_or(Ok(f64::NAN), Caller::per_second)?;
        let inside = memory.per_second()?;
        Ok([ours, ours / bare, ours / theirs, inside, inside / unix_echo.per_second()?])
    })?;
    let real =
        real.map_or(String::new(), |_| format!(", {to_real:.1} of the real daemon (goal 1)"));
    println!("  {name}, socket: {ours:.0}/s, {to_echo:.2} of the echo (goal 0.8){real}");
    println!(
        "  {name}, memory: {inside:.0}/s, {to_unix:.1} of the echo on a unix socket (goal 10)"
    );
    Ok(())
}

fn compare_all() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let unix = |name: &str| Endpoint::Unix(folder.path().join(name));

    let real = RealVarnishd::start(VARNISH, &[("secret".into(), "none".into())].into())?;
    let varnishd = Varnishd::builder().no_secret().start()?;
    let (socket, memory) = (Stream::connect(varnishd.endpoint())?, varnishd.connect_in_memory());
    let field =
        Field { socket, memory, real: Some(real.target().endpoint), like: Endpoint::loopback() };
    compare("varnish", "ping", field, &unix("a"))?;

    let (real, charon) = (RealCharon::start(VICI, false)?, Charon::start()?);
    let (socket, memory) = (Stream::connect(charon.endpoint())?, charon.connect_in_memory());
    let field = Field { socket, memory, real: Some(real.endpoint()), like: unix("b") };
    compare("vici", "CMD_REQUEST version", field, &unix("c"))?;

    // An agent serves one client at a time.
    let (agent, other) = (Agent::builder().listen(unix("agent")).start()?, Agent::start()?);
    let (socket, memory) = (Stream::connect(agent.endpoint())?, other.connect_in_memory());
    compare(
        "agent",
        "SYSCALL\nnr = 39",
        Field { socket, memory, real: None, like: unix("d") },
        &unix("e"),
    )
}

pub(crate) fn run() -> Result<()> {
    println!("round trips on all cores:");
    compare_all()?;
    // The threads and daemons that this one starts keep to its core.
    let (all, mut one) = (sched_getaffinity(None)?, CpuSet::new());
    one.set(sched_getcpu());
    sched_setaffinity(None, &one)?;
    println!("round trips on one core:");
    compare_all()?;
    Ok(sched_setaffinity(None, &all)?)
}
