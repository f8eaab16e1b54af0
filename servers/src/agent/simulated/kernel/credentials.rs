//! Who a thread is, and what that lets it do.

use super::inode::Inode;
use super::{Ino, Sys};
use crate::agent::Errno;

pub(in crate::agent) const READ: u32 = 4;
pub(in crate::agent) const WRITE: u32 = 2;
pub(in crate::agent) const EXECUTE: u32 = 1;

/// A real, an effective and a saved id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::agent) struct Ids {
    pub(in crate::agent) real: u32,
    pub(in crate::agent) effective: u32,
    pub(in crate::agent) saved: u32,
}

#[derive(Clone, Debug, Default)]
pub(in crate::agent) struct Credentials {
    pub(in crate::agent) user: Ids,
    pub(in crate::agent) group: Ids,
    pub(in crate::agent) groups: std::sync::Arc<[u32]>,
}

impl Ids {
    fn has(self, id: u32) -> bool {
        [self.real, self.effective, self.saved].contains(&id)
    }

    /// setuid and setgid.
    pub(in crate::agent) fn set(&mut self, id: Option<u32>, is_root: bool) -> Result<(), Errno> {
        let id = id.ok_or(Errno::EINVAL)?;
        if is_root {
            *self = Self { real: id, effective: id, saved: id };
        }
        Errno::EPERM.when(id != self.real && id != self.saved)?;
        self.effective = id;
        Ok(())
    }

    /// setreuid and setregid.
    pub(in crate::agent) fn set_two(
        &mut self,
        [real, effective]: [Option<u32>; 2],
        is_root: bool,
    ) -> Result<(), Errno> {
        let old = *self;
        let is_allowed = real.is_none_or(|id| id == old.real || id == old.effective)
            && effective.is_none_or(|id| old.has(id));
        Errno::EPERM.when(!is_allowed && !is_root)?;
        self.real = real.unwrap_or(old.real);
        self.effective = effective.unwrap_or(old.effective);
        // setreuid(2) moves the saved id too, unless the effective one only returns to the real.
        if real.is_some() || effective.is_some_and(|id| id != old.real) {
            self.saved = self.effective;
        }
        Ok(())
    }

    /// setresuid and setresgid.
    pub(in crate::agent) fn set_three(
        &mut self,
        ids: [Option<u32>; 3],
        is_root: bool,
    ) -> Result<(), Errno> {
        Errno::EPERM.when(!is_root && !ids.iter().flatten().all(|id| self.has(*id)))?;
        for (slot, id) in
            [&mut self.real, &mut self.effective, &mut self.saved].into_iter().zip(ids)
        {
            *slot = id.unwrap_or(*slot);
        }
        Ok(())
    }
}

impl Credentials {
    pub(in crate::agent) fn is_root(&self) -> bool {
        self.user.effective == 0
    }

    /// As access(2) judges: by the real ids.
    pub(in crate::agent) fn as_real(&self) -> Self {
        let mut real = self.clone();
        (real.user.effective, real.group.effective) = (self.user.real, self.group.real);
        real
    }

    pub(super) fn is_in_group(&self, gid: u32) -> bool {
        self.group.effective == gid || self.groups.contains(&gid)
    }

    pub(super) fn owns(&self, inode: &Inode) -> bool {
        self.is_root() || self.user.effective == inode.uid
    }

    fn may(&self, inode: &Inode, wanted: u32) -> bool {
        if self.is_root() {
            // Even root may execute a file only if somebody may.
            return wanted & EXECUTE == 0 || inode.is_folder() || inode.mode & 0o111 != 0;
        }
        // One class counts: an owner is refused what only the group or the others may do.
        let shift = match (self.user.effective == inode.uid, self.is_in_group(inode.gid)) {
            (true, _) => 6,
            (false, true) => 3,
            (false, false) => 0,
        };
        let granted = inode.mode >> shift;
        granted & wanted == wanted
    }
}

impl Sys<'_> {
    pub(in crate::agent) fn credentials(&self) -> &Credentials {
        &self.thread().credentials
    }

    pub(in crate::agent) fn credentials_mut(&mut self) -> &mut Credentials {
        &mut self.thread_mut().credentials
    }

    pub(in crate::agent) fn check_access(&self, inode: Ino, wanted: u32) -> Result<(), Errno> {
        if wanted & WRITE != 0 {
            self.note_change(inode);
        }
        Errno::EACCES.when(!self.credentials().may(&self.kernel.files[inode], wanted))
    }
}
