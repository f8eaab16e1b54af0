//! Programs that pass text through, or make it.

use super::{Args, Input, Options, Process, Status, Stop, named, number, quoted, size};
use crate::agent::simulated::kernel::{AT_CWD, SEEK_CUR, flags};
use crate::agent::simulated::process::CHUNK;

pub(super) async fn cat(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "nu")?;
    if let Err(errno) = process.sys(|sys| sys.inode_of(1)) {
        return process.fail(1, format!("standard output: {errno}")).await;
    }
    let (mut count, mut is_at_start) = (0, true);
    for path in options.inputs() {
        let Some(mut input) = Input::open_or_complain(process, path).await? else { continue };
        // GNU's cat refuses, as it would never reach the end.
        if input.is_output(process) {
            process.complain(format!("{}: input file is output file", named(path))).await?;
            continue;
        }
        while options.has(b'n')
            && let Some(line) = input.line(process).await?
        {
            if std::mem::replace(&mut is_at_start, line.ends_with(b"\n")) {
                count += 1;
                process.print(format!("{count:6}\t")).await?;
            }
            process.print(&*line).await?;
        }
        while let Some(chunk) = input.chunk(process).await? {
            process.print(chunk).await?;
        }
    }
    process.verdict()
}

/// Which part of each file `head` or `tail` is asked for.
struct Extent {
    count: usize,
    is_in_bytes: bool,
    sign: Option<u8>,
}

impl Extent {
    async fn parse<'a>(process: &mut Process, args: Args<'a>) -> Result<(Self, Options<'a>), Stop> {
        // `-5` is the old way to write `-n 5`. tail also has `+5`, and takes either with one file.
        let is_tail = process.program() == "tail";
        let (obsolete, args) = match args {
            [first @ [sign @ (b'-' | b'+'), digits @ ..], rest @ ..]
                if number::<usize>(digits).is_some()
                    && if is_tail { rest.len() < 2 } else { *sign == b'-' } =>
            {
                (Some(if *sign == b'+' { *first } else { digits }), rest)
            }
            _ => (None, args),
        };
        let options = Options::parse(process, args, "c:n:q")?;
        let (letter, text) =
            options.among(b"cn").last().unwrap_or((b'n', obsolete.unwrap_or(b"10")));
        let (sign, is_in_bytes) =
            (text.first().copied().filter(|b| b"+-".contains(b)), letter == b'c');
        let Some(count) = size(&text[usize::from(sign.is_some())..]) else {
            process.refuse(!matches!(text, [] | [b'n'..=b'z' | b'a', ..]), "with such a count")?;
            let unit = if is_in_bytes { "bytes" } else { "lines" };
            return process.fail(1, format!("invalid number of {unit}: {}", quoted(text))).await;
        };
        Ok((Self { count, is_in_bytes, sign }, options))
    }

    /// How many bytes the first or the last `count` units of `text` take.
    fn span(&self, text: &[u8], count: usize, from_end: bool) -> usize {
        let lines = text.split_inclusive(|byte| *byte == b'\n').map(<[u8]>::len);
        match (self.is_in_bytes, from_end) {
            (true, _) => count.min(text.len()),
            (false, true) => lines.rev().take(count).sum(),
            (false, false) => lines.take(count).sum(),
        }
    }
}

/// Opens one of several files, and prints its title.
async fn titled(
    process: &mut Process,
    options: &Options<'_>,
    path: &[u8],
    gap: &mut &str,
) -> Result<Option<Input>, Stop> {
    let input = Input::open_or_complain(process, path).await?;
    if input.is_some() && options.inputs().len() > 1 && !options.has(b'q') {
        let title = if path == b"-" { b"standard input" } else { path };
        let gap = std::mem::replace(gap, "\n");
        process.print_line([gap.as_bytes(), b"==> ", title, b" <=="].concat()).await?;
    }
    Ok(input)
}

