//! The bytes of varnishd's CLI, in both directions, with no I/O.
//!
//! ```
//! use bytes::BytesMut;
//! use wiredouble::varnish::wire::{Reply, Request, RequestDecoder, Status};
//!
//! let request = Request::new(["ban", "req.url", "~", r"\.png$"]);
//! let mut wire = BytesMut::new();
//! request.encode(&mut wire)?;
//! assert_eq!(&wire[..], b"ban req.url ~ \\\\.png$\n");
//! assert_eq!(RequestDecoder::new().decode(&mut wire)?, Some(request));
//!
//! let mut wire = BytesMut::from("200 2       \nok\n");
//! assert_eq!(Reply::decode(&mut wire)?, Some(Reply::new(Status::OK, "ok")));
//! # Ok::<(), wiredouble::varnish::wire::WireError>(())
//! ```

mod auth;
mod decoder;
mod error;
mod near_miss;
mod reply;
mod request;
pub(crate) mod words;

pub use auth::Challenge;
pub use decoder::RequestDecoder;
pub use error::{Problem, WireError};
pub use reply::{Reply, Status};
pub use request::Request;

/// The bytes of a reply's first line, its LF included.
pub const HEADER_LENGTH: usize = 13;

/// The longest body that a reply's eight digits can announce.
pub const MAX_BODY: usize = 99_999_999;

/// The longest request line, and the longest here-document.
pub const MAX_REQUEST: usize = 8 << 20;

/// The most words on a request line.
pub const MAX_WORDS: usize = 65_536;

/// Where varnishd cuts a line from a client that has not authenticated.
pub const MAX_LINE_BEFORE_AUTH: usize = 80;
