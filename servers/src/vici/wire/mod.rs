//! VICI's frames, packets and messages, in both directions and with no I/O.
//!
//! ```
//! use bytes::BytesMut;
//! use wiredouble::vici::wire::{Message, Packet};
//!
//! let request = Packet::request("unload-conn", Message::new().value("name", "gw"));
//! assert_eq!(request.to_string(), "CMD_REQUEST unload-conn\nname = gw");
//!
//! let mut wire = BytesMut::new();
//! request.encode(&mut wire)?;
//! assert_eq!(Packet::decode(&mut wire)?, Some(request));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # The text form
//!
//! [`Message`] and [`Packet`] convert to and from printable ASCII without loss, one element to a
//! line. Indentation and blank lines are ignored. A name or value that would be ambiguous stands
//! between double quotes, with the escapes `\\`, `\"`, `\n`, `\r`, `\t` and `\xNN`.
//!
//! ```text
//! CMD_REQUEST load-conn
//! gw {
//!   version = 2
//!   remote_addrs [
//!     192.0.2.1
//!   ]
//! }
//! ```
//!
//! A line that starts with `key =` has the rest of the line as its value, unless that is a list:
//! `remote_addrs = [a, b]`. After a `{`, a `}` or a list, more may follow on the same line, with
//! spaces or commas between. A value is then one word, or stands in quotes.
//!
//! ```
//! use wiredouble::vici::{Message, message};
//!
//! let parsed: Message = "gw { version = 2, remote_addrs = [192.0.2.1, 192.0.2.2] }".parse()?;
//! assert_eq!(parsed, message! { gw { version = 2, remote_addrs = ["192.0.2.1", "192.0.2.2"] } });
//! # Ok::<(), wiredouble::vici::ParseError>(())
//! ```

mod element;
mod error;
mod inline;
mod message;
mod packet;
mod section;
mod text;

pub use element::{Element, Elements};
pub use error::{DecodeError, DecodeErrorKind, EncodeError, ParseError, StructureError};
pub use message::Message;
pub(crate) use message::{Flaw, Unpacker};
pub use packet::{Packet, PacketType, split_frame};
pub use section::{Entry, Section};

/// The most bytes in a frame, not counting its header.
pub const MAX_FRAME: usize = 512 * 1024;
/// The most bytes in the name of a command, event, section, list or key.
pub const MAX_NAME: usize = u8::MAX as usize;
/// The most bytes in a value or list item.
pub const MAX_VALUE: usize = u16::MAX as usize;
/// The bytes in a frame's length header.
pub const HEADER: usize = 4;

/// `bytes` as text, if they are all printable ASCII.
pub(crate) fn printable(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|_| is_printable(bytes))
}

fn is_printable(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| matches!(byte, b' '..=b'~'))
}
