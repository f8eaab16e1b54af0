//! `cp`, `mv` and `ln`.

use std::collections::BTreeSet;

use super::files::{check_slash, remove};
use super::find::walk;
use super::{Args, Input, Options, Process, Status, Stop, base_name, join, named, quoted};
use crate::agent::Errno;
use crate::agent::simulated::kernel::{AT_CWD, Kind, Stat, flags};

const EXDEV: Errno = Errno(18);
const EROFS: Errno = Errno(30);

/// Each source with its new path, which is inside the last operand if that is a folder.
async fn pairs<'a>(
    process: &mut Process,
    options: &Options<'a>,
) -> Result<Vec<(&'a [u8], Vec<u8>)>, Stop> {
    let (sources, target) = match options.operands[..] {
        [] => return process.misuse("missing file operand").await,
        [only] => {
            return process
                .misuse(&format!("missing destination file operand after {}", quoted(only)))
                .await;
        }
        [ref sources @ .., target] => (sources, target),
    };
    process.charge(sources.len() * target.len() * 16)?;
    // `ln -n` takes a link to a folder for the name to make, not for a folder to make it in.
    let follows = !(process.program() == "ln" && options.has(b'n'));
    let folder = process
        .sys(|sys| Errno::ENOTDIR.when(sys.stat_path(target, follows)?.kind != Kind::Folder));
    match (sources, folder) {
        (_, Ok(())) => {
            let names: BTreeSet<_> = sources.iter().map(|source| base_name(source)).collect();
            let is_odd = names.len() < sources.len() || names.contains(&b".."[..]);
            process.refuse(is_odd, "of such names into one folder")?;
            Ok(sources.iter().map(|source| (*source, join(target, base_name(source)))).collect())
        }
        ([source], _) => Ok(vec![(*source, target.to_vec())]),
        (_, Err(errno)) => process.fail(1, format!("target {}: {errno}", quoted(target))).await,
    }
}

/// The source's status, unless there is something to complain of, or -n keeps the target.
async fn examine(
    process: &mut Process,
    options: &Options<'_>,
    (from, to): (&[u8], &[u8]),
    follows: bool,
) -> Result<Option<Stat>, Stop> {
    check_slash(process, from)?;
    let stat = |path, follows| process.sys(|sys| sys.stat_path(path, follows));
    let (source, is_copy) = (stat(from, follows), process.program() == "cp");
    let is_kind = |kind| source.is_ok_and(|source| source.kind == kind);
    let target = stat(to, is_copy && !is_kind(Kind::Link) && !is_kind(Kind::Folder));
    let is_dangling = target.is_err() && stat(to, false).is_ok();
    let is_aliased =
        matches!((stat(from, true), stat(to, true)), (Ok(a), Ok(b)) if a.inode == b.inode);
    let is_omitted = is_kind(Kind::Folder) && is_copy && follows;
    let Some(source) = process.attempt("cannot stat", from, source).await? else { return Ok(None) };
    let (old, new, is_folder) = (quoted(from), quoted(to), source.kind == Kind::Folder);
    let keeps = if is_copy { options.has(b'n') } else { options.last_of(b"fn") == Some(b'n') };
    let complaint = match target {
        _ if is_omitted => format!("-r not specified; omitting directory {old}"),
        Err(Errno::ENOENT) if is_dangling => format!("not writing through dangling symlink {new}"),
        Err(Errno::ENOENT) if is_folder || !to.ends_with(b"/") => return Ok(Some(source)),
        Err(_) => return Err(process.lacks("to such a target")),
        Ok(_) if keeps && !(is_copy && is_folder) => return Ok(None),
        Ok(target) if target.inode == source.inode => format!("{old} and {new} are the same file"),
        Ok(_) if is_aliased => return Err(process.lacks("between a link and its target")),
        Ok(target) if is_folder == (target.kind == Kind::Folder) => return Ok(Some(source)),
        Ok(_) if is_folder => format!("cannot overwrite non-directory {new} with directory {old}"),
        Ok(_) => format!("cannot overwrite directory {new} with non-directory"),
    };
    process.complain(complaint).await.map(|()| None)
}

pub(super) async fn cp(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "afnprRv")?;
    let is_recursive = options.last_of(b"arR").is_some();
    for (from, to) in pairs(process, &options).await? {
        if is_recursive {
            copy_tree(process, &options, from, &to).await?;
        } else if let Some(stat) = examine(process, &options, (from, &to), true).await?
            && copy(process, &options, (from, stat), &to).await?
        {
            preserve(process, &options, stat, &to);
        }
    }
    process.verdict()
}

