//! Seeded file and descriptor operations give the same on the simulated guest and the real kernel.
//!
//! The operations are a fixed, harmless set, on relative names inside the sandbox's own /tmp.
#![cfg(feature = "agent")]

use rstest::rstest;
use wiredouble::agent::wire::{Syscall, WorkerKind};
use wiredouble::agent::{Agent, Client, Errno, Returned, sysno::*};
use wiredouble::model::Rng;

const NAMES: [&str; 14] =
    ["a", "b", "c", "d", "d/a", "d/e", "d/e/a", "a/", "d/", "d/.", "d/e/..", "b/a", ".", ""];
const AT_CWD: i64 = -100;
const NON_BLOCKING: i64 = 0o4000;
const NO_FOLDER: i64 = -Errno::ENOTDIR.0 as i64;
const NOT_EMPTY: i64 = -Errno::ENOTEMPTY.0 as i64;

fn operation(rng: &mut Rng) -> Syscall {
    let (path, other) = (*rng.pick(&NAMES), *rng.pick(&NAMES));
    let (fd, second, size) = (3 + rng.below(7) as i64, 3 + rng.below(7) as i64, rng.below(12));
    let mode = *rng.pick(&[0o777, 0o755, 0o644, 0o600, 0o500, 0o1777, 0o2775, 0]);
    let how = [0o100, 0o100, 0o200, 0o1000, 0o2000, 0o200000, 0o400000, 0o2000000];
    let how = how.into_iter().filter(|_| rng.chance(1, 4)).fold(0, |all, flag| all | flag);
    let (offset, id) = (rng.below(24) as i64 - 3, *rng.pick(&[-1, 0, 1000]));
    let call = Syscall::new;
    match rng.below(32) {
        0..=4 => call(OPEN).path(path).arg(how | rng.below(3) as i64).arg(mode),
        5 => call(CLOSE).arg(fd),
        6 => call(DUP).arg(fd),
        7 => call(CREAT).path(path).arg(mode),
        8 | 9 => call(READ).arg(fd).buffer(vec![0; size]).arg(size as i64),
        10 | 11 => call(WRITE).arg(fd).buffer(rng.bytes(size)).arg(size as i64),
        12 => call(PREAD64).arg(fd).buffer(vec![0; size]).arg(size as i64).arg(offset),
        13 => call(PWRITE64).arg(fd).buffer(rng.bytes(size)).arg(size as i64).arg(offset),
        14 => call(LSEEK).arg(fd).arg(offset).arg(*rng.pick(&[0, 1, 2, 9])),
        15 => call(DUP2).arg(fd).arg(second),
        16 => call(FCNTL)
            .arg(fd)
            .arg(*rng.pick(&[1, 2, 3, 4]))
            .arg(how & 0o2000 | NON_BLOCKING | id & 1),
        17 => call(FTRUNCATE).arg(fd).arg(offset),
        18 => call(TRUNCATE).path(path).arg(offset),
        19 | 20 => call(MKDIR).path(path).arg(mode),
        21 => call(RMDIR).path(path),
        22 => call(UNLINK).path(path),
        23 => call(RENAMEAT2).arg(AT_CWD).path(path).arg(AT_CWD).path(other).arg(id & 1),
        24 => call(SYMLINK).path(*rng.pick(&["a", "b", "d", "e", "a/"])).path(path),
        25 => call(READLINK).path(path).buffer([0; 8]).arg(size.min(8) as i64),
        26 => call(*rng.pick(&[STAT, LSTAT])).path(path).buffer([0; 144]),
        27 => call(FSTAT).arg(fd).buffer([0; 144]),
        28 => call(CHMOD).path(*rng.pick(&NAMES[..9])).arg(mode),
        29 => call(CHOWN).path(*rng.pick(&NAMES[..9])).arg(id).arg(*rng.pick(&[-1, 0, 1000])),
        30 => call(ACCESS).path(path).arg(rng.below(8) as i64),
        _ => match rng.below(3) {
            0 => call(PIPE2).buffer([0; 8]).arg(NON_BLOCKING),
            1 => call(OPENAT).arg(fd).path(*rng.pick(&["a", "e"])).arg(how).arg(mode),
            _ => call(LINK).path(path).path(other),
        },
    }
}

/// Of a `struct stat`, only the links, mode, owner and size are the same on two machines.
fn comparable(returned: Returned) -> (i64, Vec<Vec<u8>>) {
    let kept = |data: &[u8]| {
        if data.len() == 144 { [&data[16..36], &data[48..56]].concat() } else { data.into() }
    };
    (returned.value, returned.buffers.iter().map(|data| kept(data)).collect())
}

/// A file cannot take the place of a folder above it, nor have a name that ends in a slash. Where a
/// rename has both mistakes, Linux 6.18 and the simulated guest name the slash, and Linux 7.3 the folder.
fn kernel_names_the_folder() -> bool {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("file");
    std::fs::write(&file, "").unwrap();
    let refusal = std::fs::rename(file, folder.path().join("")).unwrap_err();
    refusal.kind() == std::io::ErrorKind::DirectoryNotEmpty
}

fn renames_with_a_slash(call: &Syscall) -> bool {
    call.number == RENAMEAT2 && call.buffers.iter().any(|path| path.data.ends_with(b"/\0"))
}

/// Root, and a thread that shares its descriptors and is not.
fn users(agent: &Agent) -> [Client; 2] {
    let mut root = Client::connect(agent.endpoint()).unwrap();
    root.exec("umask 0; mkdir -p /tmp/tree/d/e; cd /tmp/tree; seq 9 | tee a b d/a").unwrap();
    assert_eq!(root.syscall(Syscall::new(CHDIR).path("/tmp/tree")).unwrap().value, 0);
    for name in ["a", "b", "d/a", "a"] {
        assert!(root.syscall(Syscall::new(OPEN).path(name).arg(2)).unwrap().value > 2);
    }
    let mut user = root.spawn_worker(WorkerKind::Thread).unwrap();
    for number in [SETGID, SETUID] {
        assert_eq!(user.syscall(Syscall::new(number).arg(1000)).unwrap().value, 0);
    }
    [root, user]
}

#[rstest]
#[ignore = "needs root and bubblewrap"]
fn the_simulated_guest_equals_the_kernel() {
    let (mut total, mut succeeded) = (0, 0);
    let names_the_folder = kernel_names_the_folder();
    for seed in 0..100 {
        let (real, simulated) =
            (wiredouble_live::agent::native().unwrap(), Agent::start().unwrap());
        let (mut real, mut simulated) = (users(&real), users(&simulated));
        let mut rng = Rng::seeded(seed);
        for step in 0..300 {
            let call = operation(&mut rng);
            // What others may link, or open in a sticky folder, depends on the host's sysctls.
            let who = usize::from(rng.chance(1, 3) && call.number != LINK);
            let [mut expected, actual] = [&mut real[who], &mut simulated[who]]
                .map(|to| comparable(to.syscall(call.clone()).unwrap()));
            let errors = (expected.0, actual.0);
            if names_the_folder && renames_with_a_slash(&call) && errors == (NOT_EMPTY, NO_FOLDER) {
                expected.0 = NO_FOLDER;
            }
            assert_eq!(actual, expected, "seed {seed}, step {step}, user {who}: {call:?}");
            (total, succeeded) = (total + 1, succeeded + usize::from(expected.0 >= 0));
        }
    }
    println!("{total} operations, of which {succeeded} succeeded");
    assert!(succeeded * 5 > total, "too few operations get as far as succeeding");
}
