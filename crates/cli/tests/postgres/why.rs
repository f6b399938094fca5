//! `causal why` on what a real database did.

use crate::support::{Relay, output};
use causal_testkit::postgres::{Postgres, connect};
use causal_testkit::statements::{Span, lines};
use serde_json::Value;
use std::process::Command;

#[test]
#[ignore = "needs PostgreSQL"]
fn only_writes_that_changed_the_rows_and_were_committed_are_causes() {
    let postgres = Postgres::start();
    postgres.run(
        "CREATE TABLE items (id int PRIMARY KEY, sku text, stock int CHECK (stock >= 0));
         CREATE TABLE limits (id int, most int);
         INSERT INTO items VALUES (1, 'a', 5), (2, 'b', 5); INSERT INTO limits VALUES (1, 5)",
    );
    let mut relay = Relay::start(&postgres.address(), &["--plain-values"]);
    let mut clients = [relay.port; 8].map(connect);
    for (id, sql) in [
        (1, "UPDATE limits SET most = 0 WHERE id = 1"),
        (2, "SELECT most FROM limits WHERE id = 1"),
        (2, "UPDATE items SET stock = 0 WHERE id = 1"),
        (2, "UPDATE items SET sku = 'a' WHERE stock = 0"),
        (3, "UPDATE items SET stock = 0 WHERE id = 2"),
        (4, "BEGIN"),
        (4, "UPDATE items SET stock = 9 WHERE id = 1"),
        (4, "ROLLBACK"),
        (5, "UPDATE items SET stock = 9 WHERE id = 1 AND stock > 100"),
        (6, "BEGIN"),
        (6, "UPDATE items SET stock = 7 WHERE id = 1"),
        // Only the returned key says that this is row 1.
        (7, "SELECT id, stock FROM items WHERE sku = 'a'"),
        (6, "COMMIT"),
        (8, "UPDATE items SET stock = 8 WHERE id = 1"),
    ] {
        let sql = format!("{sql} /*traceparent='00-{id:032x}-{id:016x}-01'*/");
        clients[id - 1].batch_execute(&sql).unwrap();
    }
    relay.stop();

    let requests = [1, 2].map(|id| Span::request(id, "/", (0, 0)));
    let above = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&above, lines(&requests)).unwrap();
    let mut compare = Command::new(env!("CARGO_BIN_EXE_causal"));
    let verdict =
        output(compare.args(["compare", "2/2", "1/1"]).arg(relay.file.path()).arg(above.path()));
    assert!(verdict.contains("all of B's statements ended before any of A's"), "{verdict}");

    let mut why = Command::new(env!("CARGO_BIN_EXE_causal"));
    let rows = output(why.args(["why", "--json", &format!("{:032x}", 7)]).arg(relay.file.path()));
    let rows = rows.lines().map(|row| serde_json::from_str::<Value>(row).unwrap());
    let found = rows.filter(|row| row["kind"] != "request").map(|row| {
        let [kind, sql] = ["kind", "summary"].map(|key| row[key].as_str().unwrap_or_default());
        format!("{kind} {}: {sql}", row["depth"])
    });
    assert_eq!(
        Vec::from_iter(found),
        [
            "cause 1: UPDATE items SET sku = 'a' WHERE stock = 0",
            "cause 1: UPDATE items SET stock = 0 WHERE id = 1",
            "cause 2: UPDATE limits SET most = 0 WHERE id = 1",
            "concurrent 1: UPDATE items SET stock = 7 WHERE id = 1",
        ]
    );
}
