//! Cycles by their names, what results add to them, and the laws that hold for all.

use crate::rows::{NODE, verdict};
use crate::support::read;
use causal_analysis::CheckQuery;
use causal_clock::attributes::db;
use causal_testkit::statements::{Span, lines, relayed, script};
use fastrand::Rng;
use serde_json::json;
use std::collections::BTreeSet;

fn spans(text: &str) -> Vec<Span> {
    script(NODE, &text.replace(" | ", "\n"))
}

/// What each group says happened.
fn told(spans: &[Span]) -> Vec<String> {
    let graph = read(lines(spans));
    let report = graph.check(&CheckQuery::default()).unwrap();
    report
        .findings
        .iter()
        .chain(&report.possible)
        .map(|group| group.example().what_happened())
        .collect()
}

#[test]
fn a_cycle_that_shows_no_harm_is_possible_under_its_name() {
    for (name, text) in [
        (
            "Write skew: ",
            "A SELECT count(*) FROM doctors WHERE on_call | B SELECT count(*) FROM doctors WHERE on_call
            A UPDATE doctors SET on_call = false WHERE id = 1 | B UPDATE doctors SET on_call = false WHERE id = 2",
        ),
        (
            "Read skew: B read t (id = 1) without seeing A's write, and B saw A's write to t (id = 2).",
            "A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = n - 1 WHERE id = 1
            B UPDATE t SET n = n + 1 WHERE id = 2 | A SELECT n FROM t WHERE id = 2",
        ),
        (
            "Their statements crossed: ",
            "A UPDATE t SET s = 'a' WHERE id = 1 | B UPDATE t SET s = 'b' WHERE id = 1
            B UPDATE t SET s = 'b' WHERE id = 2 | A UPDATE t SET s = 'a' WHERE id = 2",
        ),
        (
            "No order of three or more requests",
            "A SELECT n FROM t WHERE id = 1 | B SELECT n FROM t WHERE id = 2 | C SELECT n FROM t WHERE id = 3
            A UPDATE t SET n = 0 WHERE id = 2 | B UPDATE t SET n = 0 WHERE id = 3 | C UPDATE t SET n = 0 WHERE id = 1",
        ),
    ] {
        let (said, verdict) = (told(&spans(text)), verdict(&spans(text)));
        assert!(said.len() == 1 && said[0].starts_with(name) && verdict.starts_with('?'), "{said:?}");
    }
}

#[test]
fn a_deadlock_has_both_requests_and_the_order_of_their_locks() {
    let mut all = spans(
        "A BEGIN | B BEGIN | A UPDATE t SET n = n - 1 WHERE id = 1 | B UPDATE t SET n = n - 1 WHERE id = 2
        A UPDATE t SET n = n + 1 WHERE id = 2 | B! UPDATE t SET n = n + 1 WHERE id = 1 | B ROLLBACK | A COMMIT",
    );
    all[6].times.1 = all[7].times.1 + 100;
    all[7] = all[7].clone().with("db.response.status_code", "40P01");
    assert_eq!(verdict(&all), "deadlock t");
    assert_eq!(
        told(&all),
        [
            "A locked t (id = 1) and then waited for t (id = 2). B locked t (id = 2) and then waited for t (id = 1), and the database ended B."
        ]
    );
    all.retain(|span| span.trace == 2);
    assert!(told(&all)[0].ends_with("The other party is not in the input."));
}

#[test]
fn a_deadlock_is_a_finding_even_if_no_statement_shows_a_lock() {
    for sql in ["SELECT transfer(1, 2)", "CALL transfer(1, 2)", "COMMIT"] {
        let mut all = spans(&format!("A {sql} | B! {sql} | C SELECT n FROM t WHERE id = 1"));
        all[3].times.1 = all[4].times.1 + 100;
        all[4] = all[4].clone().with("db.response.status_code", "40P01");
        let graph = read(lines(&all));
        let report = graph.check(&CheckQuery::default()).unwrap();
        let titles = Vec::from_iter(report.findings.iter().map(ToString::to_string));
        assert_eq!(titles, ["deadlock: shop POST /a and POST /b, on an unknown table"], "{sql}");
    }
}

