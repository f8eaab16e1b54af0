//! Reading and changing what is known about a file.

use std::time::Duration;

use super::inode::{Content, Device};
use super::{Ino, Kind, Sys, WRITE};
use crate::agent::Errno;

pub(in crate::agent) const SET_UID: u32 = 0o4000;
pub(in crate::agent) const SET_GID: u32 = 0o2000;
pub(in crate::agent) const STICKY: u32 = 0o1000;
const GROUP_EXECUTE: u32 = 0o010;

/// What tmpfs counts for each entry of a folder, `.` and `..` included.
const ENTRY_SIZE: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::agent) struct DeviceNumber {
    pub(in crate::agent) major: u32,
    pub(in crate::agent) minor: u32,
}

impl DeviceNumber {
    const NONE: Self = Self { major: 0, minor: 0 };
    pub(in crate::agent) const RANDOM: Self = Self::of(Device::Random);

    const fn of(device: Device) -> Self {
        const MEMORY_DEVICES: u32 = 1;
        Self { major: MEMORY_DEVICES, minor: device as u32 }
    }

    /// As `st_rdev` holds numbers below 256.
    pub(in crate::agent) fn packed(self) -> u64 {
        u64::from(self.major << 8 | self.minor)
    }
}

#[derive(Clone, Copy, Debug)]
pub(in crate::agent) struct Stat {
    pub(in crate::agent) inode: Ino,
    /// Stands for the minor number of its file system.
    pub(in crate::agent) mount: u32,
    pub(in crate::agent) kind: Kind,
    pub(in crate::agent) mode: u32,
    pub(in crate::agent) links: u64,
    pub(in crate::agent) uid: u32,
    pub(in crate::agent) gid: u32,
    pub(in crate::agent) size: u64,
    /// Zero unless it is a device.
    pub(in crate::agent) device: DeviceNumber,
    pub(in crate::agent) modified: Duration,
    pub(in crate::agent) changed: Duration,
}

impl Stat {
    /// Its storage in units of 512 bytes.
    pub(in crate::agent) fn blocks(&self) -> u64 {
        if self.kind == Kind::File { self.size.div_ceil(4096) * 8 } else { 0 }
    }
}

impl Sys<'_> {
    pub(in crate::agent) fn stat(&self, inode: Ino) -> Stat {
        let node = &self.kernel.files[inode];
        let (size, device) = match &node.content {
            Content::File(bytes) | Content::Link(bytes) => (bytes.len(), DeviceNumber::NONE),
            Content::Folder { entries, .. } => {
                ((entries.len() + 2) * ENTRY_SIZE, DeviceNumber::NONE)
            }
            Content::Device(device) => (0, DeviceNumber::of(*device)),
            Content::Pipe(_) => (0, DeviceNumber::NONE),
        };
        let kind = node.kind();
        let links = if kind == Kind::Pipe { 1 } else { node.links };
        let (mode, uid, gid, modified, changed) =
            (node.mode, node.uid, node.gid, node.modified, node.changed);
        let (mount, size) = (node.mount as u32, size as u64);
        Stat { inode, mount, kind, mode, links, uid, gid, size, device, modified, changed }
    }

    pub(in crate::agent) fn stat_path(&self, path: &[u8], follow: bool) -> Result<Stat, Errno> {
        self.find_at(super::AT_CWD, path, follow).map(|inode| self.stat(inode))
    }

    pub(in crate::agent) fn change_mode(&mut self, inode: Ino, mode: u32) -> Result<(), Errno> {
        self.note_change(inode);
        let (me, now) = (self.credentials().clone(), self.kernel.now);
        let node = &mut self.kernel.files[inode];
        Errno::EPERM.when(!me.owns(node))?;
        // Linux silently drops set-group-id if the caller is not in the group.
        let forbidden = if me.is_root() || me.is_in_group(node.gid) { 0 } else { SET_GID };
        (node.mode, node.changed) = (mode & 0o7777 & !forbidden, now);
        Ok(())
    }

    pub(in crate::agent) fn change_owner(
        &mut self,
        inode: Ino,
        uid: Option<u32>,
        gid: Option<u32>,
    ) -> Result<(), Errno> {
        self.note_change(inode);
        let (me, now) = (self.credentials().clone(), self.kernel.now);
        let node = &self.kernel.files[inode];
        let is_allowed = uid.is_none_or(|uid| me.owns(node) && uid == node.uid)
            && gid.is_none_or(|gid| me.owns(node) && (gid == node.gid || me.is_in_group(gid)));
        Errno::EPERM.when(!is_allowed && !me.is_root())?;
        // chown(2) clears the set-id bits, even for root.
        if !node.is_folder() {
            self.drop_set_id_bits(inode);
        }
        let node = &mut self.kernel.files[inode];
        (node.uid, node.gid, node.changed) =
            (uid.unwrap_or(node.uid), gid.unwrap_or(node.gid), now);
        Ok(())
    }

    fn drop_set_id_bits(&mut self, inode: Ino) {
        let mode = &mut self.kernel.files[inode].mode;
        *mode &= !SET_UID;
        // Set-group-id stays on a file that its group cannot execute.
        if *mode & GROUP_EXECUTE != 0 {
            *mode &= !SET_GID;
        }
    }

    /// Notes that a file's contents changed.
    pub(super) fn mark_written(&mut self, inode: Ino) {
        self.kernel.files[inode].touch(self.kernel.now);
        if !self.credentials().is_root() {
            self.drop_set_id_bits(inode);
        }
    }

    /// Sets a file's times to now.
    pub(in crate::agent) fn touch(&mut self, inode: Ino) -> Result<(), Errno> {
        self.note_change(inode);
        if !self.credentials().owns(&self.kernel.files[inode]) {
            self.check_access(inode, WRITE)?;
        }
        self.kernel.files[inode].touch(self.kernel.now);
        Ok(())
    }

    pub(in crate::agent) fn truncate(&mut self, inode: Ino, length: u64) -> Result<(), Errno> {
        self.kernel.files.resize(inode, length)?;
        self.mark_written(inode);
        Ok(())
    }
}
