//! `grep`.

use std::collections::VecDeque;

use super::find::walk;
use super::input::without_newline;
use super::regex::{Compiled, translate};
use super::{Args, Input, Options, Process, Status, Stop, join, lossy, number};
use crate::agent::simulated::kernel::Kind;

struct Search<'a> {
    options: Options<'a>,
    pattern: Compiled,
    shows_names: bool,
    most: usize,
    /// Whether an earlier file had lines to show, which `--` sets off from those in context.
    has_shown: bool,
}

pub(super) async fn grep(process: &mut Process, args: Args<'_>, syntax: u8) -> Status {
    let mut options = Options::parse(process, args, "EFGacHhiLlnoqRrsvwxe:m:A:B:C:")?;
    // egrep and fgrep are scripts that run grep.
    if syntax != b'G' {
        process.name = "grep".into();
    }
    let mut patterns: Vec<_> = options.values(b'e').collect();
    if patterns.is_empty() {
        if options.operands.is_empty() {
            return Err(process.lacks("without a pattern"));
        }
        patterns.push(options.operands.remove(0));
    }
    let syntax = if syntax == b'G' { options.last_of(b"EFG").unwrap_or(syntax) } else { syntax };
    process.refuse(options.among(b"EFG").any(|(letter, _)| letter != syntax), "in two syntaxes")?;
    let is_odd = |(_, count)| number::<usize>(count).is_none();
    process.refuse(options.among(b"mABC").any(is_odd), "with such a count")?;
    let lines = patterns.iter().flat_map(|text| text.split(|byte| *byte == b'\n'));
    let any = lines.map(|line| translate(line, syntax)).collect::<Result<Vec<_>, _>>()?.join("|");
    let most = options.value(b'm').and_then(number).unwrap_or(usize::MAX);
    let excludes_all = any.is_empty() && options.has(b'v') && options.last_of(b"wx").is_none();
    let source = match (options.has(b'x'), options.has(b'w')) {
        (true, _) => format!("^(?:{any})$"),
        (false, true) => format!(r"\b{{start-half}}(?:{any})\b{{end-half}}"),
        (false, false) => any,
    };
    let is_recursive = options.has(b'r') || options.has(b'R');
    let has_context = options.last_of(b"ABC").is_some();
    process.refuse(has_context && (is_recursive || options.has(b'o')), "-o or -r with context")?;
    let pattern = Compiled::new(process, &source, options.has(b'i'))?;
    // If no line can be selected, grep opens no file.
    if (most == 0 || excludes_all) && options.last_of(b"lLq") != Some(b'L') {
        return Ok(1);
    }
    let (mut paths, mut has_match) = (Vec::new(), false);
    for path in options.inputs() {
        if is_recursive && (process.is_folder(path) || options.operands.is_empty()) {
            // With no operand, -r searches `.` and leaves `./` out of the names.
            let (root, hidden) =
                if options.operands.is_empty() { (&b"."[..], "./".len()) } else { (*path, 0) };
            for entry in walk(process, &join(root, b""), usize::MAX).await? {
                process
                    .refuse(entry.stat.kind == Kind::Link && options.has(b'R'), "-R of links")?;
                if entry.stat.kind == Kind::File {
                    paths.push((process.pool.hold(&entry.path[hidden..])?, true));
                }
            }
        } else {
            paths.push((process.pool.hold(path)?, options.operands.len() > 1));
        }
    }
    let mut search = Search { options, pattern, shows_names: false, most, has_shown: false };
    for (path, is_one_of_several) in paths {
        search.shows_names =
            search.options.last_of(b"Hh").map_or(is_one_of_several, |last| last == b'H');
        match Input::open(process, &path) {
            Ok(_) if search.options.has(b's') && process.is_folder(&path) => {
                process.refuse(search.options.last_of(b"cL").is_some(), "-s of a folder")?;
                process.has_failed = true;
            }
            Ok(input) => has_match |= search.file(process, input, &path).await?,
            Err(_) if search.options.has(b's') => process.has_failed = true,
            Err(errno) => process.complain(format!("{}: {errno}", lossy(&path))).await?,
        }
        // With -q, a match outweighs any error before it.
        if has_match && search.options.has(b'q') {
            return Ok(0);
        }
    }
    Ok(if process.has_failed { 2 } else { (!has_match).into() })
}

