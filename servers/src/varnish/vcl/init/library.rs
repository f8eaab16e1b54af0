//! The functions of `std` and of varnish-modules, and the world that some of them look at.

use std::collections::BTreeMap;

use super::value::Value;
use super::{Called, Run, Stop};
use crate::varnish::format::number;
use crate::varnish::vcl::Files;
use crate::varnish::vcl::language::Type;

/// They cannot fail in `vcl_init`. Their results are not worked out.
const HARMLESS: &str = "std.log std.syslog std.timestamp std.random std.round std.now std.port \
    std.querysort std.strstr std.strftime std.syntax std.healthy std.blobread std.real2integer \
    std.real2time std.time2integer std.time2real accept.rule accept.rule.add accept.rule.remove";

/// Each takes exactly one thing to convert, and fails if it cannot and has no fallback.
const CONVERSIONS: [&str; 5] = ["std.bytes", "std.duration", "std.integer", "std.real", "std.time"];

/// What a test has said of the daemon's surroundings.
#[derive(Clone, Debug, Default)]
pub(crate) struct World {
    pub(crate) environment: Option<BTreeMap<String, String>>,
    pub(crate) disk: Disk,
}

#[derive(Clone, Debug, Default)]
pub(crate) enum Disk {
    #[default]
    Undescribed,
    /// The files that there are, with their contents.
    Holding(BTreeMap<String, String>),
    OfHost,
}

impl World {
    fn variable(&self, name: &str) -> Value {
        match &self.environment {
            Some(all) => Value::of_text(all.get(name).map(String::as_str)),
            None => Value::Unknown(
                format!("the variable {name:.80?}; the option `environment` would decide that")
                    .into(),
            ),
        }
    }

    /// Whether the path exists, or else its content.
    fn file(&self, files: &Files, path: &str, wants_content: bool) -> Value {
        // A relative path starts from varnishd's working folder, which is not ours.
        let is_in_reach = path.starts_with('/') && !files.is_isolated;
        match &self.disk {
            Disk::Holding(all) if wants_content => {
                Value::of_text(all.get(path).map(String::as_str))
            }
            Disk::Holding(all) => {
                let folder = format!("{}/", path.trim_end_matches('/'));
                let is_folder =
                    all.range(folder.clone()..).next().is_some_and(|it| it.0.starts_with(&folder));
                Value::of_truth(all.contains_key(path) || is_folder && !path.is_empty())
            }
            Disk::OfHost if is_in_reach && wants_content => {
                Value::of_text(files.read(path).ok().as_deref())
            }
            Disk::OfHost if is_in_reach => Value::of_truth(files.metadata(path).is_ok()),
            _ => Value::Unknown(
                format!("the file {path:.200?}; the option `files` would decide that").into(),
            ),
        }
    }
}

/// `None` if it is not known whether the call succeeds.
fn convert(called: &Called<'_>) -> Result<Option<Value>, Stop> {
    let (name, fallback) = (called.function.name.as_str(), called.named("fallback"));
    match called.values.iter().flatten().count() - usize::from(fallback.is_some()) {
        0 => return Err(format!("{name}: not enough arguments").into()),
        1 => {}
        _ => return Err(format!("{name}: too many arguments").into()),
    }
    let open = || fallback.map(|_| Value::unknown(name));
    let text = match called.named("s").map(Value::text) {
        Some(Ok(text)) => text,
        Some(Err(source)) => return Ok(fallback.map(|_| Value::Unknown(source))),
        None => return Ok(open()),
    };
    let digits =
        text.as_deref().filter(|it| it.len() <= 12 && it.bytes().all(|byte| byte.is_ascii_digit()));
    let converted = match name {
        "std.duration" => text.as_deref().and_then(number::duration),
        "std.bytes" => text.as_deref().and_then(|it| number::bytes(it).ok()).map(|it| it as f64),
        "std.time" => None,
        _ => digits.and_then(|it| it.parse().ok()),
    };
    // Of other texts, only one without a digit is sure to be no number.
    let is_hopeless = !text.as_deref().unwrap_or_default().contains(|c: char| c.is_ascii_digit());
    match (converted, fallback) {
        (Some(number), _) => Ok(Some(Value::Number(called.function.result, number))),
        (None, _) if !is_hopeless && called.function.result != Type::Duration => Ok(open()),
        (None, Some(fallback)) => Ok(Some(fallback.clone())),
        (None, None) => {
            let is_explained = text.is_some() && matches!(name, "std.integer" | "std.real");
            let why = if is_explained { ": Invalid number" } else { "" };
            Err(format!("{name}: conversion failed{why}").into())
        }
    }
}

impl Run<'_> {
    /// `None` if it is not known whether the call succeeds.
    pub(super) fn call_library(&mut self, called: &Called<'_>) -> Result<Option<Value>, Stop> {
        let (name, environment) = (called.function.name.as_str(), self.parser.environment);
        let first = called.at(0).unwrap_or(&Value::Unset);
        Ok(Some(match (name, first.text()) {
            _ if CONVERSIONS.contains(&name) => return convert(called),
            _ if HARMLESS.split(' ').any(|it| it == name) => Value::unknown(name),
            ("std.tolower", _) => first.map_text(str::to_ascii_lowercase),
            ("std.toupper", _) => first.map_text(str::to_ascii_uppercase),
            ("std.getenv" | "std.fileread", Ok(None)) => Value::Unset,
            ("std.getenv", Ok(Some(variable))) => environment.world.variable(&variable),
            ("std.file_exists" | "std.fileread", Ok(Some(path))) => {
                // A look at the disk takes as long as many steps.
                self.spend(1000)?;
                environment.world.file(environment.files, &path, name == "std.fileread")
            }
            ("std.getenv" | "std.file_exists" | "std.fileread", Err(source)) => {
                Value::Unknown(source)
            }
            ("var.global_set", Ok(Some(key))) => {
                let text = called.at(1).map_or(Ok(None), Value::text);
                let value =
                    text.map_or_else(Value::Unknown, |text| Value::of_text(text.as_deref()));
                self.globals.insert((*key).into(), value);
                Value::Unset
            }
            // One that this program has not set may have been set by another.
            ("var.global_get", Ok(Some(key))) => {
                self.globals.get(&*key).cloned().unwrap_or_else(|| Value::unknown(name))
            }
            _ => return Ok(None),
        }))
    }
}
