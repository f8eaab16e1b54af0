use std::future::poll_fn;
use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use socket2::Socket;
use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};

use super::socket::first_to_succeed;
use super::{block_on, hybrid, lock, reentry};
use crate::{Endpoint, Error};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// A blocking client connection to any [`Endpoint`], or to an emulator in memory.
///
/// A read or write that outlasts [`set_timeout`](Self::set_timeout) fails with
/// [`ErrorKind::TimedOut`].
#[derive(Debug)]
pub struct Stream {
    link: Link,
    timeout: Option<Duration>,
    /// Where the other end listens, if that is known.
    peer: Option<Endpoint>,
}

#[derive(Clone, Debug)]
enum Link {
    Socket(Arc<Socket>),
    Memory(Arc<Mutex<DuplexStream>>),
}

impl Stream {
    /// Connects, giving up after ten seconds.
    pub fn connect(endpoint: &Endpoint) -> Result<Self, Error> {
        reentry::forbid_calling(endpoint);
        let connect = || {
            let socket = first_to_succeed(endpoint, |socket, address| {
                if address.as_socket().is_none() {
                    // A unix socket with a full backlog waits for as long as a write would.
                    socket.set_write_timeout(Some(CONNECT_TIMEOUT))?;
                    return socket.connect(address);
                }
                socket.set_tcp_nodelay(true)?;
                socket.connect_timeout(address, CONNECT_TIMEOUT)
            })?;
            let mut stream = Self::over(socket).leading_to(endpoint);
            if let Endpoint::HybridVsock { port, .. } = endpoint {
                stream.set_timeout(Some(CONNECT_TIMEOUT))?;
                hybrid::request(&mut stream, *port)?;
            }
            // Takes off the limits that were set for connecting.
            stream.set_timeout(None)?;
            Ok(stream)
        };
        connect().map_err(|cause| Error::Connect { endpoint: endpoint.clone(), cause })
    }

    pub(super) fn over(socket: Socket) -> Self {
        Self { link: Link::Socket(socket.into()), timeout: None, peer: None }
    }

    pub(crate) fn in_memory(pipe: DuplexStream) -> Self {
        Self { link: Link::Memory(Arc::new(Mutex::new(pipe))), timeout: None, peer: None }
    }

    pub(crate) fn leading_to(self, peer: &Endpoint) -> Self {
        Self { peer: Some(peer.clone()), ..self }
    }

    /// Bounds each read and write. `None`, the default, waits for ever.
    ///
    /// A peer that has closed is no error here: what it sent before can still be read.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> io::Result<()> {
        // To a socket, zero would mean no limit.
        self.timeout = timeout.map(|timeout| timeout.max(Duration::from_millis(1)));
        if let Link::Socket(socket) = &self.link {
            unless_peer_is_gone(socket.set_read_timeout(self.timeout))?;
            unless_peer_is_gone(socket.set_write_timeout(self.timeout))?;
        }
        Ok(())
    }

    /// Tells the peer that nothing more will be written. Reading goes on.
    pub fn close_write(&self) -> io::Result<()> {
        match &self.link {
            Link::Socket(socket) => socket.shutdown(Shutdown::Write),
            Link::Memory(pipe) => self.wait(pipe, |pipe, cx| pipe.poll_shutdown(cx)),
        }
    }

    /// A second handle on the connection, so that one thread can read while another writes.
    pub fn share(&self) -> Self {
        Self { link: self.link.clone(), timeout: self.timeout, peer: self.peer.clone() }
    }

    fn wait<T>(
        &self,
        pipe: &Mutex<DuplexStream>,
        mut poll: impl FnMut(Pin<&mut DuplexStream>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> io::Result<T> {
        block_on(poll_fn(|cx| poll(Pin::new(&mut *lock(pipe)), cx)), self.timeout)
            .unwrap_or_else(|| Err(ErrorKind::TimedOut.into()))
    }
}

impl From<std::os::unix::net::UnixStream> for Stream {
    fn from(stream: std::os::unix::net::UnixStream) -> Self {
        Self::over(stream.into())
    }
}

impl From<std::net::TcpStream> for Stream {
    fn from(stream: std::net::TcpStream) -> Self {
        Self::over(stream.into())
    }
}

/// Passes over the `EINVAL` with which macOS refuses a timeout once the peer has closed.
///
/// Such a socket needs none, since it never blocks: it gives what has arrived, and then the end.
fn unless_peer_is_gone(set: io::Result<()>) -> io::Result<()> {
    match set {
        Err(error) if error.kind() == ErrorKind::InvalidInput => Ok(()),
        other => other,
    }
}

/// Retries after a signal, and names a socket's timeout for what it is.
fn on_socket(mut call: impl FnMut() -> io::Result<usize>) -> io::Result<usize> {
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return Err(ErrorKind::TimedOut.into());
            }
            outcome => return outcome,
        }
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let Some(peer) = &self.peer {
            reentry::forbid_calling(peer);
        }
        match &self.link {
            Link::Socket(socket) => on_socket(|| socket.as_ref().read(buffer)),
            Link::Memory(pipe) => {
                let mut buffer = ReadBuf::new(buffer);
                self.wait(pipe, |pipe, cx| pipe.poll_read(cx, &mut buffer))?;
                Ok(buffer.filled().len())
            }
        }
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &self.link {
            Link::Socket(socket) => on_socket(|| socket.as_ref().write(bytes)),
            Link::Memory(pipe) => self.wait(pipe, |pipe, cx| pipe.poll_write(cx, bytes)),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use rustix::io::Errno;

    use super::*;

    #[test]
    fn only_the_refusal_for_a_closed_peer_is_passed_over() {
        assert!(unless_peer_is_gone(Err(Errno::INVAL.into())).is_ok());
        assert!(unless_peer_is_gone(Err(Errno::BADF.into())).is_err());
    }

    #[test]
    fn the_last_bytes_of_a_closed_peer_are_read_under_a_new_timeout() {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        theirs.write_all(b"goodbye").unwrap();
        drop(theirs);

        let mut stream = Stream::from(ours);
        stream.set_timeout(Some(Duration::from_secs(30))).unwrap();
        assert_eq!(io::read_to_string(stream).unwrap(), "goodbye");
    }
}
