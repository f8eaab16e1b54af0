//! The options of a varnishd emulator, each named after the flag that it stands for.

mod world;

use std::path::PathBuf;
use std::sync::Arc;

use super::Profile;
use super::commands::{self, Call};
use super::daemon::state::{Secret, Setup, State, UNUSED_PID, read_secret};
use super::daemon::{Refusal, VarnishdModel};
use super::format::{readable, widen};
use super::handle::{Varnishd, succeeded};
use super::params::Params;
use super::process::{ChildEvent, ChildObserver};
use super::vcl::{Files, Hosts, Input, Source, Vcc, World};
use super::wire::{Challenge, Reply};
use crate::engine::Engine;
use crate::model::{Context, Rng};
use crate::transport::PrivateFolder;
use crate::{Builder, Endpoint, Error};

const TRANSIENT: &str = "Transient";

#[derive(Clone, Debug)]
enum Boot {
    Nothing,
    Text(Source),
    File(String),
}

#[derive(Clone, Debug)]
enum Setting {
    Param(String, Vec<u8>),
    Protect(String),
}

/// What only a varnishd emulator has to be told. [`Varnishd::builder`] starts from the defaults.
#[derive(Clone, Debug)]
pub struct Options {
    profile: Profile,
    /// Random if not given.
    secret: Option<Secret>,
    challenge: Option<Challenge>,
    managers: Vec<Endpoint>,
    boot: Boot,
    starts_child: bool,
    is_booting: bool,
    settings: Vec<Setting>,
    storages: Vec<(String, String)>,
    http_addresses: Vec<String>,
    vmods: Vec<String>,
    vccs: Vec<Vcc>,
    world: World,
    hosts: Hosts,
    keeps_bans: bool,
    platform: Option<String>,
    pid: u32,
    observer: Option<ChildObserver>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            profile: Profile::default(),
            secret: None,
            challenge: None,
            managers: Vec::new(),
            boot: one_backend("127.0.0.1:8080"),
            starts_child: true,
            is_booting: false,
            settings: Vec::new(),
            storages: Vec::new(),
            http_addresses: Vec::new(),
            vmods: Vec::new(),
            vccs: Vec::new(),
            world: World::default(),
            hosts: Hosts::default(),
            keeps_bans: false,
            platform: None,
            pid: UNUSED_PID,
            observer: None,
        }
    }
}

fn one_backend(address: &str) -> Boot {
    let body = match address {
        "none" | "None" => "none;".into(),
        path if path.starts_with(['/', '@']) => format!("{{\n    .path = \"{path}\";\n}}"),
        host => format!("{{\n    .host = \"{host}\";\n}}"),
    };
    let text = widen(format!("vcl 4.1;\nbackend default {body}\n"));
    Boot::Text(Source { name: "<-b argument>".into(), text })
}

impl Builder<Options> {
    /// Behaves like this release, instead of 7.7.
    pub fn profile(mut self, profile: Profile) -> Self {
        self.options.profile = profile;
        self
    }

    /// Puts exactly these bytes in the secret file, instead of random ones.
    pub fn secret(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.options.secret = Some(Secret::Bytes(bytes.into()));
        self
    }

