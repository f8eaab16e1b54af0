//! A Rust adapter as a user would write one, for a client that has only a decoder.

use wiredouble::vici::Message;
use wiredouble::vici::wire::{Entry, Section};
use wiredouble_conformance::adapter::{self, Adapter, Failure, Value};

struct Decoder;

fn to_json(section: Section<'_>) -> Value {
    let value = |entry| match entry {
        Entry::Value(bytes) => adapter::value_of(bytes),
        Entry::List(items) => items.into_iter().map(adapter::value_of).collect(),
        Entry::Section(inner) => to_json(inner),
    };
    section.entries().map(|(key, entry)| (key, value(entry))).collect()
}

impl Adapter for Decoder {
    fn capabilities(&self) -> &[&str] {
        &["decode"]
    }

    fn perform(&mut self, request: &Value) -> Result<Value, Failure> {
        Ok(to_json(Message::decode(&adapter::bytes_of(&request["bytes"])?)?.root()))
    }
}

fn main() -> std::process::ExitCode {
    adapter::test("vici", || Decoder)
}
