//! A file's status, mode, owner and accessibility.

use bytes::BufMut;

use super::files::{PathArg, here};
use super::{Call, Outcome, done};
use crate::agent::simulated::kernel::{EXECUTE, Ino, READ, Stat, WRITE};
use crate::agent::{Errno, sysno};

const AT_SYMLINK_NOFOLLOW: u32 = 0x100;
const AT_EACCESS: u32 = 0x200;
const AT_NO_AUTOMOUNT: u32 = 0x800;
pub(super) const AT_EMPTY_PATH: u32 = 0x1000;
const AT_STATX_SYNC_TYPE: u32 = 0x6000;

const LOOKUP_FLAGS: u32 = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;
const STAT_FLAGS: u32 = LOOKUP_FLAGS | AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE;

const BLOCK_SIZE: u32 = 4096;

pub(super) fn run(call: &mut Call<'_>, number: u32) -> Option<Outcome> {
    // `next` is the index of the mode, the owner, or the address for the result.
    let (inode, next) = match number {
        sysno::ACCESS => return Some(access(call, here(0), 0)),
        sysno::FACCESSAT => return Some(access(call, call.at(0), 0)),
        sysno::FACCESSAT2 => return Some(access(call, call.at(0), call.bits(3))),
        sysno::FSTAT | sysno::FCHMOD | sysno::FCHOWN => (call.sys.inode_of(call.fd(0)), 1),
        sysno::STAT | sysno::CHMOD | sysno::CHOWN => (find(call, here(0), 0, 0), 1),
        sysno::LSTAT | sysno::LCHOWN => (find(call, here(0), AT_SYMLINK_NOFOLLOW, LOOKUP_FLAGS), 1),
        sysno::NEWFSTATAT => (find(call, call.at(0), call.bits(3), STAT_FLAGS), 2),
        sysno::STATX => (find(call, call.at(0), call.bits(2), STAT_FLAGS), 4),
        sysno::FCHMODAT => (find(call, call.at(0), 0, 0), 2),
        sysno::FCHOWNAT => (find(call, call.at(0), call.bits(4), LOOKUP_FLAGS), 2),
        _ => return None,
    };
    Some(inode.and_then(|inode| match number {
        sysno::CHMOD | sysno::FCHMOD | sysno::FCHMODAT => {
            done(call.sys.change_mode(inode, call.bits(next)))
        }
        sysno::CHOWN | sysno::FCHOWN | sysno::LCHOWN | sysno::FCHOWNAT => {
            done(call.sys.change_owner(inode, call.id(next), call.id(next + 1)))
        }
        sysno::STATX => call.put(next, &statx_struct(&call.sys.stat(inode))),
        _ => call.put(next, &stat_struct(&call.sys.stat(inode))),
    }))
}

fn find(call: &Call<'_>, given: PathArg, how: u32, allowed: u32) -> Result<Ino, Errno> {
    Errno::EINVAL.when(how & !allowed != 0)?;
    match call.path(given.index)? {
        path if path.is_empty() && how & AT_EMPTY_PATH != 0 => call.sys.inode_at(given.at),
        path => call.sys.find_at(given.at, &path, how & AT_SYMLINK_NOFOLLOW == 0),
    }
}

fn access(call: &mut Call<'_>, path: PathArg, how: u32) -> Outcome {
    let wanted = call.bits(path.index + 1);
    Errno::EINVAL.when(wanted & !(READ | WRITE | EXECUTE) != 0)?;
    let effective = call.sys.credentials().clone();
    // The real ids count for the folders on the way too.
    if how & AT_EACCESS == 0 {
        *call.sys.credentials_mut() = effective.as_real();
    }
    let inode = find(call, path, how, LOOKUP_FLAGS | AT_EACCESS);
    let outcome = inode.and_then(|inode| call.sys.check_access(inode, wanted));
    *call.sys.credentials_mut() = effective;
    done(outcome)
}

/// A `struct stat`. No time of access is kept, so that of the last change of contents stands in.
fn stat_struct(stat: &Stat) -> Vec<u8> {
    const SIZE: usize = 144;
    let mut out = Vec::new();
    out.put_u64_le(stat.mount.into());
    out.put_u64_le(stat.inode);
    out.put_u64_le(stat.links);
    out.put_u32_le(stat.kind as u32 | stat.mode);
    out.put_u32_le(stat.uid);
    out.put_u32_le(stat.gid);
    out.put_u32_le(0); // Padding.
    out.put_u64_le(stat.device.packed());
    out.put_u64_le(stat.size);
    out.put_u64_le(BLOCK_SIZE.into());
    out.put_u64_le(stat.blocks());
    let accessed = stat.modified;
    for time in [accessed, stat.modified, stat.changed] {
        out.extend(super::system::timespec(time));
    }
    out.resize(SIZE, 0);
    out
}

/// A `struct statx`, with the fields that `struct stat` has.
fn statx_struct(stat: &Stat) -> Vec<u8> {
    const SIZE: usize = 256;
    const BASIC_STATS: u32 = 0x7ff;
    let mut out = Vec::new();
    out.put_u32_le(BASIC_STATS);
    out.put_u32_le(BLOCK_SIZE);
    out.put_u64_le(0); // Attributes.
    out.put_u32_le(stat.links as u32);
    out.put_u32_le(stat.uid);
    out.put_u32_le(stat.gid);
    out.put_u32_le(stat.kind as u32 | stat.mode);
    out.put_u64_le(stat.inode);
    out.put_u64_le(stat.size);
    out.put_u64_le(stat.blocks());
    out.put_u64_le(0); // The mask of attributes.
    let (accessed, born) = (stat.modified, std::time::Duration::ZERO);
    for time in [accessed, born, stat.changed, stat.modified] {
        out.extend(super::system::timespec(time));
    }
    out.put_u32_le(stat.device.major);
    out.put_u32_le(stat.device.minor);
    out.put_u32_le(0); // The major number of the file system.
    out.put_u32_le(stat.mount);
    out.resize(SIZE, 0);
    out
}
