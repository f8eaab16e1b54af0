//! Negotiating and installing child SAs.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::sync::Arc;

use super::alert::Alert;
use super::exchange::Datagram;
use super::plan::either;
use super::sparse::Sparse;
use super::{ChildSa, ChildState, IkeSa, Plan, Target, Task};
use crate::vici::config::{ChildConfig, LOCAL, Mode, Proposal, REMOTE};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::state::{Exchange, ReqidKey};
use crate::vici::value::{Mark, Selector, UNIQUE_PER_DIRECTION};

/// How often, of 60, charon answers `initiate` before it sends `child-updown`.
const RESPONSE_FIRST: usize = 8;

/// The peer's refusal, in both of the log's spellings.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Notify {
    pub(super) payload: &'static str,
    pub(super) name: &'static str,
}

pub(super) const NO_PROPOSAL: Notify = Notify { payload: "N(NO_PROP)", name: "NO_PROPOSAL_CHOSEN" };
pub(super) const NO_SELECTORS: Notify =
    Notify { payload: "N(TS_UNACCEPT)", name: "TS_UNACCEPTABLE" };
pub(super) const NO_ADDRESS: Notify =
    Notify { payload: "N(INT_ADDR_FAIL)", name: "INTERNAL_ADDRESS_FAILURE" };

/// What the two ends agree on for a child.
#[derive(Clone)]
pub(super) struct Terms {
    pub(super) proposal: Proposal,
    pub(super) mode: Mode,
    pub(super) selectors: [Vec<Selector>; 2],
    pub(super) compresses: bool,
    /// Both are 0 if they are yet to be drawn.
    pub(super) spis: [u32; 2],
    /// Whether the request had a key exchange that the proposal does without.
    pub(super) is_exchange_ignored: bool,
}

pub(super) type Verdict = Result<Terms, Notify>;

/// As the log names it: `net{1}`.
impl Display for ChildSa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{{{}}}", self.config.name, self.id)
    }
}

impl ChildSa {
    pub(super) fn spi_pair(&self) -> impl Display {
        let [inbound, outbound] = self.spis;
        fmt::from_fn(move |f| write!(f, "SPIs {inbound:08x}_i {outbound:08x}_o"))
    }

    pub(super) fn selectors(&self) -> impl Display {
        let join =
            |all: &Vec<Selector>| all.iter().map(Selector::to_string).collect::<Vec<_>>().join(" ");
        let [local, remote] = &self.key.selectors;
        fmt::from_fn(move |f| write!(f, "TS {} === {}", join(local), join(remote)))
    }
}

impl IkeSa {
    fn selectors_of(&self, config: &ChildConfig) -> [Vec<Selector>; 2] {
        let mut selectors = [LOCAL, REMOTE].map(|side| match &self.virtual_ips[side][..] {
            // `dynamic` stands for the virtual IPs of a side that has any, and otherwise for its
            // address.
            [] => config.derive_selectors(side, &[self.hosts[side].ip()], true),
            addresses => config.derive_selectors(side, addresses, true),
        });
        for side in &mut selectors {
            // IKEv1 can name only one selector for each side, and only one port.
            if self.version == 1 {
                *side = Vec::from_iter(side.first().and_then(|it| it.shared_with(it.in_ikev1())));
            }
            side.sort_by_key(Selector::sort_key);
        }
        selectors
    }

