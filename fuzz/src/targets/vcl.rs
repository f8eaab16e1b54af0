//! The VCL compiler, under both profiles. The input is the source.

use bytes::BytesMut;
use wiredouble::model::Origin;
use wiredouble::varnish::{Profile, Reply, Request, Status, Varnishd};

use super::varnishd::ask;
use crate::script::replies;

pub(crate) fn run(source: &[u8]) {
    let mut wire = BytesMut::new();
    if Request::new([b"vcl.inline", &b"fuzzed"[..], source]).encode(&mut wire).is_err() {
        return;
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
        let shown = ask(engine, console, "vcl.show fuzzed").unwrap();
        assert_eq!(shown, String::from_utf8_lossy(source));
        for line in ["backend.list -p *.*", "backend.list -j *.*", "vcl.symtab"] {
            ask(engine, console, line);
        }
    }
}
