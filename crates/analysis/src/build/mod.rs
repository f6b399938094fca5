//! From what was read to a graph. The result does not depend on the order of the input.

mod events;
mod pasts;
mod spans;

use crate::error::Warnings;
use crate::rows::Rows;
use crate::store::Store;
use crate::{Error, Graph};

pub(crate) fn build(mut store: Store, mut warnings: Warnings) -> Result<Graph, Error> {
    events::renumber_nodes(&mut store);
    spans::deduplicate(&mut store, &mut warnings);
    events::deduplicate(&mut store, &mut warnings);
    let family = spans::families(&store.spans, &mut warnings)?;

    let rejected = store.spans.iter().filter(|span| span.rejected).count();
    if rejected > 0 {
        warnings.add("", || format!("{rejected} spans refused a stamp (see causal.rejected), so their messages are not observed"));
    }

    let copies = store.spans.iter().filter(|span| span.corrected_from.is_some()).count();
    if copies > 0 {
        warnings.add("", || format!("{copies} spans are copies with corrected times, which hide skew and reversed writes"));
    }

    let nodes = store.nodes.len() as u32;
    let lane_starts = (0..=nodes)
        .map(|node| store.events.partition_point(|e| e.dot.node < node) as u32)
        .collect();
    let mut graph = Graph {
        rows: Rows::new(store.nodes.len()),
        pasts: vec![Default::default(); store.events.len()],
        store,
        lane_starts,
        sequence: Vec::new(),
        links: Vec::new(),
        family,
        warnings: Vec::new(),
    };
    events::put_in_sequence(&mut graph, &mut warnings);
    pasts::rebuild(&mut graph, &mut warnings);
    graph.warnings = warnings.finish();
    Ok(graph)
}

/// Reports stamps that cannot all be true, and marks their events.
fn contradict(
    store: &mut Store,
    warnings: &mut Warnings,
    events: &[u32],
    what: impl FnOnce(&[String]) -> String,
) {
    warnings.add("contradictions", || {
        let names: Vec<String> =
            events.iter().map(|&event| store.name_of(store.events[event as usize].dot)).collect();
        format!("stamps contradict each other: {}", what(&names))
    });
    for &event in events {
        store.events[event as usize].contradicted = true;
    }
}
