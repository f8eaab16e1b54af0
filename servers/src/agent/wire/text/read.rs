//! Reads the text form.

use std::iter::{Enumerate, Peekable};
use std::str::{FromStr, Lines};

use bytes::Bytes;

use super::{ANSWER_NAMES, REQUEST_NAMES};
use crate::agent::wire::{
    Answer, Buffer, Error, IoctlBuf, MAX_PAYLOAD, Output, Pointee, Pointer, Request, Syscall,
    WorkerKind,
};
use crate::text::{Quoted, nearest, unquote};

struct Reader<'a> {
    lines: Peekable<Enumerate<Lines<'a>>>,
    line: usize,
    /// How many more zeros may be made up, so that a short text cannot ask for much memory.
    padding_left: usize,
}

impl<'a> Reader<'a> {
    /// Reads a message whose type is one of `names`, with `read` for its fields.
    fn message<T>(
        text: &'a str,
        names: &[&'static str],
        read: impl FnOnce(&str, &mut Self) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let lines = text.trim().lines().enumerate().peekable();
        let mut reader = Self { lines, line: 1, padding_left: 2 * MAX_PAYLOAD };
        let name = reader.lines.next().map_or("", |(_, line)| line.trim()).to_lowercase();
        if !names.contains(&name.as_str()) {
            let guess = nearest(&name, names.iter().copied()).unwrap_or_default().to_uppercase();
            return Err(reader.error(format!("not a message type; did you mean {guess}?")));
        }
        let message = read(&name, &mut reader)?;
        match reader.lines.next() {
            Some((place, _)) => {
                Err(Error::Text { line: place + 1, problem: "no such field belongs here".into() })
            }
            None => Ok(message),
        }
    }

    fn error(&self, problem: impl ToString) -> Error {
        Error::Text { line: self.line, problem: problem.to_string() }
    }

    fn optional(&mut self, key: &str) -> Option<&'a str> {
        let (place, line) = *self.lines.peek()?;
        let (_, value) = line.split_once('=').filter(|(found, _)| found.trim() == key)?;
        self.lines.next();
        self.line = place + 1;
        Some(value.trim())
    }

    fn field(&mut self, key: &str) -> Result<&'a str, Error> {
        let problem = format!("expected `{key} = ...`");
        self.optional(key).ok_or(Error::Text { line: self.line + 1, problem })
    }

    fn number<T: TryFrom<i128>>(&mut self, key: &str) -> Result<T, Error> {
        let text = self.field(key)?;
        self.parse_number(text)
    }

    fn parse_number<T: TryFrom<i128>>(&self, text: &str) -> Result<T, Error> {
        let number = match text.split_at_checked(2) {
            Some(("0x", digits)) => i128::from_str_radix(digits, 16),
            Some(("0o", digits)) => i128::from_str_radix(digits, 8),
            _ => text.parse(),
        };
        (number.ok().and_then(|number| T::try_from(number).ok())).ok_or_else(|| {
            self.error(format!("{} is not a number that fits", Quoted(text.as_bytes())))
        })
    }

    /// Takes a number off the front of `text`.
    fn leading_number<T: TryFrom<i128>>(&self, text: &mut &str) -> Result<T, Error> {
        let (word, rest) = text.split_once(' ').unwrap_or((text, ""));
        *text = rest.trim_start();
        self.parse_number(word)
    }

    /// A bare or quoted string, which is empty if the field is left out.
    fn bytes(&mut self, key: &str) -> Result<Bytes, Error> {
        let text = self.optional(key).unwrap_or_default();
        self.memory(text)
    }

    /// A string, which if quoted may be followed by the size to fill it up to with zeros.
    fn memory(&mut self, text: &str) -> Result<Bytes, Error> {
        if !text.starts_with('"') {
            return Ok(Bytes::copy_from_slice(text.as_bytes()));
        }
        let (mut data, size) = unquote(text.as_bytes()).map_err(|error| self.error(error))?;
        if !size.is_empty() {
            let size: usize = self.parse_number(String::from_utf8_lossy(size).trim())?;
            let left = size.checked_sub(data.len()).and_then(|n| self.padding_left.checked_sub(n));
            self.padding_left = left.ok_or_else(|| self.error("the size does not fit"))?;
            data.resize(size, 0);
        }
        Ok(data.into())
    }

    fn pointers(&mut self) -> Result<Vec<Pointer>, Error> {
        let mut pointers = Vec::new();
        while let Some(mut text) = self.optional("pointer") {
            let (buffer, offset) =
                (self.leading_number(&mut text)?, self.leading_number(&mut text)?);
            let to = match text.split_once(' ') {
                Some(("in", data)) => Pointee::Input(self.memory(data)?),
                Some(("out", length)) => Pointee::Output(self.parse_number(length)?),
                _ => return Err(self.error("write BUFFER OFFSET in \"DATA\", or ... out LENGTH")),
            };
            pointers.push(Pointer { buffer, offset, to });
        }
        Ok(pointers)
    }

    fn syscall(&mut self) -> Result<Syscall, Error> {
        let mut call = Syscall::new(self.number("nr")?);
        let args = self.optional("args").unwrap_or_default().split_whitespace();
        call.args = args.map(|arg| self.parse_number(arg)).collect::<Result<_, _>>()?;
        while let Some(mut text) = self.optional("buffer") {
            let arg = self.leading_number(&mut text)?;
            call.buffers.push(Buffer { arg, data: self.memory(text)? });
        }
        call.pointers = self.pointers()?;
        Ok(call)
    }

    fn output(&mut self) -> Result<Output, Error> {
        let exit_code = self.number("exit_code")?;
        Ok(Output { exit_code, stdout: self.bytes("stdout")?, stderr: self.bytes("stderr")? })
    }
}

