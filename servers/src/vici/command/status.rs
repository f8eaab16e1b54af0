//! What the daemon says about itself.

use super::{Call, Outcome, done};
use crate::vici::config::implemented;
use crate::vici::model::Daemon;
use crate::vici::state::{COUNTER_NAMES, Tally};
use crate::vici::wire::Message;

const DAY: u64 = 86_400;

pub(super) fn version(_: &mut Daemon, call: &Call) -> Outcome {
    let message = Message::new()
        .value("daemon", "charon")
        .value("version", call.release.version)
        .value("sysname", "Linux")
        .value("release", "6.1.0-wiredouble")
        .value("machine", "x86_64");
    Ok(Some(message))
}

/// In the largest unit of which there are more than two.
fn span(seconds: u64) -> String {
    let units = [("day", DAY), ("hour", 3600), ("minute", 60)];
    let (unit, size) =
        units.into_iter().find(|(_, size)| seconds > 2 * size).unwrap_or(("second", 1));
    format!("{} {unit}{}", seconds / size, if seconds / size == 1 { "" } else { "s" })
}

/// Such as `Jan 01 00:00:00 2025`, in UTC.
fn date(unix: u64) -> String {
    const MONTHS: [&str; 12] =
        ["Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec", "Jan", "Feb"];
    // Years are counted from March of the year 0, so that a leap day ends its year.
    let days = unix / DAY + 719_468;
    // The calendar repeats every 400 years, which have 146,097 days.
    let (era, day) = (days / 146_097, days % 146_097);
    let year = (day - day / 1460 + day / 36_524 - day / 146_096) / 365;
    let day = day - (365 * year + year / 4 - year / 100);
    // From March on, every five months have 153 days.
    let month = (5 * day + 2) / 153;
    let (day, year) = (day - (153 * month + 2) / 5 + 1, era * 400 + year + u64::from(month >= 10));
    let (hour, minute, second) = (unix % DAY / 3600, unix / 60 % 60, unix % 60);
    format!("{} {day:02} {hour:02}:{minute:02}:{second:02} {year}", MONTHS[month as usize])
}

fn numbers<N: ToString>(all: impl IntoIterator<Item = (&'static str, N)>) -> Message {
    all.into_iter().fold(Message::new(), |message, (key, n)| message.value(key, n.to_string()))
}

pub(super) fn stats(daemon: &mut Daemon, call: &Call) -> Outcome {
    let (started, sas) = (daemon.state.started, &daemon.state.sas);
    let running = daemon.cx.now().saturating_sub(started).as_secs();
    let uptime =
        Message::new().value("running", span(running)).value("since", date(started.as_secs()));
    let by_priority =
        |counts: [u32; 4]| numbers(["critical", "high", "medium", "low"].into_iter().zip(counts));
    let workers = daemon.state.threads.describe(daemon.state.waits.threads());
    let half_open = sas.all().filter(|sa| sa.is_connecting()).count();
    let memory = [("sbrk", 2_568_192), ("mmap", 0), ("used", 489_856), ("free", 2_078_336)];
    let message = Message::new()
        .section("uptime", uptime)
        .section("workers", workers)
        .section("queues", by_priority([0; 4]))
        .show("scheduled", sas.alarm_count())
        .section("ikesas", numbers([("total", sas.len()), ("half-open", half_open)]))
        .list("plugins", call.release.plugins.split(' '))
        .section("mallinfo", numbers(memory));
    Ok(Some(message))
}

pub(super) fn reload_settings(daemon: &mut Daemon, call: &Call) -> Outcome {
    for line in call.release.reload_lines() {
        daemon.note(line);
    }
    done()
}

pub(super) fn algorithms(_: &mut Daemon, call: &Call) -> Outcome {
    let sections = implemented(call.release).iter().cloned();
    Ok(Some(sections.fold(Message::new(), |all, (name, list)| all.section(name, numbers(list)))))
}

pub(super) fn counters(daemon: &mut Daemon, call: &Call) -> Outcome {
    let counters = &daemon.state.counters;
    let add = |all: Message, name: &str, tally: &Tally| {
        all.section(name, numbers(COUNTER_NAMES.into_iter().zip(tally)))
    };
    let found = match call.text("name") {
        _ if call.is_set("all") => Some(
            counters
                .by_connection
                .values()
                .fold(Message::new(), |all, (name, tally)| add(all, name, tally)),
        ),
        Some(name) => {
            counters.by_connection.get(name).map(|(_, tally)| add(Message::new(), name, tally))
        }
        // The global counters stand in a section with an empty name.
        None => Some(add(Message::new(), "", &counters.global)),
    };
    let verdict = match found {
        Some(_) => Message::success(),
        None => Message::failure("no counters found for this connection"),
    };
    // The section comes before `success`, and is there even in a failure.
    Ok(Some(Message::new().section("counters", found.unwrap_or_default()).append(verdict)))
}

pub(super) fn reset_counters(daemon: &mut Daemon, call: &Call) -> Outcome {
    let counters = &mut daemon.state.counters;
    match call.text("name") {
        _ if call.is_set("all") => counters.by_connection = Default::default(),
        Some(name) => {
            counters.by_connection.remove(name);
        }
        None => counters.global = Tally::default(),
    }
    done()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_cross_leap_days_and_years() {
        assert_eq!(date(0), "Jan 01 00:00:00 1970");
        assert_eq!(date(1_709_251_199), "Feb 29 23:59:59 2024");
        assert_eq!(date(1_735_689_599), "Dec 31 23:59:59 2024");
    }
}
