//! The commands that list SAs, start them, and end them.

use std::sync::Arc;
use std::time::Duration;

use super::{Call, Outcome, listed};
use crate::vici::config::REMOTE;
use crate::vici::model::Daemon;
use crate::vici::sa::{ChildSa, IkeSa, Patience, Target, Task};
use crate::vici::value::{Identity, Kind, Selector};
use crate::vici::wire::Message;

const RACE: &str = "one `rekey` works on its IKE SAs in turn, though in charon they race for ids and \
    events; `ike-id` or `child-id` would decide that";

/// Picks SAs by the names and ids in a request.
#[derive(Clone, Copy)]
struct Filter<'a> {
    ike: Option<&'a str>,
    ike_id: Option<i32>,
    child: Option<&'a str>,
    child_id: Option<i32>,
}

impl<'a> Filter<'a> {
    fn of(call: &Call<'a>) -> Self {
        // An id of 0 is the same as none.
        let id = |key| call.number(key).filter(|&id| id != 0);
        Self {
            ike: call.text("ike"),
            ike_id: id("ike-id"),
            child: call.text("child"),
            child_id: id("child-id"),
        }
    }

    fn names_child(self) -> bool {
        self.child.is_some() || self.child_id.is_some()
    }

    fn names_ike(self) -> bool {
        self.ike.is_some() || self.ike_id.is_some()
    }

    fn takes_child(self, child: &ChildSa) -> bool {
        self.child.is_none_or(|name| *name == *child.config.name)
            && self.child_id.is_none_or(|id| id as u32 == child.id)
    }

    fn ike_sas<'d>(self, daemon: &'d Daemon) -> impl Iterator<Item = &'d IkeSa> {
        // charon goes through its SAs newest first.
        let all = daemon.state.sas.with_id_or_all(self.ike_id.map(|id| id as u32)).rev();
        all.filter(move |sa| self.ike.is_none_or(|name| name == sa.name()))
    }

    /// What `terminate` and `rekey` act on. For an IKE SA, the name or the id is enough.
    fn targets(self, daemon: &Daemon) -> Vec<Target> {
        if !self.names_child() {
            let only = self.ike_id.filter(|_| self.ike.is_none()).map(|id| id as u32);
            let is_it =
                |sa: &&IkeSa| self.ike == Some(sa.name()) || self.ike_id == Some(sa.id as i32);
            return daemon
                .state
                .sas
                .with_id_or_all(only)
                .rev()
                .filter(is_it)
                .map(|sa| Target::Ike(sa.id))
                .collect();
        }
        let children = self.ike_sas(daemon).flat_map(|sa| &sa.children);
        children
            .filter(|child| self.takes_child(child))
            .map(|child| Target::Child(child.id))
            .collect()
    }

    fn log(self, daemon: &mut Daemon, verb: &str) {
        let named = |name: Option<&str>| name.map(|name| format!(" '{name}'"));
        let numbered = |id: Option<i32>| id.map(|id| format!(" #{id}"));
        let ike = [named(self.ike), numbered(self.ike_id)];
        let child = [named(self.child), numbered(self.child_id)];
        if daemon.state.release.has_newer_log {
            let part = |kind, [name, id]: [Option<String>; 2]| {
                let text = name.unwrap_or_default() + &id.unwrap_or_default();
                (!text.is_empty()).then(|| format!("{kind}{text}"))
            };
            let parts: Vec<_> =
                [part("CHILD_SA", child), part("IKE_SA", ike)].into_iter().flatten().collect();
            return daemon.note(format_args!("vici {verb} {}", parts.join(" of ")));
        }
        // 5.9 logs a line for each selector, the ids first.
        let ([ike_name, ike_id], [child_name, child_id]) = (ike, child);
        let parts =
            [("IKE", ike_id), ("CHILD", child_id), ("IKE", ike_name), ("CHILD", child_name)];
        for (kind, text) in parts {
            if let Some(text) = text {
                daemon.note(format_args!("vici {verb} {kind}_SA{text}"));
            }
        }
    }
}

pub(super) fn list(daemon: &mut Daemon, call: &Call) -> Outcome {
    let (filter, now) = (Filter::of(call), daemon.cx.now());
    let describe =
        |sa: &IkeSa| sa.listing(now, sa.children.iter().filter(|child| filter.takes_child(child)));
    let all: Vec<_> = filter.ike_sas(daemon).map(describe).collect();
    for one in all {
        daemon.emit_to(call.client, "list-sa", one);
    }
    listed()
}

fn patience(call: &Call) -> Patience {
    // A negative timeout answers at once, and 0 waits for as long as it takes.
    let milliseconds = call.number("timeout").unwrap_or(0);
    Patience {
        waits: milliseconds >= 0,
        timeout: (milliseconds > 0).then(|| Duration::from_millis(milliseconds as u64)),
        log_level: call.number("loglevel").unwrap_or(1),
    }
}

