//! Logs of several hosts, with no OpenTelemetry.

use crate::support::{Lines, Node, get};
use axum::Router;
use std::time::{Duration, SystemTime};
use tower_causal::{Clock, LogFormat};

/// The server's wall clock is an hour behind. Returns its log and then the caller's.
async fn exchange(json: bool) -> String {
    let node = |clock: Clock| {
        let (log, subscriber) = (Lines::default(), tracing_subscriber::fmt());
        let (subscriber, ours) = (
            subscriber.with_env_filter("it=info,tower_causal=info").with_writer(log.writer()),
            clock.clone(),
        );
        let dispatch = if json {
            subscriber
                .json()
                .map_event_format(|format| LogFormat::json(ours, format))
                .finish()
                .into()
        } else {
            subscriber.map_event_format(|format| LogFormat::text(ours, format)).finish().into()
        };
        (Node { clock, dispatch, ..Node::new("") }, log)
    };
    let (caller, caller_log) = node(Clock::new("a \"caller\""));
    let (server, server_log) = node(
        Clock::builder("支付").wall_clock(|| SystemTime::now() - Duration::from_secs(3600)).build(),
    );

    let (url, _entered) = (
        server.serve(Router::new().fallback(async || tracing::info!(n = 2, "step"))),
        caller.enter(),
    );
    tracing::info!(n = 1, "step");
    get(&caller.client(), url).await;
    tracing::info!(n = 3, "step");
    server_log.text() + &caller_log.text()
}

#[tokio::test]
async fn text_lines_sort_into_causal_order() {
    let text = exchange(false).await;
    let mut lines: Vec<&str> = text.lines().collect();
    lines.sort_unstable();
    assert_eq!(lines.iter().map(|line| line.chars().last().unwrap()).collect::<String>(), "123");
    let words: Vec<&str> = lines[1].split(' ').collect();
    assert_eq!((words[0].len(), words[1]), (13, "0000000000000004"));
    assert!(words[2].starts_with("支付-") && words[2].ends_with(":2"));
}

#[tokio::test]
async fn json_lines_are_valid_and_the_analysis_orders_them() {
    let text = exchange(true).await;
    let first: serde_json::Value = serde_json::from_str(text.lines().next().unwrap()).unwrap();
    assert_eq!(
        [&first["causal.counter"], &first["causal.lamport"], &first["fields"]["n"]],
        [2, 4, 2]
    );
    assert!(
        first["causal.time"].is_u64()
            && first["causal.node"].as_str().unwrap().starts_with("支付-")
    );

    let mut reader = causal_analysis::Reader::new();
    reader.read("log", text.as_bytes()).unwrap();
    let graph = reader.finish().unwrap();
    let rows = graph.order(causal_analysis::Order::Hybrid);
    let lines: Vec<_> =
        rows.iter().map(|row| (row.event.unwrap().text(), row.reversed.is_some())).collect();
    assert_eq!(
        lines,
        [("INFO step n=1", false), ("INFO step n=2", true), ("INFO step n=3", false)]
    );
    assert_eq!(
        graph.compare(rows[1].event.unwrap(), rows[2].event.unwrap()).verdict,
        causal_analysis::Verdict::Before
    );
}

#[test]
fn a_json_line_names_the_trace_and_the_span_that_it_is_in() {
    use tracing_subscriber::prelude::*;
    let (node, log) = (Node::new("node"), Lines::default());
    let lines = tracing_subscriber::fmt::layer().json().with_writer(log.writer());
    let lines = lines.map_event_format(|format| LogFormat::json(node.clock.clone(), format));
    let bridge = tracing_opentelemetry::layer().with_tracer(node.tracer.clone());
    tracing::subscriber::with_default(
        tracing_subscriber::registry().with(lines).with(bridge),
        || {
            tracing::info_span!("pay").in_scope(|| {
                tracing::error!("inside");
                tracing::error!(parent: None, "of no span");
            });
            tracing::error!("outside");
        },
    );

    let ids = |line: &str| {
        let line: serde_json::Value = serde_json::from_str(line).unwrap();
        ["trace_id", "span_id"].map(|key| line[key].as_str().unwrap_or_default().to_owned())
    };
    let span = node.span("pay").0.span_context;
    let inside = [span.trace_id().to_string(), span.span_id().to_string()];
    let found = Vec::from_iter(log.text().lines().map(ids));
    assert_eq!(found, [inside, Default::default(), Default::default()]);
}
