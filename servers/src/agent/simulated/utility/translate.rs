//! `tr` and `cut`.

use std::ops::RangeInclusive;

use super::input::without_newline;
use super::{Args, Input, Options, Process, Status, Stop, holds, number};
use crate::agent::simulated::pattern::{Set, named_class};

fn members(mut text: &[u8]) -> Result<Vec<u8>, Stop> {
    let single = |text: &mut &[u8]| {
        let byte;
        (byte, *text) = match *text {
            [b'\\', byte, rest @ ..] if !b"abfnrtv01234567".contains(byte) => (*byte, rest),
            [b'\\', rest @ ..] if let Some(escaped) = super::printf::escape(rest) => escaped,
            [byte, rest @ ..] => (*byte, rest),
            [] => return None,
        };
        Some(byte)
    };
    let mut members = Vec::new();
    while members.len() < 1 << 16 {
        if let Some((class, rest)) = named_class(text) {
            members.extend(class);
            text = rest;
        } else if matches!(text, [b'[', _, b'*', ..] | [b'[', b'=' | b':', _, ..] | [b'\\'])
            || (text.starts_with(b"[\\") && text.iter().take(6).any(|byte| *byte == b'*'))
        {
            // `[c*n]`, `[=c=]`, an unknown class and a stray backslash.
            break;
        } else if let Some(low) = single(&mut text) {
            let mut high = low;
            if matches!(text, [b'-', _, ..]) {
                text = &text[1..];
                high = single(&mut text).unwrap_or(low);
            }
            if high < low {
                break;
            }
            members.extend(low..=high);
        } else {
            return Ok(members);
        }
    }
    Err(Stop::lacks("such set in `tr`"))
}

pub(super) async fn tr(process: &mut Process, args: Args<'_>) -> Status {
    let options =
        Options::parse(process, args, "+cCds")?.required(process, "missing operand").await?;
    let (deletes, squeezes) = (options.has(b'd'), options.has(b's'));
    let mut from = members(options.operands[0])?;
    if options.has(b'c') || options.has(b'C') {
        let named = Set::of(from);
        from = (0..=255).filter(|byte| !named.has(*byte)).collect();
    }
    let to = options.operands.get(1).map(|text| members(text)).transpose()?;
    let wanted = if deletes == squeezes { 2..=2 } else { 1..=1 + usize::from(squeezes) };
    process.refuse(!wanted.contains(&options.operands.len()), "with so many sets")?;
    if let (&[first, second], Some(to), false) = (&options.operands[..], &to, deletes) {
        let is_case = |set: &[u8]| matches!(set, b"[:lower:]" | b"[:upper:]");
        let is_complement = options.last_of(b"cC").is_some();
        let is_misplaced = match holds(second, b"[:") {
            true => is_complement || !is_case(first) || !is_case(second),
            false => is_complement && holds(first, b"[:") && to.len() > 1,
        };
        process.refuse(to.is_empty() || is_misplaced, "to such a set")?;
    }
    let mut map: [Option<u8>; 256] = std::array::from_fn(|byte| Some(byte as u8));
    for (place, byte) in from.iter().enumerate() {
        // GNU's tr fills a short second set with its last member.
        let replacement = to.as_ref().and_then(|to| to.get(place).or(to.last())).unwrap_or(byte);
        map[usize::from(*byte)] = Some(*replacement).filter(|_| !deletes);
    }
    let squeezed = if squeezes { Set::of(to.unwrap_or(from)) } else { Set::default() };
    let (mut input, mut last) = (Input::standard(), None);
    while let Some(mut chunk) = input.chunk(process).await? {
        chunk.retain_mut(|byte| {
            let Some(mapped) = map[usize::from(*byte)] else { return false };
            *byte = mapped;
            last.replace(mapped) != Some(mapped) || !squeezed.has(mapped)
        });
        process.print(chunk).await?;
    }
    process.verdict()
}

fn ranges(list: &[u8]) -> Option<Vec<RangeInclusive<usize>>> {
    let range = |text: &[u8]| {
        let bound =
            |text: &[u8], default| if text.is_empty() { Some(default) } else { number(text) };
        let (low, high) = match text.iter().position(|byte| *byte == b'-') {
            _ if text == b"-" || text.iter().any(|byte| b"+ \t".contains(byte)) => return None,
            Some(dash) => (bound(&text[..dash], 1)?, bound(&text[dash + 1..], usize::MAX)?),
            None => (number(text)?, number(text)?),
        };
        (0 < low && low <= high).then_some(low..=high)
    };
    list.split(|byte| *byte == b',').map(range).collect()
}

pub(super) async fn cut(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "b:c:d:f:s")?;
    let Some((letter, list)) = options.among(b"bcf").next() else {
        return process.misuse("you must specify a list of bytes, characters, or fields").await;
    };
    let delimiter = match options.value(b'd').unwrap_or(b"\t") {
        [] => 0,
        [b'\n'] => return Err(process.lacks("at newlines")),
        [delimiter] => *delimiter,
        _ => return process.misuse("the delimiter must be a single character").await,
    };
    let is_stray = letter != b'f' && options.last_of(b"ds").is_some();
    let ranges = ranges(list).filter(|_| !is_stray && options.among(b"bcf").count() == 1);
    let ranges = ranges.ok_or_else(|| process.lacks("with such a list"))?;
    let is_wanted = |place: usize| ranges.iter().any(|range| range.contains(&(place + 1)));
    for path in options.inputs() {
        let Some(mut input) = Input::open_or_complain(process, path).await? else { continue };
        while let Some(line) = input.line(process).await? {
            let line = without_newline(&line);
            process.charge(line.len() * ranges.len())?;
            let mut kept = Vec::new();
            if !options.has(b'f') {
                kept.extend(
                    line.iter().enumerate().filter(|(at, _)| is_wanted(*at)).map(|(_, byte)| byte),
                );
            } else if line.contains(&delimiter) {
                let fields = line.split(|byte| *byte == delimiter).enumerate();
                for (_, field) in fields.filter(|(at, _)| is_wanted(*at)) {
                    kept.extend(field.iter().chain([&delimiter]));
                }
                kept.pop();
            } else if options.has(b's') {
                continue;
            } else {
                // A line without the delimiter is printed whole, whichever fields were asked for.
                kept.extend(line);
            }
            process.print_line(kept).await?;
        }
    }
    process.verdict()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sets_as_tr_reads_them() {
        for (text, set) in
            [("a-d", "abcd"), (r"x\101", "xA"), ("a-", "a-"), ("[:digit:]", "0123456789")]
        {
            assert_eq!(members(text.as_bytes()).unwrap(), set.as_bytes(), "{text}");
        }
    }

    #[test]
    fn lists_as_cut_reads_them() {
        assert_eq!(ranges(b"2-4,1,-2,5-"), Some(vec![2..=4, 1..=1, 1..=2, 5..=usize::MAX]));
        for list in ["0", "3-2", "a", "1,"] {
            assert_eq!(ranges(list.as_bytes()), None, "{list}");
        }
    }
}
