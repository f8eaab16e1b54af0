//! `check client`: asks an adapter for each operation of a vector, while its steps play the server.

mod channel;

use std::ffi::OsString;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::{Value, json};

use self::channel::Channel;
use crate::adapter::{Adapter, VERSION, canonical, expand, value_of};
use crate::dialect::Dialect;
use crate::emulator::{Emulator, EmulatorOptions};
use crate::replay::Daemon;
use crate::report::shell_words;
use crate::stage::Stage;
use crate::suite::{Case, Outcome, Suite, Verdict, WORKERS};
use crate::vector::{Erring, Item, Operation, Vector};

/// How long an operation may take, beyond the server's pauses.
const TIMEOUT: Duration = Duration::from_secs(5);

/// How long an adapter may take to start, perhaps by building itself.
const START_TIMEOUT: Duration = Duration::from_secs(120);

pub(crate) fn suite<'a>(
    dialect: &'static dyn Dialect,
    vectors: &'a [Vector],
    command: &'a [OsString],
    timeout: Option<Duration>,
) -> Result<Suite<'a>> {
    let written = shell_words(command.iter().map(|word| word.to_string_lossy()));
    let hello = greet(
        &mut Channel::spawn(command)?,
        dialect,
        timeout.map_or(START_TIMEOUT, |t| t.max(TIMEOUT)),
    );
    let hello =
        hello.map_err(|outcome| anyhow!("{written} is not an adapter: {}", outcome.detail))?;
    let case = |vector: &'a Vector| {
        Case::of(vector, None, move || match Channel::spawn(command) {
            Ok(channel) => check(vector, channel, timeout),
            Err(error) => Outcome::new(Verdict::Crash, format!("{error:#}")),
        })
    };
    let vectors =
        vectors.iter().filter(|v| v.is_for_clients() && v.dialect.name() == dialect.name());
    let subject = hello["name"].as_str().map_or(written, String::from);
    Ok(Suite { subject, cases: vectors.map(case).collect(), workers: WORKERS })
}

fn greet(
    channel: &mut Channel,
    dialect: &dyn Dialect,
    timeout: Duration,
) -> Result<Value, Outcome> {
    let hello = channel
        .ask(json!({ "op": "hello", "version": VERSION, "protocol": dialect.name() }), timeout)?;
    if hello["version"] == VERSION && hello["capabilities"].is_array() {
        return Ok(hello);
    }
    let wanted = format!(
        "hello must be answered with \"version\": {VERSION} and a list of \"capabilities\""
    );
    Err(Outcome::new(Verdict::Crash, format!("{wanted}, not {}", brief(&hello))))
}

fn missing_capability<'a>(vector: &'a Vector, declared: &[String]) -> Option<&'a str> {
    let operations = vector.operations.iter().filter_map(|operation| operation.ask["op"].as_str());
    let mut needed = operations.chain(vector.capabilities.iter().map(String::as_str));
    needed.find(|name| {
        !matches!(*name, "connect" | "next_event") && !declared.iter().any(|has| has == name)
    })
}

/// Runs a client vector against an adapter on a thread of this process.
pub fn check_adapter(
    vector: &Vector,
    adapter: Box<dyn Adapter>,
    timeout: Option<Duration>,
) -> Outcome {
    check(vector, Channel::in_process(adapter), timeout)
}

fn check(vector: &Vector, mut channel: Channel, timeout: Option<Duration>) -> Outcome {
    let declared = match greet(&mut channel, vector.dialect, START_TIMEOUT) {
        Ok(mut hello) => {
            serde_json::from_value::<Vec<String>>(hello["capabilities"].take()).unwrap_or_default()
        }
        Err(outcome) => return outcome,
    };
    if let Some(name) = missing_capability(vector, &declared) {
        return Outcome::new(
            Verdict::Unsupported,
            format!("the adapter has no capability `{name}`"),
        );
    }
    let mut stage = match Stage::start(vector, &EmulatorOptions::default(), false) {
        Ok(stage) => stage,
        Err(error) => return Outcome::of(Err(error)),
    };
    let played =
        perform_all(vector, &mut channel, &stage, timeout.unwrap_or(TIMEOUT) + pauses(vector));
    let progress = stage.finish();
    let outcome = match (played, &progress.fault, progress.missing(vector)) {
        // What the client sent comes first, since a wrong request explains all that follows.
        (_, Some(fault), _) => Outcome::new(Verdict::Fail, fault),
        (Err(outcome), ..) => outcome,
        (Ok(false), _, Some(request)) => {
            Outcome::new(Verdict::Fail, format!("it never sent `{}`", request.trim_end()))
        }
        (Ok(_), ..) => Outcome::new(Verdict::Pass, ""),
    };
    Outcome { trace: progress.trace, ..outcome }
}

