//! `why`, against the fleet's own unbounded vectors and on short scripts.

use crate::support::{read, try_read};
use causal_analysis::{Cause, CheckQuery, Explanation, Precedence, Reader, WhyQuery};
use causal_testkit::fleet::{self, FLEET, Fleet, lines};
use causal_testkit::statements::{self, EPOCH_US, Span};
use std::collections::{BTreeSet, HashMap};

fn is_write_on(write: &fleet::Span, access: &fleet::Span) -> bool {
    write.trace != access.trace
        && write.service == access.service
        && access.served.is_some_and(|(path, _)| write.served == Some((path, true)))
}

/// Asks about each trace of the spans that are kept. Returns how many writes were listed: as causes,
/// below causes, and as concurrent.
fn judge(spans: &[fleet::Span], is_kept: impl Fn(&fleet::Span) -> bool) -> [usize; 3] {
    let kept: Vec<&fleet::Span> = spans.iter().filter(|span| is_kept(span)).collect();
    let graph = read(lines(kept.iter().copied()));
    let why = graph.why(&WhyQuery::default()).unwrap();
    let by_id: HashMap<String, &fleet::Span> =
        kept.iter().map(|&span| (format!("{:016x}", span.id), span)).collect();
    let truth = |span: causal_analysis::Span<'_>| by_id[&span.id()];
    let mut counts = [0; 3];

    for trace in kept.iter().map(|span| span.trace).collect::<BTreeSet<_>>() {
        let own: Vec<_> = kept.iter().filter(|span| span.trace == trace).collect();
        let answer = why.find(&format!("{trace:032x}")).unwrap();
        let writes = || answer.causes.iter().flat_map(|cause| &cause.writes);
        let listed = |kind| -> BTreeSet<u64> {
            writes().filter(|it| it.precedence == kind).map(|it| truth(it.span).id).collect()
        };
        let those = |test: &dyn Fn(&fleet::Span, &fleet::Span) -> bool| -> BTreeSet<u64> {
            let meets = |write| own.iter().any(|it| is_write_on(write, it) && test(write, it));
            kept.iter().filter(|write| meets(write)).map(|write| write.id).collect()
        };
        let (causes, concurrent) = (listed(Precedence::Cause), listed(Precedence::Concurrent));
        let preceding = those(&|write, access| write.precedes(access));
        assert!(causes.is_subset(&preceding));
        if kept.len() == spans.len() {
            assert_eq!(causes, preceding);
            let overlapping = those(&|write, access| {
                let time = |span: &fleet::Span, at| span.wall_us(at) - span.skew_us;
                time(write, 0) < time(access, 1) && time(access, 0) < time(write, 1)
            });
            assert!(overlapping.is_subset(&concurrent.union(&causes).copied().collect()));
            assert!(concurrent.is_subset(&those(&|write, access| !access.precedes(write))));
        }
        for write in writes().filter(|write| write.precedence == Precedence::Cause) {
            assert!(truth(write.span).precedes(truth(write.access)));
            let chain = write.chain();
            let ends = chain.iter().map(|link| link.to().node());
            let starts = chain.iter().map(|link| link.node()).chain([write.access.node()]);
            assert!([write.span.node()].into_iter().chain(ends).eq(starts));
        }
        let nearest = answer.causes.iter().map(Cause::write);
        let nearest: Vec<_> = nearest.filter(|it| it.precedence == Precedence::Cause).collect();
        assert!(nearest.windows(2).all(|pair| !truth(pair[0].span).precedes(truth(pair[1].span))));

        let mut above: Vec<&Cause<'_>> = answer.causes.iter().collect();
        while let Some(cause) = above.pop() {
            for write in cause.causes.iter().flat_map(|below| &below.writes) {
                let (span, access) = (truth(write.span), truth(write.access));
                assert!(
                    is_write_on(span, access) && access.trace == truth(cause.write().span).trace
                );
                if write.precedence == Precedence::Cause {
                    assert!(span.precedes(access) && own.iter().any(|it| span.precedes(it)));
                    counts[1] += 1;
                }
            }
            above.extend(&cause.causes);
        }
        counts[0] += causes.len();
        counts[2] += concurrent.len();
    }
    counts
}

#[test]
fn every_cause_preceded_and_none_on_the_same_resource_is_missed() {
    for seed in 0..6 {
        let fleet = Fleet { seed, paths: 4, direct: seed % 3 == 2, ..FLEET };
        let fleet = Fleet { max_skew_us: 2000, budget: 256 << (seed % 3), ..fleet };
        let spans = fleet.run();
        assert!(judge(&spans, |_| true).iter().all(|&count| count > 20), "{fleet:?}");
        assert!(judge(&spans, |span| span.trace % 3 > 0)[0] > 0, "{fleet:?}");
    }
}