async fn copy_tree(
    process: &mut Process,
    options: &Options<'_>,
    from: &[u8],
    to: &[u8],
) -> Result<(), Stop> {
    let Some(root) = examine(process, options, (from, to), false).await? else { return Ok(()) };
    let is_inside = process.sys(|sys| {
        Ok::<_, Errno>(sys.canonical(to)?.starts_with(&join(&sys.canonical(from)?, b"")))
    });
    process
        .refuse(root.kind == Kind::Folder && is_inside == Ok(true), "of a folder into itself")?;
    let (mut copied, mut seen, mut failed) = (Vec::new(), BTreeSet::new(), None::<Vec<u8>>);
    for entry in walk(process, from, usize::MAX).await? {
        let is_link = !seen.insert(entry.stat.inode) && options.has(b'a');
        process.refuse(
            is_link || matches!(entry.stat.kind, Kind::Device | Kind::Pipe),
            "of devices or hard links",
        )?;
        let below = &entry.path[from.len()..];
        let to = if below.is_empty() {
            to.to_vec()
        } else {
            join(to, below.strip_prefix(b"/").unwrap_or(below))
        };
        if failed.as_ref().is_some_and(|folder| entry.path.starts_with(folder)) {
            continue;
        } else if examine(process, options, (&entry.path, &to), false).await?.is_some()
            && copy(process, options, (&entry.path, entry.stat), &to).await?
        {
            copied.push((entry.stat, process.pool.hold(&to)?));
        } else {
            failed = Some(join(&entry.path, b""));
        }
    }
    // Afterwards, as filling a folder changes its time.
    for (stat, to) in copied {
        preserve(process, options, stat, &to);
    }
    Ok(())
}

/// Gives the copy the time, owner and mode of its source, if that is asked for.
fn preserve(process: &Process, options: &Options<'_>, stat: Stat, to: &[u8]) {
    if options.last_of(b"ap").is_none() {
        return;
    }
    // Only root can keep another's ownership, and cp says nothing of that.
    let _ = process.sys(|sys| {
        let inode = sys.find_at(AT_CWD, to, stat.kind != Kind::Link)?;
        // The kernel can only stamp a file with its clock.
        let now = std::mem::replace(&mut sys.kernel.now, stat.modified);
        let touched = sys.touch(inode);
        sys.kernel.now = now;
        let owned = sys.change_owner(inode, Some(stat.uid), Some(stat.gid));
        touched.and(owned).and(sys.change_mode(inode, stat.mode))
    });
}

/// Whether the copy is there afterwards.
async fn copy(
    process: &mut Process,
    options: &Options<'_>,
    (from, stat): (&[u8], Stat),
    to: &[u8],
) -> Result<bool, Stop> {
    let deed = || format!("{} -> {}", quoted(from), quoted(to));
    if stat.kind == Kind::Folder {
        let made = process.sys(|sys| sys.make_folder(AT_CWD, to, stat.mode));
        if made == Err(Errno::EEXIST) {
            return Ok(true);
        } else if process.attempt("cannot create directory", to, made).await?.is_none() {
            return Ok(false);
        }
        return process.narrate(options, deed).await.map(|()| true);
    }
    process.narrate(options, deed).await?;
    if stat.kind != Kind::Link {
        return copy_contents(process, options, from, to, stat.mode & 0o777).await;
    }
    let removed = process.sys(|sys| sys.remove_file(AT_CWD, to));
    process.refuse(removed.is_ok() && options.has(b'v'), "-v of a link over a file")?;
    let made = process.sys(|sys| sys.make_symlink(&sys.read_link(AT_CWD, from)?, AT_CWD, to));
    Ok(process.attempt("cannot create symbolic link", to, made).await?.is_some())
}

