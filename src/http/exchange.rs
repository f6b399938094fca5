//! One request and its response, as a span from the first stamp to the last.

use super::conventions::{Conventions, Outcome};
use super::head::Head;
use crate::bridge::{AttributeSink, Attributes, DirectTracer, SamplingHint, SpanKind, otel};
use crate::diagnostics::Fault;
use crate::interval::{End, Interval};
use crate::node::{Event, Node};
use crate::span::{self, Ended, Side, Stamps, TARGET, own_sink};
use causal_clock::{Clock, Stamp};
use http::Extensions;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use tracing::Span;

/// What takes a request through its steps.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Driver {
    Layer {
        follows_body: bool,
    },
    /// The holder of a `RequestSpan`.
    Manual,
}

impl Driver {
    pub fn follows_body(self) -> bool {
        self != Self::Layer { follows_body: false }
    }
}

/// How a layer comes by a request's span.
#[derive(Clone)]
pub(super) struct SpanOptions {
    pub adopt_current: bool,
    /// With this, a request that will not be sampled gets none.
    pub sampling_hint: Option<Arc<SamplingHint>>,
    tracer: Arc<DirectTracer>,
}

impl SpanOptions {
    pub fn new(clock: &Clock) -> Self {
        Self { adopt_current: false, sampling_hint: None, tracer: clock.extension() }
    }

    /// An outer layer that reads no `traceparent`, as tower-http's `TraceLayer` does not, opens its
    /// span in a new trace, and a span that runs cannot change its trace. `Setup` can move it as it is
    /// exported, and ours then continues the caller's trace in its place.
    fn must_replace(&self, span: &Span, head: &Head<'_>, node: &Node) -> bool {
        let Some(caller) = otel::caller_in_another_trace(head.headers) else { return false };
        if !span::may_adopt(span, head.side, head.route) {
            return false;
        }
        let has_setup = self.tracer.0.get().is_some();
        if has_setup {
            otel::set_caller(span, caller);
        } else {
            node.shared.faults.report(Fault::LeftTrace);
        }
        has_setup
    }
}

pub(super) struct Exchange {
    pub node: Arc<Node>,
    pub span: Span,
    /// That of our own span, if the OpenTelemetry that we link sees it.
    pub context: Option<otel::Context>,
    /// Otherwise the caller's, which we then have to hand on ourselves.
    caller: Option<otel::Context>,
    /// `None` if the span is not exported, and once it has ended. Boxed, since routers move the
    /// future several times.
    pub export: Option<Box<Export>>,
    side: Side,
    /// Whether `context` holds a span that tracing does not know.
    is_direct: bool,
    /// For the response's `Interval`, which only a layer gives it.
    start: Option<Box<Stamp>>,
    refused_at_start: bool,
    /// A panic that is caught further out has unwound by the time that we are dropped.
    has_panicked: AtomicBool,
}

/// Notes a panic that unwinds past it.
struct PanicWatch<'a>(&'a AtomicBool);

impl Drop for PanicWatch<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.store(true, Relaxed);
        }
    }
}

pub(super) struct Export {
    pub stamps: Stamps,
    pub conventions: Conventions,
    /// `None` for an adopted span, which `SpanLayer` exports.
    sink: Option<AttributeSink>,
}

impl Exchange {
    /// Opens or adopts the span, which starts at the request's receipt or sending.
    pub fn open(
        node: &Arc<Node>,
        options: &SpanOptions,
        head: &Head<'_>,
        start: &Event,
        driver: Driver,
    ) -> Self {
        let mut this = Self {
            node: node.clone(),
            span: Span::none(),
            context: None,
            caller: None,
            export: None,
            side: head.side,
            is_direct: false,
            start: (driver != Driver::Manual).then(|| Box::new(start.stamp.clone())),
            refused_at_start: start.rejected.is_some(),
            has_panicked: false.into(),
        };
        let export = |sink, conventions| {
            Box::new(Export { stamps: Stamps::starting_at(start), conventions, sink })
        };

        let mut current = options.adopt_current.then(Span::current);
        if head.side == Side::Server {
            current.take_if(|span| options.must_replace(span, head, node));
        }
        if let Some(current) = current.filter(|span| span::adopt(span, head.side, head.route)) {
            this.span = current;
            this.export = Some(export(None, Conventions::with_fields(head)));
            return this;
        }
        if head.side == Side::Server {
            this.caller = otel::extract(head.headers, options.adopt_current);
        }
        if driver == Driver::Manual {
            let kind = if head.side == Side::Server { SpanKind::Server } else { SpanKind::Client };
            this.context = options.tracer.start(|| head.span_name(), kind, &mut this.caller);
            this.is_direct = this.context.is_some();
        }
        if !this.is_direct {
            let hint = options.sampling_hint.as_ref();
            if hint.is_some_and(|hint| !hint.will_sample(head.method.as_str(), &mut this.caller)) {
                return this;
            }
            (this.span, this.context) = otel::open_span(&mut this.caller, || head.open_span());
        }
        let conventions = if this.is_direct { Conventions::with_fields } else { Conventions::new };
        let sink = own_sink(node, &this.span, this.context.clone());
        this.export = sink.map(|sink| export(Some(sink), conventions(head)));
        this
    }