fn pauses(vector: &Vector) -> Duration {
    let outcomes = vector.steps.iter().flat_map(|step| &step.expect).flat_map(|all| all.outcomes());
    let items = outcomes.flat_map(|items| &items.0).filter(|item| item.starts_with("(pause"));
    let pause = |item| {
        if let Ok(Item::Pause(time)) = Item::parse(item, vector.dialect) {
            Some(time)
        } else {
            None
        }
    };
    items.filter_map(|item| pause(item)).sum()
}

/// Says whether the client gave up somewhere, as it may, so that steps can be left over.
fn perform_all(
    vector: &Vector,
    channel: &mut Channel,
    stage: &Stage,
    timeout: Duration,
) -> Result<bool, Outcome> {
    let mut has_given_up = false;
    for (number, operation) in (1..).zip(&vector.operations) {
        std::thread::sleep(Duration::from_millis(operation.after_ms.into()));
        let place = format!(
            "operation {number} of {}, {}",
            vector.operations.len(),
            brief(&operation.ask["op"])
        );
        let failed = |error: anyhow::Error| Outcome::of(Err(error.context(place.clone())));
        let request = request(operation, stage.daemon()).map_err(failed)?;
        let reply = channel.ask(request, timeout);
        let reply = reply
            .map_err(|ended| Outcome::new(ended.verdict, format!("{place}: {}", ended.detail)))?;
        if let Some(why) = reply.get("unsupported") {
            return Err(Outcome::new(
                Verdict::Unsupported,
                why.as_str().unwrap_or("the adapter says so"),
            ));
        } else if reply.get("result").is_none() && reply.get("error").is_none() {
            let wanted = "a reply has \"result\", \"error\" or \"unsupported\"";
            return Err(Outcome::new(
                Verdict::Crash,
                format!("{place}: {wanted}, unlike {}", brief(&reply)),
            ));
        }
        judge(operation, &reply).map_err(failed)?;
        has_given_up |= reply.get("result").is_none() && operation.error == Some(Erring::Allowed);
        if stage.has_faulted() {
            break;
        }
    }
    Ok(has_given_up)
}

fn request(operation: &Operation, daemon: &Daemon) -> Result<Value> {
    let mut request = expand(&operation.ask)?;
    if request["op"] == "connect" || request["op"] == "authenticate" {
        let endpoint = &daemon.endpoint;
        request["uri"] = endpoint.to_string().into();
        request["path"] = json!(endpoint.path());
        (request["host"], request["port"]) = (json!(endpoint.host()), json!(endpoint.port()));
        if daemon.secret.is_some() {
            (request["secret_file"], request["secret"]) =
                (json!(daemon.secret), value_of(&daemon.read_secret()?));
        }
    }
    Ok(request)
}

fn judge(operation: &Operation, reply: &Value) -> Result<()> {
    let Some(result) = reply.get("result") else {
        ensure!(operation.error.is_some(), "it reported an error: {}", brief(&reply["error"]));
        return Ok(());
    };
    let result = canonical(result)?;
    ensure!(
        operation.error != Some(Erring::Required),
        "it should report an error, and reported {}",
        brief(&result)
    );
    let allowed =
        operation.result.iter().chain(&operation.one_of).map(expand).collect::<Result<Vec<_>>>()?;
    if allowed.is_empty() || allowed.contains(&result) {
        return Ok(());
    }
    let (path, wanted, actual) = first_difference(allowed.first().context("no result")?, &result);
    bail!("the result{path} differs\nexpected: {}\nactual:   {}", brief(wanted), brief(actual))
}

/// The path to the innermost parts that differ, and those parts.
fn first_difference<'a>(wanted: &'a Value, actual: &'a Value) -> (String, &'a Value, &'a Value) {
    let inner = match (wanted, actual) {
        (Value::Array(a), Value::Array(b)) if a.len() != b.len() && a.len() > 4 => {
            return (format!(", of {} items rather than {},", b.len(), a.len()), wanted, actual);
        }
        (Value::Array(a), Value::Array(b)) if a.len() == b.len() => {
            (0..a.len()).find(|at| a[*at] != b[*at]).map(|at| (format!("[{at}]"), &a[at], &b[at]))
        }
        (Value::Object(a), Value::Object(b)) if a.len() == b.len() => {
            let differing =
                a.iter().find(|(key, value)| b.get(*key).is_some_and(|other| other != *value));
            differing.map(|(key, value)| (format!(".{key}"), value, &b[key]))
        }
        _ => None,
    };
    inner.map_or((String::new(), wanted, actual), |(step, wanted, actual)| {
        let (rest, wanted, actual) = first_difference(wanted, actual);
        (step + &rest, wanted, actual)
    })
}

fn brief(value: &Value) -> String {
    let text = value.to_string();
    match text.floor_char_boundary(300) {
        end if end < text.len() => format!("{}... ({} bytes)", &text[..end], text.len()),
        _ => text,
    }
}
