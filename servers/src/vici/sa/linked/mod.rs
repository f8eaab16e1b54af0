//! Tunnels to a peer that has a configuration of its own.
//!
//! That peer is a second daemon, run by the same code. Each of an SA's two ends names the other as
//! its twin. A request is a call into the other daemon, whose result is the response. The other
//! daemon only queues whatever it wants to ask in turn, so that nothing recurses.

mod children;
mod choose;
mod duplicates;
mod hearing;
mod initiator;
mod login;
mod mode_config;
mod narrow;
mod opening;
mod proof;
mod races;
mod ruling;
mod trust;
mod turns;

use std::net::IpAddr;

pub(super) use self::initiator::ResponderProofs;
pub(super) use self::proof::Review;
use super::{ChildSa, IkeSa, IkeState, Task};
use crate::model::Model;
use crate::vici::config::{LOCAL, REMOTE};
use crate::vici::model::{CharonModel, Daemon, TEST};
use crate::vici::peer::Answer;
use crate::vici::value::{Host, host};

impl CharonModel {
    /// Whether a packet to `address` reaches this daemon. `None` if nothing says where it is.
    fn is_at(&self, address: IpAddr) -> Option<bool> {
        if !self.addresses.is_empty() {
            return Some(self.addresses.contains(&address));
        }
        let connections = self.connections.named_or_all(None);
        let mut named =
            connections.flat_map(|it| it.ike.addresses(LOCAL)).filter_map(host).peekable();
        let names_any = named.peek().is_some();
        let is_there = self.usual_address(address) == address || named.any(|own| own == address);
        (is_there || names_any).then_some(is_there)
    }
}

impl Daemon<'_> {
    /// Runs `work` as the other daemon, if there is one.
    pub(crate) fn there<T>(&mut self, work: impl FnOnce(&mut Daemon) -> T) -> Option<T> {
        let state = self.other.as_deref_mut()?;
        Some(work(&mut Daemon { state, other: Some(self.state), cx: self.cx }))
    }

    /// Runs `work` on the other end of an SA.
    pub(crate) fn at_twin<T>(
        &mut self,
        sa: &IkeSa,
        work: impl FnOnce(&mut Daemon, &mut IkeSa) -> T,
    ) -> Option<T> {
        let twin = sa.twin?;
        self.there(|other| other.with_sa(twin, work))?
    }

    /// Whether the SA is, or is about to be, negotiated with the other daemon.
    pub(super) fn is_linked(&self, sa: &IkeSa) -> bool {
        let is_opening = sa.is_initiator && sa.proposal.is_none();
        sa.twin.is_some() || is_opening && self.other.is_some()
    }

    /// Whether the other daemon gets a linked SA's request, and has an SA to answer it with.
    pub(super) fn is_heard(&self, sa: &IkeSa) -> bool {
        let Some(other) = self.other.as_deref().filter(|it| !it.is_busy()) else { return false };
        // A peer that the test has silenced sends no requests either.
        let is_muted = |connection: &str| other.peers.of(connection).answer == Answer::Silent;
        match sa.twin {
            Some(id) => {
                other.sas.get(id).is_some_and(|it| !it.is_peer_dead && !is_muted(it.name()))
            }
            None => {
                let dialled = sa.hosts[REMOTE].ip();
                self.is_other_at(&sa.config.name, dialled) != Some(false) && !is_muted("")
            }
        }
    }

    /// Lets the other daemon notice a request for an SA that it no longer has.
    pub(super) fn go_astray(&mut self, sa: &IkeSa) {
        let Some(twin) = sa.twin.filter(|_| self.attitude(sa) != Answer::Silent) else { return };
        self.there(|other| {
            if other.state.sas.get(twin).is_none() {
                other.alert_of_stray_message();
            }
        });
    }

    fn is_other_at(&self, connection: &str, address: IpAddr) -> Option<bool> {
        match self.state.peers.of(connection).address {
            Some(given) => Some(given == address),
            None => self.other.as_deref()?.is_at(address),
        }
    }

    fn note_assumed_address(&mut self, sa: &IkeSa) {
        let address = sa.hosts[REMOTE].ip();
        if self.is_other_at(&sa.config.name, address).is_none() {
            let (who, option) = match self.state.is_peer {
                true => ("the daemon", "the option `addresses`"),
                false => ("the peer", "`Peer::at`"),
            };
            self.cx.assume(format!("{who} is at {}; {option} would decide that", Host(address)));
        }
    }

    /// An IKEv1 SA that is being renewed takes a request for a child for an error, and just ends.
    pub(super) fn is_fatal_to_twin(&mut self, sa: &IkeSa, task: &Task) -> bool {
        let asks_for_child = matches!(task, Task::CreateChild(_) | Task::RekeyChild(_));
        let end = |other: &mut Daemon, twin: &mut IkeSa| {
            if twin.state == IkeState::Rekeying {
                other.detail(twin, "received quick mode request for unestablished IKE_SA, ignored");
                other.destroy(twin);
            }
            twin.is_gone()
        };
        sa.version == 1 && asks_for_child && self.at_twin(sa, end) == Some(true)
    }

    /// Journals what the emulator cannot negotiate. The caller then fails the SA.
    pub(super) fn cannot_negotiate(&mut self, sa: &IkeSa, what: impl std::fmt::Display) {
        let whose = if self.state.is_peer { "the peer's " } else { "" };
        self.unsupported(TEST, format!("negotiating {whose}{}: {what}", sa.config.name));
    }

    /// Has the other end start a task on its end of a child.
    pub(crate) fn prompt_twin(
        &mut self,
        sa: &IkeSa,
        child: u32,
        task: fn(u32) -> Task,
    ) -> Option<()> {
        let child = sa.child(child)?;
        self.at_twin(sa, |other, twin| {
            other.queue(twin, task(twin.twin_of(child)?.id));
            Some(())
        })?
    }

    /// Tells the other end, if it can be told, that this SA is deleted.
    pub(super) fn send_deletion(&mut self, sa: &IkeSa) {
        if self.answer_of(sa) != Answer::Silent {
            self.at_twin(sa, |other, twin| other.take_deletion(twin, true));
        }
    }

    /// The same for a child.
    pub(super) fn send_child_deletion(&mut self, sa: &IkeSa, child: &ChildSa) {
        let is_ending =
            sa.version == 1 && sa.twin.is_some() && sa.work.queued.contains(&Task::DeleteIke);
        if self.answer_of(sa) != Answer::Silent && !(is_ending && self.is_overtaken()) {
            self.at_twin(sa, |other, twin| {
                if let Some(id) = twin.twin_of(child).map(|own| own.id) {
                    other.take_child_deletion(twin, id);
                }
            });
        }
    }
}

impl IkeSa {
    /// The child of this SA that is the other end of the twin's `child`.
    pub(crate) fn twin_of(&self, child: &ChildSa) -> Option<&ChildSa> {
        self.children.iter().find(|own| own.spis[LOCAL] == child.spis[REMOTE])
    }
}
