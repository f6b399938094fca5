//! Findings by kind, pair of routes and table.

use super::diagnostic::{Diagnostic, Evidence, FindingKind};
use super::http::{self, Pair};
use super::sql::{Anomaly, Story};
use crate::questions::activity::routes::Route;
use crate::questions::activity::routing::RouteIndex;
use crate::questions::activity::sql::History;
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
    Many(Vec<Finding>, Arc<Sources<'g>>),
    One(Box<Diagnostic<'g>>),
}

#[derive(Clone, Copy)]
pub(super) enum Finding {
    Paths(Pair),
    /// By its place in [`Sources::anomalies`].
    Rows(usize),
}

/// All that it takes to spell out a finding.
pub(super) struct Sources<'g> {
    pub paths: http::Context<'g>,
    pub history: History<'g>,
    pub anomalies: Vec<Anomaly<'g>>,
    pub routes: IndexSet<Route<'g>>,
}

/// What findings are grouped and sorted by.
struct Summary<'g> {
    kind: FindingKind,
    evidence: Evidence,
    routes: [RouteIndex; 2],
    table: Option<&'g str>,
    /// When `b` began.
    start_us: i64,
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
            Members::Many(all, _) => all.len(),
            Members::One(_) => 1,
        }
    }

    fn evidence(&self) -> Evidence {
        match &self.members {
            Members::Many(all, sources) => sources.summary(all[0]).evidence,
            Members::One(diagnostic) => diagnostic.evidence,
        }
    }

    fn member(&self, at: usize) -> Diagnostic<'g> {
        match &self.members {
            Members::Many(all, sources) => sources.diagnostic(all[at]),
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
        let Members::Many(all, sources) = &self.members else {
            return [self.to_string()].into();
        };
        let routes = all.iter().map(|&finding| match finding {
            Finding::Paths(pair) => [pair.a, pair.b].map(|span| sources.paths.route_of[&span][1]),
            Finding::Rows(_) => sources.summary(finding).routes,
        });
        let title = |routes| title(self.kind, &sources.sorted(routes), self.table);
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

impl<'g> Sources<'g> {
    fn summary(&self, finding: Finding) -> Summary<'g> {
        let start = |span| self.paths.graph.span(span).start_wall_us();
        match finding {
            Finding::Paths(pair) => Summary {
                kind: pair.basis.kind(),
                evidence: pair.evidence(),
                routes: [pair.a, pair.b].map(|span| self.paths.route_of[&span][0]),
                table: None,
                start_us: start(pair.b),
            },
            Finding::Rows(at) => {
                let anomaly = &self.anomalies[at];
                Summary {
                    kind: anomaly.kind(),
                    evidence: anomaly.evidence(),
                    routes: anomaly.routes(&self.history),
                    table: Some(anomaly.table_name(&self.history)),
                    start_us: start(anomaly.spans(&self.history)[1]),
                }
            }
        }
    }

    fn sorted(&self, routes: [RouteIndex; 2]) -> [Route<'g>; 2] {
        let mut routes = routes.map(|route| self.routes[route as usize].clone());
        routes.sort();
        routes
    }

    fn diagnostic(&self, finding: Finding) -> Diagnostic<'g> {
        let routes = self.summary(finding).routes.map(|route| self.routes[route as usize].clone());
        match finding {
            Finding::Paths(pair) => self.paths.diagnostic(&pair, routes),
            Finding::Rows(at) => Story::new(&self.history, &self.anomalies[at]).diagnostic(routes),
        }
    }

    /// Returns the groups of findings, and those of possible ones.
    pub fn group(
        self,
        all: impl Iterator<Item = Finding>,
    ) -> (Vec<FindingGroup<'g>>, Vec<FindingGroup<'g>>) {
        let mut groups = HashMap::<_, Vec<Finding>>::default();
        for finding in all {
            let Summary { kind, evidence, routes: [a, b], table, .. } = self.summary(finding);
            let key = (kind, [a.min(b), a.max(b)], table, evidence == Evidence::Possible);
            groups.entry(key).or_default().push(finding);
        }

        let sources = Arc::new(self);
        let mut groups: Vec<FindingGroup<'g>> = (groups.into_iter())
            .map(|((kind, routes, table, _), mut all)| {
                all.sort_by_cached_key(|&finding| {
                    let Summary { evidence, start_us, .. } = sources.summary(finding);
                    (evidence, start_us)
                });
                let routes = sources.sorted(routes);
                FindingGroup { kind, routes, table, members: Members::Many(all, sources.clone()) }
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
