//! Programs about other programs: `env`, `printenv`, `which`, `xargs` and `timeout`.

use std::sync::Arc;

use super::program::{replace, run_child};
use super::{Args, Input, Options, Process, Program, Status, Stop, holds, lossy, number};
use crate::agent::simulated::held::Held;
use crate::agent::simulated::kernel::SIGKILL;
use crate::agent::simulated::signal::{self, SIGTERM};
use crate::agent::simulated::status::exit_code;
use crate::agent::simulated::world::Wait;

pub(super) async fn env(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "+iu:")?;
    let is_odd = |name: &[u8]| name.is_empty() || name.contains(&b'=');
    process.refuse(options.values(b'u').any(is_odd), "-u of such a name")?;
    let environment = Arc::make_mut(&mut process.environment);
    environment
        .retain(|name, _| !options.has(b'i') && options.values(b'u').all(|u| u != name.as_bytes()));
    let mut command = &options.operands[..];
    while let Some(equals) =
        command.first().and_then(|arg| arg.iter().position(|byte| *byte == b'='))
    {
        let value = Arc::new(process.pool.hold(&command[0][equals + 1..])?);
        environment.insert(lossy(&command[0][..equals]).into(), value);
        command = &command[1..];
    }
    if command.is_empty() { printenv(process, &[]).await } else { replace(process, command).await }
}

pub(super) async fn printenv(process: &mut Process, args: Args<'_>) -> Status {
    let (names, environment) =
        (Options::parse(process, args, "+")?.operands, Arc::clone(&process.environment));
    if names.is_empty() {
        for (name, value) in environment.iter() {
            process.print_line([name.as_bytes(), b"=", value].concat()).await?;
        }
    }
    for name in names {
        match environment.get(&*lossy(name)) {
            Some(value) => process.print_line(&***value).await?,
            None => process.has_failed = true,
        }
    }
    process.verdict()
}

pub(super) async fn which(process: &mut Process, args: Args<'_>) -> Status {
    let path = process.environment.get("PATH").cloned();
    process.has_failed = args.is_empty();
    for name in Options::parse(process, args, "")?.operands {
        match Program::path_of(process, name, path.as_deref().map(|path| &**path))? {
            Ok(found) => process.print_line(found).await?,
            Err(_) => process.has_failed = true,
        }
    }
    process.verdict()
}

pub(super) async fn xargs(process: &mut Process, args: Args<'_>) -> Status {
    const A_COMMAND_FAILED: i32 = 123;
    const LONGEST_COMMAND: usize = 128 << 10;
    let options = Options::parse(process, args, "+0rn:I:")?;
    let command = if options.operands.is_empty() { &[&b"echo"[..]] } else { &options.operands[..] };
    let marker = options.value(b'I');
    let is_odd = |text: &[u8]| text.is_empty() || options.has(b'n') || holds(command[0], text);
    process.refuse(marker.is_some_and(is_odd), "with such a use of -I")?;
    let batch = options.value(b'n').map_or(Some(usize::MAX), number).filter(|count| *count > 0);
    let batch = batch.ok_or_else(|| Stop::lacks("such count for `xargs -n`"))?;
    let text = Input::standard().all(process).await?;
    let items = match (options.has(b'0'), marker) {
        (true, _) => split_items(process, &text, b"\0", false)?,
        (false, Some(_)) => split_items(process, &text, b"\n", true)?,
        (false, None) => split_items(process, &text, b" \t\n", true)?,
    };
    let mut batches: Vec<&[Held]> = items.chunks(marker.map_or(batch, |_| 1)).collect();
    // GNU's xargs runs the command once even without input.
    if items.is_empty() && !options.has(b'r') && marker.is_none() {
        batches.push(&[]);
    }
    let mut status = 0;
    for batch in batches {
        let line = match marker {
            Some(marker) => substitute(process, command, marker, &batch[0])?,
            // With a NUL for the marker, this only copies the command.
            None => substitute(process, command, b"\0", b"")?,
        };
        let appended = batch.iter().filter(|_| marker.is_none());
        let line: Vec<&[u8]> = line.iter().chain(appended).map(|arg| &**arg).collect();
        let length: usize = line.iter().map(|arg| arg.len() + 1).sum();
        process.refuse(length > LONGEST_COMMAND, "that splits a long command")?;
        match run_child(process, &line).await? {
            0 => {}
            129..=192 | 255 => return Err(process.lacks("after a signal or the status 255")),
            _ => status = A_COMMAND_FAILED,
        }
    }
    Ok(status)
}

