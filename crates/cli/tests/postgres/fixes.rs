//! Each kind of fix, applied on PostgreSQL: the race goes, and the requests in turn give what they
//! gave before.

use crate::support::Relay;
use causal_testkit::postgres::{Postgres, connect};
use causal_testkit::statements::{Span, lines, now_us};
use postgres::{Client, SimpleQueryMessage};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

const SCHEMA: &str = "DROP TABLE IF EXISTS t, u, m;
    CREATE TABLE t (id int PRIMARY KEY, n int, a int, b int, c int, used bool, s text DEFAULT 'x0');
    CREATE TABLE m (e text UNIQUE);
    INSERT INTO t VALUES (1, 1, 0, 0, 0, false), (2, 1, 0, 0, 0, false);
    CREATE TABLE u (e text, who int)";

/// One request's connection.
struct Db {
    client: Client,
    who: i32,
    is_fixed: bool,
    has_failed: bool,
    other: Option<(Sender<()>, Receiver<()>)>,
}

impl Db {
    /// The first value that it returned, or else how many rows it met. -1 if it failed.
    fn run(&mut self, sql: &str) -> i32 {
        let sql = format!(
            "{} /*traceparent='00-{1:032x}-{1:016x}-01'*/",
            sql.replace("WHO", &self.who.to_string()),
            self.who
        );
        let number = |reply: &SimpleQueryMessage| match reply {
            SimpleQueryMessage::Row(row) => row.get(0)?.trim_start_matches('x').parse().ok(),
            SimpleQueryMessage::CommandComplete(rows) => Some(*rows as i32),
            _ => None,
        };
        let replies = self.client.simple_query(&sql);
        self.has_failed |= replies.is_err();
        replies.map_or(-1, |replies| replies.iter().find_map(number).unwrap())
    }

    fn fixed<'a>(&self, sql: &'a str) -> &'a str {
        if self.is_fixed { sql } else { "" }
    }

    /// Waits until the other has come as far, which a fix's lock may keep it from.
    fn meet(&mut self) {
        if let Some((tell, told)) = &self.other {
            let _ = tell.send(());
            let _ =
                told.recv_timeout(Duration::from_millis(if self.is_fixed { 200 } else { 20_000 }));
        }
    }

    /// A read, after which both have read.
    fn read(&mut self, sql: &str) -> i32 {
        let value = self.run(sql);
        self.meet();
        value
    }
}

type Handler = fn(&mut Db);

