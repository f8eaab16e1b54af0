//! POSIX regular expressions, by way of the regex-automata crate.

use std::ops::Range;

use regex_automata::meta::Regex;
use regex_automata::util::captures::Captures;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind};

use super::{Process, Stop, holds, lossy};
use crate::agent::simulated::pattern::{bracket, named_class};

const LONGEST_REGEX: usize = 4096;

pub(super) struct Compiled {
    /// Finds where a match begins.
    leftmost: Regex,
    /// Finds where it ends: POSIX wants the longest, not the first alternative that fits.
    longest: Regex,
    /// About how much work it is to search one byte.
    weight: usize,
}

impl Compiled {
    /// `source` is in the crate's syntax.
    pub(super) fn new(process: &Process, source: &str, ignores_case: bool) -> Result<Self, Stop> {
        process.charge(source.len() * 512)?;
        let syntax = syntax::Config::new().unicode(false).utf8(false).nest_limit(50);
        let syntax = syntax.dot_matches_new_line(true).case_insensitive(ignores_case);
        let build = |kind| {
            let config = Regex::config().match_kind(kind).utf8_empty(false);
            let config = config.nfa_size_limit(Some(256 << 10));
            let built = Regex::builder().syntax(syntax).configure(config).build(source);
            built.map_err(|_| Stop::lacks("such regular expression"))
        };
        let (leftmost, longest) = (build(MatchKind::LeftmostFirst)?, build(MatchKind::All)?);
        let weight = if source.contains('{') { 256 } else { 4 + source.len() / 16 };
        Ok(Self { leftmost, longest, weight })
    }

    /// How many groups it has, the whole match among them.
    pub(super) fn groups(&self) -> usize {
        self.longest.captures_len()
    }

    pub(super) fn is_match(&self, process: &Process, text: &[u8]) -> Result<bool, Stop> {
        process.charge(text.len().saturating_mul(self.weight))?;
        Ok(self.leftmost.is_match(text))
    }

    /// The next match after the one that ended at `previous`, with its groups.
    pub(super) fn next(
        &self,
        process: &Process,
        text: &[u8],
        previous: Option<usize>,
    ) -> Result<Option<(Range<usize>, Captures)>, Stop> {
        let mut groups = self.longest.create_captures();
        // An empty match does not count where the one before ended.
        for from in (previous.unwrap_or(0)..=text.len()).take(2) {
            let Some(first) = self.leftmost.find(Input::new(text).range(from..)) else { break };
            let rest = Input::new(text).range(first.start()..).anchored(Anchored::Yes);
            self.longest.search_captures(&rest, &mut groups);
            let found = groups.get_match().unwrap_or(first).range();
            process.charge((found.end - from).saturating_mul(self.weight) + text.len() / 16)?;
            if Some(found.end) != previous {
                return Ok(Some((found, groups)));
            }
        }
        process.charge((text.len() - previous.unwrap_or(0)).saturating_mul(self.weight))?;
        Ok(None)
    }
}

/// Whether a bracket expression, from after its `[`, is free of errors and collating elements.
fn is_plain_bracket(text: &[u8]) -> bool {
    let is_reversed = |run: &[u8]| matches!(*run, [low, b'-', high] if low > high && high != b']');
    let is_bad_class = |at| text[at..].starts_with(b"[:") && named_class(&text[at..]).is_none();
    let members = text.strip_prefix(b"^").unwrap_or(text);
    let lacks_outer_pair = members.len() > 3 && members.starts_with(b":") && text.ends_with(b":]");
    let has_element = holds(text, b"[=") || holds(text, b"[.") || (0..text.len()).any(is_bad_class);
    !lacks_outer_pair && !has_element && !members.windows(3).any(is_reversed)
}

