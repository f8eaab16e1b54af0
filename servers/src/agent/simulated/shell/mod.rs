//! The guest's `sh`: the POSIX language, with dash's answers where POSIX leaves a choice.

mod arithmetic;
mod builtin;
mod expand;
mod fields;
mod grammar;
mod lexer;
mod options;
mod redirect;
mod run;
mod simple;
mod syntax;
mod tilde;
mod variables;
mod word;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use self::lexer::{End, Lexer, ParseError};
use self::syntax::Command;
use self::variables::{NAME_LIMIT, Saved, Variable, Variables};
use super::held::Held;
use super::kernel::Pid;
use super::process::{Args, Process};
use super::signal::Disposition;
use super::status::{Status, Stop};
use super::utility::{self, Input, Program, lossy};
use super::world::Boxed;
use crate::agent::guest::ENVIRONMENT;

/// The number under which the trap on exit is kept.
const EXIT_TRAP: i32 = 0;

#[derive(Clone)]
struct Shell {
    process: Process,
    variables: Variables,
    functions: Arc<BTreeMap<Arc<str>, Arc<Command>>>,
    /// The programs that it has found since PATH last changed, each with its folder's place there.
    remembered: Arc<BTreeMap<Vec<u8>, usize>>,
    /// The working folder as `cd` has named it, which may go through links.
    folder: Arc<[u8]>,
    /// The builtin or the sourced file that is running, which complaints name.
    context: Option<Arc<str>>,
    /// `$0`
    script_name: Arc<Held>,
    arguments: Arc<Vec<Arc<Held>>>,
    /// The letters of `set` that are on.
    options: Vec<u8>,
    /// `$$`
    first_pid: Pid,
    last_background: Option<Pid>,
    /// Children in the background, with their status once it has been collected.
    background: Arc<BTreeMap<Pid, Option<i32>>>,
    /// When it last started a job, unless it has waited since.
    job_started_at: Option<Duration>,
    traps: BTreeMap<i32, Arc<Held>>,
    /// What `local` has hidden in the function that is running.
    locals: Option<Saved>,
    status: i32,
    /// What a bare `exit` gives within a trap.
    status_before_trap: Option<i32>,
    /// The status of the last `$(...)` in the command being expanded.
    substitution_status: i32,
    getopts_progress: GetoptsProgress,
    line: usize,
    /// How far the parser has come, which is the line that a syntax error names.
    lines_read: usize,
    /// How many loops enclose the running command, within the running function.
    loops: usize,
    /// How many conditions enclose the running command. `set -e` does not act within one.
    tests: usize,
}

/// How far `getopts` has come. It writes OPTIND, but only an assignment to that moves it.
#[derive(Clone, Copy, Default)]
struct GetoptsProgress {
    arguments_taken: usize,
    /// Of the last one taken, if that is a cluster such as `-abc`.
    letters_left: usize,
}

/// What the agent starts for an EXEC.
pub(super) fn run_command_line(mut process: Process, command: Vec<u8>) -> Boxed<'static, Status> {
    Box::pin(async move {
        let script = process.world().scripts.get(command.trim_ascii()).cloned();
        if let Some(script) = script {
            return Program::Scripted(script).run(&mut process, &[b"sh"]).await;
        }
        for (name, value) in ENVIRONMENT {
            let value = Arc::new(process.pool.hold(value.as_bytes())?);
            Arc::make_mut(&mut process.environment).insert(name.into(), value);
        }
        let mut shell = Shell::new(process)?;
        let outcome = shell.run_source(&command).await;
        shell.finish(outcome).await
    })
}

/// The program `sh`.
pub(super) async fn sh(process: &mut Process, args: Args<'_>) -> Status {
    let mut shell = Shell::new(process.continuation())?;
    let (mut operands, mut is_inline) = (args, false);
    shell.take_options(&mut operands, Some(&mut is_inline)).await?;
    if let [b"-" | b"--", rest @ ..] = operands {
        operands = rest;
    }
    let source = match (is_inline, operands.first()) {
        (true, None) => return shell.abort("-c requires an argument".into()).await,
        (true, Some(command)) => {
            operands = &operands[1..];
            process.pool.hold(command)?
        }
        (false, None) if process.is_folder(b"/dev/fd/0") => process.pool.hold(b"")?,
        (false, None) => Input::standard().all(&mut shell.process).await?,
        (false, Some(path)) => shell.read_script(path).await?,
    };
    if let Some((name, arguments)) = operands.split_first() {
        shell.script_name = Arc::new(process.pool.hold(name)?);
        shell.arguments = shell.hold_all(arguments)?;
    }
    let outcome = shell.run_source(&source).await;
    shell.finish(outcome).await
}

