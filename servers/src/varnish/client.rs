//! A blocking client of varnishd's CLI, real or emulated.

use std::fmt;
use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use bytes::BytesMut;

use super::wire::{Challenge, Reply, Request, Status, WireError};
use crate::client_error::impl_client_error;
use crate::text::Printable;
use crate::{Endpoint, Error, Stream};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);

/// Why a [`Client`] has no reply to give, or not the one that was needed.
#[non_exhaustive]
pub enum ClientError {
    /// No connection came about.
    Connect(Error),
    /// The server did not accept the secret.
    WrongSecret,
    /// The server answered, with a status other than 200.
    Refused(Reply),
    /// The request cannot be put on the wire as it is. Nothing was sent.
    BadRequest(WireError),
    /// The server sent something that is not a reply.
    BadReply(WireError),
    /// The reply did not come in time. If it comes later, it is passed over.
    TimedOut,
    /// The connection ended before a whole reply came.
    Closed,
    /// The connection failed.
    Io(io::Error),
}

impl fmt::Display for ClientError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connect(error) => error.fmt(f),
            Self::WrongSecret => f.write_str(
                "varnishd did not accept the secret; every byte counts, also a byte-order mark \
                 (BOM), a CRLF and a final newline",
            ),
            Self::Refused(reply) => {
                write!(
                    f,
                    "varnishd answered {}: {}",
                    reply.status,
                    Printable(reply.body.trim_ascii_end())
                )?;
                reply.hidden_cause().map_or(Ok(()), |cause| write!(f, " ({cause})"))
            }
            Self::BadRequest(error) => write!(f, "cannot send the request: {error}"),
            Self::BadReply(error) => write!(f, "cannot read the reply: {error}"),
            Self::TimedOut => f.write_str("varnishd did not answer in time"),
            Self::Closed => f.write_str("the connection to varnishd closed before a whole reply"),
            Self::Io(error) => write!(f, "the connection to varnishd failed: {error}"),
        }
    }
}

impl_client_error!(ClientError, wire: BadRequest, BadReply);

/// One connection to varnishd. Each word of a request arrives as the same bytes, and each reply
/// goes to the request that it answers, also after a timeout.
///
/// ```
/// use wiredouble::varnish::{Client, Varnishd};
///
/// let varnishd = Varnishd::builder().secret("foo\n").start()?;
/// let mut client = Client::connect(varnishd.endpoint(), b"foo\n")?;
/// assert_eq!(client.run(["status"])?, "Child in state running");
/// assert_eq!(client.call(["start"])?.status, 300);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Client {
    stream: Stream,
    input: BytesMut,
    timeout: Option<Duration>,
    /// Replies that have yet to be read, the greeting included.
    owed: usize,
    /// Part of a request went out, so whatever followed would be read as the rest of it.
    is_broken: bool,
}

impl Client {
    /// Connects, and authenticates with the secret file's exact bytes if the server asks.
    pub fn connect(endpoint: &Endpoint, secret: &[u8]) -> Result<Self, ClientError> {
        let mut client = Self::new(Stream::connect(endpoint).map_err(ClientError::Connect)?);
        client.authenticate(secret)?;
        Ok(client)
    }

    /// Takes a connection whose greeting is unread. [`authenticate`](Self::authenticate) is next.
    pub fn new(stream: impl Into<Stream>) -> Self {
        let (stream, input) = (stream.into(), BytesMut::new());
        Self { stream, input, timeout: Some(DEFAULT_TIMEOUT), owed: 1, is_broken: false }
    }

    /// Bounds each call as a whole, instead of at 60 seconds. `None` waits for ever.
    pub fn set_timeout(&mut self, timeout: impl Into<Option<Duration>>) {
        self.timeout = timeout.into();
    }

    /// Reads the greeting, answers its challenge if it has one, and gives the banner.
    pub fn authenticate(&mut self, secret: &[u8]) -> Result<Reply, ClientError> {
        let greeting = self.receive(Instant::now())?;
        let banner = match Challenge::in_greeting(&greeting) {
            Some(challenge) => self.call(["auth", &challenge.answer(secret)])?,
            None => greeting,
        };
        match banner.status {
            Status::OK | Status::TRUNCATED => Ok(banner),
            Status::CLOSE | Status::AUTH => Err(ClientError::WrongSecret),
            _ => Err(ClientError::Refused(banner)),
        }
    }

    /// Sends these words, the command first, and gives the reply whatever its status.
    pub fn call(
        &mut self,
        words: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Result<Reply, ClientError> {
        self.send(&Request::new(words))
    }

    /// Like [`call`](Self::call), but gives the text of a 200 and makes any other status an error.
    pub fn run(
        &mut self,
        words: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Result<String, ClientError> {
        match self.call(words)? {
            reply if reply.status == Status::OK => Ok(reply.text().into_owned()),
            reply => Err(ClientError::Refused(reply)),
        }
    }

    /// Sends a request and gives the reply whatever its status.
    pub fn send(&mut self, request: &Request) -> Result<Reply, ClientError> {
        let mut line = BytesMut::new();
        request.encode(&mut line).map_err(ClientError::BadRequest)?;
        if self.is_broken {
            return Err(ClientError::Closed);
        }
        let start = Instant::now();
        // Passes over the replies to calls that timed out.
        while self.owed > 0 {
            self.receive(start)?;
        }
        let mut unsent = &line[..];
        while !unsent.is_empty() {
            self.limit_wait(start)?;
            match self.stream.write(unsent)? {
                0 => return Err(ClientError::Closed),
                count => unsent = &unsent[count..],
            }
            self.is_broken = !unsent.is_empty();
        }
        self.owed += 1;
        self.receive(start)
    }

    fn limit_wait(&mut self, start: Instant) -> Result<(), ClientError> {
        let left = |all: Duration| all.checked_sub(start.elapsed()).ok_or(ClientError::TimedOut);
        Ok(self.stream.set_timeout(self.timeout.map(left).transpose()?)?)
    }

    fn receive(&mut self, start: Instant) -> Result<Reply, ClientError> {
        let mut chunk = [0; 16 << 10];
        loop {
            if let Some(reply) = Reply::decode(&mut self.input).map_err(ClientError::BadReply)? {
                self.owed = self.owed.saturating_sub(1);
                return Ok(reply);
            }
            self.limit_wait(start)?;
            match self.stream.read(&mut chunk)? {
                0 => return Err(ClientError::Closed),
                count => self.input.extend_from_slice(&chunk[..count]),
            }
        }
    }
}
