//! A stream socket of any family under tokio.
//!
//! tokio has no vsock type, and `AsyncFd` takes `unsafe`. Its pipe ends take any descriptor, and
//! each waits for one direction only. That matters: a unix socket turns writable whenever the peer
//! reads, which would wake the thread twice for each request.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{SockRef, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::unix::pipe::{Receiver, Sender};

use super::Endpoint;

pub(crate) struct AsyncSocket {
    reader: Receiver,
    /// A second descriptor, for as long as a write waits for room.
    writer: Option<Sender>,
}

impl AsyncSocket {
    pub(crate) fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // Only TCP has the option.
        let _ = socket.set_tcp_nodelay(true);
        Ok(Self { reader: Receiver::from_owned_fd_unchecked(socket.into())?, writer: None })
    }

    pub(crate) async fn connect(endpoint: &Endpoint) -> io::Result<Self> {
        for address in endpoint.resolve()? {
            let Ok(socket) = Socket::new(address.domain(), Type::STREAM, None) else { continue };
            socket.set_nonblocking(true)?;
            // "In progress" is an error too; the peer's address tells the outcome.
            let _ = socket.connect(&address);
            Sender::from_owned_fd_unchecked(socket.try_clone()?.into())?.writable().await?;
            if socket.peer_addr().is_ok() {
                return Self::new(socket);
            }
        }
        Err(ErrorKind::ConnectionRefused.into())
    }

    pub(super) fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Socket>> {
        loop {
            ready!(self.reader.poll_read_ready(cx))?;
            match self.reader.try_io(|| self.socket().accept()) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                accepted => return Poll::Ready(accepted.map(|(socket, _)| socket)),
            }
        }
    }

    /// Makes the coming close a reset, where the family has one.
    pub(crate) fn reset_on_close(&self) {
        let _ = self.socket().set_linger(Some(Duration::ZERO));
    }

    fn socket(&self) -> SockRef<'_> {
        SockRef::from(&self.reader)
    }
}

impl AsyncRead for AsyncSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.reader).poll_read(cx, buffer)
    }
}

impl AsyncWrite for AsyncSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut writer = match self.writer.take() {
            Some(writer) => writer,
            None => match self.socket().send(bytes) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    Sender::from_owned_fd_unchecked(self.socket().try_clone()?.into())?
                }
                written => return Poll::Ready(written),
            },
        };
        let written = Pin::new(&mut writer).poll_write(cx, bytes);
        self.writer = written.is_pending().then_some(writer);
        written
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.socket().shutdown(Shutdown::Write))
    }
}
