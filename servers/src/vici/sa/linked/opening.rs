//! The first exchange with the other daemon, and the rekeying of an IKE SA.

use std::sync::Arc;

use super::choose::{by_address, by_identity};
use super::narrow::mirrored;
use crate::vici::config::{AuthClass, IkeConfig, Proposal, REMOTE, Selection};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::sa::alert::Alert;
use crate::vici::sa::child::{NO_PROPOSAL, Notify};
use crate::vici::sa::establish::{INIT_REQUEST, INIT_RESPONSE};
use crate::vici::sa::exchange::Datagram;
use crate::vici::sa::incoming::NO_AGGRESSIVE_SECRET;
use crate::vici::sa::{IkeSa, IkeState, Task};
use crate::vici::state::{Exchange, SecretKind};

/// How long a responder keeps an SA whose initiator does not go on.
const HALF_OPEN_SECONDS: u64 = 30;

const NOT_NOW: Notify = Notify { payload: "N(TEMP_FAIL)", name: "TEMPORARY_FAILURE" };

/// The response to the first request.
struct Opened {
    twin: u32,
    proposal: Proposal,
    spi: u64,
    fakes_nat: bool,
    asks_for_certificate: bool,
    supports_ppk: bool,
}

impl IkeSa {
    /// The key exchange that its first request has.
    fn guess(&self) -> Option<&'static str> {
        self.config.proposals.first().and_then(Proposal::key_exchange)
    }

    /// Whether it has to start again, with the key exchange that is `agreed` on.
    fn guesses_wrong(&self, agreed: &Proposal) -> bool {
        self.version == 2 && self.guess() != agreed.key_exchange()
    }

    /// An SA that starts again no longer knows which key exchanges its children had before.
    fn forget_guesses(&mut self) {
        let work = &mut *self.work;
        let queued = work.queued.iter_mut().filter_map(|task| match task {
            Task::CreateChild(plan) => Some(plan),
            _ => None,
        });
        for plan in queued.chain(&mut work.first_child) {
            plan.guess = None;
        }
    }
}

