//! Races of paths that the requests' statements have already judged.

use super::finding::{Basis, Pair};
use super::rows::Log;
use super::{Evidence, FindingKind};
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
    let is_sure = |pair: &&Pair| pair.evidence() != Evidence::Possible;
    let found: HashSet<SpanIndex> =
        on_rows.iter().filter(is_sure).flat_map(|it| [it.a, it.b]).collect();
    let possible: HashSet<_> = on_rows.iter().map(|it| (it.a.min(it.b), it.a.max(it.b))).collect();
    let relayed = log.owners.iter().filter_map(|owner| owner.span.zip(owner.relayed_to));
    let relayed: HashMap<SpanIndex, _> = relayed.collect();
    pairs.retain_mut(|Pair { a, b, basis, .. }| {
        // Tests give each their own database, and then one path is many resources.
        let databases = relayed.get(a).zip(relayed.get(b));
        if databases.is_some_and(|(a, b)| a != b) {
            return false;
        }
        // Two attempts that each insert a row have no conflict, and yet do the work twice.
        let is_overlap = basis.kind() == FindingKind::Race && *basis != Basis::Retried;
        if !is_overlap || !decided.contains(a) || !decided.contains(b) {
            return true;
        }
        let is_told = databases.is_some()
            || found.contains(a) && found.contains(b)
            || possible.contains(&((*a).min(*b), (*a).max(*b)));
        // Two that only came close, and whose statements did not, are of no interest.
        std::mem::replace(basis, Basis::KeptApart) != Basis::Near && !is_told
    });
}
