//! The event graph. Its fields are private to this module: the questions use its methods.

mod assemble;
mod event;
mod lanes;
mod seen;
mod span;
mod sums;

pub use event::{Event, Link, Role};
pub use span::Span;
pub(crate) use sums::PastSums;

use crate::store::{
    Dot, EventData, EventIndex, NodeIndex, SpanData, SpanIndex, StatementData, Store, Table,
    Templates, TextIndex, indices,
};
use causal_sql::{Command, Unreadable};
use seen::{SeenCounts, SeenTable};
use std::collections::BTreeSet;
use std::fmt;

/// Everything that was read, as events linked by messages. A [`Reader`](crate::Reader)
/// builds it.
pub struct Graph {
    /// Its events are sorted by node and counter, and its spans by trace and id.
    store: Store,
    /// Where each node's events start, and at the end their number.
    lane_starts: Vec<EventIndex>,
    /// The events in Lamport's total order.
    sequence: Vec<EventIndex>,
    seen: SeenTable,
    pasts: Table<EventIndex, Past>,
    /// Sorted by the event that they lead to.
    links: Vec<LinkData>,
    family: Table<SpanIndex, Family>,
    warnings: Vec<String>,
}

/// What an event has seen.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Past {
    seen: SeenCounts,
    /// Events up to this hybrid time may have been seen although the counts lack them.
    pub horizon: Option<u64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkData {
    pub sent: Dot,
    /// The latest event in the input at or before `sent`.
    pub source: Option<EventIndex>,
    pub to: EventIndex,
}

/// A span's place in its trace.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Family {
    pub parent: Option<SpanIndex>,
    /// The top of its chain of parents, as far as the input goes.
    pub root: SpanIndex,
    pub depth: u32,
    /// The start of its nearest stamped ancestor.
    pub anchor: Option<EventIndex>,
}

impl Graph {
    /// The nodes' names, sorted. A node that only a vector names is among them.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = &str> {
        indices(self.store.nodes.len()).map(|node| self.node_name(node))
    }

    /// The events, by node and then by counter.
    pub fn events(&self) -> impl ExactSizeIterator<Item = Event<'_>> {
        indices(self.store.events.len()).map(|index| self.event(index))
    }

    /// The spans, stamped or not, by trace and then by id.
    pub fn spans(&self) -> impl ExactSizeIterator<Item = Span<'_>> {
        indices(self.store.spans.len()).map(|index| self.span(index))
    }

    /// The links between nodes. With each node's own order they give all that is known
    /// of happened-before.
    pub fn links(&self) -> impl ExactSizeIterator<Item = Link<'_>> {
        self.links.iter().map(|&data| self.link(data))
    }

    /// What was wrong with the input without stopping it from being read.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// What each run of `causal run --replay` left in the input.
    #[doc(hidden)]
    pub fn replays(&self) -> &[crate::replay::Record] {
        &self.store.replays
    }

    pub(crate) fn data(&self, event: EventIndex) -> &EventData {
        &self.store.events[event]
    }

    pub(crate) fn span_data(&self, span: SpanIndex) -> &SpanData {
        &self.store.spans[span]
    }

    /// For a span that has one.
    pub(crate) fn statement(&self, span: SpanIndex) -> &StatementData {
        self.span_data(span).statement.as_deref().expect("a span with a statement")
    }

    pub(crate) fn commands(&self, statement: SpanIndex) -> Result<&[Command], Unreadable> {
        self.store.templates.commands(self.statement(statement).template)
    }

    pub(crate) fn templates(&self) -> &Templates {
        &self.store.templates
    }

    /// By trace and then by id.
    pub(crate) fn span_table(&self) -> &[SpanData] {
        &self.store.spans.raw
    }

    /// The ids of the markers that the input has below the span.
    pub(crate) fn markers_on(&self, span: SpanIndex) -> impl Iterator<Item = u64> {
        let SpanData { trace, id, .. } = *self.span_data(span);
        self.store.markers.range((trace, id, 0)..=(trace, id, u64::MAX)).map(|marker| marker.2)
    }

    /// The span with these ids of a trace and a span.
    pub(crate) fn span_with(&self, ids: (u128, u64)) -> Option<SpanIndex> {
        self.span_table().binary_search_by_key(&ids, |it| (it.trace, it.id)).ok().map(Into::into)
    }

    /// The spans of the input to which this one has OpenTelemetry's links.
    pub(crate) fn linked_from(&self, span: SpanIndex) -> impl Iterator<Item = SpanIndex> {
        let own = (self.span_data(span).trace, self.span_data(span).id);
        let links = self.store.span_links.range([own, (0, 0)]..=[own, (u128::MAX, u64::MAX)]);
        links.filter_map(|&[_, target]| self.span_with(target))
    }

    pub(crate) fn link_table(&self) -> &[LinkData] {
        &self.links
    }

    /// The events in Lamport's total order.
    pub(crate) fn sequence(&self) -> &[EventIndex] {
        &self.sequence
    }

    pub(crate) fn past(&self, event: EventIndex) -> Past {
        self.pasts[event]
    }

    pub(crate) fn family(&self, span: SpanIndex) -> Family {
        self.family[span]
    }

    /// The entries of the event's own vector, without that of its node.
    pub(crate) fn vector(&self, event: EventIndex) -> impl Iterator<Item = Dot> {
        self.store.vectors.get(self.data(event).vector)
    }

    pub(crate) fn node_name(&self, node: NodeIndex) -> &str {
        self.store.nodes.get(node)
    }

    pub(crate) fn find_node(&self, name: &str) -> Option<NodeIndex> {
        self.store.nodes.find(name)
    }

    /// `node:counter`.
    pub(crate) fn name_of(&self, dot: Dot) -> String {
        self.store.name_of(dot)
    }

    pub(crate) fn text(&self, text: TextIndex) -> &str {
        self.store.texts.get(text)
    }

    pub(crate) fn find_text(&self, text: &str) -> Option<TextIndex> {
        self.store.texts.find(text)
    }

    /// The values of an attribute in which `causal run` speaks of its recording.
    pub(crate) fn said(&self, key: &str) -> BTreeSet<&str> {
        let key = self.find_text(key).into_iter();
        let said = key.flat_map(|key| self.spans().filter_map(move |span| span.attribute_id(key)));
        said.map(|text| self.text(text)).collect()
    }

    /// Whether the reader kept this attribute.
    pub(crate) fn keeps(&self, key: &str) -> bool {
        self.store.keeps(key)
    }

    /// A span's start and end, unless it has none or they contradict another stamp.
    pub(crate) fn undisputed_events(&self, span: SpanIndex) -> Option<(EventIndex, EventIndex)> {
        let events = self.span_data(span).events;
        events
            .filter(|&(start, end)| !self.data(start).contradicted && !self.data(end).contradicted)
    }

    /// A span's start and end, if its stamps can be relied on to show that there is no order.
    pub(crate) fn sound_events(&self, span: SpanIndex) -> Option<(EventIndex, EventIndex)> {
        self.undisputed_events(span).filter(|_| !self.span_data(span).rejected)
    }

    pub(crate) fn ancestors(&self, span: SpanIndex) -> impl Iterator<Item = SpanIndex> + Clone {
        let parent = |span: &SpanIndex| self.family[*span].parent;
        std::iter::successors(parent(&span), parent)
    }
}

impl Past {
    /// Whether an event that the counts lack could be in this past all the same.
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
