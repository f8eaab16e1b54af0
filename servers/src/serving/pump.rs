//! Moves bytes between one stream and the engine.

use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use tokio::runtime::Handle;

use super::paused::PausedTimer;
use super::shared::{Core, Shared};
use crate::engine::Output;
use crate::model::{ConnectionId, Model};
use crate::text::LONGEST_DURATION;
use crate::transport::Wire;

const READ_SIZE: usize = 64 << 10;

/// How many reads and writes one connection may make before the others have a turn.
const TURN: usize = 32;
const LONGEST_TURN: Duration = Duration::from_millis(2);

/// How often to look whether a client has left, while a fault keeps it waiting and it is not read.
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);

/// In a shorter pause, the next write finds out soon enough whether a TCP client has left.
const LONG_PAUSE: Duration = Duration::from_secs(1);

/// How a turn ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    /// There is nothing to do until the link is woken, or until that instant.
    Idle(Option<Instant>),
    Busy,
    Close,
    Reset,
}

pub(super) struct Pump {
    pub(super) id: ConnectionId,
    unwritten: Bytes,
    pause: Option<Pause>,
    /// The model's deadline that the client waits for, and a timer for it on the client's clock.
    awaited: Option<(Duration, PausedTimer)>,
    has_input_ended: bool,
    /// Writing failed. What the peer sent before it left is still carried out.
    peer_is_gone: bool,
}

/// A pause runs on real time even under a frozen clock, and an advance shortens it.
struct Pause {
    /// `None` if it runs on `timer` alone.
    since: Option<Instant>,
    length: Duration,
    /// How far the clock had been advanced in all when it began.
    skipped: Duration,
    timer: Option<PausedTimer>,
}

impl Pause {
    /// When it will end, unless it has.
    fn end(&self, skipped: Duration) -> Option<Instant> {
        let now = Instant::now();
        let end = self.since.unwrap_or(now) + self.length.saturating_sub(skipped - self.skipped);
        let has_fired = self.timer.as_ref().is_some_and(PausedTimer::has_fired);
        (!has_fired && now < end).then_some(end)
    }
}

impl Pump {
    pub(super) fn new(id: ConnectionId) -> Self {
        Self {
            id,
            unwritten: Bytes::new(),
            pause: None,
            awaited: None,
            has_input_ended: false,
            peer_is_gone: false,
        }
    }

    /// `runtime` is the client's, if that is known.
    pub(super) fn take_turn<M: Model>(
        &mut self,
        shared: &Shared<M>,
        core: &mut Core<M>,
        wire: &mut Wire,
        runtime: Option<&Handle>,
        cx: &mut Context<'_>,
    ) -> Turn {
        if core.engine.is_hung() && core.engine.is_open(self.id) && !core.is_stopping {
            core.engine.watch(self.id, Some(cx.waker()));
            return Turn::Idle(None);
        }
        // What this turn causes itself need not wake it.
        core.engine.watch(self.id, None);
        if let Some((due, _)) = self.awaited.take_if(|(_, timer)| timer.has_fired()) {
            core.clock.run_to(due);
            core.engine.run_until(core.clock.now());
        }
        self.unwritten = core.engine.unpark(self.id);
        let before = self.unwritten.len();
        let turn = self.transfer(shared, core, wire, runtime, cx);
        if !self.unwritten.is_empty() {
            let has_moved = self.unwritten.len() != before;
            core.engine.park(self.id, std::mem::take(&mut self.unwritten), has_moved);
        }
        if matches!(turn, Turn::Idle(_)) {
            self.await_deadline(core, runtime, cx);
            core.engine.watch(self.id, Some(cx.waker()));
        }
        turn
    }

    fn transfer<M: Model>(
        &mut self,
        shared: &Shared<M>,
        core: &mut Core<M>,
        wire: &mut Wire,
        runtime: Option<&Handle>,
        cx: &mut Context<'_>,
    ) -> Turn {
        // A pipe holds little, and its client counts on all of that being served.
        let deadline = wire.socket().map(|_| Instant::now() + LONGEST_TURN);
        for _ in 0..TURN {
            let has_read = self.read(core, wire, cx);
            shared.close_ports(core);
            let has_written = match self.write(core, wire, runtime, cx) {
                Ok(has_written) => has_written,
                Err(ending) => return ending,
            };
            if !has_read && !has_written {
                return self.rest(core, wire, cx);
            }
            core.transfers += 1;
            if deadline.is_some_and(|deadline| Instant::now() > deadline) {
                break;
            }
        }
        Turn::Busy
    }