#[test]
fn the_primary_key_is_a_rows_own_whatever_it_is_called() {
    let text = "A SELECT nr, n FROM t WHERE nr = 1 | B SELECT nr, n FROM t WHERE nr = 1
        A UPDATE t SET nr = 1, n = 2 WHERE nr = 1 | B UPDATE t SET nr = 1, n = 2 WHERE nr = 1";
    let with_key = told(&spans(&format!("A CREATE TABLE t (nr int PRIMARY KEY, n int) | {text}")));
    assert!(with_key[0].contains("both stored n = 2"), "{with_key:?}");
}

#[test]
fn what_a_read_returned_tells_a_change_from_a_save() {
    let saves = |a: &str, b: &str| {
        let text = format!(
            "A SELECT t.id, n AS t_n, s, c, d FROM t WHERE id = 1 | B SELECT t.id, n AS t_n, s, c, d FROM t WHERE id = 1
            A UPDATE t SET {a}, c = 'c', d = 'd' WHERE id = 1 | B UPDATE t SET {b}, c = 'c', d = 'd' WHERE id = 1"
        );
        let result =
            json!({ "id": ["1"], "t_n": ["7"], "s": ["old"], "c": ["c"], "d": ["d"] }).to_string();
        let with_result =
            |span: Span| if span.name == "SELECT" { span.with(db::RESULT, &*result) } else { span };
        verdict(&relayed(spans(&text).into_iter().map(with_result).collect()))
    };
    assert_eq!(saves("n = 7, s = 'new'", "n = 7, s = 'new'"), "?stale-check t");
    assert_eq!(saves("n = 7, s = 'one'", "n = 7, s = 'two'"), "?lost-update t");
    assert_eq!(saves("n = 8, s = 'old'", "n = 8, s = 'old'"), "lost-update t");
    assert_eq!(saves("n = 7, s = 'new'", "n = 8, s = 'old'"), "lost-update t");
}

