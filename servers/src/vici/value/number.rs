//! Numbers, times, sizes, marks and interface ids, which charon reads with C's conversions.

use super::{Value, strip_prefix};
use crate::vici::profile::Release;

/// How much of a number charon reads.
const DIGITS: usize = 15;
/// How much of a mark, an interface id or a command's numeric argument it reads.
const WIDE_DIGITS: usize = 31;

/// A mark or interface id that each SA replaces with one of its own.
pub(crate) const UNIQUE: u32 = u32::MAX;
/// The same, with one for each direction.
pub(crate) const UNIQUE_PER_DIRECTION: u32 = u32::MAX - 1;

/// A netfilter mark.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Mark {
    pub(crate) value: u32,
    pub(crate) mask: u32,
}

/// The number that starts `text`, and the rest. Without digits it is 0 and all is left.
/// With no `radix`, a prefix chooses it.
fn scan(text: &str, radix: Option<u32>, binary_prefix: bool) -> (i128, &str) {
    let signed = text.trim_start_matches(' ');
    let unsigned = signed.strip_prefix(['+', '-']).unwrap_or(signed);
    let after = |prefix, base| {
        let digits = strip_prefix(unsigned, prefix).filter(|_| radix.is_none_or(|r| r == base))?;
        // As in C, a prefix counts only if a digit follows it: `0x` is 0 and then an `x`.
        digits.starts_with(|c: char| c.is_digit(base)).then_some((digits, base))
    };
    let (digits, radix) = after("0x", 16)
        .or(after("0b", 2).filter(|_| binary_prefix))
        .unwrap_or((unsigned, radix.unwrap_or(if unsigned.starts_with('0') { 8 } else { 10 })));
    let (digits, rest) =
        digits.split_at(digits.find(|c: char| !c.is_digit(radix)).unwrap_or(digits.len()));
    if digits.is_empty() {
        return (0, text);
    }
    let magnitude = i128::from_str_radix(digits, radix).unwrap_or(i128::MAX);
    (if signed.starts_with('-') { -magnitude } else { magnitude }, rest)
}

/// The decimal, octal or hex number that starts `text`, and the rest.
pub(super) fn integer<'a>(text: &'a str, release: &Release) -> (i128, &'a str) {
    scan(text, None, release.reads_binary_numbers)
}

/// Like [`integer`], where a negative number wraps around and a huge one saturates.
pub(super) fn unsigned<'a>(text: &'a str, release: &Release) -> (u64, &'a str) {
    let (number, rest) = integer(text, release);
    (if number.unsigned_abs() > u64::MAX.into() { u64::MAX } else { number as u64 }, rest)
}

/// The decimal number that starts `text` as C's `int` holds it, or 0.
pub(crate) fn leading_integer(text: &str) -> i32 {
    scan(text, Some(10), false).0.clamp(i64::MIN.into(), i64::MAX.into()) as i32
}

/// A decimal number with nothing after it.
pub(super) fn decimal(text: &str) -> Option<i128> {
    whole(scan(text, Some(10), false)).filter(|_| !text.is_empty())
}

fn whole<T>((number, rest): (T, &str)) -> Option<T> {
    rest.is_empty().then_some(number)
}

