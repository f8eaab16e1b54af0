//! Events about a made-up tunnel, for faults that slip events in.

use super::alert::Alert;
use crate::vici::config::{Loader, Reader};
use crate::vici::model::{CharonModel, Daemon};
use crate::vici::wire::Message;
use crate::vici::{Peer, Request};

/// A connection for peers from anywhere, with one child called `net`.
pub(crate) fn stock_connection(name: &str) -> Message {
    let round = |id| Message::new().value("auth", "psk").value("id", id);
    let net = Message::new().list("local_ts", ["10.1.0.0/16"]);
    let content = Message::new()
        .value("version", "2")
        .section("local", round("gateway.example"))
        .section("remote", round("*.peers.example"))
        .section("children", Message::new().section("net", net));
    Message::new().section(name, content)
}

impl Daemon<'_> {
    /// The tunnel lives in a daemon of its own, so this one's ids and counters stay as they are.
    pub(crate) fn sample_event(&mut self, event: &str) -> Option<Message> {
        const FIRST_ID: u32 = 999_000;
        let (release, now) = (self.state.release, self.cx.now());
        let mut state = CharonModel::new(release, Peer::accepting(), now);
        state.sas.skip_ids(FIRST_ID);
        let request = Request::command("load-conn", stock_connection("stray"));
        let reader = &mut Reader::new(&request, release);
        let name = reader.next_section().ok()??;
        let (credentials, notes) = (&mut state.credentials, &mut Vec::new());
        let connection = Loader { reader, release, credentials, notes }.connection(name).ok()?;
        let mut other = Daemon { state: &mut state, other: None, cx: self.cx };
        other.admit(&connection, true).and_then(|_| other.admit(&connection, true)).ok()?;
        let [old, new] = state.sas.all().collect::<Vec<_>>()[..] else { return None };
        let (old_child, new_child) = (old.children.first()?, new.children.first()?);
        Some(match event {
            "ike-updown" => old.updown_event(true, now),
            "child-updown" => old.child_updown_event(old_child, true, now),
            "ike-rekey" => old.rekey_event(new, now),
            "child-rekey" => old.child_rekey_event(old_child, new_child, now),
            "alert" => old.alert_event(Alert::RetransmitSend, now),
            _ => old.update_event(new.hosts, now),
        })
    }
}
