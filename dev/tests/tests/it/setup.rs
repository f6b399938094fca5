//! `init` and `Setup`, each time in a process of its own.

use crate::support::{Node, in_own_process};
use axum::Router;
use causal_testkit::programs::free_ports;
use opentelemetry::trace::TraceContextExt;
use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use tower_causal::Setup;
use tracing_opentelemetry::OpenTelemetrySpanExt;
use tracing_subscriber::prelude::*;

pub fn work_and_stop(setup: Setup) {
    // The guard is dropped inside a runtime that has no other thread to flush on.
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(async {
        let _telemetry = setup.init().unwrap();
        tracing::info_span!("work").in_scope(|| tracing::info!("working"));
    });
}

#[test]
fn spans_are_appended_to_a_file_when_the_guard_drops() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("spans.jsonl");
    std::fs::write(&path, "half a line").unwrap();
    let variables = [
        ("CAUSAL_SPANS_FILE", path.to_str().unwrap()),
        ("OTEL_SERVICE_NAME", "renamed"),
        ("RUST_LOG", "error"),
    ];
    assert_eq!(in_own_process(&variables, || work_and_stop(Setup::new("cart"))), "");

    let text = std::fs::read_to_string(path).unwrap();
    let mut reader = causal_analysis::Reader::new();
    reader.read("spans", text.strip_prefix("half a line\n").unwrap().as_bytes()).unwrap();
    let graph = reader.finish().unwrap();
    let spans: Vec<_> =
        graph.spans().map(|span| (span.name(), span.service(), &span.node()[..8])).collect();
    assert_eq!(spans, [("work", "renamed", "renamed-")]);
}

#[test]
fn without_unsampled_spans_a_request_has_one_only_if_its_trace_is_sampled() {
    use futures_util::FutureExt;
    use tower::{Layer, ServiceExt};

    let variables = [
        ("OTEL_TRACES_SAMPLER", "traceidratio"),
        ("OTEL_TRACES_SAMPLER_ARG", "0.5"),
        ("OTEL_TRACES_EXPORTER", "none"),
    ];
    in_own_process(&variables, || {
        let telemetry = Setup::new("cart").init().unwrap();
        let layer = tower_causal::ServerLayer::new(telemetry.clock()).unsampled_spans(false);
        let handler = tower::service_fn(async |_| {
            let ids = opentelemetry::Context::current().span().span_context().clone();
            // The ratio is of the id's last 64 bits.
            assert_eq!(ids.is_sampled(), ids.trace_id().to_bytes()[8] < 0x80);
            assert_eq!(ids.is_sampled(), !tracing::Span::current().is_none());
            http::Response::builder().body(ids.is_sampled())
        });
        let serve = |_: &i32| {
            layer
                .layer(handler)
                .oneshot(http::Request::new(()))
                .now_or_never()
                .unwrap()
                .unwrap()
                .into_body()
        };
        assert!((1..60).contains(&(0..60).filter(serve).count()));
    });
}

#[test]
fn the_export_is_not_traced_itself() {
    let requests = Arc::new(Mutex::new(Vec::new()));
    let log = requests.clone();
    let collect = async move |headers: http::HeaderMap, body: String| {
        log.lock().unwrap().push((headers, body))
    };
    let url = Node::new("collector")
        .serve_as_is(Router::new().route("/v1/traces", axum::routing::post(collect)));
    let variables = [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &*url),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"),
        ("RUST_LOG", "trace"),
        ("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "1"),
    ];
    in_own_process(&variables, || work_and_stop(Setup::new("cart")));

    let [(headers, body)] = &requests.lock().unwrap()[..] else { panic!("not one request") };
    assert!(!headers.contains_key("causal-clock") && !headers.contains_key("traceparent"));
    assert_eq!((body.matches("\"spanId\"").count(), body.matches("causal.node").count()), (1, 1));
}

#[test]
fn a_collector_that_is_down_costs_only_a_warning() {
    let url = format!("http://127.0.0.1:{}", free_ports::<1>()[0]);
    let stderr = in_own_process(&[("OTEL_EXPORTER_OTLP_ENDPOINT", &url)], || {
        work_and_stop(Setup::new("cart").json_logs(true))
    });
    assert!(stderr.contains("\"working\"") && stderr.contains("xport"), "{stderr}");
    assert!(stderr.lines().all(|line| line.starts_with("{\"causal.node\":\"cart-")), "{stderr}");
}

#[test]
fn a_disabled_sdk_exports_nothing_and_still_stamps_logs() {
    let dir = tempfile::tempdir().unwrap();
    let path = dir.path().join("spans.jsonl");
    let variables = [("CAUSAL_SPANS_FILE", path.to_str().unwrap()), ("OTEL_SDK_DISABLED", "true")];
    let stderr = in_own_process(&variables, || work_and_stop(Setup::new("cart")));
    assert!(stderr.lines().count() == 1 && stderr.contains(" cart-") && !path.exists(), "{stderr}");
}

