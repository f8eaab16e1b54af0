//! What runs on an emulator's thread.

use std::future::{Future, poll_fn};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tokio::time::sleep;

use super::shared::{Core, Shared};
use crate::Endpoint;
use crate::model::{Model, Origin};
use crate::transport::{AsyncSocket, Wire, lock};

const ACCEPT_RETRY: Duration = Duration::from_millis(20);
const REDIAL_PAUSE: Duration = Duration::from_millis(100);

/// Accepts clients, serves the links that no other thread does, and wakes the model when its
/// deadlines fall due. It returns once the emulator has stopped.
pub(super) async fn supervise<M: Model>(shared: Arc<Shared<M>>) {
    let mut timer = pin!(sleep(Duration::MAX));
    poll_fn(|cx| {
        let retry = shared.update_guarded(|core| {
            core.links.ring_alarms();
            accept(&shared, core, cx)
        });
        let is_sound = retry.is_some();
        let core = &mut *shared.lock();
        if core.is_stopping && (core.engine.connection_count() == 0 || !is_sound) {
            core.links.all.clear();
            return Poll::Ready(());
        }
        // A model that panicked at its deadline would only do so again.
        let alarm = core.next_alarm().filter(|_| is_sound);
        core.alarm = alarm.into_iter().chain(retry.flatten()).min();
        if let Some(alarm) = core.alarm {
            if timer.deadline() != alarm.into() {
                timer.as_mut().reset(alarm.into());
            }
            if timer.as_mut().poll(cx).is_ready() {
                cx.waker().wake_by_ref();
            }
        }
        lock(&shared.queue).supervisor = Some(cx.waker().clone());
        Poll::Pending
    })
    .await;
}

/// Takes the next client, if there is one. After a failure it says when to try again.
fn accept<M: Model>(
    shared: &Shared<M>,
    core: &mut Core<M>,
    cx: &mut Context<'_>,
) -> Option<Instant> {
    let Poll::Ready(arrival) = lock(&shared.listeners).poll_accept(cx) else { return None };
    // Out of descriptors, most likely: the client stays in the backlog until one is free.
    let Ok(arrival) = arrival else { return Some(Instant::now() + ACCEPT_RETRY) };
    cx.waker().wake_by_ref();
    core.welcome(shared, arrival);
    None
}

/// Keeps a connection to `endpoint`, dialling again whenever it fails or ends.
pub(super) async fn dial<M: Model>(shared: Arc<Shared<M>>, endpoint: Endpoint) {
    loop {
        let is_running = {
            let engine = &shared.lock().engine;
            !engine.has_exited() && !engine.is_hung()
        };
        if is_running && let Ok(socket) = AsyncSocket::connect(&endpoint).await {
            let (farewell, ended) = oneshot::channel();
            shared.update_guarded(|core| {
                let (key, link) = core.links.add(&shared, Wire::Socket(socket));
                link.farewell = Some(farewell);
                core.admit(key, Origin::Dialled);
            });
            let _ = ended.await;
        }
        sleep(REDIAL_PAUSE).await;
    }
}
