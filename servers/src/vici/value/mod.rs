//! The values of options, read with all of charon's leniency and written as it writes them.

mod address;
mod identity;
mod name;
mod number;
mod regex;
mod selector;
mod services;

pub(super) use address::{Host, address_bits, address_width, host, range, subnet, with_bits};
pub(super) use identity::{Identity, Kind, lenient_hex};
pub(super) use number::{Mark, UNIQUE, UNIQUE_PER_DIRECTION, leading_integer};
pub(super) use regex::Flaw;
pub(super) use selector::{Selector, without_redundant};

use super::profile::Release;
use super::wire::printable;

/// How much charon reads of most text values. It silently drops the rest.
pub(super) const TEXT_LENGTH: usize = 511;

/// A value from a request. Each method gives `None` where charon finds it invalid.
#[derive(Clone, Copy, Debug)]
pub(super) struct Value<'a> {
    pub(super) bytes: &'a [u8],
    pub(super) release: &'static Release,
}

impl<'a> Value<'a> {
    pub(super) fn text(self) -> Option<&'a str> {
        printable(self.bytes)
    }

    /// The text, cut to `length` bytes.
    pub(super) fn text_within(self, length: usize) -> Option<&'a str> {
        self.text().map(|text| &text[..text.len().min(length)])
    }

    /// The one of `words` that this is, in any case.
    pub(super) fn one_of(self, words: &[&'static str]) -> Option<&'static str> {
        words.iter().copied().find(|word| word.as_bytes().eq_ignore_ascii_case(self.bytes))
    }

    /// What `table` gives for this word, in any case.
    pub(super) fn look_up<T: Copy>(self, table: &[(&str, T)]) -> Option<T> {
        let found = table.iter().find(|(word, _)| word.as_bytes().eq_ignore_ascii_case(self.bytes));
        found.map(|&(_, meaning)| meaning)
    }

    pub(super) fn boolean(self) -> Option<bool> {
        let yes = self.one_of(&["yes", "true", "enabled", "1"]).map(|_| true);
        yes.or(self.one_of(&["no", "false", "disabled", "0"]).map(|_| false))
    }

    pub(super) fn identity(self) -> Option<Identity> {
        Some(Identity::parse(self.text_within(TEXT_LENGTH)?, self.release))
    }
}

#[cfg(test)]
impl<'a> Value<'a> {
    /// `text` as the default release reads it.
    fn of(text: &'a str) -> Self {
        Self { bytes: text.as_bytes(), release: super::Profile::default().release() }
    }
}

/// `text` without `prefix`, which may be in any case.
pub(super) fn strip_prefix<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = text.split_at_checked(prefix.len())?;
    start.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// The words between separators, trimmed and never empty, unless quotes say otherwise.
pub(super) fn tokens(mut text: &str, separator: char) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start_matches([' ', separator]);
        let first = text.chars().next()?;
        let quoted = matches!(first, '"' | '\'').then(|| text[1..].split_once(first)).flatten();
        let (token, rest) = quoted.unwrap_or_else(|| {
            let (token, rest) = text.split_once(separator).unwrap_or((text, ""));
            (token.trim_end_matches(' '), rest)
        });
        text = rest;
        Some(token)
    })
}
