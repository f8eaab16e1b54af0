//! Making, changing and removing files.

use super::find::{Entry, walk};
use super::system::{GROUPS, USERS, account};
use super::{
    Args, Options, Process, Status, Stop, base_name, join, lossy, number, quoted, size,
    without_final_slashes,
};
use crate::agent::Errno;
use crate::agent::simulated::kernel::{AT_CWD, Kind, SET_GID, SET_UID, STICKY, Stat, flags};

const MISSING: &str = "missing operand";

pub(super) async fn mkdir(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "pvm:")?.required(process, MISSING).await?;
    let umask = process.sys(|sys| sys.umask());
    let mode = options.value(b'm');
    let is_odd = |text: &[u8]| changed_mode(text, 0, true, 0).is_none() || text.contains(&b's');
    process
        .refuse(mode.is_some_and(|text| is_odd(text) || text.contains(&b't')), "with that -m")?;
    for whole in &options.operands {
        let path = without_final_slashes(whole);
        let ends = (1..path.len())
            .filter(|at| options.has(b'p') && path[*at] == b'/' && path[at - 1] != b'/');
        for folder in ends.map(|end| &path[..end]).chain([*whole]).collect::<Vec<_>>() {
            let is_last = folder.len() == whole.len();
            let found = process.sys(|sys| sys.stat_path(folder, true));
            process.refuse(matches!(found, Err(Errno::ELOOP)), "of a loop of links")?;
            let made = process.sys(|sys| match found {
                Ok(stat) if options.has(b'p') && stat.kind == Kind::Folder => Ok(false),
                Ok(_) if !is_last => Err(Errno::ENOTDIR),
                _ => {
                    sys.make_folder(AT_CWD, folder, 0o777)?;
                    // -m is for the last folder only, and the umask does not act on it.
                    if is_last && let Some(mode) = mode {
                        let made = sys.stat_path(folder, true)?;
                        let mode = changed_mode(mode, made.mode | 0o777, true, umask);
                        sys.change_mode(made.inode, mode.unwrap_or(made.mode))?;
                    }
                    Ok(true)
                }
            });
            match process.attempt("cannot create directory", folder, made).await? {
                Some(true) => {
                    let deed = format!("mkdir: created directory {}", quoted(folder));
                    process.narrate(&options, deed).await?;
                }
                Some(false) => {}
                None => break,
            }
        }
    }
    process.verdict()
}

pub(super) async fn rmdir(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "pv")?.required(process, MISSING).await?;
    for path in &options.operands {
        let mut next = Some(*path);
        while let Some(folder) = next {
            let deed = format!("rmdir: removing directory, {}", quoted(folder));
            process.narrate(&options, deed).await?;
            let removed = process.sys(|sys| sys.remove_folder(AT_CWD, folder));
            check_slash(process, folder)?;
            let kind = if folder == *path { "" } else { " directory" };
            let removed =
                process.attempt(&format!("failed to remove{kind}"), folder, removed).await?;
            next = if removed.is_some() && options.has(b'p') { parent(folder) } else { None };
        }
    }
    process.verdict()
}

/// Programs have rules of their own for a final slash on what is not a folder.
pub(super) fn check_slash(process: &Process, path: &[u8]) -> Result<(), Stop> {
    let stat = process.sys(|sys| sys.stat_path(without_final_slashes(path), false));
    let is_odd = path.ends_with(b"/") && stat.is_ok_and(|stat| stat.kind != Kind::Folder);
    process.refuse(is_odd, "with a slash after what is not a folder")
}

fn parent(path: &[u8]) -> Option<&[u8]> {
    let path = without_final_slashes(path);
    path.iter().rposition(|byte| *byte == b'/').map(|at| without_final_slashes(&path[..=at]))
}

