//! The six element types and the rules on how they nest.

use bytes::BytesMut;

use super::{
    DecodeError, DecodeErrorKind, EncodeError, MAX_NAME, MAX_VALUE, StructureError, is_printable,
    printable,
};

pub(super) const SECTION_START: u8 = 1;
pub(super) const SECTION_END: u8 = 2;
pub(super) const KEY_VALUE: u8 = 3;
pub(super) const LIST_START: u8 = 4;
pub(super) const LIST_ITEM: u8 = 5;
pub(super) const LIST_END: u8 = 6;

/// One step of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Element<'a> {
    /// Opens a named section.
    SectionStart(&'a str),
    /// Closes the innermost section.
    SectionEnd,
    /// A named value.
    KeyValue(&'a str, &'a [u8]),
    /// Opens a named list.
    ListStart(&'a str),
    /// A value in a list.
    ListItem(&'a [u8]),
    /// Closes the list.
    ListEnd,
}

impl<'a> Element<'a> {
    pub(super) fn number(self) -> u8 {
        match self {
            Self::SectionStart(_) => SECTION_START,
            Self::SectionEnd => SECTION_END,
            Self::KeyValue(..) => KEY_VALUE,
            Self::ListStart(_) => LIST_START,
            Self::ListItem(_) => LIST_ITEM,
            Self::ListEnd => LIST_END,
        }
    }

    /// The name, for the types that have one.
    pub fn name(self) -> Option<&'a str> {
        match self {
            Self::SectionStart(name) | Self::KeyValue(name, _) | Self::ListStart(name) => {
                Some(name)
            }
            _ => None,
        }
    }

    /// The value, for the types that have one.
    pub fn value(self) -> Option<&'a [u8]> {
        match self {
            Self::KeyValue(_, value) | Self::ListItem(value) => Some(value),
            _ => None,
        }
    }
}

/// How deep a reader is, which decides what may come next.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Nesting {
    pub(super) sections: usize,
    pub(super) in_list: bool,
}

impl Nesting {
    pub(super) fn enter(&mut self, element: Element) -> Result<(), StructureError> {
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
pub struct Elements<'a> {
    cursor: Cursor<'a>,
    pub(super) nesting: Nesting,
    done: bool,
}

impl<'a> Elements<'a> {
    /// Starts at the first byte of `body`.
    pub fn new(body: &'a [u8]) -> Self {
        Self { cursor: Cursor::new(body), nesting: Nesting::default(), done: false }
    }

    fn read(&mut self) -> Result<Option<Element<'a>>, DecodeError> {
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
        self.nesting.enter(element).map_err(misplaced)?;
        Ok(Some(element))
    }
}

impl<'a> Iterator for Elements<'a> {
    type Item = Result<Element<'a>, DecodeError>;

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
pub(super) struct Cursor<'a> {
    bytes: &'a [u8],
    pub(super) at: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    pub(super) fn byte(&mut self) -> Option<u8> {
        let byte = *self.bytes.get(self.at)?;
        self.at += 1;
        Some(byte)
    }

    /// A field whose length stands in its first `width` bytes.
    fn counted(&mut self, width: usize) -> Option<&'a [u8]> {
        let start = self.at + width;
        let digits = self.bytes.get(self.at..start)?;
        let end = start + digits.iter().fold(0, |sum, &digit| sum << 8 | usize::from(digit));
        let field = self.bytes.get(start..end)?;
        self.at = end;
        Some(field)
    }

    pub(super) fn name(&mut self) -> Result<&'a str, DecodeError> {
        let start = self.at;
        let name = self.counted(1).ok_or(DecodeError::new(start, DecodeErrorKind::CutName))?;
        printable(name).ok_or(DecodeError::new(start, DecodeErrorKind::UnprintableName))
    }

    fn value(&mut self) -> Result<&'a [u8], DecodeError> {
        let start = self.at;
        self.counted(2).ok_or(DecodeError::new(start, DecodeErrorKind::CutValue))
    }

    pub(super) fn rest(&self) -> &'a [u8] {
        &self.bytes[self.at..]
    }
}

pub(super) fn put_name(out: &mut BytesMut, name: &str) -> Result<(), EncodeError> {
    if name.len() > MAX_NAME {
        return Err(EncodeError::NameTooLong(name.to_owned()));
    } else if !is_printable(name.as_bytes()) {
        return Err(EncodeError::UnprintableName(name.to_owned()));
    }
    out.extend_from_slice(&[name.len() as u8]);
    out.extend_from_slice(name.as_bytes());
    Ok(())
}

/// Writes `elements`, up to the first that does not fit.
pub(super) fn put<'a>(
    out: &mut BytesMut,
    elements: impl Iterator<Item = Element<'a>>,
) -> Result<(), EncodeError> {
    let mut last_name = "";
    for element in elements {
        out.extend_from_slice(&[element.number()]);
        if let Some(name) = element.name() {
            put_name(out, name)?;
            last_name = name;
        }
        if let Some(value) = element.value() {
            let length = value.len();
            if length > MAX_VALUE {
                return Err(EncodeError::ValueTooLong { name: last_name.to_owned(), length });
            }
            out.extend_from_slice(&(length as u16).to_be_bytes());
            out.extend_from_slice(value);
        }
    }
    Ok(())
}
