//! No value is readable in hashed spans, and no password in any.

use crate::planted::{self, MALFORMED, PASSWORDS, SECRET};
use crate::support::Transcript;

#[track_caller]
fn assert_hidden(it: Transcript) {
    let spans = it.spans();
    let leaks: Vec<_> = spans.iter().flatten().filter(|it| it.1.contains(SECRET)).collect();
    assert!(!spans.is_empty() && leaks.is_empty(), "{leaks:#?}");
}

#[test]
fn a_secret_in_any_place_is_hashed() {
    let (mut hashed, mut plain) = (Transcript::hashed(), Transcript::plain());
    let statements = planted::statements(&mut fastrand::Rng::with_seed(1));
    for sql in &statements {
        for it in [&mut hashed, &mut plain] {
            it.query(sql).answer(&format!("T id; D {SECRET}; C SELECT 1; Z I"));
            it.bind("", sql, &[SECRET]).execute("", 0).answer(&format!("E 22P02 {SECRET}; Z I"));
        }
    }
    assert_hidden(hashed);
    let readable = plain.facts(&["text"]).into_iter().filter(|text| text.contains(SECRET));
    assert!(readable.count() > statements.len());
}

#[test]
fn the_lengths_of_types_stay_numbers() {
    let sql = "CREATE TABLE t (a varchar(40), b numeric(12, 2), c character varying (9), \
        d timestamptz(6), e vector(3), f text CHECK (f::varbit(8) IS NULL))";
    let mut it = Transcript::hashed();
    it.query(sql).answer("C CREATE TABLE; Z I");
    assert_eq!(it.facts(&["text"]), [sql]);
}

#[test]
fn a_malformed_statement_leaves_only_its_verb() {
    for (sql, code) in MALFORMED {
        let mut it = Transcript::hashed();
        it.query(&sql.replace('#', SECRET)).answer(&format!("E {code} near {SECRET}; Z I"));
        assert_hidden(it);
    }
    let mut unanswered = Transcript::hashed();
    unanswered.query(&MALFORMED[0].0.replace('#', SECRET));
    assert_eq!(unanswered.facts(&["text"]), ["SELECT /* malformed */ ..."]);
}

#[test]
fn a_backslash_is_not_read_while_its_meaning_may_change() {
    let mut it = Transcript::hashed();
    it.query("SET standard_conforming_strings = off").query(&format!(r"SELECT 'a\' x{SECRET} \''"));
    it.answer("C SET; Z I; C SELECT 1; Z I");
    assert_hidden(it);
}

#[test]
fn a_password_is_not_recorded_even_where_values_are() {
    let mut it = Transcript::plain();
    for sql in PASSWORDS.map(|sql| sql.replace('#', SECRET)) {
        if sql.contains("$1") {
            it.bind("", &sql, &[SECRET]).execute("", 0).answer("1; 2; n; C SELECT 1; Z I");
        } else if !sql.contains("; ALTER") {
            it.query(&sql).answer("C DONE; Z I");
        }
        it.query(&sql).answer(&format!("E 42601 near {SECRET}; Z I"));
    }
    for value in [format!("host=db password={SECRET}"), format!("postgres://a:{SECRET}@db")] {
        it.bind("", "SELECT f($1)", &[&value]).execute("", 0);
        it.answer(&format!("1; 2; T id; D {value}; C SELECT 1; Z I"));
        it.bind("", "SELECT f($1)", &[&value]).execute("", 0);
        it.answer(&format!("E 08001 after {SECRET}; Z I"));
    }
    assert_hidden(it);
}

#[test]
fn values_that_only_speak_of_passwords_are_kept() {
    let sql = "UPDATE t SET password_hash = 'x', url = 'http://a:1/b@c' WHERE kind = 'password'";
    let mut it = Transcript::plain();
    it.query(sql).answer("C UPDATE 1; Z I");
    assert_eq!(it.facts(&["text"]), [sql]);
}
