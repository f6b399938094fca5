//! A request on its way through, in any version of HTTP, and what its span is told.

use crate::answer::{Answer, Failure};
use crate::grpc::{self, Code};
use crate::headers::{self, STAMP};
use crate::limits::STALLED;
use crate::side::{Side, without_user};
use crate::timer::Timer;
use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, request, response};
use std::fmt;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use tokio::time::Instant;
use tower_causal::manual::{RequestSpan, Rest};

/// Dropping it ends the span as cancelled, unless the proxy is cutting requests off.
pub(crate) struct Passage<'s> {
    pub side: &'s Side,
    /// The next hop.
    pub host: Authority,
    method: Method,
    uri: Uri,
    /// The content type, if it is a gRPC call.
    grpc: Option<HeaderValue>,
    span: RequestSpan,
}

impl<'s> Passage<'s> {
    pub fn new(side: &'s Side, host: Authority, of: &request::Parts, span: RequestSpan) -> Self {
        let grpc = grpc::content_type(of).cloned();
        Self { side, host, method: of.method.clone(), uri: of.uri.clone(), grpc, span }
    }

    pub fn is_grpc(&self) -> bool {
        self.grpc.is_some()
    }

    /// Most services go on with a write that nobody waits for, and a retry then races with it. So
    /// once such a request has been sent, its span lasts until the service answers.
    pub fn outlives_client(&self) -> bool {
        self.side.is_inbound() && !self.method.is_safe() && !self.is_grpc()
    }

    /// Makes the headers of a response, interim or final, those for the client.
    pub fn prepare(&self, response: &mut response::Parts) {
        let response::Parts { status, version, headers, .. } = response;
        let must_name_protocol =
            matches!(*status, StatusCode::SWITCHING_PROTOCOLS | StatusCode::UPGRADE_REQUIRED);
        let keeps_upgrade = must_name_protocol || headers::has_upgrade(headers, *version);
        headers::prepare_for_next_hop(headers, *version, keeps_upgrade);
        if !status.is_informational() {
            headers::add_date(headers);
        }
        // A forward proxy must name itself in responses too. A reverse proxy need not.
        if !self.side.is_inbound() {
            self.side.via.add_to(headers, *version);
        }
    }

    pub fn respond(&mut self, response: &mut response::Parts, rest: Rest) {
        self.span.respond(response, rest);
        if !self.side.is_inbound() {
            response.headers.remove(&STAMP);
        }
    }

    /// Whether the span needs to be shown the response's body, which holds the call's status.
    pub fn reads_body(&self, response: &HeaderMap) -> bool {
        self.is_grpc() && grpc::is_web(response)
    }

    /// The next bytes of the response's body.
    pub fn data(&mut self, bytes: &[u8]) {
        self.span.data(bytes);
    }

    /// The response's body has ended with these trailers, if any.
    pub fn end(&mut self, trailers: &mut HeaderMap) {
        self.span.end(trailers);
    }

    /// The client gets no response, or only part of one.
    pub fn cut_short(&mut self, kind: &'static str) {
        self.span.fail(kind);
    }

    /// The same, where a gRPC client will make this code of it.
    pub fn cut_short_as(&mut self, code: Code, kind: &'static str) {
        let Some(content_type) = &self.grpc else { return self.cut_short(kind) };
        self.span.respond(&mut code.answer(content_type, kind).head, Rest::Nothing);
        self.span.end(&mut code.trailers(kind));
    }

    /// Ends the span, and returns the proxy's own answer.
    pub fn fail(&mut self, failure: &Failure) -> Answer {
        self.answer(failure, Rest::Nothing)
    }

    /// The same for a write that the service is still working on. Its span ends with `answered`.
    pub fn fail_for_now(
        mut self,
        failure: &Failure,
        mut timer: Timer,
        answered: impl Future + Send + 'static,
    ) -> Answer {
        let answer = self.answer(failure, Rest::UnknownLength);
        let (mut span, limit) =
            (std::mem::take(&mut self.span), Instant::now() + self.side.limits.idle);
        tokio::spawn(async move {
            let mut answered = pin!(answered);
            loop {
                let deadline = timer.or_after_stop(limit, STALLED);
                let waited = timer.wait(deadline, &mut answered).await;
                if !matches!(waited, Ok(None)) {
                    return span.end(&mut HeaderMap::new());
                }
            }
        });
        answer
    }

    fn answer(&mut self, failure: &Failure, rest: Rest) -> Answer {
        let refusal = failure.report(&*self);
        let of_grpc = self.grpc.as_ref().map(|kind| grpc::refuse(refusal, kind));
        let mut answer = of_grpc.unwrap_or_else(|| refusal.answer());
        self.respond(&mut answer.head, rest);
        answer
    }
}

impl Drop for Passage<'_> {
    fn drop(&mut self) {
        if self.side.is_cut_off.load(Relaxed) {
            self.cut_short_as(Code::Unavailable, "drain_timeout");
        }
    }
}

/// For the log. It leaves out the query and any credentials.
impl fmt::Display for Passage<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (method, path, host) = (&self.method, self.uri.path(), without_user(&self.host));
        if self.side.is_inbound() {
            write!(f, "{method} {path:?} to the service at {host}")
        } else {
            write!(f, "the service's {method} {path:?} to {host}")
        }
    }
}
