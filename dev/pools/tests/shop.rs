//! The ticket shop's tests, as its owner would write them. They need `DATABASE_URL`.

#[path = "../src/bin/tickets/service.rs"]
mod service;

use axum::http::{Request, StatusCode};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use tower::ServiceExt;
use tower_causal::db::PoolOptionsExt;

async fn app(options: PgPoolOptions, database: PgConnectOptions) -> axum::Router {
    let clock = tower_causal::for_tests("tickets");
    let pool = options.causal(clock.clone()).connect_with(database).await.unwrap();
    service::app(pool, clock).layer(tower_causal::ReplayLayer::new())
}

async fn post(app: &axum::Router, path: &str) -> StatusCode {
    app.clone().oneshot(Request::post(path).body(String::new()).unwrap()).await.unwrap().status()
}

#[sqlx::test]
async fn one_buys(options: PgPoolOptions, database: PgConnectOptions) {
    assert_eq!(post(&app(options, database).await, "/shows/1/tickets").await, StatusCode::CREATED);
}

/// It runs at the same time as the one above, on the same row of another database.
#[sqlx::test]
async fn one_buys_twice(options: PgPoolOptions, database: PgConnectOptions) {
    let app = app(options, database).await;
    for path in ["/shows/1/tickets", "/fixed/shows/1/tickets"] {
        assert_eq!(post(&app, path).await, StatusCode::CREATED);
    }
}

#[sqlx::test]
async fn one_signs_up_once(options: PgPoolOptions, database: PgConnectOptions) {
    let app = app(options, database).await;
    for path in ["/accounts/ada@example.test", "/fixed/accounts/ada@example.test"] {
        assert_eq!(
            [post(&app, path).await, post(&app, path).await],
            [StatusCode::CREATED, StatusCode::CONFLICT]
        );
    }
}

#[sqlx::test]
async fn two_buy_at_once(options: PgPoolOptions, database: PgConnectOptions) {
    let app = app(options, database).await;
    for _ in 0..2 {
        let both = tokio::join!(post(&app, "/shows/1/tickets"), post(&app, "/shows/1/tickets"));
        assert_eq!(both, (StatusCode::CREATED, StatusCode::CREATED));
    }
}

#[sqlx::test]
async fn without_the_marker(pool: sqlx::PgPool) {
    let app = service::app(pool, tower_causal::for_tests("tickets"));
    assert_eq!(post(&app, "/shows/1/tickets").await, StatusCode::CREATED);
}
