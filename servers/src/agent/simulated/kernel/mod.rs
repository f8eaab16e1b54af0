//! The simulated guest's kernel: files, descriptors and processes, with Linux's errnos.
//!
//! The file messages, the programs and the syscalls all go through [`Sys`], so they see one world.

mod boot;
mod credentials;
mod descriptor;
mod edge;
mod inode;
mod io;
mod metadata;
mod mount;
mod names;
mod open;
mod path;
mod process;

use std::collections::BTreeMap;
use std::time::Duration;

pub(super) use self::boot::{HOSTNAME, Image, PROGRAM_MARK, UNAME};
pub(super) use self::credentials::{Credentials, EXECUTE, Ids, READ, WRITE};
use self::descriptor::OpenFile;
pub(super) use self::descriptor::{DESCRIPTOR_LIMIT, Fd};
use self::inode::FileSystem;
pub(super) use self::inode::{Ino, Kind};
pub(super) use self::io::{PIPE_CAPACITY, SEEK_CUR, Unread};
pub(super) use self::metadata::{DeviceNumber, SET_GID, SET_UID, STICKY, Stat};
pub(super) use self::open::flags;
pub(super) use self::path::{AT_CWD, LONGEST_PATH};
pub(super) use self::process::{Pid, SIGKILL};
use self::process::{Process, Thread, Zombie};
use crate::model::Rng;

pub(in crate::agent) struct Kernel {
    pub(in crate::agent) files: FileSystem,
    open_files: BTreeMap<u64, OpenFile>,
    next_open_file: u64,
    threads: BTreeMap<Pid, Thread>,
    processes: BTreeMap<Pid, Process>,
    last_pid: Pid,
    zombies: BTreeMap<Pid, Zombie>,
    /// Signals that are yet to be delivered, each after its receiver.
    pub(super) sent: Vec<(Pid, i32)>,
    /// Bytes in all pipes together.
    piped: usize,
    pub(super) now: Duration,
    pub(super) booted_at: Duration,
    pub(super) rng: Rng,
    /// Grows whenever something happens that a blocked process may be waiting for.
    pub(super) changes: u64,
    pub(super) has_raced: bool,
}

/// The kernel as one thread sees it.
pub(in crate::agent) struct Sys<'a> {
    pub(in crate::agent) kernel: &'a mut Kernel,
    pub(super) tid: Pid,
}

impl Kernel {
    pub(super) fn sys(&mut self, tid: Pid) -> Sys<'_> {
        Sys { kernel: self, tid }
    }
}
