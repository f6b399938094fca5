//! Spans that a relay made and the input lacks. Each event of a relay starts or ends a span, so a
//! gap in its counters is a loss. Its last span is named `stop`.

use crate::Graph;
use crate::questions::activity::timeline::{Stretches, Timeline};
use crate::store::NodeIndex;
use std::collections::BTreeSet;

pub(crate) struct Losses {
    pub spans: u64,
    /// When spans may have been lost.
    pub gaps: Stretches,
    /// The relays whose last span is missing.
    pub unended: Vec<NodeIndex>,
}

impl Losses {
    pub fn new(graph: &Graph, timeline: &Timeline<'_>) -> Self {
        let relayed = graph.span_table().iter().filter(|span| {
            span.statement.as_ref().is_some_and(|statement| statement.relayed.is_some())
        });
        let relays: BTreeSet<_> =
            relayed.filter_map(|it| Some(graph.data(it.events?.0).dot.node)).collect();
        let (mut events, mut gaps) = (0_u64, Vec::new());
        for event in relays.iter().flat_map(|&node| graph.events_of(node)) {
            let Some(previous) = graph.previous(event) else { continue };
            let missing = graph.data(event).dot.counter - graph.data(previous).dot.counter - 1;
            if missing > 0 {
                events = events.saturating_add(missing);
                gaps.push((timeline.at(previous), timeline.at(event)));
            }
        }
        let has_ended = |node| {
            let mut spans = graph.events_of(node).filter_map(|event| graph.event(event).span());
            spans.any(|span| span.name() == "stop")
        };
        let unended = relays.into_iter().filter(|&node| !has_ended(node)).collect();
        Self { spans: events.div_ceil(2), gaps: Stretches::new(gaps), unended }
    }
}
