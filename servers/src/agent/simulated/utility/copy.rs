//! `cp`, `mv` and `ln`.

use std::collections::BTreeSet;

use super::files::{check_slash, remove};
use super::find::{Entry, walk};
use super::{Args, Input, Options, Process, Status, Stop, base_name, join, named, quoted};
use crate::agent::Errno;
use crate::agent::simulated::kernel::{AT_CWD, Kind, Stat, flags};

/// Each source with its new path, which is inside the last operand if that is a folder.
async fn pairs<'a>(
    process: &mut Process,
    options: &Options<'a>,
) -> Result<Vec<(&'a [u8], Vec<u8>)>, Stop> {
    let (sources, target) = match options.operands[..] {
        [] => return process.misuse("missing file operand").await,
        [only] => {
            let what = format!("missing destination file operand after {}", quoted(only));
            return process.misuse(&what).await;
        }
        [ref sources @ .., target] => (sources, target),
    };
    process.charge(sources.len() * target.len() * 16)?;
    // `ln -n` takes a link to a folder for the name to make, not for a folder to make it in.
    let follows = !(process.program() == "ln" && options.has(b'n'));
    let folder = process.stat(target, follows).map(|stat| stat.kind != Kind::Folder);
    match (sources, folder.and_then(|is_other| Errno::ENOTDIR.when(is_other))) {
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
    (from, to): (&[u8], &[u8]),
    follows: bool,
    keeps: bool,
) -> Result<Option<Stat>, Stop> {
    check_slash(process, from)?;
    let source = process.stat(from, follows);
    let Some(source) = process.attempt("cannot stat", from, source).await? else { return Ok(None) };
    let (old, new, is_folder) = (quoted(from), quoted(to), source.kind == Kind::Folder);
    let is_copy = process.program() == "cp";
    let is_aliased = process.sys(|sys| sys.find(to).is_ok() && sys.find(to) == sys.find(from));
    let complaint = match process.stat(to, is_copy && source.kind != Kind::Link && !is_folder) {
        _ if is_folder && follows => format!("-r not specified; omitting directory {old}"),
        Err(_) if process.stat(to, false).is_ok() => return Err(process.lacks("to a broken link")),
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
    let follows = options.last_of(b"arR").is_none();
    for (from, to) in pairs(process, &options).await? {
        match examine(process, (from, &to), follows, options.has(b'n')).await? {
            Some(stat) if stat.kind == Kind::Folder => tree(process, &options, (from, &to)).await?,
            Some(stat) => copy(process, &options, (from, stat), &to).await?,
            None => {}
        }
    }
    process.verdict()
}

async fn tree(process: &mut Process, how: &Options<'_>, ends: (&[u8], &[u8])) -> Result<(), Stop> {
    let (from, to) = ends;
    let [old, new] = [from, to].map(|path| process.sys(|sys| sys.canonical(path)));
    let is_outside = old.is_ok_and(|old| new.is_ok_and(|new| !new.starts_with(&join(&old, b""))));
    process.refuse(!is_outside, "of a folder into itself, or into none")?;
    let (mut copied, mut seen) = (Vec::new(), BTreeSet::new());
    for Entry { path, stat, .. } in walk(process, from, usize::MAX).await? {
        let is_linked = !seen.insert(stat.inode) && how.has(b'a');
        process.refuse(is_linked || stat.kind == Kind::Device, "of devices or hard links")?;
        let below = path[from.len()..].strip_prefix(b"/").unwrap_or(&path[from.len()..]);
        let to = if below.is_empty() { to.to_vec() } else { join(to, below) };
        if examine(process, (&path, &to), false, how.has(b'n')).await?.is_some() {
            copy(process, how, (&path, stat), &to).await?;
            copied.push((stat, process.pool.hold(&to)?));
        }
        process.refuse(stat.kind == Kind::Folder && !process.is_folder(&to), "to such a folder")?;
    }
    // Filling a folder has changed its time.
    for (stat, to) in copied {
        preserve(process, how, stat, &to);
    }
    Ok(())
}

/// Gives the copy the time, owner and mode of its source, if that is asked for.
fn preserve(process: &Process, options: &Options<'_>, stat: Stat, to: &[u8]) {
    let Some(_) = options.last_of(b"ap") else { return };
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

async fn copy(
    process: &mut Process,
    options: &Options<'_>,
    (from, stat): (&[u8], Stat),
    to: &[u8],
) -> Result<(), Stop> {
    if stat.kind == Kind::Folder && process.is_folder(to) {
        return Ok(());
    }
    process.narrate(options, format!("{} -> {}", quoted(from), quoted(to))).await?;
    if stat.kind == Kind::Folder {
        let made = process.sys(|sys| sys.make_folder(AT_CWD, to, stat.mode));
        return process.attempt("cannot create directory", to, made).await.map(drop);
    } else if stat.kind == Kind::Link {
        let removed = process.sys(|sys| sys.remove_file(AT_CWD, to));
        process.refuse(removed.is_ok() && options.has(b'v'), "-v of a link over a file")?;
        let made = process.sys(|sys| sys.make_symlink(&sys.read_link(AT_CWD, from)?, AT_CWD, to));
        process.attempt("cannot create symbolic link", to, made).await?;
    } else {
        // To cp, `-` is a file like any other.
        let from = if from == b"-" { b"./-" } else { from };
        let Some(mut input) = Input::open_or_complain(process, from).await? else { return Ok(()) };
        let opened = process.sys(|sys| sys.open(AT_CWD, to, flags::REPLACE, stat.mode & 0o777));
        process.refuse(opened == Err(Errno::EACCES) && options.has(b'f'), "-f over such a file")?;
        if let Some(fd) = process.attempt("cannot create regular file", to, opened).await? {
            while let Some(chunk) = input.chunk(process).await? {
                let written = process.write(fd, &chunk).await?;
                let Some(()) = process.attempt("error writing", to, written).await? else { break };
            }
            let _ = process.sys(|sys| sys.close(fd));
        }
        input.close(process);
    }
    preserve(process, options, stat, to);
    Ok(())
}

pub(super) async fn mv(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "fnv")?;
    for (from, to) in pairs(process, &options).await? {
        let keeps = options.last_of(b"fn") == Some(b'n');
        let Some(_) = examine(process, (from, &to), false, keeps).await? else { continue };
        let (old, new) = (quoted(from), quoted(&to));
        match process.sys(|sys| sys.rename((AT_CWD, from), (AT_CWD, &to), true)) {
            Ok(()) => process.narrate(&options, format!("renamed {old} -> {new}")).await?,
            Err(Errno::EXDEV) if options.has(b'v') => {
                return Err(process.lacks("-v between file systems"));
            }
            Err(Errno::EXDEV) => move_across(process, from, &to).await?,
            Err(Errno::EINVAL) => {
                let what = format!("cannot move {old} to a subdirectory of itself, {new}");
                process.complain(what).await?;
            }
            Err(errno) => process.complain(format!("cannot move {old} to {new}: {errno}")).await?,
        }
    }
    process.verdict()
}

/// Between file systems, mv copies and then removes.
async fn move_across(process: &mut Process, from: &[u8], to: &[u8]) -> Result<(), Stop> {
    const FAILS: &str = "that fails between file systems";
    let _ = process.sys(|sys| sys.remove_file(AT_CWD, to).or(sys.remove_folder(AT_CWD, to)));
    process.refuse(process.stat(to, false).is_ok(), FAILS)?;
    tree(process, &Options::parse(process, &[b"-a"], "a")?, (from, to)).await?;
    for entry in walk(process, from, usize::MAX).await?.iter().rev() {
        process.refuse(process.has_failed || remove(process, entry).is_err(), FAILS)?;
    }
    Ok(())
}

pub(super) async fn ln(process: &mut Process, args: Args<'_>) -> Status {
    let mut options = Options::parse(process, args, "fns")?;
    if options.operands.len() == 1 {
        options.operands.push(b".");
    }
    for (from, to) in pairs(process, &options).await? {
        let (is_symbolic, source) = (options.has(b's'), process.stat(from, false));
        if !is_symbolic && process.attempt("failed to access", from, source).await?.is_none() {
            continue;
        } else if !is_symbolic && source.is_ok_and(|stat| stat.kind == Kind::Folder) {
            let what = format!("{}: hard link not allowed for directory", named(from));
            process.complain(what).await?;
            continue;
        }
        let source = process.sys(|sys| sys.find_at(AT_CWD, from, is_symbolic));
        if let (true, Ok(target)) = (options.has(b'f'), process.stat(&to, false)) {
            let is_odd = source == Ok(target.inode) || target.kind == Kind::Folder;
            process.refuse(is_odd, "-f over a folder or the file itself")?;
            let _ = process.sys(|sys| sys.remove_file(AT_CWD, &to));
        }
        let made = process.sys(|sys| match is_symbolic {
            true => sys.make_symlink(from, AT_CWD, &to),
            false => sys.make_link(source?, AT_CWD, &to),
        });
        // Some failures name the source too.
        let (action, name) = match (is_symbolic, made) {
            (true, _) if from.is_empty() => return Err(process.lacks("to an empty name")),
            (true, _) => ("symbolic link".into(), &to[..]),
            (false, Err(Errno::EEXIST | Errno::ENOSPC)) => ("hard link".into(), &to[..]),
            (false, _) => (format!("hard link {} =>", quoted(&to)), from),
        };
        process.attempt(&format!("failed to create {action}"), name, made).await?;
    }
    process.verdict()
}
