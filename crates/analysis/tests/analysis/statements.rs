//! Database spans in each spelling, their owners, and what cannot be judged.

use crate::rows::{JDBC, NODE, PSYCOPG, verdict};
use crate::support::read;
use causal_analysis::CheckQuery;
use causal_clock::Clock;
use causal_testkit::statements::{Span, lines, script};
use serde_json::{Value, json};

const RACE: &str = "A SELECT n FROM t WHERE id = 1
    B UPDATE t SET n = 5 WHERE id = 1
    A UPDATE t SET n = 6 WHERE id = 1";

/// The race, with its last statement spelled in another way.
fn respelled(scope: &'static str, attributes: Value) -> Vec<Span> {
    let mut spans = script(scope, RACE);
    let last = spans.pop().unwrap().with("db.query.text", Value::Null);
    let pairs = attributes.as_object().unwrap().iter();
    spans.push(pairs.fold(last, |span, (key, value)| span.with(key, value.clone())));
    spans
}

fn screen(spans: &[Span]) -> (Vec<String>, Vec<String>) {
    let graph = read(lines(spans));
    let report = graph.check(&CheckQuery::default()).unwrap();
    let titles = report.findings.iter().chain(&report.possible).map(ToString::to_string).collect();
    (titles, report.blind_spots.iter().map(ToString::to_string).collect())
}

#[test]
fn values_are_read_in_every_spelling() {
    for attributes in [
        json!({ "db.query.text": "UPDATE t SET n = $2 WHERE id = $1", "db.query.parameter.0": 1, "db.query.parameter.1": "6" }),
        json!({ "db.statement": "update t set a=?, n=? where id=?", "db.query.parameter.1": "6", "db.query.parameter.2": "1" }),
        json!({ "db.query.text": "UPDATE t SET n = @n WHERE id = @id", "db.query.parameter.@n": "6", "db.query.parameter.id": "1" }),
        json!({ "db.statement": "UPDATE t SET n = %s WHERE id = %s", "db.statement.parameters": "(Int4(6), 1)" }),
        json!({ "db.statement": "UPDATE t SET n=%(n)s WHERE t.id = %(t_id)s", "db.statement.parameters": "{'n': 6, 't_id': 1}" }),
        json!({ "db.statement": "/* hi */ UPDATE t SET n=$1::INTEGER WHERE id = $2", "db.statement.parameters": "([(0, 9), (6, 1)],)" }),
        json!({ "db.query.text": "UPDATE \"t\" SET n=$1 WHERE id = ANY($2)", "db.postgresql.values": ["6", "[1,2]"] }),
        json!({ "db.query.text": "UPDATE public.t SET n=$1 WHERE id = $2", "db.postgresql.values": "[\"6\",\"1\"]" }),
        json!({ "db.system.name": null, "db.system": "mysql", "db.statement": "UPDATE `t` SET `n` = 6 WHERE `t`.`id` = '1' LIMIT 1" }),
    ] {
        assert_eq!(verdict(&respelled(NODE, attributes.clone())), "lost-update t", "{attributes}");
    }
}

#[test]
fn zipkin_and_jaeger_have_them_too() {
    let values = json!({ "db.query.text": "UPDATE t SET n=$1 WHERE id = $2", "db.postgresql.values": "[\"6\",\"1\"]" });
    let spans = respelled(NODE, values);
    let kind = |span: &Span| if span.kind == 2 { "server" } else { "client" };
    let zipkin = spans.iter().map(|span| {
        json!({
            "traceId": span.json()["traceId"], "id": span.json()["spanId"], "parentId": span.json()["parentSpanId"],
            "kind": kind(span).to_uppercase(), "timestamp": span.times.0, "duration": span.times.1 - span.times.0,
            "localEndpoint": { "serviceName": "shop" }, "tags": Value::from_iter(span.attributes.clone()),
        })
    });
    let jaeger = spans.iter().map(|span| {
        let all = span.clone().with("span.kind", kind(span)).attributes;
        let tags: Value = all.iter().map(|(key, value)| json!({ "key": key, "value": value })).collect();
        let span = json!({
            "traceID": span.json()["traceId"], "spanID": span.json()["spanId"], "parentSpanID": span.json()["parentSpanId"],
            "startTime": span.times.0, "duration": span.times.1 - span.times.0, "tags": tags, "process": { "serviceName": "shop" },
        });
        json!({ "traceID": span["traceID"], "spans": [span] })
    });
    for input in [zipkin.collect(), json!({ "data": jaeger.collect::<Value>() })] {
        let graph = read(Value::to_string(&input));
        let report = graph.check(&CheckQuery::default()).unwrap();
        assert_eq!(
            format!("{:?}", report.findings),
            "[lost-update: shop POST /a and POST /b, on t (1)]"
        );
    }
}

#[test]
fn a_commit_may_have_only_an_operation() {
    let mut spans = script(
        JDBC,
        "B UPDATE t SET n = 5 WHERE id = 1\nA SELECT n FROM t WHERE id = 1\nB COMMIT\nA UPDATE t SET n = 6 WHERE id = 1",
    );
    spans[4] = spans[4].clone().with("db.query.text", "").with("db.operation", "COMMIT");
    assert_eq!(verdict(&spans), "lost-update t");
}

#[test]
fn a_statement_that_an_orm_recorded_too_counts_once() {
    let sql = "UPDATE t SET n = %s WHERE id = %s";
    let mut spans =
        respelled(PSYCOPG, json!({ "db.statement": sql, "db.statement.parameters": "(6, 1)" }));
    let (start, end) = spans[4].times;
    let copy = spans[0].statement(9, sql, (start - 50, end + 50));
    spans.push(Span { scope: "opentelemetry.instrumentation.sqlalchemy", ..copy });
    assert_eq!(
        screen(&spans),
        (vec!["lost-update: shop POST /a and POST /b, on t".into()], vec![])
    );
}

