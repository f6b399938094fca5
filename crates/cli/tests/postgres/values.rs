//! What leaves of values, passwords and errors.

use crate::support::{Relay, facts};
use causal_testkit::postgres::{GUARDED_USER, PASSWORD, Postgres, connect};
use postgres::types::{FromSql, IsNull, ToSql, Type};
use postgres::{Client, NoTls};

/// A value of any type, in the server's own binary form.
#[derive(Debug)]
struct Binary(Vec<u8>);

impl FromSql<'_> for Binary {
    fn from_sql(_: &Type, raw: &[u8]) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        Ok(Self(raw.to_vec()))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

impl ToSql for Binary {
    fn to_sql(
        &self,
        _: &Type,
        out: &mut postgres::types::private::BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Send + Sync>> {
        out.extend(&self.0);
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    postgres::types::to_sql_checked!();
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_value_has_one_hash_as_a_literal_as_text_and_in_binary() {
    let cases = [
        ("int2", "7", "number"),
        ("int8", "-7", "number"),
        ("numeric", "12000.0340", "number"),
        ("numeric", "0.00005", "number"),
        ("numeric", "100000000", "number"),
        ("float8", "2.5", "number"),
        ("text", "It''s", "text"),
        ("text", "it''s", "text"),
        ("date", "1999-12-31", "text"),
        ("timestamp", "2027-01-15 08:00:01.5", "time"),
        ("uuid", "550E8400-e29b-41d4-a716-446655440000", "uuid"),
    ];
    let postgres = Postgres::start();
    let mut relay = Relay::start(&postgres.address(), &[]);
    let mut db = connect(relay.port);
    for (kind, text, _) in cases {
        let value: Binary = db.query_one(&format!("SELECT '{text}'::{kind}"), &[]).unwrap().get(0);
        db.execute(&format!("SELECT $1::{kind}, $2::text"), &[&value, &text.replace("''", "'")])
            .unwrap();
    }
    db.execute("SELECT (-7), 7.00, $1::int[], $2::int", &[&vec![7, -7], &None::<i32>]).unwrap();

    let (spans, mut hashes) = (relay.stop(), Vec::new());
    for (pair, (kind, text, class)) in spans.chunks(2).zip(cases) {
        let hash = facts(&pair[1], &["db.query.parameter.0"]);
        assert!(
            hash.starts_with(&format!("#{class}:")) && !hashes.contains(&hash),
            "{text}: {hash}"
        );
        assert_eq!(pair[1]["db.query.parameter.1"], hash, "{text}");
        assert_eq!(pair[0]["db.query.text"], format!("SELECT '{hash}'::{kind}"));
        hashes.push(hash);
    }
    assert!(hashes[6].eq_ignore_ascii_case(&hashes[7]));
    let last = facts(
        spans.last().unwrap(),
        &["db.query.text", "db.query.parameter.0", "db.query.parameter.1"],
    );
    let (seven, minus) = (&hashes[0], &hashes[1]);
    assert_eq!(
        last,
        format!(r#"SELECT ('{minus}'), '{seven}', $1::int[], $2::int ["{seven}","{minus}"] #null"#)
    );
}

#[test]
#[ignore = "needs PostgreSQL"]
fn nothing_leaves_in_the_clear_unless_asked_and_a_password_never() {
    let postgres = Postgres::start();
    for options in [&[][..], &["--plain-values"]] {
        let mut relay = Relay::start(&postgres.address(), options);
        let url = format!("postgres://{GUARDED_USER}:{PASSWORD}@127.0.0.1:{}/postgres", relay.port);
        let mut db = Client::connect(&url, NoTls).unwrap();
        for sql in [
            "CREATE TEMP TABLE t (id varchar(40) PRIMARY KEY DEFAULT 'secret', n bigint)",
            "INSERT INTO t VALUES (E'secret\\n', 987654321), ($a$secret$a$, 1) /* secret */ RETURNING id",
            "INSERT INTO t VALUES ('secret') -- secret",
            "SELECT 'secret'::int",
            "SELECT 'secret",
            "SET app.tenant TO secret",
            "SELECT E'a'\n'b\\'secret'",
            "SET standard_conforming_strings = off",
            "SELECT 'a\\'secret'",
            &format!("ALTER ROLE {GUARDED_USER} PASSWORD '{PASSWORD}'"),
            &format!("DO $$ BEGIN ALTER ROLE {GUARDED_USER} PASSWORD '{PASSWORD}'; END $$"),
        ] {
            let _ = db.batch_execute(sql);
        }
        db.query("SELECT * FROM t WHERE id = $1 OR n = $2", &[&"secret", &987_654_321_i64])
            .unwrap();
        assert_eq!(relay.stop().len(), 12);
        let all = std::fs::read_to_string(relay.file.path()).unwrap() + &relay.log();
        assert!(!all.contains(PASSWORD) && all.contains("varchar(40)"));
        assert_eq!(
            ["secret", "987654321"].map(|value| all.contains(value)),
            [!options.is_empty(); 2]
        );
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_small_result_is_recorded_and_hashed_as_parameters_are() {
    let postgres = Postgres::start();
    postgres.run("CREATE TABLE r (id int, name text, password text); INSERT INTO r SELECT generate_series(1, 5), 'ada', 'x'");
    let mut relay = Relay::start(&postgres.address(), &[]);
    let mut client = causal_testkit::postgres::connect(relay.port);
    client.query("SELECT *, 1 AS one FROM r WHERE id = $1 AND name = $2", &[&1, &"ada"]).unwrap();
    client.batch_execute("SELECT * FROM r; SELECT rolname FROM pg_authid LIMIT 1").unwrap();
    let spans = relay.stop();
    let result: serde_json::Value =
        serde_json::from_str(spans[0]["causal.db.result"].as_str().unwrap()).unwrap();
    let [id, name] = [0, 1].map(|place| &spans[0][format!("db.query.parameter.{place}")]);
    assert_eq!(result, serde_json::json!({ "id": [id], "name": [name] }));
    assert!(name != "ada" && spans[1..].iter().all(|span| span.get("causal.db.result").is_none()));
}
