//! varnishd's management CLI: an emulator, a client and the wire format.
//!
//! ```
//! use wiredouble::varnish::Varnishd;
//!
//! let varnishd = Varnishd::start()?;
//!
//! // The code under test gets `varnishd.endpoint()` and `varnishd.secret_file()`.
//! let mut client = varnishd.client()?;
//! client.run(["ban", "req.url", "~", "^/news/"])?;
//! assert_eq!(client.call(["vcl.use", "missing"])?.status, 106);
//!
//! assert_eq!(varnishd.bans()[0].expression, "req.url ~ ^/news/");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[doc(hidden)]
pub mod process;
pub mod wire;

mod builder;
mod client;
mod commands;
mod daemon;
mod format;
#[cfg(feature = "arbitrary")]
mod fuzz;
mod handle;
mod params;
mod pcre;
mod profile;
mod snapshot;
mod vcl;

pub use builder::Options;
pub use client::{Client, ClientError};
pub use daemon::VarnishdModel;
pub use handle::Varnishd;
pub use profile::Profile;
pub use snapshot::{Backend, Ban, Health, Vcl, VclState};
pub use wire::{Challenge, Problem, Reply, Request, Status, WireError};
