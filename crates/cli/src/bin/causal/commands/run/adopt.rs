//! Owners for the relay's statements, from a driver's spans. Automatic instrumentation records each
//! statement below its request, but puts no comment on it. Under `run` both are timed by one machine's
//! clock, so the relay's span lies within the driver's.

use super::recording::OF_STATEMENTS;
use serde_json::Value;
use std::io::{self, BufRead, BufReader};
use std::ops::Range;
use std::path::Path;
use tower_causal::attributes::db::TRANSACTION;

/// How many of a driver's spans that began before a statement are looked through.
const AT_ONCE: usize = 256;

/// A driver's span that has a parent.
struct Call {
    nanos: Range<u64>,
    verb: String,
    trace: Value,
    span: Value,
}

/// Moves each statement of the relay below the driver's span that encloses it, or else to where the one
/// before it in its transaction went. Returns whether it moved any.
pub fn by_driver_spans(file: &Path) -> io::Result<bool> {
    let lines = BufReader::new(std::fs::File::open(file)?).split(b'\n');
    let mut requests: Vec<Result<Value, Vec<u8>>> = Vec::new();
    for line in lines {
        let line = line?;
        requests.push(serde_json::from_slice(&line).map_err(|_| line));
    }
    let all = requests.iter_mut().flatten().flat_map(causal_replay::otlp_spans);
    let (mut relayed, others): (Vec<_>, Vec<_>) =
        all.partition(|span| attribute(span, OF_STATEMENTS).is_some());
    let mut calls = Vec::from_iter(others.iter().filter_map(|span| call(span)));
    calls.sort_by_key(|call| call.nanos.start);

    relayed.sort_by_cached_key(|span| (transaction(span), nanos(span).start));
    let mut has_moved = false;
    for statements in relayed.chunk_by_mut(|a, b| transaction(a) == transaction(b)) {
        let own = Vec::from_iter(statements.iter().map(|span| enclosing(&calls, span)));
        // Drivers record no BEGIN or COMMIT. A test's transaction may serve one request after another.
        let Some(mut parent) = own.iter().flatten().next().copied() else { continue };
        for (span, own) in statements.iter_mut().zip(own) {
            parent = own.unwrap_or(parent);
            span["traceId"] = parent.trace.clone();
            span["parentSpanId"] = parent.span.clone();
        }
        has_moved = true;
    }
    if !has_moved {
        return Ok(false);
    }
    let mut text = Vec::new();
    for request in requests {
        text.extend(
            request.map_or_else(|damaged| damaged, |request| request.to_string().into_bytes()),
        );
        text.push(b'\n');
    }
    std::fs::write(file, text).map(|()| true)
}

/// `None` if there is none, or two traces could claim the statement.
fn enclosing<'c>(calls: &'c [Call], statement: &Value) -> Option<&'c Call> {
    let (nanos, verb) = (nanos(statement), verb(statement)?);
    let began = &calls[..calls.partition_point(|call| call.nanos.start <= nanos.start + 1000)];
    let encloses = |call: &&Call| call.nanos.end >= nanos.end && call.verb == verb;
    let mut enclosing = began.iter().rev().take(AT_ONCE).filter(encloses);
    let first = enclosing.next()?;
    enclosing.all(|other| other.trace == first.trace).then_some(first)
}

fn call(span: &Value) -> Option<Call> {
    let system = attribute(span, "db.system.name").or_else(|| attribute(span, "db.system"))?;
    let has_parent = span["parentSpanId"].as_str().is_some_and(|id| !id.is_empty());
    if system["stringValue"] != "postgresql" || !has_parent {
        return None;
    }
    let (trace, id) = (span["traceId"].clone(), span["spanId"].clone());
    Some(Call { nanos: nanos(span), verb: verb(span)?, trace, span: id })
}

fn attribute<'s>(span: &'s Value, key: &str) -> Option<&'s Value> {
    span["attributes"].as_array()?.iter().find(|it| it["key"] == key).map(|it| &it["value"])
}

fn transaction(span: &Value) -> String {
    attribute(span, TRANSACTION).map(Value::to_string).unwrap_or_default()
}

fn verb(span: &Value) -> Option<String> {
    let text = attribute(span, "db.query.text").or_else(|| attribute(span, "db.statement"))?;
    Some(text["stringValue"].as_str()?.split_whitespace().next()?.to_uppercase())
}

fn nanos(span: &Value) -> Range<u64> {
    let read =
        |time: &Value| time.as_u64().or_else(|| time.as_str()?.parse().ok()).unwrap_or_default();
    read(&span["startTimeUnixNano"])..read(&span["endTimeUnixNano"])
}
