//! What a scenario can say to varnishd. The actions are named as the methods of `Varnishd` are.

use std::collections::BTreeMap;
use std::net::IpAddr;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use serde_json::{Map, Value};
use wiredouble::Builder;
use wiredouble::varnish::{self, Status, Varnishd, VarnishdModel};

use super::{Varnish, views};
use crate::emulator::scenario::{Data, Secrets, Time, Vocabulary, bytes_in, bytes_out};
use crate::emulator::{EmulatorOptions, Running};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Options {
    secret: Option<Data>,
    no_secret: bool,
    vcl: Option<Data>,
    backend: Option<String>,
    no_vcl: bool,
    child_stopped: bool,
    booting: bool,
    keep_bans: bool,
    hosts: Option<BTreeMap<String, Addresses>>,
    system_resolver: bool,
    params: Params,
    protect: Vec<String>,
    vmods: Vec<String>,
    vcc: Vec<Data>,
    environment: Option<BTreeMap<String, Data>>,
    files: Option<BTreeMap<String, Data>>,
    host_files: bool,
}

/// What the options say of how the daemon comes up.
#[derive(Clone, Copy)]
pub(crate) struct Boot {
    pub(crate) has_vcl: bool,
    pub(crate) has_secret: bool,
    pub(crate) has_environment: bool,
    pub(crate) has_files: bool,
    pub(crate) leaves_child_stopped: bool,
    pub(crate) stays_booting: bool,
}

/// Names and values, in the order given.
#[derive(Default, Deserialize)]
#[serde(try_from = "Map<String, Value>")]
struct Params(Vec<(String, Data)>);

impl TryFrom<Map<String, Value>> for Params {
    type Error = String;

    fn try_from(table: Map<String, Value>) -> Result<Self, String> {
        let param = |(name, value)| Ok((name, Data::try_from(value)?));
        table.into_iter().map(param).collect::<Result<_, String>>().map(Self)
    }
}

/// An address, or a list of them.
#[derive(Deserialize)]
#[serde(try_from = "Value")]
struct Addresses(Vec<IpAddr>);

impl TryFrom<Value> for Addresses {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let address = |value: &Value| match value {
            Value::Object(_) => Err("a host name with a dot needs quotes around it".into()),
            _ => (value.as_str().and_then(|text| text.parse().ok()))
                .ok_or_else(|| format!("{value} is not an IP address")),
        };
        let all = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
        all.iter().map(address).collect::<Result<_, String>>().map(Self)
    }
}

impl Options {
    /// The builder that these options and the shared ones make.
    pub(crate) fn builder(&self, options: &EmulatorOptions) -> Result<Builder<varnish::Options>> {
        let builder = self.apply(super::builder(options)?)?;
        Ok(match (&options.secret, &self.secret, self.no_secret) {
            (_, Some(_), true) => anyhow::bail!("give one of secret and no_secret"),
            (None, Some(secret), _) => builder.secret(&*secret.0),
            (None, _, true) => builder.no_secret(),
            _ => builder,
        })
    }

    /// What the drop-in has to square with its flags.
    pub(crate) fn boot(&self) -> Boot {
        Boot {
            has_vcl: self.vcl.is_some() || self.backend.is_some(),
            has_secret: self.secret.is_some() || self.no_secret,
            has_environment: self.environment.is_some(),
            has_files: self.files.is_some(),
            leaves_child_stopped: self.child_stopped,
            stays_booting: self.booting,
        }
    }

