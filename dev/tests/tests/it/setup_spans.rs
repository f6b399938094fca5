//! Which spans `Setup` and `for_tests` export, and as whose, each time in a process of its own.

use crate::support::{in_own_process, ok};
use axum::Router;
use causal_analysis::{Graph, Reader};
use causal_testkit::statements::spans_in;
use futures_util::FutureExt;
use http::Request;
use serde_json::Value;
use tower::{Layer, ServiceExt};
use tower_causal::{ClientLayer, Interval, ServerLayer, Setup, Verdict, for_tests};

/// The spans that `inside` leaves in the file, and their graph.
fn exported(variables: &[(&str, &str)], inside: impl FnOnce()) -> (Vec<Value>, Graph) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = [("CAUSAL_SPANS_FILE", file.path().to_str().unwrap())];
    assert_eq!(in_own_process(&[variables, &path].concat(), inside), "");
    let mut reader = Reader::new();
    reader.read("spans", file.reopen().unwrap()).unwrap();
    (spans_in(file.path()), reader.finish().unwrap())
}

fn send(app: &Router, request: http::request::Builder) -> Option<Interval> {
    let response = app.clone().oneshot(request.body(String::new()).unwrap()).now_or_never();
    response.unwrap().unwrap().extensions().get::<Interval>().cloned()
}

#[test]
fn a_write_is_kept_with_what_it_calls_whatever_the_ratio() {
    let never = [("OTEL_TRACES_SAMPLER", "traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0")];
    let (spans, _) = exported(&never, || {
        let telemetry = Setup::new("shop").keep_writes(true).init().unwrap();
        for unsampled_spans in [true, false] {
            let layer = ServerLayer::new(telemetry.clock()).unsampled_spans(unsampled_spans);
            let client = ClientLayer::new(telemetry.clock()).layer(ok().layer(layer.clone()));
            let handler = move || async move {
                tracing::info_span!("work").in_scope(|| ());
                client.oneshot(Request::new(String::new())).await.unwrap()
            };
            let app = Router::new().fallback(handler).layer(layer);
            send(&app, Request::get("/read"));
            send(&app, Request::put("/write"));
        }
    });
    let names = Vec::from_iter(spans.iter().map(|span| span["name"].as_str().unwrap()));
    assert_eq!(names, ["work", "GET", "GET", "PUT"].repeat(2));
}

#[test]
fn a_server_stays_in_its_callers_trace_behind_a_layer_that_reads_none() {
    let (trace, caller) = ("4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7");
    let (spans, _) = exported(&[], || {
        let telemetry = tower_causal::init("cart").unwrap();
        let span = |_: &Request<_>| tracing::info_span!("outer", otel.kind = "server");
        let app = Router::new()
            .fallback(async || tracing::info_span!("work").in_scope(|| ()))
            .layer(ServerLayer::new(telemetry.clock()).stamp_current_span(true))
            .layer(tower_http::trace::TraceLayer::new_for_http().make_span_with(span));
        send(&app, Request::get("/").header("traceparent", format!("00-{trace}-{caller}-01")));
    });
    assert!(spans.len() == 3 && spans.iter().all(|span| span["traceId"] == trace), "{spans:?}");
    let served = Vec::from_iter(spans.iter().filter(|span| span["kind"] == 2));
    assert!(
        matches!(served[..], [span] if span["parentSpanId"] == caller && span["url.path"] == "/")
    );
}

#[test]
fn the_services_of_one_test_process_have_clocks_of_their_own() {
    let (_, graph) = exported(&[], || {
        let request_to = |service: &'static str| {
            let work = move || async move {
                tracing::info_span!("work", otel.name = service).in_scope(|| ())
            };
            send(
                &Router::new().fallback(work).layer(ServerLayer::new(for_tests(service))),
                Request::put("/"),
            )
        };
        let [stock, billing, again] =
            ["stock", "billing", "billing"].map(request_to).map(Option::unwrap);
        assert_eq!(stock.compare(&billing), Verdict::Concurrent);
        assert_eq!(billing.compare(&again), Verdict::Before);
    });
    assert_eq!((graph.nodes().len(), graph.spans().len(), graph.warnings()), (2, 6, &[][..]));
    for (work, request) in graph.spans().filter_map(|span| Some((span, span.parent()?))) {
        assert_eq!([work.service(), request.service()], [work.name(); 2]);
        assert!(work.node() == request.node() && work.node().starts_with(work.name()));
    }
}
