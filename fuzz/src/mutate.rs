//! Changes whole words and lines, which libFuzzer's changes to bytes seldom hit upon.

use std::ops::Range;

use wiredouble::model::Rng;

const NUMBERS: [&str; 10] = [
    "0",
    "1",
    "2",
    "-1",
    "255",
    "65536",
    "2147483647",
    "4294967295",
    "9223372036854775807",
    "1e99",
];

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || b"_.-".contains(&byte)
}

fn is_in_line(byte: u8) -> bool {
    !b"\n;\x1e".contains(&byte)
}

fn is_in_step(byte: u8) -> bool {
    byte != 0x1e
}

/// A run of bytes that `belong`, around a random place. It may be empty.
fn stretch(input: &[u8], belong: fn(u8) -> bool, rng: &mut Rng) -> Range<usize> {
    let at = rng.below(input.len() + 1);
    let before = input[..at].iter().rev().take_while(|byte| belong(**byte)).count();
    at - before..at + input[at..].iter().take_while(|byte| belong(**byte)).count()
}

/// The same, with the byte that ends it.
fn unit(input: &[u8], belong: fn(u8) -> bool, rng: &mut Rng) -> Range<usize> {
    let stretch = stretch(input, belong, rng);
    stretch.start..input.len().min(stretch.end + 1)
}

fn replaced(input: &[u8], old: Range<usize>, new: &[u8]) -> Vec<u8> {
    [&input[..old.start], new, &input[old.end..]].concat()
}

pub(crate) fn mutated(input: &[u8], words: &[String], rng: &mut Rng) -> Vec<u8> {
    let word = stretch(input, is_in_word, rng);
    let known = words.get(rng.below(words.len())).map_or("", String::as_str);
    match rng.below(7) {
        0 | 1 => replaced(input, word, known.as_bytes()),
        2 => replaced(input, word.end..word.end, format!(" {known}").as_bytes()),
        3 => replaced(input, word, rng.pick(&NUMBERS).as_bytes()),
        4 => replaced(input, unit(input, is_in_line, rng), b""),
        _ => crossed(input, input, rng),
    }
}

/// `input` with a word, a line or a step of `other` put in.
pub(crate) fn crossed(input: &[u8], other: &[u8], rng: &mut Rng) -> Vec<u8> {
    if rng.chance(1, 3) {
        let word = &other[stretch(other, is_in_word, rng)];
        return replaced(input, stretch(input, is_in_word, rng), word);
    }
    let belong = *rng.pick(&[is_in_line as fn(u8) -> bool, is_in_step]);
    let (new, at) = (unit(other, belong, rng), unit(input, belong, rng).start);
    replaced(input, at..at, &other[new])
}

/// `input` without a run of its steps or lines. The first byte stays, as it often picks the options.
pub(crate) fn shortened(input: &[u8], rng: &mut Rng) -> Vec<u8> {
    let belong = if input.contains(&0x1e) { is_in_step } else { is_in_line };
    let (one, other) = (unit(&input[1..], belong, rng), unit(&input[1..], belong, rng));
    replaced(input, 1 + one.start.min(other.start)..1 + one.end.max(other.end), b"")
}
