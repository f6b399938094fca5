//! Moving an outer layer's span for a request into the trace of that request's caller.

use crate::bridge::keys::CALLED_BY;
use opentelemetry::trace::{SpanContext, SpanId, SpanKind, TraceId};
use opentelemetry_sdk::trace::SpanData;

/// It becomes an internal span, since ours beside it stands for the request.
pub(super) fn below_caller(span: &mut SpanData) {
    if span.span_kind != SpanKind::Server {
        return;
    }
    let Some(place) = span.attributes.iter().position(|it| it.key.as_str() == CALLED_BY) else {
        return;
    };
    let caller = span.attributes.remove(place).value;
    let ids = |text: &str| {
        let (trace, parent) = text.split_once('/')?;
        TraceId::from_hex(trace).ok().zip(SpanId::from_hex(parent).ok())
    };
    let Some((trace, parent)) = ids(&caller.as_str()) else { return };
    let own = &span.span_context;
    span.span_context =
        SpanContext::new(trace, own.span_id(), own.trace_flags(), false, own.trace_state().clone());
    span.parent_span_id = parent;
    span.span_kind = SpanKind::Internal;
}
