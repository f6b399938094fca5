//! Real time, as an interval: a node's wall clock, less its offset, give or take.

use crate::store::{EventIndex, NodeIndex, SpanIndex, Table};
use crate::{Event, Graph, Offset};

/// A message that arrived, by the wall clocks, before it was sent.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct SkewedHop<'g> {
    /// The send, or the latest event in the input before it.
    pub sent: Event<'g>,
    /// The receipt.
    pub received: Event<'g>,
    /// How far the receiver's clock is behind the sender's, in microseconds.
    pub behind_us: i64,
    /// Give or take this. `None` if no messages went the other way: it is then behind by at least that.
    pub uncertainty_us: Option<i64>,
}

/// A stretch of real time, in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Interval {
    pub start: i64,
    pub end: i64,
}

impl Interval {
    pub fn overlaps(self, other: Self) -> bool {
        self.start <= other.end && other.start <= self.end
    }

    /// The shortest that holds both.
    pub fn joined(self, other: Self) -> Self {
        Self { start: self.start.min(other.start), end: self.end.max(other.end) }
    }
}

impl From<(i64, i64)> for Interval {
    fn from((start, end): (i64, i64)) -> Self {
        Self { start, end }
    }
}

/// Intervals by their starts. Each ends at the latest end so far.
pub(crate) struct Stretches(Vec<Interval>);

impl Stretches {
    pub fn new(all: Vec<impl Into<Interval>>) -> Self {
        let mut all: Vec<Interval> = all.into_iter().map(Into::into).collect();
        all.sort_unstable();
        (1..all.len()).for_each(|at| all[at].end = all[at].end.max(all[at - 1].end));
        Self(all)
    }

    /// Whether one of them overlaps this one.
    pub fn touch(&self, other: Interval) -> bool {
        let begun = self.0.partition_point(|stretch| stretch.start < other.end);
        begun > 0 && self.0[begun - 1].end > other.start
    }
}

#[derive(Clone, Copy, Default)]
struct Placement {
    offset: i64,
    /// `None` where messages say no more than that the clock may be right.
    measured: Option<Measured>,
}

#[derive(Clone, Copy)]
struct Measured {
    group: usize,
    uncertainty: i64,
    outlier: bool,
}

#[derive(Clone)]
pub(crate) struct Timeline<'g> {
    graph: &'g Graph,
    offsets: Table<NodeIndex, Option<Offset<'g>>>,
    nodes: Table<NodeIndex, Placement>,
    max_skew: i64,
}

