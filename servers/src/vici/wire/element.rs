//! The six element types and the rules on how they nest.

use bytes::{BufMut, Bytes, BytesMut};

use super::{
    DecodeError, DecodeErrorKind, EncodeError, MAX_NAME, MAX_VALUE, StructureError, is_printable,
};

const SECTION_START: u8 = 1;
const SECTION_END: u8 = 2;
const KEY_VALUE: u8 = 3;
const LIST_START: u8 = 4;
const LIST_ITEM: u8 = 5;
const LIST_END: u8 = 6;

/// One step of a message.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Element {
    /// Opens a named section.
    SectionStart(String),
    /// Closes the innermost section.
    SectionEnd,
    /// A named value.
    KeyValue(String, Bytes),
    /// Opens a named list.
    ListStart(String),
    /// A value in a list.
    ListItem(Bytes),
    /// Closes the list.
    ListEnd,
}

/// How deep a reader is, which decides what may come next.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Nesting {
    pub(super) sections: usize,
    pub(super) in_list: bool,
}

impl Nesting {
    pub(super) fn enter(&mut self, element: &Element) -> Result<(), StructureError> {
        match (element, self.in_list) {
            (Element::ListItem(_), true) | (Element::KeyValue(..), false) => {}
            (Element::ListEnd, true) => self.in_list = false,
            (_, true) => return Err(StructureError::InsideList),
            (Element::ListItem(_) | Element::ListEnd, false) => {
                return Err(StructureError::OutsideList);
            }
            (Element::ListStart(_), false) => self.in_list = true,
            (Element::SectionStart(_), false) => self.sections += 1,
            (Element::SectionEnd, false) => {
                self.sections =
                    self.sections.checked_sub(1).ok_or(StructureError::StraySectionEnd)?;
            }
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<(), StructureError> {
        match self {
            Self { in_list: true, .. } => Err(StructureError::UnclosedList),
            Self { sections: 1.., .. } => Err(StructureError::UnclosedSection),
            _ => Ok(()),
        }
    }
}

/// Reads an encoded message one element at a time, so that what precedes a fault is not lost.
///
/// An error is the last item.
#[derive(Clone, Debug)]
pub struct Elements {
    cursor: Cursor,
    nesting: Nesting,
    done: bool,
}

impl Elements {
    /// Starts at the first byte of `body`. Values share its memory.
    pub fn new(body: Bytes) -> Self {
        Self { cursor: Cursor::new(body), nesting: Nesting::default(), done: false }
    }

    fn read(&mut self) -> Result<Option<Element>, DecodeError> {
        let start = self.cursor.at;
        let misplaced = |error| DecodeError::new(start, DecodeErrorKind::Structure(error));
        let cursor = &mut self.cursor;
        let element = match cursor.byte() {
            None => return self.nesting.finish().map(|()| None).map_err(misplaced),
            Some(SECTION_START) => Element::SectionStart(cursor.name()?),
            Some(SECTION_END) => Element::SectionEnd,
            Some(KEY_VALUE) => Element::KeyValue(cursor.name()?, cursor.value()?),
            Some(LIST_START) => Element::ListStart(cursor.name()?),
            Some(LIST_ITEM) => Element::ListItem(cursor.value()?),
            Some(LIST_END) => Element::ListEnd,
            Some(other) => {
                return Err(DecodeError::new(start, DecodeErrorKind::UnknownElement(other)));
            }
        };
        self.nesting.enter(&element).map_err(misplaced)?;
        Ok(Some(element))
    }
}

impl Iterator for Elements {
    type Item = Result<Element, DecodeError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.done {
            return None;
        }
        let item = self.read().transpose();
        self.done = !matches!(item, Some(Ok(_)));
        item
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cursor {
    bytes: Bytes,
    pub(super) at: usize,
}

impl Cursor {
    pub(super) fn new(bytes: Bytes) -> Self {
        Self { bytes, at: 0 }
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        let byte = *self.bytes.get(self.at)?;
        self.at += 1;
        Some(byte)
    }

    /// The span of a field whose length stands in its first `width` bytes.
    fn counted(&mut self, width: usize) -> Option<std::ops::Range<usize>> {
        let start = self.at + width;
        let digits = self.bytes.get(self.at..start)?;
        let end = start + digits.iter().fold(0, |sum, &digit| sum << 8 | usize::from(digit));
        self.bytes.get(start..end)?;
        self.at = end;
        Some(start..end)
    }

    pub(super) fn name(&mut self) -> Result<String, DecodeError> {
        let start = self.at;
        let span = self.counted(1).ok_or(DecodeError::new(start, DecodeErrorKind::CutName))?;
        let name = &self.bytes[span];
        if !is_printable(name) {
            return Err(DecodeError::new(start, DecodeErrorKind::UnprintableName));
        }
        Ok(String::from_utf8_lossy(name).into_owned())
    }

    fn value(&mut self) -> Result<Bytes, DecodeError> {
        let start = self.at;
        let span = self.counted(2).ok_or(DecodeError::new(start, DecodeErrorKind::CutValue))?;
        Ok(self.bytes.slice(span))
    }

    pub(super) fn rest(&self) -> Bytes {
        self.bytes.slice(self.at..)
    }
}

pub(super) fn check_name(name: &str) -> Result<usize, EncodeError> {
    if name.len() > MAX_NAME {
        Err(EncodeError::NameTooLong(name.to_owned()))
    } else if !is_printable(name.as_bytes()) {
        Err(EncodeError::UnprintableName(name.to_owned()))
    } else {
        Ok(1 + name.len())
    }
}

/// The encoded length of `elements`, if each fits.
pub(super) fn check(elements: &[Element]) -> Result<usize, EncodeError> {
    let check_value = |name: &str, value: &Bytes| match value.len() {
        length @ ..=MAX_VALUE => Ok(2 + length),
        length => Err(EncodeError::ValueTooLong { name: name.to_owned(), length }),
    };
    let mut list = "";
    let mut total = elements.len();
    for element in elements {
        total += match element {
            Element::SectionEnd | Element::ListEnd => 0,
            Element::SectionStart(name) => check_name(name)?,
            Element::KeyValue(name, value) => check_name(name)? + check_value(name, value)?,
            Element::ListStart(name) => {
                list = name;
                check_name(name)?
            }
            Element::ListItem(value) => check_value(list, value)?,
        };
    }
    Ok(total)
}

/// Writes a type byte and a name that has passed [`check_name`].
pub(super) fn put_named(out: &mut BytesMut, tag: u8, name: &str) {
    out.put_slice(&[tag, name.len() as u8]);
    out.put_slice(name.as_bytes());
}

/// Writes elements that have passed [`check`].
pub(super) fn put(out: &mut BytesMut, elements: &[Element]) {
    for element in elements {
        match element {
            Element::SectionStart(name) => put_named(out, SECTION_START, name),
            Element::SectionEnd => out.put_u8(SECTION_END),
            Element::KeyValue(name, _) => put_named(out, KEY_VALUE, name),
            Element::ListStart(name) => put_named(out, LIST_START, name),
            Element::ListItem(_) => out.put_u8(LIST_ITEM),
            Element::ListEnd => out.put_u8(LIST_END),
        }
        if let Element::KeyValue(_, value) | Element::ListItem(value) = element {
            out.put_u16(value.len() as u16);
            out.put_slice(value);
        }
    }
}
