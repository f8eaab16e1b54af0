//! `serve` and `run`.

use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use wiredouble::{Endpoint, Fault};

use super::{print, protocol_parser};
use crate::emulator::control::{Controlled, Place, Socket};
use crate::emulator::launch;
use crate::emulator::scenario::{Scenario, Source};
use crate::emulator::{Emulator, EmulatorOptions, Guest, verified};
use crate::play::ScriptedServer;
use crate::protocol::Protocol;
use crate::protocols::{chosen_profile, load_amended_scenario, parse_file};
use crate::support::input::read_text;
use crate::support::interrupt::Interrupt;
use crate::support::say;
use crate::vector::age;

/// The status of a command whose terminal has gone.
const HUNG_UP: u8 = 129;

const SIGNAL_CHECK: Duration = Duration::from_millis(50);

/// Serve an emulator until SIGINT or SIGTERM, printing its URI once it listens
#[derive(Clone, clap::Args)]
#[command(after_help = "\
Examples:
  wiredouble serve vici --listen unix:///tmp/charon.vici --profile 5.9
  wiredouble serve varnish --secret ./secret --fault delay=2s,on=vcl.load
  echo '{\"do\": \"vcls\"}' | wiredouble serve varnish --control stdio")]
pub(super) struct Serve {
    #[arg(value_name = "PROTO", value_parser = protocol_parser())]
    protocol: &'static dyn Protocol,
    /// unix:///path, tcp://host:port, vsock://cid:port or hybrid-vsock:///path:port
    /// [default: a private address]
    #[arg(long, value_name = "URI")]
    listen: Option<Endpoint>,
    /// The profile, which is the release to act as, such as 7.1 or 5.9. `run` takes several, or `all`
    /// [env: WIREDOUBLE_PROFILE]
    #[arg(long, value_name = "P", value_delimiter = ',')]
    profile: Vec<String>,
    /// varnishd's secret file [default: a random one]
    #[arg(long, value_name = "FILE")]
    secret: Option<PathBuf>,
    /// A TOML file of state to seed, stubs, expectations, faults and timed events
    #[arg(long, value_name = "FILE")]
    scenario: Option<PathBuf>,
    /// KIND[=VALUE][,on=NAME][,nth=N][,times=N], where KIND is split, coalesce, delay, throttle,
    /// stall, cut, close, reset, corrupt, event, flood, truncate or late (repeatable)
    #[arg(long, value_name = "SPEC")]
    fault: Vec<Fault>,
    /// Make challenges, SPIs, races and faults repeatable
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Stop the clock at 2025-01-01 00:00:00 UTC
    #[arg(long)]
    frozen: bool,
    /// Fail if an answer rested on an assumption, such as that a host name resolves
    #[arg(long)]
    no_assumptions: bool,
    /// Shut out what the emulator would read of this machine, such as its installed vmods
    #[arg(long)]
    isolated: bool,
    /// Write the journal of every request and reply to this file, secrets hidden; `-` is standard error
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
    /// Fail if a client broke the protocol or asked for something unsupported
    #[arg(long)]
    strict: bool,
    /// A scenario's [options] as a JSON object, such as '{"plugins": ["eap-md5"]}'
    #[arg(long, value_name = "JSON")]
    options: Option<String>,
    /// The control channel, for JSON requests that drive and inspect the emulator, on `stdio` or at unix:///PATH
    #[arg(long, value_name = "WHERE")]
    control: Option<Place>,
    /// Instead of emulating, give each client the answers of the first vector in this file
    #[arg(long, value_name = "FILE", conflicts_with_all = ["scenario", "fault", "seed", "frozen", "no_assumptions", "journal", "guest", "strict", "options", "control"])]
    replay: Option<PathBuf>,
    /// What carries out the agent's requests; a native guest really does, inside bubblewrap
    #[arg(long, value_parser = ["simulated", "native"])]
    guest: Option<String>,
    /// Run the native guest with no sandbox. Only for the inside of a throwaway VM
    #[arg(long)]
    unconfined: bool,
}

impl Serve {
    fn guest(&self) -> Result<Guest> {
        let is_native = self.guest.as_deref() == Some("native");
        ensure!(
            self.guest.is_none() || self.protocol.name() == "agent",
            "--guest is for the agent"
        );
        ensure!(is_native || !self.unconfined, "--unconfined is for --guest native");
        Ok(match is_native {
            true => {
                Guest::Native { program: std::env::current_exe()?, is_confined: !self.unconfined }
            }
            false => Guest::Simulated,
        })
    }

