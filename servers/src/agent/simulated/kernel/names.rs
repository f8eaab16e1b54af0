//! Making, removing and moving names.

use super::inode::{Content, Inode, ROOT};
use super::path::Place;
use super::{AT_CWD, EXECUTE, Fd, Ino, READ, SET_GID, STICKY, Sys, WRITE};
use crate::agent::Errno;

impl Sys<'_> {
    pub(super) fn new_inode(&mut self, content: Content, mode: u32) -> Ino {
        let (me, now) = (self.credentials(), self.kernel.now);
        let (uid, gid) = (me.user.effective, me.group.effective);
        self.kernel.files.add(Inode { uid, gid, ..Inode::new(content, mode, now) })
    }

    /// Makes an inode at a place that is free.
    pub(super) fn create(&mut self, at: &Place, content: Content, mode: u32) -> Result<Ino, Errno> {
        self.check_access(at.folder, WRITE | EXECUTE)?;
        let size = if let Content::Link(target) = &content { target.len() } else { 0 };
        self.kernel.files.check_room(&at.name, size)?;
        let inode = self.new_inode(content, mode);
        let files = &mut self.kernel.files;
        files[inode].mount = files[at.folder].mount;
        let (folder_mode, folder_gid) = (files[at.folder].mode, files[at.folder].gid);
        // A set-group-id folder hands its group to all that is made in it, and the bit to folders.
        if let Some(parent) = files[inode].parent() {
            files[parent].holds += 1;
            files[inode].mode |= folder_mode & SET_GID;
        }
        if folder_mode & SET_GID != 0 {
            files[inode].gid = folder_gid;
        }
        files.attach(at.folder, &at.name, inode, self.kernel.now);
        Ok(inode)
    }

    fn free_place(&self, at: Fd, path: &[u8], is_for_folder: bool) -> Result<Place, Errno> {
        let place = self.place(at, path)?;
        Errno::EEXIST.when(self.occupant(&place)?.is_some())?;
        Errno::ENOENT.when(place.ends_in_slash && !is_for_folder)?;
        Ok(place)
    }

    pub(in crate::agent) fn make_folder(
        &mut self,
        at: Fd,
        path: &[u8],
        mode: u32,
    ) -> Result<(), Errno> {
        let place = self.free_place(at, path, true)?;
        let content = Content::Folder { entries: Default::default(), parent: place.folder };
        // mkdir(2) takes the sticky bit, but no set-id bit.
        self.create(&place, content, mode & (STICKY | 0o777) & !self.umask()).map(drop)
    }

    /// `mkdir -p`
    pub(in crate::agent) fn make_folders(&mut self, path: &[u8]) -> Result<(), Errno> {
        let slashes = (1..path.len()).filter(|at| path[*at] == b'/');
        for end in slashes.chain([path.len()]) {
            match self.make_folder(AT_CWD, &path[..end], 0o777) {
                Err(Errno::EEXIST) | Ok(()) => {}
                Err(other) => return Err(other),
            }
        }
        Errno::EEXIST.when(!self.kernel.files[self.find(path)?].is_folder())
    }

    pub(in crate::agent) fn make_symlink(
        &mut self,
        to: &[u8],
        at: Fd,
        path: &[u8],
    ) -> Result<(), Errno> {
        Errno::ENOENT.when(to.is_empty())?;
        Errno::ENAMETOOLONG.when(to.len() > super::LONGEST_PATH)?;
        self.create(&self.free_place(at, path, false)?, Content::Link(to.to_vec()), 0o777)?;
        Ok(())
    }

    pub(in crate::agent) fn make_link(
        &mut self,
        inode: Ino,
        at: Fd,
        path: &[u8],
    ) -> Result<(), Errno> {
        let place = self.free_place(at, path, false)?;
        self.check_same_mount(inode, place.folder)?;
        self.check_access(place.folder, WRITE | EXECUTE)?;
        let files = &mut self.kernel.files;
        Errno::EPERM.when(files[inode].is_folder())?;
        files.check_room(&place.name, 0)?;
        files.attach(place.folder, &place.name, inode, self.kernel.now);
        Ok(())
    }

    pub(in crate::agent) fn read_link(&self, at: Fd, path: &[u8]) -> Result<Vec<u8>, Errno> {
        match &self.kernel.files[self.find_at(at, path, false)?].content {
            Content::Link(target) => Ok(target.clone()),
            _ => Err(Errno::EINVAL),
        }
    }

    /// The names in a folder, sorted, without `.` and `..`.
    pub(in crate::agent) fn list(&self, path: &[u8]) -> Result<Vec<Vec<u8>>, Errno> {
        let folder = self.find(path)?;
        let entries = self.kernel.files[folder].entries()?;
        self.check_access(folder, READ)?;
        self.note_listing(folder);
        Ok(entries.keys().cloned().collect())
    }

    fn check_removal(&self, folder: Ino, victim: Ino, as_folder: bool) -> Result<(), Errno> {
        self.check_access(folder, WRITE | EXECUTE)?;
        let (me, files) = (self.credentials(), &self.kernel.files);
        // In a sticky folder, only the owner of the file or of the folder may remove a name.
        let is_protected = !me.owns(&files[victim]) && !me.owns(&files[folder]);
        Errno::EPERM.when(files[folder].mode & STICKY != 0 && is_protected)?;
        let wrong_kind = if as_folder { Errno::ENOTDIR } else { Errno::EISDIR };
        wrong_kind.when(files[victim].is_folder() != as_folder)?;
        Errno::EBUSY.when(files[victim].mount == victim)
    }

    fn remove(&mut self, place: &Place, victim: Ino) -> Result<(), Errno> {
        let files = &mut self.kernel.files;
        Errno::ENOTEMPTY.when(files[victim].entries().is_ok_and(|entries| !entries.is_empty()))?;
        files.detach(place.folder, &place.name, self.kernel.now);
        files.collect(victim);
        Ok(())
    }

    pub(in crate::agent) fn remove_file(&mut self, at: Fd, path: &[u8]) -> Result<(), Errno> {
        let place = self.place(at, path)?;
        Errno::EISDIR.when(!place.is_named())?;
        let victim = self.occupant(&place)?.ok_or(Errno::ENOENT)?;
        if place.ends_in_slash {
            let is_folder = self.kernel.files[victim].is_folder();
            return Err(if is_folder { Errno::EISDIR } else { Errno::ENOTDIR });
        }
        self.check_removal(place.folder, victim, false)?;
        self.remove(&place, victim)
    }

    pub(in crate::agent) fn remove_folder(&mut self, at: Fd, path: &[u8]) -> Result<(), Errno> {
        let place = self.place(at, path)?;
        Errno::EBUSY.when(place.name.is_empty())?;
        Errno::EINVAL.when(place.name == b".")?;
        Errno::ENOTEMPTY.when(place.name == b"..")?;
        let victim = self.occupant(&place)?.ok_or(Errno::ENOENT)?;
        self.check_removal(place.folder, victim, true)?;
        self.remove(&place, victim)
    }

    /// As `mv` does it: from one mount to another too.
    pub(in crate::agent) fn rename(
        &mut self,
        (from_folder, from): (Fd, &[u8]),
        (to_folder, to): (Fd, &[u8]),
        may_replace: bool,
    ) -> Result<(), Errno> {
        let (from, to) = (self.place(from_folder, from)?, self.place(to_folder, to)?);
        Errno::EBUSY.when(!from.is_named() || (may_replace && !to.is_named()))?;
        Errno::EEXIST.when(!to.is_named())?;
        let moved = self.occupant(&from)?.ok_or(Errno::ENOENT)?;
        let replaced = self.occupant(&to)?;
        Errno::EEXIST.when(replaced.is_some() && !may_replace)?;
        let is_folder = self.kernel.files[moved].is_folder();
        Errno::ENOTDIR.when(!is_folder && (from.ends_in_slash || to.ends_in_slash))?;
        Errno::EINVAL.when(self.is_within(to.folder, moved))?;
        Errno::ENOTEMPTY.when(replaced.is_some_and(|old| self.is_within(from.folder, old)))?;
        // Between two names of one file, rename(2) succeeds and leaves both.
        if replaced == Some(moved) {
            return Ok(());
        }
        self.check_removal(from.folder, moved, is_folder)?;
        match replaced {
            Some(replaced) => self.check_removal(to.folder, replaced, is_folder)?,
            None => self.check_access(to.folder, WRITE | EXECUTE)?,
        }
        // Its `..` changes, which counts as writing to it.
        if is_folder && from.folder != to.folder {
            self.check_access(moved, WRITE)?;
        }
        if let Some(replaced) = replaced {
            self.remove(&to, replaced)?;
        }
        self.kernel.files.detach(from.folder, &from.name, self.kernel.now);
        self.kernel.files.attach(to.folder, &to.name, moved, self.kernel.now);
        self.settle(to.folder, to.name);
        Ok(())
    }

    fn is_within(&self, folder: Ino, ancestor: Ino) -> bool {
        let above = |at: &Ino| self.kernel.files[*at].parent().filter(|_| *at != ROOT);
        std::iter::successors(Some(folder), above).any(|at| at == ancestor)
    }
}
