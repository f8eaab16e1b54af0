//! Shell patterns, matched in time linear in the text.

use super::process::Process;
use super::status::Stop;

const LONGEST_PATTERN: usize = 16 << 10;

/// A set of bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Set([u128; 2]);

impl Set {
    pub(super) fn of(bytes: impl IntoIterator<Item = u8>) -> Self {
        let mut set = Self::default();
        for byte in bytes {
            let (half, bit) = Self::place(byte);
            set.0[half] |= bit;
        }
        set
    }

    pub(super) fn has(&self, byte: u8) -> bool {
        let (half, bit) = Self::place(byte);
        self.0[half] & bit != 0
    }

    /// Which half of the set holds `byte`, and its bit there.
    fn place(byte: u8) -> (usize, u128) {
        (usize::from(byte / 128), 1 << (byte % 128))
    }

    fn inverse(self) -> Self {
        Self(self.0.map(|half| !half))
    }
}

/// The members of the class whose `[:name:]` begins `text`, and the rest of `text`.
pub(super) fn named_class(text: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let text = text.strip_prefix(b"[:")?;
    let end = text.iter().take(7).position(|byte| *byte == b':')?;
    let test: fn(&u8) -> bool = match &text[..end] {
        b"alnum" => u8::is_ascii_alphanumeric,
        b"alpha" => u8::is_ascii_alphabetic,
        b"blank" => |byte| b" \t".contains(byte),
        b"cntrl" => u8::is_ascii_control,
        b"digit" => u8::is_ascii_digit,
        b"graph" => u8::is_ascii_graphic,
        b"lower" => u8::is_ascii_lowercase,
        b"print" => |byte| (b' '..=b'~').contains(byte),
        b"punct" => u8::is_ascii_punctuation,
        b"space" => |byte| b" \t\n\x0b\x0c\r".contains(byte),
        b"upper" => u8::is_ascii_uppercase,
        b"xdigit" => u8::is_ascii_hexdigit,
        _ => return None,
    };
    Some(((0..=255).filter(test).collect(), text[end..].strip_prefix(b":]")?))
}

/// Reads a bracket expression from after its `[`. A pattern and a regex differ in their `negation`,
/// and only a pattern has escapes.
pub(super) fn bracket(text: &[u8], negation: u8) -> Option<(Set, &[u8])> {
    let is_negated = text.first() == Some(&negation);
    let mut rest = &text[usize::from(is_negated)..];
    let single = |text: &mut &[u8]| {
        let (byte, width) = match **text {
            [b'\\', byte, ..] if negation == b'!' => (byte, 2),
            _ => (*text.first()?, 1),
        };
        *text = &text[width..];
        Some(byte)
    };
    let mut members = Vec::new();
    let mut is_first = true;
    // A `]` that comes first is a member.
    while std::mem::take(&mut is_first) || !rest.starts_with(b"]") {
        if let Some((class, after)) = named_class(rest) {
            members.extend(class);
            rest = after;
            continue;
        }
        let low = single(&mut rest)?;
        let mut high = low;
        // So is a `-` that comes last.
        if matches!(rest, [b'-', next, ..] if *next != b']') {
            rest = &rest[1..];
            high = single(&mut rest)?;
        }
        members.extend(low..=high);
    }
    let set = Set::of(members);
    Some((if is_negated { set.inverse() } else { set }, &rest[1..]))
}

enum Element {
    Star,
    OneOf(Set),
}

pub(super) struct Pattern(Vec<Element>);

impl Pattern {
    /// In `text`, a backslash makes the next byte literal.
    pub(super) fn new(mut text: &[u8]) -> Result<Self, Stop> {
        if text.len() > LONGEST_PATTERN {
            return Err(Stop::limit(LONGEST_PATTERN, "bytes in a pattern"));
        }
        let mut elements = Vec::new();
        // Looking for a `]` again after each unclosed `[` would take quadratic time.
        let mut may_close = true;
        loop {
            let element;
            (element, text) = match text {
                [] => return Ok(Self(elements)),
                [b'*', rest @ ..] => (Element::Star, rest),
                [b'?', rest @ ..] => (Element::OneOf(Set::default().inverse()), rest),
                // dash negates only with `!`; to it, `^` is a member.
                [b'[', rest @ ..] => match may_close.then(|| bracket(rest, b'!')).flatten() {
                    Some((set, rest)) => (Element::OneOf(set), rest),
                    None if may_close && rest.windows(2).any(|pair| pair == b":]") => {
                        return Err(Stop::lacks("pattern with a class in an unclosed bracket"));
                    }
                    None => {
                        may_close = false;
                        (Element::OneOf(Set::of(*b"[")), rest)
                    }
                },
                [b'\\', byte, rest @ ..] | [byte, rest @ ..] => {
                    (Element::OneOf(Set::of([*byte])), rest)
                }
            };
            elements.push(element);
        }
    }