    /// `-S FILE`: uses this secret file, which is read anew at each `auth`.
    pub fn secret_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.options.secret = Some(Secret::File(path.into()));
        self
    }

    /// `-S none`: greets with the banner and asks for no authentication.
    pub fn no_secret(mut self) -> Self {
        self.options.secret = Some(Secret::None);
        self
    }

    /// Poses this challenge on every connection, instead of a random one.
    pub fn challenge(mut self, challenge: impl Into<Challenge>) -> Self {
        self.options.challenge = Some(challenge.into());
        self
    }

    /// `-M`: also dials this address and offers the CLI there, again after each close.
    pub fn dial(mut self, manager: Endpoint) -> Self {
        self.options.managers.push(manager);
        self
    }

    /// `-b`: gives the VCL `boot` this backend, instead of `127.0.0.1:8080`.
    pub fn backend(mut self, address: &str) -> Self {
        self.options.boot = one_backend(address);
        self
    }

    /// Makes this text the VCL `boot`.
    pub fn vcl(self, source: &str) -> Self {
        self.vcl_bytes(source)
    }

    /// Makes these bytes the VCL `boot`. As in varnishd, they need not be UTF-8.
    pub fn vcl_bytes(mut self, source: impl AsRef<[u8]>) -> Self {
        self.options.boot = Boot::Text(Source { name: "<vcl.inline>".into(), text: widen(source) });
        self
    }

    /// `-f FILE`: makes this file the VCL `boot`.
    pub fn vcl_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.options.boot = Boot::File(widen(path.into().as_os_str().as_encoded_bytes()));
        self
    }

    /// `-f ''`: starts with no VCL, and so with the child stopped.
    pub fn no_vcl(mut self) -> Self {
        self.options.boot = Boot::Nothing;
        self
    }

    /// Leaves the child stopped, as `-d` does.
    pub fn child_stopped(mut self) -> Self {
        self.options.starts_child = false;
        self
    }

    /// Accepts clients but greets none until [`Varnishd::finish_booting`], as varnishd does while
    /// it loads its VCL and runs `-I`.
    pub fn booting(mut self) -> Self {
        self.options.is_booting = true;
        self
    }

    /// `-p NAME=VALUE`
    pub fn param(self, name: &str, value: &str) -> Self {
        self.param_bytes(name, value)
    }

    /// `-p NAME=VALUE`, with a value that need not be UTF-8.
    pub fn param_bytes(mut self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.options.settings.push(Setting::Param(name.into(), value.as_ref().into()));
        self
    }

    /// `-r NAME[,NAME...]`: refuses any later change to these parameters.
    pub fn protect(mut self, names: &str) -> Self {
        self.options.settings.push(Setting::Protect(names.into()));
        self
    }

    /// `-s NAME=KIND`: adds a storage, instead of the default `s0`.
    pub fn storage(mut self, name: &str, kind: &str) -> Self {
        self.options.storages.push((widen(name), widen(kind)));
        self
    }

    /// `-a`: adds a line to `debug.listen_address`, such as `a0 127.0.0.1 6081`. Nothing listens.
    pub fn http_address(mut self, line: &str) -> Self {
        self.options.http_addresses.push(widen(line));
        self
    }

    /// Keeps every ban in `ban.list`, as a cache does that holds an object nobody asks for.
    ///
    /// Otherwise the cache is empty, and the daemon drops all but the newest after each `ban.list`
    /// and each ban on `obj` fields alone.
    pub fn keep_bans(mut self) -> Self {
        self.options.keeps_bans = true;
        self
    }

    /// Sets the banner's line about the machine.
    pub fn platform(mut self, line: &str) -> Self {
        self.options.platform = Some(widen(line));
        self
    }

    /// Makes `pid` give this for the manager, instead of a number that no process has.
    pub fn pid(mut self, pid: u32) -> Self {
        self.options.pid = pid;
        self
    }

    /// Calls `observer` with the child's pid when it starts, and with `None` when it ends.
    ///
    /// It runs before the client gets its reply, and must not call into the emulator.
    pub fn on_child(self, observer: impl Fn(Option<u32>) + Send + Sync + 'static) -> Self {
        self.on_child_event(move |pid, event| {
            match event {
                ChildEvent::Starting => observer(Some(pid)),
                ChildEvent::Stopped | ChildEvent::Panicked(_) => observer(None),
                ChildEvent::VclFailed(_) => {}
            }
            Ok(())
        })
    }

    /// Like `on_child`, with the cause. An error fails the start in hand, and is its reply.
    #[doc(hidden)]
    pub fn on_child_event(
        mut self,
        observer: impl Fn(u32, ChildEvent<'_>) -> Result<(), Reply> + Send + Sync + 'static,
    ) -> Self {
        self.options.observer = Some(ChildObserver(Arc::new(observer)));
        self
    }

    /// Starts the emulator, which is listening when this returns.
    pub fn start(mut self) -> Result<Varnishd, Error> {
        let secret = match self.options.secret.take() {
            Some(secret) => secret,
            None => random_secret(&mut Rng::unpredictable().map_err(Error::System)?),
        };
        let (folder, path) = match secret {
            Secret::None => (None, None),
            Secret::Bytes(bytes) if bytes.is_empty() => {
                return Err(Error::Invalid("varnishd does not start with an empty secret".into()));
            }
            Secret::Bytes(bytes) => {
                let folder = PrivateFolder::new()?;
                let path = folder.write("secret", &bytes)?;
                (Some(folder), Some(path))
            }
            Secret::File(path) => {
                let is_empty = || std::io::Error::other("it is empty");
                (read_secret(&path).and_then(|bytes| bytes.first().copied().ok_or_else(is_empty)))
                    .map_err(|cause| Error::file("read the secret file", &path, cause))?;
                (None, Some(path))
            }
        };
        let secret = path.clone().map_or(Secret::None, Secret::File);
        let managers = std::mem::take(&mut self.options.managers);
        let files = match self.settings.is_isolated {
            true => Files::isolated(self.options.default_search_paths()),
            false => Files::ALL,
        };
        let server = self.launch(|options, cx| options.boot(secret, files, cx))?;
        for manager in managers {
            server.dial(manager);
        }
        Ok(Varnishd::new(server, path, folder))
    }

    /// Makes the emulator without threads or sockets, for fuzzers. Its VCL sees no files.
    pub fn engine(self) -> Result<Engine<VarnishdModel>, Error> {
        self.build_engine(|mut options, cx| {
            let secret = options.secret.take().unwrap_or_else(|| random_secret(cx.rng()));
            options.hosts.asks_system = false;
            options.boot(secret, Files::NONE, cx)
        })
    }
}

