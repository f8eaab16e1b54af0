//! The event `alert`, which newer releases raise when something goes wrong with an SA.

use std::time::Duration;

use super::IkeSa;
use crate::vici::model::Daemon;
use crate::vici::wire::Message;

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
    UniqueReplace,
    UniqueKeep,
    KeepOnChildSaFailure,
    VipFailure,
    IkeSaExpired,
    CertExpired,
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
    /// In a release without the event, nobody can have registered for it.
    pub(super) fn alert(&mut self, sa: &IkeSa, alert: Alert) {
        let now = self.cx.now();
        self.emit("alert", || sa.alert_event(alert, now));
    }
}
