//! Opening, making, moving and removing files, by path and relative to a descriptor.

use super::{Call, Outcome, done};
use crate::agent::simulated::kernel::{AT_CWD, Fd, Kind, WRITE, flags};
use crate::agent::{Errno, sysno};

const AT_REMOVEDIR: u32 = 0x200;
const AT_SYMLINK_FOLLOW: u32 = 0x400;
const RENAME_NOREPLACE: u32 = 1;
const RENAME_EXCHANGE: u32 = 2;
const RENAME_WHITEOUT: u32 = 4;
const WHITEOUT_NOREPLACE: u32 = RENAME_WHITEOUT | RENAME_NOREPLACE;

/// A path among the arguments of a call.
#[derive(Clone, Copy)]
pub(super) struct PathArg {
    /// The folder that it is relative to.
    pub(super) at: Fd,
    pub(super) index: usize,
}

pub(super) const fn here(index: usize) -> PathArg {
    PathArg { at: AT_CWD, index }
}

impl Call<'_> {
    /// The descriptor at `index`, and the path after it.
    pub(super) fn at(&self, index: usize) -> PathArg {
        PathArg { at: self.fd(index), index: index + 1 }
    }
}

pub(super) fn run(call: &mut Call<'_>, number: u32) -> Option<Outcome> {
    Some(match number {
        sysno::OPEN => open(call, here(0), call.bits(1), call.bits(2)),
        sysno::OPENAT => open(call, call.at(0), call.bits(2), call.bits(3)),
        sysno::CREAT => open(call, here(0), flags::REPLACE, call.bits(1)),
        sysno::MKDIR => make_folder(call, here(0)),
        sysno::MKDIRAT => make_folder(call, call.at(0)),
        sysno::UNLINK => remove(call, here(0), 0),
        sysno::RMDIR => remove(call, here(0), AT_REMOVEDIR),
        sysno::UNLINKAT => remove(call, call.at(0), call.bits(2)),
        sysno::RENAME => rename(call, here(0), here(1), 0),
        sysno::RENAMEAT => rename(call, call.at(0), call.at(2), 0),
        sysno::RENAMEAT2 => rename(call, call.at(0), call.at(2), call.bits(4)),
        sysno::LINK => link(call, here(0), here(1), 0),
        sysno::LINKAT => link(call, call.at(0), call.at(2), call.bits(4)),
        sysno::SYMLINK => symlink(call, here(1)),
        sysno::SYMLINKAT => symlink(call, call.at(1)),
        sysno::READLINK => read_link(call, here(0)),
        sysno::READLINKAT => read_link(call, call.at(0)),
        sysno::TRUNCATE | sysno::FTRUNCATE => truncate(call, number == sysno::TRUNCATE),
        sysno::CHDIR => {
            let folder = call.path(0).and_then(|path| call.sys.find(&path));
            done(folder.and_then(|folder| call.sys.change_folder(folder)))
        }
        sysno::FCHDIR => {
            done(call.sys.inode_of(call.fd(0)).and_then(|to| call.sys.change_folder(to)))
        }
        sysno::GETCWD => working_folder(call),
        sysno::UMASK => Ok(call.sys.set_umask(call.bits(0)).into()),
        _ => return None,
    })
}

fn open(call: &mut Call<'_>, PathArg { at, index }: PathArg, how: u32, mode: u32) -> Outcome {
    if how & flags::NOT_SIMULATED != 0 {
        return call.unsupported("O_PATH or O_TMPFILE");
    }
    call.sys.open(at, &call.path(index)?, how, mode).map(i64::from)
}

fn make_folder(call: &mut Call<'_>, PathArg { at, index }: PathArg) -> Outcome {
    done(call.sys.make_folder(at, &call.path(index)?, call.bits(index + 1)))
}

fn remove(call: &mut Call<'_>, PathArg { at, index }: PathArg, how: u32) -> Outcome {
    done(match how {
        0 => call.sys.remove_file(at, &call.path(index)?),
        AT_REMOVEDIR => call.sys.remove_folder(at, &call.path(index)?),
        _ => Err(Errno::EINVAL),
    })
}

fn rename(call: &mut Call<'_>, from: PathArg, to: PathArg, how: u32) -> Outcome {
    match how {
        0 | RENAME_NOREPLACE => {
            let (old, new) = (call.path(from.index)?, call.path(to.index)?);
            done(call.sys.rename_within_mount((from.at, &old), (to.at, &new), how == 0))
        }
        RENAME_EXCHANGE | RENAME_WHITEOUT | WHITEOUT_NOREPLACE => {
            call.unsupported("RENAME_EXCHANGE or RENAME_WHITEOUT")
        }
        _ => Err(Errno::EINVAL),
    }
}

fn link(call: &mut Call<'_>, from: PathArg, to: PathArg, how: u32) -> Outcome {
    if how & super::stat::AT_EMPTY_PATH != 0 {
        return call.unsupported("linkat with AT_EMPTY_PATH");
    }
    Errno::EINVAL.when(how & !AT_SYMLINK_FOLLOW != 0)?;
    let inode = call.sys.find_at(from.at, &call.path(from.index)?, how != 0)?;
    done(call.sys.make_link(inode, to.at, &call.path(to.index)?))
}

fn symlink(call: &mut Call<'_>, PathArg { at, index }: PathArg) -> Outcome {
    done(call.sys.make_symlink(&call.path(0)?, at, &call.path(index)?))
}

fn read_link(call: &mut Call<'_>, PathArg { at, index }: PathArg) -> Outcome {
    let room = usize::try_from(call.fd(index + 2)).ok().filter(|room| *room > 0);
    let room = room.ok_or(Errno::EINVAL)?;
    let mut target = call.sys.read_link(at, &call.path(index)?)?;
    // readlink(2) cuts a long target short without an error, and adds no NUL.
    target.truncate(room);
    call.put(index + 1, &target).map(|_| target.len() as i64)
}

fn truncate(call: &mut Call<'_>, by_path: bool) -> Outcome {
    let length = u64::try_from(call.arg(1)).or(Err(Errno::EINVAL))?;
    let inode =
        if by_path { call.sys.find(&call.path(0)?) } else { call.sys.inode_of(call.fd(0)) }?;
    match (call.sys.stat(inode).kind, by_path) {
        (Kind::Folder, true) => return Err(Errno::EISDIR),
        (Kind::File, true) => call.sys.check_access(inode, WRITE)?,
        _ => call.sys.check_io(call.fd(0), true, None).or(Err(Errno::EINVAL))?,
    }
    done(call.sys.truncate(inode, length))
}

fn working_folder(call: &mut Call<'_>) -> Outcome {
    let mut path = call.sys.working_folder()?;
    path.push(0);
    // Unlike the C function, the syscall gives a length, with the NUL counted.
    Errno::ERANGE.when(path.len() > call.arg(1) as usize)?;
    call.put(0, &path).map(|_| path.len() as i64)
}
