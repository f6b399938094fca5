//! A task that outlives its response still works for its request.

use axum::{Router, extract::State, http::Request, routing::post};
use causal_analysis::{CheckQuery, Reader};
use causal_pools::RunningRelay;
use causal_testkit::postgres::Postgres;
use sqlx::PgPool;
use std::time::Duration;
use tokio::sync::Barrier;
use tower::ServiceExt;
use tower_causal::db::PoolOptionsExt;
use tower_causal::{Clock, ServerLayer, Setup};
use tracing::Instrument;

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn its_lost_update_is_found_under_the_route() {
    let (postgres, file) = (Postgres::start(), tempfile::NamedTempFile::new().unwrap());
    let telemetry = Setup::new("blog").spans_file(file.path()).init().unwrap();
    let relay = RunningRelay::start(&postgres, Clock::new("postgres")).await;
    let options = sqlx::postgres::PgPoolOptions::new().causal(telemetry.clock());
    let pool = options.connect(&relay.url).await.unwrap();
    let schema = "CREATE TABLE posts (id int, likes int); INSERT INTO posts VALUES (1, 0)";
    sqlx::raw_sql(schema).execute(&pool).await.unwrap();

    let both_have_read: &'static Barrier = Box::leak(Box::new(Barrier::new(2)));
    let like = async move |pool: PgPool| {
        let read = sqlx::query_scalar("SELECT likes FROM posts WHERE id = 1");
        let likes: i32 = read.fetch_one(&pool).await.unwrap();
        both_have_read.wait().await;
        tokio::time::sleep(Duration::from_millis(100)).await;
        let write = sqlx::query("UPDATE posts SET likes = $1 WHERE id = 1").bind(likes + 1);
        write.execute(&pool).await.unwrap();
    };
    let (spawned, mut tasks) = tokio::sync::mpsc::unbounded_channel();
    let handler = move |State(pool)| async move {
        spawned.send(tokio::spawn(like(pool).in_current_span())).unwrap();
    };
    let app = Router::new().route("/like", post(handler)).with_state(pool.clone());
    let app = app.layer(ServerLayer::new(telemetry.clock()));
    for _ in 0..2 {
        app.clone().oneshot(Request::post("/like").body(String::new()).unwrap()).await.unwrap();
    }
    for _ in 0..2 {
        tasks.recv().await.unwrap().await.unwrap();
    }
    pool.close().await;
    relay.stop().await;
    drop(telemetry);

    let mut reader = Reader::new();
    reader.read("spans", file.reopen().unwrap()).unwrap();
    let graph = reader.finish().unwrap();
    let report = graph.check(&CheckQuery::default()).unwrap();
    let found: Vec<_> = report.findings.iter().map(ToString::to_string).collect();
    assert_eq!(found, ["lost-update: blog POST /like, on posts"], "{report:?}");
}
