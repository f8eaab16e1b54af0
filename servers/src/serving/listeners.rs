//! The addresses on which one emulator accepts clients.

use std::collections::BTreeSet;
use std::io;
use std::task::{Context, Poll, Waker};

use socket2::Socket;
use tokio::runtime::Handle;

use crate::model::Origin;
use crate::settings::Settings;
use crate::transport::BoundSocket;
use crate::{Endpoint, Error};

/// Where further ports are numbered from, when no kernel numbers them.
pub(crate) const FIRST_EXTRA_PORT: u32 = 5124;

/// How many taken socket paths are stepped over in search of a free one.
const PORT_ATTEMPTS: usize = 64;

pub(super) struct Listeners {
    pub(super) main: Endpoint,
    /// Clients stay in the backlog.
    is_holding: bool,
    /// Clients stay in the backlog, which is as short as the real daemon's.
    is_hung: bool,
    pub(super) backlog: u16,
    sockets: Vec<(Origin, BoundSocket)>,
    /// Every further port that is open, whether or not it has a socket of its own.
    ports: BTreeSet<u32>,
    next_port: u32,
    /// The addresses to take again after the daemon exited and gave them up.
    released: Vec<(Origin, Endpoint)>,
    socket_mode: u32,
    runtime: Handle,
    acceptor: Option<Waker>,
}

impl Listeners {
    pub(super) fn new(
        main: &Endpoint,
        settings: &Settings,
        runtime: Handle,
    ) -> Result<Self, Error> {
        let mut listeners = Self {
            main: main.clone(),
            is_holding: settings.holds_clients,
            is_hung: false,
            backlog: settings.backlog,
            sockets: Vec::new(),
            ports: BTreeSet::new(),
            next_port: FIRST_EXTRA_PORT,
            released: Vec::new(),
            socket_mode: settings.socket_mode,
            runtime,
            acceptor: None,
        };
        listeners.main = listeners.listen(main, |_| Origin::Listener)?;
        Ok(listeners)
    }

    /// Listens on one more address and gives it as bound.
    pub(super) fn listen(
        &mut self,
        endpoint: &Endpoint,
        origin: impl FnOnce(&Endpoint) -> Origin,
    ) -> Result<Endpoint, Error> {
        let socket = BoundSocket::bind(endpoint, self.socket_mode)?;
        let bound = socket.endpoint().clone();
        self.accept_on(origin(&bound), socket)?;
        Ok(bound)
    }

    fn accept_on(&mut self, origin: Origin, socket: BoundSocket) -> Result<(), Error> {
        let _runtime = self.runtime.enter();
        self.sockets.push((origin, socket.listen()?));
        self.adjust()
    }

    /// Gives each socket its backlog, and has the acceptor look at them again.
    fn adjust(&mut self) -> Result<(), Error> {
        if let Some(acceptor) = self.acceptor.take() {
            acceptor.wake();
        }
        self.sockets.iter().try_for_each(|(_, socket)| {
            socket.limit_backlog(self.is_stopped(socket).then_some(self.backlog))
        })
    }

    /// A hypervisor's socket goes on accepting while the daemon behind it hangs.
    fn is_stopped(&self, socket: &BoundSocket) -> bool {
        self.is_hung && !is_hybrid(socket)
    }

    pub(super) fn set_hung(&mut self, is_hung: bool) -> Result<(), Error> {
        self.is_hung = is_hung;
        self.adjust()
    }

    /// Accepts again after a restart. The backlog of a hung daemon is lost with its process.
    pub(super) fn restart(&mut self) -> Result<(), Error> {
        if std::mem::take(&mut self.is_hung) {
            self.refuse()?;
        }
        self.resume()
    }

    pub(super) fn open_port(&mut self) -> Result<u32, Error> {
        let port = match &self.main {
            Endpoint::Unix(_) => self.open_socket_beside()?,
            Endpoint::HybridVsock { port, .. } => {
                // All ports share the one socket, so a new one needs only a number.
                let main = *port;
                std::iter::repeat_with(|| self.take_number()).find(|n| *n != main).unwrap_or(0)
            }
            main => {
                let port_of = |bound: &Endpoint| bound.port().unwrap_or_default();
                port_of(&self.listen(&main.with_port(0)?, |bound| Origin::Port(port_of(bound)))?)
            }
        };
        self.ports.insert(port);
        Ok(port)
    }

