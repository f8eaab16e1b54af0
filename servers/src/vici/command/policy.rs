//! Trap, pass and drop policies, and the start actions that install them or start SAs.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use super::{Call, Outcome, done, listed};
use crate::vici::config::{ChildConfig, IkeConfig, LOCAL, Mode, REMOTE};
use crate::vici::model::{Daemon, TEST};
use crate::vici::profile::Release;
use crate::vici::request::Refusal;
use crate::vici::sa::either;
use crate::vici::state::{Policy, ReqidKey};
use crate::vici::value::host;
use crate::vici::wire::Message;

pub(super) fn install(daemon: &mut Daemon, call: &Call) -> Outcome {
    let name = call.text("child").ok_or("missing configuration name")?;
    daemon.note(format_args!("vici install '{name}'"));
    let found = daemon.state.connections.find_child(call.text("ike"), name);
    let (connection, child) = found.ok_or("configuration name not found")?;
    let (ike, child) = (Arc::clone(&connection.ike), Arc::clone(child));
    daemon.install(&ike, &child)?;
    done()
}

pub(super) fn uninstall(daemon: &mut Daemon, call: &Call) -> Outcome {
    let (name, ike) = (call.text("child").ok_or("missing configuration name")?, call.text("ike"));
    daemon.note(format_args!("vici uninstall '{name}'"));
    match daemon.uninstall(true, ike, name) || daemon.uninstall(false, ike, name) {
        true => done(),
        false => Err(format!("policy '{name}' not found").into()),
    }
}

pub(super) fn list(daemon: &mut Daemon, call: &Call) -> Outcome {
    // Any value asks for its kind, even `no`.
    let [traps, drops, passes] = ["trap", "drop", "pass"].map(|key| call.text(key).is_some());
    for key in ["trap", "drop", "pass"]
        .into_iter()
        .filter(|key| call.text(key).is_some() && !call.is_set(key))
    {
        daemon.misuse(call.client, format!("list-policies takes any value of {key} for yes"));
    }
    let (ike, child, policies) = (call.text("ike"), call.text("child"), &daemon.state.policies);
    let is_asked_for = |one: &&Policy| if one.child.mode == Mode::Drop { drops } else { passes };
    // charon lists the traps newest first, and then the shunts oldest first.
    let all = policies
        .traps
        .values()
        .rev()
        .filter(|_| traps)
        .chain(policies.shunts.values().filter(is_asked_for));
    let is_named = |one: &&Policy| {
        ike.is_none_or(|ike| *ike == *one.ike.name)
            && child.is_none_or(|child| *child == *one.child.name)
    };
    let all: Vec<_> = all.filter(is_named).map(|one| describe(one, call.release)).collect();
    for one in all {
        daemon.emit_to(call.client, "list-policy", one);
    }
    listed()
}

fn describe(Policy { ike, child, key, reqid }: &Policy, release: &Release) -> Message {
    let content = Message::new()
        .value("child", &*child.name)
        .show_some("reqid", reqid.filter(|_| release.lists_more))
        .value("ike", &*ike.name)
        .value("mode", child.mode_name())
        .show_some("label", child.label.as_ref().filter(|_| !child.is_shunt()))
        .show_list("local-ts", &key.selectors[LOCAL])
        .show_list("remote-ts", &key.selectors[REMOTE]);
    Message::new().section(&format!("{}/{}", ike.name, child.name), content)
}

