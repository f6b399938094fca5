//! What may have kept a cause out of an answer, and what to do about it.

use super::touches::{Target, targets_of};
use super::{Why, resources};
use crate::store::{Kind, indices};
use crate::{Graph, Span};
use std::collections::BTreeSet;

/// How many receipts the input lacks, between events that it has.
pub(super) fn missing_spans(graph: &Graph) -> u64 {
    let later = indices(graph.events().len()).filter(|&event| graph.previous(event).is_some());
    later.map(|event| graph.missing_receipts(event)).fold(0, u64::saturating_add)
}

fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}

/// `spans` are those of the request. `if_shared` writes were left out as other callers'.
pub(super) fn notes(why: &Why<'_>, spans: &[Span<'_>], if_shared: usize) -> Vec<String> {
    let Why { graph, query, touches, .. } = why;
    let mut notes = Vec::new();
    let mut note = |number: usize, one: &str, many: &str, rest: &str| {
        notes.extend((number > 0).then(|| format!("{} {rest}", count(number, one, many))));
    };
    let among = |test: &dyn Fn(Span<'_>) -> bool| spans.iter().filter(|&&it| test(it)).count();
    let targets: Vec<Target<'_>> = spans.iter().flat_map(|&it| targets_of(it, query)).collect();
    let rows = || {
        targets.iter().filter_map(|it| if let Target::Rows(rows) = it { Some(rows) } else { None })
    };

    note(
        if_shared,
        "write to the same path was",
        "writes to the same path were",
        "left out, since a route with no id is taken to be each caller's own. If it is not, give it with --shared.",
    );
    note(
        among(&|span| {
            let is_served = span.data().kind == Kind::Server;
            is_served && query.selection.keys.is_empty() && resources::names_an_operation(span)
        }),
        "gRPC or GraphQL request has",
        "gRPC or GraphQL requests have",
        "a path that does not say what is accessed. Record that, and name it with --key and --write.",
    );
    note(
        among(&|span| span.data().statement.is_some() && graph.commands(span.key()).is_err()),
        "statement of this request is",
        "statements of this request are",
        "unreadable, so the writes to those rows were not looked for.",
    );
    note(
        rows().filter(|rows| !rows.are_named()).count(),
        "access of this request names",
        "accesses of this request name",
        "no rows by value, so the writes to them were not found. `causal postgres` records values and returned keys.",
    );
    for table in rows().map(|rows| rows.table()).collect::<BTreeSet<_>>() {
        note(
            touches.unnamed.get(table).copied().unwrap_or(0),
            &format!("write to {table} names"),
            &format!("writes to {table} name"),
            "no rows by value, and may have met this request's.",
        );
    }
    note(
        rows().next().map_or(0, |_| touches.unreadable),
        "statement that may write is",
        "statements that may write are",
        "unreadable, and may have met this request's rows.",
    );
    note(
        among(&|span| span.refused_a_stamp()),
        "span of this request",
        "spans of this request",
        "refused a stamp, so what came before is not proved. See `causal.rejected` for why.",
    );

    if why.missing_spans > 0 {
        notes.push(format!(
            "At least {} missing, and a write may be among them. Read every service, and keep writes with `Setup::keep_writes` or `causal proxy --keep-writes`.",
            count(why.missing_spans as usize, "span is", "spans are")
        ));
    }
    if spans.iter().all(|span| span.start().is_none()) {
        notes.push(
            "This request has no stamps of its own. Add `ServerLayer`, or `causal proxy`.".into(),
        );
    }
    if !query.selection.keys.is_empty() && !targets.iter().any(|it| matches!(it, Target::Keyed(_)))
    {
        notes.push("No span of this request has the attributes of --key.".into());
    } else if targets.is_empty() {
        notes.push("Nothing says what this request touched. Record its path or its SQL, or name the resource with --key.".into());
    }
    notes
}
