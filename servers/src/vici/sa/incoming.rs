//! An SA that the peer opens.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use super::alert::Alert;
use super::child::NO_ADDRESS;
use super::establish::{INIT_REQUEST, INIT_RESPONSE};
use super::exchange::Datagram;
use super::resolve::WILDCARDS;
use super::table::Job;
use super::{ChildSa, IkeSa, IkeState, Plan, Task};
use crate::vici::config::{AuthClass, ChildConfig, Connection, IkeConfig, LOCAL, REMOTE, Unique};
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::profile::Release;
use crate::vici::state::{Exchange, Pool};
use crate::vici::value::{
    Host, Identity, address_bits, address_width, host, range, subnet, with_bits,
};

/// Peers that may come from anywhere are numbered from these addresses.
const ROAMING_IPV4: Ipv4Addr = Ipv4Addr::new(100, 64, 0, 0);
const ROAMING_IPV6: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 1, 0, 0, 0, 0, 0);

/// The host bits of 100.64.0.0/10, and the most that are used of any subnet.
const ROAMING_BITS: u32 = 22;

pub(super) const NO_AGGRESSIVE_SECRET: &str = "Aggressive Mode PSK disabled for security reasons";

type Leasing = fn(&mut Pool, &Identity) -> Option<IpAddr>;

/// The `number`th address that a connection without a fixed peer accepts.
fn roaming_address(config: &IkeConfig, number: u32, release: &Release) -> IpAddr {
    // Each gives the first address, and the offset of the last from it.
    let of_subnet = |(start, prefix): (IpAddr, i32)| {
        let hosts = address_width(start).saturating_sub(prefix.max(0) as u32).min(ROAMING_BITS);
        (start, (1_u128 << hosts) - 1)
    };
    let of_range = |(from, to)| (from, address_bits(to).saturating_sub(address_bits(from)));
    let given = config
        .addresses(REMOTE)
        .find_map(|text| range(text).map(of_range).or(subnet(text, release).map(of_subnet)));
    let is_v6 = config
        .addresses(LOCAL)
        .chain(config.addresses(REMOTE))
        .filter_map(host)
        .any(|ip| ip.is_ipv6());
    let usual =
        (if is_v6 { ROAMING_IPV6.into() } else { ROAMING_IPV4.into() }, (1 << ROAMING_BITS) - 1);
    let (start, last) = given.filter(|(start, _)| !start.is_unspecified()).unwrap_or(usual);
    with_bits(start, address_bits(start).wrapping_add(u128::from(number) % last.saturating_add(1)))
}

