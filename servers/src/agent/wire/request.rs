use bytes::{BufMut, Bytes, BytesMut};

use super::frame::{self, Payload, put_counted};
use super::{Error, IoctlBuf, Syscall};

/// A message from the host.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// Runs a shell command to its end.
    Exec(Bytes),
    /// Creates or replaces a file.
    WriteFile {
        /// The file.
        path: Bytes,
        /// Its contents.
        data: Bytes,
    },
    /// Reads the file at this path.
    ReadFile(Bytes),
    /// Powers the guest off.
    Shutdown,
    /// Makes a syscall that has no embedded pointers.
    Syscall(Syscall),
    /// Makes an ioctl.
    Ioctl {
        /// The descriptor.
        fd: i32,
        /// The request number.
        command: u64,
        /// What the argument points to, zero-extended to the size in `command`.
        data: Bytes,
    },
    /// Starts a shell command as a job.
    ExecAsync(Bytes),
    /// Waits for a job.
    JobWait {
        /// The job's id.
        job: u32,
        /// How long to wait; 0 polls.
        timeout_seconds: u32,
    },
    /// Kills the job with this id.
    JobKill(u32),
    /// Makes an ioctl whose struct holds pointers.
    IoctlBuf(IoctlBuf),
    /// Starts a worker.
    SpawnWorker(WorkerKind),
    /// Makes a syscall with embedded pointers.
    SyscallPtr(Syscall),
}

/// What a worker shares with the process that starts it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum WorkerKind {
    /// Nothing: it has its own pid and copies of the descriptor table and the credentials.
    Fork = 0,
    /// The pid, descriptors and memory, but not the credentials.
    Thread = 1,
}

impl Request {
    /// The type byte.
    pub fn code(&self) -> u8 {
        match self {
            Self::Exec(_) => 0x01,
            Self::WriteFile { .. } => 0x02,
            Self::ReadFile(_) => 0x03,
            Self::Shutdown => 0x04,
            Self::Syscall(_) => 0x05,
            Self::Ioctl { .. } => 0x06,
            Self::ExecAsync(_) => 0x07,
            Self::JobWait { .. } => 0x08,
            Self::JobKill(_) => 0x09,
            Self::IoctlBuf(_) => 0x0a,
            Self::SpawnWorker(_) => 0x0b,
            Self::SyscallPtr(_) => 0x0c,
        }
    }

    /// Takes one request off the front of `input`. `None` means that more bytes are needed.
    pub fn decode(input: &mut BytesMut) -> Result<Option<Self>, Error> {
        frame::decode(input, Self::read)
    }

    fn read(code: u8, payload: &mut Payload) -> Result<Self, Error> {
        Ok(match code {
            0x01 => Self::Exec(payload.rest()),
            0x02 => Self::WriteFile { path: payload.counted()?, data: payload.rest() },
            0x03 => Self::ReadFile(payload.rest()),
            0x04 => Self::Shutdown,
            0x05 => Self::Syscall(Syscall::read(payload, false)?),
            0x06 => Self::Ioctl {
                fd: payload.i32()?,
                command: payload.i64()?.cast_unsigned(),
                data: payload.rest(),
            },
            0x07 => Self::ExecAsync(payload.rest()),
            0x08 => Self::JobWait { job: payload.u32()?, timeout_seconds: payload.u32()? },
            0x09 => Self::JobKill(payload.u32()?),
            0x0a => Self::IoctlBuf(IoctlBuf::read(payload)?),
            0x0b => {
                let unknown = payload.malformed("the flags are neither 0 (fork) nor 1 (thread)");
                Self::SpawnWorker(WorkerKind::from_flags(payload.u32()?).ok_or(unknown)?)
            }
            0x0c => Self::SyscallPtr(Syscall::read(payload, true)?),
            _ => return Err(Error::UnknownType(code)),
        })
    }

    /// Appends the frame, or leaves `out` alone if the request does not fit one.
    pub fn encode(&self, out: &mut BytesMut) -> Result<(), Error> {
        frame::encode(self.code(), out, |out| {
            match self {
                Self::Exec(text) | Self::ReadFile(text) | Self::ExecAsync(text) => {
                    out.put_slice(text);
                }
                Self::WriteFile { path, data } => {
                    put_counted(out, path)?;
                    out.put_slice(data);
                }
                Self::Shutdown => {}
                Self::Syscall(call) => call.write(out, false)?,
                Self::SyscallPtr(call) => call.write(out, true)?,
                Self::Ioctl { fd, command, data } => {
                    out.put_i32_le(*fd);
                    out.put_u64_le(*command);
                    out.put_slice(data);
                }
                Self::IoctlBuf(call) => call.write(out)?,
                Self::JobWait { job, timeout_seconds } => {
                    out.put_u32_le(*job);
                    out.put_u32_le(*timeout_seconds);
                }
                Self::JobKill(job) => out.put_u32_le(*job),
                Self::SpawnWorker(kind) => out.put_u32_le(*kind as u32),
            }
            Ok(())
        })
    }
}

impl WorkerKind {
    pub(super) fn from_flags(flags: u32) -> Option<Self> {
        [Self::Fork, Self::Thread].into_iter().find(|kind| *kind as u32 == flags)
    }
}

/// SYSCALL_PTR if the call has embedded pointers, and SYSCALL otherwise.
impl From<Syscall> for Request {
    fn from(call: Syscall) -> Self {
        if call.pointers.is_empty() { Self::Syscall(call) } else { Self::SyscallPtr(call) }
    }
}
