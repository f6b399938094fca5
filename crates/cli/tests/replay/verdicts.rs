//! What is a race, and what only looks like one.

use crate::damage::postgres;
use crate::support::*;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Redirect;
use axum::routing::{MethodRouter, delete, get, post};
use axum::{Json, Router};
use serde_json::json;
use std::sync::Arc;

/// The titles of the findings, and of the possible ones, when each route gets one request.
async fn judge(schema: &str, routes: Vec<(&str, MethodRouter<Pool>)>) -> [Vec<String>; 2] {
    let postgres = postgres(schema).await;
    let run = Run::start(&postgres.url(), &["--json"]);
    let add = |router: Router<Pool>, (line, route): &(&str, MethodRouter<Pool>)| {
        router.route(line.split_once(' ').unwrap().1, route.clone())
    };
    let app = run.serve(routes.iter().fold(Router::new(), add));
    for (line, _) in &routes {
        assert!(send(&app, line).await < 500);
    }
    let ended = run.end();
    assert_eq!(ended.members("replayed", "route").len(), routes.len());
    assert_eq!(ended.rows("not-replayed").len(), 0);
    ["finding", "possible"].map(|kind| ended.members(kind, "group"))
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn what_varies_by_itself_is_no_race() {
    let schema = "CREATE TABLE users (id serial PRIMARY KEY, name text UNIQUE);
        CREATE TABLE visits (id uuid PRIMARY KEY, visitor int, url text, dice int, score float8, at timestamp(0), more jsonb)";
    // The loser of the insert burns an id, which the visit holds with no foreign key.
    let visit = async |State(pool): State<Pool>| {
        if pool.sql("SELECT id FROM users WHERE name = 'fern'").await?.is_empty() {
            pool.sql("INSERT INTO users (name) VALUES ('fern') ON CONFLICT DO NOTHING").await?;
        }
        let guest = pool.number("INSERT INTO users DEFAULT VALUES RETURNING id").await?;
        let insert = format!(
            "INSERT INTO visits VALUES (gen_random_uuid(), {guest}, '/users/{guest}', random() * 1000, random(), now(),
             jsonb_build_object('token', md5(random()::text), 'epoch', extract(epoch FROM now())::int8))"
        );
        pool.sql(&insert).await.map(|_| StatusCode::OK)
    };
    assert_eq!(judge(schema, vec![("GET /visit", get(visit))]).await, [[""; 0]; 2]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_race_shows_beside_values_that_vary() {
    let schema = "CREATE TABLE buckets (tokens float8, at timestamptz); INSERT INTO buckets VALUES (10, now());
        CREATE TABLE leases (id int PRIMARY KEY, until timestamptz); INSERT INTO leases VALUES (1, now() - interval '1 day');
        CREATE TABLE keys (id int PRIMARY KEY, every jsonb); INSERT INTO keys VALUES (1, '[]')";
    let limit = async |State(pool): State<Pool>| {
        let tokens =
            pool.sql("SELECT tokens + extract(epoch FROM now() - at) / 100 FROM buckets").await?;
        pool.sql(&format!("UPDATE buckets SET tokens = {} - 1, at = now()", tokens[0]))
            .await
            .map(drop)
    };
    let extend = async |State(pool): State<Pool>| {
        let until =
            pool.sql("SELECT greatest(until, now()) + interval '5 hours' FROM leases").await?;
        pool.sql(&format!("UPDATE leases SET until = '{}'", until[0])).await.map(drop)
    };
    let append = async |State(pool): State<Pool>| {
        let keys = pool.sql("SELECT every || to_jsonb(md5(random()::text)) FROM keys").await?;
        pool.sql(&format!("UPDATE keys SET every = '{}'", keys[0])).await.map(drop)
    };
    let routes = vec![
        ("POST /limit", post(limit)),
        ("POST /extend", post(extend)),
        ("POST /append", post(append)),
    ];
    let expected = ["POST /append, on keys", "POST /extend, on leases", "POST /limit, on buckets"];
    assert_eq!(
        judge(schema, routes).await[0],
        expected.map(|title| format!("lost-update: {title}"))
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_refusal_counts_whatever_its_status() {
    let tables = ["links", "codes", "caches", "notes", "versions"];
    let schema = tables
        .map(|it| format!("CREATE TABLE {it} (n int); INSERT INTO {it} VALUES (1);"))
        .concat();
    async fn take(pool: &Pool, table: &str) -> Result<bool, Failed> {
        let is_there = !pool.sql(&format!("SELECT n FROM {table}")).await?.is_empty();
        if is_there {
            pool.sql(&format!("DELETE FROM {table}")).await?;
        }
        Ok(is_there)
    }
    let link = async |State(pool)| {
        take(&pool, "links").await.map(|ok| Redirect::to(if ok { "/welcome" } else { "/expired" }))
    };
    let code =
        async |State(pool)| take(&pool, "codes").await.map(|ok| Json(json!({ "valid": ok })));
    let cache =
        async |State(pool)| take(&pool, "caches").await.map(|ok| Json(json!({ "evicted": ok })));
    let note = async |State(pool)| {
        take(&pool, "notes").await.map(|ok| if ok { StatusCode::OK } else { StatusCode::NOT_FOUND })
    };
    // An optimistic lock that answers 200 either way, as GraphQL does.
    let save = async |State(pool): State<Pool>| {
        let version = pool.number("SELECT n FROM versions").await?;
        let saved = pool
            .sql(&format!("UPDATE versions SET n = n + 1 WHERE n = {version} RETURNING n"))
            .await?;
        Ok::<_, Failed>(Json(if saved.is_empty() {
            json!({ "errors": ["conflict"] })
        } else {
            json!({})
        }))
    };
    let routes = vec![
        ("GET /link", get(link)),
        ("POST /code", post(code)),
        ("POST /cache", post(cache)),
        ("DELETE /note", delete(note)),
        ("POST /save", post(save)),
    ];
    let titles = |all: [&str; 2]| all.map(|title| format!("accepted-twice: {title}"));
    assert_eq!(
        judge(&schema, routes).await,
        [
            titles(["GET /link, on links", "POST /code, on codes"]),
            titles(["DELETE /note, on notes", "POST /cache, on caches"])
        ]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_write_that_came_too_late_names_its_table_whatever_was_read_last() {
    let schema =
        "CREATE TABLE notes (n int); INSERT INTO notes VALUES (1); CREATE TABLE users (n int)";
    let remove = async |State(pool): State<Pool>| {
        if pool.sql("SELECT n FROM notes").await?.is_empty() {
            return Ok(StatusCode::NOT_FOUND);
        }
        pool.sql("SELECT n FROM users").await?;
        pool.sql("SELECT count(*) FROM users").await?;
        pool.sql("DELETE FROM notes").await.map(|_| StatusCode::OK)
    };
    let [confirmed, possible] = judge(schema, vec![("DELETE /note", delete(remove))]).await;
    assert!(confirmed.is_empty(), "{confirmed:?}");
    assert_eq!(possible, ["accepted-twice: DELETE /note, on notes"]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_logged_error_is_no_duplicate_and_a_failed_login_counts() {
    let schema = "CREATE TABLE users (name text UNIQUE); CREATE TABLE errors (what text);
        CREATE TABLE logins (misses int); INSERT INTO logins VALUES (0)";
    let sign_up = async |State(pool): State<Pool>| {
        if pool.sql("SELECT name FROM users").await?.is_empty()
            && let Err(failed) = pool.sql("INSERT INTO users VALUES ('fern')").await
        {
            pool.sql("INSERT INTO errors VALUES ('sign-up')").await?;
            return Err(failed);
        }
        Ok(())
    };
    let log_in = async |State(pool): State<Pool>| {
        let misses = pool.number("SELECT misses FROM logins").await?;
        pool.sql(&format!("UPDATE logins SET misses = {misses} + 1"))
            .await
            .map(|_| StatusCode::UNAUTHORIZED)
    };
    assert_eq!(
        judge(schema, vec![("POST /users", post(sign_up)), ("POST /login", post(log_in))]).await[0],
        ["lost-update: POST /login, on logins", "server-error: POST /users, on users"]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_mutex_or_an_advisory_lock_keeps_requests_apart() {
    let mutex = Arc::new(tokio::sync::Mutex::new(()));
    let in_process = async move |State(pool)| {
        let _held = mutex.lock().await;
        take_one(&pool).await
    };
    let advisory = async |State(pool): State<Pool>| {
        let mut connection = pool.get().await;
        connection.sql("SELECT pg_advisory_lock(1)").await?;
        let status = take_one(&pool).await;
        connection.sql("SELECT pg_advisory_unlock(1)").await.and(status)
    };
    let if_free = async |State(pool): State<Pool>| {
        let mut connection = pool.get().await;
        if connection.sql("SELECT pg_try_advisory_lock(1)").await? == ["f"] {
            return Ok(StatusCode::ACCEPTED);
        }
        let status = take_one(&pool).await;
        connection.sql("SELECT pg_advisory_unlock(1)").await.and(status)
    };
    for route in [post(in_process), post(advisory), post(if_free)] {
        assert_eq!(judge(ITEMS, vec![("POST /orders", route)]).await, [[""; 0]; 2]);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn requests_that_share_one_connection_race_too() {
    let postgres = postgres(ITEMS).await;
    let run = Run::start(&postgres.url(), &["--json"]);
    let connection = Arc::new(tokio::sync::Mutex::new(run.pool.get().await));
    let order = async move || {
        let stock = connection.lock().await.sql("SELECT stock FROM items").await?;
        connection
            .lock()
            .await
            .sql(&format!("UPDATE items SET stock = {} - 1", stock[0]))
            .await
            .map(drop)
    };
    assert_eq!(
        send(&run.serve(Router::new().route("/orders", post(order))), "POST /orders").await,
        200
    );
    let finding = &run.end().rows("finding")[0];
    assert_eq!(finding["group"], "lost-update: POST /orders, on items");
    let sides =
        finding["statements"].as_array().unwrap().iter().map(|it| it["of"].as_str().unwrap());
    assert_eq!(String::from_iter(sides), "abab");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_pool_that_resets_its_connections_after_the_response_does_not_run_dry() {
    let places = Arc::new(tokio::sync::Semaphore::new(2));
    let order = async move |State(pool): State<Pool>| {
        let place = places.acquire_owned().await;
        let status = take_one(&pool).await;
        tokio::spawn(async move {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
            let _ = pool.sql("SELECT pg_advisory_unlock_all(); RESET ALL").await;
            drop(place);
        });
        status
    };
    assert_eq!(
        judge(ITEMS, vec![("POST /orders", post(order))]).await[0],
        ["lost-update: POST /orders, on items"]
    );
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn work_that_is_seen_half_done_is_named_by_its_table() {
    let schema =
        "CREATE TABLE users (id int); INSERT INTO users VALUES (1); CREATE TABLE tags (n int);
        CREATE TABLE articles (author int); CREATE TABLE likes (n int)";
    let write = async |State(pool): State<Pool>| {
        pool.sql("WITH u AS (SELECT id FROM users) INSERT INTO articles SELECT NULL FROM u")
            .await?;
        pool.sql("INSERT INTO tags VALUES (1)").await?;
        pool.sql("UPDATE articles SET author = 1").await.map(drop)
    };
    let like = async |State(pool): State<Pool>| {
        if pool.number("SELECT count(*) FROM articles WHERE author IS NULL").await? > 0 {
            return Ok(StatusCode::INTERNAL_SERVER_ERROR);
        }
        pool.sql("INSERT INTO likes VALUES (1)").await.map(|_| StatusCode::OK)
    };
    let found =
        judge(schema, vec![("POST /articles", post(write)), ("POST /likes", post(like))]).await;
    assert_eq!(found[0], ["server-error: POST /articles and POST /likes, on articles"]);
}
