//! Finding the request that the current code runs for.

use super::in_registry;
use crate::node::Node;
use http::HeaderValue;
use std::sync::Arc;
use tracing::Span;

/// Whose clock `SpanLayer` and `Propagator` read.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Clocks {
    /// The clock that they were made with.
    Own,
    /// That of the request which the code works for, if any. The services of a test's process share
    /// one subscriber and one propagator.
    #[cfg_attr(not(feature = "setup"), expect(dead_code))]
    OfRequest,
}

/// In the extensions of a request's span, whether `ServerLayer` opened or adopted it. It needs
/// neither `SpanLayer` nor OpenTelemetry. It is attached only if the clock has a propagator.
#[derive(Clone)]
#[cfg_attr(not(feature = "opentelemetry"), expect(dead_code))]
pub(crate) struct ServedRequest {
    /// The node that serves it.
    pub node: Arc<Node>,
    /// The request's `causal-clock`, accepted or not.
    pub header: Option<HeaderValue>,
}

impl ServedRequest {
    pub fn attach_to(self, span: &Span) {
        in_registry(span, |span| span.extensions_mut().replace(self));
    }

    /// That of the current span or of its nearest ancestor that has one.
    #[cfg(feature = "opentelemetry")]
    pub fn current() -> Option<Self> {
        in_registry(&Span::current(), |span| {
            span.scope().find_map(|span| span.extensions().get().cloned())
        })
    }
}
