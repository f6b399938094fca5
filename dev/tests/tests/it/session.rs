//! The clock in a browser's cookie, and the caller's name.

use crate::support::{Node, ok};
use axum::Router;
use axum::routing::get;
use causal_testkit::browser::Browser;
use causal_testkit::programs::Nginx;
use futures_util::FutureExt;
use http::{HeaderMap, Request, Response};
use opentelemetry_sdk::trace::Sampler;
use std::sync::Arc;
use tower::{Layer, ServiceExt};
use tower_causal::{Clock, ClockBuilder, ServerLayer, SessionCookie, Stamp};

const KEY: &str = "sixteen bytes or more";

fn replica_with(keys: impl FnOnce(ClockBuilder) -> ClockBuilder) -> Node {
    Node::with(keys(Clock::builder("replica")).build(), Sampler::AlwaysOn)
}

fn replica() -> Node {
    replica_with(|clock| clock.key(KEY))
}

fn layer(node: &Node) -> ServerLayer {
    ServerLayer::new(node.clock.clone()).session_cookie(SessionCookie::new()).unwrap()
}

fn send(
    node: &Node,
    layer: ServerLayer,
    request: http::request::Builder,
    response: http::response::Builder,
) -> HeaderMap {
    let (_entered, mut response) = (node.enter(), Some(response));
    let handler = tower::service_fn(move |_| std::future::ready(response.take().unwrap().body(())));
    layer
        .layer(handler)
        .oneshot(request.body(()).unwrap())
        .now_or_never()
        .unwrap()
        .unwrap()
        .headers()
        .clone()
}

/// Returns the new cookie's name and value.
fn visit(node: &Node, path: &str, cookie: &[u8]) -> String {
    let headers =
        send(node, layer(node), Request::get(path).header("cookie", cookie), Response::builder());
    assert!(!headers.contains_key("causal-clock"));
    headers["set-cookie"].to_str().unwrap().split(';').next().unwrap().to_owned()
}

#[test]
fn the_cookie_orders_requests_across_replicas_and_hides_what_it_holds() {
    let (a, b) = (replica(), replica());
    let cookie = visit(&a, "/", b"");
    visit(&b, "/", &[b"other=\xff; ", cookie.as_bytes()].concat());
    visit(&b, "/stranger", b"");

    let [first, second, stranger] = [a.span("/"), b.span("/"), b.span("/stranger")]
        .map(|span| (span.get("causal.caller").unwrap(), span));
    assert!(first.1.precedes(&second.1) && first.0 == second.0 && first.0 != stranger.0);
    let are_new = [&first, &second, &stranger].map(|it| it.1.get("causal.new_session").is_some());
    assert_eq!(are_new, [true, false, true]);
    assert!(!cookie.contains("replica") && !cookie.contains(&first.0));

    let line = |request| {
        send(&a, layer(&a), request, Response::builder())["set-cookie"].to_str().unwrap().to_owned()
    };
    assert!(line(Request::post("/")).ends_with("; HttpOnly; SameSite=Lax; Path=/"));
    assert!(line(Request::post("/").header("x-forwarded-proto", "https")).contains("; Secure"));
}

#[test]
fn a_cookie_that_a_release_set_is_still_read() {
    // From the release daf7cfd, with `KEY`.
    const COOKIE: &str = "causal=TbXsjFBk+e4BmsWwUHnc5f+75Ud/nfiyzK+3L9aRZ/hMHBnn++iEFqvyO83E8cNZPlULS+9z3ATKz0X+1CA0mf83S4j4dHsks16d+bajUFTpX6QA40RCdkS1eKcWBiRWOCQ=";
    let node = replica();
    visit(&node, "/", COOKIE.as_bytes());
    let facts = ["causal.caller", "causal.start.from"].map(|key| node.span("/").get(key).unwrap());
    assert_eq!(facts, ["ba758402533ccd46", "replica-00000007:2"]);
}

