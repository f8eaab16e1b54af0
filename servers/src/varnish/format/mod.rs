//! The daemon's ways of reading and writing values.
//!
//! The daemon's strings are bytes. The model keeps them in `String`s with one `char` per byte
//! (see [`widen`]), so that formatting works as usual and no byte is lost.

pub(crate) mod glob;
pub(crate) mod number;
pub(crate) mod table;

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;
use std::time::Duration;

/// Gives each byte a `char` of its own.
pub(crate) fn widen(bytes: impl AsRef<[u8]>) -> String {
    match str::from_utf8(bytes.as_ref()) {
        Ok(text) if text.is_ascii() => text.into(),
        _ => bytes.as_ref().iter().copied().map(char::from).collect(),
    }
}

/// Undoes [`widen`].
pub(crate) fn narrow(text: &str) -> Vec<u8> {
    narrowed(text).collect()
}

/// As [`narrow`], for a caller that may want only the start.
pub(crate) fn narrowed(text: &str) -> impl Iterator<Item = u8> {
    text.chars().map(|character| character as u8)
}

/// Widened text as a Rust caller expects it.
pub(crate) fn readable(text: &str) -> String {
    String::from_utf8_lossy(&narrow(text)).into_owned()
}

pub(crate) fn path(text: &str) -> PathBuf {
    OsString::from_vec(narrow(text)).into()
}

/// The system's words for an error, without the number that Rust adds.
pub(crate) fn strerror(error: &std::io::Error) -> String {
    widen(error.to_string().split(" (os error").next().unwrap_or_default())
}

fn escape(text: &str, other: impl Fn(char) -> Option<String>) -> String {
    let mut escaped = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            '\\' | '"' => escaped.extend(['\\', character]),
            '\n' => escaped.push_str("\\n"),
            '\r' => escaped.push_str("\\r"),
            '\t' => escaped.push_str("\\t"),
            _ => match other(character) {
                Some(sequence) => escaped.push_str(&sequence),
                None => escaped.push(character),
            },
        }
    }
    escaped
}

/// With C's escapes, and no quotes around it.
pub(crate) fn c_escaped(text: &str) -> String {
    escape(text, |c| (!(' '..='~').contains(&c)).then(|| format!("\\{:03o}", u32::from(c))))
}

/// As a JSON string. Like the daemon, it passes high bytes through.
pub(crate) fn json(text: &str) -> String {
    format!("\"{}\"", escape(text, |c| (c < ' ').then(|| format!("\\u{:04x}", u32::from(c)))))
}

/// Seconds since the epoch with three decimals.
pub(crate) fn timestamp(time: Duration) -> String {
    format!("{}.{:03}", time.as_secs(), time.subsec_millis())
}

/// As in `Sun, 06 Nov 1994 08:49:37 GMT`.
pub(crate) fn http_date(time: Duration) -> String {
    const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);
    httpdate::fmt_http_date(std::time::UNIX_EPOCH + time.min(END_OF_9999))
}
