//! The payloads that describe guest memory: syscalls, and ioctls with embedded pointers.

use bytes::{BufMut, Bytes, BytesMut};

use super::Error;
use super::frame::{Payload, length_field};

/// A syscall with its integer arguments, buffers and embedded pointers.
///
/// ```
/// use wiredouble::agent::wire::Syscall;
///
/// let open = Syscall::new(2).path("/tmp/x").arg(0o102).arg(0o644);
/// assert_eq!(open.args, [0, 0o102, 0o644]);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Syscall {
    /// The x86-64 syscall number.
    pub number: u32,
    /// The arguments. An agent takes at most six.
    pub args: Vec<i64>,
    /// Memory whose address replaces an argument. All of it comes back in the result.
    pub buffers: Vec<Buffer>,
    /// Memory whose address is written into a buffer. Only SYSCALL_PTR carries these.
    pub pointers: Vec<Pointer>,
}

/// Memory whose address replaces an argument.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Buffer {
    /// The argument's index.
    pub arg: i32,
    /// Its contents before the call.
    pub data: Bytes,
}

/// Memory whose address is written into a buffer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pointer {
    /// The buffer: by its argument index or, where none has that index, by its place in the list.
    /// An ioctl has one buffer, so there this is 0.
    pub buffer: u32,
    /// Where in the buffer the eight bytes of the address go.
    pub offset: u32,
    /// What it points to.
    pub to: Pointee,
}

/// What a [`Pointer`] points to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pointee {
    /// These bytes, which do not come back.
    Input(Bytes),
    /// This many zeros, which come back after the buffers.
    Output(u32),
}

/// An ioctl whose struct holds pointers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IoctlBuf {
    /// The descriptor.
    pub fd: i32,
    /// The request number.
    pub command: u64,
    /// The struct, which comes back in the result if the command's direction has read.
    pub data: Bytes,
    /// The pointers in it.
    pub pointers: Vec<Pointer>,
}

impl Syscall {
    /// A call with no arguments yet.
    pub fn new(number: u32) -> Self {
        Self { number, ..Self::default() }
    }

    /// Adds an integer argument.
    #[must_use]
    pub fn arg(mut self, value: i64) -> Self {
        self.args.push(value);
        self
    }

    /// Adds an argument that points to `data`.
    #[must_use]
    pub fn buffer(mut self, data: impl AsRef<[u8]>) -> Self {
        let data = Bytes::copy_from_slice(data.as_ref());
        self.buffers.push(Buffer { arg: self.args.len() as i32, data });
        self.arg(0)
    }

    /// Adds an argument that points to `path` and a NUL.
    #[must_use]
    pub fn path(self, path: impl AsRef<[u8]>) -> Self {
        self.buffer([path.as_ref(), b"\0"].concat())
    }

    /// Embeds a pointer at `offset` in the buffer that was added last.
    #[must_use]
    pub fn pointer(mut self, offset: u32, to: Pointee) -> Self {
        let buffer = self.buffers.last().map_or(0, |buffer| buffer.arg.cast_unsigned());
        self.pointers.push(Pointer { buffer, offset, to });
        self
    }

    pub(super) fn read(payload: &mut Payload, has_pointers: bool) -> Result<Self, Error> {
        let (number, arg_count, buffer_count) = (payload.u32()?, payload.u32()?, payload.u32()?);
        let pointer_count = if has_pointers { payload.u32()? } else { 0 };
        let specs = payload.records(buffer_count, 8, |p| Ok((p.i32()?, p.u32()?)))?;
        let pointers = payload.records(pointer_count, 16, |p| PointerSpec::read(p.u32()?, p))?;
        let args = payload.records(arg_count, 8, Payload::i64)?;
        let buffer = |(arg, length)| Ok(Buffer { arg, data: payload.bytes(length)? });
        let buffers = specs.into_iter().map(buffer).collect::<Result<_, _>>()?;
        Ok(Self { number, args, buffers, pointers: PointerSpec::fill(pointers, payload)? })
    }

