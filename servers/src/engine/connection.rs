use std::task::Waker;

use bytes::BytesMut;

use super::outbox::Outbox;
use crate::fault::Hits;

/// While this much waits to be written, a client's further requests wait too.
const PAUSE_REQUESTS_ABOVE: usize = 256 << 10;

/// How much is read ahead from a client whose requests wait, to notice it leaving.
const READ_AHEAD: usize = 64 << 10;

/// No model keeps more than this of one request. The rest of what it consumes, it discards.
const LARGEST_REQUEST: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Connection {
    pub(super) input: BytesMut,
    pub(super) outbox: Outbox,
    pub(super) faults: Hits,
    /// Bytes taken from `input` since the last whole request.
    pub(super) consumed: usize,
    /// Queued bytes that the client did not just ask for.
    pub(super) unsolicited: usize,
    pub(super) has_requested: bool,
    pub(super) is_held: bool,
    /// The client has finished writing.
    pub(super) input_ended: bool,
    /// The model has been told that it is gone; only the outbox is left to drain.
    pub(super) is_closing: bool,
    pub(super) waker: Option<Waker>,
}

impl Connection {
    pub(super) fn is_backed_up(&self) -> bool {
        self.outbox.queued_bytes() > PAUSE_REQUESTS_ABOVE
    }

    /// About how much is kept of its next request, here or by the model.
    pub(super) fn unfinished(&self) -> usize {
        self.input.len() + self.consumed.min(LARGEST_REQUEST)
    }

    pub(super) fn takes_requests(&self) -> bool {
        !self.is_held && !self.is_closing && !self.is_backed_up()
    }

    pub(super) fn wants_input(&self) -> bool {
        !self.input_ended && (self.takes_requests() || self.input.len() < READ_AHEAD)
    }

    pub(super) fn wake(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}
