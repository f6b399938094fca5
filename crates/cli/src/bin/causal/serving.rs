//! What the commands that serve until they are stopped have in common.

pub mod files;

use crate::options::parse_duration;
use anyhow::{Context, Result, ensure};
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;
use tokio::net::{TcpListener, TcpSocket};
use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tower_causal::{Clock, Setup};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry};

/// How many connections may wait to be accepted. The usual 128 makes a burst of clients wait a
/// second for their retry.
const BACKLOG: u32 = 4096;
/// After a second signal, how long the last spans have to be exported.
const LAST_EXPORT: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
#[group(skip)]
pub struct Key {
    /// Sign stamps with the key in this file, less a final line break [default: the variable
    /// CAUSAL_KEY, if it is set]
    #[arg(long, value_name = "FILE")]
    key_file: Option<PathBuf>,
}

impl Key {
    pub fn read(&self) -> Result<Option<Vec<u8>>> {
        let mut key = match &self.key_file {
            Some(path) => Some(
                std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?,
            ),
            None => std::env::var_os("CAUSAL_KEY").map(|key| key.into_encoded_bytes()),
        };
        if let Some(key) = &mut key
            && key.pop_if(|end| *end == b'\n').is_some()
        {
            key.pop_if(|end| *end == b'\r');
        }
        Ok(key)
    }

    pub fn setup(&self, service: &str) -> Result<Setup> {
        let key = self.read()?;
        Ok(Setup::new(service)
            .configure_clock(|clock| key.into_iter().fold(clock, |it, key| it.key(key))))
    }
}

/// A port alone is on loopback.
pub fn parse_address(text: &str) -> Result<SocketAddr> {
    let port = text.strip_prefix(':').unwrap_or(text).parse::<u16>().ok();
    let address = port
        .map(|port| (Ipv4Addr::LOCALHOST, port).into())
        .or_else(|| text.to_socket_addrs().ok()?.next());
    address.context("expected an address such as 127.0.0.1:8080")
}

pub fn parse_limit(text: &str) -> Result<Duration> {
    ensure!(text.parse::<f64>().is_err(), "give it a unit, as in 30s");
    let limit = parse_duration(text)?;
    ensure!(!limit.is_zero(), "it must be more than zero");
    Ok(limit.min(Duration::from_secs(365 * 24 * 3600)))
}

/// Whether a connection to the address would come to our own listener.
pub fn reaches(at: SocketAddr, own: SocketAddr) -> bool {
    at == own || at.port() == own.port() && own.ip().is_unspecified() && at.ip().is_loopback()
}

pub async fn bind(flag: &str, address: SocketAddr) -> Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        // On Windows this would let another process take the port.
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().with_context(|| format!("cannot listen on {address} ({flag})"))
}

/// A future for SIGTERM and Ctrl-C that is listening already, so that a signal is handled from the
/// moment that a client can connect.
pub async fn stop_signal() -> impl Future<Output = ()> {
    let mut stop = Box::pin(tower_causal::shutdown_signal());
    let has_come = tokio::time::timeout(Duration::ZERO, &mut stop).await.is_ok();
    async move {
        if !has_come {
            stop.await
        }
    }
}

/// Completes at the second signal, and ends the process soon after, whatever it is waiting for. It
/// has a thread of its own, since the server's runtime is gone while the last spans are exported.
pub fn second_signal() -> Result<oneshot::Receiver<()>> {
    let runtime = Builder::new_current_thread().enable_all().build()?;
    let (first, (sender, receiver)) = (runtime.block_on(stop_signal()), oneshot::channel());
    std::thread::spawn(move || {
        runtime.block_on(first);
        runtime.block_on(tower_causal::shutdown_signal());
        let _ = sender.send(());
        std::thread::sleep(LAST_EXPORT);
        std::process::exit(0);
    });
    Ok(receiver)
}

/// Runs the server with its spans exported and its warnings on standard error.
pub fn run<F: Future<Output = Result<()>>>(
    setup: Setup,
    serve: impl FnOnce(Clock) -> F,
) -> Result<()> {
    // Its message includes its source.
    let (spans, telemetry) = setup.layer().map_err(anyhow::Error::msg)?;
    log_warnings(spans)?;
    // Declared second, so that it stops, and its spans end, before they are flushed.
    let runtime = match std::thread::available_parallelism().map(usize::from) {
        Ok(1) => Builder::new_current_thread(),
        _ => Builder::new_multi_thread(),
    }
    .enable_all()
    .build()?;
    runtime.block_on(serve(telemetry.clock()))
}

/// Installs a subscriber that has the layer, and writes warnings to standard error.
pub fn log_warnings(spans: impl Layer<Registry> + Send + Sync) -> Result<()> {
    let levels = std::env::var("RUST_LOG").ok().and_then(|levels| levels.parse::<Targets>().ok());
    let levels = levels.unwrap_or(Targets::new().with_default(LevelFilter::WARN));
    let logs = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_filter(levels);
    tracing_subscriber::registry().with(spans).with(logs).try_init()?;
    Ok(())
}
