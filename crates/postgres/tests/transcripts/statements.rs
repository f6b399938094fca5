//! Texts, values, outcomes and transactions.

use crate::support::{Transcript, message};
use causal_clock::Clock;
use causal_sql::Value;

#[test]
fn a_statement_has_its_text_values_and_keys() {
    let mut it = Transcript::start(true, "database\0stock\0");
    it.bind("", "UPDATE t SET n = $1 /* why */ RETURNING id", &["7"]).execute("", 0);
    it.answer("1; 2; T id; D 3; D 4; C UPDATE 2; Z I");
    let names = ["namespace", "text", "parameter.0", "changed_rows", "key", "key_values", "ends"];
    assert_eq!(
        it.facts(&names),
        [r#"stock UPDATE t SET n = $1   RETURNING id 7 2 id ["3","4"] commit"#]
    );
}

#[test]
fn a_transaction_ends_as_the_server_says() {
    let mut it = Transcript::plain();
    it.query("INSERT INTO t VALUES (1); SELECT 1 / 0; COMMIT");
    it.answer("C INSERT 0 1; E 22012 division by zero; Z I");
    it.query("BEGIN; SAVEPOINT s; ROLLBACK TO s").answer("C BEGIN; C SAVEPOINT; C ROLLBACK; Z T");
    it.query("COMMIT").answer("E 23505 deferred; Z I");
    it.query("DELETE FROM t");
    assert_eq!(
        it.facts(&["transaction", "name", "error.type", "ends"]),
        [
            "2 INSERT",
            "2 SELECT 22012",
            "2 COMMIT skipped rollback",
            "3 BEGIN",
            "3 SAVEPOINT",
            "3 ROLLBACK",
            "3 COMMIT 23505 rollback",
            "4 DELETE unanswered"
        ]
    );
}

#[test]
fn a_marker_is_answered_and_owns_what_follows_until_a_ping() {
    let (mut it, clock) = (Transcript::plain(), Clock::new("shop"));
    let sent = clock.tick();
    let reply = it.query(&format!("SELECT NULL::text /*causal='{sent}'*/")).answer("D");
    let answer = clock.parse(&reply[11..]).unwrap();
    assert!(answer.id().to_string().starts_with("relay"));
    it.answer("C SELECT 1; Z I");
    assert_eq!(it.query("SELECT 1").answer("D 1"), message(b'D', b"\0\x01\0\0\0\x011"));
    it.answer("C SELECT 1; Z I");
    it.send(b'S', b"").answer("Z I");
    it.query("SELECT 2").answer("C SELECT 0; Z I");
    assert_eq!(
        it.facts(&["name", "marker"]),
        ["marker", &format!("SELECT {}", sent.id()), "SELECT"]
    );
}

#[test]
fn the_items_of_a_long_list_equal_the_same_values_alone() {
    let long = "x".repeat(2000);
    let ids: Vec<_> = (1..=1000).map(|id| id.to_string()).chain([long.clone()]).collect();
    for mut it in [Transcript::plain(), Transcript::hashed()] {
        it.bind("", "SELECT $1, $2, $3", &[&format!("{{{}}}", ids.join(",")), "1000", &long]);
        it.execute("", 0).answer("1; 2; n; C SELECT 0; Z I");
        let span = &it.spans()[0];
        let [list, last, long] =
            [0, 1, 2].map(|at| Value::new(&span[&format!("db.query.parameter.{at}")]));
        assert_eq!(list.items()[999..], [last, long]);
    }
}

#[test]
fn parameters_past_the_hundredth_share_an_attribute() {
    let (mut it, ids) =
        (Transcript::plain(), (0..103).map(|id| id.to_string()).collect::<Vec<_>>());
    it.bind("", "SELECT", &ids.iter().map(String::as_str).collect::<Vec<_>>()).execute("", 0);
    it.answer("1; 2; n; C SELECT 0; Z I");
    assert_eq!(it.facts(&["parameter.99", "parameter.100.."]), [r#"99 ["100","101","102"]"#]);
}

#[test]
fn a_value_that_is_cut_is_unknown() {
    let list = |item: &str, len| format!("{{{}}}", vec![item; len].join(","));
    let wide = list(&"x".repeat(300), 1000);
    for (parameters, known) in [
        (["1", &*"x".repeat(2 << 20), "3"], [true, false, false]),
        (["1", &*list("7", 10_001), "3"], [true, false, true]),
        ([&*wide, &*wide, "3"], [true, false, true]),
    ] {
        let mut it = Transcript::plain();
        it.bind("", "SELECT", &parameters).execute("", 0).answer("1; 2; n; C SELECT 0; Z I");
        let span = &it.spans()[0];
        assert_eq!(
            [0, 1, 2].map(|at| span[&format!("db.query.parameter.{at}")] != "#unknown"),
            known
        );
    }
}
