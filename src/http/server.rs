//! Middleware that merges a request's stamp and stamps the reply.
//!
//! ```
//! use axum::{Extension, Router, routing::get};
//! use tower_causal::{Clock, ServerLayer, Stamp};
//!
//! // A handler that cares can ask for the stamp of the request's receipt.
//! async fn handler(Extension(stamp): Extension<Stamp>) -> String {
//!     format!("request number {} in Lamport time", stamp.lamport())
//! }
//!
//! let layer = ServerLayer::new(Clock::new("cart")).skip(|request| request.uri.path() == "/healthz");
//! let app: Router = Router::new().route("/", get(handler)).layer(layer);
//! ```
//!
//! Put it outside the layers that answer by themselves, such as timeouts and
//! authentication, so that their replies are stamped too. Under axum, add it with
//! `Router::layer`, where it sees the route. If a request passes several layers of one
//! clock, the outermost serves it, with its settings.
//!
//! # The spans of both layers
//!
//! They follow OpenTelemetry's conventions:
//!
//! | Side | Attributes |
//! |---|---|
//! | both | `http.request.method`, `http.request.method_original`, `url.path`, `server.address`, `server.port`, `network.protocol.version`, `http.response.status_code`, `error.type` |
//! | server | `http.route`, `url.scheme`, `user_agent.original` |
//! | client | `url.full` |
//! | gRPC | `rpc.system.name`, `rpc.method`, `rpc.method_original`, `rpc.response.status_code` |
//!
//! A call that streams has a child, `response headers`, for their receipt. A request that does not end well has:
//!
//! | What happened | `error.type` | Also |
//! |---|---|---|
//! | a call, a gRPC handler or a body was dropped | none | `tower_causal.cancelled`, and gRPC's `CANCELLED` |
//! | an HTTP handler was dropped | `cancelled` | `tower_causal.cancelled` |
//! | a handler was dropped at its [`outer_timeout`](ServerLayer::outer_timeout) | `timeout` | `tower_causal.cancelled` |
//! | gRPC was dropped at its `grpc-timeout` | `DEADLINE_EXCEEDED` | `tower_causal.cancelled` |
//! | a body ended short of its length, or reqwest could not read it | `incomplete_body` | |
//! | reqwest timed out, before the headers or after | `timeout` | |
//! | a handler or a body panicked, wherever that is caught | `panic` | |
//! | a gRPC or gRPC-Web body ended with no status | `UNKNOWN` | |
//!
//! | Left out | Why |
//! |---|---|
//! | `url.query`, credentials in `url.full`, error messages | they may hold secrets |
//! | gRPC's status after a call's first message, without `follow_body()` | it is in the trailers, or for gRPC-Web in the body, which is not read if it has a `Content-Encoding` |
//! | `client.address`, `network.peer.*`, `http.request.resend_count` | a tower layer sees neither the socket nor the other attempts. `url.scheme` is `http` unless the URI says otherwise |
//!
//! Trace context goes through OpenTelemetry's global propagator. `tracestate` goes on as one line, and flags of
//! `traceparent` other than `sampled` and `random-trace-id` are cleared.

#[cfg(feature = "session")]
pub use super::session::SessionCookie;

use super::body::{BodyMode, EndAtHeaders, FollowBody};
use super::conventions::Outcome;
use super::manual::RequestSpan;
use super::mode::Driver;
use super::serving::{Role, Settings};
use causal_clock::Clock;
use http::request::Parts;
use http::{Request, Response};
use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tower_layer::Layer;
use tower_service::Service;

/// Carries the clock through any tower HTTP service. See the [module](self).
///
/// It opens an INFO span for each request, with target `tower_causal::http`, and takes
/// trace context from the global propagator. The request's extensions get the
/// [`Stamp`](crate::Stamp) of its receipt.
#[derive(Clone)]
#[must_use]
pub struct ServerLayer<M = EndAtHeaders>(Arc<Settings>, PhantomData<M>);

