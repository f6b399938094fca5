//! Rows that are read in batches.

use crate::support::Transcript;

const FACTS: [&str; 5] = ["name", "returned_rows", "key_values", "error.type", "ends"];

fn after_first_batch() -> Transcript {
    let mut it = Transcript::plain();
    it.query("BEGIN").answer("C BEGIN; Z T");
    it.bind("p", "SELECT id FROM t", &[]).execute("p", 2).answer("1; 2; T id; D 1; D 2; s; Z T");
    it
}

#[test]
fn all_batches_are_one_read_which_precedes_what_ran_between_them() {
    let mut it = after_first_batch();
    it.query("UPDATE t SET n = 1").answer("C UPDATE 1; Z T");
    it.execute("p", 2).answer("D 3; D 4; s; Z T");
    it.execute("p", 0).answer("D 5; C SELECT 1; Z T");
    let spans = it.spans();
    let [_, write, read] = &spans[..] else { panic!("{spans:?}") };
    assert_eq!(read["causal.db.key_values"], r#"["1","2","3","4","5"]"#);
    assert_eq!(read["db.response.returned_rows"], "5");
    assert!(
        read["end"] <= write["start"]
            && read["causal.db.transaction"] == write["causal.db.transaction"]
    );
}

#[test]
fn a_portal_that_is_left_has_the_rows_that_were_read() {
    let ends: [fn(&mut Transcript) -> Vec<u8>; 4] = [
        |it| it.send(b'C', b"Pp\0").answer("3"),
        |it| it.query("COMMIT").answer("C COMMIT; Z I"),
        |it| it.query("ROLLBACK AND CHAIN").answer("C ROLLBACK; Z T"),
        |_| Vec::new(),
    ];
    for end in ends {
        let mut it = after_first_batch();
        end(&mut it);
        assert_eq!(it.facts(&FACTS)[1], r#"SELECT 2 ["1","2"]"#);
    }
}

#[test]
fn an_error_in_a_later_batch_is_the_statements() {
    let mut it = after_first_batch();
    it.execute("p", 2).answer("E 22012 division by zero; Z E");
    assert_eq!(it.facts(&["name", "error.type"]), ["BEGIN", "SELECT 22012"]);
}

#[test]
fn batches_need_no_begin() {
    let mut it = Transcript::plain();
    it.bind("", "SELECT id FROM t", &[]).send(b'E', b"\0\0\0\0\x01").answer("1; 2; T id; D 1; s");
    it.execute("", 1).answer("D 2; s; Z I");
    assert_eq!(it.facts(&FACTS), [r#"SELECT 2 ["1","2"] commit"#]);
}
