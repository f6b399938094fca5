//! Everything that touches OpenTelemetry.

mod conventions;
mod diagnosis;
mod export;
mod once;
mod propagator;
mod span_layer;
mod span_state;
mod trace;

pub(crate) use once::Taken;
pub use propagator::Propagator;
pub use span_layer::SpanLayer;
pub(crate) use trace::Trace;

/// Whether an exporter is at work on this thread.
pub(crate) fn is_suppressed() -> bool {
    opentelemetry::Context::is_current_telemetry_suppressed()
}
