//! The limits on stored state. Filling it is accepted input, so what must stay small here is the
//! growth from the first refusal on. These take gigabytes of input, and so run only with `--release`.

use super::{MIB, SMALL_KB, Served, assert_names};

/// Offers items until one is refused for `cause`, then nine times as many again.
fn overfill(served: Served, cause: &str, mut offer: impl FnMut(usize) -> Result<(), String>) {
    let fitted = (0..).find(|number| offer(*number).is_err()).unwrap();
    let when_full = served.peak_kb();
    (fitted..10 * fitted).for_each(|number| assert_names(offer(number), cause));
    let growth = served.peak_kb() - when_full;
    println!("{fitted} fitted in {when_full} kB, and the refused ones took {growth} kB more");
    assert!(growth < SMALL_KB);
    served.assert_answers();
}

#[test]
fn the_ban_list() {
    let served = Served::start("varnish");
    let (mut client, long) = (served.varnish(), "a".repeat(MIB));
    overfill(served, "ban list", |number| {
        client
            .run(["ban", "req.url", "==", &format!("{number}{long}")])
            .map(drop)
            .map_err(|e| e.to_string())
    });
}

#[test]
fn the_sources_of_vcls() {
    let served = Served::start("varnish");
    let path = served.folder.path().join("long.vcl");
    std::fs::write(&path, format!("vcl 4.1; backend b none; #{}\n", "a".repeat(7 * MIB))).unwrap();
    let mut client = served.varnish();
    overfill(served, "bytes of VCL", |number| {
        client
            .run(["vcl.load", &format!("v{number}"), path.to_str().unwrap()])
            .map(drop)
            .map_err(|e| e.to_string())
    });
}
