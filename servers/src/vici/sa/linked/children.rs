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

    /// Asks for a further child, or for one in place of `old`.
    pub(in crate::vici::sa) fn ask_for_child(
        &mut self,
        sa: &IkeSa,
        config: &ChildConfig,
        old: Option<&ChildSa>,
        guess: Option<&'static str>,
    ) -> Verdict {
        let datagram = sa.child_datagram(config, "");
        self.at_twin(sa, |other, twin| other.take_request(twin, &datagram));
        let verdict =
            self.make_offer(sa, &Offer { with_key_exchange: true, guess, ..sa.offer(config, old) });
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
        let old = offer
            .replaces
            .filter(|_| sa.version == 2)
            .and_then(|theirs| sa.twin_of(theirs))
            .cloned();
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
        Ok(Terms { selectors: mirrored(terms.selectors), spis: mirrored(terms.spis), ..terms })
    }

    fn terms_for(
        &mut self,
        sa: &IkeSa,
        offer: &Offer<'_>,
        rekeyed: Option<&ChildSa>,
    ) -> Result<(Arc<ChildConfig>, Terms), Notify> {
        let children = self.state.connections.children_of(&sa.config);
        let config =
            rekeyed.map(|old| &old.config).or_else(|| sa.best_child(children, &offer.selectors));
        // IKEv1 does not fall back on tunnel mode.
        let config = config.filter(|own| sa.version == 2 || own.mode == offer.config.mode);
        let config = Arc::clone(
            config.filter(|_| self.attitude(sa) != Answer::RejectsSelectors).ok_or(NO_SELECTORS)?,
        );
        self.check_modelled(&sa.config, Some(&config)).map_err(|_| NO_PROPOSAL)?;
        let selection = self.selection(sa.version, offer.with_key_exchange);
        let is_willing =
            self.attitude(sa) != Answer::RejectsChildProposal && sa.check_room_for(&config).is_ok();
        let proposal = selection.choose(&config.proposals, &offer.config.proposals);
        let proposal = proposal.filter(|it| is_willing && it.can_run(selection.release));
        // A release that numbers a child before it looks at the proposals may do so in vain.
        let numbers_early = sa.version == 2 && self.state.release.numbers_child_early;
        let Some(proposal) = proposal else {
            if numbers_early {
                self.plan_answer(&config, rekeyed);
            }
            return Err(NO_PROPOSAL);
        };
        let again = rekeyed.map(|old| self.plan_again(sa, old));
        let allowed = again.as_ref().map_or(&*config, Plan::asked);
        let Some(selectors) = self.narrow(sa, allowed, &offer.selectors) else {
            // By now IKEv2 has given the child an id.
            if sa.version == 2 {
                self.plan_answer(&config, rekeyed);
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
        if numbers_early && terms.belies(offer.guess) {
            self.plan_answer(&config, rekeyed);
        }
        Ok((config, terms))
    }
}