#[test]
fn a_limit_keeps_the_nearest_and_a_sample_is_said_to_lack_spans() {
    let spans = Fleet { services: 1, paths: 1, max_skew_us: 0, ..FLEET }.run();
    let last = format!("{:032x}", spans.last().unwrap().trace);
    let graph = read(lines(&spans));
    let [all, few] = [usize::MAX, 20].map(|nearest| {
        graph.why(&WhyQuery::default().nearest(nearest)).unwrap().find(&last).unwrap()
    });
    assert!(few.causes.len() < all.causes.len() && all.unseen.is_empty());
    assert_eq!(few.causes[0].write().span, all.causes[0].write().span);

    let kept = |span: &&fleet::Span| span.trace % 2 == spans.last().unwrap().trace % 2;
    let graph = read(lines(spans.iter().filter(kept)));
    let answer = graph.why(&WhyQuery::default()).unwrap().find(&last).unwrap();
    assert!(answer.unseen[0].contains("spans are missing"), "{answer:?}");
}

fn summaries(answer: &Explanation<'_>) -> Vec<String> {
    let writes = answer.causes.iter().flat_map(|cause| &cause.writes);
    writes.map(|write| write.span.summary()).collect()
}

/// Whether A's statements are listed for B's.
fn meets(script: &str) -> bool {
    let spans =
        statements::script("@opentelemetry/instrumentation-pg", &script.replace("; ", "\n"));
    let graph = read(statements::lines(&spans));
    let answer = graph.why(&WhyQuery::default()).unwrap().find("2").unwrap();
    !answer.causes.is_empty()
}

#[test]
fn statements_meet_on_their_rows() {
    for script in [
        "A UPDATE t SET n = 0 WHERE id = 1; B SELECT n FROM t WHERE id = 1",
        "A UPDATE t SET n = 0 WHERE id IN (1, 2); B SELECT n FROM t WHERE id = 2 AND shop = 4",
        "A DELETE FROM t WHERE sku = 'a'; B UPDATE t SET n = n - 1 WHERE sku = 'a' AND n > 0",
        "A INSERT INTO t (cart, n) VALUES (7, 1); B SELECT sum(n) FROM t WHERE cart = 7",
        "A UPDATE t SET open = false WHERE sku = 'a'; B SELECT 1 FROM t WHERE sku = 'a' AND open = true",
        "A UPDATE t SET v = 3 WHERE k = 1 AND v = 2; B UPDATE t SET v = 2 WHERE k = 1 AND v = 1",
        "A UPDATE t SET owner = 7 WHERE id = 1; B SELECT * FROM t WHERE owner = 7",
        "A DELETE FROM t; B SELECT n FROM t WHERE id = 1",
        "A UPDATE t SET n = 0 WHERE id = 1; B SELECT count(*) FROM t",
        "A INSERT INTO u (email, n) VALUES ('a@b', 1); B! INSERT INTO u (email, n) VALUES ('a@b', 2)",
        "A INSERT INTO l (a_id, b_id) VALUES (1, 2); B! INSERT INTO l (a_id, b_id) VALUES (1, 2)",
        "A SELECT * FROM t WHERE slug = 's'; A DELETE FROM t WHERE id = 5; B SELECT 1 FROM t WHERE slug = 's'",
        "A INSERT INTO u (email) VALUES ('a@b'); B SELECT 1 FROM u WHERE email = 'a@b' AND status = 'new'",
        "A UPDATE jobs SET done = false WHERE id = 1; B SELECT id FROM jobs WHERE done = false",
        "A CREATE TABLE u (n int UNIQUE); A INSERT INTO u (n) VALUES (1); B! INSERT INTO u (n) VALUES (1)",
        "A DELETE FROM stories WHERE id = 5; B! INSERT INTO comments (story_id) VALUES (5)",
        "A UPDATE t SET n = 0 WHERE id = 1; A BEGIN; A ROLLBACK; B SELECT n FROM t WHERE id = 1",
    ] {
        assert!(meets(script), "{script}");
    }
    for script in [
        "A UPDATE t SET n = 0 WHERE id = 1; B SELECT n FROM t WHERE id = 2",
        "A UPDATE t SET n = 0 WHERE id = 1; B SELECT n FROM u WHERE id = 1",
        "A SELECT n FROM t WHERE id = 1 FOR UPDATE; B SELECT n FROM t WHERE id = 1",
        "B SELECT n FROM t WHERE id = 1; A UPDATE t SET n = 0 WHERE id = 1",
        "A UPDATE t SET n = 0 WHERE shop = 4 AND id = 1; B SELECT n FROM t WHERE shop = 4 AND id = 2",
        "A UPDATE t SET s = 'x' WHERE id = 1; B UPDATE t SET s = 'y' WHERE id = 2 AND s = 'x'",
        "A UPDATE t SET s = 'x' WHERE id = 1; B SELECT * FROM t WHERE owner = 7 AND s = 'x'",
        "A INSERT INTO u (email, n) VALUES ('a@b', 1); B INSERT INTO u (email, n) VALUES ('c@d', 1)",
        "A UPDATE s SET n = 0 WHERE id = 9; B SELECT * FROM t JOIN s ON s.id = t.s_id WHERE t.id = 1",
        "A CREATE TABLE u (e text); A INSERT INTO u (e) VALUES ('a'); B! INSERT INTO u (e) VALUES ('a')",
        "A INSERT INTO t (owner_id) VALUES (7); B SELECT * FROM t WHERE id = 5 AND owner_id = 7",
        "A BEGIN; A DELETE FROM t; A! SELECT 1 / 0; A COMMIT; B SELECT n FROM t",
        "A! UPDATE t SET n = 0 WHERE id = 1; B SELECT n FROM t WHERE id = 1",
        "A BEGIN; A UPDATE t SET n = 0 WHERE id = 1; A ROLLBACK; B SELECT n FROM t WHERE id = 1",
        "A BEGIN; A SAVEPOINT s; A DELETE FROM t; A ROLLBACK TO SAVEPOINT s; A COMMIT; B SELECT n FROM t",
    ] {
        assert!(!meets(script), "{script}");
    }
}

