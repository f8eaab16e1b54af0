//! The command that starts the guest inside bubblewrap, and what the guest sets up once there.

use std::io::{self, Write};
use std::path::Path;
use std::process::Command;

use rustix::process::{Resource, Rlimit};

use super::SUBCOMMAND;
use crate::agent::tree::{FILES, FOLDERS, MOUNTS, PROGRAM_FOLDERS};

/// Enough for root to act as root on the guest's own files and processes, and no more.
const CAPABILITIES: [&str; 7] =
    ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID"];

const READ_ONLY: [&str; 3] = ["/usr", "/etc/alternatives", "/etc/ld.so.cache"];

const DEVICES: [&str; 6] =
    ["/dev/full", "/dev/null", "/dev/random", "/dev/tty", "/dev/urandom", "/dev/zero"];

/// bubblewrap mounts terminals only within a `/dev` of its own making, whose size has no bound. So
/// that one is put aside, read-only, and also holds the guest's program.
const ASIDE: &str = "/dev/.sandbox";

const LINKS: [(&str, &str); 6] = [
    ("/dev/fd", "/proc/self/fd"),
    ("/dev/stdin", "/proc/self/fd/0"),
    ("/dev/stdout", "/proc/self/fd/1"),
    ("/dev/stderr", "/proc/self/fd/2"),
    ("/dev/pts", ".sandbox/pts"),
    ("/dev/ptmx", "pts/ptmx"),
];

const MOUNT_SIZE: &str = "268435456";
const PROCESS_MEMORY: u64 = 1 << 30;
const MOST_PROCESSES: u64 = 512;

/// Tells the guest that it is in the sandbox, and whether with a user namespace of its own.
const MARK: &str = "WIREDOUBLE_SANDBOX";
const OWN_USERS: &str = "own-users";
const HOST_USERS: &str = "host-users";

/// Syscalls that reach past the namespaces: syslog, the kernel's keys, perf, BPF, and io_uring,
/// which could make a socket unseen.
const DENIED: [u32; 7] = [103, 248, 249, 250, 298, 321, 425];

pub(super) fn command(program: &Path) -> io::Result<Command> {
    let mut bwrap = Command::new("bwrap");
    bwrap.args(["--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts"]);
    bwrap.arg("--unshare-cgroup-try");
    bwrap.args(["--hostname", "guest", "--die-with-parent", "--new-session", "--cap-drop", "ALL"]);
    // A user namespace maps one id only, so real root does without: it can then change its ids.
    if rustix::process::geteuid().is_root() {
        bwrap.args(["--setenv", MARK, HOST_USERS]);
    } else {
        bwrap.args(["--unshare-user", "--uid", "0", "--gid", "0", "--setenv", MARK, OWN_USERS]);
    }
    for name in CAPABILITIES {
        bwrap.args(["--cap-add", &format!("CAP_{name}")]);
    }
    add_tree(&mut bwrap);
    let agent = format!("{ASIDE}/agent");
    bwrap.args(["--dev", ASIDE, "--ro-bind"]).arg(program).args([&agent, "--remount-ro", ASIDE]);
    bwrap.args(["--proc", "/proc", "--remount-ro", "/proc", "--chdir", "/"]);
    let (filter, mut writer) = io::pipe()?;
    writer.write_all(&seccomp_filter())?;
    // Standard output is the one further descriptor that can be handed over without `unsafe`.
    bwrap.stdout(filter).args(["--seccomp", "1", &agent, SUBCOMMAND]);
    Ok(bwrap)
}

/// Whether the guest sees the folder in which `path` lies. The runner keeps its sockets out of it.
#[doc(hidden)]
pub fn shares(path: &Path) -> bool {
    let folder = std::path::absolute(path).and_then(|it| it.with_file_name("").canonicalize());
    let mut shared = READ_ONLY.iter().chain(&PROGRAM_FOLDERS);
    folder.is_ok_and(|folder| shared.any(|top| folder.starts_with(top)))
}

fn add_tree(bwrap: &mut Command) {
    for (path, mode) in [("/", 0o755)].into_iter().chain(MOUNTS) {
        bwrap.args(["--perms", &format!("{mode:04o}"), "--size", MOUNT_SIZE, "--tmpfs", path]);
    }
    for (path, mode) in FOLDERS {
        bwrap.args(["--perms", &format!("{mode:04o}"), "--dir", path]);
    }
    for path in READ_ONLY {
        bwrap.args(["--ro-bind-try", path, path]);
    }
    for path in PROGRAM_FOLDERS {
        match std::fs::read_link(path) {
            Ok(target) => bwrap.arg("--symlink").arg(target).arg(path),
            Err(_) => bwrap.args(["--ro-bind-try", path, path]),
        };
    }
    for path in DEVICES {
        bwrap.args(["--dev-bind", path, path]);
    }
    for (path, target) in LINKS {
        bwrap.args(["--symlink", target, path]);
    }
}

