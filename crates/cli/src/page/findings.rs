//! The report as the page's script reads it. `script/model.js` describes the shape.

use crate::report::{Case, Censor, Request, Section, Statement, Summary, Tone};
use serde_json::{Value, json};

pub(super) fn of(summary: &Summary<'_>, limit: usize, censor: &mut Censor) -> Value {
    let mut sections = Vec::new();
    for section in Section::ALL {
        let entries = summary.entries(section).into_iter().map(|entry| {
            let cases = summary.cases(entry).take(limit.max(1));
            json!({
                "title": entry.to_string(),
                "times": entry.times(),
                "size": entry.size(),
                "cases": Value::from_iter(cases.map(|found| case(&censor.case(found)))),
            })
        });
        sections.push(json!({
            "noun": section.noun(),
            "heading": summary.heading(section),
            "fails": summary.fails_on(section),
            "advice": summary.advice().filter(|_| section == Section::Findings),
            "entries": Value::from_iter(entries),
        }));
    }
    let lists = summary.lists().into_iter().map(|list| {
        let list = censor.list(list, summary.report);
        json!({ "heading": list.heading, "lines": list.lines })
    });
    json!({
        "headline": summary.headline(),
        "tone": match summary.tone() {
            Tone::Good => "good",
            Tone::Doubtful => "doubtful",
            Tone::Bad => "bad",
        },
        "commandFailure": summary.failure_of_command(),
        "sections": sections,
        "lists": Value::from_iter(lists),
    })
}

fn case(case: &Case<'_>) -> Value {
    let request = |request: &Request<'_>| {
        json!({
            "role": request.role,
            "route": request.route,
            "span": request.span.index(),
            "test": request.test,
            "place": request.place.as_ref().map(ToString::to_string),
        })
    };
    let statement = |statement: &Statement<'_>| {
        json!({
            "ofB": statement.is_of_b,
            "span": statement.span.index(),
            "brief": statement.brief,
            "sql": statement.sql,
            "place": statement.place.as_ref().map(ToString::to_string),
        })
    };
    json!({
        "evidence": case.evidence,
        "resource": case.resource,
        "what": case.what_happened,
        "grounds": case.grounds,
        "requests": Value::from_iter(case.requests.iter().map(request)),
        "statements": Value::from_iter(case.statements.iter().map(statement)),
        "fix": case.fix,
        "also": case.also,
        "outcomes": case.replayed.map(|replayed| &replayed.outcomes),
        "command": case.replayed.map(|replayed| &replayed.command),
    })
}
