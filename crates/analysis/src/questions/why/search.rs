//! Finding the writes that meet a request's accesses, and then those behind the nearest of them.

use super::resources::{Resource, Sameness};
use super::rows::Rows;
use super::touches::{Heading, Target, Written, targets_of};
use super::{Cause, Explanation, Precedence, Why, Write, order, unseen};
use crate::Span;
use crate::store::{SpanIndex, TextIndex};
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use std::cmp::Reverse;

/// How many causes of each level get causes of their own.
const FOLLOWED: usize = 10;
/// With a limit on the writes to look at, this many times as many others may be passed over.
const PASSED_OVER: usize = 50;

pub(super) fn explain<'g>(
    why: &Why<'g>,
    request: Span<'g>,
    spans: Vec<SpanIndex>,
) -> Explanation<'g> {
    let trace = why.touches.statements.trace_of(request.key());
    let mut search =
        Search { why, trace, listed: HashSet::default(), if_shared: HashSet::default() };
    let mut spans: Vec<Span<'g>> = spans.into_iter().map(|span| why.graph.span(span)).collect();
    spans.sort_by_key(|span| (span.start().map(|start| start.lamport()), span.start_wall_us()));

    let mut causes = search.causes_of(&spans, trace, true);
    let unseen = unseen::notes(why, &spans, search.if_shared.len());
    let mut level: Vec<&mut Cause<'g>> = causes.iter_mut().collect();
    for _ in 1..why.query.depth {
        level.retain(|cause| cause.write().precedence == Precedence::Cause);
        level.truncate(FOLLOWED);
        if level.is_empty() {
            break;
        }
        for cause in &mut level {
            cause.causes = search.behind(cause.write());
        }
        level = level.into_iter().flat_map(|cause| &mut cause.causes).collect();
    }

    let names = spans.iter().flat_map(|&span| {
        targets_of(span, &why.query).into_iter().map(move |target| name_of(why, span, &target))
    });
    let touched = names.collect::<IndexSet<String>>().into_iter().collect();
    Explanation { request, touched, causes, unseen }
}

fn name_of(why: &Why<'_>, span: Span<'_>, target: &Target<'_>) -> String {
    match target {
        Target::Path(path) if path.is_empty() => format!("{} /", span.service()),
        Target::Path(path) => format!("{} {path}", span.service()),
        Target::Keyed(values) => {
            let pair = |(key, &value)| format!("{key} = {}", why.graph.text(value));
            why.query.selection.keys.iter().zip(values).map(pair).collect::<Vec<_>>().join(", ")
        }
        Target::Rows(rows) => rows.name(),
    }
}

struct Search<'a, 'g> {
    why: &'a Why<'g>,
    /// The trace that was asked about.
    trace: u128,
    listed: HashSet<SpanIndex>,
    /// The writes that would be listed if their route were shared between its callers.
    if_shared: HashSet<SpanIndex>,
}

/// A write that meets an access.
struct Meeting {
    /// Its place among the writes.
    place: usize,
    access: SpanIndex,
    precedence: Precedence,
}