impl Daemon<'_> {
    pub(super) fn selection(&self, version: u32, with_key_exchange: bool) -> Selection {
        Selection { release: self.state.release, version, with_key_exchange }
    }

    /// The first exchange. Gives the proposal and whether the other end fakes NAT, or its refusal.
    pub(in crate::vici::sa) fn open_link(
        &mut self,
        sa: &mut IkeSa,
    ) -> Result<(Proposal, bool), &'static str> {
        self.note_assumed_address(sa);
        self.note_race(sa);
        let is_willing = self.answer_of(sa) != Answer::RejectsProposal;
        let opened = self.there(|other| is_willing.then(|| other.answer_opening(sa, true)));
        let opened = opened.flatten().ok_or(NO_PROPOSAL.name)??;
        if sa.guesses_wrong(&opened.proposal) {
            sa.forget_guesses();
        }
        (sa.twin, sa.spis[1]) = (Some(opened.twin), opened.spi);
        (sa.is_asked_for_certificate, sa.is_offered_ppk) =
            (opened.asks_for_certificate, opened.supports_ppk);
        Ok((opened.proposal, opened.fakes_nat))
    }

    /// The error is the notification that refuses it.
    fn answer_opening(
        &mut self,
        initiator: &IkeSa,
        is_guessing: bool,
    ) -> Result<Opened, &'static str> {
        let (version, hosts) = (initiator.version, mirrored(initiator.hosts));
        let fitting = by_address(self.state, version, hosts.map(|host| host.ip()));
        let Some(config) = fitting.first().filter(|_| self.state.sas.check_room(1).is_ok()) else {
            // The SA that is not made still uses up an id.
            self.state.sas.next_ike_id();
            return Err(NO_PROPOSAL.name);
        };
        let mut sa = self.state.sas.create(config, false);
        (sa.version, sa.hosts, sa.twin) = (version, hosts, Some(initiator.id));
        sa.state = IkeState::Connecting;
        sa.spis = [initiator.spis[0], self.cx.rng().next_u64().max(1)];
        sa.expires_at = self.after(HALF_OPEN_SECONDS);
        self.take_request(&mut sa, &Datagram::new(Exchange::Init, INIT_REQUEST));
        self.log_opening(&sa, sa.id);
        let opened = self.agree_on_keys(&mut sa, initiator, fitting);
        let is_guess_wrong =
            is_guessing && opened.as_ref().is_ok_and(|it| initiator.guesses_wrong(&it.proposal));
        if opened.is_err() || is_guess_wrong {
            sa.consider_opening();
            sa.prepare_refusal();
            self.announce(&sa, false);
            self.destroy(&mut sa);
        }
        self.state.sas.put_back(sa);
        // The initiator is told which key exchange to use, and starts again.
        if is_guess_wrong { self.answer_opening(initiator, false) } else { opened }
    }

    fn agree_on_keys(
        &mut self,
        sa: &mut IkeSa,
        initiator: &IkeSa,
        mut fitting: Vec<Arc<IkeConfig>>,
    ) -> Result<Opened, &'static str> {
        let selection = self.selection(sa.version, true);
        if sa.version == 1 {
            // Only IKEv2 goes on to other connections for a proposal.
            fitting.truncate(1);
        }
        let chosen = fitting.iter().find_map(|config| {
            Some((config, selection.choose(&config.proposals, &initiator.config.proposals)?))
        });
        let is_willing = self.attitude(sa) != Answer::RejectsProposal;
        let Some((config, proposal)) =
            chosen.clone().filter(|it| is_willing && it.1.can_run(selection.release))
        else {
            if chosen.is_none() || !is_willing {
                sa.consider_opening();
                self.alert(sa, Alert::ProposalMismatchIke);
            }
            if sa.version == 2 {
                self.detect_nat(sa, initiator.config.forces_encapsulation);
            }
            self.say(sa, "CFG", 1, "received proposals unacceptable");
            return Err(NO_PROPOSAL.name);
        };
        self.state.sas.reconfigure(sa, config);
        self.say(sa, "CFG", 1, format_args!("selected proposal: {proposal}"));
        sa.proposal = Some(proposal.clone());
        if sa.version == 1 && initiator.config.is_aggressive {
            if initiator.config.ikev1_method() == Some(AuthClass::SharedKey) {
                self.detail(sa, NO_AGGRESSIVE_SECRET);
                return Err("AUTHENTICATION_FAILED");
            }
            // The first message has the keys, and IKEv1 cannot ask for others.
            if initiator.guess() != proposal.key_exchange() {
                self.detail(sa, "unable to apply received KE value");
                return Err("UNSUPPORTED_CRITICAL_PAYLOAD");
            }
            // It also names the initiator, so the connection is looked for at once.
            sa.identities[REMOTE] = initiator.own_identity();
            let hosts = sa.hosts.map(|host| host.ip());
            let named = by_identity(self.state, 1, hosts, &sa.identities);
            if !named.iter().any(|config| config.is_aggressive) {
                self.detail(sa, "no peer config found");
                return Err("AUTHENTICATION_FAILED");
            }
            self.cannot_negotiate(sa, "aggressive mode that both ends agree on");
            return Err("AUTHENTICATION_FAILED");
        }
        self.detect_nat(sa, initiator.config.forces_encapsulation);
        let asks_for_certificate =
            config.requests_certificates && self.state.credentials.anchors().next().is_some();
        self.send_response(sa, &Datagram::new(Exchange::Init, INIT_RESPONSE));
        sa.await_proof();
        Ok(Opened {
            twin: sa.id,
            proposal,
            spi: sa.spis[1],
            fakes_nat: config.forces_encapsulation,
            asks_for_certificate,
            supports_ppk: self.state.credentials.has_any_secret(SecretKind::Ppk),
        })
    }

    /// Asks the other end to rekey the SA. Gives the proposal, and the id of its new SA.
    pub(in crate::vici::sa) fn ask_for_rekeying(
        &mut self,
        sa: &IkeSa,
    ) -> Result<(Proposal, u32), Notify> {
        let is_willing = self.answer_of(sa) != Answer::RejectsProposal;
        let answer = self.at_twin(sa, |other, twin| {
            if twin.is_reauthenticating {
                return Err(NOT_NOW);
            }
            let selection = other.selection(2, true);
            let proposal = selection.choose(&twin.config.proposals, &sa.config.proposals);
            let Some(proposal) = proposal.filter(|_| is_willing) else {
                other.alert(twin, Alert::ProposalMismatchIke);
                return Err(NO_PROPOSAL);
            };
            // The initiator guesses the present key exchange. A wrong guess uses up an id.
            if sa.proposal.as_ref().and_then(Proposal::key_exchange) != proposal.key_exchange() {
                other.state.sas.next_ike_id();
            }
            let new = other.answer_rekey(twin, proposal.clone(), Some(sa.next_ike));
            Ok((proposal, new.ok_or(NOT_NOW)?))
        });
        answer.unwrap_or(Err(NO_PROPOSAL))
    }
}
