//! Turns the four requests that make a syscall into one checked plan of guest memory, which both
//! guests then carry out.

use bytes::Bytes;

use super::sysno::IOCTL;
use super::wire::{Answer, Buffer, MAX_PAYLOAD, Pointee, Pointer, Request, Syscall};

const MOST_ARGS: usize = 6;

/// Sixteen times the longest I/O vector that Linux takes.
const MOST_REGIONS: usize = 16 * 1024;

const ADDRESS_SIZE: usize = 8;

/// The bytes that the return value takes in an answer, ahead of the buffers.
const RESULT_SIZE: u64 = 8;

/// The size of an ioctl's data, which Linux keeps in bits 16 to 29 of the request number.
fn ioctl_size(command: u64) -> usize {
    (command >> 16 & 0x3fff) as usize
}

/// Whether an ioctl's direction includes reading, which is bit 31 of the request number.
pub(super) fn ioctl_reads(command: u64) -> bool {
    command & 1 << 31 != 0
}

/// What a syscall is given.
pub(super) struct Layout {
    pub(super) number: u32,
    args: [i64; MOST_ARGS],
    pub(super) regions: Vec<Region>,
}

pub(super) struct Region {
    /// What it holds before the call. Zeros follow, up to `length`.
    pub(super) contents: Bytes,
    pub(super) length: usize,
    is_returned: bool,
    /// Where its address goes.
    slot: Slot,
}

enum Slot {
    Argument(usize),
    Inside { region: usize, offset: usize },
}

/// The memory of one call, in whichever guest.
pub(super) trait Regions {
    fn address(&self, region: usize) -> u64;
    fn bytes(&mut self, region: usize) -> &mut [u8];
}

impl Layout {
    /// `None` if `request` makes no syscall. The error is the text of an ERROR.
    pub(super) fn of(request: &Request) -> Option<Result<Self, String>> {
        let ioctl = |fd: i32, command: u64| Syscall::new(IOCTL).arg(fd.into()).arg(command as i64);
        Some(match request {
            Request::Syscall(call) | Request::SyscallPtr(call) => Self::of_syscall(call),
            Request::Ioctl { fd, command, data } => {
                let length = data.len().max(ioctl_size(*command));
                let (contents, slot) = (data.clone(), Slot::Argument(2));
                let region = Region { contents, length, is_returned: ioctl_reads(*command), slot };
                // With no data at all, the argument stays a null pointer.
                let regions = if length > 0 { vec![region] } else { Vec::new() };
                Self::new(&ioctl(*fd, *command), regions)
            }
            Request::IoctlBuf(call) => {
                let mut plain = ioctl(call.fd, call.command).arg(0);
                plain.buffers.push(Buffer { arg: 2, data: call.data.clone() });
                // Any more need not be copied: with the buffer, this many are over the limit.
                plain.pointers.extend(call.pointers.iter().take(MOST_REGIONS).cloned());
                Self::of_syscall(&plain).map(|mut layout| {
                    layout.regions[0].is_returned = ioctl_reads(call.command);
                    layout
                })
            }
            _ => return None,
        })
    }

    fn of_syscall(call: &Syscall) -> Result<Self, String> {
        if call.buffers.len() + call.pointers.len() > MOST_REGIONS {
            return Err(format!("a call has at most {MOST_REGIONS} buffers and pointers"));
        }
        let mut regions = Vec::new();
        for Buffer { arg, data } in &call.buffers {
            let index = usize::try_from(*arg).ok().filter(|index| *index < call.args.len());
            let index =
                index.ok_or_else(|| format!("a buffer is for argument {arg}, which is absent"))?;
            let (contents, length) = (data.clone(), data.len());
            regions.push(Region {
                contents,
                length,
                is_returned: true,
                slot: Slot::Argument(index),
            });
        }
        for pointer in &call.pointers {
            regions.push(Region::of_pointer(pointer, &call.buffers)?);
        }
        Self::new(call, regions)
    }

    fn new(call: &Syscall, regions: Vec<Region>) -> Result<Self, String> {
        let mut args = [0; MOST_ARGS];
        (args.get_mut(..call.args.len()))
            .ok_or_else(|| format!("a syscall has at most {MOST_ARGS} arguments"))?
            .copy_from_slice(&call.args);
        let returned = regions.iter().filter(|region| region.is_returned);
        match returned.map(|region| region.length as u64).sum::<u64>() + RESULT_SIZE {
            size if size > MAX_PAYLOAD as u64 => {
                Err(format!("the answer would be {size} bytes, over the limit of {MAX_PAYLOAD}"))
            }
            _ => Ok(Self { number: call.number, args, regions }),
        }
    }

    /// The bytes of memory that the call needs.
    pub(super) fn size(&self) -> usize {
        self.regions.iter().map(|region| region.length).sum()
    }

    /// Fills zeroed `memory`, writes the embedded pointers, and gives the final arguments.
    pub(super) fn load(&self, memory: &mut impl Regions) -> [i64; MOST_ARGS] {
        let mut args = self.args;
        for (place, region) in self.regions.iter().enumerate() {
            memory.bytes(place)[..region.contents.len()].copy_from_slice(&region.contents);
            let address = memory.address(place);
            match region.slot {
                Slot::Argument(index) => args[index] = address.cast_signed(),
                Slot::Inside { region, offset } => {
                    memory.bytes(region)[offset..][..ADDRESS_SIZE]
                        .copy_from_slice(&address.to_le_bytes());
                }
            }
        }
        args
    }

    pub(super) fn answer(&self, result: i64, memory: &mut impl Regions) -> Answer {
        let mut data = Vec::new();
        for (place, _) in self.regions.iter().enumerate().filter(|(_, region)| region.is_returned) {
            data.extend_from_slice(memory.bytes(place));
        }
        Answer::SyscallResult { result, data: data.into() }
    }
}

impl Region {
    fn of_pointer(
        Pointer { buffer, offset, to }: &Pointer,
        all: &[Buffer],
    ) -> Result<Self, String> {
        // The protocol leaves open how a pointer names its buffer, so both readings are taken: by
        // argument, and failing that by place in the list.
        let by_argument = all.iter().position(|other| other.arg.cast_unsigned() == *buffer);
        let (region, offset) = (by_argument.unwrap_or(*buffer as usize), *offset as usize);
        let parent = all.get(region);
        let parent =
            parent.ok_or_else(|| format!("a pointer is in buffer {buffer}, which is absent"))?;
        if offset.saturating_add(ADDRESS_SIZE) > parent.data.len() {
            let length = parent.data.len();
            return Err(format!(
                "a pointer at offset {offset} does not fit its {length}-byte buffer"
            ));
        }
        let (contents, length) = match to {
            Pointee::Input(data) => (data.clone(), data.len()),
            Pointee::Output(length) => (Bytes::new(), *length as usize),
        };
        let is_returned = matches!(to, Pointee::Output(_));
        Ok(Self { contents, length, is_returned, slot: Slot::Inside { region, offset } })
    }
}