/// The words of a fix, and a request that follows them if it `is_fixed`.
const FIXES: [(&str, Handler); 17] = [
    ("Compute and test the value in the UPDATE", |db| {
        let n = db.read("SELECT n FROM t WHERE id = 1");
        let new = if db.is_fixed { "n + 1".to_owned() } else { (n + 1).to_string() };
        db.run(&format!("UPDATE t SET n = {new} WHERE id = 1"));
    }),
    ("read it FOR UPDATE in the write's transaction", |db| {
        db.run("BEGIN");
        let n = db.read(&format!("SELECT n FROM t WHERE id = 1 {}", db.fixed("FOR UPDATE")));
        db.run(&format!("UPDATE t SET n = {} WHERE id = 1; COMMIT", n + 1));
    }),
    ("lock the row FOR UPDATE before reading it", |db| {
        db.run(&format!("BEGIN; {}", db.fixed("SELECT 1 FROM t WHERE id = 1 FOR UPDATE")));
        let n = db
            .read("SELECT t.n, count(u.e) FROM t LEFT JOIN u ON who = id WHERE id = 1 GROUP BY id");
        db.run(&format!("UPDATE t SET n = {} WHERE id = 1; COMMIT", n + 1));
    }),
    ("Save only the columns that changed", |db| {
        let (changed, kept) = if db.who == 1 { ("a", "b") } else { ("b", "a") };
        let old = db.read(&format!("SELECT {kept}, {changed} FROM t WHERE id = 1"));
        let rest =
            if db.is_fixed { String::new() } else { format!(", {kept} = {old}, n = 1, c = 0") };
        db.run(&format!("UPDATE t SET {changed} = 5 {rest} WHERE id = 1"));
    }),
    ("Test a version in the UPDATE's WHERE", |db| {
        loop {
            let version = db.read("SELECT c, n, a, b FROM t WHERE id = 1");
            let test = format!("AND c = {version}");
            let set = format!("n = {}, a = 0, b = 0, c = {}", 2 * version + 2, version + 1);
            if db.run(&format!("UPDATE t SET {set} WHERE id = 1 {}", db.fixed(&test))) == 1 {
                break;
            }
        }
    }),
    ("Test the old s or a version in the UPDATE's WHERE", |db| {
        loop {
            let old = db.read("SELECT s FROM t WHERE id = 1");
            let (test, new) = (format!("AND s = 'x{old}'"), 10 * old + db.who);
            if db.run(&format!("UPDATE t SET s = 'x{new}' WHERE id = 1 {}", db.fixed(&test))) == 1 {
                break;
            }
        }
    }),
    ("in one transaction, and insert with ON CONFLICT. If that adds no row, roll back,", |db| {
        if db.read("SELECT 1 FROM m WHERE e = 'x'") == 0 {
            db.run(&format!("{} INSERT INTO u (who) VALUES (1)", db.fixed("BEGIN;")));
            let insert =
                format!("INSERT INTO m (e) VALUES ('x') {}", db.fixed("ON CONFLICT DO NOTHING"));
            let is_added = db.run(&insert) == 1;
            if db.is_fixed {
                db.run(if is_added { "COMMIT" } else { "ROLLBACK" });
            }
        }
    }),
    ("CREATE UNIQUE INDEX ON u (e); and insert with ON CONFLICT", |db| {
        if db.read("SELECT 1 FROM u WHERE e = 'x'") == 0 {
            db.run(&format!(
                "INSERT INTO u (e, who) VALUES ('x', WHO) {}",
                db.fixed("ON CONFLICT DO NOTHING")
            ));
        }
    }),
    ("Begin both with one lock", |db| {
        db.run(&format!("BEGIN; {}", db.fixed("SELECT pg_advisory_xact_lock(1)")));
        if db.read("SELECT 1 FROM u WHERE e = 'x' AND who > 0") == 0 {
            db.run("INSERT INTO u (e, who) VALUES ('x', 1)");
        }
        db.run("COMMIT");
    }),
    ("in one SERIALIZABLE transaction, and retry", |db| {
        loop {
            db.run(&format!(
                "BEGIN ISOLATION LEVEL {}",
                if db.is_fixed { "SERIALIZABLE" } else { "REPEATABLE READ" }
            ));
            let may_leave = db.read("SELECT count(*) FROM t WHERE NOT used") == 2;
            let has_failed = may_leave && db.run("UPDATE t SET used = true WHERE id = WHO") < 0;
            if db.run("COMMIT") >= 0 && !has_failed {
                break;
            }
        }
    }),
    ("Test the old value in the UPDATE's WHERE, and go on only if", |db| {
        let sql = format!("UPDATE t SET used = true WHERE id = 1 {}", db.fixed("AND NOT used"));
        if db.read("SELECT id FROM t WHERE id = 1 AND NOT used") == 1 && db.run(&sql) == 1 {
            db.run("INSERT INTO u (who) VALUES (WHO)");
        }
    }),
    ("Go on only if the write changed a row", |db| {
        if db.read("SELECT id FROM t WHERE id = 1") == 1
            && (db.run("DELETE FROM t WHERE id = 1") == 1 || !db.is_fixed)
        {
            db.run("INSERT INTO u (who) VALUES (WHO)");
        }
    }),
    ("Make all the writes in one transaction, and roll back if this one", |db| {
        if db.read("SELECT id FROM t WHERE id = 1") == 1 {
            db.run(&format!("{} INSERT INTO u (who) VALUES (WHO)", db.fixed("BEGIN;")));
            let is_taken = db.run("DELETE FROM t WHERE id = 1") == 1;
            if db.is_fixed {
                db.run(if is_taken { "COMMIT" } else { "ROLLBACK" });
            }
        }
    }),
    ("repeat the test on what the locking read gives", |db| {
        if db.who == 1 {
            db.meet();
            db.run(
                "UPDATE t SET n = 0 WHERE a = 0; UPDATE t SET n = 0 WHERE id = 1; DELETE FROM u",
            );
            return db.meet();
        }
        let may_go_on = db.read("SELECT n FROM t WHERE a = 0") > 0;
        db.meet();
        db.run("BEGIN");
        let now = db.run("SELECT n FROM t WHERE id = 1 FOR UPDATE");
        if may_go_on && (now > 0 || !db.is_fixed) {
            db.run("INSERT INTO u (who) VALUES (WHO)");
        }
        db.run("COMMIT");
    }),
    ("Repeat the test in the write's WHERE", |db| {
        if db.read("SELECT n FROM t WHERE id = 1") > 0 {
            db.run(&format!("UPDATE t SET n = n - 1 WHERE id = 1 {}", db.fixed("AND n > 0")));
        }
    }),
    ("Take the locks in one order", |db| {
        let [first, second] = if db.is_fixed || db.who == 1 { [1, 2] } else { [2, 1] };
        db.run("BEGIN");
        db.read(&format!("UPDATE t SET n = n + 1 WHERE id = {first}"));
        db.run(&format!("UPDATE t SET n = n + 1 WHERE id = {second}"));
        db.run("COMMIT");
    }),
    ("Read in one REPEATABLE READ transaction", |db| {
        if db.who == 1 {
            db.meet();
            db.run("UPDATE t SET n = n - 1 WHERE id = 1; UPDATE t SET n = n + 1 WHERE id = 2");
            return db.meet();
        }
        db.run(&format!("BEGIN {}", db.fixed("ISOLATION LEVEL REPEATABLE READ")));
        let first = db.read("SELECT n FROM t WHERE id = 1");
        db.meet();
        let sum = first + db.run("SELECT n FROM t WHERE id = 2");
        db.run(&format!("INSERT INTO u (who) VALUES ({sum}); COMMIT"));
    }),
];

