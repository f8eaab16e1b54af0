//! The eight packet types, and the frames that carry them.

use std::fmt;

use bytes::{Buf, BytesMut};

use super::element::{self, Cursor};
use super::{DecodeError, DecodeErrorKind, EncodeError, HEADER, MAX_FRAME, Message};

/// The first byte of a packet. `Display` gives the documentation's name, such as `CMD_REQUEST`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "each is described at the variant of `Packet` with its name")]
pub enum PacketType {
    CmdRequest = 0,
    CmdResponse = 1,
    CmdUnknown = 2,
    EventRegister = 3,
    EventUnregister = 4,
    EventConfirm = 5,
    EventUnknown = 6,
    Event = 7,
}

impl PacketType {
    /// Every type with its name, indexed by number.
    pub(super) const ALL: [(Self, &str); 8] = [
        (Self::CmdRequest, "CMD_REQUEST"),
        (Self::CmdResponse, "CMD_RESPONSE"),
        (Self::CmdUnknown, "CMD_UNKNOWN"),
        (Self::EventRegister, "EVENT_REGISTER"),
        (Self::EventUnregister, "EVENT_UNREGISTER"),
        (Self::EventConfirm, "EVENT_CONFIRM"),
        (Self::EventUnknown, "EVENT_UNKNOWN"),
        (Self::Event, "EVENT"),
    ];

    /// Whether clients send it.
    pub fn is_from_client(self) -> bool {
        matches!(self, Self::CmdRequest | Self::EventRegister | Self::EventUnregister)
    }

    pub(super) fn has_name(self) -> bool {
        self.is_from_client() || self == Self::Event
    }

    pub(super) fn has_message(self) -> bool {
        matches!(self, Self::CmdRequest | Self::CmdResponse | Self::Event)
    }
}

impl fmt::Display for PacketType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, name) = Self::ALL[*self as usize];
        f.write_str(name)
    }
}

/// The content of one frame.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Packet {
    /// A client asks for the named command.
    CmdRequest(String, Message),
    /// The command's answer.
    CmdResponse(Message),
    /// There is no such command.
    CmdUnknown,
    /// A client asks for the named event.
    EventRegister(String),
    /// A client has had enough of the named event.
    EventUnregister(String),
    /// The registration has changed as asked.
    EventConfirm,
    /// There is no such event, or no such registration.
    EventUnknown,
    /// The named event has happened.
    Event(String, Message),
}

/// Takes the next whole frame off the front of `input` and gives what follows its header.
///
/// `None` waits for more bytes. A frame over the limit is an error as soon as its header is there,
/// and is left in place.
pub fn split_frame(input: &mut BytesMut) -> Result<Option<BytesMut>, DecodeError> {
    let Some(header) = input.first_chunk::<HEADER>() else { return Ok(None) };
    let length = u32::from_be_bytes(*header) as usize;
    if length > MAX_FRAME {
        return Err(DecodeError::new(0, DecodeErrorKind::FrameTooLong(length)));
    }
    if input.len() < HEADER + length {
        return Ok(None);
    }
    input.advance(HEADER);
    Ok(Some(input.split_to(length)))
}

impl Packet {
    /// A [`CmdRequest`](Self::CmdRequest).
    pub fn request(command: impl Into<String>, message: Message) -> Self {
        Self::CmdRequest(command.into(), message)
    }

    /// An [`Event`](Self::Event).
    pub fn event(name: impl Into<String>, message: Message) -> Self {
        Self::Event(name.into(), message)
    }

    pub(crate) fn from_parts(kind: PacketType, name: String, message: Message) -> Self {
        match kind {
            PacketType::CmdRequest => Self::CmdRequest(name, message),
            PacketType::CmdResponse => Self::CmdResponse(message),
            PacketType::CmdUnknown => Self::CmdUnknown,
            PacketType::EventRegister => Self::EventRegister(name),
            PacketType::EventUnregister => Self::EventUnregister(name),
            PacketType::EventConfirm => Self::EventConfirm,
            PacketType::EventUnknown => Self::EventUnknown,
            PacketType::Event => Self::Event(name, message),
        }
    }

