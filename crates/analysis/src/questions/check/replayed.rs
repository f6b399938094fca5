//! A replay's races as diagnostics, and which of the rules' guesses give way to them.

use super::routes::has_parameter;
use super::{BlindSpot, Diagnostic, Evidence, FindingGroup, FindingKind, Report, Route, Step};
use crate::replay::{Coverage, Race, RaceSpan, Record};
use crate::spelling::hex_id;
use crate::{Graph, Span};

/// Adds what the input's replays found to what the rules found.
pub(super) fn merge<'g>(graph: &'g Graph, report: &mut Report<'g>) {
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
    report.predicted.retain(|prediction| !was_judged(&prediction.route, &prediction.route));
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

/// That of all the replays together.
fn coverage(records: &[Record]) -> Option<Coverage> {
    let mut all = records.iter().map(|record| record.coverage.clone()).reduce(|mut all, one| {
        all.requests += one.requests;
        all.writes += one.writes;
        all.pairs += one.pairs;
        all.orders += one.orders;
        all.replayed.extend(one.replayed);
        all.not_replayed.extend(one.not_replayed);
        all
    })?;
    all.replayed.sort();
    all.replayed.dedup();
    all.not_replayed.sort();
    all.not_replayed.dedup();
    Some(all)
}

/// Whether the rules' route is the replay's, whose parameters may be spelt otherwise or be guessed.
fn fits(route: &Route<'_>, replayed: &str) -> bool {
    let [ours, theirs] = [&*route.name, replayed].map(|name| name.trim_end_matches('/').split('/'));
    ours.clone().count() == theirs.clone().count()
        && ours.zip(theirs).all(|(a, b)| a == b || has_parameter(a) && has_parameter(b))
}

/// `None` if the input lacks one of its spans, or its kind is from a later release.
fn diagnostic<'g>(graph: &'g Graph, race: &'g Race) -> Option<Diagnostic<'g>> {
    let [first, second] = &race.requests;
    let steps = race.statements.iter().map(|statement| {
        Some(Step {
            is_of_b: statement.is_of_b,
            span: find(graph, &statement.span)?,
            brief: statement.brief.clone(),
            sql: statement.sql.clone(),
        })
    });
    let (a, b) = (find(graph, first)?, find(graph, second)?);
    Some(Diagnostic {
        kind: *FindingKind::ALL.iter().find(|kind| kind.to_string() == race.kind)?,
        evidence: if race.is_confirmed { Evidence::Confirmed } else { Evidence::Possible },
        a,
        b,
        read: None,
        resource: race.table.clone(),
        overlap_us: a.end_wall_us().min(b.end_wall_us()) - a.start_wall_us().max(b.start_wall_us()),
        uncertainty_us: 0,
        routes: [first, second].map(|span| Route { service: "", name: span.name.clone() }),
        table: Some(&race.table),
        replayed: Some(&race.replayed),
        what_happened: race.what_happened.clone(),
        grounds: race.grounds.clone(),
        steps: steps.collect::<Option<_>>()?,
        fix: Some(race.fix.clone()),
    })
}

fn find<'g>(graph: &'g Graph, span: &RaceSpan) -> Option<Span<'g>> {
    let (trace, id) = (hex_id(&span.trace_id, 32)?, hex_id(&span.span_id, 16)? as u64);
    let spans = graph.span_table();
    // A copy with corrected times has another trace id.
    let at = spans.binary_search_by_key(&(trace, id), |span| (span.trace, span.id)).ok();
    let at = at.or_else(|| spans.iter().position(|span| span.id == id))?;
    Some(graph.span(at.into()))
}
