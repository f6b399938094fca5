//! Whose statement each is: a request's, else a consumer's or a job's, else its trace's.

use super::super::routing::sidecar_of;
use super::super::timeline::Timeline;
use crate::store::{Dot, Kind, SpanIndex, TextIndex};
use crate::{Graph, Span};
use causal_sql::{Action, Command};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum OwnerId {
    Span(SpanIndex),
    Trace(u128),
    /// A relay, and its number for the transaction.
    Transaction((TextIndex, u64)),
}

/// Each owner, with its statements in the order in which they ran.
pub(super) fn with_statements(
    graph: &Graph,
    timeline: &Timeline<'_>,
) -> Vec<(OwnerId, Vec<SpanIndex>)> {
    let statements = graph.spans().filter(|span| span.data().statement.is_some());
    let mut all: Vec<_> = statements
        .map(|span| {
            let (start, end) = (span.start_wall_us(), span.end_wall_us());
            (
                owner_of(graph, timeline, span.key()),
                start,
                usual_place(graph, span),
                end,
                span.key(),
            )
        })
        .collect();
    all.sort_unstable();
    let owned = all.chunk_by(|a, b| a.0 == b.0).map(|statements| {
        let mut spans: Vec<SpanIndex> = statements.iter().map(|statement| statement.4).collect();
        // The relay has all that a driver recorded, and more.
        let is_relayed = |span: &SpanIndex| graph.statement(*span).relayed.is_some();
        if spans.iter().any(is_relayed) {
            spans.retain(is_relayed);
            return (statements[0].0, spans);
        }
        spans.dedup_by(|next, kept| {
            let is_copy = is_copy(graph, *kept, *next);
            if is_copy && !graph.statement(*next).lacks_values {
                *kept = *next;
            }
            is_copy
        });
        (statements[0].0, spans)
    });
    owned.collect()
}

fn owner_of(graph: &Graph, timeline: &Timeline<'_>, statement: SpanIndex) -> OwnerId {
    let Some(marker) = graph.statement(statement).relayed.as_ref().and_then(|it| it.marker) else {
        return owner_above(graph, statement);
    };
    let sent = graph.find_node(graph.text(marker.0)).map(|node| Dot { node, counter: marker.1 });
    let sender = sent.and_then(|sent| graph.event(graph.exactly(sent)?).span());
    match owner_above(graph, sender.map_or(statement, Span::key)) {
        // A connection that is kept after its request has ended may serve any other.
        OwnerId::Span(owner)
            if timeline.of_span(statement).0 - timeline.of_span(owner).1
                > timeline.between_spans(statement, owner) =>
        {
            OwnerId::Transaction(relayed_transaction(graph, statement))
        }
        owner => owner,
    }
}

fn relayed_transaction(graph: &Graph, statement: SpanIndex) -> (TextIndex, u64) {
    let relayed = graph.statement(statement).relayed.as_ref();
    (graph.span_data(statement).host, relayed.map_or(0, |relayed| relayed.transaction))
}

fn owner_above(graph: &Graph, span: SpanIndex) -> OwnerId {
    let serves =
        |span: &SpanIndex| matches!(graph.span_data(*span).kind, Kind::Server | Kind::Consumer);
    let root = graph.family(span).root;
    let is_job = root != span
        && graph.span_data(root).parent_id == 0
        && graph.span_data(root).statement.is_none();
    match graph.ancestors(span).find(serves).map(|span| graph.span(span)) {
        Some(span) => OwnerId::Span(sidecar_of(span).unwrap_or(span).key()),
        None if is_job => OwnerId::Span(root),
        None => OwnerId::Trace(graph.span_data(span).trace),
    }
}

/// Node starts its spans on whole milliseconds, so several statements can have one start. So can those
/// of a pipeline, but they have stamps.
fn usual_place(graph: &Graph, statement: Span<'_>) -> u64 {
    if let Some(start) = statement.start() {
        return start.counter();
    }
    match graph.commands(statement.key()) {
        Ok([Command::Begin(_) | Command::SetIsolation(_), ..]) => 0,
        Ok([Command::Accesses(accesses), ..]) => {
            let only_reads = |access: &causal_sql::Access| {
                matches!(access.action, Action::Read(_) | Action::Lock(_) | Action::SessionLock(_))
            };
            if accesses.iter().all(only_reads) { 1 } else { 2 }
        }
        _ => 3,
    }
}

/// Whether an ORM and its driver both recorded one statement.
fn is_copy(graph: &Graph, outer: SpanIndex, inner: SpanIndex) -> bool {
    let [a, b] = [outer, inner].map(|span| graph.statement(span));
    let overlap = graph.span_data(inner).start_wall < graph.span_data(outer).end_wall;
    let is_nested = graph.family(inner).parent == Some(outer);
    graph.templates().text(a.template) == graph.templates().text(b.template)
        && (is_nested || overlap && (a.instrumentation != b.instrumentation || a.lacks_values))
}
