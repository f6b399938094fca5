//! A request without its body, and the span that is opened for it.

use crate::headers::text_of;
use crate::span::{Side, TARGET};
use http::{HeaderMap, Method, Uri, Version};
use tracing::Span;
use tracing::field::Empty;

/// From `http` or from reqwest. It has no credentials.
pub(super) struct Head<'a> {
    pub side: Side,
    pub method: &'a Method,
    pub scheme: Option<&'a str>,
    pub host: Option<&'a str>,
    pub port: Option<u16>,
    pub path: &'a str,
    /// Only a server's, and never exported as it is.
    pub query: Option<&'a str>,
    pub route: Option<&'a str>,
    pub version: Version,
    pub headers: &'a HeaderMap,
}

impl<'a> Head<'a> {
    pub fn new(
        side: Side,
        method: &'a Method,
        uri: &'a Uri,
        version: Version,
        headers: &'a HeaderMap,
    ) -> Self {
        let (scheme, host, port, path) = (uri.scheme_str(), uri.host(), uri.port_u16(), uri.path());
        let query = uri.query().filter(|_| side == Side::Server);
        Self { side, method, scheme, host, port, path, query, route: None, version, headers }
    }

    /// The host and port. An IPv6 address has no brackets.
    pub fn address(&self) -> Option<(&'a str, Option<u16>)> {
        self.authority().map(|(host, port)| (without_brackets(host), port))
    }

    /// The same as a URL writes them, from the URI or else from the `Host` header.
    pub fn authority(&self) -> Option<(&'a str, Option<u16>)> {
        if let Some(host) = self.host {
            return Some((host, self.port));
        }
        let header = text_of(self.headers.get(http::header::HOST)?)?;
        let digits = header.bytes().rev().take_while(u8::is_ascii_digit).count();
        let (before_digits, port) = header.split_at(header.len() - digits);
        let (host, port) = match before_digits.strip_suffix(':') {
            Some(host) => (host, port.parse().ok()),
            None => (header, None),
        };
        // A client must not send credentials here, and we must not export them.
        let is_plain = !host.is_empty() && host.bytes().all(|byte| byte > b' ' && byte != b'@');
        is_plain.then_some((host, port))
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

    /// Only what logs and samplers need is a field. The rest is added once the span is known to
    /// be sampled.
    pub fn open_span(&self) -> Span {
        macro_rules! span {
            ($name:literal, $kind:literal) => {
                tracing::info_span!(
                    target: TARGET,
                    $name,
                    otel.name = self.span_name().as_str(),
                    otel.kind = $kind,
                    http.request.method = self.known_method().unwrap_or("_OTHER"),
                    http.route = self.route,
                    url.path = self.path,
                    // The bridge makes room for as many attributes as a span declares.
                    url.scheme = Empty, server.address = Empty, server.port = Empty,
                    network.protocol.version = Empty, user_agent.original = Empty,
                    causal.start.lamport = Empty, causal.end.lamport = Empty,
                    causal.start.vector = Empty, causal.end.vector = Empty,
                    causal.start.time = Empty, causal.end.time = Empty,
                    causal.start.receipts = Empty, causal.end.receipts = Empty,
                    causal.start.wall_us = Empty, causal.end.wall_us = Empty,
                    causal.start.from = Empty, causal.stamps = Empty, causal.node = Empty,
                )
            };
        }
        match self.side {
            Side::Server => span!("request", "server"),
            Side::Client => span!("call", "client"),
        }
    }

    pub fn span_name(&self) -> String {
        let method = self.known_method().unwrap_or("HTTP");
        // A route that ends in a wildcard is how tonic mounts a whole service.
        match (self.grpc_method(), self.route) {
            (Some(grpc), route) if route.is_none_or(|route| route.contains("{*")) => {
                grpc.to_owned()
            }
            (_, Some(route)) => {
                String::with_capacity(method.len() + 1 + route.len()) + method + " " + route
            }
            (_, None) => method.to_owned(),
        }
    }
}

pub(super) fn without_brackets(host: &str) -> &str {
    host.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(host)
}

pub(super) fn is_grpc(headers: &HeaderMap) -> bool {
    headers
        .get(http::header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_host_header_gives_the_address_and_never_credentials() {
        for (header, address) in [
            ("cart", Some(("cart", None))),
            ("cart.internal:8080", Some(("cart.internal", Some(8080)))),
            ("cart:", Some(("cart", None))),
            ("[::1]", Some(("::1", None))),
            ("[::1]:80", Some(("::1", Some(80)))),
            ("me:hunter2@cart:80", None),
            ("me:hunter2@cart", None),
            ("a b", None),
            ("", None),
        ] {
            let (request, ()) =
                http::Request::get("/").header("host", header).body(()).unwrap().into_parts();
            let head = Head::new(
                Side::Server,
                &request.method,
                &request.uri,
                request.version,
                &request.headers,
            );
            assert_eq!(head.address(), address, "{header}");
        }
    }
}
