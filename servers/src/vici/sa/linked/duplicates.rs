//! What a new SA means for those that the same peer has already.

use std::net::IpAddr;

use super::proof::Failure;
use crate::vici::config::{LOCAL, REMOTE, Unique};
use crate::vici::model::Daemon;
use crate::vici::sa::alert::Alert;
use crate::vici::sa::table::Job;
use crate::vici::sa::{IkeSa, IkeState};

pub(super) fn grants(address: IpAddr, wish: IpAddr) -> bool {
    address == wish || wish.is_unspecified() && address.is_ipv4() == wish.is_ipv4()
}

impl Daemon<'_> {
    /// The SAs between the same identities that are up or have been, the oldest first.
    pub(super) fn duplicates_of(&self, sa: &IkeSa) -> Vec<u32> {
        let is_duplicate = |other: &&IkeSa| {
            !other.is_connecting()
                && other.identities[LOCAL].is_same_as(&sa.identities[LOCAL])
                && other.user().is_same_as(sa.user())
        };
        self.state.sas.all().filter(is_duplicate).map(|other| other.id).collect()
    }

    /// Applies the option `unique`.
    pub(super) fn settle_duplicates(
        &mut self,
        sa: &mut IkeSa,
        is_first_contact: bool,
    ) -> Result<(), Failure> {
        let policy = sa.config.unique;
        if policy == Unique::Never || policy == Unique::No && !is_first_contact {
            return Ok(());
        }
        for id in self.duplicates_of(sa) {
            let is_kept = self.with_sa(id, |daemon, old| {
                let is_same_host = old.hosts[REMOTE] == sa.hosts[REMOTE];
                let is_rival = matches!(old.state, IkeState::Established | IkeState::Rekeying)
                    && old.config.digest == sa.config.digest;
                if policy == Unique::Replace && !is_first_contact && is_rival {
                    daemon.alert(old, Alert::UniqueReplace);
                }
                match policy {
                    // The peer has said that it holds no other SA, so it is not told.
                    _ if is_first_contact => {
                        daemon.announce(old, false);
                        daemon.destroy(old);
                    }
                    _ if !is_rival => {}
                    Unique::Replace if is_same_host => daemon.supersede(old, sa),
                    Unique::Replace => daemon.state.sas.jobs.push_back(Job::Close(id)),
                    Unique::Keep => return !is_same_host,
                    _ => {}
                }
                false
            });
            if is_kept == Some(true) {
                let line = "cancelling IKE_SA setup due to uniqueness policy";
                return Err(Failure::Refused(Alert::UniqueKeep, line.into()));
            }
        }
        Ok(())
    }

    /// IKEv1 has no word for a renewal, so a responder takes a new SA that is like another for one.
    pub(super) fn take_over_from_replaced(&mut self, sa: &mut IkeSa) {
        for id in self.duplicates_of(sa) {
            let has_taken = self.with_sa(id, |daemon, old| {
                let is_alike = (old.state, old.hosts, old.config.digest)
                    == (IkeState::Established, sa.hosts, sa.config.digest);
                let holds_any = !old.children.is_empty() || !old.virtual_ips[REMOTE].is_empty();
                if is_alike {
                    daemon.supersede(old, sa);
                }
                is_alike && holds_any
            });
            if has_taken == Some(true) {
                return;
            }
        }
    }

    /// A peer that comes again from the same host gets the address that it still has, unless it
    /// asks for another.
    pub(in crate::vici::sa) fn share_address(
        &mut self,
        sa: &IkeSa,
        wish: IpAddr,
    ) -> Option<IpAddr> {
        sa.twin?;
        let is_same_peer =
            |it: &&IkeSa| it.user() == sa.user() && it.hosts[REMOTE] == sa.hosts[REMOTE];
        let mut held =
            self.state.sas.all().filter(is_same_peer).flat_map(|it| &it.virtual_ips[REMOTE]);
        let address = *held.find(|&&address| grants(address, wish))?;
        sa.config.pools().find_map(|name| self.state.pools.get_mut(name)?.share(sa.user(), address))
    }
}
