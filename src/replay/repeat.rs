//! Sending a request again when `causal run` asks.

use super::buffer::Buffer;
use super::link::{pairs, text};
use super::wire::{Channel, FromLayer, Reply, ToLayer};
use axum::BoxError;
use axum::body::{Body, Bytes};
use http::header::ACCEPT_ENCODING;
use http::{Request, Response, request};
use std::collections::HashMap;
use std::future::{pending, poll_fn};
use std::io;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tower_service::Service;

/// Under `Router::layer` each route has its own inner service, and its path's parameters are among
/// the request's extensions. So both are kept.
pub(super) struct Kept<S> {
    pub service: S,
    pub head: request::Parts,
    pub body: Bytes,
}

impl<S, B> Kept<S>
where
    S: Service<Request<Body>, Response = Response<B>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: Send,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    /// Ends when `causal run` has no more use for the request, or its caller stops waiting.
    pub async fn serve(self, mut channel: Channel, resume: oneshot::Sender<()>) -> io::Result<()> {
        let mut resume = Some(resume);
        // Each repeat is a task, so that a panic ends no more than that.
        let mut repeats = JoinSet::new();
        let mut ids = HashMap::new();
        loop {
            tokio::select! {
                message = channel.receive() => match message? {
                    ToLayer::Start => {}
                    ToLayer::Resume => resume = None,
                    ToLayer::Repeat { id, traceparent } => {
                        let repeat = send(self.service.clone(), self.request(&traceparent));
                        ids.insert(repeats.spawn(repeat).id(), id);
                    }
                    ToLayer::Abort => {
                        ids.clear();
                        repeats.abort_all();
                    }
                },
                Some(ended) = repeats.join_next_with_id() => {
                    let (task, reply) = ended.unwrap_or_else(|error| (error.id(), Reply::Panic));
                    if let Some(id) = ids.remove(&task) {
                        channel.send(&FromLayer::Repeated { id, reply }).await?;
                    }
                }
                () = caller_left(&mut resume) => return Ok(()),
            }
        }
    }

    fn request(&self, traceparent: &str) -> Request<Body> {
        let mut request = Request::from_parts(self.head.clone(), Body::from(self.body.clone()));
        // Responses are compared, and spans that a repeat causes must not join the test's trace.
        request.headers_mut().remove(ACCEPT_ENCODING);
        if let Ok(traceparent) = traceparent.parse() {
            request.headers_mut().insert("traceparent", traceparent);
        }
        request
    }
}

async fn caller_left(resume: &mut Option<oneshot::Sender<()>>) {
    match resume {
        Some(resume) => resume.closed().await,
        None => pending().await,
    }
}

async fn send<S, B>(mut service: S, request: Request<Body>) -> Reply
where
    S: Service<Request<Body>, Response = Response<B>>,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    if poll_fn(|cx| service.poll_ready(cx)).await.is_err() {
        return Reply::Error;
    }
    let Ok(response) = service.call(request).await else { return Reply::Error };
    let (head, body) = response.into_parts();
    let mut body = Buffer::new(Body::new(body));
    body.fill().await;
    let (status, headers) = (head.status.as_u16(), pairs(&head.headers));
    Reply::Response { status, headers, body: text(&body.bytes()) }
}
