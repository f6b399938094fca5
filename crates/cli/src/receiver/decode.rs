//! Decoding a request, within a limit on memory. Two bytes can stand for a span that takes hundreds,
//! so what a request would take is estimated first.

use super::Refusal;
use axum::http::StatusCode;
use causal_analysis::Reader;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{AnyValue, EntityRef, KeyValue};
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, span};
use prost::Message;
use prost::encoding::{WireType, decode_key, decode_varint};
use serde::Deserialize;
use serde::de::IgnoredAny;

/// For the spans, attributes and other parts of a request, besides their texts.
const MAX_PART_BYTES: usize = 96 << 20;
/// About what a member or an item of JSON takes once it is read.
const JSON_PART_BYTES: usize = 32;
/// As in prost.
const MAX_DEPTH: usize = 100;

fn check_size(bytes: usize) -> Result<(), Refusal> {
    if bytes > MAX_PART_BYTES {
        let reason = "the request has too many spans and attributes; send smaller batches";
        return Err(Refusal::new(StatusCode::PAYLOAD_TOO_LARGE, reason));
    }
    Ok(())
}

pub(super) fn protobuf(body: Vec<u8>) -> Result<ExportTraceServiceRequest, Refusal> {
    let bytes = part_bytes(Part::Request, &body, 0);
    check_size(bytes.ok_or_else(|| Refusal::bad("cannot decode the request as protobuf"))?)?;
    ExportTraceServiceRequest::decode(&*body).map_err(Refusal::bad)
}

/// OTLP's messages, as far as they differ in what they hold.
#[derive(Clone, Copy)]
enum Part {
    Request,
    ResourceSpans,
    Resource,
    Entity,
    ScopeSpans,
    /// A scope or an event, which have their attributes in one field.
    ScopeOrEvent,
    Span,
    Link,
    KeyValue,
    Value,
    Array,
    Map,
    Text,
}

impl Part {
    /// What the field with this number holds, and the size of its place in a list.
    fn field(self, number: u32) -> (Self, usize) {
        match (self, number) {
            (Self::Request, 1) => (Self::ResourceSpans, size_of::<ResourceSpans>()),
            (Self::ResourceSpans, 1) => (Self::Resource, 0),
            (Self::ResourceSpans, 2) => (Self::ScopeSpans, size_of::<ScopeSpans>()),
            (Self::Resource, 3) => (Self::Entity, size_of::<EntityRef>()),
            (Self::Entity, _) => (Self::Text, size_of::<String>()),
            (Self::ScopeSpans, 1) => (Self::ScopeOrEvent, 0),
            (Self::ScopeSpans, 2) => (Self::Span, size_of::<Span>()),
            (Self::Span, 11) => (Self::ScopeOrEvent, size_of::<span::Event>()),
            (Self::Span, 13) => (Self::Link, size_of::<span::Link>()),
            (Self::Resource | Self::Map, 1)
            | (Self::ScopeOrEvent, 3)
            | (Self::Link, 4)
            | (Self::Span, 9) => (Self::KeyValue, size_of::<KeyValue>()),
            (Self::KeyValue, 2) => (Self::Value, 0),
            (Self::Value, 5) => (Self::Array, 0),
            (Self::Value, 6) => (Self::Map, 0),
            (Self::Array, 1) => (Self::Value, size_of::<AnyValue>()),
            _ => (Self::Text, 0),
        }
    }
}

/// What the lists in a message would take. `None` if it is malformed.
fn part_bytes(part: Part, mut message: &[u8], depth: usize) -> Option<usize> {
    if matches!(part, Part::Text) {
        return Some(0);
    }
    let (mut bytes, mut previous) = (0, 0);
    while !message.is_empty() && bytes <= MAX_PART_BYTES {
        let (number, wire_type) = decode_key(&mut message).ok()?;
        let len = match wire_type {
            WireType::Varint => decode_varint(&mut message).map(|_| 0).ok()?,
            WireType::ThirtyTwoBit => 4,
            WireType::SixtyFourBit => 8,
            WireType::LengthDelimited if depth < MAX_DEPTH => decode_varint(&mut message).ok()?,
            _ => return None,
        };
        let contents = message.split_off(..usize::try_from(len).ok()?)?;
        if wire_type == WireType::LengthDelimited {
            let (inner, size) = part.field(number);
            // A list starts with room for four.
            let places = if std::mem::replace(&mut previous, number) == number { 1 } else { 4 };
            bytes += places * size + part_bytes(inner, contents, depth + 1)?;
        }
    }
    Some(bytes)
}

/// The request on one line, if it has any resources.
pub(super) fn json_line(mut body: Vec<u8>) -> Result<Option<Vec<u8>>, Refusal> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Request {
        resource_spans: Option<IgnoredAny>,
    }

    check_size(json_parts(&body) * JSON_PART_BYTES)?;
    let request: Request = serde_json::from_slice(&body).map_err(Refusal::bad)?;
    if request.resource_spans.is_none() {
        return Ok(None);
    }
    body.iter_mut().filter(|byte| matches!(byte, b'\n' | b'\r')).for_each(|byte| *byte = b' ');
    Reader::new().read("the request", &*body).map_err(Refusal::bad)?;
    Ok(Some(body))
}

/// Its brackets that open and its commas, outside strings.
fn json_parts(json: &[u8]) -> usize {
    let (mut parts, mut is_in_string, mut bytes) = (0, false, json.iter());
    while let Some(byte) = bytes.next() {
        match byte {
            b'\\' => drop(bytes.next()),
            b'"' => is_in_string = !is_in_string,
            b'{' | b'[' | b',' if !is_in_string => parts += 1,
            _ => {}
        }
    }
    parts
}
