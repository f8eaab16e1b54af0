//! `ban` and `ban.list`.

use super::{Call, Done};
use crate::text::clip;
use crate::varnish::daemon::Refusal;
use crate::varnish::daemon::bans::MOST_WEIGHT;
use crate::varnish::format::{c_escaped, narrow, number, readable};
use crate::varnish::pcre;
use crate::varnish::wire::Status;

const TEXT_FIELDS: [&str; 4] = ["req.url", "req.http.", "obj.status", "obj.http."];

/// The child keeps a header's length, colon included, in one signed byte.
const LONGEST_HEADER_NAME: usize = 126;

pub(super) fn add(call: &mut Call<'_>, arguments: &[String]) -> Done {
    // A condition has three words, and `&&` stands between two conditions.
    if arguments.len() % 4 != 3 {
        return Err(Refusal::param("Wrong number of arguments"));
    }
    if let Some(other) = arguments.iter().skip(3).step_by(4).find(|word| *word != "&&") {
        return Err(Refusal::param(format!("Found \"{other}\" expected &&")));
    }
    let tests = arguments.chunks(4).map(|test| condition(call, &test[0], &test[1], &test[2]));
    let tests: Vec<_> = tests.collect::<Result<_, _>>()?;
    let needs_request = tests.iter().any(|test| test.starts_with("req."));
    // A later ban on the time of the last hit does not cover what an earlier one did.
    let has_twins = !tests.iter().any(|test| test.starts_with("obj.last_hit "));
    let (now, completes_twins) = (call.now, has_twins && call.state.params.is_on("ban_dups"));
    let bans = &mut call.child()?.bans;
    if !bans.add(now, &tests.join(" && "), needs_request, completes_twins) {
        return Err(
            call.unsupported(Status::CANT, &format!("a ban list of over {MOST_WEIGHT} bytes"))
        );
    }
    // A ban on `obj` fields alone wakes the lurker at once.
    if let Some(child) = call.state.child.as_mut().filter(|_| !needs_request) {
        child.bans.wake_lurker(now, &call.state.params);
    }
    Ok(())
}

/// Checks one condition, and writes it as `ban.list` will.
fn condition(
    call: &mut Call<'_>,
    field: &str,
    operator: &str,
    operand: &str,
) -> Result<String, Refusal> {
    let field = known_field(call, field)?;
    let refuse_operator =
        |all| Err(Refusal::param(format!("expected conditional ({all}) got \"{operator}\"")));
    match (call.state.release.duration_fields.contains(&field), operator) {
        (true, "==" | "!=" | ">" | ">=" | "<" | "<=") => {
            let why = || format!("expected duration <n.nn>[ms|s|m|h|d|w|y] got \"{operand}\"");
            let seconds = number::duration(operand).ok_or_else(|| Refusal::param(why()))?;
            return Ok(format!("{field} {operator} {}", number::show_duration(seconds)));
        }
        (true, _) => return refuse_operator("==, !=, >, >=, < or <="),
        (false, "==" | "!=") => {}
        (false, "~" | "!~") => pcre::check(&call.state.release.pcre, &narrow(operand))
            .map_err(|why| Refusal::param(format!("Regex compile error: {why}")))?,
        (false, _) => return refuse_operator("==, !=, ~ or !~"),
    }
    Ok(format!("{field} {operator} {operand}"))
}

fn known_field<'a>(call: &mut Call<'_>, field: &'a str) -> Result<&'a str, Refusal> {
    let unknown = || Refusal::param(format!("Unknown or unsupported field \"{field}\""));
    let mut all = TEXT_FIELDS.into_iter().chain(call.state.release.duration_fields.iter().copied());
    let known = all.find(|known| field.starts_with(known)).ok_or_else(unknown)?;
    let (is_header, rest) = (known.ends_with('.'), &field[known.len()..]);
    if is_header && rest.chars().count() > LONGEST_HEADER_NAME {
        call.misuse("a ban on a header name this long crashes the child");
        return Err(call.panic("Assert error in ban_parse_http(): the header name is too long"));
    }
    match (is_header, rest.is_empty(), call.state.release.exact_ban_fields) {
        (true, false, _) | (false, true, _) => Ok(field),
        (true, true, true) => Err(Refusal::param(format!("Missing header name: \"{field}\""))),
        (false, false, true) => Err(unknown()),
        _ => {
            call.misuse(format!(
                "{:?} is not a ban field, though this release takes it",
                readable(&clip(field, 80))
            ));
            // 7.1 reads `req.urlXX` as `req.url`.
            Ok(known)
        }
    }
}

pub(super) fn list(call: &mut Call<'_>, _: &[String]) -> Done {
    match call.is_json {
        true => call.begin_json(2),
        false => call.out.put("Present bans:\n"),
    }
    let Some(bans) = call.state.child.as_mut().map(|child| &mut child.bans) else { return Ok(()) };
    for (index, ban) in bans.listed().iter().enumerate().rev() {
        if call.out.is_cut() {
            break;
        }
        let time = format!("{}.{:06}", ban.time.as_secs(), ban.time.subsec_micros());
        let objects = u8::from(bans.is_pinned && index == 0);
        let (mark, expression) = if ban.is_completed { ('C', "") } else { ('-', &*ban.expression) };
        if call.is_json {
            call.out.put_lines(format!(
                ",\n  {{\n    \"time\": {time},\n    \"refs\": {objects},\n    \
                 \"completed\": {},\n    \"spec\": \"{}\"\n}}",
                ban.is_completed,
                c_escaped(expression),
            ));
        } else {
            call.out.put(format!("{time} {objects:5} {mark}"));
            call.out.put(format!("  {expression}"));
            call.out.put("\n");
        }
    }
    // Listing wakes the lurker, so a second `ban.list` may show fewer bans.
    bans.wake_lurker(call.now, &call.state.params);
    if call.is_json { call.end_json() } else { Ok(()) }
}