pub(super) async fn truncate(process: &mut Process, args: Args<'_>) -> Status {
    let options =
        Options::parse(process, args, "s:")?.required(process, "missing file operand").await?;
    let length = options.value(b's').filter(|text| !text.ends_with(b"b")).and_then(size);
    let length = length.ok_or_else(|| process.lacks("but to a size"))?;
    for path in options.operands {
        let opened = process.sys(|sys| {
            let fd = sys.open(AT_CWD, path, flags::WRITE_ONLY | flags::CREATE, 0o666)?;
            sys.close(fd).and(sys.stat_path(path, true))
        });
        let stat = opened.map_err(|_| process.lacks("of what cannot be opened"))?;
        process.note_hole(stat.size, length as u64)?;
        let truncated = process.sys(|sys| sys.truncate(stat.inode, length as u64));
        process.refuse(truncated.is_err(), "of such a file")?;
        process.charge(length)?;
    }
    process.verdict()
}

pub(super) fn remove(process: &Process, entry: &Entry) -> Result<(), Errno> {
    process.sys(|sys| match entry.stat.kind {
        Kind::Folder => sys.remove_folder(AT_CWD, &entry.path),
        _ => sys.remove_file(AT_CWD, &entry.path),
    })
}

pub(super) async fn rm(process: &mut Process, args: Args<'_>) -> Status {
    const UNSAFE: &[u8] = b"--no-preserve-root";
    let kept: Vec<&[u8]> = args.iter().copied().filter(|arg| *arg != UNSAFE).collect();
    let options = Options::parse(process, &kept, "dfrRv")?;
    let (is_forced, is_recursive) = (options.has(b'f'), options.has(b'r') || options.has(b'R'));
    if options.operands.is_empty() && !is_forced {
        return process.misuse(MISSING).await;
    }
    for path in &options.operands {
        check_slash(process, path)?;
        let (stat, root) = process.sys(|sys| (sys.stat_path(path, false), sys.find(b"/")));
        let is_flat = !is_recursive && stat.is_ok_and(|stat| stat.kind == Kind::Folder);
        let is_full = is_flat && process.sys(|sys| sys.list(path)).is_ok_and(|all| !all.is_empty());
        let stat = Errno::EISDIR.when(is_flat && !options.has(b'd')).and(stat);
        let stat = stat.and(Errno::ENOTEMPTY.when(is_full)).and(stat);
        let shown = lossy(path);
        match stat {
            Err(Errno::ENOENT | Errno::ENOTDIR) if is_forced => {}
            Err(_) => {
                process.attempt("cannot remove", path, stat).await?;
            }
            Ok(_) if matches!(base_name(path), b"." | b"..") => {
                let what = format!("refusing to remove '.' or '..' directory: skipping '{shown}'");
                process.complain(what).await?;
            }
            Ok(stat) if Ok(stat.inode) == root && !args.contains(&UNSAFE) => {
                let what = format!("it is dangerous to operate recursively on '{shown}'");
                process.complain(what).await?;
                process.complain("use --no-preserve-root to override this failsafe".into()).await?;
            }
            Ok(_) => {
                let entries =
                    walk(process, path, if is_recursive { usize::MAX } else { 0 }).await?;
                // Backwards, so that each folder is empty when its turn comes.
                for entry in entries.iter().rev() {
                    let removed = remove(process, entry);
                    if process.attempt("cannot remove", &entry.path, removed).await?.is_some() {
                        let kind = if entry.stat.kind == Kind::Folder { "directory " } else { "" };
                        let deed = format!("removed {kind}{}", quoted(&entry.path));
                        process.narrate(&options, deed).await?;
                    }
                }
            }
        }
    }
    process.verdict()
}

pub(super) async fn touch(process: &mut Process, args: Args<'_>) -> Status {
    let options =
        Options::parse(process, args, "acm")?.required(process, "missing file operand").await?;
    process.refuse(options.has(b'a') && !options.has(b'm'), "of the access time alone")?;
    for path in &options.operands {
        let is_odd = path.ends_with(b"/") && process.sys(|sys| sys.find(path)).is_err();
        process.refuse(is_odd || *path == b"-", "of such a name")?;
        let touched = process.sys(|sys| match sys.find(path) {
            Ok(inode) => sys.touch(inode),
            Err(Errno::ENOENT) if options.has(b'c') => Ok(()),
            Err(errno) if options.has(b'c') => Err(errno),
            Err(_) => sys.open(AT_CWD, path, flags::REPLACE, 0o666).and_then(|fd| sys.close(fd)),
        });
        let action = if options.has(b'c') { "setting times of" } else { "cannot touch" };
        process.attempt(action, path, touched).await?;
    }
    process.verdict()
}

