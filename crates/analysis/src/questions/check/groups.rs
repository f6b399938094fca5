//! Findings by kind, pair of routes and table.

use super::finding::{Basis, Observed, Pair};
use super::routing::RouteIndex;
use super::rows::{Conflict, Log, Story};
use super::timeline::Timeline;
use super::{Diagnostic, Evidence, FindingKind, Route, paths};
use crate::store::SpanIndex;
use crate::store::keys::PATH;
use crate::{Graph, Span};
use foldhash::HashMap;
use indexmap::IndexSet;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

/// The findings of one kind between two routes, and on one table if statements show them.
#[derive(Clone)]
#[non_exhaustive]
pub struct FindingGroup<'g> {
    /// What went wrong.
    pub kind: FindingKind,
    /// The two routes, sorted. They may be the same.
    pub routes: [Route<'g>; 2],
    /// The table, if statements show them.
    pub table: Option<&'g str>,
    members: Members<'g>,
}

#[derive(Clone)]
enum Members<'g> {
    /// There may be millions, so each is put in words only when it is asked for. Never empty.
    Pairs(Vec<Pair>, Arc<Context<'g>>),
    One(Box<Diagnostic<'g>>),
}

/// All that it takes to spell out a pair.
pub(super) struct Context<'g> {
    pub graph: &'g Graph,
    pub timeline: Timeline<'g>,
    pub keys: Vec<String>,
    /// For a request, the spans without stamps below it that have the keys.
    pub keyed_below: HashMap<SpanIndex, Vec<SpanIndex>>,
    pub routes: IndexSet<Route<'g>>,
    /// For each request of a pair: its route, and the one that its own span gives.
    pub route_of: HashMap<SpanIndex, [RouteIndex; 2]>,
    pub log: Arc<Log<'g>>,
    pub conflicts: Vec<Conflict>,
}

impl<'g> FindingGroup<'g> {
    pub(super) fn of(diagnostic: Diagnostic<'g>) -> Self {
        let mut routes = diagnostic.routes.clone();
        routes.sort();
        let Diagnostic { kind, table, .. } = diagnostic;
        Self { kind, routes, table, members: Members::One(Box::new(diagnostic)) }
    }

    fn len(&self) -> usize {
        match &self.members {
            Members::Pairs(pairs, _) => pairs.len(),
            Members::One(_) => 1,
        }
    }

    fn evidence(&self) -> Evidence {
        match &self.members {
            Members::Pairs(pairs, _) => pairs[0].evidence(),
            Members::One(diagnostic) => diagnostic.evidence,
        }
    }

    fn member(&self, at: usize) -> Diagnostic<'g> {
        match &self.members {
            Members::Pairs(pairs, context) => context.diagnostic(&pairs[at]),
            Members::One(diagnostic) => (**diagnostic).clone(),
        }
    }

    /// Its findings, of which there is at least one. The surest come first, and among those the earliest.
    pub fn findings(&self) -> impl ExactSizeIterator<Item = Diagnostic<'g>> {
        (0..self.len()).map(|at| self.member(at))
    }

    /// The first of them.
    pub fn example(&self) -> Diagnostic<'g> {
        self.member(0)
    }

    /// The titles that its findings have if each route is the one that its span recorded, or is
    /// guessed from a sidecar's path. A list of accepted findings may know the group by these.
    pub fn titles_by_path(&self) -> BTreeSet<String> {
        let Members::Pairs(pairs, context) = &self.members else {
            return [self.to_string()].into();
        };
        let routes = pairs.iter().map(|pair| match self.table {
            None => [pair.a, pair.b].map(|span| context.route_of[&span][1]),
            Some(_) => context.routes_of(pair),
        });
        let title = |routes| title(self.kind, &context.sorted(routes), self.table);
        routes.collect::<BTreeSet<_>>().into_iter().map(title).collect()
    }
}

fn title(kind: FindingKind, routes: &[Route<'_>; 2], table: Option<&str>) -> String {
    let on = table.map(|table| format!(", on {table}")).unwrap_or_default();
    match routes {
        [a, b] if a == b => format!("{kind}: {a}{on}"),
        [a, b] if a.service == b.service => format!("{kind}: {a} and {}{on}", b.name),
        [a, b] => format!("{kind}: {a} and {b}{on}"),
    }
}

/// The kind, the routes and any table, as in `lost-update: cart PUT /carts/{id}, on lines`. This stays
/// the same from run to run, so it can stand for the group in a list of accepted findings.
impl fmt::Display for FindingGroup<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&title(self.kind, &self.routes, self.table))
    }
}

impl fmt::Debug for FindingGroup<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} ({})", self.len())
    }
}

