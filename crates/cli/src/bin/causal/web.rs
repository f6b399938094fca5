//! HTTP for the Jaeger client and the OTLP export.

use anyhow::{Context, Result, bail};
use causal_analysis::MAX_DOCUMENT_BYTES;
use std::sync::Arc;
use std::time::Duration;
use ureq::http::{HeaderName, HeaderValue, Method, Request, Uri};
use ureq::tls::{RootCerts, TlsConfig};

/// An `http` or `https` URL with no query and no final slash. Its path has no `@`, which would
/// be the end of a password that holds a slash.
#[derive(Clone)]
pub struct Url(String);

impl Url {
    pub fn parse(text: &str) -> Result<Self> {
        let uri = text
            .parse::<Uri>()
            .ok()
            .filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        if uri.is_none_or(|uri| uri.query().is_some() || uri.path().contains('@')) {
            bail!("expected a URL such as http://localhost:16686");
        }
        Ok(Self(text.trim_end_matches('/').to_owned()))
    }

    /// The URL without any user name and password.
    pub fn shown(&self) -> String {
        let (scheme, rest) = self.0.split_once("://").unwrap_or_default();
        let authority = rest.find('/').unwrap_or(rest.len());
        format!("{scheme}://{}", &rest[rest[..authority].rfind('@').map_or(0, |at| at + 1)..])
    }
}

pub fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue)> {
    let (name, value) = text.split_once(':').context("expected `Name: value`")?;
    Ok((name.trim().parse()?, value.trim().parse()?))
}

pub struct Server<'a> {
    agent: ureq::Agent,
    pub url: &'a Url,
    headers: &'a [(HeaderName, HeaderValue)],
}

pub struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
}

impl<'a> Server<'a> {
    pub fn new(url: &'a Url, headers: &'a [(HeaderName, HeaderValue)]) -> Self {
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but builds in seconds, not minutes"
        )]
        let tls = TlsConfig::builder()
            .root_certs(RootCerts::PlatformVerifier)
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            // The headers may be secrets, which must not follow a redirect.
            .max_redirects(0)
            .timeout_connect(Some(Duration::from_secs(10)))
            .timeout_global(Some(Duration::from_secs(120)))
            .tls_config(tls.build());
        Self { agent: config.build().into(), url, headers }
    }

    /// A GET, or a POST if there is JSON to send. `path` may have a query.
    pub fn call(&self, path: &str, json: Option<String>) -> Result<Reply> {
        let mut request = Request::builder().uri(format!("{}{path}", self.url.0));
        for (name, value) in self.headers {
            request = request.header(name, value);
        }
        let response = match json {
            Some(json) => self.agent.run(
                request
                    .method(Method::POST)
                    .header("content-type", "application/json")
                    .body(json)?,
            ),
            None => self.agent.run(request.body(())?),
        };
        let mut response =
            response.with_context(|| format!("cannot reach {}", self.url.shown()))?;
        let body = response.body_mut().with_config().limit(MAX_DOCUMENT_BYTES as u64).read_to_vec();
        let body =
            body.with_context(|| format!("cannot read the reply of {}", self.url.shown()))?;
        Ok(Reply { status: response.status().as_u16(), body })
    }

    pub fn refusal(&self, reply: &Reply) -> anyhow::Error {
        let body = String::from_utf8_lossy(&reply.body[..reply.body.len().min(300)]);
        let body = if body.trim_start().starts_with('<') { "a web page" } else { body.trim() };
        anyhow::anyhow!("{} answered with status {}: {body}", self.url.shown(), reply.status)
    }
}

/// Percent-encodes a query's value.
pub fn encoded(value: &str) -> String {
    let byte = |byte: u8| {
        if byte.is_ascii_alphanumeric() {
            char::from(byte).to_string()
        } else {
            format!("%{byte:02X}")
        }
    };
    value.bytes().map(byte).collect()
}
