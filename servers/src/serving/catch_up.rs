//! Taking in all that clients have sent, by asking the kernel: tokio learns of it only later.

use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

use super::links::Key;
use super::shared::{Core, Shared};
use crate::model::Model;
use crate::transport::lock;

/// How long a TCP client is read beyond what had arrived, since more may be waiting on its side.
const GRACE: Duration = Duration::from_millis(250);

/// The longest backlog. Clients that never stop coming are not waited for.
const MOST_ARRIVALS: usize = 4097;

impl<M: Model> Core<M> {
    pub(super) fn catch_up(&mut self, shared: &Shared<M>) {
        self.serve_queue(shared);
        let (keys, has_arrivals) = self.sockets_with_news(shared);
        for key in keys {
            self.exhaust(shared, key);
        }
        for _ in 0..if has_arrivals { MOST_ARRIVALS } else { 0 } {
            let Some(arrival) = lock(&shared.listeners).accept_now() else { break };
            if let Some(key) = self.welcome(shared, arrival) {
                self.exhaust(shared, key);
            }
        }
        self.serve_queue(shared);
    }

    /// The links that have something to do, and whether a listener has. It takes one system call.
    fn sockets_with_news(&mut self, shared: &Shared<M>) -> (Vec<Key>, bool) {
        let listeners = lock(&shared.listeners);
        let (mut keys, mut sockets) = (Vec::new(), Vec::new());
        for (key, link) in &mut self.links.all {
            if let Some(socket) = link.wire.socket() {
                socket.acknowledge();
                let room = if socket.is_full() { PollFlags::OUT } else { PollFlags::empty() };
                keys.push(*key);
                sockets.push(PollFd::new(&*socket, PollFlags::IN | room));
            }
        }
        sockets.extend(listeners.accepting().map(|(_, one)| PollFd::new(one, PollFlags::IN)));
        let has_failed = poll(&mut sockets, Some(&Timespec::default())).is_err();
        let mut news = sockets.iter().map(|socket| has_failed || !socket.revents().is_empty());
        keys.retain(|_| news.next() == Some(true));
        (keys, news.any(|has_news| has_news))
    }

    /// Serves a link until it is idle, or has been read beyond all that it can have sent by now.
    fn exhaust(&mut self, shared: &Shared<M>, key: Key) {
        let Some(link) = self.links.all.get_mut(&key) else { return };
        let Some(socket) = link.wire.socket() else { return };
        let owed = socket.received() + socket.read_directly();
        let grace = if socket.is_tcp() { GRACE } else { Duration::ZERO };
        let mut paid_at = None;
        while self.take_turn(shared, key) {
            let socket = self.links.all.get_mut(&key).and_then(|link| link.wire.socket());
            let is_paid = socket.is_some_and(|socket| socket.received() > owed);
            if is_paid && paid_at.get_or_insert_with(Instant::now).elapsed() >= grace {
                return;
            }
        }
    }
}
