//! Each rule on SQL, by a table of interleavings.

use crate::support::read;
use causal_analysis::CheckQuery;
use causal_testkit::statements::{Span, lines, script};

pub const NODE: &str = "@opentelemetry/instrumentation-pg";
pub const JDBC: &str = "io.opentelemetry.jdbc";
pub const PSYCOPG: &str = "opentelemetry.instrumentation.psycopg";

/// Each group's kind and table, after a `?` if it is only possible.
pub fn verdict(spans: &[Span]) -> String {
    let graph = read(lines(spans));
    let report = graph.check(&CheckQuery::default()).unwrap();
    let groups =
        report.findings.iter().map(|it| ("", it)).chain(report.possible.iter().map(|it| ("?", it)));
    let name = |(mark, group): (_, &causal_analysis::FindingGroup<'_>)| {
        let finding = group.example();
        assert!(finding.table.is_none() || finding.steps().len() >= 3 && finding.fix().is_some());
        format!("{mark}{} {}", group.kind, group.table.unwrap_or_default())
    };
    groups.map(name).collect::<Vec<_>>().join(", ")
}

/// A case is `# why`, a script whose lines may be joined by ` | `, and `=> verdict`.
#[track_caller]
fn check(scope: &'static str, table: &str) {
    let wrong = table.split("# ").skip(1).filter_map(|case| {
        let ((why, rest), expected) =
            case.split_once("=>").map(|it| (it.0.split_once('\n').unwrap(), it.1)).unwrap();
        let found = verdict(&script(scope, &rest.replace(" | ", "\n")));
        (found != expected.trim()).then(|| format!("{why}: {found:?}\n"))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn lost_updates() {
    check(
        NODE,
        "
        # both add to what they read
        A SELECT n FROM t WHERE id = 1 | B SELECT n FROM t WHERE id = 1
        A UPDATE t SET n = 5 WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1
        => lost-update t
        # in turn
        A SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 5 WHERE id = 1
        B SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 6 WHERE id = 1
        =>
        # other rows
        A SELECT n FROM t WHERE k = 1 AND id = 1 | B SELECT n FROM t WHERE k = 1 AND id = 2
        A UPDATE t SET n = 5 WHERE k = 1 AND id = 1 | B UPDATE t SET n = 6 WHERE k = 1 AND id = 2
        =>
        # other schemas
        A SET search_path = one | B SET search_path = 'two'
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        =>
        # other columns
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET a = 'x', at = now() WHERE id = 1 | B UPDATE t SET b = 'y', at = '2027-01-01 00:00' WHERE id = 1
        => ?stale-check t
        # a column that was not read
        A SELECT id FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        =>
        # a constant over a value from SQL, in one of a list of rows
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = n + 1 WHERE id IN (3, 1) | A UPDATE t SET n = 6 WHERE id = 1
        => lost-update t
        # read by one key, and written by another
        A SELECT * FROM t WHERE slug = 's' | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        => lost-update t
        # written by different keys
        A SELECT * FROM t WHERE slug = 's' | B SELECT * FROM t WHERE slug = 's'
        B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE slug = 's'
        => ?lost-update t
        # read again
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1
        A SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        => ?lost-update t
        # read again under a lock
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A BEGIN
        A SELECT n FROM t WHERE id = 1 FOR UPDATE | A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        =>
        # a retry after a version test
        A SELECT * FROM t WHERE id = 1 | B UPDATE t SET n = 5, v = 2 WHERE id = 1 AND v = 1
        A UPDATE t SET n = 5, v = 2 WHERE id = 1 AND v = 1 | A SELECT * FROM t WHERE id = 1
        A UPDATE t SET n = 6, v = 3 WHERE id = 1 AND v = 2
        =>
        # the same whole row
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET a = 'a', b = 'b', c = 1, n = 5 WHERE id = 1 | B UPDATE t SET a = 'a', b = 'b', c = 1, n = 5 WHERE id = 1
        => lost-update t
        # the same whole row, whose change is computed
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET a = 'a', b = 'b', c = 1, n = n + 1 WHERE id = 1 | B UPDATE t SET a = 'a', b = 'b', c = 1, n = n + 1 WHERE id = 1
        => ?stale-check t
        # a column of a whole row that the other may not have changed
        A SELECT * FROM t WHERE id = 1 | B UPDATE t SET a = 'a', b = 'b', c = 1, n = 5 WHERE id = 1 | A UPDATE t SET a = 'x' WHERE id = 1
        => ?lost-update t
        # the same status
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET job_state = 2, s = 'done' WHERE id = 1 | B UPDATE t SET job_state = 2, s = 'done' WHERE id = 1
        => ?stale-check t
        # a version test
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET n = 5, v = 2 WHERE id = 1 AND v = 1 | B UPDATE t SET n = 6, v = 2 WHERE id = 1 AND v = 1
        =>
        # a version that the other leaves alone
        A SELECT * FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6, v = 2 WHERE id = 1 AND v = 1
        => lost-update t
        # a saved row undoes a deletion
        A SELECT * FROM t WHERE id = 1 | B UPDATE t SET gone = now() WHERE id = 1 | A UPDATE t SET a = 'x', gone = NULL WHERE id = 1
        => lost-update t
        # COALESCE keeps what it is not given
        A SELECT * FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = COALESCE(NULL, n), a = 'x' WHERE id = 1
        =>
        # a later read of another column renews nothing
        A SELECT n FROM t WHERE k = 1 | B UPDATE t SET n = 5 WHERE k = 1
        A SELECT updated_at FROM t WHERE k = 1 | A UPDATE t SET n = 6, updated_at = greatest(updated_at, 1) WHERE k = 1
        => lost-update t
        # an upsert of a constant
        A SELECT n FROM t WHERE k = 1 | B UPDATE t SET n = 5 WHERE k = 1
        A INSERT INTO t (k, n) VALUES (1, 5) ON CONFLICT (k) DO UPDATE SET n = excluded.n
        => lost-update t
        # a stale count of other rows
        A INSERT INTO c (p_id, u) VALUES (1, 'a') | A SELECT count(*) FROM c WHERE p_id = 1
        B INSERT INTO c (p_id, u) VALUES (1, 'b') | B SELECT count(*) FROM c WHERE p_id = 1
        B UPDATE p SET n = 2 WHERE id = 1 | A UPDATE p SET n = 1 WHERE id = 1
        => lost-update p
        # something unreadable hides nothing
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A CALL refresh() | A UPDATE t SET n = 6 WHERE id = 1
        => lost-update t
        # two renames after a check for 404
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET title = 'a' WHERE id = 1 | B UPDATE t SET title = 'b' WHERE id = 1
        => ?lost-update t
        # a list that is read for the write
        A SELECT codes FROM t WHERE id = 1 | B SELECT codes FROM t WHERE id = 1
        A UPDATE t SET codes = '{a}' WHERE id = 1 | B UPDATE t SET codes = '{a}' WHERE id = 1
        => lost-update t
        # a lock that does not read the column again
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A BEGIN
        A SELECT id FROM t WHERE id = 1 FOR UPDATE | A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        => lost-update t
        ",
    );
}

#[test]
fn transactions_and_locks() {
    check(
        NODE,
        "
        # a write counts from its commit
        B BEGIN | B UPDATE t SET n = 5 WHERE id = 1 | A SELECT n FROM t WHERE id = 1 | B COMMIT | A UPDATE t SET n = 6 WHERE id = 1
        => lost-update t
        # rolled back
        A SELECT n FROM t WHERE id = 1 | B BEGIN | B UPDATE t SET n = 5 WHERE id = 1 | B ROLLBACK | A UPDATE t SET n = 6 WHERE id = 1
        =>
        # rolled back to a savepoint
        A SELECT n FROM t WHERE id = 1 | B BEGIN | B SAVEPOINT s | B UPDATE t SET n = 5 WHERE id = 1
        B ROLLBACK TO s | B COMMIT | A UPDATE t SET n = 6 WHERE id = 1
        =>
        # a COMMIT after a failure is a rollback
        A SELECT n FROM t WHERE id = 1 | B BEGIN | B UPDATE t SET n = 5 WHERE id = 1 | B! SELECT 1 FROM u
        B COMMIT | A UPDATE t SET n = 6 WHERE id = 1
        =>
        # its end is not in the input
        A SELECT n FROM t WHERE id = 1 | B BEGIN | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        => ?lost-update t
        # FOR UPDATE outside a transaction
        A SELECT n FROM t WHERE id = 1 FOR UPDATE | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        => lost-update t
        # a lock in a transaction that the write is not in
        A BEGIN | A SELECT n FROM t WHERE id = 1 FOR UPDATE | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        => lost-update t
        # a read that ends as the commit does
        B BEGIN | B UPDATE t SET n = 5 WHERE id = 1 | A BEGIN | B COMMIT
        A~ SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        => lost-update t
        # the same with FOR UPDATE
        B BEGIN | B UPDATE t SET n = 5 WHERE id = 1 | A BEGIN | B COMMIT
        A~ SELECT n FROM t WHERE id = 1 FOR UPDATE | A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        =>
        # the same after a write to a shared parent
        B BEGIN | B UPDATE p SET k = k + 1 WHERE id = 9 | B UPDATE t SET n = 5 WHERE id = 1 | A BEGIN | B COMMIT
        A~ UPDATE p SET k = k + 1 WHERE id = 9 | A~ SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        =>
        # the same under an advisory lock
        B BEGIN | B SELECT pg_advisory_xact_lock(4) | B UPDATE t SET n = 5 WHERE id = 1 | A BEGIN | B COMMIT
        A~ SELECT pg_advisory_xact_lock(4) | A~ SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        =>
        # REPEATABLE READ looks with its first statement's view
        A BEGIN ISOLATION LEVEL REPEATABLE READ | A SELECT 1 FROM other
        B SELECT 1 FROM u WHERE e = 'x' | B INSERT INTO u (e) VALUES ('x')
        A SELECT 1 FROM u WHERE e = 'x' | A INSERT INTO u (e) VALUES ('x') | A COMMIT
        => duplicate u
        ",
    );
    check(
        JDBC,
        "
        # commits without BEGIN, and twice
        B UPDATE t SET n = 5 WHERE id = 1 | A SELECT n FROM t WHERE id = 1 | B COMMIT | B COMMIT
        A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        => lost-update t
        # a rollback without BEGIN
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | B ROLLBACK | B COMMIT
        A UPDATE t SET n = 6 WHERE id = 1 | A COMMIT
        =>
        ",
    );
    check(
        PSYCOPG,
        "
        # no commits, and no sign of a transaction
        B UPDATE t SET n = 5 WHERE id = 1 | A SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        => ?lost-update t
        # a savepoint shows one
        B SAVEPOINT s | B UPDATE t SET n = 5 WHERE id = 1 | A SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1
        => lost-update t
        # a write that did not wait shows that there was none
        B UPDATE t SET n = 5 WHERE id = 1 | A SELECT n FROM t WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1 | B SELECT 1 FROM u
        =>
        # a request that failed may have been rolled back
        A SELECT n FROM t WHERE id = 1 | B UPDATE t SET n = 5 WHERE id = 1 | A UPDATE t SET n = 6 WHERE id = 1 | B 500
        => ?lost-update t
        ",
    );
}

#[test]
fn duplicates() {
    check(
        NODE,
        "
        # one address in two cases, by one side of an OR
        A SELECT id FROM u WHERE lower(e) = lower('X') OR name = 'a' | B SELECT id FROM u WHERE lower(e) = lower('x') OR name = 'b'
        A INSERT INTO u (e, name) VALUES ('X', 'a') | B INSERT INTO u (e, name) VALUES ('y', 'c'), ('x', 'b')
        => duplicate u
        # other addresses of one tenant
        A SELECT id FROM u WHERE t_id = 1 AND e = 'x' | B SELECT id FROM u WHERE t_id = 1 AND e = 'y'
        A INSERT INTO u (t_id, e) VALUES (1, 'x') | B INSERT INTO u (t_id, e) VALUES (1, 'y')
        =>
        # an upsert
        A SELECT id FROM u WHERE e = 'x' | B SELECT id FROM u WHERE e = 'x'
        A INSERT INTO u (e) VALUES ('x') ON CONFLICT DO NOTHING | B INSERT INTO u (e) VALUES ('x') ON CONFLICT DO NOTHING
        =>
        # no lookup
        A INSERT INTO u (e) VALUES ('x') | B INSERT INTO u (e) VALUES ('x')
        =>
        # a constraint, and a polite answer
        A SELECT id FROM u WHERE e = 'x' | B SELECT id FROM u WHERE e = 'x'
        A INSERT INTO u (e) VALUES ('x') | B! INSERT INTO u (e) VALUES ('x') | B 409
        =>
        # a constraint, and a 500
        A SELECT id FROM u WHERE e = 'x' | B SELECT id FROM u WHERE e = 'x'
        A INSERT INTO u (e) VALUES ('x') | B! INSERT INTO u (e) VALUES ('x') | B 500
        => ?duplicate u
        # a constraint, after other writes
        B INSERT INTO w (k) VALUES (1) | A SELECT id FROM u WHERE e = 'x' | B SELECT id FROM u WHERE e = 'x'
        A INSERT INTO u (e) VALUES ('x') | B! INSERT INTO u (e) VALUES ('x') | B 500
        => duplicate u
        # a parent's rows, and the same new one
        A SELECT * FROM c WHERE p_id = 1 | B SELECT * FROM c WHERE p_id = 1
        A INSERT INTO c (id, p_id, what) VALUES (7, 1, 'x') | B INSERT INTO c (id, p_id, what) VALUES (8, 1, 'x')
        => duplicate c
        # deleted and inserted again, from lists
        A DELETE FROM c WHERE p_id = 1 | B DELETE FROM c WHERE p_id = 1
        A INSERT INTO c (p_id, tag) VALUES (1, 'x') | B INSERT INTO c (p_id, tag) SELECT * FROM unnest('{1,1}'::int[], '{w,x}'::text[])
        => duplicate c
        # the next number
        A SELECT max(n) FROM c WHERE p_id = 1 | B SELECT max(n) FROM c WHERE p_id = 1
        A INSERT INTO c (p_id, n, what) VALUES (1, 4, 'x') | B INSERT INTO c (p_id, n, what) VALUES (1, 4, 'y')
        => duplicate c
        # the next number, from the last row
        A SELECT * FROM c WHERE p_id = 1 ORDER BY n DESC LIMIT 1 | B SELECT * FROM c WHERE p_id = 1 ORDER BY n DESC LIMIT 1
        A INSERT INTO c (p_id, n, what) VALUES (1, 4, 'x') | B INSERT INTO c (p_id, n, what) VALUES (1, 4, 'y')
        => duplicate c
        # one slot, asked for by a range
        A SELECT 1 FROM b WHERE r_id = 1 AND hour > 8 | B SELECT 1 FROM b WHERE r_id = 1 AND hour > 8
        A INSERT INTO b (r_id, hour, who) VALUES (1, 9, 'a') | B INSERT INTO b (r_id, hour, who) VALUES (1, 9, 'b')
        => duplicate b
        ",
    );
}

#[test]
fn stale_checks() {
    check(
        NODE,
        "
        # stock
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET n = n - 1 WHERE id = 1 | B UPDATE t SET n = n - 1 WHERE id = 1
        => ?stale-check t
        # the write repeats the test
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET n = n - 1 WHERE id = 1 AND n > 0 | B UPDATE t SET n = n - 1 WHERE id = 1 AND n > 0
        =>
        # only the first write repeats it
        A SELECT * FROM t WHERE id = 1 | B SELECT * FROM t WHERE id = 1
        A UPDATE t SET n = n - 1 WHERE id = 1 AND n > 0 | B UPDATE t SET n = n - 1 WHERE id = 1
        => ?stale-check t
        # a quota
        A SELECT count(*) FROM c WHERE p_id = 1 | B SELECT count(*) FROM c WHERE p_id = 1
        A INSERT INTO c (p_id, who) VALUES (1, 'a') | B INSERT INTO c (p_id, who) VALUES (1, 'b')
        => ?stale-check c
        # counted only for the answer
        A INSERT INTO c (p_id, who) VALUES (1, 'a') | A SELECT count(*) FROM c WHERE p_id = 1
        B INSERT INTO c (p_id, who) VALUES (1, 'b') | B SELECT count(*) FROM c WHERE p_id = 1
        =>
        # a row below one that is deleted
        A SELECT * FROM p WHERE id = 1 | B SELECT 1 FROM c WHERE p_id = 1
        B DELETE FROM p WHERE id = 1 | A INSERT INTO c (p_id) VALUES (1)
        => stale-check p
        # a foreign key stops that
        A SELECT * FROM p WHERE id = 1 | B DELETE FROM p WHERE id = 1 | A! INSERT INTO c (p_id) VALUES (1) | A 500
        => ?stale-check p
        # two deletes
        A SELECT * FROM p WHERE id = 1 | B SELECT * FROM p WHERE id = 1 | A DELETE FROM p WHERE id = 1 | B DELETE FROM p WHERE id = 1
        =>
        # one bill paid twice, with the test in the program
        A SELECT s FROM o WHERE id = 1 | B SELECT s FROM o WHERE id = 1
        A UPDATE o SET s = 'paid' WHERE id = 1 | A INSERT INTO pay (o_id, sum) VALUES (1, 10)
        B UPDATE o SET s = 'paid' WHERE id = 1 | B INSERT INTO pay (o_id, sum) VALUES (1, 10)
        => stale-check o
        # one coupon for two users
        A SELECT used FROM o WHERE id = 1 | B SELECT used FROM o WHERE id = 1
        A UPDATE o SET used = true WHERE id = 1 | A INSERT INTO gift (o_id, who) VALUES (1, 'a')
        B UPDATE o SET used = true WHERE id = 1 | B INSERT INTO gift (o_id, who) VALUES (1, 'b')
        => stale-check o
        # a token that is marked with a time
        A SELECT * FROM o WHERE id = 1 AND used_at IS NULL | B SELECT * FROM o WHERE id = 1 AND used_at IS NULL
        A UPDATE o SET used_at = now() WHERE id = 1 | A INSERT INTO gift (who) VALUES ('a')
        B UPDATE o SET used_at = now() WHERE id = 1 | B INSERT INTO gift (who) VALUES ('b')
        => stale-check o
        # only the first to use a token locks it
        A BEGIN | A SELECT * FROM o WHERE id = 1 AND used_at IS NULL FOR UPDATE | B SELECT * FROM o WHERE id = 1 AND used_at IS NULL
        A UPDATE o SET used_at = now() WHERE id = 1 | A INSERT INTO gift (who) VALUES ('a') | A COMMIT
        B UPDATE o SET used_at = now() WHERE id = 1 | B INSERT INTO gift (who) VALUES ('b')
        => stale-check o
        # a token that is deleted
        A SELECT * FROM o WHERE id = 1 | B SELECT * FROM o WHERE id = 1
        A DELETE FROM o WHERE id = 1 | A INSERT INTO gift (who) VALUES ('a')
        B DELETE FROM o WHERE id = 1 | B INSERT INTO gift (who) VALUES ('b')
        => stale-check o
        # one bill paid twice
        A SELECT * FROM o WHERE id = 1 AND s = 'due' | B SELECT * FROM o WHERE id = 1 AND s = 'due'
        A UPDATE o SET s = 'paid' WHERE id = 1 | A INSERT INTO pay (o_id, sum) VALUES (1, 10)
        B UPDATE o SET s = 'paid' WHERE id = 1 | B INSERT INTO pay (o_id, sum) VALUES (1, 10)
        => stale-check o
        ",
    );
}
