//! A span says what its caller saw, and a reply that was read precedes the next call.

use crate::bodies::{chunks, client, serve};
use crate::support::{Node, Span, graph};
use axum::Router;
use axum::body::{Body, Bytes};
use causal_analysis::Verdict;
use futures_util::{FutureExt, StreamExt, stream};
use http::{Request, Response};
use http_body_util::BodyExt;
use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::time::Duration;
use tower::{Layer, ServiceExt, service_fn};
use tower_causal::manual::Rest;
use tower_causal::{ClientLayer, ServerLayer};

const ERROR: &str = "error.type";
const CODE: &str = "rpc.response.status_code";
const CANCELLED: &str = "tower_causal.cancelled";

fn facts<const N: usize>(span: &Span, keys: [&str; N]) -> [String; N] {
    keys.map(|key| span.get(key).unwrap_or_default())
}

/// Two parts, each made in a span of its own.
fn slow_body(pause_ms: u64) -> Body {
    Body::from_stream(stream::iter(["sa", "ved"]).then(move |part| async move {
        tokio::time::sleep(Duration::from_millis(pause_ms)).await;
        tracing::info_span!("part").in_scope(|| Ok::<_, Infallible>(part))
    }))
}

#[tokio::test]
async fn a_reply_that_was_read_whole_precedes_the_next_call() {
    for (wrapping, pause_ms) in
        ["length", "no trailers", "collected"].into_iter().flat_map(|it| [(it, 0), (it, 35)])
    {
        let handler = move || async move {
            let length = (wrapping == "length").then_some([("content-length", "5")]);
            (length, slow_body(pause_ms))
        };
        let outer = axum::middleware::map_response(move |response: Response<Body>| async move {
            let (parts, body) = response.into_parts();
            let body = match wrapping {
                "no trailers" => Body::from_stream(body.into_data_stream()),
                "collected" => body.collect().await.unwrap().to_bytes().into(),
                _ => body,
            };
            Response::from_parts(parts, body)
        });
        let [caller, first, second] = ["caller", "stock", "stock"].map(Node::new);
        let _entered = caller.enter();
        for node in [&first, &second] {
            let ours = ServerLayer::new(node.clock.clone()).follow_body();
            let url =
                node.serve_as_is(Router::new().fallback(handler).layer(ours).layer(outer.clone()));
            let reply = client(&caller).put(url + "/items/1").send().await.unwrap();
            assert_eq!(reply.text().await.unwrap(), "saved");
        }

        let served = [&first, &second].map(|node| node.span("/items/1"));
        let graph = graph(&[caller.finished(), first.finished(), second.finished()].concat());
        let [a, b] = served
            .each_ref()
            .map(|it| graph.find(&it.0.span_context.span_id().to_string()).unwrap());
        assert_eq!(graph.compare(a, b).verdict, Verdict::Before, "{wrapping}, {pause_ms} ms");
        assert_eq!(graph.warnings(), [""; 0]);
        assert_eq!(facts(&served[0], [ERROR, CANCELLED]), ["", ""]);
        for part in first.spans::<2>("part") {
            assert_eq!(part.0.parent_span_id, served[0].0.span_context.span_id());
        }
    }
}

#[tokio::test]
async fn a_download_that_is_cut_off_says_how() {
    let [caller, server] = ["caller", "server"].map(Node::new);
    let (feeds, router) = chunks(&[("content-length", "6")]);
    let (url, _entered) = (serve(&server, router), caller.enter());
    let get = |path| client(&caller).get(format!("{url}{path}"));

    let short = get("/short").send().await.unwrap();
    feeds.finish([Ok("abc")]);
    short.bytes().await.unwrap_err();
    drop(get("/abandoned").send().await.unwrap());
    let late = get("/late").timeout(Duration::from_millis(500)).send().await.unwrap();
    assert!(late.bytes().await.unwrap_err().is_timeout());

    let of = |node: Node| {
        ["/short", "/abandoned", "/late"].map(|it| facts(&node.span(it), [ERROR, CANCELLED]))
    };
    let served = tokio::task::spawn_blocking(move || of(server)).await.unwrap();
    assert_eq!(served, [["incomplete_body", ""], ["", "true"], ["", "true"]]);
    assert_eq!(of(caller.clone()), [["incomplete_body", ""], ["", "true"], ["timeout", ""]]);
}

