//! What time and traffic do to SAs.

use std::time::Duration;

use super::alert::Alert;
use super::{ChildSa, ChildState, IkeSa, IkeState, Task};
use crate::vici::Traffic;
use crate::vici::config::{ChildConfig, LOCAL, REMOTE};
use crate::vici::event::Line;
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::value::Host;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Retransmission,
    Disposal(u32),
    Rekeying,
    Reauthentication,
    ChildRekeying(u32),
    ChildExpiry(u32),
    Inactivity(u32),
    Expiry,
    LivenessCheck,
}

fn later(time: Duration, seconds: u32) -> Option<Duration> {
    (seconds != 0).then(|| time + Duration::from_secs(seconds.into()))
}

impl ChildSa {
    fn agenda(&self) -> [(Option<Duration>, Due); 3] {
        let is_installed = self.state == ChildState::Installed;
        let first_try = self.rekey_at.filter(|time| *time > self.installed_at);
        let rekey_at = self.wear.retry_rekey_at.or(first_try);
        let idle_at = later(self.idle_since, self.config.inactivity);
        [
            (rekey_at.filter(|_| is_installed), Due::ChildRekeying(self.id)),
            (self.expires_at, Due::ChildExpiry(self.id)),
            (idle_at.filter(|_| is_installed), Due::Inactivity(self.id)),
        ]
    }
}

impl IkeSa {
    /// Whatever needs the peer waits while a request is in flight, as it would in the queue.
    fn next_due(&self) -> Option<(Duration, Due)> {
        let is_free = self.work.flight.is_none()
            && self.next_task().is_none()
            && self.state == IkeState::Established;
        let first_try = self.rekey_at.filter(|_| !self.work.has_tried_rekeying);
        let rekey_at = self.work.retry_rekey_at.or(first_try);
        let reauth_at = self.work.retry_reauth_at.or(self.reauth_at);
        let ends_at = self.expires_at.into_iter().chain(self.work.superseded_at).min();
        let own = [
            (rekey_at.filter(|_| !self.is_reauthenticating), Due::Rekeying),
            (reauth_at.filter(|_| !self.is_reauthenticating), Due::Reauthentication),
            (ends_at, Due::Expiry),
            (later(self.heard_at, self.config.dpd_delay), Due::LivenessCheck),
        ];
        let requests = own.into_iter().chain(self.children.iter().flat_map(ChildSa::agenda));
        let disposals =
            self.children.iter().map(|child| (child.wear.lingers_until, Due::Disposal(child.id)));
        let repeat =
            (self.work.flight.as_ref().map(|flight| flight.repeat_at), Due::Retransmission);
        let is_replaced =
            self.version == 1 && self.state == IkeState::Rekeying && self.work.queued.is_empty();
        let leftover = (ends_at.filter(|_| self.is_connecting() || is_replaced), Due::Expiry);
        let all = requests.filter(|_| is_free).chain(disposals).chain([repeat, leftover]);
        all.filter_map(|(time, due)| Some((time?, due))).min()
    }

    pub(super) fn next_alarm(&self) -> Option<Duration> {
        self.next_due().map(|(time, _)| time)
    }
}

