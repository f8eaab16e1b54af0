//! Finds and starts a program: one that a test has scripted, a utility, or a file with a script.

use super::{Args, Boxed, Main, Process, Status, Stop, base_name, join, lossy};
use crate::agent::Errno;
use crate::agent::simulated::kernel::{AT_CWD, EXECUTE, Kind, PROGRAM_MARK, Pid, flags};
use crate::agent::simulated::status::exit_code;
use crate::agent::simulated::world::Script;

/// Where programs are looked for if PATH is not set: the PATH that commands start with.
pub(in crate::agent) const DEFAULT_PATH: &str = {
    let [_, (_, path), ..] = crate::agent::guest::ENVIRONMENT;
    path
};

/// What execve(2) takes at most: for one argument, and for all.
const LONGEST_ARGUMENT: usize = 128 << 10;
const ARGUMENTS_LIMIT: usize = 2 << 20;

pub(in crate::agent) enum Program {
    Scripted(Script),
    BuiltIn(Main),
    /// The interpreter of a script, its argument if it has one, and the script's path.
    Interpreted(Vec<Vec<u8>>),
}

/// The paths at which a command called `name` is looked for.
pub(in crate::agent) fn candidates<'a>(
    name: &'a [u8],
    path: Option<&'a [u8]>,
) -> impl Iterator<Item = Vec<u8>> {
    let path = if name.contains(&b'/') { b"" } else { path.unwrap_or(DEFAULT_PATH.as_bytes()) };
    let folders = path.split(|byte| *byte == b':');
    // An empty entry of PATH is the working folder.
    folders.map(move |folder| if folder.is_empty() { name.to_vec() } else { join(folder, name) })
}

impl Program {
    fn script(process: &Process, args: Args<'_>) -> Option<Script> {
        let scripts = &process.world().scripts;
        let whole = (!scripts.is_empty()).then(|| args.join(&b' '))?;
        [&whole[..], args[0], base_name(args[0])]
            .into_iter()
            .find_map(|key| scripts.get(key))
            .cloned()
    }

    pub(in crate::agent) fn is_scripted(process: &Process, args: Args<'_>) -> bool {
        Self::script(process, args).is_some()
    }

    pub(in crate::agent) fn path_of(
        process: &Process,
        name: &[u8],
        path: Option<&[u8]>,
    ) -> Result<Result<Vec<u8>, Errno>, Stop> {
        let mut failure = Errno::ENOENT;
        for candidate in candidates(name, path).filter(|_| !name.is_empty()) {
            process.charge(candidate.len())?;
            let checked = process.sys(|sys| {
                let inode = sys.unnoted(|sys| sys.find(&candidate))?;
                Errno::EACCES.when(sys.stat(inode).kind != Kind::File)?;
                sys.check_access(inode, EXECUTE)
            });
            match checked {
                Ok(()) => return Ok(Ok(candidate)),
                Err(Errno::ENOENT | Errno::ENOTDIR) => {}
                // The search goes on, and this counts only if no later folder has the program.
                Err(other) => failure = other,
            }
        }
        if process.world().scripts.contains_key(name) {
            return Ok(Ok(join(b"/usr/bin", name)));
        }
        process.sys(|sys| sys.note_if_common(name));
        Ok(Err(failure))
    }

