//! Seeding tunnels, and playing their peer.

use std::net::SocketAddr;
use std::sync::Arc;

use super::Charon;
use crate::Error;
use crate::text::Quoted;
use crate::vici::config::Connection;
use crate::vici::model::{Daemon, Peers};
use crate::vici::peer::Answer;
use crate::vici::sa::{IkeSa, Target, Task, stock_connection};
use crate::vici::{Peer, Traffic};

fn loaded(daemon: &Daemon, name: &str, more_sas: usize) -> Result<Connection, Error> {
    daemon.state.sas.check_room(more_sas).map_err(|refusal| Error::Invalid(refusal.errmsg))?;
    let missing = || Error::Invalid(format!("no connection {} is loaded", Quoted(name.as_bytes())));
    daemon.state.connections.get(name).cloned().ok_or_else(missing)
}

fn turned_away(name: &str, why: String) -> Error {
    Error::Invalid(format!("the peer of {} was turned away: {why}", Quoted(name.as_bytes())))
}

impl Charon {
    /// Changes how peers behave from now on, for SAs that exist too.
    ///
    /// ```
    /// use wiredouble::vici::{Charon, Message, Peer};
    ///
    /// let charon = Charon::start()?;
    /// charon.set_peer(Peer::accepting().behind_nat());
    /// charon.seed_tunnels("gw", 1)?;
    /// let listed = charon.command("list-sas", Message::new())?;
    /// assert_eq!(listed.events[0].get_section("gw").unwrap().get_str("nat-remote"), Some("yes"));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_peer(&self, peer: Peer) {
        self.act(|daemon| daemon.state.peers.usual = peer);
    }

    /// The same for one connection, loaded or not. It outranks [`set_peer`](Self::set_peer).
    pub fn set_peer_of(&self, connection: &str, peer: Peer) {
        self.act(|daemon| daemon.state.peers.by_connection.insert(connection.into(), peer));
    }

    /// Adds `count` established IKE SAs of a connection, each with all its children, and gives
    /// their ids. It needs no credentials and sends no events. The daemon is their responder.
    ///
    /// If no connection has that name, one is loaded that takes any peer and has the child `net`.
    ///
    /// ```
    /// use wiredouble::vici::Charon;
    ///
    /// let charon = Charon::start()?;
    /// let ids = charon.seed_tunnels("gw", 2)?;
    /// assert_eq!(charon.sa(ids[1]).unwrap().state, "ESTABLISHED");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn seed_tunnels(&self, connection: &str, count: usize) -> Result<Vec<u32>, Error> {
        self.act(|daemon| {
            // For the length of the seeding, nobody listens and the peer accepts.
            let registrations = std::mem::take(&mut daemon.state.registrations);
            let willing =
                Peer { answer: Answer::Accepts, ..daemon.state.peers.of(connection).clone() };
            let peers = std::mem::replace(
                &mut daemon.state.peers,
                Peers { usual: willing, ..Peers::default() },
            );
            let mut seed = || {
                if daemon.state.connections.get(connection).is_none() {
                    daemon.run_for_test("load-conn", stock_connection(connection))?;
                }
                let config = loaded(daemon, connection, count)?;
                let admit =
                    |_| daemon.admit(&config, true).map_err(|why| turned_away(connection, why));
                (0..count).map(admit).collect()
            };
            let ids = seed();
            (daemon.state.registrations, daemon.state.peers) = (registrations, peers);
            ids
        })
    }

    /// The peer brings up a connection and all its children, with the events of a real one.
    /// Gives the IKE SA's id, or why the daemon refused, such as for want of a key.
    pub fn peer_connects(&self, connection: &str) -> Result<u32, Error> {
        self.act(|daemon| {
            let config = loaded(daemon, connection, 1)?;
            if daemon.other.is_some() {
                let advice =
                    "the peer has a configuration, so have it `initiate` with `peer_command`";
                return Err(Error::Invalid(advice.into()));
            }
            daemon.admit(&config, false).map_err(|why| turned_away(connection, why))
        })
    }

    fn on<T>(
        &self,
        target: Target,
        work: impl FnOnce(&mut Daemon, &mut IkeSa) -> Option<T>,
    ) -> Result<T, Error> {
        let work = |daemon: &mut Daemon, sa: &mut IkeSa| {
            if sa.is_connecting() { None } else { work(daemon, sa) }
        };
        let name = match target {
            Target::Ike(id) => format!("IKE SA {id}"),
            Target::Child(id) => format!("child SA {id}"),
        };
        let outcome = self.act(|daemon| daemon.with_target(target, work));
        let outcome = outcome.ok_or_else(|| Error::Invalid(format!("there is no {name}")))?;
        outcome.ok_or_else(|| Error::Invalid(format!("{name} is in no state for that")))
    }

    fn tell(
        &self,
        target: Target,
        work: impl FnOnce(&mut Daemon, &mut IkeSa),
    ) -> Result<(), Error> {
        self.on(target, |daemon, sa| {
            work(daemon, sa);
            Some(())
        })
    }

    /// The peer deletes an IKE SA. The children's `close_action` follows.
    ///
    /// ```
    /// use wiredouble::vici::Charon;
    ///
    /// let charon = Charon::start()?;
    /// let ike = charon.seed_tunnels("gw", 1)?[0];
    /// let mut client = charon.client()?;
    /// client.subscribe("ike-updown")?;
    /// charon.peer_deletes(ike)?;
    /// assert_eq!(client.next_event()?.name, "ike-updown");
    /// assert!(charon.sas().is_empty());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peer_deletes(&self, ike_sa: u32) -> Result<(), Error> {
        self.on(Target::Ike(ike_sa), |daemon, sa| match sa.twin {
            Some(_) => daemon.at_twin(sa, |peer, twin| peer.close(twin, false)),
            None => {
                daemon.take_deletion(sa, true);
                Some(())
            }
        })
    }

    /// The peer deletes a child SA. Its `close_action` follows.
    pub fn peer_deletes_child(&self, child_sa: u32) -> Result<(), Error> {
        self.on(Target::Child(child_sa), |daemon, sa| match sa.twin {
            Some(_) => daemon.prompt_twin(sa, child_sa, Task::DeleteChild),
            None => {
                daemon.take_child_deletion(sa, child_sa);
                Some(())
            }
        })
    }

    /// The peer rekeys an IKEv2 SA. Gives the new id.
    ///
    /// ```
    /// use wiredouble::vici::Charon;
    ///
    /// let charon = Charon::start()?;
    /// let ike = charon.seed_tunnels("gw", 1)?[0];
    /// let new = charon.peer_rekeys(ike)?;
    /// assert_ne!(new, ike);
    /// assert_eq!(charon.sa(new).unwrap().state, "ESTABLISHED");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peer_rekeys(&self, ike_sa: u32) -> Result<u32, Error> {
        let target = Target::Ike(ike_sa);
        let new = self.on(target, |daemon, sa| match sa.twin {
            Some(_) if sa.version == 2 => {
                daemon.at_twin(sa, |peer, twin| peer.renew(twin, false))?;
                Some(daemon.state.sas.coming_id(target))
            }
            _ => daemon.take_rekey(sa),
        })?;
        self.check_rekeyed(Target::Ike(new)).map(|()| new)
    }

    /// The peer rekeys a child SA. Gives the new id.
    pub fn peer_rekeys_child(&self, child_sa: u32) -> Result<u32, Error> {
        let target = Target::Child(child_sa);
        let new = self.on(target, |daemon, sa| match sa.twin {
            Some(_) => {
                daemon.prompt_twin(sa, child_sa, Task::RekeyChild)?;
                Some(daemon.state.sas.coming_id(target))
            }
            None => daemon.take_child_rekey(sa, child_sa),
        })?;
        self.check_rekeyed(Target::Child(new)).map(|()| new)
    }

    fn check_rekeyed(&self, new: Target) -> Result<(), Error> {
        let is_there = self.act(|daemon| daemon.state.sas.has(new));
        is_there.then_some(()).ok_or_else(|| Error::Invalid("the rekeying has failed".into()))
    }

    /// The peer of one IKE SA stops answering. The daemon finds out 165 seconds after its next
    /// request, such as the check that `dpd_delay` asks for, and the children's `dpd_action` follows.
    pub fn peer_dies(&self, ike_sa: u32) -> Result<(), Error> {
        self.tell(Target::Ike(ike_sa), |daemon, sa| {
            daemon.at_twin(sa, |peer, twin| peer.destroy(twin));
            sa.is_peer_dead = true;
        })
    }

    /// The peer of an IKE SA moves to another address, which raises `ike-update`.
    ///
    /// ```
    /// use wiredouble::vici::Charon;
    ///
    /// let charon = Charon::start()?;
    /// let ike = charon.seed_tunnels("gw", 1)?[0];
    /// let elsewhere = "198.51.100.7:4500".parse()?;
    /// charon.peer_moves(ike, elsewhere)?;
    /// assert_eq!(charon.sa(ike).unwrap().remote, elsewhere);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn peer_moves(&self, ike_sa: u32, to: SocketAddr) -> Result<(), Error> {
        self.tell(Target::Ike(ike_sa), |daemon, sa| daemon.take_move(sa, to))
    }

    /// Adds to a child SA's counters. It rekeys or expires if that reaches one of its limits.
    ///
    /// ```
    /// use wiredouble::vici::{Charon, Traffic};
    ///
    /// let charon = Charon::start()?;
    /// charon.seed_tunnels("gw", 1)?;
    /// let child = charon.sas()[0].children[0].id;
    /// charon.add_traffic(child, Traffic::new().received(1500, 1).sent(120, 2))?;
    /// assert_eq!(charon.sas()[0].children[0].traffic.bytes_in, 1500);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn add_traffic(&self, child_sa: u32, traffic: Traffic) -> Result<(), Error> {
        self.tell(Target::Child(child_sa), |daemon, sa| daemon.count_traffic(sa, child_sa, traffic))
    }

    /// A packet meets a child's trap policy, so that the daemon initiates it.
    pub fn trigger_trap(&self, connection: &str, child: &str) -> Result<(), Error> {
        self.act(|daemon| {
            let Some(trap) = daemon.state.policies.traps.get(&(child.into(), connection.into()))
            else {
                let name = format!("{connection}/{child}");
                return Err(Error::Invalid(format!(
                    "no trap {} is installed",
                    Quoted(name.as_bytes())
                )));
            };
            let (ike, child) = (Arc::clone(&trap.ike), Arc::clone(&trap.child));
            daemon.check_modelled(&ike, Some(&child)).map_err(Error::Invalid)?;
            daemon.initiate_unwatched(&ike, &child, 0);
            Ok(())
        })
    }
}
