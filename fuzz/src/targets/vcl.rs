//! The VCL compiler, under each profile. The input is the source, or choices for one.

use std::sync::LazyLock;

use bytes::BytesMut;
use wiredouble::model::Origin;
use wiredouble::varnish::{Profile, Reply, Request, Status, Varnishd};

use super::varnishd::ask;
use crate::grammar::{DRAWN, Grammar};
use crate::script::replies;

static PROGRAMS: LazyLock<Grammar> =
    LazyLock::new(|| Grammar::read(&[include_str!("../../grammars/vcl.txt")]));

pub(crate) fn run(input: &[u8]) {
    match input {
        [DRAWN, choices @ ..] => run_drawn(choices),
        source => compile(source),
    };
}

pub(crate) fn run_drawn(choices: &[u8]) -> bool {
    compile(PROGRAMS.draw_from("program", choices).as_bytes())
}

/// Says whether any profile has taken it.
fn compile(source: &[u8]) -> bool {
    let mut is_taken = false;
    let mut wire = BytesMut::new();
    if Request::new([b"vcl.inline", &b"fuzzed"[..], source]).encode(&mut wire).is_err() {
        return false;
    }
    for profile in Profile::ALL.iter().copied() {
        let engine = &mut Varnishd::builder().seed(1).profile(profile).engine().unwrap();
        let console = engine.connect(Origin::Console);
        ask(engine, console, "vcl.label other boot").unwrap();
        engine.receive(console, &wire);
        let [reply] = &replies(engine, console, Reply::decode)[..] else { panic!("not one reply") };
        let is_listed = ask(engine, console, "vcl.list").unwrap().contains("fuzzed");
        if reply.status != Status::OK {
            assert!(!is_listed || reply.status == Status::TRUNCATED, "listed after {reply}");
            continue;
        }
        assert!(is_listed, "not listed after {reply}");
        is_taken = true;
        let shown = ask(engine, console, "vcl.show fuzzed").unwrap();
        assert_eq!(shown, String::from_utf8_lossy(source));
        for line in ["backend.list -p *.*", "backend.list -j *.*", "vcl.symtab"] {
            ask(engine, console, line);
        }
    }
    is_taken
}
