//! Unmodified clients print for the emulator what they print for the real charon.

#![cfg(feature = "vici")]

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use rstest::rstest;
use wiredouble::Endpoint;
use wiredouble::vici::{Charon, Peer};
use wiredouble_conformance::internal::{Masks, Template};
use wiredouble_live::vici::{FOLDER, RealCharon, SOCKET, in_release};

const FILES: &[(&str, &str)] = &[
    ("x509ca", "ca.crt"),
    ("x509", "rsa.crt"),
    ("x509", "ecdsa.crt"),
    ("x509", "ed25519.crt"),
    ("x509crl", "ca.crl"),
    ("x509ac", "rsa.ac"),
    ("pubkey", "ecdsa.pub"),
    ("rsa", "rsa.key"),
    ("ecdsa", "ecdsa.key"),
    ("private", "ed25519.key"),
];

const SCRIPT: &str = "--version --daemon; --stats; --list-algs; --reload-settings; --load-all; \
    --load-creds --clear; --load-authorities; --load-pools; --load-conns; --list-conns; \
    --list-conns --raw; --list-certs --utc; --list-certs --type x509 --flag ca --pem; \
    --list-authorities; --list-pools --leases; --flush-certs; --install --child lan; --list-pols; \
    --uninstall --child lan; --monitor-sa; --log; --counters --reset --name gw; \
    --initiate --child net; --list-sas; --initiate --child none; \
    --redirect --ike gw --gateway 192.0.2.9; --rekey --child net; --counters --name gw; \
    --terminate --ike gw; --counters --reset; --counters; --terminate --ike gw; --list-sas";

const LOG_RETRIES: usize = 7;

fn hide_what_varies(text: &str) -> Result<String> {
    let masks = Masks::new(&[
        ("", r"(?s)^uptime: (.*)\nIKE_SAs|^mallinfo: ([^\n]*)", "load:text"),
        ("", r" charon \((.*)\)", "host:line"),
        ("", r"\b([0-9a-f]{16}|[0-9a-f]{8})(?:\b|_[ior])", "spi"),
        ("", r"\((\d+) bytes\)", "size:digits"),
        ("", r"(\d+)s\b|(?:established|-time) ?= ?(\d+)", "seconds"),
        ("", r"(?:#|IKE_SA \w+\[|net\{|net-|uniqueid ?= ?|\|)(\d+)", "id:digits"),
        ("", r"^(\d+)\[", "thread:digits"),
    ]);
    let (mut spans, mut spis) = (masks.spans(b"", text.as_bytes()), Vec::new());
    for span in &mut spans {
        let value = &text[span.range.clone()];
        if span.hole == "seconds" {
            // The connections have no jitter, and both daemons are asked within seconds.
            span.hole = format!("minutes-{}", (value.parse::<u64>()? + 30) / 60);
        } else if span.hole == "spi" {
            spis.push(value);
            span.hole = format!("spi-{}", spis.iter().take_while(|spi| **spi != value).count());
        }
    }
    Ok(Template::masked(text.as_bytes(), spans)?.to_string())
}

struct Swanctl<'a> {
    profile: &'a str,
    folder: &'a Path,
}

impl Swanctl<'_> {
    fn furnish(&self) -> Result<()> {
        let tests = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests");
        for (kind, file) in FILES {
            fs::create_dir_all(self.folder.join(kind))?;
            fs::copy(tests.join("../src/vici/pki").join(file), self.folder.join(kind).join(file))?;
        }
        fs::copy(tests.join("vici_swanctl.conf"), self.folder.join("swanctl.conf"))?;
        Ok(())
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = in_release(self.profile, self.folder, "stdbuf");
        command.args(["-oL", "/usr/sbin/swanctl"]);
        command.args(arguments.split_whitespace()).env("SWANCTL_DIR", FOLDER);
        command
    }

    fn run(&self, arguments: &str) -> Result<String> {
        let output = self.command(arguments).output()?;
        let text = String::from_utf8([output.stdout, output.stderr].concat())?;
        let mut lines: Vec<_> = text.lines().collect();
        if arguments.contains("--load") {
            // swanctl loads the files of a folder in the file system's order.
            lines.sort_unstable();
        }
        Ok(format!("{}\n{}", hide_what_varies(&lines.join("\n"))?, output.status))
    }

    /// What a watching swanctl prints, from `first` on, while a tunnel comes up and goes down.
    fn watch(&self, arguments: &str, first: &str, is_whole: fn(&str) -> bool) -> Result<String> {
        let path = self.folder.join("watched");
        let mut watcher = self.command(arguments).stdout(File::create(&path)?).spawn()?;
        let deadline = Instant::now() + Duration::from_secs(20);
        let attempt = || loop {
            ensure!(Instant::now() < deadline, "swanctl {arguments} never showed a whole tunnel");
            self.run("--initiate --child net")?;
            self.run("--terminate --ike gw")?;
            std::thread::sleep(Duration::from_millis(200));
            let text = fs::read_to_string(&path)?;
            if let Some(seen) =
                text.rfind(first).map(|at| &text[at..]).filter(|seen| is_whole(seen))
            {
                return hide_what_varies(seen);
            }
        };
        let seen = attempt();
        watcher.kill()?;
        watcher.wait()?;
        seen
    }
}

