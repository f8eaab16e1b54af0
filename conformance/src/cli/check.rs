//! `check` and its subcommands.

use std::ffi::OsString;
use std::path::PathBuf;

use anyhow::Result;
use wiredouble::Endpoint;

use super::protocol_parser;
use crate::check::suite::{Suite, SuiteOptions};
use crate::check::{built_in, client, command, server};
use crate::protocol::Protocol;
use crate::protocols::{PROTOCOLS, chosen_profile, load, profile_in_environment};
use crate::vector::{Need, Vector};
use crate::wire::Target;

/// Replay the vectors against the built-in emulators and codecs, or against a server or a client
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wiredouble check --filter 'vici/frame/*'
  wiredouble check server varnish --connect tcp://127.0.0.1:6082 --secret /etc/varnish/secret")]
pub(super) struct Check {
    #[command(subcommand)]
    subject: Option<Subject>,
    #[command(flatten)]
    options: SuiteOptions,
}

#[derive(clap::Subcommand)]
enum Subject {
    Server(Server),
    /// Check any client program, by running it against an emulator that varies its delivery
    #[command(after_help = "\
In COMMAND, {uri}, {path}, {host}, {port} and {secret} are replaced. It is run many times.

Examples:
  wiredouble check command vici -- swanctl --list-conns --uri {uri}
  wiredouble check command varnish -- varnishadm -T {host}:{port} -S {secret} vcl.list")]
    Command {
        #[command(flatten)]
        client: Client,
        /// Set each emulator up as this scenario file says
        #[arg(long, value_name = "FILE")]
        scenario: Option<PathBuf>,
    },
    /// Check a client library behind a JSON-lines adapter, with the runner as its server
    #[command(
        after_help = "Example:\n  wiredouble check client vici -- python3 adapters/python_vici.py"
    )]
    Client(Client),
}

#[derive(clap::Args)]
struct Client {
    #[arg(value_name = "PROTO", value_parser = protocol_parser())]
    protocol: &'static dyn Protocol,
    /// The program and its arguments
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

impl Check {
    pub(super) fn run(mut self) -> Result<bool> {
        let vectors = load(&self.options.vectors)?;
        let scenario;
        let suite = match &self.subject {
            Some(Subject::Command { client: Client { protocol, command }, scenario: path }) => {
                scenario = path
                    .as_deref()
                    .map(|path| crate::protocols::load_scenario(*protocol, path))
                    .transpose()?;
                let scenario = scenario.as_deref();
                let named = self.options.profile.as_deref().or(scenario.and_then(|s| s.profile()));
                let profile = chosen_profile(*protocol, named)?;
                let subject = command::Subject { protocol: *protocol, profile, scenario, command };
                command::suite(subject, self.options.timeout)?
            }
            Some(Subject::Client(Client { protocol, command })) => {
                client::suite(*protocol, &vectors, command, self.options.timeout)?
            }
            Some(Subject::Server(server)) => server.suite(&vectors, &self.options)?,
            None => {
                // Our own emulators have no excuse for differing from our own reading.
                self.options.strict = true;
                let only = self.options.profile.clone().or_else(profile_in_environment);
                built_in::suite(PROTOCOLS, &vectors, only, self.options.timeout)?
            }
        };
        suite.run(&self.options)
    }
}

/// Check a running server. It is only read from, unless --allow-changes is given
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wiredouble check server vici --connect unix:///run/charon.vici
  wiredouble check server varnish --connect tcp://127.0.0.1:6082 --secret ./secret --allow-changes")]
struct Server {
    #[arg(value_name = "PROTO", value_parser = protocol_parser())]
    protocol: &'static dyn Protocol,
    /// Where the server listens:
    /// unix:///path, tcp://host:port, vsock://cid:port or hybrid-vsock:///path:port
    #[arg(long, value_name = "URI")]
    connect: Endpoint,
    /// varnishd's secret file
    #[arg(long, value_name = "FILE")]
    secret: Option<PathBuf>,
    /// Also run the vectors that set parameters or load things of their own, and undo that
    #[arg(long)]
    allow_changes: bool,
    /// Also run the vectors that need this to be true of the server (repeatable)
    #[arg(long, value_name = "FACT")]
    assume: Vec<Need>,
}

impl Server {
    fn suite<'a>(&self, vectors: &'a [Vector], options: &SuiteOptions) -> Result<Suite<'a>> {
        let mut target = Target { secret: self.secret.clone(), ..Target::at(self.connect.clone()) };
        target.timeout = options.timeout.unwrap_or(target.timeout);
        let subject = server::Subject {
            protocol: self.protocol,
            target,
            chosen_profile: chosen_profile(self.protocol, options.profile.as_deref())?,
            allows_changes: self.allow_changes,
            assumed: self.assume.clone(),
            is_strict: options.strict,
        };
        server::suite(subject, vectors)
    }
}
