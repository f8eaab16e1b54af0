//! Values, and what operators make of them.

use std::cmp::Ordering;
use std::rc::Rc;

use crate::varnish::format::number::LARGEST_DECIMAL;
use crate::varnish::vcl::language::Type;

/// A longer string is not worked out. It would hardly fit the real workspace.
const LONGEST_TEXT: usize = 16 << 10;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    /// With what it comes from, and what would make it known.
    Unknown(Rc<str>),
    /// A string that is not set, which is not the same as an empty one.
    Unset,
    Text(Rc<str>),
    Number(Type, f64),
    /// Its index in the program's list, and its name. `None` is the backend `none`.
    Backend(Option<(usize, Rc<str>)>),
    /// What `use` of a `shard_param` gives.
    ShardParameters,
}

impl Value {
    pub(super) fn unknown(source: impl std::fmt::Display) -> Self {
        Self::Unknown(format!("`{source:.80}`, which is not evaluated").into())
    }

    pub(super) fn of_truth(truth: bool) -> Self {
        Self::Number(Type::Bool, truth.into())
    }

    pub(super) fn of_text(text: Option<&str>) -> Self {
        match text {
            Some(text) if text.len() > LONGEST_TEXT => Self::Unknown("a very long string".into()),
            Some(text) => Self::Text(text.into()),
            None => Self::Unset,
        }
    }

    /// The error is what it depends on.
    pub(super) fn truth(&self) -> Result<bool, Rc<str>> {
        match self {
            Self::Unknown(source) => Err(Rc::clone(source)),
            Self::Unset | Self::Backend(None) => Ok(false),
            Self::Number(Type::Duration, seconds) => Ok(*seconds > 0.0),
            Self::Number(_, number) => Ok(*number != 0.0),
            _ => Ok(true),
        }
    }

    /// As a string, which may be unset.
    pub(super) fn text(&self) -> Result<Option<Rc<str>>, Rc<str>> {
        Ok(Some(match self {
            Self::Unknown(source) => return Err(Rc::clone(source)),
            Self::ShardParameters => return Err("the bytes of a blob".into()),
            Self::Unset | Self::Backend(None) => return Ok(None),
            Self::Text(text) | Self::Backend(Some((_, text))) => Rc::clone(text),
            Self::Number(Type::Bool, truth) => (*truth != 0.0).to_string().into(),
            Self::Number(Type::Int | Type::Bytes, number) => (*number as i64).to_string().into(),
            Self::Number(_, number) => format!("{number:.3}").into(),
        }))
    }

    pub(super) fn map_text(&self, change: impl Fn(&str) -> String) -> Self {
        match self.text() {
            Ok(text) => Self::Text(change(text.as_deref().unwrap_or_default()).into()),
            Err(source) => Self::Unknown(source),
        }
    }

    /// `None` where C leaves the result open, or where it is very large.
    pub(super) fn combine(self, operator: &str, right: Self, result: Type) -> Option<Self> {
        match (self, right) {
            (unknown @ Self::Unknown(_), _) | (_, unknown @ Self::Unknown(_)) => Some(unknown),
            (left, right) if result == Type::Bool => {
                left.compare(operator, &right).map(Self::of_truth)
            }
            (left, right) if result == Type::String => {
                let parts: Vec<_> =
                    [left.text().ok()?, right.text().ok()?].into_iter().flatten().collect();
                Some(Self::of_text((!parts.is_empty()).then(|| parts.concat()).as_deref()))
            }
            (Self::Number(_, left), Self::Number(_, right)) => {
                let number = match operator {
                    "+" => left + right,
                    "-" => left - right,
                    "*" => left * right,
                    "/" => left / right,
                    _ => left % right,
                };
                let is_whole = matches!(result, Type::Int | Type::Bytes);
                let number = if is_whole { number.trunc() } else { number };
                (number.abs() <= LARGEST_DECIMAL).then_some(Self::Number(result, number))
            }
            _ => None,
        }
    }

    fn compare(&self, operator: &str, right: &Self) -> Option<bool> {
        let order = match (self, right) {
            (_, Self::Text(pattern)) if operator.ends_with('~') => {
                let subject = self.text().ok()?.unwrap_or_default();
                return matches_plainly(pattern, &subject).map(|does| does == (operator == "~"));
            }
            (Self::Number(_, left), Self::Number(_, right)) => left.partial_cmp(right)?,
            (Self::Text(left), Self::Text(right)) => left.cmp(right),
            // An unset string equals nothing, not even another.
            (Self::Unset, _) | (_, Self::Unset) if matches!(operator, "==" | "!=") => {
                Ordering::Greater
            }
            (Self::Backend(_), Self::Backend(_)) => {
                return Some((self == right) == (operator == "=="));
            }
            _ => return None,
        };
        Some(match operator {
            "==" => order.is_eq(),
            "!=" => order.is_ne(),
            "<" => order.is_lt(),
            "<=" => order.is_le(),
            ">" => order.is_gt(),
            _ => order.is_ge(),
        })
    }
}

/// Matches a regex that has only words, `^`, `$` and `|`. `None` for any other.
fn matches_plainly(pattern: &str, subject: &str) -> Option<bool> {
    let mut does = false;
    for choice in pattern.split('|') {
        let word = choice.strip_prefix('^').unwrap_or(choice);
        let word = word.strip_suffix('$').unwrap_or(word);
        if word.contains(|c| r"\^$.[](){}*+?".contains(c)) || subject.contains('\n') {
            return None;
        }
        does |= match (choice.starts_with('^'), choice.ends_with('$')) {
            (true, true) => subject == word,
            (true, false) => subject.starts_with(word),
            (false, true) => subject.ends_with(word),
            (false, false) => subject.contains(word),
        };
    }
    Some(does)
}
