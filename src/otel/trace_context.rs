//! Trace context, through the global propagator.

use super::receipt_dedup::LayerSends;
use super::{Linked, baggage, current};
use causal_clock::HEADER_NAME;
use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::baggage::BaggageExt;
use opentelemetry::propagation::{Extractor, Injector};
use opentelemetry::trace::TraceContextExt;
use opentelemetry::{Context, global};
use std::sync::OnceLock;
use tracing::Span;
use tracing_opentelemetry::OpenTelemetrySpanExt;

static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
static TRACESTATE: HeaderName = HeaderName::from_static("tracestate");

/// Whether the service has set a global propagator, as one that exports traces does.
pub(crate) fn has_propagator() -> bool {
    global::get_text_map_propagator(|propagator| propagator.fields().next().is_some())
}

type UnsampledChild = Box<dyn Fn(&Context) -> Option<Context> + Send + Sync>;

/// The sampler's decision on a span that is yet to be opened. Only `Setup` knows the sampler.
#[derive(Default)]
pub(crate) struct Foresight(OnceLock<UnsampledChild>);

impl Foresight {
    #[cfg(feature = "setup")]
    pub fn set(&self, ask: impl Fn(&Context) -> Option<Context> + Send + Sync + 'static) {
        let _ = self.0.set(Box::new(ask));
    }

    /// What to hand on in place of the request's span, if that would not be sampled.
    pub fn if_unsampled(&self, caller: &CallerContext) -> Option<CallerContext> {
        self.0.get()?(&caller.0).map(CallerContext)
    }
}

impl std::fmt::Debug for Foresight {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Foresight").finish_non_exhaustive()
    }
}

/// The trace context and baggage that a request brought.
pub(crate) struct CallerContext(Context);

impl CallerContext {
    pub fn extract(headers: &HeaderMap) -> Self {
        let incoming = Incoming { headers, baggage: baggage::for_extraction(headers) };
        let current = current::read(Context::clone).unwrap_or_default();
        Self(global::get_text_map_propagator(|p| p.extract_with_context(&current, &incoming)))
    }

    fn is_empty(&self) -> bool {
        !self.0.has_active_span() && self.0.baggage().is_empty()
    }

    /// Opens and starts a span as its child. If the request brought nothing, the span keeps the
    /// parent that it has. If OpenTelemetry does not see the span, the context comes back, for us
    /// to hand on.
    pub fn open_child(self, open: impl FnOnce() -> Span) -> (Span, Option<Linked>, Option<Self>) {
        if self.is_empty() {
            let span = open();
            let linked = Linked::of(&span);
            return (span, linked, None);
        }
        // Outside any span the bridge takes the current context as the parent, however it is set
        // up. That costs less than `set_parent`.
        let is_outside = tracing::dispatcher::get_default(|all| all.current_span().id().is_none());
        if is_outside && current::is_usable() {
            let _attached = self.0.attach();
            let span = open();
            let linked = Linked::of(&span);
            let relayed = linked.is_none().then(|| Self(Context::current()));
            return (span, linked, relayed);
        }
        let span = open();
        // Any failure shows as a span that has no `Linked`.
        let _ = span.set_parent(self.0.clone());
        let linked = Linked::of(&span);
        let relayed = linked.is_none().then_some(self);
        (span, linked, relayed)
    }

    pub fn in_scope<T>(&self, run: impl FnOnce() -> T) -> T {
        let _attached = self.0.clone().attach();
        run()
    }
}

/// Sends the context of our own span, or else the current one.
pub(crate) fn inject(span: Option<&Linked>, headers: &mut HeaderMap) {
    global::get_text_map_propagator(|propagator| {
        if propagator.fields().next().is_none() {
            return;
        }
        let mut cx = span.map_or_else(|| Span::current().context(), |span| span.0.clone());
        if !cx.has_active_span() {
            cx = current::read(Context::clone).unwrap_or_default();
        }
        if propagator.fields().any(|field| field == HEADER_NAME) {
            cx = cx.with_value(LayerSends);
        }
        propagator.inject_context(&cx, &mut Outgoing { headers, cx: &cx });
    });
}

/// A request's headers without the stamp, which the layer receives itself.
struct Incoming<'a> {
    headers: &'a HeaderMap,
    baggage: Option<String>,
}

impl Extractor for Incoming<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        match key {
            HEADER_NAME => None,
            "baggage" => self.baggage.as_deref(),
            // A name that is parsed already is found faster.
            "traceparent" => self.headers.get(&TRACEPARENT)?.to_str().ok(),
            "tracestate" => self.headers.get(&TRACESTATE)?.to_str().ok(),
            _ => self.headers.get(key)?.to_str().ok(),
        }
    }

    fn get_all(&self, key: &str) -> Option<Vec<&str>> {
        if matches!(key, HEADER_NAME | "baggage") {
            return self.get(key).map(|value| vec![value]);
        }
        let values = self.headers.get_all(key).iter().filter_map(|value| value.to_str().ok());
        Some(values.collect()).filter(|values: &Vec<_>| !values.is_empty())
    }

    fn keys(&self) -> Vec<&str> {
        self.headers.keys().map(HeaderName::as_str).collect()
    }
}

/// Unlike opentelemetry-http's injector, this one cannot panic on a full map.
struct Outgoing<'a> {
    headers: &'a mut HeaderMap,
    cx: &'a Context,
}

impl Injector for Outgoing<'_> {
    fn set(&mut self, key: &str, value: String) {
        if key == "baggage" {
            baggage::inject(self.cx, self.headers);
        } else if let (Ok(name), Ok(value)) =
            (HeaderName::try_from(key), HeaderValue::try_from(value))
        {
            let _ = self.headers.try_insert(name, value);
        }
    }
}
