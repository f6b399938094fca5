//! Adding a replay's results to the spans that were recorded beside it.

use crate::secrets::Censor;
use crate::traffic::now_us;
use causal_analysis::replay::{RaceSpan, Record};
use causal_clock::attributes::REPLAYED;
use serde_json::{Value, json};
use std::fmt;
use std::io::{self, BufRead, Write};
use std::ops::Range;

/// What a replay found, and what it takes to tell its spans from the tests' own.
#[doc(hidden)]
pub struct Results {
    pub(crate) record: Record,
    /// On options that named nothing.
    pub notes: Vec<String>,
    /// Why rows could not be put back.
    pub damage: Option<String>,
    pub(crate) censor: Censor,
    pub(crate) trace_prefix: u64,
    pub(crate) windows: Vec<Range<u64>>,
}

impl Results {
    /// How many requests came to a layer or the front.
    pub fn requests(&self) -> usize {
        self.record.coverage.requests
    }

    /// Whether any pair came up, whether or not it could be judged.
    pub fn has_pairs(&self) -> bool {
        self.record.coverage.pairs > 0 || !self.record.coverage.not_replayed.is_empty()
    }

    /// Spans that start during `work` are not the tests' own either.
    pub fn disown_spans_during<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (start, done) = (now_us(), work());
        self.windows.push(start..now_us());
        done
    }

    /// Copies OTLP JSON Lines. It marks the spans that replays caused, takes the requests' credentials
    /// out, and adds the races.
    pub fn write(&self, recorded: impl BufRead, out: &mut impl Write) -> io::Result<()> {
        for line in recorded.split(b'\n') {
            let line = line?;
            match serde_json::from_slice::<Value>(&line) {
                Ok(mut request) => {
                    otlp_spans(&mut request).for_each(|span| self.amend(span));
                    writeln!(out, "{request}")?;
                }
                // It was cut short, and `check` says so.
                Err(_) => writeln!(out, "{}", self.hide(&String::from_utf8_lossy(&line)))?,
            }
        }
        let span = RaceSpan {
            name: "replay".to_owned(),
            trace_id: format!("{:032x}", fastrand::u128(1..)),
            span_id: format!("{:016x}", fastrand::u64(1..)),
            start_us: now_us(),
            end_us: now_us(),
            ..RaceSpan::default()
        };
        self.record.to_otlp(&span).iter().try_for_each(|line| writeln!(out, "{line}"))
    }

    fn amend(&self, span: &mut Value) {
        self.hide_within(span, false);
        let start = &span["startTimeUnixNano"];
        let start = start.as_u64().or_else(|| start.as_str()?.parse().ok()).unwrap_or_default();
        let trace = span["traceId"].as_str().unwrap_or_default();
        let next = self.windows.partition_point(|window| window.end <= start / 1000);
        // A service may not continue the trace that it is given, and a test may stop its clock.
        if self.windows.get(next).is_some_and(|window| window.contains(&(start / 1000)))
            || trace.starts_with(&format!("{:016x}", self.trace_prefix))
        {
            let mark = json!({ "key": REPLAYED, "value": { "boolValue": true } });
            match span["attributes"].as_array_mut() {
                Some(attributes) => attributes.push(mark),
                None => span["attributes"] = json!([mark]),
            }
        }
    }

    fn hide_within(&self, value: &mut Value, is_text: bool) {
        match value {
            Value::String(text) if is_text => *text = self.hide(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.hide_within(item, false)),
            Value::Object(members) => {
                let key = members.get("key").and_then(Value::as_str).unwrap_or_default();
                if !NAMES.contains(&key) {
                    for (name, member) in members {
                        self.hide_within(member, ["stringValue", "message"].contains(&&**name));
                    }
                }
            }
            _ => {}
        }
    }

    /// Equal secrets stay equal, since the rules compare values.
    fn hide(&self, text: &str) -> String {
        self.censor.hide(text, |number| format!("<secret-{number}>"))
    }
}

/// Attributes that hold names, which a test's password such as `postgres` or `password` may be a part of.
const NAMES: [&str; 7] = [
    "db.system.name",
    "db.system",
    "db.namespace",
    "http.route",
    "causal.node",
    "causal.schema",
    "causal.stamps",
];

/// The spans of an export request in OTLP's JSON.
#[doc(hidden)]
pub fn otlp_spans(request: &mut Value) -> impl Iterator<Item = &mut Value> {
    fn items<'v>(
        value: &'v mut Value,
        member: &str,
    ) -> impl Iterator<Item = &'v mut Value> + use<'v> {
        value.get_mut(member).and_then(Value::as_array_mut).into_iter().flatten()
    }
    let scopes = items(request, "resourceSpans").flat_map(|it| items(it, "scopeSpans"));
    scopes.flat_map(|scope| items(scope, "spans")).filter(|span| span.is_object())
}

impl fmt::Debug for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Results").field("coverage", &self.record.coverage).finish_non_exhaustive()
    }
}
