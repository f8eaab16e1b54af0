//! How SAs appear in `list-sa` and in the events about them.

use std::fmt::Debug;
use std::net::SocketAddr;
use std::time::Duration;

use super::{ChildSa, IkeSa, IkeState};
use crate::vici::config::{LOCAL, Proposal, REMOTE, Slot};
use crate::vici::model::Daemon;
use crate::vici::value::Host;
use crate::vici::wire::Message;

/// Such as `ESTABLISHED`.
pub(crate) fn state_name(state: impl Debug) -> String {
    format!("{state:?}").to_ascii_uppercase()
}

/// charon counts in whole seconds of its clock.
fn seconds(from: Duration, to: Duration) -> i128 {
    i128::from(to.as_secs()) - i128::from(from.as_secs())
}

/// A made-up IPComp index, clear of the numbers below 256, which are reserved.
fn cpi(spi: u32) -> u16 {
    spi as u16 | 0x100
}

fn hex32(number: u32) -> String {
    format!("{number:08x}")
}

fn nonempty<T: ToString>(message: Message, name: &str, items: impl Iterator<Item = T>) -> Message {
    let items: Vec<_> = items.map(|item| item.to_string()).collect();
    if items.is_empty() { message } else { message.list(name, items) }
}

fn interface_ids(pair: [u32; 2]) -> Message {
    let [inbound, outbound] = pair.map(|id| (id != 0).then(|| hex32(id)));
    Message::new().show_some("if-id-in", inbound).show_some("if-id-out", outbound)
}

fn algorithms(proposal: &Proposal) -> Message {
    let name = |slot| proposal.get(slot).map(|transform| transform.name);
    let bits = proposal.get(Slot::Encryption).map(|cipher| cipher.bits).filter(|&bits| bits != 0);
    let message = Message::new()
        .show_some("encr-alg", name(Slot::Encryption))
        .show_some("encr-keysize", bits)
        .show_some("integ-alg", name(Slot::Integrity))
        .show_some("prf-alg", name(Slot::Prf))
        .show_some("dh-group", name(Slot::KeyExchange));
    (1..=7).fold(message, |message, round| match name(Slot::AdditionalKeyExchange(round)) {
        Some(method) => message.value(&format!("ake{round}"), method),
        None => message,
    })
}

fn endpoint(side: &str, host: SocketAddr) -> Message {
    Message::new()
        .show(&format!("{side}-host"), Host(host.ip()))
        .show(&format!("{side}-port"), host.port())
}

impl ChildSa {
    pub(super) fn describe(&self, now: Duration) -> Message {
        let mut message = Message::new()
            .value("name", &*self.config.name)
            .show("uniqueid", self.id)
            .show("reqid", self.reqid)
            .value("state", state_name(self.state))
            .value("mode", state_name(self.mode))
            .show_some("label", self.config.label.as_ref())
            .show("protocol", self.proposal.protocol)
            .flag("encap", self.is_encapsulated)
            .value("spi-in", hex32(self.spis[LOCAL]))
            .value("spi-out", hex32(self.spis[REMOTE]));
        if self.compresses {
            let [inbound, outbound] = self.spis.map(|spi| format!("{:04x}", cpi(spi)));
            message = message.value("cpi-in", inbound).value("cpi-out", outbound);
        }
        for (direction, mark) in ["in", "out"].into_iter().zip(self.key.marks) {
            let is_set = mark.value != 0 || mark.mask != 0;
            let mask = (is_set && mark.mask != u32::MAX).then(|| hex32(mark.mask));
            message = message
                .show_some(&format!("mark-{direction}"), is_set.then(|| hex32(mark.value)))
                .show_some(&format!("mark-mask-{direction}"), mask);
        }
        let has_esn =
            self.proposal.get(Slot::SequenceNumbers).is_some_and(|it| it.name == "EXT_SEQ");
        let [used_in, used_out] = self.wear.used_at.map(|time| time.map(|time| seconds(time, now)));
        message
            .append(interface_ids(self.key.interface_ids))
            .append(algorithms(&self.proposal))
            .show_some("esn", has_esn.then_some(1))
            .show("bytes-in", self.wear.traffic.bytes_in)
            .show("packets-in", self.wear.traffic.packets_in)
            .show_some("use-in", used_in)
            .show("bytes-out", self.wear.traffic.bytes_out)
            .show("packets-out", self.wear.traffic.packets_out)
            .show_some("use-out", used_out)
            .show_some("rekey-time", self.rekey_at.map(|time| seconds(now, time)))
            .show_some("life-time", self.expires_at.map(|time| seconds(now, time)))
            .show("install-time", seconds(self.installed_at, now))
            .show_list("local-ts", &self.key.selectors[LOCAL])
            .show_list("remote-ts", &self.key.selectors[REMOTE])
    }
}

