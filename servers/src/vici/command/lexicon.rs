//! What stubs and faults can aim at. A message can have any key, so no key is impossible.

use bytes::Bytes;

use super::COMMANDS;
use crate::lexicon::{Excuse, Lexicon, Slip, close_to};
use crate::text::Quoted;
use crate::vici::config::option_names;
use crate::vici::profile::EVENTS;

const REGISTRATIONS: [&str; 2] = ["EVENT_REGISTER", "EVENT_UNREGISTER"];

pub(crate) const LEXICON: Lexicon = Lexicon {
    names: || COMMANDS.iter().map(|(name, ..)| *name).chain(REGISTRATIONS).collect(),
    judge_key,
    has_greeting: false,
    has_events: true,
    has_truncation: false,
};

fn judge_key(name: Option<&str>, key: &str, value: &[u8]) -> Option<Slip> {
    let name = name?;
    if REGISTRATIONS.contains(&name) {
        return judge_registration(name, key, value);
    }
    let &(.., keys) = COMMANDS.iter().find(|(known, ..)| *known == name)?;
    let text = match (keys, key.rsplit_once('.')) {
        ("{", None) => format!(
            "`{name}` has no argument {}; its keys are paths, such as \"NAME.{}\"",
            Quoted(key.as_bytes()),
            key.escape_default()
        ),
        ("{", Some((_, option))) => {
            let meant = close_to(option, option_names()).filter(|_| name == "load-conn")?;
            format!("`{name}` had no argument {}; did you mean `{meant}`?", Quoted(key.as_bytes()))
        }
        _ => {
            let known = keys.split_whitespace().map(|it| it.trim_end_matches(['#', '?', '[']));
            let known = Vec::from_iter(known);
            Some(Slip::of_key(Some(name), key, &known).text).filter(|_| !known.contains(&key))?
        }
    };
    Some(Slip { text, excuse: Some(Excuse::Key(key.into())) })
}

fn judge_registration(name: &str, key: &str, event: &[u8]) -> Option<Slip> {
    if key != "event" {
        return Some(Slip::of_key(Some(name), key, &["event"]));
    }
    let meant = close_to(&String::from_utf8_lossy(event), EVENTS)?;
    Some(Slip {
        text: format!("no client named the event {}; did you mean `{meant}`?", Quoted(event)),
        excuse: Some(Excuse::Value(Bytes::copy_from_slice(event))),
    })
}
