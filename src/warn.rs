//! Warnings about refused stamps, at a rate that a flood cannot raise.

use causal_clock::{Clock, Reason, Refusal};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const PAUSE: Duration = Duration::from_secs(60);

/// Warns at most once a minute for each reason.
#[derive(Debug, Default)]
pub(crate) struct Warnings(Mutex<[Option<Instant>; Reason::ALL.len()]>);

impl Warnings {
    #[cold]
    pub fn refused(&self, clock: &Clock, refusal: &Refusal) {
        let reason = refusal.reason();
        if self.is_due(reason, Instant::now()) {
            let total = clock.stats().refused_for(reason);
            tracing::warn!(target: "tower_causal", %reason, total, "{refusal}");
        }
    }

    fn is_due(&self, reason: Reason, now: Instant) -> bool {
        let last = &mut self.0.lock().unwrap_or_else(PoisonError::into_inner)[reason as usize];
        let due = last.is_none_or(|last| now.duration_since(last) >= PAUSE);
        if due {
            *last = Some(now);
        }
        due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reason_is_due_again_after_a_minute() {
        let (warnings, start) = (Warnings::default(), Instant::now());
        let due = |reason, secs| warnings.is_due(reason, start + Duration::from_secs(secs));
        let asked = [
            due(Reason::Empty, 0),
            due(Reason::Empty, 59),
            due(Reason::Unsigned, 59),
            due(Reason::Empty, 60),
        ];
        assert_eq!(asked, [true, false, true, true]);
    }
}
