//! The drop-in in the foreground, as a supervisor sees it.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::tempdir;
use wiredouble::varnish::Client;

use super::{Background, text, varnishd};

const PROBED: &str =
    r#"vcl 4.1; backend origin { .host = "127.0.0.1:1"; .probe = { .url = "/"; } }"#;
const PATIENCE: Duration = Duration::from_secs(30);

struct Supervised {
    process: Child,
    files: Background,
}

impl Supervised {
    /// Returns when the child has started. `scenario` lacks its first two lines.
    fn start(flags: &str, scenario: &str) -> Self {
        let files = Background(tempdir().unwrap());
        let folder = files.0.path();
        fs::write(folder.join("a.vcl"), PROBED).unwrap();
        fs::write(folder.join("a.toml"), format!("format = 1\nprotocol = 'varnish'\n{scenario}"))
            .unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_wiredouble"));
        command.args(["varnishd", "-F", "-j", "none", "-n"]).arg(folder.join("work"));
        command.args(flags.split(' ').map(|word| word.replace("DIR", &folder.to_string_lossy())));
        command.env_remove("WIREDOUBLE_PROFILE").env("WIREDOUBLE_SCENARIO", folder.join("a.toml"));
        command.env("WIREDOUBLE_JOURNAL", folder.join("journal")).stdin(Stdio::null());
        let process =
            command.stderr(fs::File::create(folder.join("log")).unwrap()).spawn().unwrap();
        let daemon = Self { process, files };
        daemon.wait_for("said Child starts\n");
        daemon
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.files.0.path().join(name)).unwrap()
    }

    fn wait_for(&self, words: &str) {
        let start = Instant::now();
        while !self.read("log").contains(words) {
            assert!(start.elapsed() < PATIENCE, "no {words:?} in {}", self.read("log"));
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    fn client(&self) -> Client {
        let endpoint = format!("tcp://{}", self.files.published("-T").replace(' ', ":"));
        let secret = fs::read(self.files.published("-S")).unwrap();
        Client::connect(&endpoint.parse().unwrap(), &secret).unwrap()
    }

    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    fn end(&mut self, signal: Signal) -> (Option<i32>, String) {
        self.signal(signal);
        (self.process.wait().unwrap().code(), self.read("log"))
    }

    fn ask_over_http(&self, request: &[u8]) -> String {
        let mut stream = UnixStream::connect(self.files.0.path().join("http")).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request).unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response
    }
}

#[rstest]
#[case(Signal::TERM, "SIGTERM")]
#[case(Signal::INT, "SIGINT")]
fn it_tells_of_its_child_and_outlives_a_hang_up(#[case] signal: Signal, #[case] name: &str) {
    let mut daemon = Supervised::start("-b none", "");
    daemon.signal(Signal::HUP);
    daemon.signal(Signal::PIPE);
    daemon.client().run(["ping"]).unwrap();
    let (status, log) = daemon.end(signal);
    let expected = format!(
        "Debug: Child (N) Started\nChild launched OK\nInfo: Child (N) said Child starts\n\
         Error: Manager got {name}\nDebug: Stopping Child\nInfo: Child (N) said Child dies\n\
         Info: Child (N) ended\nDebug: Child cleanup complete\nInfo: manager stopping child\n\
         Info: manager dies\n"
    );
    assert!(status == Some(0) && log.replace("4194305", "N").ends_with(&expected), "{log}");
}

#[test]
fn a_panic_shows_in_the_exit_status() {
    let mut daemon = Supervised::start("-b none", "");
    assert_eq!(daemon.client().call(["debug.panic.worker"]).unwrap().status, 400);
    let (status, log) = daemon.end(Signal::TERM);
    assert!(log.contains("died signal=6\nError: Child (4194305) Panic at: "), "{log}");
    assert_eq!((status, log.matches("said Child starts").count()), (Some(64), 2));
}

#[test]
fn the_port_is_open_while_the_child_runs() {
    let daemon = Supervised::start("-b none -a 127.0.0.1:0", "");
    let mut client = daemon.client();
    let line = client.run(["debug.listen_address"]).unwrap();
    let address = line.trim().trim_start_matches("a0 ").replace(' ', ":");
    for (command, is_open) in [("ping", true), ("stop", false), ("start", true)] {
        client.run([command]).unwrap();
        assert_eq!(TcpStream::connect(&address).is_ok(), is_open, "after {command}");
    }
}

#[test]
fn a_busy_address_is_refused() {
    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    let flags = format!("-d -a {}", busy.local_addr().unwrap());
    let output = varnishd(tempdir().unwrap().path(), &flags, "");
    assert!(output.status.code() == Some(2) && text(&output.stderr).contains("already in use"));
}

