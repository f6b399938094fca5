//! W3C trace context, through a server and its client.

use crate::support::{Node, in_own_process, plain_client, relay};
use std::collections::HashMap;

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";

/// The lines of `header` that arrive behind a hop, when it is sent these.
async fn passed_on(header: &'static str, flags: &str, tracestate: &[&str]) -> String {
    let (hop, end) = (Node::new("hop"), Node::new("end"));
    let show = move |headers: http::HeaderMap| {
        let lines =
            Vec::from_iter(headers.get_all(header).iter().map(|line| line.to_str().unwrap()));
        std::future::ready(if lines.is_empty() { "none".to_owned() } else { lines.join("\n") })
    };
    let url = hop.serve(relay(hop.client(), end.serve_as_is(axum::Router::new().fallback(show))));
    let request = plain_client()
        .get(url)
        .header("traceparent", format!("00-{TRACE}-00f067aa0ba902b7-{flags}"));
    let request =
        tracestate.iter().fold(request, |request, line| request.header("tracestate", *line));
    request.send().await.unwrap().text().await.unwrap()
}

#[tokio::test]
async fn every_line_of_tracestate_is_passed_on_and_no_empty_one_is_added() {
    for (lines, expected) in [
        (&["a=1", "b=2 , c=3", "", "d=4"][..], "a=1,b=2,c=3,d=4"),
        (&["a=1"], "a=1"),
        (&[""], "none"),
        (&[], "none"),
    ] {
        assert_eq!(passed_on("tracestate", "01", lines).await, expected);
    }
}

#[tokio::test]
async fn the_sampled_and_random_flags_are_kept_and_unknown_ones_cleared() {
    for (sent, expected) in [
        ("00", "00"),
        ("01", "01"),
        ("02", "02"),
        ("03", "03"),
        ("09", "01"),
        ("fc", "00"),
        ("ff", "03"),
    ] {
        let header = passed_on("traceparent", sent, &[]).await;
        assert_eq!((&header[3..35], &header[53..]), (TRACE, expected), "{sent}");
    }
}

#[test]
fn with_no_propagators_only_the_layers_carry_the_clock() {
    use futures_util::FutureExt;
    use tower::{Layer, ServiceExt};
    let stderr =
        in_own_process(&[("OTEL_PROPAGATORS", "none"), ("OTEL_TRACES_EXPORTER", "none")], || {
            let telemetry = tower_causal::init("cart").unwrap();
            let _entered = tracing::info_span!("work").entered();
            let mut message = HashMap::new();
            opentelemetry::global::get_text_map_propagator(|all| all.inject(&mut message));
            assert_eq!(message, HashMap::new());

            let names = tower::service_fn(async |request: http::Request<()>| {
                Ok::<_, ()>(http::Response::new(Vec::from_iter(request.headers().keys().cloned())))
            });
            let call = tower_causal::ClientLayer::new(telemetry.clock())
                .layer(names)
                .oneshot(Default::default());
            assert_eq!(call.now_or_never().unwrap().unwrap().body(), &["causal-clock"]);
        });
    assert_eq!(stderr, "");
}