    pub(super) fn matches(&self, text: &[u8], payer: &Process) -> Result<bool, Stop> {
        Ok(self.matched_length(text, false, true, payer)? == Some(text.len()))
    }

    /// The length of the shortest or longest start or end of `text` that matches.
    pub(super) fn matched_length(
        &self,
        text: &[u8],
        from_end: bool,
        is_greedy: bool,
        payer: &Process,
    ) -> Result<Option<usize>, Stop> {
        payer.charge(self.0.len().saturating_mul(text.len() + 16))?;
        Ok(self.search(text, from_end, is_greedy))
    }

    fn search(&self, text: &[u8], from_end: bool, is_greedy: bool) -> Option<usize> {
        let count = self.0.len();
        let element = |at: usize| &self.0[if from_end { count - 1 - at } else { at }];
        // `reached[n]` says that the first `n` elements can match the bytes read so far.
        let mut reached = vec![false; count + 1];
        reached[0] = true;
        let mut longest = None;
        for length in 0..=text.len() {
            // A star may match nothing.
            for at in 0..count {
                reached[at + 1] |= reached[at] && matches!(element(at), Element::Star);
            }
            if std::mem::take(&mut reached[count]) {
                longest = Some(length);
            }
            if length == text.len() || (longest.is_some() && !is_greedy) || !reached.contains(&true)
            {
                break;
            }
            let byte = text[if from_end { text.len() - 1 - length } else { length }];
            // Backwards, so that one byte passes only one element. A star stays reached.
            for at in (0..count).rev() {
                if let Element::OneOf(set) = element(at) {
                    let passes = std::mem::take(&mut reached[at]) && set.has(byte);
                    reached[at + 1] |= passes;
                }
            }
        }
        longest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As dash's `case` answers.
    #[rstest::rstest]
    #[case("a*c", "abbc", true)]
    #[case("a*c", "abcd", false)]
    #[case("*a*a", "aba", true)]
    #[case("?", "", false)]
    #[case("*", "", true)]
    #[case("[a-c]", "b", true)]
    #[case("[!a-c]", "b", false)]
    #[case("[c-a]", "b", false)]
    #[case("[^a]", "b", false)]
    #[case("[^a]", "^", true)]
    #[case("[]a]", "]", true)]
    #[case("[!]]", "a", true)]
    #[case("[a-]", "-", true)]
    #[case("[a", "[a", true)]
    #[case(r"[a\]]", "]", true)]
    #[case(r"\*", "*", true)]
    #[case(r"\*", "a", false)]
    #[case("[[:digit:]x]", "7", true)]
    #[case("[[:upper:]]", "a", false)]
    fn a_whole_text(#[case] pattern: &str, #[case] text: &str, #[case] matches: bool) {
        let length = Pattern::new(pattern.as_bytes()).unwrap().search(text.as_bytes(), false, true);
        assert_eq!(length == Some(text.len()), matches);
    }

    #[test]
    fn what_dash_trims_from_either_end() {
        let cut = |pattern: &[u8], from_end, is_greedy| {
            Pattern::new(pattern).unwrap().search(b"a.b.c", from_end, is_greedy)
        };
        assert_eq!(cut(b"*.", false, false), Some("a.".len()));
        assert_eq!(cut(b"*.", false, true), Some("a.b.".len()));
        assert_eq!(cut(b".*", true, false), Some(".c".len()));
        assert_eq!(cut(b".*", true, true), Some(".b.c".len()));
        assert_eq!(cut(b"*", false, false), Some(0));
        assert_eq!(cut(b"x", false, false), None);
    }
}
