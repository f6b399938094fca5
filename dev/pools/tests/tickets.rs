//! The example, and what its spans tell.

use causal_analysis::{CheckQuery, Evidence, Graph, Marker, Reader, Span, Verdict};
use causal_testkit::programs::{Jaeger, eventually};
use serde_json::Value;
use std::process::Command;

/// Its output, its spans, and their graph.
fn run() -> (String, String, Graph) {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("spans.jsonl");
    let ran = Command::new(env!("CARGO_BIN_EXE_tickets")).arg(&file).output().unwrap();
    assert!(ran.status.success(), "{}", String::from_utf8_lossy(&ran.stderr));
    let (spans, mut reader) = (std::fs::read_to_string(file).unwrap(), Reader::new());
    reader.read("spans", spans.as_bytes()).unwrap();
    (String::from_utf8(ran.stdout).unwrap(), spans, reader.finish().unwrap())
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_two_bugs_are_proved_and_the_database_orders_the_replicas() {
    let (output, _, graph) = run();
    assert!(
        output.contains("left 99 seats, and 98") && output.contains("made 2 accounts, and 1"),
        "{output}"
    );
    let report = graph.check(&CheckQuery::default()).unwrap();
    let mut found: Vec<_> =
        report.findings.iter().map(|it| (it.to_string(), it.example().evidence)).collect();
    found.sort();
    assert_eq!(
        found,
        [
            ("duplicate: tickets POST /accounts/{email}, on accounts".into(), Evidence::Proved),
            ("lost-update: tickets POST /shows/{id}/tickets, on shows".into(), Evidence::Proved),
        ]
    );
    assert!(report.possible.is_empty() && report.blind_spots.is_empty(), "{report:?}");

    let requests =
        |path| graph.spans().filter(move |span| span.attribute("url.path") == Some(path));
    let first = requests("/shows/1/tickets").next().unwrap();
    let on_other = |span: &Span<'_>| span.node() != first.node();
    let last = requests("/fixed/accounts/ada@example.test").find(on_other).unwrap();
    let [first, last] = [first, last].map(|span| graph.find(&span.id()).unwrap());
    assert_eq!(graph.compare(first, last).verdict, Verdict::Before);

    // The database alone links the replicas, and so a write on one to a later read on the other.
    let why = graph.why(&causal_analysis::WhyQuery::default()).unwrap();
    let crosses_replicas = |request: Span<'_>| {
        why.explain(request).causes.iter().any(|cause| {
            cause.write().precedence == causal_analysis::Precedence::Cause
                && cause.write().span.summary().starts_with("UPDATE shows")
                && cause.origin.path().is_some()
                && cause.origin.node() != request.node()
        })
    };
    assert!(graph.spans().filter(|span| span.path().is_some()).any(crosses_replicas));

    let offsets = graph.skew();
    let replicas: Vec<_> = offsets.iter().filter(|it| it.node.starts_with("tickets")).collect();
    let apart = (replicas[0].offset_us.unwrap() - replicas[1].offset_us.unwrap()).abs();
    let doubt = replicas[0].uncertainty_us + replicas[1].uncertainty_us;
    assert!((apart - 300_000).abs() <= doubt && doubt < 100_000, "{offsets:?}");
}

#[test]
#[ignore = "needs PostgreSQL, and Jaeger, which scripts/jaeger builds with Go"]
fn their_markers_are_in_jaeger_beside_the_statements() {
    let ((_, spans, graph), jaeger) = (run(), Jaeger::start());
    let report = graph.check(&CheckQuery::default()).unwrap();
    let markers = graph.markers(&report, &[]);
    let client = ureq::Agent::config_builder().proxy(None).build().new_agent();
    for line in spans.lines().map(String::from).chain(Marker::requests(&markers).map(|it| it.0)) {
        let request = client.post(format!("{}/v1/traces", jaeger.otlp));
        request.content_type("application/json").send(line).unwrap();
    }
    for group in &report.findings {
        let (finding, name) = (group.example(), group.kind.to_string().replace('-', " "));
        for (own, other) in [(finding.a, finding.b), (finding.b, finding.a)] {
            let spans: Vec<Value> = eventually("the marker", || {
                let url = format!("{}/api/traces/{}?raw=true", jaeger.query, own.trace_id());
                let trace = client.get(url).call().ok()?.body_mut().read_to_string().ok()?;
                let trace: Value = serde_json::from_str(&trace).ok()?;
                let spans = trace["data"][0]["spans"].as_array()?.clone();
                let is_marker = |span: &Value| {
                    span["operationName"].as_str().unwrap().starts_with(&name)
                        && span["references"][1]["spanID"] == other.id()
                };
                spans.iter().any(is_marker).then_some(spans)
            });
            assert!(spans.iter().any(|span| span["operationName"] == "SELECT"));
        }
    }
    assert_eq!(report.findings.len(), 2);
}
