//! Turns away HTTP clients with a 503. Nothing here waits, so no client can hold up another.

use std::io::{ErrorKind, Read};
use std::net::Shutdown;
use std::time::{Duration, Instant};

use socket2::Socket;

use super::addresses::Listener;

/// varnishd's default for `http_req_size`.
const LONGEST_HEAD: usize = 32 << 10;
const LONGEST_QUOTE: usize = 200;
const MOST_VISITORS: usize = 256;
/// varnishd's default for `timeout_idle`.
const PATIENCE: Duration = Duration::from_secs(5);

const PROXY_2: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
const BODY: &str = "wiredouble stands in for varnishd's CLI. No HTTP is served.\n";

#[derive(Default)]
pub(super) struct Visitors {
    open: Vec<Visitor>,
    /// What has been turned away since `attend` was last called.
    refused: Vec<String>,
}

struct Visitor {
    socket: Socket,
    listener: String,
    wants_proxy_header: bool,
    head: Vec<u8>,
    is_answered: bool,
    deadline: Instant,
}

impl Visitors {
    pub(super) fn is_empty(&self) -> bool {
        self.open.is_empty()
    }

    /// Takes in those who wait. The oldest make room for them.
    pub(super) fn admit(&mut self, listener: &Listener) {
        for socket in std::iter::from_fn(|| listener.accept()).take(MOST_VISITORS) {
            if self.open.len() == MOST_VISITORS {
                let mut oldest = self.open.remove(0);
                oldest.deadline = Instant::now();
                oldest.attend(&mut self.refused);
            }
            if socket.set_nonblocking(true).is_ok() {
                self.open.push(Visitor {
                    socket,
                    listener: listener.name.clone(),
                    wants_proxy_header: listener.wants_proxy_header,
                    head: Vec::new(),
                    is_answered: false,
                    deadline: Instant::now() + PATIENCE,
                });
            }
        }
    }

    /// Answers those whose request has come, and describes each of those requests.
    pub(super) fn attend(&mut self) -> Vec<String> {
        self.open.retain_mut(|visitor| visitor.attend(&mut self.refused));
        std::mem::take(&mut self.refused)
    }
}

impl Visitor {
    /// Says whether the connection stays open. It does for a while after the answer, since closing
    /// on an unread body would reset it.
    fn attend(&mut self, refused: &mut Vec<String>) -> bool {
        let mut chunk = [0; LONGEST_HEAD];
        let (count, has_ended) = match self.socket.read(&mut chunk) {
            Ok(count) => (count, count == 0),
            Err(error) => (0, error.kind() != ErrorKind::WouldBlock),
        };
        let is_over = has_ended || Instant::now() >= self.deadline;
        if !self.is_answered && (count > 0 || is_over) {
            self.head.extend(&chunk[..count]);
            refused.extend(self.answer(is_over || self.head.len() >= LONGEST_HEAD));
        }
        !is_over
    }

    fn answer(&mut self, is_all: bool) -> Option<String> {
        let request = match self.wants_proxy_header {
            true => after_proxy_header(&self.head),
            false => Some(&self.head[..]),
        };
        let Some(request) = request.map(<[u8]>::trim_ascii_start) else {
            let line = first_line(&self.head);
            // varnishd hangs up on these without a word.
            self.finish("");
            return Some(format!("no PROXY header came on {}, but: {line}", self.listener));
        };
        let has = |end: &[u8]| request.windows(end.len()).any(|window| window == end);
        // Who connects and sends nothing only wants to know whether the port is open.
        if request.is_empty() || !(is_all || has(b"\n\r\n") || has(b"\n\n")) {
            return None;
        }
        let (line, body) =
            (first_line(request), if request.starts_with(b"HEAD ") { "" } else { BODY });
        self.finish(&format!(
            "HTTP/1.1 503 No HTTP is served\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\
             Connection: close\r\n\r\n{body}",
            BODY.len()
        ));
        Some(format!("no HTTP is served, so a request on {} got a 503: {line}", self.listener))
    }

    fn finish(&mut self, response: &str) {
        (self.is_answered, self.head) = (true, Vec::new());
        // It fits any socket's buffer, and a client that has left needs none.
        let _ = self.socket.send(response.as_bytes());
        let _ = self.socket.shutdown(Shutdown::Write);
    }
}

fn first_line(request: &[u8]) -> String {
    let line = request.iter().take_while(|byte| !b"\r\n".contains(byte)).take(LONGEST_QUOTE);
    String::from_utf8_lossy(&line.copied().collect::<Vec<_>>()).into()
}

/// What follows a header of either version: nothing while it is unfinished, `None` if it is none.
fn after_proxy_header(bytes: &[u8]) -> Option<&[u8]> {
    let may_begin = |mark: &[u8]| bytes.starts_with(mark) || mark.starts_with(bytes);
    let end = if may_begin(b"PROXY ") {
        bytes.iter().position(|byte| *byte == b'\n').map(|at| at + 1)
    } else if may_begin(PROXY_2) {
        bytes.get(14..16).map(|size| 16 + usize::from(u16::from_be_bytes([size[0], size[1]])))
    } else {
        return None;
    };
    match end.and_then(|end| bytes.get(end..)) {
        None if bytes.len() >= LONGEST_HEAD => None,
        rest => Some(rest.unwrap_or_default()),
    }
}
