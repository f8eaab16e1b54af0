//! The guest's programs, with the output of GNU's in the C locale.

mod copy;
mod data;
mod files;
mod find;
mod grep;
mod input;
mod launch;
mod lines;
mod list;
mod options;
mod printf;
mod program;
mod regex;
mod sed;
mod sort;
mod surroundings;
mod system;
mod test;
mod text;
mod translate;

use std::borrow::Cow;
use std::str::FromStr;

pub(super) use self::input::Input;
use self::options::Options;
pub(super) use self::printf::{echo, printf};
pub(super) use self::program::{DEFAULT_PATH, Program, candidates};
pub(super) use self::system::{USERS, account, kill};
pub(super) use self::test::test;
use super::kernel::{Kind, Stat};
use super::process::{Args, Main, Process};
use super::status::{Status, Stop};
use super::world::Boxed;
use crate::agent::Errno;

macro_rules! utilities {
    ($($name:literal => $function:path $([$extra:expr])?,)*) => {
        &[$(($name, |process, args| {
            let main: Main = |process, args| Box::pin($function(process, args $(, $extra)?));
            Box::pin(surroundings::run(process, $name, main, args))
        }),)*]
    };
}

pub(super) const ALL: &[(&str, Main)] = utilities! {
    "[" => test::test [true],
    "base64" => data::base64,
    "basename" => files::basename,
    "cat" => text::cat,
    "chmod" => files::chmod,
    "chown" => files::chown,
    "cmp" => data::cmp,
    "cp" => copy::cp,
    "cut" => translate::cut,
    "date" => system::date,
    "dd" => data::dd,
    "dirname" => files::dirname,
    "echo" => printf::echo [false],
    "egrep" => grep::grep [b'E'],
    "env" => launch::env,
    "expr" => test::expr,
    "false" => system::constant [1],
    "fgrep" => grep::grep [b'F'],
    "find" => find::find,
    "grep" => grep::grep [b'G'],
    "head" => text::head,
    "hostname" => system::hostname,
    "id" => system::id,
    "kill" => system::kill,
    "ln" => copy::ln,
    "ls" => list::ls,
    "mkdir" => files::mkdir,
    "mktemp" => files::mktemp,
    "mv" => copy::mv,
    "od" => data::od,
    "paste" => lines::paste,
    "printenv" => launch::printenv,
    "printf" => printf::printf [false],
    "pwd" => system::pwd,
    "readlink" => files::readlink [false],
    "realpath" => files::readlink [true],
    "rev" => lines::rev,
    "rm" => files::rm,
    "rmdir" => files::rmdir,
    "sed" => sed::sed,
    "seq" => text::seq,
    "sha256sum" => data::sha256sum,
    "sleep" => system::sleep,
    "sort" => sort::sort,
    "stat" => list::stat,
    "sync" => system::sync,
    "tac" => lines::tac,
    "tail" => text::tail,
    "tee" => text::tee,
    "test" => test::test [false],
    "timeout" => launch::timeout,
    "touch" => files::touch,
    "tr" => translate::tr,
    "true" => system::constant [0],
    "truncate" => files::truncate,
    "uname" => system::uname,
    "uniq" => sort::uniq,
    "wc" => text::wc,
    "which" => launch::which,
    "whoami" => system::whoami,
    "xargs" => launch::xargs,
    "yes" => text::yes,
};

/// An argument as text for a message, cut short if it is very long.
pub(super) fn lossy(text: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(&text[..text.len().min(4096)])
}

/// A file's name as GNU's programs quote it in a message.
fn quoted(name: &[u8]) -> String {
    let name = lossy(name);
    if name.contains('\'') && !name.contains(|it| r#"!"$&()*;<=>?[\^`{|}"#.contains(it)) {
        return format!("\"{name}\"");
    }
    format!("'{}'", name.replace('\'', r"'\''"))
}

/// The same, where a plain name goes without quotes.
fn named(name: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b"%+,-./@_".contains(byte);
    if !name.is_empty() && name.iter().all(is_plain) { lossy(name).into() } else { quoted(name) }
}

pub(super) fn number<T: FromStr>(text: &[u8]) -> Option<T> {
    str::from_utf8(text.trim_ascii()).ok()?.parse().ok()
}

