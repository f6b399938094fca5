//! Whose statement each is: a request's, else a consumer's or a job's, else its trace's.

use crate::questions::activity::routing::sidecar_of;
use crate::questions::activity::timeline::Timeline;
use crate::store::{Dot, Kind, SpanIndex, TextIndex};
use crate::{Graph, Span};
use causal_sql::{Action, Command, Dialect};
use foldhash::HashSet;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Whose {
    Span(SpanIndex),
    Trace(u128),
    /// A relay, and its number for the transaction.
    Transaction((TextIndex, u64)),
}

/// Each owner, with its statements in the order in which they ran.
pub fn with_statements(graph: &Graph, timeline: &Timeline<'_>) -> Vec<(Whose, Vec<SpanIndex>)> {
    let statements = graph.spans().filter(|span| span.data().statement.is_some());
    let outliving = OutlivingWork::new(graph, timeline);
    let mut all = Vec::with_capacity(graph.spans().len());
    all.extend(statements.map(|span| {
        let (start, end) = (span.start_wall_us(), span.end_wall_us());
        (
            owner_of(graph, timeline, &outliving, span.key()),
            start,
            usual_place(graph, span),
            end,
            span.key(),
        )
    }));
    all.sort_unstable();
    let owned = all.chunk_by(|a, b| a.0 == b.0).map(|statements| {
        let mut spans: Vec<SpanIndex> = statements.iter().map(|statement| statement.4).collect();
        drop_copies_of_relayed(graph, &mut spans);
        spans.dedup_by(|next, kept| {
            let is_copy = graph.statement(*next).relayed.is_none() && is_copy(graph, *kept, *next);
            if is_copy && !graph.statement(*next).lacks_values {
                *kept = *next;
            }
            is_copy
        });
        (statements[0].0, spans)
    });
    owned.collect()
}

/// The relay has all that a driver recorded of its database, and nothing of any other.
fn drop_copies_of_relayed(graph: &Graph, statements: &mut Vec<SpanIndex>) {
    let tables = |statement| {
        let commands = graph.commands(statement).unwrap_or_default().iter();
        let accesses = commands.flat_map(|command| match command {
            Command::Accesses(accesses) => &accesses[..],
            _ => &[],
        });
        accesses.map(|op| &*op.table)
    };
    let is_relayed = |statement: &SpanIndex| graph.statement(*statement).relayed.is_some();
    let relayed = statements.iter().copied().filter(is_relayed);
    let databases: HashSet<_> = relayed.clone().map(|it| graph.statement(it).database).collect();
    if databases.is_empty() {
        return;
    }
    let relayed_tables: HashSet<&str> = relayed.flat_map(tables).collect();
    statements.retain(|statement| {
        let data = graph.statement(*statement);
        let dialect = graph.templates().dialect(data.template);
        let is_copy = matches!(dialect, Dialect::Postgres | Dialect::Other)
            && (databases.contains(&data.database) || graph.text(data.database).is_empty())
            && tables(*statement).all(|table| relayed_tables.contains(table));
        is_relayed(statement) || !is_copy
    });
}

/// The span of the marker under which a statement ran, if that is in the input.
pub(crate) fn marker_of(graph: &Graph, statement: SpanIndex) -> Option<SpanIndex> {
    let (node, counter) = graph.statement(statement).relayed.as_ref()?.marker?;
    let sent = Dot { node: graph.find_node(graph.text(node))?, counter };
    graph.event(graph.exactly(sent)?).span().map(Span::key)
}

/// What keeps a statement with an owner that has ended.
#[derive(Default)]
struct OutlivingWork {
    /// The owners that took a connection after their own end, as a task that they spawned does.
    owners: HashSet<SpanIndex>,
    /// The transactions that began before their owner's end.
    transactions: HashSet<(TextIndex, u64)>,
}

impl OutlivingWork {
    fn new(graph: &Graph, timeline: &Timeline<'_>) -> Self {
        let mut outliving = Self::default();
        for statement in graph.spans().filter(|span| span.data().statement.is_some()).map(Span::key)
        {
            let Some(marker) = marker_of(graph, statement) else { continue };
            let Whose::Span(owner) = owner_above(graph, marker) else { continue };
            if timeline.of_span(marker).end > timeline.of_span(owner).end {
                outliving.owners.insert(owner);
            } else if !is_late(timeline, statement, owner) {
                outliving.transactions.insert(relayed_transaction(graph, statement));
            }
        }
        outliving
    }
}

fn is_late(timeline: &Timeline<'_>, statement: SpanIndex, owner: SpanIndex) -> bool {
    timeline.of_span(statement).start - timeline.of_span(owner).end
        > timeline.between_spans(statement, owner)
}

fn owner_of(
    graph: &Graph,
    timeline: &Timeline<'_>,
    outliving: &OutlivingWork,
    statement: SpanIndex,
) -> Whose {
    if graph.statement(statement).relayed.as_ref().is_none_or(|it| it.marker.is_none()) {
        return owner_above(graph, statement);
    }
    let transaction = relayed_transaction(graph, statement);
    match owner_above(graph, marker_of(graph, statement).unwrap_or(statement)) {
        // A connection that is kept after its request has ended may serve any other.
        Whose::Span(owner)
            if is_late(timeline, statement, owner)
                && !outliving.owners.contains(&owner)
                && !outliving.transactions.contains(&transaction) =>
        {
            Whose::Transaction(transaction)
        }
        owner => owner,
    }
}

fn relayed_transaction(graph: &Graph, statement: SpanIndex) -> (TextIndex, u64) {
    let relayed = graph.statement(statement).relayed.as_ref();
    (graph.span_data(statement).host, relayed.map_or(0, |relayed| relayed.transaction))
}

fn owner_above(graph: &Graph, span: SpanIndex) -> Whose {
    let serves =
        |span: &SpanIndex| matches!(graph.span_data(*span).kind, Kind::Server | Kind::Consumer);
    let root = graph.family(span).root;
    let is_job = root != span
        && graph.span_data(root).parent_id == 0
        && graph.span_data(root).statement.is_none();
    match graph.ancestors(span).find(serves).map(|span| graph.span(span)) {
        Some(span) => Whose::Span(sidecar_of(span).unwrap_or(span).key()),
        None if is_job => Whose::Span(root),
        None => Whose::Trace(graph.span_data(span).trace),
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
            let only_reads = |op: &causal_sql::Access| {
                matches!(op.action, Action::Read(_) | Action::Lock(_) | Action::SessionLock(_))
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
