//! `echo` and `printf`.

use super::{Args, Process, Status, Stop, lossy, number};
use crate::agent::simulated::integer::leading_integer;

const WIDEST_FIELD: usize = 32 << 20;

/// The byte that an escape stands for, from after its backslash, and the rest of `text`.
pub(super) fn escape(text: &[u8]) -> Option<(u8, &[u8])> {
    let digits = text.iter().take(3).take_while(|byte| matches!(byte, b'0'..=b'7')).count();
    if digits > 0 {
        // Above `\377`, only the low byte counts.
        let value =
            text[..digits].iter().fold(0_u8, |sum, digit| sum.wrapping_mul(8) + (digit - b'0'));
        return Some((value, &text[digits..]));
    }
    let (letter, rest) = text.split_first()?;
    let byte = match letter {
        b'\\' => b'\\',
        b'a' => 0x07,
        b'b' => 0x08,
        b'e' => 0x1b,
        b'f' => 0x0c,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'v' => 0x0b,
        _ => return None,
    };
    Some((byte, rest))
}

/// As `echo` and `%b` read escapes. Also says whether `\c` has ended all output.
fn unescape(mut text: &[u8]) -> (Vec<u8>, bool) {
    let mut out = Vec::new();
    loop {
        let byte;
        (byte, text) = match text {
            [] => return (out, false),
            [b'\\', b'c', ..] => return (out, true),
            // Unlike in a format, a leading 0 is not one of the three digits.
            [b'\\', b'0', b'0'..=b'7', ..] if let Some(escaped) = escape(&text[2..]) => escaped,
            [b'\\', rest @ ..] if let Some(escaped) = escape(rest) => escaped,
            [byte, rest @ ..] => (*byte, rest),
        };
        out.push(byte);
    }
}

/// dash's own always reads escapes and has only `-n`; GNU's has `-e`.
pub(in crate::agent) async fn echo(
    process: &mut Process,
    mut args: Args<'_>,
    is_builtin: bool,
) -> Status {
    let (mut has_newline, mut has_escapes) = (true, is_builtin);
    while let [[b'-', letters @ ..], rest @ ..] = args {
        let is_option = match is_builtin {
            true => letters == b"n" && has_newline,
            false => !letters.is_empty() && letters.iter().all(|letter| b"neE".contains(letter)),
        };
        if !is_option {
            break;
        }
        has_newline &= !letters.contains(&b'n');
        has_escapes = (has_escapes || letters.contains(&b'e')) && !letters.contains(&b'E');
        args = rest;
    }
    for (place, arg) in args.iter().enumerate() {
        if has_escapes && !is_builtin && arg.windows(2).any(|pair| pair == br"\x") {
            return Err(Stop::lacks("hexadecimal escape in `echo`"));
        }
        let (text, is_cut) = if has_escapes { unescape(arg) } else { (arg.to_vec(), false) };
        process.print(if place == 0 { "" } else { " " }).await?;
        process.print(text).await?;
        if is_cut {
            return Ok(0);
        }
    }
    process.print(if has_newline { "\n" } else { "" }).await.map(|()| 0)
}

pub(in crate::agent) async fn printf(
    process: &mut Process,
    args: Args<'_>,
    is_builtin: bool,
) -> Status {
    let (format, mut args) = match args {
        [b"--", format, args @ ..] => (*format, args),
        [[b'-', letter, ..], ..] => {
            return process.fail(2, format!("Illegal option -{}", char::from(*letter))).await;
        }
        [format, args @ ..] => (*format, args),
        [] => return process.fail(2, "usage: printf format [arg ...]".into()).await,
    };
    loop {
        process.charge(format.len() * 8)?;
        let (mut rest, unused) = (format, args.len());
        loop {
            let byte;
            (byte, rest) = match rest {
                [] => break,
                [b'%', b'%', rest @ ..] => (b'%', rest),
                // GNU's printf has `\x`; dash's does not.
                [b'\\', b'x', high, low, rest @ ..]
                    if !is_builtin && let Ok(byte) = hex::decode([*high, *low]) =>
                {
                    (byte[0], rest)
                }
                [b'%', ..] => match convert(process, &mut rest, &mut args).await? {
                    true => continue,
                    false => return process.verdict(),
                },
                [b'\\', rest @ ..] if let Some(escaped) = escape(rest) => escaped,
                [byte, rest @ ..] => (*byte, rest),
            };
            process.print([byte]).await?;
        }
        // The format is used again while arguments are left, unless it takes none.
        if args.is_empty() || args.len() == unused {
            return process.verdict();
        }
    }
}

