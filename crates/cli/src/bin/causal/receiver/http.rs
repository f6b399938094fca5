//! OTLP over HTTP.

use super::{Behind, MAX_REQUEST_BYTES, Receiver};
use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE, RETRY_AFTER};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use causal_analysis::Reader;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use prost::Message;
use serde::de::IgnoredAny;
use std::collections::HashMap;
use std::io::Read;
use std::time::Duration;

const JSON: &str = "application/json";
const PROTOBUF: &str = "application/x-protobuf";
/// A sender that stalls must not keep its turn.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

type Refusal = (StatusCode, String);

/// `google.rpc.Status`, which is the body of every refusal.
#[derive(Message)]
struct Status {
    #[prost(string, tag = "2")]
    message: String,
}

pub(super) fn routes(receiver: Receiver) -> Router {
    Router::new().route("/v1/traces", post(export)).with_state(receiver)
}

pub(super) fn other_signals() -> Router {
    let accept =
        async |headers: HeaderMap, _: Bytes| reply(content_type(&headers) == JSON, Ok(Vec::new()));
    Router::new().route("/v1/metrics", post(accept)).route("/v1/logs", post(accept))
}

fn content_type(headers: &HeaderMap) -> String {
    let text = headers.get(CONTENT_TYPE).and_then(|it| it.to_str().ok()).unwrap_or_default();
    text.split(';').next().unwrap_or_default().trim().to_ascii_lowercase()
}

/// A reply is in the request's encoding. An empty one means that all was taken.
fn reply(is_json: bool, outcome: Result<Vec<u8>, Refusal>) -> Response {
    let (status, body) = match outcome {
        Ok(body) if is_json && body.is_empty() => (StatusCode::OK, b"{}".to_vec()),
        Ok(body) => (StatusCode::OK, body),
        Err((status, message)) if is_json => {
            (status, serde_json::json!({ "message": message }).to_string().into())
        }
        Err((status, message)) => (status, Status { message }.encode_to_vec()),
    };
    let later = (status == StatusCode::SERVICE_UNAVAILABLE).then_some([(RETRY_AFTER, "1")]);
    (status, [(CONTENT_TYPE, if is_json { JSON } else { PROTOBUF })], later, body).into_response()
}

async fn export(State(receiver): State<Receiver>, headers: HeaderMap, body: Body) -> Response {
    let (_turn, kind) = (receiver.turns.acquire().await, content_type(&headers));
    let behind = |Behind| (StatusCode::SERVICE_UNAVAILABLE, "the receiver is behind".to_owned());
    let outcome = read(&headers, body).await.and_then(|body| match &*kind {
        PROTOBUF => {
            let request = ExportTraceServiceRequest::decode(&*body).map_err(bad)?;
            Ok(receiver.take(request).map_err(behind)?.encode_to_vec())
        }
        JSON => {
            let line = json_line(body)?;
            line.map_or(Ok(()), |line| receiver.take_line(line))
                .map_err(behind)
                .map(|()| Vec::new())
        }
        _ => Err((
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            format!("the content type must be {PROTOBUF} or {JSON}"),
        )),
    });
    reply(kind == JSON, outcome)
}

fn bad(why: impl ToString) -> Refusal {
    (StatusCode::BAD_REQUEST, why.to_string())
}

async fn read(headers: &HeaderMap, body: Body) -> Result<Vec<u8>, Refusal> {
    let too_large =
        || (StatusCode::PAYLOAD_TOO_LARGE, format!("the limit is {} MiB", MAX_REQUEST_BYTES >> 20));
    let body =
        tokio::time::timeout(BODY_TIMEOUT, Limited::new(body, MAX_REQUEST_BYTES).collect()).await;
    let body =
        body.map_err(|_| (StatusCode::REQUEST_TIMEOUT, "the body did not arrive".to_owned()))?;
    let body = body
        .map_err(|it| if it.is::<LengthLimitError>() { too_large() } else { bad(it) })?
        .to_bytes();
    match headers.get(CONTENT_ENCODING).map(|it| it.as_bytes().to_ascii_lowercase()).as_deref() {
        None | Some(b"identity" | b"none" | b"") => Ok(body.into()),
        Some(b"gzip") => {
            let mut plain = Vec::new();
            let mut decoder =
                flate2::read::MultiGzDecoder::new(&*body).take(MAX_REQUEST_BYTES as u64 + 1);
            if decoder.read_to_end(&mut plain).map_err(bad)? > MAX_REQUEST_BYTES {
                Err(too_large())
            } else {
                Ok(plain)
            }
        }
        Some(_) => {
            Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "the only compression is gzip".to_owned()))
        }
    }
}

/// The request on one line, if it has any resources.
fn json_line(mut body: Vec<u8>) -> Result<Option<Vec<u8>>, Refusal> {
    let members: HashMap<String, Option<IgnoredAny>> =
        serde_json::from_slice(&body).map_err(bad)?;
    if members.get("resourceSpans").is_none_or(Option::is_none) {
        return Ok(None);
    }
    body.iter_mut().filter(|byte| matches!(byte, b'\n' | b'\r')).for_each(|byte| *byte = b' ');
    Reader::new().read("the request", &*body).map_err(bad)?;
    Ok(Some(body))
}
