//! Among other middleware, and on other transports.

use crate::support::{Node, echo, get, ok, plain_client};
use axum::Router;
use axum::body::Body;
use futures_util::{SinkExt, StreamExt};
use http::{Request, Response, StatusCode};
use hyper_util::rt::{TokioExecutor, TokioIo};
use std::collections::HashSet;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tower::{Layer, Service, ServiceBuilder, ServiceExt};
use tower_causal::{ClientLayer, Clock, ServerLayer, Stamp};

/// Fails all but the last of `attempts`, and notes each one's stamps.
fn flaky(attempts: usize) -> (Router, Arc<Mutex<Vec<Vec<Stamp>>>>) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let handler = async move |headers: http::HeaderMap| {
        let mut log = log.lock().unwrap();
        log.push(
            headers
                .get_all("causal-clock")
                .iter()
                .map(|v| v.to_str().unwrap().parse().unwrap())
                .collect(),
        );
        if log.len() < attempts { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::OK }
    };
    (Router::new().fallback(handler), seen)
}

fn assert_one_new_stamp_each(seen: &[Vec<Stamp>], attempts: usize) {
    assert!(seen.iter().all(|stamps| stamps.len() == 1));
    assert_eq!(seen.iter().map(|stamps| stamps[0].id()).collect::<HashSet<_>>().len(), attempts);
}

#[tokio::test]
async fn a_thousand_retries_are_a_thousand_sends_with_one_header_each() {
    use reqwest_retry::{RetryTransientMiddleware, policies::ExponentialBackoff};
    let ((router, seen), clock) = (flaky(1001), Clock::new("caller"));
    let policy = ExponentialBackoff::builder()
        .retry_bounds(Duration::ZERO, Duration::ZERO)
        .build_with_max_retries(1000);
    // The outer layer leaves a header on the request that is retried.
    let client = reqwest_middleware::ClientBuilder::new(plain_client())
        .with(ClientLayer::new(clock.clone()))
        .with(RetryTransientMiddleware::new_with_policy(policy))
        .with(ClientLayer::new(clock))
        .build();
    assert_eq!(client.get(Node::new("server").serve(router)).send().await.unwrap().status(), 200);
    assert_one_new_stamp_each(&seen.lock().unwrap(), 1001);
}

#[derive(Clone)]
struct UntilOk;

impl<B, E> tower::retry::Policy<Request<String>, Response<B>, E> for UntilOk {
    type Future = std::future::Ready<()>;

    fn retry(
        &mut self,
        _: &mut Request<String>,
        result: &mut Result<Response<B>, E>,
    ) -> Option<Self::Future> {
        (!result.as_ref().is_ok_and(|reply| reply.status().is_success()))
            .then(|| std::future::ready(()))
    }

    fn clone_request(&mut self, request: &Request<String>) -> Option<Request<String>> {
        Some(request.clone())
    }
}

pub fn hyper_client(
    http2: bool,
) -> hyper_util::client::legacy::Client<hyper_util::client::legacy::connect::HttpConnector, String>
{
    hyper_util::client::legacy::Client::builder(TokioExecutor::new()).http2_only(http2).build_http()
}

#[tokio::test]
async fn under_towers_retry_buffer_and_timeout() {
    let ([caller, server], (router, seen)) = (["caller", "server"].map(Node::new), flaky(3));
    let (url, _entered) = (server.serve(router), caller.enter());
    let stack = ServiceBuilder::new().retry(UntilOk).buffer(4).timeout(Duration::from_secs(60));
    let client = stack.layer(ClientLayer::new(caller.clock.clone())).service(hyper_client(false));
    assert_eq!(
        client.oneshot(Request::get(url).body(String::new()).unwrap()).await.unwrap().status(),
        200
    );

    assert_one_new_stamp_each(&seen.lock().unwrap(), 3);
    let (calls, served) = (caller.spans::<3>("/"), server.spans::<3>("/"));
    calls.iter().zip(&served).for_each(|(call, served)| call.assert_called(served));
    assert!(served.is_sorted_by(|a, b| a.precedes(b)));
}