#[rstest]
#[ignore = "needs root, charon and swanctl"]
fn swanctl_prints_the_same(#[values("5.9", "6.0", "6.1")] profile: &str) -> Result<()> {
    let (real, folder) = (RealCharon::start(profile, true)?, tempfile::tempdir()?);
    fs::copy(real.folder().join("strongswan.conf"), folder.path().join("strongswan.conf"))?;
    let builder = Charon::builder().profile(profile.parse()?).peer(Peer::accepting().behind_nat());
    let emulator = builder.listen(Endpoint::Unix(folder.path().join(SOCKET))).start()?;
    let both = [real.folder(), folder.path()].map(|folder| Swanctl { profile, folder });
    both.iter().try_for_each(Swanctl::furnish)?;

    let mut transcript = String::new();
    let mut compare = |what: &str, call: &dyn Fn(&Swanctl) -> Result<String>| {
        let [real, emulated] = [call(&both[0])?, call(&both[1])?];
        let same = real.lines().zip(emulated.lines()).take_while(|(a, b)| a == b).count();
        let excerpt = |text: &str| text.lines().skip(same).take(4).collect::<Vec<_>>().join("\n");
        ensure!(
            real == emulated,
            "swanctl {what}\nreal:\n{}\nemulated:\n{}",
            excerpt(&real),
            excerpt(&emulated)
        );
        transcript += &emulated;
        Ok(())
    };
    let is_cycle = |seen: &str| seen.matches("remote 10.2.0.0/16").count() == 2;
    for arguments in SCRIPT.split("; ") {
        let call = |swanctl: &Swanctl| match arguments {
            "--monitor-sa" => swanctl.watch(arguments, ", ESTABLISHED", is_cycle),
            "--log" => {
                swanctl.watch(arguments, "vici initiate", |seen| seen.contains("IKE_SA deleted"))
            }
            _ => swanctl.run(arguments),
        };
        // The real daemon may send two log lines in the wrong order, and often does under load.
        if arguments != "--log" || (0..LOG_RETRIES).all(|_| compare(arguments, &call).is_err()) {
            compare(arguments, &call)?;
        }
        if arguments.starts_with("--rekey") {
            // The real daemon answers before it rekeys.
            std::thread::sleep(Duration::from_secs(1));
        }
    }

    assert_eq!(emulator.journal().violations().collect::<Vec<_>>(), [""; 0]);
    for proof in [
        "successfully loaded 2 connections",
        "has private key",
        "INSTALLED, TUNNEL",
        "completed successfully",
    ] {
        assert!(transcript.contains(proof), "{proof:?} is not in:\n{transcript}");
    }
    Ok(())
}

#[rstest]
#[ignore = "needs root, charon and PyPI's vici"]
fn python_gets_the_same(#[values("5.9", "6.0", "6.1")] profile: &str) -> Result<()> {
    let real = RealCharon::start(profile, true)?;
    let emulator =
        Charon::builder().profile(profile.parse()?).peer(Peer::accepting().behind_nat()).start()?;
    let [real, emulated] = [&real.endpoint(), emulator.endpoint()].map(|endpoint| {
        let python = std::env::var_os("WIREDOUBLE_PYTHON").unwrap_or("python3".into());
        let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/vici_session.py");
        let path = endpoint.to_string().replace("unix://", "");
        let output = Command::new(python).arg(script).arg(path).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?)
    });
    let emulated = emulated?;
    assert_eq!(real?, emulated);
    assert_eq!(emulator.journal().violations().collect::<Vec<_>>(), [""; 0]);
    assert!(emulated.contains("INSTALLED"), "{emulated}");
    Ok(())
}
