//! Processes and threads.

use std::collections::BTreeMap;

use super::descriptor::Descriptor;
use super::{Credentials, Fd, Ino, Kernel, Sys};
use crate::agent::Errno;

pub(in crate::agent) type Pid = i32;

pub(in crate::agent) const SIGKILL: i32 = 9;

/// How many processes and threads may exist at once.
const THREAD_LIMIT: usize = 512;

const LARGEST_PID: Pid = 4_194_304;

/// What the threads of a process share.
#[derive(Clone, Default)]
pub(super) struct Process {
    pub(super) descriptors: BTreeMap<Fd, Descriptor>,
    pub(super) cwd: Ino,
    pub(super) umask: u32,
    pub(super) parent: Pid,
    pub(super) threads: usize,
    pub(super) stage: Option<Stage>,
}

#[derive(Clone)]
pub(super) struct Thread {
    pub(super) pid: Pid,
    pub(super) credentials: Credentials,
}

/// A pipeline and one of its commands, each known by its first process.
pub(super) type Stage = (Pid, Pid);

/// A process that has ended, until its parent collects the status.
pub(super) struct Zombie {
    parent: Pid,
    status: i32,
}

impl Kernel {
    pub(in crate::agent) fn pid_of(&self, tid: Pid) -> Option<Pid> {
        self.threads.get(&tid).map(|thread| thread.pid)
    }

    /// Ends a thread, and with its last thread a process.
    pub(in crate::agent) fn exit(&mut self, tid: Pid, status: i32) {
        let Some(Thread { pid, .. }) = self.threads.remove(&tid) else { return };
        if let Some(process) = self.processes.get_mut(&pid) {
            process.threads -= 1;
        }
        self.changes += 1;
        if self.processes.get(&pid).is_some_and(|process| process.threads == 0)
            && let Some(process) = self.processes.remove(&pid)
        {
            for descriptor in process.descriptors.into_values() {
                self.unshare(descriptor);
            }
            self.files.release(process.cwd);
            // Nobody adopts orphans here, so a status is kept only while the parent lives.
            self.zombies.retain(|_, zombie| zombie.parent != pid);
            if self.processes.contains_key(&process.parent) {
                self.zombies.insert(pid, Zombie { parent: process.parent, status });
            }
        }
    }

    /// Collects the status of a process that has ended.
    pub(in crate::agent) fn reap(&mut self, pid: Pid) -> Option<i32> {
        self.zombies.remove(&pid).map(|zombie| zombie.status)
    }

    /// `ancestor`, and every process that it started or they did.
    pub(in crate::agent) fn descendants(&self, ancestor: Pid) -> Vec<Pid> {
        let lineage = |pid: Pid| {
            let parent = |pid: &Pid| self.processes.get(pid).map(|process| process.parent);
            // Once pids are used again, the line of parents can run in a circle.
            std::iter::successors(Some(pid), parent).take(THREAD_LIMIT)
        };
        let all = self.processes.keys().copied();
        all.filter(|pid| lineage(*pid).any(|at| at == ancestor)).collect()
    }

    fn next_pid(&mut self) -> Result<Pid, Errno> {
        Errno::EAGAIN.when(self.threads.len() >= THREAD_LIMIT)?;
        loop {
            self.last_pid = self.last_pid % LARGEST_PID + 1;
            let pid = self.last_pid;
            let is_taken = self.threads.contains_key(&pid) || self.processes.contains_key(&pid);
            if !is_taken && !self.zombies.contains_key(&pid) {
                return Ok(pid);
            }
        }
    }
}

const ALIVE: &str = "only a living thread is given a Sys";

impl Sys<'_> {
    pub(super) fn thread(&self) -> &Thread {
        self.kernel.threads.get(&self.tid).expect(ALIVE)
    }

    pub(super) fn thread_mut(&mut self) -> &mut Thread {
        self.kernel.threads.get_mut(&self.tid).expect(ALIVE)
    }

    pub(super) fn process(&self) -> &Process {
        self.kernel.processes.get(&self.pid()).expect(ALIVE)
    }

    pub(super) fn process_mut(&mut self) -> &mut Process {
        self.kernel.processes.get_mut(&self.pid()).expect(ALIVE)
    }

    pub(in crate::agent) fn pid(&self) -> Pid {
        self.thread().pid
    }

    pub(in crate::agent) fn parent(&self) -> Pid {
        self.process().parent
    }

    pub(in crate::agent) fn umask(&self) -> u32 {
        self.process().umask
    }

    /// Gives the mask that it replaces.
    pub(in crate::agent) fn set_umask(&mut self, mask: u32) -> u32 {
        std::mem::replace(&mut self.process_mut().umask, mask & 0o777)
    }

    pub(in crate::agent) fn fork(&mut self) -> Result<Pid, Errno> {
        let pid = self.kernel.next_pid()?;
        let process = Process { parent: self.pid(), threads: 1, ..self.process().clone() };
        let thread = Thread { pid, ..self.thread().clone() };
        for descriptor in process.descriptors.values() {
            self.kernel.share(*descriptor);
        }
        self.kernel.files[process.cwd].holds += 1;
        self.kernel.processes.insert(pid, process);
        self.kernel.threads.insert(pid, thread);
        Ok(pid)
    }

    pub(in crate::agent) fn join_pipeline(&mut self, pipeline: Pid) {
        self.process_mut().stage = Some((pipeline, self.tid));
    }

    pub(in crate::agent) fn start_thread(&mut self) -> Result<Pid, Errno> {
        let tid = self.kernel.next_pid()?;
        self.process_mut().threads += 1;
        self.kernel.threads.insert(tid, self.thread().clone());
        Ok(tid)
    }

    /// What execve(2) does to the descriptors.
    pub(in crate::agent) fn close_for_exec(&mut self) {
        let table = &mut self.process_mut().descriptors;
        let closed: Vec<_> = table.extract_if(.., |_, open| open.closes_on_exec).collect();
        for (_, descriptor) in closed {
            self.kernel.unshare(descriptor);
        }
    }

    /// Whether this thread may send `pid` a signal.
    pub(in crate::agent) fn check_signal(&self, pid: Pid) -> Result<(), Errno> {
        let target = self.kernel.threads.get(&pid).ok_or(Errno::ESRCH)?.credentials.user;
        let me = self.credentials();
        let is_mine = |id| id == target.real || id == target.saved;
        Errno::EPERM.when(!me.is_root() && !is_mine(me.user.real) && !is_mine(me.user.effective))
    }
}