impl<'g> Context<'g> {
    fn conflict(&self, pair: &Pair) -> Option<Conflict> {
        let Basis::Rows { conflict, .. } = pair.basis else { return None };
        Some(self.conflicts[conflict as usize])
    }

    fn routes_of(&self, pair: &Pair) -> [RouteIndex; 2] {
        match self.conflict(pair) {
            Some(conflict) => conflict.owners(&self.log).map(|owner| self.log.owners[owner].route),
            None => [pair.a, pair.b].map(|span| self.route_of[&span][0]),
        }
    }

    fn sorted(&self, routes: [RouteIndex; 2]) -> [Route<'g>; 2] {
        let mut routes = routes.map(|route| self.routes[route as usize].clone());
        routes.sort();
        routes
    }

    fn diagnostic(&self, pair: &Pair) -> Diagnostic<'g> {
        let (&Pair { a, b, basis, doubt }, graph) = (pair, self.graph);
        let story = self.conflict(pair).map(|conflict| Story { log: self.log.clone(), conflict });
        let (overlap_us, uncertainty_us) =
            story.as_ref().map_or_else(|| self.overlap(a, b), Story::margin);
        let observed = Observed {
            a: graph.span(a),
            b: graph.span(b),
            read: if let Basis::Stale { read, .. } = basis { Some(graph.span(read)) } else { None },
            resource: story.as_ref().map_or_else(|| self.resource(a, b), Story::resource),
            overlap_us,
            uncertainty_us,
            basis,
            doubt,
            story,
        };
        let routes = self.routes_of(pair).map(|route| self.routes[route as usize].clone());
        observed.into_diagnostic(pair.evidence(), routes)
    }

    fn overlap(&self, a: SpanIndex, b: SpanIndex) -> (i64, i64) {
        let [first, second] = [a, b].map(|span| self.timeline.of_span(span));
        (first.1.min(second.1) - first.0.max(second.0), self.timeline.between_spans(a, b))
    }

    fn resource(&self, a: SpanIndex, b: SpanIndex) -> String {
        let [a, b] = [a, b].map(|span| self.graph.span(span));
        if self.keys.is_empty() {
            // Where a DELETE is above the other's path, the longer one names both.
            let paths = [a, b].map(|span| span.attribute(PATH).unwrap_or_default());
            let paths = paths.into_iter().filter_map(|path| path.split('?').next());
            let path = paths.max_by_key(|path| path.len()).unwrap_or_default();
            let [ids, others] = [a, b].map(|span| paths::parameters(paths::query_of(span)).ids);
            return if ids.is_empty() || ids != others {
                path.to_owned()
            } else {
                format!("{path}?{ids}")
            };
        }
        let values = |span: Span<'_>| {
            let pair = |key: &String| Some(format!("{key}={}", span.attribute(key)?));
            Some(self.keys.iter().map(pair).collect::<Option<Vec<_>>>()?.join(" "))
        };
        let [of_a, of_b] = [a, b].map(|span| {
            let below = self.keyed_below.get(&span.key()).into_iter().flatten();
            let spans = below.map(|&span| self.graph.span(span)).chain([span]);
            spans.filter_map(values).collect::<Vec<_>>()
        });
        of_b.into_iter().find(|values| of_a.contains(values)).unwrap_or_default()
    }

    /// Returns the groups of findings, and those of possible ones.
    pub fn group(self, pairs: Vec<Pair>) -> (Vec<FindingGroup<'g>>, Vec<FindingGroup<'g>>) {
        let mut groups = HashMap::<_, Vec<Pair>>::default();
        for pair in pairs {
            let [a, b] = self.routes_of(&pair);
            let table = self.conflict(&pair).map(|conflict| conflict.table(&self.log));
            let is_possible = pair.evidence() == Evidence::Possible;
            let key = (pair.basis.kind(), [a.min(b), a.max(b)], table, is_possible);
            groups.entry(key).or_default().push(pair);
        }

        let context = Arc::new(self);
        let mut groups: Vec<FindingGroup<'g>> = (groups.into_iter())
            .map(|((kind, routes, table, _), mut pairs)| {
                pairs.sort_by_cached_key(|pair| {
                    (pair.evidence(), context.graph.span(pair.b).start_wall_us())
                });
                let routes = context.sorted(routes);
                FindingGroup {
                    kind,
                    routes,
                    table,
                    members: Members::Pairs(pairs, context.clone()),
                }
            })
            .collect();
        // Statements show a conflict, where paths show only an overlap.
        let rank = |group: &FindingGroup<'_>| {
            (group.table.is_none(), group.evidence(), Reverse(group.len()), group.kind)
        };
        groups.sort_by(|a, b| (rank(a), &a.routes, a.table).cmp(&(rank(b), &b.routes, b.table)));
        groups.into_iter().partition(|group| rank(group).1 != Evidence::Possible)
    }
}
