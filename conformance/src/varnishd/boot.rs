//! From the flags to a daemon that has its VCL, and has yet to start its child.

use std::ops::Deref;
use std::os::unix::ffi::OsStringExt;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use wiredouble::Builder;
use wiredouble::varnish::{Options, Profile, Varnishd};

use super::addresses::{self, Listener};
use super::child::{Children, debug};
use super::flags::Flags;
use super::jail::Jail;
use super::management::{self, Ports};
use super::names;
use super::storage::{self, Storage};
use super::workdir::{self, PidFile, Workdir};
use super::{Verbatim, console, options, vcl};
use crate::emulator::Running;
use crate::protocols::varnish::scenario::Boot;
use crate::support::input::read_bytes;
use crate::support::say;

/// What has been made of the flags that count with `-C` too.
pub(super) struct Plan<'a> {
    flags: &'a Flags,
    profile: Profile,
    scenario: Boot,
    builder: Builder<Options>,
    jail: Jail,
    listeners: Vec<Listener>,
    storages: Vec<Storage>,
    script: Option<Vec<u8>>,
    identity: String,
}

/// An emulator that does not panic over its verdict when it is dropped, as on a failed start.
pub(super) struct Daemon(pub(super) Arc<Running<Varnishd>>);

impl Deref for Daemon {
    type Target = Varnishd;

    fn deref(&self) -> &Varnishd {
        self.0.handle()
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

pub(super) struct Booted {
    pub(super) varnishd: Daemon,
    pub(super) children: Arc<Children>,
    pub(super) has_port: bool,
    pub(super) files: Files,
}

/// They go when this is dropped.
pub(super) struct Files {
    _pid_files: Vec<PidFile>,
    /// Last, since a successor waits for it.
    pub(super) workdir: Workdir,
}

impl<'a> Plan<'a> {
    /// `builder` has the options of `scenario`. Where a flag sets the same thing, the flag wins.
    pub(super) fn read(
        flags: &'a Flags,
        profile: Profile,
        scenario: Boot,
        builder: Builder<Options>,
    ) -> Result<Self> {
        let jail = Jail::read(flags.text('j'), profile)?;
        let listeners = addresses::bind_all(flags, profile)?;
        let storages = storage::read_all(flags, profile)?;
        let script =
            flags.path('I').map(read_bytes).transpose().context("Can't open the -I file")?;
        let mut builder = options::with_params(flags, builder)?;
        management::check_secret(flags)?;
        let identity = options::identity(flags, profile)?;
        for listener in &listeners {
            builder = builder.http_address(&listener.line());
        }
        for storage in &storages {
            builder = builder.storage(&storage.name, &storage.kind);
        }
        if !scenario.has_environment {
            let variables =
                std::env::vars_os().map(|(name, value)| (name.into_vec(), value.into_vec()));
            builder = builder.environment(variables);
        }
        if !scenario.has_files {
            builder = builder.host_files();
        }

        let has_vcl = flags.gives_vcl();
        if has_vcl && scenario.has_vcl {
            say("the scenario's VCL is not loaded, since -b or -f gives one");
        }
        builder = match flags.text('b') {
            Some(address) if address.eq_ignore_ascii_case("none") => builder.backend("none"),
            Some(address) => builder.backend(address),
            None if scenario.has_vcl && !has_vcl => builder,
            None => builder.no_vcl(),
        };
        let builder = builder.pid(std::process::id()).child_stopped().booting();
        Ok(Self { flags, profile, scenario, builder, jail, listeners, storages, script, identity })
    }

    /// `-C`
    pub(super) fn compile(self) -> Result<Daemon> {
        if let Some(name) = self.flags.path('n') {
            self.jail.check_workdir(&workdir::make(Some(name), self.profile)?)?;
        }
        start(self.builder.no_secret(), self.flags, self.profile, &self.jail)
    }

    pub(super) fn boot(self) -> Result<Booted> {
        let Self { flags, profile, mut builder, jail, mut storages, .. } = self;
        let mut workdir = Workdir::claim(flags.path('n'), profile)?;
        // 7.1 does not notice before it compiles something.
        if profile != Profile::V7_1 || flags.gives_vcl() {
            jail.check_workdir(workdir.path())?;
        }
        let pid_files =
            flags.paths('P').map(|path| PidFile::create(&workdir.resolve(path), profile));
        let pid_files = pid_files.collect::<Result<_>>()?;
        let platform = options::platform(&jail, &storages, &options::hash_method(flags, profile)?);
        options::check_waiter(flags)?;
        let ports = Ports::find(flags)?;
        builder = ports.first().into_iter().fold(builder, Builder::listen);
        builder = management::with_manager(flags, builder)?;
        if flags.has('S') && self.scenario.has_secret {
            say("the scenario's secret is not used, since -S gives one");
        }
        if flags.has('S') || !self.scenario.has_secret {
            builder = management::with_secret(flags, &mut workdir, builder)?;
        }

        if profile == Profile::V7_1 {
            storages.clear();
        }
        let reader = flags.has('d').then(workdir::installed_release).flatten().unwrap_or(profile);
        let children = Arc::new(Children {
            profile,
            listeners: Mutex::new(self.listeners),
            storages,
            workdir: workdir.path().into(),
            keep_log: Box::new(workdir.log_keeper(reader)),
            exit_status: 0.into(),
        });
        let observer = Arc::clone(&children);
        builder = builder.on_child_event(move |pid, event| observer.observe(pid, event));
        let varnishd = start(builder.platform(&platform), flags, profile, &jail)?;

        let mut published = vec![("-i", self.identity.into_bytes())];
        published.extend(ports.open(&varnishd)?.into_iter().map(|lines| ("-T", lines.into())));
        let secret = varnishd.secret_file().map(|path| path.as_os_str().as_encoded_bytes());
        published.extend(secret.map(|path| ("-S", path.into())));
        workdir.publish(&published)?;
        debug(format!("Version: {}", profile.version()));
        debug(format!("Platform: {platform}"));

        if let Some(script) = self.script {
            console::run_script(&varnishd, profile, &script)?;
        }
        let has_port = ports.first().is_some();
        Ok(Booted { varnishd, children, has_port, files: Files { _pid_files: pid_files, workdir } })
    }
}

fn start(
    builder: Builder<Options>,
    flags: &Flags,
    profile: Profile,
    jail: &Jail,
) -> Result<Daemon> {
    let varnishd = builder.start().map_err(|error| Verbatim(format!("Error:\n{error}")))?;
    let secret = varnishd.secret_file().map(Into::into);
    let daemon = Daemon(Arc::new(Running::new(varnishd).with_secret(secret)));
    vcl::load_files(flags, jail, names::of(profile).vcl_path, &daemon)?;
    Ok(daemon)
}
