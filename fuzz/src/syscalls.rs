//! Syscalls whose arguments are likely to name something that the guest has.

use arbitrary::{Result, Unstructured};
use wiredouble::agent::sysno::FACCESSAT2;
use wiredouble::agent::wire::{Pointee, Syscall};

const PATHS: [&str; 12] = [
    "/",
    "/tmp",
    "/tmp/a",
    "/tmp/a/b",
    "/tmp/b",
    "a",
    "a/",
    ".",
    "..",
    "",
    "/dev/null",
    "/dev/zero",
];

const AT_FDCWD: i64 = -100;

const EDGES: [i64; 8] = [AT_FDCWD, -1, 0o102, 0o755, 1024, i32::MAX as i64, i64::MAX, i64::MIN];

fn integer(source: &mut Unstructured<'_>) -> Result<i64> {
    Ok(match source.int_in_range(0..=3)? {
        0 => source.int_in_range(0..=16)?,
        1 => *source.choose(&EDGES)?,
        2 => source.arbitrary::<u16>()?.into(),
        _ => source.arbitrary()?,
    })
}

fn add_argument(call: Syscall, source: &mut Unstructured<'_>) -> Result<Syscall> {
    Ok(match source.int_in_range(0..=7)? {
        0..=2 => call.arg(integer(source)?),
        3 | 4 => call.path(source.choose(&PATHS)?),
        5 => call.buffer([0; 256]),
        6 => call.buffer([integer(source)?, integer(source)?].map(i64::to_le_bytes).concat()),
        _ => {
            let segment = [0, integer(source)?].map(i64::to_le_bytes).concat();
            call.buffer(segment).pointer(0, Pointee::Output(source.int_in_range(0..=64)?))
        }
    })
}

pub(crate) fn syscall(bytes: &[u8]) -> Result<Syscall> {
    let source = &mut Unstructured::new(bytes);
    let mut call = Syscall::new(source.int_in_range(0..=FACCESSAT2)?);
    while call.args.len() < 6 && !source.is_empty() {
        call = add_argument(call, source)?;
    }
    Ok(call)
}
