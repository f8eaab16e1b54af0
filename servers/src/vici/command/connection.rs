//! Loading, listing and unloading connections.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Call, Outcome, done, listed};
use crate::vici::config::{
    ChildConfig, Connection, LOCAL, Loader, Proposal, Protocol, REMOTE, Round,
};
use crate::vici::model::Daemon;
use crate::vici::pki::Certificate;
use crate::vici::profile::Release;
use crate::vici::request::Refusal;
use crate::vici::wire::Message;

pub(super) fn load(daemon: &mut Daemon, call: &Call) -> Outcome {
    let mut reader = call.reader();
    // Not atomic: the connections before a refused one stay loaded.
    while let Some(name) = reader.next_section()? {
        let (before, mut notes) = (reader.bytes_left(), Vec::new());
        let (release, credentials) = (call.release, &mut daemon.state.credentials);
        let read = Loader { reader: &mut reader, release, credentials, notes: &mut notes }
            .connection(name);
        for note in notes {
            daemon.note(note);
        }
        merge(daemon, read?, before - reader.bytes_left())?;
    }
    done()
}

/// The children that have no counterpart among `others`. As in charon, names do not count.
fn unmatched(children: &[Arc<ChildConfig>], others: &[Arc<ChildConfig>]) -> Vec<Arc<ChildConfig>> {
    let mut counts = HashMap::new();
    for other in others {
        *counts.entry(other.nameless()).or_insert(0_usize) += 1;
    }
    let mut unmatched = Vec::new();
    for child in children {
        match counts.get_mut(&child.nameless()) {
            Some(count @ 1..) => *count -= 1,
            _ => unmatched.push(Arc::clone(child)),
        }
    }
    unmatched
}

/// If a connection differs only in its children, those that are alike keep their SAs and policies.
fn merge(daemon: &mut Daemon, mut new: Connection, bytes: usize) -> Result<(), Refusal> {
    let old = daemon.state.connections.get(&new.ike.name).cloned();
    let (verb, gone, added) = match &old {
        None => ("added", Vec::new(), new.children.clone()),
        Some(old) if old.ike.digest == new.ike.digest => {
            new.ike = Arc::clone(&old.ike);
            (
                "updated",
                unmatched(&old.children, &new.children),
                unmatched(&new.children, &old.children),
            )
        }
        Some(old) => ("replaced", old.children.clone(), new.children.clone()),
    };
    let ike = daemon.state.connections.insert(new, bytes)?;
    daemon.note(format_args!("{verb} vici connection: {}", ike.name));
    if let Some(old) = old {
        let is_kept = Arc::ptr_eq(&old.ike, &ike);
        let is_needed = is_kept && added.iter().any(|it| it.start_action.starts);
        daemon.undo_start_actions(&old.ike, &gone, is_needed);
        if !is_kept {
            old.retire();
        }
    }
    for child in &added {
        daemon.run_start_action(&ike, child);
    }
    Ok(())
}

pub(super) fn unload(daemon: &mut Daemon, call: &Call) -> Outcome {
    let name = call.text("name").ok_or("unload: missing connection name")?;
    let old = daemon.state.connections.remove(name);
    let old = old.ok_or_else(|| format!("unload: connection '{name}' not found"))?;
    if call.release.has_newer_log {
        daemon.note(format_args!("removed vici connection: {name}"));
    }
    daemon.undo_start_actions(&old.ike, &old.children, false);
    old.retire();
    done()
}

pub(super) fn names(daemon: &mut Daemon, _: &Call) -> Outcome {
    let all = daemon.state.connections.named_or_all(None);
    Ok(Some(Message::new().list("conns", all.map(|one| &*one.ike.name))))
}

pub(super) fn list(daemon: &mut Daemon, call: &Call) -> Outcome {
    let all = daemon.state.connections.named_or_all(call.text("ike"));
    let all: Vec<_> = all.map(|one| describe(one, call.release)).collect();
    for one in all {
        daemon.emit_to(call.client, "list-conn", one);
    }
    listed()
}

fn nonzero(number: u32) -> Option<u32> {
    (number != 0).then_some(number)
}

fn proposals(name: &str, all: &[Proposal], of: Protocol, release: &'static Release) -> Message {
    match release.lists_more {
        true => Message::new().section(name, Proposal::listing(all, of, release)),
        false => Message::new(),
    }
}

fn describe(Connection { ike, children }: &Connection, release: &'static Release) -> Message {
    let version = match ike.version {
        0 => "IKEv1/2".to_owned(),
        known @ (1 | 2) => format!("IKEv{known}"),
        // charon loads any number as a version, and shows one that has no name like this.
        other => format!("({})", other as i32),
    };
    let mut message = Message::new()
        .list("local_addrs", ike.addresses(LOCAL))
        .list("remote_addrs", ike.addresses(REMOTE))
        .show_some("local_port", release.lists_more.then_some(ike.ports[LOCAL]))
        .show_some("remote_port", release.lists_more.then_some(ike.ports[REMOTE]))
        .value("version", version)
        .show("reauth_time", ike.reauth_time)
        .show("rekey_time", ike.rekey_time)
        .show("unique", format_args!("UNIQUE_{}", ike.unique.word()))
        .append(proposals("proposals", &ike.proposals, Protocol::Ike, release))
        .show_some("dpd_delay", nonzero(ike.dpd_delay))
        .show_some("dpd_timeout", nonzero(ike.dpd_timeout))
        .show_some("ppk_id", ike.ppk_id.as_ref())
        .flag("ppk_required", ike.requires_ppk);
    for (side, rounds) in ["local", "remote"].into_iter().zip(&ike.rounds) {
        for (number, round) in (1..).zip(rounds.iter()) {
            message = message.section(&format!("{side}-{number}"), describe_round(round));
        }
    }
    let children = children
        .iter()
        .fold(Message::new(), |all, one| all.section(&one.name, describe_child(one, release)));
    Message::new().section(&ike.name, message.section("children", children))
}

fn describe_round(round: &Round) -> Message {
    let subjects = |all: &[Arc<Certificate>]| {
        all.iter().map(|one| one.subject.to_string()).collect::<Vec<_>>()
    };
    let message =
        round.listed.iter().fold(Message::new(), |all, (key, value)| all.value(key, value));
    message
        .list("groups", &round.groups)
        .list("cert_policy", &round.policies)
        .list("certs", subjects(&round.certificates))
        .list("cacerts", subjects(&round.authorities))
}

fn describe_child(child: &ChildConfig, release: &'static Release) -> Message {
    Message::new()
        .value("mode", child.mode_name())
        .show_some("label", child.label.as_ref())
        .show("rekey_time", child.time.rekey)
        .show("rekey_bytes", child.bytes.rekey)
        .show("rekey_packets", child.packets.rekey)
        .show("dpd_action", child.dpd_action)
        .show("close_action", child.close_action)
        .append(proposals("esp_proposals", &child.proposals, Protocol::Esp, release))
        .append(proposals("ah_proposals", &child.proposals, Protocol::Ah, release))
        .show_list("local-ts", &child.selectors[LOCAL])
        .show_list("remote-ts", &child.selectors[REMOTE])
        .show_some("interface", child.interface.as_ref())
        .show_some("priority", nonzero(child.priority))
}
