//! wiredouble's golden vectors, embedded as TOML text.

/// Each file's path, `<protocol>/<area>.toml`, with its contents.
pub static FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// The JSON Schema of a vector file.
pub static SCHEMA: &str = include_str!("../schema.json");
