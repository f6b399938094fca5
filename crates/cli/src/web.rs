//! HTTP for the Jaeger client and the OTLP export.

use anyhow::{Context, Result, bail};
use backon::{BackoffBuilder, ExponentialBuilder};
use causal_analysis::MAX_DOCUMENT_BYTES;
use flate2::read::MultiGzDecoder;
use http::header::{ACCEPT_ENCODING, CONTENT_ENCODING, CONTENT_TYPE, RETRY_AFTER};
use http::{HeaderMap, HeaderName, HeaderValue, Uri};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimeParser;
use reqwest::blocking::{Client, Response};
use std::fmt;
use std::io::Read;
use std::sync::OnceLock;
use std::time::Duration;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// For a request and all of its reply.
const TIMEOUT: Duration = Duration::from_secs(120);
const LONGEST_WAIT: Duration = Duration::from_secs(60);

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

    fn is_https(&self) -> bool {
        self.0.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"))
    }

    pub fn ends_with(&self, path: &str) -> bool {
        self.0.ends_with(path)
    }
}

/// Without any user name and password.
impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let uri: Uri = self.0.parse().unwrap_or_default();
        let port = uri.port().map(|port| format!(":{port}")).unwrap_or_default();
        let [scheme, host] = [uri.scheme_str(), uri.host()].map(Option::unwrap_or_default);
        write!(f, "{scheme}://{host}{port}{}", uri.path().trim_end_matches('/'))
    }
}

impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

pub fn parse_header(text: &str) -> Result<(HeaderName, HeaderValue)> {
    let (name, value) = text.split_once(':').context("expected `Name: value`")?;
    let mut value: HeaderValue = value.trim().parse()?;
    value.set_sensitive(true);
    Ok((name.trim().parse()?, value))
}

#[derive(Debug)]
pub struct Server<'a> {
    /// Made at the first call, since that can fail.
    client: OnceLock<Client>,
    pub url: &'a Url,
    headers: &'a [(HeaderName, HeaderValue)],
}

/// A reply is longer than a document may be.
#[derive(Debug)]
pub(crate) struct TooLarge;

impl fmt::Display for TooLarge {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "it is larger than {} MiB", MAX_DOCUMENT_BYTES >> 20)
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
    retry_after: Option<Duration>,
}

impl Reply {
    pub fn says(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.body).contains(text)
    }
}

/// Seconds, or a date.
fn parse_retry_after(value: &HeaderValue) -> Option<Duration> {
    let text = value.to_str().ok()?.trim();
    let date = || {
        DateTimeParser::new()
            .parse_timestamp(text)
            .ok()?
            .duration_since(Timestamp::now())
            .try_into()
            .ok()
    };
    text.parse().ok().map(Duration::from_secs).or_else(date)
}

impl<'a> Server<'a> {
    pub fn new(url: &'a Url, headers: &'a [(HeaderName, HeaderValue)]) -> Self {
        Self { client: OnceLock::new(), url, headers }
    }

    fn client(&self) -> reqwest::Result<&Client> {
        if let Some(client) = self.client.get() {
            return Ok(client);
        }
        let builder = || {
            Client::builder()
                .user_agent(concat!("causal/", env!("CARGO_PKG_VERSION")))
                // The headers may be secrets, which must not follow a redirect.
                .redirect(reqwest::redirect::Policy::none())
                .connect_timeout(CONNECT_TIMEOUT)
                .timeout(TIMEOUT)
        };
        let client = match builder().build() {
            // Plain text must work on a machine that has no root certificates.
            Err(_) if !self.url.is_https() => builder().tls_certs_only([]).build(),
            built => built,
        }?;
        Ok(self.client.get_or_init(|| client))
    }

    /// A GET, or a POST if there is JSON to send. `path` may have a query. A 429 or 5xx is tried
    /// again five times, unless it `is_final`.
    pub fn call(
        &self,
        path: &str,
        json: Option<&str>,
        is_final: impl Fn(&Reply) -> bool,
    ) -> Result<Reply> {
        let backoff = ExponentialBuilder::new().with_min_delay(Duration::from_millis(200));
        let mut delays = backoff.with_max_times(5).with_jitter().build();
        loop {
            let reply = self.call_once(path, json)?;
            let may_pass = matches!(reply.status, 429 | 500..) && !is_final(&reply);
            let Some(delay) = delays.next().filter(|_| may_pass) else { return Ok(reply) };
            std::thread::sleep(delay.max(reply.retry_after.unwrap_or_default().min(LONGEST_WAIT)));
        }
    }

    fn call_once(&self, path: &str, json: Option<&str>) -> Result<Reply> {
        let response = self.send(path, json).map_err(reqwest::Error::without_url);
        let response = response.with_context(|| format!("cannot reach {}", self.url))?;
        let status = response.status().as_u16();
        let retry_after = response.headers().get(RETRY_AFTER).and_then(parse_retry_after);
        let body = read_body(response, MAX_DOCUMENT_BYTES);
        let body = body.with_context(|| format!("cannot read the reply of {}", self.url))?;
        Ok(Reply { status, body, retry_after })
    }

    fn send(&self, path: &str, json: Option<&str>) -> reqwest::Result<Response> {
        let (client, url) = (self.client()?, format!("{}{path}", self.url.0));
        let request = match json {
            Some(json) => {
                client.post(url).header(CONTENT_TYPE, "application/json").body(json.to_owned())
            }
            None => client.get(url),
        };
        // The user's headers replace ours, and the credentials of the URL.
        let headers = HeaderMap::from_iter(self.headers.iter().cloned());
        request.header(ACCEPT_ENCODING, "gzip").headers(headers).timeout(TIMEOUT).send()
    }

    pub fn refusal(&self, reply: &Reply) -> anyhow::Error {
        let body = String::from_utf8_lossy(&reply.body[..reply.body.len().min(300)]);
        let body = if body.trim_start().starts_with('<') { "a web page" } else { body.trim() };
        anyhow::anyhow!("{} answered with status {}: {body}", self.url, reply.status)
    }
}

/// `limit` is for the body once it is unpacked.
fn read_body(response: Response, limit: usize) -> Result<Vec<u8>> {
    let encoding = response.headers().get(CONTENT_ENCODING);
    let is_gzip = encoding.is_some_and(|name| name.as_bytes().eq_ignore_ascii_case(b"gzip"));
    let plain: Box<dyn Read> =
        if is_gzip { Box::new(MultiGzDecoder::new(response)) } else { Box::new(response) };
    let mut body = Vec::new();
    if plain.take(limit as u64 + 1).read_to_end(&mut body)? > limit {
        bail!(TooLarge);
    }
    Ok(body)
}

#[cfg(test)]
mod tests {
    use super::*;
    use flate2::{Compression, read::GzEncoder};

    #[test]
    fn the_limit_is_on_a_body_as_it_is_unpacked() {
        let mut packed = Vec::new();
        GzEncoder::new(&[7; 1000][..], Compression::fast()).read_to_end(&mut packed).unwrap();
        let read = |limit| {
            let response = http::Response::builder().header(CONTENT_ENCODING, "gzip");
            read_body(response.body(packed.clone()).unwrap().into(), limit)
        };
        assert_eq!(read(1000).unwrap(), [7; 1000]);
        assert!(read(999).context("in a context").unwrap_err().is::<TooLarge>());
    }
}
