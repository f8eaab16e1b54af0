//! The one source of chance in an emulator.

use chacha20::ChaCha12Rng;
use chacha20::rand_core::{Rng as _, SeedableRng};

/// A cryptographic generator that repeats itself when given a seed.
#[derive(Debug)]
pub struct Rng(ChaCha12Rng);

impl Clone for Rng {
    fn clone(&self) -> Rng {
        Self(ChaCha12Rng::deserialize_state(&self.0.serialize_state()))
    }
}

impl Rng {
    /// A generator whose output depends on `seed` alone, on every platform.
    pub fn seeded(seed: u64) -> Self {
        Self(ChaCha12Rng::seed_from_u64(seed))
    }

    /// A generator keyed by the operating system.
    pub fn unpredictable() -> std::io::Result<Self> {
        let mut key = [0; 32];
        // In a static binary, the crate getrandom would need /dev/random.
        #[cfg(target_os = "linux")]
        rustix::rand::getrandom(&mut key, rustix::rand::GetRandomFlags::empty())?;
        #[cfg(not(target_os = "linux"))]
        getrandom::fill(&mut key).map_err(|error| std::io::Error::other(error.to_string()))?;
        Ok(Self(ChaCha12Rng::from_seed(key)))
    }

    /// An independent generator, so that one user's draws never shift another's.
    pub fn fork(&mut self) -> Self {
        Self(ChaCha12Rng::from_rng(&mut self.0))
    }

    /// 64 random bits.
    pub fn next_u64(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A number in `0..bound`, or 0 when `bound` is 0.
    pub fn below(&mut self, bound: usize) -> usize {
        // Scales the draw, taken as a fraction of 2^64, to the bound.
        ((u128::from(self.next_u64()) * bound as u128) >> 64) as usize
    }

    /// True in `times` of `out_of` draws.
    pub fn chance(&mut self, times: usize, out_of: usize) -> bool {
        self.below(out_of) < times
    }

    /// One of `items`.
    ///
    /// # Panics
    /// If `items` is empty.
    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    /// Overwrites `buffer` with random bytes.
    pub fn fill(&mut self, buffer: &mut [u8]) {
        self.0.fill_bytes(buffer);
    }

    /// `length` random bytes.
    pub fn bytes(&mut self, length: usize) -> Vec<u8> {
        let mut buffer = vec![0; length];
        self.fill(&mut buffer);
        buffer
    }
}

#[cfg(test)]
mod tests {
    use super::Rng;

    #[test]
    fn a_copy_goes_on_from_the_same_place() {
        let mut original = Rng::seeded(1);
        original.bytes(13);
        assert_eq!(original.clone().bytes(300), original.bytes(300));
    }
}
