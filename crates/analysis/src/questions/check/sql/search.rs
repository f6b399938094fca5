//! From the history to its anomalies, with one entry for each cause.

use super::cycle::{self, Cycle};
use super::graph::{Builder, Edge};
use super::predict::{Prediction, Predictor};
use super::rank::{Anomaly, rank};
use crate::questions::activity::routes::Route;
use crate::questions::activity::sql::History;
use crate::questions::check::blind::BlindSpot;
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;

pub(crate) struct Found<'g> {
    pub anomalies: Vec<Anomaly<'g>>,
    pub predicted: Vec<Prediction<'g>>,
    /// What could not be predicted.
    pub unpredicted: Option<BlindSpot<'g>>,
    /// Whether more writes to a row ran at once than were compared.
    pub crowded: bool,
}

pub(crate) fn search<'g>(history: &History<'g>, routes: &IndexSet<Route<'g>>) -> Found<'g> {
    let (mut graph, mut predictor) = (Builder::new(history), Predictor::new(history));
    for owner in &history.owners {
        graph.add(owner);
        // What runs outside requests and jobs is the setting up of tests.
        if owner.is_traced {
            predictor.add(&mut graph.with_copy);
        }
    }
    let mut anomalies = observed(history, graph.edges);
    anomalies.extend(cycle::deadlocks(history).into_iter().map(|cycle| rank(history, cycle)));
    let (predicted, unpredicted) = predictor.finish(routes, &anomalies);
    Found { anomalies, predicted, unpredicted, crowded: graph.crowded }
}

fn observed<'g>(history: &History<'g>, mut edges: Vec<Edge>) -> Vec<Anomaly<'g>> {
    let pair =
        |edge: &Edge| (edge.owners[0].min(edge.owners[1]), edge.owners[0].max(edge.owners[1]));
    edges.sort_unstable_by_key(|edge| {
        (pair(edge), edge.owners[0], edge.from, edge.to, edge.kind, edge.order)
    });
    edges.dedup_by_key(|edge| (edge.from, edge.to, edge.kind));

    // An operation counts once for each route that it raced with, however many requests took that.
    let cause = |edge: &Edge| (edge.from, history.owners[edge.owners[1]].route);
    let mut worst = HashMap::<_, Anomaly<'g>>::default();
    let mut in_cycles = HashSet::default();
    let mut of_pair = Vec::new();
    let mut told: Vec<usize> = Vec::new();
    for between in edges.chunk_by(|a, b| pair(a) == pair(b)) {
        let (there, back) =
            between.split_at(between.partition_point(|it| it.owners == between[0].owners));
        if back.is_empty() {
            continue;
        }
        in_cycles.extend(between[0].owners);
        for (out, back) in
            there.iter().map(|out| (out, back)).chain(back.iter().map(|out| (out, there)))
        {
            let known = worst.get(&cause(out)).filter(|known| known.is_finding()).copied();
            let ranked = cycle::through(history, *out, back).map(|cycle| rank(history, cycle));
            of_pair.extend(known.or_else(|| ranked.min_by_key(Anomaly::weight)));
        }
        of_pair.sort_by_key(Anomaly::weight);
        for (at, anomaly) in of_pair.iter().enumerate() {
            if !told.iter().any(|&better| has_cause_of(anomaly, &of_pair[better])) {
                told.push(at);
                let kept = worst.entry(cause(&anomaly.cycle.out)).or_insert(*anomaly);
                *kept = std::cmp::min_by_key(*kept, *anomaly, Anomaly::weight);
            }
        }
        told.clear();
        of_pair.clear();
    }
    let longer =
        cycle::longer(history, &edges, in_cycles).into_iter().map(|cycle| rank(history, cycle));
    let mut all: Vec<_> = worst.into_values().chain(longer).collect();
    all.sort_unstable_by_key(|anomaly| (anomaly.cycle.out.from, anomaly.cycle.out.to));
    all
}

/// Two requests have one finding of each kind on a table. A possible one adds nothing to a better
/// one on its table, nor to one with which it shares an edge.
fn has_cause_of(anomaly: &Anomaly<'_>, better: &Anomaly<'_>) -> bool {
    if anomaly.is_finding() {
        return anomaly.table == better.table && anomaly.kind() == better.kind();
    }
    let edges = |Cycle { out, back, other_read }: Cycle| {
        [(out.from, out.to), (back.from, back.to), (other_read.unwrap_or(back.from), back.to)]
    };
    anomaly.table == better.table
        || edges(anomaly.cycle).iter().any(|edge| edges(better.cycle).contains(edge))
}
