//! Accepting connections, and stopping.

use crate::tap::Tap;
use crate::{Recorder, Upstream, forward};
use std::sync::Arc;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;

/// Gives each client a connection of its own to the database, and records its statements.
#[derive(Debug)]
#[must_use]
pub struct Relay {
    listener: TcpListener,
    upstream: Arc<Upstream>,
    recorder: Arc<Recorder>,
    drain_timeout: Duration,
    tap: Option<Arc<dyn Tap>>,
}

impl Relay {
    /// A relay that has not begun to accept.
    pub fn new(listener: TcpListener, upstream: Upstream, mut recorder: Recorder) -> Self {
        recorder.set_server(&upstream.host, upstream.port);
        let (upstream, recorder) = (Arc::new(upstream), Arc::new(recorder));
        Self { listener, upstream, recorder, drain_timeout: Duration::from_secs(20), tap: None }
    }

    /// How long a stop waits for the transactions under way. The default is 20 seconds.
    pub fn drain_timeout(self, drain_timeout: Duration) -> Self {
        Self { drain_timeout, ..self }
    }

    #[doc(hidden)]
    pub fn tap(self, tap: Option<Arc<dyn Tap>>) -> Self {
        Self { tap, ..self }
    }

    /// Serves until `stop` is ready. It then closes each connection as soon as that is idle.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let Self { listener, upstream, recorder, drain_timeout, tap } = self;
        let (stopping, mut connections) = (watch::Sender::new(false), JoinSet::new());
        let mut stop = std::pin::pin!(stop);
        loop {
            tokio::select! {
                () = &mut stop => break,
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((client, _)) => {
                        let (upstream, recorder) = (upstream.clone(), recorder.clone());
                        let (stopping, tap) = (stopping.subscribe(), tap.clone());
                        connections.spawn(async move {
                            let ended = forward::serve(client, &upstream, recorder, tap, stopping).await;
                            ended.unwrap_or_else(|error| tracing::debug!("a connection ended: {error}"));
                        });
                    }
                    Err(error) => {
                        tracing::warn!("cannot accept a connection: {error}");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                },
            }
        }

        drop(listener);
        stopping.send_replace(true);
        let drained = async { while connections.join_next().await.is_some() {} };
        if tokio::time::timeout(drain_timeout, drained).await.is_err() {
            tracing::warn!("closing {} connections that are still busy", connections.len());
        }
        connections.shutdown().await;
        recorder.stop();
    }
}
