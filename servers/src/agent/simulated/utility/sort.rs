//! `sort` and `uniq`.

use std::cmp::Ordering;

use super::input::without_newline;
use super::{Args, Input, Options, Process, Status, Stop, number};

/// A stretch of fields, counted from 1, and how it is compared.
struct Key {
    first: usize,
    last: usize,
    letters: Vec<u8>,
}

impl Key {
    fn parse(text: &[u8], global: &[u8]) -> Option<Self> {
        let (letters, places): (Vec<u8>, Vec<u8>) =
            text.iter().partition(|byte| b"fnr".contains(byte));
        let mut places = places.split(|byte| *byte == b',');
        let first = number(places.next()?).filter(|first| *first > 0)?;
        let last = places.next().map_or(Some(usize::MAX), number).filter(|last| *last > 0)?;
        Some(Self {
            first,
            last,
            // A key with any letter of its own takes none of the global ones.
            letters: if letters.is_empty() { global.to_vec() } else { letters },
        })
    }

    fn of<'a>(&self, line: &'a [u8], separator: Option<u8>) -> &'a [u8] {
        let is_blank = |at: usize| b" \t".contains(&line[at]);
        // Without a separator, a field takes in the blanks before it.
        let ends = (0..line.len()).filter(|at| match separator {
            Some(separator) => line[*at] == separator,
            None => *at > 0 && is_blank(*at) && !is_blank(at - 1),
        });
        let end_of = |field: usize| ends.clone().nth(field.saturating_sub(1)).unwrap_or(line.len());
        let start = if self.first == 1 {
            0
        } else {
            end_of(self.first - 1) + usize::from(separator.is_some())
        };
        line.get(start..end_of(self.last)).unwrap_or_default()
    }

    fn compare(&self, a: &[u8], b: &[u8]) -> Ordering {
        let order = if self.letters.contains(&b'n') {
            match (leading_number(a), leading_number(b)) {
                ((true, a), (true, b)) => b.cmp(&a),
                ((false, a), (false, b)) => a.cmp(&b),
                ((a_is_negative, _), (b_is_negative, _)) => b_is_negative.cmp(&a_is_negative),
            }
        } else if self.letters.contains(&b'f') {
            a.iter().map(u8::to_ascii_uppercase).cmp(b.iter().map(u8::to_ascii_uppercase))
        } else {
            a.cmp(b)
        };
        if self.letters.contains(&b'r') { order.reverse() } else { order }
    }
}

/// Whether it is negative, and what orders its size exactly, however many digits it has.
fn leading_number(text: &[u8]) -> (bool, (usize, &[u8], &[u8])) {
    let digits = |text: &[u8]| text.iter().take_while(|byte| byte.is_ascii_digit()).count();
    let text = text.trim_ascii_start();
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    let rest = &unsigned[unsigned.iter().take_while(|byte| **byte == b'0').count()..];
    let (whole, rest) = rest.split_at(digits(rest));
    let rest = rest.strip_prefix(b".").unwrap_or_default();
    let places = rest[..digits(rest)].iter().rposition(|byte| *byte != b'0').map_or(0, |at| at + 1);
    (text.starts_with(b"-") && whole.len() + places > 0, (whole.len(), whole, &rest[..places]))
}

pub(super) async fn sort(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "fnrust:k:")?;
    let global: Vec<u8> = b"fnr".iter().copied().filter(|letter| options.has(*letter)).collect();
    let texts = if options.has(b'k') { options.values(b'k').collect() } else { vec![&b"1"[..]] };
    let keys: Option<Vec<_>> = texts.iter().map(|text| Key::parse(text, &global)).collect();
    let keys = keys.ok_or_else(|| Stop::lacks("such key in `sort`"))?;
    let separator = options.value(b't').and_then(|text| text.first().copied());
    let is_odd = |text: &[u8]| text.len() != 1 || text.first().copied() != separator;
    process.refuse(options.values(b't').any(is_odd), "with such a separator")?;
    // sort makes sure of every file before it reads one.
    for path in options.inputs() {
        Input::open_or_complain(process, path).await?.ok_or(Stop::Failed(2))?.close(process);
    }
    let mut lines = Vec::new();
    for path in options.inputs() {
        let mut input = Input::open_or_complain(process, path).await?.ok_or(Stop::Failed(2))?;
        while let Some(line) = input.line(process).await? {
            process.charge(line.len() * keys.len() * 8)?;
            lines.push(line);
        }
        if input.has_failed {
            return Ok(2);
        }
    }
    let by_keys = |a: &[u8], b: &[u8]| {
        let mut orders =
            keys.iter().map(|key| key.compare(key.of(a, separator), key.of(b, separator)));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    };
    let mut lines: Vec<&[u8]> = lines.iter().map(|line| without_newline(line)).collect();
    // Lines with equal keys are compared whole, unless -s or -u is given.
    lines.sort_by(|a, b| match by_keys(a, b) {
        Ordering::Equal if options.has(b'u') || options.has(b's') => Ordering::Equal,
        order => order.then_with(|| if options.has(b'r') { b.cmp(a) } else { a.cmp(b) }),
    });
    if options.has(b'u') {
        lines.dedup_by(|a, b| by_keys(a, b).is_eq());
    }
    for line in lines {
        process.print_line(line).await?;
    }
    process.verdict()
}

pub(super) async fn uniq(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "cdu")?;
    let [path] = options.inputs() else { return Err(Stop::lacks("output file for `uniq`")) };
    let Some(mut input) = Input::open_or_complain(process, path).await? else { return Ok(1) };
    let mut next = input.line(process).await?;
    while let Some(first) = next.take() {
        let (line, mut count) = (without_newline(&first), 0);
        while count == 0 || next.as_deref().map(without_newline) == Some(line) {
            (next, count) = (input.line(process).await?, count + 1);
        }
        if !options.has(if count == 1 { b'd' } else { b'u' }) {
            if options.has(b'c') {
                process.print(format!("{count:7} ")).await?;
            }
            process.print_line(line).await?;
        }
    }
    process.verdict()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As `sort -ns` orders them: it knows no `+` and no exponent, and -0 is 0.
    #[test]
    fn numeric_order() {
        let key = Key::parse(b"1", b"n").unwrap();
        let mut lines = ["1e3", "+5", "-0", "0", "x", " 2", "1.5x", "-.5", "10"];
        lines.sort_by(|a, b| key.compare(a.as_bytes(), b.as_bytes()));
        assert_eq!(lines, ["-.5", "+5", "-0", "0", "x", "1e3", "1.5x", " 2", "10"]);
    }

    /// As `sort --debug` underlines them.
    #[test]
    fn the_fields_of_a_key() {
        let of = |key: &[u8], line, separator| Key::parse(key, b"").unwrap().of(line, separator);
        assert_eq!(of(b"2", b"a  b c", None), b"  b c");
        assert_eq!(of(b"2,2", b"a  b c", None), b"  b");
        assert_eq!(of(b"2,3", b"a::c:d", Some(b':')), b":c");
        assert_eq!(of(b"3", b"a:b", Some(b':')), b"");
    }
}
