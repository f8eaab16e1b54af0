//! Each limit is passed tenfold on a server that has a cap on memory and processor time. The
//! refusal is clear, other clients go on, and the server stays small.
#![cfg(all(target_os = "linux", feature = "agent", feature = "varnish", feature = "vici"))]

#[cfg(not(debug_assertions))]
mod stores;

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rstest::rstest;
use wiredouble::agent::wire::{Pointee, Syscall};
use wiredouble::vici::Message;
use wiredouble::{Endpoint, Stream, agent, varnish, vici};

const MIB: usize = 1 << 20;
const SMALL_KB: usize = 200_000;

struct Served {
    process: Child,
    protocol: &'static str,
    endpoint: Endpoint,
    folder: tempfile::TempDir,
}

impl Served {
    fn start(protocol: &'static str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let options =
            if protocol == "varnish" { "--secret none" } else { "--listen unix://$PWD/socket" };
        let line = format!(
            "ulimit -d 1000000; ulimit -t 300; ulimit -n $(ulimit -Hn); exec \"$0\" serve {protocol} {options}"
        );
        let mut command = Command::new("sh");
        command.args(["-c", &line, env!("CARGO_BIN_EXE_wiredouble")]).current_dir(&folder);
        let mut process =
            command.env_remove("WIREDOUBLE_PROFILE").stdout(Stdio::piped()).spawn().unwrap();
        let uri = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { process, protocol, endpoint: uri.parse().unwrap(), folder }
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

#[rstest]
#[case::line("varnish", b"", b"a", 80 * MIB, b"\n", "")]
#[case::words("varnish", b"", b"a ", 2 * 655_360, b"\n", "")]
#[case::here_document("varnish", b"vcl.inline x << E\n", &[b"a".repeat(999), b"\n".to_vec()].concat(), 80 * MIB, b"E\n", "")]
#[case::vici_frame("vici", b"\0\x50\0\0", b"a", 5 * MIB, b"", "")]
#[case::agent_frame("agent", b"\x02\0\0\0\x0a", b"a", 160 * MIB, b"", "over the limit")]
fn a_request_of_ten_times_the_size(
    #[case] protocol: &'static str,
    #[case] start: &[u8],
    #[case] piece: &[u8],
    #[case] total: usize,
    #[case] end: &[u8],
    #[case] cause: &str,
) {
    let served = Served::start(protocol);
    let mut stream = served.connect();
    let went = pour(&mut stream, start, piece, total, end);
    let (mut said, _) = (Vec::new(), stream.close_write());
    let _ = stream.read_to_end(&mut said);
    let said = String::from_utf8_lossy(&said);
    assert!(said.contains(cause) && (!went || said.contains("\n10")), "{said}");
    drop(stream);
    served.assert_well();
}

#[test]
fn unfinished_requests_of_many_clients() {
    let served = Served::start("varnish");
    let mut streams: Vec<_> = (0..137).map(|_| served.connect()).collect();
    let dropped = streams
        .iter_mut()
        .map(|stream| pour(stream, b"", b"a", 7 * MIB, b""))
        .filter(|went| !went)
        .count();
    assert!(dropped > 0);
    served.assert_well();
}

#[rstest]
#[case::expression(format!("sub vcl_recv {{ if {}true{} {{ }} }}", "(".repeat(1000), ")".repeat(1000)))]
#[case::blocks(format!("sub vcl_recv {}{}", "{".repeat(1000), "}".repeat(1000)))]
#[case::regex(format!("sub vcl_recv {{ if (req.url ~ \"{}a{}\") {{ }} }}", "(".repeat(2500), ")".repeat(2500)))]
#[case::tokens(format!("sub vcl_recv {{ {} }}", ";".repeat(8_000_000)))]
#[case::includes("include \"/dev/null\";".repeat(40_960))]
#[case::endless_include("include \"/dev/zero\";".into())]
#[case::calls((0..1000).map(|n| format!("sub s{n} {{ call s{}; }}", n + 1)).collect::<String>() + "sub s1000 {} sub vcl_recv { call s0; }")]
fn a_vcl_that_is_too_much(#[case] body: String) {
    let served = Served::start("varnish");
    let reply = served
        .varnish()
        .call(["vcl.inline", "x", &format!("vcl 4.1; backend b none; {body}")])
        .unwrap();
    assert_eq!(reply.status, 106, "{:.300}", reply.text());
    served.assert_well();
}

#[test]
fn ten_times_the_vcls() {
    let served = Served::start("varnish");
    let mut client = served.varnish();
    let label = |n| client.call(["vcl.label", &format!("l{n}"), "boot"]).unwrap();
    assert_eq!((0..40_960).map(label).filter(|reply| reply.status == 200).count(), 4095);
    served.assert_well();
}

#[test]
fn a_ban_nested_too_deep() {
    let served = Served::start("varnish");
    let regex = format!("{}a{}", "(".repeat(2500), ")".repeat(2500));
    assert_names(served.varnish().run(["ban", "req.url", "~", &regex]), "too deeply nested");
    served.assert_well();
}

#[test]
fn vici_nesting_lists_and_registrations() {
    let served = Served::start("vici");
    let mut stream = served.connect();
    let nested = [&b"\0\x09load-conn"[..], &b"\x01\x01a".repeat(130_000), &[2; 130_000]].concat();
    stream.write_all(&[&(nested.len() as u32).to_be_bytes(), &nested[..]].concat()).unwrap();
    let mut answer = [0; 5];
    stream.read_exact(&mut answer).unwrap();
    assert_eq!(answer[4], 1);

    let addresses = Message::new().list("local_addrs", vec!["a"; 40_960]);
    assert_names(served.vici().call("load-conn", Message::new().section("gw", addresses)), "limit");

    let mut stream = served.connect();
    let register = |_| {
        stream
            .write_all(b"\0\0\0\x05\x03\x03log")
            .and_then(|()| stream.read_exact(&mut answer))
            .map(|()| answer[4])
    };
    assert_eq!((0..640).map(register).filter(|kind| *kind.as_ref().unwrap() == 5).count(), 64);
    served.assert_well();
}

#[test]
fn a_client_that_sends_and_never_reads() {
    let served = Served::start("varnish");
    let mut stream = served.connect();
    stream.set_timeout(Some(Duration::from_secs(1))).unwrap();
    assert!(!pour(&mut stream, b"", b"param.show\n", 320 * MIB, b""));
    served.assert_well();
}

#[test]
fn a_subscriber_that_never_reads() {
    let charon = vici::Charon::start().unwrap();
    let mut idle = charon.client().unwrap();
    idle.subscribe("log").unwrap();
    let line = Message::new().value("msg", [b'a'; 64_000]);
    (0..320 * MIB / 64_000).for_each(|_| charon.emit("log", line.clone()).unwrap());
    assert_names(charon.journal().unsupported().collect::<Vec<_>>(), "events unread");
    assert!(std::iter::from_fn(|| idle.next_event().ok()).count() < 32 * MIB / 64_000);
    charon.client().unwrap().call("version", Message::new()).unwrap();
}

#[test]
fn ten_times_the_connections_and_journal_entries() {
    let mut engine = vici::Charon::builder().engine().unwrap();
    let all: Vec<_> =
        (0..40_960).map(|_| engine.connect(wiredouble::model::Origin::Listener)).collect();
    assert_eq!(all.iter().filter(|id| engine.is_open(**id)).count(), 4096);
    for _ in 0..30_000 {
        engine.receive(all[0], b"\0\0\0\x09\0\x07version");
        assert!(!engine.drain(all[0]).is_empty());
    }
    assert_eq!((engine.journal().entries().count(), engine.journal().dropped()), (10_000, 90_960));
}

#[rstest]
#[case::command("a".repeat(10 * 128 * 1024), "at most 131071 bytes")]
#[case::storage("head -c 640M /dev/zero > /tmp/f".into(), "No space left")]
#[case::files("cd /tmp; head -c 63M /dev/zero > f; seq 99999 | xargs touch 2>&1 | tail -n 1".into(), "No space left")]
#[case::output("head -c 160M /dev/zero".into(), "output is over the limit")]
#[case::memory("x=$(yes)".into(), "bytes of memory")]
#[case::steps("for i in $(seq 4000); do head -c 1G /dev/zero; done > /dev/null".into(), "steps")]
#[case::processes("for i in $(seq 5120); do sleep 9 & done".into(), "room for another process")]
#[case::nesting(format!("{}:{}", "{ ".repeat(320), "; }".repeat(320)), "levels of nesting")]
#[case::calls("f() { [ $1 = 0 ] || f $(($1-1)); }; f 1280".into(), "nested commands")]
#[case::variables("for i in $(seq 20480); do eval v$i=; done".into(), "variables")]
#[case::functions("for i in $(seq 20480); do eval \"f$i() { :; }\"; done".into(), "functions")]
#[case::cases(format!("{}:{}", "case a in a) ".repeat(60), " ;; esac".repeat(60)), "nested `case`")]
#[case::arithmetic(format!(": $(({}1{}))", "(".repeat(640), ")".repeat(640)), "nested arithmetic")]
#[case::pattern("case a in $(yes | head -c 160K)) ;; esac".into(), "in a pattern")]
#[case::regex(format!("grep {}", "a".repeat(40_960)), "in a regular expression")]
#[case::line("head -c 10M /dev/zero | tr '\\0' a | read x".into(), "in a line")]
fn a_command_that_is_too_much(#[case] command: String, #[case] cause: &str) {
    let served = Served::start("agent");
    assert_names(served.agent().exec(command), cause);
    served.assert_well();
}

#[test]
fn ten_times_the_jobs_workers_descriptors_and_buffers() {
    let served = Served::start("agent");
    let mut client = served.agent();
    assert_eq!((0..640).filter(|_| client.start_job("head -c 15M /dev/zero").is_ok()).count(), 64);
    assert_eq!(
        (0..640).filter(|_| client.start_worker(agent::wire::WorkerKind::Fork).is_ok()).count(),
        64
    );
    let mut worker =
        agent::Client::connect(&Endpoint::Unix(served.folder.path().join("socket_5124"))).unwrap();
    let duplicate = Syscall::new(agent::sysno::DUP).arg(0);
    assert_eq!(
        (0..10_240).filter(|_| worker.syscall(duplicate.clone()).unwrap().value >= 0).count(),
        1021
    );
    let call = Syscall::new(0).buffer([0; 8]);
    assert_names(
        client.syscall(call.clone().pointer(0, Pointee::Output(160 << 20))),
        "over the limit",
    );
    assert_names(
        client.syscall((0..163_840).fold(call, |call, _| call.pointer(0, Pointee::Output(0)))),
        "at most 16384",
    );
    drop(client);
    served.assert_well();
}

#[test]
fn nine_hundred_clients_each_get_their_own_replies_in_order() {
    let most = rustix::process::getrlimit(rustix::process::Resource::Nofile).maximum;
    let raised = rustix::process::Rlimit { current: most, maximum: most };
    rustix::process::setrlimit(rustix::process::Resource::Nofile, raised).unwrap();
    let (varnishd, charon) = (Served::start("varnish"), Served::start("vici"));
    let all_connected = std::sync::Barrier::new(900);
    let converse = |client: usize| {
        let (mut cli, mut control) = (varnishd.varnish(), charon.vici());
        all_connected.wait();
        for name in (0..10).map(|turn| format!("c{client}t{turn}")) {
            assert_names(cli.run(["vcl.use", &name]), &format!("{name} "));
            assert_names(
                control.call("unload-conn", Message::new().value("name", &name)),
                &format!("'{name}'"),
            );
        }
    };
    std::thread::scope(|scope| {
        (0..900).for_each(|client| _ = scope.spawn(move || converse(client)))
    });
    [varnishd, charon].into_iter().for_each(Served::assert_well);
}

#[test]
fn includes_nested_too_deep() {
    let served = Served::start("varnish");
    let path = |number: usize| served.folder.path().join(format!("{number}.vcl"));
    (0..1000).for_each(|n| std::fs::write(path(n), format!("include {:?};", path(n + 1))).unwrap());
    std::fs::write(path(1000), "").unwrap();
    let source = format!("vcl 4.1; backend b none; include {:?};", path(0));
    assert_eq!(served.varnish().call(["vcl.inline", "x", &source]).unwrap().status, 106);
    served.assert_well();
}

#[test]
fn files_that_never_end() {
    let served = Served::start("vici");
    let authority = Message::new().section("ca", Message::new().value("file", "/dev/zero"));
    assert_names(served.vici().call("load-authority", authority), "refused");
    served.assert_well();

    for line in ["serve varnish --secret /dev/zero", "check --known-failing /dev/zero"] {
        let output =
            Command::new(env!("CARGO_BIN_EXE_wiredouble")).args(line.split(' ')).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert_names(String::from_utf8(output.stderr), "/dev/zero");
    }
}

#[test]
fn the_ike_sas() {
    let charon = vici::Charon::start().unwrap();
    assert_names(charon.seed_tunnels("gw", 10_000_000), "1000000");
    assert_eq!(charon.seed_tunnels("gw", 1).unwrap().len(), 1);
}

#[test]
fn the_events_that_a_client_holds() {
    let charon = vici::Charon::start().unwrap();
    let event = vici::Packet::event("log", Message::new().value("msg", [7; 64_000]));
    charon.stub("version").reply_all(vec![event; 256].into_iter().chain([Message::new().into()]));
    let mut client = charon.client().unwrap();
    client.subscribe("log").unwrap();
    let outcomes: Vec<_> = (0..160).map(|_| client.call("version", Message::new())).collect();
    assert!(outcomes[..16].iter().all(Result::is_ok) && outcomes[16..].iter().all(Result::is_err));
    assert!(matches!(outcomes[16], Err(vici::ClientError::TooManyEvents(_))));
}
