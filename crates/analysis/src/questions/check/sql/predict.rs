//! Races that one request shows: the cycles between it and a copy of itself.

use super::case::{Caveat, Harm};
use super::cycle;
use super::explain::Story;
use super::graph::{Dependency, Edge};
use super::rank::{Anomaly, rank};
use crate::Span;
use crate::questions::activity::routes::Route;
use crate::questions::activity::routing::RouteIndex;
use crate::questions::activity::sql::{History, Op};
use crate::questions::check::blind::BlindSpot;
use crate::questions::check::diagnostic::{FindingKind, Step};
use foldhash::{HashMap, HashSet};
use indexmap::{IndexMap, IndexSet};
use std::collections::BTreeSet;
use std::fmt;

/// A race that was not observed, but that two requests to one route could have.
///
/// It is shown as its title, such as `predicted duplicate: blog POST /users, on users`, which stays
/// the same from run to run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction<'g> {
    /// What could go wrong.
    pub kind: FindingKind,
    /// The route, or the job.
    pub route: Route<'g>,
    /// The other routes that make the same write in the same way.
    pub also: Vec<Route<'g>>,
    /// The table.
    pub table: &'g str,
    /// The first request or job that showed it, or its statement if it has no span.
    pub span: Span<'g>,
    /// How many writes showed it.
    pub times: usize,
    /// The read and the write.
    pub steps: [Step<'g>; 2],
    /// A sentence on what it does, and what could happen.
    pub text: String,
    /// A sentence on how that is usually fixed.
    pub fix: String,
}

impl Prediction<'_> {
    /// Its title, and that for each of its other routes. A list of accepted findings has them all.
    pub fn titles(&self) -> impl Iterator<Item = String> {
        std::iter::once(&self.route).chain(&self.also).map(|route| self.title(route))
    }

    fn title(&self, route: &Route<'_>) -> String {
        format!("predicted {}: {route}, on {}", self.kind, self.table)
    }
}

impl fmt::Display for Prediction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.title(&self.route))
    }
}

type Title<'g> = (FindingKind, RouteIndex, &'g str);

pub(super) struct Predictor<'a, 'g> {
    history: &'a History<'g>,
    /// The first of each title, and how many writes showed it.
    found: HashMap<Title<'g>, (Anomaly<'g>, usize)>,
    /// Those that an index which we do not know of may rule out.
    unknown: HashSet<Title<'g>>,
}

impl<'a, 'g> Predictor<'a, 'g> {
    pub fn new(history: &'a History<'g>) -> Self {
        Self { history, found: HashMap::default(), unknown: HashSet::default() }
    }

    /// Adds a request, by its edges with its copy. Each read's edge goes both ways.
    pub fn add(&mut self, edges: &mut [Edge]) {
        let history = self.history;
        edges.sort_unstable_by_key(|edge| (edge.from, edge.to));
        let missed = edges.iter().filter(|edge| edge.kind == Dependency::ReadWrite);
        let cycles = missed.flat_map(|&out| {
            // The copy's lookup lies as far from its write as the request's own does.
            let mirror =
                cycle::through(history, out, std::slice::from_ref(&out)).collect::<Vec<_>>();
            cycle::through(history, out, edges)
                .filter(|it| it.back.kind != Dependency::ReadWrite)
                .chain(mirror)
        });
        let ranked =
            cycles.filter(|cycle| cycle.back.to == cycle.out.to).map(|cycle| rank(history, cycle));
        let mut harmful: Vec<_> = ranked
            .filter(|it| {
                matches!(
                    it.sign.caveat,
                    None | Some(Caveat::Inferred | Caveat::Outcome | Caveat::LostSpans)
                ) && it.sign.harm.what_could_happen.is_some()
            })
            .collect();
        harmful
            .sort_by_key(|it| (it.cycle.out.to, it.weight(), std::cmp::Reverse(it.cycle.out.from)));
        for of_write in harmful.chunk_by(|a, b| a.cycle.out.to == b.cycle.out.to) {
            let Some(&new) = of_write.iter().find(|anomaly| self.is_open(anomaly)) else {
                continue;
            };
            let (first, times) = self.found.entry(title(history, &new)).or_insert((new, 0));
            *first =
                std::cmp::min_by_key(*first, new, |it| history.ops[it.cycle.out.to].times.start);
            *times += 1;
        }
    }

    /// Whether nothing keeps the copy out: no lock, no index, and no row that is the request's own.
    fn is_open(&mut self, anomaly: &Anomaly<'g>) -> bool {
        let case = anomaly.case(self.history);
        let write = case.write;
        if self.history.keeps_copies_out(case.read, write) {
            return false;
        } else if write.insert().is_none() {
            let is_own_row = |op: &Op<'g>| {
                op.insert().is_some() && op.table == write.table && op.statement != write.statement
            };
            return !self.history.before(write).iter().rev().take(256).any(is_own_row);
        }
        let indexes = self.history.schema(write).unique_indexes(&write.sql.table);
        let is_duplicate = anomaly.kind() == FindingKind::Duplicate;
        self.unknown
            .extend((indexes.is_none() && is_duplicate).then(|| title(self.history, anomaly)));
        indexes.map_or(!is_duplicate, |all| !all.iter().any(|index| case.is_covered_by(index)))
    }

    /// What was not observed, duplicates first. Also returns what could not be predicted.
    pub fn finish(
        mut self,
        routes: &IndexSet<Route<'g>>,
        observed: &[Anomaly<'g>],
    ) -> (Vec<Prediction<'g>>, Option<BlindSpot<'g>>) {
        let history = self.history;
        for anomaly in observed.iter().filter(|anomaly| anomaly.is_finding()) {
            for route in anomaly.routes(history) {
                let title = (anomaly.kind(), route, anomaly.table_name(history));
                self.found.remove(&title);
                self.unknown.remove(&title);
            }
        }
        let mut found = Vec::from_iter(self.found);
        found.sort_by_key(|&((kind, route, table), _)| {
            (kind != FindingKind::Duplicate, &routes[route as usize], table, kind)
        });

        // One `save()` is one cause, whichever routes lead to it.
        let mut causes = IndexMap::<_, Prediction<'g>>::new();
        for ((kind, route, table), (anomaly, times)) in found {
            let (route, case) = (&routes[route as usize], anomaly.case(history));
            let Harm { fix, what_could_happen, .. } = anomaly.sign.harm;
            let statement = history.graph.statement(history.ops[anomaly.cycle.out.to].statement);
            let cause = causes.entry((kind, route.service, table, statement.template, fix(&case)));
            let prediction = cause
                .and_modify(|known| known.also.push(route.clone()))
                .or_insert_with(|| Prediction {
                    kind,
                    route: route.clone(),
                    also: Vec::new(),
                    table,
                    span: history.graph.span(anomaly.spans(history)[1]),
                    times: 0,
                    steps: Story::new(history, &anomaly).read_and_write(),
                    text: what_could_happen.map(|words| words(&case)).unwrap_or_default(),
                    fix: fix(&case),
                });
            prediction.times += times;
        }
        let tables =
            Vec::from_iter(self.unknown.iter().map(|title| title.2).collect::<BTreeSet<_>>());
        let has_schema = !history.schemas.is_empty();
        (
            causes.into_values().collect(),
            (!tables.is_empty()).then_some(BlindSpot::NoSchema { tables, has_schema }),
        )
    }
}

fn title<'g>(history: &History<'g>, anomaly: &Anomaly<'g>) -> Title<'g> {
    (anomaly.kind(), anomaly.routes(history)[1], anomaly.table_name(history))
}
