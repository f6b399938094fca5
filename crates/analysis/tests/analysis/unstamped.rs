//! Spans without stamps, broken traces, and the choice of what races.

use crate::support::{otlp, read, span, stamps, try_read, verdict, with};
use causal_analysis::{Graph, Order, RaceQuery, Reader};
use serde_json::{Value, json};

fn local(start: u64, end: u64) -> Value {
    stamps("a", (start, json!({ "a": start })), (end, json!({ "a": end })))
}

fn counts(graph: &Graph, query: &RaceQuery) -> Vec<(String, u64, u64)> {
    graph
        .races(query)
        .unwrap()
        .iter()
        .map(|report| (report.key.join(" "), report.races, report.unknown))
        .collect()
}

#[test]
fn parent_links_place_only_what_is_certain() {
    // 1 and then 2 have stamps. 3 and 4 are children of 2, and 5 of 3, with clocks far behind.
    let none = || json!({});
    let graph = read(otlp(&[
        span(1, 0, (100, 110), local(1, 2)),
        span(2, 0, (120, 190), local(3, 4)),
        span(3, 2, (50, 60), none()),
        span(4, 2, (170, 180), none()),
        span(5, 3, (10, 20), none()),
    ]));
    let rows = graph.order(Order::Lamport);
    let order: Vec<_> =
        rows.iter().map(|row| (row.span.unwrap().name(), row.reversed.map(|(_, by)| by))).collect();
    let expected = [
        ("s1", None),
        ("s1", None),
        ("s2", None),
        ("s3", Some(70)),
        ("s5", Some(110)),
        ("s4", None),
        ("s2", None),
    ];
    assert_eq!(order, expected);
    assert_eq!(
        [("1", "5"), ("5", "1"), ("3", "4"), ("2", "3")].map(|(a, b)| verdict(&graph, a, b)),
        ["before", "after", "unknown", "unknown"]
    );
    // Of ten pairs, four are ordered and four are ancestors.
    assert_eq!(counts(&graph, &RaceQuery::default()), [("service0 /x".to_owned(), 0, 2)]);
}

#[test]
fn what_might_be_an_ancestor_is_no_race() {
    let race = |parent_of_first, parent_of_second| {
        let graph = read(otlp(&[
            span(1, parent_of_first, (1, 9), local(1, 4)),
            span(2, parent_of_second, (2, 3), local(2, 3)),
        ]));
        let (_, races, unknown) = counts(&graph, &RaceQuery::default()).remove(0);
        (races, unknown)
    };
    assert_eq!(
        [race(0, 0), race(0, 1), race(0, 77), race(77, 77)],
        [(1, 0), (0, 0), (0, 1), (1, 0)]
    );
}

#[test]
fn the_key_and_the_writes_can_be_chosen() {
    let input = otlp(&[
        span(1, 0, (1, 9), with(local(1, 9), json!({ "row": 7, "op": "select" }))),
        span(2, 0, (1, 9), with(local(2, 8), json!({ "row": 7, "op": "update" }))),
        span(3, 0, (1, 9), with(local(3, 7), json!({ "row": 7, "op": "select" }))),
        span(4, 0, (1, 9), with(local(4, 6), json!({ "row": 8, "op": "update" }))),
    ]);
    let query = RaceQuery::default().key("row").write("op", Some("UPDATE"));
    let graph =
        try_read(query.attributes().fold(Reader::new(), Reader::keep_attribute), input).unwrap();
    assert_eq!(counts(&graph, &query), [("7".to_owned(), 2, 0), ("8".to_owned(), 0, 0)]);
    assert_eq!(counts(&graph, &RaceQuery::default()), [("service0 /x".to_owned(), 6, 0)]);
    let limited = &graph.races(&RaceQuery::default().limit(4)).unwrap()[0];
    assert_eq!((limited.races, limited.race_pairs.len()), (6, 4));
}

