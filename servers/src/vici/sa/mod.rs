//! The life of IKE and child SAs against a simulated peer.
//!
//! Each [`Task`] has two halves: one makes its request, the other takes the response. With a peer
//! that answers, both run at once. With a silent one the request stays in flight and is repeated.

mod alert;
mod authenticate;
mod changes;
mod child;
mod child_delete;
mod child_rekey;
mod describe;
mod establish;
mod exchange;
mod incoming;
mod linked;
mod obstacle;
mod plan;
mod reception;
mod reload;
mod renew;
mod resolve;
mod room;
mod sample;
mod sparse;
mod table;
mod tasks;
mod timer;
mod wait;

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

pub(super) use self::describe::state_name;
use self::exchange::Flight;
use self::plan::Plan;
pub(super) use self::plan::either;
pub(super) use self::sample::stock_connection;
use self::sparse::{Blank, Sparse};
pub(super) use self::table::{Sas, Target};
pub(super) use self::wait::{Patience, Waits};
use super::Traffic;
use super::config::{ChildConfig, IkeConfig, LOCAL, Mode, Proposal, REMOTE};
use super::state::ReqidKey;
use super::value::Identity;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IkeState {
    Created,
    Connecting,
    Established,
    Rekeying,
    Rekeyed,
    Deleting,
    Destroying,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ChildState {
    Installed,
    Rekeying,
    Rekeyed,
    Deleting,
    Deleted,
}

/// Something that the daemon asks of the peer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Task {
    Init,
    Auth,
    CreateChild(Plan),
    RekeyChild(u32),
    DeleteChild(u32),
    RekeyIke,
    /// Deletes the SA, and then starts it anew.
    Reauthenticate,
    DeleteIke,
    CheckLiveness,
    Redirect,
}

impl Task {
    /// The child that it is to make.
    fn plan(&self) -> Option<&Plan> {
        match self {
            Self::CreateChild(plan) => Some(plan),
            _ => None,
        }
    }

    fn name(&self, version: u32) -> &'static str {
        match (self, version) {
            (Self::Init | Self::Auth, _) => "IKE_INIT",
            (Self::CreateChild(_) | Self::RekeyChild(_), 1) => "QUICK_MODE",
            (Self::CreateChild(_), _) => "CHILD_CREATE",
            (Self::RekeyChild(_), _) => "CHILD_REKEY",
            (Self::DeleteChild(_), 1) => "QUICK_DELETE",
            (Self::DeleteChild(_), _) => "CHILD_DELETE",
            (Self::RekeyIke, _) => "IKE_REKEY",
            (Self::Reauthenticate, _) => "IKE_REAUTH",
            (Self::DeleteIke, 1) => "ISAKMP_DELETE",
            (Self::DeleteIke, _) => "IKE_DELETE",
            (Self::CheckLiveness, 1) => "ISAKMP_DPD",
            (Self::CheckLiveness, _) => "IKE_DPD",
            (Self::Redirect, _) => "IKE_REDIRECT",
        }
    }
}

/// Pairs hold the inbound direction at `LOCAL`, and the outbound one at `REMOTE`.
#[derive(Clone, Debug)]
pub(super) struct ChildSa {
    pub(super) id: u32,
    pub(super) config: Arc<ChildConfig>,
    pub(super) state: ChildState,
    pub(super) reqid: u32,
    pub(super) key: Arc<ReqidKey>,
    pub(super) spis: [u32; 2],
    pub(super) wear: Sparse<Wear>,
    proposal: Proposal,
    mode: Mode,
    compresses: bool,
    is_encapsulated: bool,
    installed_at: Duration,
    rekey_at: Option<Duration>,
    expires_at: Option<Duration>,
    /// When inactivity starts to count. A rekeying does not reset it.
    idle_since: Duration,
}

/// What a child has carried, and what has come of it.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Wear {
    pub(super) traffic: Traffic,
    used_at: [Option<Duration>; 2],
    /// The counts of bytes and of packets at which it is rekeyed, or 0.
    rekey_after: [u64; 2],
    /// When it vanishes, once it has been replaced and deleted.
    lingers_until: Option<Duration>,
    /// When to try again a rekeying that was refused.
    retry_rekey_at: Option<Duration>,
    successor: Option<u32>,
    has_expired: bool,
}

impl Blank for Wear {
    const BLANK: &'static Self = &Self {
        traffic: Traffic { bytes_in: 0, packets_in: 0, bytes_out: 0, packets_out: 0 },
        used_at: [None; 2],
        rekey_after: [0; 2],
        lingers_until: None,
        retry_rekey_at: None,
        successor: None,
        has_expired: false,
    };
}

impl ChildSa {
    /// Whether it still carries traffic, as one that has been replaced does not.
    pub(super) fn is_live(&self) -> bool {
        self.wear.successor.is_none()
    }
}