/// What an octal or a symbolic mode makes of `mode`.
fn changed_mode(text: &[u8], mut mode: u32, is_folder: bool, umask: u32) -> Option<u32> {
    // A folder keeps these unless they are named, or a number has five digits.
    let kept = if is_folder { SET_UID | SET_GID } else { 0 };
    if text.first()?.is_ascii_digit() {
        let given = u32::from_str_radix(&lossy(text), 8).ok().filter(|mode| *mode <= 0o7777)?;
        return Some(if text.len() < 5 { given | (mode & kept) } else { given });
    }
    for clause in text.split(|byte| *byte == b',') {
        let (who, actions) = clause.split_at(clause.iter().position(|byte| b"+-=".contains(byte))?);
        let class = |letter: &u8| match letter {
            b'u' => Some(SET_UID | 0o700),
            b'g' => Some(SET_GID | 0o070),
            b'o' => Some(STICKY | 0o007),
            b'a' => Some(0o7777),
            _ => None,
        };
        let named = who.iter().try_fold(0, |all, letter| Some(all | class(letter)?))?;
        // If no class is named, `=` clears every bit, but none in the umask is set or taken away.
        let (scope, settable) = if who.is_empty() { (0o7777, !umask) } else { (named, named) };
        for action in actions.chunk_by(|_, next| !b"+-=".contains(next)) {
            let bit = |letter: &u8| match letter {
                b'r' => Some(0o444),
                b'w' => Some(0o222),
                // `X` is `x` only for a folder, or for a file that somebody may already execute.
                b'X' if !is_folder && mode & 0o111 == 0 => Some(0),
                b'x' | b'X' => Some(0o111),
                b's' => Some(SET_UID | SET_GID),
                b't' => Some(STICKY),
                _ => None,
            };
            let bits = match &action[1..] {
                b"u" => (mode >> 6 & 7) * 0o111,
                b"g" => (mode >> 3 & 7) * 0o111,
                b"o" => (mode & 7) * 0o111,
                letters => letters.iter().try_fold(0, |all, letter| Some(all | bit(letter)?))?,
            };
            mode = match action[0] {
                b'+' => mode | (bits & settable),
                b'-' => mode & !(bits & settable),
                _ => (mode & (!scope | kept)) | (bits & settable),
            };
        }
    }
    Some(mode)
}

/// The files that `chmod` or `chown` is to change.
async fn subjects(
    process: &mut Process,
    paths: Args<'_>,
    is_recursive: bool,
) -> Result<Vec<(Vec<u8>, Stat)>, Stop> {
    let mut subjects = Vec::new();
    for path in paths {
        // `chown -R` changes links themselves, where chmod follows those that are named.
        let is_chmod = process.program() == "chmod";
        let stat = process.stat(path, is_chmod || !is_recursive);
        process.refuse(stat.is_err() && process.stat(path, false).is_ok(), "of a broken link")?;
        let Some(stat) = process.attempt("cannot access", path, stat).await? else { continue };
        subjects.push((path.to_vec(), stat));
        if is_recursive && stat.kind == Kind::Folder {
            let below = walk(process, &join(path, b""), usize::MAX).await?.into_iter().skip(1);
            let below = below.filter(|e| !is_chmod || e.stat.kind != Kind::Link);
            subjects.extend(below.map(|e| (e.path.to_vec(), e.stat)));
        }
    }
    Ok(subjects)
}

/// Takes `-R` and the first operand off the arguments of `chmod` or `chown`.
async fn change_of<'a>(
    process: &mut Process,
    args: Args<'a>,
) -> Result<(bool, &'a [u8], Args<'a>), Stop> {
    let (is_recursive, args) =
        args.strip_prefix(&[&b"-R"[..]]).map_or((false, args), |rest| (true, rest));
    match args {
        // `-w` and its like are modes, not options.
        [option @ [b'-', letter, ..], ..] if !b"rwxXst".contains(letter) => {
            Err(Stop::lacks(format_args!("`{} {}`", process.name, lossy(option))))
        }
        [_, paths @ ..] if paths.iter().any(|path| matches!(path, [b'-', _, ..])) => {
            Err(process.lacks("with options after an operand"))
        }
        [] | [[b'-', _, ..]] => process.misuse(MISSING).await,
        [only] => process.misuse(&format!("{MISSING} after '{}'", lossy(only))).await,
        [change, paths @ ..] => Ok((is_recursive, change, paths)),
    }
}

