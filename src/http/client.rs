//! Middleware that stamps a request and merges the reply's stamp.
//!
//! [`ClientLayer`] is a tower layer over `http::Request`, for hyper and tonic, and
//! with the `reqwest` or `reqwest012` feature it is reqwest-middleware too.
//!
//! ```
//! use hyper_util::{client::legacy::Client, rt::TokioExecutor};
//! use tower_causal::{ClientLayer, Clock};
//!
//! let layer = ClientLayer::new(Clock::new("gateway")).trust_hosts(|host| host.ends_with(".internal"));
//! let client = tower::ServiceBuilder::new()
//!     .layer(layer)
//!     .service(Client::builder(TokioExecutor::new()).build_http::<String>());
//! ```
//!
//! Put it inside retries and buffers, next to the connection, so that each attempt is
//! a send of its own and is stamped when it leaves.
//!
//! `reqwest::blocking` has no middleware at all, so send and receive the stamp yourself. The call gets no span, and
//! since no span exports its receipt, this needs full vectors and not `direct_dependency`.
//!
//! ```
//! use reqwest::blocking::{RequestBuilder, Response};
//! use tower_causal::{Clock, HEADER_NAME};
//!
//! fn send(request: RequestBuilder, clock: &Clock) -> reqwest::Result<Response> {
//!     let response = request.header(HEADER_NAME, clock.tick().to_string()).send()?;
//!     if let Some(header) = response.headers().get(HEADER_NAME) {
//!         // A stamp that is refused is counted in `clock.stats()`.
//!         let _ = clock.parse(header.as_bytes()).and_then(|stamp| clock.receive(&stamp));
//!     }
//!     Ok(response)
//! }
//! ```

use super::body::{BodyMode, EndAtHeaders, FollowBody};
use super::call::{Call, Settings};
use super::conventions::Outcome;
use super::head::Head;
use super::manual::RequestSpan;
use super::mode::Driver;
use super::routing;
use crate::span::Side;
use causal_clock::Clock;
use http::request::Parts;
use http::{Request, Response};
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tower_layer::Layer;
use tower_service::Service;

/// Carries the clock on a client's requests and their replies. See the [module](self).
///
/// It opens an INFO span for each request, with target `tower_causal::http`, and sends
/// trace context through the global propagator. The response's extensions get the
/// [`Stamp`](crate::Stamp) of its receipt, and the call's [`Interval`](crate::Interval).
#[derive(Clone)]
#[must_use]
pub struct ClientLayer<M = EndAtHeaders>(pub(super) Arc<Settings>, PhantomData<M>);

impl ClientLayer {
    /// A layer that sends stamps to every host, and takes them from every host.
    pub fn new(clock: Clock) -> Self {
        Self(Arc::new(Settings::new(clock)), PhantomData)
    }

    /// Ends a call's span with the response's body, and not at its headers. Use it for
    /// server-sent events, downloads and gRPC. It changes the [body's type](crate::body), except
    /// under reqwest, and asks HTTP/1.1 servers for trailers.
    pub fn follow_body(self) -> ClientLayer<FollowBody> {
        ClientLayer(self.0, PhantomData)
    }
}

impl<M> ClientLayer<M> {
    /// Sends stamps to, and takes them from, only the hosts for which `test` is true.
    /// By default all are trusted.
    ///
    /// `test` gets the host in lower case, with no port or brackets. A request that names no
    /// host is tested as `""`: tonic's do not, unless the client has `with_origin`.
    ///
    /// reqwest follows redirects below its middleware, and takes the header along. To
    /// keep it from other hosts, give reqwest a redirect policy with the same test.
    pub fn trust_hosts(mut self, test: impl Fn(&str) -> bool + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).hosts = Some(Arc::new(test));
        self
    }

    /// Also sends the stamp as a member of W3C `baggage`, which services with a stock
    /// OpenTelemetry SDK pass on. Off by default, since it sends the stamp twice.
    ///
    /// The member is left out when it would take the header past 8,192 bytes or 64 members.
    pub fn baggage(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).baggage = on;
        self
    }

    /// Stamps the span that an outer layer opened for the request, and opens none.
    /// Off by default.
    ///
    /// The current span is taken only if it has `otel.kind = "client"`, as reqwest-tracing's
    /// has, or is the default span of tower-http's `TraceLayer`. If it is any other, no
    /// `SpanLayer` sees it, or it has served another request, this layer opens its own after all.
    pub fn stamp_current_span(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).spans.adopt_current = on;
        self
    }

    /// Stamps a request outside a tower stack, and opens its span. See [`manual`](crate::manual).
    pub fn open(&self, request: &mut Parts) -> RequestSpan {
        RequestSpan::calling(self.send(request, Driver::Manual))
    }

    fn send(&self, request: &mut Parts, driver: Driver) -> Option<Call> {
        let Parts { method, uri, version, headers, extensions, .. } = request;
        let head = Head::new(Side::Client, method, uri, *version, headers);
        let call = self.0.open(&head, driver)?;
        self.0.write_headers(&call, headers);
        routing::mark_forwarded(extensions);
        Some(call)
    }
}

impl<M> fmt::Debug for ClientLayer<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientLayer").field("clock", &self.0.node.clock).finish_non_exhaustive()
    }
}

impl<S, M: Clone> Layer<S> for ClientLayer<M> {
    type Service = Client<S, M>;

    fn layer(&self, inner: S) -> Client<S, M> {
        Client { inner, layer: self.clone() }
    }
}

/// The service that [`ClientLayer`] makes.
#[derive(Clone, Debug)]
pub struct Client<S, M = EndAtHeaders> {
    inner: S,
    layer: ClientLayer<M>,
}

impl<S, M> Client<S, M> {
    /// A reference to the inner service.
    pub fn get_ref(&self) -> &S {
        &self.inner
    }

    /// A mutable reference to the inner service.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.inner
    }

    /// Takes the inner service out.
    pub fn into_inner(self) -> S {
        self.inner
    }
}

impl<S, M, B, R> Service<Request<B>> for Client<S, M>
where
    S: Service<Request<B>, Response = Response<R>>,
    M: BodyMode<R>,
{
    type Response = Response<M::Body>;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future, M>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (mut parts, body) = request.into_parts();
        let call = self.layer.send(&mut parts, Driver::Layer { follows_body: M::FOLLOWS });
        let entered = call.as_ref().map(|call| call.exchange.enter());
        let inner = self.inner.call(Request::from_parts(parts, body));
        drop(entered);
        ResponseFuture { inner, call, mode: PhantomData }
    }
}

pin_project_lite::pin_project! {
    /// The future of a [`Client`].
    pub struct ResponseFuture<F, M = EndAtHeaders> {
        #[pin]
        inner: F,
        call: Option<Call>,
        mode: PhantomData<M>,
    }
}

impl<F, M, B, E> Future for ResponseFuture<F, M>
where
    F: Future<Output = Result<Response<B>, E>>,
    M: BodyMode<B>,
{
    type Output = Result<Response<M::Body>, E>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.project();
        let entered = this.call.as_ref().map(|call| call.exchange.enter());
        let result = ready!(this.inner.poll(cx));
        drop(entered);
        let call = this.call.take();
        Poll::Ready(match result {
            Ok(response) => {
                let (response, rest) = M::wrap(response);
                Ok(M::respond(response, |parts| call?.receive(parts, rest)))
            }
            Err(error) => {
                if let Some(mut call) = call {
                    call.exchange.abandon(Outcome::Failed(std::any::type_name::<E>()));
                }
                Err(error)
            }
        })
    }
}

impl<F, M> fmt::Debug for ResponseFuture<F, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}
