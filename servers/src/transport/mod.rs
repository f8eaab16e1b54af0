//! Addresses and byte streams: unix, TCP, vsock and in-memory.

mod address;
mod async_socket;
mod folder;
pub(crate) mod hybrid;
mod listener;
pub(crate) mod reentry;
mod socket;
mod stream;
mod wire;

pub(crate) use async_socket::AsyncSocket;
pub(crate) use folder::PrivateFolder;
pub use listener::Listener;
pub(crate) use socket::BoundSocket;
pub use stream::Stream;
pub(crate) use wire::Wire;

use std::future::Future;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// Locks `mutex`, poisoned or not: a failed test must still be able to stop its emulator.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `future` on this thread, inside or outside a runtime. `None` means that time ran out.
pub(crate) fn block_on<F: Future>(future: F, timeout: Option<Duration>) -> Option<F::Output> {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    // Inside a task, tokio's budget would never refill while this thread is parked.
    let mut future = pin!(tokio::task::unconstrained(future));
    // An in-memory stream is mostly ready, and then needs neither a waker nor the time.
    if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
        return Some(output);
    }
    let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return Some(output);
        }
        match deadline {
            Some(at) => thread::park_timeout(at.checked_duration_since(Instant::now())?),
            None => thread::park(),
        }
    }
}