impl<'g> Search<'_, 'g> {
    /// The causes of what a write's trace had touched by the write's end.
    fn behind(&mut self, write: &Write<'g>) -> Vec<Cause<'g>> {
        let Why { graph, touches, .. } = self.why;
        let Some((end, _)) = write.proof else { return Vec::new() };
        let started_first = |span: &Span<'_>| {
            let start = order::start_of(graph, span.key());
            let is_placed_by_stamps = span.start().is_some() && write.span.end().is_some();
            start.is_some_and(|start| graph.at_or_before(start, end) == Some(true))
                && (is_placed_by_stamps
                    || span.data().host != write.span.data().host
                    || span.data().start_wall <= write.span.data().end_wall)
        };
        let trace = touches.statements.trace_of(write.span.key());
        let spans = touches.statements.spans_of_trace(trace).map(|span| graph.span(span));
        self.causes_of(&spans.filter(started_first).collect::<Vec<_>>(), trace, false)
    }

    fn causes_of(&mut self, spans: &[Span<'g>], trace: u128, is_top: bool) -> Vec<Cause<'g>> {
        let why = self.why;
        let mut best = HashMap::<SpanIndex, Meeting>::default();
        for &span in spans {
            for place in self.writes_that_meet(span) {
                let Written { span: write, commit, .. } = why.touches.writes[place];
                let known = best.get(&write).map(|known| known.precedence);
                if known == Some(Precedence::Cause)
                    || self.listed.contains(&write)
                    || [trace, self.trace].contains(&why.touches.statements.trace_of(write))
                {
                    continue;
                }
                let precedence = why.clocks.precedence(write, commit, span.key());
                let precedence = precedence.filter(|&it| is_top || it != Precedence::Concurrent);
                if let Some(precedence) = precedence.filter(|&it| known.is_none_or(|old| it < old))
                {
                    best.insert(write, Meeting { place, access: span.key(), precedence });
                }
            }
        }
        self.listed.extend(best.keys());

        let trace_of = |meeting: &Meeting| {
            why.touches.statements.trace_of(why.touches.writes[meeting.place].span)
        };
        let mut meetings: Vec<Meeting> = best.into_values().collect();
        meetings.sort_by_cached_key(|meeting| (trace_of(meeting), meeting.place));
        let traces = meetings.chunk_by(|a, b| trace_of(a) == trace_of(b));
        let mut causes: Vec<Cause<'g>> = traces.map(|meetings| self.cause(meetings)).collect();
        causes.sort_by_cached_key(|cause| self.rank(cause.write()));
        causes
    }

    /// For the meetings of one trace.
    fn cause(&self, meetings: &[Meeting]) -> Cause<'g> {
        let Why { graph, touches, .. } = self.why;
        let write = |&Meeting { place, access, precedence }: &Meeting| {
            let Written { span, commit, target, .. } = &touches.writes[place];
            Write {
                span: graph.span(*span),
                access: graph.span(access),
                precedence,
                resource: name_of(self.why, graph.span(*span), target),
                proof: order::proof(graph, *commit, access),
            }
        };
        let mut writes: Vec<Write<'g>> = meetings.iter().map(write).collect();
        let lineage = |write: &Write<'_>| touches.statements.lineage(write.span.key());
        if writes.len() > 1 {
            let outer: HashSet<SpanIndex> = writes.iter().flat_map(lineage).collect();
            writes.sort_by_cached_key(|it| (outer.contains(&it.span.key()), self.rank(it)));
        }
        let origin = lineage(&writes[0]).last().map_or(writes[0].span, |top| graph.span(top));
        Cause { origin, writes, causes: Vec::new() }
    }

    /// By precedence, and then the one that ended last first.
    fn rank(&self, write: &Write<'_>) -> impl Ord + use<> {
        let (graph, span) = (self.why.graph, write.span.key());
        let end = write.proof.map(|(end, _)| end).or(order::end_of(graph, span));
        let stamp = end.map(|end| (graph.data(end).time, graph.data(end).lamport));
        let stamp = stamp.unwrap_or((order::millis(graph, span).1, 0));
        (write.precedence, Reverse((stamp, write.span.end_wall_us())), span)
    }

    /// Their places, whenever they ran.
    fn writes_that_meet(&mut self, span: Span<'g>) -> Vec<usize> {
        let why = self.why;
        let mut found = Found { why, span, places: Vec::new() };
        for target in targets_of(span, &why.query) {
            match target {
                Target::Path(path) => self.on_path(&mut found, path),
                Target::Keyed(values) => found.add(Heading::Keyed(values), |_| true),
                Target::Rows(rows) => on_rows(&mut found, rows),
            }
        }
        found.places
    }

    fn on_path(&mut self, found: &mut Found<'_, 'g>, path: String) {
        let (why, span) = (self.why, found.span);
        let (data, resource) = (span.data(), Resource::of(span, &why.query));
        let mut is_same = |write: &Written<'g>| {
            let other = why.graph.span(write.span);
            if !agree(data.namespace, other.data().namespace) {
                return false;
            }
            let sameness = resource.compare(other);
            if sameness == Sameness::IfShared
                && other.data().trace != data.trace
                && other.start_wall_us() <= span.end_wall_us()
            {
                self.if_shared.insert(write.span);
            }
            sameness == Sameness::Same
        };
        // No real path is nested deeper, and each prefix is hashed whole.
        for (end, _) in path.match_indices('/').skip(1).take(32) {
            found.add(Heading::Deleted(data.service, path[..end].to_owned()), &mut is_same);
        }
        found.add(Heading::Path(data.service, path), is_same);
    }
}

