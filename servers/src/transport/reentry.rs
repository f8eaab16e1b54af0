//! Which emulators this thread is inside of, so that a closure that calls back cannot deadlock.

use std::cell::RefCell;
use std::sync::Arc;

use crate::Endpoint;

thread_local! {
    static ENTERED: RefCell<Vec<Arc<Endpoint>>> = const { RefCell::new(Vec::new()) };
}

/// Marks this thread as inside an emulator, which is known by the allocation of its endpoint.
pub(crate) struct Inside(());

impl Inside {
    /// Panics if the thread is inside that emulator already.
    pub(crate) fn enter(emulator: &Arc<Endpoint>) -> Self {
        if is_inside(emulator) {
            refuse();
        }
        let _ = ENTERED.try_with(|entered| entered.borrow_mut().push(Arc::clone(emulator)));
        Self(())
    }
}

impl Drop for Inside {
    fn drop(&mut self) {
        let _ = ENTERED.try_with(|entered| entered.borrow_mut().pop());
    }
}

pub(crate) fn is_inside(emulator: &Arc<Endpoint>) -> bool {
    has_entered(|entered| Arc::ptr_eq(entered, emulator))
}

/// Panics if whoever listens at `endpoint` is waiting for this thread, and so cannot answer.
pub(super) fn forbid_calling(endpoint: &Endpoint) {
    if has_entered(|entered| **entered == *endpoint) {
        refuse();
    }
}

fn has_entered(is_it: impl Fn(&Arc<Endpoint>) -> bool) -> bool {
    ENTERED.try_with(|entered| entered.borrow().iter().any(is_it)).unwrap_or(false)
}

fn refuse() -> ! {
    panic!(
        "wiredouble: a closure called back into its own emulator, which would deadlock: it runs \
         under the emulator's lock. Get what it needs beforehand, or act after it has returned."
    );
}