    fn apply(&self, mut builder: Builder<varnish::Options>) -> Result<Builder<varnish::Options>> {
        let boots = [self.vcl.is_some(), self.backend.is_some(), self.no_vcl];
        ensure!(boots.iter().filter(|is| **is).count() < 2, "give one of vcl, backend and no_vcl");
        builder = self.vcl.iter().fold(builder, |builder, vcl| builder.vcl_bytes(&vcl.0));
        builder = self.backend.iter().fold(builder, |builder, address| builder.backend(address));
        builder =
            self.params.0.iter().fold(builder, |b, (name, value)| b.param_bytes(name, &value.0));
        builder = self.protect.iter().fold(builder, |builder, name| builder.protect(name));
        builder = self.vmods.iter().fold(builder, |builder, name| builder.vmod(name));
        builder = self.vcc.iter().fold(builder, |builder, text| builder.vcc(&text.0));
        if let Some(variables) = &self.environment {
            builder = builder.environment(variables.iter().map(|(name, value)| (name, &value.0)));
        }
        ensure!(self.files.is_none() || !self.host_files, "give one of files and host_files");
        if let Some(files) = &self.files {
            builder = builder.files(files.iter().map(|(path, content)| (path, &content.0)));
        }
        if let Some(hosts) = &self.hosts {
            builder = builder.hosts(hosts.iter().map(|(name, all)| (name, all.0.clone())));
        }
        let switches: [(bool, fn(_) -> _); _] = [
            (self.system_resolver, Builder::system_resolver),
            (self.host_files, Builder::host_files),
            (self.no_vcl, Builder::no_vcl),
            (self.child_stopped, Builder::child_stopped),
            (self.booting, Builder::booting),
            (self.keep_bans, Builder::keep_bans),
        ];
        Ok(switches.iter().filter(|(is_on, _)| *is_on).fold(builder, |b, (_, switch)| switch(b)))
    }
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Action {
    Command { words: Vec<Data> },
    LoadVcl { name: String, source: Data },
    UseVcl { name: String },
    LabelVcl { label: String, name: String },
    HoldVcl { name: String },
    ReleaseVcl { name: String },
    FailNextCompile { message: String },
    DelayNextCompile { by: Time },
    AddBan { expression: String },
    SetParam { name: String, value: Data },
    SetBackendHealth { pattern: String, health: Option<Health> },
    SetProbeHealth { pattern: String, health: Health },
    StartChild {},
    StopChild {},
    PanicChild { message: String },
    SetSecret { secret: Data },
    RotateSecret {},
    SetChallenge { challenge: Data },
    FinishBooting {},
    Vcls {},
    ActiveVcl {},
    Bans {},
    Param { name: String },
    Backends {},
    IsChildRunning {},
    Secret {},
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Health {
    Healthy,
    Sick,
}

impl From<Health> for varnish::Health {
    fn from(health: Health) -> Self {
        match health {
            Health::Healthy => Self::Healthy,
            Health::Sick => Self::Sick,
        }
    }
}

/// The body of a 200, or a table with `status` and `body`.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) struct Reply(varnish::Reply);

impl TryFrom<Value> for Reply {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Parts {
            status: u16,
            #[serde(default)]
            body: Data,
        }
        let reply = match (bytes_in(&value), &value) {
            (Some(body), Value::String(_) | Value::Object(_)) => varnish::Reply::ok(body?),
            (_, Value::Object(_)) => {
                let parts = Parts::deserialize(value).map_err(|error| error.to_string())?;
                varnish::Reply::new(parts.status, parts.body.0)
            }
            _ => return Err("expected a text, or { status = 300, body = \"...\" }".into()),
        };
        reply.encode(&mut Default::default()).map_err(|error| error.to_string())?;
        Ok(Self(reply))
    }
}

impl From<Reply> for varnish::Reply {
    fn from(reply: Reply) -> Self {
        reply.0
    }
}

fn command(varnishd: &Varnishd, words: &[Data]) -> Result<Value> {
    let words: Vec<_> = words.iter().map(|word| &word.0).collect();
    ensure!(!words.is_empty(), "`words` needs a command");
    let reply = varnishd.command_bytes(&words);
    let cause = reply.hidden_cause().map(|cause| format!("{cause}: ")).unwrap_or_default();
    ensure!(reply.status == Status::OK, "{cause}{} {}", reply.status, reply.text().trim_end());
    Ok(views::reply(&reply, Secrets::default()).into())
}

impl Vocabulary for Varnish {
    type Model = VarnishdModel;
    type Handle = Varnishd;
    type Options = Options;
    type Action = Action;
    type Reply = Reply;

    fn start(options: &EmulatorOptions, own: &Options) -> Result<Running<Varnishd>> {
        let varnishd = own.builder(options)?.start()?;
        let secret = varnishd.secret_file().map(Into::into);
        Ok(Running::new(varnishd).with_secret(secret))
    }

    #[expect(clippy::unit_arg, reason = "an action without a result answers null")]
    fn perform(varnishd: &Varnishd, action: Action) -> Result<Value> {
        Ok(match action {
            Action::Command { words } => command(varnishd, &words)?,
            Action::LoadVcl { name, source } => varnishd.load_vcl_bytes(&name, &source.0)?.into(),
            Action::UseVcl { name } => varnishd.use_vcl(&name)?.into(),
            Action::LabelVcl { label, name } => varnishd.label_vcl(&label, &name)?.into(),
            Action::HoldVcl { name } => varnishd.hold_vcl(&name)?.into(),
            Action::ReleaseVcl { name } => varnishd.release_vcl(&name)?.into(),
            Action::FailNextCompile { message } => varnishd.fail_next_compile(&message).into(),
            Action::DelayNextCompile { by } => varnishd.delay_next_compile(by.0).into(),
            Action::AddBan { expression } => varnishd.add_ban(&expression)?.into(),
            Action::SetParam { name, value } => varnishd.set_param_bytes(&name, &value.0)?.into(),
            Action::SetBackendHealth { pattern, health } => {
                varnishd.set_backend_health(&pattern, health.map(varnish::Health::from))?.into()
            }
            Action::SetProbeHealth { pattern, health } => {
                varnishd.set_probe_health(&pattern, health.into())?.into()
            }
            Action::StartChild {} => varnishd.start_child()?.into(),
            Action::StopChild {} => varnishd.stop_child()?.into(),
            Action::PanicChild { message } => varnishd.panic_child(&message)?.into(),
            Action::SetSecret { secret } => varnishd.set_secret(secret.0)?.into(),
            Action::RotateSecret {} => varnishd.rotate_secret()?.into(),
            Action::FinishBooting {} => varnishd.finish_booting().into(),
            Action::SetChallenge { challenge } => {
                let bytes = <[u8; 32]>::try_from(challenge.0).ok();
                varnishd.set_challenge(bytes.context("a challenge has 32 bytes")?).into()
            }
            Action::Vcls {} => varnishd.vcls().iter().map(views::vcl).collect(),
            Action::ActiveVcl {} => varnishd.active_vcl().into(),
            Action::Bans {} => varnishd.bans().iter().map(views::ban).collect(),
            Action::Param { name } => varnishd.param(&name).into(),
            Action::Backends {} => varnishd.backends().iter().map(views::backend).collect(),
            Action::IsChildRunning {} => varnishd.is_child_running().into(),
            Action::Secret {} => bytes_out(&varnishd.secret()),
        })
    }

    fn arguments(request: &varnish::Request, secrets: Secrets) -> Value {
        views::arguments(request, secrets)
    }

    fn reply(reply: &varnish::Reply, secrets: Secrets) -> Map<String, Value> {
        views::reply(reply, secrets)
    }
}
