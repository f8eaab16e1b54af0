//! Bringing up an IKE SA as its initiator.

use std::sync::Arc;
use std::time::Duration;

use super::alert::Alert;
use super::exchange::Datagram;
use super::tasks::OPENING;
use super::{IkeSa, IkeState, Plan, Task};
use crate::vici::config::{AuthClass, ChildConfig, IkeConfig, LOCAL, Proposal, REMOTE};
use crate::vici::model::{Daemon, TEST};
use crate::vici::peer::Answer;
use crate::vici::request::Refusal;
use crate::vici::state::Exchange;
use crate::vici::value::Host;

const IKE_PORT: u16 = 500;
const NAT_PORT: u16 = 4500;

pub(super) const INIT_REQUEST: &str =
    "SA KE No N(NATD_S_IP) N(NATD_D_IP) N(FRAG_SUP) N(HASH_ALG) N(REDIR_SUP)";
pub(super) const INIT_RESPONSE: &str =
    "SA KE No N(NATD_S_IP) N(NATD_D_IP) N(FRAG_SUP) N(HASH_ALG) N(CHDLESS_SUP) N(MULT_AUTH)";

impl IkeSa {
    /// Where the SA moves after its first exchange.
    pub(super) fn floated_hosts(&self) -> [std::net::SocketAddr; 2] {
        // With MOBIKE, charon moves to port 4500 even where there is no NAT.
        let floats = self.has_nat() || self.version == 2 && self.config.has_mobike;
        self.hosts.map(|mut host| {
            if floats && host.port() == IKE_PORT {
                host.set_port(NAT_PORT);
            }
            host
        })
    }

    /// IKEv1 needs its secret before it moves, so an SA that fails for want of one has not moved,
    /// and has not looked for NAT.
    pub(super) fn unfloat(&mut self) {
        if self.config.ikev1_method() == Some(AuthClass::SharedKey) {
            // A renewal has started on the ports of the SA before it.
            if self.predecessor.is_none() {
                for (host, port) in self.hosts.iter_mut().zip(self.config.ports) {
                    host.set_port(port);
                }
            }
            (self.is_peer_behind_nat, self.fakes_nat) = (false, false);
        }
    }

    /// The payloads of an `IKE_AUTH` message that follow the identities.
    pub(super) fn auth_payloads(&self, is_request: bool, child: &str) -> String {
        let vips =
            if self.is_initiator { &self.config.virtual_ips } else { &self.virtual_ips[REMOTE] };
        let kinds: Vec<_> =
            vips.iter().map(|ip| if ip.is_ipv4() { "ADDR" } else { "ADDR6" }).collect();
        let role = if is_request { "CPRQ" } else { "CPRP" };
        let config =
            if kinds.is_empty() { String::new() } else { format!("{role}({})", kinds.join(" ")) };
        let mobike = if self.config.has_mobike { "N(MOBIKE_SUP) N(NO_ADD_ADDR)" } else { "" };
        let notices = if is_request { "N(MULT_AUTH) N(EAP_ONLY) N(MSG_ID_SYN_SUP)" } else { "" };
        // A child's payloads come before the notices, and its refusal after them.
        let (child, refusal) = if child.starts_with("N(") { ("", child) } else { (child, "") };
        let parts = ["AUTH", &config, child, mobike, notices, refusal];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" ")
    }
}