pub(super) async fn head(process: &mut Process, args: Args<'_>) -> Status {
    let (extent, options) = Extent::parse(process, args).await?;
    let mut gap = "";
    for path in options.inputs() {
        let Some(mut input) = titled(process, &options, path, &mut gap).await? else { continue };
        if extent.sign == Some(b'-') {
            let text = input.all(process).await?;
            let spared = extent.span(&text, extent.count, true);
            if *path == b"-" {
                // What head leaves out is there for the next reader, unless it came down a pipe.
                let _ = process.sys(|sys| sys.seek(0, -(spared as i64), SEEK_CUR));
            }
            process.print(&text[..text.len() - spared]).await?;
            continue;
        }
        let mut left = extent.count;
        while left > 0 {
            let piece = match extent.is_in_bytes {
                true => input.some(process, left.min(CHUNK)).await?,
                false => input.line(process).await?.map(|line| line.to_vec()),
            };
            let Some(piece) = piece else { break };
            left -= if extent.is_in_bytes { piece.len() } else { 1 };
            process.print(piece).await?;
        }
        input.close(process);
    }
    process.verdict()
}

pub(super) async fn tail(process: &mut Process, args: Args<'_>) -> Status {
    let (extent, options) = Extent::parse(process, args).await?;
    // With nothing to show, tail opens no file.
    if extent.count == 0 && extent.sign != Some(b'+') {
        return Ok(0);
    }
    let mut gap = "";
    for path in options.inputs() {
        let Some(input) = titled(process, &options, path, &mut gap).await? else { continue };
        let is_plain = !extent.is_in_bytes && extent.sign != Some(b'+');
        process.refuse(!is_plain && process.is_folder(path), "of a folder")?;
        let text = input.all(process).await?;
        let start = match extent.sign {
            Some(b'+') => extent.span(&text, extent.count.saturating_sub(1), false),
            _ => text.len() - extent.span(&text, extent.count, true),
        };
        process.print(&text[start..]).await?;
    }
    process.verdict()
}

pub(super) async fn wc(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "lwmc")?;
    let is_odd = |path: &&[u8]| path.is_empty() || path.contains(&b'\n');
    process.refuse(options.operands.iter().any(is_odd), "of such a name")?;
    let is_shown =
        b"lwmc".map(|letter| options.has(letter) || (options.has_none() && letter != b'm'));
    let [shows_lines, shows_words, ..] = is_shown;
    let (mut rows, mut total) = (Vec::new(), [0; 4]);
    // Columns are as wide as the sum of the files' sizes, and at least 7 if one has no size.
    let (mut known_size, mut least_width) = (0, 1);
    for path in options.inputs() {
        let Some(mut input) = Input::open_or_complain(process, path).await? else { continue };
        match input.size(process) {
            Some(size) => known_size += size,
            None => least_width = 7,
        }
        let (mut lines, mut words, mut bytes, mut is_in_word) = (0, 0, 0, false);
        while let Some(chunk) = input.chunk(process).await? {
            bytes += chunk.len();
            if !shows_lines && !shows_words {
                continue;
            }
            for byte in chunk {
                lines += usize::from(byte == b'\n');
                // To GNU's wc, a byte that does not print neither begins a word nor ends one.
                words += usize::from(byte.is_ascii_graphic() && !is_in_word);
                is_in_word =
                    byte.is_ascii_graphic() || (is_in_word && !b" \t\n\x0b\x0c\r".contains(&byte));
            }
        }
        // For bytes alone, GNU's wc asks for the size, and leaves standard input where it was.
        if *path == b"-" && !shows_lines && !shows_words && bytes % 4096 > 0 {
            let _ = process.sys(|sys| sys.seek(0, -(bytes as i64), SEEK_CUR));
        }
        // In the C locale, characters are bytes.
        let counts = [lines, words, bytes, bytes];
        total = std::array::from_fn(|column| total[column] + counts[column]);
        rows.push((counts, *path));
    }
    let is_one_file = options.inputs().len() == 1;
    let is_one_number = is_one_file && is_shown.iter().filter(|shown| **shown).count() == 1;
    let width = if is_one_number { 1 } else { known_size.to_string().len().max(least_width) };
    if !is_one_file {
        rows.push((total, b"total"));
    }
    for (counts, name) in rows {
        let shown = counts.into_iter().zip(is_shown).filter(|(_, is_shown)| *is_shown);
        let mut cells: Vec<Vec<u8>> =
            shown.map(|(count, _)| format!("{count:width$}").into()).collect();
        if !options.operands.is_empty() {
            cells.push(name.to_vec());
        }
        process.print_line(cells.join(&b' ')).await?;
    }
    process.verdict()
}

