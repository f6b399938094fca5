//! Finding spans and events by the names that users type.

use crate::error::excerpt;
use crate::spelling::hex_id;
use crate::store::Dot;
use crate::{Error, Event, Graph, Span};
use std::fmt;

/// One side of a comparison. It is shown in the form that [`Graph::find`] takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subject<'g> {
    /// A span.
    Span(Span<'g>),
    /// An event.
    Event(Event<'g>),
    /// An event of a known node that is not itself in the input.
    #[non_exhaustive]
    Absent {
        /// Its node.
        node: &'g str,
        /// Its counter.
        counter: u64,
    },
}

impl fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Span(span) => span.fmt(f),
            Self::Event(event) => event.fmt(f),
            Self::Absent { node, counter } => write!(f, "{node}:{counter}"),
        }
    }
}

impl<'g> From<Span<'g>> for Subject<'g> {
    fn from(span: Span<'g>) -> Self {
        Self::Span(span)
    }
}

impl<'g> From<Event<'g>> for Subject<'g> {
    fn from(event: Event<'g>) -> Self {
        Self::Event(event)
    }
}

impl Graph {
    /// Finds `node:counter`, a span id, `trace/span`, or a trace id, which stands for the trace's
    /// outermost span with stamps. Ids may be in either case and may lack their leading zeros, and
    /// a trace's first seven digits or more will do.
    ///
    /// # Errors
    ///
    /// If the text is none of those, or if the input has no such node or not exactly one
    /// such span. A trace may have several outermost spans if their parents are missing.
    pub fn find(&self, name: &str) -> Result<Subject<'_>, Error> {
        let name = name.trim();
        let bad = || Error(format!("{} is neither a span id nor `node:counter`", excerpt(name)));
        if let Some((node, counter)) = name.rsplit_once(':') {
            let counter = counter.parse().ok().filter(|&counter| counter > 0).ok_or_else(bad)?;
            let node = self
                .find_node(node)
                .ok_or_else(|| Error(format!("the input has no node {}", excerpt(node))))?;
            let dot = Dot { node, counter };
            return Ok(match self.exactly(dot) {
                Some(event) => self.event(event).into(),
                None => Subject::Absent { node: self.node_name(node), counter },
            });
        }

        if let Some(trace) = self.named_trace(name) {
            return self.outermost(trace).map(Subject::from);
        }
        let (trace, id) =
            name.split_once('/').map_or((None, name), |(trace, id)| (Some(trace), id));
        let trace = trace.map(|trace| hex_id(trace, 32).ok_or_else(bad)).transpose()?;
        let id = hex_id(id, 16).ok_or_else(bad)? as u64;
        let mut found = self.spans().filter(|span| {
            let data = span.data();
            data.id == id && trace.is_none_or(|trace| trace == data.trace)
        });
        match (found.next(), found.next()) {
            (Some(span), None) => Ok(span.into()),
            (None, _) => {
                let within =
                    trace.map(|trace| format!(" in trace {trace:032x}")).unwrap_or_default();
                Err(Error(format!("the input has no span {id:016x}{within}")))
            }
            (Some(one), Some(other)) if one.trace_id() == other.trace_id() => {
                Err(Error(format!("trace {} has several spans with the id {one}", one.trace_id())))
            }
            (Some(one), Some(_)) => Err(Error(format!(
                "several traces have a span {one}; name one, as in {}/{one}",
                one.trace_id()
            ))),
        }
    }

    /// The id, if the name is one that can only be meant for a trace.
    pub(crate) fn named_trace(&self, name: &str) -> Option<u128> {
        let id = hex_id(name, 32)?;
        let is_known = self.trace(id).next().is_some();
        if name.trim().len() > 16 {
            return (is_known || hex_id(name, 16).is_none()).then_some(id);
        }
        if self.span_table().iter().any(|span| u128::from(span.id) == id) {
            return None;
        }
        is_known.then_some(id).or_else(|| self.trace_that_starts_with(id, name.trim().len()))
    }

    /// Jaeger shows a trace by its first seven digits.
    fn trace_that_starts_with(&self, prefix: u128, digits: usize) -> Option<u128> {
        let traces = self.span_table().iter().map(|span| span.trace).filter(|_| digits >= 7);
        let mut matching = traces.filter(|trace| trace >> (128 - 4 * digits) == prefix);
        let first = matching.next()?;
        matching.all(|other| other == first).then_some(first)
    }

    /// A trace's spans with stamps that have no such span above them, the earliest first. If it has
    /// no stamps, those with no parent. Statements count only where there is nothing else.
    pub(crate) fn tops(&self, trace: u128) -> impl Iterator<Item = Span<'_>> {
        let is_top = |span: &Span<'_>| match span.start() {
            Some(_) => self.family(span.key()).anchor.is_none(),
            None => span.parent().is_none(),
        };
        let class = |span: &Span<'_>| (span.data().statement.is_some(), span.start().is_none());
        let mut tops: Vec<Span<'_>> = self.trace(trace).filter(is_top).collect();
        let best = tops.iter().map(class).min();
        tops.retain(|span| Some(class(span)) == best);
        tops.sort_by_key(|span| span.start_wall_us());
        tops.into_iter()
    }

    fn outermost(&self, trace: u128) -> Result<Span<'_>, Error> {
        let tops: Vec<Span<'_>> = self.tops(trace).collect();
        let root = tops.iter().find(|span| span.data().parent_id == 0);
        match (&tops[..], root) {
            ([], _) => Err(Error(format!(
                "the input has no trace {trace:032x}; it may not have been sampled"
            ))),
            ([top], _) | (_, Some(top)) => Ok(*top),
            ([first, second, ..], None) => Err(Error(format!(
                "trace {trace:032x} has {} outermost spans; name one, such as {first} or {second}",
                tops.len()
            ))),
        }
    }
}
