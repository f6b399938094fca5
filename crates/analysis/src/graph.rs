//! The event graph, and the one question that everything else is built on.

use crate::rows::{Row, Rows};
use crate::store::{Dot, EventData, SpanData, Store};
use crate::{Event, Link, Span};
use std::fmt;
use std::ops::Range;

/// Everything that was read, as events linked by messages. A [`Reader`](crate::Reader)
/// builds it.
pub struct Graph {
    /// Its events are sorted by node and counter, and its spans by trace and id.
    pub(crate) store: Store,
    /// Where each node's events start, and at the end their number.
    pub(crate) lane_starts: Vec<u32>,
    /// The events in Lamport's total order.
    pub(crate) sequence: Vec<u32>,
    pub(crate) rows: Rows,
    pub(crate) pasts: Vec<Past>,
    /// Sorted by the event that they lead to.
    pub(crate) links: Vec<LinkData>,
    pub(crate) family: Vec<Family>,
    pub(crate) warnings: Vec<String>,
}

/// What an event has seen.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Past {
    pub row: Row,
    /// Events up to this hybrid time may have been seen although the row lacks them.
    pub horizon: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkData {
    pub sent: Dot,
    /// The latest event in the input at or before `sent`.
    pub source: Option<u32>,
    pub to: u32,
}

/// A span's place in its trace.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Family {
    pub parent: Option<u32>,
    /// The top of its chain of parents, as far as the input goes.
    pub root: u32,
    pub depth: u32,
    /// The start of its nearest stamped ancestor.
    pub anchor: Option<u32>,
}

impl Graph {
    /// The nodes' names, sorted. A node that only a vector names is among them.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &str> {
        (0..self.store.nodes.len() as u32).map(|node| self.store.nodes.get(node))
    }

    /// The events, by node and then by counter.
    pub fn events(&self) -> impl ExactSizeIterator<Item = Event<'_>> {
        (0..self.store.events.len() as u32).map(|index| self.event(index))
    }

    /// The spans, stamped or not, by trace and then by id.
    pub fn spans(&self) -> impl ExactSizeIterator<Item = Span<'_>> {
        (0..self.store.spans.len() as u32).map(|index| self.span(index))
    }

    /// The links between nodes. With each node's own order they give all that is known
    /// of happened-before.
    pub fn links(&self) -> impl ExactSizeIterator<Item = Link<'_>> {
        self.links.iter().map(|&data| Link { graph: self, data })
    }

    /// What was wrong with the input without stopping it from being read.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub(crate) fn event(&self, index: u32) -> Event<'_> {
        Event { graph: self, index }
    }

    pub(crate) fn span(&self, index: u32) -> Span<'_> {
        Span { graph: self, index }
    }

    pub(crate) fn data(&self, event: u32) -> &EventData {
        &self.store.events[event as usize]
    }

    pub(crate) fn span_data(&self, span: u32) -> &SpanData {
        &self.store.spans[span as usize]
    }

    pub(crate) fn lane(&self, node: u32) -> Range<u32> {
        self.lane_starts[node as usize]..self.lane_starts[node as usize + 1]
    }

    /// The event before `event` on its node.
    pub(crate) fn previous(&self, event: u32) -> Option<u32> {
        (event > self.lane(self.data(event).dot.node).start).then(|| event - 1)
    }

    /// The first event of `lane` for which `test`, which goes from false to true, holds.
    /// It is the end of the lane if there is none.
    pub(crate) fn first(lane: Range<u32>, test: impl Fn(u32) -> bool) -> u32 {
        let Range { mut start, mut end } = lane;
        while start < end {
            let middle = start.midpoint(end);
            if test(middle) { end = middle } else { start = middle + 1 }
        }
        start
    }

    /// The events of `dot`'s node that are nearest to it: at or before it, and after it.
    pub(crate) fn around(&self, dot: Dot) -> (Option<u32>, Option<u32>) {
        let lane = self.lane(dot.node);
        let after = Self::first(lane.clone(), |event| self.data(event).dot.counter > dot.counter);
        ((after > lane.start).then(|| after - 1), (after < lane.end).then_some(after))
    }

    /// The event named `dot`, if it is in the input.
    pub(crate) fn exactly(&self, dot: Dot) -> Option<u32> {
        self.around(dot).0.filter(|&event| self.data(event).dot == dot)
    }

    pub(crate) fn links_to(&self, event: u32) -> impl Iterator<Item = &LinkData> {
        self.links[self.links.partition_point(|link| link.to < event)..]
            .iter()
            .take_while(move |link| link.to == event)
    }

    /// The events that come directly before `event`.
    pub(crate) fn causes(&self, event: u32) -> impl Iterator<Item = u32> {
        self.previous(event).into_iter().chain(self.links_to(event).filter_map(|link| link.source))
    }

    /// Where the events of `node` that are known to be before `event` end.
    #[inline]
    pub(crate) fn seen_up_to(&self, event: u32, node: u32) -> u32 {
        if self.data(event).dot.node == node {
            event
        } else {
            self.lane_starts[node as usize] + self.rows.get(self.pasts[event as usize].row, node)
        }
    }

    /// Did `e` happen before `f`? `None` if that cannot be told.
    pub(crate) fn before(&self, e: u32, f: u32) -> Option<bool> {
        let (earlier, later) = (self.data(e), self.data(f));
        if earlier.contradicted || later.contradicted {
            return None;
        }
        if e < self.seen_up_to(f, earlier.dot.node) {
            return Some(true);
        }
        (!self.pasts[f as usize].may_hide(later.lamport, earlier.time, earlier.lamport))
            .then_some(false)
    }

    pub(crate) fn at_or_before(&self, e: u32, f: u32) -> Option<bool> {
        if e == f { Some(true) } else { self.before(e, f) }
    }

    /// A span's start and end, if its stamps can be relied on to show a race.
    pub(crate) fn sound_events(&self, span: u32) -> Option<(u32, u32)> {
        let data = self.span_data(span);
        data.events.filter(|&(start, end)| {
            !data.rejected && !self.data(start).contradicted && !self.data(end).contradicted
        })
    }

    pub(crate) fn ancestors(&self, span: u32) -> impl Iterator<Item = u32> {
        let parent = |span: &u32| self.family[*span as usize].parent;
        std::iter::successors(parent(&span), parent)
    }
}

impl Past {
    /// Whether an event that the row lacks could be in this past all the same.
    #[inline]
    pub fn may_hide(&self, own_lamport: u64, time: u64, lamport: u64) -> bool {
        lamport < own_lamport && self.horizon.is_some_and(|horizon| time <= horizon)
    }
}

impl fmt::Debug for Graph {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Store { events, spans, .. } = &self.store;
        f.debug_struct("Graph")
            .field("events", &events.len())
            .field("spans", &spans.len())
            .finish_non_exhaustive()
    }
}