impl Daemon<'_> {
    /// When a new child says that it will be rekeyed. A time in the past never comes.
    pub(super) fn first_rekeying(&mut self, config: &ChildConfig) -> Option<Duration> {
        let (rekey, jitter) = (config.time.rekey, config.time.jitter);
        let seconds = self.jittered(rekey, jitter);
        if rekey != 0 || jitter == 0 || !self.state.release.jitters_no_rekeying {
            return self.after(seconds);
        }
        // charon draws once for each direction, and lists the earlier time.
        let draws = [0; 2].map(|_| self.cx.rng().next_u64() % jitter.saturating_add(1));
        let past = draws.into_iter().max().filter(|&seconds| seconds != 0)?;
        Some(self.cx.now().saturating_sub(Duration::from_secs(past)))
    }

    /// Does the one thing that is most overdue. False if nothing is.
    pub(crate) fn sound_alarm(&mut self) -> bool {
        let Some(id) = self.state.sas.due(self.cx.now()) else { return false };
        self.with_sa(id, |daemon, sa| match sa.next_due().map(|(_, due)| due) {
            None => {}
            Some(Due::Retransmission) => daemon.retransmit(sa),
            Some(Due::Disposal(child)) => {
                daemon.remove_child(sa, child);
            }
            Some(Due::Rekeying) => {
                sa.work.has_tried_rekeying |= sa.work.retry_rekey_at.take().is_none();
                daemon.renew(sa, false);
            }
            Some(Due::Reauthentication) => daemon.reauthenticate_in_time(sa),
            Some(Due::ChildRekeying(child)) => daemon.wear_out(sa, child, false),
            Some(Due::ChildExpiry(child)) => daemon.wear_out(sa, child, true),
            Some(Due::Inactivity(child)) => {
                let seconds = sa.child(child).map_or(0, |child| child.config.inactivity);
                daemon.say(
                    sa,
                    "JOB",
                    1,
                    format_args!("deleting CHILD_SA after {seconds} seconds of inactivity"),
                );
                daemon.queue(sa, Task::DeleteChild(child));
            }
            Some(Due::Expiry) => {
                if sa.is_connecting() {
                    daemon.alert(sa, Alert::HalfOpenTimeout);
                }
                daemon.close(sa, false);
            }
            Some(Due::LivenessCheck) => {
                daemon.detail(sa, "sending DPD request");
                daemon.queue(sa, Task::CheckLiveness);
            }
        });
        true
    }

    fn reauthenticate_in_time(&mut self, sa: &mut IkeSa) {
        let was_asked_for = sa.work.retry_reauth_at.take().is_some();
        sa.reauth_at.take_if(|time| *time <= self.cx.now());
        let connection = self.state.connections.get(&sa.config.name).cloned();
        let is_obliging = sa.twin.is_none() && self.answer_of(sa) != Answer::Silent;
        match connection.filter(|_| !sa.is_initiator && !was_asked_for && is_obliging) {
            // A responder leaves it to the peer, which comes back with a new SA.
            Some(connection) => {
                self.take_deletion(sa, false);
                // If the peer is turned away, the log says why.
                let _ = self.admit(&connection, false);
            }
            None => self.renew(sa, true),
        }
    }

    /// A child has reached its soft limit, or its hard one.
    fn wear_out(&mut self, sa: &mut IkeSa, id: u32, is_hard: bool) {
        let hosts = sa.hosts;
        let Some(child) = sa.child_mut(id) else { return };
        let (job, task) = if is_hard {
            ("delete", Task::DeleteChild(id))
        } else {
            ("rekey", Task::RekeyChild(id))
        };
        child.wear.has_expired |= is_hard;
        // charon logs a job for the SA of each direction.
        for side in [LOCAL, REMOTE] {
            let (protocol, spi, host) =
                (child.proposal.protocol, child.spis[side], Host(hosts[side].ip()));
            let text = format!("creating {job} job for CHILD_SA {protocol}/0x{spi:08x}/{host}");
            self.log(Line::general("KNL", 1, &text));
        }
        self.queue(sa, task);
    }

    pub(crate) fn count_traffic(&mut self, sa: &mut IkeSa, id: u32, more: Traffic) {
        let now = self.cx.now();
        let has_received = more.bytes_in > 0 || more.packets_in > 0;
        let has_sent = more.bytes_out > 0 || more.packets_out > 0;
        // Traffic from the peer is a sign of life, and puts off the next liveness check.
        if has_received {
            sa.heard_at = now;
        }
        let Some(child) = sa.child_mut(id) else { return };
        for (used_at, is_used) in child.wear.used_at.iter_mut().zip([has_received, has_sent]) {
            if is_used {
                (*used_at, child.idle_since) = (Some(now), now);
            }
        }
        let total = child
            .wear
            .traffic
            .received(more.bytes_in, more.packets_in)
            .sent(more.bytes_out, more.packets_out);
        child.wear.traffic = total;
        let most = [total.bytes_in.max(total.bytes_out), total.packets_in.max(total.packets_out)];
        let reaches = |limits: [u64; 2]| {
            limits.into_iter().zip(most).any(|(limit, n)| limit != 0 && n >= limit)
        };
        let is_worn = reaches(child.wear.rekey_after);
        // Traffic comes packet by packet, so the soft limit would have been met first.
        if child.state == ChildState::Installed
            && (is_worn || reaches([child.config.bytes.life, child.config.packets.life]))
        {
            self.wear_out(sa, id, !is_worn);
        }
    }
}
