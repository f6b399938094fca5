//! Each node's events in order, which is its lane, and the one question that all others are built on.

use super::{Graph, LinkData};
use crate::store::{Dot, EventIndex, NodeIndex, Origin};
use std::ops::Range;

impl Graph {
    #[inline]
    pub(crate) fn lane(&self, node: NodeIndex) -> Range<EventIndex> {
        self.lane_starts[usize::from(node)]..self.lane_starts[usize::from(node) + 1]
    }

    /// The node's events, in order.
    pub(crate) fn events_of(&self, node: NodeIndex) -> impl Iterator<Item = EventIndex> {
        let Range { start, end } = self.lane(node);
        (0..end.since(start)).map(move |at| start.plus(at))
    }

    /// The event before `event` on its node.
    pub(crate) fn previous(&self, event: EventIndex) -> Option<EventIndex> {
        (event > self.lane(self.data(event).dot.node).start).then(|| event.minus(1))
    }

    /// The first event of `lane` for which `test`, which goes from false to true, holds.
    /// It is the end of the lane if there is none.
    pub(crate) fn first(lane: Range<EventIndex>, test: impl Fn(EventIndex) -> bool) -> EventIndex {
        let Range { mut start, mut end } = lane;
        while start < end {
            let middle = start.plus(end.since(start) / 2);
            if test(middle) { end = middle } else { start = middle.plus(1) }
        }
        start
    }

    /// The events of `dot`'s node that are nearest to it: at or before it, and after it.
    pub(crate) fn around(&self, dot: Dot) -> (Option<EventIndex>, Option<EventIndex>) {
        let lane = self.lane(dot.node);
        let after = Self::first(lane.clone(), |event| self.data(event).dot.counter > dot.counter);
        ((after > lane.start).then(|| after.minus(1)), (after < lane.end).then_some(after))
    }

    /// The event named `dot`, if it is in the input.
    pub(crate) fn exactly(&self, dot: Dot) -> Option<EventIndex> {
        self.around(dot).0.filter(|&event| self.data(event).dot == dot)
    }

    pub(crate) fn links_to(&self, event: EventIndex) -> impl Iterator<Item = &LinkData> {
        self.links[self.links.partition_point(|link| link.to < event)..]
            .iter()
            .take_while(move |link| link.to == event)
    }

    /// The events that come directly before `event`.
    pub(crate) fn causes(&self, event: EventIndex) -> impl Iterator<Item = EventIndex> {
        self.previous(event).into_iter().chain(self.links_to(event).filter_map(|link| link.source))
    }

    /// Where the events of `node` that are known to be before `event` end.
    #[inline]
    pub(crate) fn seen_up_to(&self, event: EventIndex, node: NodeIndex) -> EventIndex {
        if self.data(event).dot.node == node {
            event
        } else {
            self.lane_starts[usize::from(node)].plus(self.seen.get(self.pasts[event].seen, node))
        }
    }

    /// Did `e` happen before `f`? `None` if that cannot be told.
    pub(crate) fn before(&self, e: EventIndex, f: EventIndex) -> Option<bool> {
        let (earlier, later) = (self.data(e), self.data(f));
        if earlier.contradicted || later.contradicted {
            return None;
        }
        if e < self.seen_up_to(f, earlier.dot.node) {
            return Some(true);
        }
        (!self.pasts[f].may_hide(later.lamport, earlier.time, earlier.lamport)).then_some(false)
    }

    pub(crate) fn at_or_before(&self, e: EventIndex, f: EventIndex) -> Option<bool> {
        if e == f { Some(true) } else { self.before(e, f) }
    }

    /// Whether the input has every receipt between `event` and the event before it.
    pub(crate) fn follows_without_gap(&self, event: EventIndex) -> bool {
        let data = self.data(event);
        let previous = self.previous(event).map(|previous| self.data(previous));
        match (data.receipts_before(), previous.map_or(Some(0), |previous| previous.receipts)) {
            (Some(before), Some(known)) => before == known,
            // Only a span's stamp says whether it is a receipt itself.
            _ => {
                matches!(data.origin, Origin::Span(_))
                    && data.dot.counter == previous.map_or(0, |p| p.dot.counter) + 1
            }
        }
    }

    /// How many receipts the input is known to lack between `event` and the event before it.
    pub(crate) fn missing_receipts(&self, event: EventIndex) -> u64 {
        let known = self.previous(event).map_or(Some(0), |previous| self.data(previous).receipts);
        self.data(event)
            .receipts_before()
            .zip(known)
            .map_or(0, |(had, known)| had.saturating_sub(known))
    }

    /// Whether `sent` has the same past as the latest event of the input at or before it.
    pub(crate) fn knows_past_of(&self, sent: Dot) -> bool {
        self.exactly(sent).is_some()
            || self.around(sent).1.is_some_and(|after| self.follows_without_gap(after))
    }
}
