//! The control channel on a unix socket that only its user can reach.

use std::fs::{self, Permissions};
use std::io::{self, BufReader, Write};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use rustix::net::{AddressFamily, SocketAddrUnix, SocketType};

use super::Channel;

const MOST_CLIENTS: usize = 64;

/// After a failed accept, as when descriptors have run out.
const RETRY: Duration = Duration::from_millis(20);

/// Dropping it removes the socket's file.
pub(crate) struct Socket {
    path: PathBuf,
    listener: UnixListener,
}

impl Socket {
    pub(crate) fn bind(path: &Path) -> Result<Self> {
        Self::try_bind(path)
            .with_context(|| format!("cannot offer the control channel at {}", path.display()))
    }

    fn try_bind(path: &Path) -> io::Result<Self> {
        let is_socket = fs::symlink_metadata(path).is_ok_and(|it| it.file_type().is_socket());
        let is_refused = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
        if is_socket && UnixStream::connect(path).is_err_and(is_refused) {
            // A process that was killed has left it behind.
            fs::remove_file(path)?;
        }
        let socket = rustix::net::socket(AddressFamily::UNIX, SocketType::STREAM, None)?;
        rustix::io::fcntl_setfd(&socket, rustix::io::FdFlags::CLOEXEC)?;
        rustix::net::bind(&socket, &SocketAddrUnix::new(path)?)?;
        let bound = Self { path: std::path::absolute(path)?, listener: socket.into() };
        // Nobody can connect before `listen`, so the mode is never too wide.
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        rustix::net::listen(&bound.listener, MOST_CLIENTS as i32)?;
        Ok(bound)
    }

    pub(crate) fn uri(&self) -> String {
        format!("unix://{}", self.path.display())
    }

    /// Serves each client on a thread of its own, for as long as the process lasts.
    pub(crate) fn offer(&self, channel: &Channel) -> Result<()> {
        let (listener, channel) = (self.listener.try_clone()?, Arc::new(channel.clone()));
        std::thread::Builder::new().spawn(move || {
            for client in listener.incoming() {
                if client.and_then(|client| attend(client, &channel)).is_err() {
                    std::thread::sleep(RETRY);
                }
            }
        })?;
        Ok(())
    }
}

/// Each client's thread holds `channel`, which so counts them.
fn attend(mut client: UnixStream, channel: &Arc<Channel>) -> io::Result<()> {
    if Arc::strong_count(channel) > MOST_CLIENTS {
        return writeln!(
            client,
            r#"{{"error":"the channel takes {MOST_CLIENTS} clients at once"}}"#
        );
    }
    let channel = Arc::clone(channel);
    let converse = move || channel.converse(BufReader::new(&client), &client);
    std::thread::Builder::new().spawn(converse).map(drop)
}

impl Drop for Socket {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}
