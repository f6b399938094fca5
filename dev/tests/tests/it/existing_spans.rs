//! Stamping the span that another layer opened.

use crate::support::{Node, client, get, ok, relay};
use axum::Router;
use axum_tracing_opentelemetry::middleware::OtelAxumLayer;
use tower_causal::{ClientLayer, ServerLayer};
use tower_http::trace::TraceLayer;
use tracing::Instrument;

fn stamping(node: &Node, router: Router) -> Router {
    router.layer(ServerLayer::new(node.clock.clone()).stamp_current_span(true))
}

/// As the manual has it.
fn traced(router: Router) -> Router {
    use tracing_opentelemetry::OpenTelemetrySpanExt;
    let span = |request: &http::Request<_>| {
        let span = tracing::info_span!("request", otel.kind = "server");
        let _ = span.set_parent(tower_causal::trace_context::extract(request.headers()));
        span
    };
    router.layer(TraceLayer::new_for_http().make_span_with(span))
}

#[tokio::test]
async fn whatever_span_is_outside_check_finds_the_race_under_the_routers_route() {
    use tower::ServiceExt;
    use tracing::{field::Empty, info_span};
    type MakeSpan = fn(&str) -> tracing::Span;
    let outer: [(MakeSpan, bool); 7] = [
        (|_| info_span!("outer", otel.kind = "server"), true),
        (|_| info_span!("outer", otel.kind = "SERVER", url.path = Empty, http.route = Empty), true),
        (
            |path| {
                info_span!("outer", otel.kind = "server", url.path = path, http.route = "/a/{slug}")
            },
            true,
        ),
        (|path| info_span!("outer", otel.kind = "server", http.route = path), false),
        (
            |path| {
                info_span!("outer", otel.kind = "server", http.route = Empty)
                    .record("http.route", path)
                    .clone()
            },
            false,
        ),
        (
            |path| info_span!("outer", http.method = "PUT", http.route = path, http.target = path),
            false,
        ),
        (|path| info_span!("request", method = "PUT", uri = path), false),
    ];
    for (at, (make_span, is_adopted)) in outer.into_iter().enumerate() {
        let node = Node::new("blog");
        let _entered = node.enter();
        let router = Router::new().route("/a/{slug}", axum::routing::put(tokio::task::yield_now));
        let span = move |request: &http::Request<_>| make_span(request.uri().path());
        let app = stamping(&node, router).layer(TraceLayer::new_for_http().make_span_with(span));
        let edit =
            |path| app.clone().oneshot(http::Request::put(path).body(String::new()).unwrap());
        drop(futures_util::future::join_all(["/a/moss", "/a/moss", "/a/fern"].map(edit)).await);

        let spans = node.finished();
        assert_eq!(spans.len(), if is_adopted { 3 } else { 6 }, "{at}");
        let served = spans.iter().filter(|span| span.get("http.response.status_code").is_some());
        let routes: Vec<_> = served.map(|span| span.get("http.route").unwrap()).collect();
        assert_eq!(routes, ["/a/{slug}"; 3], "{at}");
        let graph = crate::support::graph(&spans);
        let report = graph.check(&causal_analysis::CheckQuery::default()).unwrap();
        let findings =
            report.findings.iter().map(|group| (&*group.routes[0].name, group.findings().len()));
        assert_eq!(findings.collect::<Vec<_>>(), [("PUT /a/{slug}", 1)], "{at}");
    }
}

#[tokio::test]
async fn a_span_that_is_not_adopted_stays_the_parent_if_it_has_joined_the_callers_trace() {
    use tracing_opentelemetry::OpenTelemetrySpanExt;
    let [caller, server] = ["caller", "server"].map(Node::new);
    let span = |request: &http::Request<_>| {
        let span = tracing::info_span!("outer");
        span.set_parent(tower_causal::trace_context::extract(request.headers())).unwrap();
        span
    };
    let app = stamping(&server, ok()).layer(TraceLayer::new_for_http().make_span_with(span));
    let (url, _entered) = (server.serve_as_is(app), caller.enter());
    get(&caller.client(), url).await;
    caller.span("/").assert_called(&server.span("/"));
    assert_eq!(server.span("/").0.parent_span_id, server.span("outer").0.span_context.span_id());
}

#[tokio::test]
async fn beside_tower_http_and_axum_tracing_opentelemetry_there_is_one_span() {
    type Wrap = fn(Router) -> Router;
    let outer: [(_, Wrap); 2] =
        [("request", traced), ("/", |app| app.layer(OtelAxumLayer::default()))];
    for (name, wrap) in outer {
        let [caller, server] = ["caller", "server"].map(Node::new);
        let (url, _entered) = (server.serve_as_is(wrap(stamping(&server, ok()))), caller.enter());
        get(&caller.client(), url).await;
        let span = server.span(name);
        caller.span("/").assert_called(&span);
        assert_eq!(span.0.parent_span_id, caller.span("/").0.span_context.span_id());
        assert_ne!(span.get("target").unwrap(), "tower_causal::http");
        assert_eq!(server.finished().len(), 1);
    }
}

