//! Two replicas of an axum and sqlx service that share nothing but PostgreSQL, behind the relay. Each
//! route is called on both at once. The second replica's wall clock is 300 ms ahead.
//!
//! `tickets [FILE]` writes the spans to the file, by default `target/tickets/spans.jsonl`.

mod service;

use causal_analysis::{CheckQuery, Reader};
use causal_pools::RunningRelay;
use causal_testkit::postgres::{Postgres, binary};
use causal_testkit::programs::Program;
use sqlx::postgres::PgPoolOptions;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use tower_causal::db::PoolOptionsExt;
use tower_causal::{Setup, shutdown_signal};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

const PATHS: [&str; 4] = [
    "/shows/1/tickets",
    "/accounts/ada@example.test",
    "/fixed/shows/2/tickets",
    "/fixed/accounts/ada@example.test",
];

#[tokio::main]
async fn main() -> Result {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments[..] {
        [url, file, skew_ms] => replica(url, file, skew_ms.parse()?).await,
        [file] => story(file).await,
        _ => story("target/tickets/spans.jsonl").await,
    }
}

async fn replica(url: &str, file: &str, skew_ms: i64) -> Result {
    let telemetry = Setup::new("tickets").spans_file(file).simulate_skew_ms(skew_ms).init()?;
    let pool = PgPoolOptions::new().causal(telemetry.clock()).connect(url).await?;
    let app = service::app(pool, telemetry.clock());
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    println!("http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).with_graceful_shutdown(shutdown_signal()).await?)
}

async fn story(file: &str) -> Result {
    if Command::new(binary("initdb")).arg("--version").output().is_err() {
        eprintln!(
            "This needs PostgreSQL's server: `apt install postgresql`, or `brew install postgresql`."
        );
        std::process::exit(2);
    }
    let postgres = Postgres::start();
    postgres.run(include_str!("../../../migrations/1_tickets.sql"));
    let _ = std::fs::remove_file(file);
    let telemetry = Setup::new("postgres").spans_file(file).init()?;
    let relay = RunningRelay::start(&postgres, telemetry.clock()).await;
    tokio::task::block_in_place(|| visit(&relay.url, file))?;
    relay.stop().await;
    drop(telemetry);

    let facts = "SELECT min(seats) FILTER (WHERE id = 1), min(seats) FILTER (WHERE id = 2), \
        (SELECT count(*) FROM accounts), (SELECT count(*) FROM members) FROM shows";
    let database = sqlx::PgPool::connect(&postgres.url()).await?;
    let (racy, fixed, accounts, members): (i32, i32, i64, i64) =
        sqlx::query_as(facts).fetch_one(&database).await?;
    println!("Two tickets of 100 were sold, which left {racy} seats, and {fixed} with a lock.");
    println!(
        "One address signed up twice, which made {accounts} accounts, and {members} with an index.\n"
    );

    let mut reader = Reader::new();
    reader.read(file, std::fs::File::open(file)?)?;
    let graph = reader.finish()?;
    for group in graph.check(&CheckQuery::default())?.findings {
        let finding = group.example();
        println!("{group}\n  {}\n  {}\n", finding.what_happened(), finding.grounds());
    }
    println!("See the statements and the fixes: causal check {file}");
    Ok(())
}

/// Starts the replicas, calls them, and stops them.
fn visit(database: &str, file: &str) -> Result {
    let mut replicas = Vec::new();
    for skew_ms in ["0", "300"] {
        let mut command = Command::new(std::env::current_exe()?);
        let mut replica =
            Program(command.args([database, file, skew_ms]).stdout(Stdio::piped()).spawn()?);
        let mut lines = BufReader::new(replica.0.stdout.take().ok_or("no output")?).lines();
        replicas.push((lines.next().ok_or("a replica did not start")??, replica));
    }
    let client =
        ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().new_agent();
    for path in PATHS {
        let (client, replicas) = (&client, &replicas);
        std::thread::scope(|scope| {
            let call = move |url: &str| client.post(format!("{url}{path}")).send_empty().map(drop);
            let other = scope.spawn(move || call(&replicas[1].0));
            call(&replicas[0].0).and(other.join().expect("the call does not panic"))
        })?;
    }
    for (_, replica) in &mut replicas {
        replica.signal("TERM");
        replica.0.wait()?;
    }
    Ok(())
}
