//! The responses that the proxy makes itself.

use crate::prefetch::Body;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, StatusCode};
use http_body_util::{Either, Full};
use hyper::body::Bytes;
use std::error::Error;
use std::time::Duration;
use tower_causal::body::ResponseBody;

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;
/// The next hop's body as a layer follows it, or the proxy's own.
pub(crate) type Response = http::Response<Either<ResponseBody<Body>, Full<Bytes>>>;

/// It can stand where the body may be any `B`.
type Answer<B> = http::Response<Either<B, Full<Bytes>>>;

pub(crate) fn refusal<B>(status: StatusCode, why: &str) -> Answer<B> {
    let mut response = Answer::new(Either::Right(format!("causal proxy: {why}\n").into()));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
    *response.status_mut() = status;
    response
}

pub(crate) fn loop_detected() -> Response {
    tracing::warn!(
        "508: a request came back to the proxy that had sent it. Check --app and HTTP_PROXY"
    );
    refusal(StatusCode::LOOP_DETECTED, "this request has passed through here already")
}

/// Why a request got no response.
#[derive(Debug)]
pub(crate) enum Failure {
    Timeout(Duration),
    /// The client's own body broke off.
    Upload,
    Upstream(BoxError),
}

impl Failure {
    /// Logs the cause, which may name internal addresses and so is not sent.
    pub fn answer<B>(&self, what: impl std::fmt::Display) -> Answer<B> {
        let (status, cause) = match self {
            Self::Upload => {
                return refusal(StatusCode::BAD_REQUEST, "the request's body broke off");
            }
            Self::Timeout(limit) => {
                (StatusCode::GATEWAY_TIMEOUT, format!("no response within {limit:?}"))
            }
            Self::Upstream(error) => {
                let causes =
                    std::iter::successors(Some(&**error as &dyn Error), |&error| error.source());
                let timed_out = |error: &(dyn Error + 'static)| {
                    error
                        .downcast_ref::<std::io::Error>()
                        .is_some_and(|error| error.kind() == std::io::ErrorKind::TimedOut)
                };
                let status = if causes.clone().any(timed_out) {
                    StatusCode::GATEWAY_TIMEOUT
                } else {
                    StatusCode::BAD_GATEWAY
                };
                (status, causes.map(ToString::to_string).collect::<Vec<_>>().join(": "))
            }
        };
        tracing::warn!("{} for {what}: {cause}", status.as_u16());
        refusal(status, status.canonical_reason().unwrap_or_default())
    }
}