#[tokio::test]
async fn with_no_span_to_stamp_the_layer_opens_its_own() {
    let [caller, server] = ["caller", "server"].map(Node::new);
    let (url, _entered) = (server.serve_as_is(stamping(&server, ok())), caller.enter());
    get(&client(ClientLayer::new(caller.clock.clone()).stamp_current_span(true)), url).await;
    caller.span("GET").assert_called(&server.span("GET"));
}

#[tokio::test]
async fn a_span_around_one_call_stands_for_it_and_a_span_around_two_does_not() {
    let [caller, server] = ["caller", "server"].map(Node::new);
    let (url, _entered) = (server.serve(ok()), caller.enter());
    let client = client(ClientLayer::new(caller.clock.clone()).stamp_current_span(true));
    get(&client, &url).instrument(tracing::info_span!("one", otel.kind = "client")).await;
    async { (get(&client, &url).await, get(&client, &url).await) }
        .instrument(tracing::info_span!("two", otel.kind = "client"))
        .await;

    let [first, _, last] = server.spans("/");
    caller.span("one").assert_called(&first);
    assert!(!caller.span("two").precedes(&last));
    caller.span("GET").assert_called(&last);
}

#[tokio::test]
async fn a_handlers_call_does_not_take_the_servers_span() {
    let [caller, hop, end] = ["caller", "hop", "end"].map(Node::new);
    let onward = relay(
        client(ClientLayer::new(hop.clock.clone()).stamp_current_span(true)),
        end.serve(ok()),
    );
    let (url, _entered) = (hop.serve_as_is(traced(stamping(&hop, onward))), caller.enter());
    get(&caller.client(), url).await;
    caller.span("/").assert_called(&hop.span("request"));
    hop.span("GET").assert_called(&end.span("/"));
}

#[tokio::test]
async fn a_span_that_does_not_say_it_is_the_calls_keeps_covering_its_own_work() {
    let [caller, server] = ["caller", "server"].map(Node::new);
    let (url, _entered) = (server.serve(ok()), caller.enter());
    let client = client(ClientLayer::new(caller.clock.clone()).stamp_current_span(true));
    let spans = [
        tracing::info_span!("app", account = 1),
        tracing::info_span!("app", method = "GET", url = "/"),
        tracing::info_span!("app", otel.kind = "server", http.request.method = "GET"),
        tracing::info_span!("app", otel.kind = "client", db.system.name = "couchdb"),
    ];
    for span in spans {
        get(&client, &url).instrument(span).await;
    }
    assert!(caller.spans::<4>("app").iter().all(|span| span.get("causal.end.from").is_none()));
    caller
        .spans::<4>("GET")
        .iter()
        .zip(server.spans::<4>("/"))
        .for_each(|(call, s)| call.assert_called(&s));
}

#[tokio::test]
async fn tower_https_span_is_a_clients_only_when_it_wraps_the_client() {
    use tower::{Layer, ServiceExt};
    let [caller, hop, end] = ["caller", "hop", "end"].map(Node::new);
    let stamping = |node: &Node| ClientLayer::new(node.clock.clone()).stamp_current_span(true);
    let onward = relay(client(stamping(&hop)), end.serve(ok())).layer(TraceLayer::new_for_http());
    let (url, _entered) = (hop.serve(onward), caller.enter());

    let pool = hyper_util::client::legacy::Client::builder(hyper_util::rt::TokioExecutor::new());
    let traced = TraceLayer::new_for_http().layer(stamping(&caller).layer(pool.build_http()));
    traced.oneshot(http::Request::get(url).body(String::new()).unwrap()).await.unwrap();

    let [_, call] = hop.spans("GET");
    call.assert_called(&end.span("/"));
    assert!(caller.span("request").get("causal.end.from").is_some());
    assert!(hop.span("request").get("causal.end.from").is_none());
}

#[tokio::test]
async fn a_connections_span_is_not_a_requests() {
    use tower::ServiceExt;
    let server = Node::new("server");
    let _entered = server.enter();
    let request = stamping(&server, ok()).oneshot(http::Request::new(String::new()));
    request.instrument(tracing::info_span!("connection", peer = "x")).await.unwrap();
    assert!(!server.span("GET").precedes(&server.span("connection")));
    assert_ne!(server.span("GET").event("end"), server.span("connection").event("end"));
}
