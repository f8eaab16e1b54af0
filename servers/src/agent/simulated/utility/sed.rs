//! `sed`, with addresses and the commands `s`, `a`, `i`, `c`, `d`, `p`, `q` and `=`.

use super::input::without_newline;
use super::regex::{Compiled, translate};
use super::{Args, Input, Options, Process, Status, Stop, holds, number};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::Kind;

const MOST_COMMANDS: usize = 64;

enum Address {
    Line(usize),
    Last,
    Matching(Compiled),
}

enum Action {
    Substitute {
        pattern: Compiled,
        replacement: Vec<u8>,
        nth: usize,
        is_global: bool,
        prints: bool,
    },
    /// `a`, `i` or `c`.
    Insert(u8, Vec<u8>),
    /// `d`, `p`, `q` or `=`.
    Simple(u8),
}

struct Command {
    from: Option<Address>,
    to: Option<Address>,
    is_negated: bool,
    is_in_range: bool,
    has_begun: bool,
    action: Action,
}

struct Reader<'a> {
    process: &'a Process,
    rest: &'a [u8],
    syntax: u8,
}

fn unsupported() -> Stop {
    Stop::lacks("`sed` beyond addresses and the commands s, a, i, c, d, p, q and =")
}

impl<'a> Reader<'a> {
    fn eat(&mut self, byte: u8) -> bool {
        let Some(rest) = self.rest.strip_prefix(&[byte]) else { return false };
        self.rest = rest;
        true
    }

    fn run(&mut self, takes: impl Fn(&u8) -> bool) -> &'a [u8] {
        let run;
        (run, self.rest) =
            self.rest.split_at(self.rest.iter().take_while(|byte| takes(byte)).count());
        run
    }

    fn delimited(&mut self, delimiter: u8) -> Result<Vec<u8>, Stop> {
        let mut text = Vec::new();
        while !self.eat(delimiter) {
            let (kept, width): (&[u8], _) = match self.rest {
                [b'\\', next, ..] if *next == delimiter => (&self.rest[1..2], 2),
                [b'\\', b'n', ..] => (b"\n", 2),
                [b'\\', b't', ..] => (b"\t", 2),
                [b'\\', b'r', ..] => (b"\r", 2),
                [b'\\', next, ..] if b"acdfovx".contains(next) => return Err(unsupported()),
                [b'\n', ..] => return Err(unsupported()),
                [b'\\', _, ..] => (&self.rest[..2], 2),
                _ => (self.rest.get(..1).ok_or_else(unsupported)?, 1),
            };
            text.extend(kept);
            self.rest = &self.rest[width..];
        }
        Ok(text)
    }

    fn compile(&self, pattern: &[u8], ignores_case: bool) -> Result<Compiled, Stop> {
        // To sed, an empty regex is the last one used.
        if pattern.is_empty() {
            return Err(unsupported());
        }
        Compiled::new(self.process, &translate(pattern, self.syntax)?, ignores_case)
    }

    fn address(&mut self) -> Result<Option<Address>, Stop> {
        if self.eat(b'/') {
            let pattern = self.delimited(b'/')?;
            return Ok(Some(Address::Matching(self.compile(&pattern, false)?)));
        }
        if self.eat(b'$') {
            return Ok(Some(Address::Last));
        }
        let digits = self.run(u8::is_ascii_digit);
        let line = number(digits).filter(|line| *line > 0).map(Address::Line);
        if line.is_some() || digits.is_empty() { Ok(line) } else { Err(unsupported()) }
    }

    fn command(&mut self) -> Result<Command, Stop> {
        let from = self.address()?;
        let to = if self.eat(b',') { Some(self.address()?.ok_or_else(unsupported)?) } else { None };
        self.run(|byte| *byte == b' ');
        let is_negated = self.eat(b'!');
        let action = match self.rest.split_off_first() {
            _ if from.is_none() && to.is_some() => return Err(unsupported()),
            Some(b'q') if to.is_some() => return Err(unsupported()),
            Some(letter @ (b'd' | b'p' | b'q' | b'=')) => Action::Simple(*letter),
            Some(letter @ (b'a' | b'i' | b'c')) if *letter != b'c' || to.is_none() => {
                self.run(|byte| b" \t".contains(byte));
                // GNU's sed also takes the text on the same line.
                if self.eat(b'\\') {
                    self.eat(b'\n');
                }
                let text = self.run(|byte| *byte != b'\n');
                if text.is_empty() || text.contains(&b'\\') {
                    return Err(unsupported());
                }
                Action::Insert(*letter, text.into())
            }
            Some(b's') => {
                let delimiter = *self.rest.split_off_first().ok_or_else(unsupported)?;
                let (pattern, replacement) =
                    (self.delimited(delimiter)?, self.delimited(delimiter)?);
                let flags = self.run(|byte| b"gpiI0123456789".contains(byte));
                let nth =
                    number(&flags.iter().copied().filter(u8::is_ascii_digit).collect::<Vec<_>>());
                let has = |flag| flags.contains(&flag);
                let pattern = self.compile(&pattern, has(b'i') || has(b'I'))?;
                let is_twice = |flag| flags.iter().filter(|other| *other == flag).count() > 1;
                let is_odd = nth == Some(0) || b"gp".iter().any(is_twice);
                self.process.refuse(is_odd || !is_valid(&replacement, &pattern), "with that s")?;
                let (nth, is_global, prints) = (nth.unwrap_or(1), has(b'g'), has(b'p'));
                Action::Substitute { pattern, replacement, nth, is_global, prints }
            }
            _ => return Err(unsupported()),
        };
        let gap = self.run(|byte| b"; \t\n".contains(byte));
        let is_separated = gap.contains(&b';') || gap.contains(&b'\n') || self.rest.is_empty();
        let (is_in_range, has_begun) = (false, false);
        let command = Command { from, to, is_negated, is_in_range, has_begun, action };
        if is_separated { Ok(command) } else { Err(unsupported()) }
    }
}

