//! Where each profile's real programs are installed, and whether they are the recorded ones.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};

/// The real release behind a profile.
#[derive(Debug)]
pub struct Release {
    /// Its profile.
    pub profile: &'static str,
    /// The Debian suite whose root has it, or `None` for this machine itself.
    suite: Option<&'static str>,
    package: &'static str,
    recorded: &'static str,
}

const fn release(
    profile: &'static str,
    suite: Option<&'static str>,
    package: &'static str,
    recorded: &'static str,
) -> Release {
    Release { profile, suite, package, recorded }
}

/// The release of every profile.
pub const ALL: [Release; 6] = [
    release("5.9", None, "strongswan-charon", "5.9.8"),
    release("6.0", Some("trixie"), "strongswan-charon", "6.0.1"),
    release("6.1", Some("forky"), "strongswan-charon", "6.1.0"),
    release("7.1", None, "varnish", "7.1.1"),
    release("7.7", Some("trixie"), "varnish", "7.7.0"),
    release("9.0", Some("forky"), "vinyl-cache", "9.0.1"),
];

/// # Panics
/// If there is no such profile.
pub fn of(profile: &str) -> &'static Release {
    ALL.iter().find(|it| it.profile == profile).expect("every profile has a release")
}

impl Release {
    /// The root of the file system in which its programs run. `WIREDOUBLE_TRIXIE_ROOT` and
    /// `WIREDOUBLE_FORKY_ROOT` name others.
    pub fn root(&self) -> PathBuf {
        let Some(suite) = self.suite else { return "/".into() };
        let named = std::env::var_os(format!("WIREDOUBLE_{}_ROOT", suite.to_uppercase()));
        named.unwrap_or(format!("/var/cache/wiredouble/{suite}").into()).into()
    }

    /// Whether its suite is still changing, so that it may be gone at any time.
    pub fn may_move_on(&self) -> bool {
        self.suite == Some("forky")
    }

    /// Fails unless the recorded version is installed.
    pub fn check(&self) -> Result<()> {
        let Self { package, recorded, .. } = self;
        let root = self.root();
        let status = std::fs::read_to_string(root.join("var/lib/dpkg/status"));
        let status = status.with_context(|| format!("{} is not installed", root.display()))?;
        let heading = format!("Package: {package}\n");
        let entry = status.split("\n\n").find(|entry| entry.starts_with(&heading));
        let version = entry.and_then(|it| it.lines().find_map(|it| it.strip_prefix("Version: ")));
        let version = version.with_context(|| format!("{} has no {package}", root.display()))?;
        ensure!(
            version.starts_with(&format!("{recorded}-")),
            "{} has {package} {version}, but the profile was recorded from {recorded}",
            root.display()
        );
        Ok(())
    }
}
