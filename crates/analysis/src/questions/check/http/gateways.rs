//! A gateway passes requests on, so what counts is how the service behind it ran them.

use super::finding::{Doubt, Pair};
use super::hops;
use crate::Graph;
use crate::questions::activity::http::{Access, Accesses};
use crate::questions::activity::timeline::Timeline;
use crate::questions::check::diagnostic::{Evidence, FindingKind};
use crate::questions::requests::Use;
use crate::store::SpanIndex;
use crate::store::keys::METHOD;
use foldhash::{HashMap, HashSet};

/// How many of the calls that a node made during a request are looked at, where no trace links them.
const ORPHANS: usize = 256;

/// How a request was passed on.
struct Passed<'a> {
    /// One request, and its retries.
    to: Vec<&'a Access>,
    /// Whether the paths agree. If they only end alike, this may be a service with data of its own.
    is_certain: bool,
}

/// Whether a request to the path `outer` that leads to one to `inner` is that request again.
fn is_same_request(outer: &str, inner: &str) -> Option<bool> {
    let [outer, inner] = [outer, inner].map(|path| path.rsplit('/').filter(|it| !it.is_empty()));
    let shortest = outer.clone().count().min(inner.clone().count());
    match outer.zip(inner).take_while(|(a, b)| a == b).count() {
        0 => None,
        alike => Some(alike >= shortest.min(2)),
    }
}

fn passed_on<'a>(
    graph: &Graph,
    accesses: &Accesses<'_>,
    request: &Access,
    below: &[&'a Access],
) -> Option<Passed<'a>> {
    let method = |access: &Access| graph.span(access.span).attribute(METHOD);
    let (to, others): (Vec<&Access>, Vec<&Access>) =
        below.iter().partition(|access| method(access) == method(request));
    let resource = to.first()?.place.resource;
    // It may look up the caller. But if it reads what it then writes, it decides something itself.
    let is_lookup =
        |it: &&Access| matches!(it.kind, Use::Read | Use::Neither) && it.place.resource != resource;
    if !to.iter().all(|it| it.place.resource == resource) || !others.iter().all(is_lookup) {
        return None;
    }
    let is_certain = is_same_request(accesses.path(request), accesses.path(to[0]))?;
    Some(Passed { to, is_certain })
}

/// Takes out the races of requests that were only passed on, to a service that ran them in turn or
/// whose own race is in `pairs`.
pub(super) fn defer_to_services(
    graph: &Graph,
    accesses: &Accesses<'_>,
    timeline: &Timeline<'_>,
    with_statements: &HashSet<SpanIndex>,
    pairs: &mut Vec<Pair>,
) {
    let is_race = |pair: &Pair| pair.basis.kind() == FindingKind::Race;
    let mut below: HashMap<SpanIndex, Vec<&Access>> = (pairs.iter().filter(|pair| is_race(pair)))
        .flat_map(|pair| [pair.a, pair.b].map(|span| (span, Vec::new())))
        .collect();
    if below.is_empty() {
        return;
    }
    below.retain(|request, _| !with_statements.contains(request));
    // A service behind a sidecar need not pass its trace on, and then its calls have no parent.
    let mut orphans = Vec::new();
    for access in &accesses.all {
        match hops::lineage(graph, access.span).find(|&it| accesses.of_span(it).is_some()) {
            Some(above) => below.get_mut(&above).into_iter().for_each(|calls| calls.push(access)),
            None => {
                let call = hops::call_that_sent(graph, access.span);
                orphans
                    .extend(call.and_then(|call| Some((graph.span_data(call).events?.0, access))));
            }
        }
    }
    orphans.sort_unstable_by_key(|(sent, _)| *sent);
    for (&span, calls) in below.iter_mut().filter(|(_, calls)| calls.is_empty()) {
        let Some(request) = accesses.of_span(span) else { continue };
        let meanwhile =
            orphans[orphans.partition_point(|(sent, _)| *sent < request.events.0)..].iter();
        let meanwhile = meanwhile.take_while(|(sent, _)| *sent < request.events.1).take(ORPHANS);
        let is_alike = |call: &&Access| {
            is_same_request(accesses.path(request), accesses.path(call)) == Some(true)
        };
        calls.extend(meanwhile.map(|(_, call)| *call).filter(is_alike));
    }
    let passed: HashMap<SpanIndex, Passed<'_>> = (below.iter())
        .filter_map(|(&span, below)| {
            Some((span, passed_on(graph, accesses, accesses.of_span(span)?, below)?))
        })
        .collect();

    let precedes = |a: &Access, b: &Access| {
        graph.before(a.events.1, b.events.0) == Some(true)
            || b.times.start - a.times.end > timeline.uncertainty(a.events.0, b.events.0)
    };
    pairs.retain_mut(|pair| {
        let both = passed.get(&pair.a).zip(passed.get(&pair.b)).filter(|_| is_race(pair));
        let Some((a, b)) = both else { return true };
        let ran_in_turn =
            a.to.iter().all(|a| b.to.iter().all(|b| precedes(a, b) || precedes(b, a)));
        let was_judged = a.to[0].place.resource == b.to[0].place.resource;
        if a.is_certain && b.is_certain {
            return !ran_in_turn && !was_judged;
        }
        pair.doubt = pair.doubt.or(ran_in_turn.then_some(Doubt::RanInTurn));
        true
    });
}

/// What is seen at a gateway and again at the service behind it is one finding, the service's. It
/// is the gateway's only if the service's is no more than possible.
pub(super) fn drop_echoes(graph: &Graph, accesses: &Accesses<'_>, pairs: &mut Vec<Pair>) {
    let key = |kind: FindingKind, a: SpanIndex, b: SpanIndex| (kind, a.min(b), a.max(b));
    let is_sure = |pair: &Pair| pair.evidence() != Evidence::Possible;
    // A chain of gateways is short.
    let above =
        |span| hops::lineage(graph, span).filter(|&span| accesses.of_span(span).is_some()).take(4);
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

#[cfg(test)]
mod tests {
    #[test]
    fn a_gateway_adds_or_takes_away_a_prefix() {
        for (outer, inner, expected) in [
            ("/v1/carts/7", "/carts/7", Some(true)),
            ("/api/carts/7", "/internal/v2/carts/7", Some(true)),
            ("/carts/7", "/7", Some(true)),
            ("/orders/7", "/stock/7", Some(false)),
            ("/orders/7", "/audit", None),
        ] {
            assert_eq!(super::is_same_request(outer, inner), expected, "{outer} {inner}");
        }
    }
}
