//! The graph as the page's script reads it. `model.js` describes the shape.

use super::Page;
use causal_analysis::{Event, Finding, FindingGroup, Graph, Order, Span, Step};
use serde_json::{Value, json};
use std::collections::BTreeSet;

pub(super) fn of(page: &Page<'_>) -> Value {
    let graph = page.graph;
    let names: BTreeSet<&str> = graph.nodes().chain(graph.spans().map(Span::node)).collect();
    let lanes: Vec<&str> = names.into_iter().collect();
    let lane = |name: &str| lanes.partition_point(|other| *other < name);
    let (event_columns, span_columns) = columns(graph);

    let events = graph.events().map(|e| {
        json!([
            lane(e.node()),
            e.counter(),
            e.lamport(),
            e.time(),
            e.horizon(),
            e.wall_us(),
            event_columns[e.index()],
            e.is_contradicted()
        ])
    });
    let links = graph.links().map(|link| {
        json!([
            lane(link.node()),
            link.counter(),
            link.source().map(Event::index),
            link.to().index(),
            link.is_message()
        ])
    });
    let spans = graph.spans().map(|span| {
        let path = span.attribute("url.path").filter(|path| !span.name().ends_with(path));
        json!({
            "name": span.name(),
            "path": path,
            "id": span.id(),
            "trace": span.trace_id(),
            "lane": lane(span.node()),
            "parent": span.parent().map(Span::index),
            "events": span.start().zip(span.end()).map(|(start, end)| [start.index(), end.index()]),
            "walls": [span.start_wall_us(), span.end_wall_us()],
            "refused": span.refused_a_stamp(),
            "column": span_columns[span.index()],
        })
    });
    let lines = graph
        .events()
        .filter(|event| event.span().is_none())
        .map(|event| json!([event.index(), event.text()]));
    let pairs = page.races.iter().flat_map(|report| {
        let races = report.race_pairs.iter().map(|pair| ("race", pair));
        let pairs = races.chain(report.reversed_pairs.iter().map(|pair| ("reversed", pair)));
        pairs.map(|(kind, (a, b))| json!({ "kind": kind, "key": report.key.join(" "), "a": a.index(), "b": b.index() }))
    });

    json!({
        "lanes": lanes,
        "events": events.collect::<Value>(),
        "links": links.collect::<Value>(),
        "spans": spans.collect::<Value>(),
        "lines": lines.collect::<Value>(),
        "groups": groups(page),
        "unseen": page.report.iter().flat_map(|(report, _)| report.unseen()).map(ToString::to_string).collect::<Value>(),
        "coverage": page.report.and_then(|(report, _)| report.coverage.as_ref()),
        "pairs": pairs.collect::<Value>(),
        "pairCount": page.races.iter().map(|report| report.races + report.reversed).sum::<u64>(),
        "jaeger": page.jaeger_ui.trim_end_matches('/'),
        "warnings": graph.warnings(),
    })
}

/// Null if there was no check.
fn groups(page: &Page<'_>) -> Value {
    let Some((report, limit)) = page.report else { return Value::Null };
    let step =
        |step: Step<'_>| json!({ "ofB": step.is_of_b, "brief": step.brief, "sql": step.sql });
    let finding = |finding: Finding<'_>| {
        json!({
            "kind": finding.kind.to_string(),
            "evidence": finding.evidence.to_string(),
            "resource": finding.resource,
            "what": finding.what_happened(),
            "grounds": finding.grounds(),
            "a": finding.a.index(),
            "b": finding.b.index(),
            "read": finding.read.map(Span::index),
            "steps": finding.steps().into_iter().map(step).collect::<Value>(),
            "fix": finding.fix(),
            "replayed": finding.replayed,
        })
    };
    let group = |group: &FindingGroup<'_>| {
        let findings: Value = group.findings().take(limit.max(1)).map(finding).collect();
        json!({ "title": group.to_string(), "count": group.findings().len(), "findings": findings })
    };
    report.findings.iter().chain(&report.possible).map(group).collect()
}

/// Places on the causal axis, for the events and for the spans without stamps. Events with
/// one Lamport time share a column, and times that no event has take no room.
fn columns(graph: &Graph) -> (Vec<usize>, Vec<Option<usize>>) {
    let (mut events, mut spans) = (vec![0; graph.events().len()], vec![None; graph.spans().len()]);
    let (mut column, mut previous) = (0, None);
    for row in graph.order(Order::Lamport) {
        let lamport = row.event.map(Event::lamport);
        column += usize::from(lamport.is_none() || lamport != previous);
        previous = lamport;
        match (row.event, row.span) {
            (Some(event), _) => events[event.index()] = column,
            (None, Some(span)) => spans[span.index()] = Some(column),
            (None, None) => {}
        }
    }
    (events, spans)
}
