//! Planted secrets, with a real server's answers and errors.

#[path = "../../../postgres/tests/transcripts/planted.rs"]
mod planted;

use crate::support::Relay;
use causal_testkit::postgres::{Postgres, connect};
use planted::{MALFORMED, PASSWORDS, SECRET};

#[track_caller]
fn assert_hidden(mut relay: Relay, statements: usize) {
    let spans = relay.stop();
    let leaks: Vec<_> = spans.iter().filter(|span| span.to_string().contains(SECRET)).collect();
    assert!(spans.len() >= statements && leaks.is_empty(), "{leaks:#?}");
    assert!(!relay.log().contains(SECRET));
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_value_is_readable_when_hashed_and_no_password_when_plain() {
    let postgres = Postgres::start();
    postgres.run("CREATE TABLE t (id int PRIMARY KEY, n numeric, time bigint, s text, j jsonb)");
    let relay = Relay::start(&postgres.address(), &[]);
    let mut db = connect(relay.port);
    let statements = planted::statements(&mut fastrand::Rng::with_seed(2));
    let mut code = |sql: &str| Some(db.batch_execute(sql).err()?.code()?.code().to_owned());
    let well_formed = statements.iter().filter(|sql| code(sql).as_deref() != Some("42601")).count();
    assert!(well_formed * 10 > statements.len() * 9, "{well_formed} of {}", statements.len());
    for (sql, error) in MALFORMED {
        assert_eq!(code(&sql.replace('#', SECRET)).as_deref(), Some(error), "{sql}");
    }
    assert_hidden(relay, statements.len());

    let relay = Relay::start(&postgres.address(), &["--plain-values"]);
    let mut db = connect(relay.port);
    for sql in PASSWORDS.map(|sql| sql.replace('#', SECRET)) {
        let _ = match sql.contains("$1") {
            true => db.execute(&sql, &[&SECRET]).map(drop),
            false => db.batch_execute(&sql),
        };
    }
    assert_hidden(relay, PASSWORDS.len() - 1);
}
