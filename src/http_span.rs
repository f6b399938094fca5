//! The middleware's own spans, after OpenTelemetry's HTTP conventions.
//!
//! Only what logs and samplers need is a field. The rest is added once the span is
//! known to be sampled.

use http::{Extensions, HeaderMap, Method, Uri, Version};
use tracing::Span;

pub(crate) const TARGET: &str = "tower_causal::http";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Server,
    Client,
}

/// A request's head, from `http` or from reqwest. It has no query and no credentials.
#[cfg_attr(not(feature = "opentelemetry"), expect(dead_code))]
pub(crate) struct Head<'a> {
    pub method: &'a Method,
    pub scheme: Option<&'a str>,
    pub host: Option<&'a str>,
    pub port: Option<u16>,
    pub path: &'a str,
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
            version,
            headers,
        }
    }

    /// The host and port, from the URI or else from the `Host` header.
    pub fn address(&self) -> Option<(&'a str, Option<u16>)> {
        if let Some(host) = self.host {
            return Some((host, self.port));
        }
        let authority = self.headers.get(http::header::HOST)?.to_str().ok()?;
        let after_last =
            |text: &str, mark: u8| text.bytes().rposition(|byte| byte == mark).map(|at| at + 1);
        let authority = &authority[after_last(authority, b'@').unwrap_or(0)..];
        let with_port = after_last(authority, b':')
            .and_then(|at| Some((&authority[..at - 1], Some(authority[at..].parse().ok()?))));
        Some(with_port.unwrap_or((authority, None)))
    }

    /// `package.Service/Method`, for a gRPC call.
    pub fn grpc_method(&self) -> Option<&'a str> {
        (self.method == Method::POST && is_grpc(self.headers))
            .then(|| self.path.trim_start_matches('/'))
    }

    /// Callers must not be able to invent span names, so other methods are one.
    fn known_method(&self) -> Option<&'a str> {
        let method = self.method.as_str();
        matches!(
            method,
            "GET"
                | "POST"
                | "PUT"
                | "DELETE"
                | "PATCH"
                | "HEAD"
                | "OPTIONS"
                | "CONNECT"
                | "TRACE"
                | "QUERY"
        )
        .then_some(method)
    }
}

pub(crate) fn is_grpc(headers: &HeaderMap) -> bool {
    headers
        .get(http::header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"application/grpc"))
}

pub(crate) fn open(side: Side, head: &Head<'_>, extensions: Option<&Extensions>) -> Span {
    // The macro evaluates its fields only if the span is enabled.
    macro_rules! span {
        ($name:literal, $kind:literal) => {
            tracing::info_span!(
                target: TARGET,
                $name,
                otel.name = name(head, extensions).as_str(),
                otel.kind = $kind,
                http.request.method = head.known_method().unwrap_or("_OTHER"),
                http.route = extensions.and_then(route),
                url.path = head.path,
            )
        };
    }
    match side {
        Side::Server => span!("request", "server"),
        Side::Client => span!("call", "client"),
    }
}

fn name(head: &Head<'_>, extensions: Option<&Extensions>) -> String {
    let method = head.known_method().unwrap_or("HTTP");
    // A route that ends in a wildcard is how tonic mounts a whole service.
    match (head.grpc_method(), extensions.and_then(route)) {
        (Some(grpc), route) if route.is_none_or(|route| route.contains("{*")) => grpc.to_owned(),
        (_, Some(route)) => [method, " ", route].concat(),
        (_, None) => method.to_owned(),
    }
}

#[cfg(feature = "axum")]
fn route(extensions: &Extensions) -> Option<&str> {
    extensions.get().map(axum::extract::MatchedPath::as_str)
}

#[cfg(not(feature = "axum"))]
fn route(_: &Extensions) -> Option<&str> {
    None
}
