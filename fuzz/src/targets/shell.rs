//! The simulated guest's shell and utilities. The input is the command, or choices for one.

use std::time::Duration;

use bytes::Bytes;
use wiredouble::agent::Agent;
use wiredouble::agent::wire::{Answer, Request};
use wiredouble::model::Origin;

use super::agent::{STEPS, frame};
use crate::grammar::{DRAWN, HARMLESS_SCRIPTS, SCENE};
use crate::script::replies;

pub fn run(input: &[u8]) {
    match input {
        [DRAWN, choices @ ..] => run_drawn(choices),
        command => execute(command),
    };
}

pub(crate) fn run_drawn(choices: &[u8]) -> bool {
    execute(format!("{SCENE}\n{}", HARMLESS_SCRIPTS.draw_from("script", choices)).as_bytes())
}

/// Says whether the command has succeeded.
fn execute(command: &[u8]) -> bool {
    let engine = &mut Agent::builder().seed(1).quota(1 << 20).step_limit(STEPS).engine().unwrap();
    let client = engine.connect(Origin::Listener);
    let text = Bytes::from_static(b"one 1\nTwo 20\n\nthree:3\n");
    let write = Request::WriteFile { path: "/tmp/f".into(), data: text };
    engine.receive(client, &frame(&write));
    let prepared = replies(engine, client, Answer::decode);
    assert_eq!(prepared, [Answer::Ready, Answer::FileData(Bytes::new())]);

    engine.receive(client, &frame(&Request::Exec(Bytes::copy_from_slice(command))));
    engine.advance(Duration::from_secs(2));
    match &replies(engine, client, Answer::decode)[..] {
        [Answer::ExecResult(output)] => {
            assert!((0..=255).contains(&output.exit_code));
            output.exit_code == 0
        }
        // It was refused, still sleeps, or has ended the guest.
        [Answer::Error(_)] | [] => false,
        other => panic!("the command was answered with {other:?}"),
    }
}
