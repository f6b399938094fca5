//! Statements as drivers and ORMs write them, and what each is taken to do.

use causal_sql::Dialect::{MySql, Postgres, Sqlite};
use causal_sql::*;

/// Parameters are shown as `'p1'` and by their names.
fn read(sql: &str, dialect: Dialect) -> Result<String, Unreadable> {
    let template = Template::new(sql, dialect)?;
    let value = |slot: &Slot<'_>| match slot {
        Slot::Literal(value) => value.clone(),
        Slot::Position(place) => Value::new(&format!("p{}", place + 1)),
        Slot::Named(name) => Value::new(name),
    };
    let values: Vec<Value> = template.slots.iter().map(value).collect();
    let lines = parse(&template.text, dialect)?.into_iter().flat_map(|command| match command {
        Command::Accesses(all) => all.iter().map(|access| describe(access, &values)).collect(),
        other => vec![format!("{other:?}")],
    });
    Ok(lines.collect::<Vec<_>>().join("; "))
}

fn describe(access: &Access, values: &[Value]) -> String {
    let set = |set: &[Assignment]| {
        let each = set.iter().map(|it| match it.source {
            Source::Constant(value) => format!("{}={}", it.column, value.value(values)),
            Source::UnlessNull(value) => format!("{}?={}", it.column, value.value(values)),
            other => format!("{}={other:?}", it.column),
        });
        each.collect::<Vec<_>>().join(",")
    };
    let mut words = vec![match &access.action {
        Action::Read(read) => {
            let columns = read.columns.as_ref().map_or("*".to_owned(), |all| all.join(","));
            let lock = read.lock.map_or(String::new(), |mode| format!(" {mode:?}"));
            format!("{:?} {}({columns}){lock}", read.purpose, access.table)
        }
        Action::Insert(insert) => {
            let verb = if insert.is_upsert { "Upsert" } else { "Insert" };
            let maybe = if insert.is_conditional { "?" } else { "" };
            format!("{verb}{maybe} {}({})", access.table, set(&insert.row))
        }
        Action::Update(assigned) => format!("Update {}({})", access.table, set(assigned)),
        other => format!("{other:?} {}", access.table),
    }];
    words.extend(access.filter.iter().map(|term| {
        let operands: Vec<_> =
            term.operands.iter().map(|it| it.value(values).to_string()).collect();
        format!("{}{}{}", term.column, if term.any_case { "~" } else { "=" }, operands.join("|"))
    }));
    words.extend(access.tested.iter().map(|column| format!("{column}?")));
    words.join(" ")
}

/// Each statement is followed by a line that starts with `=>`.
#[track_caller]
fn check(dialect: Dialect, table: &str) {
    let lines: Vec<&str> = table.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    let wrong = lines.chunks(2).filter_map(|case| {
        let found = read(case[0], dialect).unwrap_or_else(|why| format!("{why:?}"));
        (found != case[1][2..].trim()).then(|| format!("{}\n=> {found}\n", case[0]))
    });
    let wrong: String = wrong.collect();
    assert!(wrong.is_empty(), "{wrong}");
}