#[tokio::test]
async fn an_inner_timeouts_error_passes_through_and_ends_the_span() {
    let node = Node::new("node");
    let _entered = node.enter();
    let never = tower::service_fn(|_: Request<()>| {
        std::future::pending::<Result<Response<()>, tower::BoxError>>()
    });
    let stack = ServiceBuilder::new()
        .layer(ClientLayer::new(node.clock.clone()))
        .layer(ServerLayer::new(node.clock.clone()));
    let error = stack
        .timeout(Duration::from_millis(1))
        .service(never)
        .oneshot(Request::new(()))
        .await
        .unwrap_err();
    assert!(error.is::<tower::timeout::error::Elapsed>());
    assert!(
        node.spans::<2>("/")
            .iter()
            .all(|span| span.get("error.type").is_some() && span.event("end").is_some())
    );
}

#[tokio::test]
async fn the_service_that_was_polled_is_the_one_that_is_called() {
    let clock = Clock::new("node");
    // This limit panics if it is called without the permit that `poll_ready` took.
    let stack = ServiceBuilder::new()
        .layer(ClientLayer::new(clock.clone()))
        .layer(ServerLayer::new(clock))
        .concurrency_limit(1);
    let mut first = stack.service(ok().into_service::<String>());
    let mut second = first.clone();
    first.ready().await.unwrap();
    assert!(futures_util::FutureExt::now_or_never(second.ready()).is_none());
    assert_eq!(first.call(Request::default()).await.unwrap().status(), 200);
    assert_eq!(second.ready().await.unwrap().call(Request::default()).await.unwrap().status(), 200);
}

#[tokio::test]
async fn on_plain_hyper_in_both_versions_of_http() {
    for (http2, version) in [(false, "1.1"), (true, "2")] {
        let [caller, server] = ["caller", "server"].map(Node::new);
        let handler = tower::service_fn(|_: Request<hyper::body::Incoming>| async {
            Ok::<_, std::convert::Infallible>(Response::new(String::new()))
        });
        let service = hyper_util::service::TowerToHyperService::new(
            ServerLayer::new(server.clock.clone()).layer(handler),
        );
        let url = server.listen(async move |listener| {
            let stream = TokioIo::new(listener.accept().await.unwrap().0);
            let _ = hyper_util::server::conn::auto::Builder::new(TokioExecutor::new())
                .serve_connection(stream, service)
                .await;
        });
        let _entered = caller.enter();
        let client = ClientLayer::new(caller.clock.clone()).layer(hyper_client(http2));
        let reply = client.oneshot(Request::get(url).body(String::new()).unwrap()).await.unwrap();

        caller.span("/").assert_called(&server.span("/"));
        assert_eq!(server.span("/").get("network.protocol.version").unwrap(), version);
        assert_eq!(reply.status(), 200);
    }
}

#[tokio::test]
async fn the_header_is_marked_sensitive_in_both_directions() {
    let clock = Clock::new("node");
    let inner = tower::service_fn(|request: Request<()>| async move {
        Ok::<_, ()>(Response::new(request.headers()["causal-clock"].is_sensitive()))
    });
    let reply = ClientLayer::new(clock.clone())
        .layer(ServerLayer::new(clock).layer(inner))
        .oneshot(Request::new(()))
        .await
        .unwrap();
    assert!(*reply.body() && reply.headers()["causal-clock"].is_sensitive());
}

#[tokio::test]
async fn bodies_stream_both_ways_and_the_span_ends_at_the_head() {
    let [caller, server] = ["caller", "server"].map(Node::new);
    let (url, _entered) =
        (server.serve(Router::new().fallback(async |body: Body| body)), caller.enter());
    let (chunks, mut source) =
        tokio::sync::mpsc::unbounded_channel::<Result<&'static str, std::io::Error>>();
    chunks.send(Ok("one")).unwrap();
    let body =
        reqwest::Body::wrap_stream(futures_util::stream::poll_fn(move |cx| source.poll_recv(cx)));
    let mut reply = caller.client().post(url).body(body).send().await.unwrap();

    caller.span("/").assert_called(&server.span("/"));
    assert_eq!(reply.chunk().await.unwrap().unwrap(), "one");
    chunks.send(Ok("two")).unwrap();
    assert_eq!(reply.chunk().await.unwrap().unwrap(), "two");
}

