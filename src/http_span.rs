//! The middleware's own spans, after OpenTelemetry's HTTP conventions.
//!
//! Only what logs and samplers need is a field. The rest is added once the span is
//! known to be sampled.

use http::uri::Authority;
use http::{HeaderMap, HeaderValue, Method, Uri, Version};
use std::cell::Cell;
use std::sync::Arc;
use tracing::field::Empty;
use tracing::{Id, Span};

pub(crate) const TARGET: &str = "tower_causal::http";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Server,
    Client,
}

/// A host and a port.
type Address = (Arc<str>, Option<u16>);

/// A request without its body, from `http` or from reqwest. It has no query and no credentials.
pub(crate) struct Head<'a> {
    pub method: &'a Method,
    pub scheme: Option<&'a str>,
    pub host: Option<&'a str>,
    pub port: Option<u16>,
    pub path: &'a str,
    pub route: Option<&'a str>,
    pub version: Version,
    pub headers: &'a HeaderMap,
}

impl<'a> Head<'a> {
    pub fn new(method: &'a Method, uri: &'a Uri, version: Version, headers: &'a HeaderMap) -> Self {
        Self {
            method,
            scheme: uri.scheme_str(),
            host: uri.host(),
            port: uri.port_u16(),
            path: uri.path(),
            route: None,
            version,
            headers,
        }
    }

    /// The host and port, from the URI or else from the `Host` header.
    pub fn address(&self) -> Option<Address> {
        if let Some(host) = self.host {
            return Some((host.into(), self.port));
        }
        thread_local! {
            /// A service is called by one name, and parsing that is a tenth of our work.
            static LAST: Cell<Option<(Vec<u8>, Address)>> = const { Cell::new(None) };
        }
        let header = self.headers.get(http::header::HOST).map(HeaderValue::as_bytes)?;
        let last = LAST.try_with(Cell::take).ok().flatten().filter(|(text, _)| text == header);
        let (text, address) = last.or_else(|| {
            let authority = Authority::try_from(header).ok()?;
            Some((header.to_vec(), (authority.host().into(), authority.port_u16())))
        })?;
        let _ = LAST.try_with(|last| last.set(Some((text, address.clone()))));
        Some(address)
    }

    /// `package.Service/Method`, for a gRPC call.
    pub fn grpc_method(&self) -> Option<&'a str> {
        (self.method == Method::POST && is_grpc(self.headers))
            .then(|| self.path.trim_start_matches('/'))
    }

    /// Callers must not be able to invent span names, so other methods are one.
    pub fn known_method(&self) -> Option<&'static str> {
        const KNOWN: [&str; 10] = [
            "GET", "POST", "PUT", "DELETE", "PATCH", "HEAD", "OPTIONS", "CONNECT", "TRACE", "QUERY",
        ];
        KNOWN.into_iter().find(|known| *known == self.method.as_str())
    }
}

pub(crate) fn is_grpc(headers: &HeaderMap) -> bool {
    headers
        .get(http::header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

pub(crate) fn open(side: Side, head: &Head<'_>) -> Span {
    // The macro evaluates its fields only if the span is enabled.
    macro_rules! span {
        ($name:literal, $kind:literal) => {
            tracing::info_span!(
                target: TARGET,
                $name,
                otel.name = name(head).as_str(),
                otel.kind = $kind,
                http.request.method = head.known_method().unwrap_or("_OTHER"),
                http.route = head.route,
                url.path = head.path,
                // The bridge makes room by the number of fields, and growing its list is slow.
                url.scheme = Empty,
                server.address = Empty,
                server.port = Empty,
                network.protocol.version = Empty,
                user_agent.original = Empty,
                causal.node = Empty,
                causal.start.lamport = Empty,
                causal.start.vector = Empty,
                causal.start.time = Empty,
                causal.start.receipts = Empty,
                causal.start.wall_us = Empty,
                causal.end.lamport = Empty,
                causal.end.vector = Empty,
                causal.end.time = Empty,
                causal.end.receipts = Empty,
                causal.end.wall_us = Empty,
                causal.start.from = Empty,
                causal.stamps = Empty,
            )
        };
    }
    match side {
        Side::Server => span!("request", "server"),
        Side::Client => span!("call", "client"),
    }
}

fn name(head: &Head<'_>) -> String {
    let method = head.known_method().unwrap_or("HTTP");
    // A route that ends in a wildcard is how tonic mounts a whole service.
    match (head.grpc_method(), head.route) {
        (Some(grpc), route) if route.is_none_or(|route| route.contains("{*")) => grpc.to_owned(),
        (_, Some(route)) => {
            String::with_capacity(method.len() + 1 + route.len()) + method + " " + route
        }
        (_, None) => method.to_owned(),
    }
}

thread_local! {
    static CROSSING: Cell<Option<Id>> = const { Cell::new(None) };
}

/// Whether this is a span of ours being entered, left or let go, which spares `SpanLayer`
/// looking it up.
#[inline]
pub(crate) fn is_crossing(id: &Id) -> bool {
    CROSSING.take().is_some_and(|own| own == *id)
}

#[inline]
fn crossing<T>(id: Option<Id>, cross: impl FnOnce() -> T) -> T {
    CROSSING.set(id);
    let result = cross();
    CROSSING.set(None);
    result
}

pub(crate) fn in_scope<T>(span: &Span, run: impl FnOnce() -> T) -> T {
    let entered = crossing(span.id(), || span.enter());
    let result = run();
    crossing(span.id(), || drop(entered));
    result
}

/// Lets go of a span that has left nothing for `SpanLayer` to export.
pub(crate) fn release(span: Span) {
    crossing(span.id(), || drop(span));
}
