//! A file's status, mode, owner and accessibility.

use bytes::BufMut;

use super::files::{PathArg, here};
use super::{Call, Outcome, done};
use crate::agent::simulated::kernel::{Ino, Stat};
use crate::agent::{Errno, sysno};

const AT_SYMLINK_NOFOLLOW: u32 = 0x100;
const AT_EACCESS: u32 = 0x200;
const AT_NO_AUTOMOUNT: u32 = 0x800;
pub(super) const AT_EMPTY_PATH: u32 = 0x1000;
const AT_STATX_SYNC_TYPE: u32 = 0x6000;

const LOOKUP_FLAGS: u32 = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH;
const STAT_FLAGS: u32 = LOOKUP_FLAGS | AT_NO_AUTOMOUNT | AT_STATX_SYNC_TYPE;

/// The minor number of the one file system.
const DEVICE: u32 = 1;
const BLOCK_SIZE: u32 = 4096;

pub(super) fn run(call: &mut Call<'_>, number: u32) -> Option<Outcome> {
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

fn find(call: &Call<'_>, (at, path): PathArg, how: u32, allowed: u32) -> Result<Ino, Errno> {
    Errno::EINVAL.when(how & !allowed != 0)?;
    match call.path(path)? {
        path if path.is_empty() && how & AT_EMPTY_PATH != 0 => call.sys.inode_at(at),
        path => call.sys.find_at(at, &path, how & AT_SYMLINK_NOFOLLOW == 0),
    }
}

fn access(call: &mut Call<'_>, path: PathArg, how: u32) -> Outcome {
    let wanted = call.bits(path.1 + 1);
    Errno::EINVAL.when(wanted > 7)?;
    let effective = call.sys.credentials().clone();
    if how & AT_EACCESS == 0 {
        *call.sys.credentials_mut() = effective.as_real();
    }
    let inode = find(call, path, how, LOOKUP_FLAGS | AT_EACCESS);
    let outcome = inode.and_then(|inode| call.sys.check_access(inode, wanted));
    *call.sys.credentials_mut() = effective;
    done(outcome)
}

fn stat_struct(stat: &Stat) -> Vec<u8> {
    let mut out = Vec::new();
    [DEVICE.into(), stat.inode, stat.links].into_iter().for_each(|field| out.put_u64_le(field));
    let words = [stat.kind as u32 | stat.mode, stat.uid, stat.gid, 0];
    words.into_iter().for_each(|field| out.put_u32_le(field));
    let device = u64::from(stat.device.0 << 8 | stat.device.1);
    let sizes = [device, stat.size, BLOCK_SIZE.into(), stat.blocks()];
    sizes.into_iter().for_each(|field| out.put_u64_le(field));
    for time in [stat.modified, stat.modified, stat.changed] {
        out.extend(super::system::timespec(time));
    }
    out.resize(144, 0);
    out
}

fn statx_struct(stat: &Stat) -> Vec<u8> {
    const BASIC_STATS: u32 = 0x7ff;
    let mut out = Vec::new();
    let mode = stat.kind as u32 | stat.mode;
    let words = [BASIC_STATS, BLOCK_SIZE, 0, 0, stat.links as u32, stat.uid, stat.gid, mode];
    words.into_iter().for_each(|field| out.put_u32_le(field));
    [stat.inode, stat.size, stat.blocks(), 0].into_iter().for_each(|field| out.put_u64_le(field));
    for time in [stat.modified, std::time::Duration::ZERO, stat.changed, stat.modified] {
        out.extend(super::system::timespec(time));
    }
    [stat.device.0, stat.device.1, 0, DEVICE].into_iter().for_each(|field| out.put_u32_le(field));
    out.resize(256, 0);
    out
}
