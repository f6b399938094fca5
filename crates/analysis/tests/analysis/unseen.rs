//! Each statement and span is judged, or counted with its reason and an example.

use crate::requests::{PUT, apart, blind_spots};
use crate::rows::{NODE, PSYCOPG, verdict};
use crate::support::read;
use causal_analysis::CheckQuery;
use causal_clock::Clock;
use causal_clock::attributes::{INCOMPLETE, db};
use causal_testkit::statements::{EPOCH_US, Span, lines, relayed, script};

fn race(read: &str, id: u32) -> String {
    format!(
        "A {read}\nB UPDATE t SET n = n + 1 WHERE id = {id}\nA UPDATE t SET n = 6 WHERE id = {id}"
    )
}

const READ: &str = "SELECT n FROM t WHERE id = 1";

fn unseen(spans: &[Span]) -> Vec<String> {
    let graph = read(lines(spans));
    graph.check(&CheckQuery::default()).unwrap().unseen().map(ToString::to_string).collect()
}

#[test]
fn a_whole_row_and_a_long_list_are_read() {
    let ids = Vec::from_iter((1..=300).map(|id| id.to_string())).join(", ");
    let whole = ["row_to_json(i)", "to_jsonb(i.*)", "json_agg(i)", "i"]
        .map(|columns| format!("SELECT {columns} FROM t i WHERE id = 280"));
    for read in whole.into_iter().chain([format!("SELECT * FROM t WHERE id IN ({ids})")]) {
        assert_eq!(verdict(&script(NODE, &race(&read, 280))), "lost-update t", "{read}");
    }
}

#[test]
fn unknown_values_and_functions_are_counted() {
    let mut spans = relayed(script(NODE, "A SELECT n FROM t WHERE id IN ($1, $2)"));
    assert!(unseen(&spans)[0].starts_with("1 statement read rows by values that were not"));
    spans[1] = spans[1].clone().with("db.query.parameter.0", "1");
    assert!(
        unseen(&spans)[0].ends_with("other rows, such as `SELECT n FROM t WHERE id IN (?, ?)`.")
    );

    let calls =
        "A SELECT transfer(1, 2)\nA SELECT * FROM transfer(1, 2)\nA SELECT now(), nextval('s')";
    assert!(
        unseen(&script(NODE, calls))[0].starts_with("2 statements are of a kind that does not say")
    );
}

#[test]
fn statements_without_an_owner_name_a_table_a_test_and_advice_in_the_services_language() {
    let orphan = |scope, sql: &str, after_us: u64| {
        let mut spans = script(scope, &format!("A UPDATE t SET n = 1 WHERE id = 1\nA {sql}"));
        spans[0] = spans[0].clone().with("thread.name", "sells_one");
        let start = EPOCH_US + after_us;
        spans[2] = Span { trace: 9, parent: 0, times: (start, start + 1), ..spans[2].clone() };
        unseen(&relayed(spans)).concat()
    };
    let note = orphan(PSYCOPG, "DELETE FROM carts WHERE id = 1", 9_000_000);
    assert!(
        note.starts_with(
            "1 SQL write ran outside any request or job, as on carts near the test sells_one."
        ),
        "{note}"
    );
    assert!(note.contains("enable_commenter") && !note.contains(".causal("), "{note}");

    let note = orphan(NODE, READ, 1000);
    assert!(
        note.starts_with("1 SQL read ran outside") && note.contains("addSqlCommenter"),
        "{note}"
    );
    assert_eq!(orphan(NODE, READ, 9_000_000), "", "a test may look at the rows afterwards");
}

#[test]
fn a_relay_that_did_not_stop_and_an_incomplete_run_are_named() {
    let clock = Clock::new("relay");
    let stamped = |span: Span| {
        let stamps = clock.tick().to_compact(&clock.tick());
        span.with("causal.node", clock.node().to_string()).with("causal.stamps", stamps)
    };
    let mut spans = relayed(script(NODE, &format!("A {READ}")));
    spans[1] = stamped(spans[1].clone());
    let bare = Span { trace: 7, kind: 1, attributes: Vec::new(), ..spans[0].clone() };
    spans.push(bare.clone().with(INCOMPLETE, "The command was stopped."));
    let notes = unseen(&spans);
    assert!(notes[0] == "The command was stopped." && notes[1].contains("has no end"), "{notes:?}");

    spans.push(stamped(Span { trace: 8, name: "stop".into(), ..bare }));
    assert_eq!(unseen(&spans), ["The command was stopped."]);
}

#[test]
fn a_second_database_is_judged_beside_the_relays() {
    let mut spans = script(NODE, &format!("A SELECT 1 FROM users WHERE id = 1\n{}", race(READ, 1)));
    spans[2] = relayed(vec![spans[2].clone()]).remove(0);
    for system in ["mysql", "postgresql"] {
        for span in &mut spans[3..] {
            *span = span.clone().with("db.system.name", system).with("db.namespace", "billing");
        }
        assert_eq!(verdict(&spans), "lost-update t", "{system}");
    }
}

#[test]
fn a_connections_search_path_says_which_table_is_meant() {
    let found = |paths: [Option<&str>; 2], schema: &str| {
        let spans = relayed(script(NODE, &race(READ, 1))).into_iter().map(|span| {
            let path = paths[span.trace as usize - 1];
            span.with(db::SEARCH_PATH, path)
        });
        let graph = read(lines(&spans.collect::<Vec<_>>()));
        graph.check(&CheckQuery::default().schema("s.sql", schema)).unwrap().findings.len()
    };
    assert_eq!(found([Some("a"), Some("b")], ""), 0);
    assert_eq!(found([Some("a"), None], ""), 0);
    assert_eq!(found([Some("a,public"), Some("$user,a")], ""), 1);
    assert_eq!(found([Some("public,a"), None], ""), 1);
    let shared = "CREATE TABLE a.own (); CREATE TABLE b.own (); CREATE TABLE t ()";
    assert_eq!(found([Some("a,public"), Some("b,public")], shared), 1);
}

#[test]
fn a_read_with_no_caller_is_counted_where_it_could_hide_a_stale_write() {
    let is_counted = |reader: &str, other: u32| {
        let get = format!("GET /a/x /a/{{slug}} 200 user.id={reader}");
        let [first, second] = [other, 1].map(|caller| format!("{PUT} user.id={caller}"));
        let spans = apart(&[(&get, 100, 110), (&first, 200, 210), (&second, 300, 310)]);
        blind_spots(&spans).contains("AnonymousReads { puts: 1")
    };
    assert_eq!([is_counted("-", 2), is_counted("-", 1), is_counted("3", 2)], [true, false, false]);
}