fn is_open_quote(error: &str) -> bool {
    ["Unterminated", "Missing", "EOF in"].iter().any(|start| error.starts_with(start))
}

/// The grammar is not dash's, and may stop at another token or refuse a rare form that dash takes.
/// They agree on open quotes, and on one line without parentheses, `for` or `case`.
fn is_worded_as_by_dash(error: &str, source: &[u8]) -> bool {
    let source = lossy(source.trim_ascii());
    is_open_quote(error) || !["\n", "(", "for ", "case "].iter().any(|form| source.contains(form))
}

impl Shell {
    fn new(process: Process) -> Result<Self, Stop> {
        let imported = process.environment.iter().map(|(name, value)| {
            let value = Some(Arc::clone(value));
            (Arc::clone(name), Variable { value, is_exported: true, is_read_only: false })
        });
        let mut shell = Self {
            first_pid: process.pid,
            variables: Arc::new(imported.collect()),
            functions: Arc::default(),
            remembered: Arc::default(),
            folder: Arc::default(),
            context: None,
            status_before_trap: None,
            script_name: Arc::new(process.pool.hold(process.name.as_bytes())?),
            arguments: Arc::default(),
            options: Vec::new(),
            last_background: None,
            background: Arc::default(),
            job_started_at: None,
            traps: BTreeMap::new(),
            locals: None,
            status: 0,
            substitution_status: 0,
            getopts_progress: GetoptsProgress::default(),
            line: 0,
            lines_read: 0,
            loops: 0,
            tests: 0,
            process,
        };
        let named = shell.get("PWD").filter(|path| path.starts_with(b"/"));
        let (parent, folder) = shell.process.sys(|sys| match named {
            Some(path) if sys.find(path) == sys.find(b".") => (sys.parent(), path.to_vec()),
            _ => (sys.parent(), sys.working_folder().unwrap_or_default()),
        });
        shell.try_set("IFS", b" \t\n")?;
        shell.try_set("OPTIND", b"1")?;
        shell.try_set("PPID", parent.to_string().as_bytes())?;
        shell.try_set("PWD", &folder)?;
        shell.folder = folder.into();
        shell.declare("PWD")?.is_exported = true;
        let path = utility::DEFAULT_PATH;
        for (name, default) in [("PATH", path), ("PS1", "# "), ("PS2", "> "), ("PS4", "+ ")] {
            if shell.get(name).is_none() {
                shell.try_set(name, default.as_bytes())?;
            }
        }
        Ok(shell)
    }

    fn subshell(&self, process: Process) -> Self {
        let ignored = self.traps.iter().filter(|(_, action)| action.is_empty());
        Self {
            traps: ignored.map(|(signal, action)| (*signal, Arc::clone(action))).collect(),
            process,
            background: Arc::default(),
            locals: self.locals.as_ref().map(|_| Saved::new()),
            ..self.clone()
        }
    }

    /// Runs each command as soon as it has been read, so that those before a mistake still run.
    fn run_source<'a>(&'a mut self, source: &'a [u8]) -> Boxed<'a, Status> {
        Box::pin(async move {
            self.process.charge(source.len() * 32)?;
            let mut lexer = Lexer::new(source, self.process.pool.clone());
            let mut status = 0;
            while !lexer.rest.is_empty() {
                match lexer.list(End::Line) {
                    Ok(list) if list.is_empty() => {}
                    Ok(list) => {
                        let outer = std::mem::replace(&mut self.lines_read, lexer.line);
                        let outcome = self.run_list(&list).await;
                        self.lines_read = outer;
                        status = outcome?;
                    }
                    Err(ParseError::Stop(stop)) => return Err(stop),
                    Err(ParseError::Syntax(what)) => {
                        if !is_worded_as_by_dash(&what, source) {
                            let notes = &self.process.world().kernel.files.notes;
                            notes.lacks("exact verdict on this syntax error");
                        }
                        // A newline that has been read belongs to the line that it ends.
                        let read = &source[..source.len() - lexer.rest.len()];
                        self.line = match is_open_quote(&what) || what.starts_with("end of") {
                            true => source.split(|byte| *byte == b'\n').count(),
                            false if what.starts_with("newline") => lexer.line,
                            false => lexer.line - usize::from(read.ends_with(b"\n")),
                        };
                        return self.abort(format!("Syntax error: {what}")).await;
                    }
                }
            }
            Ok(status)
        })
    }

