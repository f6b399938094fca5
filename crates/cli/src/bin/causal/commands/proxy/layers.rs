//! The library's choices, as flags.

use crate::serving::Key;
use anyhow::{Context, Result, ensure};
use http::HeaderName;
use tower_causal::{ClientLayer, Clock, ServerLayer, SessionCookie};

const NEEDS_KEY: &str = "give the fleet's key with --key-file or CAUSAL_KEY";

#[derive(clap::Args)]
#[group(skip)]
#[command(next_help_heading = "Stamps")]
pub struct Options {
    #[command(flatten)]
    pub key: Key,

    /// Exchange stamps only with this host, or with those below one as in *.internal. May be
    /// repeated [default: every host]
    #[arg(long, value_name = "HOST", requires = "outbound", value_parser = parse_host)]
    trust_host: Vec<String>,

    /// Pass requests for this path, such as /healthz or /static/{*rest}, with no span. May be repeated
    #[arg(long, value_name = "TEMPLATE")]
    skip: Vec<String>,

    /// Name the spans of matching requests after this route, such as /articles/{slug}. May be repeated
    #[arg(long, value_name = "TEMPLATE")]
    route: Vec<String>,

    /// Carry the clock through browsers in a cookie. It needs a key
    #[arg(long)]
    session_cookie: bool,

    /// Name each request's caller by a keyed hash of this header, such as authorization
    #[arg(long, value_name = "NAME")]
    caller_header: Option<HeaderName>,

    /// Also carry the stamp in W3C baggage, for neighbours that have only OpenTelemetry
    #[arg(long)]
    baggage: bool,
}

/// In lower case, and without brackets. One that starts with a dot stands for all below it.
fn parse_host(text: &str) -> Result<String> {
    let bare = text.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).unwrap_or(text);
    if bare.parse::<std::net::Ipv6Addr>().is_ok() {
        return Ok(bare.to_ascii_lowercase());
    }
    let host = text.strip_prefix("*.").map_or(text.to_owned(), |domain| format!(".{domain}"));
    let has_port = host.rsplit(']').next().is_some_and(|end| end.contains(':'));
    ensure!(
        !host.is_empty() && !has_port && !host.contains(['/', '*']),
        "expected a host with no port, such as cart or *.internal"
    );
    Ok(host.to_ascii_lowercase())
}

fn router(flag: &str, templates: &[String]) -> Result<matchit::Router<String>> {
    let mut router = matchit::Router::new();
    for template in templates {
        ensure!(
            template.starts_with('/') && !template.contains("/:"),
            "{flag} {template}: write it as in /articles/{{slug}}"
        );
        router.insert(template, template.clone()).with_context(|| format!("{flag} {template}"))?;
    }
    Ok(router)
}

impl Options {
    pub fn server(&self, clock: Clock) -> Result<ServerLayer> {
        let (skipped, routes) = (router("--skip", &self.skip)?, router("--route", &self.route)?);
        let mut layer = ServerLayer::new(clock)
            .baggage(self.baggage)
            .skip(move |request| skipped.at(request.uri.path()).is_ok())
            .route(move |request| Some(routes.at(request.uri.path()).ok()?.value.clone()));
        if self.session_cookie {
            layer = layer.session_cookie(SessionCookie::new()).context(NEEDS_KEY)?;
        }
        if let Some(header) = self.caller_header.clone() {
            layer = layer
                .caller(move |request| request.headers.get(&header).cloned())
                .context(NEEDS_KEY)?;
        }
        Ok(layer)
    }

    pub fn client(&self, clock: Clock) -> ClientLayer {
        let hosts = self.trust_host.clone();
        let is_listed = move |host: &str| {
            hosts.is_empty()
                || hosts.iter().any(|listed| {
                    host == listed || listed.starts_with('.') && host.ends_with(listed)
                })
        };
        ClientLayer::new(clock).baggage(self.baggage).trust_hosts(is_listed)
    }
}
