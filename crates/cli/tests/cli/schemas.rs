//! Predictions in the command, with schemas from each kind of source.

use crate::support::causal;
use causal_testkit::postgres::{GUARDED_USER, PASSWORD, Postgres, binary};
use causal_testkit::statements::{lines, script};
use std::path::Path;

/// One request that signs up in the tables `a`, `b` and `c`.
fn spans() -> String {
    let sign_up = |table| {
        format!("A SELECT 1 FROM {table} WHERE e = 'x'\nA INSERT INTO {table} (e) VALUES ('x')\n")
    };
    lines(&script("", &["a", "b", "c"].map(sign_up).concat()))
}

/// The tables with a predicted duplicate, and what was not seen.
fn predicted(source: impl AsRef<Path>) -> String {
    let rows =
        causal(&["check", "--json", "--schema", source.as_ref().to_str().unwrap()], &spans())
            .rows();
    let words = rows.iter().filter_map(|row| row["table"].as_str().or(row["text"].as_str()));
    words.collect::<Vec<_>>().join(" ")
}

const FIRST: &str =
    "CREATE TABLE a (e text UNIQUE); CREATE TABLE b (e text); CREATE TABLE c (e text);";
const SECOND: &str =
    "ALTER TABLE a DROP CONSTRAINT a_e_key;\nCREATE UNIQUE INDEX ON b (lower(e)) WHERE e <> '';";

#[test]
fn migrations_apply_in_their_order_and_are_not_undone() {
    let undo = "CREATE UNIQUE INDEX ON c (e);";
    let with_undo = format!("-- migrate:up\n{SECOND}\n-- migrate:down\n{undo}");
    for files in [
        &[("9_first.up.sql", FIRST), ("10_second.sql", SECOND), ("11_third.down.sql", undo)][..],
        &[
            ("2026-01-01_first/up.sql", FIRST),
            ("2026-02-01_second/up.sql", SECOND),
            ("2026-02-01_second/down.sql", undo),
        ],
        &[("1.sql", &format!("\u{feff}{FIRST}\r\n")), ("2.sql", &with_undo), ("notes.txt", undo)],
    ] {
        let dir = tempfile::tempdir().unwrap();
        for (name, text) in files {
            std::fs::create_dir_all(dir.path().join(name).parent().unwrap()).unwrap();
            std::fs::write(dir.path().join(name), text).unwrap();
        }
        assert_eq!(predicted(dir.path()), "a c", "{files:?}");
    }
    assert!(causal(&["check", "--schema", "src"], &spans()).error().contains("has no .sql files"));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_live_database_and_its_dump_agree() {
    let postgres = Postgres::start();
    postgres.run(&format!(
        "{FIRST} {SECOND} INSERT INTO a VALUES ('it''s;'); ALTER ROLE {GUARDED_USER} NOSUPERUSER"
    ));
    let url = |password| {
        format!("postgresql://{GUARDED_USER}:{password}@{}/postgres", postgres.address())
    };
    assert_eq!(predicted(url(PASSWORD)), "a c");
    let error = causal(&["check", "--schema", &url("hunter2")], &spans()).error();
    assert!(
        error.contains("password authentication failed") && !error.contains("hunter2"),
        "{error}"
    );

    let dump = tempfile::NamedTempFile::new().unwrap();
    let mut pg_dump = std::process::Command::new(binary("pg_dump"));
    assert!(
        pg_dump
            .args(["--clean", &postgres.url(), "-f"])
            .arg(dump.path())
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(predicted(dump.path()), "a c");
}

#[test]
fn predictions_fail_only_when_asked_and_can_be_accepted() {
    let dir = tempfile::tempdir().unwrap();
    let [schema, accepted] =
        ["schema.sql", "accepted"].map(|name| dir.path().join(name).display().to_string());
    std::fs::write(&schema, format!("{FIRST} CREATE UNIQUE INDEX ON c (e)")).unwrap();
    let check = |more: &[&str]| causal(&[&["check", "--schema", &schema], more].concat(), &spans());
    let screen = "\
No findings among 6 statements; 1 race predicted

Predicted from single requests, and not observed. They fail only with --fail-on predicted.

predicted duplicate: shop POST /a, on b
  It looks for b (e = 'x') and then inserts a row, with no lock, upsert or unique index. Two at once could both insert.
    SELECT 1 FROM b WHERE e = 'x'
    INSERT INTO b (e) VALUES ('x')
  Fix: CREATE UNIQUE INDEX ON b (e); and insert with ON CONFLICT. If that adds no row, go on as if the lookup had found one.
";
    assert_eq!(check(&[]).ok(), screen);
    assert_eq!(check(&["--fail-on", "predicted"]).status, 1);
    check(&["--fail-on", "predicted", "--accepted", &accepted, "--accept-new"]).ok();
    let again = check(&["--fail-on", "predicted", "--accepted", &accepted]);
    assert_eq!(again.ok(), "No findings among 6 statements, besides 1 accepted\n");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn the_catalog_says_which_columns_are_counts() {
    let postgres = Postgres::start();
    postgres.run(
        "CREATE TYPE level AS ENUM ('1'); CREATE TABLE p (id int PRIMARY KEY); CREATE TABLE empty ();
        CREATE TABLE a (id int, n int8, \"Odd \"\" name\" point); CREATE TABLE b (id int, n varchar(5));
        CREATE TABLE c (id int, n int REFERENCES p); CREATE TABLE d (id int, n level)",
    );
    let save = |table| {
        format!("A SELECT * FROM {table} WHERE id = 1\nA UPDATE {table} SET n = 1 WHERE id = 1\n")
    };
    let spans = lines(&script("", &["a", "b", "c", "d"].map(save).concat()));
    let rows = causal(&["check", "--json", "--schema", &postgres.url()], &spans).rows();
    assert_eq!(
        Vec::from_iter(
            rows.iter().filter_map(|row| row["table"].as_str().or(row["text"].as_str()))
        ),
        ["a"]
    );
}
