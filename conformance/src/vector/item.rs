//! The strings of `send` and `expect`: frames, raw bytes, and what happens to the connection.

use std::fmt;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, Deserialize, Deserializer};
use wiredouble::text::{Quoted, parse_duration};

use crate::format::Template;
use crate::wire::Dialect;

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// What one such string says.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Item {
    /// A frame in its text form.
    Frame(Template),
    /// `(bytes) 00 01 "a"`
    Bytes(Template),
    /// `(close)`
    Close,
    /// `(eof)`: the client stops writing and goes on reading.
    Eof,
    /// `(pause 50ms)`
    Pause(Duration),
    /// `(silence)`: nothing arrives for a while.
    Silence,
}

impl Item {
    /// Reads one string.
    pub fn parse(source: &str, dialect: &dyn Dialect) -> Result<Self> {
        let Some((word, rest)) = source.strip_prefix('(').and_then(|s| s.split_once(')')) else {
            let trimmed = source.strip_suffix('\n').filter(|_| dialect.ignores_final_newline());
            return Ok(Self::Frame(Template::parse(trimmed.unwrap_or(source))?));
        };
        Ok(match (word, rest.trim()) {
            ("bytes", bytes) => Self::Bytes(Template::parse_bytes(bytes)?),
            ("close", "") => Self::Close,
            ("eof", "") => Self::Eof,
            ("silence", "") => Self::Silence,
            (_, "") if let Some(time) = word.strip_prefix("pause ") => {
                let time = parse_duration(time)?;
                ensure!(time <= LONGEST_PAUSE, "a pause lasts at most {LONGEST_PAUSE:?}");
                Self::Pause(time)
            }
            _ => bail!(
                "`({word})` is none of (bytes), (close), (eof), (silence) and (pause 50ms); write \
                 {{{{0x28}}}} for the bracket itself"
            ),
        })
    }

    /// What a frame or raw bytes are written as.
    pub fn template(&self) -> Option<&Template> {
        match self {
            Self::Frame(template) | Self::Bytes(template) => Some(template),
            _ => None,
        }
    }

    /// The string that [`parse`](Self::parse) reads as the frame `template`.
    pub fn write_frame(template: &Template, dialect: &dyn Dialect) -> String {
        let mut text = template.to_string();
        if text.starts_with('(') {
            text.replace_range(..1, "{{0x28}}");
        }
        if dialect.ignores_final_newline() && text.contains('\n') {
            text.push('\n');
        }
        text
    }

    /// The same for raw bytes.
    pub fn write_bytes(bytes: &[u8]) -> String {
        const LONG_RUN: usize = 32;
        let (mut text, mut unwritten) = (String::from("(bytes)"), 0..0);
        for run in bytes.chunk_by(|a, b| a == b) {
            if run.len() >= LONG_RUN {
                text += &format!(
                    "{} {:02x}*{}",
                    word_for(&bytes[unwritten.clone()]),
                    run[0],
                    run.len()
                );
                unwritten.start = unwritten.end + run.len();
            }
            unwritten.end += run.len();
        }
        text + &word_for(&bytes[unwritten])
    }
}

/// A space, then `bytes` as a string if they are mostly text, and otherwise in hex.
fn word_for(bytes: &[u8]) -> String {
    match bytes.iter().filter(|byte| matches!(byte, b' '..=b'~' | b'\n')).count() {
        _ if bytes.is_empty() => String::new(),
        text if 2 * text > bytes.len() => format!(" {}", Quoted(bytes)),
        _ => format!(" {}", hex::encode(bytes)),
    }
}

/// One string, or a list of them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Items(pub(crate) Vec<String>);

impl Items {
    pub(crate) fn parse(&self, dialect: &dyn Dialect) -> Result<Vec<Item>> {
        self.0.iter().map(|source| Item::parse(source, dialect)).collect()
    }
}

/// What a step allows the server to do.
#[derive(Clone, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(remote = "Self", rename_all = "snake_case")]
pub(crate) enum Expectation {
    #[serde(skip)]
    InOrder(Items),
    AnyOrder(Items),
    OneOf(Vec<Items>),
}

impl Expectation {
    pub(crate) fn outcomes(&self) -> &[Items] {
        match self {
            Self::InOrder(items) | Self::AnyOrder(items) => std::slice::from_ref(items),
            Self::OneOf(outcomes) => outcomes,
        }
    }
}

struct ExpectationVisitor;

impl<'de> de::Visitor<'de> for ExpectationVisitor {
    type Value = Expectation;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or a list of strings")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<Expectation, E> {
        Ok(Expectation::InOrder(Items(vec![text.into()])))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, list: A) -> Result<Expectation, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(list)).map(Items).map(Expectation::InOrder)
    }

    fn visit_map<A: de::MapAccess<'de>>(self, table: A) -> Result<Expectation, A::Error> {
        Expectation::deserialize(MapAccessDeserializer::new(table))
    }
}

impl<'de> Deserialize<'de> for Expectation {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ExpectationVisitor)
    }
}

impl<'de> Deserialize<'de> for Items {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match deserializer.deserialize_any(ExpectationVisitor)? {
            Expectation::InOrder(items) => Ok(items),
            _ => Err(de::Error::invalid_type(de::Unexpected::Map, &ExpectationVisitor)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Item, Template};

    #[test]
    fn written_bytes_are_short_and_read_back() {
        let bytes = [b"200 {{\"\n".as_slice(), &[b'a'; 99], b"\0\xff", &[0; 40]].concat();
        let written = Item::write_bytes(&bytes);
        assert_eq!(written, r#"(bytes) "200 {{\"\n" 61*99 00ff 00*40"#);
        let notation = written.trim_start_matches("(bytes)");
        assert_eq!(Template::parse_bytes(notation).unwrap(), Template::literal(&bytes));
    }
}
