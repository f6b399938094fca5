//! One call, whichever client makes it, from its sending to its response's headers.

use super::conventions::Outcome;
use super::exchange::Exchange;
use super::head::{Head, without_brackets};
use super::mode::{Driver, SpanOptions};
use super::stream::{Rest, Stream, Trailer};
use crate::bridge::otel;
use crate::headers::{self, STAMP, baggage};
use crate::node::{Event, Node};
use causal_clock::{Clock, HEADER_NAME, Stamp};
use http::header::{CONNECTION, TE, TRAILER};
use http::response::Parts;
use http::{HeaderMap, HeaderValue, StatusCode, Version};
use std::sync::Arc;

type HostTest = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// The settings of a `ClientLayer`.
#[derive(Clone)]
pub(super) struct Settings {
    pub node: Arc<Node>,
    pub spans: SpanOptions,
    pub baggage: bool,
    pub hosts: Option<HostTest>,
}

pub(super) struct Call {
    pub exchange: Exchange,
    pub trusted: bool,
    sent: Stamp,
    follows_body: bool,
    /// Whether we follow a body in HTTP/1.1, which has trailers only for those who ask.
    needs_te: bool,
}

impl Settings {
    pub fn new(clock: Clock) -> Self {
        Self { spans: SpanOptions::default(), node: Node::new(clock), baggage: false, hosts: None }
    }

    pub fn trusts(&self, host: Option<&str>) -> bool {
        let host = || without_brackets(host.unwrap_or_default()).to_ascii_lowercase();
        self.hosts.as_ref().is_none_or(|test| test(&host()))
    }

    /// `None` for an exporter's own request, whose span would have to be exported in turn.
    pub fn open(&self, head: &Head<'_>, driver: Driver) -> Option<Call> {
        if otel::is_suppressed() {
            return None;
        }
        let trusted = self.trusts(head.address().map(|(host, _)| host));
        let start = self.node.tick();
        let mut exchange = Exchange::open(&self.node, &self.spans, head, &start, driver);
        if driver != Driver::Manual {
            exchange.keep_start(&start.stamp);
        }
        let needs_te = driver.follows_body() && trusted && head.version == Version::HTTP_11;
        Some(Call {
            exchange,
            trusted,
            sent: start.stamp,
            follows_body: driver.follows_body(),
            needs_te,
        })
    }

    pub fn write_headers(&self, call: &Call, headers: &mut HeaderMap) {
        otel::inject(call.exchange.mode.context(), headers);
        headers::set_stamp(headers, call.trusted.then_some(&call.sent));
        // Even with baggage off, the request may have been copied from one with a stamp there.
        let member = self.baggage.then(|| headers.get(&STAMP).cloned()).flatten();
        baggage::replace(headers, member.as_ref());
        // A request that speaks of its connection already, as an upgrade does, is left as it is.
        if call.needs_te && !headers.contains_key(TE) && !headers.contains_key(CONNECTION) {
            let _ = headers.try_insert(TE, HeaderValue::from_static("trailers"));
            let _ = headers.try_insert(CONNECTION, HeaderValue::from_static("te"));
        }
    }
}

impl Call {
    /// Receives a response whose body may be followed.
    pub fn receive(mut self, response: &mut Parts, rest: Rest) -> Option<Stream> {
        let Parts { status, version, headers, extensions, .. } = response;
        let receipt = self.receive_headers(*status, *version, headers);
        extensions.insert(receipt.stamp.clone());
        if rest == Rest::Nothing {
            // Something on the way may have collected a body that the server streamed.
            if let Some(export) = self.exchange.export.as_mut().filter(|_| self.follows_body) {
                export.stamps.whole_reply = receipt.stamp.sender();
            }
            self.exchange.add_interval(&receipt, extensions);
            self.exchange.end(receipt, Outcome::Complete);
            return None;
        }
        // That trailer ends here.
        if headers.get_all(TRAILER).iter().eq([HEADER_NAME]) {
            headers.remove(TRAILER);
        }
        let trailer = Trailer::Receive { trusted: self.trusted };
        let version = *version;
        Some(Stream::new(self.exchange, response, receipt, version, rest, trailer))
    }

    pub fn receive_headers(
        &mut self,
        status: StatusCode,
        version: Version,
        headers: &HeaderMap,
    ) -> Event {
        if let Some(export) = &mut self.exchange.export {
            export.conventions.add_response(status, version, headers);
        }
        self.exchange.node.receive(headers::stamps(headers), self.trusted)
    }
}
