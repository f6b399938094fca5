//! Finding the writes that meet a request's accesses, and then those behind the nearest of them.

use super::answer::Suspicion;
use super::meetings::Meetings;
use super::touches::{Touch, Written};
use super::{Cause, Explanation, Precedence, Why, Write, failures, order, unseen};
use crate::Span;
use crate::questions::activity::sql::words::{brief, rows_of};
use crate::questions::activity::sql::{History, Op};

use crate::store::SpanIndex;
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use std::cmp::Reverse;

/// How many causes of each level get causes of their own.
const FOLLOWED: usize = 10;
pub(super) fn explain<'g>(
    why: &Why<'g>,
    request: Span<'g>,
    mut spans: Vec<SpanIndex>,
) -> Explanation<'g> {
    let (graph, trace) = (why.graph, why.work.trace_of(request.key()));
    let mut search =
        Search { why, trace, listed: HashSet::default(), if_shared: HashSet::default() };
    spans.extend(search.before_messages(request.key()));
    spans.sort_by_key(|&span| {
        (graph.span(span).start().map(|it| it.lamport()), graph.span(span).start_wall_us())
    });

    let mut causes = search.causes_of(&spans, true);
    let unseen = unseen::notes(why, &spans, search.if_shared.len(), !causes.is_empty());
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

    let touches = spans.iter().flat_map(|&span| why.touches.of(span));
    let touched: IndexSet<String> = touches.map(|touch| name_of(why, touch)).collect();
    let origin = graph.span(why.work.origin(request.key()));
    Explanation {
        request,
        origin,
        failure: failures::step(why, request, &spans),
        touched: touched.into_iter().collect(),
        causes,
        unseen,
    }
}

fn name_of(Why { graph, touches, query, .. }: &Why<'_>, touch: Touch) -> String {
    let visit = match touch {
        Touch::Rows(op) => return rows_of(&touches.history.ops[op]),
        Touch::Resource(at) => &touches.visits.all[at],
    };
    if visit.place.path.is_some() {
        let path = touches.path(visit).trim_start_matches('/');
        return format!("{} /{path}", graph.text(visit.deployment.service));
    }
    let pairs = query
        .check
        .selection
        .keys
        .iter()
        .zip(touches.visits.resources.key_values(visit.place.name));
    pairs
        .map(|(key, &value)| format!("{key} = {}", graph.text(value)))
        .collect::<Vec<_>>()
        .join(", ")
}

/// With the columns that the other tests, or stores the same value in.
fn brief_beside<'g>(history: &History<'g>, op: &Op<'g>, other: Option<&Op<'g>>) -> Option<String> {
    let is_shared = |other: &Op<'g>, column: &str| {
        other.tests(column)
            || op.value(column).is_some()
                && op.value(column) == other.value(column)
                && op.changes().any(|it| it.0 == column)
    };
    brief(history, op, |column| other.is_some_and(|other| is_shared(other, column)))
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
    suspicion: Suspicion,
}

