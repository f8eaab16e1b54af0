//! The VCL compiler, under each profile. The input is the source, or choices for one.
//!
//! After a separator follows a `.vcc` file, and the host then has known names, files and variables.

use std::sync::LazyLock;

use bytes::BytesMut;
use wiredouble::model::Origin;
use wiredouble::varnish::{Profile, Reply, Request, Status, Varnishd};

use super::varnishd::ask;
use crate::grammar::{DRAWN, Grammar};
use crate::script::{SEPARATOR, replies};

static PROGRAMS: LazyLock<Grammar> =
    LazyLock::new(|| Grammar::read(&[include_str!("../../grammars/vcl.txt")]));

pub fn run(input: &[u8]) {
    match input {
        [DRAWN, choices @ ..] => run_drawn(choices),
        source => compile(source),
    };
}

pub(crate) fn run_drawn(choices: &[u8]) -> bool {
    compile(PROGRAMS.draw_from("program", choices).as_bytes())
}

/// Says whether any profile has taken it.
fn compile(input: &[u8]) -> bool {
    let mut parts = input.splitn(2, |byte| *byte == SEPARATOR);
    let (source, vcc) = (parts.next().unwrap_or_default(), parts.next());
    let mut is_taken = false;
    let mut wire = BytesMut::new();
    if Request::new([b"vcl.inline", &b"fuzzed"[..], source]).encode(&mut wire).is_err() {
        return false;
    }
    for profile in Profile::ALL.iter().copied() {
        let mut builder = Varnishd::builder().seed(1).profile(profile);
        if let Some(vcc) = vcc {
            let addresses = ["192.0.2.1", "2001:db8::1", "192.0.2.2"].map(|it| it.parse().unwrap());
            builder = (builder.vcc(vcc).vmod("unknown").vmod("header"))
                .hosts([("web", addresses[..2].to_vec()), ("many", addresses.to_vec())])
                .files([("/file", "text")])
                .environment([("NAME", "value")]);
        }
        let Ok(engine) = &mut builder.engine() else {
            assert!(vcc.is_some(), "only a `.vcc` file can keep it from starting");
            return false;
        };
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
