//! Reads a file or standard input, by chunks or by lines.

use super::{Process, Stop, lossy, named, quoted};
use crate::agent::Errno;
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::{AT_CWD, Fd, Kind, SEEK_CUR, flags};
use crate::agent::simulated::process::CHUNK;

#[derive(Default)]
pub(in crate::agent) struct Input {
    fd: Fd,
    path: Vec<u8>,
    pub(super) has_failed: bool,
    buffer: Vec<u8>,
    consumed: usize,
    is_over: bool,
}

impl Input {
    pub(in crate::agent) fn standard() -> Self {
        Self { path: b"-".into(), ..Self::default() }
    }

    /// `-` is standard input.
    pub(in crate::agent) fn open(process: &Process, path: &[u8]) -> Result<Self, Errno> {
        if path == b"-" {
            return Ok(Self::standard());
        }
        let how = flags::READ_ONLY | flags::CLOSE_ON_EXEC;
        let fd = process.sys(|sys| sys.open(AT_CWD, path, how, 0))?;
        Ok(Self { fd, path: path.into(), ..Self::standard() })
    }

    pub(super) async fn open_or_complain(
        process: &mut Process,
        path: &[u8],
    ) -> Result<Option<Self>, Stop> {
        process.step(path.len() * 16).await?;
        let errno = match Self::open(process, path) {
            Ok(input) if input.is_output(process) && process.program() != "cat" => {
                return Err(process.lacks("of its own output"));
            }
            Ok(input) => return Ok(Some(input)),
            Err(errno) => errno,
        };
        let file = match process.program() {
            "cp" | "head" | "tail" => format!("cannot open {} for reading", quoted(path)),
            "tac" => format!("failed to open {} for reading", quoted(path)),
            "rev" => format!("cannot open {}", lossy(path)),
            "sed" => format!("can't read {}", lossy(path)),
            "sort" => format!("cannot read: {}", named(path)),
            "cmp" => lossy(path).into(),
            _ => named(path),
        };
        process.complain(format!("{file}: {errno}")).await.map(|()| None)
    }

    /// Its size, if it is a regular file.
    pub(super) fn size(&self, process: &Process) -> Option<u64> {
        let stat = process.sys(|sys| sys.inode_of(self.fd).map(|inode| sys.stat(inode))).ok()?;
        (stat.kind == Kind::File).then_some(stat.size)
    }

    /// Whether it is the file that standard output goes to. Only grep minds an empty one.
    pub(super) fn is_output(&self, process: &Process) -> bool {
        self.size(process).is_some_and(|size| size > 0 || process.program() == "grep")
            && process.sys(|sys| sys.inode_of(self.fd) == sys.inode_of(1))
    }

    /// Up to `count` bytes, or `None` at the end, where the file is closed.
    pub(super) async fn some(
        &mut self,
        process: &mut Process,
        count: usize,
    ) -> Result<Option<Vec<u8>>, Stop> {
        if self.is_over {
            return Ok(None);
        }
        match process.read(self.fd, count).await? {
            Ok(data) if !data.is_empty() => return Ok(Some(data)),
            Ok(_) => {}
            Err(errno) => {
                self.has_failed = true;
                let path = if self.path == b"-" { b"standard input" } else { &self.path[..] };
                let file = match process.program() {
                    "head" | "tail" | "dd" => format!("error reading {}", quoted(path)),
                    "base64" | "tr" | "tee" => "read error".into(),
                    "sort" => format!("read failed: {}", named(&self.path)),
                    "grep" if self.path == b"-" => "(standard input)".into(),
                    "od" | "wc" => named(path),
                    "rev" | "sed" | "tac" | "uniq" => return Err(process.lacks("of a folder")),
                    _ => named(&self.path),
                };
                process.complain(format!("{file}: {errno}")).await?;
            }
        }
        self.close(process);
        Ok(None)
    }

    pub(super) async fn chunk(&mut self, process: &mut Process) -> Result<Option<Vec<u8>>, Stop> {
        self.some(process, CHUNK).await
    }

    /// Closes a file. Standard input instead gets back what was read ahead, for the next program.
    pub(super) fn close(&mut self, process: &Process) {
        let unused = (self.buffer.len() - self.consumed) as i64;
        if !std::mem::replace(&mut self.is_over, true) {
            if self.path == b"-" {
                // A pipe cannot seek, and loses what was read ahead.
                let _ = process.sys(|sys| sys.seek(0, -unused, SEEK_CUR));
            } else {
                let _ = process.sys(|sys| sys.close(self.fd));
            }
        }
    }

    pub(in crate::agent) async fn all(mut self, process: &mut Process) -> Result<Held, Stop> {
        let mut all = process.pool.hold(b"")?;
        while let Some(chunk) = self.chunk(process).await? {
            all.push(&chunk)?;
        }
        Ok(all)
    }

    /// What has been read and not yet taken as lines. It is empty only at the end.
    pub(super) async fn ahead(&mut self, process: &mut Process) -> Result<&[u8], Stop> {
        if self.consumed == self.buffer.len()
            && let Some(chunk) = self.chunk(process).await?
        {
            // Lines cost more than their bytes.
            process.charge(64 * chunk.iter().filter(|byte| **byte == b'\n').count())?;
            (self.buffer, self.consumed) = (chunk, 0);
        }
        Ok(&self.buffer[self.consumed..])
    }

    /// The next line, with its LF if it has one.
    pub(super) async fn line(&mut self, process: &mut Process) -> Result<Option<Held>, Stop> {
        let mut line = process.pool.hold(b"")?;
        while !line.ends_with(b"\n") {
            let mut pieces = self.ahead(process).await?.split_inclusive(|byte| *byte == b'\n');
            let Some(piece) = pieces.next() else { break };
            line.push(piece)?;
            self.consumed += piece.len();
        }
        Ok(Some(line).filter(|line| !line.is_empty()))
    }

    /// Some of standard input, never past an LF, so that the rest is left for whoever reads next.
    pub(in crate::agent) async fn unbuffered_line(process: &mut Process) -> Result<Vec<u8>, Stop> {
        let mut line = process.read(0, 1).await?.unwrap_or_default();
        // Bytes that are already there share one step, up to a few dozen.
        process.sys(|sys| {
            while line.last().is_some_and(|last| *last != b'\n')
                && line.len() < 32
                && let Ok([byte]) = sys.read(0, 1, None).as_deref()
            {
                line.push(*byte);
            }
        });
        Ok(line)
    }
}

pub(super) fn without_newline(line: &[u8]) -> &[u8] {
    line.strip_suffix(b"\n").unwrap_or(line)
}
