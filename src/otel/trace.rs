//! An exchange's place in its trace, and the export of its stamps.

use super::span_state::SpanState;
use super::{conventions, export, once};
use crate::exchange::{Outcome, Stamps};
use crate::http_span::{Head, Side};
use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::baggage::BaggageExt;
use opentelemetry::propagation::Injector;
use opentelemetry::trace::TraceContextExt;
use opentelemetry::{Context, global};
use opentelemetry_http::HeaderExtractor;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

pub(crate) enum Trace {
    /// Our own span, sampled. Its attributes are set at the reply, with no `SpanLayer`.
    Sampled {
        cx: Context,
        side: Side,
        claims_grpc: bool,
    },
    /// Our own span, not sampled.
    Unsampled(Context),
    /// An outer layer's span. `SpanLayer` exports the stamps when it closes.
    Claimed(Span),
    /// OpenTelemetry does not see our span, so we hand on the caller's context ourselves.
    Relayed(Context),
    None,
}

impl Trace {
    pub fn claim_current(side: Side) -> Option<Self> {
        let span = Span::current();
        SpanState::of(&span, |state| state.claim(side))?.then_some(Self::Claimed(span))
    }

    pub fn start(span: &Span, side: Side, head: &Head<'_>) -> Self {
        let extract = || {
            once::without_clock(|| {
                global::get_text_map_propagator(|p| p.extract(&HeaderExtractor(head.headers)))
            })
        };
        if side == Side::Server && !span.is_disabled() {
            // Any failure shows below, as a span without a context.
            let _ = span.set_parent(extract());
        }

        let cx = span.context();
        if cx.span().is_recording() {
            cx.span().set_attributes(conventions::of_request(side, head));
            Self::Sampled {
                cx,
                side,
                claims_grpc: side == Side::Server && head.grpc_method().is_some(),
            }
        } else if cx.has_active_span() {
            Self::Unsampled(cx)
        } else if side == Side::Server {
            let caller = extract();
            if caller.has_active_span() || !caller.baggage().is_empty() {
                Self::Relayed(caller)
            } else {
                Self::None
            }
        } else {
            Self::None
        }
    }

    pub fn is_exported(&self) -> bool {
        matches!(self, Self::Sampled { .. } | Self::Claimed(_))
    }

    pub fn inject(&self, headers: &mut HeaderMap) {
        let mut inject = |cx: &Context| {
            once::without_clock(|| {
                global::get_text_map_propagator(|p| p.inject_context(cx, &mut Headers(headers)))
            });
        };
        match self {
            Self::Sampled { cx, .. } | Self::Unsampled(cx) | Self::Relayed(cx) => inject(cx),
            Self::Claimed(_) | Self::None => {
                let cx = Span::current().context();
                inject(&if cx.has_active_span() { cx } else { Context::current() });
            }
        }
    }

    pub fn in_scope<T>(&self, run: impl FnOnce() -> T) -> T {
        let _attached = if let Self::Relayed(cx) = self { Some(cx.clone().attach()) } else { None };
        run()
    }

    pub fn finish(&self, stamps: Stamps, outcome: &Outcome<'_>) {
        match self {
            Self::Sampled { cx, side, claims_grpc } => {
                // Callers must not be able to invent span names.
                if *claims_grpc && conventions::is_no_grpc_method(outcome) {
                    cx.span().update_name("POST");
                }
                let mut attributes = export::attributes(&stamps);
                if let Some(status) = conventions::of_outcome(*side, outcome, &mut attributes) {
                    cx.span().set_status(status);
                }
                cx.span().set_attributes(attributes);
            }
            Self::Claimed(span) => drop(SpanState::of(span, |state| state.finish_exchange(stamps))),
            _ => {}
        }
    }
}

/// Unlike opentelemetry-http's injector, this one cannot panic on a full map.
struct Headers<'a>(&'a mut HeaderMap);

impl Injector for Headers<'_> {
    fn set(&mut self, key: &str, value: String) {
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(key), HeaderValue::try_from(value)) {
            let _ = self.0.try_insert(name, value);
        }
    }
}
