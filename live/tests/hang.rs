//! The emulators hang as the real daemons do: under SIGSTOP, and when charon's threads run out.

#![cfg(all(feature = "varnish", feature = "vici"))]

use std::collections::BTreeMap;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rstest::rstest;
use rustix::net::{AddressFamily, SocketAddrUnix, SocketFlags, SocketType};
use rustix::process::{Pid, Signal, kill_process};
use wiredouble::varnish::{self, Varnishd};
use wiredouble::vici::{Charon, Client, Message, Packet, Peer};
use wiredouble::{Endpoint, Stream};
use wiredouble_live::varnish::RealVarnishd;
use wiredouble_live::vici::{RealCharon, Settings};
use wiredouble_live::{RealDaemon, eventually};

const SILENCE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(30);

/// A process of the test's own under SIGSTOP. Dropping this lets it go on.
struct Stopped(Pid);

impl Stopped {
    fn new(pid: Pid) -> Result<Self> {
        kill_process(pid, Signal::STOP)?;
        let stopped = Self(pid);
        eventually("all its threads have stopped", PATIENCE, || {
            let threads = std::fs::read_dir(format!("/proc/{}/task", pid.as_raw_nonzero()))?;
            let mut states =
                threads.flatten().flat_map(|it| std::fs::read_to_string(it.path().join("status")));
            Ok(states.all(|status| status.contains("(stopped)")))
        })?;
        Ok(stopped)
    }
}

impl Drop for Stopped {
    fn drop(&mut self) {
        let _ = kill_process(self.0, Signal::CONT);
    }
}

fn connect_without_waiting(endpoint: &Endpoint) -> std::io::Result<Stream> {
    let Some(path) = endpoint.path() else {
        let address = endpoint.socket_addr().ok_or(ErrorKind::InvalidInput)?;
        return TcpStream::connect_timeout(&address, SILENCE).map(Stream::from);
    };
    let (family, flags) = (AddressFamily::UNIX, SocketFlags::NONBLOCK | SocketFlags::CLOEXEC);
    let socket = rustix::net::socket_with(family, SocketType::STREAM, flags, None)?;
    rustix::net::connect(&socket, &SocketAddrUnix::new(path)?)?;
    let stream = UnixStream::from(socket);
    stream.set_nonblocking(false)?;
    Ok(stream.into())
}

fn hears_within(stream: &mut Stream, time: Duration) -> bool {
    stream.set_timeout(Some(time)).and_then(|()| stream.read_exact(&mut [0])).is_ok()
}

/// How many clients a hung daemon has room for, and what the next one gets. Each of them sends
/// `request`, and must hear from the daemon only after `resume`.
fn crowd(endpoint: &Endpoint, request: &[u8], resume: impl FnOnce()) -> Result<(usize, ErrorKind)> {
    let mut clients = Vec::new();
    let refusal = loop {
        ensure!(clients.len() < 100, "the backlog is never full");
        match connect_without_waiting(endpoint) {
            Ok(client) => clients.push(client),
            Err(error) => break error.kind(),
        }
    };
    for client in &mut clients {
        client.write_all(request)?;
    }
    ensure!(!hears_within(&mut clients[0], SILENCE), "a hung daemon has answered");
    resume();
    ensure!(clients.iter_mut().all(|client| hears_within(client, PATIENCE)), "a client was lost");
    Ok((clients.len(), refusal))
}

fn message(text: &str) -> Result<Message> {
    Ok(text.replace("; ", "\n").parse()?)
}

fn frame(command: &str, arguments: &str) -> Result<Vec<u8>> {
    let mut bytes = Default::default();
    Packet::request(command, message(arguments)?).encode(&mut bytes)?;
    Ok(bytes.into())
}

#[rstest]
#[ignore = "needs the real charon"]
fn a_stopped_charon_has_room_for_four(#[values("5.9", "6.0", "6.1")] profile: &str) -> Result<()> {
    let real = RealCharon::start(profile, false)?;
    let socket = UnixStream::connect(real.endpoint().path().context("no socket")?)?;
    let pid = rustix::net::sockopt::socket_peercred(&socket)?.pid;
    // Once this is answered, the socket has left the backlog.
    Client::new(socket.into()).call("version", Message::new())?;
    let (stopped, request) = (Stopped::new(pid)?, frame("version", "")?);
    let expected = crowd(&real.endpoint(), &request, || drop(stopped))?;
    assert_eq!(expected, (4, ErrorKind::WouldBlock));

    let emulator = Charon::builder().profile(profile.parse()?).start()?;
    emulator.hang()?;
    assert_eq!(crowd(emulator.endpoint(), &request, || emulator.resume().unwrap())?, expected);
    Ok(())
}

#[rstest]
#[ignore = "needs the real varnishd"]
fn a_stopped_varnishd_has_room_for_eleven(
    #[values("7.1", "7.7", "9.0")] profile: &str,
) -> Result<()> {
    let real = RealVarnishd::start(profile, &BTreeMap::new())?;
    let endpoint = real.target().endpoint;
    let pids = varnish::Client::connect(&endpoint, b"foo\n")?.call(["pid"])?;
    let manager = pids.text().split_whitespace().nth(1).context("no pid")?.parse()?;
    let stopped = Stopped::new(Pid::from_raw(manager).context("no pid")?)?;
    let expected = crowd(&endpoint, b"ping\n", || drop(stopped))?;
    assert_eq!(expected, (11, ErrorKind::TimedOut));

    let emulator = Varnishd::builder().profile(profile.parse()?).start()?;
    emulator.hang()?;
    assert_eq!(crowd(emulator.endpoint(), b"ping\n", || emulator.resume().unwrap())?, expected);
    Ok(())
}

