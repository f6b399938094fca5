//! The forward proxy that the service's own calls go through.

use crate::answer::{Failure, Response, loop_detected, refusal};
use crate::connect::{Connector, url};
use crate::headers::{STAMP, Via};
use crate::listener::{Connection, Side};
use crate::prefetch::Body;
use crate::upstream::Upstream;
use crate::{Limits, tunnel};
use http::header::USER_AGENT;
use http::uri::{Authority, Scheme};
use http::{Method, Request, StatusCode};
use http_body_util::{Either, Full};
use hyper::body::Incoming;
use hyper_util::rt::TokioIo;
use opentelemetry::baggage::BaggageExt;
use std::net::SocketAddr;
use std::sync::Arc;
use tokio::net::TcpStream;
use tower::{Layer, Service, ServiceExt, service_fn};
use tower_causal::body::{FollowBody, ResponseBody};
use tower_causal::{ClientLayer, trace_context};

pub(crate) struct Outbound {
    address: SocketAddr,
    layer: ClientLayer<FollowBody>,
    upstream: Upstream,
    via: Via,
}

impl Outbound {
    pub fn new(address: SocketAddr, layer: ClientLayer, limits: Limits) -> Self {
        Self {
            address,
            layer: layer.follow_body(),
            upstream: Upstream::new(Connector::new(None), limits.timeout),
            via: Via::new(),
        }
    }

    async fn connect(&self, request: Request<Incoming>) -> Response {
        let Some(target) = request.uri().authority().filter(|to| to.port().is_some()).cloned()
        else {
            return refusal(StatusCode::BAD_REQUEST, "CONNECT needs a host and a port");
        };
        match Connector::new(None).oneshot(url(&target, None)).await.map(TokioIo::into_inner) {
            Ok(far) if self.is_own(&far) => loop_detected(),
            Ok(far) => {
                tunnel::open(hyper::upgrade::on(request), async { Some(far) });
                Response::new(Either::Right(Full::default()))
            }
            Err(error) => {
                Failure::Upstream(error.into()).answer(format_args!("CONNECT to {}", target.host()))
            }
        }
    }

    /// A tunnel has no `Via`, so a loop is known by where it led.
    fn is_own(&self, stream: &TcpStream) -> bool {
        let (Ok(near), Ok(far)) = (stream.local_addr(), stream.peer_addr()) else { return false };
        let (own, far_ip) = (self.address.ip(), far.ip().to_canonical());
        let is_this_host = far_ip.is_loopback() || far.ip() == near.ip();
        far.port() == self.address.port() && (far_ip == own || own.is_unspecified() && is_this_host)
    }

    fn send(
        &self,
        host: Authority,
        request: Request<Incoming>,
    ) -> impl Future<Output = Result<http::Response<ResponseBody<Body>>, Failure>> + Send {
        // The service's own span is the parent of ours, and its baggage passes untouched.
        let _parent = trace_context::extract(request.headers()).with_cleared_baggage().attach();
        // A span for each export of spans would have to be exported in turn.
        let agent = request.headers().get(USER_AGENT).and_then(|agent| agent.to_str().ok());
        let is_export = agent.is_some_and(|agent| {
            agent.contains("OTel-OTLP-Exporter") || agent.contains("OTel OTLP Exporter")
        });
        let _untraced = is_export.then(opentelemetry::Context::enter_telemetry_suppressed_scope);
        self.layer
            .layer(service_fn(|request| self.upstream.send(host.clone(), request)))
            .call(request)
    }
}

impl Side for Outbound {
    async fn answer(
        self: &Arc<Self>,
        mut request: Request<Incoming>,
        _: &Arc<Connection>,
    ) -> Response {
        if self.via.has_passed(request.headers()) {
            return loop_detected();
        } else if request.method() == Method::CONNECT {
            return self.connect(request).await;
        }
        let (method, uri) = (request.method().clone(), request.uri().clone());
        let host = match uri.scheme().zip(uri.authority()) {
            Some((scheme, host)) if *scheme == Scheme::HTTP => host,
            Some(_) => {
                return refusal(
                    StatusCode::NOT_IMPLEMENTED,
                    "only http is forwarded; use CONNECT for https",
                );
            }
            None => {
                return refusal(
                    StatusCode::BAD_REQUEST,
                    "this is the outbound side; name it in HTTP_PROXY",
                );
            }
        };
        self.via.pass(&mut request);
        match self.send(host.clone(), request).await {
            Ok(mut response) => {
                response.headers_mut().remove(&STAMP);
                response.map(Either::Left)
            }
            Err(failure) => {
                let (host, port) = (host.host(), host.port_u16().unwrap_or(80));
                failure.answer(format_args!(
                    "the service's {method} {:?} to {host}:{port}",
                    uri.path()
                ))
            }
        }
    }
}
