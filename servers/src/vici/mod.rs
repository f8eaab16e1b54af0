//! strongSwan's charon, as seen through its VICI socket.
//!
//! ```
//! use wiredouble::vici::{Charon, Message, message};
//!
//! let charon = Charon::start()?;
//! let mut client = charon.client()?;
//!
//! client.call("load-conn", message! { gw { version = 2, remote_addrs = ["192.0.2.1"] } })?;
//! let listed = client.call_streamed("list-conns", "list-conn", Message::new())?;
//!
//! let gw = listed.events[0].get_section("gw").unwrap();
//! assert_eq!(gw.get_str("version"), Some("IKEv2"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod wire;

mod client;
mod command;
mod config;
mod event;
#[cfg(feature = "arbitrary")]
mod fuzz;
mod handle;
mod literal;
mod model;
mod peer;
mod pki;
mod plugin;
mod profile;
mod request;
mod sa;
mod state;
mod threads;
mod value;

pub use client::{Client, ClientError, Event, Streamed};
pub use handle::{Charon, ChildSaInfo, IkeSaInfo, Options};
pub use literal::ToValue;
pub use model::CharonModel;
pub use peer::{Peer, Traffic};
pub use profile::Profile;
pub use request::Request;
pub use wire::{
    DecodeError, DecodeErrorKind, Element, EncodeError, Entry, Message, Packet, PacketType,
    ParseError, Section, StructureError,
};

#[doc(inline)]
pub use crate::message;
