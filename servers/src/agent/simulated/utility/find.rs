//! Walking a tree, and `find`.

use super::program::run_child;
use super::{Args, Process, Status, Stop, base_name, holds, join, lossy, number, or_here, quoted};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::{Kind, Stat};
use crate::agent::simulated::pattern::Pattern;

pub(super) struct Entry {
    pub(super) path: Held,
    pub(super) stat: Stat,
    depth: usize,
    is_entered: bool,
}

/// `root` and all below it, each folder before what it holds. No link is followed.
pub(super) async fn walk(
    process: &mut Process,
    root: &[u8],
    most_depth: usize,
) -> Result<Vec<Entry>, Stop> {
    let mut entries = Vec::new();
    let mut waiting = vec![(process.pool.hold(root)?, 0)];
    while let Some((path, depth)) = waiting.pop() {
        process.step(path.len() * 16).await?;
        let found = process.sys(|sys| {
            let stat = sys.stat_path(&path, false)?;
            let is_entered = stat.kind == Kind::Folder && depth < most_depth;
            Ok((stat, if is_entered { sys.list(&path)? } else { Vec::new() }))
        });
        let (stat, names) = match found {
            Ok(found) => found,
            Err::<_, crate::agent::Errno>(errno) => {
                process.complain(format!("{}: {errno}", quoted(&path))).await?;
                continue;
            }
        };
        for name in names.iter().rev() {
            waiting.push((process.pool.hold(&join(&path, name))?, depth + 1));
        }
        let is_entered = stat.kind == Kind::Folder && depth < most_depth;
        entries.push(Entry { path, stat, depth, is_entered });
    }
    Ok(entries)
}

enum Primary<'a> {
    Name(Pattern),
    Path(Pattern),
    Type(Kind),
    Print(&'static [u8]),
    Delete,
    Execute(Args<'a>),
}

pub(super) async fn find(process: &mut Process, args: Args<'_>) -> Status {
    let is_path = |arg: &&&[u8]| !arg.starts_with(b"-") && !matches!(**arg, b"!" | b"(");
    let (roots, mut rest) = args.split_at(args.iter().take_while(is_path).count());
    let (mut least_depth, mut most_depth) = (0, usize::MAX);
    let (mut primaries, mut is_negated) = (Vec::new(), false);
    while !rest.is_empty() {
        let end = rest.iter().position(|arg| *arg == b";").filter(|end| *end > 1);
        let end = end.filter(|end| !rest[..*end].contains(&&b"+"[..]));
        let (primary, width) = match rest {
            // To fnmatch(3), unlike the shell, `^` negates.
            [b"-name" | b"-path", pattern, ..] if holds(pattern, b"[^") => {
                return Err(process.lacks("with [^ in a pattern"));
            }
            [b"-name", pattern, ..] => (Some(Primary::Name(Pattern::new(pattern)?)), 2),
            [b"-path", pattern, ..] => (Some(Primary::Path(Pattern::new(pattern)?)), 2),
            [b"-type", b"f", ..] => (Some(Primary::Type(Kind::File)), 2),
            [b"-type", b"d", ..] => (Some(Primary::Type(Kind::Folder)), 2),
            [b"-type", b"l", ..] => (Some(Primary::Type(Kind::Link)), 2),
            [b"-print", ..] => (Some(Primary::Print(b"\n")), 1),
            [b"-print0", ..] => (Some(Primary::Print(b"\0")), 1),
            [b"-delete", ..] => (Some(Primary::Delete), 1),
            [b"-exec", ..] if let Some(end) = end => {
                (Some(Primary::Execute(&rest[1..end])), end + 1)
            }
            [which @ (b"-mindepth" | b"-maxdepth"), depth, ..]
                if !is_negated && let Some(depth) = number(depth) =>
            {
                if *which == b"-maxdepth" {
                    most_depth = depth;
                } else {
                    least_depth = depth;
                }
                (None, 2)
            }
            [b"!" | b"-not", _, ..] => {
                is_negated = !is_negated;
                (None, 1)
            }
            _ => return Err(Stop::lacks(format_args!("`find {}`", lossy(rest[0])))),
        };
        process
            .charge(rest.len() + rest[..width].iter().map(|arg| arg.len() * 256).sum::<usize>())?;
        if let Some(primary) = primary {
            primaries.push((primary, std::mem::take(&mut is_negated)));
        }
        rest = &rest[width..];
    }
    // With tests and no action, find prints.
    if primaries.iter().all(|(primary, _)| {
        matches!(primary, Primary::Name(_) | Primary::Path(_) | Primary::Type(_))
    }) {
        primaries.push((Primary::Print(b"\n"), false));
    }
    for root in or_here(roots) {
        let mut entries = walk(process, root, most_depth).await?;
        // -delete takes what a folder holds before the folder.
        if primaries.iter().any(|(primary, _)| matches!(primary, Primary::Delete)) {
            entries.reverse();
        }
        for entry in entries.iter().filter(|entry| entry.depth >= least_depth) {
            for (primary, is_negated) in &primaries {
                if apply(process, primary, entry).await? == *is_negated {
                    break;
                }
            }
        }
    }
    process.verdict()
}

async fn apply(process: &mut Process, primary: &Primary<'_>, entry: &Entry) -> Result<bool, Stop> {
    let path = &*entry.path;
    match primary {
        Primary::Name(pattern) => pattern.matches(base_name(path), process),
        Primary::Path(pattern) => pattern.matches(path, process),
        Primary::Type(kind) => process.charge(0).map(|()| entry.stat.kind == *kind),
        Primary::Print(end) => process.print([path, end].concat()).await.map(|()| true),
        // GNU's find leaves `.` in place without complaint.
        Primary::Delete if path == b"." => Ok(true),
        Primary::Delete => {
            let removed = super::files::remove(process, entry);
            Ok(process.attempt("cannot delete", path, removed).await?.is_some())
        }
        Primary::Execute(command) => {
            let line = super::launch::substitute(process, command, b"{}", path)?;
            let before = process.sys(|sys| sys.list(path));
            process.charge(before.as_ref().map_or(0, Vec::len) * 64)?;
            let ran = run_child(process, &line.iter().map(|arg| &**arg).collect::<Vec<_>>()).await;
            // The real one goes on after a failure, and into a folder as the command has left it.
            let is_changed = entry.is_entered && process.sys(|sys| sys.list(path)) != before;
            if is_changed || matches!(ran, Err(Stop::Failed(_))) {
                process.note_lack("`find` whose command cannot be run, or changes a folder");
            }
            Ok(ran? == 0)
        }
    }
}