/// A client's span and a server's, for a call that is answered with this body and no trailers.
async fn grpc_call(content_type: &'static str, body: &'static [u8]) -> [[String; 2]; 2] {
    let node = Node::new("node");
    let _entered = node.enter();
    let answer = service_fn(async |_: Request<()>| {
        let body = Body::from_stream(stream::iter([Ok::<_, Infallible>(Bytes::from(body))]));
        Response::builder().header("content-type", content_type).body(body)
    });
    let server = ServerLayer::new(node.clock.clone()).follow_body().layer(answer);
    let client = ClientLayer::new(node.clock.clone()).follow_body().layer(server);
    let request = Request::post("/a.B/C").header("content-type", content_type).body(()).unwrap();
    client.oneshot(request).await.unwrap().collect().await.unwrap();
    node.spans::<2>("a.B/C").map(|span| facts(&span, [CODE, ERROR]))
}

#[tokio::test]
async fn a_grpc_call_has_the_status_that_its_body_ends_with() {
    let lost = [["UNKNOWN"; 2]; 2];
    assert_eq!(grpc_call("application/grpc", b"\0\0\0\0\0").await, lost);
    assert_eq!(grpc_call("application/grpc-web", b"\0\0\0\0\0").await, lost);
    let fine = b"\0\0\0\0\0\x80\0\0\0\x0fgrpc-status:0\r\n";
    assert_eq!(grpc_call("application/grpc-web+proto", fine).await, [["OK", ""]; 2]);
    let failed = b"gAAAABBncnBjLXN0YXR1czoxMw0K";
    assert_eq!(grpc_call("application/grpc-web-text", failed).await, [["INTERNAL"; 2]; 2]);
}

#[tokio::test]
async fn a_handler_that_is_dropped_at_its_deadline_has_exceeded_it() {
    let node = Node::new("node");
    let _entered = node.enter();
    let never = service_fn(|_: Request<()>| std::future::pending::<Result<Response<()>, ()>>());
    for (path, timeout, expected) in
        [("/a.B/Late", "20m", ["DEADLINE_EXCEEDED"; 2]), ("/a.B/Left", "1H", ["CANCELLED", ""])]
    {
        let request = Request::post(path).header("content-type", "application/grpc");
        let request = request.header("grpc-timeout", timeout).body(()).unwrap();
        let call = ServerLayer::new(node.clock.clone()).layer(never).oneshot(request);
        tokio::time::timeout(Duration::from_millis(20), call).await.unwrap_err();
        assert_eq!(facts(&node.span(path), [CODE, ERROR]), expected);
    }
}

#[tokio::test]
async fn a_timeout_outside_the_layer_shows_if_the_layer_is_told_of_it() {
    let node = Node::new("node");
    let _entered = node.enter();
    let never =
        service_fn(|_: Request<()>| std::future::pending::<Result<Response<()>, Infallible>>());
    let (limit, layer) = (Duration::from_millis(20), ServerLayer::new(node.clock.clone()));
    for (path, layer, error) in [
        ("/untold", layer.clone(), "cancelled"),
        ("/told", layer.clone().outer_timeout(limit), "timeout"),
        ("/left", layer.outer_timeout(Duration::from_secs(3600)), "cancelled"),
    ] {
        let service = tower::timeout::Timeout::new(layer.layer(never), limit);
        service.oneshot(Request::get(path).body(()).unwrap()).await.unwrap_err();
        assert_eq!(facts(&node.span(path), [ERROR, CANCELLED]), [error, "true"]);
    }
}

#[tokio::test]
async fn a_call_that_tonic_times_out_has_the_code_that_its_caller_saw() {
    use tonic::transport::{Channel, Server, server::TcpIncoming};
    use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

    let limit = Duration::from_millis(100);
    for (is_told, error) in [(false, ""), (true, "timeout")] {
        let node = Node::new("server");
        let ours = ServerLayer::new(node.clock.clone()).follow_body();
        let ours = if is_told { ours.outer_timeout(limit) } else { ours };
        let url = node.listen(async move |listener| {
            let stall = tower::layer::layer_fn(|_: tonic::service::Routes| {
                service_fn(|_: Request<tonic::body::Body>| {
                    std::future::pending::<Result<Response<tonic::body::Body>, Infallible>>()
                })
            });
            let mut server = Server::builder().timeout(limit).layer(ours).layer(stall);
            let server = server.add_service(tonic_health::server::health_reporter().1);
            server.serve_with_incoming(TcpIncoming::from(listener)).await.unwrap();
        });
        let channel = Channel::from_shared(url).unwrap().connect().await.unwrap();
        let seen = HealthClient::new(channel).check(HealthCheckRequest::default()).await;
        assert_eq!(seen.unwrap_err().code(), tonic::Code::Cancelled);
        let span = node.span("grpc.health.v1.Health/Check");
        assert_eq!(facts(&span, [CODE, ERROR, CANCELLED]), ["CANCELLED", error, "true"]);
    }
}