impl Daemon<'_> {
    /// Queues `plan` on an SA that can be reused, or else on a new one. Gives its id, or `None`
    /// for an IKE version that does not exist.
    pub(super) fn sa_for(
        &mut self,
        config: &Arc<IkeConfig>,
        plan: Option<Plan>,
    ) -> Result<Option<u32>, Refusal> {
        self.refuse_unmodelled(config, plan.as_ref().map(|plan| &*plan.config))?;
        let is_usable = |sa: &&IkeSa| {
            sa.is_named && !matches!(sa.state, IkeState::Deleting | IkeState::Rekeyed)
        };
        let Some(reused) = self.state.sas.like(config).rfind(is_usable) else {
            self.state.sas.check_room(1)?;
            let is_spoken = self.state.release.ike_versions.contains(&config.version);
            return Ok(is_spoken.then(|| self.open(config, plan, None)));
        };
        if let Some(plan) = &plan {
            reused.check_room_for(&plan.config)?;
        }
        Ok(self.with_sa(reused.id, |daemon, sa| {
            if let Some(plan) = plan {
                daemon.queue(sa, Task::CreateChild(plan));
            }
            sa.id
        }))
    }

    pub(crate) fn initiate_unwatched(
        &mut self,
        ike: &Arc<IkeConfig>,
        child: &Arc<ChildConfig>,
        reqid: u32,
    ) {
        match self.sa_for(ike, Some(Plan::new(child, reqid))) {
            // On an SA that is up, the child has its id before the next start action runs.
            Ok(Some(id)) if self.state.sas.get(id).is_some_and(|sa| !sa.is_connecting()) => {
                self.with_sa(id, Self::launch);
            }
            Ok(_) => {}
            Err(refusal) => self.unsupported(TEST, refusal.errmsg),
        }
    }

    /// Makes a new SA that will bring up these children, and gives its id.
    pub(super) fn open(
        &mut self,
        config: &Arc<IkeConfig>,
        plans: impl IntoIterator<Item = Plan>,
        predecessor: Option<&IkeSa>,
    ) -> u32 {
        let (mut sa, mut plans) = (self.state.sas.create(config, true), plans.into_iter());
        sa.version = predecessor.map_or(sa.version, |old| old.version);
        if sa.version == 2 {
            // IKEv2 negotiates the first child within `IKE_AUTH`.
            sa.work.first_child = plans.next();
        }
        sa.work.queued = [Task::Init].into_iter().chain(plans.map(Task::CreateChild)).collect();
        if let Some(old) = predecessor {
            sa.hosts[REMOTE].set_ip(old.hosts[REMOTE].ip());
            // A reauthentication goes on where the old SA is. One that was lost starts from scratch.
            if !old.is_gone() {
                sa.hosts = old.hosts;
            }
            sa.virtual_ips[LOCAL].clone_from(&old.virtual_ips[LOCAL]);
            sa.predecessor = Some(old.id).filter(|_| old.state == IkeState::Established);
        }
        let id = sa.id;
        self.drive_later(&sa);
        self.state.sas.put_back(sa);
        id
    }

    pub(super) fn request_init(&mut self, sa: &mut IkeSa) -> Option<Datagram> {
        let remote = self.resolve_hosts(sa)?;
        (sa.state, sa.attempts) = (IkeState::Connecting, sa.attempts.saturating_add(1));
        // The responder's SPI is 0 until it has answered.
        sa.spis = [self.cx.rng().next_u64().max(1), 0];
        sa.work_from(OPENING, "IKE_VENDOR");
        let mode = match sa.version {
            1 if sa.config.is_aggressive => "Aggressive Mode ",
            1 => "Main Mode ",
            _ => "",
        };
        self.headline(sa, format_args!("initiating {mode}IKE_SA {sa} to {}", Host(remote)));
        if sa.version == 1 && sa.config.ikev1_method().is_none() {
            return self.abort(sa, "configuration uses unsupported authentication");
        }
        // The kind of key is part of IKEv1's first message.
        if sa.version == 1 && sa.config.ikev1_method() == Some(AuthClass::PublicKey) {
            let us = sa.own_identity();
            if self.own_certificate(sa, &sa.config.rounds[LOCAL][0], &us).is_none() {
                return self.abort(sa, format_args!("no private key found for '{us}'"));
            }
        }
        let release = self.state.release;
        if let Some(method) =
            sa.config.proposals.first().and_then(|one| one.missing_key_exchange(release))
        {
            return self.abort(
                sa,
                format_args!("configured {} {method} not supported", release.key_exchange_noun),
            );
        }
        Some(Datagram::new(
            Exchange::Init,
            if sa.version == 1 { "SA V V V V V" } else { INIT_REQUEST },
        ))
    }

    /// Ends an SA that the daemon itself cannot go on with.
    pub(super) fn abort<T>(&mut self, sa: &mut IkeSa, why: impl std::fmt::Display) -> Option<T> {
        self.detail(sa, why);
        self.destroy(sa);
        None
    }

    pub(super) fn ike_proposal(&self, sa: &IkeSa) -> Option<Proposal> {
        let mut offered = sa.config.proposals.iter().filter(|one| one.suits(sa.version));
        let picked = offered.find_map(|one| one.pick(true, self.state.release));
        picked.filter(|_| self.answer_of(sa) != Answer::RejectsProposal)
    }

    pub(super) fn detect_nat(&mut self, sa: &mut IkeSa, is_faked_by_peer: bool) {
        // Only the emulated daemon knows of the NAT between it and its peer.
        let daemon = self.other.as_deref().filter(|_| self.state.is_peer).unwrap_or(self.state);
        sa.is_peer_behind_nat = is_faked_by_peer || daemon.peers.of(&sa.config.name).is_behind_nat;
        sa.fakes_nat = sa.config.forces_encapsulation && !sa.is_peer_behind_nat;
        if sa.is_peer_behind_nat {
            self.detail(sa, "remote host is behind NAT");
        } else if sa.fakes_nat {
            self.detail(sa, "faking NAT situation to enforce UDP encapsulation");
        }
    }

    pub(super) fn refused(&mut self, sa: &mut IkeSa, response: Datagram, notify: &str) {
        self.take_response(sa, &response);
        self.detail(sa, format_args!("received {notify} notify error"));
        let has_keys = sa.proposal.is_some();
        self.alert(sa, if has_keys { Alert::LocalAuthFailed } else { Alert::ProposalMismatchIke });
        // charon sends a down event although the SA was never up.
        self.announce(sa, false);
        self.destroy(sa);
    }

    fn open_with_peer(&mut self, sa: &mut IkeSa) -> Result<(Proposal, bool), &'static str> {
        if self.is_linked(sa) {
            return self.open_link(sa);
        }
        let proposal = self.ike_proposal(sa).ok_or("NO_PROPOSAL_CHOSEN")?;
        (sa.spis[1], sa.is_offered_ppk) = (self.cx.rng().next_u64().max(1), true);
        Ok((proposal, false))
    }

    pub(super) fn conclude_init(&mut self, sa: &mut IkeSa) {
        let (proposal, is_nat_faked) = match self.open_with_peer(sa) {
            Ok(opened) => opened,
            Err(notify) => {
                sa.work_from(OPENING, "IKE_INIT");
                // Aggressive mode names the initiator in its first message.
                if sa.version == 1 && sa.config.is_aggressive {
                    sa.identities[LOCAL] = sa.own_identity();
                }
                return self.refused(sa, Datagram::new(Exchange::Init, "N(NO_PROP)"), notify);
            }
        };
        let payloads = if sa.version == 1 { "SA V V V V" } else { INIT_RESPONSE };
        self.take_response(sa, &Datagram::new(Exchange::Init, payloads));
        if sa.version == 1 {
            for vendor in ["XAuth", "DPD", "FRAGMENTATION", "NAT-T (RFC 3947)"] {
                self.detail(sa, format_args!("received {vendor} vendor ID"));
            }
        }
        self.say(sa, "CFG", 1, format_args!("selected proposal: {proposal}"));
        if sa.version == 1 {
            let keys = Datagram::new(Exchange::Init, "KE No NAT-D NAT-D");
            self.send_request(sa, &keys);
            self.take_response(sa, &keys);
        }
        sa.proposal = Some(proposal);
        self.detect_nat(sa, is_nat_faked);
        sa.hosts = sa.floated_hosts();
        sa.work.queued.push_front(Task::Auth);
    }

    pub(super) fn establish(&mut self, sa: &mut IkeSa) {
        self.headline(sa, format_args!("IKE_SA {sa} established between {}", sa.ends()));
        self.start_lifetime(sa);
        self.log_lifetime(sa, sa);
        self.announce(sa, true);
        self.report_established(sa.id, false);
    }

    /// `limit` less a random part of `jitter`, and never 0 unless it is no limit at all.
    pub(super) fn jittered(&mut self, limit: u64, jitter: u64) -> u64 {
        let less = self.cx.rng().next_u64() % jitter.min(limit).saturating_add(1);
        if limit == 0 { 0 } else { (limit - less).max(1) }
    }

    /// The time after that many seconds, or `None` for 0.
    pub(super) fn after(&self, seconds: u64) -> Option<Duration> {
        (seconds != 0).then(|| self.cx.now().saturating_add(Duration::from_secs(seconds)))
    }

    pub(super) fn start_lifetime(&mut self, sa: &mut IkeSa) {
        let config = Arc::clone(&sa.config);
        let [rekey, reauth] = [config.rekey_time, config.reauth_time]
            .map(|time| self.jittered(time.into(), config.jitter.into()));
        // A rekeying does not put off the reauthentication.
        (sa.rekey_at, sa.reauth_at) = (self.after(rekey), sa.reauth_at.or(self.after(reauth)));
        if sa.is_initiator && sa.is_connecting() {
            self.take_auth_lifetime(sa);
        }
        let soonest = sa.rekey_at.into_iter().chain(sa.reauth_at).min();
        sa.expires_at = soonest.map(|time| time + Duration::from_secs(config.over_time.into()));
        (sa.state, sa.established_at, sa.heard_at) =
            (IkeState::Established, self.cx.now(), self.cx.now());
    }

    /// Logs the lifetime of `sa` in the name of `speaker`.
    pub(super) fn log_lifetime(&mut self, speaker: &IkeSa, sa: &IkeSa) {
        let lines = [
            ("scheduling rekeying in", sa.rekey_at),
            ("scheduling reauthentication in", sa.reauth_at),
            ("maximum IKE_SA lifetime", sa.expires_at),
        ];
        for (text, time) in lines {
            if let Some(left) = time.map(|time| time.saturating_sub(self.cx.now())) {
                self.detail(speaker, format_args!("{text} {}s", left.as_secs()));
            }
        }
    }
}
