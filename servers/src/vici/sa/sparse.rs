//! Parts that most SAs leave blank, and that then take no memory.

use std::ops::{Deref, DerefMut};

/// A value with a state in which it says nothing.
pub(crate) trait Blank: Clone + PartialEq + 'static {
    const BLANK: &'static Self;
}

impl<T: Clone + PartialEq + 'static> Blank for [Vec<T>; 2] {
    const BLANK: &'static Self = &[Vec::new(), Vec::new()];
}

/// Reads and writes like a `T`, which is allocated by the first write.
#[derive(Clone, Debug)]
pub(crate) struct Sparse<T>(Option<Box<T>>);

impl<T> Default for Sparse<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T: Blank> Sparse<T> {
    pub(super) fn free_if_blank(&mut self) {
        self.0.take_if(|value| **value == *T::BLANK);
    }
}

impl<T: Blank> Deref for Sparse<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.0.as_deref().unwrap_or(T::BLANK)
    }
}

impl<T: Blank> DerefMut for Sparse<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.0.get_or_insert_with(|| T::BLANK.clone().into())
    }
}
