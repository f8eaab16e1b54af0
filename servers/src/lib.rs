//! In-process emulators of charon's VICI socket, varnishd's CLI and a vsock guest agent.
//!
//! Each protocol is a module and a feature: `varnish`, `vici` and `agent`. Its handle starts the
//! emulator, and derefs to [`Server`] for what all three share: [stubs](Server::stub),
//! [expectations](Server::expect), [faults](Fault), the [journal](Server::journal) and the
//! [clock](Server::advance).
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

// Parts of the shared layers serve one protocol only.
#![cfg_attr(not(all(feature = "agent", feature = "varnish", feature = "vici")), allow(dead_code))]

#[cfg(feature = "agent")]
pub mod agent;
#[cfg(feature = "varnish")]
pub mod varnish;
#[cfg(feature = "vici")]
pub mod vici;

pub mod engine;
#[cfg(feature = "arbitrary")]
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
mod rng;
mod serving;
mod settings;
mod transport;

pub use builder::Builder;
pub use endpoint::Endpoint;
pub use error::Error;
pub use fault::Fault;
pub use matcher::Matcher;
pub use serving::Server;
pub use transport::{Listener, Stream};
