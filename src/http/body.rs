//! Spans that last as long as a response's body.
//!
//! By default a request's span ends at the response's headers, and the body keeps its type. With
//! `follow_body()` on either layer, a body that streams is part of the span:
//!
//! ```
//! use axum::{Router, routing::get};
//! use tower_causal::{Clock, ServerLayer};
//!
//! # async fn events() {}
//! let layer = ServerLayer::new(Clock::new("feed")).follow_body();
//! let app: Router = Router::new().route("/events", get(events)).layer(layer);
//! ```
//!
//! The span then ends with the body's last frame, its error or its drop. The server sends that
//! stamp in the trailers, where the protocol has them, and both sides read gRPC's status there.
//! A body that is complete with its headers ends there, as it does by default. To tell, one of
//! known length is polled once at its headers.
//!
//! A body that ends short of its length is an error, and so is one of gRPC that ends with no status.
//! One that is dropped gives its span `tower_causal.cancelled`.

use super::conventions::Outcome;
use super::grpc_web::Messages;
use super::stream::{Rest, Stream};
use bytes::Buf;
use http::header::CONTENT_LENGTH;
use http::response::Parts;
use http::{HeaderMap, Response};
use http_body::{Body, Frame, SizeHint};
use std::fmt;
use std::io::IoSlice;
use std::pin::Pin;
use std::task::{Context, Poll, Waker, ready};

/// The layers' default: a span ends at the response's headers.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct EndAtHeaders;

/// What `follow_body()` chooses: a span ends with the response's body, a [`ResponseBody`].
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct FollowBody;

pub(super) use sealed::BodyMode;

mod sealed {
    use super::{Parts, Response, Rest, Stream};

    pub trait BodyMode<B> {
        const FOLLOWS: bool;
        type Body;

        /// Also tells what is still to come. That may run the body's code.
        fn wrap(response: Response<B>) -> (Response<Self::Body>, Rest);

        /// `at_headers` returns what is to be ended with the body, if it leaves the span open.
        fn respond(
            response: Response<Self::Body>,
            at_headers: impl FnOnce(&mut Parts) -> Option<Stream>,
        ) -> Response<Self::Body>;
    }
}

impl<B> BodyMode<B> for EndAtHeaders {
    const FOLLOWS: bool = false;
    type Body = B;

    fn wrap(response: Response<B>) -> (Response<B>, Rest) {
        (response, Rest::Nothing)
    }

    fn respond(
        response: Response<B>,
        at_headers: impl FnOnce(&mut Parts) -> Option<Stream>,
    ) -> Response<B> {
        let (mut parts, body) = response.into_parts();
        at_headers(&mut parts);
        Response::from_parts(parts, body)
    }
}

impl<B: Body> BodyMode<B> for FollowBody {
    const FOLLOWS: bool = true;
    type Body = ResponseBody<B>;

    fn wrap(response: Response<B>) -> (Response<ResponseBody<B>>, Rest) {
        let (parts, inner) = response.into_parts();
        let promised =
            parts.headers.get(CONTENT_LENGTH).and_then(|it| it.to_str().ok()?.parse().ok());
        let mut body = ResponseBody::default();
        body.unsent = promised.or(inner.size_hint().exact());
        body.messages = Messages::of(&parts.headers).map(Box::new);
        body.inner = Some(Box::pin(inner));
        // gRPC's status is in the body, however short that is.
        let rest = match body.look_ahead() {
            Rest::Nothing if body.messages.is_some() && body.next.is_some() => Rest::KnownLength,
            Rest::UnknownLength if promised == Some(0) => Rest::Nothing,
            Rest::UnknownLength if promised.is_some() => Rest::KnownLength,
            rest => rest,
        };
        (Response::from_parts(parts, body), rest)
    }

    fn respond(
        response: Response<ResponseBody<B>>,
        at_headers: impl FnOnce(&mut Parts) -> Option<Stream>,
    ) -> Response<ResponseBody<B>> {
        let (mut parts, mut body) = response.into_parts();
        body.stream = at_headers(&mut parts).map(Box::new);
        Response::from_parts(parts, body)
    }
}

type Item<B> = Result<Frame<<B as Body>::Data>, <B as Body>::Error>;

/// The body of a response from a layer with `follow_body()`. It has the inner body's data.
pub struct ResponseBody<B: Body> {
    /// `None` once it has ended.
    inner: Option<Pin<Box<B>>>,
    /// A frame that comes first, and the body's size with it.
    next: Option<(Item<B>, SizeHint)>,
    stream: Option<Box<Stream>>,
    /// How much of a known length is still to pass.
    unsent: Option<u64>,
    messages: Option<Box<Messages>>,
    /// Gives the `error.type`.
    name_error: fn(&B::Error) -> &'static str,
}

impl<B: Body> ResponseBody<B> {
    #[cfg(any(feature = "reqwest", feature = "reqwest012"))]
    pub(super) fn name_errors_with(&mut self, name: fn(&B::Error) -> &'static str) {
        self.name_error = name;
    }