pub(super) async fn chmod(process: &mut Process, args: Args<'_>) -> Status {
    let (is_recursive, change, paths) = change_of(process, args).await?;
    if changed_mode(change, 0, false, 0).is_none() {
        // GNU's chmod also takes `+644` and its like.
        let is_signed = |pair: &[u8]| b"+-=".contains(&pair[0]) && pair[1].is_ascii_digit();
        process.refuse(change.windows(2).any(is_signed), "with such a mode")?;
        return process.misuse(&format!("invalid mode: {}", quoted(change))).await;
    }
    for (path, stat) in subjects(process, paths, is_recursive).await? {
        process.charge(change.len())?;
        // An earlier operand may have been the same file.
        let stat = process.stat(&path, true).unwrap_or(stat);
        let under = |umask| changed_mode(change, stat.mode, stat.kind == Kind::Folder, umask);
        let mode = under(process.sys(|sys| sys.umask())).unwrap_or(stat.mode);
        process
            .refuse(change.starts_with(b"-") && Some(mode) != under(0), "that warns of umask")?;
        let changed = process.sys(|sys| sys.change_mode(sys.find(&path)?, mode));
        process.attempt("changing permissions of", &path, changed).await?;
    }
    process.verdict()
}

pub(super) async fn chown(process: &mut Process, args: Args<'_>) -> Status {
    let (is_recursive, owner, paths) = change_of(process, args).await?;
    let is_odd = owner.ends_with(b":") || owner.starts_with(b"-") || owner.contains(&b'.');
    process.refuse(is_odd, "to such an owner")?;
    let mut ids = [None; 2];
    let tables = [(USERS, "user"), (GROUPS, "group")].into_iter().zip(&mut ids);
    for (name, ((table, kind), id)) in owner.splitn(2, |byte| *byte == b':').zip(tables) {
        *id = number(name).filter(|id| *id != u32::MAX).or_else(|| {
            account(process, table, |other, _| other == name).map(|account| account.id)
        });
        if id.is_none() && !name.is_empty() {
            return process.fail(1, format!("invalid {kind}: '{}'", lossy(owner))).await;
        }
    }
    let [uid, gid] = ids;
    for (path, stat) in subjects(process, paths, is_recursive).await? {
        let found = process.sys(|sys| sys.find_at(AT_CWD, &path, stat.kind != Kind::Link));
        let changed = process.sys(|sys| sys.change_owner(found?, uid, gid));
        process.attempt("changing ownership of", &path, changed).await?;
    }
    process.verdict()
}

pub(super) async fn mktemp(process: &mut Process, args: Args<'_>) -> Status {
    const LETTERS: &[u8] = b"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789";
    let options = Options::parse(process, args, "dp:")?;
    let name = options.operands.first().copied().unwrap_or(b"tmp.XXXXXXXXXX");
    let suffix = name.rsplit(|byte| *byte == b'X').next().unwrap_or_default();
    let is_odd = suffix.contains(&b'/') || (options.has(b'p') && name.starts_with(b"/"));
    process.refuse(is_odd || options.operands.len() > 1, "with such a template")?;
    if !name[..name.len() - suffix.len()].ends_with(b"XXX") {
        return process.fail(1, format!("too few X's in template {}", quoted(name))).await;
    }
    let folders = [options.value(b'p'), process.environment.get("TMPDIR").map(|path| &path[..])];
    let folder = folders.into_iter().flatten().find(|path| !path.is_empty()).unwrap_or(b"/tmp");
    let is_placed = options.has(b'p') || options.operands.is_empty();
    let template = if is_placed { join(folder, name) } else { name.to_vec() };
    let mut path = template.clone();
    let made = process.sys(|sys| {
        for byte in path.iter_mut().rev().skip(suffix.len()).take_while(|byte| **byte == b'X') {
            *byte = *sys.kernel.rng.pick(LETTERS);
        }
        if options.has(b'd') {
            return sys.make_folder(AT_CWD, &path, 0o700);
        }
        sys.open(AT_CWD, &path, flags::REPLACE | flags::EXCLUSIVE, 0o600)?;
        Ok(())
    });
    let kind = if options.has(b'd') { "directory" } else { "file" };
    let action = format!("failed to create {kind} via template");
    if process.attempt(&action, &template, made).await?.is_some() {
        process.print_line(path).await?;
    }
    process.verdict()
}

