//! What an owner would act on, among the many pairs that have no order.
//!
//! [`http`] finds pairs of requests by their paths, [`sql`] by their statements, and [`replayed`] reads
//! those that a replay found. [`merge`] says which of two reports on one pair stands, and [`groups`]
//! sums them up. All start from the requests' [activity](super::activity).

mod blind;
mod diagnostic;
mod groups;
mod http;
mod merge;
mod replayed;
mod report;
mod sql;

pub use blind::BlindSpot;
pub use diagnostic::{Diagnostic, Evidence, FindingKind, Step};
pub use groups::FindingGroup;
pub use report::Report;
pub use sql::Prediction;

use crate::questions::activity::query::UnreadDefinition;
use crate::questions::activity::routing::Router;
use crate::questions::activity::sql::History;
use crate::questions::activity::timeline::Timeline;
use crate::{CheckQuery, Error, Graph};
use causal_clock::attributes::INCOMPLETE;
use groups::{Finding, Sources};

impl Graph {
    /// Finds lost updates, duplicates, stale checks and deadlocks in SQL statements, and races, reversed writes
    /// and stale writes in requests. Unlike [`races`](Self::races), it reports an unordered pair
    /// only if the two overlapped in real time, or one request set off both.
    ///
    /// Each write is compared with at most 16 others, so the time grows with the spans even when
    /// all overlap.
    ///
    /// # Errors
    ///
    /// If the reader did not keep the query's [attributes](CheckQuery::attributes).
    pub fn check(&self, query: &CheckQuery) -> Result<Report<'_>, Error> {
        let query = &query.for_graph(self)?;
        let timeline = Timeline::new(self, query.max_skew_us);
        let mut router = Router::new(self, query);
        let history = History::new(self, &timeline, &mut router, &query.schema);
        let on_rows = sql::search(&history, &router.routes);
        let settled = merge::settled(&history, query, &on_rows);
        let mut on_paths = http::search(self, query, &timeline, &mut router, &settled);
        merge::defer_to_statements(&history, &settled, &on_rows.anomalies, &mut on_paths.pairs);

        let mut blind_spots =
            Vec::from_iter(self.said(INCOMPLETE).into_iter().map(BlindSpot::Incomplete));
        blind_spots.extend(sql::spots(&history));
        for UnreadDefinition { place, why, start } in query.unread_schema.iter().cloned() {
            blind_spots.push(BlindSpot::UnreadableSchema { place, why, start });
        }
        blind_spots.extend(on_rows.unpredicted);
        blind_spots.extend(on_paths.spots);

        let statements = history.statements;
        let all = on_paths.pairs.into_iter().map(Finding::Paths);
        let all = all.chain((0..on_rows.anomalies.len()).map(Finding::Rows));
        let sources = Sources {
            paths: on_paths.context,
            history,
            anomalies: on_rows.anomalies,
            routes: router.routes,
        };
        let (findings, possible) = sources.group(all);
        let mut report = Report {
            findings,
            possible,
            predicted: on_rows.predicted,
            clocks: timeline.clocks_that_are_off(),
            skewed_hops: timeline.skewed_hops(),
            blind_spots,
            requests: on_paths.requests,
            writes: on_paths.writes,
            statements,
            coverage: None,
        };
        merge::add_replays(self, &mut report);
        Ok(report)
    }
}
