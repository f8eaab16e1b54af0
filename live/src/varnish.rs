//! The real varnishd: 7.1 as installed, and each later release inside a root of its own.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use wiredouble::Endpoint;
use wiredouble::varnish::Client;
use wiredouble_conformance::internal::Target;

use crate::{RealDaemon, release};

/// For a start or a reply. Either may wait for the C compiler on a busy machine.
const PATIENCE: Duration = Duration::from_secs(60);

/// The root of the file system in which a profile's programs run.
pub fn root(profile: &str) -> PathBuf {
    release::of(profile).root()
}

/// One of Varnish's programs, such as `varnishadm`, from the release of that profile.
pub fn program(profile: &str, name: &str) -> Command {
    let mut command = Command::new("chroot");
    command.arg(root(profile)).arg(name);
    command
}

/// A new folder, and the path under which that profile's programs see it.
pub fn folder(profile: &str) -> Result<(TempDir, PathBuf)> {
    release::of(profile).check()?;
    let root = root(profile);
    let folder = TempDir::new_in(root.join("tmp"))?;
    let inside = Path::new("/").join(folder.path().strip_prefix(root)?);
    Ok((folder, inside))
}

/// A running varnishd.
pub struct RealVarnishd {
    process: Child,
    daemon: Target,
    folder: TempDir,
}

impl RealVarnishd {
    /// Starts it as a vector's `setup` table asks, and waits until it answers.
    pub fn start(profile: &str, setup: &BTreeMap<String, String>) -> Result<Self> {
        let (folder, inside) = folder(profile)?;
        let mut command = program(profile, "varnishd");
        command.args(["-F", "-j", "none", "-a", "127.0.0.1:0", "-T", "127.0.0.1:0", "-n"]);
        command.arg(inside.join("work")).stdin(Stdio::null()).stdout(Stdio::null());
        command.stderr(fs::File::create(folder.path().join("log"))?);
        let (mut secret, mut vcl) = ("foo\n", ["-b", "127.0.0.1:8080"]);
        for (key, value) in setup {
            match (key.as_str(), value.as_str()) {
                ("secret", bytes) => secret = bytes,
                ("protect", names) => _ = command.args(["-r", names]),
                ("vcl", "none") => vcl = ["-f", ""],
                (name, text) if name.ends_with(".vcl") => {
                    fs::write(folder.path().join(name), text)?;
                    command.arg("-p").arg(format!("vcl_path={}", inside.display()));
                }
                _ => bail!("varnish has no setup {key} = {value:?}"),
            }
        }
        let mut daemon = Target { timeout: PATIENCE, ..Target::at(Endpoint::loopback()) };
        fs::write(daemon.secret.insert(folder.path().join("secret")), secret)?;
        command.args(vcl).arg("-S").arg(if secret == "none" {
            "none".into()
        } else {
            inside.join("secret")
        });
        let mut real = Self { process: command.spawn()?, daemon, folder };
        real.daemon.endpoint = real.wait_for_address()?;
        Client::connect(&real.daemon.endpoint, secret.as_bytes())?;
        Ok(real)
    }

    fn wait_for_address(&mut self) -> Result<Endpoint> {
        let (start, manager) = (Instant::now(), self.folder.path().join("work/_.vsm_mgt"));
        let published = || {
            let index = fs::read_to_string(manager.join("_.index")).ok()?;
            let file = index.lines().find(|line| line.ends_with("Arg -T"))?.split(' ').nth(1)?;
            let address = fs::read_to_string(manager.join(file)).ok()?;
            format!("tcp://{}", address.split_once('\n')?.0.replace(' ', ":")).parse().ok()
        };
        loop {
            if let Some(endpoint) = published() {
                return Ok(endpoint);
            }
            ensure!(
                self.process.try_wait()?.is_none() && start.elapsed() < PATIENCE,
                "varnishd did not start: {}",
                fs::read_to_string(self.folder.path().join("log"))?
            );
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl RealDaemon for RealVarnishd {
    fn target(&self) -> Target {
        self.daemon.clone()
    }
}

impl Drop for RealVarnishd {
    fn drop(&mut self) {
        if let Ok(None) = self.process.try_wait() {
            let _ = kill_process(Pid::from_child(&self.process), Signal::TERM);
        }
        let _ = self.process.wait();
    }
}
