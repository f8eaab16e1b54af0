//! A stream socket of any family under tokio.
//!
//! tokio has no vsock type and `AsyncFd` takes `unsafe`. Its `UnixStream` serves for every family,
//! as long as nothing asks it for an address.

use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{SockRef, Socket, Type};
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf};
use tokio::net::UnixStream;

use crate::Endpoint;

pub(crate) struct AsyncSocket {
    stream: UnixStream,
    /// Reads pass tokio by until one finds nothing.
    is_direct: bool,
    /// The last write found no room.
    is_full: bool,
    is_tcp: bool,
    /// Something was read that no write has acknowledged since.
    owes_acknowledgement: bool,
    has_provoked: bool,
    received: u64,
}

impl AsyncSocket {
    pub(crate) fn new(socket: Socket) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        // Only TCP has the option.
        let is_tcp = socket.set_tcp_nodelay(true).is_ok();
        let stream = UnixStream::from_std(socket.into())?;
        Ok(Self {
            stream,
            is_direct: false,
            is_full: false,
            is_tcp,
            owes_acknowledgement: false,
            has_provoked: false,
            received: 0,
        })
    }

    pub(crate) async fn connect(endpoint: &Endpoint) -> io::Result<Self> {
        for address in endpoint.resolve()? {
            let Ok(socket) = Socket::new(address.domain(), Type::STREAM, None) else { continue };
            socket.set_nonblocking(true)?;
            // "In progress" is an error too; the peer's address tells the outcome.
            let _ = socket.connect(&address);
            let connecting = Self::new(socket)?;
            connecting.stream.writable().await?;
            if connecting.socket().peer_addr().is_ok() {
                return Ok(connecting);
            }
        }
        Err(ErrorKind::ConnectionRefused.into())
    }

    pub(super) fn poll_accept(&self, cx: &mut Context<'_>) -> Poll<io::Result<Socket>> {
        loop {
            ready!(self.stream.poll_read_ready(cx))?;
            match self.stream.try_io(Interest::READABLE, || self.socket().accept()) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                accepted => return Poll::Ready(accepted.map(|(socket, _)| socket)),
            }
        }
    }

    /// Has reads ask the kernel until one finds nothing, and gives how many bytes wait there.
    pub(crate) fn read_directly(&mut self) -> u64 {
        self.is_direct = true;
        rustix::io::ioctl_fionread(&self.stream).unwrap_or(0)
    }

    /// How many bytes have been read in all.
    pub(crate) fn received(&self) -> u64 {
        self.received
    }

    pub(crate) fn is_full(&self) -> bool {
        self.is_full
    }

    pub(crate) fn is_tcp(&self) -> bool {
        self.is_tcp
    }

    /// Brings in what a TCP client's kernel holds back until its last bytes are acknowledged.
    pub(crate) fn acknowledge(&mut self) {
        if std::mem::take(&mut self.owes_acknowledgement) {
            #[cfg(target_os = "linux")]
            let _ = self.socket().set_tcp_quickack(true);
        }
    }

    /// Makes a TCP peer that has closed say so, since until it is sent something it looks like one
    /// that has only finished writing. An urgent byte is no part of the stream, provided that it is
    /// the only one and that no router clears its flag.
    pub(crate) fn provoke_reset(&mut self) {
        if self.is_tcp && !std::mem::replace(&mut self.has_provoked, true) {
            let peer = self.socket().peer_addr().ok().and_then(|peer| peer.as_socket());
            if peer.is_some_and(|peer| peer.ip().to_canonical().is_loopback()) {
                let _ = self.socket().send_out_of_band(&[0]);
            }
        }
    }

    /// Makes the coming close a reset, where the family has one.
    pub(crate) fn reset_on_close(&self) {
        let _ = self.socket().set_linger(Some(Duration::ZERO));
    }

    pub(super) fn socket(&self) -> SockRef<'_> {
        SockRef::from(&self.stream)
    }

    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        match self.read_past_tokio(buffer.initialize_unfilled()) {
            Some(count) => buffer.advance(count?),
            None => ready!(Pin::new(&mut self.stream).poll_read(cx, buffer))?,
        }
        self.received += buffer.filled().len() as u64;
        self.owes_acknowledgement = self.is_tcp;
        Poll::Ready(Ok(()))
    }

    fn read_past_tokio(&mut self, buffer: &mut [u8]) -> Option<io::Result<usize>> {
        if !self.is_direct {
            return None;
        }
        self.acknowledge();
        let read = (&*self.socket()).read(buffer);
        if read.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
            self.is_direct = false;
            return None;
        }
        Some(read)
    }

    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        // Tried before asking tokio, which calls a new socket unwritable until its next turn.
        let written = match self.socket().send(bytes) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                Pin::new(&mut self.stream).poll_write(cx, bytes)
            }
            written => Poll::Ready(written),
        };
        self.is_full = written.is_pending();
        if matches!(written, Poll::Ready(Ok(1..))) {
            self.owes_acknowledgement = false;
        }
        written
    }
}

impl AsFd for AsyncSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}
