//! A request's span in steps, for a proxy or a server that is not a tower service.
//!
//! The span has the same stamps and attributes as one from a layer with `follow_body()`. The caller
//! moves the body itself, and says when it ends. No code runs inside the span, so with `Setup` it
//! goes straight to OpenTelemetry, and other tracing layers do not see it.
//!
//! ```
//! use tower_causal::manual::Rest;
//! use tower_causal::{Clock, ServerLayer};
//!
//! let layer = ServerLayer::new(Clock::new("feed"));
//! let stamp = Clock::new("reader").tick().to_string();
//! let request = http::Request::get("/").version(http::Version::HTTP_2).header("causal-clock", stamp);
//! let mut span = layer.open(&mut request.body(())?.into_parts().0);
//!
//! let (mut response, ()) = http::Response::new(()).into_parts();
//! span.respond(&mut response, Rest::UnknownLength);
//! // Send the headers and the body, and then these.
//! let mut trailers = http::HeaderMap::new();
//! span.end(&mut trailers);
//! assert!(response.headers.contains_key("causal-clock") && trailers.contains_key("causal-clock"));
//! # Ok::<(), http::Error>(())
//! ```

pub use super::stream::Rest;

use super::call::Call;
use super::conventions::Outcome;
use super::grpc_web::Messages;
use super::serving::Role;
use super::stream::Stream;
use http::{HeaderMap, StatusCode, response};
use std::fmt;

/// The span of a request that is under way, from [`ServerLayer::open`](crate::ServerLayer::open) or
/// [`ClientLayer::open`](crate::ClientLayer::open). Dropping it ends the request as cancelled.
#[must_use]
pub struct RequestSpan(State);

enum State {
    Serving(Role),
    Calling(Call),
    Streaming(Stream, GrpcWeb),
    Ended,
}

/// The messages of a gRPC-Web body, which count only if the caller shows them.
struct GrpcWeb {
    messages: Option<Box<Messages>>,
    is_shown: bool,
}

impl GrpcWeb {
    fn shown(&self) -> Option<&Messages> {
        self.messages.as_deref().filter(|_| self.is_shown)
    }
}

impl RequestSpan {
    pub(super) fn serving(role: Role) -> Self {
        Self(State::Serving(role))
    }

    pub(super) fn calling(call: Option<Call>) -> Self {
        Self(call.map_or(State::Ended, State::Calling))
    }

    /// The trace context to hand on to whoever does a served request's work. `None` if the request
    /// is skipped, and once it has its response.
    #[cfg(feature = "opentelemetry")]
    pub fn context(&self) -> Option<&opentelemetry::Context> {
        match &self.0 {
            State::Serving(role) => role.exchange()?.trace_context(),
            State::Calling(call) => call.exchange.trace_context(),
            State::Streaming(..) | State::Ended => None,
        }
    }

    /// Stamps a response that is sent, or merges the stamp of one that is received. The span ends
    /// here if nothing more is to come. Only the first final response counts, and an interim one,
    /// such as a 103, is passed over.
    pub fn respond(&mut self, response: &mut response::Parts, rest: Rest) {
        if response.status.is_informational() && response.status != StatusCode::SWITCHING_PROTOCOLS
        {
            return;
        }
        let stream = match self.take() {
            State::Serving(role) => {
                role.exchange().inspect(|exchange| exchange.extend_to_now());
                role.respond(response, rest)
            }
            State::Calling(call) => {
                call.exchange.extend_to_now();
                call.receive(response, rest)
            }
            later => {
                self.0 = later;
                return;
            }
        };
        if let Some(stream) = stream {
            let messages = Messages::of(&response.headers).map(Box::new);
            self.0 = State::Streaming(stream, GrpcWeb { messages, is_shown: false });
        }
    }

    /// Shows the span the next bytes of the response's body, after [`respond`](Self::respond).
    ///
    /// Only gRPC-Web needs this, since its status is the body's last message. Show such a body
    /// whole or not at all, and respond with [`Rest::KnownLength`] even if all of it is at hand. A
    /// body with a `Content-Encoding` is not read.
    pub fn data(&mut self, bytes: &[u8]) {
        if let State::Streaming(_, GrpcWeb { messages: Some(messages), is_shown }) = &mut self.0 {
            messages.read(bytes);
            *is_shown = true;
        }
    }

    /// Ends the span with the response's body. A server's end stamp is put into the trailers if its
    /// caller takes them, and a client's span takes that stamp out.
    pub fn end(&mut self, trailers: &mut HeaderMap) {
        if let State::Streaming(stream, web) = self.take() {
            stream.end(web.shown(), trailers, Outcome::Complete);
        }
    }

    /// Ends the span as an error, with `kind` as its `error.type`.
    pub fn fail(&mut self, kind: &'static str) {
        self.abandon(Outcome::Failed(kind));
    }

    fn abandon(&mut self, outcome: Outcome) {
        match self.take() {
            State::Serving(role) => role.fail(outcome),
            State::Calling(mut call) => call.exchange.abandon(outcome),
            State::Streaming(stream, web) => {
                stream.end(web.shown(), &mut HeaderMap::new(), outcome)
            }
            State::Ended => {}
        }
    }

    fn take(&mut self) -> State {
        std::mem::replace(&mut self.0, State::Ended)
    }
}

/// A span that has ended.
impl Default for RequestSpan {
    fn default() -> Self {
        Self(State::Ended)
    }
}

impl Drop for RequestSpan {
    fn drop(&mut self) {
        self.abandon(Outcome::of_drop());
    }
}

impl fmt::Debug for RequestSpan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RequestSpan").finish_non_exhaustive()
    }
}
