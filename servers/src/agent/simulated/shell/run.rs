//! Runs lists, pipelines and compound commands.

use std::sync::Arc;

use super::syntax::{
    Arm, Branch, Chain, Command, Form, List, Pipeline, Word, as_name, class, lone,
};
use super::variables::NAME_LIMIT;
use super::{Shell, Stop};
use crate::agent::simulated::kernel::{AT_CWD, PIPE_CAPACITY, Pid, flags};
use crate::agent::simulated::signal::{self, Disposition};
use crate::agent::simulated::status::{SIGNALLED, Status, exit_code};
use crate::agent::simulated::world::Boxed;

/// What a subshell does.
pub(super) enum Work {
    List(Arc<List>),
    Chain(Arc<Chain>),
    Command(Arc<Command>),
}

impl Shell {
    pub(super) async fn fork(&mut self, work: Work) -> Result<Pid, Stop> {
        self.process.charge(4096 + 16 * (self.variables.len() + self.arguments.len()))?;
        let spawned = self.process.spawn(|process| self.subshell(process).work(work));
        spawned.map_err(|_| Stop::lacks("room for another process"))
    }

    fn work(mut self, work: Work) -> Boxed<'static, Status> {
        Box::pin(async move {
            let outcome = match &work {
                Work::List(list) => self.run_last_list(list).await,
                Work::Chain(chain) => self.run_chain(chain).await,
                Work::Command(command) => self.run_command(command, true).await,
            };
            self.finish(outcome).await
        })
    }

    /// A lone command needs no further process to run a program in.
    async fn run_last_list(&mut self, list: &List) -> Status {
        let Some(command) = lone(list) else { return self.run_list(list).await };
        self.run_command(command, true).await
    }

    /// Waits for a child in the foreground.
    pub(super) async fn wait_for(&mut self, child: Pid) -> Status {
        let status = self.process.wait(child).await;
        self.announce_death(status).await?;
        // Meanwhile dash has collected, without a word, what has ended in the background.
        self.process.charge(self.background.len())?;
        for (job, known) in Arc::make_mut(&mut self.background) {
            *known = known.or_else(|| self.process.world().kernel.reap(*job));
        }
        Ok(exit_code(status))
    }

    /// Says which signal ended a child, if one did and dash would.
    pub(super) async fn announce_death(&self, status: i32) -> Result<(), Stop> {
        match obituary(status - SIGNALLED) {
            Some(obituary) => self.process.print_error(format!("{obituary}\n")).await,
            None => Ok(()),
        }
    }

    pub(super) async fn run_list(&mut self, list: &List) -> Status {
        let mut status = 0;
        for item in list {
            status = match item.is_background {
                true => self.start_in_background(&item.chain).await?,
                false => self.run_chain(&item.chain).await?,
            };
            self.status = status;
        }
        Ok(status)
    }

    async fn start_in_background(&mut self, chain: &Arc<Chain>) -> Status {
        // `$!` names the last command of a lone pipeline.
        let children = match &chain[..] {
            [Pipeline { is_negated: false, commands, .. }] => self.start_pipeline(commands).await?,
            _ => vec![self.fork(Work::Chain(Arc::clone(chain))).await?],
        };
        // Without job control, a background command reads nothing and ignores interrupts.
        self.plumb(children[0], |sys| {
            let null = sys.open(AT_CWD, b"/dev/null", flags::READ_ONLY, 0)?;
            sys.renumber(null, 0)
        });
        for child in children {
            for interrupt in [signal::SIGINT, signal::SIGQUIT] {
                self.process.world().signals.set(child, interrupt, Some(Disposition::Ignored));
            }
            self.last_background = Some(child);
            Arc::make_mut(&mut self.background).insert(child, None);
        }
        self.job_started_at = Some(self.process.world().kernel.now);
        Ok(0)
    }

    async fn run_chain(&mut self, chain: &Chain) -> Status {
        for (place, pipeline) in chain.iter().enumerate() {
            if pipeline.after_success.is_some_and(|wanted| wanted != (self.status == 0)) {
                continue;
            }
            // `set -e` spares a negated pipeline, and all but the last of a chain.
            let is_tested = pipeline.is_negated || place + 1 < chain.len();
            self.tests += usize::from(is_tested);
            let outcome = match &pipeline.commands[..] {
                [command] => self.run_command(command, false).await,
                commands => self.run_pipeline(commands).await,
            };
            self.tests -= usize::from(is_tested);
            self.status = if pipeline.is_negated { (outcome? == 0).into() } else { outcome? };
            self.run_traps().await?;
            // In any other compound command, `set -e` has already judged the command that failed.
            let fails_itself = |command: &Arc<Command>| {
                pipeline.commands.len() > 1
                    || matches!(command.form, Form::Simple { .. } | Form::Subshell(_))
            };
            let is_fatal = self.has_option(b'e') && self.tests == 0 && !is_tested;
            if self.status != 0 && is_fatal && pipeline.commands.iter().any(fails_itself) {
                return Err(Stop::Exit(self.status));
            }
        }
        Ok(self.status)
    }

    async fn start_pipeline(&mut self, commands: &[Arc<Command>]) -> Result<Vec<Pid>, Stop> {
        let mut children = Vec::new();
        let mut input = None;
        for (place, command) in commands.iter().enumerate() {
            // dash looks up a pipeline's programs before it forks, and so remembers them.
            if let Form::Simple { words, .. } = &command.form
                && let Some(name) = words.first().and_then(Word::plain).and_then(as_name)
                && commands.len() > 1
                && class(name.as_bytes()).is_none()
                && !self.functions.contains_key(name)
            {
                self.remember(name.as_bytes())?;
            }
            let is_last = place + 1 == commands.len();
            let ends = if is_last { None } else { Some(self.pipe(PIPE_CAPACITY).await?) };
            let child = self.fork(Work::Command(Arc::clone(command))).await?;
            self.plumb(child, |sys| {
                sys.join_pipeline(*children.first().unwrap_or(&child));
                if let Some([reader, _]) = ends {
                    sys.close(reader)?;
                }
                if let Some(input) = input {
                    sys.renumber(input, 0)?;
                }
                if let Some([_, writer]) = ends {
                    sys.renumber(writer, 1)?;
                }
                Ok(())
            });
            // A pipe ends only once the shell has closed its own copies too.
            for fd in input.into_iter().chain(ends.map(|[_, writer]| writer)) {
                self.close(fd);
            }
            input = ends.map(|[reader, _]| reader);
            children.push(child);
        }
        Ok(children)
    }

    async fn run_pipeline(&mut self, commands: &[Arc<Command>]) -> Status {
        let mut status = 0;
        for child in self.start_pipeline(commands).await? {
            status = self.wait_for(child).await?;
        }
        Ok(status)
    }

    /// `is_last` says that the process has nothing to do afterwards.
    pub(super) fn run_command<'a>(
        &'a mut self,
        command: &'a Command,
        is_last: bool,
    ) -> Boxed<'a, Status> {
        Box::pin(async move {
            self.process.step(0).await?;
            self.process.descend()?;
            self.line = command.line;
            let mut replaced = Vec::new();
            let outcome = match &command.form {
                Form::Simple { assignments, words } => {
                    let redirects = &command.redirects;
                    Box::pin(self.run_simple(assignments, words, redirects, &mut replaced, is_last))
                        .await
                }
                form => match Box::pin(self.redirect(&command.redirects, &mut replaced)).await {
                    Ok(true) => Box::pin(self.run_compound(form, is_last)).await,
                    // dash's status for a redirection that failed.
                    Ok(false) if self.has_option(b'e') && self.tests == 0 => Err(Stop::Exit(2)),
                    Ok(false) => Ok(2),
                    Err(stop) => Err(stop),
                },
            };
            self.undo(replaced);
            self.process.ascend();
            outcome
        })
    }

    async fn run_compound(&mut self, form: &Form, is_last: bool) -> Status {
        match form {
            Form::Simple { .. } => Ok(0),
            Form::Group(list) => self.run_list(list).await,
            // So a signal for `(...) &` reaches the commands inside.
            Form::Subshell(list) if is_last => self.run_last_list(list).await,
            Form::Subshell(list) => {
                let child = self.fork(Work::List(Arc::clone(list))).await?;
                self.wait_for(child).await
            }
            Form::Function { .. } if self.functions.len() >= NAME_LIMIT => {
                Err(Stop::limit(NAME_LIMIT, "functions"))
            }
            Form::Function { name, body } => {
                Arc::make_mut(&mut self.functions).insert(Arc::clone(name), Arc::clone(body));
                Ok(0)
            }
            Form::If { branches, otherwise } => {
                for Branch { condition, body } in branches {
                    if self.run_test(condition).await? == 0 {
                        return self.run_list(body).await;
                    }
                }
                self.run_list(otherwise).await
            }
            Form::Case { word, arms } => {
                let subject = self.expand_string(word).await?;
                for Arm { patterns, body } in arms {
                    for pattern in patterns {
                        if self.expand_pattern(pattern).await?.matches(&subject, &self.process)? {
                            return self.run_list(body).await;
                        }
                    }
                }
                Ok(0)
            }
            Form::For { .. } | Form::Loop { .. } => {
                self.loops += 1;
                let outcome = self.run_loop(form).await;
                self.loops -= 1;
                outcome
            }
        }
    }

    async fn run_test(&mut self, condition: &List) -> Status {
        self.tests += 1;
        let outcome = self.run_list(condition).await;
        self.tests -= 1;
        outcome
    }

    async fn run_loop(&mut self, form: &Form) -> Status {
        let values = match form {
            Form::For { words: Some(words), .. } => {
                Arc::new(self.expand_words(words).await?.into_iter().map(Arc::new).collect())
            }
            // `for` without `in` goes through the arguments.
            _ => Arc::clone(&self.arguments),
        };
        let mut values = values.iter();
        let mut status = 0;
        loop {
            let outcome = match form {
                Form::For { name, body, .. } if let Some(value) = values.next() => {
                    self.set(name, value).await?;
                    self.run_list(body).await
                }
                Form::Loop { while_success, condition, body } => {
                    match self.run_test(condition).await {
                        Ok(tested) if (tested == 0) == *while_success => self.run_list(body).await,
                        Ok(_) => return Ok(status),
                        stopped => stopped,
                    }
                }
                _ => return Ok(status),
            };
            status = match outcome {
                Err(Stop::Break(1)) => return Ok(0),
                Err(Stop::Continue(1)) => 0,
                Err(Stop::Break(levels)) => return Err(Stop::Break(levels - 1)),
                Err(Stop::Continue(levels)) => return Err(Stop::Continue(levels - 1)),
                other => other?,
            };
        }
    }
}

/// How dash reports a command that `signal` ended. Of SIGINT and SIGPIPE it says nothing.
fn obituary(signal: i32) -> Option<&'static str> {
    Some(match *signal::NAMES.get(usize::try_from(signal).ok()?)? {
        "HUP" => "Hangup",
        "QUIT" => "Quit",
        "ILL" => "Illegal instruction",
        "TRAP" => "Trace/breakpoint trap",
        "ABRT" => "Aborted",
        "BUS" => "Bus error",
        "FPE" => "Floating point exception",
        "KILL" => "Killed",
        "USR1" => "User defined signal 1",
        "SEGV" => "Segmentation fault",
        "USR2" => "User defined signal 2",
        "ALRM" => "Alarm clock",
        "TERM" => "Terminated",
        "STKFLT" => "Stack fault",
        "XCPU" => "CPU time limit exceeded",
        "XFSZ" => "File size limit exceeded",
        "VTALRM" => "Virtual timer expired",
        "PROF" => "Profiling timer expired",
        "IO" => "I/O possible",
        "PWR" => "Power failure",
        "SYS" => "Bad system call",
        _ => return None,
    })
}
