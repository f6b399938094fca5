//! The global propagator, as `OTEL_PROPAGATORS` says.

use super::b3::B3;
use super::environment::Environment;
use crate::propagator::Propagator;
use crate::span::Clocks;
use causal_clock::Clock;
use opentelemetry::propagation::{TextMapCompositePropagator, TextMapPropagator};
use opentelemetry_sdk::propagation::{BaggagePropagator, TraceContextPropagator};

/// The clock's goes with any other. With `none` only the layers carry the clock.
pub(super) fn build(
    env: &mut Environment,
    clocks: Clocks,
    clock: Clock,
) -> TextMapCompositePropagator {
    let names =
        env.choices("OTEL_PROPAGATORS", &["tracecontext", "baggage", "b3", "b3multi", "none"]);
    let mut all: Vec<Box<dyn TextMapPropagator + Send + Sync>> = Vec::new();
    for name in names.unwrap_or(vec!["tracecontext", "baggage"]) {
        match name {
            "tracecontext" => all.push(Box::new(TraceContextPropagator::new())),
            "baggage" => all.push(Box::new(BaggagePropagator::new())),
            "b3" => all.push(Box::new(B3::single())),
            "b3multi" => all.push(Box::new(B3::multiple())),
            _ => {}
        }
    }
    if !all.is_empty() {
        all.push(Box::new(Propagator::reading(clocks, clock)));
    }
    TextMapCompositePropagator::new(all)
}