/// A count that may end in a unit such as `K` or `MB`.
fn size(text: &[u8]) -> Option<usize> {
    let (digits, unit) =
        text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let power = |letter| Some(b"KMGTPE".iter().position(|other| *other == letter)? as u32 + 1);
    let scale = match unit {
        b"" => 1,
        b"b" => 512,
        b"k" => 1024,
        b"kB" => 1000,
        [letter] | [letter, b'i', b'B'] => 1024_usize.checked_pow(power(*letter)?)?,
        [letter, b'B'] => 1000_usize.checked_pow(power(*letter)?)?,
        _ => return None,
    };
    number::<usize>(digits)?.checked_mul(scale)
}

/// `paths`, or the working folder if there are none.
fn or_here<'a>(paths: Args<'a>) -> Args<'a> {
    if paths.is_empty() { &[b"."] } else { paths }
}

fn join(folder: &[u8], name: &[u8]) -> Vec<u8> {
    [folder, if folder.ends_with(b"/") { b"" } else { b"/" }, name].concat()
}

fn without_final_slashes(path: &[u8]) -> &[u8] {
    &path[..path.iter().rposition(|byte| *byte != b'/').map_or(path.len().min(1), |last| last + 1)]
}

fn base_name(path: &[u8]) -> &[u8] {
    let path = without_final_slashes(path);
    path.rsplit(|byte| *byte == b'/').next().filter(|name| !name.is_empty()).unwrap_or(path)
}

fn holds(text: &[u8], part: &[u8]) -> bool {
    text.windows(part.len()).any(|window| window == part)
}

impl Process {
    /// The name of its program, without the folder.
    fn program(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    pub(super) fn stat(&self, path: &[u8], follows: bool) -> Result<Stat, Errno> {
        self.sys(|sys| sys.stat_path(path, follows))
    }

    pub(super) fn is_folder(&self, path: &[u8]) -> bool {
        self.stat(path, true).is_ok_and(|stat| stat.kind == Kind::Folder)
    }

    /// Stops as unsupported if `is_so`. `case` completes "`program` ...".
    fn refuse(&self, is_so: bool, case: &str) -> Result<(), Stop> {
        if is_so { Err(self.lacks(case)) } else { Ok(()) }
    }

    fn lacks(&self, case: &str) -> Stop {
        Stop::lacks(format_args!("`{}` {case}", self.program()))
    }

    /// Journals a difference that the program can go on after.
    fn note_lack(&self, what: &str) {
        self.world().kernel.files.notes.lacks(what);
    }

    /// A real file grows to `length` by a hole, which takes no room. Ours is filled with zeros.
    fn note_hole(&self, size: u64, length: u64) -> Result<(), Stop> {
        if length > size.next_multiple_of(4096) {
            self.refuse(length > 1 << 20, "that leaves a large hole in a file")?;
            self.note_lack("holes in files");
        }
        Ok(())
    }

    /// Gives the value, or complains that it could not `action` the file.
    async fn attempt<T>(
        &mut self,
        action: &str,
        path: &[u8],
        outcome: Result<T, Errno>,
    ) -> Result<Option<T>, Stop> {
        self.step(path.len() * 16).await?;
        if let Err(errno) = &outcome {
            self.complain(format!("{action} {}: {errno}", quoted(path))).await?;
        }
        Ok(outcome.ok())
    }

    /// Says what has been done, if `-v` asks for that.
    async fn narrate(&mut self, options: &Options<'_>, deed: String) -> Result<(), Stop> {
        let needs_escape = deed.contains(|letter| !(' '..='~').contains(&letter));
        self.refuse(options.has(b'v') && needs_escape, "-v of such a name")?;
        if options.has(b'v') { self.print_line(deed).await } else { Ok(()) }
    }

    /// Complains of the command line as GNU's programs do.
    async fn misuse<T>(&mut self, what: &str) -> Result<T, Stop> {
        let complaint = format!("{what}\nTry '{} --help' for more information.", self.name);
        self.fail(1, complaint).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_as_head_reads_them() {
        let cases = [
            ("3", 3),
            ("2b", 1024),
            ("1k", 1024),
            ("1K", 1024),
            ("1KiB", 1024),
            ("1kB", 1000),
            ("1KB", 1000),
            ("1M", 1_048_576),
            ("1MB", 1_000_000),
        ];
        for (text, count) in cases {
            assert_eq!(size(text.as_bytes()), Some(count), "{text}");
        }
        assert_eq!(size(b"1x"), None);
    }

    #[test]
    fn names_as_basename_gives_them() {
        for (path, name) in [("a/b", "b"), ("a//b//", "b"), ("/a", "a"), ("//", "/"), ("", "")] {
            assert_eq!(base_name(path.as_bytes()), name.as_bytes(), "{path}");
        }
    }
}
