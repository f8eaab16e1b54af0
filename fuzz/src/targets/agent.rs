//! The agent and its simulated kernel under a script. The first byte picks the quota.

use std::collections::BTreeMap;

use bytes::BytesMut;
use wiredouble::agent::wire::{Answer, Request};
use wiredouble::agent::{Agent, AgentModel};
use wiredouble::engine::Engine;
use wiredouble::journal::Event;
use wiredouble::model::Origin;
use wiredouble_conformance::internal as runner;

use crate::script::{CLIENTS, Clients, Step, assert_all_was_sent, replies, steps};
use crate::syscalls::syscall;

/// A loop without end would otherwise take a second.
pub(crate) const STEPS: usize = 1000;

pub fn run(input: &[u8]) {
    let [options, script @ ..] = input else { return };
    let quota = [1 << 20, 64 << 10][usize::from(options % 2)];
    let engine = &mut Agent::builder().seed(1).quota(quota).step_limit(STEPS).engine().unwrap();
    let mut clients = Clients::connect(engine);
    for step in steps(script, &runner::Agent) {
        clients.take(engine, &step);
        if let Step::Generate(bytes) = step
            && let Ok(call) = syscall(bytes)
        {
            engine.receive(clients.current(), &frame(&call.into()));
        }
        for client in clients.all {
            for answer in replies(engine, client, Answer::decode) {
                // The last client moves to each new worker.
                if let Answer::WorkerStarted { port, .. } = answer {
                    clients.all[CLIENTS - 1] = engine.connect(Origin::Port(port));
                }
            }
        }
    }
    check_answers(engine);
    assert_all_was_sent(engine);
}

pub(crate) fn frame(request: &Request) -> BytesMut {
    let mut frame = BytesMut::new();
    request.encode(&mut frame).unwrap();
    frame
}

/// A connection has one request under way at most, and its answer is of the kind that fits.
fn check_answers(engine: &Engine<AgentModel>) {
    let mut under_way = BTreeMap::new();
    for entry in engine.journal().entries() {
        match &entry.event {
            Event::Request(request) => {
                assert_eq!(under_way.insert(entry.connection, request), None, "no answer came");
            }
            Event::Reply(answer) => {
                let request = under_way.remove(&entry.connection);
                assert!(fits(request, answer), "{request:?} was answered with {answer}");
            }
            _ => {}
        }
    }
}

fn fits(request: Option<&Request>, answer: &Answer) -> bool {
    use Request::*;
    match answer {
        Answer::Error(_) => true,
        Answer::Ready => matches!(request, None | Some(Shutdown)),
        Answer::ExecResult(_) => matches!(request, Some(Exec(_))),
        Answer::FileData(_) => matches!(request, Some(ReadFile(_) | WriteFile { .. })),
        Answer::SyscallResult { .. } => {
            matches!(request, Some(Syscall(_) | SyscallPtr(_) | Ioctl { .. } | IoctlBuf(_)))
        }
        Answer::JobStarted { .. } => matches!(request, Some(ExecAsync(_))),
        Answer::JobResult(_) => matches!(request, Some(JobWait { .. } | JobKill(_))),
        Answer::WorkerStarted { .. } => matches!(request, Some(SpawnWorker(_))),
        _ => false,
    }
}
