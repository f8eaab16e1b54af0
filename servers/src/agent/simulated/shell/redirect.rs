//! Redirections, and the plumbing between processes.

use super::syntax::{Redirect, RedirectKind};
use super::{Shell, Stop};
use crate::agent::Errno;
use crate::agent::simulated::kernel::{AT_CWD, Fd, Kind, Pid, Sys, flags};

/// The shell keeps its own descriptors from here up, where no script can name them.
const FIRST_PRIVATE: Fd = 10;

/// A descriptor that a redirection has changed.
pub(super) struct Replacement {
    pub(super) fd: Fd,
    /// A private copy of what it was, unless it was closed.
    pub(super) former: Option<Fd>,
}

pub(super) type Replaced = Vec<Replacement>;

impl Shell {
    /// Says whether all of `redirects` could be made. Either way `replaced` is to be undone.
    pub(super) async fn redirect(
        &mut self,
        redirects: &[Redirect],
        replaced: &mut Replaced,
    ) -> Result<bool, Stop> {
        for Redirect { fd, kind, target } in redirects {
            let target = match self.expand_string(target).await {
                // To dash, this is a failure of the redirection, which the shell may outlive.
                Err(Stop::Failed(_)) if *kind == RedirectKind::HereDocument => return Ok(false),
                expanded => expanded?,
            };
            self.process.charge(target.len())?;
            if replaced.iter().all(|earlier| earlier.fd != *fd) {
                let copy = self.process.sys(|sys| sys.duplicate(*fd, FIRST_PRIVATE, true));
                replaced.push(Replacement { fd: *fd, former: copy.ok() });
            }
            let shown = String::from_utf8_lossy(&target[..target.len().min(4096)]);
            let outcome = match (kind, &*target) {
                (RedirectKind::Duplicate, b"-") => {
                    self.close(*fd);
                    Ok(())
                }
                (RedirectKind::Duplicate, [digit]) if Fd::from(*digit) - Fd::from(b'0') == *fd => {
                    Ok(())
                }
                (RedirectKind::Duplicate, [digit @ b'0'..=b'9']) => {
                    let source = Fd::from(digit - b'0');
                    match self.process.sys(|sys| sys.duplicate_to(source, *fd, false)) {
                        Ok(_) => Ok(()),
                        Err(errno) => {
                            // dash has already closed it, so `2>&7` fails without a word.
                            self.close(*fd);
                            Err(format!("{shown}: {errno}"))
                        }
                    }
                }
                (RedirectKind::Duplicate, _) => {
                    self.line = self.lines_read;
                    return self.abort("Syntax error: Bad fd number".into()).await;
                }
                (RedirectKind::HereDocument, text) => {
                    // Nobody reads yet, so the pipe must hold all of it.
                    let [reader, writer] = self.pipe(text.len()).await?;
                    let written = self.process.write(writer, text).await?;
                    self.close(writer);
                    written
                        .and(self.process.sys(|sys| sys.renumber(reader, *fd)))
                        .map_err(|e| e.to_string())
                }
                // dash has words of its own for a path that is not there.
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
                self.complain(complaint).await?;
                return Ok(false);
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
        // `set -C` protects only regular files, so `>/dev/null` still works.
        let spares_files = kind == RedirectKind::Write && self.has_option(b'C');
        self.process.sys(|sys| {
            let is_file = || sys.stat_path(path, true).is_ok_and(|stat| stat.kind == Kind::File);
            Errno::EEXIST.when(spares_files && is_file())?;
            let fd = sys.open(AT_CWD, path, how, 0o666)?;
            sys.renumber(fd, as_fd)
        })
    }

    pub(super) fn undo(&self, replaced: Replaced) {
        for Replacement { fd, former } in replaced.into_iter().rev() {
            let _ = self.process.sys(|sys| match former {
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