/// Whether each escape in a replacement is of a group that exists, or of punctuation.
fn is_valid(replacement: &[u8], pattern: &Compiled) -> bool {
    let is_group = |byte: u8| byte.is_ascii_digit() && usize::from(byte - b'0') < pattern.groups();
    let is_odd = |byte: &u8| byte.is_ascii_alphanumeric() && !is_group(*byte);
    let mut bytes = replacement.iter();
    !std::iter::from_fn(|| bytes.find(|byte| **byte == b'\\').and(bytes.next())).any(is_odd)
}

impl Command {
    fn selects(
        &mut self,
        process: &Process,
        line: &[u8],
        place: usize,
        is_last: bool,
    ) -> Result<bool, Stop> {
        let holds = |address: &Address| match address {
            Address::Line(wanted) => Ok(*wanted == place),
            Address::Last => Ok(is_last),
            Address::Matching(pattern) => pattern.is_match(process, line),
        };
        // An earlier command may have deleted the very line on which a range begins or ends.
        let is_past = matches!(self.to, Some(Address::Line(end)) if end < place);
        let is_selected = match &self.from {
            _ if self.is_in_range && !is_past => true,
            Some(Address::Line(start)) if self.to.is_some() && *start < place => {
                !self.has_begun && !is_past
            }
            _ if self.is_in_range => false,
            from => from.as_ref().map_or(Ok(true), holds)?,
        };
        self.has_begun |= is_selected;
        self.is_in_range = match &self.to {
            // A range that ends before it begins still takes its first line.
            Some(Address::Line(end)) => is_selected && place < *end,
            // The end is not looked for on the line that begins the range.
            Some(end) => is_selected && !(self.is_in_range && holds(end)?),
            None => false,
        };
        Ok(is_selected != self.is_negated)
    }
}

/// The line after a substitution, if one was made.
fn substitute(process: &Process, action: &Action, line: &[u8]) -> Result<Option<Held>, Stop> {
    let Action::Substitute { pattern, replacement, nth, is_global, .. } = action else {
        return Ok(None);
    };
    let (mut out, mut copied) = (process.pool.hold(b"")?, None);
    let (mut count, mut end) = (0, None);
    while (*is_global || count < *nth)
        && let Some((whole, groups)) = pattern.next(process, line, end)?
    {
        (count, end) = (count + 1, Some(whole.end));
        if count < *nth {
            continue;
        }
        process.charge(replacement.len())?;
        out.push(&line[copied.unwrap_or(0)..whole.start])?;
        copied = end;
        let group = |index: u8| groups.get_group(index.into()).map(|span| &line[span.range()]);
        let mut rest = &replacement[..];
        while !rest.is_empty() {
            let (piece, width): (&[u8], _) = match rest {
                [b'&', ..] => (&line[whole.clone()], 1),
                [b'\\', digit @ b'0'..=b'9', ..] => (group(digit - b'0').unwrap_or_default(), 2),
                [b'\\', _, ..] => (&rest[1..2], 2),
                _ => (&rest[..1], 1),
            };
            out.push(piece)?;
            rest = &rest[width..];
        }
    }
    let Some(end) = copied else { return Ok(None) };
    out.push(&line[end..])?;
    Ok(Some(out))
}

struct Editor {
    commands: Vec<Command>,
    is_quiet: bool,
    place: usize,
    has_quit: bool,
    /// The LF that the last line of output lacks, which it gets only if something follows.
    owed: &'static [u8],
}

