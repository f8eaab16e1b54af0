//! The control channel, as a test in another language meets it.
#![cfg(all(feature = "agent", feature = "varnish", feature = "vici"))]

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use wiredouble::vici::Message;
use wiredouble::{Endpoint, agent, varnish, vici};

const BINARY: &str = env!("CARGO_BIN_EXE_wiredouble");

struct Channel {
    requests: Box<dyn Write>,
    answers: Box<dyn BufRead>,
    greeting: Value,
}

impl Channel {
    fn new(requests: impl Write + 'static, answers: impl std::io::Read + 'static) -> Self {
        let (requests, answers) = (Box::new(requests), Box::new(BufReader::new(answers)));
        let mut channel = Self { requests, answers, greeting: Value::Null };
        channel.greeting = channel.read();
        channel
    }

    fn at(path: &Path) -> Self {
        let stream = UnixStream::connect(path).unwrap();
        Self::new(stream.try_clone().unwrap(), stream)
    }

    fn read(&mut self) -> Value {
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str(&line).unwrap()
    }

    fn ask(&mut self, line: impl AsRef<[u8]>) -> Value {
        self.requests.write_all(&[line.as_ref(), b"\n"].concat()).unwrap();
        self.read()
    }

    #[track_caller]
    fn result(&mut self, request: Value) -> Value {
        let answer = self.ask(request.to_string());
        answer.get("result").unwrap_or_else(|| panic!("{request}: {answer}")).clone()
    }

    #[track_caller]
    fn error(&mut self, line: impl AsRef<[u8]>) -> String {
        self.ask(line)["error"].as_str().unwrap().into()
    }

    fn endpoint(&self) -> Endpoint {
        self.greeting["uri"].as_str().unwrap().parse().unwrap()
    }
}

/// Ends the process if a test fails before it has.
struct Process(Child);

impl Process {
    fn start(words: &[&str]) -> Self {
        let mut command = Command::new(BINARY);
        command.args(words).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        Self(command.spawn().unwrap())
    }

    fn status(&mut self) -> Option<i32> {
        self.0.wait().unwrap().code()
    }

