//! What the middleware calls in place of OpenTelemetry when that feature is off.

use crate::endpoint::Arrival;
use crate::exchange::{Outcome, Stamps};
use crate::http_span::{Head, Side};
use causal_clock::Clock;
use http::HeaderMap;

pub(crate) struct Trace;

impl Trace {
    pub fn claim_current(_: Side) -> Option<Self> {
        (!tracing::Span::current().is_none()).then_some(Self)
    }

    pub fn start(_: &tracing::Span, _: Side, _: &Head<'_>) -> Self {
        Self
    }

    pub fn is_exported(&self) -> bool {
        false
    }

    pub fn inject(&self, _: &mut HeaderMap) {}

    pub fn in_scope<T>(&self, run: impl FnOnce() -> T) -> T {
        run()
    }

    pub fn finish(&self, _: Stamps, _: &Outcome<'_>) {}
}

pub(crate) struct Taken;

impl Taken {
    pub fn new(_: &HeaderMap) -> Self {
        Self
    }

    pub fn earlier_arrival(&self, _: &Clock) -> Option<Arrival> {
        None
    }

    pub fn in_scope<T>(&mut self, run: impl FnOnce() -> T) -> T {
        run()
    }
}

pub(crate) fn is_suppressed() -> bool {
    false
}
