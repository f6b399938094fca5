//! Each part of the protocol gives the same results through the relay, and is recorded truly.

use crate::support::{Relay, facts};
use causal_testkit::postgres::{GUARDED_USER, PASSWORD, Postgres, connect};
use futures_util::future::join_all;
use postgres::fallible_iterator::FallibleIterator;
use postgres::{Client, NoTls};
use std::io::{Read, Write};

const SCHEMA: &str = "DROP TABLE IF EXISTS t;
    CREATE TABLE t (id int PRIMARY KEY, s text, u int UNIQUE DEFERRABLE INITIALLY DEFERRED)";

/// What a client sees of a bit of everything.
fn everything(port: u16) -> Vec<String> {
    let (mut db, mut seen) = (connect(port), Vec::new());
    db.batch_execute(SCHEMA).unwrap();
    let mut see = |what: &dyn std::fmt::Debug| seen.push(format!("{what:?}"));
    let code = |error: postgres::Error| error.code().cloned();

    let insert = db.prepare("INSERT INTO t (id, s) VALUES ($1, $2)").unwrap();
    for id in [1, 2, 2] {
        see(&db.execute(&insert, &[&id, &"é'\\"]).map_err(code));
    }
    see(&db
        .simple_query("SELECT 1; ; SELECT s FROM t -- x")
        .map(|replies| replies.len())
        .map_err(code));
    for wrong in ["", "SELEKT", "SELECT 1 / 0; SELECT 2", "SELECT 'open"] {
        see(&(db.batch_execute(wrong).map_err(code), db.execute(wrong, &[]).map_err(code)));
    }

    let big = "x".repeat(5 << 20);
    see(&(db.query_one("SELECT $1::text || $1", &[&big]).unwrap().get::<_, String>(0)
        == big.repeat(2)));
    see(&db.query_one(&format!("SELECT length('{big}')"), &[]).unwrap().get::<_, i32>(0));
    for rows in [(10..50_000).map(|id| format!("{id}\tc\t\\N\n")).collect(), "bad\n".to_owned()] {
        let mut copy = db.copy_in("COPY t FROM STDIN").unwrap();
        copy.write_all(rows.as_bytes()).unwrap();
        see(&copy.finish().map_err(code));
    }
    drop(db.copy_in("COPY t FROM STDIN").unwrap());
    let mut copied = String::new();
    db.copy_out("COPY (SELECT * FROM t ORDER BY id) TO STDOUT")
        .unwrap()
        .read_to_string(&mut copied)
        .unwrap();
    see(&copied);

    let mut transaction = db.transaction().unwrap();
    let portal = transaction.bind("SELECT id FROM t WHERE id < 13 ORDER BY id", &[]).unwrap();
    for _ in 0..4 {
        see(&transaction.query_portal(&portal, 2).unwrap().len());
    }
    transaction.commit().unwrap();

    db.batch_execute("LISTEN news").unwrap();
    connect(port).batch_execute("NOTIFY news, 'hello'").unwrap();
    see(&db.notifications().blocking_iter().next().unwrap().unwrap().payload());

    let (token, mut watcher) = (db.cancel_token(), connect(port));
    std::thread::scope(|scope| {
        scope.spawn(move || {
            let sleeping = "SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
            while watcher.execute(sleeping, &[]).unwrap() == 0 {}
            token.cancel_query(NoTls).unwrap();
        });
        see(&db.batch_execute("SELECT pg_sleep(60)").map_err(code));
    });

    for password in [PASSWORD, "wrong"] {
        let url = format!("postgres://{GUARDED_USER}:{password}@127.0.0.1:{port}/postgres");
        see(&Client::connect(&url, NoTls).map(drop).map_err(code));
    }
    tokio::runtime::Runtime::new().unwrap().block_on(async {
        let url = causal_testkit::postgres::url(port);
        let (db, connection) = tokio_postgres::connect(&url, NoTls).await.unwrap();
        tokio::spawn(connection);
        let (db, divide) = (&db, &db.prepare("SELECT 60 / $1::int").await.unwrap());
        let pipeline = (-300..300).map(async |by| {
            db.query_one(divide, &[&by]).await.map(|row| row.get::<_, i32>(0)).map_err(code)
        });
        see(&join_all(pipeline).await);
    });
    seen
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_client_sees_the_same_as_without_it() {
    let postgres = Postgres::start();
    let mut relay = Relay::start(&postgres.address(), &["--plain-values"]);
    assert!(everything(relay.port) == everything(postgres.port));

    let spans = relay.stop();
    let all = |text: &str, keys: &[&str]| -> Vec<String> {
        let with_text = spans.iter().filter(|span| span["db.query.text"] == text);
        with_text.map(|span| facts(span, keys)).collect()
    };
    let outcome =
        ["db.query.parameter.0", "causal.db.changed_rows", "error.type", "causal.db.ends"];
    assert_eq!(
        all("INSERT INTO t (id, s) VALUES ($1, $2)", &outcome),
        ["1 1 commit", "2 1 commit", "2 23505 rollback"]
    );
    assert_eq!(all("COPY t FROM STDIN", &outcome), ["commit", "22P02 rollback", "57014 rollback"]);
    assert_eq!(all("SELECT pg_sleep(60)", &outcome), ["57014 rollback"]);
    let divisions = all("SELECT 60 / $1::int", &outcome);
    assert!(
        divisions.len() == 600
            && divisions[299..302] == ["-1 commit", "0 22012 rollback", "1 commit"]
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_success_tag_is_not_a_commit() {
    let postgres = Postgres::start();
    postgres.run(SCHEMA);
    let mut relay = Relay::start(&postgres.address(), &["--plain-values"]);
    let mut db = connect(relay.port);
    for sql in [
        "INSERT INTO t VALUES (1, 'a', 1); SELECT 1 / 0; COMMIT",
        "BEGIN ISOLATION LEVEL SERIALIZABLE; INSERT INTO t VALUES (1, 'a', 1), (2, 'b', 1)",
        "COMMIT",
        "SET default_transaction_isolation = 'repeatable read'",
        "BEGIN; SAVEPOINT s; UPDATE t SET s = 'c'; ROLLBACK TO s; SELEKT",
        "BEGIN; INSERT INTO t VALUES (3, 'c', 3) RETURNING s, id; COMMIT",
    ] {
        let _ = db.batch_execute(sql);
    }
    db.execute("INSERT INTO t VALUES (4, 'd', 3)", &[]).unwrap_or(0);
    db.execute("INSERT INTO t VALUES (5, 'e', 9), (6, 'f', 9)", &[]).unwrap_err();
    db.query("SELECT * FROM t WHERE s = $1", &[&"c"]).unwrap();

    let keys = [
        "db.operation.name",
        "error.type",
        "causal.db.changed_rows",
        "causal.db.key_values",
        "causal.db.isolation",
        "causal.db.ends",
    ];
    let spans = relay.stop();
    let transactions =
        spans.chunk_by(|a, b| a["causal.db.transaction"] == b["causal.db.transaction"]);
    let lines = transactions
        .map(|all| all.iter().map(|span| facts(span, &keys)).collect::<Vec<_>>().join(", "));
    let rr = |text: &str| text.replace("RR", "repeatable read");
    assert_eq!(
        lines.collect::<Vec<_>>(),
        [
            "INSERT 1, SELECT 22012, COMMIT skipped rollback",
            "BEGIN serializable, INSERT 2 serializable, COMMIT 23505 serializable rollback",
            "SET commit",
            "BEGIN 42601 RR, SAVEPOINT skipped RR, UPDATE skipped RR, ROLLBACK skipped RR, SELEKT skipped RR rollback",
            "BEGIN RR, INSERT 1 [\"3\"] RR, COMMIT RR commit",
            "INSERT 1 RR rollback",
            "INSERT 2 RR rollback",
            "SELECT [\"3\"] RR commit",
        ]
        .map(rr)
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_comment_owns_its_transaction_but_not_a_reused_statement() {
    let postgres = Postgres::start();
    let mut relay = Relay::start(&postgres.address(), &[]);
    let mut db = connect(relay.port);
    let comment =
        |trace: u8| format!("/*db_driver='x',traceparent='00-{trace:032x}-{trace:016x}-00'*/");
    let prepared = db.prepare(&format!("SELECT 1 {}", comment(1))).unwrap();
    for _ in 0..2 {
        db.execute(&prepared, &[]).unwrap();
    }
    for sql in ["BEGIN", &format!("SELECT 2; {}", comment(2)), "SELECT 3", "COMMIT", "SELECT 4"] {
        db.batch_execute(sql).unwrap();
    }
    let trace = |span: &serde_json::Value| {
        u8::from_str_radix(span["traceId"].as_str().unwrap(), 16).unwrap_or(0)
    };
    assert_eq!(relay.stop().iter().map(trace).collect::<Vec<_>>(), [1, 0, 0, 2, 2, 2, 0]);
}