/// Prints one conversion and takes it off `format`. Says whether output goes on.
async fn convert(
    process: &mut Process,
    format: &mut &[u8],
    args: &mut Args<'_>,
) -> Result<bool, Stop> {
    let whole = *format;
    let mut next = || args.split_off_first().copied().unwrap_or_default();
    let flags;
    (flags, *format) =
        whole[1..].split_at(whole[1..].iter().take_while(|b| b"-+ #0".contains(b)).count());
    let mut counts = [None; 2];
    for (count, start) in counts.iter_mut().zip([&b""[..], b"."]) {
        let Some(rest) = format.strip_prefix(start) else { continue };
        let digits = rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (*count, *format) = match rest {
            [b'*', rest @ ..] => (Some(integer(process, next(), true).await? as isize), rest),
            _ => (Some(number(&rest[..digits]).unwrap_or(0)), &rest[digits..]),
        };
    }
    let width = counts[0].unwrap_or(0);
    let precision = counts[1].and_then(|digits| usize::try_from(digits).ok());
    if width.unsigned_abs() > WIDEST_FIELD || precision.is_some_and(|digits| digits > WIDEST_FIELD)
    {
        return Err(Stop::limit(WIDEST_FIELD, "bytes in a field of `printf`"));
    }
    let has = |flag| flags.contains(&flag);
    let sign = |is_negative| {
        if is_negative {
            "-"
        } else if has(b'+') {
            "+"
        } else if has(b' ') {
            " "
        } else {
            ""
        }
    };
    let (mut goes_on, mut pads_with_zeros) = (true, false);
    let letter = format.split_off_first().copied();
    let (prefix, mut body): (&str, Vec<u8>) = match letter {
        Some(b's') => ("", next().to_vec()),
        // For an empty argument, dash prints a NUL.
        Some(b'c') => ("", vec![next().first().copied().unwrap_or(0)]),
        Some(b'b') => {
            let (text, is_cut) = unescape(next());
            goes_on = !is_cut;
            ("", text)
        }
        Some(letter @ (b'd' | b'i' | b'u' | b'o' | b'x' | b'X')) => {
            let value = integer(process, next(), matches!(letter, b'd' | b'i')).await?;
            let is_marked = has(b'#') && value != 0;
            let (prefix, mut digits) = match letter {
                b'u' => ("", value.cast_unsigned().to_string()),
                b'o' => ("", format!("{value:o}")),
                b'x' => (if is_marked { "0x" } else { "" }, format!("{value:x}")),
                b'X' => (if is_marked { "0X" } else { "" }, format!("{value:X}")),
                _ => (sign(value < 0), value.unsigned_abs().to_string()),
            };
            // As in C, a precision turns the flag `0` off.
            pads_with_zeros = has(b'0') && precision.is_none();
            if value == 0 && precision == Some(0) {
                digits.clear();
            }
            let mut zeros = precision.unwrap_or(0).saturating_sub(digits.len());
            if letter == b'o' && has(b'#') && !digits.starts_with('0') {
                zeros = zeros.max(1);
            }
            (prefix, ("0".repeat(zeros) + &digits).into())
        }
        Some(b'f' | b'F') if precision.is_none_or(|digits| digits < 400) => {
            let text = next();
            let value = match number::<f64>(text) {
                Some(value) => value,
                None => integer(process, text, true).await? as f64,
            };
            pads_with_zeros = has(b'0');
            (
                sign(value.is_sign_negative()),
                format!("{:.*}", precision.unwrap_or(6), value.abs()).into(),
            )
        }
        Some(b'a' | b'A' | b'e' | b'E' | b'f' | b'F' | b'g' | b'G') => {
            return Err(Stop::lacks("such floating-point format in `printf`"));
        }
        Some(_) => {
            let directive = lossy(&whole[..whole.len() - format.len()]);
            return process.fail(2, format!("{directive}: invalid directive")).await;
        }
        None => return process.fail(2, "missing format character".into()).await,
    };
    if matches!(letter, Some(b's' | b'b')) {
        body.truncate(precision.unwrap_or(usize::MAX));
    }
    let padding = width.unsigned_abs().saturating_sub(prefix.len() + body.len());
    // A negative width, which `*` can give, pads on the right.
    let (before, zeros, after) = match has(b'-') || width < 0 {
        true => (0, 0, padding),
        false if pads_with_zeros => (0, padding, 0),
        false => (padding, 0, 0),
    };
    let mut field = process.pool.hold(&vec![b' '; before])?;
    for piece in [prefix.into(), vec![b'0'; zeros], body, vec![b' '; after]] {
        field.push(&piece)?;
    }
    process.print(&*field).await.map(|()| goes_on)
}

