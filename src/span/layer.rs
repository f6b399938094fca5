//! The tracing layer.

use super::declared::Declared;
use super::receipts::Candidate;
use super::state::{Adoption, Ended, SpanState};
use super::{Clocks, ServedRequest, Stamps, TARGET};
use crate::bridge::{AttributeSink, Attributes, otel};
use crate::diagnostics::Fault;
use crate::node::Node;
use crate::workarounds::has_opentelemetry_layer;
use causal_clock::Clock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use tracing::dispatcher::WeakDispatch;
use tracing::span::{self, Id};
use tracing::subscriber::Interest;
use tracing::{Dispatch, Metadata, Subscriber};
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
/// It has the subscriber's filters asked about each span and event anew. Otherwise a library that
/// calls `log_enabled!`, as sqlx does, makes per-layer filters drop the next one. If you give this
/// layer a filter of its own, make it a `dynamic_filter_fn`, which does the same.
///
/// If stamps cannot be exported, one warning names the cause. It is an event with the target
/// `tower_causal`, or a line on standard error if no layer logs that.
#[derive(Debug)]
pub struct SpanLayer {
    node: Arc<Node>,
    clocks: Clocks,
    dispatch: OnceLock<WeakDispatch>,
    /// Whether the subscriber has shown that it has the tracing-opentelemetry that we link.
    is_linked: AtomicBool,
}

impl SpanLayer {
    /// A layer that reads `clock`, which must be the one that the middleware has.
    pub fn new(clock: Clock) -> Self {
        Self::reading(Clocks::Own, clock)
    }

    pub(crate) fn reading(clocks: Clocks, clock: Clock) -> Self {
        let node = Node::new(clock);
        node.shared.add_span_layer();
        Self { node, clocks, dispatch: OnceLock::new(), is_linked: AtomicBool::new(false) }
    }

    /// Exports both stamps of a span as one attribute, `causal.stamps`, which is far smaller but
    /// not for people to read. It holds for the middleware's spans of the same clock too. By
    /// default it is on if the variable `CAUSAL_ATTRIBUTES` is `compact`.
    #[must_use]
    pub fn compact_attributes(self, on: bool) -> Self {
        self.node.shared.set_compact_attributes(on);
        self
    }

    /// `on_register_dispatch` does not reach a layer in an `Option` or a `Vec`, or one that is
    /// added later. The current subscriber is ours if it holds this very span.
    fn look_for_subscriber<'a, S: LookupSpan<'a>>(&self, span: &SpanRef<'a, S>) {
        if self.dispatch.get().is_some() {
            return;
        }
        let current = tracing::dispatcher::get_default(Dispatch::clone);
        let theirs = current.downcast_ref::<Registry>().and_then(|all| all.span(&span.id()));
        let ours = address_of_state(span);
        if ours.is_some() && ours == theirs.as_ref().and_then(address_of_state) {
            let _ = self.dispatch.set(current.downgrade());
        }
    }

    /// The node of another service of this process, if the span is below one of its requests.
    fn sibling_above<'a, S: LookupSpan<'a>>(&self, span: &SpanRef<'a, S>) -> Option<Arc<Node>> {
        if self.clocks == Clocks::Own {
            return None;
        }
        span.scope().find_map(|span| Some(span.extensions().get::<ServedRequest>()?.node.clone()))
    }

    /// Where the attributes of a closing span go. `Ok(None)` if they are not wanted.
    fn sink(
        &self,
        id: Id,
        is_request: bool,
        is_after_bridge: impl FnOnce() -> bool,
    ) -> Result<Option<AttributeSink>, Fault> {
        let Some(dispatch) = self.dispatch.get().ok_or(Fault::InsideReload)?.upgrade() else {
            return Ok(None);
        };
        let was_linked = self.is_linked.load(Relaxed);
        match otel::context_of(&id, &dispatch) {
            Some(cx) => {
                if !was_linked {
                    self.is_linked.store(true, Relaxed);
                }
                Ok(otel::is_sampled(&cx).then_some(AttributeSink::Linked(cx)))
            }
            // A filter hides it, which is the user's business unless it is a request's span.
            None if was_linked && is_request => Err(Fault::Filtered),
            None if was_linked => Ok(None),
            None if is_after_bridge() => Err(Fault::WrongOrder),
            // Recording would take the lock of a `reload::Layer` that holds it already, and a
            // reload in between would deadlock. Such a layer hides what is in it from downcasts.
            None if !dispatch.is::<Self>() => Err(Fault::InsideReload),
            None => Ok(Some(AttributeSink::Fields(dispatch, id))),
        }
    }

    fn export_request<S>(&self, id: Id, request: Ended) -> Result<(), Fault> {
        let Some(sink) = self.sink(id, true, has_opentelemetry_layer::<S>)? else { return Ok(()) };
        let Ended { node, stamps, mut attributes } = request;
        stamps.add_to(&mut attributes, &node);
        if sink.send(attributes) { Ok(()) } else { Err(Fault::NotExported) }
    }

