//! What `tasks-active` and `tasks-passive` list while an IKE SA comes up.

use super::IkeSa;
use crate::vici::config::{LOCAL, REMOTE};

/// charon's tasks for a new IKEv2 SA. It drops each as it is done with it.
pub(super) const OPENING: &str = "IKE_VENDOR IKE_INIT IKE_NATD IKE_CERT_PRE IKE_AUTH IKE_CERT_POST IKE_CONFIG \
    IKE_AUTH_LIFETIME IKE_MOBIKE IKE_ESTABLISH CHILD_CREATE";
/// `IKE_CONFIG` waits for an answer only if it has asked for an address.
const AWAITING_ANSWER: &str =
    "IKE_CERT_PRE IKE_AUTH IKE_CERT_POST IKE_AUTH_LIFETIME IKE_MOBIKE IKE_ESTABLISH CHILD_CREATE";
const MAIN_MODE: &str = "ISAKMP_VENDOR ISAKMP_CERT_PRE MAIN_MODE ISAKMP_CERT_POST ISAKMP_NATD";
const AGGRESSIVE_MODE: &str =
    "ISAKMP_VENDOR ISAKMP_CERT_PRE AGGRESSIVE_MODE ISAKMP_CERT_POST ISAKMP_NATD";

const RESPONDING: &str = "IKE_INIT IKE_NATD IKE_CERT_PRE IKE_AUTH IKE_CERT_POST IKE_CONFIG \
    IKE_MOBIKE IKE_ESTABLISH IKE_AUTH_LIFETIME CHILD_CREATE";

impl IkeSa {
    pub(super) fn active_tasks(&self) -> impl Iterator<Item = &'static str> {
        let is_needed = |task: &&str| *task != "IKE_MOBIKE" || self.config.has_mobike;
        self.work.listed[LOCAL].split_whitespace().filter(is_needed)
    }

    /// Sets what `tasks-active` lists: the names in `tasks` from `first` on. IKEv1 has its own.
    pub(super) fn work_from(&mut self, tasks: &'static str, first: &str) {
        let tasks = &tasks[tasks.find(first).unwrap_or(0)..];
        self.work.listed[LOCAL] = match self.version {
            1 if self.config.is_aggressive => AGGRESSIVE_MODE,
            1 => MAIN_MODE,
            _ if self.work.first_child.is_none() => tasks.trim_end_matches(" CHILD_CREATE"),
            _ => tasks,
        };
    }

    pub(super) fn await_authentication(&mut self) {
        let tasks = if self.config.virtual_ips.is_empty() { AWAITING_ANSWER } else { OPENING };
        self.work_from(tasks, "IKE_CERT_PRE");
    }

    /// The task that takes in certificates is done once the responder has sent its `AUTH`.
    pub(super) fn see_responders_proof(&mut self) {
        self.work.listed[LOCAL] = self.work.listed[LOCAL].trim_start_matches("IKE_CERT_PRE ");
    }

    /// A responder is at the first exchange.
    pub(super) fn consider_opening(&mut self) {
        self.work.listed[REMOTE] =
            if self.version == 1 { "ISAKMP_VENDOR MAIN_MODE" } else { RESPONDING };
    }

    /// A responder has answered the first exchange.
    pub(super) fn await_proof(&mut self) {
        self.consider_opening();
        self.work.listed[REMOTE] =
            self.work.listed[REMOTE].trim_start_matches("IKE_INIT IKE_NATD ");
    }

    pub(super) fn see_initiators_proof(&mut self) {
        self.work.listed[REMOTE] = self.work.listed[REMOTE].trim_start_matches("IKE_CERT_PRE ");
    }

    /// An IKEv1 responder drops its tasks before it says no.
    pub(super) fn prepare_refusal(&mut self) {
        if self.version == 1 {
            self.work.listed[REMOTE] = "";
        }
    }

    pub(super) fn consider_addresses(&mut self, has_child: bool) {
        let tasks = &RESPONDING[RESPONDING.find("IKE_CONFIG").unwrap_or(0)..];
        self.work.listed[REMOTE] =
            if has_child { tasks } else { tasks.trim_end_matches(" CHILD_CREATE") };
    }

    pub(super) fn accept_proof(&mut self, has_child: bool) {
        self.work.listed[REMOTE] = match self.version {
            1 => "MAIN_MODE",
            _ if has_child => "IKE_ESTABLISH IKE_AUTH_LIFETIME CHILD_CREATE",
            _ => "IKE_ESTABLISH IKE_AUTH_LIFETIME",
        };
    }
}
