//! What a clean debug build of the library costs, beside one of wiremock, a like dev-dependency.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

/// The processor time of the children that have ended, in ticks.
fn children_time() -> Result<f64> {
    let stat = std::fs::read_to_string("/proc/self/stat")?;
    let fields = stat.rsplit_once(") ").context("no name in /proc/self/stat")?.1.split(' ');
    fields.skip(13).take(2).map(|ticks| Ok(ticks.parse::<f64>()?)).sum()
}

fn cargo(folder: &Path, arguments: &[&str]) -> Result<()> {
    let mut cargo = Command::new("cargo");
    cargo.args(arguments).arg("--quiet").current_dir(folder).env_remove("CARGO_TARGET_DIR");
    ensure!(cargo.status()?.success(), "cargo {arguments:?} failed");
    Ok(())
}

/// Seconds for an empty crate with this one dependency.
fn cost(dependency: &str) -> Result<f64> {
    let folder = tempfile::tempdir()?;
    let package = "[package]\nname = 'user'\nedition = '2024'\n[lib]\npath = 'lib.rs'";
    let manifest = format!("{package}\n[dependencies]\n{dependency}\n");
    std::fs::write(folder.path().join("Cargo.toml"), manifest)?;
    std::fs::write(folder.path().join("lib.rs"), "")?;
    cargo(folder.path(), &["fetch"])?;
    let before = children_time()?;
    // As for a dependency from a registry or from git.
    cargo(folder.path(), &["build", "--config", "build.incremental=false"])?;
    Ok((children_time()? - before) / rustix::param::clock_ticks_per_second() as f64)
}

pub(crate) fn run() -> Result<()> {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../servers");
    let theirs = cost("wiremock = '0.6'")?;
    println!("build, wiremock: {theirs:.0} s");
    for (features, goal) in [("default", 1.0), ("agent", 0.5), ("varnish", 0.5), ("vici", 0.5)] {
        let choice = format!("default-features = false, features = ['{features}']");
        let ours = cost(&format!("wiredouble = {{ path = {path:?}, {choice} }}"))?;
        println!(
            "build, {features}: {ours:.0} s, {:.2} of wiremock (goal {goal:.1})",
            ours / theirs
        );
    }
    Ok(())
}
