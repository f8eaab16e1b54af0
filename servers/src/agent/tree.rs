//! The folders and files with which both guests start.

/// The file systems mounted on the root's, with their modes. Parents come first.
pub(super) const MOUNTS: [(&str, u32); 4] =
    [("/dev", 0o755), ("/dev/shm", 0o1777), ("/run", 0o755), ("/tmp", 0o1777)];

/// The folders of the root's own file system, with their modes.
pub(super) const FOLDERS: [(&str, u32); 7] = [
    ("/etc", 0o755),
    ("/home", 0o755),
    ("/mnt", 0o755),
    ("/root", 0o700),
    ("/var", 0o755),
    ("/var/log", 0o755),
    ("/var/tmp", 0o1777),
];

/// Each is a link to the folder of its name in `/usr`, unless the native guest's host differs.
pub(super) const PROGRAM_FOLDERS: [&str; 4] = ["/bin", "/lib", "/lib64", "/sbin"];

pub(super) const FILES: [(&str, &str); 3] = [
    ("/etc/hostname", "guest\n"),
    ("/etc/passwd", "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/:/bin/false\n"),
    ("/etc/group", "root:x:0:\nnogroup:x:65534:\n"),
];
