use std::sync::Weak;

use super::shared::Shared;
use crate::model::{Context, Model};

/// Lets a thread that a model started call back into it, for as long as the emulator lives.
pub(crate) struct Remote<M: Model>(pub(super) Weak<Shared<M>>);

impl<M: Model> Remote<M> {
    pub(crate) fn with<T>(&self, call: impl FnOnce(&mut M, &mut Context<M>) -> T) -> Option<T> {
        self.0.upgrade()?.update_guarded(|core| core.engine.with(call))
    }
}

impl<M: Model> Clone for Remote<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}
