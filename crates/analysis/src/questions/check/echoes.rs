//! Races of paths that something closer to the data has already judged.

use super::accesses::Accesses;
use super::finding::{Basis, Evidence, FindingKind, Pair};
use super::hops;
use super::rows::Log;
use crate::Graph;
use crate::store::{Kind, SpanIndex};
use foldhash::{HashMap, HashSet};

/// The requests whose writes are all known from statements, their own or those of the services
/// that they called.
pub(super) fn decided_by_statements(graph: &Graph, log: &Log<'_>) -> HashSet<SpanIndex> {
    let (mut decided, mut undecided) = (HashSet::default(), HashSet::default());
    for (owner, span) in log.owners.iter().filter_map(|owner| Some((owner, owner.span?))) {
        let above = graph.ancestors(span).take(32);
        let requests = above.filter(|&span| graph.span_data(span).kind == Kind::Server);
        if owner.is_known { &mut decided } else { &mut undecided }.extend(requests.chain([span]));
    }
    decided.retain(|span| !undecided.contains(span));
    decided
}

/// Where statements decide, a race of paths is at most possible. Where they show a conflict, it
/// would only repeat that. The relay sees every statement, so there it is nothing.
pub(super) fn defer_to_statements(
    log: &Log<'_>,
    decided: &HashSet<SpanIndex>,
    on_rows: &[Pair],
    pairs: &mut Vec<Pair>,
) {
    let is_sure = |pair: &&Pair| pair.basis.evidence() != Evidence::Possible;
    let found: HashSet<SpanIndex> =
        on_rows.iter().filter(is_sure).flat_map(|it| [it.a, it.b]).collect();
    let possible: HashSet<_> = on_rows.iter().map(|it| (it.a.min(it.b), it.a.max(it.b))).collect();
    let relayed = log.owners.iter().filter_map(|owner| owner.span.zip(owner.relayed_to));
    let relayed: HashMap<SpanIndex, _> = relayed.collect();
    pairs.retain_mut(|Pair { a, b, basis }| {
        // Tests give each their own database, and then one path is many resources.
        let databases = relayed.get(a).zip(relayed.get(b));
        if databases.is_some_and(|(a, b)| a != b) {
            return false;
        }
        if basis.kind() != FindingKind::Race || !decided.contains(a) || !decided.contains(b) {
            return true;
        }
        let is_told = databases.is_some()
            || found.contains(a) && found.contains(b)
            || possible.contains(&((*a).min(*b), (*a).max(*b)));
        // Two that only came close, and whose statements did not, are of no interest.
        std::mem::replace(basis, Basis::KeptApart) != Basis::Near && !is_told
    });
}

/// What is seen at a gateway and again at the service behind it is one finding, the service's. It
/// is the gateway's only if the service's is no more than possible.
pub(super) fn drop_at_gateways(graph: &Graph, accesses: &Accesses, pairs: &mut Vec<Pair>) {
    let key = |kind: FindingKind, a: SpanIndex, b: SpanIndex| (kind, a.min(b), a.max(b));
    let is_sure = |pair: &Pair| pair.basis.evidence() != Evidence::Possible;
    // A chain of gateways is short.
    let above =
        |span| hops::lineage(graph, span).filter(|&span| accesses.route_of[span].is_some()).take(4);
    let mut nearest = HashMap::<SpanIndex, Vec<SpanIndex>>::default();
    for span in pairs.iter().flat_map(|pair| [pair.a, pair.b]) {
        nearest.entry(span).or_insert_with(|| above(span).collect());
    }
    let echoes = |pair: &Pair| {
        let (kind, of_b) = (pair.basis.kind(), &nearest[&pair.b]);
        nearest[&pair.a].iter().flat_map(move |&a| of_b.iter().map(move |&b| key(kind, a, b)))
    };

    let gateways: HashSet<SpanIndex> = nearest.values().flatten().copied().collect();
    let at_gateways =
        pairs.iter().filter(|pair| gateways.contains(&pair.a) && gateways.contains(&pair.b));
    let at_gateways: HashMap<_, bool> =
        at_gateways.map(|pair| (key(pair.basis.kind(), pair.a, pair.b), is_sure(pair))).collect();
    let mut dropped = HashSet::default();
    for pair in pairs.iter() {
        for echo in echoes(pair) {
            match at_gateways.get(&echo) {
                Some(true) if !is_sure(pair) => {
                    dropped.insert(key(pair.basis.kind(), pair.a, pair.b))
                }
                Some(_) => dropped.insert(echo),
                None => false,
            };
        }
    }
    pairs.retain(|pair| !dropped.contains(&key(pair.basis.kind(), pair.a, pair.b)));
}