/// Releases have used that crate, and their replicas may serve beside ours.
#[test]
fn the_cookie_crate_reads_our_cookies_and_we_read_its() {
    let node = replica();
    let half = |label: &[u8]| node.clock.keyed_hashes(label).unwrap().next().unwrap();
    let key = cookie::Key::from(&[half(b"cookie:1"), half(b"cookie:2")].concat());
    let mut jar = cookie::CookieJar::new();

    let headers = send(&node, layer(&node), Request::post("https://a/first"), Response::builder());
    let line = headers["set-cookie"].to_str().unwrap();
    let ours = cookie::Cookie::parse(line.to_owned()).unwrap();
    assert_eq!(ours.to_string(), line);
    let opened = jar.private(&key).decrypt(ours).unwrap();
    let (session, stamp) = opened.value().split_once(':').unwrap();
    let first = node.span("/first");
    assert_eq!(format!("{session:0>16}"), first.get("causal.caller").unwrap());
    assert_eq!(Some(stamp.parse::<Stamp>().unwrap().id().to_string()), first.event("end"));

    for name in ["causal", "other"] {
        jar.private_mut(&key).add((name, format!("2a:{stamp}")));
    }
    let [theirs, renamed] = ["causal", "other"].map(|name| jar.get(name).unwrap().value());
    visit(&node, "/theirs", format!("causal2=x;causal = {theirs} ; b").as_bytes());
    assert_eq!(node.span("/theirs").get("causal.caller").unwrap(), "000000000000002a");
    visit(&node, "/renamed", format!("causal={renamed}").as_bytes());
    assert_eq!(node.span("/renamed").get("causal.rejected").unwrap(), "bad-signature");
}

#[test]
fn no_two_cookies_share_a_nonce() {
    let node = replica();
    let nonce = |_| visit(&node, "/", b"")["causal=".len()..][..16].to_owned();
    assert_eq!(std::collections::HashSet::<_>::from_iter((0..20).map(nonce)).len(), 20);
}