impl IkeSa {
    pub(super) fn describe(&self, now: Duration) -> Message {
        let [initiator_spi, responder_spi] = self.spis;
        let user_key = if self.version == 1 { "remote-xauth-id" } else { "remote-eap-id" };
        let mut message = Message::new()
            .show("uniqueid", self.id)
            .show("version", self.version)
            .value("state", state_name(self.state))
            .append(endpoint("local", self.hosts[LOCAL]))
            .show("local-id", &self.identities[LOCAL])
            .append(endpoint("remote", self.hosts[REMOTE]))
            .show("remote-id", &self.identities[REMOTE])
            .show_some(
                user_key,
                self.user.as_deref().filter(|&user| *user != self.identities[REMOTE]),
            )
            .flag("initiator", self.is_initiator)
            .show("initiator-spi", format_args!("{:016x}", initiator_spi))
            .show("responder-spi", format_args!("{:016x}", responder_spi))
            .flag("nat-remote", self.is_peer_behind_nat)
            .flag("nat-fake", self.fakes_nat)
            .flag("nat-any", self.has_nat())
            .append(interface_ids(self.interface_ids))
            .append(self.proposal.as_ref().map(algorithms).unwrap_or_default())
            .flag("ppk", self.has_ppk);
        if self.state == IkeState::Established {
            message = message
                .show("established", seconds(self.established_at, now))
                .show_some("rekey-time", self.rekey_at.map(|time| seconds(now, time)))
                .show_some("reauth-time", self.reauth_at.map(|time| seconds(now, time)));
        }
        for (name, addresses) in ["local-vips", "remote-vips"].into_iter().zip(&*self.virtual_ips) {
            message = nonempty(message, name, addresses.iter().map(|&address| Host(address)));
        }
        // An SA that reauthenticates another has two more tasks waiting.
        let completing = self.predecessor.filter(|_| self.version == 2);
        let completing =
            completing.into_iter().flat_map(|_| ["IKE_VERIFY_PEER_CERT", "IKE_REAUTH_COMPLETE"]);
        let queued = self.work.queued.iter().map(|task| task.name(self.version)).chain(completing);
        message = nonempty(message, "tasks-queued", queued);
        message = nonempty(message, "tasks-active", self.active_tasks());
        nonempty(message, "tasks-passive", self.work.listed[REMOTE].split_whitespace())
    }

    fn around(&self, children: Message, now: Duration) -> Message {
        Message::new().section(self.name(), self.describe(now).section("child-sas", children))
    }

    /// The SA under its name, with these of its children.
    pub(crate) fn listing<'a>(
        &self,
        now: Duration,
        children: impl IntoIterator<Item = &'a ChildSa>,
    ) -> Message {
        let add = |all: Message, child: &ChildSa| {
            all.section(&format!("{}-{}", child.config.name, child.id), child.describe(now))
        };
        self.around(children.into_iter().fold(Message::new(), add), now)
    }

    pub(super) fn updown_event(&self, is_up: bool, now: Duration) -> Message {
        // A down event has no `up` key, rather than `up = no`.
        Message::new().flag("up", is_up).section(self.name(), self.describe(now))
    }

    pub(super) fn child_updown_event(
        &self,
        child: &ChildSa,
        is_up: bool,
        now: Duration,
    ) -> Message {
        Message::new().flag("up", is_up).append(self.listing(now, [child]))
    }

    pub(super) fn rekey_event(&self, new: &Self, now: Duration) -> Message {
        let pair =
            Message::new().section("old", self.describe(now)).section("new", new.describe(now));
        Message::new().section(self.name(), pair)
    }

    pub(super) fn child_rekey_event(&self, old: &ChildSa, new: &ChildSa, now: Duration) -> Message {
        let [before, after] = [old, new].map(|child| child.describe(now));
        let pair = Message::new().section("old", before).section("new", after);
        // Here the child's section has its plain name, without the id that listings add.
        self.around(Message::new().section(&old.config.name, pair), now)
    }

    /// Sent while the SA still has its old addresses.
    pub(super) fn update_event(&self, hosts: [SocketAddr; 2], now: Duration) -> Message {
        let hosts = endpoint("local", hosts[LOCAL]).append(endpoint("remote", hosts[REMOTE]));
        hosts.section(self.name(), self.describe(now))
    }
}

impl Daemon<'_> {
    /// An SA that goes down takes its children with it.
    pub(super) fn announce(&mut self, sa: &IkeSa, is_up: bool) {
        let now = self.cx.now();
        self.emit("ike-updown", || sa.updown_event(is_up, now));
        for child in sa.children.iter().filter(|child| !is_up && child.is_live()) {
            self.emit("child-updown", || sa.child_updown_event(child, false, now));
        }
    }

    pub(super) fn announce_child(&mut self, sa: &IkeSa, id: u32, is_up: bool) {
        let (Some(child), now) = (sa.child(id), self.cx.now()) else { return };
        self.emit("child-updown", || sa.child_updown_event(child, is_up, now));
    }

    pub(super) fn announce_child_rekey(&mut self, sa: &IkeSa, old: u32, new: u32) {
        let (Some(old), Some(new), now) = (sa.child(old), sa.child(new), self.cx.now()) else {
            return;
        };
        self.emit("child-rekey", || sa.child_rekey_event(old, new, now));
    }
}
