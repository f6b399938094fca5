//! Finding out why attributes cannot be exported, and saying so once.

use crate::http_span::TARGET;
use opentelemetry::Context;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tracing_opentelemetry::{OpenTelemetrySpanExt, SetParentError};

const WRONG_ORDER: &str = "SpanLayer comes after the OpenTelemetry layer, so your own spans get no causal.* \
    attributes. Swap the two: `.with(SpanLayer::new(clock)).with(otel_layer)`.";

const NO_LAYER: &str = "SpanLayer found no tracing-opentelemetry 0.34 layer, so no causal.* attributes are \
    exported. Add one after it. If you have, the build holds two versions: find them with `cargo tree --duplicates`.";

#[derive(Debug, Default)]
pub(super) struct Diagnosis {
    settled: AtomicBool,
    probed: AtomicBool,
}

impl Diagnosis {
    pub fn in_doubt(&self) -> bool {
        !self.settled.load(Relaxed)
    }

    /// Returns whether this call was the one that settled it.
    pub fn settle(&self) -> bool {
        self.in_doubt() && !self.settled.swap(true, Relaxed)
    }

    /// A filter that hides the span from OpenTelemetry is the innocent cause.
    #[cold]
    pub fn closed_without_context(&self, had_context: bool) {
        let message = if had_context {
            WRONG_ORDER
        } else if self.in_doubt() && !self.probed.swap(true, Relaxed) && layer_is_missing() {
            NO_LAYER
        } else {
            return;
        };
        if self.settle() {
            tracing::warn!(target: "tower_causal", parent: None, "{message}");
            // A subscriber that only exports spans would show that event to nobody.
            let _ = writeln!(std::io::stderr(), "tower-causal: {message}");
        }
    }
}

/// Only `set_parent` tells a missing layer from a hidden span. The suppressed parent
/// keeps the probe from being exported.
fn layer_is_missing() -> bool {
    let probe = tracing::error_span!(target: TARGET, parent: None, "probe");
    matches!(
        probe.set_parent(Context::new().with_telemetry_suppressed()),
        Err(SetParentError::LayerNotFound)
    )
}
