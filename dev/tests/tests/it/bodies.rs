//! `follow_body`, over real sockets.

use crate::stacks::hyper_client;
use crate::support::{Node, Span, graph, plain_client};
use axum::body::{Body, Bytes};
use axum::response::sse::{Event, Sse};
use axum::{Router, routing};
use futures_util::stream::{self, BoxStream, StreamExt};
use http::Request;
use http_body_util::BodyExt;
use reqwest_middleware::{ClientBuilder, ClientWithMiddleware};
use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tonic::Status;
use tonic_health::pb::health_client::HealthClient;
use tonic_health::pb::health_server::{Health, HealthServer};
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};
use tower::{Layer, ServiceExt};
use tower_causal::{ClientLayer, ServerLayer};

/// Streams that a server opens, and that the test then feeds.
pub struct Feeds<T>(Arc<Mutex<Vec<UnboundedSender<T>>>>);

impl<T: Send + 'static> Feeds<T> {
    fn new() -> (Self, impl Fn() -> BoxStream<'static, T> + Clone + Send + Sync + 'static) {
        let senders = Arc::new(Mutex::new(Vec::new()));
        let open = {
            let senders = senders.clone();
            move || {
                let (sender, mut items) = unbounded_channel();
                senders.lock().unwrap().push(sender);
                stream::poll_fn(move |cx| items.poll_recv(cx)).boxed()
            }
        };
        (Self(senders), open)
    }

    /// Sends these on the oldest stream, and ends it.
    pub fn finish(&self, items: impl IntoIterator<Item = T>) {
        let sender = self.0.lock().unwrap().remove(0);
        items.into_iter().for_each(|item| assert!(sender.send(item).is_ok()));
    }

    pub fn send(&self, item: T) {
        assert!(self.0.lock().unwrap()[0].send(item).is_ok());
    }
}

pub fn serve(node: &Node, router: Router) -> String {
    node.serve_as_is(router.layer(ServerLayer::new(node.clock.clone()).follow_body()))
}

pub fn client(node: &Node) -> ClientWithMiddleware {
    ClientBuilder::new(plain_client())
        .with(ClientLayer::new(node.clock.clone()).follow_body())
        .build()
}

/// Answers with a stream of chunks, and these headers.
pub fn chunks(
    headers: &'static [(&'static str, &'static str)],
) -> (Feeds<io::Result<&'static str>>, Router) {
    let (feeds, open) = Feeds::new();
    let handler = async move || {
        (axum::response::AppendHeaders(headers.iter().copied()), Body::from_stream(open()))
    };
    (feeds, Router::new().fallback(handler))
}

fn overlap([a, b]: &[Span; 2]) -> bool {
    !a.precedes(b) && !b.precedes(a)
}

#[tokio::test]
async fn two_event_streams_overlap_and_a_later_one_follows_them() {
    let ([caller, server], (feeds, open)) = (["caller", "server"].map(Node::new), Feeds::new());
    let event = |text: &str| {
        tracing::info_span!("event").in_scope(|| Ok::<_, io::Error>(Event::default().data(text)))
    };
    let url = serve(&server, Router::new().fallback(async move || Sse::new(open().map(event))));
    let (_entered, client) = (caller.enter(), client(&caller));

    let mut first = client.get(&url).send().await.unwrap();
    let second = client.get(&url).send().await.unwrap();
    assert_eq!((first.url().as_str(), first.headers().get("trailer")), (&*format!("{url}/"), None));
    feeds.send("one");
    assert_eq!(first.chunk().await.unwrap().unwrap(), "data: one\n\n");
    let before_the_end = SystemTime::now();
    for response in [first, second] {
        feeds.finish(["last"]);
        assert_eq!(response.text().await.unwrap(), "data: last\n\n");
    }
    let later = client.get(format!("{url}/later")).send().await.unwrap();
    feeds.finish([]);
    later.text().await.unwrap();

    let (calls, served) = (caller.spans::<2>("/"), server.spans::<2>("/"));
    assert!(overlap(&calls) && overlap(&served));
    for (call, served) in calls.iter().zip(&served) {
        call.assert_called(served);
        assert!(served.precedes(&caller.span("/later")));
        assert!(call.0.end_time >= before_the_end && served.0.end_time >= before_the_end);
    }
    assert_eq!(server.spans::<3>("event")[0].0.parent_span_id, served[0].0.span_context.span_id());
}