#[test]
fn a_count_that_is_read_only_to_be_written_is_a_finding_even_if_it_comes_out_the_same() {
    let all = spans(
        "A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 7 WHERE id = 1 | A UPDATE t SET n = 7 WHERE id = 1",
    );
    let mut all = relayed(all);
    all[2] = all[2].clone().with(db::RESULT, r#"{"n":["7"]}"#);
    assert_eq!(verdict(&all), "lost-update t");
}

/// The verdict on a relay's spans, in which the writes that end in `--0` changed no row.
fn with_counts(text: &str) -> String {
    let counted = |span: Span| {
        let sql =
            span.attributes.iter().find(|it| it.0 == "db.query.text").map(|it| it.1.to_string());
        match sql.filter(|_| span.name != "SELECT") {
            Some(sql) => span.with(db::CHANGED_ROWS, u8::from(!sql.contains("--0"))),
            None => span,
        }
    };
    verdict(&relayed(spans(text).into_iter().map(counted).collect()))
}

#[test]
fn what_was_committed_counts_whatever_the_answer() {
    let redeem = |b: &str| {
        with_counts(&format!(
            "A SELECT * FROM codes WHERE id = 1 | B SELECT * FROM codes WHERE id = 1
            A INSERT INTO tokens (v) VALUES ('a') | A DELETE FROM codes WHERE id = 1 | {b} | B 400"
        ))
    };
    let (insert, delete) =
        ("B INSERT INTO tokens (v) VALUES ('b')", "B DELETE FROM codes WHERE id = 1 --0");
    assert_eq!(redeem(&format!("{insert} | {delete}")), "stale-check codes");
    assert_eq!(redeem(&format!("{delete} | {insert}")), "?stale-check codes");
    assert_eq!(redeem(delete), "");
}

#[test]
fn an_upsert_that_changed_nothing_is_safe_unless_the_winners_work_is_repeated() {
    for conflict in ["DO NOTHING", "(k) DO UPDATE SET gone = false WHERE t.gone"] {
        let then = |value| {
            let upsert = format!("INSERT INTO t (k) VALUES ('k') ON CONFLICT {conflict}");
            with_counts(&format!(
                "A SELECT * FROM t WHERE k = 'k' | B SELECT * FROM t WHERE k = 'k' | A {upsert} | B {upsert} --0
                A INSERT INTO charges (n) VALUES (1) | B INSERT INTO charges (n) VALUES ({value})"
            ))
        };
        assert_eq!([then(1), then(2)], ["?duplicate t", ""], "{conflict}");
    }
}

#[test]
fn a_value_from_a_later_count_and_a_write_that_failed_are_possible() {
    let count = "SELECT count(*) FROM votes WHERE post_id = 1";
    let recounted = format!(
        "A SELECT * FROM posts WHERE id = 1 | B SELECT * FROM posts WHERE id = 1 | A {count} | B {count}
        A UPDATE posts SET score = 2 WHERE id = 1 | B UPDATE posts SET score = 2 WHERE id = 1"
    );
    assert_eq!(verdict(&spans(&recounted)), "?lost-update posts");
    let failed = spans(
        "B SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = n - 1 WHERE id = 1 | B! UPDATE t SET n = n - 1 WHERE id = 1 | B 500",
    );
    assert_eq!(verdict(&failed), "?stale-check t");
    assert!(told(&failed)[0].contains("own write then failed"));
}

fn statement(random: &mut Rng) -> String {
    const FORMS: [&str; 13] = [
        "SELECT n FROM t WHERE id = KEY",
        "SELECT * FROM t WHERE id = KEY",
        "SELECT id FROM t WHERE n = KEY",
        "SELECT count(*) FROM u WHERE t_id = KEY",
        "SELECT 1 FROM u WHERE e = 'eKEY'",
        "UPDATE t SET n = NEW WHERE id = KEY",
        "UPDATE t SET n = NEW WHERE id = KEY",
        "UPDATE t SET n = n + 1 WHERE id = KEY",
        "UPDATE t SET n = NEW WHERE id = KEY AND n = 1",
        "UPDATE t SET n = NEW, a = 'a', b = 'b', state = 'sNEW' WHERE id = KEY",
        "INSERT INTO u (e, t_id) VALUES ('eKEY', KEY)",
        "DELETE FROM t WHERE id = KEY",
        "CALL tidy()",
    ];
    let key = if random.u8(..5) == 0 { "2" } else { "1" };
    random.choice(FORMS).unwrap().replace("KEY", key).replace("NEW", &random.u8(1..4).to_string())
}

#[test]
fn the_statements_of_more_requests_never_remove_a_finding() {
    let findings = |spans: &[Span]| {
        let graph = read(lines(spans));
        let report = graph.check(&CheckQuery::default()).unwrap();
        report.findings.iter().map(ToString::to_string).collect::<BTreeSet<_>>()
    };
    let (mut random, mut found) = (Rng::with_seed(1), 0);
    for _ in 0..700 {
        let line = |_| {
            format!(
                "{} {}\n",
                random.choice(["A", "A", "B", "B", "C", "D"]).unwrap(),
                statement(&mut random)
            )
        };
        let text: String = (0..14).map(line).collect();
        let all = script(NODE, &text);
        let of_two: Vec<Span> = all.iter().filter(|span| span.trace <= 2).cloned().collect();
        let (before, after) = (findings(&of_two), findings(&all));
        assert!(before.is_subset(&after), "{before:?}\n{after:?}\n{text}");
        found += before.len();
    }
    assert!(found > 40, "{found}");
}
