//! What a request's span is the child of, and what runs inside it.

use crate::support::{Node, ok};
use futures_util::FutureExt;
use opentelemetry::trace::TraceContextExt;
use std::convert::Infallible;
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_causal::{ServerLayer, SpanLayer};
use tracing::{Span, info_span};
use tracing_subscriber::{filter::filter_fn, prelude::*, registry};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const CALLER: &str = "00f067aa0ba902b7";

fn send(app: impl Service<http::Request<axum::body::Body>, Error = Infallible>) {
    let request = http::Request::get("/").header("traceparent", format!("00-{TRACE}-{CALLER}-01"));
    app.oneshot(request.body(Default::default()).unwrap()).now_or_never().unwrap().unwrap();
}

#[test]
fn the_caller_is_the_parent_whatever_span_is_current() {
    for (activates, in_connection) in [(true, true), (true, false), (false, true), (false, false)] {
        let node = Node::new("node");
        let otel = tracing_opentelemetry::layer().with_tracer(node.tracer.clone());
        let otel = otel.with_context_activation(activates);
        let _entered = registry().with(SpanLayer::new(node.clock.clone())).with(otel).set_default();
        let outer = if in_connection { info_span!("connection") } else { Span::none() };
        outer.in_scope(|| send(ok().layer(ServerLayer::new(node.clock.clone()))));

        let span = node.span("/").0;
        assert_eq!(span.span_context.trace_id().to_string(), TRACE);
        assert_eq!(span.parent_span_id.to_string(), CALLER);
        assert!(!opentelemetry::Context::current().has_active_span());
    }
}

#[test]
fn where_a_filter_hides_the_requests_span_the_caller_is_the_handlers_parent() {
    for in_connection in [true, false] {
        let node = Node::new("node");
        let otel = tracing_opentelemetry::layer().with_tracer(node.tracer.clone());
        let otel = otel.with_filter(filter_fn(|span| span.name() != "request"));
        let _entered = registry().with(SpanLayer::new(node.clock.clone())).with(otel).set_default();
        let app = axum::Router::new().fallback(async || drop(info_span!("work")));
        let outer = if in_connection { info_span!("connection") } else { Span::none() };
        outer.in_scope(|| send(app.layer(ServerLayer::new(node.clock.clone()))));

        assert_eq!(node.span("work").0.parent_span_id.to_string(), CALLER);
    }
}

#[test]
fn work_that_a_service_does_before_it_is_polled_is_inside_the_span() {
    for under_axum in [true, false] {
        let node = Node::new("node");
        let _entered = node.enter();
        let eager = service_fn(|_: http::Request<axum::body::Body>| {
            drop(info_span!("work"));
            std::future::ready(Ok::<_, Infallible>(http::Response::new(String::new())))
        });
        let layer = ServerLayer::new(node.clock.clone());
        if under_axum {
            send(axum::Router::new().route_service("/", eager).layer(layer));
        } else {
            send(layer.layer(eager));
        }
        assert_eq!(node.span("work").0.parent_span_id, node.span("/").0.span_context.span_id());
    }
}

#[test]
fn a_request_that_is_dropped_before_it_is_polled_has_its_stamps() {
    let node = Node::new("node");
    let _entered = node.enter();
    let route = std::sync::Arc::new(std::sync::OnceLock::new());
    let keep = tower::layer::layer_fn({
        let route = route.clone();
        move |inner: axum::routing::Route| route.get_or_init(|| inner).clone()
    });
    drop(ok().layer(keep).with_state::<()>(()));
    let mut server = ServerLayer::new(node.clock.clone()).layer(route.get().unwrap().clone());
    drop(server.call(http::Request::new(String::new())));

    let span = node.span("/");
    assert_eq!(span.get("error.type").as_deref(), Some("cancelled"));
    assert_eq!(span.event("end"), Some(format!("{}:2", node.clock.node())));
}
