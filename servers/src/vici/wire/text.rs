//! The text form of messages and packets.

use std::fmt::{self, Display, Formatter};
use std::str::FromStr;

use super::inline::{self, Reader};
use super::{Element, Message, Packet, PacketType, ParseError, printable};
use crate::text::{Quoted, unquote};

/// Deeper sections are indented no further, so that the text stays linear in the message.
const MAX_INDENT: usize = 16;

/// How `key = [a, b]` is understood.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// As a list, and a line may hold several elements.
    Free,
    /// As a string, like all else that follows `=`. Stored files are in this form.
    Exact,
}

struct Text<'a, T>(&'a T, Form);

struct Name<'a>(&'a str);

pub(super) fn is_name_char(c: char) -> bool {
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
        Text(self, Form::Free).fmt(f)
    }
}

impl Display for Packet {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Text(self, Form::Free).fmt(f)
    }
}

impl Display for Text<'_, Message> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(message, form) = *self;
        let mut depth = 0;
        for (index, element) in message.elements().enumerate() {
            if matches!(element, Element::SectionEnd | Element::ListEnd) {
                depth -= 1;
            }
            let newline = if index == 0 { "" } else { "\n" };
            write!(f, "{newline}{:1$}", "", 2 * MAX_INDENT.min(depth))?;
            match element {
                Element::SectionStart(name) => write!(f, "{} {{", Name(name)),
                Element::SectionEnd => f.write_str("}"),
                Element::KeyValue(key, value)
                    if form == Form::Free && printable(value).is_some_and(inline::opens_list) =>
                {
                    write!(f, "{} = {}", Name(key), Quoted(value))
                }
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

impl Display for Text<'_, Packet> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let Self(packet, form) = *self;
        packet.packet_type().fmt(f)?;
        if let Some(name) = packet.name() {
            write!(f, " {}", Name(name))?;
        }
        match packet.message() {
            Some(message) if !message.is_empty() => write!(f, "\n{}", Text(message, form)),
            _ => Ok(()),
        }
    }
}

/// The lines that hold something, trimmed, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let text = text.trim_start_matches('\u{feff}');
    (1..).zip(text.lines().map(str::trim_ascii)).filter(|(_, line)| !line.is_empty())
}

/// A quoted string at the start of `text`, and what follows it.
pub(super) fn quoted(text: &str) -> Result<(Vec<u8>, &str), String> {
    let (bytes, rest) = unquote(text.as_bytes()).map_err(|error| error.to_string())?;
    Ok((bytes, text[text.len() - rest.len()..].trim_ascii_start()))
}

pub(super) fn name(text: &str) -> Result<(String, &str), String> {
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

fn read_line(reader: &mut Reader, line: &str, form: Form) -> Result<(), String> {
    let is_free = form == Form::Free;
    match line {
        _ if reader.is_in_comma_list => reader.read(line),
        "]" => reader.push(Element::ListEnd),
        _ if reader.nesting.in_list => reader.push(Element::ListItem(&value(line)?)),
        "}" => reader.push(Element::SectionEnd),
        _ if is_free && line.starts_with('}') => reader.read(line),
        _ => match name(line)? {
            (name, "{") => reader.push(Element::SectionStart(&name)),
            (name, "[") => reader.push(Element::ListStart(&name)),
            (key, rest) => match rest.strip_prefix('=').map(str::trim_ascii_start) {
                Some(rest) if is_free && inline::opens_list(rest) => reader.read(line),
                Some(rest) => match value(rest) {
                    Ok(value) => reader.push(Element::KeyValue(&key, &value)),
                    Err(problem) if is_free => reader.read(line).or(Err(problem)),
                    Err(problem) => Err(problem),
                },
                None if is_free && rest.starts_with(['{', '[']) => reader.read(line),
                None => Err("expected `= value`, `{` or `[` after the name".into()),
            },
        },
    }
}

fn message<'a>(
    lines: impl Iterator<Item = (usize, &'a str)>,
    form: Form,
) -> Result<Message, ParseError> {
    let mut reader = Reader::default();
    let (mut last, mut hint) = (1, "");
    for (line, text) in lines {
        read_line(&mut reader, text, form).map_err(|problem| ParseError { line, problem })?;
        last = line;
        if text.ends_with('}') && name(text).is_ok_and(|(_, rest)| rest.starts_with('=')) {
            hint = "; on a line that starts with `key =`, a bare value takes in the `}`";
        }
    }
    let unclosed = |error| ParseError { line: last, problem: format!("{error}{hint}") };
    reader.nesting.finish().map_err(unclosed)?;
    Ok(reader.message)
}

impl FromStr for Message {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        message(lines(text), Form::Free)
    }
}

impl FromStr for Packet {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::read(text, Form::Free)
    }
}

impl Packet {
    /// The text form of vectors and recordings, which leaves a value such as `[a, b]` unquoted.
    pub fn to_exact_text(&self) -> String {
        Text(self, Form::Exact).to_string()
    }

    /// Reads the text form of vectors and recordings: one element to a line, and all that follows
    /// `=` is a string.
    pub fn from_exact_text(text: &str) -> Result<Self, ParseError> {
        Self::read(text, Form::Exact)
    }

    fn read(text: &str, form: Form) -> Result<Self, ParseError> {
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
        Ok(Self::from_parts(kind, name, message(lines, form)?))
    }
}
