//! Turns a JSON object into the table that a scenario would have, so that one reader serves both.

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Map, Value as Json};
use toml_edit::{InlineTable, Value};

pub(crate) const LONGEST_LINE: usize = 16 << 20;
const DEEPEST: usize = 64;
const MOST_VALUES: usize = 100_000;

pub(super) fn table(json: &[u8]) -> Result<InlineTable> {
    let json = json.strip_prefix("\u{feff}".as_bytes()).unwrap_or(json);
    check_size(json)?;
    match serde_json::from_slice(json).context("this is not JSON")? {
        Json::Object(object) => from_object(object),
        _ => bail!("this is not a JSON object, such as {{\"do\": \"restart\"}}"),
    }
}

/// A parsed value takes a hundred times the room of its text, so they are counted first.
fn check_size(json: &[u8]) -> Result<()> {
    ensure!(json.len() <= LONGEST_LINE, "a line may have {} MiB", LONGEST_LINE >> 20);
    let (mut depth, mut values) = (0_usize, 0);
    let (mut is_in_string, mut is_escaped) = (false, false);
    for byte in json {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => is_in_string = !is_in_string,
            _ if is_in_string => {}
            b'[' | b'{' => (depth, values) = (depth + 1, values + 1),
            b']' | b'}' => depth = depth.saturating_sub(1),
            b',' => values += 1,
            _ => {}
        }
        ensure!(depth <= DEEPEST, "a line may be nested {DEEPEST} levels deep");
        ensure!(values <= MOST_VALUES, "a line may have {MOST_VALUES} values");
    }
    Ok(())
}

/// A key whose value is null counts as left out.
fn from_object(object: Map<String, Json>) -> Result<InlineTable> {
    let entry = |(key, json): (String, Json)| {
        let value = from_json(json).with_context(|| format!("in `{key}`"))?;
        Ok((key, value))
    };
    object.into_iter().filter(|(_, json)| !json.is_null()).map(entry).collect()
}

fn from_json(json: Json) -> Result<Value> {
    Ok(match json {
        Json::Null => bail!("a list cannot hold null"),
        Json::Bool(it) => it.into(),
        Json::Number(it) if let Some(whole) = it.as_i64() => whole.into(),
        Json::Number(it) => it.as_f64().filter(|_| it.is_f64()).context("it is too large")?.into(),
        Json::String(it) => it.into(),
        Json::Array(items) => items.into_iter().map(from_json).collect::<Result<_>>()?,
        Json::Object(object) => from_object(object)?.into(),
    })
}