/// The rows after the two requests ran in this order, or with none, at once. Also the spans of those
/// that failed at once.
fn play(
    postgres: &Postgres,
    port: u16,
    handler: Handler,
    migration: Option<&str>,
    order: Option<[i32; 2]>,
) -> (Vec<String>, Vec<Span>) {
    let mut direct = connect(postgres.port);
    direct.batch_execute(&format!("{SCHEMA}; {}", migration.unwrap_or_default())).unwrap();
    let db = |who, other| Db {
        client: connect(port),
        who,
        is_fixed: migration.is_some(),
        has_failed: false,
        other,
    };
    let failed = std::sync::Mutex::new(Vec::new());
    match order {
        Some(order) => order.into_iter().for_each(|who| handler(&mut db(who, None))),
        None => std::thread::scope(|scope| {
            let ((to_first, first), (to_second, second)) = (channel(), channel());
            for mut db in [db(1, Some((to_second, first))), db(2, Some((to_first, second)))] {
                let failed = &failed;
                scope.spawn(move || {
                    let start = now_us();
                    handler(&mut db);
                    let span = Span::request(db.who as u64, "/", (start, now_us()));
                    let span = span.with("http.response.status_code", 500);
                    failed.lock().unwrap().extend(db.has_failed.then_some(span));
                });
            }
        }),
    }
    let rows =
        direct.query("SELECT t::text FROM t UNION ALL SELECT u::text FROM u ORDER BY 1", &[]);
    (rows.unwrap().iter().map(|row| row.get(0)).collect(), failed.into_inner().unwrap())
}

#[test]
#[ignore = "needs PostgreSQL"]
fn each_ends_its_race_and_changes_nothing_else() {
    let postgres = Postgres::start();
    for (words, handler) in FIXES {
        let in_turn = |migration| {
            [[1, 2], [2, 1]]
                .map(|order| play(&postgres, postgres.port, handler, migration, Some(order)).0)
        };
        let right = in_turn(None);
        let mut relay = Relay::start(&postgres.address(), &[]);
        let (rows, failed) = play(&postgres, relay.port, handler, None, None);
        assert!(!right.contains(&rows), "{words}: no race");
        relay.stop();
        let rows = relay.check(&lines(&failed));
        let fix = rows[0]["fix"].as_str().unwrap_or_default();
        assert!(fix.contains(words) && rows[0]["kind"] != "predicted", "{words}: {}", rows[0]);

        let migration = fix.split_once(';').map_or("", |(ddl, _)| ddl);
        assert_eq!(in_turn(Some(migration)), right, "{words}");
        assert!(
            right.contains(&play(&postgres, postgres.port, handler, Some(migration), None).0),
            "{words}"
        );
    }
}