#[test]
fn a_row_that_was_looked_up_by_its_name_is_followed_by_its_id() {
    let script = "A INSERT INTO t (id, slug) VALUES (5, 's')\nA INSERT INTO t (id, slug) VALUES (6, 't')
        C UPDATE t SET slug = 'r' WHERE id = 5\nC DELETE FROM t WHERE id = 6\nB SELECT * FROM t WHERE slug = 's'";
    let graph = read(statements::lines(&statements::script("", script)));
    assert_eq!(
        summaries(&graph.why(&WhyQuery::default()).unwrap().find("2").unwrap()),
        ["UPDATE t SET slug = 'r' WHERE id = 5", "INSERT INTO t (id, slug) VALUES (5, 's')"]
    );
}

#[test]
fn the_write_that_a_statement_failed_on_comes_first_with_the_error() {
    let script = "A CREATE TABLE u (id int PRIMARY KEY, name text UNIQUE)\nA INSERT INTO u (id, name) VALUES (1, 'n')
        C INSERT INTO u (id, name) VALUES (2, 'm')\nC SELECT pg_advisory_unlock_all()\nB SELECT pg_advisory_unlock_all()
        B SELECT * FROM u WHERE id = 2\nB! UPDATE u SET name = 'n' WHERE id = 2";
    let text = statements::lines(&statements::script("", script));
    let graph = read(text.replace(r#""code":2"#, r#""code":2,"message":"duplicate key\nDETAIL""#));
    let answer = graph.why(&WhyQuery::default()).unwrap().find("2").unwrap();
    assert_eq!(
        answer.failure.as_deref(),
        Some("UPDATE u SET name = 'n' WHERE id = 2: duplicate key")
    );
    let requests = answer.causes.iter().flat_map(|it| &it.writes).map(|it| it.request.summary());
    assert_eq!(Vec::from_iter(requests), ["POST /a", "POST /c"]);
}

#[test]
fn a_consumer_with_a_link_is_followed_to_its_producer() {
    // B reads a price that A wrote, and sends it to C, whose write D then reads.
    let script = "A UPDATE prices SET n = 0 WHERE id = 1\nB SELECT n FROM prices WHERE id = 1
        B SELECT 'publish'\nB SELECT n FROM later WHERE id = 1
        C UPDATE totals SET n = 0 WHERE id = 1\nD SELECT n FROM totals WHERE id = 1";
    let link = format!(r#""links":[{{"traceId":"2","spanId":"{:x}"}}],"name":"POST /c""#, 102);
    let text = statements::lines(&statements::script("", script));
    let graph = read(text.replace(r#""name":"POST /c""#, &link));
    let why = graph.why(&WhyQuery::default()).unwrap();

    let consumer = why.find("3").unwrap();
    assert_eq!(consumer.origin.summary(), "POST /b");
    assert_eq!(summaries(&consumer), ["UPDATE prices SET n = 0 WHERE id = 1"]);
    assert!(!consumer.touched.concat().contains("later"), "{consumer:?}");
    assert_eq!(why.find("4").unwrap().causes[0].origin.summary(), "POST /b");
}

#[test]
fn a_write_counts_from_its_commit_and_wall_clocks_prove_nothing() {
    for (script, expected) in [
        ("A BEGIN\nA DELETE FROM t\nA COMMIT\nB SELECT n FROM t", Precedence::Earlier),
        ("A BEGIN\nA DELETE FROM t\nB SELECT n FROM t\nA COMMIT", Precedence::Concurrent),
    ] {
        let graph = read(statements::lines(&statements::script("", script)));
        let answer = graph.why(&WhyQuery::default()).unwrap().find("2").unwrap();
        assert_eq!(answer.causes[0].write().precedence, expected);
    }
}

#[test]
fn rows_that_no_value_names_are_said_to_be_unseen() {
    let script = "A UPDATE t SET n = 0 WHERE id = $1\nB SELECT n FROM t WHERE id = $1";
    let graph = read(statements::lines(&statements::script("", script)));
    let answer = graph.why(&WhyQuery::default()).unwrap().find("2").unwrap();
    assert!(answer.causes.is_empty());
    assert!(answer.unseen[0].starts_with("1 access of this request names no rows"));
    assert!(answer.unseen[1].starts_with("1 write to t names no rows"));
}

/// Each is a method, a path, and then a status or attributes. They run a second apart.
fn requests(all: &str) -> String {
    let request = |(id, text): (u64, &str)| {
        let words: Vec<&str> = text.split(' ').collect();
        let start = EPOCH_US + id * 1_000_000;
        let span = Span::request(id, words[1], (start, start + 1000));
        words[2..].iter().fold(span.with("http.request.method", words[0]), |span, word| {
            let (key, value) = word.split_once('=').unwrap_or(("http.response.status_code", word));
            span.with(key, value)
        })
    };
    statements::lines(&(1..).zip(all.split("; ")).map(request).collect::<Vec<_>>())
}

/// The writes that are listed for the last of the requests.
fn for_last(all: &str, query: &WhyQuery) -> (Vec<String>, String) {
    let reader = query.attributes().fold(Reader::new(), Reader::keep_attribute);
    let graph = try_read(reader, requests(all)).unwrap();
    let answer = graph.why(query).unwrap().explain(graph.spans().last().unwrap());
    (summaries(&answer), answer.unseen.concat())
}

#[test]
fn requests_meet_on_their_resource() {
    let usual = WhyQuery::default();
    let declared = |declare: fn(CheckQuery, &str) -> Result<_, _>, route| -> WhyQuery {
        Result::<CheckQuery, causal_analysis::Error>::unwrap(declare(CheckQuery::default(), route))
            .into()
    };
    let keyed = WhyQuery::from(CheckQuery::default().key("cart"));
    for (all, query, expected) in [
        ("PUT /a/1; PATCH /a/%31/; PUT /a/2; GET /a/1", &usual, "PATCH /a/%31/, PUT /a/1"),
        ("PUT /a/1 409; GET /a/1; PUT /a/1 500; GET /a/1", &usual, "PUT /a/1"),
        ("DELETE /a/1; DELETE /a/10; POST /a/1/notes", &usual, "DELETE /a/1"),
        ("PUT /a?id=1; PUT /a?id=2; GET /a?id=1&page=2", &usual, "PUT /a?id=1"),
        ("PUT /config; POST /config; GET /config", &usual, "POST /config, PUT /config"),
        ("POST /orders; POST /orders", &usual, ""),
        ("POST /orders; POST /orders", &declared(CheckQuery::shared, "/orders"), "POST /orders"),
        ("PUT /me user.id=a; PATCH /me user.id=b; GET /me user.id=a", &usual, "PUT /me"),
        ("PUT /me; GET /me", &declared(CheckQuery::per_caller, "/me"), ""),
        ("POST /a/1; GET /a/1", &declared(CheckQuery::read_only, "POST /a/{id}"), ""),
        ("POST /graphql user.id=a; POST /graphql user.id=a", &usual, ""),
        ("PUT /x cart=1; PUT /y cart=2; GET /x cart=1; GET /y cart=1", &keyed, "PUT /x"),
    ] {
        assert_eq!(for_last(all, query).0.join(", "), expected, "{all}");
    }
    assert!(for_last("POST /orders; POST /orders", &usual).1.contains("--shared"));
    assert!(for_last("GET /x", &keyed).1.contains("attributes of --key"));
}

#[test]
fn a_failure_is_listed_once_and_the_latest_first() {
    let request = |id, status: u16| {
        Span::request(id, &format!("/{id}"), (id, id + 1)).with("http.response.status_code", status)
    };
    let spans = [
        request(1, 502),
        Span { trace: 1, parent: 1, ..request(2, 500) },
        request(3, 404),
        request(4, 200),
        Span { trace: 4, parent: 4, kind: 5, failed: true, ..Span::request(5, "/5", (5, 6)) },
        Span { kind: 1, failed: true, ..Span::request(6, "/6", (6, 7)) },
    ];
    let graph = read(statements::lines(&spans));
    let paths: Vec<_> = graph.failures().into_iter().filter_map(|span| span.path()).collect();
    assert_eq!(paths, ["/6", "/5", "/1"]);
}
