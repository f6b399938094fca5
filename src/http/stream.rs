//! An exchange whose response's body is still to come, and where it ends.

use super::conventions::Outcome;
use super::exchange::Exchange;
use super::grpc_web::{Messages, is_grpc_web};
use crate::headers::{set_stamp, stamps};
use crate::interval::End;
use crate::node::Event;
use causal_clock::{EventId, Stamp};
use http::{HeaderMap, Version, response};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

/// A body of known length that ends this soon after its headers was only in transit, and counts as
/// complete with them. Its caller has no stamp but theirs, so a later end would lose the order of
/// two calls made in turn. This outlasts the 40 ms of a delayed TCP acknowledgement.
const IN_TRANSIT: Duration = Duration::from_millis(50);

/// What is still to come of a response at its headers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rest {
    /// It has no body, or all of the body is at hand.
    Nothing,
    /// A body whose length is known. If it ends within 50 ms, the span ends at the headers.
    KnownLength,
    /// A stream.
    UnknownLength,
}

/// The form in which a server's stamps go to its caller.
pub(super) enum Reply {
    Omit,
    Full,
    /// Without what this stamp, the request's, carried.
    Delta(Stamp),
}

impl Reply {
    pub fn write(&self, stamp: &Stamp, headers: &mut HeaderMap) {
        match self {
            Self::Omit => set_stamp(headers, None),
            Self::Full => set_stamp(headers, Some(stamp)),
            Self::Delta(request) => set_stamp(headers, Some(&stamp.reply_to(request))),
        }
    }
}

/// What a side does about the stamp in the trailers.
pub(super) enum Trailer {
    Send(Reply),
    Receive { trusted: bool },
}

#[expect(missing_debug_implementations, reason = "it is public only for a sealed trait")]
pub struct Stream {
    exchange: Exchange,
    trailer: Trailer,
    /// The headers' event and their time, if the span may yet end there.
    headers: Option<(Event, Instant)>,
    /// On a client, the event at which the server sent the headers.
    headers_sent: Option<EventId>,
    version: Version,
    is_grpc_web: bool,
    interval_end: Option<Arc<OnceLock<End>>>,
}

impl Stream {
    /// `headers` is their sending or receipt. A server's response does not know its `version` yet.
    pub(super) fn new(
        mut exchange: Exchange,
        response: &mut response::Parts,
        headers: Event,
        version: Version,
        rest: Rest,
        trailer: Trailer,
    ) -> Self {
        if rest != Rest::KnownLength {
            exchange.export_receipt_of_headers(&headers);
        }
        Self {
            interval_end: exchange.add_open_interval(&mut response.extensions),
            exchange,
            trailer,
            headers_sent: headers.stamp.sender(),
            headers: (rest == Rest::KnownLength).then(|| (headers, Instant::now())),
            version,
            is_grpc_web: is_grpc_web(&response.headers),
        }
    }

    /// The body's code runs inside the span.
    pub(super) fn enter(&self) -> impl Sized {
        self.exchange.enter()
    }

    /// Whether nothing can follow the last byte of a known length: HTTP/1 has no trailers there.
    pub(super) fn ends_at_length(&self) -> bool {
        self.version < Version::HTTP_2
    }

    /// Puts our stamp into the trailers, or takes the server's out. `messages` are those of a
    /// gRPC-Web body, if they were read.
    pub(super) fn end(
        mut self,
        messages: Option<&Messages>,
        trailers: &mut HeaderMap,
        outcome: Outcome,
    ) {
        let has_stamp = stamps(trailers).next().is_some();
        if let Some(export) = &mut self.exchange.export {
            if let Some(code) = messages.and_then(Messages::status) {
                export.conventions.add_grpc_status(&code);
            }
            export.conventions.add_trailers(trailers);
            if outcome == Outcome::Complete && (messages.is_some() || !self.is_grpc_web) {
                export.conventions.require_grpc_status();
            }
            export.stamps.whole_reply =
                self.headers_sent.filter(|_| outcome == Outcome::Complete && !has_stamp);
        }
        let end = match self.headers.take() {
            Some((headers, time)) if time.elapsed() < IN_TRANSIT && !has_stamp => headers,
            headers => {
                headers.inspect(|(headers, _)| self.exchange.export_receipt_of_headers(headers));
                self.end_now(trailers)
            }
        };
        if let Some(interval_end) = &self.interval_end {
            let _ = interval_end.set(self.exchange.interval_end(&end));
        }
        self.exchange.end(end, outcome);
    }

    fn end_now(&self, trailers: &mut HeaderMap) -> Event {
        self.exchange.extend_to_now();
        match &self.trailer {
            Trailer::Send(reply) => {
                let end = self.exchange.node.tick();
                reply.write(&end.stamp, trailers);
                end
            }
            Trailer::Receive { trusted } => {
                let end = self.exchange.node.receive(stamps(trailers), *trusted);
                set_stamp(trailers, None);
                end
            }
        }
    }
}
