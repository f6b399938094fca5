//! Predictions by route and table, and the words for them.

use super::super::Step;
use super::super::{BlindSpot, Evidence, FindingKind, Route};
use super::brief::{self, condition, joined};
use super::conflict::Conflict;

use super::log::Log;
use super::predict::{self, Latent, Verdict};
use crate::Span;
use foldhash::HashSet;
use indexmap::IndexSet;
use std::collections::{BTreeMap, BTreeSet};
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

impl fmt::Display for Prediction<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "predicted {}: {}, on {}", self.kind, self.route, self.table)
    }
}

/// Duplicates come first. Also returns what could not be predicted.
pub(in super::super) fn predict<'g>(
    log: &Log<'g>,
    routes: &IndexSet<Route<'g>>,
    observed: &[Conflict],
) -> (Vec<Prediction<'g>>, Option<BlindSpot<'g>>) {
    let observed =
        observed.iter().filter(|it| it.evidence() != Evidence::Possible).flat_map(|it| {
            it.owners(log).map(|owner| (it.kind(), log.owners[owner].route, it.table(log)))
        });
    let observed: HashSet<_> = observed.collect();
    let (mut groups, mut unknown) =
        (BTreeMap::<_, (Latent<'_, 'g>, usize)>::new(), BTreeSet::new());
    // What runs outside requests and jobs is the setting up of tests.
    for write in log.accesses.iter().filter(|it| it.is_write() && log.owner(it).is_traced) {
        let (route, table) = (log.owner(write).route, &*write.sql.table);
        match predict::judge(log, write) {
            Verdict::Latent(new) if !observed.contains(&(new.kind, route, table)) => {
                let key = (new.kind != FindingKind::Duplicate, &routes[route as usize], table);
                let (first, times) = groups.entry(key).or_insert((new, 0));
                if log.times(write.statement) < log.times(first.write.statement) {
                    *first = new;
                }
                *times += 1;
            }
            Verdict::NeedsSchema if !observed.contains(&(FindingKind::Duplicate, route, table)) => {
                unknown.insert(table);
            }
            _ => {}
        }
    }
    let predictions =
        groups.into_iter().map(|((_, route, _), (latent, times))| tell(log, route, latent, times));
    let tables = Vec::from_iter(unknown);
    let has_schema = !log.schemas.is_empty();
    (
        predictions.collect(),
        (!tables.is_empty()).then_some(BlindSpot::NoSchema { tables, has_schema }),
    )
}

fn tell<'g>(
    log: &Log<'g>,
    route: &Route<'g>,
    latent: Latent<'_, 'g>,
    times: usize,
) -> Prediction<'g> {
    let Latent { kind, read, write } = latent;
    let table = &*write.sql.table;
    let keys = || read.conditions().filter(|term| term.is_key());
    let (columns, text, fix): (Vec<&str>, _, _) = if kind == FindingKind::Duplicate {
        let is_list = !predict::wants_one_row(read, write);
        let links = predict::link_columns(write).filter(|it| is_list && read.term(it).is_none());
        let links: Vec<&str> = links.collect();
        let parts = keys().map(brief::index_part).chain(links.iter().map(|it| brief::name(it)));
        let text = format!(
            "It looks for {table} ({}) and then inserts a row, with no lock, upsert or unique index. Two at once could both insert.",
            joined(keys().map(condition), ", ")
        );
        let partial = joined(read.conditions().filter(|it| !it.is_key()).map(condition), " AND ");
        let partial = if partial.is_empty() { partial } else { format!(" WHERE {partial}") };
        let fix = format!(
            "CREATE UNIQUE INDEX ON {} ({}){partial}; and insert with ON CONFLICT.",
            brief::name(table),
            joined(parts, ", ")
        );
        (keys().map(|key| key.column).chain(links).collect(), text, fix)
    } else {
        let mut counts: Vec<_> = predict::counts(log, read, write).collect();
        counts.sort_by_key(|(_, value)| value.to_string() == "0");
        let columns: Vec<&str> = counts.into_iter().map(|it| it.0).take(3).collect();
        let text = format!(
            "It reads a row of {table} and then writes back {} as a plain value, with no lock or version test. Of two at once, one could be lost.",
            columns.join(", ")
        );
        let column = if let [only] = columns[..] { only } else { "total" };
        let fix = format!(
            "Compute and test the value in the UPDATE, as in SET {column} = {column} + n, or read it FOR UPDATE in the write's transaction."
        );
        (columns, text, fix)
    };
    Prediction {
        kind,
        route: route.clone(),
        table,
        span: log.graph.span(log.owner(write).span.unwrap_or(write.statement)),
        times,
        steps: [read, write].map(|it| Step::of(log, it, false, |column| columns.contains(&column))),
        text,
        fix,
    }
}
