//! The tracing layer.

use super::diagnosis::Diagnosis;
use super::export;
use super::once::Received;
use super::span_state::SpanState;
use crate::http_span::TARGET;
use causal_clock::Clock;
use opentelemetry::trace::TraceContextExt;
use std::sync::OnceLock;
use tracing::dispatcher::WeakDispatch;
use tracing::span::{Attributes, Id};
use tracing::{Dispatch, Subscriber};
use tracing_opentelemetry::get_otel_context;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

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
        let had_context = self.diagnosis.in_doubt()
            && self.dispatch().is_some_and(|d| get_otel_context(id, &d).is_some());
        if let Some(state) = span.extensions_mut().get_mut::<SpanState>() {
            state.exit(stamp);
            state.had_context |= had_context;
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

        // A context is inherited, and only the topmost span starts at the receipt in it.
        if let Some(received) = cx.get::<Received>().filter(|received| received.is_unclaimed()) {
            let parent =
                span.scope().skip(1).find_map(|parent| get_otel_context(&parent.id(), &dispatch));
            let inherited = parent
                .is_some_and(|p| p.get::<Received>().is_some_and(|r| std::ptr::eq(r, received)));
            if !inherited && let Some(arrival) = received.claim(&self.clock) {
                state.start_at(arrival.event, arrival.rejected);
            }
        }
        cx.span().set_attributes(export::attributes(&state.into_stamps()));
    }
}
