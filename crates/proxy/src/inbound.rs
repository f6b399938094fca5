//! The reverse proxy in front of the service.

use crate::Limits;
use crate::answer::{Failure, Response, loop_detected, refusal};
use crate::connect::{Connector, url};
use crate::headers::{self, FORWARDED_FOR, STAMP, Via};
use crate::listener::{Connection, Side};
use crate::prefetch::Body;
use crate::upstream::Upstream;
use http::header::CONTENT_TYPE;
use http::uri::Authority;
use http::{Method, Request, StatusCode};
use http_body_util::Either;
use hyper::body::Incoming;
use opentelemetry::Context;
use opentelemetry::baggage::BaggageExt;
use std::convert::Infallible;
use std::sync::Arc;
use tower::{Layer, Service, service_fn};
use tower_causal::body::FollowBody;
use tower_causal::{ServerLayer, trace_context};

pub(crate) struct Inbound {
    app: Authority,
    layer: ServerLayer<FollowBody>,
    upstream: Upstream,
    via: Via,
}

impl Inbound {
    pub fn new(app: Authority, layer: &ServerLayer, limits: Limits) -> Self {
        let upstream = Upstream::new(Connector::new(Some(url(&app, None))), limits.timeout);
        Self { app, layer: layer.clone().follow_body(), upstream, via: Via::new() }
    }

    /// Runs inside the request's span.
    async fn forward(
        &self,
        mut request: Request<Incoming>,
    ) -> Result<http::Response<Body>, Infallible> {
        request.headers_mut().remove(&STAMP);
        // Our span is the parent of the service's, and its baggage passes untouched.
        let parent = Context::map_current(Context::with_cleared_baggage);
        trace_context::inject(&parent, request.headers_mut());
        let (method, uri, app) = (request.method().clone(), request.uri().clone(), &self.app);
        let answer = |failure: Failure| {
            failure.answer(format_args!("{method} {:?} to the service at {app}", uri.path()))
        };
        Ok(self.upstream.send(app.clone(), request).await.unwrap_or_else(answer))
    }

    async fn serve(&self, request: Request<Incoming>) -> Response {
        let serving = self.layer.layer(service_fn(|request| self.forward(request))).call(request);
        let Ok(response) = serving.await;
        response.map(Either::Left)
    }
}

impl Side for Inbound {
    async fn answer(
        self: &Arc<Self>,
        mut request: Request<Incoming>,
        connection: &Arc<Connection>,
    ) -> Response {
        if request.method() == Method::CONNECT {
            return refusal(
                StatusCode::METHOD_NOT_ALLOWED,
                "this is the inbound side, which opens no tunnels",
            );
        } else if self.via.has_passed(request.headers()) {
            return loop_detected();
        }
        self.via.pass(&mut request);
        headers::add_to_list(request.headers_mut(), &FORWARDED_FOR, &connection.peer);

        let is_grpc = request
            .headers()
            .get(CONTENT_TYPE)
            .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"));
        if request.method().is_safe() || is_grpc {
            return self.serve(request).await;
        }
        // Most servers go on with a write whose client has given up, and a retry then races with
        // it. So its span lasts until the service answers, and stopping waits for it.
        let (side, connection) = (self.clone(), connection.clone());
        match tokio::spawn(async move { (side.serve(request).await, connection) }).await {
            Ok((response, _)) => response,
            Err(_) => refusal(StatusCode::SERVICE_UNAVAILABLE, "stopping"),
        }
    }
}
