//! Counting the requests that the path rules could not judge.

use super::{race, stale};
use crate::Graph;
use crate::questions::activity::http::Holder;
use crate::questions::activity::http::{Access, Accesses, Scope};
use crate::questions::activity::routes::Route;
use crate::questions::activity::sampling::missing_spans;
use crate::questions::activity::timeline::Interval;
use crate::questions::check::blind::BlindSpot;
use crate::questions::requests::Use;
use crate::store::SpanIndex;
use crate::store::keys::CALLERS;
use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

/// `decided` are the requests whose statements were judged in place of their paths.
pub(super) fn spots<'g>(
    graph: &'g Graph,
    accesses: &Accesses<'g>,
    races: &race::Search<'_, 'g>,
    stale: &stale::Search<'_, 'g>,
    routes: &IndexSet<Route<'g>>,
    decided: &HashSet<SpanIndex>,
) -> Vec<BlindSpot<'g>> {
    let skipped = &accesses.skipped;
    let unlinked = unlinked_replicas(graph, accesses);
    let mut apart = KeptApart::count(graph, accesses, stale, decided);
    for (delete, below) in &races.unclear_deletes {
        let is_named = delete.caller.is_some() && below.caller.is_some();
        if !decided.contains(&delete.span) || !decided.contains(&below.span) {
            let counts = if is_named { &mut apart.named } else { &mut apart.anonymous };
            *counts.entry(delete.route).or_default() += 1;
        }
    }
    let by_route = |counts: &HashMap<u32, u64>, spot: fn(Route<'g>, u64) -> BlindSpot<'g>| {
        let mut counts: Vec<_> =
            counts.iter().map(|(&at, &pairs)| (Reverse(pairs), &routes[at as usize])).collect();
        counts.sort_unstable();
        counts.into_iter().map(move |(Reverse(pairs), route)| spot(route.clone(), pairs))
    };
    let was_read = |resource: &&[Access]| {
        resource[0].place.scope != Scope::Personal && resource.iter().any(|it| it.kind == Use::Read)
    };
    let is_anonymous_put = |access: &&Access| access.kind == Use::Put && access.caller.is_none();
    let anonymous_puts: Vec<&Access> =
        accesses.by_name().filter(was_read).flatten().filter(is_anonymous_put).collect();

    let mut spots: Vec<_> =
        skipped.declarations.iter().cloned().map(BlindSpot::UnusedRoute).collect();
    spots.extend(unlinked.iter().copied().map(BlindSpot::UnlinkedReplicas));
    spots.extend(by_route(&apart.anonymous, BlindSpot::NeedsCaller));
    spots.extend(by_route(&apart.named, BlindSpot::MayBeShared));
    let is_listed = |route| apart.anonymous.contains_key(route) || apart.named.contains_key(route);
    let guessed = accesses.all.iter().filter(|it| it.place.is_guess && is_listed(&it.route));
    let guessed: BTreeSet<&str> = guessed.map(|it| graph.text(it.deployment.service)).collect();
    spots.extend(guessed.into_iter().map(BlindSpot::GuessedRoutes));
    let mut hidden = accesses.by_resource().flat_map(stale::hidden_by_anonymous_reads).peekable();
    if let Some(example) = hidden.peek().map(|put| routes[put.route as usize].clone()) {
        spots.push(BlindSpot::AnonymousReads { puts: hidden.count(), example });
    }
    let undecided = |spans: &[SpanIndex]| spans.iter().filter(|it| !decided.contains(it)).count();
    type Spot<'g> = fn(usize) -> BlindSpot<'g>;
    let counts: [(usize, Spot<'g>); 9] = [
        (anonymous_puts.len(), BlindSpot::StaleWritesUnseen),
        (graph.spans().filter(|span| span.refused_a_stamp()).count(), BlindSpot::Refused),
        (missing_spans(graph), |spans| BlindSpot::MissingSpans(spans as u64)),
        (undecided(&accesses.unstamped_writes), BlindSpot::Unstamped),
        (races.across_clockless_hops, BlindSpot::ClocklessHops),
        (skipped.grpc_calls, BlindSpot::Grpc),
        (undecided(&skipped.graphql), BlindSpot::GraphQl),
        (skipped.without_path, BlindSpot::NoPath),
        (skipped.without_key, BlindSpot::NoKey),
    ];
    spots.extend(
        counts.into_iter().filter(|(count, _)| *count > 0).map(|(count, spot)| spot(count)),
    );
    spots.extend(races.crowded.then_some(BlindSpot::Crowded));

    let mut would_gain = unlinked;
    would_gain.extend(apart.anonymous.keys().map(|&route| routes[route as usize].service));
    would_gain.extend(anonymous_puts.iter().map(|put| graph.text(put.deployment.service)));
    let with_browsers = browsers_without_cookies(graph, accesses);
    spots.extend(would_gain.intersection(&with_browsers).copied().map(BlindSpot::NoCookie));
    spots
}

/// The services that browsers call, and that give none of them a session.
fn browsers_without_cookies<'g>(graph: &'g Graph, accesses: &Accesses<'g>) -> BTreeSet<&'g str> {
    let browsers = accesses.all.iter().map(|it| graph.span(it.span));
    let (with, without): (Vec<_>, Vec<_>) = browsers
        .filter(|span| span.data().is_from_browser)
        .partition(|span| span.attribute(CALLERS[0]).is_some());
    let with: HashSet<&str> = with.into_iter().map(|span| span.service()).collect();
    without.into_iter().map(|span| span.service()).filter(|it| !with.contains(it)).collect()
}

/// A node that took over from another is no replica of it, so their times have to overlap.
fn unlinked_replicas<'g>(graph: &'g Graph, accesses: &Accesses<'g>) -> BTreeSet<&'g str> {
    let (linked, mut lives) = (graph.linked_nodes(), HashMap::<_, Interval>::default());
    for Access { deployment, events, times, .. } in &accesses.all {
        let group = linked[usize::from(graph.data(events.0).dot.node)];
        let life = lives.entry((*deployment, group)).or_insert(*times);
        *life = life.joined(*times);
    }
    let mut deployments = BTreeMap::<_, Vec<_>>::new();
    for ((deployment, _), life) in lives {
        deployments.entry(deployment).or_default().push(life);
    }
    let overlapping = deployments.into_iter().filter_map(|(deployment, mut lives)| {
        lives.sort_unstable();
        lives
            .windows(2)
            .any(|pair| pair[1].start <= pair[0].end)
            .then(|| graph.text(deployment.service))
    });
    overlapping.collect()
}

/// For each route, the pairs that would be findings if they had one caller or the resource were shared.
#[derive(Default)]
struct KeptApart {
    /// At least one of the two has no known caller.
    anonymous: HashMap<u32, u64>,
    named: HashMap<u32, u64>,
}

/// The writes that are under way, counted in each of the ways that [`Running::groups`] lists.
#[derive(Default)]
struct Running(HashMap<Group, u64>);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Group {
    All,
    Of(Holder),
    /// Of any known caller, or of one. Those of two callers commute if they have this same use.
    Named(Option<Holder>, Option<Use>),
}

impl Running {
    fn groups(write: &Access, holder: Holder) -> impl Iterator<Item = Group> {
        let named = [None, Some(write.kind)]
            .into_iter()
            .flat_map(move |kind| [None, Some(holder)].map(|of| Group::Named(of, kind)));
        let is_named = write.caller.is_some();
        [Group::All, Group::Of(holder)].into_iter().chain(named.filter(move |_| is_named))
    }

    /// How many make a pair with `write` in which a caller is unknown, and how many one of two callers.
    fn partners(&self, write: &Access, holder: Holder) -> (u64, u64) {
        let count = |group| self.0.get(&group).copied().unwrap_or(0);
        if write.caller.is_none() {
            return (count(Group::All) - count(Group::Of(holder)), 0);
        }
        let others =
            |kind| count(Group::Named(None, kind)) - count(Group::Named(Some(holder), kind));
        let commutes = matches!(write.kind, Use::Create | Use::Delete);
        let commuting = if commutes { others(Some(write.kind)) } else { 0 };
        (count(Group::All) - count(Group::Named(None, None)), others(None) - commuting)
    }
}

impl KeptApart {
    /// Overlapping pairs are counted without being visited.
    fn count(
        graph: &Graph,
        accesses: &Accesses<'_>,
        stale: &stale::Search<'_, '_>,
        decided: &HashSet<SpanIndex>,
    ) -> Self {
        let mut this = Self::default();
        let add = |counts: &mut HashMap<u32, u64>, write: &Access, pairs: u64| {
            if pairs > 0 {
                *counts.entry(write.route).or_default() += pairs;
            }
        };
        let holder = |write: &Access| {
            write.caller.map_or(Holder::Trace(graph.span_data(write.span).trace), Holder::Caller)
        };
        for named_alike in accesses.by_name().filter(|all| all[0].place.scope != Scope::Shared) {
            let is_assumed = named_alike[0].place.scope == Scope::Assumed;
            let mut writes: Vec<&Access> = named_alike
                .iter()
                .filter(|it| it.writes() && !decided.contains(&it.span))
                .collect();
            writes.sort_unstable_by_key(|write| (write.times.start, write.span));
            let (mut ends, mut running) = (BinaryHeap::new(), Running::default());
            for (at, write) in writes.iter().enumerate() {
                while let Some(&Reverse((_, ended))) =
                    ends.peek().filter(|&&Reverse((end, _))| end <= write.times.start)
                {
                    ends.pop();
                    let ended: &Access = writes[ended];
                    for group in Running::groups(ended, holder(ended)) {
                        running.0.entry(group).and_modify(|count| *count -= 1);
                    }
                }
                let (anonymous, named) = running.partners(write, holder(write));
                add(&mut this.anonymous, write, anonymous);
                add(&mut this.named, write, if is_assumed { named } else { 0 });
                ends.push(Reverse((write.times.end, at)));
                for group in Running::groups(write, holder(write)) {
                    *running.0.entry(group).or_default() += 1;
                }
            }

            let mut if_shared = Vec::new();
            if is_assumed {
                stale.among(named_alike, &mut if_shared);
            }
            let undecided = if_shared.iter().filter(|pair| !decided.contains(&pair.b));
            for put in undecided.filter_map(|pair| accesses.of_span(pair.b)) {
                add(&mut this.named, put, 1);
            }
        }
        this
    }
}
