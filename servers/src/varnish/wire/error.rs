use std::fmt;

use super::{MAX_BODY, MAX_REQUEST, MAX_WORDS};

/// Why bytes could not be decoded, or a message could not be encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WireError {
    /// What is wrong.
    pub problem: Problem,
    /// Where, in bytes from the start of the message.
    pub offset: usize,
}

/// The kinds of [`WireError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Problem {
    /// A reply's first line is not a status and a length in 13 bytes.
    BadHeader,
    /// A reply's body is not followed by LF.
    MissingNewline,
    /// A status is not in `100..=999`.
    BadStatus,
    /// A body is longer than [`MAX_BODY`].
    BodyTooLong,
    /// A backslash starts no known escape.
    BadEscape,
    /// A double quote stands inside a bare word.
    StrayQuote,
    /// A double quote is never closed.
    UnclosedQuote,
    /// One quoted word follows another too closely.
    MissingSeparator,
    /// A request has no words.
    Empty,
    /// A line or here-document is longer than [`MAX_REQUEST`].
    RequestTooLong,
    /// A line has more than [`MAX_WORDS`] words.
    TooManyWords,
    /// A word holds a NUL, at which varnishd would cut it.
    Nul,
    /// The last word but one is `<<`, which would open a here-document.
    OpensDocument,
    /// The marker would not end the here-document exactly after its text.
    BadMarker,
}

impl Problem {
    pub(crate) fn at(self, offset: usize) -> WireError {
        WireError { problem: self, offset }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadHeader => "the reply does not start with a 13-byte status line",
            Self::MissingNewline => "no LF follows the reply's body",
            Self::BadStatus => "the status does not have three digits",
            Self::BodyTooLong => return write!(f, "the body is longer than {MAX_BODY} bytes"),
            Self::BadEscape => "a backslash starts no known escape",
            Self::StrayQuote => "a double quote stands inside a word",
            Self::UnclosedQuote => "a double quote is not closed",
            Self::MissingSeparator => "a quoted word follows another",
            Self::Empty => "the request has no words",
            Self::RequestTooLong => {
                return write!(f, "the request is longer than {MAX_REQUEST} bytes");
            }
            Self::TooManyWords => return write!(f, "the request has over {MAX_WORDS} words"),
            Self::Nul => "a word holds a NUL",
            Self::OpensDocument => "the word << would open a here-document",
            Self::BadMarker => "the marker does not end the here-document",
        })
    }
}

impl fmt::Display for WireError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (at byte {})", self.problem, self.offset)
    }
}

impl std::error::Error for WireError {}