async fn copy_contents(
    process: &mut Process,
    options: &Options<'_>,
    from: &[u8],
    to: &[u8],
    mode: u32,
) -> Result<bool, Stop> {
    // To cp, `-` is a file like any other.
    let mut input = match Input::open(process, if from == b"-" { b"./-" } else { from }) {
        Ok(input) => input,
        Err(errno) => {
            process.complain(format!("cannot open {} for reading: {errno}", quoted(from))).await?;
            return Ok(false);
        }
    };
    let opened = process.sys(|sys| sys.open(AT_CWD, to, flags::REPLACE, mode));
    process
        .refuse(opened == Err(Errno::EACCES) && options.has(b'f'), "-f over a protected file")?;
    if let Some(fd) = process.attempt("cannot create regular file", to, opened).await? {
        while let Some(chunk) = input.chunk(process).await? {
            let written = process.write(fd, &chunk).await?;
            if process.attempt("error writing", to, written).await?.is_none() {
                break;
            }
        }
        let _ = process.sys(|sys| sys.close(fd));
    }
    input.close(process);
    Ok(opened.is_ok())
}

pub(super) async fn mv(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "fnv")?;
    for (from, to) in pairs(process, &options).await? {
        if examine(process, &options, (from, &to), false).await?.is_none() {
            continue;
        }
        let (old, new) = (quoted(from), quoted(&to));
        let complaint = match process.sys(|sys| sys.rename((AT_CWD, from), (AT_CWD, &to), true)) {
            Err(EXDEV) => {
                process.refuse(options.has(b'v'), "-v between file systems")?;
                move_across(process, from, &to).await?;
                continue;
            }
            Ok(()) => {
                process.narrate(&options, || format!("renamed {old} -> {new}")).await?;
                continue;
            }
            Err(Errno::EINVAL) => {
                format!("cannot move {old} to a subdirectory of itself, {new}")
            }
            Err(errno) => format!("cannot move {old} to {new}: {errno}"),
        };
        process.complain(complaint).await?;
    }
    process.verdict()
}

/// Between file systems, mv copies and then removes.
async fn move_across(process: &mut Process, from: &[u8], to: &[u8]) -> Result<(), Stop> {
    let had_failed = std::mem::take(&mut process.has_failed);
    let _ =
        process.sys(|sys| sys.remove_file(AT_CWD, to).or_else(|_| sys.remove_folder(AT_CWD, to)));
    let mut is_done = process.sys(|sys| sys.find_at(AT_CWD, to, false)).is_err();
    if is_done {
        copy_tree(process, &Options::parse(process, &[b"-a"], "a")?, from, to).await?;
    }
    for entry in walk(process, from, usize::MAX).await?.iter().rev() {
        is_done = is_done && !process.has_failed && remove(process, entry).is_ok();
    }
    process.has_failed = had_failed;
    process.refuse(!is_done, "that fails between file systems")
}

pub(super) async fn ln(process: &mut Process, args: Args<'_>) -> Status {
    let mut options = Options::parse(process, args, "fns")?;
    if options.operands.len() == 1 {
        options.operands.push(b".");
    }
    for (from, to) in pairs(process, &options).await? {
        process.step(to.len() * 16).await?;
        let is_symbolic = options.has(b's');
        let (source, target) =
            process.sys(|sys| (sys.stat_path(from, false), sys.stat_path(&to, false)));
        if !is_symbolic {
            let Some(source) = process.attempt("failed to access", from, source).await? else {
                continue;
            };
            if source.kind == Kind::Folder {
                process
                    .complain(format!("{}: hard link not allowed for directory", named(from)))
                    .await?;
                continue;
            }
        }
        if let (true, Ok(target)) = (options.has(b'f'), target) {
            let source = process.sys(|sys| sys.find_at(AT_CWD, from, is_symbolic));
            let is_odd =
                source == Ok(target.inode) || target.kind == Kind::Folder || from.is_empty();
            process.refuse(is_odd, "-f over a folder or the file itself")?;
            let _ = process.sys(|sys| sys.remove_file(AT_CWD, &to));
        }
        let made = process.sys(|sys| match is_symbolic {
            true => sys.make_symlink(from, AT_CWD, &to),
            false => sys.make_link(sys.find_at(AT_CWD, from, false)?, AT_CWD, &to),
        });
        let Err(errno) = made else { continue };
        let (kind, source) = match (is_symbolic, errno) {
            (true, _) if from.is_empty() => ("symbolic", " -> ''".into()),
            (true, _) => ("symbolic", String::new()),
            (false, Errno::EEXIST | Errno::ENOSPC | EROFS) => ("hard", String::new()),
            (false, _) => ("hard", format!(" => {}", quoted(from))),
        };
        process
            .complain(format!("failed to create {kind} link {}{source}: {errno}", quoted(&to)))
            .await?;
    }
    process.verdict()
}