    /// The inner error is what execve(2) would say.
    pub(in crate::agent) fn locate(
        process: &Process,
        args: Args<'_>,
        path: Option<&[u8]>,
    ) -> Result<Result<Self, Errno>, Stop> {
        if let Some(script) = Self::script(process, args) {
            return Ok(Ok(Self::Scripted(script)));
        }
        // Each argument also takes a NUL and a pointer.
        let sizes = args.iter().map(|arg| arg.len() + 9);
        if sizes.sum::<usize>() > ARGUMENTS_LIMIT
            || args.iter().any(|arg| arg.len() >= LONGEST_ARGUMENT)
        {
            return Ok(Err(Errno::E2BIG));
        }
        let found = Self::path_of(process, args[0], path)?.and_then(|path| {
            process.sys(|sys| {
                Errno::ETXTBSY.when(sys.is_open_for_writing(sys.find(&path)?))?;
                let fd = sys.open(AT_CWD, &path, flags::READ_ONLY, 0)?;
                // Linux looks at this much of a file to tell how to run it.
                let start = sys.unnoted(|sys| sys.read(fd, 256, None));
                sys.close(fd).and(start).map(|start| (path, start))
            })
        });
        let (path, start) = match found {
            Ok(found) => found,
            Err(errno) => return Ok(Err(errno)),
        };
        let marked = start.strip_prefix(PROGRAM_MARK).and_then(|name| str::from_utf8(name).ok());
        if let Some(main) = marked.and_then(|name| process.programs.get(name)) {
            return Ok(Ok(Self::BuiltIn(*main)));
        }
        if start.starts_with(b"\x7fELF") {
            return Err(Stop::lacks(format_args!("way to run machine code: {}", lossy(&path))));
        }
        let line = start.split(|byte| *byte == b'\n').next().unwrap_or_default();
        // A file without `#!` is a shell script.
        let line = line.strip_prefix(b"#!").unwrap_or(b"/bin/sh").trim_ascii();
        // Linux passes all that follows the interpreter as one argument.
        let words =
            line.splitn(2, |byte| b" \t".contains(byte)).map(|word| word.trim_ascii().to_vec());
        Ok(Ok(Self::Interpreted(words.chain([path]).collect())))
    }

    /// A real guest may well have the program, so the test should hear of it.
    pub(in crate::agent) fn note_missing(process: &Process, name: &[u8], cause: Errno) {
        if cause == Errno::ENOENT {
            process.world().kernel.files.notes.lacks_program(name);
        }
    }

    /// Runs it in place of what `process` was running.
    pub(in crate::agent) fn run<'a>(
        self,
        process: &'a mut Process,
        args: Args<'a>,
    ) -> Boxed<'a, Status> {
        Box::pin(async move {
            process.step(args.len() * 16).await?;
            process.descend()?;
            process.sys(|sys| sys.close_for_exec());
            process.world().signals.stop_catching(process.pid);
            (process.name, process.has_failed) = (lossy(args[0]).into(), false);
            process.is_builtin = false;
            let outcome = match self {
                Self::BuiltIn(main) => main(process, &args[1..]).await,
                Self::Scripted(Script { duration, output }) => {
                    process.sleep(duration).await;
                    process.print(&output.stdout).await?;
                    process.flush().await?;
                    process.print_error(&output.stderr).await?;
                    Ok(output.exit_code)
                }
                Self::Interpreted(start) => {
                    let start = start.iter().map(Vec::as_slice);
                    replace(process, &start.chain(args[1..].iter().copied()).collect::<Vec<_>>())
                        .await
                }
            };
            process.conclude(outcome).await
        })
    }

    /// Runs it in a child.
    pub(in crate::agent) fn spawn(self, parent: &Process, args: Args<'_>) -> Result<Pid, Stop> {
        parent.charge(2048)?;
        let held = args.iter().map(|arg| parent.pool.hold(arg)).collect::<Result<Vec<_>, _>>()?;
        let spawned = parent.spawn(|mut child| {
            Box::pin(async move {
                self.run(&mut child, &held.iter().map(|arg| &**arg).collect::<Vec<_>>()).await
            })
        });
        spawned.map_err(|_| Stop::lacks("room for another process"))
    }

    /// The program for `args`, for a utility that runs another.
    pub(super) async fn required(process: &mut Process, args: Args<'_>) -> Result<Self, Stop> {
        let path = process.environment.get("PATH").cloned();
        match Self::locate(process, args, path.as_deref().map(|path| &**path))? {
            Ok(program) => Ok(program),
            Err(errno) => {
                Self::note_missing(process, args[0], errno);
                let status = if errno == Errno::ENOENT { 127 } else { 126 };
                process.fail(status, format!("'{}': {errno}", lossy(args[0]))).await
            }
        }
    }
}

/// execvp(3)
pub(super) async fn replace(process: &mut Process, args: Args<'_>) -> Status {
    Program::required(process, args).await?.run(process, args).await
}

/// Runs a program in a child, and waits for it.
pub(super) async fn run_child(process: &mut Process, args: Args<'_>) -> Status {
    process.flush().await?;
    let child = Program::required(process, args).await?.spawn(process, args)?;
    Ok(exit_code(process.wait(child).await))
}