    /// The inner service's code runs inside the span, for as long as the result is held.
    pub fn enter(&self) -> impl Sized {
        let attached = self.caller.clone().map(otel::Context::attach);
        (self.span.enter(), attached, PanicWatch(&self.has_panicked))
    }

    pub fn interval_end(&self, end: &Event) -> End {
        End { stamp: end.stamp.clone(), refused: self.refused_at_start || end.rejected.is_some() }
    }

    /// Gives a response its interval, which ends with the response's headers.
    pub fn add_interval(&mut self, end: &Event, response: &mut Extensions) {
        if let Some(start) = self.start.take() {
            response.insert(Interval::ended(*start, self.interval_end(end)));
        }
    }

    /// The same for one that ends with the body. Returns where that end goes.
    pub fn add_open_interval(&mut self, response: &mut Extensions) -> Option<Arc<OnceLock<End>>> {
        let (start, end) = (self.start.take()?, Arc::default());
        response.insert(Interval::ending_with_body(*start, Arc::clone(&end)));
        Some(end)
    }

    /// The context of our span, or else the caller's.
    #[cfg(feature = "opentelemetry")]
    pub fn trace_context(&self) -> Option<&otel::Context> {
        self.context.as_ref().or(self.caller.as_ref())
    }

    /// Ends the span at `end`, the sending or the receipt of the last of the response.
    pub fn end(&mut self, end: Event, outcome: Outcome) {
        if let Some(export) = &mut self.export {
            export.stamps.end_at(end);
        }
        self.finish(outcome);
    }

    /// Ends the span of a request that got no response.
    pub fn abandon(&mut self, outcome: Outcome) {
        if self.export.is_none() {
            return;
        }
        self.extend_to_now();
        if self.side == Side::Server && !self.is_direct {
            // A server's work may go on in the tasks that hold its span.
            self.finish(outcome);
        } else {
            // A client's is to wait, and that is over.
            self.end(self.node.tick(), outcome);
        }
    }

    /// OpenTelemetry ends a span at its last exit, however long it waited after that.
    pub fn extend_to_now(&self) {
        drop(self.span.enter());
    }

    /// Exports a receipt that is neither the span's start nor its end, as a span below it. The
    /// analysis would otherwise have to take it for one of a span that was lost.
    pub fn export_receipt_of_headers(&self, receipt: &Event) {
        if self.export.is_none() || receipt.received.is_none() && receipt.rejected.is_none() {
            return;
        }
        const NAME: &str = "response headers";
        let (span, context) = if self.is_direct {
            let (tracer, mut parent) =
                (self.node.clock.extension::<DirectTracer>(), self.context.clone());
            (Span::none(), tracer.start(|| NAME.into(), SpanKind::Internal, &mut parent))
        } else {
            otel::open_span(
                &mut None,
                || tracing::info_span!(target: TARGET, parent: &self.span, NAME),
            )
        };
        if let Some(sink) = own_sink(&self.node, &span, context) {
            let mut attributes = Attributes::new();
            Stamps::starting_at(receipt).add_to(&mut attributes, &self.node);
            sink.send(attributes);
        }
    }

    fn finish(&mut self, outcome: Outcome) {
        let Some(export) = self.export.take() else { return };
        let Export { stamps, conventions, sink } = *export;
        let outcome = if *self.has_panicked.get_mut() { Outcome::Failed("panic") } else { outcome };
        let (node, mut attributes) = (&self.node, conventions.finish(outcome));
        let has_span_layer = node.shared.has_span_layer.load(Relaxed);
        match sink {
            Some(sink) if stamps.has_end() => {
                stamps.add_to(&mut attributes, node);
                if !sink.send(attributes) && has_span_layer {
                    node.shared.faults.report(Fault::NotExported);
                }
                return;
            }
            Some(sink) => {
                sink.send(std::mem::replace(&mut attributes, Attributes::new()));
                if !has_span_layer {
                    return node.shared.faults.report(Fault::NoSpanLayer);
                }
            }
            // The span is another layer's to name.
            None => attributes.name = None,
        }
        span::hand_over(&self.span, Ended { node: node.clone(), stamps, attributes });
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.abandon(Outcome::of_drop());
    }
}
