//! The slips that people make in a program, one at a time.

use std::ops::Range;
use std::sync::LazyLock;

use regex::Regex;
use wiredouble::model::Rng;

static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r#"#.*|"[^"]*"|[0-9][0-9.]*[a-zA-Z]*|[a-zA-Z][\w-]*|[=!<>+]=|!~|&&|\|\||\S"#)
        .unwrap()
});

/// Values that are apt to be refused only when `vcl_init` runs.
const AWKWARD: [&str; 14] = [
    "0",
    "-1",
    "1.5",
    "4294967296",
    "0s",
    "\"\"",
    "\"xyz\"",
    "\"a\"",
    "\"MISSING\"",
    "\"EMPTY\"",
    "nowhere",
    "default",
    "false",
    "now",
];

fn tokens(program: &str) -> Vec<Range<usize>> {
    let all = TOKEN.find_iter(program).filter(|token| !token.as_str().starts_with('#'));
    all.map(|token| token.range()).collect()
}

/// Strings, numbers, words and marks are each a kind.
fn kind(token: &str) -> (bool, bool, bool) {
    let first = token.as_bytes()[0];
    (first == b'"', first.is_ascii_digit(), first.is_ascii_alphabetic())
}

fn line_around(program: &str, at: usize) -> Range<usize> {
    let start = program[..at].rfind('\n').map_or(0, |end| end + 1);
    start..program[at..].find('\n').map_or(program.len(), |end| at + end)
}

/// Gives the edited program, and the changed line for a reader. `others` lend their words.
pub(crate) fn one(program: &str, others: &[&str], rng: &mut Rng) -> (String, String) {
    let own = tokens(program);
    // Half of the edits are in `vcl_init`, or between that and `vcl_recv`.
    let before = |text| own.partition_point(|token| token.start < program.find(text).unwrap());
    let part = if rng.chance(1, 2) {
        before("sub vcl_init")..before("sub vcl_recv")
    } else {
        0..own.len()
    };
    let index = part.start + rng.below(part.len());
    let (place, token) = (own[index].clone(), &program[own[index].clone()]);
    let lender = if rng.chance(2, 3) { program } else { *rng.pick(others) };
    let words = Vec::from_iter(tokens(lender).into_iter().map(|range| &lender[range]));
    let alike =
        Vec::from_iter(words.iter().filter(|word| kind(word) == kind(token) && **word != token));
    let line = line_around(program, place.start);
    let (range, new) = match rng.below(12) {
        0 => (place, String::new()),
        1 => (place, format!("{} {token}", rng.pick(&words))),
        2 => {
            let cut = rng.below(token.len());
            (place, format!("{}{}", &token[..cut], &token[cut + 1..]))
        }
        3 => (place, token.to_uppercase()),
        4 => (line, String::new()),
        5 => (line.start..line.start, format!("{}\n", rng.pick(&Vec::from_iter(lender.lines())))),
        6 => (line.start..line.start, format!("{}\n", &program[line])),
        7 | 8 => {
            // The next argument or operand.
            let is_value =
                |at: &usize| ["(", ",", "=", "==", ">"].contains(&&program[own[at - 1].clone()]);
            let next = (index.max(1)..own.len()).find(is_value).unwrap_or(index);
            (own[next].clone(), rng.pick(&AWKWARD).to_string())
        }
        _ => (place, rng.pick(&alike).to_string()),
    };
    let edited = format!("{}{new}{}", &program[..range.start], &program[range.end..]);
    let [before, after] =
        [program, &edited].map(|text| text[line_around(text, range.start)].trim());
    let summary = format!("`{before}` became `{after}`");
    (edited, summary)
}