#[tokio::test]
async fn a_websocket_upgrade_is_stamped_and_works() {
    use tokio_tungstenite::tungstenite::protocol::Role;
    let [caller, server] = ["caller", "server"].map(Node::new);
    let url =
        server.serve(Router::new().fallback(async |upgrade: axum::extract::WebSocketUpgrade| {
            upgrade.on_upgrade(async |mut socket| {
                let message = socket.recv().await.unwrap().unwrap();
                socket.send(message).await.unwrap();
            })
        }));
    let _entered = caller.enter();
    let handshake = [
        ("connection", "upgrade"),
        ("upgrade", "websocket"),
        ("sec-websocket-version", "13"),
        ("sec-websocket-key", "AAAAAAAAAAAAAAAAAAAAAA=="),
    ];
    let reply = handshake
        .into_iter()
        .fold(caller.client().get(url), |request, (k, v)| request.header(k, v))
        .send()
        .await
        .unwrap();
    caller.span("/").assert_called(&server.span("/"));

    let mut socket = tokio_tungstenite::WebSocketStream::from_raw_socket(
        reply.upgrade().await.unwrap(),
        Role::Client,
        None,
    )
    .await;
    socket.send("ping".into()).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap().into_text().unwrap(), "ping");
}

#[tokio::test]
async fn tonic_calls_and_their_failures_carry_the_clock() {
    use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
    let [caller, server] = ["caller", "server"].map(Node::new);
    let layer = ServerLayer::new(server.clock.clone());
    let url = server.listen(async |listener| {
        let server = tonic::transport::Server::builder()
            .layer(layer)
            .add_service(tonic_health::server::health_reporter().1);
        server
            .serve_with_incoming(tonic::transport::server::TcpIncoming::from(listener))
            .await
            .unwrap();
    });
    let _entered = caller.enter();
    let channel =
        tonic::transport::Channel::from_shared(url.clone()).unwrap().connect().await.unwrap();
    let layer = ClientLayer::new(caller.clock.clone()).trust_hosts(|host| host == "127.0.0.1");
    let mut client = HealthClient::with_origin(layer.layer(channel), url.parse().unwrap());
    client.check(HealthCheckRequest::default()).await.unwrap();
    client.check(HealthCheckRequest { service: "none".into() }).await.unwrap_err();

    let name = "grpc.health.v1.Health/Check";
    let ([fine, failed], served) = (caller.spans(name), server.spans::<2>(name));
    fine.assert_called(&served[0]);
    failed.assert_called(&served[1]);
    assert_eq!(
        [&fine, &failed, &served[1]].map(|span| span.get("error.type")),
        [None, Some("NOT_FOUND".into()), None]
    );
    assert_eq!(
        [&failed, &served[1]].map(|span| span.get("rpc.response.status_code").unwrap()),
        ["NOT_FOUND"; 2]
    );
}

#[tokio::test]
async fn an_exporters_own_calls_are_left_alone() {
    use opentelemetry::context::FutureExt;
    let caller = Node::new("caller");
    let (url, _entered) =
        (Node::new("collector").serve_as_is(echo("causal-clock")), caller.enter());
    let suppressed = opentelemetry::Context::new().with_telemetry_suppressed();
    assert_eq!(get(&caller.client(), url).with_context(suppressed).await, "");
    assert_eq!((caller.finished().len(), caller.clock.tick().counter()), (0, 1));
}

/// As the manual has it.
#[test]
fn a_blocking_client_carries_the_clock_by_hand() {
    let [caller, server] = ["caller", "server"].map(Node::new);
    let (url, _entered) = (server.serve(ok()), caller.enter());
    let (client, clock) =
        (reqwest::blocking::Client::builder().no_proxy().build().unwrap(), &caller.clock);

    drop(tracing::info_span!("before"));
    let response = client.get(url).header("causal-clock", clock.tick().to_string()).send().unwrap();
    clock.receive(&clock.parse(response.headers()["causal-clock"].as_bytes()).unwrap()).unwrap();
    drop(tracing::info_span!("after"));
    assert!(caller.span("before").precedes(&server.span("/")));
    assert!(server.span("/").precedes(&caller.span("after")));
}

#[test]
fn the_inner_service_can_be_reached_and_taken_out() {
    let clock = tower_causal::Clock::new("node");
    let mut server = ServerLayer::new(clock.clone()).layer(1);
    let mut client = ClientLayer::new(clock).follow_body().layer(10);
    *server.get_mut() += 1;
    *client.get_mut() += 1;
    assert_eq!([server.get_ref(), client.get_ref()], [&2, &11]);
    assert_eq!([server.into_inner(), client.into_inner()], [2, 11]);
}
