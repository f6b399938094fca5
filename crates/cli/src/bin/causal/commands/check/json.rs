//! A check as JSON Lines.

use super::{Outcome, total};
use crate::output::{Out, span_json};
use causal_analysis::{FindingGroup, Prediction, Step};
use serde_json::{Value, json};
use std::io;

pub(super) fn print(
    out: &mut Out,
    Outcome { report, new, accepted, predicted, accepted_predictions, possible, .. }: &Outcome<
        '_,
        '_,
    >,
) -> io::Result<()> {
    new.iter().try_for_each(|group| rows(out, "finding", group))?;
    accepted.iter().try_for_each(|group| rows(out, "accepted", group))?;
    possible.iter().try_for_each(|group| rows(out, "possible", group))?;
    predicted.iter().try_for_each(|it| prediction(out, "predicted", it))?;
    accepted_predictions.iter().try_for_each(|it| prediction(out, "accepted-prediction", it))?;
    for clock in &report.clocks {
        out.line(json!({ "kind": "clock", "node": clock.node, "offset_us": clock.offset_us, "uncertainty_us": clock.uncertainty_us }))?;
    }
    for hop in super::screen::unmeasured_hops(report) {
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
        "findings": total(new.iter().copied()),
        "accepted": total(accepted.iter().copied()),
        "possible": total(possible.iter().copied()),
        "predicted": predicted.len(),
        "requests": report.requests,
        "writes": report.writes,
        "statements": report.statements,
        "pairs": report.coverage.as_ref().map_or(0, |coverage| coverage.pairs),
        "orders": report.coverage.as_ref().map_or(0, |coverage| coverage.orders),
    }))
}

fn rows(out: &mut Out, kind: &str, group: &FindingGroup<'_>) -> io::Result<()> {
    let title = group.to_string();
    group.findings().try_for_each(|finding| {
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
            row["statements"] = finding.steps().iter().map(step).collect();
            row["fix"] = finding.fix().into();
        }
        if let Some(replayed) = finding.replayed {
            row["test"] = json!(replayed.test);
            row["outcomes"] = json!(replayed.outcomes);
            row["also"] = json!(replayed.also);
            row["command"] = json!(replayed.command);
        }
        out.line(row)
    })
}

fn step(step: &Step<'_>) -> Value {
    let of = if step.is_of_b { "b" } else { "a" };
    json!({ "of": of, "sql": step.sql, "span": span_json(step.span) })
}

fn prediction(out: &mut Out, kind: &str, prediction: &Prediction<'_>) -> io::Result<()> {
    out.line(json!({
        "kind": kind,
        "finding": prediction.kind.to_string(),
        "group": prediction.to_string(),
        "table": prediction.table,
        "a": span_json(prediction.span),
        "also": prediction.titles().skip(1).collect::<Value>(),
        "times": prediction.times,
        "statements": prediction.steps.iter().map(step).collect::<Value>(),
        "text": prediction.text,
        "fix": prediction.fix,
    }))
}
