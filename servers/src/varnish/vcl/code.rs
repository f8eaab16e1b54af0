//! What a subroutine does, as steps on a stack of values. Only `vcl_init` is ever run.
//!
//! The steps are a flat list, so that neither running nor dropping them recurses.

use std::sync::Arc;

use super::language::Type;
use super::parser::Parser;
use super::vmod::Function;

/// A `usize` is the index of a token, except where it says `to`.
#[derive(Debug)]
pub(super) enum Step {
    Text(usize),
    /// A number, a duration in seconds, or a truth as 0 or 1.
    Number(Type, f64),
    /// A backend, ACL, probe, subroutine or object, or the value of an enum.
    Name(usize),
    /// A value that is not worked out, such as a variable.
    Opaque(usize),
    /// Takes that many values, and gives one that is not worked out.
    Obscure(u8, usize),
    Not,
    Negate,
    /// Takes two values, and gives one of that type.
    Operator(Type, usize),
    /// `upper` or `lower`.
    Property(usize),
    Call(Box<Call>),
    /// Takes a value. If its truth is `when`, goes to another step.
    Branch {
        when: bool,
        to: usize,
    },
    Jump {
        to: usize,
    },
    CallSub(usize),
    /// Goes back to the caller.
    Leave,
    /// Ends `vcl_init`. A failure's message is on the stack, if it has one.
    Return {
        fails: bool,
    },
    /// What is not run, such as inline C.
    Skip(usize),
    /// The end of a statement.
    Clear,
}

#[derive(Debug)]
pub(super) struct Call {
    /// `None` in a vmod that is not judged.
    pub(super) function: Option<Arc<Function>>,
    /// The name of the object that it makes or is a method of.
    pub(super) object: Option<usize>,
    pub(super) is_constructor: bool,
    /// For each value on the stack, the index of its parameter.
    pub(super) given: Vec<usize>,
    /// The last token of its name.
    pub(super) place: usize,
}

impl Parser<'_> {
    /// Gives the step's index.
    pub(super) fn emit(&mut self, step: Step) -> usize {
        self.code.push(step);
        self.code.len() - 1
    }

    /// Has earlier branches and jumps go to the step that comes next.
    pub(super) fn land(&mut self, earlier: impl IntoIterator<Item = usize>) {
        let here = self.code.len();
        for index in earlier {
            if let Step::Branch { to, .. } | Step::Jump { to } = &mut self.code[index] {
                *to = here;
            }
        }
    }
}
