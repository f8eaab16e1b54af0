//! Each limit is passed tenfold on a server that has a cap on memory and processor time. The
//! refusal is clear, other clients go on, and the server stays small.
#![cfg(all(target_os = "linux", feature = "agent", feature = "varnish", feature = "vici"))]

mod charon;
mod floods;
mod guest;
mod peer;
mod serving;
mod varnishd;

use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use wiredouble::vici::Message;
use wiredouble::{Endpoint, Stream, agent, varnish, vici};

const MIB: usize = 1 << 20;
const SMALL_KB: usize = 200_000;

/// `wiredouble` with the words of `line`, under caps on memory and processor time.
fn capped(folder: &Path, kb: usize, line: &str) -> Command {
    let script = format!("ulimit -d {kb}; ulimit -t 300; exec \"$WD\" {line}");
    let mut command = Command::new("sh");
    command.args(["-c", &script]).current_dir(folder).env("WD", env!("CARGO_BIN_EXE_wiredouble"));
    command.env_remove("WIREDOUBLE_PROFILE").stdout(Stdio::piped());
    command
}

fn printed_endpoint(process: &mut Child) -> Endpoint {
    let uri = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    uri.parse().unwrap()
}

struct Served {
    process: Child,
    protocol: &'static str,
    endpoint: Endpoint,
    folder: tempfile::TempDir,
}

impl Served {
    fn start(protocol: &'static str) -> Self {
        Self::with_flags(protocol, "")
    }

    fn with_flags(protocol: &'static str, flags: &str) -> Self {
        let most = getrlimit(Resource::Nofile).maximum;
        setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let options =
            if protocol == "varnish" { "--secret none" } else { "--listen unix://$PWD/socket" };
        let line = format!("serve {protocol} {options} {flags}");
        let mut process = capped(folder.path(), 1_000_000, &line).spawn().unwrap();
        Self { endpoint: printed_endpoint(&mut process), process, protocol, folder }
    }

    fn connect(&self) -> Stream {
        let mut stream = Stream::connect(&self.endpoint).unwrap();
        stream.set_timeout(Some(Duration::from_secs(60))).unwrap();
        stream
    }

    fn varnish(&self) -> varnish::Client {
        varnish::Client::connect(&self.endpoint, b"").unwrap()
    }

    fn vici(&self) -> vici::Client {
        vici::Client::connect(&self.endpoint).unwrap()
    }

    fn agent(&self) -> agent::Client {
        agent::Client::connect(&self.endpoint).unwrap()
    }

    #[track_caller]
    fn assert_answers(&self) {
        match self.protocol {
            "varnish" => assert!(self.varnish().run(["ping"]).unwrap().starts_with("PONG")),
            "vici" => assert!(
                self.vici().call("version", Message::new()).unwrap().get("daemon").is_some()
            ),
            _ => assert_eq!(self.agent().exec("echo a").unwrap().stdout, "a\n"),
        }
    }

    fn peak_kb(&self) -> usize {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", self.process.id())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        peak.trim_end_matches("kB").trim().parse().unwrap()
    }

    #[track_caller]
    fn assert_well(self) {
        self.assert_answers();
        let peak = self.peak_kb();
        println!("peak {peak} kB");
        assert!(peak < SMALL_KB, "the server grew to {peak} kB");
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }
}

/// Sends `start`, then `piece` until there are `total` bytes, then `end`. Says whether all went.
fn pour(stream: &mut Stream, start: &[u8], piece: &[u8], total: usize, end: &[u8]) -> bool {
    let block = piece.repeat((64 << 10) / piece.len());
    let all = [start]
        .into_iter()
        .chain(std::iter::repeat_n(&block[..], total / block.len()))
        .chain([end]);
    all.into_iter().all(|bytes| stream.write_all(bytes).is_ok())
}

#[track_caller]
fn assert_names(refusal: impl std::fmt::Debug, cause: &str) {
    let said = format!("{refusal:?}");
    assert!(said.contains(cause), "{said:.500}");
}
