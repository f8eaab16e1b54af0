//! The event `alert`, which newer releases raise when something goes wrong with an SA.

use std::time::Duration;

use super::IkeSa;
use crate::vici::model::Daemon;
use crate::vici::wire::Message;

const LATE_RESPONSE: &str = "the seed says whether an SA's last response comes after its end and raises the alert \
    `invalid-ike-spi`; in charon they race";

/// Those of charon's alerts that have a cause in the emulator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Alert {
    LocalAuthFailed,
    PeerAuthFailed,
    PeerAddrFailed,
    PeerInitUnreachable,
    RetransmitSend,
    RetransmitSendCleared,
    RetransmitSendTimeout,
    HalfOpenTimeout,
    ProposalMismatchIke,
    ProposalMismatchChild,
    TsMismatch,
    TsNarrowed,
    UniqueReplace,
    UniqueKeep,
    KeepOnChildSaFailure,
    VipFailure,
    IkeSaExpired,
    CertExpired,
    CertValidationFailed,
    CertNoIssuer,
    CertUntrustedRoot,
}

impl Alert {
    /// Such as `ts-mismatch`.
    fn name(self) -> String {
        let mut name = String::new();
        for letter in format!("{self:?}").chars() {
            if letter.is_ascii_uppercase() && !name.is_empty() {
                name.push('-');
            }
            name.push(letter.to_ascii_lowercase());
        }
        name
    }
}

impl IkeSa {
    pub(super) fn alert_event(&self, alert: Alert, now: Duration) -> Message {
        let own = Message::new().section(self.name(), self.describe(now));
        Message::new().value("type", alert.name()).section("ike-sa", own)
    }
}

impl Daemon<'_> {
    /// A message has come for an SA that is gone.
    pub(super) fn alert_of_stray_message(&mut self) {
        self.emit("alert", || Message::new().value("type", "invalid-ike-spi"));
    }

    /// Draws the outcome of a `race` that only an alert shows, if anybody listens.
    pub(super) fn is_alert_late(&mut self, race: &'static str) -> bool {
        if !self.has_listeners("alert") {
            return false;
        }
        self.cx.assume(race);
        self.cx.rng().chance(1, 2)
    }

    /// The response to an SA's last request races with the end of that SA.
    pub(super) fn miss_last_response(&mut self) {
        if self.is_alert_late(LATE_RESPONSE) {
            self.alert_of_stray_message();
        }
    }

    /// In a release without the event, nobody can have registered for it.
    pub(super) fn alert(&mut self, sa: &IkeSa, alert: Alert) {
        let now = self.cx.now();
        self.emit("alert", || sa.alert_event(alert, now));
    }
}
