//! One request and its response, as a span from the first stamp to the last.

use crate::diagnosis::Fault;
use crate::endpoint::Endpoint;
use crate::export::conventions::{self, Outcome};
use crate::export::{Outlet, Stamps, Start};
use crate::http_span::{self, Head, Side};
use crate::otel::{self, CallerContext, Linked};
use crate::span::{SpanState, Unanswered};
use crate::wiring::Wiring;
use causal_clock::{Reason, Stamp};
use http::HeaderMap;
use std::sync::Arc;
use tracing::Span;
use tracing::subscriber::NoSubscriber;

pub(crate) struct Exchange {
    wiring: Arc<Wiring>,
    side: Side,
    /// Our own span, if we opened one.
    span: Span,
    /// The caller's context, if OpenTelemetry does not see our span and cannot hand it on.
    relayed: Option<CallerContext>,
    sink: Sink,
    /// Kept only while an end is still to be exported.
    start: Option<Start>,
}

/// Where the stamps go.
enum Sink {
    Own(Outlet, conventions::Request),
    /// An outer layer's span.
    Adopted(Span),
    Unsampled(Linked),
    /// `SpanLayer` ends our own span, at its close.
    HandedOver,
    Nowhere,
}

impl Exchange {
    /// Opens or adopts the span. [`start`](Self::start) must follow.
    pub fn open(endpoint: &Endpoint, side: Side, head: &Head<'_>) -> Self {
        let wiring = endpoint.wiring.clone();
        let outer = endpoint.stamp_current_span.then(Span::current);
        if let Some(outer) = outer.filter(|outer| SpanState::adopt(outer, side)) {
            let sink = Sink::Adopted(outer);
            return Self { wiring, side, span: Span::none(), relayed: None, sink, start: None };
        }

        let caller = (side == Side::Server).then(|| CallerContext::extract(head.headers));
        let may_omit = caller.as_ref().filter(|_| !endpoint.unsampled_spans);
        if let relayed @ Some(_) = may_omit.and_then(|caller| wiring.foresight.if_unsampled(caller))
        {
            return Self {
                wiring,
                side,
                span: Span::none(),
                relayed,
                sink: Sink::Nowhere,
                start: None,
            };
        }

        let (span, linked, relayed) = match caller {
            Some(caller) => caller.open_child(|| http_span::open(side, head)),
            None => {
                let span = http_span::open(side, head);
                let linked = Linked::of(&span);
                (span, linked, None)
            }
        };
        let own = |outlet| Sink::Own(outlet, conventions::Request::new(side, head));
        let sink = match linked {
            Some(linked) if linked.is_sampled() => own(Outlet::Linked(linked)),
            Some(linked) => Sink::Unsampled(linked),
            None => unlinked_outlet(&span, &wiring).map_or(Sink::Nowhere, own),
        };
        Self { wiring, side, span, relayed, sink, start: None }
    }

    pub fn start(&mut self, start: &Stamp, rejected: Option<Reason>) {
        if matches!(self.sink, Sink::Own(..) | Sink::Adopted(_)) {
            self.start = Some(Start { stamp: start.clone(), rejected, caller: None });
        }
    }

    /// Names the caller, or takes that back. `name` is called only if the span is exported.
    #[cfg(feature = "session")]
    pub fn set_caller(&mut self, name: impl FnOnce() -> Option<String>) {
        if let Some(start) = &mut self.start {
            start.caller = name();
        }
    }

    pub fn wiring(&self) -> &Wiring {
        &self.wiring
    }

    /// The attributes that will be exported, if the span is ours and sampled.
    pub fn attributes(&mut self) -> Option<&mut conventions::Request> {
        if let Sink::Own(_, request) = &mut self.sink { Some(request) } else { None }
    }

    pub fn inject_trace_context(&self, headers: &mut HeaderMap) {
        let linked = match &self.sink {
            Sink::Own(Outlet::Linked(linked), _) | Sink::Unsampled(linked) => Some(linked),
            _ => None,
        };
        otel::inject(linked, headers);
    }

    /// Runs the inner service's code inside the span.
    pub fn in_scope<T>(&self, run: impl FnOnce() -> T) -> T {
        match &self.relayed {
            Some(caller) => caller.in_scope(|| http_span::in_scope(&self.span, run)),
            None => http_span::in_scope(&self.span, run),
        }
    }

    /// Ends the span at `end`, the sending or the receipt of the response.
    pub fn finish(&mut self, end: Stamp, rejected: Option<Reason>, outcome: &Outcome<'_>) {
        let Some(mut start) = self.start.take() else { return };
        start.rejected = rejected.or(start.rejected);
        let stamps = Stamps { start, end };
        match std::mem::replace(&mut self.sink, Sink::Nowhere) {
            Sink::Own(outlet, request) => {
                let mut attributes = request.finish(outcome);
                stamps.add_to(&mut attributes, &self.wiring);
                if !outlet.send(attributes) && self.wiring.has_span_layer() {
                    self.wiring.diagnosis.report(Fault::NotTaken);
                }
            }
            Sink::Adopted(span) => SpanState::finish(&span, stamps),
            Sink::Unsampled(_) | Sink::HandedOver | Sink::Nowhere => {}
        }
    }

    pub fn fail(&mut self, kind: &'static str) {
        self.end_unanswered(&Outcome::Failure(kind));
    }

    /// A client's work is to wait, and that is over. A server's may go on in other tasks.
    fn end_unanswered(&mut self, outcome: &Outcome<'_>) {
        if self.side == Side::Client && self.start.is_some() {
            return self.finish(self.wiring.clock.tick(), None, outcome);
        }
        let Some(start) = self.start.take() else { return };
        let request = Unanswered { clock: self.wiring.clock.clone(), start };
        match std::mem::replace(&mut self.sink, Sink::Nowhere) {
            Sink::Own(outlet, attributes) => {
                outlet.send(attributes.finish(outcome));
                if self.wiring.has_span_layer() {
                    SpanState::hand_over(&self.span, request);
                    self.sink = Sink::HandedOver;
                } else {
                    self.wiring.diagnosis.report(Fault::NoSpanLayer);
                }
            }
            Sink::Adopted(span) => SpanState::hand_over(&span, request),
            Sink::Unsampled(_) | Sink::HandedOver | Sink::Nowhere => {}
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        let outcome =
            if std::thread::panicking() { Outcome::Failure("panic") } else { Outcome::Cancelled };
        self.end_unanswered(&outcome);
        if !matches!(self.sink, Sink::HandedOver) {
            http_span::release(std::mem::replace(&mut self.span, Span::none()));
        }
    }
}

/// The way out for our own span, when the tracing-opentelemetry that we link does not have it.
fn unlinked_outlet(span: &Span, wiring: &Wiring) -> Option<Outlet> {
    let is_filtered = if span.is_disabled() {
        !wiring.diagnosis.has_reported(Fault::Filtered)
            && !tracing::dispatcher::get_default(|current| current.is::<NoSubscriber>())
            && (wiring.has_span_layer() || otel::has_propagator())
    } else {
        Linked::is_hidden(span)
    };
    if is_filtered {
        wiring.diagnosis.report(Fault::Filtered);
        return None;
    }
    span.with_subscriber(|(id, dispatch)| Outlet::Fields(dispatch.clone(), id.clone()))
}
