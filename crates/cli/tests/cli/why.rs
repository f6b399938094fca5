//! `causal why`, and the ways to get from its ids to the other commands.

use crate::annotate::{get, post};
use crate::support::{HOSTILE, causal, command};
use causal_clock::{Clock, Stamp};
use causal_testkit::fleet::{Span, lines};
use causal_testkit::programs::{Jaeger, Program, eventually, free_ports};
use causal_testkit::statements::spans_in;
use serde_json::Value;
use std::time::{Duration, SystemTime};

const FAILED: &str = "000000000000000000000000000000f4";

/// A gateway, `service0`, and two replicas of `service1`. Trace f1 writes thing 2. Trace f2 reads that
/// and writes thing 1, f3 writes thing 3, and f4 fails on thing 1 while f5 writes it.
fn incident(ago: Duration) -> String {
    let [gateway, first, second] = ["service0", "service1", "service1"]
        .map(|service| Clock::builder(service).wall_clock(move || SystemTime::now() - ago).build());
    let mut spans = Vec::new();
    let mut add = |trace: u64, parent, clock: &Clock, served, status: &str, stamps: [Stamp; 2]| {
        let id = spans.len() as u64 + 1;
        spans.push(Span {
            trace,
            id,
            parent,
            service: usize::from(clock.node() != gateway.node()),
            node: clock.node().to_string(),
            skew_us: 0,
            served,
            more: vec![("http.response.status_code", status.to_owned())],
            stamps: stamps.into(),
            truths: Vec::new(),
        });
        id
    };
    let mut unordered = None;
    for (trace, status, calls) in [
        (0xf1, "200", &[(&first, 2, true)][..]),
        (0xf2, "200", &[(&second, 2, false), (&first, 1, true)]),
        (0xf3, "200", &[(&first, 3, true)]),
        (0xf4, "500", &[(&second, 1, false)]),
    ] {
        unordered = Some(first.tick());
        let start = gateway.tick();
        let call = |&(replica, path, writes): &(&Clock, usize, bool)| {
            let sent = gateway.tick();
            let served = [replica.receive(&sent).unwrap(), replica.tick()];
            let call = [sent, gateway.receive(&served[1]).unwrap()];
            (replica.clone(), (path, writes), served, call)
        };
        let calls: Vec<_> = calls.iter().map(call).collect();
        let root =
            add(trace, 0, &gateway, Some((trace as usize, false)), status, [start, gateway.tick()]);
        for (replica, access, served, call) in calls {
            let call = add(trace, root, &gateway, None, status, call);
            add(trace, call, &replica, Some(access), status, served);
        }
    }
    add(0xf5, 0, &first, Some((1, true)), "200", [unordered.unwrap(), first.tick()]);
    lines(&spans)
}

/// Each row's kind, the end of its trace id, and its depth.
fn outline(rows: &[Value]) -> Vec<String> {
    let line = |row: &Value| {
        let trace = &row["span"]["trace_id"].as_str().unwrap()[30..];
        format!("{} {trace} {}", row["kind"].as_str().unwrap(), row["depth"].as_u64().unwrap_or(0))
    };
    rows.iter().map(line).collect()
}

const ANSWER: [&str; 4] = ["request f4 0", "cause f2 1", "cause f1 2", "concurrent f5 1"];

