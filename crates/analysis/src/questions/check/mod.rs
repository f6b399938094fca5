//! What an owner would act on, among the many pairs that have no order.
//!
//! [`accesses`] sorts the requests by resource, and [`timeline`] places them in real time.
//! [`race`] and [`stale`] find pairs by their paths, and [`rows`] by their statements. [`groups`] sums
//! them up, and [`unjudged`] counts what was missed.

mod accesses;
mod blind;
mod callers;
mod declared;
mod diagnostic;
mod echoes;
mod environments;
mod finding;
mod gateways;
mod graphql;
mod groups;
mod history;
mod hops;
mod paths;
mod query;
mod race;
mod replayed;
mod resources;
mod routes;
mod routing;
mod rows;
mod sampling;
mod sorting;
mod stale;
mod timeline;
mod unjudged;

pub use blind::BlindSpot;
pub use diagnostic::{Diagnostic, Evidence, FindingKind, Step};
pub(crate) use finding::duration;
pub use groups::FindingGroup;
pub use query::CheckQuery;
pub use routes::Route;
pub use rows::Prediction;
pub use timeline::SkewedHop;

use super::races::reversed_writes;
use crate::replay::Coverage;
use crate::{Error, Graph, Offset};
use accesses::{Accesses, Scope};
use finding::{Basis, Doubt, Pair};
use routing::Router;
use std::sync::Arc;
use timeline::Timeline;

/// What [`Graph::check`] found.
#[derive(Debug)]
#[non_exhaustive]
pub struct Report<'g> {
    /// The findings, by kind and pair of routes, the worst first.
    pub findings: Vec<FindingGroup<'g>>,
    /// In the same form, pairs that only came within the clocks' uncertainty of each other, or
    /// that missing spans might explain.
    pub possible: Vec<FindingGroup<'g>>,
    /// Races that were not observed, but that the statements of one request or job make room for.
    pub predicted: Vec<Prediction<'g>>,
    /// The nodes whose wall clocks are certainly off by more than the query allows.
    pub clocks: Vec<Offset<'g>>,
    /// The messages that arrived, by the wall clocks, more than that before they were sent.
    pub skewed_hops: Vec<SkewedHop<'g>>,
    /// What could not be seen.
    pub blind_spots: Vec<BlindSpot<'g>>,
    /// How many spans with stamps accessed a resource. With none, and no statements, nothing was checked.
    pub requests: usize,
    /// How many of them are writes.
    pub writes: usize,
    /// How many SQL statements on tables were read with their values.
    pub statements: usize,
    /// What `causal run --replay` covered, if it made the input.
    pub coverage: Option<Coverage>,
}

impl<'g> Report<'g> {
    /// The blind spots to show, which are all but those that another tells more of.
    pub fn unseen(&self) -> impl Iterator<Item = &BlindSpot<'g>> {
        self.blind_spots
            .iter()
            .filter(|spot| !matches!(spot, BlindSpot::NoOwners | BlindSpot::Unowned(_)))
    }
}

impl Graph {
    /// Finds lost updates, duplicates and stale checks in SQL statements, and races, reversed writes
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
        let timeline = Timeline::new(self, query.max_skew_us);
        let mut router = Router::new(self, query);
        let accesses = Accesses::new(self, query, &timeline, &mut router)?;
        let mut races = race::Search::new(self, &timeline);
        let stale = stale::Search::new(self, &timeline, &accesses);
        let mut pairs = Vec::new();
        for resource in accesses.by_resource().filter(|resource| resource.len() > 1) {
            races.among(resource, &mut pairs);
            if resource[0].place.scope == Scope::Shared {
                stale.among(resource, &mut pairs);
            }
            let writes = resource.iter().filter(|access| access.writes());
            let reversed = reversed_writes(self, writes.map(|access| access.span));
            pairs
                .extend(reversed.iter().map(|(a, b)| Pair::new(a.key(), b.key(), Basis::Reversed)));
        }
        for below in accesses.below_deletes() {
            races.with_deletes(&below, &mut pairs);
        }
        for pair in &mut pairs {
            let [a, b] = [pair.a, pair.b].map(|it| accesses.of_span(it).map(|it| it.place.unclear));
            pair.doubt = (a != b).then_some(Doubt::QueriesDiffer);
        }

        let log = rows::Log::new(self, &timeline, &mut router, &query.schema);
        let rows::Found { conflicts, crowded } = rows::search(&log);
        races.crowded |= crowded;
        let on_rows = (0..).zip(&conflicts).map(|(conflict, found)| {
            let ([a, b], kind, evidence) = (found.spans(&log), found.kind(), found.evidence());
            Pair::new(a, b, Basis::Rows { conflict, kind, evidence })
        });
        let on_rows: Vec<Pair> = on_rows.collect();
        // `--key` names a resource that need not be in the database.
        let mut decided = echoes::decided_by_statements(self, &log);
        decided.retain(|_| accesses.keys.is_empty());
        gateways::defer_to_services(self, &accesses, &timeline, &log, &mut pairs);
        gateways::drop_echoes(self, &accesses, &mut pairs);
        echoes::defer_to_statements(&log, &decided, &on_rows, &mut pairs);

        let (predicted, unpredicted) = rows::predict(&log, &router.routes, &conflicts);
        let said = self.find_text(causal_clock::attributes::INCOMPLETE).into_iter();
        let said = said.flat_map(|key| self.spans().filter_map(move |span| span.attribute_id(key)));
        let said: std::collections::BTreeSet<&str> = said.map(|it| self.text(it)).collect();
        let mut blind_spots: Vec<_> = said.into_iter().map(BlindSpot::Incomplete).collect();
        blind_spots.extend(rows::spots(&log));
        blind_spots.extend(query.unread_schema.iter().cloned().chain(unpredicted));
        blind_spots.extend(unjudged::spots(
            self,
            &accesses,
            &races,
            &stale,
            &router.routes,
            &decided,
        ));
        let mut routes_of = |span| {
            Some((span, [accesses.of_span(span)?.route, router.route_as_recorded(self.span(span))]))
        };
        let route_of =
            pairs.iter().flat_map(|it| [it.a, it.b]).filter_map(&mut routes_of).collect();
        let (requests, statements) = (accesses.all.len(), log.statements);
        let writes = accesses.all.iter().filter(|access| access.writes()).count();
        let context = groups::Context {
            graph: self,
            timeline: timeline.clone(),
            keys: accesses.keys,
            keyed_below: accesses.keyed_below,
            routes: router.routes,
            route_of,
            log: Arc::new(log),
            conflicts,
        };
        pairs.extend(on_rows);
        let (findings, possible) = context.group(pairs);
        let mut report = Report {
            findings,
            possible,
            predicted,
            clocks: timeline.clocks_that_are_off(),
            skewed_hops: timeline.skewed_hops(),
            blind_spots,
            requests,
            writes,
            statements,
            coverage: None,
        };
        replayed::merge(self, &mut report);
        Ok(report)
    }
}
