//! What a guest holds when it starts.

use std::collections::BTreeMap;
use std::time::Duration;

use super::inode::{Content, Device, FileSystem, Inode, ROOT};
use super::process::{Process, Thread};
use super::{AT_CWD, Credentials, Kernel, Pid, Sys, flags};
use crate::agent::Errno;
use crate::agent::tree::{FILES, FOLDERS, MOUNTS, PROGRAM_FOLDERS};
use crate::model::Rng;

pub(in crate::agent) const HOSTNAME: &str = "guest";

/// The fields of uname(2), in its order.
pub(in crate::agent) const UNAME: [&str; 6] =
    ["Linux", HOSTNAME, "6.12.0-wiredouble", "#1 SMP", "x86_64", "(none)"];

/// A file that begins so is the built-in program whose name follows.
pub(in crate::agent) const PROGRAM_MARK: &[u8] = b"\x7fwiredouble ";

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

impl Kernel {
    /// No request ever runs in it, so it stays root. As on Linux, no signal ends it.
    pub(in crate::agent) const INIT: Pid = 1;

    /// The first child of `INIT`.
    pub(in crate::agent) const AGENT: Pid = 2;

    /// What the guest starts with does not count against `quota`.
    pub(in crate::agent) fn boot(image: &Image, quota: usize, now: Duration, rng: Rng) -> Self {
        let mut kernel = Self::around(image.0.copy_at(now), now, rng);
        // The agent's three standard streams.
        for _ in 0..3 {
            let opened = kernel.sys(Self::INIT).open(AT_CWD, b"/dev/null", flags::READ_WRITE, 0);
            opened.expect("the image has that device");
        }
        // The first child is `AGENT`.
        kernel.sys(Self::INIT).fork().expect("a new kernel has room for a process");
        kernel.files.quota = quota.saturating_add(kernel.files.used);
        kernel
    }

    fn around(files: FileSystem, now: Duration, rng: Rng) -> Self {
        let descriptors = BTreeMap::new();
        let init =
            Process { descriptors, cwd: ROOT, umask: 0o022, threads: 1, ..Process::default() };
        let thread = Thread { pid: Self::INIT, credentials: Credentials::default() };
        Self {
            files,
            open_files: BTreeMap::new(),
            next_open_file: 0,
            threads: [(Self::INIT, thread)].into(),
            processes: [(Self::INIT, init)].into(),
            last_pid: Self::INIT,
            zombies: BTreeMap::new(),
            sent: Vec::new(),
            piped: 0,
            now,
            booted_at: now,
            rng,
            changes: 0,
            has_raced: false,
        }
    }
}

/// The files that a guest starts with.
pub(in crate::agent) struct Image(FileSystem);

impl Image {
    pub(in crate::agent) fn with<'a>(programs: impl Iterator<Item = &'a str>) -> Self {
        let mut files = FileSystem::new();
        let root = Content::Folder { entries: BTreeMap::new(), parent: ROOT };
        let root = Inode::new(root, 0o755, Duration::ZERO);
        files.add(Inode { mount: ROOT, links: 2, holds: 1, ..root });
        let mut kernel = Kernel::around(files, Duration::ZERO, Rng::seeded(0));
        let filled = kernel.sys(Kernel::INIT).unnoted(|sys| sys.populate(programs));
        filled.expect("root can fill an empty file system");
        Self(kernel.files)
    }
}

impl Sys<'_> {
    fn populate<'a>(&mut self, programs: impl Iterator<Item = &'a str>) -> Result<(), Errno> {
        for (path, mode) in FOLDERS.into_iter().chain(MOUNTS) {
            self.make_folders(path.as_bytes())?;
            self.change_mode(self.find(path.as_bytes())?, mode)?;
        }
        self.make_folders(b"/usr")?;
        for path in MOUNTS.map(|(path, _)| path).into_iter().chain(["/usr"]) {
            self.mount(self.find(path.as_bytes())?);
        }
        for path in PROGRAM_FOLDERS {
            self.make_folders(format!("/usr{path}").as_bytes())?;
            self.make_symlink(format!("usr{path}").as_bytes(), AT_CWD, path.as_bytes())?;
        }
        self.make_folders(b"/dev/fd")?;
        for (path, device) in DEVICES {
            let place = self.place(AT_CWD, path.as_bytes())?;
            let inode = self.create(&place, Content::Device(device), 0o666)?;
            // The native guest has each of the host's devices as a mount.
            if !matches!(device, Device::Stdin | Device::Stdout | Device::Stderr) {
                self.mount(inode);
            }
        }
        for (path, contents) in FILES {
            self.write_file(path.as_bytes(), contents.as_bytes(), 0o644)?;
        }
        for name in programs.map(str::as_bytes) {
            self.write_file(&[b"/usr/bin/", name].concat(), &[PROGRAM_MARK, name].concat(), 0o755)?;
        }
        Ok(())
    }
}
