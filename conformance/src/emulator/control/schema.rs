//! The JSON Schema of the channel's lines.

use anyhow::Result;
use serde_json::Value;

use crate::emulator::scenario::{self, keys_of};

/// The actions are defined once, for scenarios. They are copied in, so that the file stands alone.
pub(crate) fn schema() -> Result<String> {
    let mut schema: Value = serde_json::from_str(include_str!("schema.json"))?;
    let mut scenario: Value = serde_json::from_str(scenario::SCHEMA)?;
    for (name, definition) in keys_of(scenario["$defs"].take()) {
        schema["$defs"][name] = definition;
    }
    Ok(serde_json::to_string_pretty(&schema)? + "\n")
}
