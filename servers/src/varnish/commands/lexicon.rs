//! What stubs and faults can aim at.

use super::table::COMMANDS;
use crate::lexicon::{Lexicon, Slip};
use crate::text::Quoted;

pub(crate) const LEXICON: Lexicon = Lexicon {
    names: || COMMANDS.iter().map(|command| command.name).collect(),
    judge_key,
    has_greeting: true,
    has_events: false,
    has_truncation: true,
};

fn judge_key(_: Option<&str>, key: &str, _: &[u8]) -> Option<Slip> {
    let is_number =
        key.parse::<usize>().is_ok_and(|number| number > 0 && number.to_string() == key);
    (!is_number).then(|| {
        Slip::impossible(format!(
            "a request has no argument {}; varnishd's arguments go by their numbers, from \"1\"",
            Quoted(key.as_bytes())
        ))
    })
}
