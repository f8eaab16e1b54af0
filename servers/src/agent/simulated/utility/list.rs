//! `ls` and `stat`.

use std::time::Duration;

use super::surroundings::require_utc;
use super::system::{GROUPS, USERS, format_time, name_of};
use super::{Args, Options, Process, Status, Stop, join, lossy, or_here};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::{
    AT_CWD, EXECUTE, Kind, READ, SET_GID, SET_UID, STICKY, Stat, WRITE,
};

/// A file older than this is listed with its year.
const HALF_A_YEAR: Duration = Duration::from_secs(15_778_476);

/// Its letter in a listing, and its name.
fn kind_of(stat: &Stat) -> (char, &'static str) {
    match stat.kind {
        Kind::Pipe => ('p', "fifo"),
        Kind::Device => ('c', "character special file"),
        Kind::Folder => ('d', "directory"),
        Kind::File if stat.size == 0 => ('-', "regular empty file"),
        Kind::File => ('-', "regular file"),
        Kind::Link => ('l', "symbolic link"),
    }
}

fn permissions(stat: &Stat) -> String {
    let (letter, _) = kind_of(stat);
    let mut text = String::from(letter);
    for (shift, special, letter) in [(6, SET_UID, 's'), (3, SET_GID, 's'), (0, STICKY, 't')] {
        let has = |bit: u32| stat.mode >> shift & bit != 0;
        text.extend([if has(READ) { 'r' } else { '-' }, if has(WRITE) { 'w' } else { '-' }]);
        text.push(match (stat.mode & special != 0, has(EXECUTE)) {
            (true, true) => letter,
            (true, false) => letter.to_ascii_uppercase(),
            (false, true) => 'x',
            (false, false) => '-',
        });
    }
    text
}

struct Row {
    name: Held,
    path: Held,
    stat: Stat,
}

pub(super) async fn ls(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "1AadlnpRrSt")?;
    let is_long = options.has(b'l') || options.has(b'n');
    require_utc(process, is_long)?;
    let (mut files, mut folders) = (Vec::new(), Vec::new());
    for path in or_here(&options.operands) {
        // ls follows a named link to a folder, unless -l or -d asks about the link.
        let follows = !is_long && !options.has(b'd');
        let stat = process.stat(path, follows && process.is_folder(path));
        let Some(stat) = process.attempt("cannot access", path, stat).await? else { continue };
        let row = Row { name: process.pool.hold(path)?, path: process.pool.hold(path)?, stat };
        if stat.kind == Kind::Folder && !options.has(b'd') {
            folders.push(row);
        } else {
            files.push(row);
        }
    }
    let mut has_printed = !files.is_empty();
    order(&mut files, &options);
    print_rows(process, &files, &folders, &options).await?;
    order(&mut folders, &options);
    folders.reverse();
    while let Some(Row { path, .. }) = folders.pop() {
        let names = process.sys(|sys| sys.list(&path));
        let Some(names) = process.attempt("cannot open directory", &path, names).await? else {
            continue;
        };
        if options.operands.len() > 1 || options.has(b'R') {
            let gap = if std::mem::replace(&mut has_printed, true) { "\n" } else { "" };
            process.print_line([gap.as_bytes(), &path, b":"].concat()).await?;
        }
        let shows_dots = options.last_of(b"aA") == Some(b'a');
        let dots = [b".".to_vec(), b"..".to_vec()].into_iter().filter(|_| shows_dots);
        let is_shown =
            |name: &Vec<u8>| !name.starts_with(b".") || options.has(b'a') || options.has(b'A');
        let mut rows = Vec::new();
        for name in dots.chain(names).filter(is_shown) {
            let (name, path) = (process.pool.hold(&name)?, process.pool.hold(&join(&path, &name))?);
            let stat = process.stat(&path, false);
            if let Some(stat) = process.attempt("cannot access", &path, stat).await? {
                rows.push(Row { name, path, stat });
            }
        }
        order(&mut rows, &options);
        if is_long {
            // The total is in units of 1024 bytes.
            let blocks: u64 = rows.iter().map(|row| row.stat.blocks() / 2).sum();
            process.print_line(format!("total {blocks}")).await?;
        }
        print_rows(process, &rows, &[], &options).await?;
        let is_entered =
            |row: &Row| row.stat.kind == Kind::Folder && !matches!(&*row.name, b"." | b"..");
        if options.has(b'R') {
            folders.extend(rows.into_iter().rev().filter(is_entered));
        }
    }
    Ok(if process.has_failed { 2 } else { 0 })
}

