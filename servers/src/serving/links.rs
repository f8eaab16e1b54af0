//! Every client's connection. Whichever thread holds the emulator's lock can serve them.

use std::collections::{BTreeMap, BTreeSet};
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

use super::bell::Bell;
use super::listeners::Arrival;
use super::pump::{Pump, Turn};
use super::shared::{Core, Shared};
use crate::model::{Model, Origin};
use crate::transport::hybrid::Handshake;
use crate::transport::{AsyncSocket, Wire, lock};

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Names a link. Unlike a connection's id, it is there before the daemon has let the client in.
pub(super) type Key = u64;

pub(super) struct Links<M: Model> {
    pub(super) all: BTreeMap<Key, Box<Link<M>>>,
    last_key: Key,
    /// When links want a turn that nothing else would give them.
    alarms: BTreeSet<(Instant, Key)>,
    /// Clients of a hung daemon that have no backlog of the kernel's to wait in.
    latecomers: Vec<(Key, Origin)>,
    handshakes: u32,
}

pub(super) struct Link<M: Model> {
    pub(super) wire: Wire,
    stage: Stage,
    bell: Arc<Bell<M>>,
    waker: Waker,
    alarm: Option<Instant>,
    /// The runtime that an in-memory client was made in.
    pub(super) runtime: Option<Handle>,
    /// Dropped with the link, for whoever waits for its end.
    pub(super) farewell: Option<oneshot::Sender<()>>,
}

enum Stage {
    Handshake(Handshake, Instant),
    Waiting,
    Open(Pump),
}

impl<M: Model> Links<M> {
    pub(super) fn new() -> Self {
        Self {
            all: BTreeMap::new(),
            last_key: 0,
            alarms: BTreeSet::new(),
            latecomers: Vec::new(),
            handshakes: 0,
        }
    }

    /// Adds a link that has yet to be admitted.
    pub(super) fn add(&mut self, shared: &Shared<M>, wire: Wire) -> (Key, &mut Link<M>) {
        self.last_key += 1;
        let key = self.last_key;
        let bell = Arc::new(Bell {
            shared: shared.itself.clone(),
            key,
            is_queued: false.into(),
            is_self_service: matches!(wire, Wire::Memory(_)),
        });
        let (waker, stage) = (Arc::clone(&bell).into(), Stage::Waiting);
        let link = Link { wire, stage, bell, waker, alarm: None, runtime: None, farewell: None };
        (key, self.all.entry(key).or_insert(link.into()))
    }

    pub(super) fn next_alarm(&self) -> Option<Instant> {
        self.alarms.first().map(|(due, _)| *due)
    }

    pub(super) fn ring_alarms(&mut self) {
        while self.next_alarm().is_some_and(|due| due <= Instant::now()) {
            if let Some(link) = self.alarms.pop_first().and_then(|(_, key)| self.all.get_mut(&key))
            {
                link.alarm = None;
                link.waker.wake_by_ref();
            }
        }
    }

    pub(super) fn drop_latecomers(&mut self) {
        for (key, _) in self.latecomers.drain(..) {
            self.all.remove(&key);
        }
    }
}

impl<M: Model> Core<M> {
    pub(super) fn welcome(&mut self, shared: &Shared<M>, arrival: Arrival) -> Option<Key> {
        let socket = {
            let _runtime = shared.runtime.enter();
            AsyncSocket::new(arrival.socket).ok()?
        };
        let number = self.links.handshakes;
        let (key, link) = self.links.add(shared, Wire::Socket(socket));
        if let Some(origin) = arrival.origin {
            self.admit(key, origin);
        } else {
            link.stage =
                Stage::Handshake(Handshake::new(number), Instant::now() + HANDSHAKE_TIMEOUT);
            link.waker.wake_by_ref();
            self.links.handshakes = number.wrapping_add(1);
        }
        Some(key)
    }

    /// Lets a client in, at once unless the daemon hangs.
    pub(super) fn admit(&mut self, key: Key, origin: Origin) {
        self.links.latecomers.push((key, origin));
        self.admit_latecomers();
    }

