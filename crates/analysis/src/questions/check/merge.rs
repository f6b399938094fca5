//! Which of two reports on one pair of requests stands.
//!
//! | Found by | Where | It is |
//! |---|---|---|
//! | paths | the two used different databases | dropped |
//! | paths, as an overlap | all their writes are known, and the relay saw them or they make a cycle | dropped |
//! | paths, as an overlap | all their writes are known otherwise | possible |
//! | paths or statements | a replay judged the two routes | dropped, but for stale and reversed writes |
//! | a prediction | a replay judged its routes | dropped |
//! | a replay | | kept, and first |

use super::blind::BlindSpot;
use super::diagnostic::{Evidence, FindingKind};
use super::groups::FindingGroup;
use super::http::{Basis, Pair, Settled};
use super::replayed::{coverage, diagnostic, fits};
use super::report::Report;
use super::sql::{Anomaly, Found};
use crate::Graph;
use crate::questions::activity::query::CheckQuery;
use crate::questions::activity::routes::Route;
use crate::questions::activity::sql::History;
use crate::store::{Kind, SpanIndex};
use foldhash::{HashMap, HashSet};

/// A request is decided if all its writes are known from statements, its own or those of the services
/// that it called.
pub(super) fn settled(history: &History<'_>, query: &CheckQuery, found: &Found<'_>) -> Settled {
    let graph = history.graph;
    let (mut decided, mut undecided) = (HashSet::default(), HashSet::default());
    for (owner, span) in history.owners.iter().filter_map(|owner| Some((owner, owner.span?))) {
        let above = graph.ancestors(span).take(32);
        let requests = above.filter(|&span| graph.span_data(span).kind == Kind::Server);
        if owner.is_known { &mut decided } else { &mut undecided }.extend(requests.chain([span]));
    }
    // `--key` names a resource that need not be in the database.
    decided.retain(|span| !undecided.contains(span) && query.selection.keys.is_empty());
    let with_statements = history.owners.iter().filter_map(|owner| owner.span).collect();
    Settled { with_statements, decided, crowded: found.crowded }
}

pub(super) fn defer_to_statements<'g>(
    history: &History<'g>,
    Settled { decided, .. }: &Settled,
    anomalies: &[Anomaly<'g>],
    pairs: &mut Vec<Pair>,
) {
    let found = anomalies.iter().filter(|anomaly| anomaly.is_finding());
    let found: HashSet<SpanIndex> = found.flat_map(|anomaly| anomaly.spans(history)).collect();
    let possible = anomalies.iter().map(|anomaly| anomaly.spans(history));
    let possible: HashSet<_> = possible.map(|[a, b]| (a.min(b), a.max(b))).collect();
    let relayed = history.owners.iter().filter_map(|owner| owner.span.zip(owner.relayed_to));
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

/// Adds what the input's replays found to what the rules found.
pub(super) fn add_replays<'g>(graph: &'g Graph, report: &mut Report<'g>) {
    let records = graph.replays();
    let Some(coverage) = coverage(records) else { return };
    let was_judged = |a: &Route<'_>, b: &Route<'_>| {
        let mut pairs = records.iter().flat_map(|record| &record.judged);
        pairs.any(|[x, y]| fits(a, x) && fits(b, y) || fits(a, y) && fits(b, x))
    };
    // Replay shows what two requests do at once. These two kinds are about requests in turn.
    let stands = |group: &FindingGroup<'_>| {
        matches!(group.kind, FindingKind::StaleWrite | FindingKind::Reversed)
            || !was_judged(&group.routes[0], &group.routes[1])
    };
    report.findings.retain(stands);
    report.possible.retain(stands);
    report.predicted.retain_mut(|prediction| {
        prediction.also.retain(|route| !was_judged(route, route));
        !was_judged(&prediction.route, &prediction.route) || !prediction.also.is_empty()
    });
    // The service has no telemetry, and was not meant to be judged by the rules.
    if report.blind_spots.contains(&BlindSpot::NoOwners) {
        report.blind_spots.retain(|spot| {
            matches!(spot, BlindSpot::Incomplete(_) | BlindSpot::UnrecordedConnections(_))
        });
    }

    let mut groups: Vec<FindingGroup<'g>> = Vec::new();
    for race in records.iter().flat_map(|record| &record.races) {
        match diagnostic(graph, race) {
            Some(_) if groups.iter().any(|group| group.to_string() == race.title()) => {}
            Some(diagnostic) => groups.push(FindingGroup::of(diagnostic)),
            None => report.blind_spots.push(BlindSpot::UnreadableRace(race.title())),
        }
    }
    let (confirmed, possible): (Vec<_>, Vec<_>) =
        groups.into_iter().partition(|group| group.example().evidence == Evidence::Confirmed);
    report.findings.splice(..0, confirmed);
    report.possible.splice(..0, possible);
    if report.requests == 0 {
        (report.requests, report.writes) = (coverage.requests, coverage.writes);
    }
    report.coverage = Some(coverage);
}
