//! The handshake by which Firecracker and Cloud Hypervisor carry vsock over a unix socket.

use std::io::{self, Read, Write};
use std::task::{Context, Poll, ready};

use super::Wire;

const LONGEST_LINE: usize = 32;

/// Both hypervisors number the host's side of connections from here.
const FIRST_HOST_PORT: u32 = 1 << 30;

/// The client's half.
pub(crate) fn request(stream: &mut (impl Read + Write), port: u32) -> io::Result<()> {
    stream.write_all(format!("CONNECT {port}\n").as_bytes())?;
    let mut line = Vec::new();
    // Byte by byte, since what follows the line belongs to the protocol.
    let mut byte = [0];
    while line.last() != Some(&b'\n') && line.len() < LONGEST_LINE && stream.read(&mut byte)? == 1 {
        line.push(byte[0]);
    }
    if line.starts_with(b"OK ") && line.ends_with(b"\n") {
        return Ok(());
    }
    let cause = format!("nothing in the guest listens on port {port}");
    Err(io::Error::new(io::ErrorKind::ConnectionRefused, cause))
}

/// The hypervisor's half.
pub(crate) struct Handshake {
    line: Vec<u8>,
    host_port: u32,
}

impl Handshake {
    /// `number` is how many came before it.
    pub(crate) fn new(number: u32) -> Self {
        Self { line: Vec::new(), host_port: FIRST_HOST_PORT.wrapping_add(number) }
    }

    /// Reads the port that a client asks for, taking no byte beyond the line.
    pub(crate) fn poll_port(&mut self, wire: &mut Wire, cx: &mut Context<'_>) -> Poll<Option<u32>> {
        while self.line.last() != Some(&b'\n') {
            let mut byte = [0];
            if ready!(wire.poll_read(cx, &mut byte)) == 0 || self.line.len() == LONGEST_LINE {
                return Poll::Ready(None);
            }
            self.line.extend(byte);
        }
        Poll::Ready(port_in(&self.line))
    }

    /// A new socket always has room for the line.
    pub(crate) fn confirm(&self, wire: &mut Wire, cx: &mut Context<'_>) {
        let line = format!("OK {}\n", self.host_port);
        // What a client sent before it left is still carried out.
        let _ = wire.poll_write(cx, line.as_bytes());
    }
}

fn port_in(line: &[u8]) -> Option<u32> {
    let mut words = str::from_utf8(line).ok()?.split_whitespace();
    words.next().filter(|word| word.eq_ignore_ascii_case("connect"))?;
    words.next()?.parse().ok()
}
