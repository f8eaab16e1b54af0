//! A parsed script.

use std::sync::Arc;

use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::Fd;

pub(super) type List = Vec<Item>;

pub(super) struct Item {
    pub(super) chain: Arc<Chain>,
    pub(super) is_background: bool,
}

/// The command that is all of `list`.
pub(super) fn lone(list: &List) -> Option<&Command> {
    let [Item { chain, is_background: false }] = &list[..] else { return None };
    let [Pipeline { is_negated: false, commands, .. }] = &chain[..] else { return None };
    if let [command] = &commands[..] { Some(command) } else { None }
}

/// Pipelines joined by `&&` and `||`.
pub(super) type Chain = Vec<Pipeline>;

pub(super) struct Pipeline {
    /// Whether what precedes must have succeeded, for `&&`, or failed, for `||`.
    pub(super) after_success: Option<bool>,
    pub(super) is_negated: bool,
    pub(super) commands: Vec<Arc<Command>>,
}

pub(super) struct Command {
    pub(super) form: Form,
    pub(super) redirects: Vec<Redirect>,
    /// Where its first token ends, which is the line that complaints name.
    pub(super) line: usize,
}

pub(super) enum Form {
    Simple { assignments: Vec<Word>, words: Vec<Word> },
    Group(List),
    Subshell(Arc<List>),
    For { name: Arc<str>, words: Option<Vec<Word>>, body: List },
    Case { word: Word, arms: Vec<Arm> },
    If { branches: Vec<Branch>, otherwise: List },
    Loop { while_success: bool, condition: List, body: List },
    Function { name: Arc<str>, body: Arc<Command> },
}

pub(super) struct Arm {
    pub(super) patterns: Vec<Word>,
    pub(super) body: List,
}

/// An `if` or an `elif`.
pub(super) struct Branch {
    pub(super) condition: List,
    pub(super) body: List,
}

pub(super) struct Redirect {
    pub(super) fd: Fd,
    pub(super) kind: RedirectKind,
    pub(super) target: Word,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RedirectKind {
    Read,
    Write,
    Clobber,
    Append,
    ReadWrite,
    Duplicate,
    HereDocument,
}

#[derive(Default)]
pub(super) struct Word {
    pub(super) parts: Vec<Part>,
    pub(super) line: usize,
}

impl Word {
    /// Its text, if it has no quoting and no expansion.
    pub(super) fn plain(&self) -> Option<&[u8]> {
        match &self.parts[..] {
            [Part { piece: Piece::Text(text), is_quoted: false }] => Some(text),
            _ => None,
        }
    }

    /// The variable's name, if it has the form of an assignment.
    pub(super) fn assigns(&self) -> Option<&str> {
        let Part { piece: Piece::Text(text), is_quoted: false } = self.parts.first()? else {
            return None;
        };
        as_name(&text[..text.iter().position(|byte| *byte == b'=')?])
    }
}

pub(super) struct Part {
    pub(super) piece: Piece,
    pub(super) is_quoted: bool,
}

pub(super) enum Piece {
    Text(Held),
    Parameter(Held, Operation),
    Substitution(Arc<List>),
    Arithmetic(Word),
    /// A `${...}` that makes no sense, which is an error only once it is expanded.
    Malformed,
}

pub(super) enum Operation {
    Value,
    Length,
    /// `-`, `=`, `?` or `+`.
    Fallback {
        sign: u8,
        if_empty_too: bool,
        word: Word,
    },
    Trim {
        from_end: bool,
        is_greedy: bool,
        pattern: Word,
    },
}

pub(super) fn is_name_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_'
}

/// `text`, if it is a valid name for a variable.
pub(super) fn as_name(text: &[u8]) -> Option<&str> {
    let is_name = !text.first()?.is_ascii_digit() && text.iter().copied().all(is_name_byte);
    str::from_utf8(text).ok().filter(|_| is_name)
}

/// The two kinds of builtin.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    /// Its assignments last, and its failure ends the shell.
    Special,
    Regular,
}

pub(super) fn class(name: &[u8]) -> Option<Class> {
    match name {
        b":" | b"." | b"break" | b"continue" | b"eval" | b"exec" | b"exit" | b"export"
        | b"local" | b"readonly" | b"return" | b"set" | b"shift" | b"times" | b"trap"
        | b"unset" => Some(Class::Special),
        b"[" | b"alias" | b"bg" | b"cd" | b"command" | b"echo" | b"false" | b"fg" | b"getopts"
        | b"hash" | b"jobs" | b"kill" | b"printf" | b"pwd" | b"read" | b"test" | b"true"
        | b"type" | b"ulimit" | b"umask" | b"unalias" | b"wait" => Some(Class::Regular),
        _ => None,
    }
}
