//! What the owner's settings change in the listing of a connection. From 6.1 on, it has the
//! daemon's own port, and default proposals that are made of its plugins' algorithms.

use std::collections::BTreeSet;

use anyhow::Result;
use wiredouble::vici::{Charon, Message, Profile};

use super::state;
use crate::wire::Inspector;

const PORT: &str = "  local_port = ";
const RECORDED_PORT: &str = "  local_port = 500";
/// How far an algorithm of an IKE proposal is indented.
const ALGORITHM: &str = "        ";

pub(super) fn excuse(
    expected: &str,
    answer: &str,
    daemon: &mut Inspector<'_>,
) -> Result<Option<String>> {
    let [expected, mut listed] = [expected, answer].map(|text| Vec::from_iter(text.lines()));
    if listed.first() != Some(&"EVENT list-conn") {
        return Ok(None);
    }
    let mut presumed = Vec::new();
    if let Some(port) = listed.iter_mut().find(|line| line.starts_with(PORT))
        && *port != RECORDED_PORT
        && expected.contains(&RECORDED_PORT)
    {
        presumed
            .push(format!("that charon's own port is 500, but it lists {}", &port[PORT.len()..]));
        *port = RECORDED_PORT;
    }
    if listed != expected {
        // A vector holds the emulator's algorithms to the recorded ones.
        let emulator = Charon::builder().profile(Profile::V6_1).start()?;
        let recorded = emulator.command("get-algorithms", Message::new())?.response;
        let own = state::call(daemon, "get-algorithms")?;
        let [recorded_names, own_names] = [&recorded, &own].map(algorithms);
        let is_unshared = |line: &str| {
            recorded_names.symmetric_difference(&own_names).any(|name| names(line, name))
        };
        if own == recorded || reduced(expected, is_unshared) != reduced(listed, is_unshared) {
            return Ok(None);
        }
        presumed.push("the recorded algorithms, but the plugins give others".into());
    }
    Ok((!presumed.is_empty()).then(|| format!("presumes {}", presumed.join(", and "))))
}

fn algorithms(response: &Message) -> BTreeSet<String> {
    let text = response.to_string();
    text.lines().filter_map(|line| Some(line.split_once(" = ")?.0.trim().into())).collect()
}

/// A proposal has a cipher with the size of its key.
fn names(line: &str, algorithm: &str) -> bool {
    matches!(line.trim().strip_prefix(algorithm), Some("" | "_128" | "_192" | "_256"))
}

/// A listing without some algorithms in its IKE proposals. The rest are sorted, since the order of
/// the plugins decides theirs.
fn reduced(mut lines: Vec<&str>, is_left_out: impl Fn(&str) -> bool) -> Vec<&str> {
    let Some(start) = lines.iter().position(|line| *line == "  proposals {") else { return lines };
    let length = lines[start..].iter().take_while(|line| **line != "  }").count();
    let mut kept: Vec<_> =
        lines.drain(start..start + length).filter(|it| !is_left_out(it)).collect();
    for list in kept.chunk_by_mut(|a, b| a.starts_with(ALGORITHM) && b.starts_with(ALGORITHM)) {
        list.sort_unstable();
    }
    lines.splice(start..start, kept);
    lines
}