impl<'g> Timeline<'g> {
    pub fn new(graph: &'g Graph, max_skew: i64) -> Self {
        let mut offsets: Table<NodeIndex, _> = vec![None; graph.nodes().len()].into();
        for offset in graph.skew() {
            if let Some(node) = graph.find_node(offset.node) {
                offsets[node] = Some(offset);
            }
        }
        let place = |offset: &Option<Offset<'_>>| {
            let Some(Offset {
                offset_us: Some(offset),
                uncertainty_us: uncertainty,
                group,
                outlier,
                ..
            }) = *offset
            else {
                return Placement::default();
            };
            // Messages that wait for a person, as a cookie does, give a bracket whose middle means nothing.
            if uncertainty > max_skew && offset.saturating_abs() - uncertainty <= max_skew {
                let nearest =
                    0.clamp(offset.saturating_sub(uncertainty), offset.saturating_add(uncertainty));
                return Placement { offset: nearest, measured: None };
            }
            Placement { offset, measured: Some(Measured { group, uncertainty, outlier }) }
        };
        Self { graph, nodes: offsets.iter().map(place).collect(), offsets, max_skew }
    }

    /// The best estimate of when the event happened.
    pub fn at(&self, event: EventIndex) -> i64 {
        let data = self.graph.data(event);
        data.wall
            .unwrap_or(0)
            .saturating_sub(self.nodes[data.dot.node].offset)
            .clamp(-1 << 61, 1 << 61)
    }

    /// By how much the estimates for events of these two nodes may be off against each other.
    pub fn uncertainty(&self, a: EventIndex, b: EventIndex) -> i64 {
        let [a, b] = [a, b].map(|event| self.graph.data(event).dot.node);
        match (self.nodes[a].measured, self.nodes[b].measured) {
            _ if a == b => 0,
            (Some(a), Some(b)) if a.group == b.group => a.uncertainty.saturating_add(b.uncertainty),
            _ => self.doubt(a).saturating_add(self.doubt(b)).saturating_add(self.max_skew),
        }
    }

    /// A span's start and end. One without stamps takes the offset of the stamped node above it.
    pub fn of_span(&self, span: SpanIndex) -> Interval {
        let data = self.graph.span_data(span);
        if let Some((start, end)) = data.events {
            return Interval { start: self.at(start), end: self.at(end) };
        }
        let above = self.graph.family(span).anchor.map(|event| self.graph.data(event).dot.node);
        let offset = above.map_or(0, |node| self.nodes[node].offset);
        let at = |wall: i64| wall.saturating_sub(offset).clamp(-1 << 61, 1 << 61);
        Interval { start: at(data.start_wall), end: at(data.end_wall) }
    }

    /// As [`uncertainty`](Self::uncertainty), for spans that may have no stamps.
    pub fn between_spans(&self, a: SpanIndex, b: SpanIndex) -> i64 {
        let graph = self.graph;
        let event =
            |span| graph.span_data(span).events.map(|it| it.0).or(graph.family(span).anchor);
        let [first, second] = [a, b].map(|span| graph.span_data(span));
        match event(a).zip(event(b)) {
            Some((a, b)) => self.uncertainty(a, b).min(1 << 60),
            None if first.host == second.host && first.host != first.service => 0,
            None => self.max_skew,
        }
    }

    /// Against a node outside its group. The group's average may be what is wrong, and not this node.
    fn doubt(&self, node: NodeIndex) -> i64 {
        let Placement { offset, measured } = self.nodes[node];
        measured.map_or(0, |m| {
            m.uncertainty.saturating_add(if m.outlier { 0 } else { offset.saturating_abs() })
        })
    }

    /// Whether estimates with this uncertainty are good enough to suggest anything.
    pub fn is_tight(&self, uncertainty: i64) -> bool {
        uncertainty <= 2 * self.max_skew.max(10_000)
    }

    /// Estimates in which no effect comes before its cause.
    pub fn in_causal_order(&self) -> Table<EventIndex, i64> {
        let mut times: Table<EventIndex, i64> = vec![0; self.graph.events().len()].into();
        for &event in self.graph.sequence() {
            times[event] = self
                .graph
                .causes(event)
                .map(|cause| times[cause] + 1)
                .fold(self.at(event), i64::max);
        }
        times
    }

    pub fn clocks_that_are_off(&self) -> Vec<Offset<'g>> {
        let is_off = |offset: &Offset<'_>| {
            offset
                .offset_us
                .is_some_and(|us| us.saturating_abs() - offset.uncertainty_us > self.max_skew)
        };
        let mut off: Vec<_> = self.offsets.iter().flatten().copied().filter(is_off).collect();
        off.sort_by_key(|offset| std::cmp::Reverse(offset.offset_us.map(i64::saturating_abs)));
        off
    }

    pub fn skewed_hops(&self) -> Vec<SkewedHop<'g>> {
        let hop = |link: crate::Link<'g>| {
            let (sent, received) = (link.source().filter(|_| link.is_message())?, link.to());
            let early = Some(sent.wall_us()? - received.wall_us()?)
                .filter(|&early| early > self.max_skew)?;
            let [from, to] =
                [sent, received].map(|event| self.offsets[self.graph.data(event.key()).dot.node]);
            let measured = from
                .zip(to)
                .filter(|(from, to)| from.group == to.group && from.node != to.node)
                .and_then(|(from, to)| {
                    Some((
                        from.offset_us?.saturating_sub(to.offset_us?),
                        from.uncertainty_us.saturating_add(to.uncertainty_us),
                    ))
                });
            let (behind_us, uncertainty_us) =
                measured.map_or((early, None), |(by, doubt)| (by, Some(doubt)));
            Some(SkewedHop { sent, received, behind_us, uncertainty_us })
        };
        self.graph.links().filter_map(hop).collect()
    }
}

/// A duration to about three figures.
pub(crate) fn duration(micros: i64) -> String {
    match micros.saturating_abs() as f64 {
        us if us < 1e3 => format!("{us} µs"),
        us if us < 1e5 => format!("{:.1} ms", us / 1e3),
        us if us < 1e6 => format!("{:.0} ms", us / 1e3),
        us => format!("{:.2} s", us / 1e6),
    }
}
