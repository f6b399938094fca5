//! What one request shows, by a table.

use crate::rows::NODE;
use crate::support::read;
use causal_analysis::CheckQuery;
use causal_testkit::statements::{lines, script};

/// The predictions' fixes up to their first comma or semicolon outside parentheses, and the blind spots.
fn predict(schema: &str, statements: &str) -> String {
    let text: String = statements.split(" | ").map(|sql| format!("A {}\n", sql.trim())).collect();
    let graph = read(lines(&script(NODE, &text)));
    let report = graph.check(&CheckQuery::default().schema("s.sql", schema)).unwrap();
    let fixes = report.predicted.iter().map(|it| match it.fix.split_once(';') {
        Some((index, _)) => index.replace("CREATE UNIQUE INDEX ON ", ""),
        None => it.to_string(),
    });
    fixes.chain(report.blind_spots.iter().map(ToString::to_string)).collect::<Vec<_>>().join("; ")
}

#[track_caller]
fn check(cases: &[(&str, &str, &str)]) {
    let wrong = cases.iter().filter_map(|&(indexes, statements, expected)| {
        let found = predict(&format!("CREATE TABLE u (id int PRIMARY KEY); {indexes}"), statements);
        (found != expected).then(|| format!("{indexes} {statements}: {found:?}\n"))
    });
    assert_eq!(wrong.collect::<String>(), "");
}

const NO_INDEX_FITS: &str = "predicted duplicate: shop POST /a, on u";
const SIGN_UP: &str =
    "SELECT id FROM u WHERE e = 'x' | INSERT INTO u (e, t_id, s) VALUES ('x', NULL, 'new')";

#[test]
fn duplicates() {
    let any_case = "SELECT 1 FROM u WHERE upper(e) = upper('x') | INSERT INTO u (e) VALUES ('x')";
    check(&[
        ("", SIGN_UP, "u (e)"),
        (
            "",
            "SELECT 1 FROM u WHERE r_id = 1 AND hour > 8 | INSERT INTO u (r_id, hour) VALUES (1, 9)",
            NO_INDEX_FITS,
        ),
        (
            "",
            "SELECT 1 FROM u WHERE p_id = 1 AND state = 'open' | INSERT INTO u (p_id, state) VALUES (1, 'open')",
            "u (p_id) WHERE state = 'open'",
        ),
        ("CREATE UNIQUE INDEX ON u (e)", SIGN_UP, ""),
        ("CREATE UNIQUE INDEX ON u (lower(e))", SIGN_UP, ""),
        ("CREATE UNIQUE INDEX ON u (s)", SIGN_UP, "u (e)"),
        ("CREATE UNIQUE INDEX ON u (e, t_id)", SIGN_UP, "u (e)"),
        ("CREATE UNIQUE INDEX ON u (e, t_id) NULLS NOT DISTINCT", SIGN_UP, ""),
        ("CREATE UNIQUE INDEX ON u (e) WHERE s = 'new' AND gone IS NULL", SIGN_UP, ""),
        ("CREATE UNIQUE INDEX ON u (e) WHERE s = 'old'", SIGN_UP, "u (e)"),
        ("CREATE UNIQUE INDEX ON u (e)", any_case, "u (lower(e))"),
        ("", &format!("CREATE UNIQUE INDEX ON u (e) | {SIGN_UP}"), ""),
        ("", &format!("{SIGN_UP} ON CONFLICT DO NOTHING"), ""),
        (
            "",
            "SELECT * FROM u WHERE p_id = 1 ORDER BY id LIMIT 1 | INSERT INTO u (p_id) VALUES (1)",
            NO_INDEX_FITS,
        ),
        (
            "",
            "SELECT * FROM u WHERE p_id = 1 ORDER BY id DESC LIMIT 1 | INSERT INTO u (p_id) VALUES (1)",
            "",
        ),
        ("", &format!("BEGIN | SELECT pg_advisory_xact_lock(1) | {SIGN_UP} | COMMIT"), ""),
        ("", &format!("SELECT pg_advisory_xact_lock(1) | {SIGN_UP}"), "u (e)"),
        ("", &format!("BEGIN ISOLATION LEVEL SERIALIZABLE | {SIGN_UP} | COMMIT"), ""),
        ("", &format!("BEGIN | {SIGN_UP} | ROLLBACK"), "u (e)"),
        (
            "",
            "SELECT * FROM u WHERE e = 'x' AND gone IS NULL | INSERT INTO u (e) VALUES ('x')",
            "u (e) WHERE gone IS NULL",
        ),
        (
            "",
            "SELECT * FROM u WHERE p_id = 1 | INSERT INTO u (p_id, q_id) VALUES (1, 2)",
            NO_INDEX_FITS,
        ),
        ("", "SELECT * FROM u WHERE p_id = 1 | INSERT INTO u (p_id, body) VALUES (1, 'x')", ""),
        (
            "",
            "SELECT 1 FROM v WHERE e = 'x' | INSERT INTO v (e) VALUES ('x')",
            "Duplicates were not predicted for v. The schema does not give their indexes.",
        ),
    ]);
    assert_eq!(
        predict("", SIGN_UP),
        "Duplicates were not predicted for u. Give the schema with --schema."
    );
    assert!(
        predict("\nCREATE TABLE u (e ??)", SIGN_UP)
            .starts_with("s.sql:2: `CREATE TABLE u (e ??)` is in a syntax")
    );
}

