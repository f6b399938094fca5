//! Spans, as users of the graph see them.

use crate::store::keys::{METHOD, PATH, STATUS};
use crate::store::{SpanData, SpanIndex, TextIndex};
use crate::{Event, Graph};
use std::fmt;

/// A span of a [`Graph`]. It is shown as its id.
#[derive(Clone, Copy)]
pub struct Span<'g> {
    graph: &'g Graph,
    index: SpanIndex,
}

impl Graph {
    pub(crate) fn span(&self, index: SpanIndex) -> Span<'_> {
        Span { graph: self, index }
    }

    /// The spans of the trace with this id.
    pub(crate) fn trace(&self, id: u128) -> impl Iterator<Item = Span<'_>> {
        let spans = self.span_table();
        let start = spans.partition_point(|span| span.trace < id);
        let end = spans.partition_point(|span| span.trace <= id);
        (start..end).map(|index| self.span(index.into()))
    }
}

impl<'g> Span<'g> {
    pub(crate) fn graph(self) -> &'g Graph {
        self.graph
    }

    pub(crate) fn key(self) -> SpanIndex {
        self.index
    }

    pub(crate) fn data(self) -> &'g SpanData {
        self.graph.span_data(self.index)
    }

    /// Its place in [`Graph::spans`].
    pub fn index(self) -> usize {
        self.index.into()
    }

    /// Its id, as 16 hex digits.
    pub fn id(self) -> String {
        self.to_string()
    }

    /// Its trace's id, as 32 hex digits.
    pub fn trace_id(self) -> String {
        format!("{:032x}", self.data().trace)
    }

    /// Its name.
    pub fn name(self) -> &'g str {
        self.graph.store.texts.get(self.data().name)
    }

    /// The path of its HTTP request.
    pub fn path(self) -> Option<&'g str> {
        self.attribute(PATH)
    }

    /// The status of its HTTP response.
    pub fn status(self) -> Option<u16> {
        self.attribute(STATUS)?.trim().parse().ok()
    }

    /// Whether its status is an error, or its response a 5xx.
    pub fn has_failed(self) -> bool {
        self.data().failed || self.status().is_some_and(|status| status >= 500)
    }

    /// What it did, in a line: a request's method and path, the start of a statement with its
    /// values, or else its name.
    pub fn summary(self) -> String {
        const LONGEST: usize = 120;
        if let Some(statement) = &self.data().statement {
            let (templates, template) = (self.graph.templates(), statement.template);
            let values = statement.runs().next().unwrap_or_default();
            let (text, dialect) = (templates.text(template), templates.dialect(template));
            let sql = causal_sql::Template::fill(text, dialect, values);
            let end = sql.floor_char_boundary(LONGEST);
            return format!("{}{}", &sql[..end], if end < sql.len() { "..." } else { "" });
        }
        match self.attribute(METHOD).zip(self.path()) {
            Some((method, path)) => format!("{method} {path}"),
            None => self.name().to_owned(),
        }
    }

    /// Its service's name.
    pub fn service(self) -> &'g str {
        self.graph.store.texts.get(self.data().service)
    }

    /// Its node. Without stamps, that is its service, followed by `@` and the instance
    /// or host where the resource names one.
    pub fn node(self) -> &'g str {
        self.start().map_or_else(|| self.graph.store.texts.get(self.data().host), Event::node)
    }

    /// Its parent, if that is in the input.
    pub fn parent(self) -> Option<Self> {
        self.graph.family[self.index].parent.map(|parent| self.graph.span(parent))
    }

    /// Its start, if it has stamps.
    pub fn start(self) -> Option<Event<'g>> {
        self.data().events.map(|(start, _)| self.graph.event(start))
    }

    /// Its end, if it has stamps.
    pub fn end(self) -> Option<Event<'g>> {
        self.data().events.map(|(_, end)| self.graph.event(end))
    }

    /// Whether it refused a message's stamp, so that the message is not observed. Such a
    /// span is never called concurrent, nor part of a race.
    pub fn refused_a_stamp(self) -> bool {
        self.data().rejected
    }

    /// Its node's wall clock at its start.
    pub fn start_wall_us(self) -> i64 {
        self.start().and_then(Event::wall_us).unwrap_or(self.data().start_wall)
    }

    /// Its node's wall clock at its end.
    pub fn end_wall_us(self) -> i64 {
        self.end().and_then(Event::wall_us).unwrap_or(self.data().end_wall)
    }

    /// An attribute as text. Only those that the reader was told to
    /// [keep](crate::Reader::keep_attribute) are there, and HTTP's method,
    /// path, route and status, and the caller.
    pub fn attribute(self, key: &str) -> Option<&'g str> {
        let texts = &self.graph.store.texts;
        self.attribute_id(texts.find(key)?).map(|value| texts.get(value))
    }

    pub(crate) fn attribute_id(self, key: TextIndex) -> Option<TextIndex> {
        let range = &self.data().attributes;
        let all = &self.graph.store.attributes[range.start as usize..range.end as usize];
        all.iter().find(|(other, _)| *other == key).map(|(_, value)| *value)
    }
}

impl PartialEq for Span<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.graph, other.graph) && self.index == other.index
    }
}

impl Eq for Span<'_> {}

impl fmt::Display for Span<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.data().id)
    }
}

impl fmt::Debug for Span<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} {:?}", self.name())
    }
}
