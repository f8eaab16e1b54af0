//! The commands that the shell carries out itself.

mod folder;
mod getopts;
mod jobs;
mod lookup;
mod read;
mod state;

use super::{Shell, Stop};
use crate::agent::simulated::kernel::Kind;
use crate::agent::simulated::process::Args;
use crate::agent::simulated::status::Status;
use crate::agent::simulated::utility::{self, lossy};
use crate::agent::simulated::world::Boxed;

impl Shell {
    pub(super) fn run_builtin<'a>(&'a mut self, args: Args<'a>) -> Boxed<'a, Status> {
        Box::pin(async move {
            let (name, operands) = (args[0], &args[1..]);
            // Only a builtin that can complain pays for its name.
            if matches!(name, b":" | b"true" | b"false") {
                return Ok((name == b"false").into());
            }
            let outer = self.context.replace(lossy(name).into());
            self.process.name = self.place();
            (self.process.has_failed, self.process.is_builtin) = (false, true);
            let outcome = match name {
                b"echo" => utility::echo(&mut self.process, operands, true).await,
                b"printf" => utility::printf(&mut self.process, operands, true).await,
                b"test" | b"[" => utility::test(&mut self.process, operands, name == b"[").await,
                b"kill" => utility::kill(&mut self.process, operands).await,
                b"break" | b"continue" | b"exit" | b"return" => self.leave(name, operands).await,
                b"eval" => {
                    let source = self.process.pool.hold(&operands.join(&b' '))?;
                    self.run_source(&source).await
                }
                b"." => self.source(operands).await,
                b"exec" if operands.is_empty() => Ok(0),
                b"exec" => Err(Stop::Exit(self.run_program(operands, true, false).await?)),
                b"command" => self.command(operands).await,
                b"type" => self.describe_all(operands).await,
                b"hash" => self.hash(operands).await,
                b"export" | b"readonly" | b"local" => self.mark(name, operands).await,
                b"set" => self.set_options(operands).await,
                b"shift" => self.shift(operands).await,
                b"unset" => self.unset(operands).await,
                b"cd" => self.change_folder(operands).await,
                b"pwd" => self.print_folder(operands).await,
                b"umask" => self.umask(operands).await,
                b"read" => self.read(operands).await,
                b"getopts" => self.getopts(operands).await,
                b"trap" => self.trap(operands).await,
                b"wait" => self.wait(operands).await,
                _ => Err(Stop::lacks(format_args!("shell builtin {}", lossy(name)))),
            };
            self.context = outer;
            // Output that cannot be written does not end the shell, even from a special builtin.
            match self.process.flush().await {
                Err(Stop::Failed(status)) => outcome.map(|_| status),
                flushed => flushed.and(outcome),
            }
        })
    }

    /// Takes the options off `args`. In `known`, a colon marks one that has a value, which is dropped.
    async fn take_letters(&mut self, args: &mut Args<'_>, known: &[u8]) -> Result<Vec<u8>, Stop> {
        let mut found = Vec::new();
        while let [[b'-', letters @ ..], rest @ ..] = *args
            && !letters.is_empty()
        {
            *args = rest;
            if letters == b"-" {
                break;
            }
            for (place, letter) in letters.iter().enumerate() {
                let shown = char::from(*letter);
                if *letter == b':' || !known.contains(letter) {
                    return self.abort(format!("Illegal option -{shown}")).await;
                }
                found.push(*letter);
                if known.windows(2).any(|pair| pair == [*letter, b':']) {
                    if place + 1 == letters.len() && args.split_off_first().is_none() {
                        return self.abort(format!("No arg for -{shown} option")).await;
                    }
                    break;
                }
            }
        }
        Ok(found)
    }

    pub(super) async fn number(&mut self, text: &[u8]) -> Result<usize, Stop> {
        match utility::number::<i32>(text).and_then(|number| usize::try_from(number).ok()) {
            Some(number) => Ok(number),
            None => self.abort(format!("Illegal number: {}", lossy(text))).await,
        }
    }

    async fn leave(&mut self, name: &[u8], args: Args<'_>) -> Status {
        let given = match args.first() {
            Some(text) => Some(self.number(text).await?),
            None => None,
        };
        let (status, levels) =
            (given.map_or(self.status, |n| n as i32), given.unwrap_or(1).min(self.loops));
        Err(match name {
            b"exit" => {
                Stop::Exit(self.status_before_trap.filter(|_| given.is_none()).unwrap_or(status))
            }
            b"return" => Stop::Return(status),
            _ if given == Some(0) => return self.process.fail(2, "Illegal number: 0".into()).await,
            // Outside a loop, dash takes `break` and `continue` without a word.
            _ if levels == 0 => return Ok(0),
            b"break" => Stop::Break(levels),
            _ => Stop::Continue(levels),
        })
    }

    async fn source(&mut self, args: Args<'_>) -> Status {
        let Some(name) = args.first() else { return Ok(0) };
        let exists = |path: &Vec<u8>| {
            self.process.stat(path, true).is_ok_and(|stat| stat.kind == Kind::File)
        };
        let Some(path) =
            utility::candidates(name, self.get("PATH")).find(|p| name.contains(&b'/') || exists(p))
        else {
            return self.process.fail(2, format!("{}: not found", lossy(name))).await;
        };
        let source = self.read_script(&path).await?;
        self.context = Some(lossy(&path).into());
        match self.run_source(&source).await {
            Err(Stop::Return(status)) => Ok(status),
            other => other,
        }
    }
}

/// As the shell lists a value, so that it can be read back.
fn quoted(text: &[u8]) -> Vec<u8> {
    // Each run of single quotes goes into double ones. The first piece is always in single ones.
    let mut out = if text.first().is_none_or(|it| *it == b'\'') { b"''".to_vec() } else { vec![] };
    for run in text.chunk_by(|a, b| (*a == b'\'') == (*b == b'\'')) {
        let mark = if run[0] == b'\'' { b"\"" } else { b"'" };
        out.extend([mark, run, mark].concat());
    }
    out
}