    fn read<M: Model>(
        &mut self,
        core: &mut Core<M>,
        wire: &mut Wire,
        cx: &mut Context<'_>,
    ) -> bool {
        if !core.engine.wants_input(self.id) {
            return false;
        }
        if core.buffer.is_empty() {
            core.buffer = vec![0; READ_SIZE];
        }
        let Poll::Ready(count) = wire.poll_read(cx, &mut core.buffer) else { return false };
        if count == 0 {
            self.has_input_ended = true;
            core.engine.end_input(self.id);
        } else {
            core.engine.receive(self.id, &core.buffer[..count]);
        }
        true
    }

    fn write<M: Model>(
        &mut self,
        core: &mut Core<M>,
        wire: &mut Wire,
        runtime: Option<&Handle>,
        cx: &mut Context<'_>,
    ) -> Result<bool, Turn> {
        let skipped = core.clock.skipped;
        self.pause.take_if(|pause| self.peer_is_gone || pause.end(skipped).is_none());
        if self.pause.is_some() {
            return Ok(false);
        }
        if self.unwritten.is_empty() {
            match core.engine.next_output(self.id) {
                None => return Ok(false),
                Some(Output::Close) => return Err(Turn::Close),
                Some(Output::Reset) => return Err(Turn::Reset),
                Some(_) if self.peer_is_gone => return Ok(true),
                Some(Output::Write(bytes)) => self.unwritten = bytes,
                Some(Output::Pause(time)) => {
                    let length = time.min(LONGEST_DURATION);
                    let followed = runtime.or(core.followed.as_ref());
                    let timer = followed.and_then(|it| PausedTimer::start(it, length, cx.waker()));
                    // Were another thread to end it, the client's clock could leap meanwhile.
                    let since = (runtime.is_none() || timer.is_none()).then(Instant::now);
                    self.pause = Some(Pause { since, length, skipped, timer });
                    return Ok(true);
                }
            }
        }
        match wire.poll_write(cx, &self.unwritten) {
            Poll::Pending => return Ok(false),
            Poll::Ready(Ok(count @ 1..)) if count < self.unwritten.len() => {
                self.unwritten.advance(count);
            }
            Poll::Ready(outcome) => {
                self.peer_is_gone = !matches!(outcome, Ok(1..));
                self.unwritten = Bytes::new();
            }
        }
        Ok(true)
    }

    /// Decides what follows once nothing moves. A fault must not keep a client that has left.
    fn rest<M: Model>(&mut self, core: &Core<M>, wire: &mut Wire, cx: &mut Context<'_>) -> Turn {
        if core.is_stopping || !core.engine.is_open(self.id) {
            return Turn::Close;
        }
        let end = match self.pause.as_ref().map(|pause| pause.end(core.clock.skipped)) {
            Some(None) => return Turn::Busy,
            end => end.flatten(),
        };
        let is_withheld = end.is_some() || core.engine.is_barred(self.id);
        if !is_withheld || core.engine.wants_input(self.id) {
            return Turn::Idle(end);
        }
        if self.peer_is_gone {
            return Turn::Close;
        }
        let now = Instant::now();
        let is_long = end.is_some_and(|end| end > now + LONG_PAUSE);
        if let Some(socket) = wire.socket().filter(|_| is_long && self.has_input_ended) {
            socket.provoke_reset();
        }
        self.peer_is_gone = wire.is_deserted(cx);
        if self.peer_is_gone {
            return Turn::Busy;
        }
        let look = now + BETWEEN_LOOKS;
        Turn::Idle(Some(end.map_or(look, |end| end.min(look))))
    }

    /// Lets the time that an answer takes pass on the client's clock, if that is paused.
    fn await_deadline<M: Model>(
        &mut self,
        core: &Core<M>,
        runtime: Option<&Handle>,
        cx: &Context<'_>,
    ) {
        let Some(runtime) = runtime.or(core.followed.as_ref()) else { return };
        let is_waiting = core.engine.is_held(self.id) && !self.has_input_ended;
        let due = is_waiting.then(|| core.engine.next_deadline()).flatten();
        let due = due.filter(|_| core.clock.is_running());
        if due != self.awaited.as_ref().map(|(due, _)| *due) {
            self.awaited = due.and_then(|due| {
                let time = due.saturating_sub(core.clock.now());
                Some((due, PausedTimer::start(runtime, time, cx.waker())?))
            });
        }
    }
}