impl FromStr for Request {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Reader::message(text, &REQUEST_NAMES, |name, r| {
            Ok(match name {
                "exec" => Self::Exec(r.bytes("command")?),
                "exec_async" => Self::ExecAsync(r.bytes("command")?),
                "write_file" => Self::WriteFile { path: r.bytes("path")?, data: r.bytes("data")? },
                "read_file" => Self::ReadFile(r.bytes("path")?),
                "syscall" => Self::Syscall(r.syscall()?),
                "syscall_ptr" => Self::SyscallPtr(r.syscall()?),
                "ioctl" | "ioctl_buf" => {
                    let (fd, command, data) = (r.number("fd")?, r.number("cmd")?, r.bytes("data")?);
                    match name {
                        "ioctl" => Self::Ioctl { fd, command, data },
                        _ => {
                            Self::IoctlBuf(IoctlBuf { fd, command, data, pointers: r.pointers()? })
                        }
                    }
                }
                "job_wait" => {
                    Self::JobWait { job: r.number("job")?, timeout_seconds: r.number("timeout")? }
                }
                "job_kill" => Self::JobKill(r.number("job")?),
                "spawn_worker" => {
                    let kind = WorkerKind::from_flags(r.number("flags")?);
                    Self::SpawnWorker(kind.ok_or_else(|| r.error("the flags are 0 or 1"))?)
                }
                _ => Self::Shutdown,
            })
        })
    }
}

impl FromStr for Answer {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        Reader::message(text, &ANSWER_NAMES, |name, r| {
            Ok(match name {
                "exec_result" => Self::ExecResult(r.output()?),
                "job_result" => Self::JobResult(r.output()?),
                "file_data" => Self::FileData(r.bytes("data")?),
                "error" => Self::Error(r.bytes("message")?),
                "syscall_result" => {
                    let result = r.number("result")?;
                    let data = hex::decode(r.optional("data").unwrap_or_default());
                    Self::SyscallResult { result, data: data.map_err(|e| r.error(e))?.into() }
                }
                "job_started" => Self::JobStarted { job: r.number("job")?, pid: r.number("pid")? },
                "worker_started" => {
                    Self::WorkerStarted { port: r.number("port")?, pid: r.number("pid")? }
                }
                _ => Self::Ready,
            })
        })
    }
}
