use std::time::{Duration, Instant, SystemTime};

/// An emulator's time since the Unix epoch: the wall clock at its start, moving monotonically.
pub(super) struct Clock {
    /// The time at `running_since`, or for good while frozen.
    base: Duration,
    running_since: Option<Instant>,
    /// The sum of all advances, by which the pauses of faults are cut short.
    pub(super) skipped: Duration,
}

impl Clock {
    pub(super) fn new(frozen_at: Option<Duration>) -> Self {
        let wall = || SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let running_since = frozen_at.is_none().then(Instant::now);
        Self { base: frozen_at.unwrap_or_else(wall), running_since, skipped: Duration::ZERO }
    }

    pub(super) fn now(&self) -> Duration {
        self.base + self.running_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    pub(super) fn advance(&mut self, by: Duration) {
        let by = by.min(crate::text::LONGEST_DURATION);
        self.base += by;
        self.skipped += by;
    }

    pub(super) fn is_running(&self) -> bool {
        self.running_since.is_some()
    }

    /// Brings a running clock to `time` at once.
    pub(super) fn run_to(&mut self, time: Duration) {
        if self.is_running() {
            self.base += time.saturating_sub(self.now());
        }
    }

    pub(super) fn set_running(&mut self, is_running: bool) {
        self.base = self.now();
        self.running_since = is_running.then(Instant::now);
    }

    /// The instant at which the clock will show `time` by itself, which a frozen one never does.
    pub(super) fn instant_of(&self, time: Duration) -> Option<Instant> {
        let ahead = time.saturating_sub(self.base).min(crate::text::LONGEST_DURATION);
        self.running_since?.checked_add(ahead)
    }
}
