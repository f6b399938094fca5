//! The layer with which `causal run --replay` sends a test's requests again, against each other.
//!
//! ```
//! use axum::{Router, routing::post};
//! use tower_causal::ReplayLayer;
//!
//! let app: Router = Router::new().route("/orders", post(async || "ordered")).layer(ReplayLayer::new());
//! ```
//!
//! Add it last, so that it is the outermost layer and a repeated request passes sessions and
//! authentication as the first one did. It can also go around a finished router in a test. It needs
//! no clock and no subscriber.
//!
//! Unless `causal run --replay` started the process, requests and responses pass through untouched.

mod buffer;
mod exchange;
mod link;
mod repeat;
#[doc(hidden)]
pub mod wire;

use axum::BoxError;
use axum::body::{Body, Bytes};
use http::{Request, Response};
use link::Runner;
use pin_project_lite::pin_project;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use tower_layer::Layer;
use tower_service::Service;

/// Lets `causal run --replay` send the service's requests again. See [the module](self).
#[derive(Clone)]
pub struct ReplayLayer {
    runner: Option<Arc<Runner>>,
}

impl ReplayLayer {
    /// A layer that does nothing unless `causal run --replay` started the process.
    pub fn new() -> Self {
        std::env::var(wire::VARIABLE).map_or(Self { runner: None }, |runner| Self::at(&runner))
    }

    /// `runner` is what [`wire::VARIABLE`] would hold.
    #[doc(hidden)]
    pub fn at(runner: &str) -> Self {
        Self { runner: Runner::parse(runner).map(Arc::new) }
    }
}

impl Default for ReplayLayer {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ReplayLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReplayLayer").field("is_active", &self.runner.is_some()).finish()
    }
}

impl<S> Layer<S> for ReplayLayer {
    type Service = Replay<S>;

    fn layer(&self, inner: S) -> Replay<S> {
        Replay { inner, layer: self.clone() }
    }
}

/// The service of a [`ReplayLayer`].
///
/// Its bodies are axum's, since a request that is sent again needs a new one. A body that is axum's
/// already is not wrapped.
#[derive(Clone, Debug)]
pub struct Replay<S> {
    inner: S,
    layer: ReplayLayer,
}

impl<S> Replay<S> {
    /// The inner service.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    /// The inner service, to change.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.inner
    }

    /// Takes the layer off.
    pub fn into_inner(self) -> S {
        self.inner
    }
}

/// On a request that an outer `ReplayLayer` has seen.
#[derive(Clone)]
struct Seen;

impl<S, RequestBody, ResponseBody> Service<Request<RequestBody>> for Replay<S>
where
    S: Service<Request<Body>, Response = Response<ResponseBody>> + Clone + Send + 'static,
    S::Future: Send,
    S::Error: Send,
    RequestBody: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    ResponseBody: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, S::Error>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<RequestBody>) -> Self::Future {
        let mut request = request.map(Body::new);
        let state = match &self.layer.runner {
            Some(runner) if request.extensions_mut().insert(Seen).is_none() => {
                // It is this one that `poll_ready` made ready, and not its clone.
                let clone = self.inner.clone();
                let ready = std::mem::replace(&mut self.inner, clone);
                State::Watched { future: Box::pin(exchange::serve(runner.clone(), ready, request)) }
            }
            _ => State::Plain { future: self.inner.call(request) },
        };
        ResponseFuture { state }
    }
}

pin_project! {
    /// The future of a [`Replay`].
    pub struct ResponseFuture<F, E> {
        #[pin]
        state: State<F, E>,
    }
}

pin_project! {
    #[project = StateProjection]
    enum State<F, E> {
        Plain { #[pin] future: F },
        Watched { future: Pin<Box<dyn Future<Output = Result<Response<Body>, E>> + Send>> },
    }
}

impl<F, E, B> Future for ResponseFuture<F, E>
where
    F: Future<Output = Result<Response<B>, E>>,
    B: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Output = Result<Response<Body>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        match self.project().state.project() {
            StateProjection::Plain { future } => future.poll(cx).map_ok(|it| it.map(Body::new)),
            StateProjection::Watched { future } => future.as_mut().poll(cx),
        }
    }
}

impl<F, E> fmt::Debug for ResponseFuture<F, E> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
