//! Why bytes or text make no packet, and why a packet makes no bytes.

use std::fmt;

use super::{MAX_FRAME, MAX_NAME, MAX_VALUE};
use crate::text::Quoted;

/// A breach of the rules on how elements nest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StructureError {
    /// A section ends that never started.
    StraySectionEnd,
    /// A list item or list end stands outside a list.
    OutsideList,
    /// A list holds something other than items.
    InsideList,
    /// The message ends inside a section.
    UnclosedSection,
    /// The message ends inside a list.
    UnclosedList,
}

impl fmt::Display for StructureError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::StraySectionEnd => "a section ends that never started",
            Self::OutsideList => "a list item or list end stands outside a list",
            Self::InsideList => "a list may hold only items",
            Self::UnclosedSection => "a section is not closed",
            Self::UnclosedList => "a list is not closed",
        })
    }
}

impl std::error::Error for StructureError {}

/// Bytes that are not VICI.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DecodeError {
    /// Where the fault is, counted from the start of the frame or message that was decoded.
    pub offset: usize,
    /// What it is.
    pub kind: DecodeErrorKind,
}

impl DecodeError {
    pub(super) fn new(offset: usize, kind: DecodeErrorKind) -> Self {
        Self { offset, kind }
    }

    pub(super) fn after(self, bytes: usize) -> Self {
        Self::new(self.offset + bytes, self.kind)
    }
}

/// The faults of [`DecodeError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecodeErrorKind {
    /// The header announces this many bytes, more than [`MAX_FRAME`]. The stream cannot go on.
    FrameTooLong(usize),
    /// The frame has no packet type.
    EmptyFrame,
    /// No packet type has this number.
    UnknownPacket(u8),
    /// No element type has this number.
    UnknownElement(u8),
    /// A name runs past the end.
    CutName,
    /// A value runs past the end.
    CutValue,
    /// A name is not printable ASCII.
    UnprintableName,
    /// A packet that carries no message has more bytes.
    TrailingBytes,
    /// Elements nest wrongly.
    Structure(StructureError),
}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use DecodeErrorKind::*;
        match self.kind {
            FrameTooLong(length) => {
                write!(f, "a frame of {length} bytes is over the limit of {MAX_FRAME}")
            }
            EmptyFrame => f.write_str("the frame is empty"),
            UnknownPacket(number) => write!(f, "unknown packet type {number}"),
            UnknownElement(number) => write!(f, "unknown element type {number}"),
            CutName => f.write_str("a name is cut short"),
            CutValue => f.write_str("a value is cut short"),
            UnprintableName => f.write_str("a name is not printable ASCII"),
            TrailingBytes => f.write_str("this packet type carries no message, but bytes follow"),
            Structure(error) => error.fmt(f),
        }?;
        write!(f, ", at byte {}", self.offset)
    }
}

impl std::error::Error for DecodeError {}

/// A message or packet that the wire cannot carry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EncodeError {
    /// This name is longer than [`MAX_NAME`].
    NameTooLong(String),
    /// This name is not printable ASCII.
    UnprintableName(String),
    /// A value is longer than [`MAX_VALUE`].
    ValueTooLong {
        /// Its key or list.
        name: String,
        /// Its length in bytes.
        length: usize,
    },
    /// The packet has this many bytes, more than [`MAX_FRAME`].
    FrameTooLong(usize),
}

impl fmt::Display for EncodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NameTooLong(name) => {
                let start = Quoted(&name.as_bytes()[..name.len().min(32)]);
                write!(f, "the name {start}... has {} bytes; the limit is {MAX_NAME}", name.len())
            }
            Self::UnprintableName(name) => {
                write!(f, "the name {} is not printable ASCII", Quoted(name.as_bytes()))
            }
            Self::ValueTooLong { name, length } => {
                let name = Quoted(name.as_bytes());
                write!(f, "a value of {name} has {length} bytes; the limit is {MAX_VALUE}")
            }
            Self::FrameTooLong(length) => {
                write!(f, "the packet has {length} bytes; the limit is {MAX_FRAME}")
            }
        }
    }
}

impl std::error::Error for EncodeError {}

/// Text that is not the text form of a message or packet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ParseError {
    /// The line, counted from 1.
    pub line: usize,
    pub(super) problem: String,
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}: {}", self.line, self.problem)
    }
}

impl std::error::Error for ParseError {}
