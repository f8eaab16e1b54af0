//! What a guest holds when it starts.

use std::collections::BTreeMap;
use std::time::Duration;

use super::inode::{Content, Device, FileSystem, Inode, ROOT};
use super::process::{Process, Thread};
use super::{AT_CWD, Credentials, Kernel, Pid, Sys, flags};
use crate::agent::Errno;
use crate::model::Rng;

pub(in crate::agent) const HOSTNAME: &str = "guest";

/// The fields of uname(2), in its order.
pub(in crate::agent) const UNAME: [&str; 6] =
    ["Linux", HOSTNAME, "6.12.0-wiredouble", "#1 SMP", "x86_64", "(none)"];

/// A file that begins so is the built-in program whose name follows.
pub(in crate::agent) const PROGRAM_MARK: &[u8] = b"\x7fwiredouble ";

const FOLDERS: [(&str, u32); 12] = [
    ("/dev", 0o755),
    ("/dev/fd", 0o555),
    ("/dev/shm", 0o1777),
    ("/etc", 0o755),
    ("/home", 0o755),
    ("/mnt", 0o755),
    ("/root", 0o700),
    ("/run", 0o755),
    ("/tmp", 0o1777),
    ("/usr/bin", 0o755),
    ("/var/log", 0o755),
    ("/var/tmp", 0o1777),
];

const DEVICES: [(&str, Device); 8] = [
    ("/dev/null", Device::Null),
    ("/dev/zero", Device::Zero),
    ("/dev/full", Device::Full),
    ("/dev/random", Device::Random),
    ("/dev/urandom", Device::Random),
    ("/dev/stdin", Device::Stdin),
    ("/dev/stdout", Device::Stdout),
    ("/dev/stderr", Device::Stderr),
];

const FILES: [(&str, &str); 3] = [
    ("/etc/hostname", "guest\n"),
    ("/etc/passwd", "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n"),
    ("/etc/group", "root:x:0:\nnogroup:x:65534:\n"),
];

impl Kernel {
    /// The agent. As on Linux, no signal ends this process.
    pub(in crate::agent) const INIT: Pid = 1;

    /// A process in which no request ever runs, so that it stays root.
    pub(in crate::agent) const KEEPER: Pid = 2;

    /// What the guest starts with does not count against `quota`.
    pub(in crate::agent) fn boot<'a>(
        quota: usize,
        now: Duration,
        rng: Rng,
        programs: impl Iterator<Item = &'a str>,
    ) -> Self {
        let mut files = FileSystem::new();
        let content = Content::Folder { entries: BTreeMap::new(), parent: ROOT };
        let (modified, changed) = (now, now);
        files.add(Inode {
            content,
            mode: 0o755,
            uid: 0,
            gid: 0,
            links: 2,
            holds: 1,
            modified,
            changed,
        });
        let descriptors = BTreeMap::new();
        let init = Process { descriptors, cwd: ROOT, umask: 0o022, parent: 0, threads: 1 };
        let thread = Thread { pid: Self::INIT, credentials: Credentials::default() };
        let mut kernel = Self {
            files,
            open_files: BTreeMap::new(),
            next_open_file: 0,
            threads: [(Self::INIT, thread)].into(),
            processes: [(Self::INIT, init)].into(),
            last_pid: Self::INIT,
            zombies: BTreeMap::new(),
            piped: 0,
            now,
            booted_at: now,
            rng,
            changes: 0,
        };
        kernel
            .sys(Self::INIT)
            .unnoted(|sys| sys.populate(programs))
            .expect("root can fill an empty file system");
        // The first child is `KEEPER`.
        kernel.sys(Self::INIT).fork().expect("a new kernel has room for a process");
        kernel.files.quota = quota.saturating_add(kernel.files.used);
        kernel
    }
}

impl Sys<'_> {
    fn populate<'a>(&mut self, programs: impl Iterator<Item = &'a str>) -> Result<(), Errno> {
        for (path, mode) in FOLDERS {
            self.make_folders(path.as_bytes())?;
            self.change_mode(self.find(path.as_bytes())?, mode)?;
        }
        self.make_symlink(b"usr/bin", AT_CWD, b"/bin")?;
        for (path, device) in DEVICES {
            self.create(&self.place(AT_CWD, path.as_bytes())?, Content::Device(device), 0o666)?;
        }
        for (path, contents) in FILES {
            self.write_file(path.as_bytes(), contents.as_bytes(), 0o644)?;
        }
        for name in programs.map(str::as_bytes) {
            self.write_file(&[b"/usr/bin/", name].concat(), &[PROGRAM_MARK, name].concat(), 0o755)?;
        }
        // The agent's three standard streams.
        for _ in 0..3 {
            self.open(AT_CWD, b"/dev/null", flags::READ_WRITE, 0)?;
        }
        Ok(())
    }
}
