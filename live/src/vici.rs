//! The real charon, alone or with a second one as its peer, each in a network namespace of its own.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;
use wiredouble::Endpoint;
use wiredouble::vici::{Client, Message};
use wiredouble_conformance::internal::{Target, vici_peer};

use crate::{RealDaemon, release};

/// Where a program run by [`in_release`] sees its folder.
pub const FOLDER: &str = "/run/wd";
/// The socket's name in that folder.
pub const SOCKET: &str = "charon.vici";

/// A strongswan.conf, less the place of the socket.
#[derive(Clone, Copy, Debug)]
pub struct Settings(pub &'static str);

impl Settings {
    /// What the vectors were recorded with. The kernel may have no ESP, so libipsec comes before
    /// netlink.
    pub const RECORDED: Self = Self(
        "charon {
    load = random nonce openssl aes sha1 sha2 hmac kdf pem pkcs1 pkcs8 x509 pubkey revocation \
        kernel-libipsec kernel-netlink socket-default vici counters
}",
    );

    /// For two daemons that both act, with these lines on retransmission and further plugins.
    pub fn of_pair(retransmission: &str, plugins: &str) -> Self {
        let more = format!("{retransmission}\n{PAIR_SETTINGS}}}");
        Self(Self::with_plugins(plugins).0.replace('}', &more).leak())
    }

    /// The recorded settings with further plugins, whose names are separated by spaces.
    pub fn with_plugins(names: &str) -> Self {
        Self(Self::RECORDED.0.replace("counters", &format!("counters {names}")).leak())
    }
}

/// charon drops a message that comes before it has filed the SA. So the first response takes as
/// long as on a network, and any other request is repeated soon.
pub const EAGER: &str = "retransmit_timeout = 0.3\nretransmit_base = 1\nretransmit_tries = 100
    send_delay = 10\nsend_delay_type = 34\nsend_delay_request = no";

const PAIR_SETTINGS: &str = "filelog {
    stderr {
        flush_line = yes
    }
}
plugins {
    # Or else a tunnel to the peer's own address would swallow the IKE messages.
    kernel-netlink {
        fwmark = !0x42
    }
    socket-default {
        fwmark = 0x42
    }
    kernel-libipsec {
        allow_peer_ts = yes
    }
}
";

const COMMON_SETTINGS: &str = "
charon {
    process_route = no
    plugins {
        vici {
            socket = unix:///run/wd/charon.vici
        }
    }
}
swanctl {
    load = random nonce openssl pem pkcs1 pkcs8 x509 pubkey
    socket = unix:///run/wd/charon.vici
}
";

/// Takes the root, the folder and a command. A bare root has no names for protocols and ports.
const ENTER: &str = r#"set -e; root=${1%/}; folder=$2; shift 2
mount -t tmpfs tmpfs "$root/run"; mkdir "$root/run/wd"; mount --bind "$folder" "$root/run/wd"
if [ -n "$root" ]; then
    mount --rbind /dev "$root/dev"; mount --rbind /proc "$root/proc"
    cp -a "$root/etc" "$root/run/etc"; cp /etc/protocols /etc/services "$root/run/etc"
    mount --bind "$root/run/etc" "$root/etc"
fi
exec chroot "$root/" "$@""#;

/// Says when its namespace exists, waits for the network, and ends charon when its input closes.
/// The argument names a switch that keeps IPv6 from making up addresses, because one that settles
/// later would make charon log it and tell its peers.
const SUPERVISE: &str = "for flag in /proc/sys/net/ipv6/conf/*/$1; do echo 1 >$flag; done
echo; read go; /usr/lib/ipsec/charon >&2 & read end; kill -9 $!; wait";

/// The addresses of both hosts. `N` stands for 1 on the daemon's and for 2 on the peer's.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    /// On the link between them.
    pub outer: &'static str,
    /// On the loopback interface. IPv6 is off unless one of these has it.
    pub inner: &'static [&'static str],
}

impl Addresses {
    /// What the vectors were recorded with.
    pub const RECORDED: Self = Self { outer: "192.0.2.N/24", inner: &["10.N.0.1/16"] };
    /// For those with `setup.link = "ipv6"`.
    pub const IPV6: Self = Self { outer: "2001:db8::N/64", inner: &["10.N.0.1/16", "fd00:N::1"] };

    fn ip_commands(self, side: u8) -> String {
        let link = format!(
            "link set lo up\nlink set wdN up\naddress add {} dev wdN{}",
            self.outer,
            if self.outer.contains(':') { " nodad" } else { "" }
        );
        let all = self.inner.iter().fold(link, |all, it| format!("{all}\naddress add {it} dev lo"));
        all.replace('N', &side.to_string())
    }

    fn ipv6_switch(self) -> &'static str {
        if self.inner.iter().any(|it| it.contains(':')) { "addr_gen_mode" } else { "disable_ipv6" }
    }
}

/// The shared secret that the peer holds for everyone.
pub const SECRET: &str = "wd-secret";

fn unshared(profile: &str, folder: &Path, options: &[&str]) -> Command {
    let root = release::of(profile).root();
    let mut command = Command::new("unshare");
    command.arg("--mount").args(options).args(["sh", "-c", ENTER, "sh"]).arg(root).arg(folder);
    command
        .env("STRONGSWAN_CONF", format!("{FOLDER}/strongswan.conf"))
        .env("TZ", "UTC")
        .env("LC_ALL", "C");
    command
}

/// Runs a program of that profile's release, with `folder` at [`FOLDER`].
pub fn in_release(profile: &str, folder: &Path, program: &str) -> Command {
    let mut command = unshared(profile, folder, &[]);
    command.arg(program);
    command
}

