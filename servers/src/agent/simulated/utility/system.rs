//! The machine, its users and its time.

use std::time::{Duration, SystemTime};

use super::surroundings::require_utc;
use super::{Args, Options, Process, Status, Stop, lossy, number, quoted};
use crate::agent::simulated::kernel::{HOSTNAME, Pid, UNAME};
use crate::agent::simulated::signal;
use crate::agent::simulated::world::Wait;

pub(in crate::agent) const USERS: &[u8] = b"/etc/passwd";
pub(super) const GROUPS: &[u8] = b"/etc/group";

const END_OF_9999: Duration = Duration::from_secs(253_402_300_799);

pub(super) async fn constant(process: &mut Process, args: Args<'_>, status: i32) -> Status {
    process.refuse(matches!(args, [b"--help" | b"--version"]), "about itself").map(|()| status)
}

pub(super) async fn sync(process: &mut Process, args: Args<'_>) -> Status {
    process.refuse(!args.is_empty(), "with arguments").map(|()| 0)
}

pub(super) async fn pwd(process: &mut Process, args: Args<'_>) -> Status {
    process.refuse(!matches!(args, [] | [b"-P"]), "with such arguments")?;
    let folder = process.sys(|sys| sys.working_folder());
    let folder = folder.map_err(|_| process.lacks("in a folder that is gone"))?;
    process.print_line(folder).await.map(|()| 0)
}

pub(super) async fn hostname(process: &mut Process, args: Args<'_>) -> Status {
    process.refuse(!Options::parse(process, args, "s")?.operands.is_empty(), "with a new name")?;
    process.print_line(HOSTNAME).await.map(|()| 0)
}

pub(super) async fn uname(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "asnrvmo")?.at_most(process, 0).await?;
    let fields = b"snrvmo".iter().zip(UNAME.into_iter().take(5).chain(["GNU/Linux"]));
    let is_wanted =
        |letter| options.has(letter) || options.has(b'a') || (letter == b's' && options.has_none());
    let wanted: Vec<_> =
        fields.filter(|(letter, _)| is_wanted(**letter)).map(|(_, text)| text).collect();
    process.print_line(wanted.join(" ")).await.map(|()| 0)
}

/// A user or a group.
pub(in crate::agent) struct Account {
    name: String,
    pub(super) id: u32,
    pub(in crate::agent) home: Option<Vec<u8>>,
}

/// The first account in the file `table` whose name and id are wanted.
pub(in crate::agent) fn account(
    process: &Process,
    table: &[u8],
    is_wanted: impl Fn(&[u8], u32) -> bool,
) -> Option<Account> {
    let text = process.sys(|sys| sys.read_file(table, 1 << 20)).ok()?;
    process.charge(text.len()).ok()?;
    text.split(|byte| *byte == b'\n').find_map(|line| {
        let mut fields = line.split(|byte| *byte == b':');
        let (name, id) = (fields.next()?, number(fields.nth(1)?)?);
        let home = fields.nth(2).map(Vec::from);
        is_wanted(name, id).then(|| Account { name: lossy(name).into(), id, home })
    })
}

pub(super) fn name_of(process: &Process, table: &[u8], id: u32) -> Option<String> {
    account(process, table, |_, other| other == id).map(|account| account.name)
}

pub(super) async fn whoami(process: &mut Process, args: Args<'_>) -> Status {
    Options::parse(process, args, "")?.at_most(process, 0).await?;
    id(process, &[b"-un"]).await
}

pub(super) async fn id(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "ugGnr")?;
    let me = process.sys(|sys| sys.credentials().clone());
    let is_set_id = me.user.real != me.user.effective || me.group.real != me.group.effective;
    let is_plain = options.has_none() && !is_set_id;
    process.refuse(!is_plain && options.among(b"ugG").count() != 1, "with such options")?;
    let [user, group] =
        [me.user, me.group].map(|ids| if options.has(b'r') { ids.real } else { ids.effective });
    // id lists the primary group first, and once.
    let groups: Vec<_> =
        [group].into_iter().chain(me.groups.iter().copied().filter(|id| *id != group)).collect();
    let show = |table, id: u32| match name_of(process, table, id) {
        Some(name) if options.has(b'n') => name,
        Some(name) if options.has_none() => format!("{id}({name})"),
        _ => id.to_string(),
    };
    let groups: Vec<_> = groups.into_iter().map(|id| show(GROUPS, id)).collect();
    process.refuse(!options.operands.is_empty(), "of another user")?;
    let line = if options.has(b'u') {
        show(USERS, user)
    } else if options.has(b'g') {
        show(GROUPS, group)
    } else if options.has(b'G') {
        groups.join(" ")
    } else {
        format!("uid={} gid={} groups={}", show(USERS, user), groups[0], groups.join(","))
    };
    let is_nameless = options.has(b'n') && line.split(' ').any(|name| name.parse::<u32>().is_ok());
    process.refuse(is_nameless, "of an id without a name")?;
    process.print_line(line).await.map(|()| 0)
}

pub(super) fn duration(text: &[u8]) -> Option<Duration> {
    let (count, scale) = match text {
        [count @ .., b's'] => (count, 1.0),
        [count @ .., b'm'] => (count, 60.0),
        [count @ .., b'h'] => (count, 3600.0),
        [count @ .., b'd'] => (count, 86400.0),
        _ => (text, 1.0),
    };
    let seconds = number::<f64>(count).filter(|count| *count >= 0.0)? * scale;
    Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}

