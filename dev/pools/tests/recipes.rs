//! The manual's recipes for other pools, run through the relay.

use causal_pools::{RunningRelay, owners};
use causal_testkit::postgres::Postgres;
use tower_causal::db::{ConnectionExt, PoolOptionsExt};
use tower_causal::{Clock, Setup};
use tracing::{Instrument, Span};

const SELECT: &str = "SELECT $1::text";

fn request(path: &str) -> Span {
    tracing::info_span!(parent: None, "request", url.path = path)
}

async fn own_hook(url: &str, clock: Clock) {
    let options = sqlx::postgres::PgPoolOptions::new().max_connections(1);
    let options = options.causal(clock.clone()).after_connect(move |connection, _| {
        let clock = clock.clone();
        Box::pin(async move {
            sqlx::query("SET TIME ZONE 'UTC'").execute(&mut *connection).await?;
            connection.mark(&clock).await
        })
    });
    let pool = options.connect_lazy(url).unwrap();
    for path in ["/hook/1", "/hook/2"] {
        sqlx::query(SELECT).bind(path).execute(&pool).instrument(request(path)).await.unwrap();
    }
    pool.close().await;
}

async fn sea_orm(url: &str, clock: Clock) {
    use sea_orm::{ConnectOptions, ConnectionTrait, Database, DbBackend, Statement};
    let mut options = ConnectOptions::new(url);
    options.max_connections(1).map_sqlx_postgres_pool_opts(move |pool| pool.causal(clock.clone()));
    let database = Database::connect(options).await.unwrap();
    for path in ["/sea-orm/1", "/sea-orm/2"] {
        let select = Statement::from_sql_and_values(DbBackend::Postgres, SELECT, [path.into()]);
        database.execute_raw(select).instrument(request(path)).await.unwrap();
    }
    database.close().await.unwrap();
}

async fn deadpool(url: &str, clock: Clock) {
    use deadpool_postgres::tokio_postgres::{NoTls, SimpleQueryMessage};
    use deadpool_postgres::{Hook, HookError, Manager, Pool};
    let mark = |clock: Clock| {
        Hook::async_fn(move |client, _| {
            let marker = tower_causal::db::marker(&clock);
            Box::pin(async move {
                let replies =
                    client.simple_query(marker.sql()).await.map_err(HookError::Backend)?;
                marker.finish(replies.iter().find_map(|reply| match reply {
                    SimpleQueryMessage::Row(row) => row.get(0),
                    _ => None,
                }));
                Ok(())
            })
        })
    };
    let pool = Pool::builder(Manager::new(url.parse().unwrap(), NoTls)).max_size(1);
    let pool = pool.post_create(mark(clock.clone())).post_recycle(mark(clock)).build().unwrap();
    for path in ["/deadpool/1", "/deadpool/2"] {
        let select = async { pool.get().await.unwrap().execute(SELECT, &[&path]).await.unwrap() };
        select.instrument(request(path)).await;
    }
}

fn diesel(url: &str, clock: &Clock) {
    use diesel::r2d2::{ConnectionManager, Pool, PooledConnection};
    use diesel::sql_types::{Nullable, Text};
    use diesel::{PgConnection, RunQueryDsl};
    type Manager = ConnectionManager<PgConnection>;
    type Error = Box<dyn std::error::Error>;

    fn connection(pool: &Pool<Manager>, clock: &Clock) -> Result<PooledConnection<Manager>, Error> {
        let (mut connection, marker) = (pool.get()?, tower_causal::db::marker(clock));
        let answer: Option<String> =
            diesel::dsl::sql::<Nullable<Text>>(marker.sql()).get_result(&mut connection)?;
        marker.finish(answer.as_deref());
        Ok(connection)
    }

    let pool =
        Pool::builder().max_size(1).test_on_check_out(false).build(Manager::new(url)).unwrap();
    for path in ["/diesel/1", "/diesel/2"] {
        let _entered = request(path).entered();
        let select = diesel::sql_query(SELECT).bind::<Text, _>(path);
        select.execute(&mut connection(&pool, clock).unwrap()).unwrap();
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs PostgreSQL"]
async fn each_recipe_names_its_requests_and_merges_the_answer() {
    let (postgres, file) = (Postgres::start(), tempfile::NamedTempFile::new().unwrap());
    let telemetry = Setup::new("shop").spans_file(file.path()).init().unwrap();
    let (clock, relay_clock) = (telemetry.clock(), Clock::new("postgres"));
    let relay = RunningRelay::start(&postgres, relay_clock.clone()).await;
    own_hook(&relay.url, clock.clone()).await;
    sea_orm(&relay.url, clock.clone()).await;
    deadpool(&relay.url, clock.clone()).await;
    tokio::task::block_in_place(|| diesel(&relay.url, &clock));
    relay.stop().await;
    drop(telemetry);

    let owners = owners(file.path());
    assert!(
        owners.len() == 8 && owners.iter().all(|it| it.1.as_ref() == Some(&it.0)),
        "{owners:?}"
    );
    assert!(
        clock.stats().accepted() >= 8 && clock.stats().accepted() == relay_clock.stats().accepted()
    );
}
