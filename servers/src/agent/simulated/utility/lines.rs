//! Programs that rearrange lines: `rev`, `tac` and `paste`.

use super::input::without_newline;
use super::{Args, Input, Options, Process, Status, Stop};

pub(super) async fn rev(process: &mut Process, args: Args<'_>) -> Status {
    process.refuse(args.contains(&&b"-"[..]), "of a file called -")?;
    for path in Options::parse(process, args, "")?.inputs() {
        let Some(mut input) = Input::open_or_complain(process, path).await? else { continue };
        while let Some(line) = input.line(process).await? {
            process.refuse(!line.is_ascii() || line.contains(&0), "of what is not ASCII text")?;
            let mut reversed = line.to_vec();
            reversed[..without_newline(&line).len()].reverse();
            process.print(reversed).await?;
        }
    }
    process.verdict()
}

pub(super) async fn tac(process: &mut Process, args: Args<'_>) -> Status {
    for path in Options::parse(process, args, "")?.inputs() {
        let Some(input) = Input::open_or_complain(process, path).await? else { continue };
        let text = input.all(process).await?;
        // A last line without a newline runs into the one before, as with GNU's tac.
        for line in text.split_inclusive(|byte| *byte == b'\n').rev() {
            process.print(line).await?;
        }
    }
    process.verdict()
}

pub(super) async fn paste(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "sd:")?;
    let &[delimiter @ (..=b'[' | b']'..)] = options.value(b'd').unwrap_or(b"\t") else {
        return Err(Stop::lacks("list of delimiters for `paste`"));
    };
    // Each `-` takes the next line of the one standard input.
    let (mut inputs, mut columns) = (vec![Input::standard()], Vec::new());
    for path in options.inputs() {
        if *path != b"-" {
            let input = Input::open_or_complain(process, path).await?;
            process.refuse(input.is_none() && options.has(b's'), "-s of a missing file")?;
            inputs.push(input.ok_or(Stop::Failed(1))?);
        }
        columns.push(if *path == b"-" { 0 } else { inputs.len() - 1 });
    }
    if options.has(b's') {
        for column in &columns {
            let mut is_first = true;
            while let Some(line) = inputs[*column].line(process).await? {
                let gap: &[u8] = if is_first { b"" } else { &[delimiter] };
                process.print([gap, without_newline(&line)].concat()).await?;
                is_first = false;
            }
            process.print("\n").await?;
        }
    }
    // After -s every input is at its end, and this prints nothing.
    loop {
        process.charge(columns.len() * 16)?;
        let (mut row, mut has_line) = (process.pool.hold(b"")?, false);
        for column in &columns {
            let line = inputs[*column].line(process).await?;
            has_line |= line.is_some();
            row.push(line.as_deref().map(without_newline).unwrap_or_default())?;
            row.push(&[delimiter])?;
        }
        if !has_line {
            return process.verdict();
        }
        process.print_line(&row[..row.len() - 1]).await?;
    }
}