pub(super) async fn tee(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "a")?;
    let how = flags::WRITE_ONLY
        | flags::CREATE
        | if options.has(b'a') { flags::APPEND } else { flags::TRUNCATE };
    let mut copies = Vec::new();
    for path in options.operands {
        match process.sys(|sys| sys.open(AT_CWD, path, how, 0o666)) {
            Ok(fd) => copies.push((fd, path)),
            Err(errno) => process.complain(format!("{}: {errno}", named(path))).await?,
        }
    }
    let mut input = Input::standard();
    while let Some(chunk) = input.chunk(process).await? {
        process.print(&chunk).await?;
        process.flush().await?;
        // A file that fails is dropped, and the others go on.
        for (fd, path) in std::mem::take(&mut copies) {
            match process.write(fd, &chunk).await? {
                Ok(()) => copies.push((fd, path)),
                Err(errno) => process.complain(format!("{}: {errno}", named(path))).await?,
            }
        }
    }
    process.verdict()
}

pub(super) async fn yes(process: &mut Process, args: Args<'_>) -> Status {
    let args = Options::parse(process, args, "")?.operands;
    let line =
        [if args.is_empty() { b"y".to_vec() } else { args.join(&b' ') }, b"\n".to_vec()].concat();
    let lines = process.pool.hold(&line.repeat(CHUNK / line.len() + 1))?;
    loop {
        process.print(&*lines).await?;
    }
}

pub(super) async fn seq(process: &mut Process, args: Args<'_>) -> Status {
    // The numbers are split off first, as a negative one looks like an option.
    let numbers_at =
        args.iter().rposition(|arg| number::<i64>(arg).is_none()).map_or(0, |last| last + 1);
    let options = Options::parse(process, &args[..numbers_at], "s:w")?;
    let numbers: Vec<i64> = args[numbers_at..].iter().filter_map(|arg| number(arg)).collect();
    let (first, step, last) = match (&numbers[..], options.operands.is_empty()) {
        (&[last], true) => (1, 1, last),
        (&[first, last], true) => (first, 1, last),
        (&[first, step, last], true) if step != 0 => (first, step, last),
        _ => return Err(Stop::lacks("`seq` beyond one to three integers")),
    };
    let texts = &args[numbers_at..];
    let is_odd = |text: &&[u8]| text.starts_with(b"-0") || text.trim_ascii() != *text;
    process.refuse(texts.iter().any(is_odd), "of such a number")?;
    // The width is that of the bounds as they were written.
    let width_of = |text: &[u8]| text.len() - usize::from(text.starts_with(b"+"));
    let widest = width_of(texts[0]).max(width_of(texts[texts.len() - 1]));
    let width = if options.has(b'w') { widest } else { 0 };
    process.refuse(width > 64, "of such a width")?;
    let all = std::iter::successors(Some(first), |value| value.checked_add(step));
    let mut separator: Option<&[u8]> = None;
    for value in all.take_while(|value| if step > 0 { *value <= last } else { *value >= last }) {
        process.print(separator.unwrap_or_default()).await?;
        process.print(format!("{value:0width$}")).await?;
        separator = options.value(b's').or(Some(b"\n"));
    }
    process.print(separator.map_or("", |_| "\n")).await.map(|()| 0)
}
