//! Virtual IPs in IKEv1, which either end asks for once the SA is up.

use std::net::IpAddr;

use crate::vici::config::REMOTE;
use crate::vici::model::Daemon;
use crate::vici::sa::{IkeSa, Task};

impl IkeSa {
    /// An end with a pool starts no quick mode until it has handed out an address.
    pub(in crate::vici::sa) fn holds_back(&self, task: &Task) -> bool {
        matches!(task, Task::CreateChild(_) | Task::RekeyChild(_))
            && self.version == 1
            && self.twin.is_some()
            && self.config.pools().next().is_some()
            && self.virtual_ips[REMOTE].is_empty()
    }
}

impl Daemon<'_> {
    /// Runs in the initiator, for both ends.
    pub(in crate::vici::sa) fn configure_modes(&mut self, sa: &mut IkeSa) {
        let wishes = sa.config.virtual_ips.clone();
        if !wishes.is_empty() {
            let given = self.at_twin(sa, |other, twin| other.hand_out(twin, &wishes));
            self.take_virtual_ips(sa, &given.unwrap_or_default());
        }
        let wishes = self.at_twin(sa, |_, twin| twin.config.virtual_ips.clone());
        if let Some(wishes) = wishes.filter(|it| !it.is_empty()) {
            let given = self.hand_out(sa, &wishes);
            self.at_twin(sa, |other, twin| other.take_virtual_ips(twin, &given));
        }
    }

    /// An address that has come over from a replaced SA is given again.
    fn hand_out(&mut self, sa: &mut IkeSa, wishes: &[IpAddr]) -> Vec<IpAddr> {
        let has = |is_v4: bool| sa.virtual_ips[REMOTE].iter().any(|it| it.is_ipv4() == is_v4);
        let open: Vec<_> = wishes.iter().map(IpAddr::is_ipv4).filter(|&it| !has(it)).collect();
        self.lease_addresses(sa, open);
        sa.virtual_ips[REMOTE].clone()
    }
}
