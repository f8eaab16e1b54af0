//! What stubs and faults can aim at.

use crate::lexicon::{Lexicon, Slip};

/// Each request with the keys of its text form.
const KEYS: [(&str, &str); 12] = [
    ("exec", "command"),
    ("write_file", "path data"),
    ("read_file", "path"),
    ("shutdown", ""),
    ("syscall", "nr args buffer pointer"),
    ("ioctl", "fd cmd data"),
    ("exec_async", "command"),
    ("job_wait", "job timeout"),
    ("job_kill", "job"),
    ("ioctl_buf", "fd cmd data pointer"),
    ("spawn_worker", "flags"),
    ("syscall_ptr", "nr args buffer pointer"),
];

pub(super) const LEXICON: Lexicon = Lexicon {
    names: || KEYS.iter().map(|(name, _)| *name).collect(),
    judge_key,
    has_greeting: true,
    has_events: false,
    has_truncation: false,
};

fn judge_key(name: Option<&str>, key: &str, _: &[u8]) -> Option<Slip> {
    let name = name.filter(|name| KEYS.iter().any(|(known, _)| known == name));
    let rows = KEYS.iter().filter(|(known, _)| name.is_none_or(|name| name == *known));
    let mut known = Vec::from_iter(rows.flat_map(|(_, keys)| keys.split_whitespace()));
    known.sort_unstable();
    known.dedup();
    (!known.contains(&key)).then(|| Slip::of_key(name, key, &known))
}
