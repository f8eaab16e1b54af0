//! Cuts one source into tokens.

use super::report;
use super::{Failure, Parsed, Source};
use crate::varnish::profile::Release;

/// The most tokens in a program with all its includes.
pub(super) const MOST_TOKENS: usize = 2_000_000;

const PAIRS: [&str; 15] =
    ["++", "--", "&&", "||", "<=", "==", "!=", ">=", ">>", "<<", "+=", "-=", "*=", "/=", "!~"];

const DELIMITED: [(&str, &str, &str, Kind); 4] = [
    ("\"\"\"", "\"\"\"", "long-string", Kind::Text),
    ("{\"", "\"}", "long-string", Kind::Text),
    ("\"", "\"", "string", Kind::Text),
    ("C{", "}C", "inline C source", Kind::InlineC),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Name,
    Integer,
    Real,
    Text,
    Blob,
    InlineC,
    Operator,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token {
    pub(super) kind: Kind,
    pub(super) source: u16,
    pub(super) start: u32,
    pub(super) end: u32,
}

impl Token {
    pub(super) fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// What stands between the quotes of a string token.
pub(super) fn unquoted(token: &str) -> &str {
    let quotes = DELIMITED.iter().find(|(open, ..)| token.starts_with(open));
    let width = quotes.map_or(0, |(open, ..)| open.len());
    token.get(width..token.len().saturating_sub(width)).unwrap_or_default()
}

struct Lexer<'a> {
    source: &'a Source,
    release: &'a Release,
    at: usize,
}

/// The tokens of `source`, the last of them [`Kind::End`].
pub(super) fn lex(source: &Source, index: u16, release: &Release) -> Parsed<Vec<Token>> {
    let mut lexer = Lexer { source, release, at: 0 };
    let mut tokens = Vec::new();
    while tokens.len() < MOST_TOKENS {
        lexer.skip_blanks()?;
        let (kind, length) = lexer.measure()?;
        let (start, end) = (lexer.at as u32, (lexer.at + length) as u32);
        tokens.push(Token { kind, source: index, start, end });
        if kind == Kind::End {
            return Ok(tokens);
        }
        lexer.at += length;
    }
    Err(Failure::past_limit("tokens", MOST_TOKENS))
}

/// Most tries fail at the first byte, which is much cheaper to look at than the whole.
fn begins_with(text: &str, start: &str) -> bool {
    text.as_bytes().first() == start.as_bytes().first() && text.starts_with(start)
}

fn run(text: &str, fits: impl Fn(&u8) -> bool) -> usize {
    text.bytes().take_while(fits).count()
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.source.text[self.at..]
    }

    fn fail<T>(&self, message: &str, length: usize) -> Parsed<T> {
        Err(format!("{message}\n{}", report::point(self.source, self.at..self.at + length)).into())
    }

    fn skip_blanks(&mut self) -> Parsed {
        loop {
            self.at += run(self.rest(), |byte| matches!(byte, b' ' | b'\t'..=b'\r'));
            let rest = self.rest();
            if rest.starts_with('#') || rest.starts_with("//") {
                self.at += run(rest, |&byte| byte != b'\n');
                continue;
            }
            let Some(comment) = rest.strip_prefix("/*") else { return Ok(()) };
            match comment.as_bytes().windows(2).position(|pair| pair == b"/*" || pair == b"*/") {
                None => return self.fail("Unterminated /* ... */ comment, starting at", 2),
                Some(end) if comment[end..].starts_with('*') => self.at += end + 4,
                // The compiler refuses a `/*` inside a comment.
                Some(inner) => {
                    let inner =
                        report::point(self.source, self.at + inner + 2..self.at + inner + 4);
                    let failure = self.fail("/* ... */ comment contains /*", 2);
                    return failure.map_err(|failure| failure.followed_by(inner));
                }
            }
        }
    }

    fn measure(&self) -> Parsed<(Kind, usize)> {
        let rest = self.rest();
        if let Some(&(open, close, what, kind)) =
            DELIMITED.iter().find(|(open, ..)| begins_with(rest, open))
        {
            let inside = rest[open.len()..].split_once(close).map(|(inside, _)| inside);
            // Only a string between single `"` marks must end on its line.
            return match inside.filter(|inside| open.len() > 1 || !inside.contains(['\r', '\n'])) {
                Some(inside) => Ok((kind, inside.len() + 2 * open.len())),
                None => self.fail(&format!("Unterminated {what}, starting at"), open.len()),
            };
        }
        match rest.chars().next() {
            None => Ok((Kind::End, 0)),
            Some(':') => self.measure_blob(),
            Some('0'..='9') => self.measure_number(),
            Some('a'..='z' | 'A'..='Z') => Ok((
                Kind::Name,
                run(rest, |byte| byte.is_ascii_alphanumeric() || b"_-".contains(byte)),
            )),
            Some(_) if PAIRS.iter().any(|pair| begins_with(rest, pair)) => Ok((Kind::Operator, 2)),
            Some(single) if "{}()*+-/%><=;!&.|~,".contains(single) => Ok((Kind::Operator, 1)),
            Some(other) => self.fail("Syntax error at", other.len_utf8()),
        }
    }

    fn measure_number(&self) -> Parsed<(Kind, usize)> {
        let whole = run(self.rest(), u8::is_ascii_digit);
        let Some(after_point) = self.rest()[whole..].strip_prefix('.') else {
            return match self.rest()[whole..].chars().next() {
                _ if whole > 15 => self.fail("Too many digits for integer.", whole),
                Some(e @ ('e' | 'E')) if self.release.refuses_integer_exponents => {
                    self.fail(&format!("Unexpected character '{e}'."), whole + 1)
                }
                _ => Ok((Kind::Integer, whole)),
            };
        };
        let decimals = run(after_point, u8::is_ascii_digit);
        let length = whole + 1 + decimals;
        match after_point[decimals..].chars().next() {
            _ if whole > 12 || decimals > 3 => self.fail("Too many digits for real.", length),
            Some(e @ ('e' | 'E')) => self.fail(&format!("Unexpected character '{e}'."), length + 1),
            _ => Ok((Kind::Real, length)),
        }
    }

    fn measure_blob(&self) -> Parsed<(Kind, usize)> {
        let inside = &self.rest()[1..];
        let digits = run(inside, |byte| byte.is_ascii_alphanumeric() || b"+/".contains(byte));
        let padding = run(&inside[digits..], |&byte| byte == b'=');
        let padding = if digits % 4 < 2 { 0 } else { padding.min(4 - digits % 4) };
        let length = digits + padding + 2;
        // The digits whose bits beyond the last whole byte are all zero.
        let clean_ends = if digits % 4 == 2 { "AQgw" } else { "AEIMQUYcgkosw048" };
        let has_spare_bits = padding > 0 && !clean_ends.contains(&inside[digits - 1..digits]);
        match inside[digits + padding..].chars().next() {
            next if next != Some(':') && inside[digits + padding..].chars().nth(1).is_none() => {
                self.fail("Missing colon at end of BLOB:", length)
            }
            _ if has_spare_bits => self.fail("Illegal BLOB character:", length - padding - 1),
            Some(':') if (digits + padding).is_multiple_of(4) => Ok((Kind::Blob, length)),
            Some(':') => self.fail("BLOB must have n*4 base64 characters", length),
            Some('=') => self.fail("Wrong padding ('=') in BLOB:", length),
            _ => self.fail("Illegal BLOB character:", length),
        }
    }
}
