//! Linking a streamed reply's end to the caller that read it whole.
//!
//! Where trailers cannot pass, a caller has no stamp of the server's but that of the headers. Yet it
//! cannot have had the last byte before the server gave it out, so the server's end is before the
//! call's. The clocks never saw that message. Its link may therefore lead to a smaller Lamport or
//! hybrid time, and those are raised as a receipt would have raised them.

use crate::Graph;
use crate::graph::LinkData;
use crate::store::{Dot, EventIndex, Kind, Table};
use causal_clock::attributes::WHOLE_REPLY;
use foldhash::{HashMap, HashSet};

pub(super) fn link(graph: &mut Graph) {
    let mut replies = whole_replies(graph);
    if replies.is_empty() {
        return;
    }
    let sequence = reorder(graph, &mut replies);
    for (to, source) in replies {
        graph.links.push(LinkData { sent: graph.data(source).dot, source: Some(source), to });
    }
    graph.links.sort_unstable_by_key(|link| (link.to, link.sent));
    pass_on(graph, &sequence);

    let mut sequence = sequence;
    sequence.sort_by_key(|&event| (graph.data(event).lamport, event));
    graph.sequence = sequence;
}

/// For the end of each call that read a reply whole, the server's end, if the call has not seen it.
fn whole_replies(graph: &Graph) -> HashMap<EventIndex, EventIndex> {
    let Some(key) = graph.find_text(WHOLE_REPLY) else { return HashMap::default() };
    let mut served = HashMap::<EventIndex, Vec<(EventIndex, EventIndex)>>::default();
    // A sidecar that answers for a service that is late keeps its span open until that is done.
    for span in graph.spans().filter(|span| span.data().kind == Kind::Server && !span.has_failed())
    {
        let Some((start, end)) = graph.undisputed_events(span.key()) else { continue };
        if let Some(sent) = graph.data(start).from.and_then(|sent| graph.exactly(sent)) {
            served.entry(sent).or_default().push((start, end));
        }
    }
    let ends = graph.spans().filter_map(|call| {
        let (node, counter) = graph.text(call.attribute_id(key)?).rsplit_once(':')?;
        let headers = Dot { node: graph.find_node(node)?, counter: counter.parse().ok()? };
        let (sent, received) = graph.undisputed_events(call.key())?;
        // A proxy that retries gives several servers the same request.
        let mut answering = served.get(&sent)?.iter().filter(|&&(start, end)| {
            (graph.data(start).dot..=graph.data(end).dot).contains(&headers)
        });
        let &(_, end) = answering.next().filter(|_| answering.next().is_none())?;
        (graph.before(end, received) != Some(true)).then_some((received, end))
    });
    ends.collect()
}

/// The events in an order in which each server's end is before its caller's. It leaves out the
/// replies for which there is no such order.
fn reorder(graph: &Graph, replies: &mut HashMap<EventIndex, EventIndex>) -> Vec<EventIndex> {
    let mut is_placed: Table<EventIndex, bool> = vec![false; graph.events().len()].into();
    let mut sequence = Vec::with_capacity(is_placed.len());
    for &event in graph.sequence() {
        if is_placed[event] {
            continue;
        }
        let earlier = replies.get(&event).copied();
        let pulled = earlier.and_then(|end| unplaced_past(graph, replies, &is_placed, event, end));
        if pulled.is_none() {
            replies.remove(&event);
        }
        for event in pulled.into_iter().flatten().chain([event]) {
            is_placed[event] = true;
            sequence.push(event);
        }
    }
    sequence
}

/// `end` and what is before it, as far as they are yet to be placed, with causes first. `None` if
/// that would make a circle through `call`, or if an event has a past that is partly unknown.
fn unplaced_past(
    graph: &Graph,
    replies: &HashMap<EventIndex, EventIndex>,
    is_placed: &Table<EventIndex, bool>,
    call: EventIndex,
    end: EventIndex,
) -> Option<Vec<EventIndex>> {
    let (mut past, mut done) = (Vec::new(), HashSet::default());
    let (mut path, mut on_path) = (Vec::new(), HashSet::from_iter([call]));
    let mut next = Some(end).filter(|&end| !is_placed[end]);
    loop {
        if let Some(event) = next {
            if !on_path.insert(event) || graph.past(event).horizon.is_some() {
                return None;
            }
            path.push(event);
        }
        let Some(&event) = path.last() else { return Some(past) };
        let mut causes = graph.causes(event).chain(replies.get(&event).copied());
        next = causes.find(|&cause| !is_placed[cause] && !done.contains(&cause));
        if next.is_none() {
            path.pop();
            on_path.remove(&event);
            done.insert(event);
            past.push(event);
        }
    }
}

/// Gives each event what its causes have seen, and times that follow theirs.
fn pass_on(graph: &mut Graph, sequence: &[EventIndex]) {
    let mut causes = Vec::new();
    // The most by which any event's times have been raised so far.
    let (mut most_ticks, mut most_ms) = (0, 0);
    for &event in sequence {
        let (recorded_lamport, recorded_time) = (graph.data(event).lamport, graph.data(event).time);
        let (mut lamport, mut time, mut past) =
            (recorded_lamport, recorded_time, graph.past(event));
        // It may follow any of those unseen, and has to stay in doubt about them.
        if let Some(horizon) = &mut past.horizon {
            *horizon = horizon.saturating_add(most_ms);
            lamport = lamport.saturating_add(most_ticks);
        }
        causes.clear();
        causes.extend(graph.causes(event));
        for &cause in &causes {
            let (data, theirs) = (graph.data(cause), graph.past(cause));
            lamport = lamport.max(data.lamport.saturating_add(1));
            time = time.max(data.time);
            let node = data.dot.node;
            // An event's counts say nothing new of its own node.
            let is_own = node == graph.data(event).dot.node;
            let count = if is_own { 0 } else { cause.since(graph.lane(node).start) + 1 };
            past.seen = graph.seen.join(past.seen, theirs.seen, node, count);
        }
        graph.pasts[event] = past;
        most_ticks = most_ticks.max(lamport - recorded_lamport);
        most_ms = most_ms.max(time - recorded_time);
        let data = &mut graph.store.events[event];
        (data.lamport, data.time) = (lamport, time);
    }
}
