//! A held VCL beside a real one that pipes a request to a backend which does not answer.

use std::collections::VecDeque;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::time::{Duration, Instant};

use rstest::rstest;
use wiredouble::varnish::{Client, Varnishd};

use crate::{ask, builder, start_real};

const PATIENCE: Duration = Duration::from_secs(30);
const PAUSE: Duration = Duration::from_millis(10);

/// One for the client's side and one for the backend's.
const HOLDS_OF_A_REQUEST: usize = 2;

/// Each line is a command, or `load`, `hold` or `release` and a name. A VCL is held while it is
/// active, and released in the order of the holds.
const RELOADS: &str = "
    load a
    vcl.use a
    hold a
    hold a
    hold a
    hold a
    hold a
    vcl.use boot
    vcl.state a cold
    vcl.use a
    vcl.label l a
    vcl.state a auto
    vcl.use a
    vcl.use boot
    vcl.state a cold
    vcl.state a warm
    backend.set_health a.* sick
    param.set max_vcl_handling 2
    param.set max_vcl 2
    vcl.discard a
    vcl.discard a
    vcl.show a
    vcl.use a
    vcl.state a warm
    vcl.label l a
    backend.set_health a.origin healthy
    load a
    vcl.use a
    backend.set_health origin sick
    backend.set_health a.* auto
    hold a
    vcl.use boot
    vcl.discard a
    release a
    release a
    release a
    release a
    release a
    release a
    load b
    vcl.use b
    hold b
    vcl.use boot
    vcl.state b cold
    release b
    vcl.state b auto
    vcl.use b
    hold b
    vcl.use boot
    vcl.discard b
    debug.panic.worker";

/// Here the further words of `load` are labels that the VCL switches to.
const LABELS: &str = "
    load a
    vcl.label l a
    vcl.label k boot
    vcl.use l
    hold l
    vcl.label l boot
    vcl.label m a
    vcl.discard a m
    release l
    load top l
    vcl.use top
    hold top
    vcl.use boot
    vcl.discard top
    release top
    load top l
    vcl.use top
    hold top
    vcl.use boot
    vcl.discard top l
    release top
    load z
    vcl.label n z
    vcl.label b z
    load top n b
    load other b
    stop
    start";

struct Pair {
    real: Client,
    ours: Client,
    emulator: Varnishd,
    origin: TcpListener,
    /// Both ends of each request in flight.
    requests: VecDeque<[TcpStream; 2]>,
}

impl Pair {
    fn compare(&mut self, words: &[&str]) {
        let (real, ours) = (ask(&mut self.real, words), ask(&mut self.ours, words));
        assert!(real == ours, "{words:?}\nreal {real}\nours {ours}");
    }

    fn load(&mut self, name: &str, labels: &[&str]) {
        let origin = self.origin.local_addr().unwrap();
        let switch =
            labels.iter().map(|it| format!("if (req.http.never) {{ return (vcl({it})); }}"));
        let source = format!(
            "vcl 4.1; backend origin {{ .host = \"{origin}\"; }} sub vcl_recv {{ {} return (pipe); }}",
            String::from_iter(switch)
        );
        self.compare(&["vcl.inline", name, &source]);
    }

    fn hold(&mut self, name: &str) {
        let listener = self.real.call(["debug.listen_address"]).unwrap();
        let port: u16 = listener.text().split_whitespace().last().unwrap().parse().unwrap();
        let mut front = TcpStream::connect(("127.0.0.1", port)).unwrap();
        front.write_all(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        let start = Instant::now();
        let back = loop {
            match self.origin.accept() {
                Ok((back, _)) => break back,
                Err(error) => assert!(start.elapsed() < PATIENCE, "no request came: {error}"),
            }
            std::thread::sleep(PAUSE);
        };
        self.requests.push_back([front, back]);
        for _ in 0..HOLDS_OF_A_REQUEST {
            self.emulator.hold_vcl(name).unwrap();
        }
    }

    fn release(&mut self, name: &str) {
        self.requests.pop_front();
        for _ in 0..HOLDS_OF_A_REQUEST {
            self.emulator.release_vcl(name).unwrap();
        }
    }

    /// A real request ends, and a real child restarts, in its own time.
    fn settle(&mut self) {
        let (start, wanted) = (Instant::now(), ask(&mut self.ours, &["vcl.list"]));
        while ask(&mut self.real, &["vcl.list"]) != wanted && start.elapsed() < PATIENCE {
            std::thread::sleep(PAUSE);
        }
    }
}

#[rstest]
#[case::reloads(RELOADS, &["vcl.list", "vcl.list -j", "backend.list", "backend.list -j *.*"])]
#[case::labels(LABELS, &["vcl.list", "vcl.list -j", "vcl.deps", "vcl.symtab", "panic.clear"])]
#[ignore = "needs the real varnishd"]
fn a_hold_is_like_a_request(
    #[case] script: &str,
    #[case] views: &[&str],
    #[values("7.1", "7.7", "9.0")] profile: &str,
) {
    let (_real, mut real) = start_real(profile);
    // An idle worker would otherwise keep its last VCL for a minute.
    real.run(["param.set", "debug", "+vclrel"]).unwrap();
    let emulator = builder(profile).start().unwrap();
    let origin = TcpListener::bind("127.0.0.1:0").unwrap();
    origin.set_nonblocking(true).unwrap();
    let ours = emulator.client().unwrap();
    let mut pair = Pair { real, ours, emulator, origin, requests: VecDeque::new() };
    for line in script.trim().lines() {
        println!("{line}");
        let words: Vec<_> = line.split_whitespace().collect();
        match words[..] {
            ["load", name, ref labels @ ..] => pair.load(name, labels),
            ["hold", name] => pair.hold(name),
            ["release", name] => pair.release(name),
            _ => pair.compare(&words),
        }
        pair.settle();
        for view in views {
            pair.compare(&view.split(' ').collect::<Vec<_>>());
        }
    }
}
