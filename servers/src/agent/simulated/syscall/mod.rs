//! x86-64 syscalls on the simulated kernel.

mod control;
mod files;
mod identity;
mod io;
mod memory;
mod stat;
mod system;

use std::collections::BTreeMap;
use std::time::Duration;

use self::memory::Memory;
use super::kernel::{Fd, LONGEST_PATH, Sys};
use crate::agent::Errno;
use crate::agent::layout::Layout;
use crate::agent::sysno::IOCTL;
use crate::agent::wire::Answer;

type Outcome = Result<i64, Errno>;

pub(in crate::agent) type Handler = Box<dyn FnMut(&mut Call<'_>) -> Outcome + Send>;

/// The calls that a test has added.
#[derive(Default)]
pub(in crate::agent) struct Handlers {
    pub(in crate::agent) syscalls: BTreeMap<u32, Handler>,
    pub(in crate::agent) ioctls: BTreeMap<u32, Handler>,
}

/// A syscall from its request to its answer, across any number of times that it blocks.
pub(super) struct Invocation {
    layout: Layout,
    args: [i64; 6],
    memory: Memory,
    /// Bytes written before the call last blocked.
    written: usize,
    /// When a sleep ends.
    pub(super) deadline: Option<Duration>,
}

impl Invocation {
    pub(super) fn new(mut layout: Layout) -> Self {
        let mut memory = Memory::new(&layout);
        let args = layout.load(&mut memory);
        // A call that blocks need not hold its bytes twice.
        for region in &mut layout.regions {
            region.contents = Default::default();
        }
        Self { layout, args, memory, written: 0, deadline: None }
    }

    pub(super) fn size(&self) -> usize {
        self.layout.size()
    }

    /// `None` while the call blocks.
    pub(super) fn attempt(&mut self, sys: Sys<'_>, handlers: &mut Handlers) -> Option<Answer> {
        let (number, command) = (self.layout.number, self.args[1] as u32);
        let mut call = Call { sys, invocation: self };
        let custom = match number {
            // A closed descriptor is EBADF before any handler of ioctls is asked.
            IOCTL if call.sys.inode_of(call.fd(0)).is_ok() => handlers.ioctls.get_mut(&command),
            _ => None,
        };
        let outcome = match custom.or(handlers.syscalls.get_mut(&number)) {
            Some(handler) => handler(&mut call),
            None => match call.dispatch(number) {
                Err(Errno::WOULD_BLOCK) => return None,
                outcome => outcome,
            },
        };
        let result = outcome.unwrap_or_else(|errno| -i64::from(errno.0));
        Some(self.layout.answer(result, &mut self.memory))
    }
}

/// A syscall in the simulated guest, as its handler sees it.
///
/// The guest's memory is the request's buffers. Any other address is [`Errno::EFAULT`].
pub struct Call<'a> {
    sys: Sys<'a>,
    invocation: &'a mut Invocation,
}

impl Call<'_> {
    /// The argument at `index`, from 0. One that was not given is 0.
    pub fn arg(&self, index: usize) -> i64 {
        self.invocation.args.get(index).copied().unwrap_or(0)
    }

    /// `length` bytes of guest memory.
    pub fn read(&self, address: i64, length: usize) -> Result<&[u8], Errno> {
        self.invocation.memory.from(address).get(..length).ok_or(Errno::EFAULT)
    }

    /// The 64-bit integer, or the pointer, at `address`.
    pub fn read_i64(&self, address: i64) -> Result<i64, Errno> {
        let bytes = self.invocation.memory.from(address).first_chunk().ok_or(Errno::EFAULT)?;
        Ok(i64::from_le_bytes(*bytes))
    }

    /// The string at `address`, up to its NUL or the end of its buffer.
    pub fn read_string(&self, address: i64) -> Result<&[u8], Errno> {
        let rest = self.invocation.memory.from(address);
        Errno::EFAULT.when(rest.is_empty())?;
        Ok(rest.split(|byte| *byte == 0).next().unwrap_or_default())
    }

    /// Writes guest memory.
    pub fn write(&mut self, address: i64, data: &[u8]) -> Result<(), Errno> {
        self.invocation.memory.write(address, data)
    }

    /// The caller's process id.
    pub fn pid(&self) -> i32 {
        self.sys.pid()
    }

    /// The caller's effective user id.
    pub fn uid(&self) -> u32 {
        self.sys.credentials().user.effective
    }

    /// The path by which one of the caller's descriptors was opened.
    pub fn path_of(&self, fd: i64) -> Result<&[u8], Errno> {
        self.sys.path_of(fd as Fd)
    }

    /// Linux takes only the low 32 bits of a descriptor, a mode or a set of flags.
    fn fd(&self, index: usize) -> Fd {
        self.arg(index) as Fd
    }

    fn bits(&self, index: usize) -> u32 {
        self.arg(index) as u32
    }

    /// An id, of which -1 means "leave it".
    fn id(&self, index: usize) -> Option<u32> {
        Some(self.bits(index)).filter(|id| *id != u32::MAX)
    }

    fn path(&self, index: usize) -> Result<Vec<u8>, Errno> {
        let path = self.read_string(self.arg(index))?;
        Errno::ENAMETOOLONG.when(path.len() > LONGEST_PATH)?;
        Ok(path.to_vec())
    }

    /// Writes `data` where the argument at `index` points, and gives the result 0.
    fn put(&mut self, index: usize, data: &[u8]) -> Outcome {
        self.write(self.arg(index), data).map(|()| 0)
    }

    fn unsupported(&mut self, what: impl std::fmt::Display) -> Outcome {
        self.sys.kernel.files.notes.lacks(what);
        Err(Errno::ENOSYS)
    }

    fn dispatch(&mut self, number: u32) -> Outcome {
        let families = [io::run, control::run, files::run, stat::run, identity::run, system::run];
        let outcome = families.iter().find_map(|run| run(self, number));
        outcome.unwrap_or_else(|| self.unsupported(format_args!("syscall {number}")))
    }
}

impl std::fmt::Debug for Call<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Call").field("args", &self.invocation.args).finish_non_exhaustive()
    }
}

fn done(outcome: Result<(), Errno>) -> Outcome {
    outcome.map(|()| 0)
}
