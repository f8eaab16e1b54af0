//! Gives generated command lines to the real varnishd and to the drop-in, and compares how they end.
//!
//! `WIREDOUBLE_LINES` sets how many, and `WIREDOUBLE_SEED` the seed of the first.
#![cfg(feature = "varnish")]

mod lines;

use std::fs::{self, File, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use rstest::rstest;
use rustix::process::{Pid, Signal, kill_process};
use wiredouble_live::varnish::{folder, root};
use wiredouble_live::{setting, wiredouble};

use self::lines::{BUSY, Line};

const IN_NAMESPACE: &str = "WIREDOUBLE_IN_NAMESPACE";
const CHILD_CRASHED: i32 = 64;
const PATIENCE: Duration = Duration::from_secs(60);

#[rstest]
#[ignore = "needs varnishd and root"]
fn the_drop_in_starts_when_varnishd_does(#[values("7.1", "7.7", "9.0")] profile: &str) {
    if std::env::var_os(IN_NAMESPACE).is_none() {
        return run_again_in_a_network_of_its_own();
    }
    assert!(Command::new("ip").args(["link", "set", "lo", "up"]).status().unwrap().success());
    let _busy = TcpListener::bind(BUSY).unwrap();
    let (folder, inside) = folder(profile).unwrap();
    fs::set_permissions(folder.path(), Permissions::from_mode(0o755)).unwrap();
    // Both run in the same root, so that they see the same users, hosts and services.
    fs::copy(wiredouble().get_program(), folder.path().join("varnishd")).unwrap();
    let drop_in = inside.join("varnishd");
    let stage = Stage { profile, outside: folder.path().join("run"), inside: inside.join("run") };

    let (first, count) = (setting("WIREDOUBLE_SEED", 1), setting("WIREDOUBLE_LINES", 40));
    let (mut started, mut assumed, mut differences) = (0, 0, Vec::new());
    for seed in first..first + count {
        let line = lines::generate(seed);
        let (ours, real) = (stage.run(&drop_in, &line), stage.run("varnishd".as_ref(), &line));
        started += u64::from(real.status == Some(0));
        // Where varnishd or its child crashes, any refusal will do.
        let agrees = match real.status.filter(|status| *status != CHILD_CRASHED) {
            Some(_) => ours.status == real.status,
            None => ours.status.is_some_and(|status| status != 0),
        };
        if !agrees && ours.stderr.contains("assumed: there is no jail") {
            assumed += 1;
        } else if !agrees {
            differences.push(format!("seed {seed}: {line:?}\nvarnishd: {real}\ndrop-in: {ours}"));
        }
    }
    let (refused, different) = (count - started, differences.len());
    println!(
        "{profile}: varnishd started on {started} and refused {refused}; {assumed} differ by the jail that is assumed away, and {different} otherwise"
    );
    assert!(differences.is_empty(), "{}", differences.join("\n"));
}

/// The lines bind fixed ports and every address, and name hosts.
fn run_again_in_a_network_of_its_own() {
    let mut again = Command::new("unshare");
    again.arg("-n").arg(std::env::current_exe().unwrap()).env(IN_NAMESPACE, "1");
    again.args(["--ignored", "--nocapture", "--exact", std::thread::current().name().unwrap()]);
    let output = again.output().unwrap();
    let report = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    println!("{report}");
    assert!(output.status.success() && report.contains("varnishd started on"));
}

struct Outcome {
    /// `None` after a signal.
    status: Option<i32>,
    stderr: String,
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:?}\n{}", self.status, self.stderr)
    }
}

/// The folder that `DIR` stands for, as the test and as the daemons see it.
struct Stage<'a> {
    profile: &'a str,
    outside: PathBuf,
    inside: PathBuf,
}

impl Stage<'_> {
    fn reset(&self) {
        const VCL: &str = "vcl 4.1; backend origin none;";
        let _ = fs::remove_dir_all(&self.outside);
        for (name, mode) in [("", 0o777), ("folder", 0o777), ("locked", 0o700)] {
            fs::create_dir(self.outside.join(name)).unwrap();
            fs::set_permissions(self.outside.join(name), Permissions::from_mode(mode)).unwrap();
        }
        let files = [
            ("a.vcl", VCL),
            ("locked/a.vcl", VCL),
            ("secret", "foo\n"),
            ("locked/secret", "foo\n"),
            ("empty", ""),
            ("old.bin", &"\0".repeat(2 << 20)),
            ("ping.cli", "ping\n"),
            ("stdin", "start\n"),
        ];
        for (name, text) in files {
            fs::write(self.outside.join(name), text).unwrap();
        }
    }

    fn run(&self, program: &Path, line: &Line) -> Outcome {
        self.reset();
        let inside = self.inside.to_str().unwrap();
        let mut command = Command::new("chroot");
        command.args((!line.is_root).then_some("--userspec=nobody:nogroup"));
        command.arg(root(self.profile)).args(["env", "-C", inside]).arg(program);
        command.args(line.words.iter().map(|word| word.replace("DIR", inside)));
        command.env("WIREDOUBLE_PROFILE", self.profile).env_remove("WIREDOUBLE_SCENARIO");
        command.stdin(File::open(self.outside.join("stdin")).unwrap()).stdout(Stdio::null());
        command.stderr(File::create(self.outside.join("stderr")).unwrap());
        let mut process = command.spawn().unwrap();
        let has_ended = wait_until(|| process.try_wait().unwrap().is_some());
        let _ = process.kill();
        let status = process.wait().unwrap().code();
        assert!(has_ended, "{} did not end on {line:?}", program.display());
        if status == Some(0) {
            self.end_the_daemon_in_the_background();
        }
        let stderr = fs::read(self.outside.join("stderr")).unwrap();
        Outcome { status, stderr: String::from_utf8_lossy(&stderr).into() }
    }

    fn end_the_daemon_in_the_background(&self) {
        for workdir in ["work", "folder", "locked", "locked/work"] {
            // A jailed varnishd leaves the file behind, but only a running one has it locked.
            let path = self.outside.join(workdir).join("_.pid");
            if !File::open(&path).is_ok_and(|file| file.try_lock().is_err()) {
                continue;
            }
            let pid = fs::read_to_string(path).unwrap().trim().to_owned();
            kill_process(Pid::from_raw(pid.parse().unwrap()).unwrap(), Signal::TERM).unwrap();
            // A zombie has no program.
            assert!(wait_until(|| fs::read_link(format!("/proc/{pid}/exe")).is_err()));
        }
    }
}

fn wait_until(mut is_done: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !is_done() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        std::thread::sleep(Duration::from_millis(2));
    }
    true
}
