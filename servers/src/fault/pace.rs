//! Faults that change when bytes arrive, and nothing else.

use std::time::Duration;

use super::{Delivery, Disturbance, Role, Step};
use crate::model::Rng;

/// Long enough for a waiting client to read one piece before the next comes.
const BETWEEN_PIECES: Duration = Duration::from_millis(2);

const THROTTLE_TICKS_PER_SECOND: usize = 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pieces {
    Seeded,
    Sized(usize),
    Throttled(usize),
}

impl Pieces {
    /// The size of the next piece and the pause after it, with `sent` bytes gone and `left` to go.
    pub(crate) fn next(self, sent: usize, left: usize, rng: &mut Rng) -> (usize, Duration) {
        match self {
            // Pieces grow, so headers are cut finely and a long body costs few pauses. The last
            // byte always comes alone.
            Self::Seeded => {
                let size = 1 + sent + rng.below(3 + sent);
                (size.min(left.saturating_sub(1)).max(1), BETWEEN_PIECES)
            }
            Self::Sized(size) => (size.min(left), BETWEEN_PIECES),
            Self::Throttled(rate) => {
                let size = (rate / THROTTLE_TICKS_PER_SECOND).max(1).min(left);
                (size, Duration::from_secs_f64(size as f64 / rate as f64))
            }
        }
    }
}

impl Disturbance for Pieces {
    fn disturb(&self, delivery: &mut Delivery<'_>) {
        for step in delivery.steps.iter_mut() {
            if let Some(bytes) = step.bytes() {
                *step = Step::Trickle(std::mem::take(bytes), *self);
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Wait {
    Delay(Duration),
    Gather(Duration),
    NextRequest,
}

impl Disturbance for Wait {
    fn disturb(&self, delivery: &mut Delivery<'_>) {
        let step = match (*self, delivery.role) {
            (Self::Delay(duration), Role::Greeting | Role::Response) => Step::Pause(duration),
            (Self::Gather(window), _) => Step::Gather(window),
            (Self::NextRequest, Role::Response) => Step::AwaitRequest,
            _ => return,
        };
        delivery.steps.insert(0, step);
    }
}
