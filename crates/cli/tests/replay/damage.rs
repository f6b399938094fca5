//! Each test gets what it would have got without replay.

use crate::support::*;
use axum::extract::State;
use axum::http::StatusCode;
use axum::{Router, body::Body, routing::post};
use causal_testkit::postgres::{Postgres, binary};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

pub async fn postgres(schema: &str) -> Postgres {
    let postgres = tokio::task::spawn_blocking(Postgres::start).await.unwrap();
    postgres.run(schema);
    postgres
}

async fn join(State(pool): State<Pool>) -> Result<String, Failed> {
    let size = pool.number("SELECT size FROM teams WHERE id = 1").await?;
    let statements = format!(
        "UPDATE teams SET size = {size} + 1 WHERE id = 1;
         INSERT INTO teams (captain, size) VALUES (1, 0);
         INSERT INTO events (kind, team) VALUES ({size} % 2, 1);
         INSERT INTO remarks SELECT id, kind FROM events;
         INSERT INTO old_archive VALUES ({size}); INSERT INTO private VALUES ({size});
         UPDATE kinds SET n = n + 1 WHERE a IS NULL;
         INSERT INTO players (team, mentor, number) SELECT 1, 1, max(number) + 1 FROM players RETURNING id, twice;
         SELECT id FROM teams"
    );
    Ok(pool.sql(&statements).await?.join(" "))
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn responses_rows_sequences_and_the_schema_are_as_without_replay() {
    let postgres = postgres("CREATE ROLE owner LOGIN").await;
    let url = |user, database| format!("postgres://{user}@{}/{database}", postgres.address());
    let mut seen = Vec::new();
    for (user, database, is_replayed) in
        [("owner", "plain", false), ("owner", "replayed", true), ("postgres", "as_superuser", true)]
    {
        postgres.run(&format!("CREATE DATABASE {database} OWNER owner"));
        let schema = include_str!("programs/awkward.sql");
        connect(&url("owner", database)).await.batch_execute(schema).await.unwrap();
        let router = Router::new().route("/join", post(join));
        let run = is_replayed.then(|| Run::start(&url(user, database), &["--json"]));
        let app = match &run {
            Some(run) => run.serve(router),
            None => router.with_state(Pool::new(&url(user, database))),
        };
        let mut responses = Vec::new();
        for body in ["first", "second", "third"] {
            responses
                .push(answer(&app, request("POST /join").body(Body::from(body)).unwrap()).await);
        }
        if let Some(ended) = run.map(Run::end) {
            assert_eq!(ended.members("finding", "group"), ["lost-update: POST /join, on teams"]);
            assert_eq!(ended.rows("not-replayed").len(), 0);
        }
        // It has the rows in the order in which they lie.
        let dump = Command::new(binary("pg_dump")).arg(url("postgres", database)).output().unwrap();
        let dump = String::from_utf8(dump.stdout).unwrap();
        let dump = Vec::from_iter(
            dump.lines().filter(|line| !line.contains("restrict ")).map(String::from),
        );
        seen.push((responses, dump));
    }
    assert_eq!(seen[0].0[2], (200, "4|8 2 3 1 4".to_owned()));
    assert!(seen[0].1.iter().any(|line| line.contains("0.30000000000000004")));
    for (responses, dump) in &seen[1..] {
        assert_eq!(*responses, seen[0].0);
        assert_eq!(dump.iter().zip(&seen[0].1).find(|(a, b)| a != b), None);
        assert_eq!(dump.len(), seen[0].1.len());
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn ctrl_c_puts_the_rows_back() {
    let postgres = postgres(ITEMS).await;
    let run = Run::start(&postgres.url(), &["--json"]);
    let (calls, group) = (Arc::new(AtomicUsize::new(0)), format!("-{}", run.child.id()));
    let order = async move |State(pool)| {
        let status = take_one(&pool).await;
        // The second of an order in turn has just written.
        if calls.fetch_add(1, Relaxed) == 2 {
            assert!(Command::new("kill").args(["-INT", "--", &group]).status().unwrap().success());
            tokio::time::sleep(Duration::from_millis(300)).await;
        }
        status
    };
    assert_eq!(
        send(&run.serve(Router::new().route("/orders", post(order))), "POST /orders").await,
        201
    );
    let ended = run.end();
    assert_eq!(ended.reason("POST /orders"), "the run was stopped");
    assert_eq!(
        Pool::new(&postgres.url()).sql("SELECT stock FROM items").await.ok().unwrap(),
        ["99"]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_request_that_hangs_or_panics_costs_one_pair() {
    let postgres =
        postgres(&format!("{ITEMS}; CREATE TABLE flags (name text); CREATE TABLE naps (n int)"))
            .await;
    let hang = async |State(pool): State<Pool>| {
        let mut connection = pool.get().await;
        connection.sql("BEGIN; INSERT INTO naps VALUES (1)").await?;
        connection.sql("SELECT pg_sleep(600) FROM naps HAVING count(*) > 1").await?;
        connection.sql("COMMIT").await.map(|_| StatusCode::OK)
    };
    let panic = async |State(pool): State<Pool>| {
        let before = pool.number("SELECT count(*) FROM flags").await?;
        assert_eq!(
            pool.number("SELECT count(*) FROM flags").await?,
            before,
            "as a handler's `expect` does"
        );
        pool.sql("INSERT INTO flags VALUES ('x')").await.map(|_| StatusCode::OK)
    };
    let run = Run::start(&postgres.url(), &["--json"]);
    let app = run.serve(shop().route("/hang", post(hang)).route("/panic", post(panic)));
    for (line, status) in [("POST /hang", 200), ("POST /panic", 200), ("POST /items/1/orders", 201)]
    {
        assert_eq!(send(&app, line).await, status);
    }
    let ended = run.end();
    assert!(ended.reason("POST /hang").contains("hung"));
    assert_eq!(
        ended.members("finding", "group"),
        ["lost-update: POST /items/{id}/orders, on items", "server-error: POST /panic, on flags"]
    );
    let counts = "SELECT (SELECT count(*) FROM naps), (SELECT count(*) FROM flags), (SELECT stock FROM items)";
    assert_eq!(Pool::new(&postgres.url()).sql(counts).await.ok().unwrap(), ["1|1|99"]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn requests_that_are_sent_at_once_or_call_another_service_keep_their_writes() {
    let postgres = postgres(ITEMS).await;
    let run = Run::start(&postgres.url(), &["--json"]);
    let inner = run.serve(shop());
    let called = inner.clone();
    let gateway =
        async move || StatusCode::from_u16(send(&called, "POST /items/1/orders").await).unwrap();
    let outer = run.serve(Router::new().route("/checkout", post(gateway)));
    assert_eq!(send(&outer, "POST /checkout").await, 201);
    let orders = [(); 5].map(|()| send(&inner, "POST /items/1/orders"));
    assert_eq!(futures_util::future::join_all(orders).await, [201; 5]);

    let ended = run.end();
    assert_eq!(ended.members("replayed", "route"), ["POST /checkout", "POST /items/{id}/orders"]);
    assert_eq!(ended.members("finding", "group"), ["lost-update: POST /checkout, on items"]);
    assert_eq!(
        Pool::new(&postgres.url()).sql("SELECT stock FROM items").await.ok().unwrap(),
        ["94"]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_write_after_the_response_is_kept_once() {
    let postgres = postgres(&format!("{ITEMS}; CREATE TABLE mails (n int)")).await;
    let order = async |State(pool): State<Pool>| {
        let status = take_one(&pool).await;
        tokio::spawn(async move { pool.sql("INSERT INTO mails VALUES (1)").await.is_ok() });
        status
    };
    let run = Run::start(&postgres.url(), &["--json"]);
    assert_eq!(
        send(&run.serve(Router::new().route("/orders", post(order))), "POST /orders").await,
        201
    );
    assert_eq!(run.end().members("finding", "group"), ["lost-update: POST /orders, on items"]);
    let counts = "SELECT (SELECT count(*) FROM mails), (SELECT stock FROM items)";
    assert_eq!(Pool::new(&postgres.url()).sql(counts).await.ok().unwrap(), ["1|99"]);
}
