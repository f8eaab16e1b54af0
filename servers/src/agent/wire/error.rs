use std::fmt;

use super::MAX_PAYLOAD;

/// Why bytes or text make no message, or a message makes no frame.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// A payload of this many bytes is over the limit. In decoding, nothing after it can be read.
    TooLarge(u64),
    /// This type is not one that the sender may use. The frame has been consumed.
    UnknownType(u8),
    /// The payload does not have its type's layout. The frame has been consumed.
    #[non_exhaustive]
    Malformed {
        /// Where in the payload.
        offset: usize,
        /// What is wrong there.
        problem: &'static str,
    },
    /// The message has a part that its layout has no room for.
    Unencodable(&'static str),
    /// A text form could not be read.
    #[non_exhaustive]
    Text {
        /// The line, counted from 1.
        line: usize,
        /// What is wrong there.
        problem: String,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLarge(size) => {
                write!(f, "a payload of {size} bytes is over the limit of {MAX_PAYLOAD}")
            }
            Self::UnknownType(code) => write!(f, "unknown message type {code:#04x}"),
            Self::Malformed { offset, problem } => {
                write!(f, "malformed payload at byte {offset}: {problem}")
            }
            Self::Unencodable(problem) => write!(f, "cannot encode: {problem}"),
            Self::Text { line, problem } => write!(f, "line {line}: {problem}"),
        }
    }
}

impl std::error::Error for Error {}
