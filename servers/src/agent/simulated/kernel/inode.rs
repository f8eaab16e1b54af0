//! The in-memory file system's nodes, and the quota on them.

use std::collections::{BTreeMap, VecDeque};
use std::ops::{Index, IndexMut};
use std::time::Duration;

use super::edge::Notes;
use super::process::Stage;
use crate::agent::Errno;

pub(in crate::agent) type Ino = u64;

pub(super) const ROOT: Ino = 1;

/// What an inode or a name costs beyond its bytes, so that empty files cannot multiply for free.
const OVERHEAD: usize = 128;

/// A file's type, with the value of its bits in `st_mode`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::agent) enum Kind {
    Pipe = 0o010000,
    Device = 0o020000,
    Folder = 0o040000,
    File = 0o100000,
    Link = 0o120000,
}

#[derive(Clone)]
pub(super) enum Content {
    File(Vec<u8>),
    Folder { entries: BTreeMap<Vec<u8>, Ino>, parent: Ino },
    Link(Vec<u8>),
    Device(Device),
    Pipe(Pipe),
}

/// A character device, with the value of its minor number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Device {
    Stdin = 0,
    Stdout = 1,
    Stderr = 2,
    Null = 3,
    Zero = 5,
    Full = 7,
    Random = 9,
}

#[derive(Clone, Default)]
pub(super) struct Pipe {
    pub(super) buffer: VecDeque<u8>,
    pub(super) capacity: usize,
    pub(super) readers: usize,
    pub(super) writers: usize,
}

#[derive(Clone)]
pub(in crate::agent) struct Inode {
    pub(super) content: Content,
    /// The root of the mount that it is on, or 0 for a pipe.
    pub(super) mount: Ino,
    /// The permission bits.
    pub(super) mode: u32,
    pub(super) uid: u32,
    pub(super) gid: u32,
    pub(super) links: u64,
    /// Open files, working folders and subfolders that keep it alive without a name.
    pub(super) holds: usize,
    pub(super) modified: Duration,
    pub(super) changed: Duration,
    /// Who in a pipeline opened it last, and whether that was for writing.
    pub(super) opener: Option<(Stage, bool)>,
}

impl Inode {
    /// One of root's, with no name and on no mount.
    pub(super) fn new(content: Content, mode: u32, now: Duration) -> Self {
        let (mount, uid, gid, links, holds, opener) = Default::default();
        Self { content, mount, mode, uid, gid, links, holds, modified: now, changed: now, opener }
    }

    pub(super) fn kind(&self) -> Kind {
        match self.content {
            Content::File(_) => Kind::File,
            Content::Folder { .. } => Kind::Folder,
            Content::Link(_) => Kind::Link,
            Content::Device(_) => Kind::Device,
            Content::Pipe(_) => Kind::Pipe,
        }
    }

    pub(super) fn is_folder(&self) -> bool {
        self.kind() == Kind::Folder
    }

    pub(super) fn entries(&self) -> Result<&BTreeMap<Vec<u8>, Ino>, Errno> {
        match &self.content {
            Content::Folder { entries, .. } => Ok(entries),
            _ => Err(Errno::ENOTDIR),
        }
    }

    pub(super) fn parent(&self) -> Option<Ino> {
        if let Content::Folder { parent, .. } = self.content { Some(parent) } else { None }
    }

    pub(super) fn touch(&mut self, now: Duration) {
        (self.modified, self.changed) = (now, now);
    }

    fn cost(&self) -> usize {
        match &self.content {
            Content::File(bytes) | Content::Link(bytes) => OVERHEAD + bytes.len(),
            _ => OVERHEAD,
        }
    }
}

#[derive(Default)]
pub(in crate::agent) struct FileSystem {
    inodes: BTreeMap<Ino, Inode>,
    last: Ino,
    pub(super) used: usize,
    pub(in crate::agent) quota: usize,
    pub(in crate::agent) notes: Notes,
}

impl FileSystem {
    pub(super) fn new() -> Self {
        Self { quota: usize::MAX, ..Self::default() }
    }

