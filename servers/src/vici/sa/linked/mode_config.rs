//! Virtual IPs in IKEv1, which either end asks for once the SA is up.

use std::net::IpAddr;

use super::duplicates::grants;
use crate::vici::config::{LOCAL, REMOTE};
use crate::vici::model::Daemon;
use crate::vici::sa::{IkeSa, IkeState, Task};

impl IkeSa {
    /// Quick mode waits while the SA is being renewed, and until an end with a pool has handed out
    /// an address.
    pub(in crate::vici::sa) fn holds_back(&self, task: &Task) -> bool {
        let awaits_request = self.twin.is_some()
            && self.config.pools().next().is_some()
            && self.virtual_ips[REMOTE].is_empty();
        matches!(task, Task::CreateChild(_) | Task::RekeyChild(_))
            && self.version == 1
            && (awaits_request || self.state == IkeState::Rekeying)
    }

    /// An SA that follows another asks for the addresses that it has already.
    pub(super) fn wished_addresses(&self) -> &[IpAddr] {
        match &self.virtual_ips[LOCAL][..] {
            [] => &self.config.virtual_ips,
            held => held,
        }
    }
}

impl Daemon<'_> {
    /// Runs in the initiator, for both ends.
    pub(in crate::vici::sa) fn configure_modes(&mut self, sa: &mut IkeSa) {
        let wishes = sa.wished_addresses().to_vec();
        if !wishes.is_empty() {
            let given = self.at_twin(sa, |other, twin| other.hand_out(twin, &wishes));
            self.take_virtual_ips(sa, &given.unwrap_or_default());
        }
        let wishes = self.at_twin(sa, |_, twin| twin.wished_addresses().to_vec());
        if let Some(wishes) = wishes.filter(|it| !it.is_empty()) {
            let given = self.hand_out(sa, &wishes);
            self.at_twin(sa, |other, twin| other.take_virtual_ips(twin, &given));
        }
    }

    /// An address that has come over from a replaced SA is given again, or else released.
    fn hand_out(&mut self, sa: &mut IkeSa, wishes: &[IpAddr]) -> Vec<IpAddr> {
        let (kept, unwanted): (Vec<_>, _) = std::mem::take(&mut sa.virtual_ips[REMOTE])
            .into_iter()
            .partition(|&held| wishes.iter().any(|&wish| grants(held, wish)));
        let is_open = |wish: &IpAddr| !kept.iter().any(|&held| grants(held, *wish));
        let open: Vec<_> = wishes.iter().copied().filter(is_open).collect();
        sa.virtual_ips[REMOTE] = kept;
        self.lease_addresses(sa, &open);
        self.release_leases(sa, unwanted);
        sa.virtual_ips[REMOTE].clone()
    }
}