    fn open_socket_beside(&mut self) -> Result<u32, Error> {
        let mut attempts = 1..PORT_ATTEMPTS;
        loop {
            let port = self.take_number();
            match self.listen(&self.main.with_port(port)?, |_| Origin::Port(port)) {
                Err(Error::Listen { cause, .. })
                    if cause.kind() == io::ErrorKind::AddrInUse && attempts.next().is_some() => {}
                outcome => return outcome.map(|_| port),
            }
        }
    }

    fn take_number(&mut self) -> u32 {
        let following = self.next_port.checked_add(1).unwrap_or(FIRST_EXTRA_PORT);
        std::mem::replace(&mut self.next_port, following)
    }

    pub(super) fn close_port(&mut self, port: u32) {
        self.ports.remove(&port);
        self.sockets.retain(|(origin, _)| *origin != Origin::Port(port));
        self.released.retain(|(origin, _)| *origin != Origin::Port(port));
    }

    /// What a client that asks for `port` by name would reach.
    pub(super) fn origin_of(&self, port: u32) -> Option<Origin> {
        let main = (self.main.port() == Some(port)).then_some(Origin::Listener);
        main.or(self.ports.contains(&port).then_some(Origin::Port(port)))
    }

    /// Closes every socket and removes its file.
    pub(super) fn release(&mut self) {
        let closing = self.sockets.drain(..);
        self.released.extend(closing.map(|(origin, socket)| (origin, socket.endpoint().clone())));
    }

    /// Refuses connections while holding on to the addresses, so that nobody else takes them.
    pub(super) fn refuse(&mut self) -> Result<(), Error> {
        self.release();
        while let Some((origin, endpoint)) = self.released.last() {
            // A socket cannot stop listening, so a new one is bound that has not begun to.
            self.sockets.push((*origin, BoundSocket::bind(endpoint, self.socket_mode)?));
            self.released.pop();
        }
        Ok(())
    }

    pub(super) fn resume(&mut self) -> Result<(), Error> {
        self.is_holding = false;
        if !self.released.is_empty() {
            self.refuse()?;
        }
        let sockets = std::mem::take(&mut self.sockets);
        for (origin, socket) in sockets {
            self.accept_on(origin, socket)?;
        }
        Ok(())
    }

    /// The sockets from which clients are taken now.
    pub(super) fn accepting(&self) -> impl Iterator<Item = &(Origin, BoundSocket)> {
        let is_open = |socket: &BoundSocket| socket.is_listening() && !self.is_stopped(socket);
        self.sockets.iter().filter(move |(_, socket)| !self.is_holding && is_open(socket))
    }

    pub(super) fn accept_now(&self) -> Option<Arrival> {
        self.accepting().find_map(|(origin, listener)| {
            Some(Arrival::new(listener.accept_now().ok()?, *origin, listener))
        })
    }

    pub(super) fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Arrival>> {
        self.acceptor = Some(cx.waker().clone());
        for (origin, listener) in self.accepting() {
            if let Poll::Ready(socket) = listener.poll_accept(cx)? {
                return Poll::Ready(Ok(Arrival::new(socket, *origin, listener)));
            }
        }
        Poll::Pending
    }
}

/// Whether its clients begin by naming a port to the hypervisor.
fn is_hybrid(socket: &BoundSocket) -> bool {
    matches!(socket.endpoint(), Endpoint::HybridVsock { .. })
}

pub(super) struct Arrival {
    pub(super) socket: Socket,
    /// `None` until the client has said which port it wants.
    pub(super) origin: Option<Origin>,
}

impl Arrival {
    fn new(socket: Socket, origin: Origin, listener: &BoundSocket) -> Self {
        Self { socket, origin: (!is_hybrid(listener)).then_some(origin) }
    }
}
