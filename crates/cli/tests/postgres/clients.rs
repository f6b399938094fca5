//! Other people's clients, and PgBouncer behind the relay.

use crate::support::{Relay, facts, output};
use causal_testkit::postgres::{PgBouncer, Postgres, binary};
use std::process::Command;

#[test]
#[ignore = "needs PostgreSQL"]
fn psql_prints_the_same() {
    let (postgres, script) = (Postgres::start(), tempfile::NamedTempFile::new().unwrap());
    let text = "CREATE TEMP TABLE t (id int, s text);\nCOPY t FROM STDIN;\n1\tone\n2\ttwo\n\\.\n\
        \\copy t TO STDOUT\n\\dt pg_class\n\\set FETCH_COUNT 1\nSELECT * FROM t;\nSELECT 1 / 0;\n\
        CREATE FUNCTION pg_temp.f() RETURNS int BEGIN ATOMIC SELECT 1; SELECT 2; END;\nSELECT pg_temp.f();\n\
        SELECT lo_from_bytea(0, 'large') AS oid \\gset\n\\lo_export :oid /dev/null\n";
    std::fs::write(script.path(), text).unwrap();
    let psql =
        |url: String| output(Command::new(binary("psql")).arg("-Xf").arg(script.path()).arg(url));
    let mut relay = Relay::start(&postgres.address(), &[]);
    assert_eq!(psql(relay.url()), psql(postgres.url()));
    assert!(relay.stop().iter().any(|span| span["db.query.text"] == "COPY t FROM STDIN"));
}

fn pgbench(relay: &mut Relay, modes: &[&str]) {
    let pgbench = || Command::new(binary("pgbench"));
    output(pgbench().args(["-i", "-q", &relay.url()]));
    for mode in modes {
        let report =
            output(pgbench().args(["-n", "-c", "4", "-t", "25", "-M", mode, &relay.url()]));
        assert!(report.contains("processed: 100/100"), "{report}");
    }
    let spans = relay.stop();
    let is_insert = |span: &&serde_json::Value| {
        facts(span, &["db.query.text"]).starts_with("INSERT INTO pgbench_history")
    };
    assert_eq!(spans.iter().filter(is_insert).count(), 100 * modes.len());
    let commits = spans
        .iter()
        .filter(|span| facts(span, &["db.query.text", "causal.db.ends"]) == "END commit");
    assert_eq!(commits.count(), 100 * modes.len());
    assert!(
        relay
            .check("")
            .iter()
            .all(|row| row["kind"] != "finding" && !facts(row, &["text"]).contains("missing"))
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn pgbench_in_each_mode() {
    let postgres = Postgres::start();
    pgbench(&mut Relay::start(&postgres.address(), &[]), &["simple", "extended", "prepared"]);
}

#[test]
#[ignore = "needs PostgreSQL and PgBouncer"]
fn pgbouncer_behind_it_in_transaction_mode() {
    let postgres = Postgres::start();
    let bouncer = PgBouncer::in_front_of(&postgres, 2);
    pgbench(
        &mut Relay::start(&format!("127.0.0.1:{}", bouncer.port), &[]),
        &["simple", "extended"],
    );
}

/// The program uses each part of its driver, and then loses an update under the manual's setting.
fn program(runner: &str, name: &str) {
    let postgres = Postgres::start();
    let run = |url: String| {
        postgres.run("DROP TABLE IF EXISTS t; CREATE TABLE t (id int PRIMARY KEY, n int); INSERT INTO t VALUES (1, 10)");
        output(Command::new(runner).arg(format!("tests/postgres/programs/{name}")).arg(url))
    };
    let mut relay = Relay::start(&postgres.address(), &[]);
    assert_eq!(run(relay.url()), run(postgres.url()));
    relay.stop();
    let rows = relay.check("");
    let found = rows.iter().filter(|row| row["kind"] == "finding");
    let found: Vec<_> = found.map(|row| facts(row, &["finding", "table", "evidence"])).collect();
    assert_eq!(found, ["lost-update t proved"], "{rows:?}");
}

#[test]
#[ignore = "needs PostgreSQL, and PYTHON with the packages of dev/tests/programs/requirements.txt"]
fn psycopg_with_sqlcommenter() {
    program(&std::env::var("PYTHON").unwrap_or("python3".into()), "client.py");
}

#[test]
#[ignore = "needs PostgreSQL, and Node with the packages of dev/tests/programs/package.json in NODE_PATH"]
fn nodes_pg_with_sqlcommenter() {
    program("node", "client.cjs");
}
