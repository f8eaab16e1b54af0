//! Signals: their names, and what each process does on getting one.

use std::collections::BTreeMap;

use super::kernel::{Pid, SIGKILL};

pub(super) const SIGPIPE: i32 = 13;
pub(super) const SIGTERM: i32 = 15;

/// By number. `EXIT` is the shell's name for 0.
pub(super) const NAMES: [&str; 32] = [
    "EXIT", "HUP", "INT", "QUIT", "ILL", "TRAP", "ABRT", "BUS", "FPE", "KILL", "USR1", "SEGV",
    "USR2", "PIPE", "ALRM", "TERM", "STKFLT", "CHLD", "CONT", "STOP", "TSTP", "TTIN", "TTOU",
    "URG", "XCPU", "XFSZ", "VTALRM", "PROF", "WINCH", "IO", "PWR", "SYS",
];

pub(super) fn parse(text: &[u8]) -> Option<i32> {
    let text = str::from_utf8(text).ok()?;
    let named = NAMES.iter().position(|name| name.eq_ignore_ascii_case(text));
    text.parse().ok().filter(|number| (0..=64).contains(number)).or(named.map(|at| at as i32))
}

pub(super) fn stops(signal: i32) -> bool {
    (19..=22).contains(&signal)
}

/// How the shell reports a command that `signal` ended, if it does.
pub(super) fn obituary(signal: i32) -> Option<&'static str> {
    Some(match signal {
        1 => "Hangup",
        3 => "Quit",
        6 => "Aborted",
        SIGKILL => "Killed",
        10 => "User defined signal 1",
        11 => "Segmentation fault",
        12 => "User defined signal 2",
        14 => "Alarm clock",
        SIGTERM => "Terminated",
        _ => return None,
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Disposition {
    Ignored,
    Caught { is_pending: bool },
}

#[derive(Default)]
pub(super) struct Signals {
    /// Sent and not yet delivered.
    pub(super) sent: Vec<(Pid, i32)>,
    dispositions: BTreeMap<(Pid, i32), Disposition>,
}

impl Signals {
    pub(super) fn set(&mut self, pid: Pid, signal: i32, disposition: Option<Disposition>) {
        match disposition.filter(|_| signal != SIGKILL) {
            Some(disposition) => self.dispositions.insert((pid, signal), disposition),
            None => self.dispositions.remove(&(pid, signal)),
        };
    }

    pub(super) fn is_fatal(&self, pid: Pid, signal: i32) -> bool {
        let is_harmless = matches!(signal, 0 | 17 | 18 | 23 | 28);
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
        self.of(pid).find(|(_, how)| *how == Disposition::Caught { is_pending: true }).map(|s| s.0)
    }

    /// A child ignores what its parent ignores.
    pub(super) fn inherit(&mut self, parent: Pid, child: Pid) {
        let ignored: Vec<_> = self.of(parent).filter(|s| s.1 == Disposition::Ignored).collect();
        self.dispositions.extend(ignored.into_iter().map(|(signal, how)| ((child, signal), how)));
    }

    /// Drops the traps of a process that starts a program, or with `is_over` all that it had.
    pub(super) fn forget(&mut self, pid: Pid, is_over: bool) {
        let goes = |_: &_, how: &mut Disposition| is_over || *how != Disposition::Ignored;
        self.dispositions.extract_if((pid, 0)..(pid + 1, 0), goes).for_each(drop);
    }

    fn of(&self, pid: Pid) -> impl Iterator<Item = (i32, Disposition)> {
        self.dispositions.range((pid, 0)..(pid + 1, 0)).map(|((_, signal), how)| (*signal, *how))
    }
}
