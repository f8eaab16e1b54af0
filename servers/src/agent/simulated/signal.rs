//! Signals: their names, and what each process does on getting one.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::kernel::{Pid, SIGKILL};

pub(super) const SIGINT: i32 = 2;
pub(super) const SIGQUIT: i32 = 3;
pub(super) const SIGPIPE: i32 = 13;
pub(super) const SIGTERM: i32 = 15;
const SIGCHLD: i32 = 17;
const SIGCONT: i32 = 18;
const SIGSTOP: i32 = 19;
const SIGTTOU: i32 = 22;
const SIGURG: i32 = 23;
const SIGWINCH: i32 = 28;

/// Every number that may be sent. 0 only asks whether the process is there.
pub(super) const NUMBERS: RangeInclusive<i32> = 0..=64;

/// By number. `EXIT` is the shell's name for 0.
pub(super) const NAMES: [&str; 32] = [
    "EXIT", "HUP", "INT", "QUIT", "ILL", "TRAP", "ABRT", "BUS", "FPE", "KILL", "USR1", "SEGV",
    "USR2", "PIPE", "ALRM", "TERM", "STKFLT", "CHLD", "CONT", "STOP", "TSTP", "TTIN", "TTOU",
    "URG", "XCPU", "XFSZ", "VTALRM", "PROF", "WINCH", "IO", "PWR", "SYS",
];

pub(super) fn parse(text: &[u8]) -> Option<i32> {
    let text = str::from_utf8(text).ok()?;
    // dash takes a name in any case, but not with `SIG` before it.
    let named = NAMES.iter().position(|name| name.eq_ignore_ascii_case(text));
    text.parse().ok().filter(|number| NUMBERS.contains(number)).or(named.map(|at| at as i32))
}

pub(super) fn stops(signal: i32) -> bool {
    (SIGSTOP..=SIGTTOU).contains(&signal)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Disposition {
    Ignored,
    Caught { is_pending: bool },
}

#[derive(Default)]
pub(super) struct Signals {
    dispositions: BTreeMap<(Pid, i32), Disposition>,
}

impl Signals {
    pub(super) fn set(&mut self, pid: Pid, signal: i32, disposition: Option<Disposition>) {
        // SIGKILL can be neither caught nor ignored.
        match disposition.filter(|_| signal != SIGKILL) {
            Some(disposition) => self.dispositions.insert((pid, signal), disposition),
            None => self.dispositions.remove(&(pid, signal)),
        };
    }

    pub(super) fn is_ignored(&self, pid: Pid, signal: i32) -> bool {
        self.dispositions.get(&(pid, signal)) == Some(&Disposition::Ignored)
    }

    pub(super) fn is_fatal(&self, pid: Pid, signal: i32) -> bool {
        let is_harmless = matches!(signal, 0 | SIGCHLD | SIGCONT | SIGURG | SIGWINCH);
        !is_harmless && !self.dispositions.contains_key(&(pid, signal))
    }

    /// Marks a caught signal as waiting for its trap.
    pub(super) fn raise(&mut self, pid: Pid, signal: i32) {
        if let Some(Disposition::Caught { is_pending }) = self.dispositions.get_mut(&(pid, signal))
        {
            *is_pending = true;
        }
    }

    pub(super) fn pending(&self, pid: Pid) -> Option<i32> {
        let mut all = self.of(pid);
        all.find_map(|(signal, how)| {
            (how == Disposition::Caught { is_pending: true }).then_some(signal)
        })
    }

    /// A child ignores what its parent ignores.
    pub(super) fn inherit(&mut self, parent: Pid, child: Pid) {
        for (signal, how) in self.of(parent).collect::<Vec<_>>() {
            if how == Disposition::Ignored {
                self.dispositions.insert((child, signal), how);
            }
        }
    }

    /// As after execve(2): what was caught is no longer, and what was ignored stays so.
    pub(super) fn stop_catching(&mut self, pid: Pid) {
        let is_caught = |_: &_, how: &mut _| *how != Disposition::Ignored;
        self.dispositions.extract_if((pid, 0)..(pid + 1, 0), is_caught).for_each(drop);
    }

    /// Drops all that is known of a process that has ended.
    pub(super) fn forget(&mut self, pid: Pid) {
        self.dispositions.extract_if((pid, 0)..(pid + 1, 0), |_, _| true).for_each(drop);
    }

    fn of(&self, pid: Pid) -> impl Iterator<Item = (i32, Disposition)> {
        self.dispositions.range((pid, 0)..(pid + 1, 0)).map(|((_, signal), how)| (*signal, *how))
    }
}
