//! A resource's life across traces.

use super::CheckQuery;
use super::accesses::{Access, Accesses};
use super::routing::Router;
use super::timeline::Timeline;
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
        let timeline = Timeline::new(self, query.max_skew_us);
        let accesses = Accesses::new(self, query, &timeline, &mut Router::new(self, query))?;
        let node = |write: &Access| -> NodeIndex { self.data(write.events.1).dot.node };
        let mut history = Vec::new();
        for resource in accesses.by_resource().filter(|resource| resource.len() > 1) {
            let mut writes: Vec<&Access> =
                resource.iter().filter(|access| access.writes()).collect();
            writes.sort_unstable_by_key(|write| (write.events.1, write.span));
            let lanes: Vec<&[&Access]> = writes.chunk_by(|a, b| node(a) == node(b)).collect();
            for access in resource {
                let last_seen = lanes.iter().filter_map(|lane| {
                    let seen = self.seen_up_to(access.events.0, node(lane[0]));
                    lane[..lane.partition_point(|write| write.events.1 < seen)].last()
                });
                let last = last_seen.max_by_key(|write| self.data(write.events.1).lamport);
                history.extend(last.map(|write| (self.span(access.span), self.span(write.span))));
            }
        }
        Ok(history)
    }
}