/// A real charon and an emulator with that many threads, and a connection whose peer is silent.
fn charons(profile: &str, threads: usize, settings: &str) -> Result<(RealCharon, Charon)> {
    let settings =
        format!("{}\ncharon {{\nthreads = {threads}\n{settings}\n}}", Settings::RECORDED.0);
    let real = RealCharon::start_with(profile, false, Settings(settings.leak()))?;
    let builder = Charon::builder().profile(profile.parse()?);
    let emulator = builder.threads(threads).peer(Peer::silent()).start()?;
    let rounds = "local {; auth = psk; }; remote {; auth = psk; }";
    let config =
        format!("gw {{; remote_addrs [; 192.0.2.9; ]; {rounds}; children {{; net {{; }}; }}; }}");
    for mut client in [real.client()?, emulator.client()?] {
        client.call("load-conn", message(&config)?)?;
    }
    Ok((real, emulator))
}

fn send(endpoint: &Endpoint, command: &str, arguments: &str) -> Result<Stream> {
    let mut stream = Stream::connect(endpoint)?;
    stream.write_all(&frame(command, arguments)?)?;
    Ok(stream)
}

/// Waits until `stats` shows that many commands waiting. Short jobs of charon's come and go.
fn await_workers(endpoint: &Endpoint, threads: usize, waiting: usize) -> Result<()> {
    let (idle, medium) = (threads - 9 - waiting, 5 + waiting);
    let active = format!("active {{; critical = 4; high = 0; medium = {medium}; low = 0; }}");
    let wanted = message(&format!("total = {threads}; idle = {idle}; {active}"))?;
    let mut client = Client::connect(endpoint)?;
    // A short job can pass for a command that charon has yet to read, so one sight is not enough.
    let (mut shown, mut streak) = (None, 0);
    eventually(&format!("{endpoint} shows {wanted}"), PATIENCE, || {
        shown = client.call("stats", Message::new())?.get_section("workers").map(Message::from);
        streak = if shown.as_ref() == Some(&wanted) { streak + 1 } else { 0 };
        Ok(streak == 3)
    })
    .with_context(|| format!("it last showed {shown:?}"))
}

/// Takes all threads but one with `initiate`s whose clients leave.
fn leave_one_thread(endpoint: &Endpoint, threads: usize) -> Result<()> {
    for waiting in 1..=threads - 9 {
        let _client = send(endpoint, "initiate", "child = net")?;
        await_workers(endpoint, threads, waiting)?;
    }
    await_workers(endpoint, threads, threads - 9)
}

/// Gives the client whose request was the first to go unanswered.
fn await_silence(endpoint: &Endpoint) -> Result<Stream> {
    let mut client = send(endpoint, "version", "")?;
    eventually(&format!("{endpoint} is silent"), PATIENCE, || {
        if !hears_within(&mut client, SILENCE) {
            return Ok(true);
        }
        client = send(endpoint, "version", "")?;
        Ok(false)
    })?;
    Ok(client)
}

#[rstest]
#[ignore = "needs the real charon"]
fn waiting_commands_use_up_the_threads_until_one_times_out(
    #[values("5.9", "6.0", "6.1")] profile: &str,
    #[values(9, 12, 16, 24)] threads: usize,
) -> Result<()> {
    let (real, emulator) = charons(profile, threads, "")?;
    for endpoint in [&real.endpoint(), emulator.endpoint()] {
        leave_one_thread(endpoint, threads)?;
        let _last = send(endpoint, "initiate", "child = net; timeout = 4000")?;
        assert!(hears_within(&mut await_silence(endpoint)?, PATIENCE), "{endpoint}");
    }
    Ok(())
}

#[rstest]
#[ignore = "needs the real charon"]
fn with_no_thread_left_no_sa_gives_up(#[values("5.9", "6.0", "6.1")] profile: &str) -> Result<()> {
    let gives_up_after_3s = "retransmit_timeout = 3\nretransmit_tries = 0";
    let (real, emulator) = charons(profile, 10, gives_up_after_3s)?;
    let mut clients = Vec::new();
    for endpoint in [&real.endpoint(), emulator.endpoint()] {
        leave_one_thread(endpoint, 10)?;
        let _last = send(endpoint, "initiate", "child = net")?;
        clients.push(await_silence(endpoint)?);
    }
    emulator.advance(Duration::from_secs(3600));
    assert!(!clients.iter_mut().any(|client| hears_within(client, 3 * SILENCE)));
    Ok(())
}

#[rstest]
#[ignore = "needs the real charon"]
fn a_terminate_on_the_last_thread_acts_only_after_its_timeout(
    #[values("5.9", "6.0", "6.1")] profile: &str,
) -> Result<()> {
    let (real, emulator) = charons(profile, 16, "")?;
    for endpoint in [&real.endpoint(), emulator.endpoint()] {
        leave_one_thread(endpoint, 16)?;
        let ended =
            Client::connect(endpoint)?.call("terminate", message("ike = gw; timeout = 500")?);
        assert!(ended.unwrap_err().to_string().contains("terminating SA failed"), "{endpoint}");
        await_workers(endpoint, 16, 0)?;
    }
    Ok(())
}