impl ServerLayer {
    /// A layer that trusts every request, and answers those that brought a stamp.
    pub fn new(clock: Clock) -> Self {
        Self(Arc::new(Settings::new(clock)), PhantomData)
    }

    /// Ends a request's span with the response's body, and not at its headers. Use it for
    /// server-sent events, downloads and gRPC. It changes the [body's type](crate::body).
    pub fn follow_body(self) -> ServerLayer<FollowBody> {
        ServerLayer(self.0, PhantomData)
    }
}

impl<M> ServerLayer<M> {
    /// Passes the requests for which `test` is true straight through, with no span, no
    /// event, and no stamp in their extensions or on their reply. By default none is skipped.
    pub fn skip(mut self, test: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).skip = Some(Arc::new(test));
        self
    }

    /// Takes stamps only from the requests for which `test` is true. By default all
    /// are trusted.
    ///
    /// The others are served and traced. Their stamp is refused as `untrusted`, and
    /// their reply has none.
    pub fn trust(mut self, test: impl Fn(&Parts) -> bool + Send + Sync + 'static) -> Self {
        Arc::make_mut(&mut self.0).trust = Some(Arc::new(test));
        self
    }

    /// Gives the template of a request's route, such as `/carts/{id}`, where axum has given none.
    /// It goes into the span's name and `http.route`.
    pub fn route<R: Into<Cow<'static, str>>>(
        mut self,
        template: impl Fn(&Parts) -> Option<R> + Send + Sync + 'static,
    ) -> Self {
        Arc::make_mut(&mut self.0).route =
            Some(Arc::new(move |request| template(request).map(Into::into)));
        self
    }

    /// Whether a request that is not sampled gets a span too. On by default, since logs show its
    /// fields. Turning it off saves most of what such a request costs. That takes effect with
    /// `Setup`, whose sampler can be asked beforehand.
    pub fn unsampled_spans(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).spans.skip_unsampled = !on;
        self
    }

    /// Also stamps the replies to trusted requests that brought no stamp. Off by default,
    /// since a stamp shows its reader the names of your services.
    pub fn answer_everyone(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).answer_everyone = on;
        self
    }

    /// Puts an [`Interval`](crate::Interval) into each response's extensions, for a test that calls
    /// its router directly. That allocates, and no caller across a network sees it. So by default
    /// it is on only for a clock from `for_tests`.
    pub fn intervals(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).intervals = on;
        self
    }

    /// Looks for the stamp in W3C `baggage` when a request has no `causal-clock`
    /// header. Off by default.
    pub fn baggage(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).baggage = on;
        self
    }

    /// Stamps the span that an outer layer opened for the request, and opens none.
    /// Off by default.
    ///
    /// The span gets the HTTP attributes that it lacks. It is taken only if `causal check` can then
    /// use it: it has `otel.kind = "server"`, and no `http.route` other than the router's. If it is
    /// any other, or no `SpanLayer` sees it, this layer opens its own after all.
    ///
    /// That layer must give its span the caller's trace context. If it has not, this layer opens its
    /// own span in the caller's trace under `Setup`, and otherwise warns.
    pub fn stamp_current_span(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).spans.adopt_current = on;
        self
    }

    /// Tells the layer of a timeout that wraps it, such as tonic's `Server::timeout`. It enforces
    /// nothing. By default there is none.
    ///
    /// Such a timeout drops the handler just as a caller that leaves does. With this, a request that
    /// is dropped after `timeout` with no response has the `error.type` `timeout`.
    pub fn outer_timeout(mut self, timeout: Duration) -> Self {
        Arc::make_mut(&mut self.0).outer_timeout = Some(timeout);
        self
    }

    /// Receives a request outside a tower stack, and opens its span. Its extensions get no stamp.
    /// See [`manual`](crate::manual).
    pub fn open(&self, request: &mut Parts) -> RequestSpan {
        RequestSpan::serving(self.0.receive(request, Driver::Manual))
    }
}

