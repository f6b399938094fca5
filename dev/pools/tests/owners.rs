//! Under load, no statement gets a wrong owner. Each binds the path of the request that runs it.

use axum::{Router, extract::Path, http::Request, routing::get};
use causal_pools::{RunningRelay, owners};
use causal_testkit::postgres::Postgres;
use std::time::Duration;
use tower::ServiceExt;
use tower_causal::db::PoolOptionsExt;
use tower_causal::{Clock, ServerLayer, Setup};

/// Enough that those which are never cancelled give the statements that the test asks for.
const REQUESTS: u64 = 1700;

macro_rules! load {
    ($sqlx:ident, $url:expr, $clock:expr) => {{
        let options = $sqlx::postgres::PgPoolOptions::new().min_connections(1).max_connections(3);
        let pool = options
            .max_lifetime(Duration::from_millis(300))
            .causal($clock)
            .connect($url)
            .await
            .unwrap();
        let select = |label: String| $sqlx::query("SELECT $1::text").bind(label);

        let handler = {
            let pool = pool.clone();
            async move |Path((_, number)): Path<(String, u64)>| {
                let own = format!("/{}/{number}", stringify!($sqlx));
                select(own.clone()).execute(&pool).await.unwrap();
                match number % 5 {
                    0 => {
                        let mut transaction = pool.begin().await.unwrap();
                        select(own.clone()).execute(&mut *transaction).await.unwrap();
                        if number % 2 == 0 {
                            transaction.commit().await.unwrap();
                        }
                    }
                    1 => {
                        if let Some(mut connection) = pool.try_acquire() {
                            select(format!("unmarked {own}"))
                                .execute(&mut *connection)
                                .await
                                .unwrap();
                        }
                    }
                    2 => {
                        let pool = pool.clone();
                        tokio::spawn(async move {
                            select(format!("unmarked {own}")).execute(&pool).await
                        });
                    }
                    _ => drop(tokio::join!(
                        select(own.clone()).execute(&pool),
                        select(own).execute(&pool)
                    )),
                }
            }
        };
        let app = Router::new()
            .route("/{version}/{number}", get(handler))
            .layer(ServerLayer::new($clock));

        let mut tasks = tokio::task::JoinSet::new();
        for user in 0..6 {
            let (app, pool) = (app.clone(), pool.clone());
            tasks.spawn(async move {
                let mut random = fastrand::Rng::with_seed(user);
                for number in (user..REQUESTS).step_by(6) {
                    let request = Request::get(format!("/{}/{number}", stringify!($sqlx)));
                    let call = app.clone().oneshot(request.body(String::new()).unwrap());
                    let patience = if random.u8(..4) == 0 { random.u64(..6) } else { 60_000 };
                    let _ = tokio::time::timeout(Duration::from_millis(patience), call).await;
                    if let Some(mut connection) = pool.try_acquire() {
                        select("unmarked task".into()).execute(&mut *connection).await.unwrap();
                    }
                }
            });
        }
        tasks.join_all().await;
        pool.close().await;
    }};
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn no_statement_gets_a_wrong_owner() {
    let (postgres, file) = (Postgres::start(), tempfile::NamedTempFile::new().unwrap());
    let telemetry = Setup::new("shop").spans_file(file.path()).init().unwrap();
    let relay = RunningRelay::start(&postgres, Clock::new("postgres")).await;
    load!(sqlx08, &relay.url, telemetry.clock());
    load!(sqlx, &relay.url, telemetry.clock());

    // With no relay, the marker is a ping.
    let direct = sqlx::postgres::PgPoolOptions::new().causal(telemetry.clock());
    let direct = direct.connect(&postgres.url()).await.unwrap();
    assert_eq!(sqlx::query_scalar::<_, i32>("SELECT 7").fetch_one(&direct).await.unwrap(), 7);
    relay.stop().await;
    drop(telemetry);

    let owners = owners(file.path());
    let (unmarked, marked): (Vec<_>, Vec<_>) =
        owners.iter().partition(|it| it.0.starts_with("unmarked"));
    assert!(marked.len() > 4500 && unmarked.len() > 100, "{}", unmarked.len());
    for (label, owner) in &marked {
        assert_eq!(owner.as_ref(), Some(label));
    }
    for (label, owner) in &unmarked {
        assert!(owner.as_ref().is_none_or(|owner| label.ends_with(owner)), "{label}: {owner:?}");
    }
    println!("{} statements had their owner, and {} none", marked.len(), unmarked.len());
}
