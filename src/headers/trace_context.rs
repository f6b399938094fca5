//! Trace context and baggage in HTTP headers, as the layers carry them.
//!
//! The layers call these two functions, and so can a proxy that has no layer on one side. Both go
//! through OpenTelemetry's global propagator, and leave the clock alone. Unlike the SDK by itself,
//! they keep `tracestate` and `baggage` that come on several lines, a `=` in a baggage value, and
//! the flag that says that a trace id is random.
//!
//! ```
//! use opentelemetry_sdk::propagation::TraceContextPropagator;
//! use tower_causal::trace_context;
//!
//! opentelemetry::global::set_text_map_propagator(TraceContextPropagator::new());
//! let request = http::Request::get("/")
//!     .header("traceparent", "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01")
//!     .header("tracestate", "a=1")
//!     .header("tracestate", "b=2")
//!     .body(())?;
//!
//! let mut onward = http::HeaderMap::new();
//! trace_context::inject(&trace_context::extract(request.headers()), &mut onward);
//! assert_eq!(onward["tracestate"], "a=1,b=2");
//! # Ok::<(), http::Error>(())
//! ```

use super::baggage::{self, BAGGAGE};
use super::members;
use causal_clock::HEADER_NAME;
use http::{HeaderMap, HeaderName, HeaderValue};
use opentelemetry::baggage::BaggageExt;
use opentelemetry::propagation::{Extractor, Injector};
use opentelemetry::trace::TraceContextExt;
use opentelemetry::{Context, TraceId, global};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use std::cell::OnceCell;

static TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
static TRACESTATE: HeaderName = HeaderName::from_static("tracestate");

/// What W3C does not allow in a baggage value, and the escape itself.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b',').add(b';').add(b'\\').add(b'%');

/// In the context of a trace whose `traceparent` says that its id is random. Level 2 of W3C Trace
/// Context has that flag passed on, and the SDK clears it along with the unknown ones.
struct RandomTraceId(TraceId);

const RANDOM_FLAG: u8 = 0x02;

/// In a context that is being injected, this tells our `Propagator` to send no stamp.
pub(crate) struct WithoutStamp;

/// The current context, with the parent span and the baggage that a request brought.
pub fn extract(headers: &HeaderMap) -> Context {
    let incoming = Incoming {
        headers,
        traceparent: headers.get(&TRACEPARENT).and_then(super::text_of),
        tracestate: OnceCell::new(),
        baggage: OnceCell::new(),
    };
    let cx = global::get_text_map_propagator(|propagator| propagator.extract(&incoming));
    match incoming.traceparent.and_then(random_trace_id) {
        Some(id) => cx.with_value(RandomTraceId(id)),
        None => cx,
    }
}

/// Makes the span of `cx` a request's parent. Baggage that the request has already wins over the
/// context's.
pub fn inject(cx: &Context, headers: &mut HeaderMap) {
    global::get_text_map_propagator(|propagator| {
        let has_clock = propagator.fields().any(|field| field == HEADER_NAME);
        let cx = if has_clock { &cx.with_value(WithoutStamp) } else { cx };
        propagator.inject_context(cx, &mut Outgoing { headers, cx });
    });
}

fn random_trace_id(traceparent: &str) -> Option<TraceId> {
    let flags = u8::from_str_radix(traceparent.get(53..55)?, 16).ok()?;
    TraceId::from_hex(traceparent.get(3..35).filter(|_| flags & RANDOM_FLAG != 0)?).ok()
}

fn one_line(
    headers: &HeaderMap,
    name: &HeaderName,
    spell: fn(&str) -> Option<String>,
) -> Option<String> {
    let members = members(headers, name).filter_map(|m| spell(std::str::from_utf8(m).ok()?));
    members.reduce(|line, member| line + "," + &member)
}

/// The SDK cuts a baggage value at `=`.
fn escape_equals(member: &str) -> Option<String> {
    let (pair, properties) = member.split_at(member.find(';').unwrap_or(member.len()));
    let (key, value) = pair.split_once('=')?;
    Some(format!("{key}={}{properties}", value.replace('=', "%3D")))
}

/// The lists are joined only if a propagator asks for them.
struct Incoming<'a> {
    headers: &'a HeaderMap,
    traceparent: Option<&'a str>,
    tracestate: OnceCell<Option<String>>,
    baggage: OnceCell<Option<String>>,
}

impl Extractor for Incoming<'_> {
    fn get(&self, key: &str) -> Option<&str> {
        match key {
            HEADER_NAME => None,
            "baggage" => self
                .baggage
                .get_or_init(|| one_line(self.headers, &BAGGAGE, escape_equals))
                .as_deref(),
            "tracestate" => {
                let join = || one_line(self.headers, &TRACESTATE, |member| Some(member.to_owned()));
                self.tracestate.get_or_init(join).as_deref()
            }
            "traceparent" => self.traceparent,
            _ => self.headers.get(key)?.to_str().ok(),
        }
    }

    fn get_all(&self, key: &str) -> Option<Vec<&str>> {
        if matches!(key, HEADER_NAME | "baggage" | "tracestate") {
            return self.get(key).map(|value| vec![value]);
        }
        let values = self.headers.get_all(key).iter().filter_map(|value| value.to_str().ok());
        Some(values.collect()).filter(|values: &Vec<_>| !values.is_empty())
    }

    fn keys(&self) -> Vec<&str> {
        self.headers.keys().map(HeaderName::as_str).collect()
    }
}

struct Outgoing<'a> {
    headers: &'a mut HeaderMap,
    cx: &'a Context,
}

impl Outgoing<'_> {
    /// The SDK would write `%` unescaped, and replace the members that the request has.
    fn add_baggage(&mut self) {
        let members = self.cx.baggage().iter().map(|(key, (value, properties))| {
            let (key, value) = (key.as_str(), utf8_percent_encode(value.as_str(), ESCAPED));
            match properties.as_str().trim() {
                "" => format!("{key}={value}"),
                properties => format!("{key}={value};{properties}"),
            }
        });
        baggage::add_missing(self.headers, members);
    }
}

impl Injector for Outgoing<'_> {
    fn set(&mut self, key: &str, mut value: String) {
        let span = self.cx.span();
        let span = span.span_context();
        match key {
            "baggage" => return self.add_baggage(),
            // One that the request has belongs to another parent.
            "tracestate" if value.is_empty() => return drop(self.headers.remove(&TRACESTATE)),
            "traceparent"
                if self.cx.get().is_some_and(|RandomTraceId(id)| *id == span.trace_id()) =>
            {
                let flags = RANDOM_FLAG | u8::from(span.is_sampled());
                value = format!("00-{}-{}-{flags:02x}", span.trace_id(), span.span_id());
            }
            _ => {}
        }
        if let (Ok(name), Ok(value)) = (HeaderName::try_from(key), HeaderValue::try_from(value)) {
            // `insert` panics on a full map.
            let _ = self.headers.try_insert(name, value);
        }
    }
}
