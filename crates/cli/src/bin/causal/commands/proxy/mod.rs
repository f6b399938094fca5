mod layers;

use crate::output::note;
use crate::serving::{self, bind, files, parse_address, parse_limit};
use anyhow::{Context, Result, bail};
use causal_proxy::{Limits, Proxy};
use http::Uri;
use http::uri::Authority;
use std::net::{SocketAddr, ToSocketAddrs};
use std::time::Duration;
use tower_causal::Clock;

#[derive(clap::Args)]
pub struct Args {
    /// The service's name, unless OTEL_SERVICE_NAME gives another
    #[arg(long, value_name = "NAME")]
    service: String,

    /// Where the service's callers connect, such as 127.0.0.1:8080
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    listen: SocketAddr,

    /// Where the service itself listens, such as http://127.0.0.1:3000
    #[arg(long, value_name = "URL", value_parser = parse_app)]
    app: Authority,

    /// Where to listen as the service's HTTP_PROXY, such as 127.0.0.1:8081
    #[arg(long, value_name = "ADDRESS", value_parser = parse_address)]
    outbound: Option<SocketAddr>,

    /// Let --outbound be other than loopback. Whoever reaches it can then reach any host through it
    #[arg(long, requires = "outbound")]
    allow_remote_outbound: bool,

    /// Sample every request that writes, with what it calls, whatever OTEL_TRACES_SAMPLER says
    #[arg(long)]
    keep_writes: bool,

    #[command(flatten)]
    layers: layers::Options,

    /// Answer 504 when the response headers take this long after the request's last byte. Give it
    /// a unit, as in 500ms, 30s or 5m
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = parse_limit, help_heading = "Limits")]
    timeout: Duration,

    /// Close a connection or tunnel that carries nothing for this long, as in 30s or 5m
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = parse_limit, help_heading = "Limits")]
    idle_timeout: Duration,

    /// How many connections each side serves at once. More wait. Each takes two open files
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = clap::value_parser!(u32).range(1..), help_heading = "Limits")]
    max_connections: u32,

    /// After SIGTERM or Ctrl-C, how long to wait for the requests under way, as in 20s. A second
    /// signal ends the wait
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = parse_limit, help_heading = "Limits")]
    drain_timeout: Duration,
}

pub fn parse_app(text: &str) -> Result<Authority> {
    let uri: Uri = text.parse().unwrap_or_default();
    let is_bare = uri.path_and_query().is_none_or(|path| path == "/") && !text.contains('@');
    let authority =
        uri.authority().filter(|_| is_bare && matches!(uri.scheme_str(), None | Some("http")));
    authority
        .cloned()
        .context("expected a URL such as http://127.0.0.1:3000, with no path and no TLS")
}

impl Args {
    pub fn run(self) -> Result<()> {
        self.check_addresses()?;
        let setup = self.layers.key.setup(&self.service)?.keep_writes(self.keep_writes);
        let second_signal = serving::second_signal()?;
        serving::run(setup, |clock| async {
            tokio::select! {
                served = self.serve(clock) => served,
                Ok(()) = second_signal => {
                    note("a second signal came, so the requests under way were cut off");
                    Ok(())
                }
            }
        })
    }

    fn check_addresses(&self) -> Result<()> {
        if let Some(outbound) =
            self.outbound.filter(|at| !at.ip().is_loopback() && !self.allow_remote_outbound)
        {
            bail!(
                "--outbound {outbound} would be an open proxy; use 127.0.0.1, or add --allow-remote-outbound"
            );
        }
        let is_own = |url: &Authority, own: SocketAddr| {
            let mut addresses = url.as_str().to_socket_addrs().into_iter().flatten();
            addresses.any(|at| serving::reaches(at, own))
        };
        if [Some(self.listen), self.outbound]
            .into_iter()
            .flatten()
            .any(|own| is_own(&self.app, own))
        {
            bail!("--app {} is the proxy itself, so every request would loop", self.app);
        }
        for name in ["HTTP_PROXY", "http_proxy"] {
            let proxy = std::env::var(name).ok().and_then(|url| parse_app(&url).ok());
            if proxy.zip(self.outbound).is_some_and(|(proxy, own)| is_own(&proxy, own)) {
                note(format_args!(
                    "warning: {name} is for the service. Unset it here, or the last spans cannot be exported"
                ));
            }
        }
        Ok(())
    }

    async fn serve(&self, clock: Clock) -> Result<()> {
        let mut limits = Limits::default();
        (limits.timeout, limits.idle, limits.drain) =
            (self.timeout, self.idle_timeout, self.drain_timeout);
        let sides = if self.outbound.is_some() { 2 } else { 1 };
        limits.connections = files::make_room(self.max_connections, sides);
        let layer = self.layers.server(clock.clone())?;

        let stop = serving::stop_signal().await;
        let listener = bind("--listen", self.listen).await?;
        let mut banner =
            format!("{}: http://{} -> http://{}", clock.node(), listener.local_addr()?, self.app);
        let mut proxy = Proxy::new(listener, self.app.clone(), layer).limits(limits);
        if let Some(address) = self.outbound {
            let listener = bind("--outbound", address).await?;
            banner += &format!(", HTTP_PROXY=http://{}", listener.local_addr()?);
            proxy = proxy.outbound(listener, self.layers.client(clock));
        }
        note(banner);
        Ok(proxy.serve(stop).await?)
    }
}
