//! How a write stands to an access: by stamps where they tell, and else by wall clocks.

use super::Precedence;
use crate::store::{EventIndex, NodeIndex, SpanIndex};
use crate::{Graph, Offset};
use foldhash::HashMap;
use std::sync::OnceLock;

pub(super) struct Clocks<'g> {
    graph: &'g Graph,
    max_skew_us: i64,
    /// The nodes whose clocks are certainly off. Stamps often settle everything without them.
    wrong: OnceLock<HashMap<NodeIndex, Skew>>,
}

#[derive(Clone, Copy, Default)]
struct Skew {
    ahead_us: i64,
    doubt_us: i64,
}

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

impl<'g> Clocks<'g> {
    pub fn new(graph: &'g Graph, max_skew_us: i64) -> Self {
        Self { graph, max_skew_us, wrong: OnceLock::new() }
    }

    /// For a write that others could see from the end of `commit` on. `None` if it came afterwards.
    pub fn precedence(
        &self,
        write: SpanIndex,
        commit: SpanIndex,
        access: SpanIndex,
    ) -> Option<Precedence> {
        let graph = self.graph;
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
        } else if self.is_clearly_before(commit, access) {
            Some(Precedence::Earlier)
        } else if self.is_clearly_before(access, write) {
            None
        } else {
            Some(Precedence::Concurrent)
        }
    }

    /// Whether the wall clocks say so, by more than they may be off.
    fn is_clearly_before(&self, earlier: SpanIndex, later: SpanIndex) -> bool {
        let graph = self.graph;
        let gap =
            graph.span(later).start_wall_us().saturating_sub(graph.span(earlier).end_wall_us());
        let nodes = [earlier, later].map(|span| Some(graph.data(start_of(graph, span)?).dot.node));
        if nodes[0].is_some() && nodes[0] == nodes[1] {
            return gap > 0;
        }
        let [first, second] = nodes
            .map(|node| node.and_then(|it| self.wrong().get(&it).copied()).unwrap_or_default());
        let doubt = first.doubt_us.saturating_add(second.doubt_us);
        gap.saturating_add(first.ahead_us).saturating_sub(second.ahead_us)
            > self.max_skew_us.saturating_add(doubt)
    }

    fn wrong(&self) -> &HashMap<NodeIndex, Skew> {
        self.wrong.get_or_init(|| {
            let if_wrong = |clock: Offset<'_>| {
                let skew = Skew { ahead_us: clock.offset_us?, doubt_us: clock.uncertainty_us };
                let is_wrong =
                    skew.ahead_us.saturating_abs() - skew.doubt_us > self.max_skew_us / 2;
                self.graph.find_node(clock.node).filter(|_| is_wrong).map(|node| (node, skew))
            };
            self.graph.skew().into_iter().filter_map(if_wrong).collect()
        })
    }
}
