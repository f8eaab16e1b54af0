//! A message and how to build one.

use std::fmt::{self, Display};

use bytes::BytesMut;

use super::element::{self, Nesting};
use super::{DecodeError, Element, Elements, EncodeError, Entry, Section, StructureError};

/// A packed length has this many bits in each byte, the lowest first.
const DIGIT_BITS: u32 = 7;
/// The bit that marks each byte of a packed length but the last.
const MORE_DIGITS: u8 = 1 << DIGIT_BITS;

/// Room for most responses, which would otherwise be moved four times while they grow.
const FIRST_CAPACITY: usize = 120;

/// Keys, lists and sections in their order, duplicates kept.
///
/// Build one with these methods, with [`message!`](crate::message), or by parsing
/// [the text form](super#the-text-form). It is held flat, so no depth of nesting makes anything recurse.
///
/// ```
/// use wiredouble::vici::wire::Message;
///
/// let gw = Message::new().value("version", "2").list("remote_addrs", ["192.0.2.1"]);
/// let message = Message::new().section("gw", gw);
///
/// let gw = message.get_section("gw").unwrap();
/// assert_eq!(gw.get_str("version"), Some("2"));
/// assert_eq!(gw.get_list("remote_addrs").unwrap(), [b"192.0.2.1"]);
/// assert_eq!(message.to_string().parse(), Ok(message));
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Message {
    /// The wire form, but with lengths in base 128, so that any name or value can be held.
    packed: Vec<u8>,
}

impl Message {
    /// An empty message.
    pub const fn new() -> Self {
        Self { packed: Vec::new() }
    }

    /// The response `success = yes`.
    pub fn success() -> Self {
        Self::new().value("success", "yes")
    }

    /// The response `success = no`, with the reason.
    pub fn failure(errmsg: impl AsRef<[u8]>) -> Self {
        Self::new().value("success", "no").value("errmsg", errmsg)
    }

    /// Appends a key and its value.
    #[must_use]
    pub fn value(mut self, key: &str, value: impl AsRef<[u8]>) -> Self {
        self.push(Element::KeyValue(key, value.as_ref()));
        self
    }

    /// Appends a list.
    #[must_use]
    pub fn list(mut self, name: &str, items: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        self.push(Element::ListStart(name));
        for item in items {
            self.push(Element::ListItem(item.as_ref()));
        }
        self.push(Element::ListEnd);
        self
    }

    /// Appends a section.
    #[must_use]
    pub fn section(mut self, name: &str, content: Message) -> Self {
        self.push(Element::SectionStart(name));
        self.packed.extend(content.packed);
        self.push(Element::SectionEnd);
        self
    }

    /// Appends all of `other`.
    #[must_use]
    pub fn append(mut self, other: Message) -> Self {
        self.packed.extend(other.packed);
        self
    }

    pub(crate) fn show(self, key: &str, value: impl Display) -> Self {
        self.value(key, value.to_string())
    }

    pub(crate) fn show_some(self, key: &str, value: Option<impl Display>) -> Self {
        match value {
            Some(value) => self.show(key, value),
            None => self,
        }
    }

    pub(crate) fn show_list(self, name: &str, items: impl IntoIterator<Item: Display>) -> Self {
        self.list(name, items.into_iter().map(|item| item.to_string()))
    }

    /// Appends `key = yes` if `holds`.
    pub(crate) fn flag(self, key: &str, holds: bool) -> Self {
        if holds { self.value(key, "yes") } else { self }
    }

    /// Appends without a check on nesting.
    pub(super) fn push(&mut self, element: Element) {
        if self.packed.capacity() == 0 {
            self.packed.reserve(FIRST_CAPACITY);
        }
        self.packed.push(element.number());
        for field in [element.name().map(str::as_bytes), element.value()].into_iter().flatten() {
            let mut length = field.len();
            while length >= MORE_DIGITS.into() {
                self.packed.push(length as u8 | MORE_DIGITS);
                length >>= DIGIT_BITS;
            }
            self.packed.push(length as u8);
            self.packed.extend_from_slice(field);
        }
    }

