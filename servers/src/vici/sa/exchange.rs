//! Requests and responses between the daemon and the peer, which exist only as log lines and counts.

use std::fmt::{self, Display};
use std::net::SocketAddr;
use std::time::Duration;

use super::alert::Alert;
use super::table::Job;
use super::{IkeSa, IkeState, Task};
use crate::vici::config::{LOCAL, REMOTE};
use crate::vici::event::Line;
use crate::vici::model::Daemon;
use crate::vici::peer::Answer;
use crate::vici::state::{Counter, Exchange};
use crate::vici::value::Host;

const RETRANSMITS: i32 = 5;

/// One IKE message.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Datagram {
    exchange: Exchange,
    payloads: String,
}

impl Datagram {
    pub(super) fn new(exchange: Exchange, payloads: impl Into<String>) -> Self {
        Self { exchange, payloads: payloads.into() }
    }

    pub(super) fn informational(payloads: &str) -> Self {
        Self::new(Exchange::Informational, payloads)
    }

    /// A made-up but plausible size, for the log.
    fn bytes(&self) -> usize {
        48 + 32 * self.payloads.split(' ').count()
    }

    fn exchange_name(&self, sa: &IkeSa) -> &'static str {
        match (self.exchange, sa.version) {
            (Exchange::Init | Exchange::Auth, 1) if sa.config.is_aggressive => "AGGRESSIVE",
            (Exchange::Init | Exchange::Auth, 1) => "ID_PROT",
            (Exchange::CreateChild, 1) => "QUICK_MODE",
            (Exchange::Informational, 1) => "INFORMATIONAL_V1",
            (Exchange::Init, _) => "IKE_SA_INIT",
            (Exchange::Auth, _) => "IKE_AUTH",
            (Exchange::CreateChild, _) => "CREATE_CHILD_SA",
            (Exchange::Informational, _) => "INFORMATIONAL",
        }
    }
}

/// A request that has no response yet.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Flight {
    task: Task,
    request: Datagram,
    /// Whether it is still on its first way to the peer.
    is_fresh: bool,
    retransmits: i32,
    pub(super) repeat_at: Duration,
}

/// Shows an address as `192.0.2.1[500]`.
pub(super) struct At(pub(super) SocketAddr);

impl Display for At {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]", Host(self.0.ip()), self.0.port())
    }
}

/// As the log names it: `gw[1]`.
impl Display for IkeSa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}[{}]", self.name(), self.id)
    }
}

impl IkeSa {
    /// IKEv1 does not repeat a liveness check. It asks anew, until `dpd_timeout` is over.
    fn is_probing(&self, task: &Task) -> bool {
        self.version == 1 && *task == Task::CheckLiveness
    }

    fn patience(&self, task: &Task, retransmits: i32) -> Duration {
        match (self.is_probing(task), self.config.dpd_timeout) {
            (false, _) => patience(retransmits),
            (true, 0) => (0..=RETRANSMITS).map(patience).sum(),
            (true, seconds) => Duration::from_secs(seconds.into()),
        }
    }

    /// Both ends, each with its identity.
    pub(super) fn ends(&self) -> impl Display {
        let [local, remote] = self.hosts.map(|host| Host(host.ip()));
        let [us, them] = &self.identities;
        fmt::from_fn(move |f| write!(f, "{local}[{us}]...{remote}[{them}]"))
    }
}

/// charon's default wait for a response: 4 seconds, and 1.8 times as long after each
/// retransmission.
fn patience(retransmits: i32) -> Duration {
    Duration::from_millis((4000.0 * 1.8_f64.powi(retransmits)) as u64)
}

