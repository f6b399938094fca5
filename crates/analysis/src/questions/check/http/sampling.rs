//! Signs that a node served requests which the input lacks, where those brought no stamp and so
//! are not among its numbered receipts.

use crate::store::NodeIndex;
use crate::{Graph, Role};

/// How many times the node counted events while none of its spans in the input was running.
///
/// Log lines and skipped spans count events too, so this is 0 unless it happens often, and not
/// every time.
pub(super) fn unseen_requests(graph: &Graph, node: NodeIndex) -> usize {
    let (mut running, mut quiet, mut busy) = (0_usize, 0, 0);
    for event in graph.events_of(node).map(|event| graph.event(event)) {
        if let Some(previous) = graph.previous(event.key()).filter(|_| running == 0) {
            match event.counter() - graph.data(previous).dot.counter {
                1 => quiet += 1,
                // A span has two events.
                2 => {}
                _ => busy += 1,
            }
        }
        match event.role() {
            Role::Start if event.span().and_then(|span| span.end()) != Some(event) => running += 1,
            Role::End => running = running.saturating_sub(1),
            Role::Start | Role::Log => {}
        }
    }
    if quiet > 0 && busy * 4 > quiet { busy } else { 0 }
}
