//! Runs the vectors that need no server against the built-in codecs.

use anyhow::{Context, Result, bail, ensure};
use wiredouble::text::Printable;

use super::mismatch::Mismatch;
use crate::dialect::Dialect;
use crate::template::{Template, Variables};
use crate::vector::{Codec, Derivation, Item, Vector};

impl Codec {
    pub(crate) fn wire_form(&self) -> Result<Option<Vec<u8>>> {
        let parse = |source| Template::parse_bytes(source)?.fill(&Variables::new());
        self.bytes.as_deref().map(parse).transpose()
    }

    pub(crate) fn text_form(&self, dialect: &dyn Dialect) -> Result<Option<Vec<u8>>> {
        let parse = |source| match Item::parse(source, dialect)? {
            Item::Frame(template) => template.fill(&Variables::new()),
            _ => bail!("codec.text must be a frame's text form"),
        };
        self.text.as_deref().map(parse).transpose()
    }
}

impl Derivation {
    pub(crate) fn secret_bytes(&self) -> Result<Vec<u8>> {
        Template::parse(&self.secret)?.fill(&Variables::new())
    }
}

pub(crate) fn check_codec(vector: &Vector) -> Result<()> {
    vector.derive.iter().try_for_each(|derivation| check_derivation(derivation, vector.dialect))?;
    vector.codec.iter().try_for_each(|codec| check_both_ways(codec, vector.dialect))
}

fn check_derivation(derivation: &Derivation, dialect: &dyn Dialect) -> Result<()> {
    let Derivation { variable, given, expect, .. } = derivation;
    let given = given.iter().map(|(name, value)| (name.clone(), value.clone().into())).collect();
    let actual = (dialect.derive(variable, &given, &derivation.secret_bytes()?))
        .with_context(|| format!("{} cannot derive {variable}", dialect.name()))?;
    ensure!(actual == expect.as_bytes(), "expected {expect}, got {}", Printable(&actual));
    Ok(())
}

fn check_both_ways(codec: &Codec, dialect: &dyn Dialect) -> Result<()> {
    let decode = |bytes: &[u8]| {
        let length = dialect.frame_length(codec.from, bytes)?;
        ensure!(length == Some(bytes.len()), "the bytes are not exactly one frame");
        dialect.to_text(codec.from, bytes)
    };
    match (codec.wire_form()?, codec.text_form(dialect)?) {
        (Some(bytes), Some(text)) => {
            let mismatch = Mismatch {
                actual_text: decode(&bytes).context("decoding")?,
                actual_bytes: dialect.to_frame(codec.from, &text).context("encoding")?,
                expected_text: text,
                expected_bytes: bytes,
            };
            ensure!(
                mismatch.actual_text == mismatch.expected_text
                    && mismatch.actual_bytes == mismatch.expected_bytes,
                "the codec differs\n{mismatch}"
            );
        }
        (Some(bytes), None) => ensure!(decode(&bytes).is_err(), "the decoder accepted the bytes"),
        (None, text) => ensure!(
            dialect.to_frame(codec.from, &text.unwrap_or_default()).is_err(),
            "the encoder accepted the message"
        ),
    }
    Ok(())
}
