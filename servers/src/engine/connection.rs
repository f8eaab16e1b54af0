use std::task::Waker;

use bytes::{Bytes, BytesMut};

use super::limits::SMALL;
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
    /// The most that the buffer of `input` has held.
    pub(super) most_input: usize,
    /// Queued bytes that the client did not just ask for.
    pub(super) unsolicited: usize,
    /// The size of the output that was handed out last, and may not all be written yet.
    pub(super) writing: usize,
    /// The rest of it, while the socket takes no more.
    pub(super) parked: Bytes,
    /// When it last had nothing to read or read some, in entries of the journal.
    pub(super) unread_since: u64,
    pub(super) has_requested: bool,
    pub(super) is_held: bool,
    /// The client has finished writing.
    pub(super) input_ended: bool,
    /// The model has been told that it is gone; only the outbox is left to drain.
    pub(super) is_closing: bool,
    pub(super) waker: Option<Waker>,
}

impl Connection {
    pub(super) fn unread(&self) -> usize {
        self.outbox.queued_bytes() + self.writing
    }

    pub(super) fn is_backed_up(&self, is_crowded: bool) -> bool {
        // What a fault withholds cannot be read, and may wait for the very next request.
        let is_strict = is_crowded && !self.outbox.is_barred();
        self.unread() > if is_strict { SMALL } else { PAUSE_REQUESTS_ABOVE }
    }

    /// About how much is kept of its next request, here or by the model.
    pub(super) fn unfinished(&self) -> usize {
        self.input.len() + self.consumed.min(LARGEST_REQUEST)
    }

    /// Gives back a large buffer of which little is still wanted.
    pub(super) fn shrink_input(&mut self) {
        if self.most_input > SMALL && self.input.len() <= self.most_input / 4 {
            (self.input, self.most_input) = (self.input[..].into(), self.input.len());
        }
    }

    pub(super) fn takes_requests(&self, is_crowded: bool) -> bool {
        !self.is_held && !self.is_closing && !self.is_backed_up(is_crowded)
    }

    pub(super) fn wants_input(&self, is_crowded: bool) -> bool {
        !self.input_ended && (self.takes_requests(is_crowded) || self.input.len() < READ_AHEAD)
    }

    pub(super) fn wake(&mut self) {
        if let Some(waker) = self.waker.take() {
            waker.wake();
        }
    }
}