#[test]
fn the_cookie_is_secure_if_the_first_forwarded_scheme_is_https() {
    let node = replica();
    for (lines, is_secure) in [
        (&["proto=https"][..], true),
        (&[r#"for="[::1]:80";Proto="HTTPS""#], true),
        (&[r#"proto="ht\tps", proto=http"#], true),
        (&["for=a", "for=b; proto=https"], true),
        (&["proto=http, proto=https"], false),
        (&[r#"for="a;proto=https;""#], false),
        (&[r#"for="a\",proto=https,";proto=http"#], false),
        (&["xproto=https"], false),
    ] {
        let request =
            lines.iter().fold(Request::post("/"), |it, line| it.header("forwarded", *line));
        let headers = send(&node, layer(&node), request, Response::builder());
        let cookie = headers["set-cookie"].to_str().unwrap();
        assert_eq!(cookie.contains("; Secure"), is_secure, "{lines:?}");
    }
}

#[test]
fn a_bad_cookie_starts_a_new_session_and_a_rotated_key_keeps_the_old_one() {
    let old = replica_with(|clock| clock.key("the key before this one"));
    let cookie = visit(&old, "/", b"");
    for bad in [
        &*cookie,
        &cookie[..30],
        "causal=",
        "causal=%%%",
        &format!("causal={}", "A".repeat(60_000)),
    ] {
        let node = replica();
        visit(&node, "/", bad.as_bytes());
        assert_eq!(
            (node.span("/").get("causal.rejected").unwrap(), node.clock.stats().accepted()),
            ("bad-signature".into(), 0)
        );
    }
    let rotated = replica_with(|clock| clock.key(KEY).accept_key("the key before this one"));
    visit(&rotated, "/", cookie.as_bytes());
    assert!(old.span("/").precedes(&rotated.span("/")));
}

#[test]
fn no_cookie_goes_on_a_response_that_a_shared_cache_may_store() {
    let node = replica();
    for (method, status, header, is_set) in [
        ("GET", 200, "x: y", true),
        ("GET", 200, "cache-control: Private, max-age=60", true),
        ("GET", 200, "cache-control: no-store", true),
        ("GET", 500, "x: y", true),
        ("POST", 200, "cache-control: no-cache", true),
        ("PUT", 200, "cache-control: public", true),
        ("GET", 200, "cache-control: public", false),
        ("GET", 200, "cache-control: max-age=60", false),
        ("GET", 200, "cache-control: no-cache", false),
        ("GET", 200, "cache-control: private=\"x\"", false),
        ("GET", 302, "expires: Fri, 15 Jan 2027 08:00:00 GMT", false),
        ("GET", 200, "last-modified: Fri, 15 Jan 2027 08:00:00 GMT", false),
        ("GET", 200, "cdn-cache-control: max-age=60", false),
        ("GET", 304, "x: y", false),
        ("POST", 200, "cache-control: s-maxage=60", false),
    ] {
        let (name, value) = header.split_once(": ").unwrap();
        let headers = send(
            &node,
            layer(&node),
            Request::builder().method(method),
            Response::builder().status(status).header(name, value),
        );
        assert_eq!(headers.contains_key("set-cookie"), is_set, "{method} {status} {header}");
        assert_eq!(node.finished().pop().unwrap().get("causal.caller").is_some(), is_set);
        let expected = if name == "cache-control" {
            Some(value)
        } else {
            (status == 200 && name == "x").then_some("private")
        };
        assert_eq!(headers.get("cache-control").map(|value| value.to_str().unwrap()), expected);
    }
}

#[test]
fn a_service_gets_no_cookie_and_the_largest_vector_makes_a_small_one() {
    let node = replica_with(|clock| clock.key(KEY).header_budget(4096));
    (0..300).for_each(|peer| {
        drop(node.clock.receive(&Clock::builder(format!("service-{peer}")).key(KEY).build().tick()))
    });
    let cookie = visit(&node, "/", b"");
    assert!((1000..1500).contains(&cookie.len()), "{}", cookie.len());
    let other = replica();
    visit(&other, "/", cookie.as_bytes());
    assert_eq!(other.span("/").get("causal.start.from"), node.span("/").event("end"));

    let request = Request::get("/")
        .header("causal-clock", other.clock.tick().to_string())
        .header("cookie", cookie);
    let headers = send(&node, layer(&node), request, Response::builder());
    assert!(headers.contains_key("causal-clock") && !headers.contains_key("set-cookie"));
}

#[test]
fn a_callers_name_is_exported_only_as_a_keyed_hash() {
    let caller = |node: Node, name: &str| {
        let layer = ServerLayer::new(node.clock.clone())
            .caller(|request| request.headers.get("x-user").cloned())
            .unwrap();
        send(&node, layer, Request::get("/").header("x-user", name), Response::builder());
        assert!(!format!("{:?}", node.span("/")).contains(name));
        node.span("/").get("causal.caller").unwrap()
    };
    let one = caller(replica(), "user-one");
    assert_eq!(one, caller(replica(), "user-one"));
    assert!(
        one != caller(replica(), "user-two")
            && one != caller(replica_with(|clock| clock.key("another key, as long")), "user-one")
    );

    let keyless = || ServerLayer::new(Clock::new("keyless"));
    assert!(
        keyless().session_cookie(SessionCookie::new()).unwrap_err().to_string().contains("`key`")
    );
    assert!(keyless().caller(|_| Some("")).is_err());
}

#[test]
#[ignore = "needs nginx, Chromium and chromedriver"]
fn in_chromium_through_nginx_requests_in_turn_are_ordered_and_two_at_once_are_not() {
    let (replicas, both) = ([replica(), replica()], Arc::new(tokio::sync::Barrier::new(2)));
    let urls = replicas.each_ref().map(|node| {
        let both = both.clone();
        let page = Router::new()
            .route("/", get(async || axum::response::Html("<link rel=icon href=data:,>")));
        node.serve_as_is(
            page.route("/together", axum::routing::post(async move || _ = both.wait().await))
                .merge(ok())
                .layer(layer(node)),
        )
    });
    let nginx = Nginx::in_front_of(&urls);
    let browser = Browser::open(&nginx.url);
    for (step, method) in ["GET", "PUT", "GET", "POST"].into_iter().enumerate() {
        browser.eval(&format!("fetch('/{step}', {{ method: '{method}' }})"));
    }
    browser.eval("Promise.all([1, 2].map(() => fetch('/together', { method: 'POST' })))");
    assert_eq!(browser.eval("document.cookie"), "");

    let spans: Vec<_> = replicas.iter().flat_map(Node::finished).collect();
    let in_turn = ["/", "/0", "/1", "/2", "/3"]
        .map(|path| spans.iter().find(|span| span.get("url.path").unwrap() == path).unwrap());
    assert!(
        in_turn.is_sorted_by(|a, b| a.precedes(b) && a.get("causal.node") != b.get("causal.node"))
    );
    let [one, other] = replicas.each_ref().map(|node| node.span("/together"));
    assert!(
        one.is_concurrent_with(&other) && in_turn[4].precedes(&one) && in_turn[4].precedes(&other)
    );
    assert!(
        spans
            .iter()
            .all(|span| span.get("causal.caller").unwrap() == one.get("causal.caller").unwrap())
    );
}
