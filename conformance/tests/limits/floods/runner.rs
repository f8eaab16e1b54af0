//! The runner's own limits.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Stdio;
use std::time::Duration;

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};
use wiredouble::{Endpoint, Stream, varnish};

use crate::{MIB, Served, assert_names, capped, pour, printed_endpoint};

/// Records what `converse` does with the proxy, and gives what the recorder said.
fn record(served: &Served, converse: impl FnOnce(&Endpoint)) -> String {
    let line = format!("record {} --connect {} -o r.toml", served.protocol, served.endpoint);
    let mut recorder =
        capped(served.folder.path(), 2_000_000, &line).stderr(Stdio::piped()).spawn().unwrap();
    converse(&printed_endpoint(&mut recorder));
    kill_process(Pid::from_child(&recorder), Signal::TERM).unwrap();
    let output = recorder.wait_with_output().unwrap();
    let said = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{said}");
    said
}

#[rstest]
#[case::long_requests(MIB, 640)]
#[case::short_requests(1000, 60_000)]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn a_recording_ends_at_its_limit_and_still_replays(#[case] length: usize, #[case] count: usize) {
    let served = Served::start("varnish");
    let said = record(&served, |proxy| {
        let (mut client, name) =
            (varnish::Client::connect(proxy, b"").unwrap(), "a".repeat(length));
        for _ in 0..count {
            assert_names(client.run(["vcl.use", &name]), "No VCL named");
        }
    });
    assert_names(said, "the recording stops here");
    let line = "check --vectors r.toml --filter '*/recorded/*'";
    let output = capped(served.folder.path(), 2_000_000, line).output().unwrap();
    assert!(output.status.success(), "{:.2000}", String::from_utf8_lossy(&output.stdout));
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn unfinished_frames_count_towards_a_recording() {
    let served = Served::start("varnish");
    let said = record(&served, |proxy| {
        let mut client = varnish::Client::connect(proxy, b"").unwrap();
        client.run(["ping"]).unwrap();
        client.run(["ping"]).unwrap();
        let unfinished = vec![b'a'; 7 * MIB];
        let connect = |_| {
            let mut stream = Stream::connect(proxy).unwrap();
            stream
                .read_exact(&mut [0; varnish::wire::HEADER_LENGTH])
                .and_then(|()| stream.write_all(&unfinished))
                .map(|()| stream)
        };
        let _open: Vec<_> = (0..92).map(connect).collect();
    });
    assert_names(said, "the recording stops here");
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn ten_times_the_output_of_a_checked_command() {
    let folder = tempfile::tempdir().unwrap();
    let client = r#"
        printf '{"op":"connect","uri":"%s"}\n{"op":"call","command":"version"}\n' "$WIREDOUBLE_URI" |
            "$WD" adapter vici
        yes "$WIREDOUBLE_URI" | head -c 160M"#;
    std::fs::write(folder.path().join("client"), client).unwrap();
    let line = "check command vici --filter '*/steady-output' --filter '*/split' -- sh client";
    let output = capped(folder.path(), 200_000, line).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_names(String::from_utf8(output.stdout), "only the first 16 MiB of standard output");
}

#[rstest]
#[case::adapter_line("check client vici -- head -c 1280M /dev/zero", "not JSON")]
#[case::scenario_files("serve vici --scenario files.toml", "64 MiB in all")]
#[case::repeated_bytes("check --vectors repeated.toml", "larger than 80 MiB")]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn ten_times_what_the_runner_reads(#[case] line: &str, #[case] cause: &str) {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).unwrap();
    write("part", &"a".repeat(MIB));
    let parts = r#"{ "$file" = "part" },"#.repeat(640);
    write("files.toml", &format!("format = 1\nprotocol = 'vici'\n[[stub]]\nreply = [{parts}]"));
    write(
        "repeated.toml",
        &format!(
            "format = 1\nprotocol = 'vici'\narea = 'a'\nsource = 's'\n\
             [[vector]]\nname = 'n'\nchecks = 'c'\nbasis = 'inferred'\n\
             [[vector.step]]\nsend = '(bytes) 00*{}'\nexpect = []",
            800 * MIB
        ),
    );
    let output = capped(folder.path(), 1_000_000, line).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert_names(String::from_utf8(output.stderr), cause);
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn ten_times_the_clients_of_the_recorder() {
    let served = Served::start("varnish");
    record(&served, |proxy| {
        let is_greeted = |stream: &mut Stream, seconds| {
            stream.set_timeout(Some(Duration::from_secs(seconds))).unwrap();
            stream.read_exact(&mut [0]).is_ok()
        };
        let connect = |_| Stream::connect(proxy).unwrap();
        // Ten rounds of as many as it serves, and one more that has to wait.
        for _ in 0..10 {
            let mut served: Vec<_> = (0..256).map(connect).collect();
            assert!(served.iter_mut().all(|stream| is_greeted(stream, 60)));
            let mut waiting = connect(0);
            assert!(!is_greeted(&mut waiting, 0));
            served.pop();
            assert!(is_greeted(&mut waiting, 60));
        }
        varnish::Client::connect(proxy, b"").unwrap().run(["ping"]).unwrap();
    });
}

#[test]
#[cfg_attr(debug_assertions, ignore = "too heavy for a debug build; run with --release")]
fn ten_times_the_largest_frame_from_a_server() {
    let (folder, listener) =
        (tempfile::tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = listener.local_addr().unwrap();
    let line = format!("check server varnish --filter */reply-example --connect tcp://{address}");
    std::thread::spawn(move || {
        for client in listener.incoming() {
            // The longest that a header can announce. The rest is never read.
            pour(&mut client.unwrap().into(), b"200 99999999\n", b"a", 640 * MIB, b"");
        }
    });
    let output = capped(folder.path(), 400_000, &line).stderr(Stdio::piped()).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_names(String::from_utf8(output.stdout), "it never ends");
}
