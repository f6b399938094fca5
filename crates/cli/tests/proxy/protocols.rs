//! HTTP/2, gRPC and WebSocket, between their usual clients and servers.

use crate::support::{Proxy, attribute};
use axum::extract::{Request, WebSocketUpgrade};
use axum::{Router, body::Body, routing::any};
use futures_util::{SinkExt, StreamExt};
use http_body_util::{BodyExt, Channel};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use std::net::SocketAddr;
use tokio::net::{TcpListener, TcpStream};
use tonic_health::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

async fn serve(app: Router) -> SocketAddr {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(async { axum::serve(listener, app).await });
    address
}

#[tokio::test(flavor = "multi_thread")]
async fn http2_keeps_its_authority_and_streams_both_ways_with_trailers() {
    let echo = |request: Request| async {
        (
            [("x-seen", format!("{:?} {}", request.version(), request.uri()))],
            Body::new(request.into_body()),
        )
    };
    let proxy = Proxy::start(serve(Router::new().fallback(echo)).await, &[]);
    let (mut sender, body) = Channel::<axum::body::Bytes>::new(1);
    let url = format!("http://{}/echo?a=b", proxy.listen);
    let client = Client::builder(TokioExecutor::new()).http2_only(true).build_http();
    let mut response = client.request(Request::post(&url).body(body).unwrap()).await.unwrap();
    assert_eq!(response.headers()["x-seen"], format!("HTTP/2.0 {url}"));
    for part in ["one", "two"] {
        sender.send_data(part.into()).await.unwrap();
        assert_eq!(response.frame().await.unwrap().unwrap().into_data().unwrap(), part);
    }
    let trailers = axum::http::HeaderMap::from_iter([("sum".parse().unwrap(), 6.into())]);
    sender.send_trailers(trailers.clone()).await.unwrap();
    assert_eq!(response.frame().await.unwrap().unwrap().into_trailers().unwrap(), trailers);
}

#[tokio::test(flavor = "multi_thread")]
async fn grpc_calls_streams_and_statuses_pass() {
    let (reporter, health) = tonic_health::server::health_reporter();
    let proxy =
        Proxy::start(serve(tonic::service::Routes::new(health).into_axum_router()).await, &[]);
    let channel = tonic::transport::Endpoint::try_from(format!("http://{}", proxy.listen)).unwrap();
    let mut client = HealthClient::new(channel.connect().await.unwrap());
    let ask = |service: &str| HealthCheckRequest { service: service.to_owned() };

    let answer = client.check(ask("")).await.unwrap();
    assert_eq!(
        (answer.get_ref().status, answer.metadata().get("grpc-status").unwrap().as_bytes()),
        (1, &b"0"[..])
    );
    assert_eq!(client.check(ask("none")).await.unwrap_err().code(), tonic::Code::NotFound);
    let mut changes = client.watch(ask("")).await.unwrap().into_inner();
    assert_eq!(changes.message().await.unwrap().unwrap().status, 1);
    // It outlasts the time for which an unused connection to the service is kept.
    tokio::time::sleep(std::time::Duration::from_millis(2500)).await;
    reporter.set_service_status("", ServingStatus::NotServing).await;
    assert_eq!(changes.message().await.unwrap().unwrap().status, 2);

    drop((changes, client));
    let spans = proxy.stop().1;
    let methods: Vec<_> = spans
        .iter()
        .map(|span| attribute(span, "rpc.method").unwrap().rsplit('/').next().unwrap())
        .collect();
    assert_eq!(methods, ["Check", "Check", "Watch"]);
    let codes: Vec<_> =
        spans.iter().map(|s| attribute(s, "rpc.response.status_code").unwrap()).collect();
    assert_eq!(codes, ["OK", "NOT_FOUND", "CANCELLED"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_websocket_passes_and_does_not_hold_up_a_stop() {
    let echo = |upgrade: WebSocketUpgrade| async {
        upgrade.on_upgrade(|socket| async {
            let (back, messages) = socket.split();
            let _ = messages.forward(back).await;
        })
    };
    let proxy = Proxy::start(serve(Router::new().route("/", any(echo))).await, &[]);
    let tcp = TcpStream::connect(proxy.listen).await.unwrap();
    let (mut socket, _) = tokio_tungstenite::client_async("ws://shop.example/", tcp).await.unwrap();
    socket.send("hello".into()).await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap().to_text().unwrap(), "hello");
    let (log, spans) = proxy.stop();
    assert_eq!((&*log, attribute(&spans[0], "http.response.status_code")), ("", Some("101")));
}