/// What bubblewrap cannot set up, done by the guest. An unconfined guest is left as it is.
pub(super) fn finish_inside() -> io::Result<()> {
    let Some(mark) = std::env::var_os(MARK) else { return Ok(()) };
    for (path, contents) in FILES {
        std::fs::File::create_new(path)?.write_all(contents.as_bytes())?;
    }
    lower_limit(Resource::Data, PROCESS_MEMORY)?;
    // Anywhere else, the same user's processes on the host would count against the limit.
    if mark == OWN_USERS && counts_processes_by_namespace() {
        lower_limit(Resource::Nproc, MOST_PROCESSES)?;
    }
    Ok(())
}

fn counts_processes_by_namespace() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let version = release.split(['.', '-']).map_while(|part| part.parse::<u32>().ok());
    version.ge([5, 14])
}

/// Lowers the hard limit too, which the guest lacks the capability to raise.
fn lower_limit(resource: Resource, most: u64) -> io::Result<()> {
    let limit = Some(rustix::process::getrlimit(resource).current.unwrap_or(most).min(most));
    Ok(rustix::process::setrlimit(resource, Rlimit { current: limit, maximum: limit })?)
}

/// One instruction of classic BPF. A jump skips so many instructions.
struct Instruction {
    code: u16,
    skip_if_true: u8,
    skip_if_false: u8,
    value: u32,
}

impl Instruction {
    const LOAD: u16 = 0x20;
    const IF_EQUAL: u16 = 0x15;
    const IF_AT_LEAST: u16 = 0x35;
    const RETURN: u16 = 0x06;

    fn new(code: u16, value: u32) -> Self {
        Self { code, skip_if_true: 0, skip_if_false: 0, value }
    }

    /// Runs the next `count` instructions only if the comparison holds.
    fn guarding(self, count: u8) -> Self {
        Self { skip_if_false: count, ..self }
    }

    /// Runs the next instruction only if the comparison fails.
    fn or_else(self) -> Self {
        Self { skip_if_true: 1, ..self }
    }

    fn encode(self) -> Vec<u8> {
        let skips = [self.skip_if_true, self.skip_if_false];
        [&self.code.to_ne_bytes()[..], &skips, &self.value.to_ne_bytes()].concat()
    }
}

/// vsock belongs to no network namespace, so only a filter keeps the guest from it.
fn seccomp_filter() -> Vec<u8> {
    // Offsets in a `struct seccomp_data`.
    const NUMBER: u32 = 0;
    const ARCHITECTURE: u32 = 4;
    const FIRST_ARGUMENT: u32 = 16;

    const X86_64: u32 = 0xc000_003e;
    const FIRST_X32_CALL: u32 = 0x4000_0000;
    const SOCKET: u32 = 41;

    let load = |offset| Instruction::new(Instruction::LOAD, offset);
    let equals = |value| Instruction::new(Instruction::IF_EQUAL, value);
    let at_least = |value| Instruction::new(Instruction::IF_AT_LEAST, value);
    let decide = |verdict| Instruction::new(Instruction::RETURN, verdict);
    let fail = |errno: i32| decide(libc::SECCOMP_RET_ERRNO | errno.cast_unsigned());

    // The 32-bit and x32 calls have other numbers, which would slip past the checks below.
    let mut program = vec![load(ARCHITECTURE), equals(X86_64).or_else(), fail(libc::ENOSYS)];
    program.extend([load(NUMBER), at_least(FIRST_X32_CALL).guarding(1), fail(libc::ENOSYS)]);
    for call in DENIED {
        program.extend([equals(call).guarding(1), fail(libc::EPERM)]);
    }
    program.extend([
        equals(SOCKET).guarding(3),
        load(FIRST_ARGUMENT),
        equals(libc::AF_VSOCK as u32).guarding(1),
        fail(libc::EAFNOSUPPORT),
    ]);
    program.push(decide(libc::SECCOMP_RET_ALLOW));
    program.into_iter().flat_map(Instruction::encode).collect()
}
