use std::borrow::Cow;
use std::fmt;

use bytes::{Buf, Bytes, BytesMut};

use super::{HEADER_LENGTH, MAX_BODY, Problem, WireError};
use crate::text::Quoted;

/// The number that starts a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Status(pub u16);

impl Status {
    /// 100: the line could not be split into words.
    pub const SYNTAX: Self = Self(100);
    /// 101: there is no such command.
    pub const UNKNOWN: Self = Self(101);
    /// 102: the command has no such form.
    pub const UNIMPLEMENTED: Self = Self(102);
    /// 104: too few arguments.
    pub const TOO_FEW: Self = Self(104);
    /// 105: too many arguments.
    pub const TOO_MANY: Self = Self(105);
    /// 106: an argument is wrong.
    pub const PARAM: Self = Self(106);
    /// 107: authentication is required, or a parameter is protected.
    pub const AUTH: Self = Self(107);
    /// 200: done.
    pub const OK: Self = Self(200);
    /// 201: done, but the body was cut at `cli_limit`.
    pub const TRUNCATED: Self = Self(201);
    /// 300: not possible in the present state.
    pub const CANT: Self = Self(300);
    /// 400: the manager lost touch with the child.
    pub const COMMS: Self = Self(400);
    /// 500: the connection closes after this reply.
    pub const CLOSE: Self = Self(500);
}

crate::newtype::impl_number!(Status, u16);

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// What varnishd sends: a status and a body of any bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// How the request went.
    pub status: Status,
    /// The body, without the LF that follows it on the wire.
    pub body: Bytes,
}

impl Reply {
    /// A reply with any status.
    pub fn new(status: impl Into<Status>, body: impl Into<Bytes>) -> Self {
        Self { status: status.into(), body: body.into() }
    }

    /// A reply with status 200.
    pub fn ok(body: impl Into<Bytes>) -> Self {
        Self::new(Status::OK, body)
    }

    /// The body as text, with U+FFFD for bytes that are not UTF-8.
    pub fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(&self.body)
    }

    /// A cause that varnishd's words leave invisible: a byte-order mark in a VCL.
    ///
    /// ```
    /// let varnishd = wiredouble::varnish::Varnishd::start()?;
    /// let reply = varnishd.command(&["vcl.inline", "site", "\u{feff}vcl 4.1;"]);
    /// assert!(reply.hidden_cause().unwrap().contains("byte-order mark"));
    /// # Ok::<(), wiredouble::Error>(())
    /// ```
    pub fn hidden_cause(&self) -> Option<&'static str> {
        if self.status != Status::PARAM {
            return None;
        }
        // The complaint is followed by the place, the line, and a ruler that marks the byte.
        let lines = self.body.split(|byte| *byte == b'\n');
        let mut report = lines.skip_while(|line| *line != b"Syntax error at").skip(2);
        let (line, ruler) = (report.next()?, report.next()?);
        match line.get(ruler.iter().position(|mark| *mark == b'#')?..)? {
            [0xef, 0xbb, 0xbf, ..] => {
                Some("the VCL has a byte-order mark (BOM); save it as UTF-8 without one")
            }
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => Some(
                "the VCL has the byte-order mark (BOM) of UTF-16; save it as UTF-8 without one",
            ),
            _ => None,
        }
    }

    /// Appends the wire form, or leaves `out` alone if the reply does not fit.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), WireError> {
        if !(100..=999).contains(&self.status.0) {
            return Err(Problem::BadStatus.at(0));
        }
        if self.body.len() > MAX_BODY {
            return Err(Problem::BodyTooLong.at(HEADER_LENGTH + MAX_BODY));
        }
        out.reserve(HEADER_LENGTH + self.body.len() + 1);
        // Writing to a growable buffer cannot fail.
        let _ = fmt::write(out, format_args!("{} {:<8}\n", self.status, self.body.len()));
        out.extend_from_slice(&self.body);
        out.extend_from_slice(b"\n");
        Ok(())
    }

    /// The length of the body, once `input` starts with a whole status line.
    pub fn announced_length(input: &[u8]) -> Result<Option<usize>, WireError> {
        Ok(read_header(input)?.map(|(_, length)| length))
    }

    /// Takes one reply off the front of `input`. `None` waits for more bytes.
    ///
    /// After an error the stream is out of step, and `input` is left as it was.
    pub fn decode(input: &mut BytesMut) -> Result<Option<Self>, WireError> {
        let Some((status, length)) = read_header(input)? else { return Ok(None) };
        match input.get(HEADER_LENGTH + length) {
            None => Ok(None),
            Some(b'\n') => {
                input.advance(HEADER_LENGTH);
                let body = input.split_to(length).freeze();
                input.advance(1);
                Ok(Some(Self { status, body }))
            }
            Some(_) => Err(Problem::MissingNewline.at(HEADER_LENGTH + length)),
        }
    }
}

/// A status and a body, as in `.reply((300, "not now"))`.
impl<B: Into<Bytes>> From<(u16, B)> for Reply {
    fn from((status, body): (u16, B)) -> Self {
        Self::new(status, body)
    }
}

/// A status and a body, as in `.reply((Status::CANT, "not now"))`.
impl<B: Into<Bytes>> From<(Status, B)> for Reply {
    fn from((status, body): (Status, B)) -> Self {
        Self::new(status, body)
    }
}

/// A 200 with this body.
impl From<&str> for Reply {
    fn from(body: &str) -> Self {
        Self::ok(body.to_owned())
    }
}

/// A 200 with this body.
impl From<String> for Reply {
    fn from(body: String) -> Self {
        Self::ok(body)
    }
}

/// Judges each byte as it comes, so that a server of another kind is noticed at once.
fn read_header(input: &[u8]) -> Result<Option<(Status, usize)>, WireError> {
    let (mut status, mut length) = (0, 0);
    for (offset, &byte) in input.iter().take(HEADER_LENGTH).enumerate() {
        // Three digits, a space, a length padded with spaces to eight places, and an LF.
        match (offset, byte) {
            (0, b'1'..=b'9') | (1 | 2, b'0'..=b'9') => {
                status = status * 10 + u16::from(byte - b'0');
            }
            (4..12, b'0'..=b'9') if offset == 4 || input[offset - 1] != b' ' => {
                length = length * 10 + usize::from(byte - b'0');
            }
            (3 | 5..12, b' ') | (12, b'\n') => {}
            _ => return Err(Problem::BadHeader.at(offset)),
        }
    }
    Ok((input.len() >= HEADER_LENGTH).then_some((Status(status), length)))
}

/// The journal's form. It hides a challenge, which would change a snapshot in every run.
impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match super::Challenge::in_greeting(self) {
            Some(challenge) if challenge.greeting() == *self => {
                write!(f, "{} <challenge>", self.status)
            }
            _ => {
                write!(f, "{} {}", self.status, Quoted(&self.body))?;
                self.hidden_cause().map_or(Ok(()), |cause| write!(f, " ({cause})"))
            }
        }
    }
}

impl crate::model::Reply for Reply {
    fn write_to(&self, out: &mut BytesMut) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        Ok(self.encode(out)?)
    }

    fn is_refusal(&self) -> bool {
        ![Status::OK, Status::TRUNCATED, Status::AUTH].contains(&self.status)
    }

    fn truncated(&self) -> Option<Self> {
        (self.status == Status::OK)
            .then(|| Self::new(Status::TRUNCATED, self.body.slice(..self.body.len() / 2)))
    }
}
