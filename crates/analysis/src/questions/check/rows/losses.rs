//! Spans that a relay made and the input lacks. Each event of a relay starts or ends a span, so a
//! gap in its counters is a loss.

use super::super::timeline::Timeline;
use crate::Graph;
use std::collections::BTreeSet;

pub(super) struct Losses {
    pub spans: u64,
    /// The stretches of time with a gap, by their starts. Each ends at the latest end so far.
    gaps: Vec<(i64, i64)>,
}

impl Losses {
    pub fn new(graph: &Graph, timeline: &Timeline<'_>) -> Self {
        let relayed = graph.span_table().iter().filter(|span| {
            span.statement.as_ref().is_some_and(|statement| statement.relayed.is_some())
        });
        let relays: BTreeSet<_> =
            relayed.filter_map(|it| Some(graph.data(it.events?.0).dot.node)).collect();
        let (mut events, mut gaps) = (0_u64, Vec::new());
        for event in relays.into_iter().flat_map(|node| graph.events_of(node)) {
            let Some(previous) = graph.previous(event) else { continue };
            let missing = graph.data(event).dot.counter - graph.data(previous).dot.counter - 1;
            if missing > 0 {
                events = events.saturating_add(missing);
                gaps.push((timeline.at(previous), timeline.at(event)));
            }
        }
        gaps.sort_unstable();
        (1..gaps.len()).for_each(|at| gaps[at].1 = gaps[at].1.max(gaps[at - 1].1));
        Self { spans: events.div_ceil(2), gaps }
    }

    /// Whether a span may have been lost in this stretch of time.
    pub fn touch(&self, (start, end): (i64, i64)) -> bool {
        let begun = self.gaps.partition_point(|gap| gap.0 < end);
        begun > 0 && self.gaps[begun - 1].1 > start
    }
}