impl Daemon<'_> {
    pub(crate) fn install(
        &mut self,
        ike: &Arc<IkeConfig>,
        child: &Arc<ChildConfig>,
    ) -> Result<(), Refusal> {
        let (name, place) = (&child.name, (Arc::clone(&child.name), Arc::clone(&ike.name)));
        // A child without interface ids of its own takes its connection's.
        let interface_ids = either(child.interface_ids, ike.interface_ids);
        let policy = |selectors| {
            let key = Arc::new(ReqidKey { selectors, marks: child.marks, interface_ids });
            Policy { ike: Arc::clone(ike), child: Arc::clone(child), key, reqid: None }
        };
        // A policy is charged for its configuration, which it keeps after an unload, and for its
        // own copy of the selectors.
        let bytes = ike.weight() + 2 * child.weight();
        if child.is_shunt() {
            if self.state.policies.shunts.get(&place).is_none() {
                return self.state.policies.shunts.push(
                    place,
                    policy(child.selectors.clone()),
                    bytes,
                );
            }
            self.note(format_args!(
                "shunt {} policy '{name}' already installed",
                child.mode_name()
            ));
            return Ok(());
        }
        let hosts = self.trap_hosts(ike, child).map_err(|why| {
            self.note(format_args!("installing trap failed, {why}"));
            format!("installing policy '{name}' failed")
        })?;
        let mut policy =
            policy([LOCAL, REMOTE].map(|side| child.selectors_for(side, &[hosts[side]])));
        self.state.policies.traps.check_room(&place, bytes)?;
        self.state.sas.number_trap(Arc::make_mut(&mut policy.key));
        // The new trap is in place before the one that it replaces gives up its request id.
        policy.reqid = Some(self.state.reqids.acquire(child, &policy.key, 0, &[]));
        let is_empty = policy.key.selectors.iter().any(Vec::is_empty);
        if child.mode == Mode::Transport && !is_empty && !self.state.release.traps_transport {
            self.state.reqids.release(child, &policy.key, None);
            self.note("installing trap failed");
            return Err(format!("installing policy '{name}' failed").into());
        }
        if self.uninstall(false, Some(&ike.name), name) {
            self.note(format_args!("updating already routed CHILD_SA '{name}'"));
        }
        self.state.policies.traps.push(place, policy, bytes)
    }

    /// The addresses that a trap's dynamic selectors stand for, or why it cannot do without them.
    fn trap_hosts(
        &self,
        ike: &IkeConfig,
        child: &ChildConfig,
    ) -> Result<[IpAddr; 2], &'static str> {
        if let Some(remote) = self.look_up_remote(ike, None) {
            return match child.mode {
                _ if !remote.is_unspecified() => {
                    Ok([self.state.local_address(ike, remote), remote])
                }
                // The packet that meets the trap tells who the peer is.
                Mode::Transport => Ok([remote; 2]),
                _ => Err("remote address unknown"),
            };
        }
        let any = IpAddr::from(Ipv4Addr::UNSPECIFIED);
        // The peer has a name that does not resolve, but may do so by the time that it is needed.
        if child.selectors[REMOTE].iter().any(|selector| selector.is_dynamic()) {
            return Err("remote address unknown with dynamic traffic selector");
        }
        Ok([ike.addresses(LOCAL).find_map(host).unwrap_or(any), any])
    }

    /// For an install that nobody waits for. The log has the reason for a failure.
    pub(crate) fn install_unwatched(&mut self, ike: &Arc<IkeConfig>, child: &Arc<ChildConfig>) {
        if let Err(Refusal { unsupported: Some(limit), .. }) = self.install(ike, child) {
            self.unsupported(TEST, limit);
        }
    }

    fn uninstall(&mut self, is_shunt: bool, connection: Option<&str>, child: &str) -> bool {
        let Some(policy) = self.state.policies.remove(is_shunt, connection, child) else {
            return false;
        };
        if !is_shunt {
            self.state.reqids.release(&policy.child, &policy.key, None);
        }
        true
    }

    pub(crate) fn note_action(&mut self, what: std::fmt::Arguments) {
        let by = if self.state.release.has_newer_log { "vici " } else { "" };
        self.note(format_args!("{by}{what}"));
    }

    pub(super) fn run_start_action(&mut self, ike: &Arc<IkeConfig>, child: &Arc<ChildConfig>) {
        if child.start_action.traps {
            self.note_action(format_args!("installing '{}'", child.name));
            self.install_unwatched(ike, child);
        }
        if starts_sa(child) {
            self.note_action(format_args!("initiating '{}'", child.name));
            self.initiate_unwatched(ike, child, 0);
        }
    }

    /// `is_needed` says that other children are about to start on the same IKE SA.
    pub(super) fn undo_start_actions(
        &mut self,
        ike: &IkeConfig,
        children: &[Arc<ChildConfig>],
        is_needed: bool,
    ) {
        let is_together = self.state.release.undoes_starts_together;
        let started: BTreeSet<_> =
            children.iter().filter(|child| starts_sa(child)).map(|child| &*child.name).collect();
        let mut ids = Vec::new();
        if is_together || !started.is_empty() {
            // The name decides, so the SAs of the connection's earlier forms count too.
            let newest_first = self.state.sas.with_id_or_all(None).rev();
            ids.extend(newest_first.filter(|sa| *sa.name() == *ike.name).map(|sa| sa.id));
        }
        for child in children {
            if child.start_action.traps {
                self.note_action(format_args!("uninstalling '{}'", child.name));
                self.uninstall(child.is_shunt(), Some(&ike.name), &child.name);
            }
            if starts_sa(child) && !is_together {
                self.close_started(&ids, &[&*child.name].into(), false);
            }
        }
        // This closes an IKE SA without children even if there is no start action to undo.
        if is_together {
            self.close_started(&ids, &started, is_needed);
        }
    }
}

/// With `trap|start`, a pass or drop policy is only installed.
fn starts_sa(child: &ChildConfig) -> bool {
    child.start_action.starts && !(child.start_action.traps && child.is_shunt())
}
