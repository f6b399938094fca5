//! A response's `Interval`, against what the analysis makes of the exported spans.

use crate::bodies::{chunks, client, serve};
use crate::support::{Node, graph};
use axum::Router;
use axum::body::Body;
use futures_util::future::join_all;
use std::collections::BTreeSet;
use tower::ServiceExt;
use tower_causal::{Interval, ServerLayer, Verdict};

fn interval(extensions: &http::Extensions) -> Interval {
    extensions.get::<Interval>().unwrap().clone()
}

#[tokio::test]
async fn intervals_compare_as_their_spans_do() {
    let [first, second, caller] = ["first", "second", "caller"].map(Node::new);
    let app = || Router::new().fallback(tokio::task::yield_now);
    let (url, mut all) = (first.serve(app()), Vec::new());
    for (node, at_once, stamp) in
        [(&first, 2, ""), (&second, 1, ""), (&first, 1, ""), (&second, 1, "bad")]
    {
        let _entered = node.enter();
        let app = app().layer(ServerLayer::new(node.clock.clone()).intervals(true));
        let request = |_| {
            let mut request = http::Request::new(Body::empty());
            let header = ("causal-clock".parse().unwrap(), stamp.parse().unwrap());
            request
                .headers_mut()
                .extend::<Option<(http::HeaderName, _)>>((!stamp.is_empty()).then_some(header));
            app.clone().oneshot(request)
        };
        let responses = join_all((0..at_once).map(request)).await;
        all.extend(responses.into_iter().map(|it| interval(it.unwrap().extensions())));
    }
    let (_entered, client) = (caller.enter(), caller.client());
    for at_once in [2, 1] {
        let responses = join_all((0..at_once).map(|_| client.get(&url).send())).await;
        all.extend(responses.into_iter().map(|it| interval(it.unwrap().extensions())));
    }

    first.spans::<6>("/");
    let graph = graph(&[first.finished(), second.finished(), caller.finished()].concat());
    let span = |interval: &Interval| {
        let start = interval.start().id().to_string();
        graph.spans().find(|span| span.start().unwrap().to_string() == start).unwrap()
    };
    let mut seen = BTreeSet::new();
    for (a, b) in all.iter().flat_map(|a| all.iter().map(move |b| (a, b))) {
        assert_eq!(a.compare(b).to_string(), graph.compare(span(a), span(b)).verdict.to_string());
        seen.insert(a.compare(b).to_string());
    }
    assert_eq!(seen.len(), 6, "{seen:?}");
    assert_eq!(
        [all[5].compare(&all[6]), all[6].compare(&all[7])],
        [Verdict::Overlapping, Verdict::Before]
    );
}

#[tokio::test]
async fn one_that_follows_its_body_ends_with_that() {
    let ([caller, server], (feeds, router)) = (["caller", "server"].map(Node::new), chunks(&[]));
    let (url, _entered) = (serve(&server, router), caller.enter());
    let responses =
        [client(&caller).get(&url).send().await, client(&caller).get(&url).send().await];
    let [first, second] =
        responses.each_ref().map(|it| interval(it.as_ref().unwrap().extensions()));
    assert_eq!(first.compare(&second), Verdict::Unknown);
    for response in responses {
        feeds.finish([Ok("x")]);
        response.unwrap().text().await.unwrap();
    }
    assert_eq!(first.compare(&second), Verdict::Overlapping);
}

#[tokio::test]
async fn a_server_outside_tests_does_not_pay_for_one() {
    let app = crate::support::ok().layer(ServerLayer::new(tower_causal::Clock::new("cart")));
    let response = app.oneshot(http::Request::new(Body::empty())).await.unwrap();
    assert!(response.extensions().is_empty());
}
