//! Asking the other daemon for a child, and answering it.

use std::sync::Arc;

use super::narrow::{MOST_OVERLAPS, Offer, Selectors, mirrored};
use crate::vici::config::{ChildConfig, LOCAL, Proposal, REMOTE};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::sa::alert::Alert;
use crate::vici::sa::child::{NO_PROPOSAL, NO_SELECTORS, Notify, Terms, Verdict};
use crate::vici::sa::{ChildSa, IkeSa, Plan, Task};

impl Daemon<'_> {
    pub(super) fn make_offer(&mut self, sa: &IkeSa, offer: &Offer<'_>) -> Verdict {
        match self.answer_of(sa) {
            Answer::RejectsChildProposal => Err(NO_PROPOSAL),
            Answer::RejectsSelectors => Err(NO_SELECTORS),
            _ => self
                .at_twin(sa, |other, twin| other.answer_offer(twin, offer))
                .ok_or(NO_PROPOSAL)?,
        }
    }

    /// Whether the other end would take the child, but only with another key exchange.
    pub(in crate::vici::sa) fn is_guess_refused(
        &mut self,
        sa: &IkeSa,
        config: &ChildConfig,
        old: Option<&ChildSa>,
        guess: Option<&str>,
    ) -> bool {
        let offer = Offer { with_key_exchange: true, ..sa.offer(config, old) };
        let wants_another = |other: &mut Daemon, twin: &mut IkeSa| {
            let rekeyed = offer.rekeyed_in(twin);
            let config = other.child_for(twin, &offer, rekeyed)?;
            let proposal = other.proposal_for(twin, &config, &offer)?;
            proposal.key_exchange().filter(|wanted| Some(*wanted) != guess)?;
            other.refuse_proposal(twin, &config, rekeyed);
            Some(())
        };
        self.at_twin(sa, wants_another).flatten().is_some()
    }

    /// Asks for a further child, or for one in place of `old`.
    pub(in crate::vici::sa) fn ask_for_child(
        &mut self,
        sa: &IkeSa,
        config: &ChildConfig,
        old: Option<&ChildSa>,
    ) -> Verdict {
        let datagram = sa.child_datagram(config, "");
        self.at_twin(sa, |other, twin| other.take_request(twin, &datagram));
        let verdict =
            self.make_offer(sa, &Offer { with_key_exchange: true, ..sa.offer(config, old) });
        self.at_twin(sa, |other, twin| other.send_response(twin, &datagram));
        self.narrow_again(sa, config, verdict)
    }

    fn narrow(
        &mut self,
        sa: &IkeSa,
        config: &ChildConfig,
        supplied: &Selectors,
    ) -> Option<Selectors> {
        for _ in 0..sa.count_narrowed(config, supplied) {
            self.alert(sa, Alert::TsNarrowed);
        }
        let narrowed = sa.narrow(config, supplied);
        if narrowed.is_none() {
            self.cannot_negotiate(
                sa,
                format_args!("more than {MOST_OVERLAPS} overlaps of selectors"),
            );
        }
        narrowed.filter(|sides| sides.iter().all(|side| !side.is_empty()))
    }

    /// The responder's selectors may be wider than those of an initiator with a virtual IP.
    pub(in crate::vici::sa) fn narrow_again(
        &mut self,
        sa: &IkeSa,
        config: &ChildConfig,
        verdict: Verdict,
    ) -> Verdict {
        let mut terms = verdict?;
        let Some(selectors) = self.narrow(sa, config, &terms.selectors) else {
            self.at_twin(sa, |other, twin| {
                let made =
                    twin.children.iter().find(|child| child.spis[LOCAL] == terms.spis[REMOTE]);
                if let Some(id) = made.map(|child| child.id) {
                    other.take_child_deletion(twin, id);
                }
            });
            return Err(NO_SELECTORS);
        };
        terms.selectors = selectors;
        Ok(terms)
    }

    /// Installs the child that fits an offer, and gives its terms as the initiator sees them.
    fn answer_offer(&mut self, sa: &mut IkeSa, offer: &Offer<'_>) -> Verdict {
        sa.work.listed[REMOTE] = if sa.version == 1 { "QUICK_MODE" } else { "CHILD_CREATE" };
        let old = offer.rekeyed_in(sa).cloned();
        let verdict = self.terms_for(sa, offer, old.as_ref());
        let (config, terms) = verdict.inspect_err(|&notify| self.do_without_child(sa, notify))?;
        let plan = self.plan_answer(&config, old.as_ref().or(sa.rekeyed_by(&config, &terms)));
        match old {
            Some(old) => self.answer_child_rekey(sa, &old, &plan, terms.clone()),
            None => {
                sa.work.listed[REMOTE] = Task::CreateChild(plan.clone()).name(sa.version);
                self.settle_child(sa, plan, Ok(terms.clone()));
            }
        }
        sa.work.listed[REMOTE] = "";
        Ok(Terms { selectors: sa.send(terms.selectors), spis: mirrored(terms.spis), ..terms })
    }

    fn child_for(
        &self,
        sa: &IkeSa,
        offer: &Offer<'_>,
        rekeyed: Option<&ChildSa>,
    ) -> Option<Arc<ChildConfig>> {
        let children = self.state.connections.children_of(&sa.config);
        let config =
            rekeyed.map(|old| &old.config).or_else(|| sa.best_child(children, &offer.selectors))?;
        // IKEv1 does not fall back on tunnel mode.
        let fits = sa.version == 2 || config.mode == offer.config.mode;
        (fits && self.attitude(sa) != Answer::RejectsSelectors).then(|| Arc::clone(config))
    }

    fn proposal_for(
        &self,
        sa: &IkeSa,
        config: &ChildConfig,
        offer: &Offer<'_>,
    ) -> Option<Proposal> {
        let selection = self.selection(sa.version, offer.with_key_exchange);
        let is_willing =
            self.attitude(sa) != Answer::RejectsChildProposal && sa.check_room_for(config).is_ok();
        let proposal = selection.choose(&config.proposals, &offer.config.proposals);
        proposal.filter(|it| is_willing && it.can_run(selection.release))
    }

    /// A child that is numbered and then given up fails any `initiate` that waits on this SA.
    fn waste_child(&mut self, sa: &IkeSa, config: &Arc<ChildConfig>, old: Option<&ChildSa>) {
        self.plan_answer(config, old);
        self.report_failed(sa.id, true);
    }

    /// Some releases number a child before they look at its proposals.
    fn refuse_proposal(&mut self, sa: &IkeSa, config: &Arc<ChildConfig>, old: Option<&ChildSa>) {
        if sa.version == 2 && self.state.release.numbers_child_early {
            self.waste_child(sa, config, old);
        }
    }

    fn terms_for(
        &mut self,
        sa: &IkeSa,
        offer: &Offer<'_>,
        rekeyed: Option<&ChildSa>,
    ) -> Result<(Arc<ChildConfig>, Terms), Notify> {
        let config = self.child_for(sa, offer, rekeyed).ok_or(NO_SELECTORS)?;
        self.check_modelled(&sa.config, Some(&config)).map_err(|_| NO_PROPOSAL)?;
        let Some(proposal) = self.proposal_for(sa, &config, offer) else {
            self.refuse_proposal(sa, &config, rekeyed);
            return Err(NO_PROPOSAL);
        };
        let again = rekeyed.map(|old| self.plan_rekeying(sa, old));
        let allowed = again.as_ref().map_or(&*config, Plan::asked);
        let Some(selectors) = self.narrow(sa, allowed, &offer.selectors) else {
            // By now IKEv2 has given the child an id.
            if sa.version == 2 {
                self.waste_child(sa, &config, rekeyed);
            }
            return Err(NO_SELECTORS);
        };
        let has_exchange = |it: &Proposal| it.key_exchange().is_some();
        let terms = Terms {
            is_exchange_ignored: offer.with_key_exchange
                && offer.config.proposals.first().is_some_and(has_exchange)
                && !has_exchange(&proposal),
            proposal,
            mode: sa.agreed_mode(&config, offer, &selectors),
            selectors,
            compresses: config.compresses && offer.config.compresses,
            spis: self.child_spis(),
        };
        Ok((config, terms))
    }
}
