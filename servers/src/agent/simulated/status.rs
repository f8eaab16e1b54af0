//! How a program ends.

use std::fmt::Display;

/// Added to a signal's number to make a status that no `exit` can give.
pub(super) const SIGNALLED: i32 = 256 + 128;

/// What a parent sees of a status: its low byte, which is 128 and the number after a signal.
pub(super) fn exit_code(status: i32) -> i32 {
    status & 0xff
}

/// An exit status, or why there is none.
pub(super) type Status = Result<i32, Stop>;

/// Why a program does not go on with its next action.
#[derive(Debug)]
pub(super) enum Stop {
    /// The utility or builtin has said what went wrong, and ends with this status.
    Failed(i32),
    /// The whole process ends with this status.
    Exit(i32),
    Signal(i32),
    Break(usize),
    Continue(usize),
    Return(i32),
    /// The real guest would do something that this one cannot.
    Unsupported(String),
    /// The command has used up its steps.
    Exhausted,
}

impl Stop {
    pub(super) fn lacks(what: impl Display) -> Self {
        Self::Unsupported(format!("the simulated guest has no {what}"))
    }

    pub(super) fn limit(count: usize, of: &str) -> Self {
        Self::Unsupported(limit(count, of))
    }
}

pub(super) fn limit(count: usize, of: &str) -> String {
    format!("the simulated guest's limit is {count} {of}")
}