    /// Which of the eight this is.
    pub fn packet_type(&self) -> PacketType {
        match self {
            Self::CmdRequest(..) => PacketType::CmdRequest,
            Self::CmdResponse(_) => PacketType::CmdResponse,
            Self::CmdUnknown => PacketType::CmdUnknown,
            Self::EventRegister(_) => PacketType::EventRegister,
            Self::EventUnregister(_) => PacketType::EventUnregister,
            Self::EventConfirm => PacketType::EventConfirm,
            Self::EventUnknown => PacketType::EventUnknown,
            Self::Event(..) => PacketType::Event,
        }
    }

    /// The command or event, for the types that name one.
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::CmdRequest(name, _)
            | Self::EventRegister(name)
            | Self::EventUnregister(name)
            | Self::Event(name, _) => Some(name),
            _ => None,
        }
    }

    /// The message, for the types that carry one.
    pub fn message(&self) -> Option<&Message> {
        match self {
            Self::CmdRequest(_, message) | Self::CmdResponse(message) | Self::Event(_, message) => {
                Some(message)
            }
            _ => None,
        }
    }

    /// Takes the next packet off the front of `input`. `None` waits for more bytes.
    ///
    /// A malformed frame is consumed, so the stream can go on after any error but
    /// [`FrameTooLong`](DecodeErrorKind::FrameTooLong).
    pub fn decode(input: &mut BytesMut) -> Result<Option<Self>, DecodeError> {
        split_frame(input)?.map(|payload| Self::from_payload(&payload)).transpose()
    }

    /// Reads what [`split_frame`] gave. Offsets in errors count the header.
    pub fn from_payload(payload: &[u8]) -> Result<Self, DecodeError> {
        let length = payload.len();
        let (kind, name, body) = Self::split_payload(payload)?;
        let start = HEADER + length - body.len();
        if !kind.has_message() && !body.is_empty() {
            return Err(DecodeError::new(start, DecodeErrorKind::TrailingBytes));
        }
        let message = Message::decode(body).map_err(|error| error.after(start))?;
        Ok(Self::from_parts(kind, name.to_owned(), message))
    }

    /// The type, the name (empty if the type has none) and the undecoded rest of a payload.
    pub fn split_payload(payload: &[u8]) -> Result<(PacketType, &str, &[u8]), DecodeError> {
        let mut cursor = Cursor::new(payload);
        let number = cursor.byte().ok_or(DecodeError::new(HEADER, DecodeErrorKind::EmptyFrame))?;
        let &(kind, _) = PacketType::ALL
            .get(usize::from(number))
            .ok_or(DecodeError::new(HEADER, DecodeErrorKind::UnknownPacket(number)))?;
        let name = match kind.has_name() {
            true => cursor.name().map_err(|error| error.after(HEADER))?,
            false => "",
        };
        Ok((kind, name, cursor.rest()))
    }

    /// The length of the payload, or why the packet does not fit the wire.
    pub fn encoded_len(&self) -> Result<usize, EncodeError> {
        self.put_payload(&mut BytesMut::new())
    }

    /// Appends the packet as a frame, or leaves `out` alone if it does not fit.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), EncodeError> {
        let start = out.len();
        out.extend_from_slice(&[0; HEADER]);
        let length = self.put_payload(out).inspect_err(|_| out.truncate(start))?;
        out[start..][..HEADER].copy_from_slice(&(length as u32).to_be_bytes());
        Ok(())
    }

    /// Gives the length of what it has appended.
    fn put_payload(&self, out: &mut BytesMut) -> Result<usize, EncodeError> {
        let start = out.len();
        out.extend_from_slice(&[self.packet_type() as u8]);
        self.name().map_or(Ok(()), |name| element::put_name(out, name))?;
        self.message().map_or(Ok(()), |message| message.encode(out))?;
        match out.len() - start {
            length @ ..=MAX_FRAME => Ok(length),
            length => Err(EncodeError::FrameTooLong(length)),
        }
    }
}