pub(super) async fn readlink(process: &mut Process, args: Args<'_>, is_realpath: bool) -> Status {
    let known = if is_realpath { "" } else { "f" };
    let options = Options::parse(process, args, known)?.required(process, MISSING).await?;
    for path in &options.operands {
        process.charge(64 << 10)?;
        let target = match is_realpath || options.has(b'f') {
            true => process.sys(|sys| sys.canonical(path)),
            false => process.sys(|sys| sys.read_link(AT_CWD, path)),
        };
        match target {
            Ok(target) => process.print_line(target).await?,
            Err(errno) if is_realpath => {
                process.complain(format!("{}: {errno}", super::named(path))).await?
            }
            // readlink fails without a word.
            Err(_) => process.has_failed = true,
        }
    }
    process.verdict()
}

pub(super) async fn basename(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "+")?.required(process, MISSING).await?;
    let operands = options.at_most(process, 2).await?.operands;
    let name = base_name(operands[0]);
    // A suffix that is the whole name stays.
    let stem = operands.get(1).and_then(|suffix| name.strip_suffix(*suffix));
    process.print_line(stem.filter(|stem| !stem.is_empty()).unwrap_or(name)).await.map(|()| 0)
}

pub(super) async fn dirname(process: &mut Process, args: Args<'_>) -> Status {
    for path in Options::parse(process, args, "")?.required(process, MISSING).await?.operands {
        process.print_line(parent(path).unwrap_or(b".")).await?;
    }
    Ok(0)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// As GNU's chmod changes a file under the umask 022.
    #[test]
    fn octal_and_symbolic_modes() {
        let cases = [
            ("750", 0o644, 0o750),
            ("u+x", 0o644, 0o744),
            ("go-r", 0o644, 0o600),
            ("+w", 0o444, 0o644),
            ("-w", 0o666, 0o466),
            ("a+w", 0o444, 0o666),
            ("=r", 0o777, 0o444),
            ("u=rw,go=", 0o777, 0o600),
            ("u+x-w", 0o644, 0o544),
            ("a+X", 0o644, 0o644),
            ("a+X", 0o744, 0o755),
            ("u+s", 0o755, 0o4755),
            ("g+s", 0o644, 0o2644),
            ("g=u", 0o640, 0o660),
            ("a=rX", 0o744, 0o555),
        ];
        for (text, before, after) in cases {
            assert_eq!(changed_mode(text.as_bytes(), before, false, 0o022), Some(after), "{text}");
        }
    }

    #[test]
    fn modes_of_a_folder() {
        assert_eq!(changed_mode(b"a+X", 0o644, true, 0o022), Some(0o755));
        assert_eq!(changed_mode(b"700", 0o2755, true, 0o022), Some(0o2700));
        assert_eq!(changed_mode(b"00700", 0o2755, true, 0o022), Some(0o700));
        assert_eq!(changed_mode(b"+t", 0o777, true, 0o022), Some(0o1777));
        assert_eq!(changed_mode(b"o+t", 0o666, true, 0o022), Some(0o1666));
    }

    #[test]
    fn invalid_modes() {
        for text in ["8", "17777", "u", "z+x", "u+q", "u+x,"] {
            assert_eq!(changed_mode(text.as_bytes(), 0o644, false, 0o022), None, "{text}");
        }
    }

    #[test]
    fn parents_as_dirname_gives_them() {
        for (path, folder) in [("a/b", "a"), ("a//b//", "a"), ("/a", "/"), ("//", "/")] {
            assert_eq!(parent(path.as_bytes()), Some(folder.as_bytes()), "{path}");
        }
        assert_eq!(parent(b"a"), None);
    }
}