#[test]
fn lost_updates() {
    let predicted = "predicted lost-update: shop POST /a, on u";
    let (read, write) = ("SELECT * FROM u WHERE id = 1", "UPDATE u SET n = 5 WHERE id = 1");
    check(&[
        ("", &format!("{read} | {write}"), predicted),
        ("", &format!("{read} FOR UPDATE | {write}"), predicted),
        ("", &format!("BEGIN | {read} FOR UPDATE | {write} | COMMIT"), ""),
        ("", &format!("BEGIN ISOLATION LEVEL REPEATABLE READ | {read} | {write} | COMMIT"), ""),
        ("", &format!("{read} | {write} AND n = 4"), ""),
        ("", &format!("{read} | UPDATE u SET n = 5, v = v + 1 WHERE id = 1 AND v = 3"), ""),
        (
            "",
            &format!(
                "{read} | UPDATE u SET n = n + 1, s = 'x', job_status = 2, p_id = 3 WHERE id = 1"
            ),
            "",
        ),
        ("", &format!("INSERT INTO u (id) VALUES (1) | {read} | {write}"), ""),
        ("", write, ""),
        ("", &format!("{read} | {write} AND n > 0"), predicted),
        ("ALTER TABLE u ADD n text", &format!("{read} | {write}"), ""),
        ("ALTER TABLE u ADD n int REFERENCES p", &format!("{read} | {write}"), ""),
        ("", &format!("SELECT pg_advisory_lock(1) | {read} | {write}"), ""),
        (
            "",
            &format!(
                "SELECT pg_advisory_lock(1) | SELECT pg_advisory_unlock(1) | {read} | {write}"
            ),
            predicted,
        ),
        (
            "",
            &format!(
                "BEGIN | SELECT * FROM ps WHERE id = 1 FOR UPDATE | {read} | {write} | COMMIT"
            ),
            predicted,
        ),
        (
            "",
            &format!(
                "BEGIN | SELECT * FROM ps WHERE id = 1 FOR UPDATE | {read} AND p_id = 1 | {write} | COMMIT"
            ),
            "",
        ),
    ]);
}

#[test]
fn what_was_observed_is_not_also_predicted() {
    let race = "A SELECT n FROM u WHERE id = 1\nB UPDATE u SET n = 4 WHERE id = 1\nA UPDATE u SET n = 5 WHERE id = 1";
    let graph = read(lines(&script(NODE, race)));
    let report = graph.check(&CheckQuery::default()).unwrap();
    assert_eq!((report.findings.len(), report.predicted.len()), (1, 0));
}

#[test]
fn one_save_is_one_prediction_with_a_title_for_each_route() {
    let save = |who| {
        format!(
            "{who} SELECT n FROM u WHERE id = '{who}'\n{who} UPDATE u SET n = 5 WHERE id = '{who}'\n"
        )
    };
    let graph = read(lines(&script(NODE, &["A", "B", "C"].map(save).concat())));
    let report = graph.check(&CheckQuery::default()).unwrap();
    let [prediction] = &report.predicted[..] else { panic!("{:?}", report.predicted) };
    let titles =
        ["a", "b", "c"].map(|path| format!("predicted lost-update: shop POST /{path}, on u"));
    assert_eq!((prediction.titles().collect::<Vec<_>>(), prediction.times), (titles.to_vec(), 3));
}

#[test]
fn a_count_gets_no_index_and_an_upsert_can_lose_an_update() {
    check(&[
        (
            "",
            "SELECT count(*) FROM u WHERE a_id = 1 AND b_id = 2 | INSERT INTO u (a_id, b_id) VALUES (1, 2)",
            NO_INDEX_FITS,
        ),
        (
            "",
            "SELECT count(*) FROM u WHERE a_id = 1 | INSERT INTO u (a_id, b_id) VALUES (1, 2)",
            "predicted stale-check: shop POST /a, on u",
        ),
        (
            "",
            "SELECT n FROM u WHERE id = 1 | INSERT INTO u (id, n) VALUES (1, 2) ON CONFLICT (id) DO UPDATE SET n = 2",
            "predicted lost-update: shop POST /a, on u",
        ),
        ("", "WITH m AS (SELECT id, n FROM u WHERE p = 1) UPDATE u SET n = 2 WHERE p = 1", ""),
    ]);
}
