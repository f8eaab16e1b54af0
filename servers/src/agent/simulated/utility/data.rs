//! Programs for binary data.

use base64ct::{Base64, Encoding};
use sha2::{Digest, Sha256};

use super::{Args, Input, Options, Process, Status, Stop, lossy, number, size};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::{AT_CWD, Kind, SEEK_CUR, flags};
use crate::agent::simulated::process::CHUNK;

const LARGEST_BLOCK: usize = 32 << 20;

/// All of a file. `status` is the program's exit if that cannot be read.
async fn whole(process: &mut Process, path: &[u8], status: i32) -> Result<Held, Stop> {
    let input = Input::open_or_complain(process, path).await?;
    let data = input.ok_or(Stop::Failed(status))?.all(process).await?;
    if process.has_failed { Err(Stop::Failed(status)) } else { Ok(data) }
}

pub(super) async fn base64(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "dw:")?.at_most(process, 1).await?;
    let width = options.value(b'w').map_or(Some(76), number);
    let width = width.ok_or_else(|| process.lacks("with such a width"))?;
    let data = whole(process, options.inputs()[0], 1).await?;
    if options.has(b'd') {
        let text: Vec<u8> = data.iter().copied().filter(|byte| *byte != b'\n').collect();
        // GNU's base64 goes on after padding, and prints all that it can of a broken group.
        for group in text.chunks(4) {
            let is_digit = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+/".contains(byte);
            let digits = group.iter().take_while(is_digit).count();
            let (mut filled, mut bytes) = (*b"AAAA", [0; 3]);
            filled[..digits].copy_from_slice(&group[..digits]);
            let bytes = Base64::decode(filled, &mut bytes).unwrap_or_default();
            process.print(&bytes[..bytes.len().min(digits.saturating_sub(1))]).await?;
            if group.len() < 4 || !matches!(&group[digits..], b"" | b"=" | b"==") {
                return process.fail(1, "invalid input".into()).await;
            }
        }
        return process.verdict();
    }
    let text = process.pool.hold(Base64::encode_string(&data).as_bytes())?;
    match width {
        0 => process.print(&*text).await?,
        width => {
            for line in text.chunks(width) {
                process.print_line(line).await?;
            }
        }
    }
    process.verdict()
}

pub(super) async fn sha256sum(process: &mut Process, args: Args<'_>) -> Status {
    for path in Options::parse(process, args, "")?.inputs() {
        let Some(mut input) = Input::open_or_complain(process, path).await? else { continue };
        let mut hash = Sha256::new();
        while let Some(chunk) = input.chunk(process).await? {
            hash.update(chunk);
        }
        process.refuse(path.iter().any(|byte| b"\\\n\r".contains(byte)), "of such a name")?;
        if !input.has_failed {
            let sum = hex::encode(hash.finalize());
            process.print_line([sum.as_bytes(), b"  ", path].concat()).await?;
        }
    }
    process.verdict()
}

pub(super) async fn cmp(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "s")?;
    let [first, second] = options.operands[..] else {
        return Err(Stop::lacks("`cmp` but of two files"));
    };
    if options.has(b's') && [first, second].iter().any(|path| Input::open(process, path).is_err()) {
        return Ok(2);
    }
    // cmp opens both before it reads, and does not read a file to compare it with itself.
    for path in [first, second] {
        Input::open_or_complain(process, path).await?.ok_or(Stop::Failed(2))?;
    }
    if first == second {
        return Ok(0);
    }
    let (a, b) = (whole(process, first, 2).await?, whole(process, second, 2).await?);
    let same = a.iter().zip(b.iter()).take_while(|(a, b)| a == b).count();
    let lines = a[..same].iter().filter(|byte| **byte == b'\n').count();
    if *a == *b || options.has(b's') {
        return Ok((*a != *b).into());
    }
    if same < a.len().min(b.len()) {
        let place = format!("char {}, line {}", same + 1, lines + 1);
        process.print_line([first, b" ", second, b" differ: ", place.as_bytes()].concat()).await?;
        return Ok(1);
    }
    let place = match a[..same].last() {
        None => "which is empty".into(),
        Some(b'\n') => format!("after byte {same}, line {lines}"),
        Some(_) => format!("after byte {same}, in line {}", lines + 1),
    };
    let shorter = if a.len() < b.len() { first } else { second };
    process.fail(1, format!("EOF on {} {place}", lossy(shorter))).await
}

