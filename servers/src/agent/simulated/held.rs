//! Memory of the guest's programs, counted against one limit however many of them run.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::status::Stop;

const MEMORY_LIMIT: usize = 64 << 20;

/// What a buffer costs beyond its bytes, with the structure around it.
const OVERHEAD: usize = 96;

#[derive(Clone, Default)]
pub(super) struct Pool(Arc<AtomicUsize>);

impl Pool {
    pub(super) fn hold(&self, bytes: &[u8]) -> Result<Held, Stop> {
        self.claim(OVERHEAD + bytes.len())?;
        Ok(Held { bytes: bytes.to_vec(), pool: self.clone() })
    }

    fn claim(&self, size: usize) -> Result<(), Stop> {
        let grown = |used: usize| Some(used + size).filter(|total| *total <= MEMORY_LIMIT);
        let claimed = self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, grown);
        claimed.map(drop).map_err(|_| Stop::limit(MEMORY_LIMIT, "bytes of memory for all programs"))
    }
}

/// Bytes that count against their [`Pool`] until dropped.
pub(super) struct Held {
    bytes: Vec<u8>,
    pool: Pool,
}

impl Held {
    pub(super) fn push(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        self.pool.claim(bytes.len())?;
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }
}

impl Deref for Held {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.pool.0.fetch_sub(OVERHEAD + self.bytes.len(), Ordering::Relaxed);
    }
}