fn order(rows: &mut [Row], options: &Options<'_>) {
    rows.sort_by(|a, b| a.name.cmp(&b.name));
    if options.last_of(b"St") == Some(b'S') {
        rows.sort_by_key(|row| std::cmp::Reverse(row.stat.size));
    } else if options.has(b't') {
        rows.sort_by_key(|row| std::cmp::Reverse(row.stat.modified));
    }
    if options.has(b'r') {
        rows.reverse();
    }
}

/// The columns are wide enough for `others` too.
async fn print_rows(
    process: &mut Process,
    rows: &[Row],
    others: &[Row],
    options: &Options<'_>,
) -> Result<(), Stop> {
    let is_long = options.has(b'l') || options.has(b'n');
    let mut table = Vec::new();
    for Row { stat, .. } in rows.iter().chain(others).filter(|_| is_long) {
        process.charge(4096)?;
        let owner = |table, id: u32| {
            name_of(process, table, id).filter(|_| !options.has(b'n')).unwrap_or(id.to_string())
        };
        let size = match stat.kind {
            Kind::Device => format!("{}, {}", stat.device.major, stat.device.minor),
            _ => stat.size.to_string(),
        };
        table.push([stat.links.to_string(), owner(USERS, stat.uid), owner(GROUPS, stat.gid), size]);
    }
    let [links_width, user_width, group_width, size_width] =
        std::array::from_fn(|at| table.iter().map(|row| row[at].len()).max().unwrap_or(0));
    for (place, Row { name, path, stat }) in rows.iter().enumerate() {
        let mut target = None;
        if let Some([links, user, group, size]) = table.get(place) {
            let is_recent = process.world().kernel.now.saturating_sub(stat.modified) < HALF_A_YEAR;
            let time =
                format_time(stat.modified, if is_recent { b"%b %e %R" } else { b"%b %e  %Y" })?;
            let (mode, time) = (permissions(stat), lossy(&time));
            let align = |owner: &str, width: usize| match owner.parse::<u32>() {
                Ok(id) => format!("{id:width$}"),
                Err(_) => format!("{owner:width$}"),
            };
            let owners = format!("{} {}", align(user, user_width), align(group, group_width));
            let details =
                format!("{mode} {links:>links_width$} {owners} {size:>size_width$} {time} ");
            process.print(details).await?;
            let link = process.sys(|sys| sys.read_link(AT_CWD, path));
            target = link.ok().map(|to| [b" -> ", &to[..]].concat());
        }
        let slash = (options.has(b'p') && stat.kind == Kind::Folder).then(|| b"/".to_vec());
        process.print_line([name, &target.or(slash).unwrap_or_default()[..]].concat()).await?;
    }
    Ok(())
}

pub(super) async fn stat(process: &mut Process, args: Args<'_>) -> Status {
    let options =
        Options::parse(process, args, "Lc:")?.required(process, "missing operand").await?;
    let format = options.value(b'c').ok_or_else(|| Stop::lacks("`stat` without -c"))?;
    for path in &options.operands {
        process.refuse(*path == b"-", "of standard input")?;
        let stat = process.stat(path, options.has(b'L'));
        let Some(stat) = process.attempt("cannot statx", path, stat).await? else { continue };
        process.charge(format.len() * 256)?;
        let mut rest = format;
        while let Some(&byte) = rest.split_off_first() {
            let name = |table, id| name_of(process, table, id).unwrap_or("UNKNOWN".into());
            let field: Vec<u8> = match (byte == b'%').then(|| rest.split_off_first()).flatten() {
                None | Some(b'%') => vec![byte],
                Some(b'n') => path.to_vec(),
                Some(b'a') => format!("{:o}", stat.mode).into(),
                Some(b'A') => permissions(&stat).into(),
                Some(b'b') => stat.blocks().to_string().into(),
                Some(b'f') => format!("{:x}", stat.kind as u32 | stat.mode).into(),
                Some(b'F') => {
                    let (_, description) = kind_of(&stat);
                    description.into()
                }
                Some(b'g') => stat.gid.to_string().into(),
                Some(b'G') => name(GROUPS, stat.gid).into(),
                Some(b'h') => stat.links.to_string().into(),
                Some(b'i') => stat.inode.to_string().into(),
                Some(b's') => stat.size.to_string().into(),
                Some(b'u') => stat.uid.to_string().into(),
                Some(b'U') => name(USERS, stat.uid).into(),
                Some(b'Y') => stat.modified.as_secs().to_string().into(),
                Some(b'Z') => stat.changed.as_secs().to_string().into(),
                Some(other) => {
                    return Err(Stop::lacks(format_args!("`stat -c %{}`", char::from(*other))));
                }
            };
            process.print(field).await?;
        }
        process.print("\n").await?;
    }
    process.verdict()
}
