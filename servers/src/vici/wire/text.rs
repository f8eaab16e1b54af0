//! The text form of messages and packets.

use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

use super::element::Nesting;
use super::{Element, Message, Packet, PacketType, ParseError, printable};
use crate::text::{Quoted, unquote};

/// Deeper sections are indented no further, so that the text stays linear in the message.
const MAX_INDENT: usize = 16;

struct Name<'a>(&'a str);

fn is_name_char(c: char) -> bool {
    c.is_ascii_graphic() && !matches!(c, '"' | '=' | '{' | '}' | '[' | ']')
}

impl Display for Name<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match !self.0.is_empty() && self.0.chars().all(is_name_char) {
            true => f.write_str(self.0),
            false => Quoted(self.0.as_bytes()).fmt(f),
        }
    }
}

struct Value<'a>(&'a [u8]);

impl Display for Value<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let ambiguous = matches!(self.0, [] | [b' ' | b'"', ..] | [.., b' '] | [b']']);
        match printable(self.0) {
            Some(text) if !ambiguous => f.write_str(text),
            _ => Quoted(self.0).fmt(f),
        }
    }
}

impl Display for Message {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut depth = 0;
        for (index, element) in self.elements().enumerate() {
            if matches!(element, Element::SectionEnd | Element::ListEnd) {
                depth -= 1;
            }
            let newline = if index == 0 { "" } else { "\n" };
            write!(f, "{newline}{:1$}", "", 2 * MAX_INDENT.min(depth))?;
            match element {
                Element::SectionStart(name) => write!(f, "{} {{", Name(name)),
                Element::SectionEnd => f.write_str("}"),
                Element::KeyValue(key, value) => write!(f, "{} = {}", Name(key), Value(value)),
                Element::ListStart(name) => write!(f, "{} [", Name(name)),
                Element::ListItem(item) => Value(item).fmt(f),
                Element::ListEnd => f.write_str("]"),
            }?;
            if matches!(element, Element::SectionStart(_) | Element::ListStart(_)) {
                depth += 1;
            }
        }
        Ok(())
    }
}

impl Display for Packet {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.packet_type().fmt(f)?;
        if let Some(name) = self.name() {
            write!(f, " {}", Name(name))?;
        }
        match self.message() {
            Some(message) if !message.is_empty() => write!(f, "\n{message}"),
            _ => Ok(()),
        }
    }
}

/// The lines that hold something, trimmed, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..).zip(text.lines().map(str::trim_ascii)).filter(|(_, line)| !line.is_empty())
}

/// A quoted string at the start of `text`, and what follows it.
fn quoted(text: &str) -> Result<(Vec<u8>, &str), String> {
    let (bytes, rest) = unquote(text.as_bytes()).map_err(|error| error.to_string())?;
    Ok((bytes, text[text.len() - rest.len()..].trim_ascii_start()))
}

fn name(text: &str) -> Result<(String, &str), String> {
    if text.starts_with('"') {
        let (bytes, rest) = quoted(text)?;
        return Ok((String::from_utf8(bytes).map_err(|_| "a name must be text")?, rest));
    }
    match text.split_at(text.find(|c| !is_name_char(c)).unwrap_or(text.len())) {
        ("", _) => Err("expected a name".into()),
        (name, rest) => Ok((name.into(), rest.trim_ascii_start())),
    }
}

fn value(text: &str) -> Result<Vec<u8>, String> {
    if !text.starts_with('"') {
        return Ok(text.into());
    }
    match quoted(text)? {
        (bytes, "") => Ok(bytes),
        _ => Err("text follows the closing quote".into()),
    }
}

fn push_line(message: &mut Message, nesting: &mut Nesting, line: &str) -> Result<(), String> {
    let in_list = nesting.in_list;
    let mut push = |element: Element| {
        message.push(element);
        nesting.enter(element).map_err(|error| error.to_string())
    };
    match line {
        "]" => push(Element::ListEnd),
        _ if in_list => push(Element::ListItem(&value(line)?)),
        "}" => push(Element::SectionEnd),
        _ => match name(line)? {
            (name, "{") => push(Element::SectionStart(&name)),
            (name, "[") => push(Element::ListStart(&name)),
            (key, rest) => match rest.strip_prefix('=') {
                Some(rest) => push(Element::KeyValue(&key, &value(rest.trim_ascii_start())?)),
                None => Err("expected `= value`, `{` or `[` after the name".into()),
            },
        },
    }
}

fn message<'a>(lines: impl Iterator<Item = (usize, &'a str)>) -> Result<Message, ParseError> {
    let mut message = Message::new();
    let mut nesting = Nesting::default();
    let mut last = 1;
    for (line, text) in lines {
        push_line(&mut message, &mut nesting, text)
            .map_err(|problem| ParseError { line, problem })?;
        last = line;
    }
    nesting.finish().map_err(|error| ParseError { line: last, problem: error.to_string() })?;
    Ok(message)
}

impl FromStr for Message {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        message(lines(text))
    }
}

impl FromStr for Packet {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let mut lines = lines(text).peekable();
        let (line, head) = lines.next().unwrap_or((1, ""));
        let fail = |problem| ParseError { line, problem };
        let (word, rest) = head.split_once(' ').unwrap_or((head, ""));
        let Some(&(kind, _)) = PacketType::ALL.iter().find(|(_, name)| *name == word) else {
            let known = PacketType::ALL.map(|(_, name)| name).join(", ");
            return Err(fail(format!("{} is none of {known}", Quoted(word.as_bytes()))));
        };
        let (name, rest) = match kind.has_name() {
            true => name(rest.trim_ascii_start()).map_err(fail)?,
            false => (String::new(), rest),
        };
        if !rest.is_empty() {
            return Err(fail(format!("unexpected {} after {kind}", Quoted(rest.as_bytes()))));
        }
        if let (false, Some(&(line, _))) = (kind.has_message(), lines.peek()) {
            return Err(ParseError { line, problem: format!("{kind} carries no message") });
        }
        Ok(Self::from_parts(kind, name, message(lines)?))
    }
}
