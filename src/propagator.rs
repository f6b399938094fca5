//! The clock as an OpenTelemetry propagator.

use crate::headers::trace_context::WithoutStamp;
use crate::node::Node;
use crate::span::receipts::Receipt;
use crate::span::{Clocks, ServedRequest};
use causal_clock::{Clock, HEADER_NAME};
use opentelemetry::Context;
use opentelemetry::propagation::text_map_propagator::FieldIter;
use opentelemetry::propagation::{Extractor, Injector, TextMapPropagator};
use std::sync::Arc;

/// Carries the clock wherever OpenTelemetry carries trace context: through existing
/// instrumentation, and on any queue whose messages have headers.
///
/// Injecting is a send, and extracting is a receipt. The span that gets the extracted
/// context as its parent starts at that receipt, so extract when the handling begins. A span
/// that has run already keeps its own start.
///
/// ```
/// use opentelemetry::propagation::TextMapPropagator;
/// use std::collections::HashMap;
/// use tower_causal::{Clock, Propagator};
/// use tracing_opentelemetry::OpenTelemetrySpanExt;
///
/// let (producer, consumer) = (Clock::new("orders"), Clock::new("mailer"));
///
/// let mut headers = HashMap::new();
/// Propagator::new(producer).inject(&mut headers);
///
/// let span = tracing::info_span!("consume");
/// let _ = span.set_parent(Propagator::new(consumer.clone()).extract(&headers));
/// assert_eq!(consumer.stats().accepted(), 1);
/// ```
///
/// It works beside the layers, and a message that both see is received once. By itself
/// it carries no replies, and it cannot tell hosts apart: the layers' choices of whom to
/// trust do not bind it, though a key does.
#[derive(Clone, Debug)]
pub struct Propagator {
    node: Arc<Node>,
    clocks: Clocks,
    fields: [String; 1],
}

impl Propagator {
    /// A propagator for the `causal-clock` header alone. Combine it with trace context
    /// in a `TextMapCompositePropagator`.
    pub fn new(clock: Clock) -> Self {
        Self::reading(Clocks::Own, clock)
    }

    pub(crate) fn reading(clocks: Clocks, clock: Clock) -> Self {
        let node = Node::new(clock);
        node.shared.add_propagator();
        Self { node, clocks, fields: [HEADER_NAME.to_owned()] }
    }

    /// The node of another service of this process, if the current code works for one.
    fn sibling(&self) -> Option<Arc<Node>> {
        match self.clocks {
            Clocks::Own => None,
            Clocks::OfRequest => ServedRequest::current().map(|request| request.node),
        }
    }
}

/// Whether a `ServerLayer` outside has dealt with this very header.
fn is_served(node: &Node, header: &str) -> bool {
    ServedRequest::current().is_some_and(|request| {
        request.node.clock.node() == node.clock.node()
            && request.header.is_some_and(|served| served == header)
    })
}

impl TextMapPropagator for Propagator {
    fn inject_context(&self, cx: &Context, injector: &mut dyn Injector) {
        if cx.get::<WithoutStamp>().is_none() && !cx.is_telemetry_suppressed() {
            let sent = self.sibling().as_ref().unwrap_or(&self.node).clock.tick();
            injector.set(HEADER_NAME, sent.to_string());
        }
    }

    fn extract_with_context(&self, cx: &Context, extractor: &dyn Extractor) -> Context {
        let stamps = extractor.get_all(HEADER_NAME).unwrap_or_default();
        let sibling = self.sibling();
        let node = sibling.as_ref().unwrap_or(&self.node);
        let Some(header) = stamps.first().filter(|header| !is_served(node, header)) else {
            return cx.clone();
        };
        let event = node.receive(stamps.iter().map(|stamp| stamp.as_bytes()), true);
        cx.with_value(Receipt::new(node, header, event))
    }

    fn fields(&self) -> FieldIter<'_> {
        FieldIter::new(&self.fields)
    }
}
