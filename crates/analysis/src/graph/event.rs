//! Events and the links between them, as users of the graph see them.

use crate::graph::LinkData;
use crate::store::{Dot, EventIndex, Origin};
use crate::{Graph, Span};
use std::fmt;

/// An event of a [`Graph`]. It is shown as `node:counter`.
#[derive(Clone, Copy)]
pub struct Event<'g> {
    graph: &'g Graph,
    index: EventIndex,
}

/// What an event is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// The start of a span.
    Start,
    /// The end of a span.
    End,
    /// A line of a log.
    Log,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Start => "start",
            Self::End => "end",
            Self::Log => "log",
        })
    }
}

impl Graph {
    pub(crate) fn event(&self, index: EventIndex) -> Event<'_> {
        Event { graph: self, index }
    }

    pub(crate) fn link(&self, data: LinkData) -> Link<'_> {
        Link { graph: self, data }
    }
}

impl<'g> Event<'g> {
    pub(crate) fn graph(self) -> &'g Graph {
        self.graph
    }

    pub(crate) fn key(self) -> EventIndex {
        self.index
    }

    /// Its place in [`Graph::events`].
    pub fn index(self) -> usize {
        self.index.into()
    }

    /// The node on which it happened.
    pub fn node(self) -> &'g str {
        self.graph.store.nodes.get(self.graph.data(self.index).dot.node)
    }

    /// The node's own counter.
    pub fn counter(self) -> u64 {
        self.graph.data(self.index).dot.counter
    }

    /// Lamport time. For a ShiViz log it is worked out from the vectors. After a
    /// [whole reply](Link::is_whole_reply), this and the hybrid time may be later than the stamp's.
    pub fn lamport(self) -> u64 {
        self.graph.data(self.index).lamport
    }

    /// Hybrid time, in milliseconds. A ShiViz log has none.
    pub fn time(self) -> Option<u64> {
        let data = self.graph.data(self.index);
        (!matches!(data.origin, Origin::Shiviz(_))).then_some(data.time)
    }

    /// The node's wall clock, where the input has it.
    pub fn wall_us(self) -> Option<i64> {
        self.graph.data(self.index).wall
    }

    /// The hybrid time up to which events with a smaller Lamport time may be before this
    /// one although no links lead from them. `None` when its whole past is known.
    pub fn horizon(self) -> Option<u64> {
        self.graph.pasts[self.index].horizon
    }

    /// Whether its stamp and another cannot both be true. Verdicts on it are unknown.
    pub fn is_contradicted(self) -> bool {
        self.graph.data(self.index).contradicted
    }

    /// The span that it starts or ends.
    pub fn span(self) -> Option<Span<'g>> {
        match self.graph.data(self.index).origin {
            Origin::Span(span) => Some(self.graph.span(span)),
            Origin::Log(_) | Origin::Shiviz(_) => None,
        }
    }

    /// For a log line that names its trace, that trace's id as 32 hex digits, and the span in which
    /// the line was written if the input has that.
    pub fn logged_in(self) -> Option<(String, Option<Span<'g>>)> {
        let graph = self.graph;
        let &(trace, span) =
            graph.store.logged_in.get(&(graph.find_text(self.node())?, self.counter()))?;
        Some((format!("{trace:032x}"), graph.span_with((trace, span)).map(|it| graph.span(it))))
    }

    /// What it is. Where a span starts and ends at one event, that is its start.
    pub fn role(self) -> Role {
        match self.span().and_then(Span::start) {
            Some(start) if start == self => Role::Start,
            Some(_) => Role::End,
            None => Role::Log,
        }
    }

    /// Its span's name, or its line's message.
    pub fn text(self) -> &'g str {
        match self.graph.data(self.index).origin {
            Origin::Span(span) => self.graph.span(span).name(),
            Origin::Log(text) | Origin::Shiviz(text) => self.graph.store.texts.get(text),
        }
    }
}

impl PartialEq for Event<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.graph, other.graph) && self.index == other.index
    }
}

impl Eq for Event<'_> {}

impl fmt::Display for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.node(), self.counter())
    }
}

impl fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The proof that an event on one node came before an event on another: a message,
/// or an entry in a vector that no recorded message explains.
#[derive(Clone, Copy, Debug)]
pub struct Link<'g> {
    graph: &'g Graph,
    data: LinkData,
}

impl<'g> Link<'g> {
    pub(crate) fn sent(self) -> Dot {
        self.data.sent
    }

    /// The node that it starts on.
    pub fn node(self) -> &'g str {
        self.graph.store.nodes.get(self.data.sent.node)
    }

    /// The counter that it starts at. That event need not be in the input.
    pub fn counter(self) -> u64 {
        self.data.sent.counter
    }

    /// The latest event in the input at or before its start.
    pub fn source(self) -> Option<Event<'g>> {
        self.data.source.map(|event| self.graph.event(event))
    }

    /// The event that it leads to.
    pub fn to(self) -> Event<'g> {
        self.graph.event(self.data.to)
    }

    /// Whether it is one recorded message. If not, it stands for one or more.
    pub fn is_message(self) -> bool {
        self.graph.data(self.data.to).from == Some(self.data.sent)
    }

    /// Whether it leads from a server's end to that of a call which read its streamed reply to the
    /// last byte, and got no stamp with that.
    pub fn is_whole_reply(self) -> bool {
        let is_reply = || {
            let call = self.to().span().filter(|call| call.end() == Some(self.to()))?;
            call.attribute(causal_clock::attributes::WHOLE_REPLY)?;
            let received = self.source()?.span()?.start()?;
            Some(self.graph.data(received.index).from? == self.graph.data(call.start()?.index).dot)
        };
        !self.is_message() && is_reply() == Some(true)
    }
}