#[rstest]
#[case("HTTP", b"")]
#[case("PROXY", b"PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\n")]
#[case("PROXY", b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x01\xc0\0\x02\x02\0\x01\0\x02")]
fn a_request_gets_a_503_and_is_told(#[case] protocol: &str, #[case] header: &[u8]) {
    let mut daemon = Supervised::start(&format!("-b none -a DIR/http,{protocol},mode=604"), "");
    let socket = daemon.files.0.path().join("http");
    let _silent = UnixStream::connect(&socket).unwrap();
    for _ in 0..2 {
        let response = daemon.ask_over_http(&[header, b"PURGE /a HTTP/1.1\r\n\r\n"].concat());
        assert!(response.starts_with("HTTP/1.1 503 No HTTP is served\r\n"), "{response}");
    }
    let (status, log) = daemon.end(Signal::TERM);
    assert!(status == Some(0) && log.ends_with("503: PURGE /a HTTP/1.1 (2 times)\n"), "{log}");
    assert_eq!(daemon.read("journal").matches("PURGE /a HTTP/1.1").count(), 2);
    assert_eq!(socket.metadata().unwrap().permissions().mode() & 0o777, 0o604);
}

#[test]
fn a_proxy_listener_hangs_up_on_plain_http() {
    let daemon = Supervised::start("-b none -a DIR/http,PROXY", "");
    assert_eq!(daemon.ask_over_http(b"GET / HTTP/1.1\r\n\r\n"), "");
    daemon.wait_for("no PROXY header came on a0, but: GET / HTTP/1.1\n");
}

#[test]
fn an_endless_request_line_is_cut_short_and_fails_a_strict_scenario() {
    let mut daemon = Supervised::start("-b none -a DIR/http", "strict = true");
    assert!(daemon.ask_over_http(&[b'\x1b'; 100_000]).starts_with("HTTP/1.1 503 "));
    let (status, log) = daemon.end(Signal::TERM);
    assert!(status == Some(1) && log.len() < 10_000 && !log.contains('\x1b'), "{log}");
}

#[test]
fn a_scenario_plays_on_the_vcl_of_the_flags() {
    let scenario = r#"
        options = { backend = "none", secret = "foo", params = { default_ttl = 1, default_keep = 2 } }
        setup = [{ do = "set_probe_health", pattern = "origin", health = "healthy" }]
        stub = [{ request = "banner", reply = "stubbed" }]
        expect = [{ request = "ban" }]
        event = [{ on = "status", do = "restart" }]"#;
    let mut daemon = Supervised::start("-f DIR/a.vcl -t 3", scenario);
    assert_eq!(fs::read(daemon.files.published("-S")).unwrap(), b"foo");
    let mut client = daemon.client();
    assert!(client.run(["backend.list"]).unwrap().contains(" healthy "));
    assert_eq!(client.run(["banner"]).unwrap(), "stubbed");
    assert!(client.run(["param.show", "default_ttl"]).unwrap().contains("is: 3.000"));
    assert!(client.run(["param.show", "default_keep"]).unwrap().contains("is: 2.000"));

    let _ = client.call(["status"]);
    daemon.wait_for("Child (4194306) said Child starts");
    assert!(daemon.client().run(["backend.list"]).unwrap().contains("boot.origin"));
    let (status, log) = daemon.end(Signal::TERM);
    assert!(log.contains("the scenario's VCL is not loaded") && log.contains("ban"), "{log}");
    assert_eq!(status, Some(1));
}

#[test]
fn a_scenario_gives_the_vcl_and_the_release_if_nothing_else_does() {
    let daemon = Supervised::start("-f ", "profile = '7.1'\noptions.backend = 'none'");
    let mut client = daemon.client();
    assert!(client.run(["banner"]).unwrap().contains("varnish-7.1."));
    assert!(client.run(["vcl.show", "boot"]).unwrap().contains("backend default none;"));
}

#[test]
fn vcl_init_sees_the_environment_and_the_files_of_the_process() {
    let folder = tempdir().unwrap();
    let vcl = folder.path().join("a.vcl");
    let init = r#"if (!std.file_exists(std.getenv("WD_FILE"))) { return (fail("no file")); }"#;
    fs::write(&vcl, format!("vcl 4.1; import std; backend b none; sub vcl_init {{ {init} }}"))
        .unwrap();
    let starts = |file: &std::path::Path| {
        fs::write(folder.path().join("stdin"), "start\nstatus\n").unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_wiredouble"));
        command.args(["varnishd", "-d", "-j", "none", "-n"]).arg(folder.path().join("work"));
        command.arg("-f").arg(&vcl).env("WD_FILE", file);
        let output = command.stdin(fs::File::open(folder.path().join("stdin")).unwrap()).output();
        String::from_utf8_lossy(&output.unwrap().stdout).contains("Child in state running")
    };
    assert!(starts(&vcl));
    assert!(!starts(&folder.path().join("missing")));
}