impl Search<'_> {
    async fn file(
        &mut self,
        process: &mut Process,
        mut input: Input,
        path: &[u8],
    ) -> Result<bool, Stop> {
        let has = |letter| self.options.has(letter);
        let name = if path == b"-" { b"(standard input)" } else { path };
        let label = if self.shows_names { [name, b":"].concat() } else { Vec::new() };
        let is_quiet = has(b'q') || has(b'l') || has(b'L');
        process.refuse(input.is_output(process) && !is_quiet, "of its own output")?;
        // A NUL anywhere in what is read first makes the whole file binary.
        let mut is_binary = input.ahead(process).await?.contains(&0) && !has(b'a');
        let (mut count, mut place, mut last_shown) = (0, 0, None);
        let span = |letter| {
            self.options.value(letter).or(self.options.value(b'C')).and_then(number::<usize>)
        };
        let shows_context =
            (span(b'A').or(span(b'B'))).is_some() && !is_quiet && !has(b'c') && !has(b'o');
        // Lines that -B may yet show.
        let mut before = VecDeque::new();
        // How many more lines -A is to show after the last match.
        let mut due = 0;
        let heading = |place: usize, mark: &str| {
            let name = if self.shows_names { [name, mark.as_bytes()].concat() } else { Vec::new() };
            [name, if has(b'n') { format!("{place}{mark}").into() } else { Vec::new() }].concat()
        };
        while (due > 0 || count < if is_quiet { self.most.min(1) } else { self.most })
            && let Some(whole) = input.line(process).await?
        {
            let line = without_newline(&whole);
            place += 1;
            is_binary |= line.contains(&0) && !has(b'a');
            // In a binary file, a NUL ends a line too.
            let ends = |byte: &u8| *byte == b'\n' || (is_binary && *byte == 0);
            let mut selected = 0;
            for part in whole.split_inclusive(ends) {
                let part = &part[..part.len() - usize::from(part.last().is_some_and(ends))];
                selected += usize::from(self.pattern.is_match(process, part)? != has(b'v'));
            }
            if selected == 0 || count == self.most {
                if due > 0 {
                    due -= 1;
                    last_shown = Some(place);
                    process.print_line([&heading(place, "-"), line].concat()).await?;
                } else if shows_context {
                    before.push_back(whole);
                    before.drain(..before.len().saturating_sub(span(b'B').unwrap_or(0)));
                }
                continue;
            }
            count = self.most.min(count + selected);
            if is_quiet || has(b'c') {
                continue;
            } else if is_binary {
                process.refuse(shows_context, "with context in a binary file")?;
                // grep 3.8 says this on standard error, yet it is no failure.
                let had_failed = process.has_failed;
                process.complain(format!("{}: binary file matches", lossy(name))).await?;
                process.has_failed = had_failed;
                break;
            }
            if shows_context {
                let first = place - before.len();
                if last_shown.map_or(self.has_shown, |last| last + 1 < first) {
                    process.print("--\n").await?;
                }
                last_shown = Some(place);
                for (place, line) in (first..).zip(std::mem::take(&mut before)) {
                    let line = without_newline(&line);
                    process.print_line([&heading(place, "-"), line].concat()).await?;
                }
                due = span(b'A').unwrap_or(0);
            }
            let heading = heading(place, ":");
            if !has(b'o') {
                process.print_line([&heading, line].concat()).await?;
                continue;
            }
            let mut end = None;
            while let Some((found, _)) = self.pattern.next(process, line, end)? {
                end = Some(found.end);
                if !found.is_empty() {
                    process.print_line([&heading, &line[found]].concat()).await?;
                }
            }
        }
        if path != b"-" || count == self.most {
            input.close(process);
        }
        if self.options.last_of(b"lL") == Some(if count > 0 { b'l' } else { b'L' }) && !has(b'q') {
            process.print_line(name).await?;
        } else if has(b'c') && !is_quiet {
            process.print_line([label, count.to_string().into()].concat()).await?;
        }
        self.has_shown |= last_shown.is_some();
        Ok(count > 0)
    }
}
