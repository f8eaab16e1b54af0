//! What changes a utility's work from outside its command line.

use super::{Args, Main, Process, Status, Stop, lossy};

/// Programs whose results depend on the locale. The others only word their complaints by it.
const LOCALIZED: &str =
    "date egrep expr fgrep find grep ls od printf rev sed seq sort stat tr uniq wc";

/// Programs that say `write error` and end with 1 if their output fails.
const PLAIN_WRITERS: &str = "base64 cat cut echo printf seq";

const SWITCHES: [&str; 5] =
    ["POSIXLY_CORRECT", "QUOTING_STYLE", "TIME_STYLE", "BLOCK_SIZE", "LS_BLOCK_SIZE"];

/// Runs a utility, unless it would act on something that is not modelled.
pub(super) async fn run(process: &mut Process, name: &str, main: Main, args: Args<'_>) -> Status {
    let is_among = |programs: &str| programs.split(' ').any(|program| program == name);
    if let Some(switch) = SWITCHES.iter().find(|name| process.environment.contains_key(**name)) {
        return Err(Stop::lacks(format_args!("{switch} for `{name}`")));
    }
    let locale = foreign_locale(process)?;
    if let Some(locale) = locale.as_ref().filter(|_| is_among(LOCALIZED)) {
        return Err(Stop::lacks(format_args!("locale {locale} for `{name}`")));
    }
    let outcome = main(process, args).await;
    let outcome = process.flush().await.and(outcome);
    let needs_escape = |byte: &u8| !(b' '..=b'~').contains(byte) || b"'\\#~]{}".contains(byte);
    // timeout and xargs have words of their own for a command that cannot be run.
    let is_odd = locale.is_some() || is_among("timeout xargs");
    if process.has_failed && (is_odd || args.iter().copied().flatten().any(needs_escape)) {
        process.note_lack(&format!("true wording for this complaint of `{name}`"));
    }
    // Only a failure to write ends a program without a complaint of its own.
    let is_mute = || !process.has_failed || process.sys(|sys| sys.write(1, b"", None)).is_err();
    if matches!(outcome, Err(Stop::Failed(_))) && is_mute() && !is_among(PLAIN_WRITERS) {
        process.note_lack(&format!("true report of a write error in `{name}`"));
    }
    outcome
}

fn foreign_locale(process: &Process) -> Result<Option<String>, Stop> {
    process.charge(process.environment.len())?;
    let is_overridden = process.environment.get("LC_ALL").is_some_and(|value| !value.is_empty());
    let prefix = if is_overridden { "LC_ALL" } else { "LC_" };
    let counts = |name: &str| name.starts_with(prefix) || (name == "LANG" && !is_overridden);
    let mut settings = process.environment.iter().filter(|(name, _)| counts(name));
    let foreign = settings.find(|(_, value)| !matches!(&value[..], b"" | b"C" | b"POSIX"));
    Ok(foreign.map(|(_, value)| lossy(value).into()))
}

/// Stops a program that is to show a local time in another zone.
pub(super) fn require_utc(process: &Process, shows_time: bool) -> Result<(), Stop> {
    match process.environment.get("TZ").filter(|_| shows_time).map(|zone| &zone[..]) {
        None | Some(b"UTC" | b"UTC0" | b"Etc/UTC") => Ok(()),
        Some(zone) => Err(Stop::lacks(format_args!("time zone '{}'", lossy(zone)))),
    }
}
