//! The ways in which GNU's programs quote a name in a message.

fn prints(byte: &u8) -> bool {
    (b' '..=b'~').contains(byte)
}

pub(super) fn escaped(byte: &u8) -> String {
    match byte {
        7..=13 => format!("\\{}", char::from(b"abtnvfr"[usize::from(byte - 7)])),
        b'\\' | b'\'' => format!("\\{}", char::from(*byte)),
        _ if prints(byte) => char::from(*byte).into(),
        _ => format!("\\{byte:03o}"),
    }
}

/// With the escapes of C, as for an argument that is not a file's name.
pub(super) fn cited(text: &[u8]) -> String {
    format!("'{}'", text.iter().take(4096).map(escaped).collect::<String>())
}

/// So that a shell could read it.
pub(super) fn quoted(name: &[u8]) -> String {
    let is_tame = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./:@]_ '".contains(byte);
    if name.contains(&b'\'') && name.iter().all(is_tame) {
        return format!("\"{}\"", super::lossy(name));
    }
    let (mut out, mut is_escaping) = (String::from("'"), false);
    for byte in name.iter().take(4096) {
        match (byte, prints(byte), is_escaping) {
            (b'\'', ..) => out += r"'\'",
            (_, true, true) => out += "''",
            (_, false, false) => out += "'$'",
            _ => {}
        }
        is_escaping = !prints(byte);
        out += &if is_escaping { escaped(byte) } else { char::from(*byte).into() };
    }
    out + "'"
}

/// The same, where a plain name goes without quotes.
pub(super) fn named(name: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./@]_#~{}".contains(byte);
    let is_special = matches!(name, [] | [b'#' | b'~', ..] | [b'{' | b'}']);
    if !is_special && name.iter().all(is_plain) { super::lossy(name).into() } else { quoted(name) }
}
