//! In-process emulators of charon's VICI socket, varnishd's CLI and a vsock guest agent.
//!
//! Each speaks its daemon's protocol on a real socket and keeps the daemon's state, so the code
//! under test runs unchanged, with no root and no daemon installed.
//!
//! | Module and feature | Handle | Stands in for |
//! |---|---|---|
//! | `varnish` | `Varnishd` | varnishd's management CLI |
//! | `vici` | `Charon` | strongSwan's charon |
//! | `agent` | `Agent` | a guest agent on vsock |
//!
//! These three features are on by default. `native` lets the agent really run commands in a
//! sandbox, and `arbitrary` adds input for fuzzing a client.
//!
//! # A first test
//!
//! Start an emulator, give its [endpoint](Server::endpoint) to the code under test, and then ask
//! the handle what became of the daemon. Here the built-in client plays the code under test.
//!
//! ```
//! # #[cfg(feature = "varnish")] {
//! use wiredouble::varnish::{Client, Varnishd};
//!
//! let varnishd = Varnishd::start()?;
//!
//! let mut client = Client::connect(varnishd.endpoint(), &varnishd.secret())?;
//! client.run(["vcl.inline", "blue", "vcl 4.1; backend origin none;"])?;
//! client.run(["vcl.use", "blue"])?;
//!
//! assert_eq!(varnishd.active_vcl().unwrap(), "blue");
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Every emulator has an address of its own, so tests run in parallel. Dropping the handle stops
//! it and verifies its expectations.
//!
//! # Making things go wrong
//!
//! Every handle derefs to [`Server`]. A [stub](Server::stub) answers in the daemon's place, a
//! [`Fault`] disturbs the wire, and an [expectation](Server::expect) counts requests. With
//! [`strict`](Builder::strict), a client that breaks the protocol fails the test.
//!
//! ```
//! # #[cfg(feature = "varnish")] {
//! use wiredouble::{Fault, varnish::Varnishd};
//!
//! let varnishd = Varnishd::builder().strict().fault(Fault::split()).start()?;
//! varnishd.stub("vcl.use").once().expect(1).reply((300, "not now"));
//!
//! let mut client = varnishd.client()?;
//! assert_eq!(client.call(["vcl.use", "boot"])?.status, 300);
//! assert_eq!(client.call(["vcl.use", "boot"])?.status, 200);
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Time, and what was said
//!
//! [`advance`](Server::advance) moves the daemon's clock, so an hour takes no time. The
//! [journal](Server::journal) has every request and reply, and hides secrets in its text.
//!
//! ```
//! # #[cfg(feature = "vici")] {
//! use std::time::Duration;
//! use wiredouble::vici::{Charon, message};
//!
//! let charon = Charon::builder().frozen().start()?;
//! charon.seed_tunnels("gw", 1)?;
//! let mut client = charon.client()?;
//! client.subscribe("child-rekey")?;
//!
//! charon.advance(Duration::from_secs(3600));
//! assert_eq!(client.next_event()?.name, "child-rekey");
//!
//! client.call("terminate", message! { ike = "gw" })?;
//! assert!(charon.journal().to_string().contains("CMD_REQUEST terminate"));
//! # }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![cfg_attr(docsrs, feature(doc_cfg))]
#![warn(missing_debug_implementations)]
// Parts of the shared layers serve one protocol only.
#![cfg_attr(not(all(feature = "agent", feature = "varnish", feature = "vici")), allow(dead_code))]

#[cfg(feature = "agent")]
#[cfg_attr(docsrs, doc(cfg(feature = "agent")))]
pub mod agent;
#[cfg(feature = "varnish")]
#[cfg_attr(docsrs, doc(cfg(feature = "varnish")))]
pub mod varnish;
#[cfg(feature = "vici")]
#[cfg_attr(docsrs, doc(cfg(feature = "vici")))]
pub mod vici;

pub mod engine;
#[cfg(feature = "arbitrary")]
#[cfg_attr(docsrs, doc(cfg(feature = "arbitrary")))]
pub mod fuzz;
pub mod journal;
pub mod model;
pub mod stub;
#[doc(hidden)]
pub mod text;

mod assumptions;
mod builder;
#[cfg(any(feature = "agent", feature = "varnish", feature = "vici"))]
mod client_error;
mod endpoint;
mod error;
mod excerpt;
mod fault;
mod lexicon;
mod matcher;
mod newtype;
mod rng;
mod serving;
mod settings;
mod transport;

pub use builder::Builder;
#[doc(no_inline)]
pub use bytes::{Bytes, BytesMut};
pub use endpoint::Endpoint;
pub use error::Error;
pub use fault::Fault;
pub use matcher::Matcher;
pub use serving::Server;
pub use transport::{Listener, Stream};
