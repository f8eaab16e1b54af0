use std::fmt;
use std::str::FromStr;

use anyhow::{Context, Error, Result, bail};
use wiredouble::text::nearest;

/// Which bytes a hole takes, and how few.
#[derive(Debug)]
pub(super) struct Class {
    name: &'static str,
    pub(super) least: usize,
    pub(super) takes: fn(u8) -> bool,
}

static CLASSES: [Class; 9] = [
    Class { name: "digits", least: 1, takes: |b| b.is_ascii_digit() },
    Class { name: "integer", least: 1, takes: |b| b.is_ascii_digit() || b == b'-' },
    Class { name: "number", least: 1, takes: |b| b.is_ascii_digit() || b == b'-' || b == b'.' },
    Class { name: "hex", least: 1, takes: |b| matches!(b, b'0'..=b'9' | b'a'..=b'f') },
    Class { name: "letters", least: 1, takes: |b| b.is_ascii_lowercase() },
    Class { name: "word", least: 1, takes: |b| !b.is_ascii_whitespace() },
    Class { name: "spaces", least: 0, takes: |b| b == b' ' },
    Class { name: "line", least: 0, takes: |b| b != b'\n' },
    Class { name: "text", least: 0, takes: |_| true },
];

impl PartialEq for Class {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for Class {}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Run { class: &'static Class, length: Option<usize> },
    OneOf(Vec<String>),
}

impl Kind {
    pub(super) fn anything(length: Option<usize>) -> Self {
        Self::Run { class: &CLASSES[CLASSES.len() - 1], length }
    }

    /// Some text of this kind, to show in place of a hole that nothing matched.
    pub(super) fn example(&self) -> Vec<u8> {
        match self {
            Self::OneOf(choices) => choices[0].clone().into_bytes(),
            Self::Run { class, length } => {
                let byte = b"0a ".iter().copied().find(|byte| (class.takes)(*byte));
                vec![byte.unwrap_or(b'?'); length.unwrap_or(1)]
            }
        }
    }
}

impl FromStr for Kind {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text.contains('|') {
            return Ok(Self::OneOf(text.split('|').map(String::from).collect()));
        }
        let (name, length) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
        let Some(class) = CLASSES.iter().find(|class| class.name == name) else {
            let guess = nearest(name, CLASSES.iter().map(|class| class.name)).unwrap_or_default();
            bail!("`{name}` is not a kind of hole; did you mean {guess}?");
        };
        let length = (!length.is_empty()).then(|| length.parse::<u16>()).transpose();
        let length = length.context("after a hole's kind comes only its length, up to 65535")?;
        Ok(Self::Run { class, length: length.map(usize::from) })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OneOf(choices) => f.write_str(&choices.join("|")),
            Self::Run { class, length: None } => f.write_str(class.name),
            Self::Run { class, length: Some(length) } => write!(f, "{} {length}", class.name),
        }
    }
}
