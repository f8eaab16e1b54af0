//! Notes each look at what a real guest has and this one lacks, since a script may swallow the error.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::{LazyLock, Mutex};

use super::inode::ROOT;
use super::path::Place;
use super::{Ino, Kind, Sys};
use crate::text::Quoted;
use crate::transport::lock;

const MOST_NOTES: usize = 100;

/// How far below /proc, /sys or /dev a missing name is still noted.
const DEEPEST: usize = 16;

const PROGRAM_FOLDERS: [&str; 6] =
    ["/usr/local/sbin/", "/usr/local/bin/", "/usr/sbin/", "/usr/bin/", "/sbin/", "/bin/"];

/// Programs that a script may well ask for before it chooses what to do.
const COMMON_PROGRAMS: &str = "addgroup adduser apk apt apt-get ar arch ash awk b2sum base32 base64 \
    bash bc blkid blockdev bunzip2 busybox bzip2 cc chattr chgrp chroot cksum clear cmp column comm \
    cpio crontab csplit curl dash dd depmod df dhclient diff dig dmesg dmidecode dnf docker dpkg du ed \
    egrep ethtool expand expr factor fallocate fdisk fgrep file findmnt flock fmt fold free fsck gawk \
    gcc getconf getent getopt git gpg grep groupadd groups gunzip gzip hd hexdump host hostid hostname \
    hwclock iconv ifconfig insmod install ionice ip ip6tables iptables join journalctl jq killall ldconfig \
    ldd less link locale logger login logname losetup lsattr lsblk lscpu lsmod lsof lspci make mawk md5sum \
    mkfifo mkfs mknod mkswap mktemp modinfo modprobe more mount mountpoint nc netstat nft nice nl node \
    nohup nproc nsenter numfmt openssl passwd paste patch perl pgrep pidof ping pkill poweroff pr ps \
    python python3 readlink realpath reboot renice rev rmmod route rpm rsync ruby runuser scp script \
    service setpriv setsid sha1sum sha224sum sha384sum sha512sum shred shuf shutdown socat split ss ssh \
    stdbuf strace strings stty su sudo sum swapon sync sysctl systemctl tac tar taskset tc tcpdump time \
    timeout top tput tsort tty udevadm umount unexpand unlink unshare unzip uptime useradd usermod users \
    vi watch wget whereis who whoami xxd xz yum zcat zip zsh zstd";

/// What was needed that the simulation lacks. A mere look adds to it, hence the lock.
#[derive(Default)]
pub(in crate::agent) struct Notes(Mutex<Vec<String>>);

impl Notes {
    pub(in crate::agent) fn add(&self, what: String) {
        let mut notes = lock(&self.0);
        if notes.len() < MOST_NOTES && !notes.contains(&what) {
            notes.push(what);
        }
    }

    pub(in crate::agent) fn lacks(&self, what: impl Display) {
        self.add(format!("the simulated guest has no {what}"));
    }

    pub(in crate::agent) fn lacks_program(&self, name: &[u8]) {
        self.lacks(format_args!("program {}", Quoted(&name[..name.len().min(256)])));
    }

    pub(in crate::agent) fn take(&self) -> Vec<String> {
        std::mem::take(&mut lock(&self.0))
    }
}

impl Sys<'_> {
    /// Runs `call`, which acts for the simulation itself and not for a client.
    pub(in crate::agent) fn unnoted<T>(&mut self, call: impl FnOnce(&mut Self) -> T) -> T {
        let before = lock(&self.kernel.files.notes.0).len();
        let result = call(self);
        lock(&self.kernel.files.notes.0).truncate(before);
        result
    }

    /// The inode that `names` lead to from the root, without following a link.
    pub(super) fn landmark(&self, names: &[&[u8]]) -> Option<Ino> {
        let child = |folder: Ino, name: &&[u8]| {
            self.kernel.files[folder].entries().ok()?.get(*name).copied()
        };
        names.iter().try_fold(ROOT, child)
    }

    /// Nothing is at `place`.
    pub(super) fn note_missing_name(&self, place: &Place) {
        let parent = |folder: &Ino| self.kernel.files[*folder].parent().filter(|_| *folder != ROOT);
        let is_below = |names: &[&[u8]]| {
            let mut above = std::iter::successors(Some(place.folder), parent).take(DEEPEST);
            self.landmark(names).is_some_and(|top| above.any(|folder| folder == top))
        };
        let is_the_kernels = (place.folder == ROOT && matches!(&place.name[..], b"proc" | b"sys"))
            || is_below(&[b"proc"])
            || is_below(&[b"sys"])
            || (is_below(&[b"dev"]) && !is_below(&[b"dev", b"shm"]));
        if is_the_kernels && let Ok(path) = self.path_to(place.folder, Some(&place.name)) {
            self.kernel.files.notes.lacks(Quoted(&path[..path.len().min(256)]));
        }
    }

    /// A search for the program `name`, which may be its path, has failed.
    pub(in crate::agent) fn note_if_common(&self, name: &[u8]) {
        static COMMON: LazyLock<BTreeSet<&[u8]>> =
            LazyLock::new(|| COMMON_PROGRAMS.split(' ').map(str::as_bytes).collect());
        let mut folders = PROGRAM_FOLDERS.iter();
        let base = folders.find_map(|folder| name.strip_prefix(folder.as_bytes())).unwrap_or(name);
        if COMMON.contains(base) && self.landmark(&[b"usr", b"bin", base]).is_none() {
            self.kernel.files.notes.lacks_program(name);
        }
    }

    /// The native guest's `/usr` is read-only, and a real guest's may be.
    pub(super) fn note_change(&self, inode: Ino) {
        if self.landmark(&[b"usr"]) == Some(self.kernel.files[inode].mount) {
            self.kernel.files.notes.lacks("read-only /usr");
        }
    }

    /// Two commands of a pipeline race for a file if either of them writes it.
    pub(super) fn note_race(&mut self, inode: Ino, writes: bool) {
        let Some(stage @ (pipeline, command)) = self.process().stage else { return };
        let file = &mut self.kernel.files[inode];
        let Some(((theirs, other), wrote)) = file.opener.replace((stage, writes)) else { return };
        let is_shared = file.kind() == Kind::File && theirs == pipeline && other != command;
        self.kernel.has_raced |= is_shared && (wrote || writes);
    }

    pub(super) fn note_listing(&self, folder: Ino) {
        for path in ["dev", "dev/fd", "proc", "sys", "usr/bin"] {
            if self.landmark(&Vec::from_iter(path.split('/').map(str::as_bytes))) == Some(folder) {
                self.kernel.files.notes.lacks(format_args!("full list of /{path}"));
            }
        }
    }
}
