//! Reading, writing and seeking on descriptors.

use std::ops::Bound;

use super::boot::PROGRAM_MARK;
use super::inode::{Content, Device};
use super::{Fd, Ino, Kind, Sys, flags};
use crate::agent::Errno;

pub(in crate::agent) const PIPE_CAPACITY: usize = 64 << 10;

/// A write up to this size goes into a pipe whole or not at all.
const ATOMIC_WRITE: usize = 4096;

/// How much all pipes may hold together, the captured output of commands included.
const PIPED_LIMIT: usize = 48 << 20;

/// More room for ordinary pipes, so that the unclaimed output of jobs stops no other command.
const SMALL_PIPES_RESERVE: usize = 8 << 20;

/// The most that one read of an endless device gives.
const LARGEST_DEVICE_READ: usize = 32 << 20;

const SEEK_SET: u32 = 0;
pub(in crate::agent) const SEEK_CUR: u32 = 1;
const SEEK_END: u32 = 2;
const SEEK_HOLE: u32 = 4;

/// What waits in a pipe.
pub(in crate::agent) struct Unread {
    pub(in crate::agent) bytes: usize,
    /// Whether a writer still has it open.
    pub(in crate::agent) may_grow: bool,
}

impl Sys<'_> {
    pub(in crate::agent) fn is_open_for_writing(&self, inode: Ino) -> bool {
        self.kernel.open_files.values().any(|file| file.inode == inode && file.writes())
    }

    /// The checks of a read or a write that come before any byte moves.
    pub(in crate::agent) fn check_io(
        &self,
        fd: Fd,
        writes: bool,
        at: Option<u64>,
    ) -> Result<(), Errno> {
        let file = self.file(fd)?;
        Errno::ESPIPE.when(at.is_some() && self.kernel.files[file.inode].kind() == Kind::Pipe)?;
        Errno::EBADF.when(if writes { !file.writes() } else { !file.reads() })
    }

    /// Reads up to `count` bytes from the offset `at`, or else from the descriptor's own.
    pub(in crate::agent) fn read(
        &mut self,
        fd: Fd,
        count: usize,
        at: Option<u64>,
    ) -> Result<Vec<u8>, Errno> {
        self.check_io(fd, false, at)?;
        let file = self.file(fd)?;
        let (inode, offset, blocked) = (file.inode, at.unwrap_or(file.offset), blocked(file.flags));
        let files = &self.kernel.files;
        if matches!(&files[inode].content, Content::File(bytes) if bytes.starts_with(PROGRAM_MARK))
        {
            files.notes.lacks("machine code in its programs");
        }
        let kernel = &mut *self.kernel;
        let data = match &mut kernel.files[inode].content {
            Content::File(bytes) => {
                let rest = usize::try_from(offset).ok().and_then(|from| bytes.get(from..));
                let rest = rest.unwrap_or_default();
                rest[..count.min(rest.len())].to_vec()
            }
            Content::Folder { .. } | Content::Link(_) => return Err(Errno::EISDIR),
            Content::Device(Device::Zero | Device::Full) => {
                return Ok(vec![0; count.min(LARGEST_DEVICE_READ)]);
            }
            Content::Device(Device::Random) => {
                return Ok(kernel.rng.bytes(count.min(LARGEST_DEVICE_READ)));
            }
            Content::Device(_) => Vec::new(),
            Content::Pipe(pipe) => {
                blocked.when(pipe.buffer.is_empty() && pipe.writers > 0 && count > 0)?;
                let count = count.min(pipe.buffer.len());
                let data = pipe.buffer.make_contiguous()[..count].to_vec();
                pipe.buffer.drain(..count);
                kernel.piped -= count;
                kernel.changes += 1;
                return Ok(data);
            }
        };
        if at.is_none() {
            self.file_mut(fd)?.offset += data.len() as u64;
        }
        Ok(data)
    }

    /// Writes as much of `data` as there is room for.
    pub(in crate::agent) fn write(
        &mut self,
        fd: Fd,
        data: &[u8],
        at: Option<u64>,
    ) -> Result<usize, Errno> {
        self.check_io(fd, true, at)?;
        let file = self.file(fd)?;
        let (inode, how, offset) = (file.inode, file.flags, at.unwrap_or(file.offset));
        let kernel = &mut *self.kernel;
        match &mut kernel.files[inode].content {
            // /dev/full refuses even a write of nothing.
            Content::Device(Device::Full) => Err(Errno::ENOSPC),
            _ if data.is_empty() => Ok(0),
            Content::File(bytes) => {
                // On Linux, O_APPEND also overrides the offset of a pwrite(2).
                let offset = if how & flags::APPEND == 0 { offset } else { bytes.len() as u64 };
                let count = self.write_into(inode, offset, data)?;
                if at.is_none() {
                    self.file_mut(fd)?.offset = offset + count as u64;
                }
                Ok(count)
            }
            Content::Pipe(pipe) => {
                Errno::EPIPE.when(pipe.readers == 0)?;
                let count = data.len().min(pipe.capacity - pipe.buffer.len());
                blocked(how)
                    .when(count == 0 || (count < data.len() && data.len() <= ATOMIC_WRITE))?;
                let is_small = pipe.buffer.len() + count <= PIPE_CAPACITY;
                let limit = PIPED_LIMIT + if is_small { SMALL_PIPES_RESERVE } else { 0 };
                Errno::ENOMEM.when(kernel.piped + count > limit)?;
                pipe.buffer.extend(&data[..count]);
                kernel.piped += count;
                kernel.changes += 1;
                Ok(count)
            }
            _ => Ok(data.len()),
        }
    }

    fn write_into(&mut self, inode: Ino, offset: u64, data: &[u8]) -> Result<usize, Errno> {
        let size = self.stat(inode).size;
        let room = size.saturating_add(self.kernel.files.free() as u64).saturating_sub(offset);
        let count = room.min(data.len() as u64) as usize;
        // What fits is written, and the rest is noted.
        let _ = self
            .kernel
            .files
            .check_free(offset.saturating_add(data.len() as u64).saturating_sub(size));
        Errno::ENOSPC.when(count == 0)?;
        self.truncate(inode, size.max(offset + count as u64))?;
        if let Content::File(bytes) = &mut self.kernel.files[inode].content {
            bytes[offset as usize..][..count].copy_from_slice(&data[..count]);
        }
        Ok(count)
    }

    pub(in crate::agent) fn seek(&mut self, fd: Fd, by: i64, whence: u32) -> Result<i64, Errno> {
        let file = self.file(fd)?;
        let (stat, current) = (self.stat(file.inode), file.offset as i64);
        Errno::EINVAL.when(whence > SEEK_HOLE)?;
        let size = stat.size as i64;
        let target = match (stat.kind, whence) {
            (Kind::Pipe, _) => return Err(Errno::ESPIPE),
            (Kind::Device, _) => return Ok(0),
            (_, SEEK_SET) => Some(by),
            (_, SEEK_CUR) => current.checked_add(by),
            (Kind::Folder, _) => None,
            (_, SEEK_END) => size.checked_add(by),
            // SEEK_DATA and SEEK_HOLE. No file here is sparse, so its one hole is at its end.
            _ if !(0..size).contains(&by) => return Err(Errno::ENXIO),
            _ => Some(if whence == SEEK_HOLE { size } else { by }),
        };
        let target = target.filter(|target| *target >= 0).ok_or(Errno::EINVAL)?;
        let file = self.file_mut(fd)?;
        if target != current {
            (file.offset, file.listed_up_to) = (target as u64, Vec::new());
        }
        Ok(target)
    }

    /// What FIONREAD says: the bytes up to the end, which are negative from beyond it.
    pub(in crate::agent) fn readable(&self, fd: Fd) -> Result<i64, Errno> {
        let file = self.file(fd)?;
        match &self.kernel.files[file.inode].content {
            Content::Pipe(pipe) => Ok(pipe.buffer.len() as i64),
            Content::File(bytes) => Ok(bytes.len() as i64 - file.offset as i64),
            _ => Err(Errno::ENOTTY),
        }
    }

    /// Offers a folder's further entries to `take`, with their next offset, until it declines one.
    pub(in crate::agent) fn read_entries(
        &mut self,
        fd: Fd,
        mut take: impl FnMut(&[u8], Ino, Kind, u64) -> bool,
    ) -> Result<(), Errno> {
        let (file, files) = (self.file(fd)?, &self.kernel.files);
        let folder = &files[file.inode];
        let entries = folder.entries()?;
        Errno::ENOENT.when(folder.links == 0)?;
        self.note_listing(file.inode);
        let (mut offset, mut last) = (file.offset, &file.listed_up_to[..]);
        let dots = [(&b"."[..], file.inode), (b"..", folder.parent().unwrap_or(file.inode))];
        let named = entries.range::<[u8], _>((Bound::Excluded(last), Bound::Unbounded));
        let all = dots.into_iter().chain(named.map(|(name, inode)| (&name[..], *inode)));
        // Go on after the last name given. Among the dots or after a seek there is none, so count.
        let passed = if last.is_empty() { offset as usize } else { dots.len() };
        for (name, inode) in all.skip(passed) {
            if !take(name, inode, files[inode].kind(), offset + 1) {
                break;
            }
            offset += 1;
            last = if offset > dots.len() as u64 { name } else { b"" };
        }
        let last = last.to_vec();
        let file = self.file_mut(fd)?;
        (file.offset, file.listed_up_to) = (offset, last);
        Ok(())
    }
}

fn blocked(how: u32) -> Errno {
    if how & flags::NON_BLOCKING == 0 { Errno::WOULD_BLOCK } else { Errno::EAGAIN }
}
