//! The sidecar behind `causal proxy`.
//!
//! A clock belongs to a process, not to a request. So a proxy that sees a service's traffic in both
//! directions can keep that service's clock, even if the service forwards no header at all. The
//! inbound side is a reverse proxy with a [`ServerLayer`]'s spans, and the outbound side a forward
//! proxy with a [`ClientLayer`]'s. Both follow the responses' bodies.
//!
//! Each client's connection has connections of its own to the next hop. So clients share no window,
//! stream limit or queue, and the service sees them come and go as it would without the proxy.
//!
//! ```no_run
//! use causal_proxy::{Limits, Proxy};
//! use tokio::net::TcpListener;
//! use tower_causal::{ClientLayer, ServerLayer};
//!
//! # async fn run() -> Result<(), Box<dyn std::error::Error>> {
//! let telemetry = tower_causal::init("cart")?;
//! let (inbound, outbound) = (TcpListener::bind("127.0.0.1:8080").await?, TcpListener::bind("127.0.0.1:8081").await?);
//! Proxy::new(inbound, "127.0.0.1:3000".parse()?, ServerLayer::new(telemetry.clock()))
//!     .outbound(outbound, ClientLayer::new(telemetry.clock()))
//!     .limits(Limits::default())
//!     .serve(tower_causal::shutdown_signal())
//!     .await?;
//! # Ok(()) }
//! ```
//!
//! # What it changes in a message
//!
//! It speaks `httparse` and `h2` itself, since a general server and client drop interim responses, reorder
//! headers, and lose an answer that comes during an upload.
//!
//! - Hop-by-hop headers and `causal-clock` are removed. `Via`, a missing `Date`, `X-Forwarded-For` on the way in and
//!   `TE: trailers` on the way out are added. nginx compresses for a request with `Via` only under `gzip_proxied`.
//! - `Max-Forwards` and the service's `Keep-Alive` time are honoured. A malformed request gets 400, and one that loops 508.
//! - It is stricter than some servers: it refuses `"`, `<` and backticks in an HTTP/2 target, drops a malformed response
//!   header, and cuts a body whose chunks end in a bare LF. A request's `Transfer-Encoding` must be `chunked` alone, and is
//!   forwarded in that spelling.
//! - A request is sent again only if a GOAWAY says that it was not processed.
//! - Upgrades are tunnelled, except to `h2c`. A client that half-closes gets its reply, of which one byte may come early.
//!   Only such a write shows whether the client is still there.
//! - A chunked response, other than server-sent events, waits up to 10 ms, so that a short one's span ends
//!   at its headers. With `OTEL_PROPAGATORS=none` trace headers pass untouched. OTLP exports get no span.
//!
//! # Limits
//!
//! Connecting may take 10 s. A connection may have 1,024 HTTP/2 streams, among them the writes whose client
//! has left, and a message in HTTP/1.1 1,024 lines of headers. Each connection takes two open files, idle or
//! not. If the service closes a reused HTTP/1.1 connection without answering, the client's is closed too, so
//! that it can retry. The sidecar answers HTTP/2 pings itself.
//!
//! At shutdown tunnels are not waited for, and an unanswered upload that pauses for 2 s gets 503.

mod answer;
mod connect;
mod grpc;
mod headers;
mod http1;
mod http2;
mod limits;
mod listener;
mod max_forwards;
mod passage;
mod peer;
mod side;
mod timer;

#[doc(hidden)]
pub use http1::framing;
pub use limits::Limits;

use http::uri::Authority;
use side::{Direction, Side};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tower_causal::{ClientLayer, ServerLayer};

/// A sidecar that is ready to [serve](Self::serve).
#[derive(Debug)]
#[must_use]
pub struct Proxy {
    inbound: (TcpListener, ServerLayer),
    app: Authority,
    outbound: Option<(TcpListener, ClientLayer)>,
    limits: Limits,
}

impl Proxy {
    /// Forwards what `listener` accepts to the service at `app`, in plain text.
    pub fn new(listener: TcpListener, app: Authority, layer: ServerLayer) -> Self {
        Self { inbound: (listener, layer), app, outbound: None, limits: Limits::default() }
    }

    /// Also serves as the service's `HTTP_PROXY`. Both layers must have the same clock. Whoever can
    /// reach `listener` can reach any host through it, so bind it to loopback.
    pub fn outbound(self, listener: TcpListener, layer: ClientLayer) -> Self {
        Self { outbound: Some((listener, layer)), ..self }
    }

    /// Replaces the default limits.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Serves until `stop` completes, and then until the requests under way are answered or
    /// [`Limits::drain`] has passed.
    ///
    /// # Errors
    ///
    /// If the outbound listener has no address.
    pub async fn serve(self, stop: impl Future<Output = ()>) -> std::io::Result<()> {
        let Self { inbound: (listener, layer), app, outbound, limits } = self;
        let is_cut_off = Arc::new(AtomicBool::new(false));
        let outbound = match outbound {
            Some((listener, layer)) => {
                let address = listener.local_addr()?;
                Some((
                    Side::new(Direction::Outbound { address, layer }, limits, is_cut_off.clone()),
                    listener,
                ))
            }
            None => None,
        };
        let ((stopping, stopped), (drained, inbound_drained)) =
            (oneshot::channel::<()>(), oneshot::channel::<()>());
        let inbound = async {
            let stop = async {
                stop.await;
                drop(stopping);
            };
            let side = Side::new(Direction::Inbound { app, layer }, limits, is_cut_off.clone());
            listener::serve(listener, side, stop).await;
            drop(drained);
        };
        // The requests that are being drained may yet make calls.
        let outbound = async {
            if let Some((side, listener)) = outbound {
                listener::serve(listener, side, inbound_drained).await;
            }
        };
        let too_long = async {
            let _ = stopped.await;
            tokio::time::sleep(limits.drain).await;
            is_cut_off.store(true, Relaxed);
        };
        tokio::select! {
            biased;
            ((), ()) = async { tokio::join!(inbound, outbound) } => {}
            () = too_long => tracing::warn!("requests were still under way after {:?}, and were cut off", limits.drain),
        }
        Ok(())
    }
}
