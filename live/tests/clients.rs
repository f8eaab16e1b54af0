//! Real clients fail exactly the vectors on their known-failing lists.
#![cfg(all(feature = "varnish", feature = "vici"))]

use std::process::Command;

use rstest::rstest;
use wiredouble_live::wiredouble;

const ADAPTERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../adapters");

#[rstest]
#[case("vici", "client vici -- python3 python_vici.py")]
#[case("rsvici", "client vici -- target/debug/rsvici-adapter")]
#[case("rustici", "client vici -- target/debug/rustici-adapter")]
#[case("pyvarnish", "client varnish -- python3 python_pyvarnish.py")]
#[case("node-varnish", "client varnish -- node node_varnish.js")]
#[case("swanctl", "command vici -- swanctl --list-conns --uri {uri}")]
#[case("varnishadm", "command varnish -- varnishadm -T {host}:{port} -S {secret} vcl.list")]
#[ignore = "needs the real clients"]
fn a_real_client_fails_what_it_is_known_to(#[case] name: &str, #[case] check: &str) {
    // Some failures depend on timing, and one client spins, so they run one at a time.
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = TURN.lock();
    if check.contains("target/") {
        let build = ["build", "--quiet", "--locked", "--target-dir", "target"];
        assert!(
            Command::new(env!("CARGO"))
                .args(build)
                .current_dir(ADAPTERS)
                .status()
                .unwrap()
                .success()
        );
    }
    let mut command = wiredouble();
    command.current_dir(ADAPTERS).args([
        "check",
        "--known-failing",
        &format!("known-failing/{name}.txt"),
    ]);
    let output = command.args(check.split(' ')).output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    println!("{said}");
    assert!(output.status.success());
}
