//! The OpenTelemetry that we link. Without that feature, `unlinked.rs` stands in.

use super::attributes::{Attributes, Value, keys};
use crate::headers::trace_context;
use crate::workarounds::is_context_alive;
use http::HeaderMap;
use opentelemetry::baggage::BaggageExt;
use opentelemetry::trace::{Status, TraceContextExt};
use opentelemetry::{KeyValue, global};
use tracing::span::Id;
use tracing::{Dispatch, Span};
use tracing_opentelemetry::{OpenTelemetrySpanExt, get_otel_context};

pub use opentelemetry::Context;

/// Reads the current context, unless the thread is exiting and that would abort it.
pub fn with_current<T>(read: impl FnOnce(&Context) -> T) -> Option<T> {
    is_context_alive().then(|| Context::map_current(read))
}

/// Whether an exporter is at work on this thread.
pub fn is_suppressed() -> bool {
    with_current(Context::is_telemetry_suppressed) == Some(true)
}

/// Whether the service has set a global propagator, as one that exports traces does.
pub fn has_propagator() -> bool {
    global::get_text_map_propagator(|propagator| propagator.fields().next().is_some())
}

/// The parent for a request's span, if there is one. With `may_nest` that is the current span, if
/// an outer layer has put it in the caller's trace already.
pub fn extract(headers: &HeaderMap, may_nest: bool) -> Option<Context> {
    let trace = |cx: &Context| cx.span().span_context().trace_id();
    let current_trace = with_current(trace)?;
    let caller = trace_context::extract(headers);
    if may_nest && caller.has_active_span() && trace(&caller) == current_trace {
        return None;
    }
    Some(caller).filter(|cx| cx.has_active_span() || !cx.baggage().is_empty())
}

/// The ids of a request's caller, if the current span is in a trace other than that caller's.
pub fn caller_in_another_trace(headers: &HeaderMap) -> Option<(u128, u64)> {
    let (current_trace, _) = with_current(ids)??;
    ids(&trace_context::extract(headers)).filter(|&(trace, _)| trace != current_trace)
}

/// Tells `Setup`'s export to move the span below this one.
pub fn set_caller(span: &Span, (trace, caller): (u128, u64)) {
    span.set_attribute(keys::CALLED_BY, format!("{trace:032x}/{caller:016x}"));
}

/// Sends the context of a call's own span, or else the current one.
pub fn inject(own: Option<&Context>, headers: &mut HeaderMap) {
    if has_propagator() {
        let cx = Some(own.cloned().unwrap_or_else(|| Span::current().context()));
        let cx = cx.filter(Context::has_active_span).or_else(|| with_current(Context::clone));
        trace_context::inject(&cx.unwrap_or_default(), headers);
    }
}

/// The current span as W3C's `traceparent`, if it is sampled.
pub fn traceparent() -> Option<String> {
    let cx = Some(Span::current().context()).filter(Context::has_active_span);
    let cx = cx.or_else(|| with_current(Context::clone))?;
    let span = cx.span();
    let ids = Some(span.span_context()).filter(|ids| ids.is_sampled())?;
    Some(format!("00-{}-{}-01", ids.trace_id(), ids.span_id()))
}

/// Opens a span as the child of `parent`, or of the current span, and returns its context too. If
/// it has none, `parent` is left in place.
pub fn open_span(
    parent: &mut Option<Context>,
    open: impl FnOnce() -> Span,
) -> (Span, Option<Context>) {
    let attached = parent.take().map(Context::attach);
    let span = open();
    // Inside another span, a bridge that activates no contexts takes that one as the parent.
    let is_nested = || tracing::dispatcher::get_default(|all| all.current_span().id().is_some());
    if attached.is_some() && is_nested() {
        let _ = span.set_parent(Context::current());
    }
    let cx = span.with_subscriber(|(id, dispatch)| context_of(id, dispatch)).flatten();
    *parent = (attached.is_some() && cx.is_none()).then(Context::current);
    (span, cx)
}

/// `None` if the subscriber lacks the bridge, or a filter hides the span from it. Asking starts
/// the span, after which its parent cannot be set.
pub fn context_of(id: &Id, dispatch: &Dispatch) -> Option<Context> {
    get_otel_context(id, dispatch)
}

/// For a span that has no context: whether the bridge is there all the same.
pub fn is_hidden(span: &Span) -> bool {
    span.set_parent(Context::new()).is_ok()
}

/// 0 if the context holds no span.
pub fn span_id(cx: &Context) -> u64 {
    u64::from_be_bytes(cx.span().span_context().span_id().to_bytes())
}

/// The ids of the context's trace and span, if it holds one.
pub fn ids(cx: &Context) -> Option<(u128, u64)> {
    let trace = u128::from_be_bytes(cx.span().span_context().trace_id().to_bytes());
    (trace != 0).then(|| (trace, span_id(cx)))
}

pub fn is_sampled(cx: &Context) -> bool {
    cx.span().is_recording()
}

pub(super) fn set_attributes(cx: &Context, attributes: Attributes) {
    let span = cx.span();
    if let Some(name) = attributes.name {
        span.update_name(name);
    }
    if attributes.failed {
        span.set_status(Status::error(""));
    }
    span.set_attributes(attributes.list.into_iter().map(|(key, value)| match value {
        Value::Flag(flag) => KeyValue::new(key, flag),
        Value::Int(int) => KeyValue::new(key, int),
        Value::Text(text) => KeyValue::new(key, text),
        Value::Shared(text) => KeyValue::new(key, text),
    }));
}
