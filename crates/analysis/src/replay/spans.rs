//! A replay's record as OTLP JSON.

use super::{Race, RaceSpan, Record};
use causal_clock::attributes::{NODE, REPLAY, REPLAYED, STAMPS};
use serde_json::{Value, json};

const SERVICE: &str = "causal-replay";
const INTERNAL: u8 = 1;
const SERVER: u8 = 2;
const CLIENT: u8 = 3;

impl Record {
    /// Export requests, each on one line: those of the races, and one for `span`, which holds the record.
    pub fn to_otlp(&self, span: &RaceSpan) -> Vec<String> {
        let record = attribute(REPLAY, &json!(self).to_string());
        let summary = request(vec![otlp(span, INTERNAL, vec![record])]);
        self.races.iter().map(Race::to_otlp).chain([summary]).collect()
    }
}

impl Race {
    /// One export request with both requests and their statements.
    pub fn to_otlp(&self) -> String {
        let stamped =
            |span: &RaceSpan| vec![attribute(NODE, &self.node), attribute(STAMPS, &span.stamps)];
        let requests = self.requests.iter().map(|span| {
            let mut attributes = stamped(span);
            let (method, route) = span.name.split_once(' ').unwrap_or_default();
            attributes.push(attribute("http.request.method", method));
            attributes.push(attribute("http.route", route));
            attributes.extend(self.replayed.test.iter().map(|it| attribute("test.case.name", it)));
            otlp(span, SERVER, attributes)
        });
        let statements = self.statements.iter().map(|statement| {
            let mut attributes = stamped(&statement.span);
            attributes.push(attribute("db.system.name", "postgresql"));
            attributes.push(attribute("db.query.text", &statement.sql));
            let mut span = otlp(&statement.span, CLIENT, attributes);
            span["parentSpanId"] = json!(self.requests[usize::from(statement.is_of_b)].span_id);
            span
        });
        request(requests.chain(statements).collect())
    }
}

fn request(spans: Vec<Value>) -> String {
    let resource = json!({ "attributes": [attribute("service.name", SERVICE)] });
    let scope = json!({ "scope": { "name": SERVICE }, "spans": spans });
    json!({ "resourceSpans": [{ "resource": resource, "scopeSpans": [scope] }] }).to_string()
}

fn otlp(span: &RaceSpan, kind: u8, mut attributes: Vec<Value>) -> Value {
    attributes.push(json!({ "key": REPLAYED, "value": { "boolValue": true } }));
    attributes.extend(span.error.iter().map(|error| attribute("error.type", error)));
    let nanos = |micros: u64| (u128::from(micros) * 1000).to_string();
    json!({
        "traceId": span.trace_id,
        "spanId": span.span_id,
        "name": span.name,
        "kind": kind,
        "startTimeUnixNano": nanos(span.start_us),
        "endTimeUnixNano": nanos(span.end_us),
        "attributes": attributes,
        "status": { "code": if span.error.is_some() { 2 } else { 0 } },
    })
}

fn attribute(key: &str, value: &str) -> Value {
    json!({ "key": key, "value": { "stringValue": value } })
}
