//! Starts the real daemons, so that vectors and emulators can be held to them.
//!
//! The tests here need root and the packages that `.ci/run` installs. They are ignored unless asked
//! for: `cargo test -p wiredouble-live -- --ignored`.

#[cfg(feature = "agent")]
pub mod agent;
pub mod comparison;
pub mod release;
#[cfg(feature = "varnish")]
pub mod varnish;
#[cfg(feature = "vici")]
pub mod vici;

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use wiredouble_conformance::internal::{Need, Target, Vector};

/// A real daemon. Dropping it ends its processes and removes its files.
pub trait RealDaemon: Send {
    /// How to reach it.
    fn target(&self) -> Target;
}

/// Starts the real daemon of `profile` as `vector` needs it: with its `setup`, and any peer.
pub fn launch(vector: &Vector, profile: Option<&str>) -> Result<Box<dyn RealDaemon>> {
    match (vector.dialect.name(), profile) {
        #[cfg(feature = "agent")]
        ("agent", _) => Ok(Box::new(agent::native()?)),
        #[cfg(feature = "varnish")]
        ("varnish", Some(profile)) => {
            Ok(Box::new(varnish::RealVarnishd::start(profile, &vector.setup)?))
        }

        #[cfg(feature = "vici")]
        ("vici", Some(profile)) => {
            let plugins = vector.setup.get("plugins");
            if vector.setup.contains_key("peer") {
                let both = vici::Settings::of_pair(vici::EAGER, plugins.map_or("", |it| it));
                let addresses = match vector.setup.contains_key("link") {
                    true => vici::Addresses::IPV6,
                    false => vici::Addresses::RECORDED,
                };
                return Ok(Box::new(vici::RealCharon::start_pair(profile, both, addresses)?));
            }
            let own =
                plugins.map_or(vici::Settings::RECORDED, |it| vici::Settings::with_plugins(it));
            let peers = vector.needs.contains(&Need::Peer).then_some(own);
            Ok(Box::new(vici::RealCharon::start_both(profile, own, peers)?))
        }
        (protocol, _) => bail!("there is no real daemon for {protocol}"),
    }
}

/// The `wiredouble` binary, as `cargo build` left it beside the running test.
///
/// # Panics
/// If it has not been built.
pub fn wiredouble() -> Command {
    static PATH: OnceLock<PathBuf> = OnceLock::new();
    Command::new(PATH.get_or_init(|| {
        let test = std::env::current_exe().expect("the running program has a path");
        let found = test.ancestors().map(|at| at.join("wiredouble")).find(|path| path.is_file());
        found.expect("run `cargo build` before the live tests")
    }))
}

/// Keeps real daemons running from one vector to the next, where a vector allows that.
#[derive(Default)]
pub struct Pool(BTreeMap<String, Pooled>);

struct Pooled {
    real: Box<dyn RealDaemon>,
    /// The setup and peer that it was started with.
    started_as: String,
    is_fresh: bool,
    is_spent: bool,
}

impl Pool {
    /// A real daemon on which `vector` can run now.
    pub fn get(&mut self, vector: &Vector, profile: Option<&str>) -> Result<Target> {
        let needs = |need| vector.needs.contains(&need);
        let key = format!("{} {profile:?}", vector.dialect.name());
        let started_as = format!("{:?} {}", vector.setup, needs(Need::Peer));
        let is_fit = |old: &Pooled| {
            old.started_as == started_as && !old.is_spent && (old.is_fresh || !needs(Need::Fresh))
        };
        let mut pooled = match self.0.remove(&key).filter(is_fit) {
            Some(pooled) => pooled,
            None => {
                let real = launch(vector, profile)?;
                Pooled { real, started_as, is_fresh: true, is_spent: false }
            }
        };
        pooled.is_fresh &= !needs(Need::Changes);
        pooled.is_spent = needs(Need::Changes) && needs(Need::Fresh);
        Ok(self.0.entry(key).or_insert(pooled).real.target())
    }
}

/// A number from the environment, by which a generated test is made longer or given other seeds.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a number"))
}

/// Waits until something holds, which the error describes as `what`.
pub fn eventually(
    what: &str,
    patience: Duration,
    mut holds: impl FnMut() -> Result<bool>,
) -> Result<()> {
    let start = Instant::now();
    while !holds()? {
        ensure!(start.elapsed() < patience, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}
