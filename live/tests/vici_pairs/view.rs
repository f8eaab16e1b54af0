//! What a client sees of a daemon, as text that is the same from run to run.

use std::time::Duration;

use anyhow::Result;
use wiredouble::vici::{Client, Message, Streamed};

const EVENTS: [&str; 5] = ["ike-updown", "child-updown", "ike-rekey", "child-rekey", "ike-update"];

/// Keys whose values are drawn by chance or count seconds.
const VARYING: &str = "initiator-spi responder-spi spi-in spi-out established rekey-time \
    reauth-time life-time install-time";

/// Each command, the event that it streams, and its arguments.
const LISTINGS: [(&str, &str, &str); 4] = [
    ("list-sas", "list-sa", ""),
    ("list-policies", "list-policy", "trap = yes\npass = yes\ndrop = yes"),
    ("list-certs", "list-cert", ""),
    ("get-pools", "list-conn", "leases = yes"),
];

/// One line for each key, with its path. The lists of tasks are left out, since they show the
/// moment at which a thread looked. So is a certificate's content but for its start.
fn lines(label: &str, message: &Message) -> Vec<String> {
    let (text, mut path, mut lines) = (message.to_string(), vec![label.to_owned()], Vec::new());
    for line in text.lines().map(str::trim) {
        match line.split_once(" = ") {
            None if line == "}" || line == "]" => drop(path.pop()),
            None if line.ends_with(['{', '[']) => path.push(line[..line.len() - 2].into()),
            _ if path.last().is_some_and(|it| it.starts_with("tasks-")) => {}
            Some((key, _)) if VARYING.split(' ').any(|it| it == key) => {
                lines.push(format!("{} {key}", path.join(".")))
            }
            _ => lines.push(format!("{} {line:.300}", path.join("."))),
        }
    }
    lines
}

/// The order of certificates depends on the slots of charon's cache, so listings are sorted.
pub(crate) fn state(
    mut list: impl FnMut(&str, &str, Message) -> Result<Streamed>,
) -> Result<Vec<String>> {
    let mut all = Vec::new();
    for (command, event, arguments) in LISTINGS {
        let Streamed { events, response, .. } = list(command, event, arguments.parse()?)?;
        let mut listed: Vec<_> =
            events.iter().chain([&response]).map(|it| lines(command, it)).collect();
        listed.sort();
        all.extend(listed.concat());
    }
    Ok(all)
}

pub(crate) struct Watcher {
    client: Client,
    pub(crate) seen: Vec<String>,
    /// A busy machine makes the real daemons repeat a request that would have been answered.
    pub(crate) hears_retransmissions: bool,
}

impl Watcher {
    pub(crate) fn new(mut client: Client) -> Result<Self> {
        for event in EVENTS {
            client.subscribe(event)?;
        }
        // Only newer releases have it. If just one of the two does, their events differ.
        let _ = client.subscribe("alert");
        Ok(Self { client, seen: Vec::new(), hears_retransmissions: false })
    }

    /// Takes in the events that the daemon has sent so far.
    pub(crate) fn catch_up(&mut self) -> Result<()> {
        self.client.set_timeout(Duration::from_secs(20));
        self.client.call("version", Message::new())?;
        self.client.set_timeout(Duration::from_millis(1));
        while let Ok(event) = self.client.next_event() {
            let is_repeat =
                event.message.get_str("type").is_some_and(|it| it.starts_with("retransmit"));
            if self.hears_retransmissions || !is_repeat {
                self.seen.extend(lines(&event.name, &event.message));
            }
        }
        Ok(())
    }
}