    pub(super) fn write(&self, out: &mut BytesMut, has_pointers: bool) -> Result<(), Error> {
        out.put_u32_le(self.number);
        out.put_u32_le(length_field(self.args.len())?);
        out.put_u32_le(length_field(self.buffers.len())?);
        if has_pointers {
            out.put_u32_le(length_field(self.pointers.len())?);
        } else if !self.pointers.is_empty() {
            return Err(Error::Unencodable("embedded pointers need SYSCALL_PTR"));
        }
        for buffer in &self.buffers {
            out.put_i32_le(buffer.arg);
            out.put_u32_le(length_field(buffer.data.len())?);
        }
        for pointer in &self.pointers {
            out.put_u32_le(pointer.buffer);
            pointer.write_spec(out)?;
        }
        for arg in &self.args {
            out.put_i64_le(*arg);
        }
        for buffer in &self.buffers {
            out.put_slice(&buffer.data);
        }
        write_inputs(&self.pointers, out);
        Ok(())
    }
}

impl IoctlBuf {
    pub(super) fn read(payload: &mut Payload) -> Result<Self, Error> {
        let (fd, command) = (payload.i32()?, payload.i64()?.cast_unsigned());
        let (length, pointer_count) = (payload.u32()?, payload.u32()?);
        let pointers = payload.records(pointer_count, 12, |p| PointerSpec::read(0, p))?;
        let data = payload.bytes(length)?;
        Ok(Self { fd, command, data, pointers: PointerSpec::fill(pointers, payload)? })
    }

    pub(super) fn write(&self, out: &mut BytesMut) -> Result<(), Error> {
        if self.pointers.iter().any(|pointer| pointer.buffer != 0) {
            return Err(Error::Unencodable("an ioctl's pointers all lie in buffer 0"));
        }
        out.put_i32_le(self.fd);
        out.put_u64_le(self.command);
        out.put_u32_le(length_field(self.data.len())?);
        out.put_u32_le(length_field(self.pointers.len())?);
        for pointer in &self.pointers {
            pointer.write_spec(out)?;
        }
        out.put_slice(&self.data);
        write_inputs(&self.pointers, out);
        Ok(())
    }
}

impl Pointer {
    fn write_spec(&self, out: &mut BytesMut) -> Result<(), Error> {
        let (length, is_output) = match &self.to {
            Pointee::Input(data) => (length_field(data.len())?, 0),
            Pointee::Output(length) => (*length, 1),
        };
        out.put_u32_le(self.offset);
        out.put_u32_le(length);
        out.put_u32_le(is_output);
        Ok(())
    }
}

fn write_inputs(pointers: &[Pointer], out: &mut BytesMut) {
    for pointer in pointers {
        if let Pointee::Input(data) = &pointer.to {
            out.put_slice(data);
        }
    }
}

/// A pointer whose input data, which comes last in the payload, is still to be read.
struct PointerSpec {
    buffer: u32,
    offset: u32,
    length: u32,
    is_output: bool,
}

impl PointerSpec {
    fn read(buffer: u32, payload: &mut Payload) -> Result<Self, Error> {
        let (offset, length) = (payload.u32()?, payload.u32()?);
        // The flag's three bytes of padding may hold anything.
        let [flag, ..] = payload.u32()?.to_le_bytes();
        Ok(Self { buffer, offset, length, is_output: flag != 0 })
    }

    fn fill(specs: Vec<Self>, payload: &mut Payload) -> Result<Vec<Pointer>, Error> {
        let fill = |Self { buffer, offset, length, is_output }| {
            let to = match is_output {
                true => Pointee::Output(length),
                false => Pointee::Input(payload.bytes(length)?),
            };
            Ok(Pointer { buffer, offset, to })
        };
        specs.into_iter().map(fill).collect()
    }
}