impl Daemon<'_> {
    /// The peer brings up an IKE SA and each child that is no mere policy. Gives the SA's id.
    ///
    /// A `seeded` SA needs no credentials.
    pub(crate) fn admit(
        &mut self,
        connection: &Connection,
        is_seeded: bool,
    ) -> Result<u32, String> {
        let config = &connection.ike;
        let (release, version) = (self.state.release, config.version);
        if !release.ike_versions.contains(&version) {
            return Err(format!("there is no IKE version {version} in charon {}", release.version));
        }
        let children: Vec<_> =
            connection.children.iter().filter(|child| !child.is_shunt()).collect();
        if !is_seeded {
            self.check_modelled(config, None)?;
            children.iter().try_for_each(|child| self.check_modelled(config, Some(child)))?;
        }
        let mut sa = self.state.sas.create(config, false);
        let chosen = self.state.peers.of(&config.name).address;
        let remote = chosen
            .or(self.resolve_remote(config))
            .unwrap_or_else(|| roaming_address(config, sa.id, self.state.release));
        sa.hosts[LOCAL].set_ip(self.state.local_address(config, remote));
        sa.hosts[REMOTE].set_ip(remote);
        let outcome = self
            .answer_init(&mut sa, is_seeded)
            .and_then(|()| self.answer_auth(&mut sa, &children, is_seeded));
        if let Err(why) = &outcome {
            self.abort::<()>(&mut sa, why);
        }
        let id = sa.id;
        self.state.sas.put_back(sa);
        outcome.map(|()| id)
    }

    /// `id` is that of the SA which the peer opens, and `sa` itself unless it is a rekeying.
    pub(super) fn log_opening(&mut self, sa: &IkeSa, id: u32) {
        let peer = Host(sa.hosts[REMOTE].ip());
        match self.state.release.names_opened_sa {
            true => {
                self.headline(sa, format_args!("{peer} is initiating IKE_SA {}[{id}]", sa.name()))
            }
            false => self.headline(sa, format_args!("{peer} is initiating an IKE_SA")),
        }
    }

    fn answer_init(&mut self, sa: &mut IkeSa, is_seeded: bool) -> Result<(), String> {
        let own = sa.hosts[LOCAL].ip();
        if !is_seeded && !self.state.may_have(own) {
            return Err(format!("the option `addresses` has none that fits {}", Host(own)));
        }
        sa.state = IkeState::Connecting;
        sa.spis = [0; 2].map(|_| self.cx.rng().next_u64().max(1));
        self.take_request(sa, &Datagram::new(Exchange::Init, INIT_REQUEST));
        self.log_opening(sa, sa.id);
        let Some(proposal) = self.ike_proposal(sa) else {
            sa.consider_opening();
            self.alert(sa, Alert::ProposalMismatchIke);
            return Err("received proposals unacceptable".into());
        };
        self.say(sa, "CFG", 1, format_args!("selected proposal: {proposal}"));
        sa.proposal = Some(proposal);
        self.detect_nat(sa, false);
        self.send_response(sa, &Datagram::new(Exchange::Init, INIT_RESPONSE));
        sa.await_proof();
        self.update_hosts(sa, sa.floated_hosts());
        Ok(())
    }

    fn answer_auth(
        &mut self,
        sa: &mut IkeSa,
        children: &[&Arc<ChildConfig>],
        is_seeded: bool,
    ) -> Result<(), String> {
        let offer = if children.is_empty() { "" } else { "SA TSi TSr" };
        let payloads = format!("IDi N(INIT_CONTACT) IDr {}", sa.auth_payloads(true, offer));
        self.take_request(sa, &Datagram::new(Exchange::Auth, payloads));
        self.name_ends(sa);
        self.name_peer(sa);
        self.say(sa, "CFG", 1, format_args!("looking for peer configs matching {}", sa.ends()));
        let config = Arc::clone(&sa.config);
        self.state.sas.name(sa, &config);
        self.say(sa, "CFG", 1, format_args!("selected peer config '{}'", sa.name()));
        if !is_seeded && let Err((alert, why)) = self.authenticate(sa) {
            sa.see_initiators_proof();
            self.alert(sa, alert);
            self.announce(sa, false);
            self.send_response(sa, &Datagram::new(Exchange::Auth, "N(AUTH_FAILED)"));
            return Err(why);
        }
        // IKEv1 hands out addresses once the SA is up.
        if sa.version == 1 {
            sa.accept_proof(false);
            self.establish(sa);
        }
        let has_address = self.lease_addresses(sa, &WILDCARDS);
        if is_seeded && !has_address {
            return Err(format!("the pools of {} have no free address", sa.name()));
        }
        if sa.version == 2 {
            self.finish_as_responder(sa, !children.is_empty(), !has_address);
            if !has_address && !children.is_empty() {
                self.do_without_child(sa, NO_ADDRESS);
            }
        }
        let children = if has_address { children } else { &[] };
        if let Some(first) = children.first() {
            self.answer_child(sa, first, sa.version == 1);
        }
        let payloads = format!(
            "IDr {}",
            sa.auth_payloads(false, if has_address { offer } else { NO_ADDRESS.payload })
        );
        self.send_response(sa, &Datagram::new(Exchange::Auth, payloads));
        for child in children.iter().skip(1) {
            let datagram = sa.child_datagram(child, "");
            self.take_request(sa, &datagram);
            self.answer_child(sa, child, true);
            self.send_response(sa, &datagram);
        }
        Ok(())
    }

    /// Establishes an IKEv2 SA, and turns to its first child.
    pub(super) fn finish_as_responder(
        &mut self,
        sa: &mut IkeSa,
        has_child: bool,
        lacks_address: bool,
    ) {
        if lacks_address {
            sa.consider_addresses(has_child);
            self.alert(sa, Alert::VipFailure);
        }
        sa.accept_proof(has_child);
        self.establish(sa);
        sa.work.listed[REMOTE] = if has_child { "CHILD_CREATE" } else { "" };
    }

    fn authenticate(&mut self, sa: &mut IkeSa) -> Result<(), (Alert, String)> {
        self.believe_peer(sa).map_err(|why| (Alert::PeerAuthFailed, why))?;
        let proven = self.prove_self(sa).and_then(|()| self.oblige(sa));
        proven.map_err(|why| (Alert::LocalAuthFailed, why))?;
        self.replace_duplicates(sa);
        Ok(())
    }

    fn believe_peer(&mut self, sa: &mut IkeSa) -> Result<(), String> {
        if self.answer_of(sa) == Answer::RejectsKey {
            return Err(format!("authentication of '{}' failed", sa.identities[REMOTE]));
        }
        if sa.version == 1 {
            match sa.config.ikev1_method() {
                None => return Err("no matching peer config found".into()),
                Some(AuthClass::SharedKey) if sa.config.is_aggressive => {
                    return Err(NO_AGGRESSIVE_SECRET.into());
                }
                Some(_) => {}
            }
        }
        sa.has_ppk = self.has_ppk_for_peer(sa);
        if sa.version == 2 && sa.config.requires_ppk && !sa.has_ppk {
            return Err("PPK required but none is available".into());
        }
        self.verify_peer(sa)?;
        if sa.version == 2 && sa.config.has_mobike {
            self.detail(sa, "peer supports MOBIKE");
        }
        Ok(())
    }

    fn replace_duplicates(&mut self, sa: &IkeSa) {
        if sa.config.unique == Unique::Replace {
            let twins = self.state.sas.like(&sa.config).filter(|other| other.user() == sa.user());
            let jobs: Vec<_> = twins.map(|twin| Job::Close(twin.id)).collect();
            for job in jobs {
                self.alert(sa, Alert::UniqueReplace);
                self.state.sas.jobs.push_back(job);
            }
        }
    }

    /// Numbers a child that the peer asks for, perhaps in the place of `old`.
    pub(super) fn plan_answer(&mut self, config: &Arc<ChildConfig>, old: Option<&ChildSa>) -> Plan {
        let mut plan = Plan::replacing(config, old);
        plan.number(&mut self.state.sas);
        plan
    }

    fn answer_child(&mut self, sa: &mut IkeSa, config: &Arc<ChildConfig>, with_key_exchange: bool) {
        let plan = self.plan_answer(config, None);
        sa.work.listed[REMOTE] = Task::CreateChild(plan.clone()).name(sa.version);
        match self.obliging_terms(sa, config, with_key_exchange) {
            Ok(terms) => self.settle_child(sa, plan, Ok(terms)),
            Err(notify) => self.do_without_child(sa, notify),
        }
    }

    /// Leases an address of the family of each wish. False if the pools give none.
    pub(super) fn lease_addresses(&mut self, sa: &mut IkeSa, wishes: &[IpAddr]) -> bool {
        let (config, user) = (Arc::clone(&sa.config), sa.user().clone());
        // Each way is tried in all pools before the next one is.
        let ways: [(Leasing, &str); 3] = [
            (Pool::renew, "reassigning offline lease to"),
            (Pool::lease_new, "assigning new lease to"),
            (Pool::reassign, "reassigning existing offline lease to"),
        ];
        for &wish in wishes {
            if let Some(address) = self.share_address(sa, wish) {
                sa.virtual_ips[REMOTE].push(address);
                continue;
            }
            let pools = &mut self.state.pools;
            let mut attempts =
                ways.into_iter().flat_map(|way| config.pools().map(move |name| (way, name)));
            let Some((address, how)) = attempts.find_map(|((lease, how), name)| {
                let pool =
                    pools.get_mut(name).filter(|pool| pool.base.is_ipv4() == wish.is_ipv4())?;
                Some((lease(pool, &user)?, how))
            }) else {
                continue;
            };
            self.detail(sa, format_args!("peer requested virtual IP {}", Host(wish)));
            self.say(sa, "CFG", 1, format_args!("{how} '{user}'"));
            self.detail(
                sa,
                format_args!("assigning virtual IP {} to peer '{user}'", Host(address)),
            );
            sa.virtual_ips[REMOTE].push(address);
        }
        let is_served = config.pools().next().is_none() || !sa.virtual_ips[REMOTE].is_empty();
        if !is_served {
            self.detail(sa, "no virtual IP found, sending INTERNAL_ADDRESS_FAILURE");
        }
        is_served
    }
}
