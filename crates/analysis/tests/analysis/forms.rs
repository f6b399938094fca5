//! The same data, written in other ways, gives the same answers.

use crate::support::{answers, read};
use causal_analysis::Reader;
use causal_testkit::fleet::{FLEET, Fleet, lines};
use serde_json::{Value, json};

fn sample() -> String {
    lines(&Fleet { spans: 60, ..FLEET }.run())
}

fn documents(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn rewritten(text: &str, change: &impl Fn(&str, &mut Value)) -> String {
    fn walk(value: &mut Value, change: &impl Fn(&str, &mut Value)) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(|item| walk(item, change)),
            Value::Object(members) => members.iter_mut().for_each(|(key, member)| {
                change(key, member);
                walk(member, change);
            }),
            _ => {}
        }
    }
    let mut all = Value::from(documents(text));
    walk(&mut all, change);
    all.as_array().unwrap().iter().map(|document| format!("{document}\n")).collect()
}

/// The forms that any text file comes in.
pub fn encodings(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let marked = format!("\u{feff}{text}");
    vec![
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("unmarked UTF-16", utf16(text, u16::to_le_bytes)),
        ("CRLF", text.replace('\n', "\r\n").into()),
        ("blank lines", format!("\n \n{}", text.replace('\n', "\n\n")).into()),
        ("no final newline", text.trim_end().into()),
        ("repeated", format!("{marked}{marked}").into()),
        ("a byte-order mark", marked.into()),
    ]
}

