//! Waiting to be told to stop.

use std::future::{pending, poll_fn};
use std::pin::pin;
use std::task::Poll;

/// Completes at Ctrl-C or, on Unix, at SIGTERM. Hand it to your server's graceful shutdown, so that
/// `main` returns and dropping [`Telemetry`](super::Telemetry) exports the last spans.
///
/// From its first poll these signals no longer end the process by themselves. Nothing else in
/// this crate handles a signal, so a service that has such a future already keeps its own.
///
/// ```no_run
/// # async fn serve(listener: tokio::net::TcpListener, app: axum::Router) -> std::io::Result<()> {
/// axum::serve(listener, app).with_graceful_shutdown(tower_causal::shutdown_signal()).await
/// # }
/// ```
///
/// # Panics
///
/// Outside a tokio runtime that has its I/O driver.
pub async fn shutdown_signal() {
    let mut interrupt = pin!(or_never(tokio::signal::ctrl_c()));
    let mut terminate = pin!(or_never(terminate()));
    poll_fn(|cx| match interrupt.as_mut().poll(cx) {
        Poll::Pending => terminate.as_mut().poll(cx),
        ready => ready,
    })
    .await;
}

/// A handler that cannot be installed must not stop the service.
async fn or_never(signal: impl Future<Output = std::io::Result<()>>) {
    if let Err(error) = signal.await {
        crate::diagnostics::warn(&format!("cannot wait for a signal: {error}"));
        pending().await
    }
}

#[cfg(unix)]
async fn terminate() -> std::io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};
    signal(SignalKind::terminate())?.recv().await;
    Ok(())
}

#[cfg(not(unix))]
async fn terminate() -> std::io::Result<()> {
    pending().await
}