impl Daemon<'_> {
    /// Logs a line about an SA, also to the clients whose command waits for it.
    pub(super) fn say(&mut self, sa: &IkeSa, group: &str, level: i32, text: impl Display) {
        let line = Line { group, level, sa: Some((sa.name(), sa.id)), text: &text };
        for client in self.state.waits.listeners(sa.id, level) {
            self.emit_to(client, "control-log", line.message(false));
        }
        self.log(line);
    }

    /// Logs what `swanctl --log` shows at its lowest level.
    pub(super) fn headline(&mut self, sa: &IkeSa, text: impl Display) {
        self.say(sa, "IKE", 0, text);
    }

    pub(super) fn detail(&mut self, sa: &IkeSa, text: impl Display) {
        self.say(sa, "IKE", 1, text);
    }

    pub(super) fn count(&mut self, sa: &IkeSa, counter: Counter) {
        self.state.counters.count(Some(&sa.config.name).filter(|_| sa.is_named), counter);
    }

    /// What the test has said of the peer.
    pub(super) fn attitude(&self, sa: &IkeSa) -> Answer {
        self.state.peers.of(&sa.config.name).answer
    }

    /// The same, unless a request would not get there.
    pub(super) fn answer_of(&self, sa: &IkeSa) -> Answer {
        let can_send = self.state.may_have(sa.hosts[LOCAL].ip());
        let is_heard = can_send && !sa.is_peer_dead && (!self.is_linked(sa) || self.is_heard(sa));
        if is_heard { self.attitude(sa) } else { Answer::Silent }
    }

    fn log_transit(&mut self, sa: &IkeSa, datagram: &Datagram, is_outbound: bool) {
        let [local, remote] = sa.hosts.map(At);
        let (verb, from, to) =
            if is_outbound { ("sending", local, remote) } else { ("received", remote, local) };
        let bytes = fmt::from_fn(|f| datagram.bytes().fmt(f));
        self.say(sa, "NET", 1, format_args!("{verb} packet: from {from} to {to} ({bytes} bytes)"));
    }

    fn pass(&mut self, sa: &mut IkeSa, datagram: &Datagram, is_outbound: bool, is_response: bool) {
        // Each end numbers its own requests, and a response has the number of its request.
        let asker = if is_outbound == is_response { REMOTE } else { LOCAL };
        let is_first_phase =
            sa.version == 1 && matches!(datagram.exchange, Exchange::Init | Exchange::Auth);
        let number = if is_first_phase { 0 } else { sa.message_ids[asker] };
        if !is_outbound {
            sa.heard_at = self.cx.now();
            self.log_transit(sa, datagram, false);
        }
        let verb = if is_outbound { "generating" } else { "parsed" };
        let (name, role) =
            (datagram.exchange_name(sa), if is_response { "response" } else { "request" });
        let space = if datagram.payloads.is_empty() { "" } else { " " };
        self.say(
            sa,
            "ENC",
            1,
            format_args!("{verb} {name} {role} {number} [ {}{space}]", datagram.payloads),
        );
        if is_outbound {
            self.log_transit(sa, datagram, true);
        }
        // charon counts only the messages of IKEv2.
        if sa.version == 2 {
            self.count(
                sa,
                Counter::Message { exchange: datagram.exchange, is_outbound, is_response },
            );
        }
        if is_response {
            sa.message_ids[asker] = sa.message_ids[asker].wrapping_add(1);
        }
    }

    pub(super) fn send_request(&mut self, sa: &mut IkeSa, datagram: &Datagram) {
        self.pass(sa, datagram, true, false);
    }

    pub(super) fn take_response(&mut self, sa: &mut IkeSa, datagram: &Datagram) {
        self.pass(sa, datagram, false, true);
    }

    pub(super) fn take_request(&mut self, sa: &mut IkeSa, datagram: &Datagram) {
        self.pass(sa, datagram, false, false);
    }

    pub(super) fn send_response(&mut self, sa: &mut IkeSa, datagram: &Datagram) {
        self.pass(sa, datagram, true, true);
        sa.work.listed[REMOTE] = "";
    }

    /// Adds a task, unless the same waits already.
    pub(crate) fn queue(&mut self, sa: &mut IkeSa, mut task: Task) {
        if let (1, &Task::RekeyChild(id)) = (sa.version, &task) {
            let Some(prepared) = self.prepare_quick_rekeying(sa, id) else { return };
            task = prepared;
        }
        if matches!(task, Task::CreateChild(_)) || !sa.work.queued.contains(&task) {
            sa.work.queued.push_back(task);
        }
        self.drive_later(sa);
    }

    pub(super) fn drive_later(&mut self, sa: &IkeSa) {
        let jobs = &mut self.state.sas.jobs;
        if jobs.back() != Some(&Job::Drive(sa.id)) {
            jobs.push_back(Job::Drive(sa.id));
        }
    }

    /// Sends the request of the next task, unless another is in flight.
    pub(super) fn launch(&mut self, sa: &mut IkeSa) {
        while !sa.is_gone() && sa.work.flight.is_none() {
            sa.work.listed[LOCAL] = "";
            let Some(mut task) = sa.next_task().and_then(|next| sa.work.queued.remove(next)) else {
                return;
            };
            sa.work.listed[LOCAL] = task.name(sa.version);
            let Some(request) = self.begin(sa, &mut task) else { continue };
            self.send_request(sa, &request);
            let repeat_at = self.cx.now() + sa.patience(&task, 0);
            let flight = Flight { task, request, is_fresh: true, retransmits: 0, repeat_at };
            sa.work.flight = Some(Box::new(flight));
        }
    }

    /// Works off an SA's tasks for as long as the peer answers.
    pub(super) fn drive(&mut self, sa: &mut IkeSa) {
        loop {
            self.launch(sa);
            let Some(mut flight) = sa.work.flight.take_if(|it| it.is_fresh) else { return };
            self.go_astray(sa);
            // IKEv1 does not acknowledge a deletion.
            let is_one_way =
                sa.version == 1 && matches!(flight.task, Task::DeleteIke | Task::DeleteChild(_));
            let is_sent = is_one_way || self.answer_of(sa) != Answer::Silent;
            if !(is_sent && self.conclude(sa, flight.task.clone())) {
                flight.is_fresh = false;
                sa.work.flight = Some(flight);
            }
        }
    }

    /// Gives the task's request, or `None` if the task is over without one.
    pub(super) fn begin(&mut self, sa: &mut IkeSa, task: &mut Task) -> Option<Datagram> {
        match task {
            Task::Init => {
                let request = self.request_init(sa);
                if request.is_none() {
                    self.call_off_renewal(sa);
                }
                request
            }
            Task::Auth => self.request_auth(sa),
            Task::CreateChild(plan) => self.request_child(sa, plan),
            Task::RekeyChild(id) => self.request_child_rekey(sa, *id),
            Task::DeleteChild(id) => self.request_child_deletion(sa, *id),
            Task::RekeyIke => self.request_rekey(sa),
            Task::Reauthenticate | Task::DeleteIke => Some(self.request_deletion(sa)),
            Task::CheckLiveness => {
                if sa.version == 2 && sa.config.has_mobike && sa.has_nat() {
                    sa.work.listed[LOCAL] = "IKE_MOBIKE";
                }
                Some(Datagram::informational(if sa.version == 1 { "HASH N(DPD)" } else { "" }))
            }
            Task::Redirect => Some(Datagram::informational("N(REDIR)")),
        }
    }

    /// False if the peer has got the request and still does not answer.
    fn conclude(&mut self, sa: &mut IkeSa, task: Task) -> bool {
        if self.is_fatal_to_twin(sa, &task) {
            return false;
        }
        match task {
            Task::Init => self.conclude_init(sa),
            Task::Auth => return self.conclude_auth(sa),
            Task::CreateChild(plan) => self.conclude_child(sa, plan),
            Task::RekeyChild(id) => self.conclude_child_rekey(sa, id),
            Task::DeleteChild(id) => self.conclude_child_deletion(sa, id),
            Task::RekeyIke => self.conclude_rekey(sa),
            Task::Reauthenticate => self.conclude_deletion(sa, true),
            Task::DeleteIke => self.conclude_deletion(sa, false),
            Task::CheckLiveness => {
                let empty = Datagram::informational("");
                self.at_twin(sa, |other, twin| {
                    other.take_request(twin, &empty);
                    other.send_response(twin, &empty);
                });
                self.take_response(sa, &empty);
            }
            Task::Redirect if sa.twin.is_some() => self.cannot_negotiate(sa, "a redirection"),
            Task::Redirect => {
                self.take_response(sa, &Datagram::informational(""));
                sa.work.listed[LOCAL] = "";
                // The peer leaves for the other gateway.
                self.take_deletion(sa, false);
            }
        }
        true
    }

    pub(super) fn retransmit(&mut self, sa: &mut IkeSa) {
        let Some(mut flight) = sa.work.flight.take() else { return };
        if sa.is_probing(&flight.task) {
            if self.answer_of(sa) != Answer::Silent {
                self.conclude(sa, flight.task);
                return self.drive(sa);
            }
            self.say(sa, "JOB", 1, "DPD check timed out, enforcing DPD action");
            return self.give_up(sa);
        }
        if flight.retransmits == RETRANSMITS {
            self.detail(sa, format_args!("giving up after {RETRANSMITS} retransmits"));
            self.alert(sa, Alert::RetransmitSendTimeout);
            return self.give_up(sa);
        }
        flight.retransmits += 1;
        let (count, number) = (flight.retransmits, sa.message_ids[LOCAL]);
        self.detail(sa, format_args!("retransmit {count} of request with message ID {number}"));
        self.alert(sa, Alert::RetransmitSend);
        self.log_transit(sa, &flight.request, true);
        self.go_astray(sa);
        if self.answer_of(sa) != Answer::Silent && self.conclude(sa, flight.task.clone()) {
            if !sa.is_gone() {
                self.alert(sa, Alert::RetransmitSendCleared);
            }
            self.drive(sa);
        } else {
            flight.repeat_at = self.cx.now() + patience(count);
            sa.work.flight = Some(flight);
        }
    }

    fn give_up(&mut self, sa: &mut IkeSa) {
        let (tries, next) = (sa.config.keying_tries, sa.attempts.saturating_add(1));
        if sa.state == IkeState::Connecting {
            self.alert(sa, Alert::PeerInitUnreachable);
        }
        match sa.state {
            // `keyingtries = 0` never gives up.
            IkeState::Connecting if tries == 0 || next <= tries => {
                self.detail(sa, format_args!("peer not responding, trying again ({next}/{tries})"));
                (sa.message_ids, sa.twin, sa.proposal, sa.is_peer_dead) =
                    ([0; 2], None, None, false);
                sa.work.queued.push_front(Task::Init);
                return self.drive(sa);
            }
            IkeState::Connecting => {
                self.detail(sa, "establishing IKE_SA failed, peer not responding")
            }
            IkeState::Rekeyed => {}
            IkeState::Deleting => {
                self.announce(sa, false);
                self.detail(sa, "proper IKE_SA delete failed, peer not responding");
            }
            _ => {
                self.announce(sa, false);
                return self.end_and_follow_up(sa, |child| child.dpd_action);
            }
        }
        self.destroy(sa);
    }
}
