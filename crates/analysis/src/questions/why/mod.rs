//! Which writes of other traces came before a request, on what that request touched.
//!
//! In a busy fleet nearly everything precedes a failure, so order alone narrows nothing. [`touches`]
//! says what each span accessed and indexes the writes by that, [`meetings`] finds those on the same
//! thing, [`order`] tells how each stands to the access, and [`search`] puts that together.

mod answer;
mod failures;
mod meetings;
mod order;
mod query;
mod resources;
mod rows;
mod search;
mod touches;
mod unseen;
mod work;

pub use answer::{Cause, Explanation, Precedence, Write};
pub use query::WhyQuery;

use crate::error::excerpt;
use crate::questions::activity::routing::sidecar_of;
use crate::questions::activity::sampling::missing_spans;
use crate::store::SpanIndex;
use crate::{Error, Graph, Span, Subject};
use touches::Touches;
use work::Work;

/// A graph's writes, by what they touched. Make it once with [`Graph::why`], and ask it about any
/// number of requests.
pub struct Why<'g> {
    graph: &'g Graph,
    query: WhyQuery,
    touches: Touches<'g>,
    work: Work<'g>,
    missing_spans: usize,
}

impl Graph {
    /// Prepares to tell what caused a request.
    ///
    /// # Errors
    ///
    /// If the reader did not keep the query's [attributes](WhyQuery::attributes).
    pub fn why(&self, query: &WhyQuery) -> Result<Why<'_>, Error> {
        let touches = Touches::new(self, &query.check.for_graph(self)?);
        let work = Work::new(&touches.history);
        Ok(Why {
            graph: self,
            query: query.clone(),
            touches,
            work,
            missing_spans: missing_spans(self),
        })
    }
}

impl<'g> Why<'g> {
    /// The writes of other traces to what this span, or a span below it, touched.
    ///
    /// # Panics
    ///
    /// If it comes from another graph.
    pub fn explain(&self, request: Span<'g>) -> Explanation<'g> {
        assert!(std::ptr::eq(request.graph(), self.graph), "the span comes from another graph");
        let (work, top) = (&self.work, sidecar_of(request).unwrap_or(request).key());
        let is_within = |&span: &SpanIndex| span == top || work.lineage(span).any(|it| it == top);
        let spans = work.spans_of_trace(work.trace_of(top));
        search::explain(self, request, spans.filter(is_within).collect())
    }

    /// The same for a whole trace by its id, or for a span by any name that [`Graph::find`] takes.
    ///
    /// # Errors
    ///
    /// If the input has no such trace or span.
    pub fn find(&self, name: &str) -> Result<Explanation<'g>, Error> {
        let graph = self.graph;
        if let Some(top) = graph.named_trace(name).and_then(|trace| graph.tops(trace).next()) {
            let spans = self.work.spans_of_trace(top.data().trace);
            return Ok(search::explain(self, top, spans.collect()));
        }
        let span = match graph.find(name)? {
            Subject::Span(span) => Some(span),
            Subject::Event(event) => event.span(),
            Subject::Absent { .. } => None,
        };
        let no_span = || Error(format!("{} is no span's start or end in the input", excerpt(name)));
        Ok(self.explain(span.ok_or_else(no_span)?))
    }
}

impl std::fmt::Debug for Why<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Why").field("query", &self.query).finish_non_exhaustive()
    }
}
