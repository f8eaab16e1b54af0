//! The quoting that keeps a peer's bytes plain text in journals, vectors and terminals.

use std::fmt::{self, Write};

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
