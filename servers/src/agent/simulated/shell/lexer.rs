//! Cuts a script into tokens, a complete command at a time, and bounds its nesting.

use super::grammar::{self, Token};
use super::syntax::{List, Part, Piece, Redirect, RedirectKind};
use super::word::Until;
use crate::agent::simulated::held::Pool;
use crate::agent::simulated::status::Stop;

const NESTING_LIMIT: usize = 32;

const TOKEN_LIMIT: usize = 100_000;

const REDIRECTS: [(&str, RedirectKind); 9] = [
    ("<<-", RedirectKind::HereDocument),
    ("<<", RedirectKind::HereDocument),
    ("<&", RedirectKind::Duplicate),
    ("<>", RedirectKind::ReadWrite),
    ("<", RedirectKind::Read),
    (">>", RedirectKind::Append),
    (">&", RedirectKind::Duplicate),
    (">|", RedirectKind::Clobber),
    (">", RedirectKind::Write),
];

pub(super) const RESERVED: [&str; 16] = [
    "!", "{", "}", "case", "do", "done", "elif", "else", "esac", "fi", "for", "if", "in", "then",
    "until", "while",
];

pub(super) enum ParseError {
    Syntax(String),
    Stop(Stop),
}

impl From<Stop> for ParseError {
    fn from(stop: Stop) -> Self {
        Self::Stop(stop)
    }
}

pub(super) fn unexpected(what: &str) -> ParseError {
    ParseError::Syntax(match what {
        "\n" => "newline unexpected".into(),
        "word" | "redirection" | "end of file" => format!("{what} unexpected"),
        _ => format!("\"{what}\" unexpected"),
    })
}

/// What ends a list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum End {
    Line,
    Parenthesis,
    Input,
}

/// What the next word would be, which decides whether it can be a reserved one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    Command,
    Argument,
    LoopVariable,
    InOrDo,
    Subject,
    In,
    FirstPattern,
    Pattern,
}

struct HereDocument {
    /// The index of its redirection among the tokens.
    redirect: usize,
    delimiter: Vec<u8>,
    is_literal: bool,
    strips_tabs: bool,
}

/// One list while it is being read.
struct Reading {
    tokens: Vec<Token>,
    next: Next,
    /// What will close each construct that is open.
    closers: Vec<&'static str>,
    here_documents: Vec<HereDocument>,
    /// Whether the command goes on after a newline here.
    is_unfinished: bool,
}

pub(super) struct Lexer<'a> {
    pub(super) rest: &'a [u8],
    pub(super) line: usize,
    pub(super) pool: Pool,
    depth: usize,
}

impl<'a> Lexer<'a> {
    pub(super) fn new(source: &'a [u8], pool: Pool) -> Self {
        Self { rest: source, line: 1, pool, depth: 0 }
    }