#[test]
fn a_manual_span_has_the_status_of_the_grpc_web_body_that_it_is_shown() {
    let node = Node::new("node");
    let _entered = node.enter();
    let failed = b"\0\0\0\0\0\x80\0\0\0\x10grpc-status:13\r\n";
    for (path, shown, expected) in [
        ("/a.B/Whole", &failed[..], "INTERNAL"),
        ("/a.B/NoStatus", &failed[..5], "UNKNOWN"),
        ("/a.B/NotShown", &[], ""),
    ] {
        let kind = "application/grpc-web+proto";
        let request = Request::post(path).header("content-type", kind).body(()).unwrap();
        let mut span = ServerLayer::new(node.clock.clone()).open(&mut request.into_parts().0);
        let response = Response::builder().header("content-type", kind).body(()).unwrap();
        span.respond(&mut response.into_parts().0, Rest::KnownLength);
        shown.chunks(3).for_each(|bytes| span.data(bytes));
        span.end(&mut http::HeaderMap::new());
        assert_eq!(facts(&node.span(path), [CODE, ERROR]), [expected; 2]);
    }
}

#[test]
fn a_cancelled_call_says_so_and_a_panic_is_one_wherever_it_is_caught() {
    let node = Node::new("node");
    let _entered = node.enter();
    let handler = service_fn(async |request: Request<()>| -> Result<Response<Body>, ()> {
        fn fail() -> ! {
            std::panic::resume_unwind(Box::new(()))
        }
        match request.uri().path() {
            "/handler" => fail(),
            "/body" => Ok(Response::new(Body::from_stream(
                stream::repeat(()).map(move |()| -> Result<Bytes, Infallible> { fail() }),
            ))),
            _ => std::future::pending().await,
        }
    });
    let request = |path| Request::get(path).body(()).unwrap();
    let server = ServerLayer::new(node.clock.clone()).follow_body().layer(handler);
    let caught = AssertUnwindSafe(server.clone().oneshot(request("/handler"))).catch_unwind();
    assert!(caught.now_or_never().unwrap().is_err());
    let response = server.oneshot(request("/body")).now_or_never().unwrap().unwrap();
    assert!(AssertUnwindSafe(response.collect()).catch_unwind().now_or_never().unwrap().is_err());
    let call = ClientLayer::new(node.clock.clone()).layer(handler).oneshot(request("/left"));
    assert!(call.now_or_never().is_none());

    let outcomes =
        ["/handler", "/body", "/left"].map(|it| facts(&node.span(it), [ERROR, CANCELLED]));
    assert_eq!(outcomes, [["panic", ""], ["panic", ""], ["", "true"]]);
}

#[test]
fn an_interim_response_is_not_the_outcome() {
    let node = Node::new("node");
    let _entered = node.enter();
    let mut span = ServerLayer::new(node.clock.clone()).open(&mut Request::new(()).into_parts().0);
    for status in [103, 500] {
        let response = Response::builder().status(status).body(()).unwrap();
        span.respond(&mut response.into_parts().0, Rest::Nothing);
    }
    assert_eq!(facts(&node.span("/"), ["http.response.status_code", ERROR]), ["500", "500"]);
}

#[tokio::test]
async fn an_ipv6_host_has_brackets_only_in_a_url() {
    let node = Node::new("node");
    let _entered = node.enter();
    let stamped = service_fn(async |request: Request<()>| {
        Ok::<_, Infallible>(Response::new(request.headers().contains_key("causal-clock")))
    });
    let client =
        ClientLayer::new(node.clock.clone()).trust_hosts(|host| host == "::1").layer(stamped);
    let request = Request::get("http://[::1]:8/x").body(()).unwrap();
    assert!(client.oneshot(request).await.unwrap().into_body());
    assert_eq!(
        facts(&node.span("/x"), ["server.address", "url.full"]),
        ["::1", "http://[::1]:8/x"]
    );
}
