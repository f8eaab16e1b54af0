//! The limits of the agent and its simulated guest.

use rstest::rstest;
use wiredouble::agent::wire::{Pointee, Syscall};
use wiredouble::{Endpoint, agent};

use crate::{Served, assert_names};

#[rstest]
#[case::command("a".repeat(10 * 128 * 1024), "at most 131071 bytes")]
#[case::storage("head -c 640M /dev/zero > /tmp/f".into(), "No space left")]
#[case::files("cd /tmp; head -c 63M /dev/zero > f; seq 99999 | xargs -n 999 touch 2>&1 | tail -n 1".into(), "No space left")]
#[case::output("head -c 160M /dev/zero".into(), "output is over the limit")]
#[case::memory("x=$(yes)".into(), "bytes of memory")]
#[case::steps("for i in $(seq 4000); do head -c 1G /dev/zero; done > /dev/null".into(), "steps")]
#[case::processes("for i in $(seq 5120); do sleep 9 & done".into(), "room for another process")]
#[case::nesting(format!("{}:{}", "{ ".repeat(320), "; }".repeat(320)), "levels of nesting")]
#[case::calls("f() { [ $1 = 0 ] || f $(($1-1)); }; f 1280".into(), "nested commands")]
#[case::variables("for i in $(seq 20480); do eval v$i=; done".into(), "variables")]
#[case::functions("for i in $(seq 20480); do eval \"f$i() { :; }\"; done".into(), "functions")]
#[case::cases(format!("{}:{}", "case a in a) ".repeat(320), " ;; esac".repeat(320)), "levels of nesting")]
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
