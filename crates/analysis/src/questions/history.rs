//! A resource's life across traces.

use crate::graph::PastSums;
use crate::questions::activity::http::{Access, Accesses};
use crate::questions::activity::query::CheckQuery;
use crate::questions::activity::routing::Router;
use crate::questions::activity::timeline::Timeline;
use crate::store::NodeIndex;
use crate::{Error, Graph, Span};

impl Graph {
    /// Each access to a resource, with the last write to it that is known to precede it. Of several
    /// that have no order, the last in Lamport time is taken.
    ///
    /// # Errors
    ///
    /// As for [`check`](Self::check).
    pub fn history(&self, query: &CheckQuery) -> Result<Vec<(Span<'_>, Span<'_>)>, Error> {
        query.selection.check_kept(self)?;
        let timeline = Timeline::new(self, query.max_skew_us);
        let accesses = Accesses::new(self, query, &timeline, &mut Router::new(self, query));
        let node = |write: &Access| -> NodeIndex { self.data(write.events.1).dot.node };
        let mut history = Vec::new();
        for resource in accesses.by_resource().filter(|resource| resource.len() > 1) {
            let mut writes: Vec<&Access> =
                resource.iter().filter(|access| access.writes()).collect();
            writes.sort_unstable_by_key(|write| (write.events.1, write.span));
            let lanes: Vec<&[&Access]> = writes.chunk_by(|a, b| node(a) == node(b)).collect();
            let nodes: Vec<NodeIndex> = lanes.iter().map(|lane| node(lane[0])).collect();
            let last_seen = |lane: usize, seen| {
                let known = lanes[lane].partition_point(|write| write.events.1 < seen);
                let last = lanes[lane][..known].last()?;
                Some((self.data(last.events.1).lamport, lane, last.span))
            };
            let mut last = PastSums::new(self, &nodes, last_seen, Ord::max);
            for access in resource {
                let write = last.of(access.events.0).map(|(_, _, write)| self.span(write));
                history.extend(write.map(|write| (self.span(access.span), write)));
            }
        }
        Ok(history)
    }
}