    async fn read_script(&mut self, path: &[u8]) -> Result<Held, Stop> {
        // To dash, a folder is an empty script.
        if self.process.is_folder(path) {
            return self.process.pool.hold(b"");
        }
        match Input::open(&self.process, path) {
            Ok(input) => input.all(&mut self.process).await,
            Err(errno) => {
                // dash shortens ENOENT to "No such file".
                let cause = errno.to_string().replace(" or directory", "");
                self.abort(format!("cannot open {}: {cause}", lossy(path))).await
            }
        }
    }

    /// Runs the trap on exit.
    async fn finish(&mut self, outcome: Status) -> Status {
        use Stop::{Exit, Failed, Return};
        let (Ok(status) | Err(Exit(status) | Failed(status) | Return(status))) = outcome else {
            return outcome;
        };
        (self.status, self.status_before_trap) = (status, Some(status));
        let Some(trap) = self.traps.remove(&EXIT_TRAP) else { return Ok(status) };
        match self.run_source(&trap).await {
            Err(Exit(status) | Failed(status)) => Ok(status),
            other => other.map(|_| status),
        }
    }

    async fn run_traps(&mut self) -> Result<(), Stop> {
        while !self.traps.is_empty() {
            let pid = self.process.pid;
            let Some(signal) = self.process.world().signals.pending(pid) else { break };
            let taken = Disposition::Caught { is_pending: false };
            self.process.world().signals.set(pid, signal, Some(taken));
            let Some(trap) = self.traps.get(&signal).cloned() else { continue };
            let status = self.status;
            self.process.descend()?;
            // Within another trap, a bare `exit` still gives the status from before that one.
            let outer = self.status_before_trap;
            self.status_before_trap = outer.or(Some(status));
            let outcome = self.run_source(&trap).await;
            self.status_before_trap = outer;
            self.process.ascend();
            outcome?;
            // A trap leaves `$?` as it found it.
            self.status = status;
        }
        Ok(())
    }

    /// Where `name` is sought: in PATH from the folder where it was last found, unless `command -p`
    /// has asked for the standard path.
    fn search_path(&self, name: &[u8], is_standard: bool) -> Option<&[u8]> {
        let skipped = self.remembered.get(name).copied().unwrap_or(0);
        self.get("PATH").filter(|_| !is_standard)?.splitn(skipped + 1, |byte| *byte == b':').last()
    }

    /// Looks for a program in PATH, unless it has done so before. Says whether there is one.
    fn remember(&mut self, name: &[u8]) -> Result<bool, Stop> {
        if name.contains(&b'/') || self.remembered.contains_key(name) {
            return Ok(true);
        }
        let path = self.get("PATH");
        let Ok(found) = Program::path_of(&self.process, name, path)? else { return Ok(false) };
        let place = utility::candidates(name, path).position(|candidate| candidate == found);
        if self.remembered.len() < NAME_LIMIT {
            Arc::make_mut(&mut self.remembered).insert(name.to_vec(), place.unwrap_or(0));
        }
        Ok(true)
    }

    fn place(&self) -> String {
        let context = self.context.as_ref().map(|context| format!(": {context}"));
        format!("{}: {}{}", lossy(&self.script_name), self.line, context.unwrap_or_default())
    }

    async fn complain(&mut self, what: String) -> Result<(), Stop> {
        self.process.name = self.place();
        self.process.complain(what).await
    }

    /// Complains, and ends the builtin that is running. If that is special or there is none, the
    /// shell ends.
    async fn abort<T>(&mut self, what: String) -> Result<T, Stop> {
        self.complain(what).await?;
        Err(Stop::Failed(2))
    }
}
