//! A library asks whether a log is enabled and then logs nothing, as sqlx does after each query.
//! tracing-subscriber's per-layer filters then drop the next span or event (tokio-rs/tracing#2519).

use crate::setup::with_spans_file;
use crate::support::{Node, in_own_process};
use futures_util::FutureExt;
use std::convert::Infallible;
use tower::{ServiceBuilder, ServiceExt};
use tower_causal::{ClientLayer, Clock, ServerLayer, Setup, SpanLayer};
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, dynamic_filter_fn};
use tracing_subscriber::{EnvFilter, Layer, prelude::*, registry};

const FILTER: &str = "info,it=debug";
const ROUNDS: usize = 5;

fn logs<S>() -> impl Layer<S>
where
    S: tracing::Subscriber + for<'a> registry::LookupSpan<'a>,
{
    tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_filter(EnvFilter::new(FILTER))
}

fn query() {
    assert_eq!(log::max_level(), log::LevelFilter::Trace);
    let _ = log::log_enabled!(target: "driver", log::Level::Debug);
    let _ = tracing::enabled!(target: "driver", Level::DEBUG);
}

/// Each round has three spans and a log line, each right after a query.
fn work(clock: Clock) {
    let _ = tracing_log::LogTracer::init();
    log::set_max_level(log::LevelFilter::Trace);
    let handler = |_: http::Request<()>| {
        query();
        tracing::error!("after the query");
        query();
        drop(tracing::info_span!("work"));
        std::future::ready(Ok::<_, Infallible>(http::Response::new(())))
    };
    let client = ServiceBuilder::new()
        .layer(ClientLayer::new(clock.clone()))
        .map_request(|request| (query(), request).1)
        .layer(ServerLayer::new(clock))
        .service_fn(handler);
    for _ in 0..ROUNDS {
        query();
        client.clone().oneshot(http::Request::new(())).now_or_never().unwrap().unwrap();
    }
}

#[track_caller]
fn assert_only_our_lines(stderr: &str, case: &str) {
    let counts = (stderr.lines().count(), stderr.matches("after the query").count());
    assert_eq!(counts, (ROUNDS, ROUNDS), "{case}: {stderr}");
}

#[test]
fn setup_loses_nothing() {
    for shape in ["layer first", "layer last", "init"] {
        for (disabled, spans_a_round) in [("false", 3), ("true", 0)] {
            let variables =
                [("SHAPE", shape), ("RUST_LOG", FILTER), ("OTEL_SDK_DISABLED", disabled)];
            let (stderr, spans) = with_spans_file(&variables, || {
                let telemetry = match &*std::env::var("SHAPE").unwrap() {
                    "layer first" => {
                        let (causal, telemetry) = Setup::new("app").layer().unwrap();
                        registry().with(causal).with(logs()).init();
                        telemetry
                    }
                    "layer last" => {
                        let (causal, telemetry) = Setup::new("app").layer().unwrap();
                        registry().with(logs()).with(causal).init();
                        telemetry
                    }
                    _ => tower_causal::init("app").unwrap(),
                };
                work(telemetry.clock());
                // An input with no span at all cannot be read.
                if std::env::var("OTEL_SDK_DISABLED").unwrap() == "true" {
                    let span = r#"{"resourceSpans":[]}"#;
                    std::fs::write(std::env::var("CAUSAL_SPANS_FILE").unwrap(), span).unwrap();
                }
            });
            assert_only_our_lines(&stderr, shape);
            assert_eq!(spans.len(), spans_a_round * ROUNDS, "{shape}");
        }
    }
}

#[test]
fn span_layer_loses_nothing() {
    for shape in ["bridge unfiltered", "bridge filtered", "both filtered"] {
        let stderr = in_own_process(&[("SHAPE", shape)], || {
            let node = Node::new("app");
            let ours = SpanLayer::new(node.clock.clone());
            let bridge = tracing_opentelemetry::layer().with_tracer(node.tracer.clone());
            let info = dynamic_filter_fn(|span, _| *span.level() <= Level::INFO);
            let layers = match &*std::env::var("SHAPE").unwrap() {
                "bridge unfiltered" => ours.and_then(bridge).boxed(),
                "bridge filtered" => ours.and_then(bridge.with_filter(LevelFilter::INFO)).boxed(),
                _ => ours.and_then(bridge).with_filter(info).boxed(),
            };
            registry().with(layers).with(logs()).init();
            work(node.clock.clone());
            let stamped = node.finished().into_iter().filter(|span| span.event("end").is_some());
            assert_eq!(stamped.count(), 3 * ROUNDS);
        });
        assert_only_our_lines(&stderr, shape);
    }
}
