//! The spans that this crate opens, and exports itself.

use crate::bridge::{AttributeSink, otel};
use crate::diagnostics::Fault;
use crate::node::Node;
use tracing::Span;
use tracing::subscriber::NoSubscriber;

/// Where the attributes of our own span go, if it is exported.
pub(crate) fn own_sink(
    node: &Node,
    span: &Span,
    context: Option<otel::Context>,
) -> Option<AttributeSink> {
    if let Some(context) = context {
        return otel::is_sampled(&context).then_some(AttributeSink::Linked(context));
    }
    let is_filtered = if span.is_disabled() {
        !tracing::dispatcher::get_default(|current| current.is::<NoSubscriber>())
            && (node.shared.has_span_layer() || otel::has_propagator())
    } else {
        otel::is_hidden(span)
    };
    if is_filtered {
        node.shared.faults.report(Fault::Filtered);
        return None;
    }
    span.with_subscriber(|(id, dispatch)| AttributeSink::Fields(dispatch.clone(), id.clone()))
}