impl Value<'_> {
    /// An empty value is 0.
    pub(crate) fn count(self) -> Option<u64> {
        whole(unsigned(self.text_within(DIGITS)?, self.release))
    }

    /// The same, whatever follows it.
    pub(crate) fn leading_count(self) -> Option<u64> {
        Some(unsigned(self.text_within(DIGITS)?, self.release).0)
    }

    /// The same for packets, which some releases read more digits of.
    pub(crate) fn long_count(self) -> Option<u64> {
        whole(unsigned(self.text_within(self.release.size_digits)?, self.release))
    }

    pub(crate) fn count32(self) -> Option<u32> {
        self.count().map(|count| count as u32)
    }

    /// A numeric argument of a command.
    pub(crate) fn argument(self) -> Option<i32> {
        let text = self.text_within(WIDE_DIGITS).filter(|text| !text.is_empty())?;
        i64::try_from(whole(integer(text, self.release))?).ok().map(|number| number as i32)
    }

    pub(crate) fn binary(self) -> Option<u32> {
        let text = self.text_within(DIGITS)?;
        whole(scan(text, Some(2), self.release.reads_binary_numbers)).map(|bits| bits as u32)
    }

    /// The number as it is written, and times its unit. That may overflow.
    fn scaled(self, digits: usize, units: &[(&str, u64)]) -> Option<(u64, u64)> {
        let (number, rest) = unsigned(self.text_within(digits)?, self.release);
        let unit = Value { bytes: rest.trim_start_matches(' ').as_bytes(), ..self };
        Some((number, number.wrapping_mul(unit.look_up(units)?)))
    }

    pub(crate) fn seconds(self) -> Option<u64> {
        let units = [("", 1), ("s", 1), ("m", 60), ("h", 3600), ("d", 86_400)];
        self.scaled(DIGITS, &units).map(|(_, seconds)| seconds)
    }

    pub(crate) fn size(self) -> Option<u64> {
        let units = [("", 1), ("k", 1 << 10), ("m", 1 << 20), ("g", 1 << 30)];
        let (number, size) = self.scaled(self.release.size_digits, &units)?;
        Some(if size < number && self.release.saturates_sizes { u64::MAX } else { size })
    }

    /// A number or one of `keywords` at the start, and the rest.
    fn number_or(&self, keywords: &[(&str, u32)]) -> Option<(u32, &str)> {
        let text = self.text_within(WIDE_DIGITS)?;
        let keyword =
            keywords.iter().find_map(|&(word, value)| Some((value, strip_prefix(text, word)?)));
        Some(keyword.unwrap_or_else(|| {
            let (number, rest) = unsigned(text, self.release);
            (number as u32, rest)
        }))
    }

    fn masked(self, keywords: &[(&str, u32)]) -> Option<Mark> {
        let (value, mask) = match self.number_or(keywords)? {
            (value, "") => (value, u32::MAX),
            (value, rest) => {
                (value, whole(unsigned(rest.strip_prefix('/')?, self.release))? as u32)
            }
        };
        // The mask must not spoil the two values that stand for keywords.
        Some(Mark { value: if value >= UNIQUE_PER_DIRECTION { value } else { value & mask }, mask })
    }

    /// A mark to match packets by.
    pub(crate) fn mark(self) -> Option<Mark> {
        self.masked(&[("%unique-dir", UNIQUE_PER_DIRECTION), ("%unique", UNIQUE)])
    }

    /// A mark to put on packets.
    pub(crate) fn mark_to_set(self) -> Option<Mark> {
        self.masked(&[("%same", u32::MAX)])
    }

    pub(crate) fn interface_id(self) -> Option<u32> {
        whole(self.number_or(&[("%unique-dir", UNIQUE_PER_DIRECTION), ("%unique", UNIQUE)])?)
    }
}

/// The expected values are the answers of charon 5.9.8 and 6.0.1.
#[cfg(test)]
mod tests {
    use super::*;
    use crate::vici::Profile;

    /// As `list-conns` shows a child's `rekey_packets`, or `None` if `load-conn` refuses it.
    #[test]
    fn a_count_is_read_as_c_reads_it_from_fifteen_characters() {
        for (text, listed) in [
            ("10", Some(10)),
            ("010", Some(8)),
            ("0x1f", Some(31)),
            ("0X1F", Some(31)),
            ("+7", Some(7)),
            (" 7", Some(7)),
            ("7 ", None),
            ("08", None),
            ("0x", None),
            ("", Some(0)),
            ("-2", Some(18_446_744_073_709_551_614)),
            ("1.5", None),
            ("1234567890123456789", Some(123_456_789_012_345)),
            ("ten", None),
        ] {
            assert_eq!(Value::of(text).count(), listed, "{text:?}");
        }
    }

    /// The same for `priority`.
    #[test]
    fn a_narrow_count_wraps() {
        for (text, listed) in [("-1", Some(4_294_967_295)), ("4294967297", Some(1))] {
            assert_eq!(Value::of(text).count32(), listed, "{text:?}");
        }
    }

    /// The same for `rekey_time`.
    #[test]
    fn a_time_takes_one_letter_as_its_unit() {
        for (text, listed) in [
            ("90", Some(90)),
            ("90s", Some(90)),
            ("2m", Some(120)),
            ("2 H", Some(7200)),
            ("1d", Some(86400)),
            ("0x10m", Some(960)),
            ("0x1d", Some(29)),
            ("h", Some(0)),
            ("1w", None),
            ("1.5h", None),
            ("1ms", None),
            ("-2s", Some(18_446_744_073_709_551_614)),
        ] {
            assert_eq!(Value::of(text).seconds(), listed, "{text:?}");
        }
    }

    /// The same for `rekey_bytes`.
    #[test]
    fn a_size_takes_one_letter_as_its_unit() {
        for (text, listed) in [
            ("1k", Some(1024)),
            ("3M", Some(3_145_728)),
            ("2 g", Some(2_147_483_648)),
            ("1t", None),
            ("1kb", None),
            ("99999999999999g", Some(14_131_891_009_335_853_056)),
        ] {
            assert_eq!(Value::of(text).size(), listed, "{text:?}");
        }
    }

    #[test]
    fn only_the_newer_release_reads_binary() {
        let count =
            |profile: Profile| Value { bytes: b"0b101", release: profile.release() }.count();
        assert_eq!(count(Profile::V5_9), None);
        assert_eq!(count(Profile::V6_0), Some(5));
    }
}
