//! Whose statement each is: a request's, else a consumer's or a job's, else its trace's.

use super::super::routing::sidecar_of;
use crate::Graph;
use crate::store::{Kind, SpanIndex};
use causal_sql::Command;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum OwnerId {
    Span(SpanIndex),
    Trace(u128),
}

/// Each owner, with its statements in the order in which they ran.
pub(super) fn with_statements(graph: &Graph) -> Vec<(OwnerId, Vec<SpanIndex>)> {
    let statements = graph.spans().filter(|span| span.data().statement.is_some());
    let mut all: Vec<_> = statements
        .map(|span| {
            let (start, end) = (span.start_wall_us(), span.end_wall_us());
            (owner_of(graph, span.key()), start, usual_place(graph, span.key()), end, span.key())
        })
        .collect();
    all.sort_unstable();
    let owned = all.chunk_by(|a, b| a.0 == b.0).map(|statements| {
        let mut spans: Vec<SpanIndex> = statements.iter().map(|statement| statement.4).collect();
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

fn owner_of(graph: &Graph, statement: SpanIndex) -> OwnerId {
    let serves =
        |span: &SpanIndex| matches!(graph.span_data(*span).kind, Kind::Server | Kind::Consumer);
    let root = graph.family(statement).root;
    let is_job = graph.span_data(root).parent_id == 0 && graph.span_data(root).statement.is_none();
    match graph.ancestors(statement).find(serves).map(|span| graph.span(span)) {
        Some(span) => OwnerId::Span(sidecar_of(span).unwrap_or(span).key()),
        None if is_job => OwnerId::Span(root),
        None => OwnerId::Trace(graph.span_data(statement).trace),
    }
}

/// Node starts its spans on whole milliseconds, so several statements can have one start.
fn usual_place(graph: &Graph, statement: SpanIndex) -> u8 {
    match graph.commands(statement) {
        Ok([Command::Begin(_) | Command::SetIsolation(_), ..]) => 0,
        Ok([Command::Accesses(accesses), ..]) => {
            let only_reads = |access: &causal_sql::Access| {
                matches!(access.action, causal_sql::Action::Read(_) | causal_sql::Action::Lock(_))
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