#[tokio::test]
async fn every_receipt_of_a_stream_is_exported_so_direct_dependency_has_no_unknowns() {
    let node = |name| {
        let clock = tower_causal::Clock::builder(name).direct_dependency(true).build();
        Node::with(clock, opentelemetry_sdk::trace::Sampler::AlwaysOn)
    };
    let ([caller, server], (feeds, router)) = (["caller", "server"].map(node), chunks(&[]));
    let (url, _entered) = (serve(&server, router), caller.enter());
    for _ in 0..2 {
        let response = client(&caller).get(&url).send().await.unwrap();
        feeds.finish([Ok("x")]);
        response.text().await.unwrap();
    }
    let (calls, _) = (caller.spans::<2>("/"), server.spans::<2>("/"));
    let receipts = caller.spans::<2>("response headers");
    assert_eq!(receipts[0].0.parent_span_id, calls[0].0.span_context.span_id());
    let number = |span: &Span, side| span.get(&format!("causal.{side}.receipts")).unwrap();
    let numbers = [0, 1].map(|at| [number(&receipts[at], "start"), number(&calls[at], "end")]);
    assert_eq!(numbers, [["1", "2"], ["3", "4"]]);

    let graph = graph(&[caller.finished(), server.finished()].concat());
    assert_eq!(graph.warnings(), [""; 0]);
    for (a, b) in graph.spans().flat_map(|a| graph.spans().map(move |b| (a, b))) {
        assert_ne!(graph.compare(a, b).verdict.to_string(), "unknown");
    }
}

#[tokio::test]
async fn a_download_ends_with_its_last_byte_and_http2_carries_that_stamp() {
    for http2 in [false, true] {
        let ([caller, server], (feeds, router)) =
            (["caller", "server"].map(Node::new), chunks(&[("content-length", "6")]));
        let (url, _entered) = (serve(&server, router), caller.enter());
        let client =
            ClientLayer::new(caller.clock.clone()).follow_body().layer(hyper_client(http2));
        let response =
            client.oneshot(Request::get(url).body(String::new()).unwrap()).await.unwrap();
        assert_eq!(hyper::body::Body::size_hint(response.body()).exact(), Some(6));
        feeds.send(Ok("abc"));
        tokio::time::sleep(Duration::from_millis(60)).await;
        tracing::info_span!("meanwhile").in_scope(|| ());
        let before_the_end = SystemTime::now();
        feeds.finish([Ok("def")]);
        let body = response.collect().await.unwrap();
        assert_eq!((body.trailers().cloned(), body.to_bytes()), (None, Bytes::from("abcdef")));

        let (call, served) = (caller.span("/"), server.span("/"));
        assert!(!call.precedes(&caller.span("meanwhile")));
        assert!(call.0.end_time >= before_the_end && served.0.end_time >= before_the_end);
        assert_eq!(call.get("causal.end.from"), served.event("end").filter(|_| http2));
        assert_eq!([call, served].map(|span| span.get("error.type")), [None, None]);
    }
}

#[tokio::test]
async fn a_body_that_is_complete_with_its_headers_ends_there() {
    let ([caller, server], (_feeds, endless)) = (["caller", "server"].map(Node::new), chunks(&[]));
    let router = Router::new()
        .route("/text", routing::get(async || "text"))
        .route("/empty", routing::get(async || ()));
    let (url, _entered) = (serve(&server, router.merge(endless)), caller.enter());
    for (method, path, text) in
        [("GET", "/text", "text"), ("GET", "/empty", ""), ("HEAD", "/endless", "")]
    {
        let request = client(&caller).request(method.parse().unwrap(), format!("{url}{path}"));
        let response = request.send().await.unwrap();
        assert_eq!(response.content_length(), Some(text.len() as u64));
        caller.span(path).assert_called(&server.span(path));
        assert_eq!(response.text().await.unwrap(), text);
    }
    assert_eq!(caller.finished().len(), 3);
}

#[tokio::test]
async fn a_body_that_fails_is_an_error_and_one_that_is_dropped_is_none() {
    let ([caller, server], (feeds, router)) = (["caller", "server"].map(Node::new), chunks(&[]));
    let (url, _entered) = (serve(&server, router), caller.enter());
    let response = client(&caller).get(format!("{url}/fails")).send().await.unwrap();
    feeds.finish([Err(io::Error::other("hunter2"))]);
    response.text().await.unwrap_err();
    let response = client(&caller).get(format!("{url}/dropped")).send().await.unwrap();
    tracing::info_span!("meanwhile").in_scope(|| ());
    drop(response);

    let waiting =
        tokio::task::spawn_blocking(move || ["/fails", "/dropped"].map(|p| server.span(p)));
    for [failed, dropped] in
        [waiting.await.unwrap(), ["/fails", "/dropped"].map(|p| caller.span(p))]
    {
        assert!(failed.get("error.type").is_some() && !format!("{failed:?}").contains("hunter2"));
        assert_eq!(dropped.get("error.type"), None);
        assert!(!dropped.precedes(&caller.span("meanwhile")) && dropped.event("end").is_some());
    }
}

