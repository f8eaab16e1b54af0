//! `check server` against a VICI server that is right, and one that is wrong by a byte.

#![cfg(feature = "vici")]

use std::process::Command;

use wiredouble::Fault;
use wiredouble::vici::Charon;

fn check(charon: &Charon, filter: &str) -> (Option<i32>, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_wiredouble"));
    command.args(["check", "server", "vici", "--filter", filter, "--connect"]);
    let output = command
        .arg(charon.endpoint().to_string())
        .env_remove("WIREDOUBLE_PROFILE")
        .output()
        .unwrap();
    (output.status.code(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

#[test]
fn one_wrong_byte_fails() {
    let charon = Charon::start().unwrap();
    assert_eq!(check(&charon, "vici/control/initiate-errors*").0, Some(0));

    charon.fault(Fault::corrupt_at(30).on("initiate"));
    let (code, report) = check(&charon, "vici/control/initiate-errors*");

    assert_eq!(code, Some(1), "{report}");
    assert!(report.contains("the first differing byte is at offset 30"), "{report}");
}

#[test]
fn a_plain_check_changes_nothing_and_assumes_nothing() {
    let charon = Charon::start().unwrap();
    charon.seed_tunnels("gw", 2).unwrap();
    let before = charon.sas();

    let (code, report) = check(&charon, "vici/*");

    assert_eq!(code, Some(0), "{report}");
    assert_eq!((charon.sas(), charon.connections()), (before, vec!["gw".into()]));
}
