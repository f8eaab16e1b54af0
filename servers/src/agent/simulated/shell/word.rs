//! Reads one word with its quoting and expansions.

use std::sync::Arc;

use super::lexer::{End, Lexer, ParseError};
use super::syntax::{Operation, Part, Piece, Word, is_name_byte};
use crate::agent::simulated::held::Held;

const PART_LIMIT: usize = 100_000;

/// What ends a word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Until {
    Blank,
    Quote,
    Brace,
    Parentheses,
    End,
}

fn missing<T>(what: &str) -> Result<T, ParseError> {
    Err(ParseError::Syntax(what.into()))
}

impl Lexer<'_> {
    pub(super) fn word(&mut self, until: Until, is_quoted: bool) -> Result<Word, ParseError> {
        let mut word = Word { parts: Vec::new(), line: self.line };
        let mut open_parentheses = 0_usize;
        loop {
            if word.parts.len() > PART_LIMIT {
                let limit = super::Stop::limit(PART_LIMIT, "parts in one word");
                return Err(limit.into());
            }
            if until == Until::Blank
                && self.rest.first().is_none_or(|b| b" \t\n;&|()<>".contains(b))
            {
                // dash counts a word to the line on which it ends.
                return Ok(Word { line: self.line, ..word });
            }
            let piece = match (self.take(), until) {
                (None, Until::Blank | Until::End) | (Some(b'"'), Until::Quote) => return Ok(word),
                (Some(b'}'), Until::Brace) => return Ok(word),
                (Some(b')'), Until::Parentheses) if open_parentheses == 0 && self.eat(")") => {
                    return Ok(word);
                }
                (None, Until::Quote) => return missing("Unterminated quoted string"),
                (None, Until::Brace) => return missing("Missing '}'"),
                (None, Until::Parentheses) => return missing("Missing '))'"),
                (Some(b'\\'), _) => {
                    self.escape(&mut word, until, is_quoted)?;
                    continue;
                }
                (Some(b'\''), _) if !is_quoted => {
                    self.single_quoted(&mut word)?;
                    continue;
                }
                (Some(b'"'), Until::Blank | Until::Brace) => {
                    let inside = self.word(Until::Quote, true)?;
                    // `""` must leave a part, or it would make no field.
                    if inside.parts.is_empty() {
                        self.append(&mut word, b"", true)?;
                    }
                    word.parts.extend(inside.parts);
                    continue;
                }
                (Some(b'`'), _) => self.backquoted(is_quoted)?,
                (Some(b'$'), _) if let Some(piece) = self.expansion(is_quoted)? => piece,
                (Some(byte), _) => {
                    open_parentheses += usize::from(byte == b'(');
                    open_parentheses = open_parentheses.saturating_sub((byte == b')').into());
                    self.append(&mut word, &[byte], is_quoted)?;
                    continue;
                }
            };
            word.parts.push(Part { piece, is_quoted });
        }
    }

    fn append(&self, word: &mut Word, bytes: &[u8], quoted: bool) -> Result<(), ParseError> {
        match word.parts.last_mut() {
            Some(Part { piece: Piece::Text(text), is_quoted }) if *is_quoted == quoted => {
                text.push(bytes)?;
            }
            _ => word
                .parts
                .push(Part { piece: Piece::Text(self.pool.hold(bytes)?), is_quoted: quoted }),
        }
        Ok(())
    }

    fn escape(&mut self, word: &mut Word, until: Until, is_quoted: bool) -> Result<(), ParseError> {
        if self.eat("\n") {
            return Ok(());
        }
        let is_escapable = |byte: &u8| match byte {
            b'$' | b'`' | b'\\' => true,
            // In a here-document, `\"` keeps its backslash.
            b'"' => until != Until::End,
            b'}' if until == Until::Brace => true,
            _ => !is_quoted,
        };
        let escaped = self.rest.first().is_some_and(is_escapable).then(|| self.take()).flatten();
        self.append(word, &[escaped.unwrap_or(b'\\')], true)
    }

    fn single_quoted(&mut self, word: &mut Word) -> Result<(), ParseError> {
        let Some(end) = self.rest.iter().position(|byte| *byte == b'\'') else {
            return missing("Unterminated quoted string");
        };
        let text = &self.rest[..end];
        self.line += text.iter().filter(|byte| **byte == b'\n').count();
        self.rest = &self.rest[end + 1..];
        self.append(word, text, true)
    }

    fn backquoted(&mut self, is_quoted: bool) -> Result<Piece, ParseError> {
        let mut source = self.pool.hold(b"")?;
        loop {
            let is_escapable = |b: &u8| b"$`\\".contains(b) || (is_quoted && *b == b'"');
            let byte = match self.take() {
                Some(b'`') => break,
                Some(b'\\') if self.rest.first().is_some_and(is_escapable) => self.take(),
                other => other,
            };
            let Some(byte) = byte else { return missing("EOF in backquote substitution") };
            source.push(&[byte])?;
        }
        let mut inner = self.nested(&source);
        inner.descend()?;
        Ok(Piece::Substitution(Arc::new(inner.list(End::Input)?)))
    }

    /// What follows a `$`, or `None` if that stands for itself.
    fn expansion(&mut self, is_quoted: bool) -> Result<Option<Piece>, ParseError> {
        self.descend()?;
        while self.eat("\\\n") {}
        let piece = if self.eat("((") {
            Some(Piece::Arithmetic(self.word(Until::Parentheses, true)?))
        } else if self.eat("(") {
            Some(Piece::Substitution(Arc::new(self.list(End::Parenthesis)?)))
        } else if self.eat("{") {
            Some(self.braced(is_quoted)?)
        } else {
            self.parameter(false)?.map(|name| Piece::Parameter(name, Operation::Value))
        };
        self.ascend();
        Ok(piece)
    }

    fn parameter(&mut self, is_braced: bool) -> Result<Option<Held>, ParseError> {
        let run = |test: fn(u8) -> bool| self.rest.iter().take_while(|byte| test(**byte)).count();
        let length = match self.rest.first() {
            Some(b'0'..=b'9') if is_braced => run(|byte| byte.is_ascii_digit()),
            Some(b'0'..=b'9' | b'@' | b'*' | b'#' | b'?' | b'-' | b'$' | b'!') => 1,
            Some(byte) if is_name_byte(*byte) => run(is_name_byte),
            _ => return Ok(None),
        };
        let name;
        (name, self.rest) = self.rest.split_at(length);
        Ok(Some(self.pool.hold(name)?))
    }

    fn braced(&mut self, is_quoted: bool) -> Result<Piece, ParseError> {
        // `${#x}` is a length, while `${#}` and `${#-x}` are about `$#`.
        let is_length = matches!(self.rest, [b'#', next, ..] if is_name_byte(*next) || b"@*?$!".contains(next))
            || self.rest.starts_with(b"##}");
        if is_length {
            self.take();
        }
        let name = self.parameter(true)?;
        if self.eat("}") {
            let operation = if is_length { Operation::Length } else { Operation::Value };
            return Ok(name.map_or(Piece::Malformed, |name| Piece::Parameter(name, operation)));
        }
        let if_empty_too = self.eat(":");
        let operation = match self.rest.first().copied() {
            Some(sign @ (b'-' | b'=' | b'?' | b'+')) => {
                self.take();
                let word = self.word(Until::Brace, is_quoted)?;
                Some(Operation::Fallback { sign, if_empty_too, word })
            }
            Some(sign @ (b'#' | b'%')) if !if_empty_too => {
                self.take();
                let is_greedy = self.eat(if sign == b'#' { "#" } else { "%" });
                // Quotes around the whole expansion do not quote its pattern.
                let pattern = self.word(Until::Brace, false)?;
                Some(Operation::Trim { from_end: sign == b'%', is_greedy, pattern })
            }
            _ => {
                self.word(Until::Brace, is_quoted)?;
                None
            }
        };
        Ok(match name.zip(operation).filter(|_| !is_length) {
            Some((name, operation)) => Piece::Parameter(name, operation),
            None => Piece::Malformed,
        })
    }
}
