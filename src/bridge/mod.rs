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

#[derive(Clone, Copy)]
pub(crate) enum SpanKind {
    Server,
    Client,
    Internal,
}

/// What the layers can do only under `Setup`, which alone knows the tracer and its sampler.
pub(crate) trait Tracer: Send + Sync {
    /// Starts a span in OpenTelemetry alone, as the child of `parent` or else of the current span.
    /// It ends with the last clone of its context.
    fn start(&self, name: String, kind: SpanKind, parent: Option<otel::Context>) -> otel::Context;

    /// Asks the sampler about a request's span that is yet to be opened. If false, `parent` has
    /// become the context that the span would have had.
    fn will_sample(&self, method: &str, parent: &mut Option<otel::Context>) -> bool;
}