#[test]
fn it_lists_the_failures_and_then_explains_one() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let (input, path) = (incident(Duration::ZERO), file.path().to_str().unwrap());
    std::fs::write(path, &input).unwrap();
    assert_eq!(outline(&causal(&["why", "--json", path], "").rows()), ["failed f4 0"]);
    assert!(
        causal(&["why"], &input)
            .ok()
            .contains(&format!("{FAILED}  500     service0  GET /things/244"))
    );
    assert!(
        causal(&["why"], &input.replace("\"500\"", "\"200\""))
            .ok()
            .starts_with("No request failed")
    );

    let refused = input.replace("\"500\"", "\"409\"");
    assert!(causal(&["why"], &refused).ok().contains("1 got a 4xx"));
    for (options, rows) in [
        (&["4xx"][..], 1),
        (&["404"], 0),
        (&["409", "--service", "service1"], 0),
        (&["409", "--until", "1m"], 0),
    ] {
        let listed = causal(&[&["why", "--json", "--status"], options].concat(), &refused).rows();
        assert_eq!(listed.len(), rows, "{options:?}");
    }
    let long_id = input.replace(FAILED, "abcdef123456789000000000000000f4");
    assert!(causal(&["why", "abcdef1"], &long_id).ok().starts_with("service0 GET /things/244"));

    let rows = causal(&["why", FAILED, path, "--json"], "").rows();
    assert_eq!(outline(&rows), ANSWER);
    assert_eq!(
        (&rows[1]["resource"], &rows[2]["of"]),
        (&"service1 /things/1".into(), &rows[1]["span"]["span_id"])
    );
    assert_eq!(rows[1]["chain"].as_array().unwrap().len(), 2);
    let inner = rows[1]["access"]["span_id"].as_str().unwrap();
    for id in ["F4", inner, &format!("{FAILED}/{inner}")] {
        assert_eq!(outline(&causal(&["why", id, "--json"], &input).rows()), ANSWER);
    }
    assert_eq!(causal(&["why", FAILED, "--json", "--depth", "1"], &input).rows().len(), 3);

    let screen = causal(&["why", FAILED], &input).ok();
    let titles = [
        "\nconcurrent: ",
        "\ncause: service1 PUT /things/1",
        "\n    cause: service1 PUT /things/2",
    ];
    assert!(titles.map(|title| screen.find(title).expect(&screen)).is_sorted());
    assert!(causal(&["why", &"a".repeat(32)], &input).error().contains("has no trace aaaa"));
    assert!(causal(&["why", "typo.jsonl"], "").error().contains("cannot open typo.jsonl"));

    let hostile = input.replace("\"/things/1\"", HOSTILE);
    assert!(!causal(&["why", FAILED], &hostile).ok().contains(['\u{1b}', '\u{9b}', '\u{202e}']));
}

#[test]
fn compare_takes_traces_and_order_is_narrowed() {
    let input = incident(Duration::from_secs(600));
    let verdict = |a, b| causal(&["compare", a, b, "--json"], &input).rows()[0]["verdict"].clone();
    assert_eq!([verdict("f2", FAILED), verdict(FAILED, "f5")], ["before", "concurrent"]);

    let order = |options: &[&str]| causal(&[&["order", "--json"], options].concat(), &input).rows();
    for (options, spans) in [
        (&["--service", "service1"][..], 6),
        (&["--trace", "f2", "--trace", "f5"], 6),
        (&["--trace", "f2", "--service", "service0"], 3),
        (&["--route", "/things/1"], 3),
        (&["--route", "PUT /things/{id}"], 4),
        (&["--route", "service0 GET /things/244"], 3),
        (&["--since", "11m", "--until", "9m"], 15),
        (&["--since", "9m"], 0),
        (&["--until", "11m"], 0),
    ] {
        assert_eq!(order(options).len(), 2 * spans, "{options:?}");
    }
    let line = |counter, trace| {
        let stamp = format!(
            r#""causal.lamport":{counter},"causal.time":1,"causal.vector":{{"a":{counter}}}"#
        );
        format!(
            "{{\"causal.node\":\"a\",{stamp},\"trace_id\":\"{trace}\",\"message\":\"in {trace}\"}}\n"
        )
    };
    let logged =
        causal(&["order", "--json", "--trace", "f5"], &(line(1, "f2") + &line(2, "f5"))).rows();
    assert_eq!(Vec::from_iter(logged.iter().map(|row| &row["name"])), ["in f5"]);
    assert_eq!(order(&["--trace", "f5"])[0]["path"], "/things/1");
    assert!(causal(&["order", "--trace", "f5"], &input).ok().contains("start serve  /things/1"));
    assert!(causal(&["order", "--route", "things"], &input).error().contains("write it as in"));
}

