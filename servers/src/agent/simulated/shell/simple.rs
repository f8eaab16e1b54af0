//! Runs a simple command: assignments, a builtin, a function or a program.

use std::sync::Arc;

use super::redirect::Replaced;
use super::syntax::{Class, Command, Redirect, Word, class};
use super::variables::Saved;
use super::{Shell, Stop};
use crate::agent::Errno;
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::Fd;
use crate::agent::simulated::process::Args;
use crate::agent::simulated::status::Status;
use crate::agent::simulated::utility::{Program, lossy};

impl Shell {
    pub(super) async fn run_simple(
        &mut self,
        assignments: &[Word],
        words: &[Word],
        redirects: &[Redirect],
        replaced: &mut Replaced,
        is_last: bool,
    ) -> Status {
        self.substitution_status = 0;
        let fields = self.expand_words(words).await?;
        let args: Vec<&[u8]> = fields.iter().map(|field| &**field).collect();
        // A job that has only just been started races with whatever does not wait for it.
        if !matches!(args[..], [] | [b"wait" | b"sleep", ..]) {
            let kernel = &mut self.process.world().kernel;
            kernel.has_raced |= self.job_started_at == Some(kernel.now);
        }
        let (bare, is_standard) = self.without_command(&args);
        // After `command`, no function is sought and no builtin is special.
        let is_direct = bare.len() == args.len();
        let is_special =
            is_direct && args.first().is_some_and(|name| class(name) == Some(Class::Special));
        if !self.redirect(redirects, replaced).await? {
            // A failed redirection on a special builtin ends the shell.
            return if is_special { Err(Stop::Failed(2)) } else { Ok(2) };
        }
        let is_exec = bare.first().is_some_and(|name| *name == b"exec");
        if is_exec {
            // Its redirections last, so the copies for undoing them go.
            for copy in replaced.drain(..).filter_map(|replacement| replacement.former) {
                self.close(copy);
            }
        }
        // Assignments stay if they stand alone or before a special builtin. Otherwise they are
        // exported for this one command.
        let are_lasting = args.is_empty() || (is_special && !(is_exec && args.len() > 1));
        let mut saved = Saved::new();
        let mut traced = Vec::new();
        for assignment in assignments {
            let name = assignment.assigns().unwrap_or_default();
            let text = self.expand_assignment(assignment).await?;
            if !are_lasting {
                self.save(name, &mut saved);
                self.declare(name)?.is_exported = true;
            }
            self.set(name, &text[name.len() + 1..]).await?;
            if self.has_option(b'x') {
                traced.push(text);
            }
        }
        if self.has_option(b'x') {
            // The trace passes by the command's own redirections.
            let redirected = replaced.iter().find(|replacement| replacement.fd == 2);
            if let Some(fd) = redirected.map_or(Some(2), |replacement| replacement.former) {
                self.trace(fd, &traced, &args).await?;
            }
        }
        let function = args.first().and_then(|name| self.functions.get(str::from_utf8(name).ok()?));
        let outcome = match function.cloned() {
            _ if args.is_empty() => Ok(self.substitution_status),
            Some(body) if !is_special => self.call(&body, &args[1..]).await,
            _ if class(bare[0]).is_none() || Program::is_scripted(&self.process, bare) => {
                self.run_program(bare, is_last, is_standard).await
            }
            _ if !is_direct && bare[0] == b"local" => Err(Stop::lacks("`local` after `command`")),
            _ => match self.run_builtin(bare).await {
                Err(Stop::Failed(status)) if !is_special => Ok(status),
                other => other,
            },
        };
        let restored = self.restore(saved).await;
        outcome.and_then(|status| restored.map(|()| status))
    }

    /// Takes off each `command` that only says how to run what follows it. Says whether one of them
    /// asks for the standard path in place of PATH.
    fn without_command<'a>(&self, mut args: Args<'a>) -> (Args<'a>, bool) {
        let mut is_standard = false;
        while let [b"command", rest @ ..] = args
            && !self.functions.contains_key("command")
        {
            let standard = rest.iter().take_while(|arg| **arg == b"-p").count();
            args = match &rest[standard..] {
                [b"--", rest @ ..] if !rest.is_empty() => rest,
                [] | [[b'-', _, ..], ..] => break,
                rest => rest,
            };
            is_standard |= standard > 0;
        }
        (args, is_standard)
    }

    async fn trace(&mut self, fd: Fd, assignments: &[Held], args: Args<'_>) -> Result<(), Stop> {
        let words: Vec<_> =
            assignments.iter().map(|text| &**text).chain(args.iter().copied()).collect();
        let prompt = self.get("PS4").ok_or_else(|| Stop::lacks("trace without PS4"))?;
        if prompt.iter().any(|byte| b"$`\\".contains(byte)) {
            return Err(Stop::lacks("expansion in PS4"));
        }
        let line = [prompt, &words.join(&b' '), b"\n"].concat();
        self.process.write(fd, &line).await.map(drop)
    }

    async fn call(&mut self, body: &Command, args: Args<'_>) -> Status {
        let inner = self.hold_all(args)?;
        let outer_arguments = std::mem::replace(&mut self.arguments, inner);
        // In dash, `break` in a function does not reach a loop of its caller.
        let outer_loops = std::mem::take(&mut self.loops);
        let outer_locals = self.locals.replace(Saved::new());
        let outer_progress = std::mem::take(&mut self.getopts_progress);
        let outcome = self.run_command(body, false).await;
        let locals = std::mem::replace(&mut self.locals, outer_locals);
        self.restore(locals.unwrap_or_default()).await?;
        (self.arguments, self.loops) = (outer_arguments, outer_loops);
        self.getopts_progress = outer_progress;
        if let Err(Stop::Return(status)) = outcome { Ok(status) } else { outcome }
    }

    pub(super) async fn run_program(
        &mut self,
        args: Args<'_>,
        is_last: bool,
        is_standard: bool,
    ) -> Status {
        let path = self.search_path(args[0], is_standard);
        let program = match Program::locate(&self.process, args, path)? {
            Ok(program) => program,
            Err(errno) => {
                Program::note_missing(&self.process, args[0], errno);
                let (cause, status) = match errno {
                    Errno::ENOENT | Errno::ENOTDIR => ("not found".into(), 127),
                    Errno::ELOOP | Errno::ENAMETOOLONG => (errno.to_string(), 127),
                    _ => (errno.to_string(), 126),
                };
                self.complain(format!("{}: {cause}", lossy(args[0]))).await?;
                return Ok(status);
            }
        };
        self.process.environment = self.exported();
        if is_last {
            // The program takes the process over, so no trap of the shell is left to run.
            self.traps.clear();
            return Err(Stop::Exit(program.run(&mut self.process, args).await?));
        }
        if !is_standard {
            self.remember(args[0])?;
        }
        let child = program.spawn(&self.process, args)?;
        self.wait_for(child).await
    }

    pub(super) fn hold_all(&self, args: Args<'_>) -> Result<Arc<Vec<Arc<Held>>>, Stop> {
        let held = args.iter().map(|arg| self.process.pool.hold(arg).map(Arc::new));
        held.collect::<Result<_, _>>().map(Arc::new)
    }
}
