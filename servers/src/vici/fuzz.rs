//! Arbitrary packets, and how to tamper with one.

use arbitrary::{Arbitrary, Result, Unstructured};

use super::profile::EVENTS;
use super::wire::{Element, Entry, HEADER, MAX_NAME, MAX_VALUE};
use super::{Charon, CharonModel, Message, Packet};
use crate::engine::Engine;
use crate::fuzz::{Anatomy, Emulated, Length, values};

const KEYS: [&str; 8] =
    ["success", "errmsg", "version", "uniqueid", "state", "child-sas", "up", ""];

const COMMANDS: [&str; 6] = ["version", "stats", "list-sas", "load-conn", "initiate", "terminate"];

/// With [`LARGEST_MESSAGE`], this keeps a message within one frame.
const MOST_ITEMS: usize = 4;

const LARGEST_MESSAGE: usize = 128 << 10;

/// Sections inside each other. The deepest overflows the stack of a recursive parser.
const DEPTHS: [usize; 4] = [1, 40, 2000, 100_000];

fn name(source: &mut Unstructured<'_>, usual: &[&str]) -> Result<String> {
    if source.int_in_range(0..=3)? < 3 {
        return Ok(source.choose(usual)?.to_string());
    }
    let printable = values::bytes(source)?.into_iter().filter(u8::is_ascii_graphic);
    Ok(printable.take(MAX_NAME).map(char::from).collect())
}

impl<'a> Arbitrary<'a> for Message {
    fn arbitrary(source: &mut Unstructured<'a>) -> Result<Self> {
        let (mut message, mut outer) = (Self::new(), Vec::<(String, Self)>::new());
        let mut size = 0;
        for _ in 0..source.int_in_range(0..=24)? {
            let (kind, key) = (source.int_in_range(0..=5)?, name(source, &KEYS)?);
            let mut value = |source: &mut Unstructured<'_>| {
                values::bytes(source).inspect(|value| size += value.len())
            };
            message = match kind {
                0..=2 => message.value(&key, value(source)?),
                3 => message.list(&key, values::several(source, MOST_ITEMS, value)?),
                4 => {
                    outer.push((key, message));
                    Self::new()
                }
                _ => match outer.pop() {
                    Some(around) => close(message, around),
                    None => message,
                },
            };
            if size > LARGEST_MESSAGE {
                break;
            }
        }
        Ok(outer.into_iter().rev().fold(message, close))
    }
}

fn close(inner: Message, (name, outer): (String, Message)) -> Message {
    outer.section(&name, inner)
}

impl<'a> Arbitrary<'a> for Packet {
    fn arbitrary(source: &mut Unstructured<'a>) -> Result<Self> {
        Ok(match source.int_in_range(0..=9)? {
            0 | 1 => Self::CmdResponse(source.arbitrary()?),
            2 | 3 => Self::Event(name(source, &EVENTS)?, source.arbitrary()?),
            4 => Self::CmdUnknown,
            5 => Self::EventConfirm,
            6 => Self::EventUnknown,
            7 => Self::CmdRequest(name(source, &COMMANDS)?, source.arbitrary()?),
            8 => Self::EventRegister(name(source, &EVENTS)?),
            _ => Self::EventUnregister(name(source, &EVENTS)?),
        })
    }
}

/// What takes the place of one entry: nothing, two of it, an odd value, or another kind of entry.
fn in_place_of(key: &str, entry: Entry<'_>, source: &mut Unstructured<'_>) -> Result<Message> {
    let empty = Message::new();
    Ok(match (source.int_in_range(0..=9)?, entry) {
        (0 | 1, _) => empty,
        (2, entry) => copy(key, entry.clone()).append(copy(key, entry)),
        (3, _) => empty.list(key, values::several(source, MOST_ITEMS, values::bytes)?),
        (4, _) => empty.section(key, source.arbitrary()?),
        (5, entry) => copy(&name(source, &KEYS)?, entry),
        (6, _) => {
            let depth = *source.choose(&DEPTHS)?;
            let starts = std::iter::repeat_n(Element::SectionStart("a"), depth);
            let nest = starts.chain(std::iter::repeat_n(Element::SectionEnd, depth));
            empty.section(key, Message::from_elements(nest).unwrap_or_default())
        }
        (_, Entry::Value(value)) => {
            let value = values::varied(value, source)?;
            empty.value(key, &value[..value.len().min(MAX_VALUE)])
        }
        _ => empty.value(key, values::bytes(source)?),
    })
}

fn copy(key: &str, entry: Entry<'_>) -> Message {
    match entry {
        Entry::Value(value) => Message::new().value(key, value),
        Entry::List(items) => Message::new().list(key, items),
        Entry::Section(content) => Message::new().section(key, content.into()),
    }
}

/// `message` with one entry changed, at any depth.
fn varied(message: &Message, source: &mut Unstructured<'_>) -> Result<Message> {
    let elements: Vec<_> = message.elements().collect();
    let starts: Vec<_> = (0..elements.len()).filter(|at| elements[*at].name().is_some()).collect();
    let Ok(&start) = source.choose(&starts) else { return source.arbitrary() };
    let mut depth = 0;
    let is_last = |element: &Element<'_>| {
        depth += match element {
            Element::SectionStart(_) | Element::ListStart(_) => 1,
            Element::SectionEnd | Element::ListEnd => -1,
            _ => 0,
        };
        depth == 0
    };
    let end = start + 1 + elements[start..].iter().position(is_last).unwrap_or_default();
    let old = Message::from_elements(elements[start..end].iter().copied()).unwrap_or_default();
    let Some((key, entry)) = old.entries().next() else { return source.arbitrary() };
    let new = in_place_of(key, entry, source)?;
    let (before, after) = (elements[..start].iter().copied(), elements[end..].iter().copied());
    Ok(Message::from_elements(before.chain(new.elements()).chain(after)).unwrap_or_default())
}

impl Anatomy for Packet {
    fn first_in(bytes: &[u8]) -> Option<(Self, usize)> {
        let length = HEADER.checked_add(u32::from_be_bytes(*bytes.first_chunk()?) as usize)?;
        Some((Self::from_payload(bytes.get(HEADER..length)?).ok()?, length))
    }

    fn varied(&self, source: &mut Unstructured<'_>) -> Result<Self> {
        let Some(message) = self.message() else { return source.arbitrary() };
        let kind = self.packet_type();
        Ok(Self::from_parts(kind, self.name().unwrap_or_default().into(), varied(message, source)?))
    }

    fn lengths(&self) -> Vec<Length> {
        let mut lengths = vec![Length::BigEndian { at: 0, size: HEADER }];
        let mut at = HEADER + 1;
        let mut counted = |at: &mut usize, size: usize, length: Option<usize>| {
            if let Some(length) = length {
                lengths.push(Length::BigEndian { at: *at, size });
                *at += size + length;
            }
        };
        counted(&mut at, 1, self.name().map(str::len));
        for element in self.message().into_iter().flat_map(Message::elements) {
            at += 1;
            counted(&mut at, 1, element.name().map(str::len));
            counted(&mut at, 2, element.value().map(<[u8]>::len));
        }
        lengths
    }
}

impl Emulated for CharonModel {
    fn engine() -> Engine<Self> {
        Charon::builder().seed(1).engine().expect("the default options are sound")
    }
}
