//! Redirections, and the plumbing between processes.

use super::syntax::{Redirect, RedirectKind};
use super::{Shell, Stop};
use crate::agent::Errno;
use crate::agent::simulated::kernel::{AT_CWD, Fd, Kind, Pid, Sys, flags};

/// The shell keeps its own descriptors from here up, where no script can name them.
const FIRST_PRIVATE: Fd = 10;

/// Each descriptor that was replaced, with a copy of what it was if it was open.
pub(super) type Replaced = Vec<(Fd, Option<Fd>)>;

impl Shell {
    /// Says whether all of `redirects` could be made. Either way `replaced` is to be undone.
    pub(super) async fn redirect(
        &mut self,
        redirects: &[Redirect],
        replaced: &mut Replaced,
    ) -> Result<bool, Stop> {
        for Redirect { fd, kind, target } in redirects {
            self.line = target.line;
            let target = self.expand_string(target).await?;
            self.process.charge(target.len())?;
            if replaced.iter().all(|(other, _)| other != fd) {
                let copy = self.process.sys(|sys| sys.duplicate(*fd, FIRST_PRIVATE, true));
                replaced.push((*fd, copy.ok()));
            }
            let shown = String::from_utf8_lossy(&target[..target.len().min(4096)]);
            let outcome = match (kind, &*target) {
                (RedirectKind::Duplicate, b"-") => {
                    self.process.sys(|sys| sys.close(*fd)).or(Ok(()))
                }
                (RedirectKind::Duplicate, [digit @ b'0'..=b'9']) => (self.process)
                    .sys(|sys| sys.duplicate_to((digit - b'0').into(), *fd, false).map(drop))
                    .map_err(|errno| format!("{shown}: {errno}")),
                (RedirectKind::Duplicate, _) => {
                    return self.abort("Syntax error: Bad fd number".into()).await;
                }
                (RedirectKind::HereDocument, text) => {
                    let [reader, writer] = self.pipe(text.len()).await?;
                    let written = self.process.write(writer, text).await?;
                    self.close(writer);
                    written
                        .and(self.process.sys(|sys| sys.renumber(reader, *fd)))
                        .map_err(|e| e.to_string())
                }
                _ => self.open(&target, *kind, *fd).map_err(|errno| match (kind, errno) {
                    (RedirectKind::Read, Errno::ENOENT | Errno::ENOTDIR) => {
                        format!("cannot open {shown}: No such file")
                    }
                    (RedirectKind::Read, _) => format!("cannot open {shown}: {errno}"),
                    (_, Errno::ENOENT | Errno::ENOTDIR) => {
                        format!("cannot create {shown}: Directory nonexistent")
                    }
                    _ => format!("cannot create {shown}: {errno}"),
                }),
            };
            if let Err(complaint) = outcome {
                return self.complain(complaint).await.map(|()| false);
            }
        }
        Ok(true)
    }

    fn open(&self, path: &[u8], kind: RedirectKind, as_fd: Fd) -> Result<(), Errno> {
        let how = match kind {
            RedirectKind::Read => flags::READ_ONLY,
            RedirectKind::Append => flags::WRITE_ONLY | flags::CREATE | flags::APPEND,
            RedirectKind::ReadWrite => flags::READ_WRITE | flags::CREATE,
            _ => flags::REPLACE,
        };
        let spares_files = kind == RedirectKind::Write && self.has_option(b'C');
        self.process.sys(|sys| {
            let is_file = || sys.stat_path(path, true).is_ok_and(|stat| stat.kind == Kind::File);
            Errno::EEXIST.when(spares_files && is_file())?;
            let fd = sys.open(AT_CWD, path, how, 0o666)?;
            sys.renumber(fd, as_fd)
        })
    }

    pub(super) fn undo(&self, replaced: Replaced) {
        for (fd, copy) in replaced.into_iter().rev() {
            let _ = self.process.sys(|sys| match copy {
                Some(copy) => sys.renumber(copy, fd),
                None => sys.close(fd),
            });
        }
    }

    pub(super) fn close(&self, fd: Fd) {
        let _ = self.process.sys(|sys| sys.close(fd));
    }

    pub(super) async fn pipe(&mut self, capacity: usize) -> Result<[Fd; 2], Stop> {
        match self.process.sys(|sys| sys.pipe(capacity, 0)) {
            Ok(ends) => Ok(ends),
            Err(_) => self.abort("Pipe call failed".into()).await,
        }
    }

    /// Rearranges the descriptors of a child that has not yet run.
    pub(super) fn plumb(&self, child: Pid, change: impl FnOnce(&mut Sys<'_>) -> Result<(), Errno>) {
        let _ = change(&mut self.process.world().kernel.sys(child));
    }
}