#[test]
fn a_bad_variable_gets_one_warning_with_its_name_and_stops_nothing() {
    let url = Node::new("collector").serve_as_is(crate::support::ok());
    for (name, value) in [
        ("CAUSAL_ATTRIBUTES", "small"),
        ("CAUSAL_SPANS_FILE", "/"),
        ("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", "0"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "99999999999999"),
        ("OTEL_BSP_SCHEDULE_DELAY", "5s"),
        ("OTEL_EXPORTER_OTLP_COMPRESSION", "zstd"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "a=b,hunter2"),
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "soon"),
        ("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT", "me:hunter2@localhost:4318"),
        ("OTEL_EXPORTER_OTLP_TRACES_PROTOCOL", "thrift"),
        ("OTEL_PROPAGATORS", "tracecontext,xray"),
        ("OTEL_SDK_DISABLED", "yes"),
        ("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", "8"),
        ("OTEL_TRACES_EXPORTER", "zipkin"),
        ("OTEL_TRACES_SAMPLER", "xray"),
        ("RUST_LOG", "a=b=c"),
    ] {
        let variables =
            [("OTEL_EXPORTER_OTLP_ENDPOINT", &*url), ("RUST_LOG", "it=warn"), (name, value)];
        let stderr = in_own_process(&variables, || drop(tower_causal::init("cart").unwrap()));
        assert!(
            stderr.lines().count() == 1 && stderr.contains(&format!("`{name}`")),
            "{name}: {stderr}"
        );
        assert!(!stderr.contains("hunter2"));
    }
}

#[test]
fn names_are_taken_in_any_case() {
    let variables = [
        ("OTEL_TRACES_SAMPLER", "Always_Off"),
        ("OTEL_TRACES_EXPORTER", "NONE"),
        ("OTEL_PROPAGATORS", "B3"),
    ];
    let stderr = in_own_process(&variables, || {
        let _telemetry = tower_causal::init("cart").unwrap();
        assert!(!tracing::info_span!("work").context().span().is_recording());
    });
    assert_eq!(stderr, "");
}

#[test]
fn b3_is_read_in_both_forms_and_written_as_asked() {
    in_own_process(
        &[("OTEL_PROPAGATORS", "tracecontext,b3,b3multi"), ("OTEL_TRACES_EXPORTER", "none")],
        || {
            let _telemetry = tower_causal::init("cart").unwrap();
            let relay = |headers: &[(&str, &str)]| {
                let headers: HashMap<_, _> =
                    headers.iter().map(|(k, v)| (k.to_string(), v.to_string())).collect();
                let mut sent = HashMap::new();
                opentelemetry::global::get_text_map_propagator(|p| {
                    p.inject_context(&p.extract(&headers), &mut sent)
                });
                ["traceparent", "b3", "x-b3-sampled"]
                    .map(|name| sent.remove(name).unwrap_or_default())
            };
            let ids = "000000000000000064fe8b2a57d3eff7-e457b5a2e4d86bd1";
            assert_eq!(
                relay(&[("b3", "64fe8b2a57d3eff7-e457b5a2e4d86bd1-d-05e3ac9a4f6e3b90")]),
                [format!("00-{ids}-01"), format!("{ids}-1"), "1".into()]
            );
            let multiple =
                [("x-b3-traceid", &ids[..32]), ("x-b3-spanid", &ids[33..]), ("x-b3-sampled", "0")];
            assert_eq!(relay(&multiple), [format!("00-{ids}-00"), format!("{ids}-0"), "0".into()]);
            assert_eq!(relay(&[("b3", "+4fe8b2a57d3eff7-e457b5a2e4d86bd1")]), ["", "", ""]);
        },
    );
}

/// Runs `inside` in its own process, and returns its standard error and its spans' names.
pub fn with_spans_file(variables: &[(&str, &str)], inside: impl FnOnce()) -> (String, Vec<String>) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let stderr = in_own_process(
        &[variables, &[("CAUSAL_SPANS_FILE", file.path().to_str().unwrap())]].concat(),
        inside,
    );
    let mut reader = causal_analysis::Reader::new();
    reader.read("spans", file).unwrap();
    let mut names: Vec<String> =
        reader.finish().unwrap().spans().map(|span| span.name().to_owned()).collect();
    names.sort();
    (stderr, names)
}

#[test]
fn the_layer_leaves_the_services_logging_alone() {
    for shape in ["registry", "fmt"] {
        let (stderr, spans) = with_spans_file(&[("SHAPE", shape)], || {
            let _telemetry = if std::env::var("SHAPE").unwrap() == "fmt" {
                let (causal, telemetry) = Setup::new("cart").layer().unwrap();
                tracing_subscriber::fmt()
                    .without_time()
                    .with_writer(std::io::stderr)
                    .finish()
                    .with(causal)
                    .init();
                telemetry
            } else {
                let (causal, telemetry) = Setup::new("cart").layer().unwrap();
                let logs =
                    tracing_subscriber::fmt::layer().without_time().with_writer(std::io::stderr);
                tracing_subscriber::registry()
                    .with(causal)
                    .with(logs.with_filter(tracing::level_filters::LevelFilter::INFO))
                    .init();
                telemetry
            };
            tracing::info_span!("work", n = 1).in_scope(|| tracing::info!("working"));
            tracing::debug_span!("detail").in_scope(|| ());
        });
        assert_eq!(
            (&*stderr, spans),
            (" INFO work{n=1}: it::setup: working\n", vec!["work".to_owned()])
        );
    }
}

