//! Signs of spans that the input lacks.

use crate::store::{NodeIndex, indices};
use crate::{Graph, Role};
use foldhash::HashSet;

/// How many times the node counted events while none of its spans in the input was running. Those are
/// requests that brought no stamp, and so are not among its numbered receipts.
///
/// Log lines and skipped spans count events too, so this is 0 unless it happens often, and not
/// every time.
pub(crate) fn unseen_requests(graph: &Graph, node: NodeIndex) -> usize {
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

/// A node numbers its events and receipts, and a request names its call. One span may be missed in each way.
pub(crate) fn missing_spans(graph: &Graph) -> usize {
    let events =
        graph.events().map(|event| event.key()).filter(|&event| graph.previous(event).is_some());
    let receipts =
        events.fold(0_u64, |sum, event| sum.saturating_add(graph.missing_receipts(event)));
    let lacks_call = |span: &crate::Span<'_>| {
        let sent = span.start().and_then(|start| graph.data(start.key()).from);
        span.data().parent_id != 0
            && span.parent().is_none()
            && sent.is_some_and(|sent| graph.exactly(sent).is_none())
    };
    let calls: HashSet<_> = graph
        .spans()
        .filter(lacks_call)
        .map(|span| (span.data().trace, span.data().parent_id))
        .collect();
    let unseen = indices(graph.nodes().len()).map(|node| unseen_requests(graph, node)).sum();
    calls.len().max(receipts as usize).max(unseen)
}
