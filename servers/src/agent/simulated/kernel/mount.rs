//! The borders between mounts. All of them share one store and one quota.

use super::inode::{Content, Inode};
use super::{Fd, Ino, Sys};
use crate::agent::Errno;

impl Sys<'_> {
    /// Makes a device or an empty folder the root of a mount.
    pub(super) fn mount(&mut self, inode: Ino) {
        self.kernel.files[inode].mount = inode;
    }

    pub(super) fn check_same_mount(&self, one: Ino, other: Ino) -> Result<(), Errno> {
        Errno::EXDEV.when(self.kernel.files[one].mount != self.kernel.files[other].mount)
    }

    /// rename(2).
    pub(in crate::agent) fn rename_within_mount(
        &mut self,
        from: (Fd, &[u8]),
        to: (Fd, &[u8]),
        may_replace: bool,
    ) -> Result<(), Errno> {
        let folder = |(at, path)| self.place(at, path).map(|place| place.folder);
        self.check_same_mount(folder(from)?, folder(to)?)?;
        self.rename(from, to, may_replace)
    }

    /// Puts what has been moved to `name`, and all below it, on the mount of `folder`.
    pub(super) fn settle(&mut self, folder: Ino, name: Vec<u8>) {
        let (files, now) = (&mut self.kernel.files, self.kernel.now);
        let mount = files[folder].mount;
        let mut waiting = vec![(folder, name)];
        while let Some((folder, name)) = waiting.pop() {
            let found = files[folder].entries().ok().and_then(|entries| entries.get(&name));
            let Some(&inode) = found.filter(|inode| files[**inode].mount != mount) else {
                continue;
            };
            let node = &files[inode];
            // A real move copies, so other names and open descriptors keep the old file.
            if let Content::File(bytes) = &node.content
                && (node.links > 1 || node.holds > 0)
                && files.check_room(&name, bytes.len()).is_ok()
            {
                let content = Content::File(bytes.clone());
                let copy = Inode { content, mount, links: 0, holds: 0, ..*node };
                let copy = files.add(copy);
                files.detach(folder, &name, now);
                files.attach(folder, &name, copy, now);
                continue;
            }
            if let Ok(entries) = node.entries() {
                waiting.extend(entries.keys().map(|name| (inode, name.clone())));
            }
            files[inode].mount = mount;
        }
    }
}
