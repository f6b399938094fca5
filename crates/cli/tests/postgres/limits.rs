//! The limits on connections, on connecting and on a span's parameters.

use crate::support::{Relay, facts};
use causal_testkit::postgres::{Postgres, connect};
use causal_testkit::programs::eventually;
use postgres::error::SqlState;
use postgres::types::ToSql;
use postgres::{Client, NoTls};

#[test]
#[ignore = "needs PostgreSQL"]
fn a_client_too_many_is_told_and_a_statement_can_still_be_cancelled() {
    let postgres = Postgres::start();
    let relay = Relay::start(&postgres.address(), &["--max-connections", "1"]);
    let (mut only, mut watcher) = (connect(relay.port), connect(postgres.port));
    let error = Client::connect(&relay.url(), NoTls).err().unwrap();
    assert_eq!(error.code(), Some(&SqlState::TOO_MANY_CONNECTIONS));

    let token = only.cancel_token();
    let sleeper = std::thread::spawn(move || only.batch_execute("SELECT pg_sleep(60)"));
    let sleeping = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    eventually("the statement", || watcher.query_opt(sleeping, &[]).unwrap());
    token.cancel_query(NoTls).unwrap();
    assert_eq!(sleeper.join().unwrap().unwrap_err().code(), Some(&SqlState::QUERY_CANCELED));
    eventually("the place", || Client::connect(&relay.url(), NoTls).ok());
}

#[test]
fn a_database_that_does_not_answer_is_given_up() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let options = ["--upstream-tls", "--connect-timeout", "100ms"];
    let relay = Relay::start(&silent.local_addr().unwrap().to_string(), &options);
    let error = Client::connect(&relay.url(), NoTls).err().unwrap();
    assert!(error.as_db_error().unwrap().message().ends_with("it did not answer in 100ms"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_row_is_known_late_in_a_list_and_in_a_later_batch() {
    let postgres = Postgres::start();
    postgres.run("CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t SELECT generate_series(1, 200), 0");
    let comment = |id: u8| format!("/*traceparent='00-{id:032x}-{id:016x}-01'*/");
    let ids: Vec<i32> = (-999_999..-999_850).chain([120]).collect();
    let each: Vec<_> = ids.iter().map(|id| id as &(dyn ToSql + Sync)).collect();
    let marks: Vec<_> = (1..=ids.len()).map(|place| format!("${place}")).collect();
    for (filter, parameters, batch) in [
        (&*format!("id IN ({})", marks.join(", ")), &each[..], 0),
        ("id = ANY($1)", &[&ids as _], 0),
        ("id BETWEEN 111 AND 125", &[], 4),
    ] {
        let mut relay = Relay::start(&postgres.address(), &["--plain-values"]);
        let [mut first, mut second] = [relay.port; 2].map(connect);
        let mut first = first.transaction().unwrap();
        let columns = if batch == 0 { "n" } else { "id, n" };
        let read = format!("SELECT {columns} FROM t WHERE {filter} {}", comment(1));
        let portal = first.bind(&read, parameters).unwrap();
        while first.query_portal(&portal, batch).unwrap().len() == 4 {}
        second.batch_execute(&format!("UPDATE t SET n = 5 WHERE id = 120 {}", comment(2))).unwrap();
        first.batch_execute("UPDATE t SET n = 6 WHERE id = 120").unwrap();
        first.commit().unwrap();
        relay.stop();
        let rows = relay.check("");
        assert_eq!(facts(&rows[0], &["kind", "finding"]), "finding lost-update", "{filter}");
    }
}
