//! How a link asks for a turn.

use std::collections::VecDeque;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Weak};
use std::task::{Wake, Waker};

use super::links::Key;
use super::shared::Shared;
use crate::model::Model;
use crate::transport::lock;

/// The links that wait for a turn, and the task that serves them when nobody else does.
#[derive(Default)]
pub(super) struct Queue {
    pub(super) keys: VecDeque<Key>,
    pub(super) supervisor: Option<Waker>,
}

/// The waker of one link.
pub(super) struct Bell<M: Model> {
    pub(super) shared: Weak<Shared<M>>,
    pub(super) key: Key,
    pub(super) is_queued: AtomicBool,
    /// Whoever rings serves the link. An in-memory client rings when it writes, reads or closes,
    /// and tokio's pipe is unlocked by then.
    pub(super) is_self_service: bool,
}

impl<M: Model> Wake for Bell<M> {
    fn wake(self: Arc<Self>) {
        let Some(shared) = self.shared.upgrade() else { return };
        if !self.is_queued.swap(true, SeqCst) {
            lock(&shared.queue).keys.push_back(self.key);
        }
        if shared.is_entered() {
            // The queue is seen to before the lock is given up.
        } else if self.is_self_service {
            shared.update_guarded(|_| ());
        } else {
            shared.wake_supervisor();
        }
    }
}
