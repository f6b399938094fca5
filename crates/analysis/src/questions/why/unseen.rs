//! What may have kept a cause out of an answer, and what to do about it.

use super::touches::Touch;
use super::{Why, rows};
use crate::questions::activity::http::Part;
use crate::questions::activity::timeline::Interval;
use crate::spelling::count;
use crate::store::keys::RPC_SYSTEM;
use crate::store::{Kind, SpanIndex};
use crate::{Graph, Span};
use causal_clock::attributes::INCOMPLETE;
use std::collections::BTreeMap;

/// `spans` are those of the request. `if_shared` writes were left out as other callers'.
pub(super) fn notes(
    why: &Why<'_>,
    spans: &[SpanIndex],
    if_shared: usize,
    has_causes: bool,
) -> Vec<String> {
    let Why { graph, query, touches, .. } = why;
    let mut notes = Vec::from_iter(graph.said(INCOMPLETE).into_iter().map(str::to_owned));
    let (history, keys) = (&touches.history, &query.check.selection.keys);
    let mut note = |number: usize, one: &str, many: &str, rest: &str| {
        notes.extend((number > 0).then(|| format!("{} {rest}", count(number, one, many))));
    };
    let among =
        |test: &dyn Fn(Span<'_>) -> bool| spans.iter().filter(|&&it| test(graph.span(it))).count();
    let touched: Vec<Touch> = spans.iter().flat_map(|&span| touches.of(span)).collect();
    let ops = || touched.iter().filter_map(|&touch| touches.op(touch));
    let times =
        spans.iter().map(|&span| history.times(span)).reduce(Interval::joined).unwrap_or_default();
    let is_relayed = ops().any(|op| graph.statement(op.statement).relayed.is_some());

    note(
        if_shared,
        "write to the same path was",
        "writes to the same path were",
        "left out, since a route with no id is taken to be each caller's own. If it has an id, give its template with --route, and if callers share it, give it with --shared.",
    );
    note(
        among(&|span| {
            let is_grpc = span.data().kind == Kind::Server && span.attribute(RPC_SYSTEM).is_some();
            let is_graphql = touches
                .visits_of(span.key())
                .any(|at| touches.visits.all[at].place.part == Part::Unknown);
            keys.is_empty() && (is_grpc || is_graphql)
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
        ops().filter(|op| !rows::are_named(op)).count(),
        "access of this request names",
        "accesses of this request name",
        match is_relayed {
            true => {
                "no rows by value, as one side of a join does not, so the writes to them were not found."
            }
            false => {
                "no rows by value, so the writes to them were not found. `causal postgres` records values and returned keys."
            }
        },
    );
    for (table, id) in ops().map(|op| (op.table_name(), op.table)).collect::<BTreeMap<_, _>>() {
        note(
            touches
                .unnamed
                .get(&id)
                .map_or(0, |starts| starts.partition_point(|&it| it <= times.end)),
            &format!("write to {table} names"),
            &format!("writes to {table} name"),
            "no rows by value, and may have met this request's.",
        );
    }
    note(
        ops()
            .next()
            .map_or(0, |_| history.unreadable.iter().filter(|it| may_write(graph, it.0)).count()),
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

    if touches.unowned.touch(times) {
        notes.push("Statements that name no request ran meanwhile, and may be this one's. Prepared statements lose their comment, and each pool needs its own.".into());
    }
    if history.ops.is_empty() && history.unreadable.is_empty() && !has_causes && keys.is_empty() {
        notes.push("The input has no SQL, so a write by another path is not found. `causal postgres` records it.".into());
    }
    if why.missing_spans > 0 {
        notes.push(format!(
            "At least {} missing, and a write may be among them. Read every service, and keep writes with `Setup::keep_writes` or `causal proxy --keep-writes`.",
            count(why.missing_spans, "span is", "spans are")
        ));
    }
    if spans.iter().all(|&span| graph.span(span).start().is_none()) {
        notes.push(
            "This request has no stamps of its own. Add `ServerLayer`, or `causal proxy`.".into(),
        );
    }
    if !keys.is_empty() && !touched.iter().any(|it| matches!(it, Touch::Resource(_))) {
        notes.push("No span of this request has the attributes of --key.".into());
    } else if touched.is_empty() {
        notes.push("Nothing says what this request touched. Record its path or its SQL, or name the resource with --key.".into());
    }
    notes
}

fn may_write(graph: &Graph, unreadable: SpanIndex) -> bool {
    let text = graph.templates().text(graph.statement(unreadable).template);
    let first = text.split_whitespace().next().unwrap_or_default();
    let verbs = ["INSERT", "UPDATE", "DELETE", "MERGE", "WITH", "CALL", "TRUNCATE", "COPY"];
    verbs.iter().any(|verb| first.eq_ignore_ascii_case(verb))
}
