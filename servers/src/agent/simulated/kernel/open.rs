//! open(2), and whole files by path.

use super::inode::{Content, Device};
use super::path::MOST_LINKS_FOLLOWED;
use super::{AT_CWD, Fd, Ino, Kind, READ, Sys, WRITE};
use crate::agent::Errno;

/// The flags of open(2) on x86-64.
pub(in crate::agent) mod flags {
    pub(in crate::agent) const READ_ONLY: u32 = 0;
    pub(in crate::agent) const WRITE_ONLY: u32 = 1;
    pub(in crate::agent) const READ_WRITE: u32 = 2;
    pub(in crate::agent) const ACCESS: u32 = 3;
    pub(in crate::agent) const CREATE: u32 = 0o100;
    pub(in crate::agent) const EXCLUSIVE: u32 = 0o200;
    pub(in crate::agent) const TRUNCATE: u32 = 0o1000;
    pub(in crate::agent) const APPEND: u32 = 0o2000;
    pub(in crate::agent) const NON_BLOCKING: u32 = 0o4000;
    pub(in crate::agent) const LARGE_FILE: u32 = 0o100000;
    pub(in crate::agent) const DIRECTORY: u32 = 0o200000;
    pub(in crate::agent) const NO_FOLLOW: u32 = 0o400000;
    pub(in crate::agent) const CLOSE_ON_EXEC: u32 = 0o2000000;
    const NO_TERMINAL: u32 = 0o400;

    pub(in crate::agent) const REPLACE: u32 = WRITE_ONLY | CREATE | TRUNCATE;
    pub(in crate::agent) const ONLY_WHILE_OPENING: u32 =
        CREATE | EXCLUSIVE | NO_TERMINAL | TRUNCATE | CLOSE_ON_EXEC;
    /// O_PATH and O_TMPFILE.
    pub(in crate::agent) const NOT_SIMULATED: u32 = 0o30000000;
    /// Linux passes over all other bits.
    pub(in crate::agent) const KNOWN: u32 = 0o37777703;
}

impl Sys<'_> {
    pub(in crate::agent) fn open(
        &mut self,
        at: Fd,
        path: &[u8],
        how: u32,
        mode: u32,
    ) -> Result<Fd, Errno> {
        let has = |flag| how & flag != 0;
        Errno::EINVAL.when(has(flags::CREATE) && has(flags::DIRECTORY))?;
        let fd = self.lowest_free(0)?;
        let (mut inode, is_new) = match has(flags::CREATE) {
            true => self.find_or_create(at, path, how, mode)?,
            false => (self.find_at(at, path, !has(flags::NO_FOLLOW))?, false),
        };
        // On Linux these are links into /proc/self/fd, so the file behind is opened anew.
        if let Content::Device(stream @ (Device::Stdin | Device::Stdout | Device::Stderr)) =
            self.kernel.files[inode].content
        {
            inode = self.inode_of(stream as Fd).or(Err(Errno::ENOENT))?;
        }
        // Whoever creates a file may open it, whatever mode it gets.
        if !is_new {
            self.check_opening(inode, how)?;
            if has(flags::TRUNCATE) && self.kernel.files[inode].kind() == Kind::File {
                self.truncate(inode, 0)?;
            }
        }
        self.note_race(inode, how & flags::ACCESS != flags::READ_ONLY);
        // A 64-bit Linux adds O_LARGEFILE by itself, as F_GETFL shows.
        self.install(fd, inode, how & flags::KNOWN | flags::LARGE_FILE, path);
        Ok(fd)
    }

    fn check_opening(&self, inode: Ino, how: u32) -> Result<(), Errno> {
        let kind = self.kernel.files[inode].kind();
        let wanted = match how & flags::ACCESS {
            // O_TRUNC needs the right to write even with O_RDONLY.
            flags::READ_ONLY if how & flags::TRUNCATE == 0 => READ,
            flags::WRITE_ONLY => WRITE,
            _ => READ | WRITE,
        };
        Errno::ENOTDIR.when(how & flags::DIRECTORY != 0 && kind != Kind::Folder)?;
        Errno::ELOOP.when(kind == Kind::Link)?;
        Errno::EISDIR.when(kind == Kind::Folder && (wanted != READ || how & flags::CREATE != 0))?;
        self.check_access(inode, wanted)
    }

    /// Also says whether the file is new. A dangling link is followed to make its target.
    fn find_or_create(
        &mut self,
        at: Fd,
        path: &[u8],
        how: u32,
        mode: u32,
    ) -> Result<(Ino, bool), Errno> {
        let mut links_left = MOST_LINKS_FOLLOWED;
        let mut place = self.place_counting(at, path, &mut links_left)?;
        loop {
            Errno::EISDIR.when(place.is_named() && place.ends_in_slash)?;
            if let Some(inode) = self.descriptor_at(&place).filter(|_| how & flags::EXCLUSIVE == 0)
            {
                return Ok((inode?, false));
            }
            let Some(inode) = self.occupant(&place)? else {
                let mode = mode & 0o7777 & !self.umask();
                return Ok((self.create(&place, Content::File(Vec::new()), mode)?, true));
            };
            Errno::EEXIST.when(how & flags::EXCLUSIVE != 0)?;
            if how & flags::NO_FOLLOW != 0 {
                return Ok((inode, false));
            }
            match self.follow(place.folder, inode, &mut links_left)? {
                Some(target) => place = target,
                None => return Ok((inode, false)),
            }
        }
    }

    /// All of a file, or EFBIG if it has more than `limit` bytes.
    pub(in crate::agent) fn read_file(
        &mut self,
        path: &[u8],
        limit: usize,
    ) -> Result<Vec<u8>, Errno> {
        let fd = self.open(AT_CWD, path, flags::READ_ONLY | flags::NON_BLOCKING, 0)?;
        let contents = self.read(fd, limit.saturating_add(1), None);
        self.close(fd)?;
        let contents = contents?;
        Errno::EFBIG.when(contents.len() > limit)?;
        Ok(contents)
    }

    pub(in crate::agent) fn write_file(
        &mut self,
        path: &[u8],
        data: &[u8],
        mode: u32,
    ) -> Result<(), Errno> {
        let fd = self.open(AT_CWD, path, flags::REPLACE | flags::NON_BLOCKING, mode)?;
        let written = self.write(fd, data, None);
        self.close(fd)?;
        Errno::ENOSPC.when(written? < data.len())
    }
}
