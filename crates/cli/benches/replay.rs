//! What one order of a replay costs, with more and more rows in tables that its pair does not touch.
//! It needs PostgreSQL.

#[path = "../tests/replay/support.rs"]
#[expect(dead_code)]
mod support;

use axum::extract::State;
use axum::{Router, routing::post};
use causal_testkit::postgres::Postgres;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use support::{ITEMS, Pool, Run, send, take_one};

const ROWS: [usize; 2] = [5_000, 50_000];
const ROUTES: usize = 4;

/// The median time from one repeat's start to the next, and the mean time of an order with all that
/// comes before and after a request's replays.
async fn measure(url: &str) -> [Duration; 2] {
    let starts = Arc::new(Mutex::new(Vec::new()));
    let mut router = Router::new();
    for route in 0..ROUTES {
        let starts = starts.clone();
        let order = async move |State(pool): State<Pool>| {
            starts.lock().unwrap().push(Instant::now());
            take_one(&pool).await
        };
        router = router.route(&format!("/orders-{route}"), post(order));
    }
    let run = Run::start(url, &["--json"]);
    let (app, began) = (run.serve(router), Instant::now());
    for route in 0..ROUTES {
        send(&app, &format!("POST /orders-{route}")).await;
    }
    let took = began.elapsed();
    assert_eq!(run.end().rows("replayed").len(), ROUTES);

    // An order has two requests.
    let starts = starts.lock().unwrap();
    let mut times = Vec::from_iter(starts.windows(3).map(|three| three[2] - three[0]));
    times.sort();
    [times[times.len() / 2], took / (starts.len() / 2) as u32]
}

fn main() {
    let (postgres, runtime) = (Postgres::start(), tokio::runtime::Runtime::new().unwrap());
    postgres.run("CREATE ROLE owner LOGIN");
    for (user, reference) in
        [("postgres", "REFERENCES items"), ("owner", ""), ("owner", "REFERENCES items")]
    {
        let mut last: Option<[Duration; 2]> = None;
        // An owner rewrites the tables that refer to those of the pair.
        let sizes = if user == "owner" && !reference.is_empty() { &[200, 2_000] } else { &ROWS };
        for rows in sizes {
            postgres.run(&format!(
                "DROP TABLE IF EXISTS items, others; {ITEMS}; CREATE TABLE others (item int {reference}, text text);
                 INSERT INTO others SELECT 1, md5(n::text) FROM generate_series(1, {rows}) n;
                 ALTER TABLE items OWNER TO owner; ALTER TABLE others OWNER TO owner"
            ));
            let times = runtime
                .block_on(measure(&format!("postgres://{user}@{}/postgres", postgres.address())));
            let [median, mean] = [0, 1].map(|at| {
                let ratio = last
                    .map(|last| format!(" ({:.2} times)", times[at].div_duration_f64(last[at])));
                format!("{:.1?}{}", times[at], ratio.unwrap_or_default())
            });
            println!(
                "{user:8} {reference:16} {rows:6} rows: an order {median}, with its share of the rest {mean}"
            );
            last = Some(times);
        }
    }
}