/// Pairs hold the local end first.
#[derive(Debug)]
pub(super) struct IkeSa {
    pub(super) id: u32,
    pub(super) version: u32,
    pub(super) config: Arc<IkeConfig>,
    pub(super) state: IkeState,
    pub(super) hosts: [SocketAddr; 2],
    pub(super) identities: [Identity; 2],
    pub(super) is_initiator: bool,
    pub(super) virtual_ips: Sparse<[Vec<IpAddr>; 2]>,
    pub(super) children: Vec<ChildSa>,
    /// Whether its own peer has stopped answering, whatever others of its connection do.
    pub(super) is_peer_dead: bool,
    /// The id of its other end, in a peer that has a configuration.
    pub(super) twin: Option<u32>,
    /// Whether it initiated the first of the SAs that have been rekeyed into this one.
    is_first_initiator: bool,
    has_ppk: bool,
    is_offered_ppk: bool,
    /// Whether a reauthentication has begun, even one that has failed. It is then never rekeyed.
    is_reauthenticating: bool,
    is_asked_for_certificate: bool,
    /// False until a responder knows which connection it serves.
    is_named: bool,
    /// Who the peer is to EAP or XAuth.
    user: Option<Box<Identity>>,
    /// The initiator's, then the responder's.
    spis: [u64; 2],
    is_peer_behind_nat: bool,
    fakes_nat: bool,
    interface_ids: [u32; 2],
    proposal: Option<Proposal>,
    established_at: Duration,
    heard_at: Duration,
    rekey_at: Option<Duration>,
    reauth_at: Option<Duration>,
    expires_at: Option<Duration>,
    work: Sparse<Work>,
    /// The next request's number, in each direction.
    message_ids: [u32; 2],
    attempts: u32,
    /// The ids of the IKE SA and of the child that a renewal in flight makes.
    next_ike: u32,
    next_child: u32,
    /// The SA that this one replaces once it is up.
    predecessor: Option<u32>,
    alarm: Option<Duration>,
}

/// What an SA has under way. One that is up and at rest has nothing.
#[derive(Clone, Debug, PartialEq)]
struct Work {
    /// The child that is negotiated together with the SA.
    first_child: Option<Plan>,
    queued: VecDeque<Task>,
    flight: Option<Box<Flight>>,
    /// What `tasks-active` and `tasks-passive` list, as names separated by spaces.
    listed: [&'static str; 2],
    /// When it goes, since another has taken its place.
    superseded_at: Option<Duration>,
    /// When to try again a reauthentication that had to wait.
    retry_reauth_at: Option<Duration>,
    /// The same for a rekeying that was refused. Listings keep showing the first time.
    retry_rekey_at: Option<Duration>,
    has_tried_rekeying: bool,
}

impl Blank for Work {
    const BLANK: &'static Self = &Self {
        first_child: None,
        queued: VecDeque::new(),
        flight: None,
        listed: [""; 2],
        superseded_at: None,
        retry_reauth_at: None,
        retry_rekey_at: None,
        has_tried_rekeying: false,
    };
}

impl IkeSa {
    fn new(id: u32, config: &Arc<IkeConfig>, is_initiator: bool) -> Self {
        let nowhere =
            |side: usize| SocketAddr::new(Ipv4Addr::UNSPECIFIED.into(), config.ports[side]);
        Self {
            id,
            // A connection for any version gets IKEv2.
            version: if config.version == 0 { 2 } else { config.version },
            config: Arc::clone(config),
            state: IkeState::Created,
            hosts: [nowhere(LOCAL), nowhere(REMOTE)],
            identities: Default::default(),
            is_initiator,
            virtual_ips: Default::default(),
            children: Vec::new(),
            is_peer_dead: false,
            twin: None,
            is_first_initiator: is_initiator,
            has_ppk: false,
            is_offered_ppk: false,
            is_reauthenticating: false,
            is_asked_for_certificate: false,
            is_named: true,
            user: None,
            spis: [0; 2],
            is_peer_behind_nat: false,
            fakes_nat: false,
            interface_ids: [0; 2],
            proposal: None,
            established_at: Duration::ZERO,
            heard_at: Duration::ZERO,
            rekey_at: None,
            reauth_at: None,
            expires_at: None,
            work: Sparse::default(),
            message_ids: [0; 2],
            attempts: 0,
            next_ike: 0,
            next_child: 0,
            predecessor: None,
            alarm: None,
        }
    }

    fn free_blank_parts(&mut self) {
        self.work.free_if_blank();
        self.virtual_ips.free_if_blank();
        self.children.iter_mut().for_each(|child| child.wear.free_if_blank());
    }

    pub(super) fn name(&self) -> &str {
        if self.is_named { &self.config.name } else { "(unnamed)" }
    }

    pub(super) fn user(&self) -> &Identity {
        self.user.as_deref().unwrap_or(&self.identities[REMOTE])
    }

    pub(super) fn is_connecting(&self) -> bool {
        matches!(self.state, IkeState::Created | IkeState::Connecting)
    }

    fn is_gone(&self) -> bool {
        self.state == IkeState::Destroying
    }

    /// The child that `IKE_AUTH` asks for.
    fn offered_child(&self) -> Option<&Plan> {
        self.work.first_child.as_ref().filter(|_| !self.config.starts_childless)
    }

    /// The place in the queue of the task that is to run next. A half-open responder runs none.
    fn next_task(&self) -> Option<usize> {
        let may_ask = self.is_initiator || !self.is_connecting();
        self.work.queued.iter().position(|task| may_ask && !self.holds_back(task))
    }

    fn has_nat(&self) -> bool {
        self.is_peer_behind_nat || self.fakes_nat
    }

    fn child(&self, id: u32) -> Option<&ChildSa> {
        self.children.iter().find(|child| child.id == id)
    }

    fn child_mut(&mut self, id: u32) -> Option<&mut ChildSa> {
        self.children.iter_mut().find(|child| child.id == id)
    }

    /// Gives whether there was a child of this name still to be made.
    pub(super) fn drop_queued_children(&mut self, name: &str) -> bool {
        let (before, is_it) = (self.work.queued.len(), |plan: &Plan| *plan.config.name == *name);
        self.work.queued.retain(|task| !matches!(task, Task::CreateChild(plan) if is_it(plan)));
        self.work.first_child.take_if(|plan| is_it(plan)).is_some()
            || self.work.queued.len() < before
    }

    pub(super) fn has_queued_children(&self) -> bool {
        self.work.first_child.is_some()
            || self.work.queued.iter().any(|task| matches!(task, Task::CreateChild(_)))
    }
}