impl Editor {
    /// Appends what the script makes of one line.
    fn edit(
        &mut self,
        process: &Process,
        read: &[u8],
        is_last: bool,
        out: &mut Held,
    ) -> Result<(), Stop> {
        let mut line = process.pool.hold(without_newline(read))?;
        let ending = &read[line.len()..];
        let mut emit = |text: &[u8], ending: &[u8]| {
            let owed: &[u8] = if ending.is_empty() { b"\n" } else { b"" };
            out.push(&[std::mem::replace(&mut self.owed, owed), text, ending].concat())
        };
        let (mut appended, mut is_kept) = (Vec::new(), !self.is_quiet);
        self.place += 1;
        for command in &mut self.commands {
            if !command.selects(process, &line, self.place, is_last)? {
                continue;
            }
            match &command.action {
                Action::Simple(b'p') => emit(&line, ending)?,
                Action::Simple(b'=') => emit(self.place.to_string().as_bytes(), b"\n")?,
                Action::Simple(letter) => self.has_quit = *letter == b'q',
                Action::Insert(b'a', text) => appended.push(text.clone()),
                Action::Insert(_, text) => emit(text, b"\n")?,
                action @ Action::Substitute { prints, .. } => {
                    let Some(changed) = substitute(process, action, &line)? else { continue };
                    line = changed;
                    if *prints {
                        emit(&line, ending)?;
                    }
                }
            }
            let deletes = matches!(command.action, Action::Simple(b'd') | Action::Insert(b'c', _));
            is_kept &= !deletes;
            if deletes || self.has_quit {
                break;
            }
        }
        if is_kept {
            emit(&line, ending)?;
        }
        for text in appended {
            emit(&text, b"\n")?;
        }
        if self.has_quit {
            out.push(std::mem::take(&mut self.owed))?;
        }
        Ok(())
    }
}

pub(super) async fn sed(process: &mut Process, args: Args<'_>) -> Status {
    let mut options = Options::parse(process, args, "nEre:i")?;
    // Letters after -i are a suffix for a backup, and -E acts only on the scripts after it.
    let has_inner_i = |arg: &[u8]| arg.iter().rev().skip(1).any(|byte| *byte == b'i');
    let has_suffix = args.iter().any(|arg| arg.starts_with(b"-") && has_inner_i(arg));
    process.refuse(options.has(b'i') && has_suffix, "-i with a suffix")?;
    let order: Vec<u8> = options.among(b"eEr").map(|(letter, _)| letter).collect();
    process.refuse(holds(&order, b"eE") || holds(&order, b"er"), "with -E after -e")?;
    let mut script = options.values(b'e').collect::<Vec<_>>().join(&b'\n');
    if !options.has(b'e') {
        if options.operands.is_empty() {
            return Err(unsupported());
        }
        script = options.operands.remove(0).to_vec();
    }
    let syntax = if options.has(b'E') || options.has(b'r') { b'E' } else { b'G' };
    let mut reader = Reader { process, rest: script.trim_ascii_start(), syntax };
    let mut commands = Vec::new();
    while !reader.rest.is_empty() {
        commands.push(reader.command()?);
        if commands.len() > MOST_COMMANDS {
            return Err(Stop::limit(MOST_COMMANDS, "commands in a `sed` script"));
        }
    }
    let is_last = |address: &Option<Address>| matches!(address, Some(Address::Last));
    let seeks_last = commands.iter().any(|command| is_last(&command.from) || is_last(&command.to));
    let (is_quiet, is_in_place) = (options.has(b'n'), options.has(b'i'));
    let mut editor = Editor { commands, is_quiet, place: 0, has_quit: false, owed: b"" };
    for (index, path) in options.inputs().iter().enumerate() {
        if editor.has_quit {
            break;
        }
        // The files are one stream, except that -i numbers each and gives each its own `$`.
        let ends_input = is_in_place || index + 1 == options.inputs().len();
        let stat = process.stat(path, !is_in_place).ok();
        // With -i, the real one puts a new file in the old one's place.
        let is_shared = *path == b"-" || stat.is_some_and(|s| s.kind != Kind::File || s.links > 1);
        process.refuse(is_in_place && is_shared, "-i but of a file with one name")?;
        let is_empty = !is_in_place && index > 0 && stat.is_none_or(|stat| stat.size == 0);
        process.refuse(is_empty && ends_input && seeks_last, "with `$` before an empty file")?;
        let Some(mut input) = Input::open_or_complain(process, path).await? else { continue };
        let mut out = process.pool.hold(b"")?;
        while !editor.has_quit
            && let Some(line) = input.line(process).await?
        {
            let is_last = seeks_last && ends_input && input.ahead(process).await?.is_empty();
            editor.edit(process, &line, is_last, &mut out)?;
            if !is_in_place {
                let edited = std::mem::replace(&mut out, process.pool.hold(b"")?);
                process.print(&*edited).await?;
            }
        }
        input.close(process);
        if is_in_place {
            (editor.place, editor.owed) = (0, b"");
            for command in &mut editor.commands {
                (command.is_in_range, command.has_begun) = (false, false);
            }
            let written = process.sys(|sys| sys.write_file(path, &out, 0o666));
            process.refuse(written.is_err(), "-i of a file that cannot be written")?;
        }
    }
    Ok(if process.has_failed { 2 } else { 0 })
}
