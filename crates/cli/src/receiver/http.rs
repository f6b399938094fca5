//! OTLP over HTTP.

use super::{Receiver, Refusal, body, decode};
use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::header::{CONTENT_ENCODING, CONTENT_TYPE, RETRY_AFTER};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use prost::Message;

const JSON: &str = "application/json";
const PROTOBUF: &str = "application/x-protobuf";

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
        Err(Refusal { status, reason: message }) if is_json => {
            (status, serde_json::json!({ "message": message }).to_string().into())
        }
        Err(Refusal { status, reason: message }) => (status, Status { message }.encode_to_vec()),
    };
    let later = (status == StatusCode::SERVICE_UNAVAILABLE).then_some([(RETRY_AFTER, "1")]);
    (status, [(CONTENT_TYPE, if is_json { JSON } else { PROTOBUF })], later, body).into_response()
}

async fn export(State(receiver): State<Receiver>, headers: HeaderMap, body: Body) -> Response {
    let kind = content_type(&headers);
    let is_json = kind == JSON;
    let take = move |receiver: &Receiver, body| {
        let body = body::unpack(headers.get(CONTENT_ENCODING), body)?;
        match &*kind {
            PROTOBUF => receiver.take(decode::protobuf(body)?),
            JSON => {
                decode::json_line(body)?.map(|line| receiver.take_line(line)).transpose()?;
                Ok(Vec::new())
            }
            _ => Err(Refusal::new(
                StatusCode::UNSUPPORTED_MEDIA_TYPE,
                format!("the content type must be {PROTOBUF} or {JSON}"),
            )),
        }
    };
    reply(is_json, receiver.export(body, 0, take).await)
}
