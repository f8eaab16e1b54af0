//! What the vmod `blob` refuses. The bytes of a blob are not worked out.

use super::value::Value;
use super::{Called, Stop};

/// `None` where that is not known.
fn is_well_formed(encoding: &str, text: &str) -> Option<bool> {
    let (more_digits, padding) = match encoding {
        "IDENTITY" => return Some(true),
        "HEX" => return Some(text.bytes().all(|byte| byte.is_ascii_hexdigit())),
        "URL" => {
            let is_escape =
                |after: &str| after.bytes().take_while(u8::is_ascii_hexdigit).count() >= 2;
            return Some(text.split('%').skip(1).all(is_escape));
        }
        "BASE64" => ("+/", "="),
        "BASE64URL" => ("-_", "="),
        "BASE64URLNOPAD" => ("-_", ""),
        _ => ("-~", "_"),
    };
    let is_digit = |c: char| c.is_ascii_alphanumeric() || more_digits.contains(c);
    let digits = text.trim_end_matches(|c| padding.contains(c));
    if !text.chars().all(|c| is_digit(c) || padding.contains(c)) {
        return Some(false);
    }
    // The last group must hold a whole byte. Padding in the middle has rules of its own.
    let last_group = digits.len() % 4;
    digits.chars().all(is_digit).then_some(last_group > 1 || last_group == 0 && digits == text)
}

fn word(called: &Called<'_>, name: &str, default: &str) -> String {
    called.named(name).and_then(|value| value.text().ok()?).as_deref().unwrap_or(default).into()
}

/// `None` if it is not known whether the call succeeds.
pub(super) fn call(called: &Called<'_>) -> Result<Option<Value>, Stop> {
    let name = called.function.name.as_str();
    let (encoding, case) = (word(called, "encoding", "IDENTITY"), word(called, "case", "DEFAULT"));
    if case != "DEFAULT" && !matches!(encoding.as_str(), "HEX" | "URL") {
        return Err(
            format!("vmod blob error: case {case} is illegal with encoding {encoding}").into()
        );
    }
    if name == "blob.sub" || called.named("length").is_some() {
        return Ok(None);
    }
    let Some(encoded) = called.named("encoded") else { return Ok(Some(Value::unknown(name))) };
    let decoding = word(called, "decoding", "IDENTITY");
    let text = match encoded.text() {
        Ok(text) => text.unwrap_or_default(),
        Err(_) => return Ok((decoding == "IDENTITY").then(|| Value::unknown(name))),
    };
    if is_well_formed(&decoding, &text) == Some(false) {
        let what = match name {
            "blob.blob" => format!("create blob {}", called.object),
            _ => "decode".into(),
        };
        let why = format!("cannot {what}, illegal encoding beginning with \"{text}\"");
        return Err(format!("vmod blob error: {why}").into());
    }
    Ok(is_well_formed(&decoding, &text).map(|_| Value::unknown(name)))
}
