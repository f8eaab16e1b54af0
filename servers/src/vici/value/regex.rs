//! The regular expressions of identities, which are POSIX's extended ones in any case.

use regex_lite::{Regex, RegexBuilder};

const MOST_COMPILED_BYTES: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    /// charon refuses it.
    Invalid,
    /// The C library and regex-lite may read it differently.
    Unsupported,
}

pub(super) fn compile(pattern: &str) -> Result<Regex, Flaw> {
    let (mut rest, mut depth, mut can_repeat) = (pattern.as_bytes(), 0_usize, false);
    while let Some(&byte) = rest.split_off_first() {
        match byte {
            b'\\' => match rest.split_off_first().ok_or(Flaw::Invalid)? {
                b'w' | b'W' | b's' | b'S' => {}
                escaped if escaped.is_ascii_alphanumeric() || b"<>`' ".contains(escaped) => {
                    return Err(Flaw::Unsupported);
                }
                _ => {}
            },
            b'[' => rest = after_bracket(rest)?,
            b'(' => depth += 1,
            b')' => depth = depth.checked_sub(1).ok_or(Flaw::Unsupported)?,
            b'*' | b'+' | b'?' | b'{' if !can_repeat => return Err(Flaw::Invalid),
            _ => {}
        }
        // The crate would take a question mark after a repetition as a wish for the shortest match.
        if b"*+?}".contains(&byte) && rest.starts_with(b"?") {
            return Err(Flaw::Unsupported);
        }
        can_repeat = !b"(|^$".contains(&byte);
    }
    if depth > 0 {
        return Err(Flaw::Invalid);
    }
    let mut builder = RegexBuilder::new(pattern);
    builder.case_insensitive(true).size_limit(MOST_COMPILED_BYTES);
    builder.build().map_err(|_| Flaw::Unsupported)
}

/// What follows a bracket expression, given what follows its `[`.
fn after_bracket(text: &[u8]) -> Result<&[u8], Flaw> {
    let text = text.strip_prefix(b"^").unwrap_or(text);
    let mut rest = text.strip_prefix(b"]").unwrap_or(text);
    loop {
        rest = match rest {
            [] => return Err(Flaw::Invalid),
            [b']', after @ ..] => return Ok(after),
            [b'[', b':', name @ ..] => {
                let end = name.windows(2).position(|it| it == b":]").ok_or(Flaw::Invalid)?;
                let known =
                    "alnum alpha blank cntrl digit graph lower print punct space upper xdigit";
                known.split(' ').find(|it| it.as_bytes() == &name[..end]).ok_or(Flaw::Invalid)?;
                &name[end + 2..]
            }
            [b'\\' | b'[', ..] => return Err(Flaw::Unsupported),
            [_, after @ ..] => after,
        };
    }
}
