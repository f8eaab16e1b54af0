//! What a scenario can say to the agent. The actions are named as the methods of `Agent` are.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use wiredouble::agent::wire::{Answer, Output, Request};
use wiredouble::agent::{Agent, AgentModel, Call, Errno};

use crate::emulator::scenario::{Data, Secrets, Time, Vocabulary, bytes_out, keys_of};
use crate::emulator::{EmulatorOptions, Running};

/// Where an ioctl has the address of its data.
const IOCTL_DATA: usize = 2;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Options {
    quota: Option<usize>,
}

#[derive(Clone, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Action {
    WriteFile {
        path: String,
        contents: Data,
    },
    CreateDir {
        path: String,
    },
    SetAccess {
        path: String,
        mode: Mode,
        #[serde(default)]
        uid: u32,
        #[serde(default)]
        gid: u32,
    },
    Script {
        command: String,
        #[serde(default)]
        takes: Time,
        #[serde(default)]
        exit_code: i32,
        #[serde(default)]
        stdout: Data,
        #[serde(default)]
        stderr: Data,
    },
    OnSyscall {
        number: u32,
        #[serde(default)]
        result: i64,
        data: Option<Data>,
        #[serde(default)]
        arg: usize,
    },
    OnIoctl {
        command: u32,
        #[serde(default)]
        result: i64,
        data: Option<Data>,
    },
    ReadFile {
        path: String,
    },
    ReadDir {
        path: String,
    },
}

/// Permission bits. A string, since a TOML number that looks octal, such as 644, is not.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) struct Mode(u32);

impl TryFrom<Value> for Mode {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let bits = value.as_str().and_then(|digits| u32::from_str_radix(digits, 8).ok());
        let bits = bits.filter(|bits| *bits <= 0o7777);
        bits.map(Self).ok_or("write a mode as octal digits in quotes, such as \"644\"")
    }
}

/// A message in its text form, or a table with the result of an `exec`.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) struct Reply(Answer);

impl TryFrom<Value> for Reply {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct Parts {
            exit_code: i32,
            stdout: Data,
            stderr: Data,
        }
        let answer: Answer = match &value {
            Value::String(text) => {
                text.parse().map_err(|error| format!("in this message, {error}"))?
            }
            Value::Object(_) => {
                let parts = Parts::deserialize(value).map_err(|error| error.to_string())?;
                output(parts.exit_code, parts.stdout, parts.stderr).into()
            }
            _ => return Err("expected a message's text form, or { stdout = \"...\" }".into()),
        };
        answer.encode(&mut Default::default()).map_err(|error| error.to_string())?;
        Ok(Self(answer))
    }
}

impl From<Reply> for Answer {
    fn from(reply: Reply) -> Self {
        reply.0
    }
}

fn output(exit_code: i32, stdout: Data, stderr: Data) -> Output {
    Output { exit_code, stdout: stdout.0.into(), stderr: stderr.0.into() }
}

/// Writes `data` to where the argument `arg` points, and gives `result`.
fn handler(
    result: i64,
    data: Option<Data>,
    arg: usize,
) -> impl FnMut(&mut Call<'_>) -> Result<i64, Errno> {
    move |call| {
        data.iter().try_for_each(|data| call.write(call.arg(arg), &data.0))?;
        // The kernel keeps these results for errors.
        if let -4095..0 = result { Err(Errno(-result as i32)) } else { Ok(result) }
    }
}

impl Vocabulary for super::Agent {
    type Model = AgentModel;
    type Handle = Agent;
    type Options = Options;
    type Action = Action;
    type Reply = Reply;

    fn start(options: &EmulatorOptions, own: &Options) -> Result<Running<Agent>> {
        let mut builder = super::builder(options)?;
        if let Some(quota) = own.quota {
            builder = builder.quota(quota);
        }
        Ok(Running::new(builder.start()?))
    }

    fn perform(agent: &Agent, action: Action) -> Result<Value> {
        Ok(match action {
            Action::WriteFile { path, contents } => agent.write_file(&path, contents.0)?.into(),
            Action::CreateDir { path } => agent.create_dir(&path)?.into(),
            Action::SetAccess { path, mode, uid, gid } => {
                agent.set_access(&path, mode.0, uid, gid)?.into()
            }
            Action::Script { command, takes, exit_code, stdout, stderr } => {
                agent.script_for(&command, takes.0, output(exit_code, stdout, stderr))?.into()
            }
            Action::OnSyscall { number, result, data, arg } => {
                agent.on_syscall(number, handler(result, data, arg))?.into()
            }
            Action::OnIoctl { command, result, data } => {
                agent.on_ioctl(command, handler(result, data, IOCTL_DATA))?.into()
            }
            Action::ReadFile { path } => bytes_out(&agent.read_file(&path)?),
            Action::ReadDir { path } => agent.read_dir(&path)?.into(),
        })
    }

    /// A field that comes more than once, as a syscall's arguments do, is a list.
    fn arguments(request: &Request, _: Secrets) -> Value {
        let mut fields = BTreeMap::<_, Vec<_>>::new();
        for (key, value) in wiredouble::model::Request::fields(request) {
            fields.entry(key).or_default().push(bytes_out(&value));
        }
        let unwrapped =
            |mut all: Vec<Value>| if all.len() == 1 { all.remove(0) } else { all.into() };
        fields.into_iter().map(|(key, all)| (key, unwrapped(all))).collect()
    }

    fn reply(reply: &Answer, _: Secrets) -> Map<String, Value> {
        let text = reply.to_string();
        let mut keys = keys_of(json!({ "type": text.split_whitespace().next() }));
        if let Answer::ExecResult(output) | Answer::JobResult(output) = reply {
            let [stdout, stderr] = [&output.stdout, &output.stderr].map(|bytes| bytes_out(bytes));
            let parts =
                json!({ "exit_code": output.exit_code, "stdout": stdout, "stderr": stderr });
            keys.extend(keys_of(parts));
        }
        keys
    }
}
