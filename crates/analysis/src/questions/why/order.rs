//! How a write stands to an access: by stamps where they tell, and else by wall clocks.

use super::Precedence;
use crate::questions::activity::sql::History;
use crate::store::{EventIndex, SpanIndex};
use crate::{Graph, Verdict};

/// The span's start, or else the latest event that is known to be before that.
pub(super) fn start_of(graph: &Graph, span: SpanIndex) -> Option<EventIndex> {
    graph.span_data(span).events.map(|(start, _)| start).or(graph.family(span).anchor)
}

/// The span's end, or else that of the nearest stamped span above it, unless it outlasted that one.
pub(super) fn end_of(graph: &Graph, span: SpanIndex) -> Option<EventIndex> {
    let data = graph.span_data(span);
    if let Some((_, end)) = data.events {
        return Some(end);
    }
    let mut above = graph.ancestors(span).map(|above| graph.span_data(above));
    let above = above.find(|above| above.events.is_some())?;
    above.events.map(|(_, end)| end).filter(|_| data.end_wall <= above.end_wall)
}

/// When the span started and ended, in milliseconds. These are hybrid times where there are stamps,
/// so a cause never reads later than its effect.
pub(super) fn millis(graph: &Graph, span: SpanIndex) -> (u64, u64) {
    let data = graph.span_data(span);
    let time = |event| graph.data(event).time;
    let wall = |micros: i64| micros.max(0) as u64 / 1000;
    let start = start_of(graph, span).map_or(wall(data.start_wall), time);
    (start, end_of(graph, span).map_or(wall(data.end_wall), time).max(start))
}

/// The two events that prove that `earlier` ended before `later` started.
pub(super) fn proof(
    graph: &Graph,
    earlier: SpanIndex,
    later: SpanIndex,
) -> Option<(EventIndex, EventIndex)> {
    let (end, start) = (end_of(graph, earlier)?, start_of(graph, later)?);
    (graph.before(end, start) == Some(true)).then_some((end, start))
}

/// For a write that others could see from the end of `commit` on. `None` if it came afterwards.
pub(super) fn precedence(
    history: &History<'_>,
    write: SpanIndex,
    commit: SpanIndex,
    access: SpanIndex,
) -> Option<Precedence> {
    let graph = history.graph;
    if proof(graph, commit, access).is_some() {
        return Some(Precedence::Cause);
    }
    if proof(graph, access, write).is_some() {
        return None;
    }
    let overlaps_by_stamps = || {
        let (write_start, _) = graph.span_data(write).events?;
        let (_, commit_end) = graph.span_data(commit).events?;
        let (start, end) = graph.span_data(access).events?;
        Some(graph.before(write_start, end)? && graph.before(start, commit_end)?)
    };
    if overlaps_by_stamps() == Some(true) {
        Some(Precedence::Concurrent)
    } else if history.clearly_precedes(commit, access)
        || graph.compare_statements(graph.span(write), graph.span(access)) == Some(Verdict::Before)
    {
        Some(Precedence::Earlier)
    } else if history.clearly_precedes(access, write) {
        None
    } else {
        Some(Precedence::Concurrent)
    }
}