/// Each marker of a cause as its kind, the end of the trace that it links to, and its depth.
fn marked(markers: &[Value]) -> Vec<String> {
    let line = |marker: &Value| {
        assert_eq!(marker["traceId"], FAILED);
        let is_nested = markers.iter().any(|other| other["spanId"] == marker["parentSpanId"]);
        let trace = &marker["links"][0]["traceId"].as_str().unwrap()[30..];
        format!(
            "{} {trace} {}",
            marker["causal.finding"].as_str().unwrap(),
            1 + u8::from(is_nested)
        )
    };
    markers.iter().map(line).collect()
}

#[test]
fn annotate_puts_the_causes_below_the_failure_once() {
    let (input, file) = (incident(Duration::ZERO), tempfile::NamedTempFile::new().unwrap());
    assert_eq!(causal(&["annotate"], &input).ok(), "");
    let markers = causal(&["annotate", "--causes"], &input).ok();
    std::fs::write(file.path(), &markers).unwrap();
    assert_eq!(marked(&spans_in(file.path())), ANSWER[1..]);
    let refused = input.replace("\"500\"", "\"409\"");
    assert_eq!(causal(&["annotate", "--causes"], &refused).ok(), "");
    assert_eq!(causal(&["annotate", "--causes", "--status", "4xx"], &refused).ok(), markers);
    assert_eq!(causal(&["annotate", "--causes"], &(input + &markers)).ok(), "");
}

#[cfg(all(feature = "receiver", unix))]
#[test]
fn a_listener_marks_them_too() {
    let ([port], file) = (free_ports(), tempfile::NamedTempFile::new().unwrap());
    let mut listener = command(&["annotate", "--causes", "--listen", &port.to_string(), "-o"]);
    let mut listener = Program::listening(listener.arg(file.path()), &[port]);
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    for line in incident(Duration::ZERO).lines() {
        let request = agent.post(format!("http://127.0.0.1:{port}/v1/traces"));
        request.content_type("application/json").send(line).unwrap();
    }
    listener.signal("TERM");
    assert!(listener.0.wait().unwrap().success());
    assert_eq!(marked(&spans_in(file.path())), ANSWER[1..]);
}

#[test]
#[ignore = "needs Jaeger, which scripts/jaeger builds with Go"]
fn a_real_jaeger_is_asked_about_an_old_trace_and_followed() {
    let jaeger = Jaeger::start();
    let ask = |args: &[&str]| causal(&[args, &["--json", "--jaeger", &jaeger.query]].concat(), "");
    post(&jaeger, &incident(Duration::from_secs(2 * 3600)));
    assert_eq!(ask(&["why"]).ok(), "");
    assert_eq!(outline(&ask(&["why", "--since", "3h"]).rows()), ["failed f4 0"]);
    assert_eq!(outline(&ask(&["why", FAILED]).rows()), ANSWER);
    assert_eq!(ask(&["compare", &FAILED.replace('4', "1"), FAILED]).rows()[0]["verdict"], "before");

    let follow = ["annotate", "--causes", "--follow", "--since", "121m", "--window", "1h"];
    let ends = ["--jaeger", &jaeger.query, "--to", &jaeger.otlp];
    let _follower = Program(command(&[&follow[..], &ends].concat()).spawn().unwrap());
    let links = eventually("the markers", || {
        let trace = get(format!("{}/api/traces/{FAILED}", jaeger.query));
        let spans = trace["data"][0]["spans"].as_array().unwrap().iter();
        let references = spans.flat_map(|span| span["references"].as_array().unwrap());
        let links = references.filter(|it| it["refType"] == "FOLLOWS_FROM");
        let traces =
            links.map(|it| it["traceID"].as_str().unwrap().trim_start_matches('0').to_owned());
        Some(traces.collect::<std::collections::BTreeSet<_>>()).filter(|all| !all.is_empty())
    });
    assert_eq!(Vec::from_iter(links), ["f1", "f2", "f5"]);
}
