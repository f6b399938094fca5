//! The tracing layer.

use super::SpanState;
use super::declared::Kind;
use crate::diagnosis::Fault;
use crate::export::{Attributes, Outlet};
use crate::http_span::{self, TARGET};
use crate::otel::{Candidate, Linked};
use crate::wiring::Wiring;
use causal_clock::Clock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use tracing::dispatcher::WeakDispatch;
use tracing::span::{self, Id};
use tracing::{Dispatch, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::{LookupSpan, Registry, SpanRef};

/// Stamps every span, and exports the stamps as `causal.*` attributes.
///
/// It works with tracing-opentelemetry 0.28 to 0.34. Add it **before** that layer:
///
/// ```
/// use tower_causal::{Clock, SpanLayer};
/// use tracing_subscriber::prelude::*;
/// # let otel_layer = tracing_subscriber::layer::Identity::new();
///
/// let clock = Clock::new("cart");
/// tracing_subscriber::registry().with(SpanLayer::new(clock.clone())).with(otel_layer).init();
/// ```
///
/// A span starts when it is created and ends at its last exit, however long a handle keeps
/// it open after that. One that is never entered ends when it closes.
///
/// If stamps cannot be exported, one warning names the cause. It is an event with the target
/// `tower_causal`, or a line on standard error if no layer logs that.
#[derive(Debug)]
pub struct SpanLayer {
    wiring: Arc<Wiring>,
    dispatch: OnceLock<WeakDispatch>,
    /// Whether the subscriber has shown that it has the tracing-opentelemetry that we link.
    is_linked: AtomicBool,
}

impl SpanLayer {
    /// A layer that reads `clock`, which must be the one that the middleware has.
    pub fn new(clock: Clock) -> Self {
        let wiring = Wiring::of(clock);
        wiring.note_span_layer();
        Self { wiring, dispatch: OnceLock::new(), is_linked: AtomicBool::new(false) }
    }

    /// Exports both stamps of a span as one attribute, `causal.stamps`, which is far smaller but
    /// not for people to read. It holds for the middleware's spans of the same clock too. By
    /// default it is on if the variable `CAUSAL_ATTRIBUTES` is `compact`.
    #[must_use]
    pub fn compact_attributes(self, on: bool) -> Self {
        self.wiring.set_compact(on);
        self
    }

    /// `on_register_dispatch` does not reach a layer in an `Option` or a `Vec`, or one that is
    /// added later. The current subscriber is ours if it holds this very span.
    fn look_for_subscriber<'a, S: LookupSpan<'a>>(&self, span: &SpanRef<'a, S>) {
        if self.dispatch.get().is_some() {
            return;
        }
        let current = tracing::dispatcher::get_default(Dispatch::clone);
        let ours = span.extensions().get::<SpanState>().map(std::ptr::from_ref);
        let theirs = current.downcast_ref::<Registry>().and_then(|registry| {
            registry.span(&span.id())?.extensions().get::<SpanState>().map(std::ptr::from_ref)
        });
        if ours.is_some() && ours == theirs {
            let _ = self.dispatch.set(current.downgrade());
        }
    }

    /// Where the attributes of a closing span go, if anywhere.
    fn outlet<S>(
        &self,
        id: Id,
        state: &SpanState,
        dispatch: Dispatch,
    ) -> Result<Option<Outlet>, Fault> {
        if let Some(linked) = Linked::of_id(&id, &dispatch) {
            if !self.is_linked.load(Relaxed) {
                self.is_linked.store(true, Relaxed);
            }
            return Ok(linked.is_sampled().then_some(Outlet::Linked(linked)));
        }
        if self.is_linked.load(Relaxed) {
            // A filter hides it, which is the user's business unless it is a request's span.
            return if state.is_adopted() { Err(Fault::Filtered) } else { Ok(None) };
        }
        // `S` is what this layer was added to.
        if state.candidate.was_activated_before_us()
            || std::any::type_name::<S>().contains("OpenTelemetryLayer")
        {
            return Err(Fault::WrongOrder);
        }
        // Recording would take the lock of a `reload::Layer` that holds it already, and a
        // reload in between would deadlock. Such a layer hides what is in it from downcasts.
        if dispatch.downcast_ref::<Self>().is_none() {
            return Err(Fault::InsideReload);
        }
        Ok(Some(Outlet::Fields(dispatch, id)))
    }

    fn export<'a, S: LookupSpan<'a>>(
        &self,
        span: &SpanRef<'a, S>,
        mut state: SpanState,
    ) -> Result<(), Fault> {
        let Some(dispatch) = self.dispatch.get().ok_or(Fault::InsideReload)?.upgrade() else {
            return Ok(());
        };
        let Some(outlet) = self.outlet::<S>(span.id(), &state, dispatch.clone())? else {
            return Ok(());
        };
        if let Outlet::Linked(linked) = &outlet {
            let ancestors = || {
                span.scope().skip(1).map(|ancestor| {
                    let created =
                        ancestor.extensions().get::<SpanState>().map(|s| s.candidate.created());
                    (ancestor.id(), created)
                })
            };
            if let Some((arrival, worked_before)) =
                state.candidate.take_receipt(linked, &dispatch, ancestors)
            {
                state.receive(arrival, worked_before);
            }
        }
        let (is_adopted, mut attributes) = (state.is_adopted(), Attributes::new());
        state.into_stamps(&self.wiring.clock).add_to(&mut attributes, &self.wiring);
        if !outlet.send(attributes) && is_adopted { Err(Fault::NotTaken) } else { Ok(()) }
    }
}

/// The span, unless it is the middleware's own, which needs no ticks of ours.
fn application_span<'a, S>(id: &Id, ctx: &'a Context<'_, S>) -> Option<SpanRef<'a, S>>
where
    S: Subscriber + for<'b> LookupSpan<'b>,
{
    if http_span::is_crossing(id) {
        return None;
    }
    ctx.span(id).filter(|span| span.metadata().target() != TARGET)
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

    fn on_new_span(&self, attributes: &span::Attributes<'_>, id: &Id, ctx: Context<'_, S>) {
        if attributes.metadata().target() == TARGET {
            return;
        }
        // Of several `SpanLayer`s, the first owns the span.
        let Some(span) = ctx.span(id).filter(|span| span.extensions().get::<SpanState>().is_none())
        else {
            return;
        };
        let created = self.wiring.clock.tick();
        let candidate = Candidate::new(&self.wiring, created.counter());
        let state = SpanState::new(created, Kind::of(attributes), candidate);
        span.extensions_mut().replace(state);
    }

    fn on_enter(&self, id: &Id, ctx: Context<'_, S>) {
        let Some(span) = application_span(id, &ctx) else { return };
        self.look_for_subscriber(&span);
        if let Some(state) = span.extensions_mut().get_mut::<SpanState>() {
            state.candidate.enter();
        }
    }

    fn on_exit(&self, id: &Id, ctx: Context<'_, S>) {
        let Some(span) = application_span(id, &ctx) else { return };
        let stamp = self.wiring.clock.tick();
        let mut extensions = span.extensions_mut();
        if let Some(state) = extensions.get_mut::<SpanState>().filter(|s| s.node() == stamp.node())
        {
            state.exit(stamp);
            state.candidate.exit();
        }
    }

    fn on_close(&self, id: Id, ctx: Context<'_, S>) {
        if http_span::is_crossing(&id) {
            return;
        }
        let Some(span) = ctx.span(&id) else { return };
        self.look_for_subscriber(&span);
        let Some(state) = span.extensions_mut().remove::<SpanState>() else { return };
        if let Err(fault) = self.export(&span, state) {
            self.wiring.diagnosis.report(fault);
        }
    }
}