    fn terminate(&mut self) -> Option<i32> {
        kill_process(Pid::from_child(&self.0), Signal::TERM).unwrap();
        self.status()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn serve(protocol: &str, flags: &[&str]) -> (Process, Channel) {
    let mut process = Process::start(&[&["serve", protocol, "--control", "stdio"], flags].concat());
    let channel = Channel::new(process.0.stdin.take().unwrap(), process.0.stdout.take().unwrap());
    (process, channel)
}

#[test]
fn charon_is_driven_and_inspected() {
    let (_process, mut it) = serve("vici", &["--frozen", "--profile", "5.9"]);
    assert_eq!(it.greeting["version"], 1);
    assert_eq!([&it.greeting["protocol"], &it.greeting["profile"]], ["vici", "5.9"]);
    let ids = it.result(json!({ "do": "seed_tunnels", "connection": "gw", "count": 2 }));
    assert_eq!(ids, json!([1, 2]));
    let mut client = vici::Client::connect(&it.endpoint()).unwrap();
    client.subscribe("ike-updown").unwrap();
    assert_eq!(it.ask(r#"{"do": "peer_deletes", "ike_sa": 1}"#), json!({ "result": null }));
    assert_eq!(client.next_event().unwrap().name, "ike-updown");

    it.result(json!({ "do": "advance", "by": "90s" }));
    let listed = it.result(json!({ "do": "command", "command": "list-sas" }));
    assert_eq!(listed["events"][0]["gw"]["established"], "90");
    let sas = it.result(json!({ "do": "sas" }));
    assert_eq!(sas, json!([it.result(json!({ "do": "sa", "ike_sa": 2 }))]));
    assert_eq!(sas[0]["children"][0]["state"], "INSTALLED");
    let events = it.result(json!({ "do": "journal", "kind": "event" }));
    assert_eq!(events[0]["message"]["gw"]["uniqueid"], "1");
}

#[test]
fn the_journal_hides_secrets_unless_they_are_asked_for() {
    let (_process, mut it) = serve("vici", &[]);
    let secret = Message::new().value("type", "ike").value("data", b"s3cret\xff");
    let mut client = vici::Client::connect(&it.endpoint()).unwrap();
    client.call("load-shared", secret.list("owners", ["a"])).unwrap();
    let journal = it.result(json!({ "do": "journal" }));
    assert_eq!(
        journal[1]["arguments"],
        json!({ "type": "ike", "data": "<hidden>", "owners": ["a"] })
    );
    assert_eq!([&journal[1]["kind"], &journal[1]["name"]], ["request", "load-shared"]);
    assert!(!journal.to_string().contains("s3cret"));
    let shown = it.result(json!({ "do": "wait_for", "request": "load-shared", "secrets": true }));
    assert_eq!(shown["arguments"]["data"], json!({ "$hex": hex::encode(b"s3cret\xff") }));

    let (_process, mut it) = serve("varnish", &["--options", r#"{"secret": "word"}"#]);
    it.result(json!({ "do": "set_challenge", "challenge": "c".repeat(32) }));
    varnish::Client::connect(&it.endpoint(), b"word").unwrap();
    let journal = it.result(json!({ "do": "journal" }));
    assert_eq!([&journal[1]["body"], &journal[2]["arguments"][0]], ["<hidden>"; 2]);
    let shown = it.result(json!({ "do": "journal", "secrets": true }));
    assert!(shown[1]["body"].as_str().unwrap().starts_with("cccc"));
}

#[test]
fn stubs_are_counted_removed_and_verified() {
    let (mut process, mut it) = serve("agent", &[]);
    let mut client = agent::Client::connect(&it.endpoint()).unwrap();
    it.result(
        json!({ "do": "stub", "name": "all", "request": "exec", "reply": { "stdout": "no" } }),
    );
    assert_eq!(client.exec("echo yes > /tmp/f").unwrap().stdout, "no");
    assert_eq!(it.result(json!({ "do": "hits", "name": "all" })), 1);
    it.result(json!({ "do": "remove_stub", "name": "all" }));
    client.exec("echo yes > /tmp/f").unwrap();
    assert_eq!(it.result(json!({ "do": "read_file", "path": "/tmp/f" })), "yes\n");

    it.result(json!({ "do": "expect", "request": "exec", "count": 1 }));
    assert!(it.error(r#"{"do": "verify"}"#).starts_with("expected exactly 1 of `exec`"));
    it.result(json!({ "do": "expect", "request": "read_file" }));
    drop(it);
    assert_eq!(process.status(), Some(1));
}

#[rstest]
#[case("{\"do\": \"peer_delete\"}", "did you mean `peer_deletes`?")]
#[case("{\"do\": \"peer_dies\", \"ikesa\": 1}", "unknown key `ikesa`; did you mean `ike_sa`?")]
#[case("{\"do\": \"peer_dies\", \"ike_sa\": \"1\"}", "in `ike_sa`: invalid type")]
#[case("{\"do\": \"peer_dies\"}", "the key `ike_sa` is missing")]
#[case("{\"do\": \"peer_dies\", \"ike_sa\": 7}", "7")]
#[case("{\"do\": \"stub\", \"reply\": {}, \"time\": 1}", "did you mean `times`?")]
#[case("{\"do\": \"stub\"}", "exactly one of reply")]
#[case("{\"do\": \"journal\", \"kind\": \"journal\"}", "in `kind`")]
#[case("{\"do\": \"advance\", \"by\": 5}", "in `by`")]
#[case("{\"do\": \"hits\", \"name\": \"x\"}", "no stub has the `name`")]
#[case("{\"Do\": \"restart\"}", "did you mean `do`?")]
#[case("{\"do\": 1}", "`do` takes the name")]
#[case("{do: 1}", "not JSON: key must be a string at line 1 column 2")]
#[case("[]", "not a JSON object")]
#[case::deep(&"[".repeat(1 << 20), "64 levels")]
#[case::many(&format!("[{}0]", "0,".repeat(1_000_000)), "100000 values")]
#[case::long(&" ".repeat(40 << 20), "16 MiB")]
fn a_bad_line_is_named_and_the_channel_goes_on(#[case] line: &str, #[case] cause: &str) {
    let (_process, mut it) = serve("vici", &[]);
    let error = it.error(line);
    assert!(error.contains(cause), "{error}");
    assert_eq!(it.ask("\r\n\u{feff}{\"do\": \"sas\"}\r"), json!({ "result": [] }));
}

#[rstest]
fn it_leaves_no_file(
    #[values("vici", "varnish")] protocol: &str,
    #[values(true, false)] waits: bool,
) {
    let (mut process, mut it) = serve(protocol, &[]);
    let file = it.greeting.get("path").or(it.greeting.get("secret_file")).unwrap().clone();
    let folder = Path::new(file.as_str().unwrap()).parent().unwrap();
    assert!(folder.exists());
    if waits {
        it.requests.write_all(b"{\"do\": \"wait_for\", \"timeout\": \"1d\"}\n").unwrap();
        assert_eq!(process.terminate(), Some(0));
    } else {
        drop(it);
        assert_eq!(process.status(), Some(0));
    }
    assert!(!folder.exists());
}

#[test]
fn one_client_of_the_socket_waits_while_another_acts() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("control");
    // What a killed process has left is replaced.
    drop(std::os::unix::net::UnixListener::bind(&path).unwrap());
    let uri = format!("unix://{}", path.display());
    let script = r#"echo "$WIREDOUBLE_CONTROL"; read line; exit 3"#;
    let mut process = Process::start(&["run", "vici", "--control", &uri, "--", "sh", "-c", script]);
    let named = BufReader::new(process.0.stdout.take().unwrap()).lines().next();
    assert_eq!(named.unwrap().unwrap(), uri);
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert_eq!(Process::start(&["serve", "vici", "--control", &uri]).status(), Some(2));

    let (mut waiter, mut actor) = (Channel::at(&path), Channel::at(&path));
    let _client = vici::Client::connect(&actor.endpoint()).unwrap();
    let wait = json!({ "do": "wait_for_entry", "kind": "closed", "timeout": "1m" });
    writeln!(waiter.requests, "{wait}").unwrap();
    actor.result(json!({ "do": "drop_connections" }));
    assert_eq!(waiter.read()["result"]["connection"], 1);

    let others: Vec<_> = (0..63).map(|_| Channel::at(&path)).collect();
    assert!(others.iter().any(|other| other.greeting.get("error").is_some()));
    assert_eq!(process.status(), Some(3));
    assert!(!path.exists());
}

#[rstest]
#[case(&["serve", "vici", "--control", "tcp://127.0.0.1:1"])]
#[case(&["run", "vici", "--control", "stdio", "--", "true"])]
#[case(&["serve", "vici", "--control", "stdio", "--options", "{\"thread\": 1}"])]
#[case(&["serve", "agent", "--guest", "native", "--control", "unix:///usr/lib/control"])]
fn it_does_not_start(#[case] words: &[&str]) {
    assert_eq!(Process::start(words).status(), Some(2));
}

#[test]
fn the_drop_in_offers_it_in_its_folder() {
    let folder = tempfile::tempdir().unwrap();
    let (name, path) = (folder.path().to_str().unwrap(), folder.path().join("_.control"));
    let flags = ["varnishd", "-F", "-j", "none", "-a", "127.0.0.1:0", "-b", "none", "-n", name];
    let mut process = Process::start(&flags);
    while UnixStream::connect(&path).is_err() {
        assert_eq!(process.0.try_wait().unwrap(), None);
        std::thread::sleep(Duration::from_millis(5));
    }
    let mut it = Channel::at(&path);
    it.result(json!({ "do": "add_ban", "expression": "req.url ~ /a" }));
    let secret = std::fs::read(it.greeting["secret_file"].as_str().unwrap()).unwrap();
    let mut client = varnish::Client::connect(&it.endpoint(), &secret).unwrap();
    assert!(client.call(["ban.list"]).unwrap().text().contains("req.url ~ /a"));
    process.terminate();
    assert!(!path.exists());
}