/// `command` with each `marker` in it replaced by `item`.
pub(super) fn substitute(
    process: &Process,
    command: Args<'_>,
    marker: &[u8],
    item: &[u8],
) -> Result<Vec<Held>, Stop> {
    let fill = |mut rest: &[u8]| {
        process.charge(rest.len() * marker.len())?;
        let mut filled = process.pool.hold(b"")?;
        while let Some(at) = rest.windows(marker.len()).position(|window| window == marker) {
            filled.push(&rest[..at])?;
            filled.push(item)?;
            rest = &rest[at + marker.len()..];
        }
        filled.push(rest).map(|()| filled)
    };
    command.iter().copied().map(fill).collect()
}

fn split_items(
    process: &Process,
    text: &[u8],
    ends: &[u8],
    has_quoting: bool,
) -> Result<Vec<Held>, Stop> {
    let (mut items, mut item, mut quote) = (Vec::new(), None::<Held>, None);
    let mut bytes = text.iter().copied();
    while let Some(byte) = bytes.next() {
        let kept = match (byte, quote) {
            (_, Some(open)) if byte == open => {
                quote = None;
                None
            }
            (b'\n', Some(_)) => break,
            (0, _) if has_quoting => return Err(process.lacks("of a NUL without -0")),
            (_, None) if ends.contains(&byte) => {
                if let Some(item) = item.take() {
                    items.push(item);
                } else if !has_quoting {
                    items.push(process.pool.hold(b"")?);
                }
                continue;
            }
            (b' ' | b'\t', None) if has_quoting && item.is_none() => continue,
            (b'\'' | b'"', None) if has_quoting => {
                quote = Some(byte);
                None
            }
            (b'\\', None) if has_quoting => bytes.next(),
            _ => Some(byte),
        };
        // A quote alone begins an item, so that `""` is an empty one.
        match &mut item {
            Some(item) => item.push(kept.as_slice())?,
            None => item = Some(process.pool.hold(kept.as_slice())?),
        }
    }
    process.refuse(quote.is_some(), "of an unmatched quote")?;
    Ok(items.into_iter().chain(item).collect())
}

pub(super) async fn timeout(process: &mut Process, args: Args<'_>) -> Status {
    const TIMED_OUT: i32 = 124;
    let options = Options::parse(process, args, "+s:")?;
    let signal = options.value(b's').map_or(Some(SIGTERM), signal::parse);
    let time = options.operands.first().and_then(|text| super::system::duration(text));
    let command = options.operands.get(1..).filter(|command| !command.is_empty());
    let (Some(signal), Some(time), Some(command)) = (signal, time, command) else {
        return Err(process.lacks("but with a signal, a time and a command"));
    };
    let child = Program::required(process, command).await?.spawn(process, command)?;
    let end = process.world().kernel.now.saturating_add(time);
    loop {
        let (status, now) = process.sys(|sys| (sys.kernel.reap(child), sys.kernel.now));
        match status {
            Some(status) => return Ok(exit_code(status)),
            // A time of 0 means no limit.
            None if time.is_zero() => return Ok(exit_code(process.wait(child).await)),
            None if now < end => process.suspend(Wait::ChangeUntil(end)).await,
            None => break,
        }
    }
    // GNU's timeout signals a process group. There are none here, so descendants stand in.
    let family = process.world().kernel.descendants(child);
    process.world().kernel.sent.extend(family.into_iter().map(|pid| (pid, signal)));
    process.wait(child).await;
    Ok(if signal == SIGKILL { 128 + SIGKILL } else { TIMED_OUT })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::agent::simulated::process::tests::lone_process;

    #[test]
    fn items_as_xargs_splits_them() {
        let items = split_items(&lone_process(), b"a 'b c' d\\ e \"\"\n", b" \t\n", true).unwrap();
        assert_eq!(
            items.iter().map(|item| lossy(item)).collect::<Vec<_>>(),
            ["a", "b c", "d e", ""]
        );
    }
}
