//! What is not replayed, and why.

use crate::damage::postgres;
use crate::support::*;
use axum::body::{Body, Bytes};
use axum::extract::{DefaultBodyLimit, State};
use axum::http::StatusCode;
use axum::{Router, routing::post};
use causal_testkit::postgres::Postgres;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tower::{Layer, ServiceExt};
use tower_causal::ReplayLayer;

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_route_that_is_not_replayed_has_its_reason() {
    let postgres = postgres(ITEMS).await;
    let upload =
        async |State(pool), body: Bytes| take_one(&pool).await.map(|_| body.len().to_string());
    let is_used = Arc::new(AtomicBool::new(false));
    let once = async move |State(pool)| match is_used.swap(true, Relaxed) {
        true => Ok(StatusCode::UNAUTHORIZED),
        false => take_one(&pool).await,
    };
    let events =
        async |State(pool)| take_one(&pool).await.map(|_| [("content-type", "text/event-stream")]);
    let socket = async |State(pool)| take_one(&pool).await.map(|_| StatusCode::SWITCHING_PROTOCOLS);
    let migrate = async |State(pool): State<Pool>| {
        pool.sql("CREATE TABLE more (n int); INSERT INTO more VALUES (1)").await.map(drop)
    };
    let router = shop()
        .route("/large", post(upload))
        .route("/stream", post(upload))
        .route("/once", post(once))
        .route("/events", post(events))
        .route("/socket", post(socket))
        .route("/migrate", post(migrate))
        .layer(DefaultBodyLimit::disable());
    let run = Run::start(
        &postgres.url(),
        &["--json", "--skip-route", "/items/*", "--skip-route", "PUT /typo"],
    );
    let app = run.serve(router);

    let chunks = futures_util::stream::iter(["ab", "c"].map(Ok::<_, Infallible>));
    for (line, body, len) in [
        ("POST /large", Body::from(vec![0; 2 << 20]), 2 << 20),
        ("POST /stream", Body::from_stream(chunks), 3),
    ] {
        assert_eq!(answer(&app, request(line).body(body).unwrap()).await, (200, len.to_string()));
    }
    for path in ["once", "events", "socket", "migrate", "items/1/orders"] {
        assert!(send(&app, &format!("POST /{path}")).await < 300);
    }
    let ended = run.end();
    for (route, reason) in [
        ("POST /large", "too large"),
        ("POST /stream", "its body streams"),
        ("POST /once", "does not repeat from the same rows (201 became 401)"),
        ("POST /events", "its response streams"),
        ("POST /socket", "upgrades"),
        ("POST /migrate", "changes the schema"),
        ("POST /items/{id}/orders", "--skip-route"),
    ] {
        assert!(ended.reason(route).contains(reason), "{route}");
    }
    assert!(ended.stderr.contains("no request has the route `PUT /typo`"));
    assert_eq!((ended.code, ended.rows("replayed").len()), (0, 0));
    assert_eq!(
        Pool::new(&postgres.url()).sql("SELECT stock FROM items").await.ok().unwrap(),
        ["94"]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_user_can_bound_the_time_and_ignore_a_column() {
    let postgres = postgres(ITEMS).await;
    let mut ended = Vec::new();
    for options in [["--replay-time", "1ms"], ["--ignore-column", "items.stock"]] {
        let run = Run::start(&postgres.url(), &[&options[..], &["--json"]].concat());
        assert_eq!(send(&run.serve(shop()), "POST /items/1/orders").await, 201);
        ended.push(run.end());
    }
    assert!(ended[0].reason("POST /items/{id}/orders").contains("--replay-time"));
    assert_eq!((ended[1].code, ended[1].rows("replayed").len()), (0, 1));
    assert_eq!(
        Pool::new(&postgres.url()).sql("SELECT stock FROM items").await.ok().unwrap(),
        ["98"]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_layer_without_the_secret_is_not_heard() {
    let postgres = postgres(ITEMS).await;
    let run = Run::start(&postgres.url(), &[]);
    let guess = format!("{} {}", run.variable.split_once(' ').unwrap().0, "0".repeat(32));
    let app = shop().layer(ReplayLayer::at(&guess)).with_state(run.pool.clone());
    assert_eq!(send(&app, "POST /items/1/orders").await, 201);
    let ended = run.end();
    assert_eq!(ended.code, 2);
    assert!(ended.stderr.contains("no request came to a ReplayLayer"));
}

/// Its status and what it says. The command must not have begun.
fn refusal(options: &[&str], command: &[&str]) -> String {
    let output = causal(&["run", "--replay"])
        .args(options)
        .args(["--", "echo", "began"])
        .args(command)
        .output()
        .unwrap();
    assert_eq!((output.status.code(), &*output.stdout), (Some(2), &b""[..]));
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_database_elsewhere_is_refused_before_anything_connects() {
    // A name that is too long to be looked up, so that nothing can leave this machine.
    let url = format!("postgres://{}.invalid/shop", "x".repeat(64));
    assert!(refusal(&["--database", &url], &[]).contains("--allow-remote-database"));
    assert!(refusal(&[], &[]).contains("--replay needs PostgreSQL"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_large_database_and_parallel_tests_are_refused() {
    let postgres = Postgres::start();
    postgres.run("CREATE TABLE large AS SELECT generate_series(1, 50000)");
    let said = refusal(&["--database", &postgres.url(), "--max-database-size", "1"], &[]);
    assert!(said.contains("its tables take 2 MiB, and the limit is 1 MiB"), "{said}");
    assert!(
        refusal(&["--database", &postgres.url()], &["--test-threads=4"])
            .contains("one test at a time")
    );
}

#[tokio::test]
async fn outside_a_replay_the_layer_reads_no_body() {
    let echo = Router::new().route("/", post(async |body: Body| body));
    let (mut sender, body) = http_body_util::channel::Channel::<Bytes>::new(1);
    let request = request("POST /").header("content-length", "2").body(body).unwrap();
    // The response is here although the request's body has not even begun.
    let response = ReplayLayer::new().layer(echo).oneshot(request).await.unwrap();
    sender.send_data("ab".into()).await.unwrap();
    drop(sender);
    assert_eq!(axum::body::to_bytes(response.into_body(), 2).await.unwrap(), "ab");
}
