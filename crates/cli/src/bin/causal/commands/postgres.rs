use crate::output::note;
use crate::serving::{self, Key, bind, files, parse_address, parse_limit};
use anyhow::{Context, Result, ensure};
use causal_postgres::{Recorder, Relay, Upstream};
use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;
use tower_causal::Clock;

#[derive(clap::Args)]
pub struct Args {
    /// Where the services connect in place of the database. A port alone is on loopback
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:6432", value_parser = parse_address)]
    listen: SocketAddr,

    /// Where the database listens. The host may be the folder of its Unix socket
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:5432", value_parser = parse_upstream)]
    upstream: (String, u16),

    /// Use TLS to the database, and verify its name and certificate against the system's authorities
    #[arg(long)]
    upstream_tls: bool,

    /// The same, against the authorities in this PEM file
    #[arg(long, value_name = "FILE")]
    upstream_ca: Option<PathBuf>,

    /// Record values and the texts of errors as they are, and not as keyed hashes
    #[arg(long)]
    plain_values: bool,

    /// The name of the relay's node and service, unless OTEL_SERVICE_NAME gives another
    #[arg(long, value_name = "NAME", default_value = "postgres")]
    service: String,

    #[command(flatten)]
    key: Key,

    /// After SIGTERM, how long to wait for the transactions under way
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = parse_limit)]
    drain_timeout: Duration,

    /// How long connecting to the database may take
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = parse_limit)]
    connect_timeout: Duration,

    /// How many clients to serve at once. More get an error. Each takes two open files
    #[arg(long, value_name = "N", default_value_t = 4096, value_parser = clap::value_parser!(u32).range(1..))]
    max_connections: u32,
}

fn parse_upstream(text: &str) -> Result<(String, u16)> {
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if !text.ends_with(']') => (host, port),
        _ if text.parse::<u16>().is_ok() => ("127.0.0.1", text),
        _ => (text, "5432"),
    };
    let port = port
        .parse()
        .ok()
        .filter(|_| !host.is_empty() && !host.contains(['@', '?']) && !host.contains("//"));
    let port = port.context("expected a host and a port such as 127.0.0.1:5432, and no URL")?;
    Ok((host.trim_matches(['[', ']']).to_owned(), port))
}

impl Args {
    pub fn run(self) -> Result<()> {
        let upstream = self.upstream()?;
        serving::run(self.key.setup(&self.service)?, |clock| self.serve(upstream, clock))
    }

    fn upstream(&self) -> Result<Upstream> {
        let (host, port) = (&*self.upstream.0, self.upstream.1);
        let mut addresses = (host, port).to_socket_addrs().into_iter().flatten();
        ensure!(
            !addresses.any(|at| serving::reaches(at, self.listen)),
            "--upstream {host}:{port} is the relay itself, so every connection would loop"
        );
        let upstream = Upstream::new(host, port).connect_timeout(self.connect_timeout);
        match &self.upstream_ca {
            Some(path) => std::fs::read(path)
                .and_then(|pem| upstream.tls(Some(&pem)))
                .with_context(|| format!("cannot use {} (--upstream-ca)", path.display())),
            None if self.upstream_tls => upstream.tls(None).context("cannot set up TLS"),
            None => Ok(upstream),
        }
    }

    async fn serve(&self, upstream: Upstream, clock: Clock) -> Result<()> {
        let stop = serving::stop_signal().await;
        let listener = bind("--listen", self.listen).await?;
        if !self.listen.ip().is_loopback() {
            note(
                "warning: the database sees every client as coming from this host, and they reach the relay without TLS",
            );
        }
        note(format_args!("{}: {} -> {upstream}", clock.node(), listener.local_addr()?));
        let max_connections = files::make_room(self.max_connections, 1);
        let recorder = Recorder::new(clock, opentelemetry::global::tracer("causal-postgres"))?;
        let relay = Relay::new(listener, upstream, recorder.plain_values(self.plain_values));
        relay.max_connections(max_connections).drain_timeout(self.drain_timeout).serve(stop).await;
        Ok(())
    }
}
