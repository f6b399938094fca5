//! A test's own request under `--replay`. It goes first, and its response waits until the replays
//! are over and the rows are back.

use super::buffer::Buffer;
use super::link::Runner;
use super::repeat::Kept;
use super::wire::{FromLayer, MAX_BODY_BYTES, Obstacle};
use axum::BoxError;
use axum::body::{Body, Bytes};
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, Request, Response, StatusCode, response};
use http_body::Body as _;
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::oneshot;
use tower_service::Service;

/// A response of unknown length that takes longer than this is a stream.
const BODY_TIME: Duration = Duration::from_secs(1);

pub(super) async fn serve<S, B>(
    runner: Arc<Runner>,
    mut service: S,
    request: Request<Body>,
) -> Result<Response<Body>, S::Error>
where
    S: Service<Request<Body>, Response = Response<B>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: Send,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    let (head, body) = request.into_parts();
    let (body, request_obstacle) = read_request(&head.headers, body).await;
    let bytes = body.bytes();
    let announced = runner.announce(&runner.describe(&head, &bytes)).await;
    let kept = Kept { service: service.clone(), head: head.clone(), body: bytes };

    let response = service.call(Request::from_parts(head, Body::new(body))).await?.map(Body::new);
    let mut channel = match announced {
        Ok(channel) => channel,
        Err(error) => {
            tracing::warn!(
                "a request is not replayed, since `causal run` cannot be reached: {error}"
            );
            return Ok(response);
        }
    };
    let (head, body) = response.into_parts();
    let (body, response_obstacle) = read_response(&head, body).await;
    let obstacle = response_obstacle.or(request_obstacle);
    if channel.send(&FromLayer::Answered { status: head.status.as_u16(), obstacle }).await.is_ok() {
        let (resume, resumed) = oneshot::channel();
        tokio::spawn(kept.serve(channel, resume));
        let _ = resumed.await;
    }
    Ok(Response::from_parts(head, Body::new(body)))
}

fn length(headers: &HeaderMap, body: &Body) -> Option<u64> {
    body.size_hint().exact().or_else(|| headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok())
}

/// A body of unknown length may wait for the response, so it is left to the service.
async fn read_request(headers: &HeaderMap, body: Body) -> (Buffer, Option<Obstacle>) {
    match length(headers, &body) {
        None => (Buffer::new(body), Some(Obstacle::RequestStreams)),
        Some(len) if len > MAX_BODY_BYTES as u64 => {
            (Buffer::new(body), Some(Obstacle::RequestTooLarge))
        }
        Some(_) => {
            let mut body = Buffer::new(body);
            body.fill().await;
            let obstacle = (!body.is_whole()).then_some(Obstacle::RequestStreams);
            (body, obstacle)
        }
    }
}

/// The service may still be writing to the database until its body has ended.
async fn read_response(head: &response::Parts, body: Body) -> (Buffer, Option<Obstacle>) {
    let mut body = Buffer::new(body);
    let kind = head.headers.get(CONTENT_TYPE).map(|kind| kind.as_bytes());
    if head.status == StatusCode::SWITCHING_PROTOCOLS {
        return (body, Some(Obstacle::Upgrade));
    } else if kind.is_some_and(|kind| kind.starts_with(b"text/event-stream")) {
        return (body, Some(Obstacle::ResponseStreams));
    }
    let _ = tokio::time::timeout(BODY_TIME, body.fill()).await;
    let obstacle = if body.is_too_large() {
        Some(Obstacle::ResponseTooLarge)
    } else {
        (!body.is_whole()).then_some(Obstacle::ResponseStreams)
    };
    (body, obstacle)
}