#[test]
fn init_hides_nothing() {
    let (stderr, spans) = with_spans_file(&[], || {
        use opentelemetry::trace::Tracer;
        let _telemetry = tower_causal::init("cart").unwrap();
        log::warn!("through log");
        opentelemetry::global::tracer("library").in_span("native", |_| ());
        tracing::info_span!(target: "opentelemetry_demo::cart", "unlucky").in_scope(|| ());
        tracing::info_span!(target: "hyper", "very unlucky").in_scope(|| ());
    });
    assert!(stderr.contains("through log"), "{stderr}");
    assert_eq!(spans, ["native", "unlucky", "very unlucky"]);
}

#[test]
fn spans_that_a_full_queue_drops_are_counted_even_with_logs_off() {
    let (stderr, spans) =
        with_spans_file(&[("OTEL_BSP_MAX_QUEUE_SIZE", "1"), ("RUST_LOG", "off")], || {
            let _telemetry = tower_causal::init("cart").unwrap();
            (0..2000).for_each(|_| drop(tracing::info_span!("work")));
        });
    let dropped = |line: &str| line.split(' ').nth(1).unwrap().parse::<usize>().unwrap();
    assert!(stderr.contains("`OTEL_BSP_MAX_QUEUE_SIZE`"), "{stderr}");
    assert_eq!(stderr.lines().map(dropped).sum::<usize>() + spans.len(), 2000);
}

#[test]
fn the_spans_file_is_written_while_the_service_runs() {
    let (_, spans) = with_spans_file(&[("OTEL_BSP_SCHEDULE_DELAY", "3600000")], || {
        std::mem::forget(tower_causal::init("cart").unwrap());
        drop(tracing::info_span!("work"));
        let written = || std::fs::read(std::env::var("CAUSAL_SPANS_FILE").unwrap()).unwrap().pop();
        causal_testkit::programs::eventually("the span", written);
    });
    assert_eq!(spans, ["work"]);
}

#[test]
fn spans_for_a_file_that_fails_go_to_no_default_collector() {
    let stderr = in_own_process(&[("CAUSAL_SPANS_FILE", "/"), ("RUST_LOG", "warn")], || {
        // No span is made, so nothing is sent even if this fails.
        let telemetry = tower_causal::init("cart").unwrap();
        assert!(format!("{telemetry:?}").contains("processors: []"), "{telemetry:?}");
    });
    assert!(stderr.contains("`CAUSAL_SPANS_FILE` gets no spans"), "{stderr}");
}

#[test]
fn the_spans_of_tests_are_in_the_file_with_no_flush() {
    let (stderr, spans) = with_spans_file(&[], || {
        tower_causal::for_tests("cart");
        drop(tracing::info_span!("work"));
        let written = std::fs::read_to_string(std::env::var("CAUSAL_SPANS_FILE").unwrap());
        assert!(written.unwrap().contains("work"));
    });
    assert_eq!((&*stderr, spans), ("", vec!["work".to_owned()]));
}

#[test]
fn tests_are_told_of_a_subscriber_in_the_way_even_if_it_hides_its_logs() {
    for scope in ["process", "thread"] {
        let stderr = in_own_process(&[("SCOPE", scope)], || {
            let subscriber = tracing_subscriber::fmt().with_writer(std::io::sink).finish();
            let _guard = match &*std::env::var("SCOPE").unwrap() {
                "process" => subscriber.try_init().err().map(|error| panic!("{error}")),
                _ => Some(subscriber.set_default()),
            };
            tower_causal::for_tests("cart");
            tower_causal::for_tests("cart");
        });
        let is_told = stderr.contains(scope) && stderr.contains("`Setup::layer`");
        assert!(is_told && stderr.lines().count() == 1, "{stderr}");
    }
}

#[test]
fn a_bad_setting_is_named() {
    in_own_process(&[("OTEL_TRACES_EXPORTER", "none")], || {
        let error = |setup: Setup| setup.init().unwrap_err().to_string();
        assert!(
            error(Setup::new("cart").configure_clock(|clock| clock.header_budget(1)))
                .contains("`header_budget`")
        );
        assert!(
            error(Setup::new("cart").spans_file(std::env::temp_dir()))
                .starts_with("cannot use the spans file")
        );
        let _telemetry = tower_causal::init("cart").unwrap();
        assert!(error(Setup::new("cart")).contains("has a subscriber already"));
    });
}
