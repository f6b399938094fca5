//! Writes with no order between them, that overlapped or that one request set off.

use super::finding::{Basis, Pair};
use super::hops;
use crate::Graph;
use crate::questions::activity::http::Access;
use crate::questions::activity::timeline::Timeline;
use crate::questions::check::diagnostic::PARTNERS;
use crate::questions::races::ancestry;
use crate::questions::requests::Use;

/// A caller's next request in another trace is taken for a retry if it comes this soon.
const RETRY_WITHIN_US: i64 = 60_000_000;

pub(super) struct Search<'a, 'g> {
    graph: &'g Graph,
    timeline: &'a Timeline<'g>,
    /// Whether more writes ran at once than were compared.
    pub crowded: bool,
    /// Pairs in one trace that have no order, but only across a hop without a clock.
    pub across_clockless_hops: usize,
    /// A DELETE, and a write below it at the same time, which may or may not be the same caller's.
    pub unclear_deletes: Vec<(Access, Access)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Pairing {
    /// Any two of the list.
    All,
    /// A marked one with one that is not.
    Across,
}

impl<'a, 'g> Search<'a, 'g> {
    pub fn new(graph: &'g Graph, timeline: &'a Timeline<'g>) -> Self {
        Self {
            graph,
            timeline,
            crowded: false,
            across_clockless_hops: 0,
            unclear_deletes: Vec::new(),
        }
    }

    pub fn among(&mut self, resource: &[Access], pairs: &mut Vec<Pair>) {
        let writes = resource.iter().filter(|access| access.writes());
        self.search(&writes.map(|write| (write, false)).collect::<Vec<_>>(), Pairing::All, pairs);
    }

    /// `tree` has the DELETEs of one path, marked, and the writes below it.
    pub fn with_deletes(&mut self, tree: &[(&Access, bool)], pairs: &mut Vec<Pair>) {
        self.search(tree, Pairing::Across, pairs);
    }

    /// The writes of one trace get a sweep of their own, since they race however far apart they are.
    fn search(&mut self, writes: &[(&Access, bool)], pairing: Pairing, pairs: &mut Vec<Pair>) {
        let graph = self.graph;
        let trace = |write: &(&Access, bool)| graph.span_data(write.0.span).trace;
        self.sweep(writes, pairing, false, pairs);
        let mut by_trace = writes.to_vec();
        by_trace.sort_by_cached_key(trace);
        for writes in
            by_trace.chunk_by(|a, b| trace(a) == trace(b)).filter(|writes| writes.len() > 1)
        {
            self.sweep(writes, pairing, true, pairs);
        }
    }

    fn sweep(
        &mut self,
        writes: &[(&Access, bool)],
        pairing: Pairing,
        in_one_trace: bool,
        pairs: &mut Vec<Pair>,
    ) {
        // For each side, the writes so far that end last, the last first.
        let mut latest: [Vec<&Access>; 2] = Default::default();
        for &(b, side) in writes {
            let (found, mut near) = (pairs.len(), None);
            for a in &latest[usize::from(side != (pairing == Pairing::Across))] {
                let mut basis = self.judge(a, b, in_one_trace);
                if pairing == Pairing::Across && basis.is_some() {
                    let (delete, below) = if side { (b, *a) } else { (*a, b) };
                    let covers = delete.covers(below, in_one_trace);
                    let is_unclear = covers.is_none() && basis != Some(Basis::Near);
                    self.unclear_deletes.extend(is_unclear.then_some((*delete, *below)));
                    basis = basis.filter(|_| covers == Some(true));
                }
                match basis.map(|basis| Pair::new(a.span, b.span, basis)) {
                    Some(pair) if pair.basis == Basis::Near => near = near.or(Some(pair)),
                    pair => pairs.extend(pair),
                }
            }
            pairs.extend(near.filter(|_| pairs.len() == found));

            let own = &mut latest[usize::from(side)];
            own.insert(own.partition_point(|other| other.times.end > b.times.end), b);
            if own.len() > PARTNERS {
                self.crowded |=
                    own.pop().is_some_and(|forgotten| forgotten.times.end > b.times.start);
            }
        }
    }

    fn judge(&mut self, a: &Access, b: &Access, in_one_trace: bool) -> Option<Basis> {
        let graph = self.graph;
        if a.span == b.span {
            return None;
        }
        // How far either would have to move for the two to part, or minus the gap between them.
        let margin = (a.times.end - b.times.start).min(b.times.end - a.times.start);
        let uncertainty = self.timeline.uncertainty(a.events.0, b.events.0);
        let is_near = margin >= -uncertainty;
        if !in_one_trace && graph.span_data(a.span).trace == graph.span_data(b.span).trace {
            return None;
        }
        if !in_one_trace && !is_near {
            return self.is_retry(a, b, false).then_some(Basis::Retried);
        }
        let order = [graph.before(a.events.1, b.events.0), graph.before(b.events.1, a.events.0)];
        if order.contains(&Some(true)) {
            return self.is_retry(a, b, in_one_trace).then_some(Basis::Retried);
        }
        if a.commutes_with(b) || self.is_one_below_the_other(a, b, in_one_trace) {
            return None;
        }

        let refused = [a, b].iter().any(|write| graph.span_data(write.span).rejected);
        let is_unordered = !order.contains(&None) && !refused;
        let starts_before_end =
            |a: &Access, b: &Access| graph.at_or_before(a.events.0, b.events.1) == Some(true);
        if starts_before_end(a, b) && starts_before_end(b, a) {
            Some(Basis::Interleaved)
        } else if in_one_trace
            && is_unordered
            && hops::set_off_by_one_request(graph, a.span, b.span)
        {
            Some(Basis::SetOff)
        } else if margin > uncertainty
            || margin > 0 && is_unordered && self.timeline.is_tight(uncertainty)
        {
            Some(Basis::Overlapped)
        } else {
            self.across_clockless_hops += usize::from(in_one_trace && is_unordered);
            is_near.then_some(Basis::Near)
        }
    }

    /// PUT and DELETE leave the same however often they run, so only other methods count.
    fn is_retry(&self, first: &Access, second: &Access, in_one_trace: bool) -> bool {
        let follows_soon = first.caller.is_some()
            && first.caller == second.caller
            && second.times.start - first.times.end < RETRY_WITHIN_US;
        let adds = |write: &Access| matches!(write.kind, Use::Create | Use::OtherWrite);
        (first.route, first.place.resource) == (second.route, second.place.resource)
            && adds(first)
            && adds(second)
            && (in_one_trace || follows_soon)
            && hops::went_unanswered(self.graph, first.span)
    }

    fn is_one_below_the_other(&self, a: &Access, b: &Access, in_one_trace: bool) -> bool {
        let graph = self.graph;
        if in_one_trace {
            return ancestry::may_be_related(graph, a.span, b.span);
        }
        let is_below = |inner: &Access, outer: &Access| {
            graph.before(outer.events.0, inner.events.0) == Some(true)
                && hops::lineage(graph, inner.span).any(|above| above == outer.span)
        };
        is_below(a, b) || is_below(b, a)
    }
}