    fn note(&mut self, data: &B::Data) {
        self.unsent = self.unsent.map(|unsent| unsent.saturating_sub(data.remaining() as u64));
        let Some(messages) = &mut self.messages else { return };
        let mut chunks = [IoSlice::new(&[]); 64];
        let count = data.chunks_vectored(&mut chunks);
        chunks[..count].iter().for_each(|chunk| messages.read(chunk));
        if chunks.iter().map(|chunk| chunk.len()).sum::<usize>() < data.remaining() {
            self.messages = None;
        }
    }

    /// The outcome of a body that has no more to give.
    fn outcome_at_end(&self) -> Outcome {
        match self.unsent {
            Some(1..) => Outcome::Failed("incomplete_body"),
            _ => Outcome::Complete,
        }
    }

    /// A known length does not tell a body in memory from one that is yet to arrive, so such a
    /// body is asked for its first frame. That is no work ahead of its time, as for a stream.
    fn look_ahead(&mut self) -> Rest {
        let Some(inner) = self.inner.as_mut().filter(|inner| !inner.is_end_stream()) else {
            return Rest::Nothing;
        };
        let size = inner.size_hint();
        if size.exact().is_none() {
            return Rest::UnknownLength;
        }
        match inner.as_mut().poll_frame(&mut Context::from_waker(Waker::noop())) {
            Poll::Pending => Rest::KnownLength,
            Poll::Ready(None) => {
                self.inner = None;
                Rest::Nothing
            }
            Poll::Ready(Some(first)) => {
                let is_all = first.as_ref().is_ok_and(Frame::is_data) && inner.is_end_stream();
                self.next = Some((first, size));
                if is_all { Rest::Nothing } else { Rest::KnownLength }
            }
        }
    }

    /// Ends the span, and returns the trailers to pass on.
    fn end(&mut self, mut trailers: HeaderMap, outcome: Outcome) -> Option<Item<B>> {
        // First, so that the body's own spans end before the request's does.
        self.inner = None;
        self.end_span(&mut trailers, outcome);
        (!trailers.is_empty()).then(|| Ok(Frame::trailers(trailers)))
    }

    fn end_span(&mut self, trailers: &mut HeaderMap, outcome: Outcome) {
        if let Some(stream) = self.stream.take() {
            stream.end(self.messages.take().as_deref(), trailers, outcome);
        }
    }
}

impl<B: Body> Body for ResponseBody<B> {
    type Data = B::Data;
    type Error = B::Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Item<B>>> {
        let this = self.get_mut();
        let item = match (this.next.take(), &mut this.inner) {
            (Some((next, _)), _) => Some(next),
            (None, None) => None,
            (None, Some(inner)) => {
                let _entered = this.stream.as_ref().map(|stream| stream.enter());
                ready!(inner.as_mut().poll_frame(cx))
            }
        };
        if this.stream.is_none() {
            return Poll::Ready(item);
        }
        Poll::Ready(match item.map(|item| item.map(Frame::into_trailers)) {
            None => this.end(HeaderMap::new(), this.outcome_at_end()),
            Some(Ok(Ok(trailers))) => this.end(trailers, this.outcome_at_end()),
            Some(Ok(Err(data))) => {
                data.data_ref().inspect(|data| this.note(data));
                // Nobody need poll again after the last frame, nor in HTTP/1 after the last byte.
                let is_all = this.unsent == Some(0)
                    && this.stream.as_ref().is_some_and(|it| it.ends_at_length());
                if is_all && !this.is_end_stream() {
                    this.end_span(&mut HeaderMap::new(), Outcome::Complete);
                } else if this.is_end_stream() {
                    let trailers = this.end(HeaderMap::new(), this.outcome_at_end());
                    this.next = trailers.map(|trailers| (trailers, SizeHint::with_exact(0)));
                }
                Some(Ok(data))
            }
            Some(Err(error)) => {
                this.end(HeaderMap::new(), Outcome::Failed((this.name_error)(&error)));
                Some(Err(error))
            }
        })
    }

    fn is_end_stream(&self) -> bool {
        self.next.is_none() && self.inner.as_ref().is_none_or(|inner| inner.is_end_stream())
    }

    fn size_hint(&self) -> SizeHint {
        match (&self.next, &self.inner) {
            (Some((_, size)), _) => *size,
            (None, Some(inner)) => inner.size_hint(),
            (None, None) => SizeHint::with_exact(0),
        }
    }
}

impl<B: Body> Drop for ResponseBody<B> {
    fn drop(&mut self) {
        // A reader that has had every byte need not wait for the end.
        let outcome = if self.unsent == Some(0) { Outcome::Complete } else { Outcome::of_drop() };
        self.end(HeaderMap::new(), outcome);
    }
}

// Nothing is pinned but the boxed body.
impl<B: Body> Unpin for ResponseBody<B> {}

/// An empty body, for the outer layers that answer by themselves.
impl<B: Body> Default for ResponseBody<B> {
    fn default() -> Self {
        let name_error = |_: &B::Error| std::any::type_name::<B::Error>();
        Self { inner: None, next: None, stream: None, unsent: None, messages: None, name_error }
    }
}

impl<B: Body> fmt::Debug for ResponseBody<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseBody").finish_non_exhaustive()
    }
}
