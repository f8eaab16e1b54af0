//! Stream sockets of every family, bound in one way.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::task::{Context, Poll};

use socket2::{SockAddr, Socket, Type};

use super::AsyncSocket;
use crate::{Endpoint, Error};

const BACKLOG: i32 = 4096;

/// Calls `attempt` with a new socket for each address of `endpoint` until one succeeds.
pub(super) fn first_to_succeed(
    endpoint: &Endpoint,
    mut attempt: impl FnMut(&Socket, &SockAddr) -> io::Result<()>,
) -> io::Result<Socket> {
    let mut failure = io::Error::new(ErrorKind::NotFound, "the host has no address");
    for address in endpoint.resolve()? {
        let outcome = Socket::new(address.domain(), Type::STREAM, None)
            .and_then(|socket| attempt(&socket, &address).map(|()| socket));
        match outcome {
            Ok(socket) => return Ok(socket),
            // An address that is taken must not be papered over by the host's next one.
            Err(error) if error.kind() == ErrorKind::AddrInUse => return Err(error),
            Err(error) => failure = error,
        }
    }
    Err(failure)
}

/// A socket that holds its address. Connections are refused until [`listen`](Self::listen).
pub(crate) struct BoundSocket {
    endpoint: Endpoint,
    state: State,
    _file: Option<SocketFile>,
}

enum State {
    /// Out of tokio's hands.
    Plain(Socket),
    Listening(AsyncSocket),
}

impl BoundSocket {
    /// Binds, giving a socket file the permissions `mode`.
    pub(crate) fn bind(endpoint: &Endpoint, mode: u32) -> Result<Self, Error> {
        let bind = || {
            let socket = first_to_succeed(endpoint, |socket, address| {
                socket.set_reuse_address(address.as_socket().is_some())?;
                socket.bind(address)
            })?;
            let file = endpoint.path().map(|path| SocketFile::adopt(path, mode)).transpose()?;
            let endpoint = endpoint.as_bound(&socket.local_addr()?);
            Ok(Self { endpoint, state: State::Plain(socket), _file: file })
        };
        bind().map_err(|cause| listen_error(endpoint, cause))
    }

    /// Starts to accept. Needs the runtime's context.
    pub(crate) fn listen(mut self) -> Result<Self, Error> {
        if let State::Plain(socket) = self.state {
            self.state = (socket.listen(BACKLOG).and_then(|()| AsyncSocket::new(socket)))
                .map(State::Listening)
                .map_err(|cause| listen_error(&self.endpoint, cause))?;
        }
        Ok(self)
    }

    /// Starts to accept, for [`accept_now`](Self::accept_now).
    pub(super) fn listen_without_runtime(self) -> Result<Self, Error> {
        if let State::Plain(socket) = &self.state {
            (socket.listen(BACKLOG).and_then(|()| socket.set_nonblocking(true)))
                .map_err(|cause| listen_error(&self.endpoint, cause))?;
        }
        Ok(self)
    }

    /// Shortens the backlog of a socket that listens, or with `None` makes it long again. Clients
    /// that are in it stay.
    pub(crate) fn limit_backlog(&self, length: Option<u16>) -> Result<(), Error> {
        let State::Listening(listener) = &self.state else { return Ok(()) };
        (listener.socket().listen(length.map_or(BACKLOG, i32::from)))
            .map_err(|cause| listen_error(&self.endpoint, cause))
    }

    pub(crate) fn accept_now(&self) -> io::Result<Socket> {
        let accepted = match &self.state {
            State::Plain(socket) => socket.accept(),
            State::Listening(listener) => listener.socket().accept(),
        };
        accepted.map(|(socket, _)| socket)
    }

    pub(crate) fn is_listening(&self) -> bool {
        matches!(self.state, State::Listening(_))
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub(crate) fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Socket>> {
        let State::Listening(listener) = &self.state else { return Poll::Pending };
        listener.poll_accept(cx)
    }
}

impl AsFd for BoundSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match &self.state {
            State::Plain(socket) => socket.as_fd(),
            State::Listening(listener) => listener.as_fd(),
        }
    }
}

fn listen_error(endpoint: &Endpoint, cause: io::Error) -> Error {
    let explanation = match (cause.kind(), endpoint.path(), endpoint) {
        (ErrorKind::AddrInUse, Some(path), _) => Some(explain_taken_path(path)),
        (ErrorKind::AddrInUse, None, _) => Some("the port is already in use"),
        (ErrorKind::NotFound, Some(_), _) => Some("its folder does not exist"),
        (ErrorKind::AddrNotAvailable, _, Endpoint::Vsock { cid: 1, .. }) => {
            Some("this kernel has no vsock loopback (the module vsock_loopback)")
        }
        _ => None,
    };
    let kind = cause.kind();
    let cause = explanation.map_or(cause, |text| io::Error::new(kind, text));
    Error::Listen { endpoint: endpoint.clone(), cause }
}

fn explain_taken_path(path: &Path) -> &'static str {
    if !fs::metadata(path).is_ok_and(|file| file.file_type().is_socket()) {
        return "the path is in use by a file that is not a socket";
    }
    match UnixStream::connect(path) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => {
            "a stale socket file is there and nothing listens on it; remove it"
        }
        _ => "the socket is already in use by another server",
    }
}

/// Removes a socket file on drop, unless something else has taken its place.
struct SocketFile {
    path: PathBuf,
    inode: u64,
}

impl SocketFile {
    fn adopt(path: &Path, mode: u32) -> io::Result<Self> {
        let file = Self { path: std::path::absolute(path)?, inode: fs::metadata(path)?.ino() };
        fs::set_permissions(path, Permissions::from_mode(mode))?;
        Ok(file)
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        let is_ours = |file: fs::Metadata| file.file_type().is_socket() && file.ino() == self.inode;
        if fs::symlink_metadata(&self.path).is_ok_and(is_ours) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
