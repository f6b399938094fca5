//! Spans of requests and of their statements, as OTLP JSON.

use serde_json::{Value, json};
use std::time::{SystemTime, UNIX_EPOCH};

/// 2027-01-15T08:00:00Z, in microseconds.
pub const EPOCH_US: u64 = 1_800_000_000_000_000;

pub fn now_us() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_micros() as u64
}

#[derive(Clone, Debug)]
pub struct Span {
    pub service: String,
    pub host: Option<&'static str>,
    pub scope: &'static str,
    pub trace: u64,
    pub id: u64,
    pub parent: u64,
    pub name: String,
    pub kind: u8,
    /// In microseconds.
    pub times: (u64, u64),
    pub failed: bool,
    pub attributes: Vec<(String, Value)>,
}

impl Span {
    /// A POST with no stamps, whose id is that of its trace.
    pub fn request(id: u64, path: &str, times: (u64, u64)) -> Self {
        let span = Self {
            service: "shop".into(),
            host: None,
            scope: "",
            trace: id,
            id,
            parent: 0,
            name: format!("POST {path}"),
            kind: 2,
            times,
            failed: false,
            attributes: Vec::new(),
        };
        span.with("http.request.method", "POST").with("url.path", path)
    }

    /// A call to PostgreSQL below this span.
    pub fn statement(&self, id: u64, sql: &str, times: (u64, u64)) -> Self {
        let name = sql.split(' ').next().unwrap_or_default().to_owned();
        let (parent, attributes) = (self.id, Vec::new());
        let span =
            Self { id, parent, name, kind: 3, times, failed: false, attributes, ..self.clone() };
        span.with("db.system.name", "postgresql").with("db.query.text", sql)
    }

    /// Sets an attribute, or with null removes it.
    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.attributes.retain(|(known, _)| known != key);
        self.attributes.extend(Some((key.to_owned(), value.into())).filter(|it| !it.1.is_null()));
        self
    }

    pub fn json(&self) -> Value {
        fn any(value: &Value) -> Value {
            match value {
                Value::Array(items) => {
                    json!({ "arrayValue": { "values": items.iter().map(any).collect::<Value>() } })
                }
                Value::Number(number) => json!({ "intValue": number.to_string() }),
                text => json!({ "stringValue": text }),
            }
        }
        let attributes =
            self.attributes.iter().map(|(key, it)| json!({ "key": key, "value": any(it) }));
        json!({
            "traceId": format!("{:032x}", self.trace),
            "spanId": format!("{:016x}", self.id),
            "parentSpanId": if self.parent == 0 { String::new() } else { format!("{:016x}", self.parent) },
            "name": self.name,
            "kind": self.kind,
            "startTimeUnixNano": (self.times.0 * 1000).to_string(),
            "endTimeUnixNano": (self.times.1 * 1000).to_string(),
            "attributes": attributes.collect::<Value>(),
            "status": { "code": if self.failed { 2 } else { 0 } },
        })
    }
}

/// A line for each run of spans of one service and scope.
pub fn lines(spans: &[Span]) -> String {
    let line = |spans: &[Span]| {
        let service =
            json!({ "key": "service.name", "value": { "stringValue": spans[0].service } });
        let all: Value = spans.iter().map(Span::json).collect();
        let scope = json!({ "scope": { "name": spans[0].scope }, "spans": all });
        let host = json!({ "key": "host.name", "value": { "stringValue": spans[0].host } });
        let about: Value = [service].into_iter().chain(spans[0].host.map(|_| host)).collect();
        let resource = json!({ "resource": { "attributes": about }, "scopeSpans": [scope] });
        format!("{}\n", json!({ "resourceSpans": [resource] }))
    };
    spans.chunk_by(|a, b| (&a.service, a.scope) == (&b.service, b.scope)).map(line).collect()
}

/// Requests from a script whose lines, such as `A SELECT 1`, run 20 ms apart. `A! …` is a statement
/// that fails, `A~ …` one that runs at once with the line before, and `A 500` the request's status.
/// The requests come first, with ids from 1, and last from before the first line to after the last.
pub fn script(scope: &'static str, script: &str) -> Vec<Span> {
    let steps: Vec<_> = script.lines().filter_map(|line| line.trim().split_once(' ')).collect();
    let place = |who: &str| usize::from(who.as_bytes()[0] - b'A');
    let times = (EPOCH_US, EPOCH_US + 20_000 * (steps.len() as u64 + 2));
    let request = |at: usize| {
        let path = format!("/{}", char::from(b'a' + at as u8));
        Span { scope, ..Span::request(at as u64 + 1, &path, times) }
    };
    let mut spans: Vec<Span> =
        (0..=steps.iter().map(|it| place(it.0)).max().unwrap()).map(request).collect();
    let mut now = EPOCH_US;
    for (id, (who, sql)) in (100..).zip(steps) {
        now += if who.contains('~') { 500 } else { 20_000 };
        let request = spans[place(who)].clone();
        match sql.parse::<u16>() {
            Ok(status) => spans[place(who)] = request.with("http.response.status_code", status),
            Err(_) => spans.push(Span {
                failed: who.contains('!'),
                ..request.statement(id, sql, (now, now + 1000))
            }),
        }
    }
    spans
}

/// The same spans as the relay would record them, but without stamps. Each request has a connection,
/// and each statement commits by itself.
pub fn relayed(spans: Vec<Span>) -> Vec<Span> {
    let mark = |span: Span| match (span.kind, span.trace, span.id) {
        (3, trace, id) => (span.with("db.namespace", "shop").with("causal.db.ends", "commit"))
            .with("causal.db.connection", trace)
            .with("causal.db.transaction", id),
        _ => span,
    };
    spans.into_iter().map(mark).collect()
}

/// The spans of a file of OTLP JSON Lines, each with its attributes as members.
pub fn spans_in(file: &std::path::Path) -> Vec<Value> {
    let items = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let text = std::fs::read_to_string(file).unwrap();
    let lines = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let resources = lines.flat_map(|line| items(&line["resourceSpans"]));
    let spans =
        resources.flat_map(|it| items(&it["scopeSpans"])).flat_map(|it| items(&it["spans"]));
    let flatten = |mut span: Value| {
        for attribute in items(&span["attributes"].take()) {
            let value = attribute["value"].as_object().unwrap().values().next().unwrap();
            span[attribute["key"].as_str().unwrap()] = value.clone();
        }
        span
    };
    spans.map(flatten).collect()
}
