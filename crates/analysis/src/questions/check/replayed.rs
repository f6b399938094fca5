//! A replay's races as diagnostics.

use super::diagnostic::{Diagnostic, Evidence, FindingKind, Step};
use crate::questions::activity::routes::{Route, has_parameter};
use crate::replay::{Coverage, Race, RaceSpan, Record};
use crate::spelling::hex_id;
use crate::{Graph, Span};

/// That of all the replays together.
pub(super) fn coverage(records: &[Record]) -> Option<Coverage> {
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
pub(super) fn fits(route: &Route<'_>, replayed: &str) -> bool {
    let [ours, theirs] = [&*route.name, replayed].map(|name| name.trim_end_matches('/').split('/'));
    ours.clone().count() == theirs.clone().count()
        && ours.zip(theirs).all(|(a, b)| a == b || has_parameter(a) && has_parameter(b))
}

/// `None` if the input lacks one of its spans, or its kind is from a later release.
pub(super) fn diagnostic<'g>(graph: &'g Graph, race: &'g Race) -> Option<Diagnostic<'g>> {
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
    let kind = *FindingKind::ALL.iter().find(|kind| kind.to_string() == race.kind)?;
    let evidence = if race.is_confirmed { Evidence::Confirmed } else { Evidence::Possible };
    let routes = [first, second].map(|span| Route { service: "", name: span.name.clone() });
    Some(Diagnostic {
        resource: race.table.clone(),
        overlap_us: a.end_wall_us().min(b.end_wall_us()) - a.start_wall_us().max(b.start_wall_us()),
        table: Some(&race.table),
        replayed: Some(&race.replayed),
        what_happened: race.what_happened.clone(),
        grounds: race.grounds.clone(),
        steps: steps.collect::<Option<_>>()?,
        fix: Some(race.fix.clone()),
        ..Diagnostic::new(kind, evidence, [a, b], routes)
    })
}

fn find<'g>(graph: &'g Graph, span: &RaceSpan) -> Option<Span<'g>> {
    let (trace, id) = (hex_id(&span.trace_id, 32)?, hex_id(&span.span_id, 16)? as u64);
    // A copy with corrected times has another trace id.
    let copy = || graph.spans().find(|span| span.data().id == id);
    graph.span_with((trace, id)).map(|span| graph.span(span)).or_else(copy)
}
