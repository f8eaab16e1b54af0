//! The one place that reads the text files which users write.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::DeserializeOwned;
use toml_edit::Document;
use toml_parser::{Expected, ParseError, Source, parser};
use wiredouble::text::nearest;

const LARGEST_FILE: u64 = 256 << 20;
/// As deep as toml_edit goes.
const DEEPEST_TOML: u32 = 80;

/// Reads a whole file, up to a limit, so that a device or a wrong path cannot exhaust memory.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    File::open(path)
        .map_err(anyhow::Error::from)
        .and_then(read_all)
        .with_context(|| format!("cannot read {}", path.display()))
}

pub(crate) fn read_all(source: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(LARGEST_FILE + 1).read_to_end(&mut bytes)? as u64 > LARGEST_FILE {
        bail!("it is larger than {} MiB", LARGEST_FILE >> 20);
    }
    Ok(bytes)
}

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in LF.
pub(crate) fn read_text(path: &Path) -> Result<String> {
    decode_text(&read_bytes(path)?).with_context(|| format!("cannot read {}", path.display()))
}

pub(crate) fn decode_text(bytes: &[u8]) -> Result<String> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => bail!("it is UTF-32; save it as UTF-8"),
        // With no mark, the NUL beside the first ASCII character tells the byte order.
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => decode_utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => decode_utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line = line_at(bytes, error.utf8_error().valid_up_to());
            anyhow!("line {line} is not UTF-8; save the file as UTF-8")
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String> {
    let (pairs, odd) = bytes.as_chunks();
    let text = char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>();
    text.ok().filter(|_| odd.is_empty()).context("it begins like UTF-16 but is not valid UTF-16")
}

/// The line, counted from 1, of the byte at `offset`.
pub(crate) fn line_at(text: &[u8], offset: usize) -> usize {
    1 + text.iter().take(offset).filter(|byte| **byte == b'\n').count()
}

/// Parses TOML that has `format = 1`.
pub(crate) fn parse_document<'a>(name: &str, text: &'a str) -> Result<Document<&'a str>> {
    let at = |span, message: &str| mistake(name, text, span, message);
    let unparsed = |span: Option<Range<usize>>, message: &str| {
        let line = line_at(text.as_bytes(), span.as_ref().map_or(0, |span| span.start));
        let hint = text.lines().nth(line - 1).and_then(pasting_hint);
        at(span, &[message, &hint.unwrap_or_default()].concat())
    };
    if let Some(error) = syntax_error(text) {
        let span = error.unexpected().map(|span| span.start()..span.end());
        return Err(unparsed(span, &describe(&error)));
    }
    let document =
        Document::parse(text).map_err(|error| unparsed(error.span(), error.message()))?;
    match document.get("format") {
        Some(format) if format.as_integer() == Some(1) => Ok(document),
        Some(format) if format.is_str() => {
            Err(at(format.span(), "write `format = 1` without quotes"))
        }
        Some(format) => Err(at(format.span(), "this release reads only `format = 1`")),
        None => Err(at(None, "the file must begin with `format = 1`")),
    }
}

/// toml_edit reads on after such an error, and can then panic. So its parser first runs alone.
fn syntax_error(text: &str) -> Option<ParseError> {
    let (source, mut events, mut first) = (Source::new(text), (), None);
    let mut spacing = parser::ValidateWhitespace::new(&mut events, source);
    let mut nesting = parser::RecursionGuard::new(&mut spacing, DEEPEST_TOML);
    parser::parse_document(&source.lex().into_vec(), &mut nesting, &mut first);
    first
}

fn describe(error: &ParseError) -> String {
    let word = |expected: &Expected| match *expected {
        Expected::Literal("\n") => Some("newline".into()),
        Expected::Literal(text) => Some(format!("`{text}`")),
        Expected::Description(text) => Some(text.into()),
        _ => None,
    };
    let expected = Vec::from_iter(error.expected().unwrap_or_default().iter().filter_map(word));
    let joint = if expected.is_empty() { "" } else { ", expected " };
    [error.description(), joint, &expected.join(", ")].concat()
}

