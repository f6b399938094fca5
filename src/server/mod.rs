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

mod future;
mod routing;
mod serving;
#[cfg_attr(not(feature = "session"), path = "session/absent.rs")]
mod session;

pub use future::ResponseFuture;
pub(crate) use routing::Forwarded;
#[cfg(feature = "session")]
pub use session::SessionCookie;

use crate::endpoint::Endpoint;
use crate::exchange::Exchange;
use crate::http_span::{Head, Side};
use crate::otel::HandledHeader;
use causal_clock::Clock;
use http::request::Parts;
use http::{Request, Response};
use routing::InnerRoute;
use serving::{ResponseStamp, Role, Serving};
use session::Callers;
use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;
use std::task::{Context, Poll};
use tower_layer::Layer;
use tower_service::Service;

type Test = Arc<dyn Fn(&Parts) -> bool + Send + Sync>;
type Router = Arc<dyn Fn(&Parts) -> Option<Cow<'static, str>> + Send + Sync>;

/// Carries the clock through any tower HTTP service. See the [module](self).
///
/// It opens an INFO span for each request, with target `tower_causal::http`, and takes
/// trace context from the global propagator. The request's extensions get the
/// [`Stamp`](crate::Stamp) of its receipt.
#[derive(Clone)]
#[must_use]
pub struct ServerLayer(Arc<Config>);

#[derive(Clone)]
struct Config {
    endpoint: Endpoint,
    answer_everyone: bool,
    skip: Option<Test>,
    trust: Option<Test>,
    route: Option<Router>,
    callers: Callers,
}

impl ServerLayer {
    /// A layer that trusts every request, and answers those that brought a stamp.
    pub fn new(clock: Clock) -> Self {
        Self(Arc::new(Config {
            endpoint: Endpoint::new(clock),
            answer_everyone: false,
            skip: None,
            trust: None,
            route: None,
            callers: Callers::default(),
        }))
    }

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
        Arc::make_mut(&mut self.0).endpoint.unsampled_spans = on;
        self
    }

    /// Also stamps the replies to trusted requests that brought no stamp. Off by default,
    /// since a stamp shows its reader the names of your services.
    pub fn answer_everyone(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).answer_everyone = on;
        self
    }

    /// Looks for the stamp in W3C `baggage` when a request has no `causal-clock`
    /// header. Off by default.
    pub fn baggage(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).endpoint.baggage = on;
        self
    }

    /// Stamps the span that an outer layer opened for the request, and opens none.
    /// Off by default.
    ///
    /// That layer stays in charge of trace context and HTTP attributes. The current span is
    /// taken only if it has `otel.kind = "server"`, has no kind and a field such as `method`,
    /// `uri` or `http.*`, or is named `request`. If it is any other, or no `SpanLayer` sees
    /// it, this layer opens its own after all.
    pub fn stamp_current_span(mut self, on: bool) -> Self {
        Arc::make_mut(&mut self.0).endpoint.stamp_current_span = on;
        self
    }
}

#[cfg(feature = "session")]
impl ServerLayer {
    /// Carries the clock through browsers in a cookie, so that one user's requests in turn are
    /// ordered, whichever replicas serve them. The cookie also holds a random session id, which is
    /// exported as `causal.caller`. Off by default.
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
        let Config { callers, endpoint, .. } = Arc::make_mut(&mut self.0);
        callers.set_cookie(cookie, endpoint.clock())?;
        Ok(self)
    }

    /// Names the caller of a request, for clients that keep no cookies. Only a keyed hash of the
    /// name is exported, as `causal.caller`, in place of any session id.
    ///
    /// ```
    /// # let clock = tower_causal::Clock::builder("shop").key("the same on every replica").build();
    /// let layer = tower_causal::ServerLayer::new(clock).caller(|request| request.headers.get("x-api-key").cloned())?;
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
        let Config { callers, endpoint, .. } = Arc::make_mut(&mut self.0);
        callers.set_namer(name, endpoint.clock().clone())?;
        Ok(self)
    }
}

impl fmt::Debug for ServerLayer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServerLayer").field("endpoint", &self.0.endpoint).finish_non_exhaustive()
    }
}

impl<S> Layer<S> for ServerLayer {
    type Service = Server<S>;

    fn layer(&self, inner: S) -> Server<S> {
        Server { inner, layer: self.clone() }
    }
}

/// The service that [`ServerLayer`] makes.
#[derive(Clone, Debug)]
pub struct Server<S> {
    inner: S,
    layer: ServerLayer,
}

impl<S, B, R> Service<Request<B>> for Server<S>
where
    S: Service<Request<B>, Response = Response<R>>,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = ResponseFuture<S::Future>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let (mut parts, body) = request.into_parts();
        let mut role = self.layer.0.serve(&mut parts);
        let call = || self.inner.call(Request::from_parts(parts, body));
        let is_lazy = routing::works_only_when_polled::<S, S::Error>();
        let inner = if is_lazy { call() } else { role.in_scope(call) };
        ResponseFuture::new(inner, role)
    }
}

impl Config {
    fn serve(&self, request: &mut Parts) -> Role {
        let wiring = &self.endpoint.wiring;
        let is_served = routing::is_served(&mut request.extensions, &wiring.clock);
        let (route, whole_path) = routing::route_and_path(&request.extensions);
        if is_served {
            return Role::Inner(route.map(|route| InnerRoute(route.to_owned())));
        }
        if self.skip.as_ref().is_some_and(|skip| skip(request)) {
            return Role::Skip;
        }
        let trusted = self.trust.as_ref().is_none_or(|trust| trust(request));

        let handled = HandledHeader::new(wiring, &request.headers);
        let (arrival, mut session) = match self.callers.receive(&self.endpoint, request) {
            Some((arrival, session)) => (arrival, Some(session)),
            None => {
                let receive = || self.endpoint.receive_request(&request.headers, trusted);
                (handled.earlier_arrival(wiring).unwrap_or_else(receive), None)
            }
        };
        let response_stamp = match arrival.sent {
            Some(sent) if trusted => ResponseStamp::Delta(sent),
            None if trusted && self.answer_everyone && arrival.rejected.is_none() => {
                ResponseStamp::Full
            }
            _ => ResponseStamp::Omit,
        };

        let named = self.route.as_ref().filter(|_| route.is_none()).and_then(|name| name(request));
        let route = route.or(named.as_deref());
        let head = Head::new(&request.method, &request.uri, request.version, &request.headers);
        let head = Head { route, path: whole_path.unwrap_or(head.path), ..head };
        let mut exchange = Exchange::open(&self.endpoint, Side::Server, &head);
        exchange.start(&arrival.event, arrival.rejected);
        self.callers.name(request, session.as_mut(), &mut exchange);
        let has_route = route.is_some();
        request.extensions.insert(arrival.event);
        Role::Serve(Box::new(Serving { exchange, response_stamp, handled, session, has_route }))
    }
}
