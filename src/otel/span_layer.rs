//! The tracing layer.

use super::diagnosis::Diagnosis;
use super::export;
use super::once::Received;
use super::span_state::SpanState;
use crate::endpoint::Arrival;
use crate::http_span::TARGET;
use causal_clock::Clock;
use opentelemetry::trace::TraceContextExt;
use std::sync::OnceLock;
use tracing::dispatcher::WeakDispatch;
use tracing::span::{Attributes, Id};
use tracing::{Dispatch, Subscriber};
use tracing_opentelemetry::get_otel_context;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::{LookupSpan, SpanRef};

/// Stamps every span, and exports the stamps as `causal.*` attributes.
///
/// A span starts when it is created and ends at its last exit, however long a handle
/// keeps it open after that. Add the layer **before** tracing-opentelemetry's:
///
/// ```
/// use tower_causal::{Clock, SpanLayer};
/// use tracing_subscriber::prelude::*;
/// # let otel_layer = tracing_opentelemetry::layer();
///
/// let clock = Clock::new("cart");
/// tracing_subscriber::registry().with(SpanLayer::new(clock.clone())).with(otel_layer).init();
/// ```
///
/// If it comes after, or finds no tracing-opentelemetry of its own version, it says so
/// once, as an event and on standard error.
#[derive(Debug)]
pub struct SpanLayer {
    clock: Clock,
    dispatch: OnceLock<WeakDispatch>,
    diagnosis: Diagnosis,
}

impl SpanLayer {
    /// A layer that reads `clock`, which must be the one that the middleware has.
    pub fn new(clock: Clock) -> Self {
        Self { clock, dispatch: OnceLock::new(), diagnosis: Diagnosis::default() }
    }

    /// The subscriber that this layer is part of.
    fn dispatch(&self) -> Option<Dispatch> {
        // `Option` and `Vec` do not pass `on_register_dispatch` on to their layers.
        if self.dispatch.get().is_none() {
            tracing::dispatcher::get_default(|current| {
                if current.downcast_ref::<Self>().is_some_and(|layer| std::ptr::eq(layer, self)) {
                    let _ = self.dispatch.set(current.downgrade());
                }
            });
        }
        self.dispatch.get()?.upgrade()
    }

    /// The propagator's receipt in the span's context `cx`, if the span is to start at it. A
    /// context is inherited, and only the first of the topmost spans does.
    fn claim_receipt<'a, S: LookupSpan<'a>>(
        &self,
        span: &SpanRef<'a, S>,
        cx: &opentelemetry::Context,
        dispatch: &Dispatch,
    ) -> Option<Arrival> {
        let received = Received::unclaimed_in(cx)?;
        let parent =
            span.scope().skip(1).find_map(|parent| get_otel_context(&parent.id(), dispatch));
        let inherited = parent.is_some_and(|cx| {
            cx.get::<Received>().is_some_and(|other| std::ptr::eq(other, received))
        });
        if inherited { None } else { received.claim(&self.clock) }
    }
}

// The clock and OpenTelemetry may both log, so neither is called while a span's
// extensions are locked.
impl<S> Layer<S> for SpanLayer
where
    S: Subscriber + for<'a> LookupSpan<'a>,
{
    fn on_register_dispatch(&self, dispatch: &Dispatch) {
        let _ = self.dispatch.set(dispatch.downgrade());
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, ctx: Context<'_, S>) {
        // The middleware stamps its own spans.
        if attributes.metadata().target() != TARGET
            && let Some(span) = ctx.span(id)
        {
            let state = SpanState::new(self.clock.tick());
            span.extensions_mut().replace(state);
        }
    }

    fn on_exit(&self, id: &Id, ctx: Context<'_, S>) {
        let Some(span) = ctx.span(id).filter(|span| span.metadata().target() != TARGET) else {
            return;
        };
        let stamp = self.clock.tick();
        // A receipt is claimed here if it can be, since a span may close after a later one.
        let has_receipt =
            opentelemetry::Context::map_current(|cx| Received::unclaimed_in(cx).is_some());
        let dispatch =
            (has_receipt || self.diagnosis.in_doubt()).then(|| self.dispatch()).flatten();
        let cx = dispatch.as_ref().and_then(|dispatch| get_otel_context(id, dispatch));
        let arrival = cx
            .as_ref()
            .zip(dispatch)
            .and_then(|(cx, dispatch)| self.claim_receipt(&span, cx, &dispatch));
        if let Some(state) = span.extensions_mut().get_mut::<SpanState>() {
            state.exit(stamp);
            state.had_context |= cx.is_some();
            arrival.into_iter().for_each(|arrival| state.start_at(arrival));
        }
    }

    fn on_close(&self, id: Id, ctx: Context<'_, S>) {
        let Some(span) = ctx.span(&id) else { return };
        let state = (span.metadata().target() != TARGET)
            .then(|| span.extensions_mut().remove::<SpanState>())
            .flatten();
        if state.is_none() && !self.diagnosis.in_doubt() {
            return;
        }
        let Some(dispatch) = self.dispatch() else { return };
        let Some(cx) = get_otel_context(&id, &dispatch) else {
            return self
                .diagnosis
                .closed_without_context(state.is_some_and(|state| state.had_context));
        };
        self.diagnosis.settle();
        let Some(mut state) = state.filter(|_| cx.span().is_recording()) else { return };

        if let Some(arrival) = self.claim_receipt(&span, &cx, &dispatch) {
            state.start_at(arrival);
        }
        cx.span().set_attributes(export::attributes(&state.into_stamps()));
    }
}
