//! Stream sockets of every family, bound and driven in one way.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{SockAddr, SockRef, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};

use super::Endpoint;
use crate::Error;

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

    pub(super) fn accept_now(&self) -> io::Result<Socket> {
        let State::Plain(socket) = &self.state else { return Err(ErrorKind::WouldBlock.into()) };
        socket.accept().map(|(socket, _)| socket)
    }

    pub(crate) fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    pub(crate) fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Socket>> {
        let State::Listening(listener) = &self.state else { return Poll::Pending };
        loop {
            ready!(listener.0.poll_read_ready(cx))?;
            match listener.0.try_io(Interest::READABLE, || listener.socket().accept()) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                accepted => return Poll::Ready(accepted.map(|(socket, _)| socket)),
            }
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

/// A stream socket of any family under tokio.
///
/// tokio has no vsock type and `AsyncFd` takes `unsafe`. Its `UnixStream` serves for every family,
/// as long as nothing asks it for an address.
pub(crate) struct AsyncSocket(tokio::net::UnixStream);

impl AsyncSocket {
    pub(crate) fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // Only TCP has the option.
        let _ = socket.set_tcp_nodelay(true);
        tokio::net::UnixStream::from_std(socket.into()).map(Self)
    }

    pub(crate) async fn connect(endpoint: &Endpoint) -> io::Result<Self> {
        for address in endpoint.resolve()? {
            let Ok(socket) = Socket::new(address.domain(), Type::STREAM, None) else { continue };
            socket.set_nonblocking(true)?;
            // "In progress" is an error too; the peer's address tells the outcome.
            let _ = socket.connect(&address);
            let connecting = Self::new(socket)?;
            connecting.0.writable().await?;
            if connecting.socket().peer_addr().is_ok() {
                return Ok(connecting);
            }
        }
        Err(ErrorKind::ConnectionRefused.into())
    }

    /// Makes the coming close a reset, where the family has one.
    pub(crate) fn reset_on_close(&self) {
        let _ = self.socket().set_linger(Some(Duration::ZERO));
    }

    fn socket(&self) -> SockRef<'_> {
        SockRef::from(&self.0)
    }
}

impl AsyncRead for AsyncSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_read(cx, buffer)
    }
}

impl AsyncWrite for AsyncSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // Tried before asking tokio, which calls a new socket unwritable until its next turn.
        match self.socket().send(bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Pin::new(&mut self.0).poll_write(cx, bytes)
            }
            written => Poll::Ready(written),
        }
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