#[test]
fn queries() {
    check(
        Postgres,
        r#"
        SELECT "U"."id", Name FROM public."Users" AS "U" WHERE "U"."e" = 'a''b' AND gone IS NULL;
        => Rows Users(id,name) e='a''b' gone=NULL
        select * from app.t where a in (1, 2.50, -3) and b = any($1::int[]) and c > $2 and d
        => Rows app.t(*) a=1|2.5|-3 b='p1' d=TRUE c?
        SELECT %s AS a FROM t WHERE UPPER(t.e::text) = UPPER(%s) AND n %% 2 = 0 LIMIT 1
        => Exists t() e~'p2' n?
        SELECT id FROM t WHERE (a = %(x)s OR b = %(y)s) AND c IN %(z)s
        => Rows t(id) a='x' c='z'; Rows t(id) b='y' c='z'
        SELECT a.*, b.n FROM a JOIN b ON b.a_id = a.id LEFT JOIN c ON c.k = 1 AND a.z = 2 WHERE a.id = ?
        => Rows a(*) id='p1'; Rows b(n) a_id='p1'; Rows c() k=1
        SELECT count(*) FROM (SELECT x.id FROM t x WHERE x.k = $1) AS anon_1
        => Count t(id) k='p1'
        SELECT EXISTS (SELECT * FROM t WHERE (a, b) IN ((1, 2), (3, 4)))
        => Exists t(*) a=1 b=2; Exists t(*) a=3 b=4
        WITH t AS (SELECT n FROM t WHERE id = 1) SELECT max(n) FROM t UNION SELECT sum(m) FROM u
        => Rows t(n) id=1; Total u(m)
        /* a /* b */ c */ SELECT j FROM t WHERE j ? 'k' AND at > now() - INTERVAL '1 day' AND s = E'\'' -- x
        => Rows t(j) s='''' at? j?
        SELECT a[1:2], b::varchar(20) FROM t WHERE d = DATE '2026-01-02' AND q = $x$it's$x$ FETCH FIRST ? ROWS ONLY
        => Rows t(a,b) d='2026-01-02' q='it''s'
        "#,
    );
}

#[test]
fn locks() {
    check(
        Postgres,
        r#"
        SELECT n FROM t WHERE id = 1 FOR NO KEY UPDATE NOWAIT
        => Rows t(n) Exclusive id=1
        SELECT n FROM t FOR KEY SHARE OF t SKIP LOCKED
        => Rows t(n)
        SELECT a.n FROM a, b, c, d FOR UPDATE OF "a", public.b FOR SHARE OF c
        => Rows a(n) Exclusive; Rows b() Exclusive; Rows c() Shared; Rows d()
        UPDATE jobs SET s = 'run' WHERE id IN (SELECT id FROM jobs WHERE s = 'new' LIMIT 1 FOR UPDATE SKIP LOCKED)
        => Rows jobs(id) Exclusive s='new'; Update jobs(s='run') id?
        SELECT pg_advisory_xact_lock(7, hashtext($1))
        => Lock(Exclusive)  0=7 1='p1'
        LOCK TABLE a, b IN SHARE ROW EXCLUSIVE MODE; LOCK c IN ROW SHARE MODE
        => Lock(Exclusive) a; Lock(Exclusive) b
        "#,
    );
}

#[test]
fn writes() {
    check(
        Postgres,
        r#"
        UPDATE t SET a = $1, b = b + 1, c = now(), d = COALESCE($2, d), e = $3 * 2, (f, g) = (1, NULL) WHERE id = $4 AND b >= 1
        => Update t(a='p1',b=Computed,c=Now,d?='p2',e=Derived,f=1,g=NULL) id='p4' b?
        UPDATE t x SET n = u.n FROM u WHERE u.id = x.u_id AND u.id = 3
        => Rows u() id=3; Update t(n=Computed) u_id=3
        INSERT INTO t (id, a) VALUES (DEFAULT, 'x'), (nextval('s'), lower($1)) RETURNING id
        => Insert t(id=Computed,a='x'); Insert t(id=Computed,a='p1')
        INSERT INTO t (k, n, m) VALUES (1, 2, 3) ON CONFLICT (k) DO UPDATE SET n = EXCLUDED.n, m = t.m + 1 WHERE t.v < 4
        => Upsert t(k=1,n=2,m=3); Update t(n=2,m=Computed) k=1 v?
        INSERT INTO t (k) VALUES (1) ON CONFLICT DO NOTHING
        => Upsert t(k=1)
        INSERT INTO t (k) SELECT $1 WHERE NOT EXISTS (SELECT 1 FROM t WHERE k = $1)
        => Exists t() k='p1'; Insert? t(k='p1')
        WITH new AS (INSERT INTO a (k) VALUES (1) RETURNING id), old AS (DELETE FROM b WHERE k = 2) SELECT * FROM new
        => Insert a(k=1); Delete b k=2
        UPDATE t SET n = (CASE WHEN (t.id = 1) THEN 9 WHEN t.id = 2 THEN 8 ELSE NULL END)::int, m = 0 WHERE id IN (1, 2)
        => Update t(n=9,m=0) id=1; Update t(n=8,m=0) id=2
        INSERT INTO t (a, b) SELECT p1::int, p0 FROM (VALUES (1, 2, 0), (3, 4, 1)) AS v(p0, p1, n) ORDER BY n
        => Insert t(a=2,b=1); Insert t(a=4,b=3)
        INSERT INTO t (a, b) SELECT * FROM UNNEST((%s)::text[], $2::int[])
        => Insert t(a='p1',b='p2')
        CREATE OR REPLACE FUNCTION pg_temp.f() RETURNS void AS $f$ INSERT INTO t VALUES (1) $f$ LANGUAGE sql
        => Opaque
        DELETE FROM a USING b WHERE a.id = b.a_id AND b.k = 1
        => Rows b() k=1 a_id?; Delete a id?
        "#,
    );
}

#[test]
fn transactions_and_the_rest() {
    check(
        Postgres,
        r#"
        BEGIN ISOLATION LEVEL REPEATABLE READ; SAVEPOINT "S1"; ROLLBACK TO SAVEPOINT "S1"; RELEASE "S1"; END
        => Begin(Some(RepeatableRead)); Savepoint("s1"); RollbackTo("s1"); Other; Commit
        START TRANSACTION; SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; COMMIT AND CHAIN; ABORT
        => Begin(None); SetIsolation(Serializable); Commit; Begin(None); Rollback
        SET search_path TO acme, public; SET TIME ZONE 'UTC'; CREATE TABLE t (a int); UNLISTEN *
        => SetSchema(Ok("acme")); Other; Define; Other
        ;
        =>
        CALL move_money(1, 2)
        => Opaque
        SELECT * FROM t WHERE a = 'ab
        => CutShort
        SELECT * FROM t WHERE a IN (1, 2
        => CutShort
        UPDATE t SET a = 1 WHERE
        => CutShort
        UPDATE t SET a = 1 WHERE id = 1...
        => CutShort
        FROBNICATE t
        => Syntax
        "#,
    );
}

#[test]
fn mysql_and_sqlite() {
    check(
        MySql,
        r#"
        SELECT `t`.`n` FROM `T` `t` WHERE `t`.`s` = "a\"b" AND k = ? LIMIT 0, 1 LOCK IN SHARE MODE # why
        => Rows T(n) Shared k='p1' s='a"b'
        INSERT INTO t (k, n) VALUES (?, ?) ON DUPLICATE KEY UPDATE n = VALUES(n)
        => Upsert t(k='p1',n='p2'); Update t(n='p2') k='p1'
        INSERT IGNORE INTO t SET k = 1
        => Upsert t(k=1)
        DELETE b FROM a JOIN b ON a.id = b.a_id WHERE a.id = %s
        => Rows a() id='p1'; Delete b a_id='p1'
        LOCK TABLES t WRITE; SELECT GET_LOCK('job', 10)
        => Lock(Exclusive) t; SessionLock(Exclusive)  0='job'
        "#,
    );
    check(
        Sqlite,
        r#"
        BEGIN IMMEDIATE; INSERT OR REPLACE INTO main."t" ("k", n) VALUES (?2, :n); PRAGMA foreign_keys = ON
        => Begin(None); Upsert t(k='p2',n='n'); Other
        UPDATE `t` SET `n` = $n WHERE `id` = @id
        => Update t(n='n') id='id'
        "#,
    );
}

#[test]
fn a_value_has_one_spelling() {
    let shown = |text| Value::new(text).to_string();
    assert_eq!(["10.00", "100", "007", "-0.50"].map(shown), ["10", "100", "'007'", "-0.5"]);
    assert_eq!(["{1,2}", "[1,\"2\"]", "{\"1\",2.0}"].map(shown), ["ARRAY[1, 2]"; 3]);
    assert_eq!(["{a,NULL}", "{\"a\":1}"].map(shown), ["ARRAY['a', NULL]", "'{\"a\":1}'"]);
    let uuid = "550e8400-e29b-41d4-a716-446655440000";
    assert_eq!(Value::new(&uuid.to_uppercase()), Value::new(uuid));
    assert!(matches!(Value::new("2026-12-20T21:05:31Z"), Value::Time(_)));
}

#[test]
fn a_literal_is_read_as_the_server_would() {
    let slots = |sql: &str| format!("{:?}", Template::new(sql, Postgres).unwrap().slots);
    let uuid = "550e8400-e29b-41d4-a716-446655440000";
    let [cast, bare] = ["::uuid", ""].map(|end| format!("'{}'{end}", uuid.replace('-', "")));
    assert_eq!(slots(&cast), slots(&format!("'{uuid}'")));
    assert_ne!(slots(&cast), slots(&bare));
    assert_eq!(slots("E'a'\n 'b\\'c'"), slots("'ab''c'"));
}

#[test]
fn statements_that_differ_in_values_have_one_template() {
    let [a, b] = ["SELECT 1 FROM t WHERE a='x' /*one*/", "SELECT  22 FROM t\nWHERE a=$1;"]
        .map(|sql| Template::new(sql, Postgres).unwrap().text);
    assert_eq!(a, b);
    let values = [Value::new("5"), Value::new("it's")];
    assert_eq!(Template::fill(&a, Postgres, &values), "SELECT 5 FROM t WHERE a='it''s'");
}

#[test]
fn huge_and_deep_statements_are_refused() {
    let deep = [
        format!("SELECT {}1{}", "(".repeat(5000), ")".repeat(5000)),
        format!("SELECT 1{}", "+1".repeat(50_000)),
        format!("SELECT {}1", "NOT ".repeat(5000)),
        format!("SELECT a{}", "::int".repeat(20_000)),
        format!("SELECT a{}", "[1]".repeat(20_000)),
        format!("SELECT 1, 2{}", " UNION SELECT 1, 2".repeat(5000)),
        format!("SELECT * FROM t WHERE a = 1{}", " OR a = 1".repeat(5000)),
    ];
    for sql in deep {
        assert_eq!(read(&sql, Postgres).err(), Some(Unreadable::TooDeep), "{}", &sql[..40]);
    }
    assert_eq!(read(&"x".repeat(MAX_BYTES + 1), Postgres), Err(Unreadable::TooLong));
}

#[test]
fn statements_at_the_limits_are_read() {
    let nested = |open: &str, core: &str| format!("{}{core}{}", open.repeat(30), ")".repeat(30));
    for (sql, accesses) in [
        (format!("INSERT INTO t (a, b) VALUES (1, 2){}", ", (1::int, 2)".repeat(4999)), 5000),
        (format!("SELECT * FROM t WHERE a = 1{}", " AND (b = 1 OR c = 2)".repeat(150)), 3),
        (format!("SELECT 1{} FROM t", "+1".repeat(390)), 1),
        (format!("SELECT {}a FROM t", "NOT ".repeat(390)), 1),
        (format!("SELECT * FROM {}", nested("(", "a JOIN b ON true")), 2),
        (format!("SELECT {} FROM t", nested("CAST(", "a").replace(')', " AS int)")), 1),
        (nested("SELECT * FROM t WHERE a IN (", "SELECT 1"), 30),
    ] {
        let found = read(&sql, Postgres).map(|found| found.split("; ").count());
        assert!(found.is_ok_and(|found| found >= accesses), "{found:?}: {}", &sql[..60]);
    }
}

#[test]
fn no_text_makes_it_panic() {
    let pieces: Vec<&str> = "SELECT|UPDATE t SET|INSERT INTO t|DELETE|FROM|WHERE|VALUES|FOR UPDATE|OF|\
        FOR KEY SHARE|IN|AND|OR|a|t.a|é|=|,|.|(|)|[|]|'|\"|`|\\|$|$1|$a$|?|%s|%(|:|::|@|-|1e|/*|*/|--|;| "
        .split('|')
        .collect();
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20_000 {
        let gap = ["", " "][random.usize(..2)];
        let some = (0..random.usize(..12)).map(|_| pieces[random.usize(..pieces.len())]);
        let sql = some.collect::<Vec<_>>().join(gap);
        let dialect = [Postgres, MySql, Sqlite][random.usize(..3)];
        let _ = read(&sql, dialect);
        let lexed: Result<String, _> = Lexer::new(&sql, dialect).map(|it| Ok(it?.1)).collect();
        assert!(lexed == Ok(sql.clone()) || lexed == Err(Unreadable::CutShort), "{sql}");
    }
}