type Cell = fn(u8) -> String;

/// One of od's formats, with the width of its cells.
fn cell_format(option: (u8, &[u8])) -> Option<(usize, Cell)> {
    Some(match option {
        (_, b"x1") => (3, |byte| format!("{byte:02x}")),
        (b'b', _) | (_, b"o1") => (4, |byte| format!("{byte:03o}")),
        (_, b"u1") => (4, |byte| byte.to_string()),
        (b'c', _) | (_, b"c") => (4, |byte| match byte {
            0 => r"\0".into(),
            b' '..=b'~' => char::from(byte).into(),
            7..=13 => format!("\\{}", char::from(b"abtnvfr"[usize::from(byte - 7)])),
            _ => format!("{byte:03o}"),
        }),
        _ => return None,
    })
}

pub(super) async fn od(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "A:bcN:t:v")?;
    let formats: Vec<_> =
        options.among(b"bct").map(cell_format).collect::<Option<_>>().unwrap_or_default();
    let width = formats.iter().map(|(width, _)| *width).max();
    let width = width.ok_or_else(|| process.lacks("beyond the types x1, o1, u1 and c"))?;
    let address: fn(usize) -> String = match options.value(b'A') {
        Some(b"n") => |_| String::new(),
        Some(b"d") => |offset| format!("{offset:07}"),
        Some(b"x") => |offset| format!("{offset:06x}"),
        Some(b"o") | None => |offset| format!("{offset:07o}"),
        _ => return Err(process.lacks("with such a radix")),
    };
    // A count with a leading zero is octal.
    let decimal = |text: &[u8]| size(text).filter(|count| *count == 0 || text[0] != b'0');
    let count = options.value(b'N').map_or(Some(usize::MAX), decimal);
    let count = count.ok_or_else(|| process.lacks("with such a count"))?;
    let path = options.inputs()[0];
    process.refuse(options.operands.len() > 1 || path.starts_with(b"+"), "but of one file")?;
    let mut input = Input::open_or_complain(process, path).await?.ok_or(Stop::Failed(1))?;
    let mut data = process.pool.hold(b"")?;
    while data.len() < count
        && let Some(more) = input.some(process, (count - data.len()).min(CHUNK)).await?
    {
        data.push(&more)?;
    }
    let (mut previous, mut is_repeating) = (None, false);
    for (place, row) in data.chunks(16).enumerate() {
        let was_repeating = is_repeating;
        // Without -v, one `*` stands for all the rows that repeat the one before.
        is_repeating = previous.replace(row) == Some(row) && !options.has(b'v');
        if !is_repeating {
            let mut margin = address(place * 16);
            for (_, cell) in &formats {
                let cells = row.iter().map(|byte| format!("{:>width$}", cell(*byte)));
                process.print_line(margin.clone() + &cells.collect::<String>()).await?;
                margin = " ".repeat(margin.len());
            }
        } else if !was_repeating {
            process.print_line("*").await?;
        }
    }
    if !address(0).is_empty() {
        process.print_line(address(data.len())).await?;
    }
    process.verdict()
}

/// dd's last line. Every copy is said to take a millisecond.
fn transfer(total: usize) -> String {
    let scaled = |bytes: f64, base: f64, units: [&str; 3]| {
        let power = (1..3).find(|power| (bytes / base.powi(*power)).round() < base).unwrap_or(3);
        let value = bytes / base.powi(power);
        let (value, places) = if value < 9.95 { (value + 1e-9, 1) } else { (value.round(), 0) };
        format!("{value:.places$} {}", units[power as usize - 1])
    };
    let decimal = |bytes| scaled(bytes, 1000.0, ["kB", "MB", "GB"]);
    let binary = scaled(total as f64, 1024.0, ["KiB", "MiB", "GiB"]);
    let amount = match total {
        ..1000 => if total == 1 { "byte" } else { "bytes" }.into(),
        1000..1024 => "bytes (1.0 kB)".into(),
        _ => format!("bytes ({}, {binary})", decimal(total as f64)),
    };
    format!("{total} {amount} copied, 0.001 s, {}/s\n", decimal(total as f64 * 1000.0))
}