    /// The scenario file and the flags that stand for its keys, if there is either. The control
    /// channel needs one too.
    fn scenario(&self) -> Result<Option<Box<dyn Scenario>>> {
        let amend = |source: &mut Source<'_>| {
            if self.strict {
                source.make_strict();
            }
            self.options.iter().try_for_each(|json| source.add_options(json, Some("".as_ref())))
        };
        if self.options.is_some() {
            // Alone first, so that a mistake in them is not blamed on the file.
            load_amended_scenario(self.protocol, None, amend).context("--options")?;
        } else if self.scenario.is_none() && !self.strict && self.control.is_none() {
            return Ok(None);
        }
        load_amended_scenario(self.protocol, self.scenario.as_deref(), amend).map(Some)
    }

    fn control_socket(&self) -> Result<Option<Socket>> {
        let Some(Place::Socket(path)) = &self.control else { return Ok(None) };
        #[cfg(all(feature = "agent", target_os = "linux"))]
        if let Guest::Native { is_confined, .. } = self.guest()? {
            ensure!(
                is_confined && !wiredouble::agent::native::shares(path),
                "the native guest could reach a control socket at {}; use --control stdio",
                path.display()
            );
        }
        Socket::bind(path).map(Some)
    }

    /// The socket, if any, is served for as long as it is kept.
    fn start(self, is_public: bool) -> Result<(Controlled, Option<Socket>)> {
        for fault in &self.fault {
            self.protocol.check_fault(fault)?;
        }
        let (scenario, socket) = (self.scenario()?, self.control_socket()?);
        let profile = self
            .profile
            .first()
            .map(String::as_str)
            .or(scenario.as_ref().and_then(|s| s.profile()));
        let options = EmulatorOptions {
            guest: self.guest()?,
            is_public,
            listen: self.listen,
            profile: chosen_profile(self.protocol, profile)?,
            secret: self.secret,
            seed: self.seed,
            frozen: self.frozen,
            forbids_assumptions: self.no_assumptions,
            is_isolated: self.isolated,
            faults: self.fault,
            journal: self.journal,
            ..EmulatorOptions::default()
        };
        let emulator = match (&self.replay, scenario) {
            (Some(file), _) => replay(self.protocol, file, &options),
            (None, Some(scenario)) => scenario.start(&options),
            (None, None) => self.protocol.start(&options),
        }?;
        let profile = options.profile.or(self.protocol.profiles().first().copied());
        let controlled = Controlled::new(emulator, self.protocol.name(), profile);
        socket.iter().try_for_each(|socket| socket.offer(&controlled.channel))?;
        Ok((controlled, socket))
    }

    pub(super) fn run(self) -> Result<ExitCode> {
        ensure!(self.profile.len() < 2, "`serve` takes one profile; `run` takes several");
        let interrupt = Interrupt::catch()?;
        if self.control == Some(Place::Stdio) {
            return self.run_for_parent(&interrupt);
        }
        let has_own_secret = self.secret.is_some();
        let (controlled, _socket) = self.start(true)?;
        let target = controlled.target();
        print(format!("{}\n", target.endpoint))?;
        if let Some(secret) = target.secret.as_ref().filter(|_| !has_own_secret) {
            say(format!("the secret file is {}", secret.display()));
        }
        while !interrupt.has_come() && !controlled.wait_for_exit(SIGNAL_CHECK) {}
        Ok(controlled.end(|emulator| verified(emulator, 0)).into())
    }

    /// Serves until standard input ends. A daemon that has exited can still be asked about.
    fn run_for_parent(self, interrupt: &Interrupt) -> Result<ExitCode> {
        interrupt.also_on_hangup()?;
        // A process that the parent has forked may keep the input open after the parent's death.
        let parent = rustix::process::getppid();
        let (controlled, _) = self.start(false)?;
        let (done, is_done) = mpsc::channel();
        let theirs = controlled.channel.clone();
        std::thread::Builder::new()
            .spawn(move || done.send(theirs.converse(io::stdin().lock(), io::stdout())))?;
        while !interrupt.has_come()
            && rustix::process::getppid() == parent
            && matches!(is_done.recv_timeout(SIGNAL_CHECK), Err(RecvTimeoutError::Timeout))
        {
        }
        Ok(controlled.end(|emulator| verified(emulator, 0)).into())
    }
}