#[test]
fn otlp_in_any_form() {
    let text = sample();
    let id = |change: fn(&str) -> String| {
        rewritten(&text, &|key, value| {
            if key.ends_with("Id") {
                *value = change(value.as_str().unwrap()).into();
            }
        })
    };
    let numbers = rewritten(&text, &|key, value| match key {
        "intValue" | "startTimeUnixNano" => {
            *value = value.as_str().unwrap().parse::<u64>().unwrap().into()
        }
        "kind" => *value = value.to_string().into(),
        _ => {}
    });
    let tempo = id(|id| {
        let bytes =
            (0..id.len()).step_by(2).map(|at| u8::from_str_radix(&id[at..at + 2], 16).unwrap());
        base64::Engine::encode(&base64::prelude::BASE64_STANDARD, bytes.collect::<Vec<_>>())
    });
    let all = documents(&text);
    let mut forms = encodings(&text);
    forms.extend(
        [
            ("upper-case ids", id(str::to_uppercase)),
            ("unpadded ids", id(|id| id.trim_start_matches('0').to_owned())),
            ("numbers and strings swapped", numbers),
            ("enums by name", text.replace(r#""kind":2"#, r#""kind":"SPAN_KIND_SERVER""#)),
            ("spaces in vectors", text.replace(r#",\""#, r#", \""#)),
            ("reversed", text.lines().rev().map(|line| format!("{line}\n")).collect()),
            ("pretty", all.iter().map(|document| format!("{document:#}\n")).collect()),
            ("on one line", text.replace('\n', "")),
            ("an array", format!("{:#}", Value::from(all.clone()))),
            (
                "v3 replies",
                all.iter().map(|document| json!({ "result": document }).to_string()).collect(),
            ),
            ("Jaeger's download", format!("{:#}", download(&all))),
            (
                "Jaeger's traces, one by one",
                download(&all)["data"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|trace| json!({ "data": trace }).to_string())
                    .collect(),
            ),
            ("Tempo's", tempo.clone()),
            ("Tempo's batches", tempo.replace("resourceSpans", "batches")),
            (
                "Tempo's v2",
                tempo
                    .lines()
                    .map(|line| format!("{{\"trace\":{line},\"metrics\":{{}}}}\n"))
                    .collect(),
            ),
            ("Zipkin's trace", format!("{:#}", zipkin(&all))),
            ("Zipkin's search", json!([zipkin(&all[..9]), zipkin(&all[9..])]).to_string()),
        ]
        .map(|(name, text)| (name, text.into_bytes())),
    );
    let expected = answers(&read(&text));
    for (name, form) in forms {
        assert!(answers(&read(form)) == expected, "{name}");
    }
}

fn zipkin(documents: &[Value]) -> Value {
    let traces = download(documents);
    let span = |trace: &Value| {
        let span = &trace["spans"][0];
        let tags = span["tags"].as_array().unwrap().iter();
        let tags: Value = tags
            .map(|tag| {
                (
                    tag["key"].as_str().unwrap().replace("url.path", "http.path"),
                    tag["value"].clone(),
                )
            })
            .collect();
        json!({
            "traceId": span["traceID"], "id": span["spanID"], "parentId": span["references"][0]["spanID"],
            "name": span["operationName"], "kind": tags["span.kind"].as_str().unwrap().to_uppercase(),
            "timestamp": span["startTime"], "duration": span["duration"],
            "localEndpoint": trace["processes"]["p1"], "tags": tags,
        })
    };
    traces["data"].as_array().unwrap().iter().map(span).collect()
}

#[test]
fn a_zipkin_span_with_no_time_is_left_out_with_a_warning() {
    let span =
        |id, time| json!({ "traceId": "a", "id": id, "timestamp": time, "localEndpoint": {} });
    let graph = read(json!([span("1", Some(5)), span("2", None)]).to_string());
    assert_eq!(graph.spans().len(), 1);
    assert_eq!(graph.warnings(), ["input:1: this span has no timestamp, and was left out"]);
}

#[test]
fn a_client_and_a_server_that_share_an_id_are_parent_and_child() {
    let span = |name, id, parent, kind| json!({ "traceId": "a", "id": id, "parentId": parent, "name": name, "kind": kind, "timestamp": 5, "localEndpoint": {} });
    let spans = json!([
        span("query", "3", "2", ""),
        span("serve", "2", "1", "SERVER"),
        span("call", "2", "1", "CLIENT"),
        span("root", "1", "", "")
    ]);
    let graph = read(format!("{spans}\n{spans}"));
    let copies: String = graph.corrected().unwrap().requests().collect();
    assert_eq!(answers(&read(format!("{spans}\n{copies}"))), answers(&graph));
    let query = graph.spans().find(|span| span.name() == "query");
    let line: Vec<_> =
        std::iter::successors(query, |span| span.parent()).map(|span| span.name()).collect();
    assert_eq!(
        (line, graph.spans().len(), graph.warnings().len()),
        (vec!["query", "serve", "call", "root"], 4, 0)
    );
}

fn download(documents: &[Value]) -> Value {
    let trace = |document: &Value| {
        let (resource, span) = (
            &document["resourceSpans"][0],
            &document["resourceSpans"][0]["scopeSpans"][0]["spans"][0],
        );
        let micros = |key: &str| span[key].as_str().unwrap().parse::<u64>().unwrap() / 1000;
        let tag = |a: &Value| match a["value"].get("intValue") {
            Some(number) => json!({ "key": a["key"], "type": "int64", "value": number }),
            None => {
                json!({ "key": a["key"], "type": "string", "value": a["value"]["stringValue"] })
            }
        };
        let kind = json!({ "key": "span.kind", "type": "string", "value": if span["kind"] == 2 { "server" } else { "client" } });
        let trace = span["traceId"].as_str().unwrap().trim_start_matches('0');
        let parent = (span["parentSpanId"] != "").then(
            || json!({ "refType": "CHILD_OF", "traceID": trace, "spanID": span["parentSpanId"] }),
        );
        json!({
            "traceID": trace,
            "processes": { "p1": { "serviceName": resource["resource"]["attributes"][0]["value"]["stringValue"] } },
            "spans": [{
                "traceID": trace, "spanID": span["spanId"], "operationName": span["name"], "processID": "p1",
                "references": Vec::from_iter(parent),
                "startTime": micros("startTimeUnixNano"), "duration": micros("endTimeUnixNano") - micros("startTimeUnixNano"),
                "tags": span["attributes"].as_array().unwrap().iter().map(tag).chain([kind]).collect::<Value>(),
            }],
        })
    };
    json!({ "data": documents.iter().map(trace).collect::<Value>(), "errors": null })
}

#[test]
fn several_inputs_are_one_graph() {
    let (text, mut reader) = (sample(), Reader::new());
    text.lines().for_each(|line| reader.read("part", line.as_bytes()).unwrap());
    assert!(answers(&reader.finish().unwrap()) == answers(&read(&text)));
}

#[test]
fn empty_inputs_give_an_empty_graph() {
    for input in [
        "",
        "\n",
        "[]",
        r#"{"data":[]}"#,
        r#"{"resourceSpans":[]}"#,
        r#"{"result":{"resourceSpans":[{}]}}"#,
    ] {
        assert!(answers(&read(input)).starts_with("([], Ok([]), [], [], []"), "{input}");
    }
}
