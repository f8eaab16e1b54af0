//! Bugs are planted in clients, and both ways of fuzzing one find them.
//!
//! Called as `--client PROTO BUG`, this program is itself the client that `wiredouble fuzz` runs.

mod client;

use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, ExitCode, Output};

use libtest_mimic::{Arguments, Trial};
use wiredouble::fuzz::{SECRET, UnrulyServer};
use wiredouble::model::Rng;
use wiredouble::{Stream, agent, varnish, vici};

use self::client::Client;

const BINARY: &str = env!("CARGO_BIN_EXE_wiredouble");

const PROTOCOLS: [&str; 3] = ["agent", "varnish", "vici"];

/// Each with what `wiredouble fuzz` calls it.
const BUGS: [(&str, &str, &str); 7] = [
    ("vici", "values-are-text", "crash"),
    ("vici", "trusts-lengths", "memory"),
    ("vici", "spins-at-the-end", "hang"),
    ("varnish", "a-challenge-has-32-bytes", "crash"),
    ("varnish", "the-time-is-a-number", "crash"),
    ("agent", "aborts-on-an-inner-length", "crash"),
    ("agent", "hoards-at-the-end", "memory"),
];

fn be_the_client(protocol: &str, bug: &str) -> ExitCode {
    let stream = Stream::connect(&std::env::var("WIREDOUBLE_URI").unwrap().parse().unwrap());
    let secret = std::env::var("WIREDOUBLE_SECRET").map(|path| std::fs::read(path).unwrap());
    let client = Client { stream: stream.unwrap(), bug };
    u8::from(client.converse(protocol, &secret.unwrap_or_default()).is_err()).into()
}

fn wiredouble(folder: &Path, words: &str, protocol: &str, bug: &str) -> (Output, String) {
    let mut command = Command::new(BINARY);
    command.current_dir(folder).args(words.split(' ')).env_remove("WIREDOUBLE_PROFILE");
    command.env("RUST_BACKTRACE", "0").arg("--").arg(std::env::current_exe().unwrap());
    let output = command.args(["--client", protocol, bug]).output().unwrap();
    let text = String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into();
    (output, text)
}

fn find(folder: &Path, protocol: &str, bug: &str, kind: &str) -> String {
    let options = "--seed 1 --time 120s --timeout 1s --memory 100 --fail-fast -o found";
    let (output, text) = wiredouble(folder, &format!("fuzz {protocol} {options}"), protocol, bug);
    assert_eq!(output.status.code(), Some(1), "{text}");
    assert!(text.starts_with(&format!("{kind}: ")) && !text.contains("only once"), "{text}");
    assert!(text.contains(&format!("replay: wiredouble run {protocol} --replay found/")), "{text}");
    std::fs::read_to_string(folder.join(format!("found/{kind}-1.toml"))).unwrap()
}

fn is_found_shrunk_and_replayed(protocol: &str, bug: &str, kind: &str) {
    let folder = tempfile::tempdir().unwrap();
    let vector = find(folder.path(), protocol, bug, kind);
    assert!(vector.matches("[[vector.step]]").count() == 1 && vector.len() < 700, "{vector}");
    let replay = format!("run {protocol} --replay found/{kind}-1.toml");
    if kind == "crash" {
        let status = wiredouble(folder.path(), &replay, protocol, bug).0.status;
        assert!(matches!(status.code().or(status.signal()), Some(101 | 134)), "{status}\n{vector}");
    }
    let (mended, text) = wiredouble(folder.path(), &replay, protocol, "none");
    assert!(matches!(mended.status.code(), Some(0 | 1)), "{text}");
}

fn a_sound_client_is_not_accused(protocol: &str, bug: &str) {
    let folder = tempfile::tempdir().unwrap();
    let words = format!("fuzz {protocol} --seed 1 --runs 40 --time 120s");
    let (output, text) = wiredouble(folder.path(), &words, protocol, bug);
    assert!(output.status.success() && text.starts_with("40 runs, 0 found, seed 1\n"), "{text}");
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

fn a_seed_gives_the_same_finding() {
    let [first, second] = [(); 2]
        .map(|()| find(tempfile::tempdir().unwrap().path(), "vici", "values-are-text", "crash"));
    assert_eq!(first, second);
}

fn a_command_that_cannot_be_fuzzed_is_refused() {
    for (command, why) in [("false", "fails even in a plain run"), ("true", "never got an answer")]
    {
        let output = Command::new(BINARY).args(["fuzz", "vici", "--", command]).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains(why), "{output:?}");
    }
}

/// Whether any of so many random inputs makes the client panic.
fn panics_in_memory(protocol: &str, bug: &str, inputs: u64) -> bool {
    let converse = |input: &[u8]| match protocol {
        "vici" => Client { stream: UnrulyServer::<vici::CharonModel>::from_input(input), bug }
            .converse(protocol, SECRET),
        "varnish" => {
            Client { stream: UnrulyServer::<varnish::VarnishdModel>::from_input(input), bug }
                .converse(protocol, SECRET)
        }
        _ => Client { stream: UnrulyServer::<agent::AgentModel>::from_input(input), bug }
            .converse(protocol, SECRET),
    };
    converse(b"").expect("with no input the server behaves");
    (0..inputs)
        .any(|seed| std::panic::catch_unwind(|| converse(&Rng::seeded(seed).bytes(64))).is_err())
}

fn main() -> ExitCode {
    if let [_, flag, protocol, bug] = &std::env::args().collect::<Vec<_>>()[..]
        && flag == "--client"
    {
        return be_the_client(protocol, bug);
    }
    // The planted panics would fill the output. A test's own is reported with its result.
    std::panic::set_hook(Box::new(|_| {}));
    let mut trials = Vec::new();
    let mut add = |name: String, test: Box<dyn FnOnce() + Send>| {
        trials.push(Trial::test(name, || {
            test();
            Ok(())
        }));
    };
    for (protocol, bug, kind) in BUGS {
        let test = move || is_found_shrunk_and_replayed(protocol, bug, kind);
        add(format!("command/{protocol}/{bug}"), Box::new(test));
        // The others would take this process with them.
        if kind != "memory" && !bug.starts_with("aborts") {
            let test = move || assert!(panics_in_memory(protocol, bug, 2000));
            add(format!("in-memory/{protocol}/{bug}"), Box::new(test));
        }
    }
    for protocol in PROTOCOLS {
        let test = move || a_sound_client_is_not_accused(protocol, "none");
        add(format!("command/{protocol}/sound"), Box::new(test));
        let test = move || assert!(!panics_in_memory(protocol, "none", 300));
        add(format!("in-memory/{protocol}/sound"), Box::new(test));
    }
    let varying = || a_sound_client_is_not_accused("varnish", "none-but-requests-vary");
    add("command/requests-vary".into(), Box::new(varying));
    add("command/seed".into(), Box::new(a_seed_gives_the_same_finding));
    add("command/refused".into(), Box::new(a_command_that_cannot_be_fuzzed_is_refused));
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}
