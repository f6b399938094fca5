//! A request that got no response ends when its work does.

use crate::support::Node;
use futures_util::FutureExt;
use std::future::pending;
use std::sync::{Arc, Mutex};
use tower::{Layer, ServiceExt, service_fn};
use tower_causal::ServerLayer;
use tracing::{Instrument, Span, info_span};

#[test]
fn a_task_that_outlives_its_request_keeps_it_from_preceding_the_retry() {
    for (stamp_current, fails, in_child) in
        (0..8).map(|bits| (bits & 1 > 0, bits & 2 > 0, bits & 4 > 0))
    {
        let (node, task) = (Node::new("node"), Arc::new(Mutex::new(Span::none())));
        let _entered = node.enter();
        let handler = service_fn(|_: http::Request<()>| async {
            *task.lock().unwrap() = if in_child { info_span!("task") } else { Span::current() };
            if fails { Err::<http::Response<()>, _>("timed out") } else { pending().await }
        });
        let server =
            ServerLayer::new(node.clock.clone()).stamp_current_span(stamp_current).layer(handler);
        let outer =
            if stamp_current { info_span!("request", otel.kind = "server") } else { Span::none() };
        drop(server.oneshot(http::Request::new(())).instrument(outer).now_or_never());

        info_span!("retry").in_scope(|| ());
        std::mem::replace(&mut *task.lock().unwrap(), Span::none()).in_scope(|| ());
        info_span!("later").in_scope(|| ());

        let request = node.span("/");
        assert!(!request.precedes(&node.span("retry")) && request.precedes(&node.span("later")));
    }
}

#[test]
fn a_cancelled_grpc_call_is_no_error_on_either_side() {
    let node = Node::new("node");
    let _entered = node.enter();
    let never = service_fn(|_: http::Request<()>| pending::<Result<http::Response<()>, ()>>());
    let client = tower_causal::ClientLayer::new(node.clock.clone())
        .layer(ServerLayer::new(node.clock.clone()).layer(never));
    let call = http::Request::post("/a.B/C").header("content-type", "application/grpc");
    assert!(client.oneshot(call.body(()).unwrap()).now_or_never().is_none());
    for span in node.spans::<2>("a.B/C") {
        assert_eq!(
            (span.get("rpc.response.status_code"), span.get("error.type")),
            (Some("CANCELLED".into()), None)
        );
    }
}

#[test]
fn a_cancelled_request_lasts_until_it_was_given_up() {
    for adopts in [false, true] {
        let node = Node::new("node");
        let _entered = node.enter();
        let never = service_fn(|_: http::Request<()>| pending::<Result<http::Response<()>, ()>>());
        let server = ServerLayer::new(node.clock.clone()).stamp_current_span(adopts).layer(never);
        let mut client =
            tower_causal::ClientLayer::new(node.clock.clone()).layer(service_fn(move |request| {
                let mut server = server.clone();
                let outer =
                    if adopts { info_span!("request", otel.kind = "server") } else { Span::none() };
                outer.in_scope(|| tower::Service::call(&mut server, request))
            }));
        let mut call = tower::Service::call(&mut client, http::Request::new(()));
        assert!((&mut call).now_or_never().is_none());
        std::thread::sleep(std::time::Duration::from_millis(2));
        let given_up = std::time::SystemTime::now();
        drop(call);
        assert!(node.spans::<2>("/").iter().all(|span| span.0.end_time >= given_up), "{adopts}");
    }
}

#[test]
fn a_span_layer_in_an_option_ends_a_request_though_it_has_seen_no_other_span() {
    use tracing_subscriber::prelude::*;
    let node = Node::new("node");
    let bridge = tracing_opentelemetry::layer().with_tracer(node.tracer.clone());
    let ours = Some(tower_causal::SpanLayer::new(node.clock.clone()));
    let _entered = tracing_subscriber::registry().with(ours).with(bridge).set_default();
    let never = service_fn(|_: http::Request<()>| pending::<Result<http::Response<()>, ()>>());
    let server = ServerLayer::new(node.clock.clone()).layer(never);
    assert!(server.oneshot(http::Request::new(())).now_or_never().is_none());
    assert!(node.span("/").event("end").is_some());
}