/// A running charon. It is 192.0.2.1 and has 10.1.0.0/16; its peer is 192.0.2.2 and has 10.2.0.0/16.
#[derive(Debug)]
pub struct RealCharon {
    shell: Child,
    folder: TempDir,
    peer: Option<Box<RealCharon>>,
}

impl RealCharon {
    /// Starts a daemon with nothing loaded, and a peer if asked.
    pub fn start(profile: &str, with_peer: bool) -> Result<Self> {
        Self::start_with(profile, with_peer, Settings::RECORDED)
    }

    /// The same with other settings for the daemon, but not for its peer.
    pub fn start_with(profile: &str, with_peer: bool, settings: Settings) -> Result<Self> {
        Self::start_both(profile, settings, with_peer.then_some(Settings::RECORDED))
    }

    /// Starts a daemon, and a peer if there are settings for one.
    pub fn start_both(profile: &str, own: Settings, peers: Option<Settings>) -> Result<Self> {
        let ours = Self::launch(profile, own, peers, Addresses::RECORDED)?;
        if let Some(peer) = ours.peer() {
            let mut client = peer.client()?;
            for (command, arguments) in vici_peer()? {
                client.call(command, arguments)?;
            }
        }
        Ok(ours)
    }

    /// Starts a daemon and its peer, both with nothing loaded.
    pub fn start_pair(profile: &str, settings: Settings, addresses: Addresses) -> Result<Self> {
        Self::launch(profile, settings, Some(settings), addresses)
    }

    fn launch(
        profile: &str,
        ours: Settings,
        peers: Option<Settings>,
        addresses: Addresses,
    ) -> Result<Self> {
        let mut ours = Self::prepare(profile, ours, addresses)?;
        let mut peer =
            peers.map(|settings| Self::prepare(profile, settings, addresses)).transpose()?;
        let far_end = peer.as_ref().unwrap_or(&ours).shell.id();
        ours.ip(&format!("link add wd1 type veth peer name wd2 netns {far_end}"))?;
        ours.ip(&addresses.ip_commands(1))?;
        match &peer {
            Some(peer) => peer.ip(&addresses.ip_commands(2))?,
            None => ours.ip("link set wd2 up")?,
        }
        for side in [Some(&mut ours), peer.as_mut()].into_iter().flatten() {
            side.shell.stdin.as_mut().context("the shell has no input")?.write_all(b"\n")?;
        }
        ours.await_socket()?;
        if let Some(peer) = peer {
            peer.await_socket()?;
            ours.peer = Some(Box::new(peer));
        }
        Ok(ours)
    }

    fn prepare(profile: &str, settings: Settings, addresses: Addresses) -> Result<Self> {
        release::of(profile).check()?;
        let folder = tempfile::tempdir()?;
        // From 6.0 on it was recorded without these, which Debian has moved to an optional package.
        let optional = if profile != "5.9" { " aes sha1 sha2 hmac kdf pem" } else { " pem" };
        let settings = settings.0.replace(optional, " pem");
        fs::write(folder.path().join("strongswan.conf"), [&settings, COMMON_SETTINGS].concat())?;
        let mut command = unshared(profile, folder.path(), &["--net"]);
        command.args(["sh", "-c", SUPERVISE, "sh", addresses.ipv6_switch()]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        let shell = command.stderr(File::create(folder.path().join("log"))?).spawn();
        let mut charon = Self { shell: shell.context("cannot run unshare")?, folder, peer: None };
        let output = charon.shell.stdout.take().context("the shell has no output")?;
        let is_ready = BufReader::new(output).read_line(&mut String::new())? > 0;
        ensure!(is_ready, "cannot make namespaces for charon {profile}: {}", charon.log());
        Ok(charon)
    }

    /// Runs lines of `ip` commands in the daemon's network namespace.
    pub fn ip(&self, lines: &str) -> Result<()> {
        let batch = self.folder().join("ip.batch");
        fs::write(&batch, lines)?;
        let mut command = Command::new("nsenter");
        command
            .args(["--net", "--target", &self.shell.id().to_string(), "ip", "-batch"])
            .arg(batch);
        let output = command.output().context("cannot run nsenter")?;
        ensure!(output.status.success(), "ip {lines}: {}", String::from_utf8_lossy(&output.stderr));
        Ok(())
    }

    fn await_socket(&self) -> Result<Client> {
        let deadline = Instant::now() + Duration::from_secs(20);
        while Instant::now() < deadline {
            if let Ok(mut client) = self.client() {
                client.call("version", Message::new())?;
                return Ok(client);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        bail!("charon did not start: {}", self.log())
    }

    /// What it has written to its standard error.
    pub fn log(&self) -> String {
        fs::read_to_string(self.folder().join("log")).unwrap_or_default()
    }

    /// The folder that holds its socket.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// Its socket.
    pub fn endpoint(&self) -> Endpoint {
        Endpoint::Unix(self.folder().join(SOCKET))
    }

    /// Connects a client.
    pub fn client(&self) -> Result<Client> {
        Ok(Client::connect(&self.endpoint())?)
    }

    /// The other daemon, if it was started with one.
    pub fn peer(&self) -> Option<&Self> {
        self.peer.as_deref()
    }
}

impl RealDaemon for RealCharon {
    fn target(&self) -> Target {
        Target { peer: self.peer().map(Self::endpoint), ..Target::at(self.endpoint()) }
    }
}

impl Drop for RealCharon {
    fn drop(&mut self) {
        // `wait` closes the shell's input first.
        let _ = self.shell.wait();
    }
}
