//! A check as JSON Lines.

use crate::output::{Out, span_json};
use causal_analysis::{FindingGroup, Prediction};
use causal_cli::report::{
    Case, Entry, Place, Section, Statement, Subject, Summary, unmeasured_hops,
};
use serde_json::{Value, json};
use std::io;

pub(super) fn print(out: &mut Out, summary: &Summary<'_>) -> io::Result<()> {
    let report = summary.report;
    let groups = |section| {
        let entries = summary.entries(section).into_iter();
        entries.filter(|entry| matches!(entry.subject, Subject::Group(_)))
    };
    let total = |section| groups(section).map(|entry| entry.size()).sum::<usize>();
    let observed =
        [Section::Findings, Section::Accepted, Section::Possible].into_iter().flat_map(groups);
    let predicted =
        [Section::Predicted, Section::Accepted].map(|section| summary.entries(section)).concat();
    let predicted =
        predicted.into_iter().filter(|entry| matches!(entry.subject, Subject::Prediction(_)));
    for entry in observed.chain(predicted) {
        match entry.subject {
            Subject::Group(group) => rows(out, summary, entry.section.noun(), group)?,
            Subject::Prediction(found) => out.line(prediction(summary, entry, found))?,
        }
    }
    for clock in &report.clocks {
        out.line(json!({ "kind": "clock", "node": clock.node, "offset_us": clock.offset_us, "uncertainty_us": clock.uncertainty_us }))?;
    }
    for hop in unmeasured_hops(report) {
        out.line(json!({ "kind": "clock", "node": hop.received.node(), "behind": hop.sent.node(), "at_least_us": hop.behind_us }))?;
    }
    for spot in report.unseen() {
        out.line(json!({ "kind": "unseen", "text": spot.to_string() }))?;
    }
    if let Some(coverage) = &report.coverage {
        for route in &coverage.replayed {
            out.line(json!({ "kind": "replayed", "route": route }))?;
        }
        for (route, reason) in &coverage.not_replayed {
            out.line(json!({ "kind": "not-replayed", "route": route, "reason": reason }))?;
        }
    }
    out.line(json!({
        "kind": "total",
        "findings": total(Section::Findings),
        "accepted": total(Section::Accepted),
        "possible": total(Section::Possible),
        "predicted": summary.entries(Section::Predicted).len(),
        "requests": report.requests,
        "writes": report.writes,
        "statements": report.statements,
        "pairs": report.coverage.as_ref().map_or(0, |coverage| coverage.pairs),
        "orders": report.coverage.as_ref().map_or(0, |coverage| coverage.orders),
    }))
}

fn rows<'g>(
    out: &mut Out,
    summary: &Summary<'g>,
    kind: &str,
    group: &FindingGroup<'g>,
) -> io::Result<()> {
    let title = group.to_string();
    group.findings().try_for_each(|finding| {
        let case = summary.case(&finding);
        let mut row = json!({
            "kind": kind,
            "finding": finding.kind.to_string(),
            "group": title,
            "resource": finding.resource,
            "evidence": finding.evidence.to_string(),
            "a": span_json(finding.a),
            "b": span_json(finding.b),
            "read": finding.read.map(span_json),
            "overlap_us": finding.overlap_us,
            "uncertainty_us": finding.uncertainty_us,
            "text": format!("{} {}", finding.what_happened(), finding.grounds()),
        });
        if let Some(table) = finding.table {
            row["table"] = table.into();
            row["statements"] = case.statements.iter().map(statement).collect();
            row["fix"] = finding.fix().into();
        }
        if let Some(replayed) = finding.replayed {
            row["test"] = json!(replayed.test);
            row["outcomes"] = json!(replayed.outcomes);
            row["also"] = json!(replayed.also);
            row["command"] = json!(replayed.command);
        }
        out.line(with_origin(row, &case))
    })
}

fn statement(statement: &Statement<'_>) -> Value {
    let of = if statement.is_of_b { "b" } else { "a" };
    let row = json!({ "of": of, "sql": statement.sql, "span": span_json(statement.span) });
    with_place(row, statement.place.as_ref())
}

fn prediction<'g>(summary: &Summary<'g>, entry: Entry<'g>, prediction: &Prediction<'g>) -> Value {
    let case = summary.example(entry);
    let row = json!({
        "kind": if entry.section == Section::Accepted { "accepted-prediction" } else { "predicted" },
        "finding": prediction.kind.to_string(),
        "group": prediction.to_string(),
        "table": prediction.table,
        "a": span_json(prediction.span),
        "also": prediction.titles().skip(1).collect::<Value>(),
        "times": prediction.times,
        "statements": case.statements.iter().map(statement).collect::<Value>(),
        "text": prediction.text,
        "fix": prediction.fix,
    });
    with_origin(row, &case)
}

fn with_origin(mut row: Value, case: &Case<'_>) -> Value {
    if let Some(&test) = case.tests().first() {
        row["test"] = test.into();
    }
    with_place(row, case.place())
}

fn with_place(mut row: Value, place: Option<&Place>) -> Value {
    if let Some(Place { file, line }) = place {
        row["file"] = json!(file);
        row["line"] = json!(line);
    }
    row
}