    pub(super) fn admit_latecomers(&mut self) {
        if self.engine.is_hung() {
            return;
        }
        for (key, origin) in std::mem::take(&mut self.links.latecomers) {
            if let Some(link) = self.links.all.get_mut(&key) {
                link.stage = Stage::Open(Pump::new(self.engine.connect(origin)));
                link.waker.wake_by_ref();
            }
        }
    }

    /// Gives a turn to each link that has asked for one. Those that ask meanwhile come next time.
    pub(super) fn serve_queue(&mut self, shared: &Shared<M>) {
        let waiting = lock(&shared.queue).keys.len();
        for _ in 0..waiting {
            let Some(key) = lock(&shared.queue).keys.pop_front() else { return };
            if let Some(link) = self.links.all.get(&key) {
                link.bell.is_queued.store(false, SeqCst);
                self.take_turn(shared, key);
            }
        }
    }

    /// Serves one link for a while, and says whether it has more to do.
    pub(super) fn take_turn(&mut self, shared: &Shared<M>, key: Key) -> bool {
        let Some(mut link) = self.links.all.remove(&key) else { return false };
        let turn = self.guarded(|core| unbudgeted(|| link.take_turn(shared, core)));
        let turn = turn.unwrap_or(Turn::Close);
        let alarm = if let Turn::Idle(alarm) = turn { alarm } else { None };
        if let Some(old) = std::mem::replace(&mut link.alarm, alarm) {
            self.links.alarms.remove(&(old, key));
        }
        self.links.alarms.extend(alarm.map(|due| (due, key)));
        if matches!(turn, Turn::Close | Turn::Reset) {
            if let (Turn::Reset, Some(socket)) = (turn, link.wire.socket()) {
                socket.reset_on_close();
            }
            if let Stage::Open(pump) = &link.stage {
                self.guarded(|core| core.engine.disconnect(pump.id));
                shared.close_ports(self);
            }
            return false;
        }
        if turn == Turn::Busy {
            link.waker.wake_by_ref();
        }
        self.links.all.insert(key, link);
        turn == Turn::Busy
    }

    /// Keeps a closure's panic for the verdict, even if this is the test's own thread.
    fn guarded<T>(&mut self, call: impl FnOnce(&mut Self) -> T) -> Option<T> {
        catch_unwind(AssertUnwindSafe(|| call(self))).map_err(|panic| self.keep(&*panic)).ok()
    }
}

impl<M: Model> Link<M> {
    fn take_turn(&mut self, shared: &Shared<M>, core: &mut Core<M>) -> Turn {
        let cx = &mut Context::from_waker(&self.waker);
        let (handshake, deadline) = match &mut self.stage {
            Stage::Waiting => return Turn::Idle(None),
            Stage::Open(pump) => {
                return pump.take_turn(shared, core, &mut self.wire, self.runtime.as_ref(), cx);
            }
            Stage::Handshake(handshake, deadline) => (handshake, *deadline),
        };
        let port = match handshake.poll_port(&mut self.wire, cx) {
            Poll::Pending if Instant::now() < deadline => return Turn::Idle(Some(deadline)),
            Poll::Ready(Some(port)) => port,
            _ => return Turn::Close,
        };
        let Some(origin) = lock(&shared.listeners).origin_of(port) else { return Turn::Close };
        // Linux takes one client more than the backlog.
        let is_full = core.links.latecomers.len() > lock(&shared.listeners).backlog.into();
        if is_full {
            return Turn::Close;
        }
        handshake.confirm(&mut self.wire, cx);
        self.stage = if core.engine.is_hung() {
            core.links.latecomers.push((self.bell.key, origin));
            Stage::Waiting
        } else {
            Stage::Open(Pump::new(core.engine.connect(origin)))
        };
        Turn::Busy
    }
}

/// Inside a task that has spent its budget, tokio would call every stream pending.
fn unbudgeted<T>(mut call: impl FnMut() -> T) -> T {
    let once = pin!(tokio::task::unconstrained(poll_fn(|_| Poll::Ready(call()))));
    match once.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("the future is ready when first polled"),
    }
}