pub(super) async fn sleep(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "")?.required(process, "missing operand").await?;
    let mut total = Duration::ZERO;
    for text in &options.operands {
        let Some(time) = duration(text) else {
            process.refuse(args.len() > 1 || text.starts_with(b"0x"), "for such a time")?;
            return process.misuse(&format!("invalid time interval {}", quoted(text))).await;
        };
        total = total.saturating_add(time);
    }
    process.sleep(total).await;
    Ok(0)
}

pub(in crate::agent) async fn kill(process: &mut Process, args: Args<'_>) -> Status {
    let (name, targets) = match args {
        [b"-l", ..] => return Err(Stop::lacks("`kill -l`")),
        [b"-s", name, targets @ ..] => (*name, targets),
        [[b'-', name @ ..], targets @ ..] => (name, targets),
        targets => (&b"TERM"[..], targets),
    };
    let Some(signal) = signal::parse(name).filter(|_| !targets.is_empty()) else {
        let complaint = match (args, name) {
            ([b"-s", _, _, ..], _) => format!("invalid signal number or name: {}", lossy(name)),
            ([_, _, ..], [letter, ..]) => format!("Illegal option -{}", char::from(*letter)),
            _ => "Usage: kill [-s sigspec | -signum | -sigspec] [pid | job]... or\nkill -l [exitstatus]".into(),
        };
        return process.fail(2, complaint).await;
    };
    for target in targets {
        let pid = number::<Pid>(target).filter(|pid| *pid > 0);
        let pid = pid.ok_or_else(|| Stop::lacks("process groups or job names to signal"))?;
        process.charge(0)?;
        match process.sys(|sys| sys.check_signal(pid)) {
            Ok(()) => process.world().kernel.sent.push((pid, signal)),
            // dash leaves an empty line after this.
            Err(errno) => process.complain(format!("{errno}\n")).await?,
        }
    }
    // The signals are delivered between turns.
    process.suspend(Wait::Turn).await;
    process.verdict()
}

/// strftime(3) in UTC.
pub(super) fn format_time(time: Duration, format: &[u8]) -> Result<Vec<u8>, Stop> {
    const MONTHS: &str = "JanFebMarAprMayJunJulAugSepOctNovDec";
    // Such as "Wed, 01 Jan 2025 00:00:00 GMT".
    let text = httpdate::fmt_http_date(SystemTime::UNIX_EPOCH + time.min(END_OF_9999));
    let (weekday, day, month_name) = (&text[..3], &text[5..7], &text[8..11]);
    let (year, clock) = (&text[12..16], &text[17..25]);
    let (hour, minute, second) = (&clock[..2], &clock[3..5], &clock[6..]);
    let month = format!("{:02}", MONTHS.find(month_name).unwrap_or(0) / 3 + 1);
    let mut out = Vec::new();
    let mut bytes = format.iter().copied();
    while let Some(byte) = bytes.next() {
        let Some(letter) = (byte == b'%').then(|| bytes.next()).flatten() else {
            out.push(byte);
            continue;
        };
        let field: String = match letter {
            b'a' => weekday.into(),
            b'd' => day.into(),
            b'e' => format!("{:>2}", day.trim_start_matches('0')),
            b'b' => month_name.into(),
            b'm' => month.clone(),
            b'Y' => year.into(),
            b'y' => year[2..].into(),
            b'F' => format!("{year}-{month}-{day}"),
            b'H' => hour.into(),
            b'M' => minute.into(),
            b'S' => second.into(),
            b'R' => format!("{hour}:{minute}"),
            b'T' => clock.into(),
            b's' => time.as_secs().to_string(),
            b'N' => format!("{:09}", time.subsec_nanos()),
            b'Z' => "UTC".into(),
            b'z' => "+0000".into(),
            b'n' => "\n".into(),
            b'%' => "%".into(),
            _ => return Err(Stop::lacks(format_args!("time format %{}", char::from(letter)))),
        };
        out.extend(field.bytes());
    }
    Ok(out)
}

pub(super) async fn date(process: &mut Process, args: Args<'_>) -> Status {
    let options = Options::parse(process, args, "ud:")?;
    require_utc(process, !options.has(b'u'))?;
    let time = match options.value(b'd') {
        None => Some(process.world().kernel.now),
        Some(given) => given.strip_prefix(b"@").and_then(number).map(Duration::from_secs),
    };
    let format = match options.operands[..] {
        [] => Some(&b"%a %b %e %T %Z %Y"[..]),
        [[b'+', format @ ..]] => Some(format),
        _ => None,
    };
    let time = time.filter(|time| *time <= END_OF_9999);
    let (time, format) = time.zip(format).ok_or_else(|| Stop::lacks("such use of `date`"))?;
    process.print_line(format_time(time, format)?).await.map(|()| 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_as_date_formats_it() {
        let format = b"%a %b %e|%d %m %y %F %R %T %s %Z %z %% %";
        let text = format_time(Duration::from_secs(1_709_600_889), format).unwrap();
        assert_eq!(
            lossy(&text),
            "Tue Mar  5|05 03 24 2024-03-05 01:08 01:08:09 1709600889 UTC +0000 % %"
        );
    }

    #[test]
    fn intervals_as_sleep_reads_them() {
        for (text, millis) in [("2", 2000), (".5s", 500), ("1.5m", 90_000), ("1d", 86_400_000)] {
            assert_eq!(duration(text.as_bytes()), Some(Duration::from_millis(millis)), "{text}");
        }
        assert_eq!([duration(b"-1"), duration(b"1x")], [None, None]);
    }
}