#[cfg(feature = "session")]
impl<M> ServerLayer<M> {
    /// Carries the clock through browsers in a cookie, so that one user's requests in turn are
    /// ordered, whichever replicas serve them. The cookie also holds a random session id, which is
    /// exported as `causal.caller`. A request that brings no cookie also has `causal.new_session`.
    /// Off by default.
    ///
    /// ```
    /// use tower_causal::{Clock, ServerLayer, SessionCookie};
    ///
    /// let clock = Clock::builder("shop").key("the same on every replica").build();
    /// let layer = ServerLayer::new(clock).session_cookie(SessionCookie::new())?;
    /// # Ok::<(), tower_causal::ConfigError>(())
    /// ```
    ///
    /// It is encrypted with the clock's key, so [`trust`](Self::trust) does not apply to it, and a
    /// bad one only starts a new session. It is never set on a response that a shared cache may
    /// store. A response to a GET that has neither caching headers nor `Last-Modified` gets
    /// `Cache-Control: private`, and then the cookie.
    ///
    /// # Errors
    ///
    /// If the clock has no key.
    pub fn session_cookie(mut self, cookie: SessionCookie) -> Result<Self, crate::ConfigError> {
        let Settings { callers, node, .. } = Arc::make_mut(&mut self.0);
        callers.set_cookie(cookie, &node.clock)?;
        Ok(self)
    }

    /// Names the caller of a request, for clients that keep no cookies. Only a keyed hash of the
    /// name is exported, as `causal.caller`, in place of any session id. It needs the `session`
    /// feature, which is on by default, and a clock with a key of 16 bytes or more.
    ///
    /// ```
    /// use tower_causal::{Clock, ServerLayer};
    ///
    /// let clock = Clock::builder("shop").key("the same on every replica").build();
    /// let layer = ServerLayer::new(clock).caller(|request| request.headers.get("x-api-key").cloned())?;
    /// # Ok::<(), tower_causal::ConfigError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the clock has no key.
    pub fn caller<N: AsRef<[u8]>>(
        mut self,
        name: impl Fn(&Parts) -> Option<N> + Send + Sync + 'static,
    ) -> Result<Self, crate::ConfigError> {
        let Settings { callers, node, .. } = Arc::make_mut(&mut self.0);
        callers.set_namer(name, node.clock.clone())?;
        Ok(self)
    }
}

impl<M> fmt::Debug for ServerLayer<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerLayer").field("clock", &self.0.node.clock).finish_non_exhaustive()
    }
}

impl<S, M: Clone> Layer<S> for ServerLayer<M> {
    type Service = Server<S, M>;

    fn layer(&self, inner: S) -> Server<S, M> {
        Server { inner, layer: self.clone() }
    }
}

/// The service that [`ServerLayer`] makes.
#[derive(Clone, Debug)]
pub struct Server<S, M = EndAtHeaders> {
    inner: S,
    layer: ServerLayer<M>,
}

impl<S, M> Server<S, M> {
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

impl<S, M, B, R> Service<Request<B>> for Server<S, M>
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
        let role = self.layer.0.receive(&mut parts, Driver::Layer { follows_body: M::FOLLOWS });
        let entered = role.enter();
        let inner = self.inner.call(Request::from_parts(parts, body));
        drop(entered);
        ResponseFuture { inner, role, mode: PhantomData }
    }
}

pin_project_lite::pin_project! {
    /// The future of a [`Server`].
    pub struct ResponseFuture<F, M = EndAtHeaders> {
        // First, so that a cancelled handler's spans end before the request's does.
        #[pin]
        inner: F,
        role: Role,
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
        let entered = this.role.enter();
        let result = ready!(this.inner.poll(cx));
        drop(entered);
        let role = std::mem::replace(this.role, Role::Skip);
        Poll::Ready(match result {
            Ok(response) => {
                let entered = M::FOLLOWS.then(|| role.enter());
                let (response, rest) = M::wrap(response);
                drop(entered);
                Ok(M::respond(response, |parts| role.respond(parts, rest)))
            }
            Err(error) => {
                role.fail(Outcome::Failed(std::any::type_name::<E>()));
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
