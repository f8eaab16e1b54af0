//! What a responder does once it has heard the initiator: it brings the SA up, or ends it.

use super::proof::Failure;
use crate::vici::config::{REMOTE, Unique};
use crate::vici::model::Daemon;
use crate::vici::sa::IkeSa;
use crate::vici::sa::child::{NO_ADDRESS, NO_SELECTORS, Notify};
use crate::vici::sa::exchange::Datagram;
use crate::vici::state::Exchange;

/// Unlike the other refusals of a child, it ends the IKE SA.
pub(super) const NOT_CHILDLESS: Notify = Notify { payload: "N(INVAL_SYN)", name: "INVALID_SYNTAX" };
const ADDRESS_REQUIRED: Notify = Notify { payload: "N(FAIL_CP_REQ)", name: "FAILED_CP_REQUIRED" };

impl Daemon<'_> {
    /// Brings the SA up once all rounds are over. Gives the refusal that any child would get.
    pub(super) fn end_hearing(
        &mut self,
        sa: &mut IkeSa,
        initiator: &IkeSa,
        is_first_contact: bool,
    ) -> Result<Option<Notify>, Failure> {
        if sa.version == 1 {
            if !is_first_contact || sa.config.unique == Unique::Keep {
                self.settle_duplicates(sa, false)?;
            }
            sa.accept_proof(false);
            self.establish(sa);
            // IKEv1 drops what the peer has forgotten only once the SA is up.
            if is_first_contact {
                self.settle_duplicates(sa, true)?;
            }
            self.take_over_from_replaced(sa);
            return Ok(None);
        }
        self.settle_duplicates(sa, is_first_contact)?;
        let wishes = initiator.wished_addresses();
        self.lease_addresses(sa, wishes);
        let has_child = initiator.offered_child().is_some();
        let refusal = match (wishes.is_empty(), sa.config.pools().next()) {
            (true, Some(_)) => Some(ADDRESS_REQUIRED),
            (false, _) if sa.virtual_ips[REMOTE].is_empty() => Some(NO_ADDRESS),
            _ => None,
        };
        let is_child_unwanted = sa.config.insists_on_childless && has_child;
        self.finish_as_responder(sa, has_child, refusal.is_some());
        if let Some((plan, notify)) = initiator.offered_child().zip(refusal) {
            // A child is looked for first.
            let children = self.state.connections.children_of(&sa.config);
            let offer = initiator.offer(plan.asked(), None);
            let fits = sa.best_child(children, &offer.selectors).is_some();
            let notify = if fits { notify } else { NO_SELECTORS };
            self.do_without_child(sa, notify);
        }
        Ok(if is_child_unwanted { Some(NOT_CHILDLESS) } else { refusal })
    }

    /// Ends an SA whose peer is turned away.
    pub(super) fn turn_away(&mut self, sa: &mut IkeSa, failure: Failure) {
        match failure {
            Failure::Refused(alert, line) => {
                self.detail(sa, line);
                // What is refused once the SA is up is no failure of authentication.
                if sa.is_connecting() {
                    self.alert(sa, alert);
                }
            }
            Failure::Unsupported(what) => self.cannot_negotiate(sa, what),
        }
        sa.prepare_refusal();
        self.announce(sa, false);
        self.send_response(sa, &Datagram::new(Exchange::Auth, "N(AUTH_FAILED)"));
        self.destroy(sa);
    }
}
