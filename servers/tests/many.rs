//! Alone in its process, so that the threads and descriptors which it counts are its own.
#![cfg(all(target_os = "linux", feature = "agent", feature = "varnish", feature = "vici"))]

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use rustix::process::{Resource, getrlimit, setrlimit};
use wiredouble::agent::Agent;
use wiredouble::varnish::Varnishd;
use wiredouble::vici::Charon;

const EMULATORS: usize = 500;

fn count(folder: &str) -> usize {
    std::fs::read_dir(folder).unwrap().count()
}

/// Starts an emulator, gives it state of its own, and calls `meet` with a client still connected.
fn use_one(number: usize, meet: impl FnOnce(String)) -> Option<PathBuf> {
    let name = format!("n{number}");
    match number % 3 {
        0 => {
            let varnishd = Varnishd::start().unwrap();
            let mut client = varnishd.client().unwrap();
            client.run(["vcl.label", &name, "boot"]).unwrap();
            meet(varnishd.endpoint().to_string());
            assert_eq!(varnishd.vcls().pop().unwrap().name, name);
            varnishd.secret_file().map(Into::into)
        }
        1 => {
            let charon = Charon::start().unwrap();
            let mut client = charon.client().unwrap();
            client.call("load-conn", format!("{name} {{\n}}").parse().unwrap()).unwrap();
            meet(charon.endpoint().to_string());
            assert_eq!(charon.connections(), [name]);
            charon.endpoint().path().map(Into::into)
        }
        _ => {
            let agent = Agent::start().unwrap();
            let mut client = agent.client().unwrap();
            client.write_file(format!("/tmp/{name}"), "").unwrap();
            meet(agent.endpoint().to_string());
            assert_eq!(agent.read_dir("/tmp").unwrap(), [name]);
            agent.endpoint().path().map(Into::into)
        }
    }
}

#[test]
fn five_hundred_run_at_once_and_leave_nothing() {
    let mut limit = getrlimit(Resource::Nofile);
    limit.current = limit.maximum;
    setrlimit(Resource::Nofile, limit).unwrap();
    let usage = || (count("/proc/self/task"), count("/proc/self/fd"));
    let before = usage();

    let (addresses, arrived) = (Mutex::new(BTreeSet::new()), Condvar::new());
    let meet = |address| {
        let mut all = addresses.lock().unwrap();
        assert!(all.insert(address));
        if all.len() == EMULATORS {
            arrived.notify_all();
        }
        let waited =
            arrived.wait_timeout_while(all, Duration::from_secs(120), |all| all.len() < EMULATORS);
        assert!(!waited.unwrap().1.timed_out());
    };
    let files: Vec<_> = std::thread::scope(|scope| {
        let users: Vec<_> = (0..EMULATORS).map(|n| scope.spawn(move || use_one(n, meet))).collect();
        users.into_iter().filter_map(|user| user.join().unwrap()).collect()
    });

    assert!(files.len() > EMULATORS / 2);
    assert_eq!(files.iter().find(|file| file.parent().unwrap().exists()), None);
    // A thread stays listed for an instant after it has been joined.
    let start = Instant::now();
    while usage() != before && start.elapsed() < Duration::from_secs(5) {
        std::thread::yield_now();
    }
    assert_eq!(usage(), before);
}