    /// A lexer for text that was cut out of this one's.
    pub(super) fn nested<'b>(&self, source: &'b [u8]) -> Lexer<'b> {
        Lexer { rest: source, line: self.line, pool: self.pool.clone(), depth: self.depth }
    }

    pub(super) fn descend(&mut self) -> Result<(), Stop> {
        self.depth += 1;
        if self.depth > NESTING_LIMIT {
            return Err(Stop::limit(NESTING_LIMIT, "levels of nesting in a script"));
        }
        Ok(())
    }

    pub(super) fn ascend(&mut self) {
        self.depth -= 1;
    }

    pub(super) fn take(&mut self) -> Option<u8> {
        let (byte, rest) = self.rest.split_first()?;
        self.rest = rest;
        self.line += usize::from(*byte == b'\n');
        Some(*byte)
    }

    pub(super) fn eat(&mut self, text: &str) -> bool {
        let is_there = self.rest.starts_with(text.as_bytes());
        if is_there {
            for _ in 0..text.len() {
                self.take();
            }
        }
        is_there
    }

    fn skip_blanks(&mut self) {
        while self.eat(" ") || self.eat("\t") || self.eat("\\\n") {}
        if self.rest.starts_with(b"#") {
            self.rest = &self.rest[line_length(self.rest)..];
        }
    }

    pub(super) fn list(&mut self, end: End) -> Result<List, ParseError> {
        let mut reading = Reading {
            tokens: Vec::new(),
            next: Next::Command,
            closers: Vec::new(),
            here_documents: Vec::new(),
            is_unfinished: false,
        };
        while self.token(&mut reading, end)? {
            if reading.tokens.len() > TOKEN_LIMIT {
                return Err(Stop::limit(TOKEN_LIMIT, "tokens in one command").into());
            }
        }
        self.read_here_documents(&mut reading)?;
        grammar::parse(reading.tokens)
    }

    /// Reads one token, and says whether the list goes on.
    fn token(&mut self, reading: &mut Reading, end: End) -> Result<bool, ParseError> {
        self.skip_blanks();
        if self.rest.is_empty() {
            let closer =
                reading.closers.last().copied().or((end == End::Parenthesis).then_some(")"));
            return closer.map_or(Ok(false), |closer| {
                Err(ParseError::Syntax(format!("end of file unexpected (expecting \"{closer}\")")))
            });
        }
        if self.eat("\n") {
            reading.tokens.push(Token::Sign("\n", self.line));
            self.read_here_documents(reading)?;
            if reading.next == Next::Argument {
                reading.next = Next::Command;
            }
            return Ok(end != End::Line || reading.is_unfinished || !reading.closers.is_empty());
        }
        reading.is_unfinished = false;
        let operators = ["&&", "||", ";;", "|", "&", ";", "(", ")"];
        match operators.into_iter().find(|operator| self.eat(operator)) {
            Some(")") if end == End::Parenthesis && reading.closers.is_empty() => return Ok(false),
            Some(operator) => self.operator(reading, operator)?,
            None if self.redirect(reading)? => {}
            None => self.word_token(reading)?,
        }
        Ok(true)
    }

    fn operator(
        &mut self,
        reading: &mut Reading,
        operator: &'static str,
    ) -> Result<(), ParseError> {
        let is_in_pattern = matches!(reading.next, Next::FirstPattern | Next::Pattern);
        let mut next = Next::Command;
        match operator {
            "(" | "|" if is_in_pattern => next = Next::Pattern,
            ")" if is_in_pattern => {}
            // After a word, only a function's `()` can follow.
            "(" if reading.next == Next::Argument => {
                self.skip_blanks();
                if !self.eat(")") {
                    return Err(unexpected("("));
                }
                reading.tokens.push(Token::Sign("(", self.line));
                reading.tokens.push(Token::Sign(")", self.line));
                (reading.next, reading.is_unfinished) = (Next::Command, true);
                return Ok(());
            }
            "(" => self.open(reading, ")")?,
            ")" => self.close(reading, ")")?,
            ";;" if reading.closers.last() == Some(&"esac") => next = Next::FirstPattern,
            ";;" => return Err(unexpected(";;")),
            _ => reading.is_unfinished = matches!(operator, "&&" | "||" | "|"),
        }
        reading.tokens.push(Token::Sign(operator, self.line));
        reading.next = next;
        Ok(())
    }

    fn open(&mut self, reading: &mut Reading, closer: &'static str) -> Result<(), Stop> {
        reading.closers.push(closer);
        self.descend()
    }

    fn close(&mut self, reading: &mut Reading, closer: &str) -> Result<(), ParseError> {
        match reading.closers.pop() {
            None => return Err(unexpected(closer)),
            Some(open) if open == closer => self.ascend(),
            Some(open) => {
                let what = format!("\"{closer}\" unexpected (expecting \"{open}\")");
                return Err(ParseError::Syntax(what));
            }
        }
        Ok(())
    }

    /// Moves on within a construct, as `then` ends the condition and begins what `fi` will end.
    fn pass(
        &mut self,
        reading: &mut Reading,
        closer: &str,
        next: &'static str,
    ) -> Result<(), ParseError> {
        self.close(reading, closer)?;
        reading.closers.push(next);
        Ok(self.descend()?)
    }

    fn word_token(&mut self, reading: &mut Reading) -> Result<(), ParseError> {
        let word = self.word(Until::Blank, false)?;
        let reserved = RESERVED.into_iter().find(|text| word.plain() == Some(text.as_bytes()));
        let reserved = reserved.filter(|text| match reading.next {
            Next::Command => true,
            Next::InOrDo => matches!(*text, "in" | "do"),
            Next::In => *text == "in",
            Next::FirstPattern => *text == "esac",
            _ => false,
        });
        let Some(reserved) = reserved else {
            reading.tokens.push(Token::Word(word));
            reading.next = match reading.next {
                Next::LoopVariable => Next::InOrDo,
                Next::Subject => Next::In,
                Next::FirstPattern | Next::Pattern => Next::Pattern,
                _ => Next::Argument,
            };
            return Ok(());
        };
        match reserved {
            "{" => self.open(reading, "}")?,
            "if" => self.open(reading, "then")?,
            "then" => self.pass(reading, "then", "fi")?,
            "elif" => self.pass(reading, "fi", "then")?,
            "do" => self.pass(reading, "do", "done")?,
            "case" => self.open(reading, "esac")?,
            "for" | "while" | "until" => self.open(reading, "do")?,
            "}" | "fi" | "esac" | "done" => self.close(reading, reserved)?,
            _ => {}
        }
        reading.tokens.push(Token::Sign(reserved, self.line));
        reading.next = match (reserved, reading.next) {
            ("for", _) => Next::LoopVariable,
            ("case", _) => Next::Subject,
            ("in", Next::In) => Next::FirstPattern,
            ("in", _) => Next::Argument,
            _ => Next::Command,
        };
        Ok(())
    }

    fn redirect(&mut self, reading: &mut Reading) -> Result<bool, ParseError> {
        // To dash, a descriptor's number has one digit.
        let fd = match self.rest {
            [b'0'..=b'9', b'<' | b'>', ..] => self.take().map(|digit| i32::from(digit - b'0')),
            _ => None,
        };
        let Some((operator, kind)) = REDIRECTS.into_iter().find(|(text, _)| self.eat(text)) else {
            return Ok(false);
        };
        self.skip_blanks();
        let before = self.rest;
        let mut target = self.word(Until::Blank, false)?;
        let written = &before[..before.len() - self.rest.len()];
        match before.first() {
            _ if !written.is_empty() => {}
            None => return Err(unexpected("end of file")),
            Some(b'<' | b'>') => return Err(unexpected("redirection")),
            Some(other) => {
                // dash has read the token, so a newline counts.
                self.take();
                return Err(unexpected(&char::from(*other).to_string()));
            }
        }
        if kind == RedirectKind::HereDocument {
            if written.contains(&b'(') || written.contains(&b'`') {
                return Err(Stop::lacks("such a delimiter of a here-document").into());
            }
            // Any quoting in the delimiter keeps the body from being expanded.
            let delimiter: Vec<_> =
                written.iter().copied().filter(|b| !b"'\"\\".contains(b)).collect();
            let (is_literal, strips_tabs) = (delimiter != written, operator == "<<-");
            let redirect = reading.tokens.len();
            reading.here_documents.push(HereDocument {
                redirect,
                delimiter,
                is_literal,
                strips_tabs,
            });
            // The body takes its place once this line has ended.
            target.parts.clear();
        }
        let fd = fd.unwrap_or(if operator.starts_with('>') { 1 } else { 0 });
        reading.tokens.push(Token::Redirect(Redirect { fd, kind, target }));
        reading.next = Next::Argument;
        Ok(true)
    }

    fn read_here_documents(&mut self, reading: &mut Reading) -> Result<(), ParseError> {
        for document in reading.here_documents.drain(..) {
            let mut body = self.pool.hold(b"")?;
            while !self.rest.is_empty() {
                while document.strips_tabs && self.eat("\t") {}
                let line;
                (line, self.rest) = self.rest.split_at(line_length(self.rest));
                let has_newline = self.eat("\n");
                if line == document.delimiter {
                    break;
                }
                body.push(line)?;
                body.push(if has_newline { b"\n" } else { b"" })?;
            }
            let parts = match document.is_literal {
                true => vec![Part { piece: Piece::Text(body), is_quoted: true }],
                false => self.nested(&body).word(Until::End, true)?.parts,
            };
            if let Token::Redirect(redirect) = &mut reading.tokens[document.redirect] {
                redirect.target.parts = parts;
            }
        }
        Ok(())
    }
}

fn line_length(text: &[u8]) -> usize {
    text.iter().position(|byte| *byte == b'\n').unwrap_or(text.len())
}
