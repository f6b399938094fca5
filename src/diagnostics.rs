//! The warnings that this crate gives, and how often.

use crate::workarounds::CountedText;
use causal_clock::{Clock, Reason, Refusal};
use std::io::Write;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

/// Logs a warning, or prints it if no layer does: the filter that hides our spans hides
/// our events too.
pub(crate) fn warn(message: &str) {
    let text = CountedText::new(message);
    tracing::warn!(target: "tower_causal", parent: None, "{text:?}");
    if text.readers() == 0 {
        let _ = writeln!(std::io::stderr(), "tower-causal: {message}");
    }
}

/// A fault of the subscriber that keeps stamps from being exported.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fault {
    Filtered,
    NotExported,
    WrongOrder,
    InsideReload,
    NoSpanLayer,
    LeftTrace,
}

impl Fault {
    fn message(self) -> &'static str {
        match self {
            Self::Filtered => {
                "a filter hides the spans of requests, so their stamps are not exported. Add \
                 `tower_causal=info` to the filter."
            }
            Self::NotExported => {
                "no layer exports the spans of requests, so their stamps are lost. Add \
                 tracing-opentelemetry's layer after SpanLayer, or `tower_causal=info` to its filter."
            }
            Self::WrongOrder => {
                "SpanLayer comes after the OpenTelemetry layer, so your own spans get no causal.* \
                 attributes. Swap the two: `.with(SpanLayer::new(clock)).with(otel_layer)`."
            }
            Self::InsideReload => {
                "SpanLayer cannot reach the OpenTelemetry layer from inside a `reload::Layer`, so your \
                 own spans get no causal.* attributes. Add SpanLayer to the subscriber itself, before \
                 the `reload::Layer`. The OpenTelemetry layer may stay inside."
            }
            Self::NoSpanLayer => {
                "a request that got no response has no causal.* attributes, since only SpanLayer can \
                 tell when its work ends. If you export spans, add `SpanLayer::new(clock)` before the \
                 OpenTelemetry layer."
            }
            Self::LeftTrace => {
                "the span that `stamp_current_span` takes is not in its caller's trace. Where you make \
                 it, add `span.set_parent(tower_causal::trace_context::extract(request.headers()))`."
            }
        }
    }
}

/// Warns of each fault once.
#[derive(Debug, Default)]
pub(crate) struct FaultLog(AtomicU8);

impl FaultLog {
    pub fn report(&self, fault: Fault) {
        let bit = 1 << fault as u8;
        if self.0.load(Relaxed) & bit == 0 && self.0.fetch_or(bit, Relaxed) & bit == 0 {
            warn(fault.message());
        }
    }

    /// For a service that has turned its export off.
    #[cfg(feature = "setup")]
    pub fn silence(&self) {
        self.0.store(u8::MAX, Relaxed);
    }
}

/// Warns of refused stamps at most once a minute for each reason, so a flood cannot raise the rate.
#[derive(Debug, Default)]
pub(crate) struct RefusalLog(Mutex<[Option<Instant>; Reason::ALL.len()]>);

impl RefusalLog {
    pub fn report(&self, clock: &Clock, refusal: &Refusal) {
        let reason = refusal.reason();
        if self.is_due(reason, Instant::now()) {
            let total = clock.stats().refused_for(reason);
            tracing::warn!(target: "tower_causal", %reason, total, "{refusal}");
        }
    }

    fn is_due(&self, reason: Reason, now: Instant) -> bool {
        let last = &mut self.0.lock().unwrap_or_else(PoisonError::into_inner)[reason as usize];
        let due = last.is_none_or(|last| now.duration_since(last) >= Duration::from_secs(60));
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
        let (log, start) = (RefusalLog::default(), Instant::now());
        let due = |reason, secs| log.is_due(reason, start + Duration::from_secs(secs));
        let asked = [
            due(Reason::Empty, 0),
            due(Reason::Empty, 59),
            due(Reason::Unsigned, 59),
            due(Reason::Empty, 60),
        ];
        assert_eq!(asked, [true, false, true, true]);
    }
}
