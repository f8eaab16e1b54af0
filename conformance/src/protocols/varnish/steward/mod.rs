//! Looks after a varnishd that belongs to someone.

mod hazard;
mod premises;
mod state;

use std::collections::btree_map::Entry;

use anyhow::Result;
use bytes::BytesMut;
use wiredouble::varnish::wire::RequestDecoder;

pub(super) use self::premises::PREMISES;
use super::Varnish;
use crate::protocol::{Change, Holdings, Plan, Steward, Thing};
use crate::wire::Inspector;

const ACTIVE: &str = "active VCL";
const CHILD: &str = "child";
const PARAMETER: &str = "parameter";
const VCL: &str = "VCL";

/// The commands that the manager answers from what it has, with no word to the child.
const HARMLESS: [&str; 9] =
    ["auth", "banner", "panic.show", "param.show", "pid", "ping", "quit", "status", "storage.list"];

/// A request of a plan, without any `-j`.
struct Command {
    name: String,
    arguments: Vec<String>,
}

fn commands(plan: &Plan) -> Vec<Command> {
    let mut commands = Vec::new();
    for stream in &plan.streams {
        let (mut decoder, mut rest) = (RequestDecoder::new(), BytesMut::from(&stream[..]));
        // A line with a syntax error is consumed, and does nothing.
        while let Some(line) = decoder.decode(&mut rest).transpose() {
            let Ok(request) = line else { continue };
            let text = |word: &[u8]| String::from_utf8_lossy(word).into_owned();
            let arguments = request.arguments().iter().filter(|word| *word != "-j");
            let arguments = arguments.map(|word| text(word)).collect();
            commands.push(Command { name: text(request.command()), arguments });
        }
    }
    commands
}

/// The first argument of each command that has one of `names`.
fn subjects<'a>(commands: &'a [Command], names: &'a [&str]) -> impl Iterator<Item = &'a String> {
    let wanted = commands.iter().filter(|command| names.contains(&&*command.name));
    wanted.filter_map(|command| command.arguments.first())
}

impl Steward for Varnish {
    fn probes(&self) -> &'static [&'static str] {
        &["ping", "status"]
    }

    fn hazard(&self, plan: &Plan, daemon: &mut Inspector<'_>) -> Result<Option<String>> {
        hazard::hazard(plan, &commands(plan), daemon)
    }

    fn holdings(&self, plan: &Plan, daemon: &mut Inspector<'_>) -> Result<Holdings> {
        let (commands, mut holdings) = (commands(plan), Holdings::new());
        for name in subjects(&commands, &["param.set", "param.reset"]) {
            if let Entry::Vacant(entry) = holdings.entry(Thing::new(PARAMETER, name)) {
                entry.insert(state::parameter(daemon, name)?.map(|it| it.value));
            }
        }
        let made: Vec<_> = subjects(&commands, &["vcl.inline", "vcl.load", "vcl.label"]).collect();
        let switches = commands.iter().any(|command| command.name == "vcl.use");
        if switches || !made.is_empty() {
            let vcls = state::vcls(daemon)?;
            for name in made {
                let vcl = vcls.iter().find(|vcl| vcl.name == *name);
                holdings.insert(Thing::new(VCL, name), vcl.map(|_| "loaded".into()));
            }
            if switches {
                let active = vcls.into_iter().find(|vcl| vcl.is_active).map(|vcl| vcl.name);
                holdings.insert(Thing::new(ACTIVE, ""), active);
            }
        }
        if commands.iter().any(hazard::disturbs_child) {
            holdings.insert(Thing::new(CHILD, ""), Some(state::child(daemon)?));
        } else if commands.iter().any(|command| !HARMLESS.contains(&&*command.name)) {
            // Nothing brings a child back, but the run must not go on as if it had not died.
            for (kind, command) in [("child's process", "pid"), ("panic report", "panic.show")] {
                let reply = state::call(daemon, &[command])?;
                holdings.insert(Thing::new(kind, ""), Some(reply.text().into()));
            }
        }
        Ok(holdings)
    }

    fn undo(&self, Change { thing, was, is }: &Change) -> Option<Vec<u8>> {
        let request = match (thing.kind, was.as_deref()) {
            (PARAMETER, Some(was)) => {
                state::request(&["param.set", &thing.name, &setting(was, is.as_deref())])
            }
            (VCL, None) => state::request(&["vcl.discard", &thing.name]),
            (ACTIVE, Some(name)) => state::request(&["vcl.use", name]),
            (CHILD, Some("running")) => state::request(&["start"]),
            (CHILD, Some("stopped")) => state::request(&["stop"]),
            _ => return None,
        };
        request.ok()
    }

    fn excuse(&self, _: &str, answer: &str, daemon: &mut Inspector<'_>) -> Result<Option<String>> {
        if !answer.starts_with("201\n") {
            return Ok(None);
        }
        let limit = state::parameter(daemon, "cli_limit")?.filter(|limit| !limit.is_default);
        Ok(limit.map(|limit| format!("presumes whole replies, but cli_limit is {}", limit.value)))
    }
}

/// What to set a parameter to, so that it goes from `is` back to `was`.
///
/// 7.1 shows a set of switches as changes to an empty set, but takes it as changes to the present
/// one. So each switch that has come since must be turned the other way.
fn setting(was: &str, is: Option<&str>) -> String {
    let (Some(wanted), Some(present)) = (switches(was), is.and_then(switches)) else {
        return was.into();
    };
    let opposite = |switch: &str| match switch.split_at(1) {
        ("+", name) => format!("-{name}"),
        (_, name) => format!("+{name}"),
    };
    let added = present.iter().filter(|switch| !wanted.contains(switch)).map(|it| opposite(it));
    let all: Vec<_> = wanted.iter().map(|switch| (*switch).into()).chain(added).collect();
    if all.is_empty() { was.into() } else { all.join(",") }
}

/// The items of a relative set of switches, such as `+http2,+short_panic`.
fn switches(value: &str) -> Option<Vec<&str>> {
    if value == "none" || value == "(all enabled)" {
        return Some(Vec::new());
    }
    let is_switch = |item: &&str| {
        let name = item.strip_prefix(['+', '-']).unwrap_or_default();
        name.starts_with(char::is_alphabetic)
            && name.chars().all(|c| c.is_alphanumeric() || c == '_')
    };
    value.split(',').map(|item| Some(item).filter(is_switch)).collect()
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    #[rstest]
    #[case("120.000", "0.000", "120.000")]
    #[case("-1", "5", "-1")]
    #[case("-Debug", "-Debug,-Hash", "-Debug,+Hash")]
    #[case("+http2", "none", "+http2")]
    #[case("none", "+a,+b", "-a,-b")]
    #[case("(all enabled)", "-Debug", "+Debug")]
    #[case("none,+http2", "none,+a", "none,+http2")]
    #[case("none", "none,+a", "none")]
    fn a_setting_undoes_exactly(#[case] was: &str, #[case] is: &str, #[case] expected: &str) {
        assert_eq!(super::setting(was, Some(is)), expected);
    }
}
