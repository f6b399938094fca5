//! The four ways in which a request has a span.

use super::head::Head;
use crate::bridge::{SpanKind, otel};
use crate::diagnostics::Fault;
use crate::node::Node;
use crate::span::{self, Side, TARGET};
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

/// The settings of a layer that choose a request's [`Mode`].
#[derive(Clone, Default)]
pub(super) struct SpanOptions {
    pub adopt_current: bool,
    pub skip_unsampled: bool,
}

pub(super) enum Mode {
    /// We opened a tracing span.
    Own {
        span: Span,
        /// The span's own, if the OpenTelemetry that we link sees it.
        context: Option<otel::Context>,
        /// Otherwise the caller's, which we then have to hand on ourselves.
        caller: Option<otel::Context>,
    },
    /// An outer layer opened the span, and `SpanLayer` exports it.
    Adopted(Span),
    /// No code runs inside the request, so a tracing span would only add to its cost. The span is in
    /// OpenTelemetry alone.
    Direct(otel::Context),
    /// The sampler was asked beforehand, and there is no span. This is the context that it would have had.
    Unsampled(Option<otel::Context>),
}

impl Mode {
    /// Opens or adopts a request's span.
    pub fn open(node: &Node, options: &SpanOptions, head: &Head<'_>, driver: Driver) -> Self {
        if options.adopt_current {
            let current = Span::current();
            if !must_replace(&current, head, node) && span::adopt(&current, head.side, head.route) {
                return Self::Adopted(current);
            }
        }
        let (kind, mut caller) = match head.side {
            Side::Server => (SpanKind::Server, otel::extract(head.headers, options.adopt_current)),
            Side::Client => (SpanKind::Client, None),
        };
        if let Some(tracer) = node.shared.tracer() {
            if driver == Driver::Manual {
                return Self::Direct(tracer.start(head.span_name(), kind, caller));
            }
            if options.skip_unsampled && !tracer.will_sample(head.method.as_str(), &mut caller) {
                return Self::Unsampled(caller);
            }
        }
        let (span, context) = otel::open_span(&mut caller, || head.open_span());
        Self::Own { span, context, caller }
    }

    /// Opens the span `response headers` below this one.
    pub fn open_for_headers(&self, node: &Node) -> (Span, Option<otel::Context>) {
        const NAME: &str = "response headers";
        match self {
            Self::Own { span, .. } | Self::Adopted(span) => {
                let open = || tracing::info_span!(target: TARGET, parent: span, NAME);
                otel::open_span(&mut None, open)
            }
            Self::Direct(context) => {
                let (tracer, parent) = (node.shared.tracer(), Some(context.clone()));
                let child = tracer.map(|it| it.start(NAME.into(), SpanKind::Internal, parent));
                (Span::none(), child)
            }
            Self::Unsampled(_) => (Span::none(), None),
        }
    }

    pub fn span(&self) -> Option<&Span> {
        match self {
            Self::Own { span, .. } | Self::Adopted(span) => Some(span),
            Self::Direct(_) | Self::Unsampled(_) => None,
        }
    }

    /// The context of a span that we opened, if the OpenTelemetry that we link sees it.
    pub fn context(&self) -> Option<&otel::Context> {
        match self {
            Self::Own { context, .. } => context.as_ref(),
            Self::Direct(context) => Some(context),
            Self::Adopted(_) | Self::Unsampled(_) => None,
        }
    }

    /// The context that the request's work must be handed, since no span holds it.
    pub fn caller(&self) -> Option<&otel::Context> {
        match self {
            Self::Own { caller, .. } | Self::Unsampled(caller) => caller.as_ref(),
            Self::Adopted(_) | Self::Direct(_) => None,
        }
    }
}

/// An outer layer that reads no `traceparent`, as tower-http's `TraceLayer` does not, opens its span
/// in a new trace, and a span that runs cannot change its trace. `Setup` can move it as it is
/// exported, and ours then continues the caller's trace in its place.
fn must_replace(span: &Span, head: &Head<'_>, node: &Node) -> bool {
    if head.side == Side::Client {
        return false;
    }
    let Some(caller) = otel::caller_in_another_trace(head.headers) else { return false };
    if !span::may_adopt(span, head.side, head.route) {
        return false;
    }
    let has_setup = node.shared.tracer().is_some();
    if has_setup {
        otel::set_caller(span, caller);
    } else {
        node.shared.faults.report(Fault::LeftTrace);
    }
    has_setup
}