    /// `config` with only the proposals that this SA's version lets it send.
    fn as_offered<'a>(&self, config: &'a ChildConfig) -> Cow<'a, ChildConfig> {
        let (mut offered, ike) = (Cow::Borrowed(config), self.proposal.as_ref());
        if self.version == 1
            && let Some(kept) = ike.and_then(|ike| Proposal::for_quick_mode(&config.proposals, ike))
        {
            offered.to_mut().proposals = kept;
        }
        offered
    }

    /// IKEv1 has no word for a rekeying, and takes a child with another's policy for one.
    pub(super) fn rekeyed_by(&self, config: &ChildConfig, terms: &Terms) -> Option<&ChildSa> {
        let [local, remote] = &terms.selectors;
        let has_policy = || local.iter().zip(remote).any(|(from, to)| from.pairs_with(*to));
        self.children.iter().filter(|_| self.version == 1 && has_policy()).find(|old| {
            matches!(old.state, ChildState::Installed | ChildState::Rekeying)
                && old.config.name == config.name
                && (&old.key.selectors, &old.proposal) == (&terms.selectors, &terms.proposal)
        })
    }

    /// Whether traffic goes on without `child`, so that its end is no event. In IKEv1 that is so
    /// beside any child of the same name and selectors.
    pub(super) fn is_redundant(&self, child: &ChildSa) -> bool {
        let is_alike = |other: &ChildSa| {
            other.id != child.id
                && other.state == ChildState::Installed
                && other.config.name == child.config.name
                && other.key.selectors == child.key.selectors
        };
        !child.is_live() || self.version == 1 && self.children.iter().any(is_alike)
    }

    pub(super) fn child_datagram(&self, config: &ChildConfig, prefix: &str) -> Datagram {
        self.datagram_with(config.proposals.first(), prefix)
    }

    fn datagram_with(&self, proposal: Option<&Proposal>, prefix: &str) -> Datagram {
        let has_exchange = proposal.and_then(Proposal::key_exchange).is_some();
        let keys = if has_exchange { "KE " } else { "" };
        let payloads = match self.version {
            1 => format!("HASH SA No {keys}ID ID"),
            _ => format!("{prefix}SA No {keys}TSi TSr"),
        };
        Datagram::new(Exchange::CreateChild, payloads)
    }

    pub(super) fn deletion(&self) -> Datagram {
        Datagram::informational(if self.version == 1 { "HASH D" } else { "D" })
    }

    pub(super) fn set_child_state(&mut self, id: u32, state: ChildState) {
        if let Some(child) = self.child_mut(id) {
            child.state = state;
        }
    }
}

