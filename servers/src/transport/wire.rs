//! The emulator's end of a connection.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};

use super::AsyncSocket;

pub(crate) enum Wire {
    Socket(AsyncSocket),
    Memory(DuplexStream),
}

impl Wire {
    pub(crate) fn socket(&mut self) -> Option<&mut AsyncSocket> {
        match self {
            Self::Socket(socket) => Some(socket),
            Self::Memory(_) => None,
        }
    }

    /// Gives 0 at the end of the stream, and after a failure.
    pub(crate) fn poll_read(&mut self, cx: &mut Context<'_>, buffer: &mut [u8]) -> Poll<usize> {
        let mut buffer = ReadBuf::new(buffer);
        let read = match self {
            Self::Socket(socket) => socket.poll_read(cx, &mut buffer),
            Self::Memory(pipe) => Pin::new(pipe).poll_read(cx, &mut buffer),
        };
        read.map(|_| buffer.filled().len())
    }

    pub(crate) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Socket(socket) => socket.poll_write(cx, bytes),
            Self::Memory(pipe) => Pin::new(pipe).poll_write(cx, bytes),
        }
    }

    /// Whether the peer has closed altogether, and not only its own direction.
    pub(crate) fn is_deserted(&mut self, cx: &mut Context<'_>) -> bool {
        matches!(self.poll_write(cx, &[]), Poll::Ready(Err(_)))
    }
}
