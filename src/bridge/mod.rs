//! The service's OpenTelemetry, whichever version it has.
//!
//! [`otel`] is all that the layers ask of the version that we link. Any other version is reached
//! through [`fields`], and trace context is then the job of the service's own middleware.

mod attributes;
mod fields;
#[cfg_attr(feature = "opentelemetry", path = "linked.rs")]
#[cfg_attr(not(feature = "opentelemetry"), path = "unlinked.rs")]
pub(crate) mod otel;

pub(crate) use attributes::{Attributes, Value, keys};

use std::sync::OnceLock;
use tracing::Dispatch;
use tracing::span::Id;

/// Where one span's attributes go.
pub(crate) enum AttributeSink {
    /// To the span that this context holds. No other layer sees them.
    Linked(otel::Context),
    /// To every layer, as fields of the span.
    Fields(Dispatch, Id),
}

impl AttributeSink {
    /// Returns false if it is certain that no layer will export them.
    pub fn send(&self, attributes: Attributes) -> bool {
        match self {
            Self::Linked(cx) => {
                otel::set_attributes(cx, attributes);
                true
            }
            Self::Fields(dispatch, id) => fields::record(dispatch, id, &attributes),
        }
    }
}

type WillSample = Box<dyn Fn(&str, &mut Option<otel::Context>) -> bool + Send + Sync>;

/// Asks the sampler about a span that is yet to be opened. Only `Setup` knows the sampler, and it
/// leaves this on the clock.
#[derive(Default)]
pub(crate) struct SamplingHint(pub OnceLock<WillSample>);

impl SamplingHint {
    /// If false, `parent` has become the context that the span would have had.
    pub fn will_sample(&self, method: &str, parent: &mut Option<otel::Context>) -> bool {
        self.0.get().is_none_or(|will_sample| will_sample(method, parent))
    }
}

type Start = Box<dyn Fn(String, SpanKind, Option<otel::Context>) -> otel::Context + Send + Sync>;

#[derive(Clone, Copy)]
pub(crate) enum SpanKind {
    Server,
    Client,
    Internal,
}

/// Starts a span in OpenTelemetry alone, for a request that no code runs inside. A tracing span
/// would only add to its cost. `Setup` knows the tracer, and leaves this on the clock.
#[derive(Default)]
pub(crate) struct DirectTracer(pub OnceLock<Start>);

impl DirectTracer {
    /// The span is the child of `parent`, or else of the current one. It ends with the last clone
    /// of its context.
    pub fn start(
        &self,
        name: impl FnOnce() -> String,
        kind: SpanKind,
        parent: &mut Option<otel::Context>,
    ) -> Option<otel::Context> {
        self.0.get().map(|start| start(name(), kind, parent.take()))
    }
}