pub(super) async fn dd(process: &mut Process, args: Args<'_>) -> Status {
    let (mut given_block, mut count, mut skip, mut seek) = (None, usize::MAX, 0_usize, 0_usize);
    let (mut from, mut to, mut status) = (&b"-"[..], None, &b""[..]);
    let (mut truncates, mut fills, mut syncs) = (true, false, false);
    for arg in args {
        let mut halves = arg.splitn(2, |byte| *byte == b'=');
        let (key, value) = (halves.next().unwrap_or_default(), halves.next().unwrap_or_default());
        // A count that ends in B is of bytes, not of blocks.
        let amount = value.strip_suffix(b"c").map_or(size(value), number);
        match (key, value, amount.filter(|_| key == b"bs" || !value.ends_with(b"B"))) {
            (b"if", ..) if arg.len() > 2 && value != b"-" => from = value,
            (b"of", ..) if arg.len() > 2 => to = Some(value),
            (b"bs", _, Some(size @ 1..=LARGEST_BLOCK)) => given_block = Some(size),
            (b"count", _, Some(size)) => count = size,
            (b"skip", _, Some(size)) => skip = size,
            (b"seek", _, Some(size)) => seek = size,
            (b"conv", b"notrunc", _) => truncates = false,
            (b"conv", b"fsync", _) => syncs = true,
            (b"iflag", b"fullblock", _) => fills = true,
            (b"status", b"none" | b"noxfer", _) => status = value,
            _ => return Err(Stop::lacks(format_args!("`dd {}`", lossy(arg)))),
        }
    }
    let block = given_block.unwrap_or(512);
    let input = Input::open(process, from);
    let Some(mut input) = process.attempt("failed to open", from, input).await? else {
        return Ok(1);
    };
    let offset = i64::try_from(seek.saturating_mul(block)).unwrap_or(i64::MAX);
    let how = flags::WRITE_ONLY | flags::CREATE;
    let opened = to.map_or(Ok(1), |path| process.sys(|sys| sys.open(AT_CWD, path, how, 0o666)));
    let name = to.unwrap_or(b"standard output");
    let Some(fd) = process.attempt("failed to open", name, opened).await? else { return Ok(1) };
    let output = process.sys(|sys| sys.inode_of(fd).map(|inode| sys.stat(inode))).ok();
    if let Some(file) = output.filter(|stat| stat.kind == Kind::File) {
        // The page in which writing begins is no hole.
        let length = offset.cast_unsigned();
        process.note_hole(file.size, if count == 0 { length } else { length / 4096 * 4096 })?;
        let cuts = to.is_some() && truncates;
        let cut = process.sys(|sys| if cuts { sys.truncate(file.inode, length) } else { Ok(()) });
        let placed = cut.and_then(|()| process.sys(|sys| sys.seek(fd, offset, SEEK_CUR)));
        process.refuse(placed.is_err(), "that seeks so far")?;
    } else {
        process.refuse(syncs || offset > 0, "that seeks in or syncs what is not a file")?;
    }
    let mut left = skip.saturating_mul(block);
    while left > 0 {
        let skipped = input.some(process, left.min(CHUNK)).await?;
        left -= skipped.ok_or_else(|| process.lacks("that skips past the end"))?.len();
    }
    let (mut whole_records, mut partial_records, mut total) = (0, 0, 0);
    // A short read counts as a record, unless `iflag=fullblock` fills it up.
    while whole_records + partial_records < count {
        let mut data = process.pool.hold(b"")?;
        while (data.is_empty() || (fills && data.len() < block))
            && let Some(more) = input.some(process, block - data.len()).await?
        {
            data.push(&more)?;
        }
        if data.is_empty() {
            break;
        }
        let written = process.write(fd, &data).await?;
        process.refuse(written.is_err(), "whose output fails")?;
        *if data.len() < block { &mut partial_records } else { &mut whole_records } += 1;
        total += data.len();
    }
    let read = format!("{whole_records}+{partial_records}");
    // Without `bs`, short reads are gathered into whole blocks.
    let gathered = format!("{}+{}", total / block, usize::from(total % block > 0));
    let written = if given_block.is_some() { &read } else { &gathered };
    if status != b"none" {
        let last = if status.is_empty() { transfer(total) } else { String::new() };
        process.print_error(format!("{read} records in\n{written} records out\n{last}")).await?;
    }
    process.verdict()
}