async fn integer(process: &mut Process, text: &[u8], is_signed: bool) -> Result<i64, Stop> {
    // After a quote, the value is the code of the next byte.
    if let [b'\'' | b'"', rest @ ..] = text {
        return Ok(rest.first().copied().unwrap_or(0).into());
    }
    let (value, rest) = leading_integer(text).unwrap_or((0, text));
    let fitting = match is_signed {
        true => i64::try_from(value).ok(),
        // A negative number wraps round.
        false => u64::try_from(value.abs()).ok().map(|_| value as i64),
    };
    let problem = match (rest, fitting) {
        (b"", Some(value)) => return Ok(value),
        (b"", None) => "Numerical result out of range",
        _ if rest == text => "expected numeric value",
        _ => "not completely converted",
    };
    // dash complains, and goes on with the nearest number.
    process.complain(format!("{}: {problem}", lossy(text))).await?;
    Ok(fitting.unwrap_or(match (is_signed, value < 0) {
        (true, true) => i64::MIN,
        (true, false) => i64::MAX,
        (false, _) => -1,
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    use crate::agent::simulated::process::tests::output_of;

    #[test]
    fn escapes_as_dash_echoes_them() {
        let cases = [
            (r"a\tb", "a\tb"),
            (r"\101", "A"),
            (r"\0101", "A"),
            (r"\01011", "A1"),
            (r"\400", "\0"),
            (r"\08", "\x008"),
            (r"\e", "\x1b"),
            (r"\q", r"\q"),
            (r"\x41", r"\x41"),
            (r"a\", r"a\"),
        ];
        for (text, meant) in cases {
            assert_eq!(unescape(text.as_bytes()), (meant.into(), false), "{text}");
        }
        assert_eq!(unescape(br"a\cb"), (b"a".into(), true));
    }

    fn printed(args: &[&str]) -> (String, i32) {
        output_of(|process, args| Box::pin(printf(process, args, true)), args)
    }

    #[test]
    fn conversions_as_dash_prints_them() {
        let cases = [
            ("%5s", "a", "    a"),
            ("%-5s", "a", "a    "),
            ("%.2s", "abc", "ab"),
            ("%c", "", "\0"),
            ("%05d", "-42", "-0042"),
            ("%+d", "1", "+1"),
            ("% d", "1", " 1"),
            ("%.3d", "7", "007"),
            ("%05.3d", "7", "  007"),
            ("%#x", "255", "0xff"),
            ("%#x", "0", "0"),
            ("%#o", "8", "010"),
            ("%u", "-1", "18446744073709551615"),
            ("%d", "'A", "65"),
            ("%.2f", "2.5", "2.50"),
        ];
        for (format, argument, text) in cases {
            assert_eq!(printed(&[format, argument]), (text.into(), 0), "{format}");
        }
        assert_eq!(printed(&["%*d", "-3", "1"]), ("1  ".into(), 0));
        assert_eq!(printed(&[r"\0101"]), ("\x081".into(), 0));
    }

    #[test]
    fn a_format_is_used_again_only_if_it_takes_arguments() {
        assert_eq!(printed(&["%s,", "a", "b"]), ("a,b,".into(), 0));
        assert_eq!(printed(&["x", "a", "b"]), ("x".into(), 0));
    }

    #[test]
    fn a_bad_number_fails_but_prints_its_start() {
        assert_eq!(printed(&["%d,", "12x", "x"]), ("12,0,".into(), 1));
    }
}
