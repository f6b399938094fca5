//! One request and its response, as a span from the first stamp to the last.

use super::conventions::{Conventions, Outcome};
use super::head::Head;
use super::mode::{Driver, Mode, SpanOptions};
use crate::bridge::{AttributeSink, Attributes, otel};
use crate::diagnostics::Fault;
use crate::interval::{End, Interval};
use crate::node::{Event, Node};
use crate::span::{self, Ended, Side, Stamps, own_sink};
use causal_clock::Stamp;
use http::Extensions;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use tracing::Span;

pub(super) struct Exchange {
    pub node: Arc<Node>,
    pub mode: Mode,
    /// `None` if the span is not exported, and once it has ended. Boxed, since routers move the
    /// future several times.
    pub export: Option<Box<Export>>,
    side: Side,
    /// For the response's `Interval`, if it is to have one.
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
        let mode = Mode::open(node, options, head, driver);
        let export = |sink, conventions| {
            Box::new(Export { stamps: Stamps::starting_at(start), conventions, sink })
        };
        let export = match &mode {
            Mode::Own { span, context, .. } => own_sink(node, span, context.clone())
                .map(|sink| export(Some(sink), Conventions::new(head))),
            Mode::Adopted(_) => Some(export(None, Conventions::with_fields(head))),
            Mode::Direct(context) => own_sink(node, &Span::none(), Some(context.clone()))
                .map(|sink| export(Some(sink), Conventions::with_fields(head))),
            Mode::Unsampled(_) => None,
        };
        Self {
            node: node.clone(),
            mode,
            export,
            side: head.side,
            start: None,
            refused_at_start: start.rejected.is_some(),
            has_panicked: false.into(),
        }
    }

    /// The inner service's code runs inside the span, for as long as the result is held.
    pub fn enter(&self) -> impl Sized {
        let attached = self.mode.caller().cloned().map(otel::Context::attach);
        (self.mode.span().map(Span::enter), attached, PanicWatch(&self.has_panicked))
    }

    /// Has the response get an `Interval`.
    pub fn keep_start(&mut self, start: &Stamp) {
        self.start = Some(Box::new(start.clone()));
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
        self.mode.context().or(self.mode.caller())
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
        if self.side == Side::Server && self.mode.span().is_some() {
            // A server's work may go on in the tasks that hold its span.
            self.finish(outcome);
        } else {
            // A client's is to wait, and that is over.
            self.end(self.node.tick(), outcome);
        }
    }

    /// OpenTelemetry ends a span at its last exit, however long it waited after that.
    pub fn extend_to_now(&self) {
        drop(self.mode.span().map(Span::enter));
    }

    /// Exports a receipt that is neither the span's start nor its end, as a span below it. The
    /// analysis would otherwise have to take it for one of a span that was lost.
    pub fn export_receipt_of_headers(&self, receipt: &Event) {
        if self.export.is_none() || receipt.received.is_none() && receipt.rejected.is_none() {
            return;
        }
        let (span, context) = self.mode.open_for_headers(&self.node);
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
        let has_span_layer = node.shared.has_span_layer();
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
        if let Some(span) = self.mode.span() {
            span::hand_over(span, Ended { node: node.clone(), stamps, attributes });
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.abandon(Outcome::of_drop());
    }
}
