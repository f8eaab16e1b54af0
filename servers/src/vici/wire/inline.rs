//! Several elements on one line of the text form, as in `gw { remote_addrs = [a, b] }`.

use super::element::Nesting;
use super::text::{name, quoted};
use super::{Element, Message};
use crate::text::{Quoted, clip};

const SEPARATORS: [char; 4] = [' ', '\t', ',', ';'];
const QUOTE_IT: &str = "put a value that holds spaces or commas in double quotes";

/// Whether what follows a `=` is meant as a list, unlike `[::1]:500` or `[IKE] started`.
pub(super) fn opens_list(text: &str) -> bool {
    let Some(inner) = text.strip_prefix('[') else { return false };
    let (items, rest) = split_outside_brackets(inner, |_| false);
    let Some(rest) = rest.strip_prefix(']').map(str::trim_ascii_start) else { return true };
    items.contains([',', '"'])
        || rest.is_empty()
        || rest.starts_with([',', ';', '}', '#'])
        || name(rest).is_ok_and(|(_, rest)| rest.starts_with(['=', '{', '[']))
}

/// Splits where `is_end` holds, or at a bracket or brace that closes one opened before `text`.
fn split_outside_brackets(text: &str, is_end: impl Fn(char) -> bool) -> (&str, &str) {
    let mut depth = 0_usize;
    for (at, character) in text.char_indices() {
        match character {
            '[' | '{' => depth += 1,
            ']' | '}' if depth > 0 => depth -= 1,
            ']' | '}' => return text.split_at(at),
            _ if is_end(character) => return text.split_at(at),
            _ => {}
        }
    }
    (text, "")
}

fn shown(text: &str) -> String {
    Quoted(clip(text, 40).as_bytes()).to_string()
}

/// A message as far as it has been read.
#[derive(Default)]
pub(super) struct Reader {
    pub(super) message: Message,
    pub(super) nesting: Nesting,
    /// The open list has commas between its items, instead of a whole line for each.
    pub(super) is_in_comma_list: bool,
}

impl Reader {
    pub(super) fn push(&mut self, element: Element) -> Result<(), String> {
        self.message.push(element);
        self.nesting.enter(element).map_err(|error| error.to_string())
    }

    pub(super) fn read(&mut self, mut line: &str) -> Result<(), String> {
        while !line.is_empty() {
            let rest = if self.is_in_comma_list { self.item(line) } else { self.element(line) };
            line = rest?.trim_start_matches(SEPARATORS);
        }
        Ok(())
    }

    fn element<'a>(&mut self, text: &'a str) -> Result<&'a str, String> {
        if let Some(rest) = text.strip_prefix('}') {
            return self.push(Element::SectionEnd).map(|()| rest);
        }
        let (key, rest) = name(text).map_err(|problem| format!("{problem} at {}", shown(text)))?;
        match rest.split_at_checked(1).map(|(mark, rest)| (mark, rest.trim_ascii_start())) {
            Some(("{", rest)) => self.push(Element::SectionStart(&key)).map(|()| rest),
            Some(("[", rest)) => {
                self.is_in_comma_list = !rest.is_empty();
                self.push(Element::ListStart(&key)).map(|()| rest)
            }
            Some(("=", rest)) if rest.starts_with('[') => {
                self.is_in_comma_list = true;
                self.push(Element::ListStart(&key)).map(|()| &rest[1..])
            }
            Some(("=", rest)) => {
                let (value, rest) = value(rest)?;
                self.push(Element::KeyValue(&key, &value)).map(|()| rest)
            }
            _ => Err(format!("expected `= value`, `{{` or `[` after {}; {QUOTE_IT}", shown(&key))),
        }
    }

    fn item<'a>(&mut self, text: &'a str) -> Result<&'a str, String> {
        if let Some(rest) = text.strip_prefix(']') {
            self.is_in_comma_list = false;
            return self.push(Element::ListEnd).map(|()| rest);
        }
        let (item, rest) = if text.starts_with('"') {
            quoted(text)?
        } else {
            match split_outside_brackets(text, |c| c == ',' || c.is_ascii_whitespace()) {
                ("", _) => return Err(format!("expected an item or `]` at {}", shown(text))),
                (word, rest) => (word.into(), rest.trim_ascii_start()),
            }
        };
        if !rest.is_empty() && !rest.starts_with([',', ']']) {
            return Err(format!("expected `,` or `]` at {}; {QUOTE_IT}", shown(rest)));
        }
        self.push(Element::ListItem(&item)).map(|()| rest)
    }
}

/// A quoted string or one word, and what follows it.
fn value(text: &str) -> Result<(Vec<u8>, &str), String> {
    if text.starts_with('"') {
        return quoted(text);
    }
    let (word, rest) = split_outside_brackets(text, |c| c == ';' || c.is_ascii_whitespace());
    let (word, rest) = (word.trim_end_matches(SEPARATORS), rest.trim_ascii_start());
    let is_last = rest.is_empty() || rest.starts_with(['}', ';']);
    if word.is_empty() || word.starts_with('{') {
        return Err("expected a value after `=`; a section has no `=`, and no value is \"\"".into());
    }
    // `id = C=CH, O=org` could be one key or two.
    if word.contains('{') || word.contains('=') && (!is_last || word.contains(SEPARATORS)) {
        return Err("a value that holds `=` or `{` needs double quotes here".into());
    }
    Ok((word.into(), rest))
}