fn on_rows<'g>(found: &mut Found<'_, 'g>, rows: Rows<'g>) {
    let (why, span, table) = (found.why, found.span, rows.table());
    let rows_of = |write: &Written<'g>| match write.target {
        Target::Rows(rows) if share_a_database(why, span.key(), write.span) => Some(rows),
        _ => None,
    };
    if rows.is_whole_table() {
        return found.add(Heading::Table(table), |write| rows_of(write).is_some());
    }
    found.add(Heading::WholeTable(table), |write| rows_of(write).is_some());

    // A write that failed may have broken a constraint, which its text does not name.
    let was_refused = rows.writes() && span.data().failed;
    for (column, value) in rows.cells().collect::<IndexSet<_>>() {
        let heading = Heading::Cell(table, column, value);
        let is_unique = was_refused
            && matches!(value, causal_sql::Value::Text(_))
            && why.touches.under(&heading).len() == 1;
        let conflicts = |other| is_unique || was_refused && rows.repeats_references_of(other);
        found.add(heading, |write| rows_of(write).is_some_and(|it| rows.meet(it) || conflicts(it)));
    }
    for (table, id) in rows.references().filter(|_| was_refused) {
        if let Some(table) = why.touches.table(&table) {
            found.add(Heading::Cell(table, "id", id), |write| rows_of(write).is_some());
        }
    }
}

/// Whether two names are the same, or one is not known.
fn agree(a: Option<TextIndex>, b: Option<TextIndex>) -> bool {
    a.zip(b).is_none_or(|(a, b)| a == b)
}

/// One service may read from a replica of the server that it writes to.
fn share_a_database(why: &Why<'_>, a: SpanIndex, b: SpanIndex) -> bool {
    let graph = why.graph;
    let named = |text| Some(text).filter(|&text| !graph.text(text).is_empty());
    let (first, second) = (graph.statement(a), graph.statement(b));
    agree(named(first.database), named(second.database))
        && (agree(named(first.server), named(second.server))
            || graph.span_data(a).service == graph.span_data(b).service)
}

/// The writes that meet one span.
struct Found<'a, 'g> {
    why: &'a Why<'g>,
    span: Span<'g>,
    places: Vec<usize>,
}

impl<'g> Found<'_, 'g> {
    fn add(&mut self, heading: Heading<'g>, mut meets: impl FnMut(&Written<'g>) -> bool) {
        let Why { graph, touches, query, .. } = self.why;
        let mut places = touches.under(&heading);
        if places.len() > query.nearest {
            let (_, end_ms) = order::millis(graph, self.span.key());
            let last_ms = end_ms.saturating_add(query.max_skew_us as u64 / 1000);
            places =
                &places[..places.partition_point(|&at| touches.writes[at].start_ms <= last_ms)];
        }
        let environment = self.span.data().environment;
        let is_wanted = |&place: &usize| {
            let write = &touches.writes[place];
            agree(environment, graph.span_data(write.span).environment) && meets(write)
        };
        let latest = places.iter().rev().take(query.nearest.saturating_mul(PASSED_OVER));
        self.places.extend(latest.copied().filter(is_wanted).take(query.nearest));
    }
}