#[tokio::test]
async fn trailers_pass_and_only_a_caller_that_may_have_stamps_gets_one_there() {
    let server = Node::new("server");
    let handler = async || {
        let copied = [("sum", "6"), ("causal-clock", "copied")];
        let trailers = copied.map(|(k, v)| (k.parse().unwrap(), v.parse().unwrap()));
        let body = Body::from_stream(stream::iter([Ok::<_, io::Error>("x")]));
        Body::new(body.with_trailers(async { Some(Ok(trailers.into_iter().collect())) }))
    };
    let url = serve(&server, Router::new().fallback(handler));
    for (path, stamp) in
        [("/plain", None), ("/ours", Some(tower_causal::Clock::new("caller").tick()))]
    {
        let request = stamp.iter().fold(Request::get(format!("{url}{path}")), |r, s| {
            r.header("causal-clock", s.to_string())
        });
        let response = hyper_client(true).request(request.body(String::new()).unwrap()).await;
        let body = response.unwrap().collect().await.unwrap();
        let (trailers, served) = (body.trailers().unwrap(), server.span(path));
        let sent = trailers
            .get("causal-clock")
            .map(|text| text.to_str().unwrap().parse::<tower_causal::Stamp>());
        assert_eq!(sent.map(|sent| sent.unwrap().id().to_string()), stamp.and(served.event("end")));
        assert_eq!(trailers["sum"], "6");
    }
}

#[tokio::test]
async fn an_adopted_span_ends_with_the_body_too() {
    let ([caller, server], (feeds, router)) = (["caller", "server"].map(Node::new), chunks(&[]));
    let ours = ServerLayer::new(server.clock.clone()).follow_body().stamp_current_span(true);
    let theirs = axum_tracing_opentelemetry::middleware::OtelAxumLayer::default();
    let (url, _entered) = (server.serve_as_is(router.layer(ours).layer(theirs)), caller.enter());
    let client = client(&caller);
    for response in [client.get(&url).send().await.unwrap(), client.get(&url).send().await.unwrap()]
    {
        feeds.finish([Ok("x")]);
        response.text().await.unwrap();
    }
    let served = server.spans::<2>("/");
    assert!(overlap(&served) && server.finished().len() == 2);
    caller.spans::<2>("/")[0].assert_called(&served[0]);
}

type Changes = BoxStream<'static, Result<HealthCheckResponse, Status>>;

struct Watched<F>(F);

#[tonic::async_trait]
impl<F: Fn() -> Changes + Send + Sync + 'static> Health for Watched<F> {
    type WatchStream = Changes;

    async fn check(
        &self,
        request: tonic::Request<HealthCheckRequest>,
    ) -> Result<tonic::Response<HealthCheckResponse>, Status> {
        match &*request.get_ref().service {
            "" => Ok(HealthCheckResponse::default().into()),
            _ => Err(Status::not_found("")),
        }
    }

    async fn watch(
        &self,
        _: tonic::Request<HealthCheckRequest>,
    ) -> Result<tonic::Response<Changes>, Status> {
        Ok(self.0().into())
    }
}

#[tokio::test]
async fn tonics_calls_have_the_status_and_the_stamp_of_their_trailers() {
    let ([caller, server], (feeds, open)) = (["caller", "server"].map(Node::new), Feeds::new());
    let layer = ServerLayer::new(server.clock.clone()).follow_body();
    let url = server.listen(async |listener| {
        let server = tonic::transport::Server::builder()
            .layer(layer)
            .add_service(HealthServer::new(Watched(open)));
        server
            .serve_with_incoming(tonic::transport::server::TcpIncoming::from(listener))
            .await
            .unwrap();
    });
    let _entered = caller.enter();
    let channel = tonic::transport::Channel::from_shared(url).unwrap().connect().await.unwrap();
    let mut client =
        HealthClient::new(ClientLayer::new(caller.clock.clone()).follow_body().layer(channel));
    let ask = |service: &str| HealthCheckRequest { service: service.into() };

    client.check(ask("")).await.unwrap();
    client.check(ask("none")).await.unwrap_err();
    let mut ends = client.watch(ask("")).await.unwrap().into_inner();
    let mut fails = client.watch(ask("")).await.unwrap().into_inner();
    feeds.finish([Ok(HealthCheckResponse::default())]);
    assert!(ends.message().await.unwrap().is_some() && ends.message().await.unwrap().is_none());
    feeds.finish([Ok(HealthCheckResponse::default()), Err(Status::internal(""))]);
    assert!(fails.message().await.unwrap().is_some());
    assert_eq!(fails.message().await.unwrap_err().code(), tonic::Code::Internal);
    drop(client.watch(ask("")).await.unwrap());

    let all = |node: &Node| -> Vec<Span> {
        let unary = node.spans::<2>("grpc.health.v1.Health/Check");
        unary.into_iter().chain(node.spans::<3>("grpc.health.v1.Health/Watch")).collect()
    };
    let served = tokio::task::spawn_blocking(move || all(&server)).await.unwrap();
    let calls = all(&caller);
    let show = |spans: &[Span]| -> Vec<String> {
        let failed = |span: &Span| if span.get("error.type").is_some() { "!" } else { "" };
        spans
            .iter()
            .map(|span| span.get("rpc.response.status_code").unwrap() + failed(span))
            .collect()
    };
    assert_eq!(show(&calls), ["OK", "NOT_FOUND!", "OK", "INTERNAL!", "CANCELLED"]);
    assert_eq!(show(&served), ["OK", "NOT_FOUND", "OK", "INTERNAL!", "CANCELLED"]);
    calls.iter().zip(&served).take(4).for_each(|(call, served)| call.assert_called(served));
    assert!(served[0].precedes(&calls[1]) && !served[2].precedes(&served[3]));
}