pub(super) fn initiate(daemon: &mut Daemon, call: &Call) -> Outcome {
    let (ike, child) = (call.text("ike"), call.text("child"));
    let (kind, name) = match (child, ike) {
        (Some(name), _) => ("CHILD_SA", name),
        (None, Some(name)) => ("IKE_SA", name),
        (None, None) => return Err("missing configuration name".into()),
    };
    let label = format!("{kind} '{name}'");
    daemon.note(format_args!("vici initiate {label}"));
    let connections = &daemon.state.connections;
    let found = match child {
        Some(name) => {
            connections.find_child(ike, name).map(|(one, child)| (one, Some(Arc::clone(child))))
        }
        None => connections.get(name).map(|one| (one, None)),
    };
    let (connection, child) = found.ok_or_else(|| format!("{kind} config '{name}' not found"))?;
    let ike = Arc::clone(&connection.ike);
    daemon.initiate(call.client, &ike, child, label, patience(call))?;
    Ok(None)
}

pub(super) fn terminate(daemon: &mut Daemon, call: &Call) -> Outcome {
    let filter = Filter::of(call);
    if !filter.names_child() && !filter.names_ike() {
        return Err("missing terminate selector".into());
    }
    filter.log(daemon, "terminate");
    let targets = filter.targets(daemon);
    daemon.note_restart_race(&targets);
    daemon.terminate(call.client, targets, call.is_set("force"), patience(call));
    Ok(None)
}

fn matched(count: usize, verb: &str) -> Outcome {
    Ok(Some(
        Message::new()
            .value("success", if count > 0 { "yes" } else { "no" })
            .show("matches", count)
            .show_some("errmsg", (count == 0).then(|| format!("no matching SAs to {verb} found"))),
    ))
}

pub(super) fn rekey(daemon: &mut Daemon, call: &Call) -> Outcome {
    let filter = Filter::of(call);
    if !filter.names_child() && !filter.names_ike() {
        return Err("missing rekey selector".into());
    }
    filter.log(daemon, "rekey");
    let targets = filter.targets(daemon);
    daemon.state.sas.check_room_to_rekey(&targets)?;
    let reauthenticates = call.is_set("reauth");
    let renewed = targets.iter().filter_map(|&target| {
        daemon.with_target(target, |daemon, sa| {
            match target {
                Target::Child(child) => daemon.queue(sa, Task::RekeyChild(child)),
                Target::Ike(_) => daemon.renew(sa, reauthenticates),
            }
            sa.id
        })
    });
    let renewed: Vec<_> = renewed.collect();
    daemon.note_race_among(renewed.into_iter(), RACE);
    matched(targets.len(), "rekey")
}

pub(super) fn redirect(daemon: &mut Daemon, call: &Call) -> Outcome {
    let filter = Filter::of(call);
    let gateway =
        Identity::parse(call.text("gateway").ok_or("missing target gateway")?, call.release);
    if !matches!(gateway.kind, Kind::IPV4 | Kind::IPV6 | Kind::FQDN) {
        return Err("unsupported gateway identity".into());
    }
    let hosts = call
        .text("peer-ip")
        .map(|text| Selector::of_addresses(text, call.release).ok_or("invalid peer IP selector"));
    let hosts = hosts.transpose()?;
    let identity = call.text("peer-id").map(|text| Identity::parse(text, call.release));
    let lines = [
        hosts.map(|hosts| format!("IKE_SAs with src {hosts} to {gateway}")),
        identity.as_ref().map(|identity| format!("IKE_SAs with ID '{identity}' to {gateway}")),
        filter.ike_id.map(|id| format!("IKE_SA #{id} to '{gateway}'")),
        filter.ike.map(|name| format!("IKE_SA '{name}' to '{gateway}'")),
    ];
    if lines.iter().all(Option::is_none) {
        return Err("missing redirect selector".into());
    }
    for line in lines.iter().flatten() {
        daemon.note(format_args!("vici redirect {line}"));
    }
    let is_peer = |sa: &&IkeSa| {
        // Only IKEv2 has redirects.
        sa.version == 2
            && hosts.is_none_or(|hosts| hosts.includes(sa.hosts[REMOTE].ip()))
            && identity.as_ref().is_none_or(|pattern| sa.user().matches(pattern))
    };
    let ids: Vec<_> = filter.ike_sas(daemon).filter(is_peer).map(|sa| sa.id).collect();
    for &id in &ids {
        daemon.with_sa(id, |daemon, sa| daemon.redirect(sa, &gateway));
    }
    matched(ids.len(), "redirect")
}
