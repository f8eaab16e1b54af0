//! Where a server is, and what it takes to get in.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use wiredouble::Endpoint;

use crate::format::Variables;

/// How to reach a server.
#[derive(Clone, Debug)]
pub struct Target {
    /// Its address.
    pub endpoint: Endpoint,
    /// Its secret file.
    pub secret: Option<PathBuf>,
    /// Where the daemon's own peer takes requests, if the runner may send it any.
    pub peer: Option<Endpoint>,
    /// What vectors may refer to without having captured it.
    pub variables: Variables,
    /// How long to wait for each frame.
    pub timeout: Duration,
}

impl Target {
    /// A server with no secret.
    pub fn at(endpoint: Endpoint) -> Self {
        let timeout = Duration::from_secs(10);
        Self { endpoint, secret: None, peer: None, variables: Variables::new(), timeout }
    }

    /// The secret file's exact bytes.
    pub fn read_secret(&self) -> Result<Vec<u8>> {
        let path = self.secret.as_ref().ok_or(NoAccess("it wants a secret; give --secret FILE"))?;
        crate::support::input::read_bytes(path).context("the secret file is unusable")
    }
}

/// The server will not let the runner in, which says nothing about whether it conforms.
#[derive(Clone, Copy, Debug)]
pub(crate) struct NoAccess(pub(crate) &'static str);

impl std::fmt::Display for NoAccess {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.0)
    }
}

impl std::error::Error for NoAccess {}