/// A line of text, like the secret that packages install.
pub(super) fn random_secret_bytes(rng: &mut Rng) -> Vec<u8> {
    (hex::encode(rng.bytes(32)) + "\n").into()
}

fn random_secret(rng: &mut Rng) -> Secret {
    Secret::Bytes(random_secret_bytes(rng))
}

impl Options {
    /// The values of those search paths that the test has left as they are.
    fn default_search_paths(&self) -> Vec<String> {
        let is_set = |path: &str| {
            self.settings.iter().any(|it| matches!(it, Setting::Param(name, _) if name == path))
        };
        let defaults = Params::new(self.profile);
        let unset = ["vcl_path", "vmod_path"].into_iter().filter(|path| !is_set(path));
        unset.map(|path| defaults.text(path)).collect()
    }

    fn boot(
        self,
        secret: Secret,
        files: Files,
        cx: &mut Context<VarnishdModel>,
    ) -> Result<VarnishdModel, Error> {
        let now = cx.now();
        let mut state = State::new(self.setup(secret, files)?);
        for setting in &self.settings {
            match setting {
                Setting::Param(name, value) => {
                    let words: [&[u8]; _] = [b"param.set", name.as_bytes(), value];
                    let set = |call: &mut Call<'_>| call.command(&words);
                    succeeded(&commands::directly(&mut state, now, set))?;
                }
                Setting::Protect(names) => (state.params.protect(&widen(names)))
                    .map_err(|refusal| Error::Invalid(readable(&refusal.text)))?,
            }
        }
        let input = match &self.boot {
            Boot::Nothing => return Ok(VarnishdModel::new(state, self.challenge, self.is_booting)),
            Boot::Text(source) => Input::Text(source.clone()),
            Boot::File(path) => Input::File(path),
        };
        let load = |call: &mut Call<'_>| -> Result<(), Refusal> {
            commands::load(call, "boot", input, "auto")?;
            call.command(&["vcl.use", "boot"])
        };
        succeeded(&commands::directly(&mut state, now, load))?;
        if self.starts_child {
            let why = state.first_refusal().map(|refusal| refusal.text).unwrap_or_default();
            state.start_child(now).map_err(|_| Error::Invalid(readable(why.trim_end())))?;
        }
        let mut model = VarnishdModel::new(state, self.challenge, self.is_booting);
        model.report_assumptions(cx);
        Ok(model)
    }

    fn setup(&self, secret: Secret, files: Files) -> Result<Setup, Error> {
        let release = self.profile.release();
        let mut storages = self.storages.clone();
        for (place, (name, _)) in storages.iter().enumerate() {
            if storages[..place].iter().any(|(other, _)| other == name) {
                return Err(Error::Invalid(format!(
                    "the storage '{}' is already defined",
                    readable(name)
                )));
            }
        }
        // varnishd always has `Transient` and one other storage, and adds whichever `-s` left out.
        if storages.iter().all(|(name, _)| name == TRANSIENT) {
            storages.push(("s0".into(), "default".into()));
        }
        if storages.iter().all(|(name, _)| name != TRANSIENT) {
            storages.push((TRANSIENT.into(), "default".into()));
        }
        let kinds: String = storages.iter().map(|(_, kind)| format!(",-s{kind}")).collect();
        let platform =
            format!("Linux,wiredouble,{},-jnone{kinds},-hcritbit", std::env::consts::ARCH);
        // The banner has them in the order given, but `storage.list` may not.
        storages.sort_by_key(|(name, _)| release.lists_transient_last && name == TRANSIENT);
        for (_, kind) in storages.iter_mut().filter(|(_, kind)| kind == "default") {
            *kind = release.default_storage.into();
        }
        let mut http_addresses = self.http_addresses.clone();
        if http_addresses.is_empty() {
            http_addresses.push("a0 127.0.0.1 6081".into());
        }
        Ok(Setup {
            profile: self.profile,
            secret,
            platform: self.platform.clone().unwrap_or(platform),
            pid: self.pid,
            storages,
            http_addresses,
            vmods: self.vmods.clone(),
            interfaces: self.vccs.iter().map(|vcc| vcc.read(&files)).collect::<Result<_, _>>()?,
            world: self.world.clone(),
            files,
            hosts: self.hosts.clone(),
            keeps_bans: self.keeps_bans,
            observer: self.observer.clone(),
        })
    }
}