#[test]
fn consumers_jobs_and_traces_own_statements_across_services() {
    let other = |change: fn(Span) -> Span| {
        let spans = script(NODE, RACE).into_iter().map(|span| match (span.trace, span.kind) {
            (2, 2) => change(Span {
                service: "mail".into(),
                name: "send".into(),
                attributes: vec![],
                ..span
            }),
            (2, _) => Span { service: "mail".into(), ..span },
            _ => span,
        });
        screen(&spans.collect::<Vec<_>>()).0
    };
    let by_span = ["lost-update: mail send and shop POST /a, on t"];
    assert_eq!(other(|span| Span { kind: 5, parent: 77, ..span }), by_span);
    assert_eq!(other(|span| Span { kind: 1, ..span }), by_span);
    assert_eq!(
        other(|span| Span { trace: 77, ..span }),
        ["lost-update: mail (outside any request) and shop POST /a, on t"]
    );
}

#[test]
fn databases_are_apart() {
    let with = |key: &str, values: [&str; 2]| {
        let spans = script(NODE, RACE).into_iter().map(|span| {
            let at = span.trace as usize - 1;
            Span { service: ["one", "two"][at].into(), ..span.with(key, values[at]) }
        });
        verdict(&spans.collect::<Vec<_>>())
    };
    assert_eq!(with("db.namespace", ["a", "b"]), "");
    assert_eq!(with("db.namespace", ["a|public", "a"]), "lost-update t");
    assert_eq!(with("server.address", ["127.0.0.1", "localhost"]), "lost-update t");
    assert_eq!(with("server.address", ["db1", "db2"]), "?lost-update t");
}

#[test]
fn what_was_not_judged_is_counted_with_advice_that_fits() {
    let unseen = |scope, attributes| {
        let (titles, spots) = screen(&respelled(scope, attributes));
        assert_eq!(titles, [""; 0]);
        spots[0].clone()
    };
    let bare = json!({ "db.statement": "UPDATE t SET n = ? WHERE id = ?" });
    for (scope, setting) in [
        (NODE, "enhancedDatabaseReporting"),
        (JDBC, "capture-query-parameters"),
        (PSYCOPG, "capture_parameters"),
    ] {
        let spot = unseen(scope, bare.clone());
        assert!(
            spot.starts_with("1 SQL write of shop has no values") && spot.contains(setting),
            "{spot}"
        );
    }
    for (attributes, words) in [
        (json!({ "db.statement": "UPDATE t SET n = 6 WHERE id = '1" }), "is cut short"),
        (
            json!({ "db.statement": "UPDATE t SET n = %s", "db.statement.parameters": "(6, 1)" }),
            "is cut short",
        ),
        (
            json!({ "db.statement": format!("{:2048}", "UPDATE t SET n = 6 WHERE id = 1") }),
            "is cut short",
        ),
        (json!({ "db.statement": "x".repeat(1 << 20) }), "longer than 256 KiB"),
        (json!({ "db.statement": format!("SELECT {}", "(".repeat(9000)) }), "deeper than 32"),
        (
            json!({ "db.statement": "UPSERT t" }),
            "does not know, and not checked, such as `UPSERT t`",
        ),
        (
            json!({ "db.statement": "UPDATE t SET n = 6 WHERE n < 3" }),
            "as in `UPDATE t SET n = ? WHERE n < ?`",
        ),
        (
            json!({ "db.statement": "SET n 6", "db.system.name": "redis" }),
            "1 call to redis has no SQL text",
        ),
    ] {
        let spot = unseen(NODE, attributes);
        assert!(spot.contains(words), "{spot}");
    }
}

/// Each request gets a stamped span above it, as from a sidecar, on the path `/things/blue`.
fn behind_sidecar(spans: Vec<Span>) -> Vec<Span> {
    let clock = Clock::new("shop");
    let starts = [clock.tick(), clock.tick()];
    let (mut spans, statements): (Vec<_>, Vec<_>) = spans.into_iter().partition(|it| it.kind == 2);
    for (at, start) in starts.into_iter().enumerate() {
        let own = spans[at].clone().with("url.path", "/things/blue");
        let sidecar = Span { id: own.id + 50, ..own.clone() }
            .with("causal.node", clock.node().to_string())
            .with("causal.stamps", start.to_compact(&clock.tick()))
            .with("causal.start.wall_us", own.times.0)
            .with("causal.end.wall_us", own.times.1);
        spans[at] =
            Span { parent: sidecar.id, ..own.with("http.route", "^things/(?P<name>\\w+)$") };
        spans.push(sidecar);
    }
    [spans, statements].concat()
}

#[test]
fn under_a_sidecar_statements_decide_and_the_service_names_the_route() {
    let screen = |text| screen(&behind_sidecar(script(NODE, text)));
    assert_eq!(screen(RACE), (vec!["lost-update: shop POST /things/{name}, on t".into()], vec![]));

    let apart = |text| verdict(&behind_sidecar(script(NODE, text)));
    assert_eq!(apart("A INSERT INTO t (n) VALUES (1)\nB INSERT INTO t (n) VALUES (2)"), "?race ");
    assert_eq!(apart("A INSERT INTO t (n) VALUES (1)\nB INSERT INTO t (n) VALUES ($1)"), "race ");

    let graph = read(lines(&behind_sidecar(script(NODE, "A 200\nB 200"))));
    let report = graph.check(&CheckQuery::default()).unwrap();
    assert_eq!(
        Vec::from_iter(report.findings[0].titles_by_path()),
        ["race: shop POST /things/blue"]
    );
}
