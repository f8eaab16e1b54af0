//! Walks a request as charon does: in order, acting on each part before it meets a fault.

use crate::vici::pki::Certificate;
use crate::vici::profile::Release;
use crate::vici::request::{Refusal, Request};
use crate::vici::value::Value;
use crate::vici::wire::{Element, Unpacker};

pub(crate) enum Item<'a> {
    Value(&'a str, Value<'a>),
    /// One item of the named list. An empty list leaves no trace.
    Listed(&'a str, Value<'a>),
    /// The reader is now inside this section.
    Section(&'a str),
}

pub(crate) struct Reader<'a> {
    elements: Unpacker<'a>,
    until_fault: Option<usize>,
    list: &'a str,
    release: &'static Release,
    sees_files: bool,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(request: &'a Request, release: &'static Release) -> Self {
        let elements = request.message().root().unpacker();
        let until_fault = request.readable_elements();
        Self { elements, until_fault, list: "", release, sees_files: false }
    }

    pub(crate) fn seeing_files(self, sees_files: bool) -> Self {
        Self { sees_files, ..self }
    }

    /// The certificate in a file that the request names.
    pub(crate) fn certificate_in(&self, path: &str) -> Option<Certificate> {
        self.sees_files.then(|| Certificate::from_file(path))?
    }

    /// The next item of the current section, or `None` as the reader leaves it.
    pub(crate) fn next(&mut self) -> Result<Option<Item<'a>>, Refusal> {
        let release = self.release;
        loop {
            if let Some(left) = &mut self.until_fault {
                *left = left.checked_sub(1).ok_or_else(Refusal::malformed)?;
            }
            return Ok(Some(match self.elements.next() {
                None | Some(Element::SectionEnd) => return Ok(None),
                Some(Element::SectionStart(name)) => Item::Section(name),
                Some(Element::KeyValue(key, bytes)) => Item::Value(key, Value { bytes, release }),
                Some(Element::ListItem(bytes)) => Item::Listed(self.list, Value { bytes, release }),
                Some(Element::ListStart(name)) => {
                    self.list = name;
                    continue;
                }
                Some(Element::ListEnd) => continue,
            }));
        }
    }

    /// Like [`next`](Self::next), passing over sections with all that is in them.
    pub(crate) fn next_option(&mut self) -> Result<Option<Item<'a>>, Refusal> {
        let mut depth = 0_usize;
        loop {
            match self.next()? {
                Some(Item::Section(_)) => depth += 1,
                item if depth == 0 => return Ok(item),
                Some(_) => {}
                None => depth -= 1,
            }
        }
    }

    /// Enters the next section, passing over keys and lists.
    pub(crate) fn next_section(&mut self) -> Result<Option<&'a str>, Refusal> {
        loop {
            match self.next()? {
                Some(Item::Section(name)) => return Ok(Some(name)),
                Some(_) => {}
                None => return Ok(None),
            }
        }
    }

    pub(crate) fn bytes_left(&self) -> usize {
        self.elements.bytes_left()
    }
}