    fn export<'a, S: LookupSpan<'a>>(
        &self,
        span: &SpanRef<'a, S>,
        SpanState { mut stamps, candidate, sibling, .. }: SpanState,
    ) -> Result<(), Fault> {
        let is_after_bridge = || candidate.bridge_came_first() || has_opentelemetry_layer::<S>();
        let Some(sink) = self.sink(span.id(), false, is_after_bridge)? else { return Ok(()) };
        if let AttributeSink::Linked(cx) = &sink {
            let dispatch = || self.dispatch.get()?.upgrade();
            let ancestors = || span.scope().skip(1);
            // Making this span has started its parent, so asking changes nothing.
            let parent = || ancestors().find_map(|span| otel::context_of(&span.id(), &dispatch()?));
            let is_ancestor = |created| {
                ancestors().any(|span| {
                    span.extensions()
                        .get::<SpanState>()
                        .is_some_and(|s| s.candidate.created == created)
                })
            };
            if let Some((receipt, ran_before)) = candidate.claim(cx, parent, is_ancestor) {
                stamps.receive(receipt, ran_before);
            }
        }
        let mut attributes = Attributes::new();
        stamps.add_to(&mut attributes, sibling.as_ref().unwrap_or(&self.node));
        sink.send(attributes);
        Ok(())
    }
}

/// The span, unless it is the middleware's own, which needs no events of ours.
fn application_span<'a, S>(id: &Id, ctx: &'a Context<'_, S>) -> Option<SpanRef<'a, S>>
where
    S: Subscriber + for<'b> LookupSpan<'b>,
{
    ctx.span(id).filter(|span| span.metadata().target() != TARGET)
}

/// Where the span keeps what this layer is to export, if it has any.
fn address_of_state<'a, S: LookupSpan<'a>>(span: &SpanRef<'a, S>) -> Option<usize> {
    let extensions = span.extensions();
    let state = extensions.get::<SpanState>().map(|state| std::ptr::from_ref(state).addr());
    state.or_else(|| extensions.get::<Ended>().map(|request| std::ptr::from_ref(request).addr()))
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

    // A per-layer filter's last answer stays on the thread until a span or an event uses it up.
    // After `log_enabled!` none does, so its "no" hits the next callsite that is cached as always
    // enabled (tokio-rs/tracing#2519). With this, there is no such callsite.
    fn register_callsite(&self, _: &'static Metadata<'static>) -> Interest {
        Interest::sometimes()
    }

    fn on_new_span(&self, attributes: &span::Attributes<'_>, id: &Id, ctx: Context<'_, S>) {
        if attributes.metadata().target() == TARGET {
            return;
        }
        // Of several `SpanLayer`s, the first owns the span.
        let Some(span) = ctx.span(id).filter(|span| address_of_state(span).is_none()) else {
            return;
        };
        let sibling = self.sibling_above(&span);
        let node = sibling.as_ref().unwrap_or(&self.node);
        let created = node.tick();
        let state = SpanState {
            candidate: Candidate::new(node, created.stamp.counter()),
            stamps: Stamps::starting_at(&created),
            declared: Declared::read(span.metadata(), |d| attributes.record(d)).unwrap_or_default(),
            adoption: Adoption::None,
            sibling,
        };
        span.extensions_mut().replace(state);
    }

    fn on_record(&self, id: &Id, values: &span::Record<'_>, ctx: Context<'_, S>) {
        // What `export` records comes by here too, when the state is gone.
        let Some(span) = ctx.span(id).filter(|span| address_of_state(span).is_some()) else {
            return;
        };
        let Some(later) = Declared::read(span.metadata(), |d| values.record(d)) else { return };
        if let Some(state) = span.extensions_mut().get_mut::<SpanState>() {
            state.declared.update(later);
        }
    }

    fn on_enter(&self, id: &Id, ctx: Context<'_, S>) {
        let Some(span) = application_span(id, &ctx) else { return };
        self.look_for_subscriber(&span);
        if let Some(state) = span.extensions_mut().get_mut::<SpanState>() {
            state.candidate.enter(state.sibling.as_ref().unwrap_or(&self.node));
        }
    }

    fn on_exit(&self, id: &Id, ctx: Context<'_, S>) {
        let Some(span) = application_span(id, &ctx) else { return };
        let exit = self.sibling_above(&span).as_ref().unwrap_or(&self.node).tick();
        let is_ours = |state: &&mut SpanState| state.stamps.start().node() == exit.stamp.node();
        if let Some(state) = span.extensions_mut().get_mut().filter(is_ours) {
            state.stamps.end_at(exit);
            state.candidate.exit();
        }
    }

    fn on_close(&self, id: Id, ctx: Context<'_, S>) {
        let Some(span) = ctx.span(&id).filter(|span| address_of_state(span).is_some()) else {
            return;
        };
        self.look_for_subscriber(&span);
        let mut extensions = span.extensions_mut();
        let (state, request) = (extensions.remove::<SpanState>(), extensions.remove::<Ended>());
        drop(extensions);
        let exported = match (state, request) {
            (Some(state), Some(mut request)) if state.adoption != Adoption::Shared => {
                request.attributes.list.retain(|(key, _)| !state.declared.has(key));
                self.export_request::<S>(id, request)
            }
            (Some(state), _) => self.export(&span, state),
            (None, Some(request)) => self.export_request::<S>(id, request),
            (None, None) => Ok(()),
        };
        if let Err(fault) = exported {
            self.node.shared.faults.report(fault);
        }
    }
}
