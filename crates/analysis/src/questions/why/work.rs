//! Which spans are a request's work, and which request set off the work of a queue's consumer.

use crate::questions::activity::routing::sidecar_of;
use crate::questions::activity::sql::{History, marker_of};
use crate::store::{Kind, SpanIndex};
use crate::{Graph, Span};
use foldhash::HashMap;

/// How many messages of a batch are followed, and through how many queues.
const SENDERS: usize = 16;

pub(super) struct Work<'g> {
    graph: &'g Graph,
    /// The relay's statements that are outside their request's trace, by that trace.
    strays: HashMap<u128, Vec<SpanIndex>>,
    /// For each of those, the span of the marker under which it ran.
    markers: HashMap<SpanIndex, SpanIndex>,
}

impl<'g> Work<'g> {
    pub fn new(history: &History<'g>) -> Self {
        let graph = history.graph;
        let mut this = Self { graph, strays: HashMap::default(), markers: HashMap::default() };
        let unreadable = history.unreadable.iter().map(|&(statement, owner, _)| (statement, owner));
        for (statement, owner) in
            history.ops.iter().map(|op| (op.statement, op.owner)).chain(unreadable)
        {
            // A connection may still bear the marker of a request that has long ended.
            let marker = marker_of(graph, statement).filter(|_| history.owners[owner].is_traced);
            let Some(marker) = marker else { continue };
            let trace = graph.span_data(marker).trace;
            if trace != graph.span_data(statement).trace
                && this.markers.insert(statement, marker).is_none()
            {
                this.strays.entry(trace).or_default().push(statement);
            }
        }
        this
    }

    /// The trace whose work the span is.
    pub fn trace_of(&self, span: SpanIndex) -> u128 {
        self.graph.span_data(self.markers.get(&span).copied().unwrap_or(span)).trace
    }

    /// The spans of its trace whose work the span is, the nearest first.
    pub fn lineage(&self, span: SpanIndex) -> impl Iterator<Item = SpanIndex> + use<'g> {
        let marker = self.markers.get(&span).copied();
        marker.into_iter().chain(self.graph.ancestors(marker.unwrap_or(span)))
    }

    /// The spans that are this trace's work.
    pub fn spans_of_trace(&self, trace: u128) -> impl Iterator<Item = SpanIndex> {
        let own = self.graph.trace(trace).map(|span| span.key());
        own.chain(self.strays.get(&trace).into_iter().flatten().copied())
    }

    /// The spans of other traces that sent the messages which this one's work consumes.
    pub fn senders(&self, span: SpanIndex) -> Vec<SpanIndex> {
        let graph = self.graph;
        let consumes = |span: &SpanIndex| {
            graph.span_data(*span).kind == Kind::Consumer || graph.family(*span).parent.is_none()
        };
        let consumers = std::iter::once(span).chain(self.lineage(span)).filter(consumes);
        let linked = consumers.flat_map(|consumer| graph.linked_from(consumer));
        linked.filter(|&it| self.trace_of(it) != self.trace_of(span)).take(SENDERS).collect()
    }

    /// The request, message or job whose work the span is, or else the span itself.
    pub fn request(&self, span: SpanIndex) -> SpanIndex {
        let mut lineage = std::iter::once(span).chain(self.lineage(span));
        let served = lineage
            .find(|&it| matches!(self.graph.span_data(it).kind, Kind::Server | Kind::Consumer));
        let served = served.map(|it| sidecar_of(self.graph.span(it)).map_or(it, Span::key));
        served.or_else(|| self.lineage(span).last()).unwrap_or(span)
    }

    /// The outermost span above this one, through any queues.
    pub fn origin(&self, span: SpanIndex) -> SpanIndex {
        let senders = std::iter::successors(Some(span), |&it| self.senders(it).first().copied());
        let first = senders.take(SENDERS).last().unwrap_or(span);
        self.lineage(first).last().unwrap_or(first)
    }
}