    /// The same files, as if they had all been made at `now`.
    pub(super) fn copy_at(&self, now: Duration) -> Self {
        let mut inodes = self.inodes.clone();
        inodes.values_mut().for_each(|inode| inode.touch(now));
        Self { inodes, notes: Notes::default(), ..*self }
    }

    pub(super) fn free(&self) -> usize {
        self.quota.saturating_sub(self.used)
    }

    /// A real guest has more room, and holes in its files take none.
    pub(super) fn check_free(&self, wanted: u64) -> Result<(), Errno> {
        let is_too_much = wanted > self.free() as u64;
        if is_too_much {
            self.notes.lacks("room beyond its quota, and no holes in files");
        }
        Errno::ENOSPC.when(is_too_much)
    }

    /// Whether there is room for a new inode of `size` bytes under `name`.
    pub(super) fn check_room(&self, name: &[u8], size: usize) -> Result<(), Errno> {
        self.check_free((2 * OVERHEAD + name.len() + size) as u64)
    }

    pub(super) fn add(&mut self, inode: Inode) -> Ino {
        self.used += inode.cost();
        self.last += 1;
        self.inodes.insert(self.last, inode);
        self.last
    }

    /// Gives `inode` a name that is free in `folder`.
    pub(super) fn attach(&mut self, folder: Ino, name: &[u8], inode: Ino, now: Duration) {
        self.used += OVERHEAD + name.len();
        if let Content::Folder { entries, .. } = &mut self[folder].content {
            entries.insert(name.to_vec(), inode);
        }
        self[folder].touch(now);
        self[inode].changed = now;
        self[inode].links += 1;
        // A folder's `.` counts as a link to itself, and its `..` as one to its parent.
        if let Content::Folder { parent, .. } = &mut self[inode].content {
            let former = std::mem::replace(parent, folder);
            self[inode].links += 1;
            self[folder].links += 1;
            self[folder].holds += 1;
            self.release(former);
        }
    }

    /// Takes a name away. The inode stays until it is [collected](Self::collect).
    pub(super) fn detach(&mut self, folder: Ino, name: &[u8], now: Duration) {
        let Content::Folder { entries, .. } = &mut self[folder].content else { return };
        let Some(inode) = entries.remove(name) else { return };
        self.used -= OVERHEAD + name.len();
        self[folder].touch(now);
        self[inode].changed = now;
        self[inode].links -= 1;
        if self[inode].is_folder() {
            self[inode].links -= 1;
            self[folder].links -= 1;
        }
    }

    pub(super) fn release(&mut self, inode: Ino) {
        self[inode].holds -= 1;
        self.collect(inode);
    }

    /// Frees an inode that nothing refers to, and in turn the removed folders above it.
    pub(super) fn collect(&mut self, mut inode: Ino) {
        while self[inode].links == 0 && self[inode].holds == 0 {
            let Some(freed) = self.inodes.remove(&inode) else { return };
            self.used -= freed.cost();
            let Some(parent) = freed.parent() else { return };
            self[parent].holds -= 1;
            inode = parent;
        }
    }

    /// Sets a regular file's length, filling with zeros.
    pub(super) fn resize(&mut self, inode: Ino, length: u64) -> Result<(), Errno> {
        let Content::File(bytes) = &self[inode].content else { return Err(Errno::EINVAL) };
        let before = bytes.len();
        self.check_free(length.saturating_sub(before as u64))?;
        let Content::File(bytes) = &mut self[inode].content else { return Err(Errno::EINVAL) };
        bytes.resize(length as usize, 0);
        if bytes.len() < before {
            bytes.shrink_to_fit();
        }
        self.used = self.used - before + length as usize;
        Ok(())
    }
}

impl Index<Ino> for FileSystem {
    type Output = Inode;

    fn index(&self, inode: Ino) -> &Inode {
        &self.inodes[&inode]
    }
}

impl IndexMut<Ino> for FileSystem {
    fn index_mut(&mut self, inode: Ino) -> &mut Inode {
        self.inodes.get_mut(&inode).expect("an inode lives while a name or a hold refers to it")
    }
}
