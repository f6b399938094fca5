//! From what was read to a graph. The result does not depend on the order of the input.

mod events;
mod pasts;
mod replies;
mod spans;

use super::seen::SeenTable;
use crate::error::Warnings;
use crate::store::{EventIndex, Store};
use crate::{Error, Graph};

impl Graph {
    pub(crate) fn assemble(
        mut store: Store,
        mut warnings: Warnings,
        skip_damaged: bool,
    ) -> Result<Self, Error> {
        events::renumber_nodes(&mut store);
        spans::deduplicate(&mut store, &mut warnings);
        events::deduplicate(&mut store, &mut warnings);
        let family = spans::families(&store.spans.raw, &mut warnings, skip_damaged)?;

        let rejected = store.spans.iter().filter(|span| span.rejected).count();
        if rejected > 0 {
            warnings.add("", || format!("{rejected} spans refused a stamp (see causal.rejected), so their messages are not observed"));
        }

        let copies = store.spans.iter().filter(|span| span.corrected_from.is_some()).count();
        if copies > 0 {
            warnings.add("", || format!("{copies} spans are copies with corrected times, which hide skew and reversed writes"));
        }

        let nodes = store.nodes.len();
        let lane_starts = (0..=nodes)
            .map(|node| store.events.partition_point(|e| usize::from(e.dot.node) < node))
            .collect();
        let mut graph = Self {
            seen: SeenTable::new(nodes),
            pasts: vec![Default::default(); store.events.len()].into(),
            store,
            lane_starts,
            sequence: Vec::new(),
            links: Vec::new(),
            family,
            warnings: Vec::new(),
        };
        events::put_in_sequence(&mut graph, &mut warnings);
        pasts::rebuild(&mut graph, &mut warnings);
        replies::link(&mut graph);
        graph.warnings = warnings.finish();
        Ok(graph)
    }
}

/// Reports stamps that cannot all be true, and marks their events.
fn contradict(
    store: &mut Store,
    warnings: &mut Warnings,
    events: &[EventIndex],
    what: impl FnOnce(&[String]) -> String,
) {
    warnings.add("contradictions", || {
        let names: Vec<String> =
            events.iter().map(|&event| store.name_of(store.events[event].dot)).collect();
        format!("stamps contradict each other: {}", what(&names))
    });
    for &event in events {
        store.events[event].contradicted = true;
    }
}
