//! Races, reversed writes and stale writes, from the paths of requests.
//!
//! [`race`] and [`stale`] find pairs among the accesses to each resource, and [`unjudged`] counts
//! what was missed.

mod context;
mod finding;
mod gateways;
mod hops;
mod race;
mod stale;
mod unjudged;

pub(super) use context::Context;
pub(super) use finding::{Basis, Pair};

use super::blind::BlindSpot;
use crate::Graph;
use crate::questions::activity::http::{Accesses, Scope};
use crate::questions::activity::query::CheckQuery;
use crate::questions::activity::routing::Router;
use crate::questions::activity::timeline::Timeline;
use crate::questions::races::reversed_writes;
use crate::store::SpanIndex;
use finding::Doubt;
use foldhash::HashSet;

/// What statements have settled of the requests.
pub(super) struct Settled {
    pub with_statements: HashSet<SpanIndex>,
    /// Those whose statements were judged in place of their paths.
    pub decided: HashSet<SpanIndex>,
    /// Whether more writes to a row ran at once than were compared.
    pub crowded: bool,
}

pub(super) struct Found<'g> {
    pub pairs: Vec<Pair>,
    pub context: Context<'g>,
    pub spots: Vec<BlindSpot<'g>>,
    pub requests: usize,
    pub writes: usize,
}

pub(super) fn search<'g>(
    graph: &'g Graph,
    query: &CheckQuery,
    timeline: &Timeline<'g>,
    router: &mut Router<'_, 'g>,
    settled: &Settled,
) -> Found<'g> {
    let accesses = Accesses::new(graph, query, timeline, router);
    let mut races = race::Search::new(graph, timeline);
    let stale = stale::Search::new(graph, timeline, &accesses);
    let mut pairs = Vec::new();
    for resource in accesses.by_resource().filter(|resource| resource.len() > 1) {
        races.among(resource, &mut pairs);
        if resource[0].place.scope == Scope::Shared {
            stale.among(resource, &mut pairs);
        }
        let writes = resource.iter().filter(|access| access.writes());
        let reversed = reversed_writes(graph, writes.map(|access| access.span));
        pairs.extend(reversed.iter().map(|(a, b)| Pair::new(a.key(), b.key(), Basis::Reversed)));
    }
    for below in accesses.below_deletes() {
        races.with_deletes(&below, &mut pairs);
    }
    for pair in &mut pairs {
        let [a, b] = [pair.a, pair.b].map(|it| accesses.of_span(it).map(|it| it.place.unclear));
        pair.doubt = (a != b).then_some(Doubt::QueriesDiffer);
    }

    gateways::defer_to_services(graph, &accesses, timeline, &settled.with_statements, &mut pairs);
    gateways::drop_echoes(graph, &accesses, &mut pairs);

    races.crowded |= settled.crowded;
    let spots = unjudged::spots(graph, &accesses, &races, &stale, &router.routes, &settled.decided);
    let routes_of = |span| {
        Some((span, [accesses.of_span(span)?.route, router.route_as_recorded(graph.span(span))]))
    };
    let route_of = pairs.iter().flat_map(|pair| [pair.a, pair.b]).filter_map(routes_of).collect();
    let writes = accesses.all.iter().filter(|access| access.writes()).count();
    let Accesses { all, keys, keyed_below, .. } = accesses;
    let context = Context { graph, timeline: timeline.clone(), keys, keyed_below, route_of };
    Found { pairs, context, spots, requests: all.len(), writes }
}
