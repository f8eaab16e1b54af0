//! `record`.

use std::ffi::OsString;
use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, ensure};
use wiredouble::{Endpoint, Listener, Stream};

use super::{print, protocol_parser};
use crate::emulator::launch;
use crate::play::{Heading, Recorder, write_vector};
use crate::protocol::{Protocol, Release};
use crate::protocols::chosen_profile;
use crate::support::interrupt::Interrupt;
use crate::support::say;
use crate::vector::check_name;
use crate::wire::{LOOK, Target};

/// Stand between clients and a server, and write their conversation as a vector
#[derive(clap::Args)]
#[command(after_help = "\
With no COMMAND it prints its own URI and records until SIGINT or SIGTERM.

Examples:
  wiredouble record vici --connect unix:///run/charon.vici --output conns.toml \\
      -- swanctl --list-conns --uri {uri}
  wiredouble serve vici --replay conns.toml")]
pub(super) struct Record {
    #[arg(value_name = "PROTO", value_parser = protocol_parser())]
    protocol: &'static dyn Protocol,
    /// Where the server listens:
    /// unix:///path, tcp://host:port, vsock://cid:port or hybrid-vsock:///path:port
    #[arg(long, value_name = "URI")]
    connect: Endpoint,
    /// Where to take clients [default: a private address]
    #[arg(long, value_name = "URI")]
    listen: Option<Endpoint>,
    /// The vector file to write, which must not exist yet
    #[arg(long, short, value_name = "FILE")]
    output: PathBuf,
    /// The last part of the vector's id [default: the file's name]
    #[arg(long)]
    name: Option<String>,
    /// varnishd's secret file: COMMAND's {secret}, and the way to ask for the release
    #[arg(long, value_name = "FILE")]
    secret: Option<PathBuf>,
    /// The server's profile, if it cannot be asked [env: WIREDOUBLE_PROFILE]
    #[arg(long, value_name = "P")]
    profile: Option<String>,
    /// A client to run, with {uri} and its like replaced as for `run`
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Record {
    pub(super) fn run(self) -> Result<ExitCode> {
        let stem = self.output.file_stem().unwrap_or_default().to_string_lossy();
        let name = self
            .name
            .clone()
            .or(check_name(&stem).ok().map(|()| stem.into()))
            .unwrap_or("conversation".into());
        check_name(&name)?;
        let profile = chosen_profile(self.protocol, self.profile.as_deref())?;
        Stream::connect(&self.connect)?;
        let server = Target { secret: self.secret.clone(), ..Target::at(self.connect.clone()) };
        let release = self.protocol.identify(&server).unwrap_or_else(|_| Release::unidentified());

        let folder = tempfile::tempdir()?;
        let address =
            self.listen.clone().unwrap_or(self.protocol.counterpart().address(folder.path()));
        let listener = Listener::bind(&address)?;
        let cannot_write = || format!("cannot write {}", self.output.display());
        ensure!(!self.output.exists(), "{} exists; record into a new file", self.output.display());
        // Made now, so that a wrong path costs no conversation.
        OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&self.output)
            .with_context(cannot_write)?;
        let proxy = Target { endpoint: listener.endpoint().clone(), ..server };
        let (code, passed) = Recorder::new(self.protocol, self.connect.clone())
            .serve(&listener, || self.attend(&proxy));

        let checks = "The server answers as it did when this was recorded.";
        let (source, profile) = (&release.name, profile.or(release.profile));
        let heading = Heading { area: "recorded", name: &name, checks, source, profile };
        let recorded =
            code.and_then(|code| Ok((code, write_vector(self.protocol, &heading, &passed)?)));
        let (code, text) = recorded.inspect_err(|_| _ = std::fs::remove_file(&self.output))?;
        std::fs::write(&self.output, text).with_context(cannot_write)?;
        say(format!("wrote {}/recorded/{name} to {}", self.protocol.name(), self.output.display()));
        Ok(code.into())
    }

    /// Lasts as long as there is something to record, and gives the exit code.
    fn attend(&self, proxy: &Target) -> Result<u8> {
        if !self.command.is_empty() {
            return launch::run_in_foreground(launch::command(&self.command, proxy)?);
        }
        let interrupt = Interrupt::catch()?;
        print(format!("{}\n", proxy.endpoint))?;
        while !interrupt.has_come() {
            std::thread::sleep(LOOK);
        }
        Ok(0)
    }
}
