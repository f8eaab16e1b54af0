//! Text shared by all protocols: quoting that keeps a peer's bytes plain text, and option values.

use std::fmt::{self, Write};
use std::time::Duration;

use crate::Error;

/// A century: far enough for any test, near enough that adding it to a time cannot overflow.
pub(crate) const LONGEST_DURATION: Duration = Duration::from_secs(100 * 366 * 86400);

/// Shows bytes between double quotes, as printable ASCII with `\\ \" \n \r \t \xNN` escapes.
#[derive(Clone, Copy, Debug)]
pub struct Quoted<'a>(pub &'a [u8]);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for &byte in self.0 {
            match byte {
                b'\\' => f.write_str("\\\\")?,
                b'"' => f.write_str("\\\"")?,
                b'\n' => f.write_str("\\n")?,
                b'\r' => f.write_str("\\r")?,
                b'\t' => f.write_str("\\t")?,
                b' '..=b'~' => f.write_char(char::from(byte))?,
                _ => write!(f, "\\x{byte:02x}")?,
            }
        }
        f.write_char('"')
    }
}

/// Reads what [`Quoted`] writes from the start of `text`, giving the bytes and the rest of `text`.
pub fn unquote(text: &[u8]) -> Result<(Vec<u8>, &[u8]), QuoteError> {
    let fail = |offset, problem| QuoteError { offset, problem };
    if text.first() != Some(&b'"') {
        return Err(fail(0, "expected an opening quote"));
    }
    let mut value = Vec::new();
    let mut at = 1;
    loop {
        let (byte, width) = match &text[at..] {
            [] => return Err(fail(at, "the closing quote is missing")),
            [b'"', rest @ ..] => return Ok((value, rest)),
            [b'\\', byte @ (b'\\' | b'"'), ..] => (*byte, 2),
            [b'\\', b'n', ..] => (b'\n', 2),
            [b'\\', b'r', ..] => (b'\r', 2),
            [b'\\', b't', ..] => (b'\t', 2),
            [b'\\', b'x', high, low, ..] => {
                let mut byte = [0];
                hex::decode_to_slice([*high, *low], &mut byte)
                    .map_err(|_| fail(at, "\\x needs two hex digits"))?;
                (byte[0], 4)
            }
            [b'\\', ..] => return Err(fail(at, r#"the escapes are \\ \" \n \r \t and \xNN"#)),
            [byte, ..] => (*byte, 1),
        };
        value.push(byte);
        at += width;
    }
}

/// Why [`unquote`] refused its input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QuoteError {
    offset: usize,
    problem: &'static str,
}

impl fmt::Display for QuoteError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} at byte {} of the string", self.problem, self.offset)
    }
}

impl std::error::Error for QuoteError {}

/// Shows text with every control character but LF and tab escaped, so that a terminal obeys none.
#[derive(Clone, Copy, Debug)]
pub struct Printable<'a>(pub &'a [u8]);

impl fmt::Display for Printable<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                match character {
                    '\n' | '\t' => f.write_char(character)?,
                    '\0'..='\x1f' | '\x7f' => write!(f, "\\x{:02x}", u32::from(character))?,
                    // C1 controls, line separators, direction overrides and non-characters.
                    '\u{80}'..='\u{9f}'
                    | '\u{2028}'..='\u{202e}'
                    | '\u{2066}'..='\u{2069}'
                    | '\u{fffe}'..='\u{ffff}' => write!(f, "{}", character.escape_unicode())?,
                    _ => f.write_char(character)?,
                }
            }
            for byte in chunk.invalid() {
                write!(f, "\\x{byte:02x}")?;
            }
        }
        Ok(())
    }
}

/// `text`, or its first `most` bytes and a mark that there was more.
pub(crate) fn clip<T: AsRef<str> + Into<String>>(text: T, most: usize) -> String {
    let whole = text.as_ref();
    if whole.len() <= most {
        text.into()
    } else {
        format!("{}...", &whole[..whole.floor_char_boundary(most)])
    }
}

/// Reads a duration with its unit: `250ms`, `1.5s`, `10m`, `2h`.
pub fn parse_duration(text: &str) -> Result<Duration, Error> {
    let unit_at = text.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(text.len());
    let (number, unit) = text.split_at(unit_at);
    let seconds_per_unit = match unit {
        "us" => Some(1e-6),
        "ms" => Some(1e-3),
        "s" => Some(1.0),
        "m" => Some(60.0),
        "h" => Some(3600.0),
        "d" => Some(86400.0),
        _ => None,
    };
    (number.trim().parse::<f64>().ok().zip(seconds_per_unit))
        .and_then(|(count, scale)| Duration::try_from_secs_f64(count * scale).ok())
        .filter(|duration| *duration <= LONGEST_DURATION)
        .ok_or_else(|| {
            let text = Quoted(text.as_bytes());
            Error::Invalid(format!("{text} is not a duration such as 250ms, 1.5s, 10m or 2h"))
        })
}

/// The number of single-byte edits between two texts, judged by their first 200 bytes.
pub fn edit_distance(a: &[u8], b: &[u8]) -> usize {
    let (a, b) = (&a[..a.len().min(200)], &b[..b.len().min(200)]);
    // Levenshtein's table, one row at a time: `row[j]` is the distance from the part of `a` read so
    // far to `b[..j]`.
    let mut row: Vec<usize> = (0..=b.len()).collect();
    for (i, x) in a.iter().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, y) in b.iter().enumerate() {
            let best = (diagonal + usize::from(x != y)).min(row[j] + 1).min(row[j + 1] + 1);
            diagonal = std::mem::replace(&mut row[j + 1], best);
        }
    }
    row[b.len()]
}

/// The candidate that `word` is most likely a misspelling of, in whatever case.
///
/// ```
/// assert_eq!(wiredouble::text::nearest("STUB", ["a", "stubs"]), Some("stubs"));
/// ```
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let folded = |text: &str| text.as_bytes().to_ascii_lowercase();
    let word = folded(word);
    candidates.into_iter().min_by_key(|other| edit_distance(&word, &folded(other)))
}