/// What copying from a page or a word processor may have left on a line that does not parse.
fn pasting_hint(line: &str) -> Option<String> {
    if line.starts_with("```") {
        return Some("; remove the Markdown fence".into());
    }
    let is_lookalike =
        |c: &char| !c.is_ascii() && (c.is_whitespace() || "‘’“”\u{200b}".contains(*c));
    let found = u32::from(line.chars().find(is_lookalike)?);
    Some(format!("; the line has U+{found:04X}, so retype its spaces and quotes"))
}

/// [`parse_document`], into a `T`.
pub(crate) fn parse_toml<T: DeserializeOwned>(name: &str, text: &str) -> Result<T> {
    T::deserialize(toml_edit::de::Deserializer::from(parse_document(name, text)?))
        .map_err(|error| mistake(name, text, error.span(), error.message()))
}

/// A mistake in the file `name` as one line: file, line, and the nearest valid key.
pub(crate) fn mistake(
    name: &str,
    text: &str,
    span: Option<Range<usize>>,
    message: &str,
) -> anyhow::Error {
    let line = line_at(text.as_bytes(), span.map_or(0, |span| span.start));
    anyhow!("{name}:{line}: {}", with_suggestion(message).replace('\n', "; "))
}

/// Turns serde's "unknown field `a`, expected one of `b`, `c`" into a suggestion.
pub(crate) fn with_suggestion(message: &str) -> String {
    let what = match message.split_once(" `") {
        Some(("unknown field", _)) => "key",
        Some(("unknown variant", _)) => "value",
        Some(("missing field", key)) => return format!("the key `{key} is missing"),
        _ => return message.into(),
    };
    let mut words = message.split('`').skip(1).step_by(2);
    let unknown = words.next().unwrap_or_default();
    let valid: Vec<_> = words.collect();
    match nearest(unknown, valid.iter().copied()) {
        Some(guess) => format!(
            "unknown {what} `{unknown}`; did you mean `{guess}`? Valid here: {}",
            valid.join(", ")
        ),
        None => message.into(),
    }
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(unit).collect()
    }

    #[rstest]
    #[case(b"a = 'caf\xc3\xa9'\n".to_vec())]
    #[case(b"\xef\xbb\xbfa = 'caf\xc3\xa9'\r\n".to_vec())]
    #[case(utf16("\u{feff}a = 'café'\r\n", u16::to_le_bytes))]
    #[case(utf16("\u{feff}a = 'café'\n", u16::to_be_bytes))]
    #[case(utf16("a = 'café'\r", u16::to_le_bytes))]
    fn every_way_of_saving_reads_the_same(#[case] bytes: Vec<u8>) {
        assert_eq!(decode_text(&bytes).unwrap(), "a = 'café'\n");
    }

    #[rstest]
    #[case("format =\u{a0}1", "U+00A0")]
    #[case("format = 1\nprotocol = “vici”", "U+201C")]
    #[case("```toml\nformat = 1\n```", "Markdown fence")]
    #[case("format = '1'", "without quotes")]
    fn what_pasting_leaves_is_named(#[case] text: &str, #[case] cause: &str) {
        let error = parse_document("f", text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }

    #[test]
    fn a_key_below_a_broken_value_hides_no_mistake() {
        let error = parse_document("f", "format = 1\na == 1\na.b = 1").unwrap_err();
        assert_eq!(error.to_string(), "f:2: extra `=`");
    }

    #[test]
    fn a_code_page_is_refused_with_its_line() {
        let error = decode_text(b"a = 1\nb = 'caf\xe9'\n").unwrap_err();
        assert_eq!(error.to_string(), "line 2 is not UTF-8; save the file as UTF-8");
    }
}
