use crate::support::{otlp, read, span, stamps, verdict, with};
use causal_analysis::RaceQuery;
use serde_json::{Value, json};

fn assert_reported(first: Value, second: Value, message: &str) {
    let graph = read(otlp(&[span(1, 0, (1, 2), first), span(2, 0, (1, 2), second)]));
    assert_eq!(graph.warnings()[0], format!("stamps contradict each other: {message}"));
    assert_eq!(verdict(&graph, "1", "2"), "unknown");
    let report = &graph.races(&RaceQuery::default()).unwrap()[0];
    assert_eq!((report.races, report.unknown), (0, 1));
}

fn a() -> Value {
    stamps("a", (1, json!({ "a": 1 })), (2, json!({ "a": 2 })))
}

#[test]
fn two_events_that_have_seen_each_other() {
    let first = stamps("a", (5, json!({ "a": 1, "b": 2 })), (6, json!({ "a": 2, "b": 2 })));
    let second = stamps("b", (5, json!({ "b": 1, "a": 2 })), (6, json!({ "b": 2, "a": 2 })));
    assert_reported(first, second, "a:1 has seen b:2, which is no earlier");
}

#[test]
fn a_receipt_of_itself() {
    let second = with(
        stamps("b", (1, json!({ "b": 1 })), (2, json!({ "b": 2 }))),
        json!({ "causal.start.from": "b:1" }),
    );
    assert_reported(a(), second, "b:1 has seen b:1, which is no earlier");
}

#[test]
fn one_counter_used_twice() {
    assert_reported(
        a(),
        stamps("a", (7, json!({ "a": 2 })), (8, json!({ "a": 3 }))),
        "a:2 has two different stamps",
    );
}

#[test]
fn time_that_runs_backwards() {
    let second = stamps("a", (1, json!({ "a": 3 })), (9, json!({ "a": 4 })));
    assert_reported(a(), second, "time runs backwards from a:2 to a:3");
}

#[test]
fn a_span_that_ends_before_it_starts() {
    let second = stamps("b", (2, json!({ "b": 2 })), (1, json!({ "b": 1 })));
    assert_reported(a(), second, "a span starts at b:2 and ends at b:1");
}

#[test]
fn a_vector_that_forgets() {
    let second = stamps("b", (3, json!({ "b": 1, "a": 2 })), (4, json!({ "b": 2 })));
    assert_reported(a(), second, "the vector of b:2 lacks an event that came before it");
}

#[test]
fn a_vector_that_knows_too_much() {
    let second = stamps("b", (3, json!({ "b": 1, "a": 2 })), (4, json!({ "b": 2, "a": 2 })));
    let second = with(second, json!({ "causal.start.receipts": 0, "causal.end.receipts": 0 }));
    assert_reported(a(), second, "the vector of b:1 names a:2, but no message brought that");
}

#[test]
fn spans_that_are_each_others_parents() {
    let graph = read(otlp(&[span(1, 2, (1, 2), json!({})), span(2, 1, (1, 2), json!({}))]));
    assert_eq!(
        graph.warnings(),
        ["span 0000000000000002 is its own ancestor; its parent link is ignored"]
    );
    assert_eq!(graph.order(causal_analysis::Order::Lamport).len(), 2);
}
