//! The command that starts the guest inside bubblewrap.

use std::io::{self, Write};
use std::path::Path;
use std::process::Command;

use super::SUBCOMMAND;

/// Enough for root to act as root on the guest's own files and processes, and no more.
const CAPABILITIES: [&str; 7] =
    ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "SETGID", "SETUID"];

const READ_ONLY: [&str; 9] = [
    "/usr",
    "/bin",
    "/sbin",
    "/lib",
    "/lib64",
    "/etc/alternatives",
    "/etc/group",
    "/etc/ld.so.cache",
    "/etc/passwd",
];

const PRIVATE: [(&str, &str); 4] =
    [("/tmp", "1777"), ("/root", "0700"), ("/run", "0755"), ("/var/tmp", "1777")];
const PRIVATE_SIZE: &str = "268435456";

/// Syscalls that reach past the namespaces: syslog, the kernel's keys, perf, BPF, and io_uring,
/// which could make a socket unseen.
const DENIED: [u32; 7] = [103, 248, 249, 250, 298, 321, 425];

pub(super) fn command(program: &Path) -> io::Result<Command> {
    let mut bwrap = Command::new("bwrap");
    bwrap.args(["--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts"]);
    bwrap.args(["--hostname", "guest", "--die-with-parent", "--new-session", "--cap-drop", "ALL"]);
    // A user namespace maps one id only, so real root does without: it can then change its ids.
    if !rustix::process::geteuid().is_root() {
        bwrap.args(["--unshare-user", "--uid", "0", "--gid", "0"]);
    }
    for name in CAPABILITIES {
        bwrap.args(["--cap-add", &format!("CAP_{name}")]);
    }
    bwrap.args(["--perms", "0755", "--dir", "/etc"]);
    for path in READ_ONLY {
        bwrap.args(["--ro-bind-try", path, path]);
    }
    for (path, mode) in PRIVATE {
        bwrap.args(["--perms", mode, "--size", PRIVATE_SIZE, "--tmpfs", path]);
    }
    bwrap.args(["--proc", "/proc", "--remount-ro", "/proc", "--dev", "/dev"]);
    bwrap.arg("--ro-bind").arg(program).args(["/run/agent", "--remount-ro", "/", "--chdir", "/"]);
    let (filter, mut writer) = io::pipe()?;
    writer.write_all(&seccomp_filter())?;
    // Standard output is the one further descriptor that can be handed over without `unsafe`.
    bwrap.stdout(filter).args(["--seccomp", "1", "/run/agent", SUBCOMMAND]);
    Ok(bwrap)
}

/// vsock belongs to no network namespace, so only a filter keeps the guest from it.
fn seccomp_filter() -> Vec<u8> {
    const LOAD: u16 = 0x20;
    const IF_EQUAL: u16 = 0x15;
    const IF_AT_LEAST: u16 = 0x35;
    const RETURN: u16 = 0x06;
    const X86_64: u32 = 0xc000_003e;
    const FIRST_X32_CALL: u32 = 0x4000_0000;
    const SOCKET: u32 = 41;
    let [number, architecture, first_argument] = [0, 4, 16].map(|offset| (LOAD, 0, 0, offset));
    let fail = |errno: i32| (RETURN, 0, 0, libc::SECCOMP_RET_ERRNO | errno.cast_unsigned());
    let mut program: Vec<(u16, u8, u8, u32)> =
        vec![architecture, (IF_EQUAL, 1, 0, X86_64), fail(libc::ENOSYS)];
    program.extend([number, (IF_AT_LEAST, 0, 1, FIRST_X32_CALL), fail(libc::ENOSYS)]);
    program.extend(DENIED.into_iter().flat_map(|call| [(IF_EQUAL, 0, 1, call), fail(libc::EPERM)]));
    program.extend([
        (IF_EQUAL, 0, 3, SOCKET),
        first_argument,
        (IF_EQUAL, 0, 1, libc::AF_VSOCK as u32),
    ]);
    program.extend([fail(libc::EAFNOSUPPORT), (RETURN, 0, 0, libc::SECCOMP_RET_ALLOW)]);
    let encode = |(code, yes, no, value): (u16, u8, u8, u32)| {
        [&code.to_ne_bytes()[..], &[yes, no], &value.to_ne_bytes()].concat()
    };
    program.into_iter().flat_map(encode).collect()
}
