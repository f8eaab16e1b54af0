//! Values of the kinds that break parsers.

use arbitrary::{Result, Unstructured};

const ODD: [&[u8]; 16] = [
    b"",
    b"0",
    b"-1",
    b"yes",
    b"4294967296",
    b"99999999999999999999999",
    b"1e999",
    b" ",
    b"\n",
    b"\r\n",
    b"\0",
    b"\xff\xfe",
    "\u{e9}\u{1f600}".as_bytes(),
    b"%s%n",
    b"\"\\",
    b"../..",
];

/// Around the limits of one- and two-byte lengths, and of usual buffers.
const LONG: [usize; 6] = [128, 255, 256, 4097, 32_768, 65_535];

/// At most 65,535 bytes.
pub(crate) fn bytes(source: &mut Unstructured<'_>) -> Result<Vec<u8>> {
    Ok(match source.int_in_range(0..=7)? {
        0..=4 => source.choose(&ODD)?.to_vec(),
        5 => vec![b'a'; *source.choose(&LONG)?],
        _ => {
            let length = source.int_in_range(0..=32)?.min(source.len());
            source.bytes(length)?.into()
        }
    })
}

/// `original` with all of it, its end or one word of it replaced.
pub(crate) fn varied(original: &[u8], source: &mut Unstructured<'_>) -> Result<Vec<u8>> {
    let kind = source.int_in_range(0..=3)?;
    let (head, tail) = original.split_at(source.int_in_range(0..=original.len())?);
    let in_word = |byte: &&u8| byte.is_ascii_alphanumeric();
    Ok(match kind {
        0 => bytes(source)?,
        1 => head.into(),
        _ => {
            let before = &head[..head.len() - head.iter().rev().take_while(in_word).count()];
            let after = &tail[tail.iter().take_while(in_word).count()..];
            [before, &bytes(source)?, after].concat()
        }
    })
}

/// Up to `most` of what `one` makes.
pub(crate) fn several<'a, T>(
    source: &mut Unstructured<'a>,
    most: usize,
    mut one: impl FnMut(&mut Unstructured<'a>) -> Result<T>,
) -> Result<Vec<T>> {
    (0..source.int_in_range(0..=most)?).map(|_| one(source)).collect()
}
