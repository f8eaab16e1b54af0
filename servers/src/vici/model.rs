//! charon as a state machine.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use bytes::BytesMut;

use super::config::IkeConfig;
use super::event::{Line, Registrations};
use super::profile::Release;
use super::sa::{Sas, Waits};
use super::state::{Connections, Counters, Credentials, Policies, Pools, Reqids};
use super::threads::Threads;
use super::value::with_bits;
use super::wire::{Packet, PacketType, split_frame};
use super::{Peer, Request};
use crate::model::{ConnectionId, Context, Model, Origin};

/// Stands for the test itself, when it runs a command with no connection.
pub(super) const TEST: ConnectionId = ConnectionId(0);

/// The state machine behind [`Charon`](super::Charon).
#[derive(Debug)]
pub struct CharonModel {
    pub(super) release: &'static Release,
    pub(super) started: Duration,
    /// Whether a request may have a certificate read from this machine's files.
    pub(super) sees_files: bool,
    pub(super) registrations: Registrations,
    pub(super) connections: Connections,
    pub(super) credentials: Credentials,
    pub(super) pools: Pools,
    pub(super) policies: Policies,
    pub(super) reqids: Reqids,
    pub(super) counters: Counters,
    pub(super) sas: Sas,
    pub(super) waits: Waits,
    pub(super) threads: Threads,
    pub(super) peers: Peers,
    /// The peer as a daemon of its own, once the test has given it a configuration.
    pub(super) configured_peer: Option<Box<CharonModel>>,
    /// Whether this is that daemon.
    pub(super) is_peer: bool,
    /// The host's addresses, if the test has given them.
    pub(super) addresses: Vec<IpAddr>,
    /// What was sent to [`TEST`].
    pub(super) for_test: Vec<Packet>,
}

#[derive(Debug, Default)]
pub(super) struct Peers {
    pub(super) usual: Peer,
    pub(super) by_connection: BTreeMap<String, Peer>,
}

impl Peers {
    pub(super) fn of(&self, connection: &str) -> &Peer {
        self.by_connection.get(connection).unwrap_or(&self.usual)
    }
}

/// The model together with its view of the world, for the length of one call.
pub(super) struct Daemon<'a> {
    pub(super) state: &'a mut CharonModel,
    /// The daemon at the other end, if the peer has a configuration.
    pub(super) other: Option<&'a mut CharonModel>,
    pub(super) cx: &'a mut Context<CharonModel>,
}

impl CharonModel {
    pub(super) fn new(release: &'static Release, peer: Peer, now: Duration) -> Self {
        Self::empty(release, Peers { usual: peer, ..Peers::default() }, now)
    }

    fn empty(release: &'static Release, peers: Peers, started: Duration) -> Self {
        Self {
            release,
            started,
            sees_files: false,
            peers,
            configured_peer: None,
            is_peer: false,
            addresses: Vec::new(),
            registrations: Registrations::default(),
            connections: Connections::default(),
            credentials: Credentials::default(),
            pools: Pools::default(),
            policies: Policies::default(),
            reqids: Reqids::default(),
            counters: Counters::default(),
            sas: Sas::default(),
            waits: Waits::default(),
            threads: Threads::default(),
            for_test: Vec::new(),
        }
    }

    /// Runs `call`, then all that it has set in motion.
    pub(super) fn act<T>(
        &mut self,
        cx: &mut Context<Self>,
        call: impl FnOnce(&mut Daemon) -> T,
    ) -> T {
        let mut peer = self.configured_peer.take();
        if let Some(peer) = &mut peer {
            peer.addresses = Vec::from_iter(self.peers.usual.address);
        }
        let mut daemon = Daemon { state: self, other: peer.as_deref_mut(), cx };
        let outcome = call(&mut daemon);
        daemon.run_jobs();
        daemon.run_postponed();
        self.configured_peer = peer;
        outcome
    }

    /// A daemon for the other end, with the same release and plugins, and nothing loaded.
    pub(super) fn new_peer(&self, now: Duration) -> Box<Self> {
        let peer = Self::empty(self.release, Peers::default(), now);
        Box::new(Self { is_peer: true, sees_files: self.sees_files, ..peer })
    }

    /// The address that the host sends from if a connection names none, of the family of `like`.
    /// It is a wildcard if the host has none.
    pub(super) fn usual_address(&self, like: IpAddr) -> IpAddr {
        let last = 1 + u8::from(self.is_peer);
        let given = self.addresses.iter().copied().find(|own| own.is_ipv4() == like.is_ipv4());
        given.unwrap_or(match like {
            _ if !self.addresses.is_empty() => with_bits(like, 0),
            IpAddr::V4(_) => Ipv4Addr::new(192, 0, 2, last).into(),
            IpAddr::V6(_) => Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, last.into()).into(),
        })
    }

    /// A host whose addresses are not given may have any.
    pub(super) fn may_have(&self, address: IpAddr) -> bool {
        self.addresses.is_empty() || self.addresses.contains(&address)
    }

    pub(super) fn local_address(&self, config: &IkeConfig, remote: IpAddr) -> IpAddr {
        config.local_address(remote).unwrap_or_else(|| self.usual_address(remote))
    }
}

