//! The agent's wire format in both directions, with no I/O.
//!
//! A frame is `[type: u8] [length: u32] [payload]`, and every integer is little-endian. `Display`
//! and `FromStr` give each message a lossless text form.
//!
//! ```
//! use bytes::BytesMut;
//! use wiredouble::agent::wire::Request;
//!
//! let mut wire = BytesMut::new();
//! Request::Exec("id".into()).encode(&mut wire)?;
//! assert_eq!(&wire[..], b"\x01\x02\0\0\0id");
//! assert_eq!(Request::decode(&mut wire)?, Some(Request::Exec("id".into())));
//! # Ok::<(), wiredouble::agent::wire::Error>(())
//! ```

mod answer;
mod call;
mod error;
mod frame;
mod request;
mod text;

pub use self::answer::{Answer, Output};
pub use self::call::{Buffer, IoctlBuf, Pointee, Pointer, Syscall};
pub use self::error::Error;
pub use self::frame::{MAX_PAYLOAD, frame_length};
pub use self::request::{Request, WorkerKind};
