//! The search path and the isolation level that the relay records, against those that PostgreSQL reports.

use crate::support::{Relay, facts};
use causal_testkit::postgres::Postgres;
use fastrand::Rng;
use postgres::{Config, NoTls, SimpleQueryMessage};

/// `@` is a list of schemas, and `#` a level.
const STATEMENTS: &str = "BEGIN; BEGIN; BEGIN ISOLATION LEVEL #; START TRANSACTION READ WRITE, ISOLATION LEVEL #; \
    COMMIT; END; ROLLBACK; ROLLBACK; ABORT WORK AND NO CHAIN; COMMIT AND CHAIN; ROLLBACK AND CHAIN; \
    SAVEPOINT a; SAVEPOINT A; SAVEPOINT b; ROLLBACK TO a; ROLLBACK WORK TO SAVEPOINT b; RELEASE a; SELECT 1 / 0; \
    SET search_path TO @; SET SESSION \"SEARCH_PATH\" = @; SET LOCAL search_path = @; SET SCHEMA 'a'; \
    SET search_path = 'B', a; SET search_path = ''; SET search_path TO DEFAULT; SET LOCAL search_path TO DEFAULT; \
    SET search_path FROM CURRENT; RESET search_path; RESET ALL; DISCARD ALL; DISCARD PLANS; \
    SELECT set_config('search_path', '@', false); SELECT set_config('search_path', '@', true); \
    SELECT set_config('search_path', NULL, false); SELECT set_config('search_path', '@', false) WHERE false; \
    SELECT 1, set_config('search_path', 'c,' || '@', false); \
    SELECT set_config('default_transaction_isolation', '#', false); \
    SET TRANSACTION ISOLATION LEVEL #; SET transaction_isolation = '#'; SET TRANSACTION READ WRITE; \
    SET default_transaction_isolation TO '#'; SET LOCAL default_transaction_isolation = '#'; \
    SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL #; RESET default_transaction_isolation; \
    SET SESSION CHARACTERISTICS AS TRANSACTION READ WRITE; SET log_statement = 'all'; SET app.search_path = c";
const PATHS: [&str; 4] = ["a", "A, \"B\"", "c,public", "\"B\""];
const LEVELS: [&str; 4] = ["SERIALIZABLE", "repeatable read", "READ COMMITTED", "read uncommitted"];
const OPTIONS: [&str; 4] = [
    "",
    "-c search_path=c,\\ A",
    "--default-transaction-isolation=serializable -csearch_path=\"B\"",
    "-c default_transaction_isolation=serializable -c DEFAULT_TRANSACTION_ISOLATION=repeatable\\ read",
];
/// The first takes no snapshot, so a level may still be chosen after it.
const QUESTIONS: [&str; 2] =
    ["SHOW transaction_isolation", "SELECT current_schemas(false) AS path"];

fn statement(random: &mut Rng) -> String {
    let all: Vec<_> = STATEMENTS.split("; ").collect();
    let sql = random.choice(all).unwrap().replace('@', random.choice(PATHS).unwrap());
    sql.replace('#', random.choice(LEVELS).unwrap())
}

#[test]
#[ignore = "needs PostgreSQL"]
fn they_are_what_postgresql_reports() {
    let postgres = Postgres::start();
    postgres.run("CREATE SCHEMA a; CREATE SCHEMA \"B\"; CREATE SCHEMA c");
    let mut relay = Relay::start(&postgres.address(), &[]);
    let (mut random, mut reported) = (Rng::with_seed(1), Vec::new());
    for options in OPTIONS.repeat(8) {
        let mut db =
            relay.url().parse::<Config>().unwrap().options(options).connect(NoTls).unwrap();
        let mut story = options.to_owned();
        for _ in 0..60 {
            let sql: Vec<_> = (0..random.usize(1..=2)).map(|_| statement(&mut random)).collect();
            let outcome = match &sql[..] {
                [only] if random.bool() => db.execute(only, &[]).map(drop),
                _ => db.batch_execute(&sql.join("; ")),
            };
            story += &format!("\n{sql:?} {}", if outcome.is_ok() { "" } else { "failed" });
            let question = random.choice(QUESTIONS).unwrap();
            let answer =
                db.simple_query(question).into_iter().flatten().find_map(|reply| match reply {
                    SimpleQueryMessage::Row(row) => row.get(0).map(String::from),
                    _ => None,
                });
            reported.extend(answer.map(|answer| (answer, story.clone())));
        }
    }

    let mut spans = relay.stop();
    spans.retain(|span| span["error.type"].is_null());
    spans.retain(|span| {
        QUESTIONS
            .iter()
            .any(|it| it[..12] == *facts(span, &["db.query.text"]).get(..12).unwrap_or(""))
    });
    assert!(spans.len() == reported.len() && spans.len() > 1200, "{}", spans.len());
    for (span, (answer, story)) in spans.iter().zip(reported) {
        let recorded = if span["name"] == "SHOW" {
            span["causal.db.isolation"].as_str().unwrap_or("read committed").to_owned()
        } else {
            let path = span["causal.db.search_path"].as_str().unwrap_or("public");
            format!("{{{}}}", path.replace("c,c", "c"))
        };
        assert_eq!(recorded, answer, "{story}");
    }
}