impl Daemon<'_> {
    pub(super) fn send(&mut self, to: ConnectionId, packet: Packet) {
        if to == TEST { self.state.for_test.push(packet) } else { self.cx.send(to, packet) }
    }

    pub(super) fn misuse(&mut self, client: ConnectionId, what: String) {
        if client != TEST {
            self.cx.misuse(client, what);
        }
    }

    pub(super) fn violation(&mut self, client: ConnectionId, what: String) {
        if client != TEST {
            self.cx.violation(client, what);
        }
    }

    pub(super) fn unsupported(&mut self, client: ConnectionId, what: String) {
        self.cx.unsupported(client, what);
    }
}

impl Model for CharonModel {
    type Request = Request;
    type Reply = Packet;

    fn connect(&mut self, _: &mut Context<Self>, _: ConnectionId, _: Origin) {}

    fn decode(
        &mut self,
        cx: &mut Context<Self>,
        client: ConnectionId,
        input: &mut BytesMut,
    ) -> Option<Request> {
        let payload = split_frame(input).unwrap_or_else(|error| {
            cx.violation(client, error.to_string());
            // A frame over the limit closes the connection on its header alone.
            cx.close(client);
            input.clear();
            None
        })?;
        match Packet::split_payload(&payload) {
            Ok((kind, name, body)) if kind.is_from_client() => {
                if kind != PacketType::CmdRequest && !body.is_empty() {
                    cx.violation(client, format!("{kind} carries no message, but bytes follow"));
                }
                if kind == PacketType::CmdRequest && !input.is_empty() {
                    cx.violation(client, format!("more was sent before {name} was answered"));
                }
                return Some(Request::new(kind, name, body));
            }
            // charon ignores any other frame: no answer comes, and the connection goes on.
            Ok((kind, ..)) => cx.violation(client, format!("only the daemon sends {kind}")),
            Err(error) => cx.violation(client, error.to_string()),
        }
        None
    }

    fn handle(&mut self, cx: &mut Context<Self>, client: ConnectionId, request: &Request) {
        self.act(cx, |daemon| {
            let answer = match request.packet() {
                Packet::EventRegister(event) => daemon.register(client, event),
                Packet::EventUnregister(event) => daemon.unregister(client, event),
                _ => return daemon.run_command(client, request),
            };
            daemon.send(client, answer);
        });
    }

    fn disconnect(&mut self, cx: &mut Context<Self>, client: ConnectionId, unread: &[u8]) {
        self.registrations.forget(client);
        self.waits.abandon(client);
        if !unread.is_empty() && matches!(split_frame(&mut unread.into()), Ok(None)) {
            cx.violation(client, format!("closed {} bytes into a frame", unread.len()));
        }
    }

    fn reset(&mut self, cx: &mut Context<Self>) {
        // The peer is another machine, which keeps its configuration. It has given up its SAs.
        self.act(cx, |daemon| daemon.there(|peer| peer.destroy_all()));
        *self = Self {
            sees_files: self.sees_files,
            threads: self.threads,
            configured_peer: self.configured_peer.take(),
            addresses: std::mem::take(&mut self.addresses),
            ..Self::empty(self.release, std::mem::take(&mut self.peers), cx.now())
        };
    }

    fn restarted(&mut self, cx: &mut Context<Self>) {
        self.act(cx, |daemon| daemon.state.waits.free_threads());
    }

    fn is_busy(&self) -> bool {
        self.threads.are_used_up_by(self.waits.threads())
    }

    fn next_deadline(&self) -> Option<Duration> {
        let own = self.sas.next_alarm().filter(|_| !self.is_busy());
        let peers = self.configured_peer.as_ref().and_then(|peer| peer.sas.next_alarm());
        [own, self.waits.next_deadline(), peers].into_iter().flatten().min()
    }

    fn wake(&mut self, cx: &mut Context<Self>) {
        self.act(cx, |daemon| {
            daemon.time_out_waits();
            // One at a time, so that the two ends never start the same thing at once.
            if daemon.state.is_busy() || !daemon.sound_alarm() {
                daemon.there(|peer| peer.sound_alarm());
            }
        });
    }

    fn stopping(&mut self, cx: &mut Context<Self>) {
        self.act(cx, |daemon| {
            daemon.log(Line::general("DMN", 1, &"SIGTERM received, shutting down"))
        });
    }

    fn stray_event(&mut self, cx: &mut Context<Self>, to: ConnectionId) -> Option<Packet> {
        self.act(cx, |daemon| daemon.stray_event(to))
    }
}