/// `syntax` is `G`, `E` or `F`, as for grep.
pub(super) fn translate(pattern: &[u8], syntax: u8) -> Result<String, Stop> {
    let unsupported = || Stop::lacks(format_args!("such regular expression: {}", lossy(pattern)));
    if pattern.len() > LONGEST_REGEX {
        return Err(Stop::limit(LONGEST_REGEX, "bytes in a regular expression"));
    }
    let (mut out, mut rest, mut is_start) = (String::new(), pattern, true);
    let is_extended = syntax == b'E';
    while let Some(&first) = rest.split_off_first() {
        let is_escaped = first == b'\\' && syntax != b'F';
        let byte =
            if is_escaped { *rest.split_off_first().ok_or_else(unsupported)? } else { first };
        let is_end = rest.is_empty() || rest.starts_with(b"\\)") || rest.starts_with(b"\\|");
        let was_start = std::mem::take(&mut is_start);
        let is_operator = match (byte, is_escaped) {
            _ if syntax == b'F' => false,
            // A basic regex has these with a backslash, an extended one without.
            (b'(' | b')' | b'|' | b'+' | b'?' | b'{', _) => is_escaped != is_extended,
            (b'.' | b'[', false) => true,
            // With nothing to repeat, a star stands for itself.
            (b'*', false) => is_extended || !was_start,
            // In a basic regex, anchors are anchors only at the ends.
            (b'^', false) => is_extended || (was_start && !out.ends_with('^')),
            (b'$', false) => is_extended || is_end,
            (b'w' | b'W' | b's' | b'S' | b'b' | b'B' | b'<' | b'>', true) => {
                out.push('\\');
                true
            }
            // The crate has no back-references, and what other escapes mean depends on the version.
            (_, true) if byte.is_ascii_alphanumeric() || b"`'".contains(&byte) => {
                return Err(unsupported());
            }
            _ => false,
        };
        match byte {
            _ if !is_operator => out += &format!("\\x{byte:02x}"),
            b'*' | b'+' | b'?' | b'{' if was_start => return Err(unsupported()),
            b'[' => {
                let (set, after) = bracket(rest, b'^').ok_or_else(unsupported)?;
                if !is_plain_bracket(&rest[..rest.len() - after.len()]) {
                    return Err(unsupported());
                }
                // Case is folded before the set is negated, so that is left to the crate.
                let is_negated = std::mem::replace(&mut rest, after).starts_with(b"^");
                let all: Vec<u8> = (0..=255).filter(|byte| set.has(*byte) != is_negated).collect();
                let runs = all.chunk_by(|a, b| a + 1 == *b);
                let runs =
                    runs.map(|run| format!("\\x{:02x}-\\x{:02x}", run[0], run[run.len() - 1]));
                out +=
                    &format!("[{}{}]", if is_negated { "^" } else { "" }, runs.collect::<String>());
            }
            b'{' => {
                let count = rest.iter().take_while(|byte| b"0123456789,".contains(byte)).count();
                let (counts, after) = rest.split_at(count);
                let closer: &[u8] = if is_extended { b"}" } else { b"\\}" };
                rest = after.strip_prefix(closer).ok_or_else(unsupported)?;
                // The crate has no `{,n}`.
                let least = if counts.starts_with(b",") { "0" } else { "" };
                out += &format!("{{{least}{}}}", lossy(counts));
            }
            // These would turn into the crate's flags or its lazy repetition.
            b'?' if out.ends_with(['(', '*', '+', '?', '}']) => return Err(unsupported()),
            _ => {
                is_start = b"(|^".contains(&byte);
                out.push(byte.into());
            }
        }
    }
    Ok(out)
}

#[cfg(test)]
mod tests {
    use super::*;

    use crate::agent::simulated::process::tests::lone_process;

    /// As `grep -o` finds them.
    #[test]
    fn the_first_match_in_each_syntax() {
        let cases = [
            (b'G', "a+", "aa+", "a+"),
            (b'E', "a+", "aa+", "aa"),
            (b'G', r"a\+", "aa+", "aa"),
            (b'G', "*a", "*a", "*a"),
            (b'G', "a^b$c", "a^b$c", "a^b$c"),
            (b'G', r"a\{2\}", "aaa", "aa"),
            (b'E', "a{,2}", "aaa", "aa"),
            (b'G', r"\(ab\)*c", "ababc", "ababc"),
            (b'G', r"[\n]", r"a\", r"\"),
            (b'G', "[^a]", "ab", "b"),
            (b'E', "a|ab", "ab", "ab"),
            (b'E', "a?(ab)?", "ab", "ab"),
            (b'F', "a.", "aba.", "a."),
        ];
        for (syntax, pattern, text, found) in cases {
            let source = translate(pattern.as_bytes(), syntax).unwrap();
            let process = lone_process();
            let regex = Compiled::new(&process, &source, false).unwrap();
            let (range, _) = regex.next(&process, text.as_bytes(), None).unwrap().unwrap();
            assert_eq!(&text[range], found, "{pattern}");
        }
    }
}
