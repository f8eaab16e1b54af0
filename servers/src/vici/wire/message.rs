//! A message: how to build one and how to read one.

use std::fmt;

use bytes::{Bytes, BytesMut};

use super::element::{self, Nesting};
use super::{DecodeError, Element, Elements, EncodeError, StructureError};

/// Keys, lists and sections in their order, duplicates kept.
///
/// It is held flat, as on the wire, so no depth of nesting makes anything recurse.
///
/// ```
/// use wiredouble::vici::wire::Message;
///
/// let gw = Message::new().value("version", "2").list("remote_addrs", ["192.0.2.1"]);
/// let message = Message::new().section("gw", gw);
///
/// let gw = message.get_section("gw").unwrap();
/// assert_eq!(gw.get_str("version"), Some("2"));
/// assert_eq!(gw.get_list("remote_addrs").unwrap(), ["192.0.2.1"]);
/// assert_eq!(message.to_string().parse(), Ok(message));
/// ```
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Message {
    pub(super) elements: Vec<Element>,
}

impl Message {
    /// An empty message.
    pub const fn new() -> Self {
        Self { elements: Vec::new() }
    }

    /// Appends a key and its value.
    #[must_use]
    pub fn value(mut self, key: impl Into<String>, value: impl AsRef<[u8]>) -> Self {
        self.elements.push(Element::KeyValue(key.into(), Bytes::copy_from_slice(value.as_ref())));
        self
    }

    /// Appends a list.
    #[must_use]
    pub fn list(
        mut self,
        name: impl Into<String>,
        items: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Self {
        self.elements.push(Element::ListStart(name.into()));
        let items = items.into_iter().map(|item| Bytes::copy_from_slice(item.as_ref()));
        self.elements.extend(items.map(Element::ListItem));
        self.elements.push(Element::ListEnd);
        self
    }

    /// Appends a section.
    #[must_use]
    pub fn section(mut self, name: impl Into<String>, content: Message) -> Self {
        self.elements.push(Element::SectionStart(name.into()));
        self.elements.extend(content.elements);
        self.elements.push(Element::SectionEnd);
        self
    }

    /// Appends all of `other`.
    #[must_use]
    pub fn append(mut self, other: Message) -> Self {
        self.elements.extend(other.elements);
        self
    }

    /// Checks that `elements` nest properly.
    pub fn from_elements(elements: Vec<Element>) -> Result<Self, StructureError> {
        let mut nesting = Nesting::default();
        elements.iter().try_for_each(|element| nesting.enter(element))?;
        nesting.finish()?;
        Ok(Self { elements })
    }

    /// Reads a whole encoded message. Values share the memory of `body`.
    pub fn decode(body: Bytes) -> Result<Self, DecodeError> {
        Ok(Self { elements: Elements::new(body).collect::<Result<_, _>>()? })
    }

    /// Appends the encoded message, or leaves `out` alone if a name or value does not fit.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), EncodeError> {
        out.reserve(element::check(&self.elements)?);
        element::put(out, &self.elements);
        Ok(())
    }

    /// The message as it stands on the wire.
    pub fn elements(&self) -> &[Element] {
        &self.elements
    }

    /// Whether there is no element.
    pub fn is_empty(&self) -> bool {
        self.elements.is_empty()
    }

    /// The top level.
    pub fn root(&self) -> Section<'_> {
        Section { elements: &self.elements }
    }

    /// [`Section::entries`] of the top level.
    pub fn entries(&self) -> impl Iterator<Item = (&str, Entry<'_>)> {
        self.root().entries()
    }

    /// [`Section::get`] of the top level.
    pub fn get(&self, key: &str) -> Option<&Bytes> {
        self.root().get(key)
    }

    /// [`Section::get_str`] of the top level.
    pub fn get_str(&self, key: &str) -> Option<&str> {
        self.root().get_str(key)
    }

    /// [`Section::get_list`] of the top level.
    pub fn get_list(&self, name: &str) -> Option<Vec<&Bytes>> {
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

/// One level of a [`Message`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Section<'a> {
    elements: &'a [Element],
}

/// What a name stands for in a [`Section`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Entry<'a> {
    /// A key's value.
    Value(&'a Bytes),
    /// A list's items.
    List(Vec<&'a Bytes>),
    /// A section's content.
    Section(Section<'a>),
}

impl<'a> Section<'a> {
    /// Each name of this level with what it stands for, in order.
    pub fn entries(self) -> impl Iterator<Item = (&'a str, Entry<'a>)> {
        let mut rest = self.elements;
        std::iter::from_fn(move || {
            let (first, tail) = rest.split_first()?;
            let (name, entry, used) = match first {
                Element::KeyValue(key, value) => (key, Entry::Value(value), 0),
                Element::ListStart(name) => {
                    let items = tail.iter().map_while(|element| match element {
                        Element::ListItem(item) => Some(item),
                        _ => None,
                    });
                    let items: Vec<_> = items.collect();
                    let used = items.len() + 1;
                    (name, Entry::List(items), used)
                }
                Element::SectionStart(name) => {
                    let mut nesting = Nesting::default();
                    let end = tail.iter().position(|element| nesting.enter(element).is_err())?;
                    (name, Entry::Section(Self { elements: &tail[..end] }), end + 1)
                }
                _ => return None,
            };
            rest = tail.get(used..)?;
            Some((name.as_str(), entry))
        })
    }

    /// Each section of this level with its name, in order.
    pub fn sections(self) -> impl Iterator<Item = (&'a str, Section<'a>)> {
        self.entries().filter_map(|(name, entry)| match entry {
            Entry::Section(section) => Some((name, section)),
            _ => None,
        })
    }

    /// The first value under `key`.
    pub fn get(self, key: &str) -> Option<&'a Bytes> {
        self.entries().find_map(|(name, entry)| match entry {
            Entry::Value(value) if name == key => Some(value),
            _ => None,
        })
    }

    /// The first value under `key`, if it is UTF-8.
    pub fn get_str(self, key: &str) -> Option<&'a str> {
        str::from_utf8(self.get(key)?).ok()
    }

    /// The items of the first list of that name.
    pub fn get_list(self, name: &str) -> Option<Vec<&'a Bytes>> {
        self.entries().find_map(|(found, entry)| match entry {
            Entry::List(items) if found == name => Some(items),
            _ => None,
        })
    }

    /// The first section of that name.
    pub fn get_section(self, name: &str) -> Option<Section<'a>> {
        self.sections().find_map(|(found, section)| (found == name).then_some(section))
    }

    /// A copy of this level as a message of its own.
    pub fn to_message(self) -> Message {
        Message { elements: self.elements.to_vec() }
    }
}
