//! One request and its reply, as a span from the first stamp to the last.

use crate::endpoint::Endpoint;
use crate::http_span::{self, Head, Side};
use crate::otel::Trace;
use causal_clock::{Clock, Reason, Stamp};
use http::{Extensions, HeaderMap, StatusCode};
use tracing::Span;

/// How an exchange ended.
#[cfg_attr(not(feature = "opentelemetry"), expect(dead_code))]
pub(crate) enum Outcome<'a> {
    Reply(StatusCode, &'a HeaderMap),
    /// The kind of the error. Its message may hold a URL's secrets, so it is left out.
    Failure(&'static str),
}

/// What is exported of a span.
#[cfg_attr(not(feature = "opentelemetry"), expect(dead_code))]
pub(crate) struct Stamps {
    pub start: Stamp,
    pub end: Stamp,
    pub rejected: Option<Reason>,
}

/// The span of an exchange, before its first stamp.
pub(crate) struct Opened {
    span: Span,
    pub trace: Trace,
}

pub(crate) struct Exchange {
    span: Span,
    trace: Trace,
    /// Kept only while an end is still to be exported.
    started: Option<(Clock, Stamp, Option<Reason>)>,
}

impl Opened {
    pub fn new(
        endpoint: &Endpoint,
        side: Side,
        head: &Head<'_>,
        extensions: Option<&Extensions>,
    ) -> Self {
        if let Some(trace) =
            endpoint.stamp_current_span.then(|| Trace::claim_current(side)).flatten()
        {
            return Self { span: Span::none(), trace };
        }
        let span = http_span::open(side, head, extensions);
        Self { trace: Trace::start(&span, side, head), span }
    }

    pub fn start(self, clock: &Clock, start: &Stamp, rejected: Option<Reason>) -> Exchange {
        let started = self.trace.is_exported().then(|| (clock.clone(), start.clone(), rejected));
        Exchange { span: self.span, trace: self.trace, started }
    }
}

impl Exchange {
    /// Runs the inner service's code inside the span.
    pub fn in_scope<T>(&self, run: impl FnOnce() -> T) -> T {
        self.trace.in_scope(|| self.span.in_scope(run))
    }

    pub fn finish(mut self, end: Stamp, rejected: Option<Reason>, outcome: &Outcome<'_>) {
        if let Some((_, start, rejected_at_start)) = self.started.take() {
            self.trace
                .finish(Stamps { start, end, rejected: rejected.or(rejected_at_start) }, outcome);
        }
    }

    pub fn fail(mut self, kind: &'static str) {
        self.end_with_failure(kind);
    }

    fn end_with_failure(&mut self, kind: &'static str) {
        if let Some((clock, start, rejected)) = self.started.take() {
            self.trace
                .finish(Stamps { start, end: clock.tick(), rejected }, &Outcome::Failure(kind));
        }
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        self.end_with_failure(if std::thread::panicking() { "panic" } else { "cancelled" });
    }
}
