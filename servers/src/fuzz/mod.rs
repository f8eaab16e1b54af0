//! Input for fuzzing a client, behind the feature `arbitrary`.
//!
//! | For | Take |
//! |---|---|
//! | well-formed messages | any request or reply type: each implements [`Arbitrary`] and always encodes |
//! | messages with one flaw | [`NearValid`], or [`tamper`] with a frame of your own |
//! | a whole conversation | [`UnrulyServer`] |
//!
//! ```
//! # #[cfg(feature = "agent")] {
//! use wiredouble::agent::{AgentModel, Client};
//! use wiredouble::fuzz::UnrulyServer;
//!
//! // What a fuzz target does with each input. Errors are fine; a panic is a finding.
//! let server = UnrulyServer::<AgentModel>::from_input(b"bytes from the fuzzer");
//! if let Ok(mut client) = Client::new(server) {
//!     let _ = client.exec("id");
//! }
//! # }
//! ```

mod server;
pub(crate) mod values;

use std::marker::PhantomData;

pub use arbitrary;
use arbitrary::{Arbitrary, Result, Unstructured};

pub(crate) use self::sealed::{Anatomy, Emulated, Length};
pub use self::server::{SECRET, UnrulyServer};

/// A message that servers send: VICI's `Packet`, varnishd's `Reply` or the agent's `Answer`.
pub trait Tamperable: Anatomy {}

impl<T: Anatomy> Tamperable for T {}

mod sealed {
    use super::{Arbitrary, Result, Unstructured};
    use crate::engine::Engine;
    use crate::model::{Model, Reply};

    pub trait Anatomy: Reply + for<'a> Arbitrary<'a> {
        /// The message that `bytes` begin with, and the length of its frame.
        fn first_in(bytes: &[u8]) -> Option<(Self, usize)>;

        /// A message of the same kind with one thing changed.
        fn varied(&self, source: &mut Unstructured<'_>) -> Result<Self>;

        /// Where its frame states lengths.
        fn lengths(&self) -> Vec<Length>;
    }

    /// A length field, by its offset in the frame.
    #[derive(Debug)]
    pub enum Length {
        BigEndian { at: usize, size: usize },
        LittleEndian32 { at: usize },
        Decimal8 { at: usize },
    }

    pub trait Emulated: Model<Reply: Anatomy> {
        /// The emulator with its default options, and a fixed seed and secret.
        fn engine() -> Engine<Self>;
    }
}

/// The bytes of a well-formed `T` after [`tamper`]. Most are refused by a strict decoder.
#[derive(Clone, Debug)]
pub struct NearValid<T> {
    bytes: Vec<u8>,
    of: PhantomData<T>,
}

impl<T> AsRef<[u8]> for NearValid<T> {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl<'a, T: Tamperable> Arbitrary<'a> for NearValid<T> {
    fn arbitrary(source: &mut Unstructured<'a>) -> Result<Self> {
        // Drawn first, since a message may use up the input.
        let choices: [u8; 16] = source.arbitrary()?;
        let message = T::arbitrary(source)?;
        let bytes = damage(frame_of(&message), &message, &mut Unstructured::new(&choices))?;
        Ok(Self { bytes, of: PhantomData })
    }
}

/// What a faulty server might send in place of `frame`: another message, one with an odd or missing
/// part, a false length, a changed byte, only a part of it, or nothing.
///
/// Shorter `choices`, and smaller ones, make for simpler changes.
pub fn tamper<T: Tamperable>(frame: &[u8], choices: &[u8]) -> Vec<u8> {
    tamper_from::<T>(frame, &mut Unstructured::new(choices)).unwrap_or_default()
}

fn tamper_from<T: Anatomy>(frame: &[u8], source: &mut Unstructured<'_>) -> Result<Vec<u8>> {
    let Some((message, _)) = T::first_in(frame) else { return values::varied(frame, source) };
    Ok(match source.int_in_range(0..=15)? {
        0 => Vec::new(),
        1..=6 => frame_of(&message.varied(source)?),
        7..=12 => damage(frame.into(), &message, source)?,
        13 => frame.repeat(2),
        14 => frame_of(&T::arbitrary(source)?),
        _ => [&frame_of(&T::arbitrary(source)?), frame].concat(),
    })
}

/// Empty if the message has grown too large for a frame.
fn frame_of(message: &impl Anatomy) -> Vec<u8> {
    let mut frame = bytes::BytesMut::new();
    let _ = message.write_to(&mut frame);
    frame.into()
}

fn damage(
    mut frame: Vec<u8>,
    message: &impl Anatomy,
    source: &mut Unstructured<'_>,
) -> Result<Vec<u8>> {
    let kind = source.int_in_range(0..=7)?;
    // Half of all damage is to the first bytes, where the headers are.
    let reach = if source.arbitrary()? { frame.len() } else { frame.len().min(16) };
    let at = source.choose_index(reach)?;
    match kind {
        0 => frame.truncate(at),
        1 => frame[at] ^= 1 << source.int_in_range(0..=7)?,
        2 => frame[at] = source.arbitrary()?,
        3 => frame.insert(at, source.arbitrary()?),
        // The first length is that of the whole frame.
        4 | 5 => falsify(&mut frame, &message.lengths()[0], source)?,
        _ => falsify(&mut frame, source.choose(&message.lengths())?, source)?,
    }
    Ok(frame)
}

fn falsify(frame: &mut [u8], length: &Length, source: &mut Unstructured<'_>) -> Result<()> {
    let mut lie = |truth: u32, size: usize| {
        // The largest number that a field of `size` bytes holds.
        let most = u32::MAX >> (32 - 8 * size);
        let near = [truth.wrapping_add(1), truth.wrapping_sub(1), truth / 2];
        source.choose(&[[0, 1, most, most / 2, most / 2 + 1].as_slice(), &near].concat()).copied()
    };
    let number = |number: u32, byte: &u8| number << 8 | u32::from(*byte);
    match *length {
        Length::BigEndian { at, size } => {
            let field = &mut frame[at..at + size];
            field.copy_from_slice(
                &lie(field.iter().fold(0, number), size)?.to_be_bytes()[4 - size..],
            );
        }
        Length::LittleEndian32 { at } => {
            let field = &mut frame[at..at + 4];
            field.copy_from_slice(&lie(field.iter().rev().fold(0, number), 4)?.to_le_bytes());
        }
        Length::Decimal8 { at } => {
            let field = &mut frame[at..at + 8];
            let truth: i64 = String::from_utf8_lossy(field).trim().parse().unwrap_or_default();
            let (more, less) = ((truth + 1).to_string(), (truth - 1).to_string());
            let lie = *source.choose(&["0", &more, &less, "99999999", "-1", "", "0x10", "1e9"])?;
            field.copy_from_slice(&format!("{lie:8}").as_bytes()[..8]);
        }
    }
    Ok(())
}
