//! Reaching `causal run`, and telling it of a request.

use super::wire::{Arrival, Channel, Greeting, ToLayer, VERSION};
use axum::extract::{MatchedPath, OriginalUri};
use http::{HeaderMap, request};
use std::io;
use std::net::SocketAddr;
use tokio::net::TcpStream;

/// A request may name its test in this header.
const TEST_HEADER: &str = "causal-test";

/// The `causal run` that started this process.
pub(super) struct Runner {
    address: SocketAddr,
    secret: String,
    /// The test that made the layer.
    test: Option<String>,
}

impl Runner {
    /// Requests are shown to whoever listens there, so it must be on this machine.
    pub fn parse(variable: &str) -> Option<Self> {
        let (address, secret) = variable.split_once(' ')?;
        let address = address.parse().ok().filter(|at: &SocketAddr| at.ip().is_loopback())?;
        Some(Self { address, secret: secret.to_owned(), test: current_test() })
    }

    /// Returns once it is this request's turn.
    pub async fn announce(&self, arrival: &Arrival) -> io::Result<Channel> {
        tokio::runtime::Handle::try_current().map_err(io::Error::other)?;
        let mut channel = Channel::new(TcpStream::connect(self.address).await?)?;
        channel.send(&Greeting { secret: self.secret.clone(), version: VERSION }).await?;
        channel.send(arrival).await?;
        channel.receive::<ToLayer>().await?;
        Ok(channel)
    }

    pub fn describe(&self, request: &request::Parts, body: &[u8]) -> Arrival {
        let uri = request.extensions.get::<OriginalUri>().map_or(&request.uri, |uri| &uri.0);
        let named = request.headers.get(TEST_HEADER).map(|name| text(name.as_bytes()));
        Arrival {
            method: request.method.to_string(),
            route: request.extensions.get::<MatchedPath>().map(|path| path.as_str().to_owned()),
            path: uri.path().to_owned(),
            query: uri.query().unwrap_or_default().to_owned(),
            headers: pairs(&request.headers),
            body: text(body),
            process: std::process::id(),
            test: named.or_else(current_test).or_else(|| self.test.clone()),
        }
    }
}

/// libtest names a test's thread after the test, which is a path in Rust.
fn current_test() -> Option<String> {
    let is_path = |name: &&str| name.chars().all(|c| c.is_alphanumeric() || "_:#".contains(c));
    let thread = std::thread::current();
    let name = thread.name().filter(is_path).filter(|name| *name != "main");
    name.map(String::from).or_else(|| std::env::var("NEXTEST_TEST_NAME").ok())
}

pub(super) fn pairs(headers: &HeaderMap) -> Vec<(String, String)> {
    headers.iter().map(|(name, value)| (name.to_string(), text(value.as_bytes()))).collect()
}

pub(super) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