    /// Checks that `elements` nest properly.
    pub fn from_elements<'a>(
        elements: impl IntoIterator<Item = Element<'a>>,
    ) -> Result<Self, StructureError> {
        let (mut message, mut nesting) = (Self::new(), Nesting::default());
        for element in elements {
            nesting.enter(element)?;
            message.push(element);
        }
        nesting.finish().map(|()| message)
    }

    /// Reads a whole encoded message.
    pub fn decode(body: &[u8]) -> Result<Self, DecodeError> {
        match Self::salvage(body) {
            (message, None) => Ok(message),
            (_, Some(flaw)) => Err(flaw.error),
        }
    }

    /// Reads up to the first flaw, and closes the lists and sections that are open there.
    pub(crate) fn salvage(body: &[u8]) -> (Self, Option<Flaw>) {
        let mut message = Self { packed: Vec::with_capacity(body.len()) };
        let mut elements = Elements::new(body);
        let mut flaw = None;
        for (elements_before, element) in elements.by_ref().enumerate() {
            match element {
                Ok(element) => message.push(element),
                Err(error) => flaw = Some(Flaw { elements_before, error }),
            }
        }
        if elements.nesting.in_list {
            message.push(Element::ListEnd);
        }
        for _ in 0..elements.nesting.sections {
            message.push(Element::SectionEnd);
        }
        (message, flaw)
    }

    /// Appends the encoded message, or leaves `out` alone if a name or value does not fit.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), EncodeError> {
        let start = out.len();
        out.reserve(self.packed.len());
        element::put(out, self.elements()).inspect_err(|_| out.truncate(start))
    }

    /// The message as it stands on the wire.
    pub fn elements(&self) -> impl Iterator<Item = Element<'_>> + Clone {
        Unpacker(&self.packed)
    }

    /// Whether there is no element.
    pub fn is_empty(&self) -> bool {
        self.packed.is_empty()
    }

    /// The top level.
    pub fn root(&self) -> Section<'_> {
        Section(Unpacker(&self.packed))
    }

    /// [`Section::entries`] of the top level.
    pub fn entries(&self) -> impl Iterator<Item = (&str, Entry<'_>)> {
        self.root().entries()
    }

    /// [`Section::get`] of the top level.
    pub fn get(&self, key: &str) -> Option<&[u8]> {
        self.root().get(key)
    }

    /// [`Section::get_str`] of the top level.
    pub fn get_str(&self, key: &str) -> Option<&str> {
        self.root().get_str(key)
    }

    /// [`Section::get_list`] of the top level.
    pub fn get_list(&self, name: &str) -> Option<Vec<&[u8]>> {
        self.root().get_list(name)
    }

    /// [`Section::get_section`] of the top level.
    pub fn get_section(&self, name: &str) -> Option<Section<'_>> {
        self.root().get_section(name)
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Message(\n{self}\n)")
    }
}

impl From<Section<'_>> for Message {
    fn from(section: Section<'_>) -> Self {
        let Section(Unpacker(packed)) = section;
        Self { packed: packed.to_vec() }
    }
}

/// Where an encoded message stops making sense.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Flaw {
    pub(crate) elements_before: usize,
    pub(crate) error: DecodeError,
}

/// The elements of a packed message that are still to be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Unpacker<'a>(pub(super) &'a [u8]);

impl<'a> Unpacker<'a> {
    /// About as many bytes as are left on the wire.
    pub(crate) fn bytes_left(&self) -> usize {
        self.0.len()
    }

    fn field(&mut self) -> Option<&'a [u8]> {
        let (mut length, mut shift) = (0, 0);
        loop {
            let digit = *self.0.split_off_first()?;
            length |= usize::from(digit & !MORE_DIGITS) << shift;
            if digit < MORE_DIGITS {
                return self.0.split_off(..length);
            }
            shift += DIGIT_BITS;
        }
    }

    fn name(&mut self) -> Option<&'a str> {
        str::from_utf8(self.field()?).ok()
    }
}

impl<'a> Iterator for Unpacker<'a> {
    type Item = Element<'a>;

    fn next(&mut self) -> Option<Element<'a>> {
        Some(match *self.0.split_off_first()? {
            element::SECTION_START => Element::SectionStart(self.name()?),
            element::SECTION_END => Element::SectionEnd,
            element::KEY_VALUE => Element::KeyValue(self.name()?, self.field()?),
            element::LIST_START => Element::ListStart(self.name()?),
            element::LIST_ITEM => Element::ListItem(self.field()?),
            _ => Element::ListEnd,
        })
    }
}
