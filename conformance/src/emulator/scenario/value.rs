//! The kinds of value that scenarios of every protocol use.

use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use serde::de::{Error, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::{Value, json};

/// The bytes that a string, a whole number or a `$hex` table stands for. `None` for other values.
pub(crate) fn bytes_in(value: &Value) -> Option<Result<Vec<u8>, String>> {
    match value {
        Value::String(text) => Some(Ok(text.clone().into())),
        Value::Number(number) => Some(Ok(number.as_i64()?.to_string().into())),
        Value::Object(table) => {
            let digits = table.get("$hex")?.as_str().filter(|_| table.len() == 1);
            let digits = digits.map(|digits| digits.split_whitespace().collect::<String>());
            let bytes = digits.and_then(|digits| hex::decode(digits).ok());
            Some(bytes.ok_or("`$hex` takes pairs of hex digits; it and `$file` stand alone".into()))
        }
        _ => None,
    }
}

/// Bytes as a scenario would write them.
pub(crate) fn bytes_out(bytes: &[u8]) -> Value {
    str::from_utf8(bytes).map_or_else(|_| json!({ "$hex": hex::encode(bytes) }), Value::from)
}

/// A moment, in seconds since 1970.
pub(crate) fn seconds_out(time: SystemTime) -> Value {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64().into()
}

/// Any bytes.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) struct Data(pub(crate) Vec<u8>);

impl TryFrom<Value> for Data {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let wanted = r#"expected a string, { "$hex" = "ff00" } or { "$file" = "PATH" }"#;
        bytes_in(&value).unwrap_or(Err(wanted.into())).map(Self)
    }
}

/// A duration with its unit.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(try_from = "Value")]
pub(crate) struct Time(pub(crate) Duration);

impl TryFrom<Value> for Time {
    type Error = wiredouble::Error;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        let text = value.as_str().map_or_else(|| value.to_string(), String::from);
        wiredouble::text::parse_duration(&text).map(Self)
    }
}

/// A string, as `T` reads it.
#[derive(Clone, Debug)]
pub(crate) struct Parsed<T>(pub(crate) T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // Only an error raised inside a visitor gets the line of an item in a list.
        deserializer.deserialize_str(Parser(PhantomData))
    }
}

struct Parser<T>(PhantomData<T>);

impl<T: FromStr<Err: Display>> Visitor<'_> for Parser<T> {
    type Value = Parsed<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Parsed<T>, E> {
        text.parse().map(Parsed).map_err(E::custom)
    }
}

/// A request's arguments. Nested tables are dotted keys, and each item of a list must be there.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(try_from = "serde_json::Map<String, Value>")]
pub(super) struct Arguments(pub(super) Vec<(String, Vec<u8>)>);

impl Arguments {
    fn add(&mut self, key: &str, value: &Value) -> Result<(), String> {
        match (bytes_in(value), value) {
            (Some(bytes), _) => self.0.push((key.into(), bytes?)),
            (_, Value::Array(items)) => items.iter().try_for_each(|item| self.add(key, item))?,
            (_, Value::Object(table)) => {
                table
                    .iter()
                    .try_for_each(|(name, value)| self.add(&format!("{key}.{name}"), value))?;
            }
            _ => return Err(format!("write the argument {key} as a string")),
        }
        Ok(())
    }
}

impl TryFrom<serde_json::Map<String, Value>> for Arguments {
    type Error = String;

    fn try_from(table: serde_json::Map<String, Value>) -> Result<Self, String> {
        let mut arguments = Self::default();
        table.iter().try_for_each(|(key, value)| arguments.add(key, value))?;
        Ok(arguments)
    }
}

/// How many requests are expected: a number, or `at_least` and `at_most`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Count(pub(super) RangeInclusive<u64>);

impl TryFrom<Value> for Count {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Bounds {
            at_least: Option<u64>,
            at_most: Option<u64>,
        }
        if !value.is_object() {
            let count =
                value.as_u64().ok_or("expected a count, or { at_least = N, at_most = N }")?;
            return Ok(Self(count..=count));
        }
        let bounds = Bounds::deserialize(value).map_err(|error| error.to_string())?;
        let counts = bounds.at_least.unwrap_or(0)..=bounds.at_most.unwrap_or(u64::MAX);
        if counts.is_empty() { Err("at_least is over at_most".into()) } else { Ok(Self(counts)) }
    }
}
