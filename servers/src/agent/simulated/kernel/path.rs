//! Path resolution.

use super::inode::{Content, ROOT};
use super::{EXECUTE, Fd, Ino, Sys};
use crate::agent::Errno;

/// The descriptor that stands for the working folder.
pub(in crate::agent) const AT_CWD: Fd = -100;

pub(in crate::agent) const LONGEST_PATH: usize = 4095;
const LONGEST_NAME: usize = 255;
pub(super) const MOST_LINKS_FOLLOWED: usize = 40;

/// A path resolved up to its last component.
pub(super) struct Place {
    pub(super) folder: Ino,
    /// Empty for the root.
    pub(super) name: Vec<u8>,
    pub(super) ends_in_slash: bool,
}

impl Place {
    /// Whether the last component is one that can be created or removed.
    pub(super) fn is_named(&self) -> bool {
        !matches!(&self.name[..], b"" | b"." | b"..")
    }
}

impl Sys<'_> {
    /// The inode at `path`, following links.
    pub(in crate::agent) fn find(&self, path: &[u8]) -> Result<Ino, Errno> {
        self.find_at(AT_CWD, path, true)
    }

    pub(in crate::agent) fn find_at(
        &self,
        at: Fd,
        path: &[u8],
        follow: bool,
    ) -> Result<Ino, Errno> {
        let mut links_left = MOST_LINKS_FOLLOWED;
        let place = self.place_counting(at, path, &mut links_left);
        let found = place.and_then(|place| self.enter(&place, follow, &mut links_left));
        if found == Err(Errno::ENOENT) && path.starts_with(b"/") {
            self.note_if_common(path);
        }
        found
    }

    pub(super) fn place(&self, at: Fd, path: &[u8]) -> Result<Place, Errno> {
        self.place_counting(at, path, &mut { MOST_LINKS_FOLLOWED })
    }

    pub(super) fn place_counting(
        &self,
        at: Fd,
        path: &[u8],
        links_left: &mut usize,
    ) -> Result<Place, Errno> {
        Errno::ENOENT.when(path.is_empty())?;
        Errno::ENAMETOOLONG.when(path.len() > LONGEST_PATH)?;
        let start = if path[0] == b'/' { ROOT } else { self.inode_at(at)? };
        self.walk(start, path, links_left)
    }

    /// The inode of a descriptor, or the working folder.
    pub(in crate::agent) fn inode_at(&self, at: Fd) -> Result<Ino, Errno> {
        if at == AT_CWD { Ok(self.process().cwd) } else { self.inode_of(at) }
    }

    pub(super) fn walk(
        &self,
        from: Ino,
        path: &[u8],
        links_left: &mut usize,
    ) -> Result<Place, Errno> {
        let folder = if path.starts_with(b"/") { ROOT } else { from };
        // Every name but the last must be a folder, just as if it ended in a slash.
        let mut place = Place { folder, name: Vec::new(), ends_in_slash: true };
        for name in path.split(|byte| *byte == b'/').filter(|name| !name.is_empty()) {
            place.folder = self.enter(&place, true, links_left)?;
            self.check_access(place.folder, EXECUTE)?;
            place.name = name.to_vec();
        }
        place.ends_in_slash = path.ends_with(b"/");
        Ok(place)
    }

    /// The inode at `place`, if there is one. A link there is not followed.
    pub(super) fn occupant(&self, place: &Place) -> Result<Option<Ino>, Errno> {
        let folder = &self.kernel.files[place.folder];
        let entries = folder.entries()?;
        Ok(match &place.name[..] {
            b"" | b"." => Some(place.folder),
            b".." => folder.parent(),
            // The folder has been removed, so nothing can be made in it.
            _ if folder.links == 0 => return Err(Errno::ENOENT),
            name if name.len() > LONGEST_NAME => return Err(Errno::ENAMETOOLONG),
            name if let Some(inode) = entries.get(name) => Some(*inode),
            _ => {
                self.note_missing_name(place);
                None
            }
        })
    }

    /// The open file that `place` stands for, if it is in /dev/fd.
    pub(super) fn descriptor_at(&self, place: &Place) -> Option<Result<Ino, Errno>> {
        let fd = str::from_utf8(&place.name).ok()?.parse::<u16>().ok()?;
        let is_descriptor = self.landmark(&[b"dev", b"fd"]) == Some(place.folder);
        is_descriptor.then(|| self.inode_of(fd.into()).or(Err(Errno::ENOENT)))
    }

    /// Where the link `inode` in `folder` leads, or `None` if it is no link.
    pub(super) fn follow(
        &self,
        folder: Ino,
        inode: Ino,
        links_left: &mut usize,
    ) -> Result<Option<Place>, Errno> {
        let Content::Link(target) = &self.kernel.files[inode].content else { return Ok(None) };
        *links_left = links_left.checked_sub(1).ok_or(Errno::ELOOP)?;
        self.walk(folder, target, links_left).map(Some)
    }

    fn enter(&self, place: &Place, follow: bool, links_left: &mut usize) -> Result<Ino, Errno> {
        // A final slash follows a link even for a call that would not.
        let follow = follow || place.ends_in_slash;
        let mut inode = match self.descriptor_at(place).filter(|_| follow) {
            Some(inode) => inode?,
            None => self.occupant(place)?.ok_or(Errno::ENOENT)?,
        };
        if follow && let Some(target) = self.follow(place.folder, inode, links_left)? {
            inode = self.enter(&target, true, links_left)?;
        }
        Errno::ENOTDIR.when(place.ends_in_slash && !self.kernel.files[inode].is_folder())?;
        Ok(inode)
    }

    pub(in crate::agent) fn change_folder(&mut self, to: Ino) -> Result<(), Errno> {
        self.kernel.files[to].entries()?;
        self.check_access(to, EXECUTE)?;
        self.kernel.files[to].holds += 1;
        let former = std::mem::replace(&mut self.process_mut().cwd, to);
        self.kernel.files.release(former);
        Ok(())
    }

    pub(in crate::agent) fn working_folder(&self) -> Result<Vec<u8>, Errno> {
        self.path_to(self.process().cwd, None)
    }

    /// The absolute path without links. Its last name need not exist.
    pub(in crate::agent) fn canonical(&self, path: &[u8]) -> Result<Vec<u8>, Errno> {
        let mut links_left = MOST_LINKS_FOLLOWED;
        let mut place = self.place(AT_CWD, path)?;
        while let Some(inode) = self.occupant(&place)? {
            match self.follow(place.folder, inode, &mut links_left)? {
                Some(target) => place = target,
                None if self.kernel.files[inode].is_folder() => return self.path_to(inode, None),
                None => break,
            }
        }
        self.path_to(place.folder, Some(&place.name))
    }

    /// The path of the folder `inode`, or of `name` in it.
    pub(super) fn path_to(&self, mut inode: Ino, name: Option<&[u8]>) -> Result<Vec<u8>, Errno> {
        let files = &self.kernel.files;
        let mut names = Vec::from_iter(name);
        while let Some(parent) = files[inode].parent().filter(|_| inode != ROOT) {
            let entry = files[parent].entries()?.iter().find(|(_, child)| **child == inode);
            let (name, _) = entry.ok_or(Errno::ENOENT)?;
            names.push(name);
            Errno::ENAMETOOLONG.when(names.len() > LONGEST_PATH / 2)?;
            inode = parent;
        }
        names.reverse();
        Ok([b"/", &names.join(&b'/')[..]].concat())
    }
}