#[test]
fn skew_is_measured_from_calls_with_outliers_left_out() {
    // Service 0 calls each other one, which starts in the middle of the call and streams past its end.
    let input: String = (1..)
        .zip([300_i64, -300, 5_000_000])
        .flat_map(|(service, offset)| {
            let (sent, mut call) = (1_000_000, span(service, 0, (1_000_000, 1_001_200), json!({})));
            call["kind"] = 3.into();
            let start = (sent + 600 + offset) as u64;
            let served = span(service + 10, service, (start, start + 1000), json!({}));
            [otlp(&[call]), causal_testkit::fleet::line(service as usize, &[served.to_string()])]
        })
        .collect();
    let graph = read(input);
    let offsets: Vec<_> =
        graph.skew().iter().map(|o| (o.node, o.offset_us.unwrap(), o.outlier)).collect();
    let expected = [
        ("service0", 0, false),
        ("service1", 300, false),
        ("service2", -300, false),
        ("service3", 5_000_000, true),
    ];
    assert_eq!(offsets, expected);
}

#[test]
fn names_that_find_nothing_say_why() {
    let mut other_trace = span(1, 0, (1, 2), json!({}));
    other_trace["traceId"] = "2".into();
    let graph = read(otlp(&[span(1, 0, (1, 2), local(1, 2)), other_trace]));
    let error = |name| graph.find(name).unwrap_err().to_string();
    assert_eq!(error("f"), "the input has no span 000000000000000f");
    assert_eq!(error("b:1"), "the input has no node `b`");
    assert_eq!(error("cart"), "`cart` is neither a span id nor `node:counter`");
    assert!(error("1").starts_with("several traces have a span"));
    assert_eq!(
        [verdict(&graph, "1/1", "a:2"), verdict(&graph, "a:1", "a:999")],
        ["overlapping", "unknown"]
    );
}

fn alone(node: &str) -> Value {
    stamps(node, (1, json!({ node: 1 })), (2, json!({ node: 2 })))
}

#[test]
fn a_span_that_refused_a_stamp_is_neither_concurrent_nor_racing() {
    let refusing = with(alone("b"), json!({ "causal.rejected": "unsigned" }));
    let graph = read(otlp(&[
        span(1, 0, (1, 2), alone("a")),
        span(2, 0, (3, 4), refusing),
        span(3, 0, (3, 4), alone("c")),
    ]));
    assert_eq!([verdict(&graph, "1", "2"), verdict(&graph, "1", "3")], ["unknown", "concurrent"]);
    assert_eq!(counts(&graph, &RaceQuery::default()), [("service0 /x".to_owned(), 1, 2)]);
}

#[test]
fn a_span_that_was_moved_or_renamed_does_not_race_with_itself() {
    let mut changed = span(1, 0, (7, 8), alone("a"));
    changed["name"] = "renamed".into();
    let graph = read(otlp(&[span(1, 0, (1, 2), alone("a")), changed]));
    assert_eq!((graph.spans().len(), graph.warnings().len()), (1, 0));
}

#[test]
fn without_a_service_name_the_node_tells_the_service() {
    let input = otlp(&[
        span(1, 0, (1, 2), alone("cart-00000000")),
        span(2, 0, (1, 2), alone("stock-00000000")),
    ]);
    let graph = read(input.replace("service.name", "other"));
    assert_eq!(
        counts(&graph, &RaceQuery::default()),
        [("cart /x".to_owned(), 0, 0), ("stock /x".to_owned(), 0, 0)]
    );
    let error = graph.races(&RaceQuery::default().key("row")).unwrap_err();
    assert_eq!(error.to_string(), "the query needs `Reader::keep_attribute` for `row`");
}

#[test]
fn a_long_trace_of_orphans_is_limited_only_when_it_has_races() {
    let mut spans: Vec<_> =
        (1..=10_001).map(|n| span(n, 1 << 40 | n, (1, 2), local(2 * n, 2 * n + 1))).collect();
    assert_eq!(
        counts(&read(otlp(&spans)), &RaceQuery::default()),
        [("service0 /x".to_owned(), 0, 0)]
    );
    spans.push(span(1 << 30, 0, (1, 2), alone("b")));
    assert!(
        read(otlp(&spans))
            .races(&RaceQuery::default())
            .unwrap_err()
            .to_string()
            .contains("more than 10000 spans on one key")
    );
}
