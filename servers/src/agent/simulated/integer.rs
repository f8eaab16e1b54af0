//! Integers as the shell's arithmetic and `printf` read them.

/// The integer that `text` begins with, as strtol(3) reads it, and the rest.
pub(super) fn leading_integer(text: &[u8]) -> Option<(i128, &[u8])> {
    let text = text.trim_ascii_start();
    let unsigned = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
    let (mut rest, radix) = match unsigned {
        [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit() => (&unsigned[2..], 16),
        [b'0', ..] => (unsigned, 8),
        [b'1'..=b'9', ..] => (unsigned, 10),
        _ => return None,
    };
    let mut size = 0_i128;
    while let Some(digit) = rest.first().and_then(|byte| char::from(*byte).to_digit(radix)) {
        size = size.saturating_mul(radix.into()).saturating_add(digit.into());
        rest = &rest[1..];
    }
    Some((if text.starts_with(b"-") { -size } else { size }, rest))
}

/// An integer as C writes it, with blanks around it. Nothing at all is 0.
pub(super) fn parse_integer(text: &[u8]) -> Option<i64> {
    match leading_integer(text.trim_ascii()) {
        Some((value, b"")) => value.try_into().ok(),
        _ => text.trim_ascii().is_empty().then_some(0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As dash reads a variable in `$((...))`.
    #[test]
    fn decimal_octal_and_hexadecimal() {
        let cases = [
            ("10", 10),
            ("010", 8),
            ("0x1F", 31),
            ("0X1f", 31),
            ("-0x10", -16),
            ("+7", 7),
            (" 12 ", 12),
            ("", 0),
        ];
        for (text, value) in cases {
            assert_eq!(parse_integer(text.as_bytes()), Some(value), "{text:?}");
        }
    }

    #[test]
    fn what_dash_calls_an_illegal_number() {
        for text in ["08", "0x", "1a", "--1", "-", "0x-1", "0b1"] {
            assert_eq!(parse_integer(text.as_bytes()), None, "{text:?}");
        }
    }
}
