//! The reader of the control channel's lines, in each protocol's words. Nothing is carried out.

use std::sync::LazyLock;

use wiredouble_conformance::internal::{PROTOCOLS, Scenario, parse_scenario};

static READERS: LazyLock<Vec<Box<dyn Scenario>>> = LazyLock::new(|| {
    let blank = |name| parse_scenario("blank", &format!("format = 1\nprotocol = '{name}'"));
    PROTOCOLS.iter().map(|protocol| blank(protocol.name()).unwrap()).collect()
});

pub fn run(line: &[u8]) {
    for reader in READERS.iter() {
        if let Err(error) = reader.check_request(line) {
            assert!(!error.to_string().is_empty(), "the error names no cause");
        }
    }
}