impl<'g> Search<'_, 'g> {
    /// The causes of what a write's trace had touched by the write's end.
    fn behind(&mut self, write: &Write<'g>) -> Vec<Cause<'g>> {
        let Why { graph, work, .. } = self.why;
        let Some((end, _)) = write.proof else { return Vec::new() };
        let started_first = |span: Span<'_>| {
            let start = order::start_of(graph, span.key());
            let is_placed_by_stamps = span.start().is_some() && write.span.end().is_some();
            start.is_some_and(|start| graph.at_or_before(start, end) == Some(true))
                && (is_placed_by_stamps
                    || span.data().host != write.span.data().host
                    || span.data().start_wall <= write.span.data().end_wall)
        };
        let spans = work.spans_of_trace(work.trace_of(write.span.key()));
        let spans = spans.filter(|&span| started_first(graph.span(span)));
        let spans: Vec<_> = spans.chain(self.before_messages(write.span.key())).collect();
        self.causes_of(&spans, false)
    }

    /// What the senders of the span's messages, in other traces, had begun by then.
    fn before_messages(&self, span: SpanIndex) -> Vec<SpanIndex> {
        let Why { work, touches, .. } = self.why;
        let times = |span| touches.history.times(span);
        let earlier = |sender| {
            let spans = work.spans_of_trace(work.trace_of(sender));
            spans.filter(move |&it| times(it).start <= times(sender).start)
        };
        let all: IndexSet<_> = work.senders(span).into_iter().flat_map(earlier).collect();
        all.into_iter().collect()
    }

    fn causes_of(&mut self, spans: &[SpanIndex], is_top: bool) -> Vec<Cause<'g>> {
        let why @ Why { work, touches, .. } = self.why;
        let mut best = HashMap::<SpanIndex, Meeting>::default();
        for &span in spans {
            let own_traces = [work.trace_of(span), self.trace];
            let is_others = |write| !own_traces.contains(&work.trace_of(write));
            let Meetings { places, collisions, if_shared, .. } = Meetings::of(why, span);
            let was_first =
                |write| touches.history.times(write).start <= touches.history.times(span).end;
            self.if_shared
                .extend(if_shared.into_iter().filter(|&it| is_others(it) && was_first(it)));

            let data = why.graph.span_data(span);
            let of_rows = if data.failed && data.statement.is_some() {
                Suspicion::Failed
            } else {
                Suspicion::None
            };
            let collisions = collisions.into_iter().map(|place| (place, Suspicion::Collided));
            for (place, suspicion) in collisions.chain(places.into_iter().map(|it| (it, of_rows))) {
                let Written { span: write, commit, .. } = touches.writes[place];
                let is_better = |than: Option<&Meeting>, precedence| {
                    than.is_none_or(|known| {
                        (precedence, suspicion) < (known.precedence, known.suspicion)
                    })
                };
                if !is_better(best.get(&write), Precedence::Cause)
                    || self.listed.contains(&write)
                    || !is_others(write)
                {
                    continue;
                }
                let precedence = order::precedence(&touches.history, write, commit, span);
                let precedence = precedence.filter(|&it| is_top || it != Precedence::Concurrent);
                if let Some(precedence) = precedence.filter(|&it| is_better(best.get(&write), it)) {
                    best.insert(write, Meeting { place, access: span, precedence, suspicion });
                }
            }
        }
        self.listed.extend(best.keys());

        let trace_of = |meeting: &Meeting| work.trace_of(touches.writes[meeting.place].span);
        let mut meetings: Vec<Meeting> = best.into_values().collect();
        meetings.sort_by_cached_key(|meeting| (trace_of(meeting), meeting.place));
        let traces = meetings.chunk_by(|a, b| trace_of(a) == trace_of(b));
        let mut causes: Vec<Cause<'g>> = traces.map(|meetings| self.cause(meetings)).collect();
        causes.sort_by_cached_key(|cause| self.rank(cause.write()));
        causes
    }

    /// For the meetings of one trace.
    fn cause(&self, meetings: &[Meeting]) -> Cause<'g> {
        let Why { graph, touches, work, .. } = self.why;
        let write = |&Meeting { place, access, precedence, suspicion }: &Meeting| {
            let Written { span, commit, touch, .. } = &touches.writes[place];
            let [write, accessing] =
                [Some(*touch), touches.of(access).find(|it| touches.may_meet(*it, *touch))]
                    .map(|touch| touch.and_then(|it| touches.op(it)));
            Write {
                request: graph.span(work.request(*span)),
                brief: write.and_then(|op| brief_beside(&touches.history, op, accessing)),
                accessed: accessing
                    .and_then(|op| brief_beside(&touches.history, op, write))
                    .unwrap_or_else(|| graph.span(access).summary()),
                span: graph.span(*span),
                access: graph.span(access),
                precedence,
                suspicion,
                resource: name_of(self.why, *touch),
                proof: order::proof(graph, *commit, access),
            }
        };
        let mut writes: Vec<Write<'g>> = meetings.iter().map(write).collect();
        let lineage = |write: &Write<'_>| work.lineage(write.span.key());
        if writes.len() > 1 {
            let outer: HashSet<SpanIndex> = writes.iter().flat_map(lineage).collect();
            writes.sort_by_cached_key(|it| (outer.contains(&it.span.key()), self.rank(it)));
        }
        let origin = graph.span(work.origin(writes[0].span.key()));
        Cause { origin, writes, causes: Vec::new() }
    }

    /// By precedence, then those behind an error, and then the one that ended last first.
    fn rank(&self, write: &Write<'_>) -> impl Ord + use<> {
        let (graph, span) = (self.why.graph, write.span.key());
        let end = write.proof.map(|(end, _)| end).or(order::end_of(graph, span));
        let stamp = end.map(|end| (graph.data(end).time, graph.data(end).lamport));
        let stamp = stamp.unwrap_or((order::millis(graph, span).1, 0));
        (write.precedence, write.suspicion, Reverse((stamp, write.span.end_wall_us())), span)
    }
}
