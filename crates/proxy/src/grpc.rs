//! gRPC's statuses, for the calls that the proxy has to end itself.

use crate::answer::{Answer, Refusal};
use h2::Reason;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, request};

pub(crate) static STATUS: HeaderName = HeaderName::from_static("grpc-status");

#[derive(Clone, Copy)]
pub(crate) enum Code {
    Cancelled = 1,
    PermissionDenied = 7,
    ResourceExhausted = 8,
    Internal = 13,
    /// The one that clients retry.
    Unavailable = 14,
}

impl Code {
    /// What a client makes of a stream that is reset.
    pub fn of_reset(reason: Reason) -> Self {
        match reason {
            Reason::REFUSED_STREAM => Self::Unavailable,
            Reason::CANCEL => Self::Cancelled,
            Reason::ENHANCE_YOUR_CALM => Self::ResourceExhausted,
            Reason::INADEQUATE_SECURITY => Self::PermissionDenied,
            _ => Self::Internal,
        }
    }

    /// `why` is printable ASCII.
    pub fn trailers(self, why: &str) -> HeaderMap {
        let mut trailers = HeaderMap::from_iter([(STATUS.clone(), (self as u16).into())]);
        if let Ok(message) = HeaderValue::try_from(format!("causal proxy: {why}")) {
            trailers.insert("grpc-message", message);
        }
        trailers
    }

    /// A response that is all trailers, for a call with this content type.
    pub fn answer(self, kind: &HeaderValue, why: &str) -> Answer {
        let mut answer = Answer::bare(StatusCode::OK);
        answer.head.headers.insert(CONTENT_TYPE, kind.clone());
        answer.head.headers.extend(self.trailers(why));
        answer
    }
}

/// The content type of a call, in gRPC or gRPC-Web.
pub(crate) fn content_type(request: &request::Parts) -> Option<&HeaderValue> {
    let kind = request.headers.get(CONTENT_TYPE).filter(|_| request.method == Method::POST)?;
    kind.as_bytes().starts_with(b"application/grpc").then_some(kind)
}

/// Whether a response ends with a status in its trailers. gRPC-Web has that in the body.
pub(crate) fn has_trailers(response: &HeaderMap) -> bool {
    subtype(response).is_some_and(|rest| !rest.starts_with(b"-"))
}

pub(crate) fn is_web(response: &HeaderMap) -> bool {
    subtype(response).is_some_and(|rest| rest.starts_with(b"-web"))
}

/// What follows `application/grpc` in the content type.
fn subtype(response: &HeaderMap) -> Option<&[u8]> {
    response.get(CONTENT_TYPE)?.as_bytes().strip_prefix(b"application/grpc")
}

/// With the code that a client would have made of the HTTP status.
pub(crate) fn refuse(Refusal(status, why): Refusal, kind: &HeaderValue) -> Answer {
    let code =
        if matches!(status.as_u16(), 502..=504) { Code::Unavailable } else { Code::Internal };
    code.answer(kind, why)
}