/// Serve an emulator while a command runs, and exit as the command does
#[derive(clap::Args)]
#[command(after_help = "\
In COMMAND, {uri}, {path}, {host}, {port} and {secret} are replaced. They are also in the
environment as WIREDOUBLE_URI and so on, and the URI of --control is in WIREDOUBLE_CONTROL.
No shell is involved. If COMMAND succeeds but the
scenario's expectations are not met, the exit status is 1. SIGINT, SIGTERM, SIGHUP and SIGQUIT
reach COMMAND once, whether they come from the terminal or are sent to wiredouble.

Examples:
  wiredouble run varnish -- varnishadm -T {host}:{port} -S {secret} vcl.list
  wiredouble run vici --scenario tunnels.toml -- pytest
  wiredouble run vici --profile all -- pytest")]
pub(super) struct Run {
    #[command(flatten)]
    serve: Serve,
    /// The program and its arguments
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

impl Run {
    pub(super) fn run(self) -> Result<ExitCode> {
        ensure!(
            self.serve.control != Some(Place::Stdio),
            "the command has standard input and output; use --control unix:///PATH"
        );
        let Some(profiles) = self.several_profiles()? else {
            return self.once(None).map(Into::into);
        };
        let (interrupt, mut results) = (Interrupt::note()?, Vec::new());
        for profile in profiles {
            say(format!("running under profile {profile}"));
            let status = self.once(Some(profile))?;
            results.push((profile, status));
            if interrupt.has_come() || status == HUNG_UP {
                break;
            }
        }
        for (profile, status) in &results {
            match status {
                0 => say(format!("profile {profile}: passed")),
                _ => say(format!("profile {profile}: failed with status {status}")),
            }
        }
        Ok(results
            .iter()
            .map(|(_, status)| *status)
            .find(|status| *status != 0)
            .unwrap_or(0)
            .into())
    }

    /// `None` if one run is asked for. All are checked before the first is run.
    fn several_profiles(&self) -> Result<Option<Vec<&'static str>>> {
        let Serve { protocol, profile: names, journal, .. } = &self.serve;
        let profiles = match &names[..] {
            [all] if all == "all" => {
                let mut all = protocol.profiles().to_vec();
                all.sort_by_key(|profile| age(profile));
                all
            }
            [] | [_] => return Ok(None),
            names => names.iter().map(|name| protocol.profile(name)).collect::<Result<_>>()?,
        };
        ensure!(!profiles.is_empty(), "{} has no profiles", protocol.name());
        ensure!(
            journal.as_ref().is_none_or(|path| path.as_os_str() == "-"),
            "each profile would replace the journal of the one before; use --journal -"
        );
        Ok(Some(profiles))
    }

    /// Gives the exit status. The command is told which of several profiles it is run under.
    fn once(&self, profile: Option<&str>) -> Result<u8> {
        let mut serve = self.serve.clone();
        serve.profile = profile.map_or(serve.profile, |it| vec![it.into()]);
        let (controlled, socket) = serve.start(false)?;
        let mut command = launch::command(&self.command, controlled.target())?;
        command.envs(profile.map(|it| ("WIREDOUBLE_PROFILE", it)));
        match &socket {
            Some(socket) => command.env("WIREDOUBLE_CONTROL", socket.uri()),
            None => command.env_remove("WIREDOUBLE_CONTROL"),
        };
        let status = launch::run_in_foreground(command)?;
        Ok(controlled.end(|emulator| verified(emulator, status)))
    }
}

/// `--replay`: a server that gives the answers of the file's first conversation.
fn replay(
    protocol: &dyn Protocol,
    file: &Path,
    options: &EmulatorOptions,
) -> Result<Box<dyn Emulator>> {
    let vectors = parse_file(&file.display().to_string(), &read_text(file)?)?;
    let vector =
        vectors.iter().find(|v| !v.steps.is_empty() && v.dialect.name() == protocol.name());
    let vector = vector
        .with_context(|| format!("{} has no {} conversation", file.display(), protocol.name()))?;
    Ok(Box::new(ScriptedServer::start(protocol, vector, options, true)?))
}
