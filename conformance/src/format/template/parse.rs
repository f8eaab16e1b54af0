//! Reads templates, and the byte notation: `03 04 "key1" 0006 "x"*100`.

use anyhow::{Context, Result, bail, ensure};
use wiredouble::text::{Quoted, unquote};

use super::{Part, Template};

/// Room for the largest frame of any protocol, written with an escape for every byte.
const LARGEST_TEMPLATE: usize = 80 << 20;

impl Template {
    /// Reads text in which `{{...}}` is a hole, a reference or some bytes.
    pub fn parse(source: &str) -> Result<Self> {
        let mut reader = Reader::new(source);
        while !reader.rest.is_empty() {
            // In a run of braces the last two open the hole, so `{` may stand before one.
            let opens = |at: &usize| {
                let rest = &reader.rest[*at..];
                matches!(rest, [b'{', b'{', after @ ..] if after.first() != Some(&b'{'))
            };
            let plain = (0..reader.rest.len()).find(opens).unwrap_or(reader.rest.len());
            let literal = reader.take(plain);
            reader.push(literal, 1)?;
            if !reader.rest.is_empty() {
                reader.braces()?;
            }
        }
        Ok(reader.template)
    }

    /// Reads the byte notation: hex, quoted strings, `*N` after either, holes and references.
    pub fn parse_bytes(source: &str) -> Result<Self> {
        let mut reader = Reader::new(source);
        while reader.skip_space() {
            if reader.rest.starts_with(b"{{") { reader.braces()? } else { reader.bytes()? }
        }
        Ok(reader.template)
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    template: Template,
    size: usize,
}

impl<'a> Reader<'a> {
    fn new(source: &'a str) -> Self {
        Self { rest: source.as_bytes(), template: Template::default(), size: 0 }
    }

    fn take(&mut self, count: usize) -> &'a [u8] {
        let (taken, rest) = self.rest.split_at(count);
        self.rest = rest;
        taken
    }

    fn take_while(&mut self, wanted: fn(&u8) -> bool) -> &'a [u8] {
        self.take(self.rest.iter().take_while(|byte| wanted(byte)).count())
    }

    fn eat(&mut self, prefix: &[u8]) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Says whether anything is left.
    fn skip_space(&mut self) -> bool {
        self.take_while(u8::is_ascii_whitespace);
        !self.rest.is_empty()
    }

    fn push(&mut self, bytes: &[u8], times: usize) -> Result<()> {
        self.size = self.size.saturating_add(bytes.len().saturating_mul(times));
        ensure!(self.size <= LARGEST_TEMPLATE, "it is larger than {} MiB", LARGEST_TEMPLATE >> 20);
        self.template.push_literal(&bytes.repeat(times));
        Ok(())
    }

    fn braces(&mut self) -> Result<()> {
        const UNCLOSED: &str = "a `{{` is never closed; write {{0x7b7b}} for the braces themselves";
        self.take(2);
        if self.rest.starts_with(b"0x") || self.rest.starts_with(b"\"") {
            while !self.eat(b"}}") {
                ensure!(!self.rest.is_empty(), UNCLOSED);
                self.bytes()?;
                self.skip_space();
            }
            return Ok(());
        }
        let length = self.rest.windows(2).position(|pair| pair == b"}}").context(UNCLOSED)?;
        let inside = String::from_utf8_lossy(self.take(length));
        self.take(2);
        self.template.0.push(Part::parse(&inside)?);
        Ok(())
    }

    fn bytes(&mut self) -> Result<()> {
        let here = Quoted(&self.rest[..self.rest.len().min(20)]);
        let bytes = if self.rest.starts_with(b"\"") {
            let (bytes, rest) = unquote(self.rest).with_context(|| format!("at {here}"))?;
            self.rest = rest;
            bytes
        } else {
            self.eat(b"0x");
            match hex::decode(self.take_while(u8::is_ascii_hexdigit)) {
                Ok(bytes) if !bytes.is_empty() => bytes,
                _ => bail!("at {here}: expected a quoted string, or hex with two digits a byte"),
            }
        };
        let mut times = 1;
        if self.eat(b"*") {
            times = (String::from_utf8_lossy(self.take_while(u8::is_ascii_digit)).parse())
                .with_context(|| format!("at {here}: `*` needs a count"))?;
        }
        self.push(&bytes, times)
    }
}

impl Part {
    /// Reads `name` or `name:kind`.
    pub(super) fn parse(inside: &str) -> Result<Self> {
        let (name, kind) = inside.split_once(':').map_or((inside, None), |(n, k)| (n, Some(k)));
        let is_name = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
        ensure!(
            name.starts_with(|c: char| c.is_ascii_alphabetic()) && name.chars().all(is_name),
            "{} is not a name for a hole",
            Quoted(name.as_bytes())
        );
        Ok(match kind {
            Some(kind) => Self::Hole { name: name.into(), kind: kind.parse()? },
            None => Self::Reference(name.into()),
        })
    }
}
