//! OTLP over gRPC. A call is one message each way, so it takes the path that HTTP's requests do.

use super::{Receiver, Refusal, body, decode};
use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use http_body_util::BodyExt;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

const PACKAGE: &str = "/opentelemetry.proto.collector";
const GRPC: [(HeaderName, &str); 2] = [
    (CONTENT_TYPE, "application/grpc"),
    (HeaderName::from_static("grpc-accept-encoding"), "gzip,identity"),
];
const STATUS: HeaderName = HeaderName::from_static("grpc-status");
/// Whether the message is compressed, and its length.
const PREFIX_BYTES: usize = 5;

pub(super) fn routes(receiver: Receiver) -> Router {
    let path = format!("{PACKAGE}.trace.v1.TraceService/Export");
    Router::new().route(&path, post(export)).with_state(receiver)
}

/// Each gets a reply that is an empty message.
pub(super) fn other_signals() -> Router {
    let accept = async |_: Bytes| reply(Ok(Vec::new()));
    let paths = ["metrics.v1.MetricsService", "logs.v1.LogsService"]
        .map(|it| format!("{PACKAGE}.{it}/Export"));
    paths.iter().fold(Router::new(), |routes, path| routes.route(path, post(accept)))
}

async fn export(State(receiver): State<Receiver>, headers: HeaderMap, body: Body) -> Response {
    let take = move |receiver: &Receiver, mut body: Vec<u8>| {
        let (is_compressed, len) = match body[..] {
            [flag @ (0 | 1), a, b, c, d, ..] => (flag == 1, u32::from_be_bytes([a, b, c, d])),
            _ => return Err(Refusal::bad("the call has no message")),
        };
        body.drain(..PREFIX_BYTES);
        if body.len() != len as usize {
            return Err(Refusal::bad("the call is not one whole message"));
        }
        let message = body::unpack(headers.get("grpc-encoding").filter(|_| is_compressed), body)?;
        receiver.take(decode::protobuf(message)?)
    };
    reply(receiver.export(body, PREFIX_BYTES, take).await)
}

fn reply(outcome: Result<Vec<u8>, Refusal>) -> Response {
    match outcome {
        Ok(message) => {
            let framed = [&[0][..], &(message.len() as u32).to_be_bytes(), &message].concat();
            let trailers = HeaderMap::from_iter([(STATUS, 0.into())]);
            let body = Body::from(framed).with_trailers(async { Some(Ok(trailers)) });
            (GRPC, Body::new(body)).into_response()
        }
        Err(Refusal { status, reason }) => {
            let code = match status {
                StatusCode::REQUEST_TIMEOUT => "4",
                StatusCode::PAYLOAD_TOO_LARGE => "8",
                StatusCode::UNSUPPORTED_MEDIA_TYPE => "12",
                StatusCode::SERVICE_UNAVAILABLE => "14",
                _ => "3",
            };
            let reason = utf8_percent_encode(&reason, NON_ALPHANUMERIC).to_string();
            (GRPC, [(STATUS, code)], [("grpc-message", reason)]).into_response()
        }
    }
}
