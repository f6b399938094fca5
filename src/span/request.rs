//! Finding the request that the current code runs for.

use super::in_registry;
use crate::node::Node;
use http::HeaderValue;
use std::sync::Arc;
use tracing::Span;

/// In the extensions of a request's span, whether `ServerLayer` opened or adopted it. It needs
/// neither `SpanLayer` nor OpenTelemetry. Whoever reads it sets `SharedState::marks_requests` first.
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