impl Daemon<'_> {
    /// Two SPIs from `c0000000` to `cfffffff`, where charon's lie.
    pub(super) fn child_spis(&mut self) -> [u32; 2] {
        [0; 2].map(|_| 0xc000_0000 | self.cx.rng().next_u64() as u32 >> 4)
    }

    /// What a peer with no configuration agrees to.
    pub(super) fn obliging_terms(
        &self,
        sa: &IkeSa,
        config: &ChildConfig,
        with_key_exchange: bool,
    ) -> Verdict {
        let (answer, release) = (self.answer_of(sa), self.state.release);
        let mut offered = config.proposals.iter().filter(|one| one.suits(sa.version));
        let picked = offered.find_map(|one| one.pick(with_key_exchange, release));
        let proposal =
            picked.filter(|_| answer != Answer::RejectsChildProposal).ok_or(NO_PROPOSAL)?;
        let selectors = sa.selectors_of(config);
        if answer == Answer::RejectsSelectors || selectors.iter().any(Vec::is_empty) {
            return Err(NO_SELECTORS);
        }
        let mode = if config.is_shunt() { Mode::Tunnel } else { config.mode };
        Ok(Terms {
            proposal,
            mode,
            selectors,
            compresses: config.compresses,
            spis: [0; 2],
            is_exchange_ignored: false,
        })
    }

    /// The plan for a child that is to follow this one.
    pub(super) fn plan_again(&self, sa: &IkeSa, child: &ChildSa) -> Plan {
        let is_narrowed = self.state.release.reuses_selectors && sa.twin.is_some();
        let narrowed = is_narrowed.then(|| Arc::new(sa.narrowed_config(child)));
        let guess = child.proposal.key_exchange().filter(|_| is_narrowed);
        Plan { narrowed, guess, ..Plan::new(&child.config, child.reqid) }
    }

    pub(super) fn number_child(&mut self, sa: &IkeSa, plan: &mut Plan) {
        plan.number(&mut self.state.sas);
        if sa.version == 2 {
            let reqid =
                if plan.reqid == 0 { String::new() } else { format!(" reqid {}", plan.reqid) };
            self.headline(
                sa,
                format_args!("establishing CHILD_SA {}{{{}}}{reqid}", plan.config.name, plan.id),
            );
        }
    }

    pub(super) fn request_child(&mut self, sa: &mut IkeSa, plan: &mut Plan) -> Option<Datagram> {
        let config = &plan.config;
        let numbers = config.marks.map(|mark| mark.value).into_iter().chain(config.interface_ids);
        // IKEv2 makes no second child of a configuration, unless `%unique` marks or interface ids
        // would tell the two apart.
        let may_repeat = sa.version == 1 || numbers.max() >= Some(UNIQUE_PER_DIRECTION);
        let is_twin = |child: &&ChildSa| {
            child.state == ChildState::Installed
                && child.config == *config
                && [0, child.reqid].contains(&plan.reqid)
        };
        if let Some(twin) = sa.children.iter().find(is_twin).filter(|_| !may_repeat) {
            // The child that is not made still uses up an id.
            let (id, name) = (self.state.sas.next_child_id(), &config.name);
            let twin = format!("{{{}}} with {} and {}", twin.id, twin.spi_pair(), twin.selectors());
            self.detail(
                sa,
                format_args!(
                    "not establishing CHILD_SA {name}{{{id}}} due to existing duplicate {twin}"
                ),
            );
            self.report_failed(sa.id, true);
            return None;
        }
        if sa.version == 1 && sa.twin.is_some() && config.is_shunt() {
            // The peer agrees to a tunnel, and the rest is up to the kernel.
            self.cannot_negotiate(sa, "a pass or drop policy as a child of IKEv1");
            self.report_failed(sa.id, true);
            return None;
        }
        self.number_child(sa, plan);
        if sa.version == 1 && sa.selectors_of(plan.asked()).iter().any(Vec::is_empty) {
            // Quick mode cannot even be sent, which ends the IKE SA without a word to the peer.
            self.announce(sa, false);
            return self.abort(sa, "traffic selector missing in configuration");
        }
        Some(sa.child_datagram(&plan.config, ""))
    }

    pub(super) fn take_verdict(
        &mut self,
        sa: &mut IkeSa,
        plan: &mut Plan,
        old: Option<&ChildSa>,
    ) -> Verdict {
        let config = &Arc::clone(&plan.config);
        let guess = old.and_then(|old| old.proposal.key_exchange()).or(plan.guess);
        let guess = guess.or_else(|| config.proposals.iter().find_map(Proposal::key_exchange));
        let narrowed = plan.narrowed.clone();
        let asked = &sa.as_offered(narrowed.as_ref().unwrap_or(config));
        // A wrong guess of the key exchange makes IKEv2 ask again, under a new id.
        if sa.version == 2 && self.is_guess_refused(sa, asked, old, guess) {
            plan.is_retry = true;
            self.number_child(sa, plan);
        }
        let verdict = match sa.twin {
            Some(_) => self.ask_for_child(sa, asked, old),
            None => self.obliging_terms(sa, asked, true),
        };
        let response = match &verdict {
            Ok(terms) => sa.datagram_with(Some(&terms.proposal), ""),
            Err(notify) => Datagram::new(Exchange::CreateChild, notify.payload),
        };
        self.take_response(sa, &response);
        verdict
    }

    pub(super) fn conclude_child(&mut self, sa: &mut IkeSa, mut plan: Plan) {
        let verdict = self.take_verdict(sa, &mut plan, None);
        self.settle_child(sa, plan, verdict);
    }

    pub(super) fn log_refusal(&mut self, sa: &IkeSa, notify: Notify) {
        self.detail(sa, format_args!("received {} notify, no CHILD_SA built", notify.name));
        self.do_without_child(sa, notify);
    }

    /// At either end, the IKE SA outlives the refusal of a child.
    pub(super) fn do_without_child(&mut self, sa: &IkeSa, notify: Notify) {
        match notify {
            NO_PROPOSAL => self.alert(sa, Alert::ProposalMismatchChild),
            NO_SELECTORS => self.alert(sa, Alert::TsMismatch),
            _ => {}
        }
        self.detail(sa, "failed to establish CHILD_SA, keeping IKE_SA");
        self.alert(sa, Alert::KeepOnChildSaFailure);
    }

    pub(super) fn settle_child(&mut self, sa: &mut IkeSa, plan: Plan, verdict: Verdict) {
        let terms = match verdict {
            Ok(terms) => terms,
            Err(notify) => {
                self.log_refusal(sa, notify);
                self.abandon(&plan);
                if !(plan.is_retry && self.state.release.overlooks_failed_retry) {
                    self.report_failed(sa.id, true);
                }
                return;
            }
        };
        if let Some(old) = sa.rekeyed_by(&plan.config, &terms).cloned() {
            let passive = sa.work.listed[REMOTE];
            self.answer_child_rekey(sa, &old, &plan, terms);
            sa.work.listed[REMOTE] = passive;
            return self.report_established(sa.id, true);
        }
        self.install_child(sa, &plan, terms, None);
        self.log_installed(sa, plan.id, "");
        // Quick mode has a third message, which its initiator sends.
        if sa.version == 1 && sa.work.listed[REMOTE].is_empty() {
            self.send_request(sa, &Datagram::new(Exchange::CreateChild, "HASH"));
        }
        // In charon the response and the event race. A client that is answered here is not answered
        // again below.
        if self.cx.rng().chance(RESPONSE_FIRST, 60) {
            self.report_established(sa.id, true);
        }
        self.announce_child(sa, plan.id, true);
        self.report_established(sa.id, true);
    }

    pub(super) fn log_installed(&mut self, sa: &IkeSa, id: u32, direction: &str) {
        let Some(child) = sa.child(id) else { return };
        let (spis, selectors) = (child.spi_pair(), child.selectors());
        self.headline(
            sa,
            format_args!("{direction}CHILD_SA {child} established with {spis} and {selectors}"),
        );
    }

    pub(super) fn install_child(
        &mut self,
        sa: &mut IkeSa,
        plan: &Plan,
        terms: Terms,
        old: Option<&ChildSa>,
    ) {
        let Terms { proposal, mode, selectors, compresses, spis, is_exchange_ignored } = terms;
        self.say(sa, "CFG", 1, format_args!("selected proposal: {proposal}"));
        if is_exchange_ignored {
            self.detail(sa, "ignoring KE payload, agreed on a non-PFS proposal");
        }
        let (config, now) = (&plan.config, self.cx.now());
        let marks = [0, 1].map(|side| Mark { value: plan.tags.marks[side], ..config.marks[side] });
        // A child without interface ids of its own takes its IKE SA's.
        let interface_ids = either(plan.tags.interface_ids, sa.interface_ids);
        self.state.sas.parents.insert(plan.id, sa.id);
        let waiting = sa.work.queued.iter().filter_map(Task::plan).chain([plan]);
        let holds = self.state.release.holds_reqids;
        let held = Vec::from_iter(waiting.map(|it| it.reqid).filter(|id| holds && *id != 0));
        let key = Arc::new(ReqidKey { selectors, marks, interface_ids });
        let rekey_at = self.first_rekeying(config);
        let mut child = ChildSa {
            id: plan.id,
            config: Arc::clone(config),
            state: ChildState::Installed,
            reqid: self.state.reqids.acquire(config, &key, plan.reqid, &held),
            key,
            spis: if spis == [0; 2] { self.child_spis() } else { spis },
            wear: Sparse::default(),
            proposal,
            mode,
            compresses,
            is_encapsulated: sa.has_nat(),
            installed_at: now,
            rekey_at,
            expires_at: self.after(config.time.life),
            idle_since: old.map_or(now, |old| old.idle_since),
        };
        child.wear.rekey_after =
            [config.bytes, config.packets].map(|limit| self.jittered(limit.rekey, limit.jitter));
        sa.children.reserve_exact(1);
        sa.children.push(child);
    }

    pub(super) fn forget_child(&mut self, child: &ChildSa) {
        self.state.reqids.release(&child.config, &child.key, Some(child.reqid));
        self.state.sas.parents.remove(&child.id);
        self.report_terminated(Target::Child(child.id));
    }

    pub(super) fn remove_child(&mut self, sa: &mut IkeSa, id: u32) -> Option<ChildSa> {
        let child = sa.children.remove(sa.children.iter().position(|child| child.id == id)?);
        self.forget_child(&child);
        Some(child)
    }
}
